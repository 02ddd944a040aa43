"""Adjacency matrices in text or a spreadsheet. Row → column is a link."""

from array import array
from dataclasses import dataclass
from itertools import islice

from simnet.errors import InputError, shortened, some
from simnet.inputs.cells import is_finite_number, number, unguarded
from simnet.inputs.reading import Hints, Listing
from simnet.inputs.table import Row, Table

_MOST_TITLE_LINES = 6
_CHOOSE = "pass --graph-format matrix or --graph-format edges"


@dataclass
class _Shape:
    body: list[Row]
    column_labels: list[str] | None
    has_row_labels: bool
    #: Whether the same cells could be an edge list.
    is_doubtful: bool


def _are_numbers(rows: list[Row], skip: int = 0) -> bool:
    return all(
        not cell or number(cell) is not None for _, cells in rows[:3] for cell in cells[skip:]
    )


def _shape_of(rows: list[Row], header: bool | None) -> _Shape | None:
    """How these rows make a square, if they do."""
    (_, first), rest, size = rows[0], rows[1:], len(rows) - 1
    widest = max((len(cells) for _, cells in rest), default=0)
    is_numeric = _are_numbers(rows[:1]) and all(first)
    may_be_header = header is not False and size >= 1
    if (
        may_be_header
        and len(first) in (size, size + 1)
        and widest <= size + 1
        and _are_numbers(rest, 1)
    ):
        names, row_names = first[-size:], [cells[0] for _, cells in rest]
        has_corner = len(first) > size
        spelled = {name.casefold(): name for name in row_names}
        if set(names) != set(row_names) and set(map(str.casefold, names)) == set(spelled):
            names = [spelled[name.casefold()] for name in names]
        are_labels = set(names) == set(row_names) and len(set(names)) == size > 1
        if are_labels and (has_corner or widest > size):
            is_plain_too = is_numeric and has_corner and not header
            return _Shape(rest, names, True, is_plain_too)
        if has_corner and size > 2 and (not first[0] or not _are_numbers(rest)):
            return _Shape(rest, names, True, False)  # its labels disagree, which is reported later
    if may_be_header and len(first) == size == widest and _are_numbers(rest):
        counts_up = first in (list(map(str, range(start, start + size))) for start in (0, 1))
        if header or not is_numeric or (counts_up and size > 3):
            return _Shape(rest, first, False, size <= 3)
    widths = {len(cells) for _, cells in rows}
    if widths == {len(rows)} and _are_numbers(rows):
        # A short edge list with extra columns can be square by chance.
        has_loops = any(number(cells[i]) for i, (_, cells) in enumerate(rows))
        like_links = all(cells[0] != cells[1] for _, cells in rows if cells[1:]) and has_loops
        return _Shape(rows, None, False, len(rows) <= 3 or (len(rows) <= 8 and like_links))
    if (
        widths == {len(rows) + 1}
        and len(rows) > 1
        and _are_numbers(rows, 1)
        and not _are_numbers(rows)
    ):
        return _Shape(rows, None, True, len(rows) <= 2)
    return None


def read_matrix(table: Table, head: list[Row], hints: Hints) -> Listing | None:
    """None if the table is no matrix, and was not said to be one."""
    widest, is_asked = max(len(cells) for _, cells in head), hints.graph_format == "matrix"
    rows = list(islice(table.rows(), widest + _MOST_TITLE_LINES + 2))
    for start in range(min(len(rows), _MOST_TITLE_LINES + 1)):
        # What stands above a matrix is narrower than it, and not itself a row of two labels.
        is_title = start == 0 or len(rows[start - 1][1]) < min(len(rows) - start - 1, widest)
        if not is_title or len(rows) > widest + _MOST_TITLE_LINES + 1:
            break
        if shape := _shape_of(rows[start:], hints.header):
            size = len(shape.body)
            if shape.is_doubtful and not is_asked:
                raise InputError(
                    f"{table.path} is a {size}×{size} table of numbers, which may be an adjacency "
                    f"matrix or a list of links; {_CHOOSE}"
                )
            if shape.is_doubtful and shape.has_row_labels and shape.column_labels:
                raise InputError(
                    f"the first row and column of {table.path} may be labels or links; "
                    "pass --header if they are labels and --no-header if not"
                )
            table.report_skipped(rows[:start])
            return _listing(table, shape)
    is_binary = {cell for _, cells in head[1:] for cell in cells[1:3]} <= {"0", "1", "0.0", "1.0"}
    is_binary |= {cell for _, cells in head[1:] for cell in cells[:2]} <= {"0", "1", "0.0", "1.0"}
    is_wide = widest > 8 and _are_numbers(head[len(head) // 2 :], 1)
    looks_like_one = len(head) > 2 and (is_wide or (widest > 3 and is_binary))
    if is_asked or looks_like_one:
        short = [line for line, cells in head[1:] if len(cells) < widest]
        if len(short) == 1 and len(head) >= widest:
            raise table.error(
                short[0], "this row of the matrix is shorter than the others; complete it"
            )
        raise InputError(
            f"{table.path} is not a square matrix: it has {sum(1 for _ in table.rows()):,} rows of "
            f"up to {widest:,} cells. Give each node a row and a column, or, for a list of links, "
            "pass --graph-format edges"
        )
    return None


def _listing(table: Table, shape: _Shape) -> Listing:
    size = len(shape.body)
    row_labels = [cells[0] for _, cells in shape.body] if shape.has_row_labels else None
    labels = shape.column_labels or row_labels or list(map(str, range(size)))
    position = {label: i for i, label in enumerate(labels)}
    if len(position) < size or len(set(row_labels or labels)) < size:
        raise InputError(f"{table.path} has a label twice in its first row or column; rename one")
    if unmatched := sorted(set(labels) ^ set(row_labels or labels)):
        raise InputError(
            f"in {table.path}, {some(unmatched)} label only a row or only a column; give both the "
            "same labels, or, for a list of links, pass --columns SOURCE,TARGET"
        )
    sources, targets, strengths = array("i"), array("i"), array("d")
    for row, (line, cells) in enumerate(shape.body):
        source = position[cells[0]] if row_labels else row
        if table.separator == " " and len(cells) != size + shape.has_row_labels:
            raise table.error(line, f"the row does not have {size} numbers; complete it")
        for target, cell in enumerate(cells[shape.has_row_labels :]):
            if cell not in ("0", "", "0.0"):
                if not is_finite_number(cell):
                    raise table.error(
                        line, f"{shortened(cell)!r} is not a number; write 0 for no link"
                    )
                if strength := number(cell):
                    sources.append(source)
                    targets.append(target)
                    strengths.append(strength)
    is_labelled = shape.column_labels or row_labels
    table.how += ["matched by label" if is_labelled else "nodes numbered from 0", "row → column"]
    return Listing("an adjacency matrix", list(map(unguarded, labels)), sources, targets, strengths)
