"""One piece of every node's state, in every round of a finished run."""

import copy
from typing import Any

import numpy as np

from agents.node import ProtocolError
from simnet.debugging.replay import setup_of_finished
from simnet.engines.simpy_engine import SimpyEngine
from simnet.engines.watched_engine import state_of
from simnet.errors import InputError, suggestion
from simnet.observers.finished_run import FinishedRun
from simnet.observers.metering import as_array


def history_of(run: FinishedRun, name: str, **code: Any) -> Any:
    """An array by round and node, from a replay. A node that is down, or lacks it, has NaN."""
    rows, lacking = [], ...  # None may be a node's own value
    with SimpyEngine(setup_of_finished(run, **code)) as engine:
        nodes = engine.nodes.values()
        while True:
            row = [copy.deepcopy(getattr(node, name, lacking)) for node in nodes]
            if engine.roster:
                row = [
                    x if up else lacking
                    for x, up in zip(row, engine.roster.up.values(), strict=True)
                ]
            rows.append(row)
            if engine.round == run.outcome.rounds or engine.stop:
                break
            engine.advance(1)
        ours, theirs = engine.outcome(), run.outcome
    known = [value for row in rows for value in row if value is not lacking]
    if not known or callable(known[0]):
        names = {key for node in nodes for key in (*state_of(node), *vars(node)) if key[0] != "_"}
        raise InputError(f"no node has a state called {name!r}; {suggestion(name, names)}")
    for figure in ("mse", "imbalance", "bits"):
        last = ours.trajectory[figure][-1], theirs.trajectory[figure][-1]
        if not np.isclose(*last, rtol=1e-9, atol=0, equal_nan=True):
            raise ProtocolError(
                f"run again for its history, it ends with the {figure} {last[0]:.12g} and not "
                f"{last[1]:.12g}. Its code or files have changed since, it draws from something "
                "other than self.node.random, or it was compiled and rounded otherwise"
            )
    gap: Any = np.nan
    if isinstance(known[0], np.ndarray):
        gap = np.full(np.shape(known[0]), np.nan)[()]
    flat = as_array([gap if value is lacking else value for row in rows for value in row])
    return flat.reshape(len(rows), len(nodes), *flat.shape[1:])
