"""A scenario with nothing left to look up, and what is drawn for each of its trials."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.protocol import Protocol, size_of
from channels.frame import Layout
from channels.keyed import StreamKeys, key_of, keys_in_trials, keys_of, mix, uniforms
from simnet import limits
from simnet.errors import InputError, counted, some
from simnet.inputs.node_data import checked_data
from simnet.inputs.reading import Hints
from simnet.inputs.values import read_values
from simnet.network.labels import by_text, respelled
from simnet.network.network import Floats, Network
from simnet.network.repairs import largest_component
from simnet.scenario.functions import (
    Function,
    as_target,
    asks_for,
    by_label,
    by_node_or_in_order,
    calling,
)
from simnet.scenario.mixing import as_networkx
from simnet.scenario.model import Scenario, given_budget
from simnet.scenario.roles import Role, keeps_invariants
from simnet.scenario.stack import Stack
from simnet.scenario.topology import Schedule, with_labels_of


@dataclass(frozen=True, eq=False)
class Setup:
    """All that an engine needs: the scenario, with its network, values and protocol to hand."""

    scenario: Scenario
    network: Network
    originals: Mapping[str, Hashable]
    #: A number or a row for each node; None if they are uniform on the range.
    given_values: Floats | None
    range: tuple[float, float]
    protocol_name: str
    protocol: type[Protocol]
    parameters: Any
    notes: tuple[str, ...]
    is_tuned: bool = False
    schedule: Schedule | None = None
    #: By label.
    data: Mapping[str, Any] | None = None
    given_target: float | Floats | None = None
    #: The user's functions for "values", "data" and "target", which `drawn` calls.
    functions: Mapping[str, Function] = field(default_factory=dict)
    metrics: Mapping[str, Function] = field(default_factory=dict)
    graphs_drawn: int = 1
    #: By label, for the nodes that do not run `protocol`.
    roles: Mapping[str, Role] = field(default_factory=dict)
    #: Each link's mixing weight, in the network's order.
    mixing: Floats | None = None
    #: What `medium` names: "collisions", the user's function, or None.
    medium: Function | str | None = None
    #: For a study: whether to hold trials to the invariants, and to run on past the tolerance.
    is_checked: bool = False
    runs_on: bool = False
    #: For a sweep: the rounds from one sample of its curves to the next. None means log-spaced.
    sample_every: int | None = None

    def with_scenario(self, scenario: Scenario) -> "Setup":
        """For a change that leaves the network, values, protocol and parameters as they are."""
        return replace(self, scenario=with_labels_of(self.network, scenario))

    @property
    def protocols(self) -> list[type[Protocol]]:
        """The scenario's, and then those of the roles."""
        return [*dict.fromkeys([self.protocol, *(role.protocol for role in self.roles.values())])]

    @cached_property
    def stack(self) -> Stack:
        return Stack(self.scenario, self.network, self.protocols, self.own_layout)

    @property
    def layout(self) -> Layout:
        """Of the frames that cross the links."""
        return self.stack.layouts[-1]

    @property
    def invariants(self) -> Mapping[str, Any]:
        """The protocol's, unless a node with a role lacks the state that they read."""
        if not keeps_invariants(self.roles, self.protocol):
            return {}
        return self.protocol.invariants

    @property
    def is_in_pieces(self) -> bool:
        """Whether `allow_disconnected` has let through a graph that is not strongly connected."""
        return self.scenario.allow_disconnected and largest_component(self.network)[0] > 1

    @property
    def horizon(self) -> int:
        """The most steps that the protocol itself can take."""
        if self.scenario.iterations is not None:
            return self.scenario.iterations
        return self.scenario.rounds // self.stack.period

    @cached_property
    def own_layout(self) -> Layout:
        """The frame that the protocol declares. Under a layer, another kind crosses the links."""
        try:
            return self.protocol.layout_for(self.parameters, self.size)
        except Exception as error:
            values = "numbers" if self.size is None else f"vectors of {self.size}"
            raise InputError(
                f"{self.protocol_name} has no frame for these parameters and values, which are "
                f"{values} ({type(error).__name__}: {error}); change them, or its layout"
            ) from error

    @property
    def budget(self) -> int:
        given = given_budget(self.scenario)
        return self.layout.bit_count if given is None else given

    @cached_property
    def label_keys(self) -> StreamKeys:
        return keys_of(self.network.labels)

    def node_keys(self, purpose: str, trials: Sequence[int]) -> StreamKeys:
        """The key of each node's stream (rows) in each trial (columns)."""
        scenario = self.scenario
        keys = keys_in_trials(
            [(scenario.seed, scenario.graph_index)], ((t, purpose) for t in trials)
        )
        return mix(self.label_keys[:, None] ^ keys.T)

    def values_in(self, trials: Sequence[int]) -> Floats:
        """Each node's value (rows) in each trial (columns)."""
        if self.given_values is not None:
            return np.repeat(self.given_values[:, None], len(trials), axis=1)
        low, high = self.range
        draws = uniforms(self.node_keys("value", trials), np.zeros(1, np.uint64))
        return low + (high - low) * draws

    @cached_property
    def values(self) -> Floats:
        if self.given_values is not None:
            return self.given_values
        return self.values_in([self.scenario.trial])[:, 0]

    @cached_property
    def average(self) -> Any:
        return average_of(self.values)

    @property
    def target(self) -> Any:
        """What the MSE is measured against."""
        return self.average if self.given_target is None else self.given_target

    def target_among(self, up: NDArray[np.bool_]) -> Any:
        """What the MSE is measured against while only these nodes are up."""
        if self.given_target is None:
            return average_of(self.values[up])
        return self.given_target

    @property
    def size(self) -> int | None:
        """The length of each node's value, or None if that is a number."""
        return None if self.given_values is None else size_of(self.given_values[0])

    @property
    def nodes(self) -> list[Any]:
        """The user's own, in the network's order."""
        return [self.originals.get(label, label) for label in self.network.labels]

    @property
    def user_code(self) -> list[Any]:
        """What a worker needs in order to run a trial."""
        roles = dict.fromkeys(role.protocol for role in self.roles.values() if role.key == "roles")
        code = [self.protocol, *self.functions.values(), *self.metrics.values(), *roles]
        if callable(self.medium):
            code.append(self.medium)
        return code

    def for_trial(self, trial: int) -> "Setup":
        """The same with another trial's values, data and target."""
        other = self.with_scenario(self.scenario.model_copy(update={"trial": trial}))
        other = drawn(other, [])
        vars(other)["label_keys"] = self.label_keys  # the same, and slow to work out
        return other


def average_of(values: Floats) -> Any:
    """A number, or an array for vectors. It is NaN if there are no values."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)[()]
    if values.ndim == 1:
        return math.fsum(values.tolist()) / len(values)
    return np.add.accumulate(values)[-1] / len(values)  # in order, so the same on any machine


def drawn(setup: Setup, notes: list[str]) -> Setup:
    """With what the user's functions give for the scenario's trial."""
    scenario, labels = setup.scenario, setup.network.labels
    when = f"in trial {scenario.trial} of graph_index {scenario.graph_index}"

    def draw(key: str) -> Mapping[Any, Any]:
        rng = np.random.default_rng(
            key_of(scenario.seed, scenario.graph_index, scenario.trial, key)
        )
        function, further = setup.functions[key], {}
        if asks_for("graph", function):
            further["graph"] = as_networkx(setup.network, setup.originals)
        given = by_node_or_in_order(function(rng, setup.nodes, **further))
        return by_label(given, setup.nodes, "entries")

    if function := setup.functions.get("values"):
        with calling(
            function, "values", when, f"a number or a vector for each of the {len(labels)} labels"
        ):
            found = read_values(draw("values"), Hints(), set(labels), setup.originals, [])
            values = np.array([*for_each(labels, found, "value").values()])
        span = choose_range(scenario, values, notes if setup.protocol.needs_range else [])
        setup = replace(setup, given_values=values, range=span)
    if function := setup.functions.get("data"):
        with calling(function, "data", when, f"data for each of the {len(labels)} labels"):
            setup = replace(setup, data=data_for(labels, by_text(draw("data"), setup.originals)))
    if function := setup.functions.get("target"):
        data = setup.data and dict(
            zip(setup.nodes, data_for(labels, setup.data).values(), strict=True)
        )
        with calling(function, "target", when, "a number or a vector"):
            setup = replace(setup, given_target=as_target(function(setup.values.copy(), data)))
    if setup.size is not None and not setup.protocol.takes_vectors:
        raise InputError(
            f"{setup.protocol_name} cannot take vectors, and each value has "
            f"{counted(setup.size, 'coordinate')}; use --protocol push-sum or "
            "--protocol running-sum, or run each coordinate alone"
        )
    return setup


def for_each(labels: list[str], found: Mapping[str, Any], what: str) -> dict[str, Any]:
    """What was `found` for each label, in their order. None may be missing."""
    if missing := [label for label in labels if label not in found]:
        raise InputError(
            f"there is no {what} for {counted(len(missing), 'node')}: {some(missing)}; add it"
        )
    return {label: found[label] for label in labels}


def data_for(labels: list[str], found: Mapping[str, Any]) -> dict[str, Any]:
    """Copies, so that no two nodes or trials share an array."""
    found = for_each(labels, respelled(found, labels), "data")
    return {label: checked_data(label, item) for label, item in found.items()}


def choose_range(
    scenario: Scenario, values: Floats | None, notes: list[str]
) -> tuple[float, float]:
    """The quantizer's range: as given, or else the span of the values."""
    if values is None:
        return scenario.range or (0.0, 1.0)
    if scenario.range is not None:
        low, high = scenario.range
        if values.ndim == 1 and not low <= average_of(values) <= high:
            notes.append(
                f"Warning: the average, {average_of(values):g}, is outside the range {low:g} to "
                f"{high:g}, so the estimates cannot reach it; widen --range."
            )
        return low, high
    low, high = float(values.min()), float(values.max())
    reason = "from the smallest value to the largest"
    if high - low < 1 / limits.MAGNITUDE:
        margin = max(0.5, abs(low) * 1e-6)
        low, high, reason = low - margin, high + margin, "around the one value that all nodes have"
    notes.append(f"The range is {low:g} to {high:g}, {reason}; --range sets another.")
    return low, high
