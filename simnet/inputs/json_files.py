"""JSON: node-link graphs, and value tables."""

import json
from pathlib import Path
from typing import Any

from simnet import limits
from simnet.errors import InputError
from simnet.inputs.graph_objects import Edge, from_rows, listing_by_name, strength_in
from simnet.inputs.reading import Hints, Listing, refuse_deep_nesting, refusing_damage
from simnet.inputs.table import Row, Table

_END_KEYS = (("source", "target"), ("from", "to"), ("src", "dst"))


class _Numeral(str):
    """A number as it was written, since it may be a label."""

    __slots__ = ()
    __repr__ = str.__str__


def _parse(text: str, path: Path) -> Any:
    def no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                line = text.count("\n", 0, text.rfind(json.dumps(key, ensure_ascii=False))) + 1
                raise InputError(f"{path}, line {line}: {key} is listed twice; delete one")
            found[key] = value
        return found

    limits.refuse_large_document(text, "JSON", str(path))
    refuse_deep_nesting(text, path)
    with refusing_damage(path, "JSON"):
        as_written: dict[str, Any] = dict.fromkeys(
            ("parse_int", "parse_float", "parse_constant"), _Numeral
        )
        return json.loads(text, object_pairs_hook=no_repeats, **as_written)


def _label(value: Any) -> str:
    if value is None or isinstance(value, dict):
        raise ValueError(f"{value} is not a label")
    return str(
        tuple(value) if isinstance(value, list) else value
    )  # NetworkX writes tuples as lists


def read_json_graph(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    data = _parse(text, path)
    with refusing_damage(path, 'node-link JSON, with "nodes" and "links" or "edges"'):
        if isinstance(data, list) and all(isinstance(row, list) for row in data):
            if {len(row) for row in data} - {2} or len(data) == 2:
                raise ValueError(
                    "a list of lists must be three or more pairs; save a matrix as CSV"
                )
            return from_rows([list(map(_label, row)) for row in data])
        data = {"links": data, "directed": True} if isinstance(data, list) else data
        if ("links" in data) == ("edges" in data):
            raise ValueError('it must have one of "links" and "edges"')
        is_directed = str(data.get("directed")).lower() in ("true", "1")
        if "directed" not in data:
            how.append('no "directed": true')
        given = [node if isinstance(node, dict) else {"id": node} for node in data.get("nodes", [])]
        edges: list[Edge] = []
        for link in data["links" if "links" in data else "edges"]:
            keys = next((keys for keys in _END_KEYS if keys[0] in link), _END_KEYS[0])
            edges.append(
                (_label(link[keys[0]]), _label(link[keys[1]]), strength_in(link), is_directed)
            )
        ends = {end for edge in edges for end in edge[:2]}
        positions = list(map(str, range(len(given))))
        key = next((k for k in ("id", "name", "key") if all(k in node for node in given)), None)
        names = [_label(node[key]) for node in given] if key else positions
        if not given:
            names, given = list(map(str, ends)), [{}] * len(ends)
        elif not ends <= set(names) and ends <= set(positions) and not ends & set(names):
            how.append("links name nodes by position")  # as D3 has it
            nodes = [
                (place, node | {"name": name})
                for place, node, name in zip(positions, given, names, strict=True)
            ]
            return listing_by_name("node-link JSON", nodes, edges, ("name",), hints, how)
        nodes = list(zip(names, given, strict=True))
        return listing_by_name("node-link JSON", nodes, edges, (), hints, how)


def json_table(text: str, path: Path, how: list[str]) -> Table:
    """{"a": 1}, {"a": {"temperature": 1}}, [["a", 1]] or [{"node": "a", "value": 1}] as rows."""
    data = _parse(text, path)
    if isinstance(data, dict) and isinstance(data.get("values"), dict | list):
        data = data["values"]
    with refusing_damage(path, 'a JSON table of values, such as {"a": 0.5}'):
        if isinstance(data, dict):
            data = [
                {"node": k} | (v if isinstance(v, dict) else {"value": v}) for k, v in data.items()
            ]
        entries = [
            e if isinstance(e, dict) else dict(zip(("node", "value"), e, strict=True))
            for e in data
            if not isinstance(e, str)
        ]
        if len(entries) < len(data):
            raise ValueError("its values have no labels")
        header = list(dict.fromkeys(key for entry in entries for key in entry)) or ["node", "value"]
        rows: list[Row] = [(0, header)]
        for place, entry in enumerate(entries, 1):
            rows.append(
                (place, ["" if entry.get(key) is None else str(entry[key]) for key in header])
            )
    how.append("JSON")
    return Table(path, lambda: iter(rows), how, unit="entry")
