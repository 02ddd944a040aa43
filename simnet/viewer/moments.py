"""The rounds to show: from a replay, or from the log alone if replaying would run outside code."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from agents.balance import Balance
from agents.balance_rules import is_decreasing_event
from agents.invariants import States
from agents.node import ProtocolError
from agents.step_sizes import gamma
from simnet.analysis.proof_counter import ProofCounter, proof_counter
from simnet.debugging.explaining import Workings, changes, step_with_workings
from simnet.debugging.log_checker import LogChecker
from simnet.debugging.log_file import Entry, is_state, read_lines
from simnet.engines.driving import Progress
from simnet.engines.watched_engine import WatchedEngine
from simnet.inputs.exact import damaged
from simnet.network.network import Floats, Network
from simnet.observers.frame_log import entry_of
from simnet.scenario.resolved import Setup


@dataclass
class Moment:
    """The state before a round, and the round. The last moment is a state alone."""

    round: int
    states: States
    bits: int
    frames: list[Entry] = field(default_factory=list)
    workings: Mapping[str, Workings] = field(default_factory=dict)
    gamma: float | None = None
    counter: ProofCounter | None = None
    is_decreasing: bool = False
    #: Frames of earlier rounds that arrive in this one.
    due: list[Entry] = field(default_factory=list)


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
        moment.frames = [entry_of(frame) for frame in step.frames]
        moment.due = [entry_of(frame) for frame in engine.medium.due]
        moment.is_decreasing = moment.counter is not None and is_decreasing_event(step)
        yield moment


def logged(
    log: Path, network: Network, span: tuple[int, int], notes: list[str]
) -> Iterator[Moment]:
    (first, last), moment, bits = span, None, 0
    waiting: defaultdict[int, list[Entry]] = defaultdict(list)
    for entry in read_lines(log, notes.append):
        if not is_state(entry):
            bits += len(entry["bits"])
            if "arrives" in entry:
                waiting[entry["arrives"]].append(entry)
            if moment:
                moment.frames.append(entry)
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
            yield moment
        moment = Moment(k, states, bits, due=due)
        if k > last:
            break
    if moment:
        yield Moment(moment.round, moment.states, moment.bits)


def _can_be_drawn(state: Any) -> bool:
    try:
        weights = state.get("weights", {})
        for name in weights:
            number_in(weights, name)
        number_in(state, "balance")
        estimate_in(state)
    except (AttributeError, TypeError, ValueError, OverflowError):
        return False
    return True


def number_in(state: Mapping[str, Any], name: str) -> float:
    value = state.get(name)
    return float("nan") if value is None else float(value)


def estimate_in(state: Mapping[str, Any]) -> Floats:
    """As a vector, of one coordinate for a number. None and "inf" come from a log."""
    return np.array(state.get("estimate"), np.float64, ndmin=1)
