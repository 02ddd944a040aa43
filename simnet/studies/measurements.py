"""What a study keeps of each trial."""

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from simnet.disk import whole_file
from simnet.network.network import Floats
from simnet.observers.trajectory import Rounds
from simnet.scenario.resolved import Setup

# The rounds that curves hold, as two leading digits: about twenty to a decade. A long run's
# trajectory drops most rounds, but keeps all of these.
_LEADING_DIGITS = (10, 11, 13, 14, 16, 18, 20, 22, 25, 28, 32, 35, 40, 45, 50, 56, 63, 70, 80, 90)


#: The whole numbers kept of each trial, and what each is until it is known. "stays" is the round
#: from which the error stays below the tolerance. "given_up" is 1 if compiled code gave the trial
#: up, and SimPy then ran it to its end.
COUNTS = {
    "nodes": 0,
    "links": 0,
    "rounds_run": 0,
    "finished": -1,
    "stays": -1,
    "graphs_drawn": 1,
    "iterations": -1,
    "frames": 0,
    "given_up": 0,
}
#: How many of those a digest covers. Stored sweeps hold digests, so this must never change.
_DIGESTED = 7


@lru_cache
def curve_rounds(last: int, sample_every: int | None = None) -> Rounds:
    """The multiples of `sample_every`, or else log-spaced rounds. Both have 0 and the last."""
    if sample_every:
        return np.array([*range(0, last, sample_every), last])
    decades = (digits * 10**power for power in range(len(str(last))) for digits in _LEADING_DIGITS)
    return np.array(sorted({k for k in (*range(10), *decades, last) if k <= last}))


@dataclass
class Measurements:
    """A row for each trial. A trial that has met the tolerance keeps its last figures."""

    #: By trial, then imbalance, MSE, bits and each metric, then round of the curves.
    curves: Floats
    #: By trial, then each of `COUNTS`; −1 for a round that never came.
    counts: Rounds
    errors: list[str]
    #: Where compiled code may round otherwise than Python, and why it gave trials up.
    notes: list[str] = field(default_factory=list)

    @classmethod
    def blank(cls, trials: int, setup: Setup, error: str = "") -> "Measurements":
        """For trials that are yet to run, or that have all failed with this `error`."""
        rounds = curve_rounds(setup.scenario.rounds, setup.sample_every)
        shape = trials, 3 + len(setup.metrics), len(rounds)
        return cls(
            np.full(shape, np.nan), np.tile(list(COUNTS.values()), (trials, 1)), [error] * trials
        )

    def count(self, name: str) -> Rounds:
        """One of `COUNTS`, for each trial. It can be written to."""
        return self.counts[:, list(COUNTS).index(name)]

    def with_infinities(self) -> Floats:
        """The curves, in which a figure that has diverged to NaN counts as infinitely wrong.

        One that is NaN from round 0 stays so: the protocol lacks it, or the trial failed.
        """
        return np.where(
            np.isnan(self.curves) & ~np.isnan(self.curves[:, :, :1]), np.inf, self.curves
        )

    def digest(self, row: int) -> str:
        """Of one trial's whole curves. Errors count only as such, since their words may change."""
        counts = self.counts[row, :_DIGESTED].tolist()
        measured = self.curves[row].tolist(), counts, bool(self.errors[row])
        return hashlib.sha256(repr(measured).encode()).hexdigest()[:16]

    def save(self, path: Path) -> None:
        with whole_file(path) as file:
            for array in (
                self.curves,
                self.counts,
                np.array(self.errors),
                np.array(self.notes, str),
            ):
                np.save(file, array)

    @classmethod
    def load(cls, path: Path) -> "Measurements":
        with path.open("rb") as file:
            curves, counts, errors = np.load(file), np.load(file), np.load(file).tolist()
            notes = np.load(file).tolist() if file.peek(1) else []  # version 0.2 had none
        later = list(COUNTS.values())[counts.shape[1] :]  # version 0.1 had the first three
        return cls(
            curves,
            np.hstack((counts, np.tile(later, (len(counts), 1)))).astype(np.int64),
            errors,
            notes,
        )
