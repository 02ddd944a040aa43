"""A single run on the fast engine: a cohort of one trial, with SimPy to fall back on."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simnet.engines.cohort import FINISHED, GIVEN_UP, Cohort, GivenUpError
from simnet.engines.simpy_engine import SimpyEngine
from simnet.errors import InputError
from simnet.network.network import Floats
from simnet.notices import announce
from simnet.observers.outcome import Outcome
from simnet.observers.trajectory import Rounds, TrajectoryKeeper, is_kept, is_kept_round
from simnet.scenario.resolved import Setup

_FRAMES_BETWEEN_LOOKS = 100_000


class CohortEngine:
    """An `Engine`, as `driving` describes it."""

    def __init__(self, setup: Setup, make_cohort: Callable[[], Cohort]) -> None:
        self._setup, self._keeper = setup, TrajectoryKeeper(setup.network.node_count)
        #: It takes over, from round 0, if the compiled code gives up.
        self._slow: SimpyEngine | None = None
        self._stop: str | None = None
        #: Why it took over.
        self._cause = ""
        try:
            self._cohort = make_cohort()
        except GivenUpError as error:
            self._hand_over(str(error))
            return
        self._keep_latest(self._keeper)
        self._check_status(has_news=True)

    @property
    def round(self) -> int:
        return (self._slow or self._cohort).round

    @property
    def stop(self) -> str | None:
        return self._slow.stop if self._slow else self._stop

    def notes(self) -> list[str]:
        """If SimPy took over: why, and any warnings of its own that the run lacks."""
        if not self._slow:
            return []
        warnings = [note for note in self._slow.notes() if note not in self._setup.notes]
        return [f"Engine: simpy, because compiled code gave the run up: {self._cause}.", *warnings]

    def _hand_over(self, cause: str | None) -> None:
        self._cause = cause or "it met something that only Python handles"
        announce("Running again in SimPy, which is slower; a note will say why…")
        self._slow = SimpyEngine(self._setup)

    def _keep(
        self, keeper: TrajectoryKeeper, rounds: Rounds, figures: Floats, traces: Floats
    ) -> None:
        if len(figures):
            imbalance, mse, frames = figures[:, :, 0].T
            bits = frames * self._setup.layout.bit_count
            keeper.add(rounds[: len(figures)], imbalance, mse, bits, traces)

    def _keep_latest(self, keeper: TrajectoryKeeper) -> None:
        figures, traces = self._cohort.look()
        self._keep(keeper, np.array([self.round]), figures[None], traces[None])

    def _check_status(self, *, has_news: bool) -> None:
        """Notes any reason to stop, takes the metrics that are due, or hands over to SimPy."""
        cohort = self._cohort
        if cohort.status[GIVEN_UP, 0]:
            self._hand_over(cohort.cause(0))
            return
        if cohort.status[FINISHED, 0]:
            self._stop = "finished"
        elif has_news and cohort.is_below_tolerance(cohort.look()[0])[0]:
            self._stop = "tolerance"
        if cohort.meterings and is_kept_round(self.round):
            try:
                cohort.meterings[0].take(self.round)
            except InputError:  # it may want what only SimPy keeps, and if not it fails there too
                self._hand_over(cohort.cause(0) or "a metric failed, or read what only SimPy keeps")

    def advance(self, rounds: int) -> None:
        """Run up to this many rounds."""
        if self._slow:
            most = 1 + _FRAMES_BETWEEN_LOOKS // (1 + self._setup.network.link_count)
            self._slow.advance(min(rounds, most))
            return
        ahead = self.round + 1 + np.arange(self._cohort.room(rounds))
        if self._setup.metrics and (due := np.flatnonzero(is_kept(ahead))).size:
            ahead = ahead[: due[0] + 1]
        wanted = is_kept(ahead)
        figures, traces, has_news = self._cohort.advance(wanted)
        self._keep(self._keeper, ahead[wanted], figures, traces)
        self._check_status(has_news=has_news)

    def outcome(self) -> Outcome:
        if self._slow:
            return self._slow.outcome()
        keeper = copy.deepcopy(self._keeper)
        if not is_kept_round(self.round):
            self._keep_latest(keeper)
        trajectory = keeper.trajectory()
        for metering in self._cohort.meterings:
            metrics = metering.columns(trajectory.round, is_whole=True)
            trajectory = replace(trajectory, metrics=metrics)
        ending = self._cohort.ending()
        return Outcome(rounds=self.round, trajectory=trajectory, traces=keeper.traces(), **ending)
