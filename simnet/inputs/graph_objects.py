"""Graphs that are already in memory: NetworkX's, and lists of links."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from simnet import limits
from simnet.errors import InputError, some
from simnet.inputs.cells import number
from simnet.inputs.reading import Hints, Listing
from simnet.network.labels import text_labels

#: Source, target, strength or None, and whether it goes one way.
Edge = tuple[Hashable, Hashable, object, bool]


def listing_of(kind: str, nodes: Iterable[Hashable], edges: Iterable[Edge]) -> Listing:
    """Nodes that only the edges name are added; an undirected edge becomes two links."""
    positions = {node: i for i, node in enumerate(dict.fromkeys(nodes))}
    sources: list[int] = []
    targets: list[int] = []
    strengths: list[float] = []
    undirected = 0
    for source, target, strength, is_directed in edges:
        ends = [positions.setdefault(end, len(positions)) for end in (source, target)]
        both_ways = not is_directed and ends[0] != ends[1]
        undirected += both_ways
        if len(sources) > limits.LINKS:
            break
        sources += ends if both_ways else ends[:1]
        targets += ends[::-1] if both_ways else ends[1:]
        strengths += [_strength(strength, source, target)] * (1 + both_ways)
    limits.refuse_large_network(len(positions), len(sources), "the graph")
    texts = text_labels(positions)
    listing = Listing(kind, list(texts.values()), sources, targets, strengths)
    listing.originals = {text: node for node, text in texts.items() if node is not text}
    if undirected:
        listing.direction = f"{undirected:,} undirected edges, each taken as two links"
    return listing


def listing_by_name(
    kind: str,
    nodes: Sequence[tuple[str, Mapping[str, Any]]],
    edges: Iterable[Edge],
    usual: Sequence[str],
    hints: Hints,
    how: list[str],
) -> Listing:
    """For formats in which a node has both an id and attributes, one of which may be its label."""
    listing = listing_of(kind, (name for name, _ in nodes), edges)
    if undeclared := listing.labels[len({name for name, _ in nodes}) :]:
        how.append(f"added the undeclared nodes {some(undeclared, 3)}")
    wanted = hints.node_labels
    for attribute in usual if wanted is None else [wanted] * (wanted != "id"):
        named = {name: str(data[attribute]) for name, data in nodes if data.get(attribute)}
        labels = [named.get(name, name) for name in listing.labels]
        if named and len(set(labels)) == len(labels):
            how.append(f"nodes named by {attribute!r}")
            listing.labels = labels
            return listing
        if wanted:
            raise InputError(f"the nodes have no distinct {wanted!r}; pass --node-labels id")
        if named:
            how.append(f"{attribute!r} repeats")
    how.append("nodes named by id")
    return listing


def _strength(given: object, source: Hashable, target: Hashable) -> float:
    if given is None or given == "":
        return math.nan
    value = float(given) if isinstance(given, Real) else number(str(given).strip())
    if value is None:
        raise InputError(
            f"the link {source} → {target} has the strength {given!r}; make it a number"
        )
    return value


def strength_in(attributes: Mapping[str, Any]) -> object:
    by_name = {str(name).lower(): value for name, value in attributes.items()}
    return next(
        (by_name[name] for name in ("strength", "weight", "value") if name in by_name), None
    )


def from_networkx(graph: Any, kind: str = "a NetworkX graph") -> Listing:
    is_directed = graph.is_directed()
    edges = ((u, v, strength_in(data), is_directed) for u, v, data in graph.edges(data=True))
    return listing_of(kind, graph, edges)


def from_rows(rows: Sequence[Any]) -> Listing:
    """Each row is [source, target], [source, target, strength], or [node] for a lone node."""
    for row in rows:
        is_row = isinstance(row, list | tuple) and 1 <= len(row) <= 3
        if not is_row or not all(isinstance(cell, Hashable) for cell in row):
            raise InputError(f"{row!r} is not a link; write it as [source, target]")
    edges = ((row[0], row[1], row[2] if row[2:] else None, True) for row in rows if row[1:])
    return listing_of("a list of links", (row[0] for row in rows), edges)
