"""An engine that shows each round whole, and can hold it to the protocol's invariants."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from agents.fast_protocol import shown_links
from agents.invariants import Round
from agents.node import ProtocolError, blame
from agents.protocol import Inbox, Protocol
from channels.medium import Transit
from channels.wording import bits_text
from simnet.engines.ledger import Ledger
from simnet.engines.simpy_engine import SimpyEngine
from simnet.errors import counted, some
from simnet.observers.trajectory import is_kept_round
from simnet.scenario.model import holds_frames_back
from simnet.scenario.resolved import Setup

_OBSERVED = ("estimate", "balance", "weights")
_PLAIN = frozenset({float, int, bool, str, type(None)})


def _frozen(value: Any) -> Any:
    if type(value) is dict and _PLAIN.issuperset(map(type, value.values())):
        return value.copy()
    return copy.deepcopy(value)


def state_of(node: Protocol) -> dict[str, Any]:
    """A copy of the node's declared and observed state. What it has not set yet is None."""
    state = {}
    for name in (*node.state, *_OBSERVED):
        if name in state or (name not in node.state and not hasattr(node, name)):
            continue
        value = getattr(node, name, None)
        if type(value) not in _PLAIN:
            # State that is named "finish" finds the method of that name until it is set.
            is_unset = getattr(value, "__func__", None) is Protocol.finish
            value = None if is_unset else _frozen(value)
        state[name] = value
    for name, links in shown_links(node).items():
        state[name] = _frozen(links)
    return state


@dataclass(frozen=True)
class Violation:
    """The first thing that went wrong in a run. Print it for a sentence.

    Attributes:
        round: The round in which it went wrong.
        rule: The name of the invariant or other rule that was broken.
        detail: How it was broken.
        link: The (source, target) of the frame at fault, or None if no one frame is.
    """

    round: int
    rule: str
    detail: str
    link: tuple[str, str] | None = None

    def __str__(self) -> str:
        where = f", link {self.link[0]} → {self.link[1]}" if self.link else ""
        return f'round {self.round}{where} breaks the rule "{self.rule}": {self.detail}'


class WatchedEngine(SimpyEngine):
    """A SimPy engine that keeps each round's frames and states. `check` tests the invariants."""

    def __init__(
        self, setup: Setup, is_due: Callable[[int], bool] = is_kept_round, *, check: bool = False
    ) -> None:
        super().__init__(setup, is_due, check=check)
        self._check, self._invariants = check, setup.invariants
        self.frames: list[Transit] = []
        self.states = self._states()
        self.medium.taps.append(self._keep_frames)
        #: Under delay a frame is heard in a later round, so invariants get it as it is on the link.
        self._has_ledger = bool(setup.stack.layers) and not holds_frames_back(setup.scenario)
        self._ledger = self._new_ledger()
        self._iteration: Round | None = None
        #: What happened to whole nodes since the invariants were last due, in words.
        self._events: list[str] = []

    def _new_ledger(self) -> Ledger | None:
        if not self._has_ledger:
            return None
        hosts = [each[0] for each in self._hosts_running().values()]
        iterations = {host.iteration for host in hosts}
        if self.roster:  # a node that has just started counts itself in the next iteration
            iterations.add(self.round // self.setup.stack.period)
        if len(iterations) > 1 or any(host.began_in is not None for host in hosts):
            return None
        return Ledger(self.setup, self.stacks, self.states, iterations.pop())

    def _keep_frames(self, transits: list[Transit]) -> None:
        self.frames = transits

    def state_of(self, label: str) -> dict[str, Any]:
        state = state_of(self.nodes[label])
        for host in self.stacks[label].hosts:
            state |= host.shown()
        if self.roster:
            state |= self.roster.shown(label)
        return state

    def _states(self) -> dict[str, dict[str, Any]]:
        return {label: self.state_of(label) for label in self.stacks}

    def _in_flight(self) -> list[Transit]:
        return [transit for due in self.medium.waiting.values() for transit in due]

    def step(self) -> Round:
        """Run one round, and return its frames and the states around it."""
        k, before, waiting = self.round, self.states, self._in_flight()
        if self._iteration or not self._ledger:
            self._events = []
        self._note_absences()
        self._barrier.run_round()
        self._end_round(self.env.now)
        if self.roster and (labels := self.roster.restarted):
            self._events.insert(0, f"{_nodes(labels)} restarted for round {k + 1}")
        self.states = self._states()
        constants = self.setup.parameters, self.setup.range
        step = Round(k, before, self.states, self.frames, *constants, (waiting, self._in_flight()))
        self._iteration = None
        if self._ledger:
            self._iteration = self._ledger.after_round(step, self.env.now)
        else:  # rounds were skipped, and it can begin again only between two iterations
            self._ledger = self._new_ledger()
        if self._check and (violation := self.violation_in(step)):
            raise ProtocolError(str(violation))
        return step

    def _note_absences(self) -> None:
        if not self.roster:
            return
        for status in ("down", "asleep"):
            labels = [label for label in self.nodes if self.roster.status(label) == status]
            if (
                labels
                and (event := f"{_nodes(labels)} did not run, being {status}") not in self._events
            ):
                self._events.append(event)

    def advance(self, rounds: int) -> None:
        for _ in range(rounds):
            if self.stop:
                return
            self.step()

    def skip_to(self, k: int, progress: Callable[[int, int], None] | None = None) -> None:
        """Go to the start of round k without watching, which is quicker."""
        taps, self.medium.taps = self.medium.taps, []
        while self.round < k:
            self._barrier.run_round()
            self._end_round(self.env.now)
            if progress and (self.round == k or not self.round & 15):
                progress(self.round, k)
        self.medium.taps, self.states = taps, self._states()
        self._ledger = self._new_ledger()

    def violation_in(self, step: Round) -> Violation | None:
        """The first invariant that the latest round breaks, if any.

        Under a layer, the invariants are tested on whole iterations of the protocol.
        """
        checked = self._iteration if self._has_ledger else step
        if checked is None:
            return None
        for rule, invariant in self._invariants.items():
            try:
                detail = invariant(checked)
            except Exception as error:
                raise blame(f'the invariant "{rule}"', f"in round {step.number}", error) from error
            if detail:
                violation = Violation(step.number, rule, str(detail))
                if self._events:
                    return _with_events(violation, checked, self._events)
                if self.setup.stack.spreads or self.setup.stack.mends_loss:
                    return self._with_cause(violation, checked)
                return _with_culprit(violation, checked, self.setup)
        return None

    def _with_cause(self, violation: Violation, checked: Round) -> Violation:
        """Where a frame's bits take many rounds, no one frame on a link can be blamed."""
        stack = self.setup.stack
        when = f"in iteration {checked.number}, " if stack.spreads else ""
        lost = [f"{f.source} → {f.target}" for f in checked.frames if f.fate == "lost"]
        flips = self.medium.mishaps["undetected" if stack.rejects else "corrupted"]
        if lost and not stack.mends_loss:
            cause = f"That iteration lost its frame on {some(lost)}"
        elif flips:
            cause = f"{counted(flips, 'frame')} so far had flipped bits, which the code cannot mend"
        elif stack.rejects:
            cause = "No flipped bit has passed the checksum, so the links are not at fault"
        else:
            cause = "No bit has been flipped, so the links are not at fault"
        return replace(violation, detail=f"{when}{violation.detail}. {cause}")


def _nodes(labels: list[str]) -> str:
    return f"Node {labels[0]}" if len(labels) == 1 else f"Nodes {some(labels)}"


def _with_events(violation: Violation, step: Round, events: list[str]) -> Violation:
    """Where nodes sat out or started afresh, say so, and list the frames that came to harm."""
    sentences = [violation.detail, *events]
    if faulty := [f"{f.source} → {f.target} ({f.fate})" for f in step.frames if f.cause]:
        sentences.append(f"There were faults on {some(faulty)}")
    return replace(violation, detail=". ".join(sentences))


def _with_culprit(violation: Violation, step: Round, setup: Setup) -> Violation:
    """Blame the first faulty frame that breaks the rule even if all the others arrive intact.

    Many faults are harmless: a lost frame matters only if it would have changed its receiver.
    """

    def adding(sentence: str) -> Violation:
        return replace(violation, detail=f"{violation.detail}. {sentence}")

    faulty = [frame for frame in step.frames if frame.cause]
    if not faulty:
        return adding("Every frame of the round arrived intact")
    # Under delay a frame's harm is spread over rounds, and with feedback it is known at both ends.
    if holds_frames_back(setup.scenario) or setup.scenario.acknowledge:
        names = some([f"{frame.source} → {frame.target} ({frame.fate})" for frame in faulty])
        return adding(f"This round had faults on {names}")
    engine, waiting = WatchedEngine(setup), dict[str, Protocol]()
    engine.skip_to(step.number)
    engine.medium.taps.append(lambda _: waiting.update(copy.deepcopy(engine.nodes)))
    engine.step()
    inboxes: dict[str, dict[str, Any]] = {label: {} for label in waiting}
    for frame in step.frames:
        inboxes[frame.target][frame.source] = frame.sent

    def after(label: str, inbox: Mapping[str, Any]) -> dict[str, Any]:
        node = copy.deepcopy(waiting[label])
        arrived = {source: frame for source, frame in inbox.items() if frame is not None}
        node.receive(step.number, Inbox.prompt(arrived, step.number))
        return state_of(node)

    invariant = setup.protocol.invariants[violation.rule]
    intact = {label: after(label, inbox) for label, inbox in inboxes.items()}
    if invariant(replace(step, after=intact)):
        return adding("It would without this round's faults too")
    for frame in faulty:
        alone = after(frame.target, inboxes[frame.target] | {frame.source: frame.received})
        if invariant(replace(step, after=intact | {frame.target: alone})):
            harm = "collided" if frame.fate == "collided" else f"was {frame.fate} ({frame.cause})"
            fate = f"its frame {bits_text(frame.sent.bits.to01())} {harm}"
            detail = f"{fate}, and {violation.detail}"
            return replace(violation, detail=detail, link=(frame.source, frame.target))
    return replace(violation, detail=f"{violation.detail}, through {len(faulty)} faults together")
