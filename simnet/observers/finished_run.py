"""A finished run as plain data: what records hold and what pictures draw."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from simnet.installation import versions
from simnet.network.network import Floats, Network
from simnet.observers.outcome import Outcome, finite
from simnet.scenario.mixing import as_rows
from simnet.scenario.model import FORMAT, Scenario, given_budget
from simnet.scenario.protocols import BUILT_IN, parameter_names
from simnet.scenario.resolved import Setup, average_of
from simnet.scenario.topology import Schedule, is_family
from simnet.scenario.uptimes import nodes_up


@dataclass(frozen=True, eq=False)
class FinishedRun:
    scenario: Scenario
    stop: str
    notes: list[str]
    protocol_name: str
    network: Network
    values: Floats
    outcome: Outcome
    #: For a graph given in Python, the node that each label stands for.
    originals: Mapping[str, Hashable] = field(default_factory=dict)
    schedule: Schedule | None = None
    data: Mapping[str, Any] | None = None
    given_target: float | Floats | None = None
    #: What the layers chose to suit the links, as `Stack.sizes` gives it.
    sizes: Mapping[str, int] = field(default_factory=dict)
    #: The versions that made it. Empty if it was read from a record that does not say.
    made_with: Mapping[str, str] = field(default_factory=versions)
    #: Whether it was read from a record, and so may name code that the user has never seen.
    is_loaded: bool = False

    @classmethod
    def of(cls, setup: Setup, outcome: Outcome, stop: str) -> Self:
        """Its scenario spells out all that the setup worked out, so it runs the same way again."""
        name = setup.protocol_name
        scenario = setup.scenario.replace(
            protocol=name if name in BUILT_IN else setup.protocol,
            tune=False,
            range=setup.range,
            budget=setup.budget,
            default_budget=0 if given_budget(setup.scenario) else setup.budget,
            parameters={k: getattr(setup.parameters, k) for k in parameter_names(setup.protocol)},
        )
        if setup.mixing is not None and is_family(scenario.mixing):
            scenario = scenario.replace(mixing=as_rows(setup.mixing, setup.network))
        notes = list(setup.notes)
        inputs = setup.originals, setup.schedule, setup.data, setup.given_target, setup.stack.sizes
        return cls(scenario, stop, notes, name, setup.network, setup.values, outcome, *inputs)

    @cached_property
    def up(self) -> NDArray[np.bool_]:
        """Which nodes are up at the end."""
        return next(nodes_up(self.scenario, self.network, [self.outcome.rounds]))

    def averages_in(self, rounds: Iterable[int]) -> Floats:
        """The average of the nodes that are up in each of these rounds, which must rise."""
        up = nodes_up(self.scenario, self.network, rounds)
        return np.array([average_of(self.values[each]) for each in up])

    @property
    def average(self) -> Any:
        if self.outcome.estimates is None:
            return None
        return average_of(self.values[self.up])

    @property
    def has_vectors(self) -> bool:
        return self.outcome.estimates is not None and self.outcome.estimates.ndim > 1

    @property
    def target(self) -> Any:
        return self.average if self.given_target is None else self.given_target

    @property
    def metrics(self) -> dict[str, float]:
        return {name: float(column[-1]) for name, column in self.outcome.trajectory.metrics.items()}

    @property
    def imbalance(self) -> float | None:
        if self.outcome.weights is None:
            return None
        return float(self.outcome.trajectory.imbalance[-1])

    @property
    def mse(self) -> float | None:
        if self.outcome.estimates is None:
            return None
        return float(self.outcome.trajectory.mse[-1])

    def by_node(self, numbers: Floats | None) -> dict[Any, Any]:
        """Numbers, or rows of them, in the network's order, keyed by the user's own nodes."""
        if numbers is None:
            return {}
        rows = numbers.tolist() if numbers.ndim == 1 else numbers.copy()
        return dict(zip(self.nodes(), rows, strict=True))

    def estimates_by_node(self) -> dict[Any, Any]:
        """Of the nodes that are up at the end."""
        found = self.by_node(self.outcome.estimates).items()
        return {node: row for (node, row), is_up in zip(found, self.up, strict=False) if is_up}

    def weights_by_link(self) -> dict[tuple[Any, Any], float]:
        if self.outcome.weights is None:
            return {}
        nodes = self.nodes()
        columns = (self.network.sources, self.network.targets, self.outcome.weights)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return {(nodes[source], nodes[target]): weight for source, target, weight in rows}

    def nodes(self) -> list[Any]:
        return [self.originals.get(label, label) for label in self.network.labels]

    @property
    def summary(self) -> dict[str, Any]:
        """The object in `summary.json`. A figure that has no meaning or is not finite is None."""
        outcome, network, scenario = self.outcome, self.network, self.scenario
        estimates = drift = gap = None
        with np.errstate(all="ignore"):
            if outcome.estimates is not None:
                rows = zip(network.labels, outcome.estimates.tolist(), self.up, strict=True)
                estimates = {label: _as_json(row) for label, row, is_up in rows if is_up}
                if self.given_target is None and estimates:
                    drift = _as_json(np.mean((outcome.estimates - self.values)[self.up], axis=0))
            if outcome.balances is not None and outcome.true_balances is not None:
                gap = finite(np.abs(outcome.balances - outcome.true_balances).sum())
        summary = {
            "format": FORMAT,
            "protocol": self.protocol_name,
            "engine": scenario.engine,
            "seed": scenario.seed,
            "nodes": network.node_count,
            "links": network.link_count,
            "rounds": outcome.rounds,
            "stop": self.stop,
            "range": list(scenario.range or ()) if estimates else None,
            "average": _as_json(self.average),
            "estimates": estimates,
            "imbalance": finite(self.imbalance),
            "mse": finite(self.mse),
            "frames": outcome.frames,
            "bits": int(outcome.trajectory.bits[-1]),
            "time": None if outcome.time is None else float(f"{outcome.time:.9g}"),
            **outcome.mishaps,
            "drift": drift,
            "belief_gap": gap,
            "notes": list(self.notes),
            **self.sizes,
        }
        if scenario.acknowledge:
            summary["feedback_bits"] = outcome.frames
        if outcome.iterations is not None:
            summary["iterations"] = outcome.iterations
        if self.given_target is not None:
            summary["target"] = _as_json(self.given_target)
        if self.metrics:
            summary["metrics"] = {name: finite(value) for name, value in self.metrics.items()}
        return summary


def _as_json(value: Any) -> Any:
    """A number or a vector."""
    if isinstance(value, list) or getattr(value, "ndim", 0) > 0:
        return [*map(finite, value)]
    return finite(value)
