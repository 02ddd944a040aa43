"""What an engine has done, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from simnet.network.network import Floats
from simnet.observers.trajectory import Traces, Trajectory


@dataclass(frozen=True, eq=False)
class Outcome:
    """An engine's last state, in the network's order. None marks what the protocol lacks."""

    rounds: int
    time: float | None
    frames: int
    estimates: Floats | None
    balances: Floats | None
    true_balances: Floats | None
    weights: Floats | None
    trajectory: Trajectory
    traces: Traces
    mishaps: Mapping[str, int]
    #: Under `reliable`, the least that any node has done, and the most, which no record keeps.
    iterations: int | None = None
    most_iterations: int | None = None
    #: Under `coded-push-sum`, the bits that links are behind by. No record keeps them either.
    backlogs: Mapping[tuple[str, str], int] | None = None


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
