"""Further figures of a run. A metric is a function of `now`, the state before a round."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simnet.errors import suggestion
from simnet.scenario.functions import Function, function_in, names_function

#: The columns that trajectories, curves and trials already have.
_TAKEN = frozenset(
    "round imbalance mse bits setting graph_index trial nodes links rounds_run error finished "
    "estimates protocol metric frame_bits trials reached failed rounds diverged "
    "stayed stays_from last_error iterations_done".split()
)


def max_error(now: Any) -> float:
    """The greatest distance of an estimate from the target."""
    if not now.up.any():
        return math.nan
    errors = np.abs(now.estimates[now.up] - now.target)
    if errors.ndim != 1:
        errors = np.sqrt(np.square(errors).sum(axis=1))
    return float(errors.max())


def spread(now: Any) -> float:
    """The greatest estimate less the least; for vectors, in the coordinate where that is most."""
    if not now.up.any():
        return math.nan
    return float(np.ptp(now.estimates[now.up], axis=0).max())


def transmissions(now: Any) -> float:
    """The frames sent so far, with a broadcast counted once."""
    return float(now.transmissions)


def broadcast_bits(now: Any) -> float:
    """The bits sent so far, with a broadcast counted once."""
    return float(now.broadcast_bits)


def time(now: Any) -> float:
    """The simulated seconds so far."""
    return float(now.time)


BUILT_IN_METRICS: dict[str, Function] = {
    "max-error": max_error,
    "spread": spread,
    "transmissions": transmissions,
    "broadcast-bits": broadcast_bits,
    "time": time,
}


def by_name(metrics: Any) -> dict[str, Any]:
    """The key `metrics` as a checked dictionary by name. A metric in a list keeps its own name."""
    if metrics is None:
        return {}
    if not isinstance(metrics, Mapping):
        listed = metrics if isinstance(metrics, list | tuple) else [metrics]
        metrics = {getattr(m, "__name__", str(m).rpartition(":")[2]): m for m in listed}
        if len(metrics) < len(listed):
            raise ValueError("two have the same name; give a mapping from names to functions")
    for name, metric in metrics.items():
        if name in _TAKEN or not isinstance(name, str) or not name:
            raise ValueError(f"a metric cannot be called {name!r}; choose another name")
        if not (callable(metric) or names_function(metric) or str(metric) in BUILT_IN_METRICS):
            hint = suggestion(str(metric), BUILT_IN_METRICS)
            raise ValueError(f"there is no metric {metric!r}; {hint}, or give FILE.py:function")
    return dict(metrics)


def built_in_among(metrics: Mapping[str, Any]) -> dict[str, str]:
    """The built-in metrics. A record names only these, since they run no code of the user's."""
    return {k: m for k, m in metrics.items() if isinstance(m, str) and m in BUILT_IN_METRICS}


def metric_functions(metrics: Mapping[str, Any]) -> dict[str, Function]:
    """Each metric's function by name, with any FILE.py:function imported."""
    return {k: function_in(m, "--metric") or BUILT_IN_METRICS[m] for k, m in metrics.items()}
