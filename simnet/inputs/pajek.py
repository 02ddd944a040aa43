"""Pajek. NetworkX loses links from arc lists and from files with several sections."""

import re
from collections.abc import Iterator
from pathlib import Path

from simnet import limits
from simnet.errors import InputError, shortened
from simnet.inputs.cells import number
from simnet.inputs.graph_objects import Edge, listing_by_name, with_default_weight
from simnet.inputs.reading import Hints, Listing

_VERTEX = re.compile(r'\s*\d+(?:\s+(?:"((?:\\"(?=.*")|[^"])*)"|(\S+)))?')
_LINK_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")


class _Reader:
    """Gathers a file line by line. A heading such as *Arcs says how to read the lines below it."""

    def __init__(self) -> None:
        self.section = "network"
        self.labels: list[str] = []
        self.coordinates: dict[int, dict[str, str]] = {}
        self.edges: list[Edge] = []
        self.cells = 0  # of the matrix being read
        self.skipped: dict[str, None] = {}

    def heading(self, words: list[str], path: Path) -> None:
        name = words[0][1:].lower()
        self.end_section()
        if name == "vertices" and self.section not in ("network", "vertices", *_LINK_SECTIONS):
            return  # the size of a partition or vector
        if name in ("network", "vertices") and self.labels:
            raise ValueError("a second network begins; pick one by its name with --sheet")
        if name == "vertices":
            limits.refuse_large_network(int(words[1]), 0, str(path))
            self.labels = list(map(str, range(1, int(words[1]) + 1)))
        elif name not in (*_LINK_SECTIONS, "network"):
            self.skipped[words[0]] = None
        self.section = name

    def end_section(self) -> None:
        if self.section == "matrix" and self.cells != len(self.labels) ** 2:
            raise ValueError("the matrix is not square; complete it")
        self.cells = 0

    def vertex(self, word: str) -> str:
        """The id of the vertex with this number, which must have been declared."""
        if not word.isdecimal() or not 1 <= int(word) <= len(self.labels):
            raise ValueError(
                f"{shortened(word)!r} is not a vertex from 1 to {len(self.labels)}; correct it"
            )
        return str(int(word))

    def line(self, line: str) -> None:
        words = line.split()
        if self.section == "vertices":
            index, found = int(self.vertex(words[0])) - 1, _VERTEX.match(line)
            if found and (label := found[1] or found[2]):
                self.labels[index] = label.replace('\\"', '"')
                self.coordinates[index] = dict(zip("xy", line[found.end() :].split(), strict=False))
        elif self.section in _LINK_SECTIONS:
            self.edges += self.links(words)
        elif self.section == "network":
            raise ValueError("data comes before *Vertices; begin a comment with %")

    def links(self, words: list[str]) -> Iterator[Edge]:
        is_directed = not self.section.startswith("edges")
        if self.section == "matrix":
            for word in words:
                row, column = divmod(self.cells, len(self.labels))
                self.cells += 1
                if number(word) != 0:
                    yield str(row + 1), str(column + 1), {"weight": word}, True
        elif self.section.endswith("list"):
            for end in words[1:]:
                yield self.vertex(words[0]), self.vertex(end), {}, is_directed
        else:
            # What follows the ends is a weight, unless it is a word such as the c of "c Blue".
            given = {}
            if len(words) > 2 and not words[2].isalpha():
                given["weight"] = words[2]
            yield self.vertex(words[0]), self.vertex(words[1]), given, is_directed


def read_pajek(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read the file's one network, or the one that `hints.sheet` names."""
    reader, line_number, is_wanted = _Reader(), 0, True
    try:
        for line in text.split("\n"):
            line_number += 1
            if hints.sheet and (network := re.match(r"\s*\*network\b(.*)", line, re.IGNORECASE)):
                is_wanted = network[1].strip().strip('"') == hints.sheet
            if not is_wanted:
                continue
            if line.lstrip().startswith("*"):
                reader.heading(line.split(), path)
            elif line.strip() and not line.lstrip().startswith(("%", "#", "/*")):
                reader.line(line)
        reader.end_section()
    except InputError:
        raise
    except (ValueError, IndexError, ZeroDivisionError) as error:
        # Our own errors have a remedy after a semicolon. The others come from a missing word.
        problem = str(error)
        if ";" not in problem:
            problem = "a number is missing; complete the line"
        raise InputError(f"{path}, line {line_number}: {problem}") from None
    if hints.sheet and not reader.labels:
        raise InputError(
            f"{path} has no network {hints.sheet!r}; give --sheet the name after *Network"
        )
    if reader.skipped:
        how.append(f"skipped the sections {', '.join(reader.skipped)}")
    nodes = [
        (str(i + 1), {"label": label, "graphics": reader.coordinates.get(i)})
        for i, label in enumerate(reader.labels)
    ]
    edges = with_default_weight(reader.edges, how)
    return listing_by_name("Pajek", nodes, edges, ("label",), hints, how)
