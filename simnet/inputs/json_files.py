"""JSON: node-link graphs, and value tables."""

from pathlib import Path
from typing import Any

from simnet.inputs.graph_objects import Edge, from_rows, listing_by_name
from simnet.inputs.reading import Hints, Listing, parse_json, refusing_damage
from simnet.inputs.table import Row, Table

_END_KEYS = (("source", "target"), ("from", "to"), ("src", "dst"))


def _is_true(value: Any) -> bool:
    return str(value).lower() in ("true", "1")


def _label(value: Any) -> str:
    if value is None or isinstance(value, dict):
        raise ValueError(f"{value} is not a label")
    if isinstance(value, list):  # NetworkX writes a tuple as a list
        value = tuple(value)
    return str(value)


def _as_object(item: Any, key: str) -> dict[str, Any]:
    """The item itself if it is a JSON object, and else an object that holds it under `key`."""
    if isinstance(item, dict):
        return item
    return {key: item}


def read_json_graph(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read node-link JSON, as NetworkX, D3 and graphology write it, or a list of links."""
    data = parse_json(text, path)
    with refusing_damage(path, 'node-link JSON, with "nodes" and "links" or "edges"'):
        if isinstance(data, list) and all(isinstance(row, list) for row in data):
            if {len(row) for row in data} - {2} or len(data) == 2:
                raise ValueError(
                    "a list of lists must be three or more pairs; save a matrix as CSV"
                )
            return from_rows([list(map(_label, row)) for row in data], hints, how)
        if isinstance(data, list):
            data = {"links": data, "directed": True}
        if ("links" in data) == ("edges" in data):
            raise ValueError('it must have one of "links" and "edges"')
        options = {}
        if isinstance(data.get("options"), dict):  # graphology's
            options = data["options"]
        is_directed = _is_true(data.get("directed")) or options.get("type") in ("directed", "mixed")
        if "directed" not in data and "type" not in options:
            how.append('no "directed": true')
        given = [_as_object(node, "id") for node in data.get("nodes", [])]
        edges: list[Edge] = []
        for link in data["links" if "links" in data else "edges"]:
            keys = next((keys for keys in _END_KEYS if keys[0] in link), _END_KEYS[0])
            source, target = (_label(link.pop(key)) for key in keys)
            is_one_way = _is_true(link.pop("directed", is_directed)) and not link.pop(
                "undirected", False
            )
            if isinstance(link.get("attributes"), dict):
                link |= link.pop("attributes")
            edges.append((source, target, link, is_one_way))
        ends = {end for edge in edges for end in edge[:2]}
        indices = list(map(str, range(len(given))))
        key = _naming_key(given, ends)
        if given and key not in (None, "id"):
            how.append(f"nodes identified by {key!r}")
        names = [_label(node[key]) for node in given] if key else indices
        if not given:
            names, given = sorted(map(str, ends)), [{}] * len(ends)
        elif not ends <= set(names) and ends <= set(indices) and not ends & set(names):
            how.append("links name nodes by position")  # as D3 has it
            nodes = [(str(i), node | {"name": names[i]}) for i, node in enumerate(given)]
            return listing_by_name("node-link JSON", nodes, edges, ("name",), hints, how)
        nodes = list(zip(names, given, strict=True))
        return listing_by_name("node-link JSON", nodes, edges, (), hints, how)


def _naming_key(nodes: list[dict[str, Any]], ends: set[Any]) -> str | None:
    """The key by which the links refer to nodes. If none fits, a usual one such as "id"."""
    if not nodes:
        return None
    shared = [key for key in nodes[0] if all(key in node for node in nodes)]
    usual = [key for key in ("id", "name", "key") if key in shared]
    are_indices = ends <= set(map(str, range(len(nodes))))
    if usual and are_indices:
        return usual[0]
    for key in usual + shared:
        names = {str(node[key]) for node in nodes}
        if len(names) == len(nodes) and ends <= names:
            return key
    return next(iter(usual), None)


def json_table(text: str, path: Path, how: list[str], labels: set[str]) -> Table:
    """A table of values from JSON.

    It may be written {"a": 1}, {"a": {"temperature": 1}}, [["a", 1]] or [{"node": "a", "value":
    1}].
    """
    data = parse_json(text, path)
    if isinstance(data, dict) and isinstance(data.get("values"), dict | list):
        data = data["values"]
    with refusing_damage(path, 'a JSON table of values, such as {"a": 0.5}'):
        is_nested = isinstance(data, dict) and all(isinstance(v, dict) for v in data.values())
        if is_nested and labels.isdisjoint(data):  # pandas writes {column: {node: value}}
            nodes = dict.fromkeys(node for column in data.values() for node in column)
            data = {n: {name: column.get(n) for name, column in data.items()} for n in nodes}
        if isinstance(data, dict):
            data = [{"node": node} | _as_object(item, "value") for node, item in data.items()]
        entries = []
        for entry in data:
            if isinstance(entry, dict):
                entries.append(entry)
            elif not isinstance(entry, str):
                entries.append(dict(zip(("node", "value"), entry, strict=True)))
        if len(entries) < len(data):
            raise ValueError("its values have no labels")
        header = list(dict.fromkeys(key for entry in entries for key in entry)) or ["node", "value"]
        rows: list[Row] = [(0, header)]
        for number, entry in enumerate(entries, 1):
            cells = ["" if entry.get(key) is None else str(entry[key]) for key in header]
            rows.append((number, cells))
    how.append("JSON")
    return Table(path, lambda: iter(rows), how, unit="entry")
