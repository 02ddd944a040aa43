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
    #: If iterations are not rounds, the fewest and the most iterations that a node has done.
    #: A record keeps only the fewest.
    iterations: int | None = None
    most_iterations: int | None = None
    #: For a protocol that mends its own losses, how many bits each link is behind.
    #: A record does not keep them.
    backlogs: Mapping[tuple[str, str], int] | None = None


def finite(value: float | None) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return float(value)
