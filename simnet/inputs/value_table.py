"""Value tables: a row for each node."""

import math
import re

from simnet import limits
from simnet.errors import InputError, shortened, some
from simnet.inputs.cells import has_two_readings, name_key, number, unguarded
from simnet.inputs.columns import usual_width
from simnet.inputs.table import Row, Table

_NODE_NAMES = "node nodeid label id name mote moteid sensor sensorid vertex agent".split()
_VALUE_NAMES = ("value", "values", "reading", "y")


def read_value_table(table: Table, column: str | None, labels: set[str]) -> dict[str, float]:
    rows = list(table.rows()) or table.head()
    # A row for the node "#python" looks like a comment.
    rows = sorted(rows + [row for row in table.comments if row[1][0] in labels])
    table.comments = [row for row in table.comments if row[1][0] not in labels]
    if all(len(cells) == 1 for _, cells in rows):
        raise InputError(f"{table.path} has one column; put each node's label before its value")
    if len(rows) == 2 and len(rows[0][1]) > 2 and set(rows[0][1]) <= labels:
        raise InputError(f"{table.path} has its nodes side by side; give each a line of its own")
    start = _first_data_row(rows, labels)
    width = usual_width(rows[start:] or rows)
    above = rows[start - 1][1] if start else []
    is_header = len(above) > 1 and (len(above) >= width or name_key(above[0]) in _NODE_NAMES)
    header = above if is_header else None
    if start == len(rows):
        raise InputError(f"{table.path} lists no values; add a line for each node: label, value")
    node_column, value_column = _choose_columns(table, header, rows[start:], column, labels)
    name = repr(header[value_column]) if header else f"column {value_column + 1}"
    table.how.append(f"values in {name}")
    table.report_skipped(rows[: start - bool(header)])

    values: dict[str, float] = {}
    lines: dict[str, int] = {}
    written: list[tuple[int, str]] = []
    for line, cells in rows[start:]:
        if len(cells) > (len(header) if header else max(width, 2)):
            raise table.error(
                line,
                f"{shortened(' | '.join(cells))!r} has more cells than the other lines; put "
                "quotation marks around a label or a decimal comma that holds the separator",
            )
        label, cell = (cells[c] if c < len(cells) else "" for c in (node_column, value_column))
        label = unguarded(label)
        if not label:
            raise table.error(line, "the node's label is empty; fill it in or delete the line")
        if label in values:
            raise table.error(
                line, f"node {label} is also in {table.unit} {lines[label]}; delete one"
            )
        if not cell:
            raise table.error(
                line, f"node {label} has an empty value; fill it in or delete the line"
            )
        value = number(cell)
        if value is None or not math.isfinite(value) or abs(value) > limits.MAGNITUDE:
            raise table.error(line, unusable_value(label, cell))
        values[label], lines[label] = value, line
        written.append((line, cell))
    _settle_commas(table, written)
    return values


def unusable_value(label: str, given: object) -> str:
    return (
        f"node {label} has the value {shortened(repr(given))}; "
        f"give it a finite number of size at most {limits.MAGNITUDE:g}"
    )


def _settle_commas(table: Table, written: list[tuple[int, str]]) -> None:
    """Refuse 1,234 or 1.234 unless the rest of the column shows that it is a decimal mark."""
    if not any("," in cell for _, cell in written):
        return
    doubtful = [row for row in written if has_two_readings(row[1].replace(".", ","))]
    marks = {
        mark[1]
        for _, cell in written
        if not has_two_readings(cell.replace(".", ","))
        and (mark := re.search(r"([.,])\d+([eE].*|\s*%)?$", cell))
        and cell.count(mark[1]) == 1
    }
    if not marks and table.separator == ";" and not any("." in cell for _, cell in written):
        marks = {","}  # spreadsheets write semicolons exactly where the comma is the decimal mark
    for line, cell in doubtful:
        if marks != {"," if "," in cell else "."}:
            raise table.error(
                line,
                f"{cell!r} may hold a decimal mark or a thousands separator; write the column "
                "with decimal points and no separators",
            )
    if "," in marks:
        table.how.append("decimal commas")


def _first_data_row(rows: list[Row], labels: set[str]) -> int:
    for start, (_, cells) in enumerate(rows[:30]):
        has_number = any(number(cell) is not None for cell in cells[1:])
        keys = [name_key(cell) for cell in cells]
        is_named = not cells[0] or keys[0] in _NODE_NAMES or keys[-1] in _VALUE_NAMES
        repeats = any(other[0] == cells[0] for _, other in rows[start + 1 :][:10_000])
        if unguarded(cells[0]) in labels and not (is_named and (repeats or not has_number)):
            return start
        # "Readings for May 2024" has a number too, but not as many cells as the rows below.
        fits = len(cells) == usual_width(rows[start:][:200]) and not is_named
        has_number = has_number or (start > 0 and number(cells[0]) is not None and len(cells) > 1)
        if has_number and fits and not _header_follows(rows[start + 1 :]):
            return start
    return min(len(rows), 1)


def _header_follows(rows: list[Row]) -> bool:
    return any(
        len(cells) > 1 and name_key(cells[0]) in _NODE_NAMES and number(cells[1]) is None
        for _, cells in rows[:10]
    )


def _choose_columns(
    table: Table, header: list[str] | None, data: list[Row], wanted: str | None, labels: set[str]
) -> tuple[int, int]:
    width = len(header) if header else max(usual_width(data), 2)
    keys = [name_key(cell) for cell in header or []]
    cells = [[row[c] for _, row in data if c < len(row)] for c in range(width)]
    named = [keys.index(name) for name in _NODE_NAMES if name in keys]
    # Of several columns that could hold labels, the one that holds the graph's.
    candidates = named or [c for c in range(width) if c == 0 or (keys and keys[0] in _VALUE_NAMES)]
    node_column = max(candidates, key=lambda c: sum(cell in labels for cell in cells[c]))
    others = [c for c in range(width) if c != node_column]
    if wanted is not None:
        if name_key(wanted) in keys:
            return node_column, keys.index(name_key(wanted))
        if wanted.isdecimal() and int(wanted) - 1 in others:
            return node_column, int(wanted) - 1
        raise InputError(
            f"{table.path} has no column {wanted!r}; "
            f"give --value-column one of {some(header or [c + 1 for c in others], 12)}"
        )
    numeric = [
        c
        for c in others
        if any(number(cell) is not None for cell in cells[c])
        and not (keys and (not keys[c] or c in named) and len(others) > 1)
    ]
    for choice in ([c for c in others if keys and keys[c] in _VALUE_NAMES], numeric, others):
        if len(choice) == 1:
            return node_column, choice[0]
    names = [header[c] if header else c + 1 for c in numeric or others]
    raise InputError(
        f"{table.path} has several columns that could be the values ({some(names, 12)}); pick one "
        "with --value-column. If a decimal comma split a number, save it with semicolons"
    )
