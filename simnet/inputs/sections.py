"""Files that list their nodes before their links, as the generators Inet and BRITE write them."""

import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from simnet.errors import InputError
from simnet.inputs.cells import counts_rows
from simnet.inputs.names import names_node
from simnet.inputs.table import text_table

# A line such as "Nodes: ( 10 )", "[links]" or "# edges".
_HEADING = r"(?im)^[ \t#%/*\[]*(?:{})[] \t:(]*+(\d*)[ \t):,;]*$"
_NODES = re.compile(_HEADING.format("nodes|vertices"))
_LINKS = re.compile(_HEADING.format("edges|links|arcs"))
_COUNTS = re.compile(r"(?:\s|[#%].*\n)*+(\d{1,9})[ \t,;]+(\d{1,9})[ \t,;]*\n")
_BRITE_COLUMNS = "id source target length delay bandwidth AS1 AS2 kind direction"


class Sections(NamedTuple):
    """The nodes' labels, and the file's text with only its links, on the lines that they had."""

    nodes: list[str]
    links: str
    #: How many links the file says that it has, if it says.
    link_count: int | None


def sections_of(text: str, path: Path, separator: str | None) -> Sections | None:
    """The two sections, if headings or a line of counts mark them, and else None."""
    if (first := _NODES.search(text, 0, 20_000)) and (second := _LINKS.search(text, first.end())):
        rows = text_table(text[first.end() : second.start()], path, [], separator).rows()
        nodes = [cells[0] for _, cells in rows]
        if len(nodes) < 2 or len(set(nodes)) < len(nodes):
            return None
        links = text[second.end() :]
        if text.lstrip().startswith("Topology:"):
            links = re.sub(r"(?m)\sU[ \t]*$", " undirected", links)
            links = re.sub(r"(?m)\sD[ \t]*$", " directed", links)
            links = _BRITE_COLUMNS + links.replace("\t", " ")
        if names_node(nodes[0]):
            del nodes[0]
        above = "\n" * text.count("\n", 0, second.end())
        return Sections(nodes, above + links, int(second[1]) if second[1] else None)
    if counts := _COUNTS.match(text):
        return _counted_sections(text, path, separator, int(counts[1]), int(counts[2]))
    return None


def _counted_sections(
    text: str, path: Path, separator: str | None, node_count: int, link_count: int
) -> Sections | None:
    """After the counts comes a row for each node in turn, and then links among those nodes."""
    rows = islice(text_table(text, path, [], separator).rows(), 1, None)
    nodes: list[str] = []
    seconds, last_line = set(), 0
    for line, cells in islice(rows, node_count):
        if len(cells) == 2 or cells[0] not in (str(len(nodes)), str(len(nodes) + 1)):
            return None  # it is a link
        nodes.append(cells[0])
        seconds.update(cells[1:2])
        last_line = line
    known = set(nodes)
    are_links = [known.issuperset(cells[:2]) for _, cells in rows]
    if len(nodes) < 2 or not counts_rows(nodes) or not any(are_links):
        return None
    # If the counts do not fit, the first rows may be links after all.
    are_all_links = seconds <= known or len(nodes) + len(are_links) == link_count
    if len(are_links) != link_count and (are_all_links or not all(are_links)):
        return None
    return Sections(nodes, "\n" * last_line + text.split("\n", last_line)[-1], link_count)


def refuse_missing_links(sections: Sections, found: int, path: Path) -> None:
    """Refuse a file that has not as many links as it declares."""
    if sections.link_count not in (None, found):
        raise InputError(
            f"{path} declares {sections.link_count} links but lists {found}; "
            "fetch it again, or correct the count"
        )
