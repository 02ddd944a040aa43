"""Edge lists whose conventions stand in for a header: KONECT, TNTP, TOSSIM and NetworkX's own."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from simnet.errors import InputError, counted, shortened
from simnet.inputs.columns import Columns
from simnet.inputs.edge_list import read_edge_list
from simnet.inputs.reading import Hints, Listing
from simnet.inputs.strengths import Form
from simnet.inputs.table import Row, Table, text_table

_KONECT = re.compile(r"\s*%\s*(sym|asym|bip)\b[ \t]*(\w*)")
_TOSSIM = re.compile(r"^[ \t]*gain([ \t]+[^\sa-z]\S*){3}[ \t]*$", re.MULTILINE)
_TNTP_END = "<END OF METADATA>"
_TNTP_COLUMNS = "init_node term_node capacity length free_flow_time b power speed toll type".split()
_WITH_ATTRIBUTES = re.compile(r"^[^{#\n][^{\n]*[ \t,;|]\{('.*)?\}[ \t]*$", re.MULTILINE)
_DICTIONARY = re.compile(r"[ \t,;|]\{('.*|)\}[ \t]*$")
_NESTED = re.compile(r"(?<=: )(\{[^{}]*\}|\[[^][]*\]|\([^()]*\))")
_ENTRY = re.compile(r"""'([^']*)': (?:np\.\w+\()?('[^']*'|"[^"]*"|[^,)]*)""")


def read_dialect(text: str, path: Path, hints: Hints, how: list[str]) -> Listing | None:
    """The links if the text is in one of these dialects, and else None."""
    start = text[:20_000]
    if _WITH_ATTRIBUTES.search(start):
        return _read_networkx(text, path, hints, how)
    if konect := _KONECT.match(start):
        return _read_konect(
            text_table(text, path, how, hints.separator), konect[1], konect[2], hints
        )
    if _TNTP_END in start:
        return _read_tntp(text, path, hints, how)
    if _TOSSIM.match(re.sub(r"(?m)^\s*(noise\s|#|//).*$", "", start).lstrip()):
        links, noises = re.subn(r"(?m)^[ \t]*noise\s.*$", "", text)
        if other := re.search(r"(?m)^[ \t]*+(?!gain\s|#|//|$).+", links):
            raise InputError(f"in {path}, {shortened(other[0])!r} is no gain or noise; delete it")
        how.append(f"skipped {counted(noises, 'noise line')}")
        table = text_table(links, path, how)
        return _read("TOSSIM gains", table, ["", "source", "target", "gain"], hints, ends=(1, 2))
    return None


def _read(
    kind: str,
    table: Table,
    names: list[str],
    hints: Hints,
    ends: tuple[int, int] = (0, 1),
    form: Form = "table",
) -> Listing:
    """Read the table as an edge list, as if it had these `names` for a header."""
    head = table.head()
    width = max(len(cells) for _, cells in head)
    header = [*names, *(f"column {i + 1}" for i in range(len(names), width))][: max(width, 2)]
    columns = Columns(*ends, [], header, is_certain=True).as_asked(table, hints)
    return replace(read_edge_list(table, head, columns, hints, form), kind=kind)


def _read_konect(table: Table, direction: str, weights: str, hints: Hints) -> Listing:
    if weights == "dynamic":
        raise InputError(f"{table.path} adds and removes links over time; keep one moment's links")
    third = "weight"
    if "rating" in weights or "signed" in weights:
        third = "rating"
    listing = _read("a KONECT edge list", table, ["source", "target", third, "time"], hints)
    listing.two_way = direction != "asym"
    if direction == "bip":  # its two columns number two sets of nodes, each from 1
        size = len(listing.labels)
        ends = np.concatenate((listing.sources, np.asarray(listing.targets) + size))
        used, indices = np.unique(ends, return_inverse=True)
        names = [side + label for side in "LR" for label in listing.labels]
        listing.labels = [names[i] for i in used.tolist()]
        listing.sources, listing.targets = np.split(indices, 2)
        table.how.append("bipartite, so the two columns' nodes are named L1, L2, … and R1, R2, …")
    return listing


def _read_tntp(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    metadata, _, body = text.partition(_TNTP_END)
    rows = re.sub(r"(?m)^[ \t]*~.*$|^[ \t]+|[ \t]*;[ \t]*$", "", body)
    table = text_table("\n" * metadata.count("\n") + re.sub(r"[ \t]+", " ", rows), path, how)
    listing = _read("a TNTP network", table, _TNTP_COLUMNS, hints)
    declared, found = re.search(r"<NUMBER OF LINKS>\s*(\d+)", metadata), np.size(listing.sources)
    if declared and int(declared[1]) != found:
        raise InputError(f"{path} declares {declared[1]} links but lists {found}; fetch it again")
    return listing


def _read_networkx(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Each line is two labels and a Python dictionary, whose entries become columns."""
    first = _WITH_ATTRIBUTES.search(text)
    assert first is not None
    names = [name for name, _ in _entries(first[0])]
    # In most large files every line has the same names, each with a number. Deleting the names and
    # braces then leaves a plain table, which is much quicker to read.
    alike = ", ".join(rf"'{re.escape(name)}': [-+.\de]++" for name in names)
    if re.fullmatch(rf"(?:[^\s\"{{]++ [^\s\"{{]++ \{{{alike}\}}(?:\n|$))*+", text):
        opening, closing = " {", " {}"
        for name in names:
            text = text.replace(f"{opening}'{name}':", "")
            opening, closing = ", ", "}"
        text = text.replace(closing + "\n", "\n").removesuffix(closing)
        table = text_table(text, path, how, hints.separator)
    else:
        table, names = _widened_table(text, path, how, hints.separator)
    header = ["source", "target", *names]
    return _read("a NetworkX edge list", table, header, hints, form="attributes")


def _entries(line: str) -> list[tuple[str, str]]:
    """The names and values in the dictionary that ends a line. Nested values are left unread."""
    found = _DICTIONARY.search(line)
    if not found:
        return []
    return _ENTRY.findall(_NESTED.sub("…", found[1]))


def _widened_table(
    text: str, path: Path, how: list[str], separator: str | None
) -> tuple[Table, list[str]]:
    """A table with the two ends and a column for each name in any dictionary, and those names."""
    lines = text.split("\n")
    ends = text_table(
        "\n".join([_DICTIONARY.sub("", line) for line in lines]), path, how, separator
    )
    names = list(dict.fromkeys(name for line in lines for name, _ in _entries(line)))

    def widened(row: Row) -> Row:
        if len(row[1]) != 2:
            raise ends.error(
                row[0],
                "it is not two labels and a dictionary; put quotation marks around a label "
                "that holds a space, or pass --separator",
            )
        entries = dict(_entries(lines[row[0] - 1]))
        return row[0], [*row[1], *(entries.get(name, "").strip("' ") for name in names)]

    def rows() -> Iterator[Row]:
        yield from map(widened, ends.rows())
        table.comments = [widened(row) if len(row[1]) == 2 else row for row in ends.comments]

    table = Table(path, rows, how, lists_only_links=True)
    return table, names
