"""A batch: some trials on one network. It is what a worker runs, and what a killed sweep keeps."""

import contextlib
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from agents.node import ProtocolError
from simnet.analysis.advice import notes_on_time
from simnet.engines.driving import drive
from simnet.engines.simpy_engine import SimpyEngine
from simnet.engines.watched_engine import WatchedEngine
from simnet.errors import InputError
from simnet.observers.trajectory import Rounds
from simnet.scenario.flooding import verdict_on_flooding
from simnet.scenario.resolved import Setup
from simnet.studies.cohorts import run_cohorts
from simnet.studies.measurements import Measurements, curve_rounds

#: Called between strides. It raises if the study has been cancelled.
Heed = Callable[[], bool]
_UNKNOWN_CAUSE = (
    "they met something that only Python handles, such as a whole number from start that is "
    "beyond 63 bits, or a metric that reads now.time or link.sent_round; --engine simpy goes "
    "there at once"
)


@dataclass(frozen=True)
class Batch:
    """Some trials of one setting on one graph. Its `name` is that of its file."""

    setting: int
    graph: int
    trials: range

    @property
    def name(self) -> str:
        return f"{self.setting}-{self.graph}-{self.trials.start}-{self.trials.stop}"

    @classmethod
    def named(cls, name: str) -> "Batch":
        setting, graph, start, stop = map(int, name.split("-"))
        return cls(setting, graph, range(start, stop))


def run_batch(
    setup: Setup, trials: range, cancelled: threading.Event | None = None
) -> Measurements:
    """Runs these trials. One that fails has its error noted, and the others go on."""

    def heed() -> bool:
        if cancelled is not None and cancelled.is_set():
            raise KeyboardInterrupt
        return False

    rounds = curve_rounds(setup.scenario.rounds, setup.sample_every)
    measured, network = Measurements.blank(len(trials), setup), setup.network
    measured.counts[:, :2] = network.node_count, network.link_count
    measured.count("graphs_drawn")[:] = setup.graphs_drawn
    slow: Iterable[tuple[int, str | None]] = ((row, None) for row in range(len(trials)))
    if setup.scenario.engine == "fast":
        slow = run_cohorts(setup, trials, measured, heed)
    for row, cause in slow:
        try:
            _run_in_simpy(setup.for_trial(trials[row]), rounds, measured, row, heed)
        except (ProtocolError, InputError) as error:  # or a fault on a link that this graph lacks
            measured.errors[row] = error.args[0]
            continue
        if setup.scenario.engine == "fast":
            measured.count("given_up")[row] = 1
            note = f"Why trials ran in SimPy: {cause or _UNKNOWN_CAUSE}."
            if note not in measured.notes:
                measured.notes.append(note)
    return measured


def _run_in_simpy(
    setup: Setup, rounds: Rounds, measured: Measurements, row: int, heed: Heed
) -> None:
    """Runs one trial, and fills in its row. `rounds` are those of the curves."""
    is_due = set(rounds.tolist()).__contains__
    engine: SimpyEngine
    if setup.is_checked:
        engine = WatchedEngine(setup, is_due, check=True)
    else:
        engine = SimpyEngine(setup, is_due)
    with engine:
        _follow(engine, setup.runs_on, rounds, measured, row, heed)


def _follow(
    engine: SimpyEngine, runs_on: bool, rounds: Rounds, measured: Measurements, row: int, heed: Heed
) -> None:
    last = int(rounds[-1])
    drive(engine, last, heed, None)
    outcome, notes = engine.outcome(), engine.notes()
    path = outcome.trajectory
    notes += [f"Warning: {t}" for t in verdict_on_flooding(engine.setup, path.round, path.mse)]
    if engine.setup.metrics:  # a study shows the time only through a metric
        notes += notes_on_time(engine.setup, outcome)
    measured.notes += [note for note in notes if note not in measured.notes]
    points = np.searchsorted(path.round, np.minimum(rounds, engine.round))
    measured.curves[row] = [column[points] for column in list(path.columns().values())[1:]]
    measured.count("rounds_run")[row] = engine.round
    measured.count("frames")[row] = engine.meter.frames
    measured.count("iterations")[row] = min(engine.observer.iterations, default=-1)
    if engine.stop == "finished":
        measured.count("finished")[row] = engine.round
    if runs_on:
        engine.tolerance, engine.observer.keeps_metrics = None, False
        with contextlib.suppress(ProtocolError):  # it met the tolerance, and failed only later
            drive(engine, last, heed, None)
            engine.outcome()
            if engine.observer.last_above < engine.round:
                measured.count("stays")[row] = engine.observer.last_above + 1
