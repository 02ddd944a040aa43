"""A result as a weighted graph, for other tools."""

import math
import re
from pathlib import Path
from typing import Any

import networkx as nx

from simnet.disk import refuse_existing_file, whole_file
from simnet.errors import InputError
from simnet.observers.finished_run import FinishedRun
from simnet.output_folder import refuse_to_replace
from simnet.records.folder import files_behind
from simnet.records.tables import spread_out

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def weighted_graph(run: FinishedRun, nodes: list[Any]) -> "nx.DiGraph[Any]":
    """The run's network and last state. `nodes` are what to call the nodes, in their order."""
    network, outcome = run.network, run.outcome
    graph: nx.DiGraph[Any] = nx.DiGraph()
    graph.add_nodes_from(nodes)
    ends = zip(network.sources.tolist(), network.targets.tolist(), strict=True)
    links = [(nodes[source], nodes[target]) for source, target in ends]
    graph.add_edges_from(links)
    if outcome.weights is not None:
        nx.set_edge_attributes(
            graph, dict(zip(links, outcome.weights.tolist(), strict=True)), "weight"
        )
    columns = {"value": run.values, "estimate": outcome.estimates, "balance": outcome.balances}
    for name, column in columns.items():
        if column is None:
            continue
        for key, numbers in spread_out(name, column).items():
            nx.set_node_attributes(graph, dict(zip(nodes, numbers.tolist(), strict=True)), key)
    if network.places is not None:
        for node, (x, y) in zip(nodes, network.places.tolist(), strict=True):
            if not math.isnan(x):
                graph.nodes[node].update(x=x, y=y)
    return graph


def write_graphml(run: FinishedRun, path: Path, overwrite: bool) -> None:
    if run.imbalance is None:
        raise InputError(f"{run.protocol_name} has no weights to export; run --protocol balance")
    for label in run.network.labels:
        if _NOT_IN_XML.search(label):
            raise InputError(f"XML cannot hold the label {label!r}; rename it, or use weights.csv")
    refuse_to_replace(files_behind(run.scenario), [path])
    refuse_existing_file(path, overwrite)
    with whole_file(path) as file:
        nx.write_graphml(weighted_graph(run, run.network.labels), file)
