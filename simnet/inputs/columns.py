"""Finding an edge list's two ends, and the line on which its data begins."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from simnet.errors import InputError, some
from simnet.inputs.cells import is_missing, is_unread, number
from simnet.inputs.names import end_of, end_pairs, may_hold_nodes, name_key, names_round, plainness
from simnet.inputs.reading import Hints
from simnet.inputs.strengths import Field
from simnet.inputs.table import Row, Table

_MOST_LINES_ABOVE = 30
_NAME_THEM = "name them with --columns SOURCE,TARGET[,STRENGTH]"


@dataclass(frozen=True)
class Columns:
    """Which columns of an edge list hold the ends, counted from 0, and what lies above its data."""

    source: int
    target: int
    #: The rows above the data, the header among them.
    above: list[Row]
    #: A name for each column; "" for one of row names, and None where a header only numbers them.
    header: Sequence[str | None] | None = None
    #: Whether the user or plain names chose the ends. If not, the data must bear them out.
    is_certain: bool = False
    #: The strength's column, if --columns names a third.
    strength: int | None = None

    def field(self, column: int) -> Field:
        """The column, with its name if it has one."""
        header = self.header or []
        return Field(header[column] if column < len(header) else None, column)

    def as_asked(self, table: Table, hints: Hints) -> "Columns":
        """With the columns that --columns names or numbers, if it is given."""
        if not hints.columns:
            return self
        if not (found := _find_columns(hints.columns, self.header or [])):
            raise InputError(
                f"{table.path} has no header with the columns {some(hints.columns)}; it has "
                f"{some(self.header or table.head(1)[0][1], 12)}. "
                "Give --columns those names, or numbers from 1"
            )
        strength = found[2] if found[2:] else None
        return replace(self, source=found[0], target=found[1], strength=strength, is_certain=True)


def _find_columns(wanted: tuple[str, ...], header: Sequence[str | None]) -> list[int]:
    """The columns with these names or numbers, or [] if the header lacks any of the names."""
    if all(word.isdecimal() for word in wanted):
        return [int(word) - 1 for word in wanted]
    keys = [name and (name_key(name) or name) for name in header]
    names = [name_key(name) or name for name in wanted]
    if not set(names) <= set(keys):
        return []
    return [keys.index(name) for name in names]


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in a row. In a tie, the later rows decide."""
    widths = Counter(len(cells) for _, cells in reversed(rows))
    return widths.most_common(1)[0][0]


def named_columns(table: Table, head: list[Row], hints: Hints) -> Columns | None:
    """The columns if a header names the ends, in the user's words or in usual ones; else None."""
    is_by_name = bool(hints.columns) and not "".join(hints.columns or ()).isdecimal()
    if hints.header is False and not is_by_name:
        return None
    # A header may be commented out, as SNAP writes it.
    commented = [(0, _uncommented(cells)) for line, cells in table.comments if line < head[0][0]]
    candidates = [(i + 1, cells) for i, (_, cells) in enumerate(head)]
    if not is_by_name:
        candidates, commented = candidates[:_MOST_LINES_ABOVE], commented[-1:]
    for rows_above, cells in candidates + commented:
        above, data = head[:rows_above], head[rows_above:]
        header = cells
        if above and table.lacks_first_name(cells, data):
            header = ["", *cells]
        if is_by_name:
            if _find_columns(hints.columns or (), header):
                return Columns(0, 1, above, header).as_asked(table, hints)
        elif (above or len(cells) == usual_width(head)) and (pairs := _best_pairs(header)):
            doubt, source, target = pairs[0]
            names = header[source], header[target]
            if not hints.header and _are_labels(*names, doubt, head, rows_above):
                continue
            if pairs[1:] and not hints.columns:
                choices = " or ".join(f"--columns {header[i]},{header[j]}" for _, i, j in pairs)
                raise InputError(
                    f"{table.path} has several pairs of columns that fit; pass {choices}"
                )
            is_certain = doubt < 2 and header is cells
            return Columns(source, target, above, header, is_certain).as_asked(table, hints)
    if is_by_name:
        widest = max((cells for _, cells in head[:5]), key=len)
        return Columns(0, 1, [], widest).as_asked(table, hints)
    return None


def _best_pairs(header: list[str]) -> list[tuple[int, int, int]]:
    """The likeliest pairs of ends as (doubt, source, target). `end_pairs` defines the doubt."""
    ranked = sorted({(doubt, plainness(affix), i, j) for doubt, affix, i, j in end_pairs(header)})
    return [(doubt, i, j) for doubt, plain, i, j in ranked if (doubt, plain) == ranked[0][:2]]


def _are_labels(source: str, target: str, doubt: int, head: list[Row], rows_above: int) -> bool:
    """Whether two names that look like a header are really nodes, since other rows use them too.

    A network may have a link from a node called "source" to one called "sink".
    """
    if doubt % 2:  # a name such as src_mac could well be a label, so any other use settles it
        others = head[: max(rows_above - 1, 0)] + head[rows_above:]
        return any(
            cells != head[rows_above - 1][1] and {source, target} & {*cells} for _, cells in others
        )
    own = None
    if rows_above:  # a header may repeat
        own = [*map(name_key, head[rows_above - 1][1])]
    rows = (cells for _, cells in head if source in cells)
    return any([*map(name_key, cells)] != own and (own or not _best_pairs(cells)) for cells in rows)


def _uncommented(cells: list[str]) -> list[str]:
    """A comment's cells without its mark."""
    first = cells[0].lstrip("#%/; ")
    if not first:
        return cells[1:]
    return [*first.split(), *cells[1:]]


def unnamed_columns(table: Table, head: list[Row], hints: Hints) -> Columns:
    """The columns if no header names the ends: the first two that could hold labels."""
    columns = Columns(0, 1, []).as_asked(table, hints)
    if hints.header is False:
        return columns
    if written := _header_from_a_program(table, head):
        above, header = head[:1], written
    else:
        start = _first_data_row(head, columns)
        if hints.header:
            start = max(start, 1)
        above, width = head[:start], usual_width(head[start:] or head)
        header = list(above[-1][1]) if above else []
        # A wide table's header may leave one column unnamed. But if spaces separate the cells, a
        # line that is one word short is taken for a title.
        if len(header) != width and not (len(header) == width - 1 > 2 and table.separator != " "):
            return replace(columns, above=above, header=_rounds_header(table, head, columns, hints))
    if hints.columns:
        return replace(columns, above=above, header=header)
    free = [i for i, name in enumerate(header) if may_hold_nodes(name)]
    ends = [[i for i in free if end_of(header[i] or "") == end] for end in ("source", "target")]
    if len(ends[0]) == len(ends[1]) == 1:
        free = ends[0] + ends[1]
    elif len(header) == 2:
        free = [0, 1]
    if len(free) < 2 or (free[2:] and not hints.header and header[-1] is not None):
        raise table.error(
            above[-1][0],
            f"cannot tell which of the columns {some(header, 12)} hold the links; {_NAME_THEM}",
        )
    source, target = free[:2]
    if source in ends[1] or target in ends[0]:
        source, target = target, source
    return Columns(source, target, above, header)


def _rounds_header(
    table: Table, head: list[Row], columns: Columns, hints: Hints
) -> list[str] | None:
    """A schedule's header such as "# step i j", once --columns has put the ends after column 1."""
    remarks = [_uncommented(cells) for line, cells in table.comments if line < head[0][0]]
    if hints.in_schedule != "alone" or not remarks or 0 in (columns.source, columns.target):
        return None
    names = remarks[-1]
    fits = len(names) == usual_width(head) and all(map(_is_word, names))
    if fits and names_round(names[0]):
        return names
    return None


def _header_from_a_program(table: Table, head: list[Row]) -> list[str | None] | None:
    """The header if R or pandas seems to have written the table, and else None.

    They put a column of row names first, and call unnamed columns V1, V2, … or 0, 1, …
    """
    (_, cells), data = head[0], head[1:]
    has_row_names = not cells[0] or name_key(cells[0]) == "unnamed0"
    names = cells[1:] if has_row_names else cells
    labels = {cell for _, row in data for cell in row[:2]}
    is_numbered = names == list(map(str, range(len(names))))
    is_default = bool(re.fullmatch(r"([VX]\d+ )+", " ".join([*names, ""]))) or (
        is_numbered and (has_row_names or all(number(label) is None for label in labels))
    )
    is_default &= has_row_names or not labels & set(names)
    if not has_row_names and (is_default or table.is_quoted):
        has_row_names = table.lacks_first_name(cells, data) and not labels & set(names)
    if not data or len(names) < 2 or not (has_row_names or is_default):
        return None
    header: list[str | None] = list(names)
    if is_default:
        header = [None] * len(names)
    if has_row_names:
        header.insert(0, "")
    return header


def _first_data_row(head: list[Row], columns: Columns) -> int:
    """How many rows lie above the data.

    Such a row has only one cell, or has words in a column where the later rows have numbers.
    """
    body = [cells for _, cells in head[len(head) // 2 :]]
    numeric = [
        column
        for column in {columns.source, columns.target, *range(min(map(len, body)))}
        if all(column < len(cells) and number(cells[column]) is not None for cells in body)
    ]
    for start, (_, cells) in enumerate(head[:_MOST_LINES_ABOVE]):
        has_words = any(c < len(cells) and _is_word(cells[c]) for c in numeric)
        later = {cell for _, other in head[start + 1 :] for cell in other[:2]}
        is_linked = len(cells) > 1 and cells[0] in later and cells[1] in later
        if is_linked or (len(cells) > 1 and not has_words):
            return start
    return 0


def _is_word(cell: str) -> bool:
    return number(cell) is None and not (is_missing(cell) or is_unread(cell))


def overlap(first: set[str], second: set[str]) -> float:
    """The share of labels that are in both sets.

    For the sources and targets of a strongly connected network, it is 1.
    """
    return len(first & second) / max(1, len(first | second))


def rival_ends(data: list[Row], columns: Columns) -> tuple[float, int, int] | None:
    """The other two columns that look most like ends, as (their `overlap`, first, second)."""
    width = min(len(cells) for _, cells in data)
    cells = [[row[c] for _, row in data] for c in range(min(width, 12))]
    usable = [
        c
        for c, column in enumerate(cells)
        if len(set(column)) > 1
        and not any((number(cell) or 0) % 1 for cell in column)
        and may_hold_nodes(columns.field(c).name)
    ]
    rivals = [
        (overlap(set(cells[i]), set(cells[j])), -i, -j)
        for i, j in combinations(usable, 2)
        if {i, j} != {columns.source, columns.target}
        and 2 * sum(map(str.__eq__, cells[i], cells[j])) < len(data)
    ]
    best = max(rivals, default=None)
    return best and (best[0], -best[1], -best[2])
