"""The search for the fewest faults under which a run still fails in the same way.

A replay shows which frames came to harm. Each harm, whatever caused it, can be written as a `drop`
or a `corrupt` entry, and each crash as a `down` entry. Delta debugging then takes those entries
away, first in large groups and at last one by one. It keeps each removal after which the run fails
as before.
"""

import re
import traceback
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any

from agents.node import ProtocolError
from channels.faults import FAULTS
from channels.medium import Transit
from simnet.engines.driving import Progress
from simnet.engines.watched_engine import WatchedEngine
from simnet.errors import InputError
from simnet.keys import KEYS
from simnet.scenario.model import Scenario, changes_in
from simnet.scenario.resolved import Setup
from simnet.scenario.uptimes import down_spans

#: Jitter is among them because all that it can do to a frame is to make it late.
_FAULT_KEYS = {
    *("deadline", "jitter", "medium", "down", "crash", "recover"),
    *(key for fault in FAULTS for key in fault.keys + fault.further_keys),
}
#: These are random too, but no `drop` or `corrupt` entry can stand for what they do.
UNSCRIPTED = ("delay", "link_up", "edge_up", "activation", "wake")


@dataclass(frozen=True, slots=True)
class Harm:
    """One inverted `bit` of a frame, or the frame's loss if `bit` is None."""

    round: int
    source: str
    target: str
    bit: int | None


@dataclass(frozen=True, slots=True)
class Absence:
    """The node `target` is down in these `rounds`, as a `down` entry gives them."""

    target: str
    rounds: tuple[int, ...]


@dataclass(frozen=True)
class Failure:
    """A run that failed in this `round`, with all the `harms` done up to then."""

    setup: Setup
    error: ProtocolError
    round: int
    harms: list[Harm | Absence]
    #: The frame that an invariant blames, if it blames one.
    link: tuple[str, str] | None


def signature(error: ProtocolError) -> object:
    """What two failures share if they fail in the same way.

    That is the invariant that was broken, or else the type of exception and the lines that led to
    it. The node, the round and the numbers in the message may differ.
    """
    if (cause := error.__cause__) is None:
        return re.findall(r'breaks the rule "(.*?)": ', str(error))[:1]
    calls = traceback.walk_tb(cause.__traceback__)
    return type(cause).__name__, [(frame.f_code.co_name, line) for frame, line in calls]


def _harms_to(frame: Transit) -> list[Harm]:
    if frame.fate == "down":  # that follows from its receiver's absence
        return []
    place = frame.round, frame.source, frame.target
    if frame.received is None:
        return [Harm(*place, None)]
    return [Harm(*place, bit) for bit in (frame.sent.bits ^ frame.received.bits).search(1)]


def _without(scenario: Scenario, keys: set[str]) -> Scenario:
    """The scenario with these keys at their defaults, on single links too."""
    links = [link.model_dump(exclude=keys, exclude_none=True) for link in scenario.link]
    kept = [link for link in links if link.keys() - {"source", "target"}]
    return scenario.replace(link=kept, **{key: KEYS[key].default for key in keys})


def _scripted(setup: Setup, harms: list[Harm | Absence], rounds: int) -> Setup:
    """The setup with these harms as its only faults."""
    entries: dict[str, list[Any]] = {"drop": [], "corrupt": [], "down": []}
    for harm in harms:
        if isinstance(harm, Absence):
            entries["down"].append({"node": harm.target, "rounds": harm.rounds})
            continue
        entry = {"source": harm.source, "target": harm.target, "round": harm.round}
        if harm.bit is None:
            entries["drop"].append(entry)
        else:
            entries["corrupt"].append(entry | {"bit": harm.bit})
    scenario = _without(setup.scenario, _FAULT_KEYS).replace(rounds=rounds, **entries)
    # What was chosen to suit the loss must be spelled out, or it would be chosen anew for none.
    scenario = scenario.replace(**setup.stack.sizes)
    if chosen := setup.stack.chosen_parameters(setup.parameters):
        scenario = scenario.replace(parameters=chosen)
        setup = replace(setup, parameters=replace(setup.parameters, **chosen))
    return replace(setup, medium=None).with_scenario(scenario)


class FaultSearch:
    """One search. Without `check`, only an exception is a failure.

    With it, so is a broken invariant, or a program's frame that is not the protocol's.
    """

    def __init__(self, check: bool, progress: Progress | None) -> None:
        self.runs = 0
        self._check, self._progress = check, progress
        self._ruled_out, self._total = 0, 0

    def failure_of(self, setup: Setup, rounds: int) -> Failure | None:
        """Run up to this many rounds, and return the first failure."""
        self.runs += 1
        # With a program there are no invariants, so the engine's own check is just of its frames.
        has_programs = bool(setup.scenario.programs or setup.scenario.devices)
        with WatchedEngine(setup, check=self._check and has_programs) as engine:
            return self._first_failure(engine, rounds)

    def _first_failure(self, engine: WatchedEngine, rounds: int) -> Failure | None:
        setup, harms, link = engine.setup, list[Harm | Absence](), None
        engine.medium.taps.append(
            lambda frames: harms.extend(h for f in frames if f.cause for h in _harms_to(f))
        )
        while (k := engine.round) < rounds and not engine.stop:
            if self._progress and not k & 63:
                self._progress(self._ruled_out, self._total or len(harms) or 1)
            try:
                step = engine.step()
                if self._check and (violation := engine.violation_in(step)):
                    link = violation.link
                    raise ProtocolError(str(violation))
            except ProtocolError as error:
                spans = down_spans(setup.scenario, setup.network, k + 1)
                return Failure(setup, error, k, [*starmap(Absence, spans), *harms], link)
        return None

    def smallest(self, original: Failure) -> Failure:
        """A failure like `original`, whose setup needs each of its faults and rounds."""
        self._total = len(original.harms)
        best = self._again(original, original.harms)
        if best is None:
            raise InputError(
                "the run does not fail in the same way once its faults are written out one by "
                "one; use `simnet verify` to see whether the protocol does the same each time"
            )
        best = self._fewest(best)
        for key in (key for key in UNSCRIPTED if key in changes_in(best.setup.scenario)):
            plainer = best.setup.with_scenario(_without(best.setup.scenario, {key}))
            if found := self._again(best, best.harms, plainer):
                best = self._fewest(found)
        return replace(best, setup=_scripted(best.setup, best.harms, best.round + 1))

    def _again(
        self, known: Failure, harms: list[Harm | Absence], setup: Setup | None = None
    ) -> Failure | None:
        """The failure under these harms alone, if it is like `known` and comes no later."""
        rounds = known.round + 1
        found = self.failure_of(_scripted(setup or known.setup, harms, rounds), rounds)
        if found is None or signature(found.error) != signature(known.error):
            return None
        self._ruled_out = self._total - len(found.harms)
        return found

    def _fewest(self, best: Failure) -> Failure:
        size = len(best.harms)
        while best.harms:
            count, start = len(best.harms), 0
            while start < len(best.harms):
                rest = best.harms[:start] + best.harms[start + size :]
                if found := self._again(best, rest):
                    best = found
                else:
                    start += size
            # Taking one harm away can make another needless, so the last pass must remove none.
            if size == 1 and len(best.harms) == count:
                break
            size = (min(size, len(best.harms)) + 1) // 2
        return best
