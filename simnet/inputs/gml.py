"""GML, through NetworkX, after mending what it would refuse or misread."""

import re
from pathlib import Path

import networkx as nx

from simnet.inputs.graph_objects import Edge, listing_by_name
from simnet.inputs.reading import Hints, Listing, refuse_deep_nesting, refusing_damage

_MENDABLE = re.compile(
    r"""(?P<comment>\#[^\n]*)
      | \b(?P<key>label|name|id|source|target)\s+(?P<bare>[^\s"\[\]]+)
      | (?P<text>"[^"]*")
      | (?<![\w.])(?P<whole>\d+)(?P<exponent>[eE][+-]?\d+)
      | \b(?P<dropped>multigraph|key)\s+(?:"[^"]*"|[^\s"\[\]]+)
      | \b(?P<directed>directed)(?=\s)
      | \b(?P<edge>edge\s*\[)
      | \b(?P<graph>graph\s*\[)""",
    re.VERBOSE,
)
# Every text gets this prefix, or else NetworkX would turn the label "()" into a tuple.
_PREFIX = "="
# NetworkX forgets the edges' order, and which way each points in an undirected graph. So it is
# given a directed graph, and these two attributes keep what the file said.
_DIRECTED, _OFFSET = "simnetDirected", "simnetOffset"


def _mended(found: re.Match[str]) -> str:
    """What NetworkX is given in place of one match of `_MENDABLE`."""
    if found["key"]:  # so that 007 is not read as 7
        return f'{found["key"]} "{_PREFIX}{found["bare"]}"'
    if found["text"]:
        return f'"{_PREFIX}{found["text"][1:]}'.replace("\n", "&#10;")
    if found["whole"]:  # 1e-05 would be read as 1
        return f"{found['whole']}.0{found['exponent']}"
    if found["directed"]:
        return _DIRECTED
    if found["edge"]:
        return f"{found['edge']} {_OFFSET} {found.start()} "
    if found["graph"]:  # an edge may be repeated
        return f"{found['graph']} multigraph 1 directed 1 "
    return ""


def _without_prefix(value: object) -> object:
    return value.removeprefix(_PREFIX) if isinstance(value, str) else value


def read_gml(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read a GML file, keeping its edges' order and each one's direction."""
    refuse_deep_nesting(text, path)
    with refusing_damage(path, "GML"):
        graph = nx.parse_gml(_MENDABLE.sub(_mended, text).split("\n"), label="id")
    nodes = [
        (str(_without_prefix(node)), {key: _without_prefix(value) for key, value in data.items()})
        for node, data in graph.nodes(data=True)
    ]
    if re.search(r'\bCreator\s+"Gephi', text[:2000]):  # whose y points up, unlike yEd's
        for _, data in nodes:
            data["position"] = data.pop("graphics", None)
    usual = graph.graph.get(_DIRECTED, 0)
    edges: list[Edge] = []
    for source, target, given in sorted(graph.edges(data=True), key=lambda e: e[2][_OFFSET]):
        data = {key: _without_prefix(value) for key, value in given.items() if key != _OFFSET}
        way = str(_without_prefix(data.pop(_DIRECTED, usual))).lower()
        edges.append(
            (
                _without_prefix(source),
                _without_prefix(target),
                data,
                way not in ("0", "0.0", "false"),
            )
        )
    return listing_by_name("GML", nodes, edges, ("label", "name"), hints, how)
