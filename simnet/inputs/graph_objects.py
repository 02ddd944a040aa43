"""Graphs in memory: NetworkX's, lists of links, matrices and pandas tables.

The readers of GraphML, GML and the like also end here, once they have parsed nodes and edges.
"""

from array import array
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from simnet import limits
from simnet.errors import InputError, counted, shortened, some
from simnet.inputs.cells import is_missing, lacking_percent_sign, number
from simnet.inputs.columns import named_columns, unnamed_columns
from simnet.inputs.edge_list import read_edge_list
from simnet.inputs.places import places_in
from simnet.inputs.reading import Hints, Listing
from simnet.inputs.strengths import (
    Field,
    Measure,
    choose_strengths,
    ignored_phrase,
    refuse_named_strength,
    worth_reading,
)
from simnet.inputs.table import Table
from simnet.network.labels import text_labels

#: Source, target, attributes, and whether it goes one is_directed.
Edge = tuple[Hashable, Hashable, Mapping[Any, Any], bool]


def listing_of(
    kind: str, nodes: Iterable[Hashable], edges: Iterable[Edge], hints: Hints, how: list[str]
) -> Listing:
    """The listing of these nodes and edges. Nodes that only the edges name are added."""
    index = {node: i for i, node in enumerate(dict.fromkeys(nodes))}
    sources, targets, two_way, attributes = array("i"), array("i"), array("b"), []
    for source, target, given, is_directed in islice(edges, limits.LINKS + 1):
        sources.append(index.setdefault(source, len(index)))
        targets.append(index.setdefault(target, len(index)))
        two_way.append(not is_directed)
        attributes.append(given)
    limits.refuse_large_network(len(index), len(sources), "the graph")
    texts = text_labels(index)
    listing = Listing(kind, list(texts.values()), sources, targets, two_way=two_way)
    listing.originals = {text: node for node, text in texts.items() if node is not text}

    fields = {Field(str(key)): key for key in dict.fromkeys(chain.from_iterable(attributes))}
    measures = {
        field: _attribute_numbers(
            [given.get(fields[field]) for given in attributes], field, listing
        )
        for field in worth_reading(list(fields), hints, "the graph")
    }
    strengths = choose_strengths(measures, hints, "the graph", "attributes")
    listing.strengths, listing.warnings = strengths.numbers, strengths.warnings
    listing.on_zeros = strengths.on_zeros
    how += [*filter(None, [strengths.phrase]), *ignored_phrase(list(fields), strengths.field)]
    return listing


def _attribute_numbers(values: list[Any], field: Field, listing: Listing) -> Measure:
    """Read one attribute of every edge as a number."""
    measure = Measure(np.full(len(values), np.nan))
    for link, given in enumerate(values):
        if isinstance(given, float | Real):
            value: float | None = float(given)
        else:
            value = number(str(given).strip())
        if value is not None:
            measure.numbers[link] = value
        elif not (measure.complaint or is_missing(str(given).strip())):
            source, target = (
                listing.labels[np.asarray(end)[link]] for end in (listing.sources, listing.targets)
            )
            measure.complaint = InputError(
                f"the link {source} → {target} has the strength {shortened(repr(given))} in "
                f"{field}; make it a number, or name another attribute with --strength"
            )
    percentages = [given for given in values if isinstance(given, str) and given.endswith("%")]
    if problem := lacking_percent_sign(measure.numbers, percentages):
        measure.doubt = InputError(f"in {field}, {problem}")
    return measure


def with_default_weight(edges: list[Edge], how: list[str]) -> list[Edge]:
    """Give the weight 1 to edges that lack one, since GEXF and Pajek leave that weight out.

    If no edge has a weight, the file has no strengths, and nothing is added.
    """
    if 0 < (lacking := sum("weight" not in edge[2] for edge in edges)) < len(edges):
        how.append(f"{counted(lacking, 'edge')} with the format's default weight, 1")
        return [(u, v, {"weight": 1, **given}, is_directed) for u, v, given, is_directed in edges]
    return edges


def listing_by_name(
    kind: str,
    nodes: Sequence[tuple[str, Mapping[str, Any]]],
    edges: Iterable[Edge],
    usual: Sequence[str],
    hints: Hints,
    how: list[str],
) -> Listing:
    """The listing for a format in which each node has an id and attributes.

    The labels come from the attribute that the user names. Otherwise they come from the first of
    the `usual` attributes that tells all nodes apart, or else from the ids.
    """
    listing = listing_of(kind, (name for name, _ in nodes), edges, hints, how)
    if undeclared := listing.labels[len({name for name, _ in nodes}) :]:
        how.append(f"added the undeclared nodes {some(undeclared, 3)}")
    wanted, listing.places = hints.node_labels, places_in(nodes)
    if wanted is None:
        attributes = usual
    elif wanted == "id":
        attributes = []
    else:
        attributes = [wanted]
    for attribute in attributes:
        named = {name: str(data[attribute]) for name, data in nodes if data.get(attribute)}
        labels = [named.get(name, name) for name in listing.labels]
        if named and len(set(labels)) == len(labels):
            how.append(f"nodes named by {attribute!r}")
            listing.labels, listing.has_distinct_nodes = labels, True
            listing.places = {named.get(name, name): at for name, at in listing.places.items()}
            return listing
        if wanted:
            raise InputError(f"the nodes have no distinct {wanted!r}; pass --node-labels id")
        if named:
            how.append(f"{attribute!r} repeats")
    how.append("nodes named by id")
    return listing


def from_networkx(graph: Any, hints: Hints, how: list[str]) -> Listing:
    """The listing of a NetworkX graph, with its nodes in the graph's own order."""
    is_directed = graph.is_directed()
    edges = ((source, target, data, is_directed) for source, target, data in graph.edges(data=True))
    listing = listing_of("a NetworkX graph", graph, edges, hints, how)
    places = places_in(zip(listing.labels, graph.nodes.values(), strict=True))
    return replace(listing, has_own_order=True, places=places)


def from_rows(rows: Sequence[Any], hints: Hints, how: list[str]) -> Listing:
    """Each row is [source, target], [source, target, strength], or [node] for a lone node."""
    if _may_be_matrix(rows):
        raise InputError(
            f"the graph is a {len(rows)}×{len(rows)} table of numbers, which looks like an "
            "adjacency matrix; pass np.array(rows) if it is, and if they are links, "
            "write their nodes as text"
        )
    for row in rows:
        is_row = isinstance(row, list | tuple) and 1 <= len(row) <= 3
        if not is_row or not all(isinstance(cell, Hashable) for cell in row):
            raise InputError(f"{row!r} is not a link; write it as [source, target]")
    edges = (_edge_in(row) for row in rows if len(row) > 1)
    return listing_of("a list of links", (row[0] for row in rows), edges, hints, how)


def _edge_in(row: Sequence[Any]) -> Edge:
    if len(row) == 3:
        return row[0], row[1], {"strength": row[2]}, True
    return row[0], row[1], {}, True


def _may_be_matrix(rows: Sequence[Any]) -> bool:
    """Whether a list of rows may be an adjacency matrix rather than links.

    Two rows never count, since [0, 1] and [1, 0] give the same graph either way.
    """
    is_square = all(isinstance(row, list | tuple) and len(row) == len(rows) for row in rows)
    if len(rows) < 3 or not is_square:
        return False
    if not all(isinstance(cell, Real | np.bool_) for row in rows for cell in row):
        return False
    ends = {end for row in rows for end in row[:2]}
    has_no_loops = not any(row[i] for i, row in enumerate(rows))
    return len(rows) > 3 or ends <= {0, 1} or has_no_loops or any(end % 1 for end in ends)


def from_array(graph: Any, hints: Hints, how: list[str]) -> Listing:
    """The listing of a NumPy or SciPy matrix, or of a pandas table.

    A table is a matrix if its rows and columns have the same labels, and otherwise a list of links.
    In a matrix, row → column is a link.
    """
    if not hasattr(graph, "columns"):
        return _from_matrix(graph, None, hints)
    is_square = len(graph.index) == len(graph.columns) and set(graph.index) == set(graph.columns)
    if is_square and list(graph.columns) == [*range(len(graph))] and len(graph) in (2, 3):
        if hints.graph_format not in ("matrix", "edges"):
            raise InputError(
                "the table may be an adjacency matrix or a list of links; "
                "pass --graph-format matrix or --graph-format edges"
            )
        is_square = hints.graph_format == "matrix"
    if is_square:
        return _from_matrix(graph[graph.index].to_numpy(), graph.index.tolist(), hints)
    return _from_links(graph, hints, how)


def _from_matrix(matrix: Any, nodes: list[Hashable] | None, hints: Hints) -> Listing:
    from scipy.sparse import coo_array

    refuse_named_strength(hints, "a matrix")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"the graph is an array of {matrix.dtype} with the shape {matrix.shape}; give a square "
            "matrix of numbers, or for a list of links, its .tolist()"
        )
    limits.refuse_large_network(matrix.shape[0], 0, "the graph")
    entries = coo_array(matrix)
    if not np.isfinite(entries.data).all():
        raise InputError("the graph's matrix has infinite or NaN entries; write 0 for no link")
    texts = text_labels(nodes or range(matrix.shape[0]))
    listing = Listing("a matrix", list(texts.values()), entries.row, entries.col, entries.data)
    listing.originals, listing.has_own_order = {text: node for node, text in texts.items()}, True
    return listing


def _from_links(frame: Any, hints: Hints, how: list[str]) -> Listing:
    """Read a pandas table of links as text, so that the rules for files apply to it too."""
    columns = [frame.iloc[:, column].tolist() for column in range(frame.shape[1])]
    absent = frame.isna().to_numpy()
    # Row numbers are put first, as in pandas' own files. That marks the first row as a header.
    rows = [(0, ["", *map(str, frame.columns)])]
    for i, row in enumerate(zip(*columns, strict=True)):
        cells = ("" if gap else str(cell) for cell, gap in zip(row, absent[i], strict=True))
        rows.append((i + 1, [str(i), *cells]))
    if hints.columns and "".join(hints.columns).isdecimal():
        hints = replace(hints, columns=tuple(str(int(column) + 1) for column in hints.columns))
    table = Table(Path("the table"), lambda: iter(rows), how, unit="row", lists_only_links=True)
    head = table.head()
    ends = named_columns(table, head, hints) or unnamed_columns(table, head, hints)
    listing = read_edge_list(table, head, ends, hints)
    listing.originals = {str(n): n for end in (ends.source, ends.target) for n in columns[end - 1]}
    return listing
