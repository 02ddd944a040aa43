"""Running a batch on the fast engine, a cohort of trials at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from simnet.engines.cohort import (
    AWAITED,
    FINISHED,
    FOLLOWED,
    FRAMES,
    GIVEN_UP,
    LAST_ABOVE,
    Cohort,
    GivenUpError,
)
from simnet.engines.fast_engine import cohorts_for
from simnet.errors import InputError
from simnet.network.network import Floats
from simnet.scenario.resolved import Setup
from simnet.studies.measurements import Measurements, curve_rounds


def run_cohorts(
    setup: Setup, trials: range, measured: Measurements, heed: Callable[[], object]
) -> Iterator[tuple[int, str | None]]:
    """Fills in `measured`. Yields each row that is left blank for SimPy, and any known cause."""
    for numbers, make_cohort in cohorts_for(setup, trials):
        rows = slice(trials.index(numbers[0]), trials.index(numbers[-1]) + 1)
        try:
            cohort = make_cohort()
        except GivenUpError as error:
            yield from ((row, str(error)) for row in range(rows.start, rows.stop))
            continue
        own = Measurements.blank(len(numbers), setup)
        own.counts[:] = measured.counts[rows]
        ended = _Follower(cohort, own).run(heed)
        measured.curves[rows][ended] = own.curves[ended]
        measured.counts[rows][ended] = own.counts[ended]
        measured.notes += [note for note in cohort.notes if note not in measured.notes]
        yield from ((rows.start + t, cohort.cause(t)) for t in np.flatnonzero(~ended).tolist())


class _Follower:
    """Follows each trial of a cohort to its own stop, while the others go on."""

    def __init__(self, cohort: Cohort, measured: Measurements) -> None:
        self._cohort, self._measured, self._setup = cohort, measured, cohort.setup
        self._rounds = curve_rounds(self._setup.scenario.rounds, self._setup.sample_every)
        #: Whether nothing more was wanted of a trial. What it does afterwards does not count.
        self._has_ended = np.zeros(len(measured.errors), bool)

    def run(self, heed: Callable[[], object]) -> np.ndarray:
        """Returns which trials ran to their end. The others were given up."""
        cohort, rounds, last = self._cohort, self._rounds, self._setup.scenario.rounds
        self._keep(0, cohort.look()[0][None])
        self._end_stopped_trials()
        while cohort.status[FOLLOWED].any():
            heed()
            point = int(np.searchsorted(rounds, cohort.round, "right"))
            end = rounds[point] if self._setup.metrics else last  # Python computes the metrics
            wanted = np.zeros(cohort.room(end - cohort.round), bool)
            ahead = rounds[point : point + len(wanted)] - cohort.round - 1
            wanted[ahead[ahead < len(wanted)]] = True
            figures, _, has_news = cohort.advance(wanted)
            self._keep(point, figures)
            if has_news or cohort.round == last:
                self._end_stopped_trials()
        return self._has_ended

    def _keep(self, point: int, figures: Floats) -> None:
        """Figures for the curves, from this point on. With metrics there is one point at most."""
        status = self._cohort.status
        awaited = np.flatnonzero(status[AWAITED] & status[FOLLOWED] & (status[GIVEN_UP] == 0))
        if len(figures):
            self._write(awaited, slice(point, point + len(figures)), figures)

    def _write(self, trials: np.ndarray, points: slice, figures: Floats) -> None:
        curves, cohort, k = self._measured.curves, self._cohort, self._cohort.round
        curves[trials, :3, points] = figures.T[trials] * [[1], [1], [self._setup.layout.bit_count]]
        if not cohort.meterings:
            return
        for t in trials.tolist():
            try:
                curves[t, 3:, points] = np.array(cohort.meterings[t].measure(k))[:, None]
            except InputError:
                cohort.status[GIVEN_UP, t] = 1

    def _end_stopped_trials(self) -> None:
        """A trial that has stopped keeps its last figures for the rest of its curves.

        In a comparison it is followed further, to find the round from which its error stays low.
        """
        cohort, count, status = self._cohort, self._measured.count, self._cohort.status
        (rounds, figures), k = cohort.stopping_points(), cohort.round
        status[FOLLOWED] &= status[GIVEN_UP] == 0
        is_over = status[FINISHED].astype(bool) | (k == self._setup.scenario.rounds)
        is_stopped = is_over | cohort.is_below_tolerance(figures)
        stopped = np.flatnonzero(status[FOLLOWED] & status[AWAITED] & is_stopped)
        points = np.searchsorted(self._rounds, rounds[stopped])
        for point in set(points.tolist()):
            self._write(stopped[points == point], slice(point, None), figures[None])
        count("rounds_run")[stopped] = rounds[stopped]
        count("frames")[stopped] = figures[FRAMES, stopped]
        count("finished")[stopped] = np.where(status[FINISHED, stopped], k, -1)
        status[AWAITED, stopped] = 0
        status[FOLLOWED] &= status[GIVEN_UP] == 0  # a metric may just have failed
        is_done = is_over if self._setup.runs_on else is_stopped
        ended = np.flatnonzero(status[FOLLOWED] & is_done)
        if self._setup.runs_on:
            since = status[LAST_ABOVE, ended] + 1
            count("stays")[ended] = np.where(since <= k, since, -1)
        self._has_ended[ended], status[FOLLOWED, ended] = True, 0
