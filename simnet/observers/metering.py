"""Computing a run's metrics."""

import contextlib
import copy
from array import array
from collections.abc import Callable, Collection
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.protocol import Protocol
from simnet.network.network import Floats
from simnet.observers.trajectory import Rounds
from simnet.scenario.functions import Misfit, calling
from simnet.scenario.resolved import Setup


class Totals(NamedTuple):
    """What an engine tells of a run so far, for `Now`."""

    bits: int
    transmissions: int
    broadcast_bits: int
    time: float | None
    up: NDArray[np.bool_]
    target: Any


@dataclass(frozen=True)
class Now:
    """What a metric is given: the state before a round.

    Attributes:
        round: The number of that round.
        labels: The nodes, in the order of the rows of `estimates` and `state`.
        target: What the MSE is measured against.
        transmissions: The frames sent so far, with a broadcast counted once.
        bits: The bits sent so far, on all links together.
        broadcast_bits: The same, with a broadcast counted once.
        up: Whether each node is up in this round, as an array in the order of `labels`.
    """

    round: int
    labels: list[Any]
    target: Any
    transmissions: int
    _state: Callable[[str], Any]
    bits: int
    broadcast_bits: int
    up: NDArray[np.bool_]
    _time: float | None

    @property
    def time(self) -> float:
        """The simulated seconds so far."""
        if self._time is None:  # the trial then runs again in SimPy
            raise AttributeError("only the SimPy engine keeps the time")
        return self._time

    @property
    def estimates(self) -> Floats:
        """Each node's estimate, as an array with a row for each. A node that is down has NaN."""
        estimates = np.array(self.state("estimate"), np.float64)
        estimates[~self.up] = np.nan
        return estimates

    def state(self, name: str) -> Any:
        """A copy of each node's attribute of this name, as an array.

        A node that is down has what it last had.
        """
        return self._state(name)


def attribute_of(nodes: Collection[Protocol], name: str) -> Any:
    try:
        return as_array([getattr(node, name) for node in nodes])
    except AttributeError:
        raise AttributeError(f"the protocol's nodes have no {name!r}") from None


def as_array(values: list[Any]) -> Any:
    with contextlib.suppress(ValueError):  # they differ in shape
        if (numbers := np.array(values)).dtype.kind != "O":
            return numbers
    return np.fromiter(copy.deepcopy(values), object, len(values))


class Metering:
    """Calls the scenario's metrics in the rounds that are due, and keeps their values."""

    def __init__(
        self,
        setup: Setup,
        state: Callable[[str], Any],
        totals: Callable[[], Totals],
        is_due: Callable[[int], bool],
    ) -> None:
        """`state` gives every node's attribute of some name."""
        self._setup, self._state, self.is_due = setup, state, is_due
        self._totals = totals
        self._labels = setup.nodes
        self._latest: dict[str, tuple[int, float]] = {}
        self._rounds, self._values = array("q"), array("d")

    def take(self, k: int) -> None:
        self._values.extend(self.measure(k))
        self._rounds.append(k)

    def measure(self, k: int) -> list[float]:
        return [self.value_of(name, k) for name in self._setup.metrics]

    def value_of(self, name: str, k: int) -> float:
        """One metric before round k, which must be the present one. It is computed only once."""
        if self._latest.get(name, (None,))[0] != k:
            self._latest[name] = k, self._computed(name, k)
        return self._latest[name][1]

    def _computed(self, name: str, k: int) -> float:
        scenario, metric = self._setup.scenario, self._setup.metrics[name]
        when = f"in round {k} of trial {scenario.trial} of graph_index {scenario.graph_index}"
        totals = self._totals()
        now = Now(
            *(k, list(self._labels), copy.copy(totals.target), totals.transmissions, self._state),
            *(totals.bits, totals.broadcast_bits, totals.up.copy(), totals.time),
        )
        with calling(metric, f"{name!r} metric", when, "one number"), np.errstate(all="ignore"):
            value = metric(now)
            if not isinstance(value, Real | np.bool_) and getattr(value, "shape", 0) != ():
                raise Misfit(value)
            return float(value)

    def columns(self, rounds: Rounds, *, is_whole: bool) -> dict[str, Floats]:
        """Each metric's values at these rounds, with NaN where it was not measured.

        `is_whole` says that the last round ended without an error, so it can be measured now.
        """
        table = np.full((len(rounds), len(self._setup.metrics)), np.nan)
        _, wanted, taken = np.intersect1d(rounds, self._rounds, return_indices=True)
        table[wanted] = np.array(self._values).reshape(-1, table.shape[1])[taken]
        if is_whole and not self.is_due(last := int(rounds[-1])):
            table[-1] = self.measure(last)
        return dict(zip(self._setup.metrics, table.T, strict=True))
