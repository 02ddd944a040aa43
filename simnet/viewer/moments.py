"""The rounds to show: from a replay, or from the log alone if replaying would run outside code."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.balance import Balance
from agents.balance_rules import is_decreasing_event
from agents.invariants import States
from agents.node import ProtocolError
from agents.step_sizes import gamma
from channels.medium import Transit
from simnet.analysis.proof_counter import ProofCounter, proof_counter
from simnet.debugging.explaining import Workings, changes, step_with_workings
from simnet.debugging.log_checker import LogChecker
from simnet.debugging.log_file import Entry, is_state, read_lines
from simnet.engines.driving import Progress
from simnet.engines.watched_engine import WatchedEngine
from simnet.inputs.exact import damaged
from simnet.network.network import Network
from simnet.observers.frame_log import entry_of
from simnet.scenario.model import changes_in
from simnet.scenario.resolved import Setup


class Traffic(NamedTuple):
    """Each distinct frame of a round once, and for each link its frame's place, or −1."""

    kinds: Sequence[Entry] = ()
    on_links: Sequence[int] = ()

    @property
    def faults(self) -> int:
        return sum(self.on_links.count(i) for i, kind in enumerate(self.kinds) if "cause" in kind)


def _replayed_traffic(transits: Sequence[Transit], network: Network) -> Traffic:
    # A broadcast is one object on all its links, and a narrow frame is one for all its senders.
    keys = [
        id(t[4]) if t[7] is None and type(t) is Transit else (id(t[4]), id(t[5]), t[7], t.arrives)
        for t in transits
    ]
    kinds = dict(zip(keys, transits, strict=True))
    ends = None if len(keys) == network.link_count else [t[2:4] for t in transits]
    return Traffic([*map(entry_of, kinds.values())], _on_links(keys, ends, network))


def _logged_traffic(entries: list[Entry], network: Network) -> Traffic:
    names = "bits", "fate", "received", "cause", "arrives"
    keys = [tuple(map(entry.get, names)) for entry in entries]
    ends = [(entry["src"], entry["dst"]) for entry in entries]
    return Traffic(
        [*dict(zip(keys, entries, strict=True)).values()], _on_links(keys, ends, network)
    )


def _on_links(keys: Sequence[Hashable], ends: list[Any] | None, network: Network) -> list[int]:
    """`ends` are the frames' links, or None if there is a frame for each link in turn."""
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    found = list(map(places.__getitem__, keys))
    if ends is None:
        return found
    by_link = dict(zip(ends, found, strict=True))
    return [by_link.get(link, -1) for link in network.links]


@dataclass
class Moment:
    """The state before a round, and the round. The last moment is a state alone."""

    round: int
    states: States
    bits: int
    traffic: Traffic = field(default_factory=Traffic)
    workings: Mapping[str, Workings] = field(default_factory=dict)
    gamma: float | None = None
    counter: ProofCounter | None = None
    is_decreasing: bool = False
    #: Under delay, the frames of earlier rounds that arrive in this one, and then its own.
    delayed: list[Entry] = field(default_factory=list)


def replayed(
    setup: Setup,
    first: int,
    last: int,
    log: Path | None,
    notes: list[str],
    progress: Progress | None,
) -> Iterator[Moment]:
    engine, network = WatchedEngine(setup), setup.network
    degrees = dict(zip(network.labels, network.out_degrees.tolist(), strict=True))
    has_delays = "delay" in changes_in(setup.scenario)
    checker = log and LogChecker(log, notes, first)
    engine.skip_to(first, progress)
    while True:
        moment = Moment(engine.round, engine.states, engine.meter.bits)
        if issubclass(setup.protocol, Balance) and not engine.hosts:
            moment.gamma = gamma(engine.round, setup.parameters.hold)
            moment.counter = proof_counter(moment.states, degrees, moment.gamma)
        if engine.round > last or engine.stop:
            yield moment
            return
        step, moment.workings = step_with_workings(engine, network.labels)
        if checker and (violation := checker.compare(engine.frames)):
            raise ProtocolError(f"the log is not what its scenario gives: {violation}")
        moment.traffic = _replayed_traffic(step.frames, network)
        if has_delays:
            moment.delayed = [*map(entry_of, (*engine.medium.due, *step.frames))]
        moment.is_decreasing = moment.counter is not None and is_decreasing_event(step)
        yield moment


def logged(
    log: Path, network: Network, span: tuple[int, int], notes: list[str]
) -> Iterator[Moment]:
    (first, last), moment, bits = span, None, 0
    frames: list[Entry] = []
    waiting: defaultdict[int, list[Entry]] = defaultdict(list)
    for entry in read_lines(log, notes.append):
        if not is_state(entry):
            bits += len(entry["bits"])
            if "arrives" in entry:
                waiting[entry["arrives"]].append(entry)
            if moment:
                frames.append(entry)
            continue
        k, states = entry["round"], entry["nodes"]
        due = waiting.pop(k, [])
        if k < first:
            continue
        if not all(_can_be_drawn(states.get(label)) for label in network.labels):
            raise damaged(log, f"the states before round {k} are not the nodes'")
        if moment and k > moment.round:
            before = moment.states
            moment.workings = {i: ([], changes(before[i], states[i])) for i in network.labels}
            moment.traffic, moment.delayed = (
                _logged_traffic(frames, network),
                moment.delayed + frames,
            )
            yield moment
        moment, frames = Moment(k, states, bits, delayed=due), []
        if k > last:
            break
    if moment:
        yield Moment(moment.round, moment.states, moment.bits)


def _can_be_drawn(state: Any) -> bool:
    try:
        np.array([state.get("balance"), *state.get("weights", {}).values()], np.float64)
        np.array(state.get("estimate"), np.float64)
    except (AttributeError, TypeError, ValueError, OverflowError):
        return False
    return True
