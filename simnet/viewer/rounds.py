"""The rounds that a page shows: as observed in a replay or in a log."""

from collections import defaultdict
from collections.abc import (
    Collection,
    Generator,
    Hashable,
    Iterable,
    Mapping,
    Sequence,
)
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.balance_rules import is_decreasing_event
from agents.invariants import Round, States
from agents.node import ProtocolError
from agents.step_sizes import gamma
from agents.traits import traits_of
from channels.medium import Transit
from simnet.analysis.proof_counter import ProofCounter, proof_counter
from simnet.debugging.explaining import (
    Workings,
    changes,
    step_with_workings,
)
from simnet.debugging.log_checker import LogChecker
from simnet.debugging.log_file import Entry, is_state, read_lines
from simnet.engines.driving import Progress
from simnet.engines.watched_engine import Violation, WatchedEngine
from simnet.inputs.exact import damaged
from simnet.network.network import Network
from simnet.observers.frame_log import entry_of
from simnet.scenario.model import holds_frames_back
from simnet.scenario.resolved import Setup
from simnet.scenario.roles import keeps_invariants

#: The first and the last round to show.
Span = tuple[int, int]

#: This sets the size of a chunk. In each round, a link counts as one item and a node as ten.
_ITEMS_PER_CHUNK = 20_000
#: Longer chunks would compress no better, and the live page waits for a whole one.
_MOST_ROUNDS_PER_CHUNK = 32
_sent_frame = attrgetter("sent")


class Traffic(NamedTuple):
    """The frames of one round. Most links carry equal frames, so each kind is kept only once."""

    kinds: Sequence[Entry] = ()
    #: For each link, the index of its frame in `kinds`, or −1 if it carried none.
    on_links: Sequence[int] = ()

    @property
    def faults(self) -> int:
        """How many links had a frame that did not arrive intact."""
        return sum(self.on_links.count(i) for i, kind in enumerate(self.kinds) if "cause" in kind)


@dataclass
class ObservedRound:
    """The nodes' states before a round, and what happened in it.

    One more of these follows the last round that is shown. It holds only the final states.
    """

    round: int
    states: States
    #: The bits sent before this round.
    bits: int
    traffic: Traffic = field(default_factory=Traffic)
    workings: Mapping[str, Workings] = field(default_factory=dict)
    #: These three belong to the paper's proof, so only the balancing protocols have them.
    gamma: float | None = None
    counter: ProofCounter | None = None
    is_decreasing: bool = False
    #: Under delay, the frames of earlier rounds that arrive in this one, and then its own.
    delayed: list[Entry] = field(default_factory=list)
    #: The nodes whose checksum rejected a frame or a block in this round.
    rejecting: Collection[str] = ()
    #: The invariant that this round broke, if it is the first round observed to break one.
    violation: Violation | None = None
    #: Whether it is wanted only for the charts. It then has no workings, and gets no snapshot.
    is_skimmed: bool = False


def chunk_size_for(network: Network) -> int:
    """How many snapshots a chunk holds."""
    items = network.link_count + 10 * network.node_count
    return max(1, min(_MOST_ROUNDS_PER_CHUNK, _ITEMS_PER_CHUNK // items))


def replayed_rounds(
    setup: Setup,
    span: Span,
    log: Path | None,
    notes: list[str],
    progress: Progress | None,
    near: Collection[int] | None = None,
) -> Generator[ObservedRound, None, None]:
    """Run the scenario and observe these rounds. If there is a log, the frames must match it.

    If rounds are given as `near`, all the chunks that hold none of them are skimmed.
    """
    (first, last), network = span, setup.network
    degrees = dict(zip(network.labels, network.out_degrees.tolist(), strict=True))
    has_delays = holds_frames_back(setup.scenario)
    checker = log and LogChecker(log, notes, first)
    has_proof = traits_of(setup.protocol).runs_algorithm_1
    has_proof &= keeps_invariants(setup.roles, setup.protocol)
    with WatchedEngine(setup) as engine:
        if first:
            engine.skip_to(first, progress)
        is_checking, size = True, chunk_size_for(network)
        chunks = {k // size for k in near or ()}
        while True:
            observed = ObservedRound(engine.round, engine.states, engine.meter.bits)
            observed.is_skimmed = near is not None and engine.round // size not in chunks
            if has_proof and not setup.stack.spreads:
                observed.gamma = gamma(engine.round, setup.parameters.hold)
                observed.counter = proof_counter(observed.states, degrees, observed.gamma)
            if engine.round > last or engine.stop:
                yield observed
                return
            explained = () if observed.is_skimmed else network.labels
            step, observed.workings = step_with_workings(engine, explained)
            if checker and (violation := checker.compare(engine.frames)):
                raise ProtocolError(f"the log is not what its scenario gives: {violation}")
            are_sound = not (has_delays or engine.medium.mishaps)
            observed.traffic = _replayed_traffic(step.frames, network, are_sound)
            if setup.stack.rejects:
                observed.rejecting = _rejecting(step.before, step.after)
            if has_delays:
                observed.delayed = [*map(entry_of, (*engine.medium.due, *step.frames))]
            observed.is_decreasing = observed.counter is not None and _is_decreasing(
                step, observed.traffic
            )
            if is_checking:
                observed.violation, is_checking = _checked(engine, step, notes)
            yield observed


def _rejecting(before: States, after: States) -> list[str]:
    name = "checksum.rejected"
    return [i for i in before if after[i].get(name, 0) > before[i].get(name, 0)]


def _is_decreasing(step: Round, traffic: Traffic) -> bool:
    """Late in a run most rounds have no payment at all, which the kinds of frame show at once."""
    return any(kind["fields"]["n"] for kind in traffic.kinds) and is_decreasing_event(step)


def _checked(engine: WatchedEngine, step: Round, notes: list[str]) -> tuple[Violation | None, bool]:
    """The invariant that this round breaks, if any, and whether to check the next round."""
    try:
        violation = engine.violation_in(step)
    except Exception as error:  # the run itself is sound, and may be viewed to mend the invariant
        notes.append(f"Warning: invariants are not checked from round {step.number} on: {error}")
        return None, False
    return violation, violation is None


def logged_rounds(
    log: Path, network: Network, span: Span, notes: list[str]
) -> Generator[ObservedRound, None, None]:
    """Read these rounds from a log, so that no code of the record's protocol has to run.

    A log has a line of states before each round's frames. So a round is complete, and is yielded,
    when the next line of states is met.
    """
    (first, last), observed, bits = span, None, 0
    frames: list[Entry] = []
    by_arrival: defaultdict[int, list[Entry]] = defaultdict(list)
    for entry in read_lines(log, notes.append):
        if not is_state(entry):
            bits += len(entry["bits"])
            if "arrives" in entry:
                by_arrival[entry["arrives"]].append(entry)
            if observed:
                frames.append(entry)
            continue
        k, states = entry["round"], entry["nodes"]
        due = by_arrival.pop(k, [])
        if k < first:
            continue
        if not all(_can_be_drawn(states.get(label)) for label in network.labels):
            raise damaged(log, f"the states before round {k} are not the nodes'")
        if observed and k > observed.round:
            before = observed.states
            observed.workings = {i: ([], changes(before[i], states[i])) for i in network.labels}
            observed.traffic = _logged_traffic(frames, network)
            observed.rejecting = _rejecting({i: before[i] for i in network.labels}, states)
            observed.delayed += frames
            yield observed
        observed, frames = ObservedRound(k, states, bits, delayed=due), []
        if k > last:
            break
    if observed:
        yield ObservedRound(observed.round, observed.states, observed.bits)


def _can_be_drawn(state: Any) -> bool:
    """Whether a logged state has numbers where the page needs them."""
    try:
        np.array([state.get("balance"), *state.get("weights", {}).values()], np.float64)
        np.array(state.get("estimate"), np.float64)
        if not isinstance(state.get("checksum.rejected", 0), int):
            return False
    except (AttributeError, TypeError, ValueError, OverflowError):
        return False
    return True


def _replayed_traffic(transits: Sequence[Transit], network: Network, are_sound: bool) -> Traffic:
    """If the frames `are_sound`, none can have met a fault or a delay."""
    # Equal frames are nearly always one object, and identity is much quicker to compare.
    keys: list[Hashable] = list(map(id, map(_sent_frame, transits)))
    if not are_sound:
        for i, transit in enumerate(transits):
            if transit.cause is not None or type(transit) is not Transit:
                keys[i] = keys[i], id(transit.received), transit.cause, transit.arrives
    kinds = dict(zip(keys, transits, strict=True))
    ends = None
    if len(keys) != network.link_count:
        ends = [(transit.source, transit.target) for transit in transits]
    return Traffic([*map(entry_of, kinds.values())], _on_links(kinds, keys, ends, network))


def _logged_traffic(entries: list[Entry], network: Network) -> Traffic:
    names = "bits", "fate", "received", "cause", "arrives"
    keys = [tuple(map(entry.get, names)) for entry in entries]
    kinds = dict(zip(keys, entries, strict=True))
    ends = [(entry["src"], entry["dst"]) for entry in entries]
    return Traffic([*kinds.values()], _on_links(kinds, keys, ends, network))


def _on_links(
    kinds: Iterable[Hashable], keys: Sequence[Hashable], ends: list[Any] | None, network: Network
) -> list[int]:
    """For each link, the index of its frame's key in `kinds`, or −1.

    `keys` and `ends` give each frame's key and link. `ends` is None if every link has a frame.
    """
    index = {key: i for i, key in enumerate(kinds)}
    found = list(map(index.__getitem__, keys))
    if ends is None:
        return found
    by_link = dict(zip(ends, found, strict=True))
    return [by_link.get(link, -1) for link in network.links]
