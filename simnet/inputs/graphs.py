"""From whatever a scenario calls its graph to a network, with a line on how it was read."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from simnet import limits
from simnet.errors import InputError, counted
from simnet.inputs.columns import named_columns, unnamed_columns
from simnet.inputs.edge_list import read_edge_list
from simnet.inputs.exact import EXACT_SUFFIX, read_exact_graph
from simnet.inputs.graph_objects import from_networkx, from_rows
from simnet.inputs.reading import Hints, Listing
from simnet.inputs.table import text_table
from simnet.inputs.text import decode, read_bytes
from simnet.network.network import Network, tidy_network


def read_graph(
    graph: Any, hints: Hints, notes: list[str]
) -> tuple[Network, Mapping[str, Hashable]]:
    """The network, and the Python objects that its labels stand for."""
    how: list[str] = []
    is_file = isinstance(graph, str)
    if is_file:
        listing = _read_file(Path(graph), hints, how)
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


def _read_file(path: Path, hints: Hints, how: list[str]) -> Listing:
    if path.name.endswith(EXACT_SUFFIX):
        return read_exact_graph(path)
    table = text_table(decode(read_bytes(path, how), path, how, hints.encoding), path, how)
    head = table.head()
    columns = named_columns(table, head, hints) or unnamed_columns(table, head, hints)
    return read_edge_list(table, head, columns, hints)
