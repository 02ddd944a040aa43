"""Graphviz DOT, through pydot. NetworkX would miss subgraphs, and take ports for nodes."""

import contextlib
import io
import re
import warnings
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

from simnet import limits
from simnet.errors import InputError
from simnet.inputs.graph_objects import Edge, listing_by_name
from simnet.inputs.reading import Hints, Listing, refuse_deep_nesting, refusing_damage

_KEYWORDS = ("node", "edge", "graph")
_QUOTED = re.compile(r'"(.*?)(?<!\\)"(?::.*)?', re.DOTALL)
#: Strings, comments and HTML labels.
_NOT_SYNTAX = r'"(?:[^"\\]|\\.)*"|/\*.*?\*/|//[^\n]*|#[^\n]*|<(?:[^<>]|<[^<>]*>)*>'
# pydot passes attributes on as keywords, and these clash with its own. So they get a prefix.
_CLASHING = re.compile(
    rf"""(?P<key>("?)\b(?:name|src|dst|self|obj_dict)\2\s*=)|{_NOT_SYNTAX}""", re.DOTALL
)
_PREFIX = "simnet_"
#: For each `dir`: whether the edge is turned round, and whether it goes one way.
_DIRECTIONS = {
    "forward": (False, True),
    "back": (True, True),
    "both": (False, False),
    "none": (False, False),
}


def _prefixed(found: re.Match[str]) -> str:
    if found["key"]:
        return _PREFIX + found["key"].replace('"', "")
    return found[0]


def _refuse_trailing_text(text: str, path: Path) -> None:
    """Refuse text after the brace that closes the graph, which pydot would ignore in silence."""
    bare = re.sub(_NOT_SYNTAX, lambda found: "\n" * found[0].count("\n"), text, flags=re.DOTALL)
    depth = 0
    for brace in re.finditer("[{}]", bare):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0 and bare[brace.end() :].strip("; \t\n"):
            line = bare.count("\n", 0, brace.start()) + 1
            raise InputError(
                f"{path}, line {line}: this brace ends the graph, but more text follows; "
                "match the braces, or delete the rest"
            )


def _attributes(statement: Mapping[str, Any]) -> dict[str, str]:
    given = statement["attributes"].items()
    return {_name(key).removeprefix(_PREFIX): _name(value) for key, value in given}


def _in_order(part: Mapping[str, Any]) -> list[Any]:
    """A graph's statements as written, since `edge [...]` holds only for the edges after it."""
    groups = (group for kind in ("nodes", "subgraphs", "edges") for group in part[kind].values())
    return sorted((each for group in groups for each in group), key=lambda each: each["sequence"])


def _name(text: object) -> str:
    """An identifier without its quotation marks or its port."""
    if quoted := _QUOTED.fullmatch(str(text)):
        return quoted[1].replace('\\"', '"')
    if str(text).startswith("<"):
        return str(text)
    return str(text).partition(":")[0]


def read_dot(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read the one graph in a DOT file, with its subgraphs."""
    limits.refuse_above(len(text), limits.DOT_BYTES, "bytes of DOT", str(path))
    refuse_deep_nesting(text, path, limits.DOT_NESTING)
    complaint = io.StringIO()
    # pyparsing warns about names that pydot uses.
    with refusing_damage(path, "DOT"), warnings.catch_warnings(action="ignore"):
        import pydot

        with contextlib.redirect_stdout(complaint):  # pydot prints its errors
            graphs = pydot.graph_from_dot_data(_CLASHING.sub(_prefixed, text))
        if not graphs:
            raise ValueError(complaint.getvalue().strip().rpartition("\n")[2])
    if len(graphs) > 1:
        raise InputError(f"{path} holds {len(graphs)} graphs; keep one in a file")
    _refuse_trailing_text(text, path)
    usual = "forward" if graphs[0].get_type() == "digraph" else "none"
    nodes: dict[str, dict[str, str]] = {}
    edges: list[Edge] = []

    def nodes_at(end: Any, defaults: dict[str, str]) -> list[str]:
        if isinstance(end, Mapping):
            return walk(end, defaults)
        return [_name(end)]

    def add_edges(statement: Mapping[str, Any], defaults: dict[str, str]) -> list[str]:
        sources, targets = (nodes_at(end, defaults) for end in statement["points"])
        limits.refuse_large_network(0, len(edges) + len(sources) * len(targets), str(path))
        data = defaults | _attributes(statement)
        if not data.get("weight", "").strip("0."):  # a hint for the layout; the edge is there
            data.pop("weight", None)
        if (way := data.pop("dir", "").lower() or usual) not in _DIRECTIONS:
            raise InputError(f"{path} has dir={way}; write one of {', '.join(_DIRECTIONS)}")
        is_turned, is_directed = _DIRECTIONS[way]
        pairs = product(targets, sources) if is_turned else product(sources, targets)
        edges.extend((source, target, data, is_directed) for source, target in pairs)
        return sources + targets

    def walk(part: Mapping[str, Any], defaults: dict[str, str]) -> list[str]:
        """Gather a graph or subgraph; return its nodes, for an edge like a -> {b c}."""
        inside = []
        for statement in _in_order(part):
            if "points" in statement:
                inside += add_edges(statement, defaults)
            elif "nodes" in statement:
                inside += walk(statement, defaults)
            elif statement["name"].lower() == "edge":
                defaults = defaults | _attributes(statement)
            elif statement["name"].lower() not in _KEYWORDS:
                inside.append(_name(statement["name"]))
                nodes.setdefault(inside[-1], {}).update(_attributes(statement))
        for name in inside:
            nodes.setdefault(name, {})
        return list(dict.fromkeys(inside))

    walk(graphs[0].obj_dict, {})
    # igraph numbers its nodes, and keeps the real labels beside them.
    named_by = ("name",) if all(map(str.isdecimal, nodes)) else ()
    return listing_by_name("DOT", list(nodes.items()), edges, named_by, hints, how)
