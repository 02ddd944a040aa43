"""Graphviz DOT, through pydot. NetworkX would miss subgraphs, and take ports for nodes."""

import contextlib
import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simnet import limits
from simnet.errors import InputError
from simnet.inputs.graph_objects import Edge, listing_by_name
from simnet.inputs.reading import Hints, Listing, refuse_deep_nesting, refusing_damage

_KEYWORDS = ("node", "edge", "graph")
_QUOTED = re.compile(r'"(.*?)(?<!\\)"(?::.*)?', re.DOTALL)


def _name(text: object) -> str:
    """An identifier without its quotation marks or its port."""
    if quoted := _QUOTED.fullmatch(str(text)):
        return quoted[1].replace('\\"', '"')
    return str(text) if str(text).startswith("<") else str(text).partition(":")[0]


def read_dot(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    limits.refuse_above(len(text), limits.DOT_BYTES, "bytes of DOT", str(path))
    refuse_deep_nesting(text, path, limits.DOT_NESTING)
    complaint = io.StringIO()
    with refusing_damage(path, "DOT"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pyparsing's, about names that pydot uses
        import pydot

        with contextlib.redirect_stdout(complaint):  # pydot prints its errors
            graphs = pydot.graph_from_dot_data(text)
        if not graphs:
            raise ValueError(complaint.getvalue().strip().rpartition("\n")[2])
    if len(graphs) > 1:
        raise InputError(f"{path} holds {len(graphs)} graphs; keep one in a file")
    is_directed = graphs[0].get_type() == "digraph"
    nodes: dict[str, dict[str, str]] = {}
    edges: list[Edge] = []

    def walk(part: Mapping[str, Any]) -> list[str]:
        """Gather a graph or subgraph; return its nodes, for an edge like a -> {b c}."""
        inside = []
        for name, statements in part["nodes"].items():
            if name.lower() not in _KEYWORDS:
                inside.append(_name(name))
                for statement in statements:
                    given = statement["attributes"].items()
                    nodes.setdefault(_name(name), {}).update({k: _name(v) for k, v in given})
        for statements in part["subgraphs"].values():
            inside += [name for subgraph in statements for name in walk(subgraph)]
        for statement in (each for group in part["edges"].values() for each in group):
            sources, targets = (
                walk(end) if isinstance(end, Mapping) else [_name(end)]
                for end in statement["points"]
            )
            limits.refuse_large_network(0, len(edges) + len(sources) * len(targets), str(path))
            # In DOT a weight of 0 is a hint for the layout, and the edge is still there.
            weight = _name(statement["attributes"].get("weight", 0))
            strength = weight if weight.strip("0.") else None
            edges.extend((u, v, strength, is_directed) for u in sources for v in targets)
            inside += sources + targets
        for name in inside:
            nodes.setdefault(name, {})
        return list(dict.fromkeys(inside))

    walk(graphs[0].obj_dict)
    return listing_by_name("DOT", list(nodes.items()), edges, (), hints, how)
