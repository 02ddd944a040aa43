"""From whatever a scenario calls its graph to a network, with a line on how it was read."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from simnet import limits
from simnet.errors import InputError, counted
from simnet.inputs.graph_files import read_graph_file
from simnet.inputs.graph_objects import from_networkx, from_rows
from simnet.inputs.reading import Hints
from simnet.network.network import Network, tidy_network


def read_graph(
    graph: Any, hints: Hints, notes: list[str]
) -> tuple[Network, Mapping[str, Hashable]]:
    """The network, and the Python objects that its labels stand for."""
    how: list[str] = []
    is_file = isinstance(graph, str)
    if is_file:
        listing = read_graph_file(Path(graph), hints, how)
    else:
        listing = from_rows(graph) if isinstance(graph, list | tuple) else from_networkx(graph)
    name = Path(graph).name if is_file else "the graph"
    if not listing.labels:
        raise InputError(f"{name} is empty; a network needs at least one node")
    ends = (listing.sources, listing.targets)[:: -1 if hints.transpose else 1]
    network, dropped = tidy_network(listing.labels, ends[0], ends[1], listing.strengths)
    limits.refuse_large_network(network.node_count, network.link_count, name)
    if is_file or dropped or listing.direction != "directed":
        details = [*how, listing.direction, *["transposed"] * hints.transpose]
        notes.append(
            f"Read {name} as {listing.kind} ({'; '.join(details)}): "
            f"{counted(network.node_count, 'node')}, {counted(network.link_count, 'link')}"
            + (f"; dropped {', '.join(dropped)}." if dropped else ".")
        )
    return network, listing.originals
