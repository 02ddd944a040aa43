"""Adjacency matrices in text or a spreadsheet. Row → column is a link."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, islice, zip_longest

import numpy as np

from simnet.errors import InputError, counted, shortened, some
from simnet.inputs.cells import (
    complaint_about,
    counts_rows,
    has_two_readings,
    is_missing,
    is_unread,
    lacking_percent_sign,
    number,
    truth,
    two_readings,
    unguarded,
)
from simnet.inputs.names import end_of, meaning_of, name_key
from simnet.inputs.reading import Hints, Listing
from simnet.inputs.strengths import refuse_named_strength
from simnet.inputs.table import Row, Table, cell_at
from simnet.network.labels import composed

_MOST_TITLE_LINES = 6
_TOTALS = "all total totals grandtotal sum margin margins summe gesamt mean average".split()


@dataclass
class _Shape:
    """One way in which a table's rows make a square matrix."""

    #: The rows below the header.
    body: list[Row]
    column_labels: list[str] | None
    has_row_labels: bool
    #: Whether the same cells could be an edge list.
    is_doubtful: bool
    #: Whether the first row is surely labels, and not entries.
    has_sure_header: bool = False


def _are_numbers(rows: list[Row], skip: int = 0) -> bool:
    """Whether the first three rows hold only entries, after the first `skip` cells of each."""
    cells = (cell for _, cells in rows[:3] for cell in cells[skip:])
    return all(_entry(cell) is not None or is_unread(cell) for cell in cells)


def _entry(cell: str) -> float | None:
    """A cell's strength. NA and False mean no link."""
    if is_missing(cell) and not is_unread(cell):
        return 0.0
    if (as_truth := truth(cell)) is not None:
        return as_truth
    return number(cell)


def _are_placeholders(names: list[str]) -> bool:
    """Whether these are 1, 2, … or V1, V2, …, as R and pandas call what has no name."""
    if counts_rows(names):
        return True
    return counts_rows([name[1:] if name[:1] in "VXvx" else "" for name in names])


def _could_be_links(rows: list[Row], header: Sequence[str] = ()) -> bool:
    """Whether square rows may be an edge list.

    A short one with more columns is square by chance.
    """
    is_named = any(meaning_of(name) in ("strength", "amount") for name in header)
    return len(rows) <= 3 or is_named or _has_loops_and_ends(rows, by_position=not header)


def _has_loops(rows: list[Row]) -> bool:
    """Whether any cell on the diagonal is a link."""
    return any(_entry(cell_at(cells, i)) for i, (_, cells) in enumerate(rows))


def _has_loops_and_ends(rows: list[Row], *, by_position: bool = True) -> bool:
    """Whether a small table has self-loops as a matrix, but none as an edge list.

    The ends are any two columns with the same labels, or with `by_position`, the first two as well.
    """
    columns = list(zip_longest(*(cells for _, cells in rows), fillvalue=""))
    if len(rows) > 8 or len(columns) < 2 or not _has_loops(rows):
        return False
    pairs = [(a, b) for a, b in combinations(columns, 2) if set(a) == set(b)]
    if by_position:
        pairs.append((columns[0], columns[1]))
    return any(not any(map(str.__eq__, *pair)) for pair in pairs)


def _shape_of(rows: list[Row], header: bool | None) -> _Shape | None:
    """How these rows make a square, if they do. `header` is what the user said, if anything."""
    (_, first), rest, size = rows[0], rows[1:], len(rows) - 1
    widest = max((len(cells) for _, cells in rest), default=0)
    is_numeric = _are_numbers(rows[:1]) and all(first)
    may_be_header = header is not False and size >= 1
    fits_labels = may_be_header and len(first) in (size, size + 1) and widest <= size + 1
    if fits_labels and _are_numbers(rest, 1):
        may_be_entries = is_numeric and not header
        if shape := _labelled_shape(first, rest, widest, may_be_entries):
            return shape
    if may_be_header and first[0] and len(first) == size == widest and _are_numbers(rest):
        counts_up = first in (list(map(str, range(start, start + size))) for start in (0, 1))
        if header or not is_numeric or (counts_up and size > 3):
            return _Shape(rest, first, False, _could_be_links(rest, first))
    widths = {len(cells) for _, cells in rows}
    if widths == {len(rows)} and _are_numbers(rows):
        return _Shape(rows, None, False, _could_be_links(rows))
    has_words_first = _are_numbers(rows, 1) and not _are_numbers(rows)
    if widths == {len(rows) + 1} and len(rows) > 1 and has_words_first:
        return _Shape(rows, None, True, len(rows) <= 2)
    return None


def _labelled_shape(
    first: list[str], rest: list[Row], widest: int, may_be_entries: bool
) -> _Shape | None:
    """The shape if the `first` row labels the columns, and each of the `rest` begins with a label.

    `may_be_entries` says that the first row could as well be a row of the matrix.
    """
    size = len(rest)
    names, row_names = first[-size:], [cells[0] for _, cells in rest]
    entries, has_corner = [(line, cells[1:]) for line, cells in rest], len(first) > size
    spelled = {composed(name).casefold(): name for name in row_names}
    keys = [composed(name).casefold() for name in names]
    if set(names) != set(row_names) and set(keys) == set(spelled):
        names = [spelled[key] for key in keys]
    if set(names) != set(row_names) and (not first[0] or not has_corner) and widest > size > 2:
        # R makes X2 of the name 2, and calls the second of unnamed columns V2.
        mended = {re.sub(r"^(?=\d)", "X", re.sub(r"\W", ".", name)): name for name in row_names}
        by_number = [name[1:] for name in names]
        if set(mended) == set(names):
            names = [mended[name] for name in names]
        elif _are_placeholders(names) and set(by_number) == set(row_names):
            names = by_number
        elif _are_placeholders(names) and not (counts_rows(names) and counts_rows(row_names)):
            names = row_names
        elif counts_rows(row_names) and not _are_numbers([(0, names)]):
            body = [(line, [names[i], *cells]) for i, (line, cells) in enumerate(entries)]
            # A short list of links with row numbers can be square by chance.
            return _Shape(body, names, True, _has_loops(entries), has_sure_header=True)
    are_labels = set(names) == set(row_names) and len(set(names)) == size > 1
    if are_labels and (has_corner or widest > size):
        if not first[0] and counts_rows(names):  # pandas numbers a list of links the same way
            is_doubtful = _has_loops_and_ends(entries, by_position=False)
            return _Shape(rest, names, True, is_doubtful, has_sure_header=True)
        return _Shape(rest, names, True, may_be_entries and has_corner)
    if has_corner and size > 2 and (not first[0] or not _are_numbers(rest)):
        return _Shape(rest, names, True, False)  # its labels disagree, which is reported later
    return None


def read_matrix(table: Table, head: list[Row], hints: Hints) -> Listing | None:
    """The table's links if it is a matrix. None means that it may be an edge list instead."""
    widest, is_asked = max(len(cells) for _, cells in head), hints.graph_format == "matrix"
    rows = list(islice(table.rows(), widest + _MOST_TITLE_LINES + 2))
    for start in range(min(len(rows), _MOST_TITLE_LINES + 1)):
        # What stands above a matrix is narrower than it, and not itself a row of two labels.
        is_title = start == 0 or len(rows[start - 1][1]) < min(len(rows) - start - 1, widest)
        if not is_title or len(rows) > widest + _MOST_TITLE_LINES + 1:
            break
        square = _with_corner_moved_up(rows[start:])
        shape = _shape_of(square, hints.header)
        if not shape and is_asked and hints.header is None:
            shape = _shape_of(square, True)
        if shape:
            table.report_skipped(rows[:start])
            return _read_square(table, shape, square[0][1][0], hints)
    if is_asked or _looks_like_a_matrix(head, widest):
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


def _with_corner_moved_up(rows: list[Row]) -> list[Row]:
    """pandas may write the name of the row labels on a line of its own, below the header."""
    line, header = rows[0]
    if len(rows) == len(header) + 1 and len(header) > 2 and len(rows[1][1]) == 1:
        return [(line, [*rows[1][1], *header[1:]]), *rows[2:]]
    return rows


def _looks_like_a_matrix(head: list[Row], widest: int) -> bool:
    """Whether a table has too many numbers, or too many 0s and 1s, to be an edge list."""
    firsts = ({cell for _, cells in head[1:] for cell in cells[i : i + 2]} for i in (0, 1))
    is_binary = any(cells <= {"0", "1", "0.0", "1.0"} for cells in firsts)
    is_wide = widest > 8 and _are_numbers(head[len(head) // 2 :], 1)
    return len(head) > 2 and (is_wide or (widest > 3 and is_binary))


def _read_square(table: Table, shape: _Shape, corner: str, hints: Hints) -> Listing:
    """Read the matrix unless its shape is in doubt. A `corner` such as "to/from" transposes it."""
    size, is_asked = len(shape.body), hints.graph_format == "matrix"
    has_both_labels = shape.has_row_labels and shape.column_labels
    may_lack_labels = has_both_labels and not shape.has_sure_header
    if may_lack_labels:
        size += 1
    if shape.is_doubtful and not is_asked:
        raise InputError(
            f"{table.path} is a {size}×{size} table of numbers, which may be an adjacency "
            "matrix or a list of links; pass --graph-format matrix or --graph-format edges"
        )
    if shape.is_doubtful and may_lack_labels:
        raise InputError(
            f"the first row and column of {table.path} may be labels or links; "
            "pass --header if they are labels and --no-header if not"
        )
    refuse_named_strength(hints, table.path)
    listing = _without_totals(_listing(table, shape), table, is_asked)
    rows_are_targets = has_both_labels and end_of(re.split(r"[\\/]", corner)[0]) == "target"
    if rows_are_targets and not hints.transpose:
        listing.sources, listing.targets = listing.targets, listing.sources
        table.how[table.how.index("row → column")] = f"column → row, as {corner!r} says"
    if hints.wants_strengths:
        _refuse_two_readings(table, shape.body, listing)
    return listing


def _refuse_two_readings(table: Table, body: list[Row], listing: Listing) -> None:
    """Refuse entries that may mean two numbers, such as 1,234, or 65 beside 80%."""
    percentages = {cell for _, cells in body for cell in cells if cell.endswith("%")}
    if problem := lacking_percent_sign(np.asarray(listing.strengths), percentages):
        raise InputError(f"in {table.path}, {problem}")
    with_commas = [(line, cell) for line, cells in body for cell in cells[1:] if "," in cell]
    are_ambiguous = with_commas and all(has_two_readings(cell) for _, cell in with_commas)
    if are_ambiguous and table.separator != ";":
        raise table.error(with_commas[0][0], two_readings(with_commas[0][1]))


def _listing(table: Table, shape: _Shape) -> Listing:
    """A link for each entry that is not 0."""
    size = len(shape.body)
    row_labels, first_entry = None, 0
    if shape.has_row_labels:
        row_labels, first_entry = [cells[0] for _, cells in shape.body], 1
    labels = shape.column_labels or row_labels or list(map(str, range(size)))
    index = {label: i for i, label in enumerate(labels)}
    if len(index) < size or len(set(row_labels or labels)) < size:
        raise InputError(f"{table.path} has a label twice in its first row or column; rename one")
    if unmatched := sorted(set(labels) ^ set(row_labels or labels)):
        raise InputError(
            f"in {table.path}, {some(unmatched)} label only a row or only a column; give both the "
            "same labels, or, for a list of links, pass --columns SOURCE,TARGET"
        )
    sources, targets, strengths = array("i"), array("i"), array("d")
    missing = 0
    for row, (line, cells) in enumerate(shape.body):
        source = index[cells[0]] if row_labels else row
        if table.separator == " " and len(cells) != first_entry + size:
            raise table.error(line, f"the row does not have {size} numbers; complete it")
        for target, cell in enumerate(cells[first_entry:]):
            if cell not in ("0", "", "0.0"):
                if (strength := _entry(cell)) is None or not math.isfinite(strength):
                    problem = f"{shortened(cell)!r} is not a number; write 0 for no link"
                    raise table.error(line, complaint_about(cell, problem))
                if is_missing(cell):
                    missing += 1
                if strength:
                    sources.append(source)
                    targets.append(target)
                    strengths.append(strength)
    if shape.column_labels or row_labels:
        table.how.append("matched by label")
    else:
        table.how.append("nodes numbered from 0")
    table.how.append("row → column")
    if missing:
        table.how.append(f"{counted(missing, 'cell')} such as NA taken as no link")
    return Listing("an adjacency matrix", list(map(unguarded, labels)), sources, targets, strengths)


def _without_totals(listing: Listing, table: Table, is_asked: bool) -> Listing:
    """Leave out the last row and column if they hold the sums of the others."""
    last, label = len(listing.labels) - 1, listing.labels[-1]
    sources, targets, strengths = map(
        np.asarray, (listing.sources, listing.targets, listing.strengths)
    )
    inner, is_named = (sources != last) & (targets != last), name_key(label) in _TOTALS
    sums, margins = np.zeros((2, 2, last))  # each for the rows, and then for the columns
    for axis, (own, far) in enumerate([(sources, targets), (targets, sources)]):
        sums[axis] = np.bincount(own[inner], strengths[inner], last)
        margins[axis] = np.bincount(own[far == last], strengths[far == last], last + 1)[:last]
    corner = strengths[(sources == last) & (targets == last)].sum()
    if last < 2 or not inner.any():
        return listing
    if np.allclose(sums, margins, rtol=1e-3) and (is_named or np.isclose(corner, sums[0].sum())):
        table.how.append(f"left out the totals in row and column {label!r}")
        return Listing(
            listing.kind, listing.labels[:-1], sources[inner], targets[inner], strengths[inner]
        )
    is_exact = np.allclose(sums, margins) and (strengths[inner] != 1).any()
    if not is_asked and (is_exact or (is_named and margins[sums != 0].all())):
        raise InputError(
            f"the last row and column of {table.path}, {label!r}, look like margins rather than a "
            "node; delete them, or pass --graph-format matrix if it is a node"
        )
    return listing
