"""The global figures of each round, kept in memory that does not follow the length of the run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simnet.network.network import Floats

Rounds = NDArray[np.int64]

EVERY_ROUND_UP_TO = 100_000
#: How many nodes' estimates are followed for the plot.
TRACED_NODES = 24
COLUMNS = ("round", "imbalance", "mse", "bits")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A run's figures round by round, as arrays of equal length.

    A row is the state before its round. Index it by a column's name for that column, or by
    position for a row.

    Attributes:
        round: Each row's round. Past round 100,000 there are 900 rows to a decade.
        imbalance: The total imbalance, or NaN if the protocol has no weights.
        mse: The mean squared error, or NaN if the protocol has no estimates.
        bits: The bits sent so far, on all links together.
        metrics: A further column for each of the scenario's metrics, by name.
    """

    round: Rounds
    imbalance: Floats
    mse: Floats
    bits: Rounds
    metrics: Mapping[str, Floats] = field(default_factory=dict)

    def columns(self) -> dict[str, Any]:
        """Return every column by name, as `pandas.DataFrame` takes them."""
        return {name: getattr(self, name) for name in COLUMNS} | dict(self.metrics)

    def __len__(self) -> int:
        return len(self.round)

    def __getitem__(self, key: str | int) -> Any:
        if isinstance(key, str):
            return self.columns()[key]
        return {name: column[key].item() for name, column in self.columns().items()}

    def __iter__(self) -> Iterator[dict[str, float]]:
        return (self[row] for row in range(len(self)))


@dataclass(frozen=True, eq=False)
class Traces:
    """Some nodes' estimates (columns) at some rounds (rows); of vectors, the first coordinate."""

    nodes: list[int]
    rounds: Rounds
    estimates: Floats


def _is_round_figure(rounds: Rounds, digits: int) -> NDArray[np.bool_]:
    """Whether each round has at most `digits` significant digits."""
    length = np.searchsorted(10 ** np.arange(19), rounds, side="right")
    is_round: NDArray[np.bool_] = rounds % 10 ** np.maximum(length - digits, 0) == 0
    return is_round


def is_kept(rounds: Rounds) -> NDArray[np.bool_]:
    return (rounds <= EVERY_ROUND_UP_TO) | _is_round_figure(rounds, 3)


def is_traced(rounds: Rounds) -> NDArray[np.bool_]:
    return _is_round_figure(rounds, 2)


def traced_nodes(node_count: int) -> list[int]:
    return sorted({i * node_count // TRACED_NODES for i in range(TRACED_NODES)})


def ordered_sum(terms: Floats) -> Floats:
    """Each row's sum from left to right, as the fast engine adds. `sum` may use another order."""
    return np.add.accumulate(terms, axis=1)[:, -1]


class TrajectoryKeeper:
    """Takes batches of rounds and keeps the thinned ones, and always the latest."""

    def __init__(self, node_count: int, sample_every: int | None = None) -> None:
        """With `sample_every`, the multiples of that are kept too, however long the run."""
        self.traced, self._sample_every = traced_nodes(node_count), sample_every
        self._rows, self._traces = bytearray(), bytearray()
        self._latest_row = self._latest_trace = b""

    def add(
        self, rounds: Rounds, imbalance: Floats, mse: Floats, bits: Floats, traced: Floats
    ) -> None:
        rows = np.column_stack((rounds, imbalance, mse, bits))
        traces = np.column_stack((rounds, traced))
        kept, followed = is_kept(rounds), is_traced(rounds)
        if self._sample_every:
            kept |= rounds % self._sample_every == 0
        self._rows += rows[kept].tobytes()
        self._traces += traces[followed].tobytes()
        self._latest_row = b"" if kept[-1] else rows[-1].tobytes()
        self._latest_trace = b"" if followed[-1] else traces[-1].tobytes()

    def trajectory(self) -> Trajectory:
        rounds, imbalance, mse, bits = np.frombuffer(self._rows + self._latest_row).reshape(-1, 4).T
        return Trajectory(rounds.astype(np.int64), imbalance, mse, bits.astype(np.int64))

    def traces(self) -> Traces:
        rows = np.frombuffer(self._traces + self._latest_trace).reshape(-1, 1 + len(self.traced))
        return Traces(self.traced, rows[:, 0].astype(np.int64), rows[:, 1:])


def is_kept_round(k: int) -> bool:
    return k <= EVERY_ROUND_UP_TO or len(str(k).rstrip("0")) <= 3
