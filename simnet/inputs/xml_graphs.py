"""GraphML and GEXF.

These walk the XML themselves. NetworkX refuses mixed directions, missing namespaces and other
versions, and converts every attribute, so that one it cannot convert loses the whole file.
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from simnet import limits
from simnet.errors import InputError
from simnet.inputs.graph_objects import Edge, listing_by_name, with_default_weight
from simnet.inputs.reading import Hints, Listing, refusing_damage


def read_xml(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read the one graph in a GraphML or GEXF file."""
    if "<!ENTITY" in text:
        raise InputError(
            f"{path} declares XML entities, which can expand without limit; remove them"
        )
    depth = 0
    with refusing_damage(path, "XML"):
        # The text is decoded already, and its declaration may no longer be true.
        source = io.StringIO(re.sub(r"^\s*<\?xml[^>]*>", "", text, count=1))
        for event, root in ElementTree.iterparse(source, ("start", "end")):
            depth += 1 if event == "start" else -1
            limits.refuse_above(depth, limits.NESTING, "levels of nesting", str(path))
            root.tag = root.tag.rpartition("}")[2]
        graphs = root.findall("graph")
        if root.tag not in ("graphml", "gexf") or len(graphs) != 1:
            raise InputError(
                f"{path} is XML, but not GraphML or GEXF with exactly one graph; export it again"
            )
        if root.find(".//hyperedge") is not None:
            raise InputError(f"{path} has hyperedges; replace each with ordinary edges")
        if root.tag == "gexf":
            return _gexf(graphs[0], hints, how)
        return _graphml(root, graphs[0], hints, how)


def _graphml(root: Element, graph: Element, hints: Hints, how: list[str]) -> Listing:
    keys = {key.get("id"): key for key in root.findall("key")}
    defaults = {
        key.get("attr.name", ""): key.findtext("default")
        for key in keys.values()
        if key.get("for", "all") in ("edge", "all") and key.findtext("default")
    }

    def data_of(element: Element) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for data in element.findall("data"):
            key = data.get("key", "")
            shown = data.findtext(".//NodeLabel")  # where yEd keeps it
            if shown:
                found["label"] = shown
            elif key in keys:
                found[keys[key].get("attr.name", key)] = data.text or ""
            else:
                found[key] = data.text or ""
            if (box := data.find(".//Geometry")) is not None:  # yEd's too
                found["graphics"] = box.attrib
        return found

    def edges() -> Iterator[Edge]:
        for part in graph.iter("graph"):  # a node may hold a graph of its own
            default = part.get("edgedefault", graph.get("edgedefault", "undirected"))
            for edge in part.findall("edge"):
                is_directed = edge.get("directed", default).lower() in ("true", "1", "directed")
                data = defaults | data_of(edge)
                yield edge.attrib["source"], edge.attrib["target"], data, is_directed

    nodes = [(node.attrib["id"], data_of(node)) for node in graph.iter("node")]
    # igraph and yEd number their nodes n0, n1, …, and keep the real labels beside them.
    is_numbered = all(re.fullmatch(r"n\d+(::n\d+)*", name) for name, _ in nodes)
    named_by = ("name", "label") if is_numbered else ()
    return listing_by_name("GraphML", nodes, edges(), named_by, hints, how)


def _gexf(graph: Element, hints: Hints, how: list[str]) -> Listing:
    named = {a.get("id"): a.get("title") for a in graph.findall("attributes[@class='node']/*")}

    def about(node: Element) -> dict[str, Any]:
        values = {named.get(v.get("for")): v.get("value") for v in node.findall("attvalues/*")}
        place = node.find("position")
        position = {} if place is None else place.attrib
        return {"values": values, "position": position, **node.attrib}

    nodes = [(node.attrib["id"], about(node)) for node in graph.iter("node")]
    default = graph.get("defaultedgetype", "undirected")
    declared = graph.findall("attributes[@class='edge']/attribute")
    titles = {each.get("id"): each.get("title", each.get("id")) for each in declared}
    defaults = {
        titles[each.get("id")]: text for each in declared if (text := each.findtext("default"))
    }

    def data_of(edge: Element) -> dict[Any, Any]:
        given = [
            (each.get("for", each.get("id")), each.get("value")) for each in edge.iter("attvalue")
        ]
        data = defaults | {key: edge.attrib[key] for key in ("weight",) if key in edge.attrib}
        for key in dict(given):  # several values, for several times, become text and so no strength
            values = dict.fromkeys(str(value) for other, value in given if other == key)
            data[titles.get(key, key)] = " then ".join(values)
        return data

    edges: list[Edge] = []
    for edge in graph.iter("edge"):
        is_directed = edge.get("type", default).lower() == "directed"
        edges.append((edge.attrib["source"], edge.attrib["target"], data_of(edge), is_directed))
    edges = with_default_weight(edges, how)
    return listing_by_name("GEXF", nodes, edges, ("label",), hints, how)
