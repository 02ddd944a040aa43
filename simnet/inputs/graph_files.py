"""Tells a graph file's format, mainly from its content, and calls the reader for it."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from simnet import limits
from simnet.errors import InputError, counted, some, suggestion
from simnet.inputs.cells import unguarded
from simnet.inputs.columns import named_columns, unnamed_columns
from simnet.inputs.dialects import read_dialect
from simnet.inputs.dot import read_dot
from simnet.inputs.edge_list import read_edge_list
from simnet.inputs.exact import EXACT_SUFFIX, read_exact_graph
from simnet.inputs.gml import read_gml
from simnet.inputs.graph_objects import Edge, listing_of
from simnet.inputs.json_files import read_json_graph
from simnet.inputs.matrix import read_matrix
from simnet.inputs.matrix_files import read_matlab, read_matrix_market, read_npy
from simnet.inputs.pajek import read_pajek
from simnet.inputs.reading import Hints, Listing
from simnet.inputs.sections import Sections, refuse_wrong_count, sections_of
from simnet.inputs.spreadsheet import is_spreadsheet, sheet_table
from simnet.inputs.table import Table, text_table
from simnet.inputs.text import decode, read_bytes
from simnet.inputs.xml_graphs import read_xml

_REMARKS = r"(?:\s|[#%][^\n]*\n|//[^\n]*\n|/\*.*?\*/)*+"
# The formats that are text but not tables. For each: how such a file begins, and its reader.
_DOCUMENTS: dict[str, tuple[str, Callable[[str, Path, Hints, list[str]], Listing]]] = {
    "mtx": (r"\s*%+MatrixMarket", read_matrix_market),
    "graphml": (r"\s*<(\?xml|!--|!DOCTYPE|graphml)", read_xml),
    "gexf": (r"\s*<gexf", read_xml),
    # An object on a line of its own, with more below, is metadata above a table.
    "json": (
        r'\s*(?!\{[^\n]*\}\s*\n\s*[^\s,\]}])(\{\s*("[^"\n]*"\s*:|\})|\[\s*(\{\s*"|\[|\]\s*$))',
        read_json_graph,
    ),
    "pajek": (rf"{_REMARKS}\*(network|vertices|partition|vector)\s", read_pajek),
    "dot": (
        rf'{_REMARKS}(strict\s+)?(di)?graph\b{_REMARKS}("[^"]*"|[\w.]+)?{_REMARKS}\{{',
        read_dot,
    ),
    "gml": (rf'{_REMARKS}(\w+\s+("[^"]*"|[\d.]+){_REMARKS}){{0,9}}graph\s*\[', read_gml),
}
_SUFFIXES = {".net": "pajek", ".paj": "pajek", ".gv": "dot", ".adjlist": "adjacency-list"}
_TABLES = ("edges", "matrix", "adjacency-list")
FORMATS = (*_TABLES, *_DOCUMENTS, "mat", "npy")


def read_graph_file(path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read a graph file of any format. `hints.graph_format`, if given, says which."""
    kind = hints.graph_format
    if kind is not None and kind not in FORMATS:
        raise InputError(f"there is no graph format {kind!r}; {suggestion(kind, FORMATS)}")
    if path.name.endswith(EXACT_SUFFIX):
        return read_exact_graph(path)
    content = read_bytes(path, how, may_be_empty=hints.in_schedule == "turn")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if not content or content.isspace():
        return Listing("an edge list", [], [], [])
    if kind == "npy" or content.startswith(b"\x93NUMPY"):
        return read_npy(content, path, hints, how)
    is_old_matlab = suffix == ".mat" and b"\0\0\0" in content[:20]  # version 4 has no signature
    if kind == "mat" or content.startswith(b"MATLAB ") or is_old_matlab:
        return read_matlab(content, path, hints, how)
    if is_spreadsheet(content):
        table = sheet_table(content, path, how, hints.sheet, "--sheet", ("edges", "links"))
        return _read_table(table, kind, hints)

    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']((?!(?i:utf))[\w-]+)""", content)
    text = decode(content, path, how, hints.encoding or (declared and declared[1].decode()))
    del content  # a large file is held only once
    start, flags = text[:200_000], re.IGNORECASE | re.DOTALL
    if re.search(r"(?m)^[ \t]*mpc\.(version|bus|branch)[ \t]*=", start):
        raise InputError(
            f"{path} is a MATPOWER case, which is a MATLAB program. Export its branches in MATLAB "
            f"or Octave with mpc = loadcase('{path.name}'); dlmwrite('branches.csv', "
            "mpc.branch(:, 1:2), 'precision', 10), leaving out any that are out of service. "
            "Then pass --graph branches.csv --undirected"
        )
    matching = (k for k, (form, _) in _DOCUMENTS.items() if re.match(form, start, flags))
    kind = kind or next(matching, None)
    # A damaged document must not be read as an edge list; but edge lists are named .net too.
    if kind is None and suffix not in (".net", ".mtx", ".mat"):
        kind = _SUFFIXES.get(suffix)
        if kind is None and suffix[1:] in _DOCUMENTS:
            kind = suffix[1:]
    if kind is None and suffix == ".mtx" and not hints.columns and hints.header is None:
        raise InputError(
            f"{path} lacks the %%MatrixMarket line, so its first line may be a size or a link; "
            "add that line, or pass --header or --no-header to read it as an edge list"
        )
    if kind in _DOCUMENTS:
        if kind != "mtx":
            limits.refuse_large_document(text, kind, str(path))
        return _DOCUMENTS[kind][1](text, path, hints, how)
    if kind in (None, "edges") and (listing := read_dialect(text, path, hints, how)):
        return listing
    if kind in (None, "edges") and (sections := sections_of(text, path, hints.separator)):
        return _read_sections(sections, path, hints, how)
    table = text_table(text, path, how, hints.separator)
    del text
    return _read_table(table, kind, hints)


def _read_sections(sections: Sections, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read the section of links as an edge list, and add any nodes that have no link."""
    verb = "begins" if sections.has_nodes_first else "ends"
    how.append(f"{verb} with a list of {counted(len(sections.nodes), 'node')}")
    hints = replace(hints, graph_format="edges", **sections.hints)
    listing = _read_table(text_table(sections.links, path, how, hints.separator), "edges", hints)
    refuse_wrong_count(path, "link", sections.link_count, np.size(listing.sources))
    listed = set(sections.nodes)
    if unlisted := [label for label in listing.labels if label not in listed]:
        listing.warnings.append(
            f"the links of {path.name} name {some(unlisted)}, which its list of nodes lacks, so "
            "that list was skipped. If those lines are links too, delete the heading above them."
        )
    else:
        listing.labels = list(dict.fromkeys([*listing.labels, *sections.nodes]))
    return listing


def _read_table(table: Table, kind: str | None, hints: Hints) -> Listing:
    """Read a table as this `kind`. If that is None, tell an edge list from a matrix."""
    if hints.in_schedule and not any(table.rows()):
        return Listing("an edge list", [], [], [])
    head = table.head()
    if kind == "adjacency-list":
        rows = [list(map(unguarded, filter(None, cells))) for _, cells in table.rows()]
        if all(row[0].endswith(":") for row in rows):
            rows = [[source[:-1], *targets] for source, *targets in rows]
        table.report_skipped([])
        edges: Iterable[Edge] = (
            (source, target, {}, True) for source, *targets in rows for target in targets
        )
        return listing_of("an adjacency list", (row[0] for row in rows), edges, hints, table.how)
    columns = None
    if kind != "matrix":
        columns = named_columns(table, head, hints)
    may_be_matrix = kind == "matrix" or not (kind or columns or hints.columns)
    if may_be_matrix and (matrix := read_matrix(table, head, hints)):
        return matrix
    return read_edge_list(table, head, columns or unnamed_columns(table, head, hints), hints)
