"""What a run gives back."""

import math
import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simnet.network.network import Floats, Network
from simnet.observers.trajectory import Traces, Trajectory
from simnet.scenario.model import FORMAT, Scenario
from simnet.scenario.setup import average_of

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure

    from simnet.viewer.viewing import Page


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


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A finished run. Mappings are keyed by the graph's own labels; a record's are text."""

    #: Every setting, resolved: `simnet.run(result.scenario)` gives this result again.
    scenario: Scenario
    #: Why it ended: "rounds", "tolerance", "interrupted" or "error".
    stop: str
    notes: list[str]
    _protocol_name: str
    _network: Network
    _values: Floats
    _outcome: Outcome
    _originals: Mapping[str, Hashable] = field(default_factory=dict)

    @cached_property
    def _nodes(self) -> list[Any]:
        return [self._originals.get(label, label) for label in self._network.labels]

    def _by_node(self, numbers: Floats | None) -> dict[Any, float]:
        return {} if numbers is None else dict(zip(self._nodes, numbers.tolist(), strict=True))

    @cached_property
    def values(self) -> dict[Any, float]:
        return self._by_node(self._values)

    @cached_property
    def estimates(self) -> dict[Any, float]:
        """Empty for a protocol that has none; so are `balances` and `weights`."""
        return self._by_node(self._outcome.estimates)

    @cached_property
    def balances(self) -> dict[Any, float]:
        """What each node believes its balance to be."""
        return self._by_node(self._outcome.balances)

    @cached_property
    def weights(self) -> dict[tuple[Any, Any], float]:
        """By (source, target)."""
        if self._outcome.weights is None:
            return {}
        network, nodes = self._network, self._nodes
        columns = (network.sources, network.targets, self._outcome.weights)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return {(nodes[source], nodes[target]): weight for source, target, weight in rows}

    @property
    def trajectory(self) -> Trajectory:
        return self._outcome.trajectory

    @property
    def rounds(self) -> int:
        return self._outcome.rounds

    @property
    def average(self) -> float | None:
        return None if self._outcome.estimates is None else average_of(self._values)

    @property
    def imbalance(self) -> float | None:
        return None if self._outcome.weights is None else float(self.trajectory.imbalance[-1])

    @property
    def mse(self) -> float | None:
        return None if self._outcome.estimates is None else float(self.trajectory.mse[-1])

    @property
    def summary(self) -> dict[str, Any]:
        """The object in `summary.json`. A figure that has no meaning or is not finite is None."""
        outcome, network, scenario = self._outcome, self._network, self.scenario
        estimates = drift = gap = None
        with np.errstate(all="ignore"):
            if outcome.estimates is not None:
                numbers = map(finite, outcome.estimates.tolist())
                estimates = dict(zip(network.labels, numbers, strict=True))
                drift = finite(float(np.mean(outcome.estimates - self._values)))
            if outcome.balances is not None and outcome.true_balances is not None:
                gap = finite(np.abs(outcome.balances - outcome.true_balances).sum())
        return {
            "format": FORMAT,
            "protocol": self._protocol_name,
            "engine": scenario.engine,
            "seed": scenario.seed,
            "nodes": network.node_count,
            "links": network.link_count,
            "rounds": outcome.rounds,
            "stop": self.stop,
            "range": list(scenario.range or ()) if estimates else None,
            "average": self.average,
            "estimates": estimates,
            "imbalance": finite(self.imbalance),
            "mse": finite(self.mse),
            "frames": outcome.frames,
            "bits": int(self.trajectory.bits[-1]),
            "time": None if outcome.time is None else float(f"{outcome.time:.9g}"),
            **outcome.mishaps,
            "drift": drift,
            "belief_gap": gap,
            "notes": list(self.notes),
        }

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a run record, without a frame log."""
        from simnet.records.folder import claim_record_folder
        from simnet.records.writing import write_record

        write_record(self, claim_record_folder(Path(out), overwrite))

    def to_networkx(self) -> "nx.DiGraph[Any]":
        """The network, with each link's `weight` and each node's value, estimate and balance."""
        from simnet.records.export import weighted_graph

        return weighted_graph(self, self._nodes)

    def to_graphml(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write that graph, with its labels as text."""
        from simnet.records.export import write_graphml

        write_graphml(self, Path(path), overwrite)

    def plot(self) -> "Figure":
        """The estimates, imbalance and MSE against rounds, as a Matplotlib figure."""
        from simnet.pictures.convergence import convergence_figure

        return convergence_figure(self)

    def view(self, rounds: int | tuple[int, int] | None = None) -> "Page":
        """The viewer, for a notebook or to save. `rounds` is as for `simnet.view`."""
        from simnet.viewer.viewing import view

        return view(self, rounds=rounds)

    def _repr_html_(self) -> str:
        from simnet.records.notebook import result_html

        return result_html(self)

    def __repr__(self) -> str:
        return (
            f"<Result of {self._protocol_name} on {self._network.node_count} nodes after "
            f"{self.rounds} rounds: imbalance {self.imbalance}, MSE {self.mse}>"
        )
