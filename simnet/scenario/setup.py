"""Resolving a scenario: reading, repairing and checking all that a run needs before round 0."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from simnet.errors import InputError, suggestion
from simnet.inputs.graphs import ReadGraph
from simnet.inputs.node_data import read_data
from simnet.inputs.values import read_values
from simnet.network import repairs
from simnet.network.labels import by_text
from simnet.network.network import Floats, Network
from simnet.scenario import mixing
from simnet.scenario.changing_links import notes_on_pairs
from simnet.scenario.features import refuse_bad_pairs
from simnet.scenario.flooding import with_suitable_parameters
from simnet.scenario.functions import as_target, by_label, function_in
from simnet.scenario.metrics import BUILT_IN_METRICS, metric_functions
from simnet.scenario.model import Scenario, lacks_criterion
from simnet.scenario.protocols import BUILT_IN, find_protocol, make_parameters
from simnet.scenario.resolved import Setup, choose_range, data_for, drawn
from simnet.scenario.roles import notes_on_roles, refuse_misuse_of_roles, roles_of
from simnet.scenario.topology import (
    hints_in,
    is_drawn,
    topology_of,
    with_labels_of,
    with_positions,
    within,
)
from simnet.scenario.uptimes import uptimes_of


def resolve(scenario: Scenario, *, connected: bool = True, draws: bool = True) -> Setup:
    """`connected=False` lets through a network that is not strongly connected.

    `draws=False` leaves the user's functions for `Setup.for_trial` to call.
    """
    if scenario.allow_disconnected:
        connected = False
    scenario = with_criterion(scenario)
    name, protocol = find_protocol(scenario.protocol)
    parameters = make_parameters(name, protocol, scenario.parameters)
    refuse_bad_pairs(scenario, protocol)
    found = {
        key: function_in(getattr(scenario, key), f"--{key}") for key in ("values", "data", "target")
    }
    functions = {key: function for key, function in found.items() if function}
    fixed: dict[str, Any] = {key: getattr(scenario, key) for key in found}
    fixed |= dict.fromkeys(functions, None)
    notes: list[str] = []
    try:
        topology = topology_of(scenario, notes)
        graph = topology.graph
        network, values = _checked_repair(graph, scenario, fixed["values"], connected, notes)
        network = with_positions(network, scenario, graph.originals, notes)
    except InputError as error:
        for note in notes:  # how a file was read often explains what is wrong with it
            error.add_note(note)
        raise
    if not graph.order and any(isinstance(fixed[key], list) for key in ("values", "data")):
        notes += _notes_on_order(graph.network.labels)
    scenario = with_labels_of(network, scenario)
    span = choose_range(scenario, values, notes if protocol.needs_range else [])
    schedule = within(topology.schedule, network)
    notes += notes_on_pairs(scenario, network, schedule)
    if scenario.allow_disconnected:
        notes += repairs.notes_on_reach(network)
    is_built_in = name in BUILT_IN and not scenario.roles
    notes += mixing.notes_on(scenario.mixing, name, is_built_in=is_built_in)
    mixing_weights = mixing.mixing_of(scenario.mixing, network, graph.originals)
    data = target = None
    if fixed["data"] is not None:
        data = _read_data(fixed["data"], graph, network, scenario)
    if fixed["target"] is not None:
        target = as_target(fixed["target"])
    setup = Setup(
        *(scenario, network, graph.originals, values, span, name, protocol, parameters, ()),
        schedule=schedule,
        mixing=mixing_weights,
        data=data,
        given_target=target,
        functions=functions,
        metrics=metric_functions(scenario.metrics),
        graphs_drawn=topology.draws,
        roles=roles_of(scenario, network, protocol, parameters),
        medium=function_in(scenario.medium, "--medium") or scenario.medium,
    )
    notes += notes_on_roles(setup.roles, protocol)
    uptimes_of(scenario, network)  # this refuses a node that the network lacks
    if draws:
        setup = drawn(setup, notes)
    setup = with_suitable_parameters(setup)
    if draws:
        setup.stack.refuse_small_budgets(name)
        refuse_misuse_of_roles(setup)
    return replace(setup, notes=tuple(notes))


def with_criterion(scenario: Scenario) -> Scenario:
    """The scenario with its criterion among its metrics. A built-in one need not be listed."""
    name = scenario.criterion
    if name is None or name in scenario.metrics:
        return scenario
    if name == "mse":
        return scenario.replace(criterion=None)
    if lacks_criterion(scenario):
        hint = suggestion(name, ["mse", *scenario.metrics, *BUILT_IN_METRICS])
        if not hint.endswith("?"):
            hint = hint.rstrip(".") + "."
        raise InputError(
            f"the criterion {name!r} is not among the metrics; {hint} Give its function with "
            "--metric if it is your own, even to run a record again"
        )
    return scenario.replace(metrics=scenario.metrics | {name: name})


def _by_text(given: Any, graph: ReadGraph, what: str) -> dict[str, Any]:
    """A sequence follows the order of the user's own graph, or else that of the labels."""
    if isinstance(given, list):
        return dict(by_label(given, graph.order or graph.network.labels, what))
    return by_text(given, graph.originals)


def _notes_on_order(labels: Sequence[str]) -> list[str]:
    """Warns if a sequence meets the labels in a surprising order, such as n1, n10, n2."""
    named = [label for label in labels if not label.isdecimal()]
    for first, second in pairwise(named):
        one, other = (re.fullmatch(r"(\D*)(\d{1,18})(\D*)", each) for each in (first, second))
        if one and other and one[1] == other[1] and int(one[2]) > int(other[2]):
            return [
                f"Warning: a sequence follows the sorted labels, in which {first} comes before "
                f"{second}. To be sure of each node's entry, give a table by label."
            ]
    return []


def _read_data(
    given: Any, graph: ReadGraph, network: Network, scenario: Scenario
) -> dict[str, Any]:
    if isinstance(given, str):
        return data_for(network.labels, read_data(Path(given), scenario.encoding))
    return data_for(network.labels, _by_text(given, graph, "entries of data"))


def _checked_repair(
    graph: ReadGraph, scenario: Scenario, given: Any, connected: bool, notes: list[str]
) -> tuple[Network, Floats | None]:
    # A misread file fails a repair or leaves one node, so sound files are spared the check.
    try:
        network, values = _repair(graph, scenario, given, connected, notes)
    except InputError:
        _refuse_misread(graph)
        raise
    if network.node_count == 1:
        _refuse_misread(graph)
    elif not (connected or scenario.allow_disconnected) and (misreading := graph.misreading()):
        notes.append(f"Warning: {misreading}.")
    return network, values


def _refuse_misread(graph: ReadGraph) -> None:
    if misreading := graph.misreading():
        raise InputError(misreading) from None


def _repair(
    graph: ReadGraph, scenario: Scenario, given: Any, connected: bool, notes: list[str]
) -> tuple[Network, Floats | None]:
    """Drops the links and nodes that the scenario asks to. Returns the rest, and their values."""
    network, valued = graph.network, None
    if scenario.min_strength is not None:
        network = repairs.drop_weak_links(network, scenario.min_strength, notes)
    if given is not None:
        labels = set(network.labels)
        if not isinstance(given, str):
            given = _by_text(given, graph, "values")
        valued = read_values(given, hints_in(scenario), labels, {}, notes)
        network = repairs.keep_valued(network, valued, scenario.drop_unvalued, notes)
    if connected or scenario.largest_component:
        network = repairs.keep_connected(
            network, scenario.largest_component, notes, can_redraw=is_drawn(scenario.graph)
        )
    if valued is None:
        return network, None
    return network, np.array([valued[label] for label in network.labels])
