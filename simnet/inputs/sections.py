"""Files that list their nodes apart from their links, as Inet, BRITE and yEd's TGF do."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from simnet.errors import InputError, counted
from simnet.inputs.names import name_key, names_node
from simnet.inputs.table import Table, text_table

# A line such as "Nodes: ( 10 )", "[links]" or "# edges".
_HEADING = r"(?im)^[ \t#%/*\[]*+(?:{})[] \t:(]*+(\d{{0,9}})[ \t):,;]*$"
_NODES = re.compile(_HEADING.format("nodes|vertices"))
_LINKS = re.compile(_HEADING.format("edges|links|arcs"))
_TGF_LINKS = re.compile(r"(?m)^#()[ \t]*$")  # a heading that never holds a count
_COUNTS = re.compile(r"(?:\s|[#%].*\n)*+(\d{1,9})[ \t,;]+(\d{1,9})[ \t,;]*\n")
_BRITE_LINK = re.compile(r"\s*+(?:\S++[ \t]++){8}E_(?:RT|AS)")
_BRITE_COLUMNS = "id source target length delay bandwidth AS1 AS2 kind direction"


@dataclass(frozen=True)
class Sections:
    """The nodes' labels, and the file's text with only its links, on the lines that they had."""

    nodes: list[str]
    links: str
    #: How many links the file says that it has, if it says.
    link_count: int | None
    #: The hints that the format itself settles for the links, whatever the user gave.
    hints: Mapping[str, Any]
    has_nodes_first: bool = True


def sections_of(text: str, path: Path, separator: str | None) -> Sections | None:
    """The two sections, if headings or a line of counts mark them, and else None."""
    if path.suffix.lower() == ".tgf" and (second := _TGF_LINKS.search(text)):
        return _headed_sections(text, path, separator, text[: second.start()], second)
    if (first := _NODES.search(text, 0, 20_000)) and (second := _LINKS.search(text, first.end())):
        return _headed_sections(text, path, separator, text[first.end() : second.start()], second)
    if (first := _LINKS.search(text, 0, 20_000)) and (second := _NODES.search(text, first.end())):
        links, nodes = text[: second.start()], text[second.end() :]
        if sections := _headed_sections(links, path, separator, nodes, first):
            return replace(sections, has_nodes_first=False)
    if counts := _COUNTS.match(text):
        return _counted_sections(text, path, separator, int(counts[1]), int(counts[2]))
    return None


def _headed_sections(
    text: str, path: Path, separator: str | None, node_text: str, heading: re.Match[str]
) -> Sections | None:
    """The links are all of `text` after their `heading`. Mere remarks give None."""
    links = text[heading.end() :]
    hints: dict[str, Any] = {}
    if _BRITE_LINK.match(links):
        links = re.sub(r"(?m)[ \t]U[ \t]*$", " undirected", links)
        links = re.sub(r"(?m)[ \t]D[ \t]*$", " directed", links)
        links, hints = _BRITE_COLUMNS + links, {"separator": " ", "header": None}
        separator = " "
    rows = text_table(node_text, path, [], separator).rows()
    nodes = [cells[0] for _, cells in rows]
    has_links = any(text_table(links, path, [], separator).rows())
    if len(nodes) < 2 or len(set(nodes)) < len(nodes) or not has_links:
        return None
    if names_node(nodes[0]):
        del nodes[0]
    above = "\n" * text.count("\n", 0, heading.end())
    return Sections(nodes, above + links, int(heading[1]) if heading[1] else None, hints)


def _counted_sections(
    text: str, path: Path, separator: str | None, node_count: int, link_count: int
) -> Sections | None:
    """After the counts comes a row for each node in turn, and then links among those nodes."""
    rows = islice(text_table(text, path, [], separator).rows(), 1, None)
    nodes: list[str] = []
    seconds, last_line = set(), 0
    for line, cells in rows:
        expected = [str(int(nodes[-1]) + 1)] if nodes else ["0", "1"]
        if len(cells) == 2 or cells[0] not in expected:
            break  # it is the first link
        nodes.append(cells[0])
        seconds.update(cells[1:2])
        last_line = line
    else:
        return None
    if len(nodes) < 2:
        return None
    known = set(nodes)
    are_links = [known.issuperset(row[:2]) for _, row in chain([(line, cells)], rows)]
    fits = len(nodes) == node_count, len(are_links) == link_count
    if not (all(fits) and any(are_links)):
        # If a count does not fit, the first rows may be links after all.
        are_all_links = seconds <= known or len(nodes) + len(are_links) == link_count
        if are_all_links or not (any(fits) and all(are_links)):
            return None
    refuse_wrong_count(path, "node", node_count, len(nodes))
    links = "\n" * last_line + text.split("\n", last_line)[-1]
    return Sections(nodes, links, link_count, {"header": False})


def unread_section_warnings(table: Table, first_line: int) -> list[str]:
    """A warning if comments divide the rows, and one of them is a heading such as "# sensors"."""
    if not any(line > first_line for line, _ in table.comments):
        return []
    for line, cells in table.comments:
        heading = name_key("".join(cells))
        if heading == "vertices" or (heading.endswith("s") and names_node(heading[:-1])):
            return [
                f"line {line} of {table.path.name} may head a list of nodes, but every row was "
                "read as a link. If it does, delete that list."
            ]
    return []


def refuse_wrong_count(path: Path, noun: str, declared: int | None, found: int) -> None:
    """Refuse a file that has not as many nodes, or links, as it declares."""
    if declared is not None and declared != found:
        raise InputError(
            f"{path} declares {counted(declared, noun)} but lists {found:,}; fetch it again, or "
            "correct the count if nothing is missing"
        )
