"""A cohort: some trials on one network, which a compiled loop runs side by side.

There are two kinds. `tuned` has loops written for three built-in protocols on sound links, and
`general` has one loop for any `FastProtocol`. Both are driven through this interface alone: by
`cohort_engine` for a single run, and by `studies.cohorts` for a sweep.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from simnet.network.network import Floats
from simnet.observers.metering import Metering
from simnet.scenario.resolved import Setup

#: The figures that a cohort measures. FRAMES counts those sent so far.
IMBALANCE, MSE, FRAMES = range(3)

# The rows of `Cohort.status`, which has a column for each trial.
#: The driver clears these two: whether it still wants the trial's figures, and whether it wants to
#: hear when the trial meets the tolerance.
FOLLOWED, AWAITED = 0, 1
#: The loop sets these: a code for why it has given the trial up to SimPy, or else 0; whether all
#: its nodes have finished; the last round at which it missed the tolerance; and the frames sent.
GIVEN_UP, FINISHED, LAST_ABOVE, FRAMES_SENT = range(2, 6)
#: The general loop also counts the frames that were further copies of a broadcast.
FRAMES_SHARED = 6


class GivenUpError(Exception):
    """These trials are for SimPy to run. The argument, if there is one, tells the user why."""


class Cohort(ABC):
    """`setup` is that of its first trial. A cohort for a `single_run` can give its `ending`."""

    #: Whether the tolerance applies to the MSE. If not, it applies to the imbalance.
    has_estimates: bool

    def __init__(self, setup: Setup, trials: int, *, single_run: bool) -> None:
        self.setup, self.single_run = setup, single_run
        #: The number of rounds done.
        self.round = 0
        self.status = np.zeros((FRAMES_SHARED + 1, trials), np.int64)
        self.status[[FOLLOWED, AWAITED]], self.status[LAST_ABOVE] = 1, -1
        #: What computes each trial's metrics, if the scenario has any.
        self.meterings: list[Metering] = []
        #: What a user must be told of figures from this cohort.
        self.notes: list[str] = []

    @abstractmethod
    def room(self, most: int) -> int:
        """How many rounds the next `advance` can take, up to `most`."""

    @abstractmethod
    def look(self) -> tuple[Floats, Floats]:
        """The figures now, by figure and trial, and some of the first trial's estimates."""

    @abstractmethod
    def advance(self, wanted: Any) -> tuple[Floats, Floats, bool]:
        """Runs a round for each flag. Returns what `look` gave after each flagged round.

        It may stop early. The last result says whether there may be news: that a trial has met
        the tolerance, has finished or has been given up.
        """

    @abstractmethod
    def ending(self) -> dict[str, Any]:
        """The fields of the single run's `Outcome`, but for its rounds, trajectory and traces."""

    def stopping_points(self) -> tuple[Any, Floats]:
        """For each trial, a round and its figures then, by figure and trial.

        That is the round at which it met the tolerance, if the loop has run on past that for the
        other trials' sake. Otherwise it is the present one.
        """
        return np.full(self.status.shape[1], self.round), self.look()[0]

    def cause(self, trial: int) -> str | None:
        """Why this trial was given up, if that is known."""
        return None

    def is_below_tolerance(self, figures: Floats) -> Any:
        """For each trial, given the figures from `look`."""
        errors = figures[MSE if self.has_estimates else IMBALANCE]
        return errors < (self.setup.scenario.tolerance or 0)
