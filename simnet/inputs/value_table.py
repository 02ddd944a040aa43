"""Reads a value table, which has a row for each node with its label and its value."""

import re
import shlex
from collections.abc import Sequence
from typing import Any

from simnet import limits
from simnet.errors import InputError, shortened, some
from simnet.inputs.cells import (
    complaint_about,
    counts_rows,
    has_two_readings,
    is_missing,
    is_unread,
    lacking_percent_sign,
    number,
    two_readings,
    unguarded,
)
from simnet.inputs.columns import usual_width
from simnet.inputs.names import VALUES, coordinates_in, is_bookkeeping, name_key, names_node
from simnet.inputs.reading import Hints
from simnet.inputs.strengths import Field, ignored_phrase
from simnet.inputs.table import Row, Table, cell_at

_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_][^\s\d]*[23]?|°\s?\w?|[€£‰℃℉])")
# A number with something around it, such as "18.5 °C", "<0.5" or "$3", but not a date or a time.
_LIKE_A_NUMBER = re.compile(
    r"[^\w\s]?\s*[-+−]?\d[\d.,]*\s*(±.*|[^\d\s:/.,-]\S{0,9}( \w)?)?|\S+\([-\d.]+\)"
)


def read_value_table(table: Table, hints: Hints, labels: set[str]) -> dict[str, Any]:
    """Each node's value by label. The graph's `labels` help to find the column of nodes.

    A label that is not the graph's has the value None if its row cannot be read.
    """
    rows = list(table.rows()) or table.head()
    # A row for the node "#python" looks like a comment.
    rows = sorted(rows + [row for row in table.comments if row[1][0] in labels])
    table.comments = [row for row in table.comments if row[1][0] not in labels]
    if all(len(cells) == 1 for _, cells in rows):
        raise InputError(f"{table.path} has one column; put each node's label before its value")
    if len(rows) == 2 and len(rows[0][1]) > 2 and set(rows[0][1]) <= labels:
        raise InputError(f"{table.path} has its nodes side by side; give each a line of its own")
    is_shifted = len(rows[0][1]) > 1 and table.lacks_first_name(rows[0][1], rows[1:])
    if is_shifted and (table.is_quoted or any(map(names_node, rows[0][1]))):
        rows[0] = rows[0][0], ["", *rows[0][1]]
    start = _first_data_row(rows, labels)
    width = usual_width(rows[start:] or rows)
    above = rows[start - 1][1] if start else []
    is_header = len(above) > 1 and (len(above) >= width or names_node(above[0]))
    if start == len(rows):
        raise InputError(f"{table.path} lists no values; add a line for each node: label, value")
    header: Sequence[str] | None
    if is_header:
        header, skipped = above, rows[: start - 1]
    else:
        header, skipped = _header_in_comments(table, rows[start:], hints, labels), rows[:start]
    width = len(header) if header else max(width, 2)
    columns = _ValueColumns(table, header, rows[start:], width)
    node_column, value_column = columns.choose(hints, labels)
    nodes, readings = columns.fields[node_column], columns.fields[value_column]
    table.how.append(f"nodes in {nodes}, values in {readings}")
    table.how += ignored_phrase([field for field in columns.fields if field != nodes], readings)
    own = [cells for _, cells in rows[start:] if unguarded(cell_at(cells, node_column)) in labels]
    if not own:
        _refuse_wrong_cut(table, rows[start], node_column, labels)
    if unit := _common_unit([cell_at(cells, value_column) for cells in own]):
        table.how.append(f"all in {unit}")
    table.report_skipped(skipped)

    values: dict[str, Any] = {}
    lines: dict[str, int] = {}
    written: dict[str, tuple[int, str]] = {}
    for line, cells in rows[start:]:
        if len(cells) > width:
            raise table.error(
                line,
                f"{shortened(' | '.join(cells))!r} has more cells than the other lines; put "
                "quotation marks around a label or a decimal comma that holds the separator",
            )
        label, cell = unguarded(cell_at(cells, node_column)), cell_at(cells, value_column)
        if not label:
            raise table.error(line, "the node's label is empty; fill it in or delete the line")
        if is_unread(label):
            raise table.error(line, complaint_about(label, ""))
        # If no row is the graph's, the file was misread, and a bad cell shows how.
        matters = label in labels or not own
        if is_missing(cell) and hints.drop_unvalued:
            value = None
        elif (value := _value_in(cell.removesuffix(unit).rstrip())) is None and matters:
            problem = complaint_about(cell, unusable_value(label, cell))
            if not cell:
                problem = f"node {label} has an empty value; fill it in, or pass --drop-unvalued"
            raise table.error(line, problem)
        if label in lines and label in labels:
            raise table.error(
                line, f"node {label} is also in {table.unit} {lines[label]}; delete one"
            )
        if label not in labels:
            # A row that is not used cannot spoil the file. The caller reports it as ignored.
            values[label] = None if label in lines else value
        elif value is not None:
            values[label] = value
        lines[label] = line
        if isinstance(value, float):
            written[label] = line, cell.removesuffix(unit).rstrip()
    used = {label: row for label, row in written.items() if label in labels}
    _check_decimal_marks(table, list(used.values()), [cell for _, cell in written.values()])
    percentages = [cell for _, cell in used.values() if cell.endswith("%")]
    if doubt := lacking_percent_sign([values[label] for label in used], percentages):
        raise InputError(f"in {readings} of {table.path}, {doubt}")
    if plain := [c for _, c in used.values() if percentages and c[-1] != "%" and number(c)]:
        table.warnings.append(
            f"{readings} mixes {percentages[0]!r}, read as {number(percentages[0]):g}, with plain "
            f"numbers such as {plain[0]!r}. If those are percentages too, add their % signs."
        )
    return values


def _value_in(cell: str) -> float | list[float] | None:
    """The number in a cell, or the vector if it is written as in JSON. None if it has neither."""
    if not (cell.startswith("[") and cell.endswith("]")):
        return _usable_number(cell)
    numbers = []
    for part in cell[1:-1].split(","):
        if (value := _usable_number(part)) is None:
            return None
        numbers.append(value)
    return numbers


def _usable_number(text: str) -> float | None:
    value = number(text.strip())
    if value is not None and abs(value) <= limits.MAGNITUDE:
        return value
    return None


def _refuse_wrong_cut(table: Table, row: Row, column: int, labels: set[str]) -> None:
    """Refuse a row such as "1 5,5" that was cut at its comma, if 1 is a node."""
    line, cells = row
    label = cell_at(cells, column)
    if table.separator == "," and label.partition(" ")[0] in labels:
        raise table.error(
            line,
            f"it was cut at its commas, and {shortened(label)!r} is no node; pass --separator "
            "space if spaces separate the columns, or else correct the labels",
        )


def _header_in_comments(
    table: Table, data: list[Row], hints: Hints, labels: set[str]
) -> list[str] | None:
    """A comment above the `data` that names the columns, as NumPy writes a header.

    It has a cell for each column. It names the nodes, or a column that the user asked for.
    """
    end, width = data[0][0], usual_width(data)
    asked = {name_key(str(name)) for name in (hints.value_column, hints.node_column) if name}
    fitting = []
    for line, cells in reversed(table.comments):
        names = [cells[0].lstrip("#%/; "), *cells[1:]]
        if not names[0] and table.separator == " ":
            del names[0]
        if line > end or len(names) != width or any(number(name) is not None for name in names):
            continue
        is_asked_for = not asked.isdisjoint(map(name_key, names))
        is_header = is_asked_for or (names_node(names[0]) and all(map(str.isdecimal, asked)))
        if is_header or (not asked and _names_later_nodes(table, names, data, labels)):
            fitting.append((names, (line, cells)))
    if not fitting:
        return None
    # A remark, such as "temp in °C", may fit too. The header names the nodes, or else is nearest.
    names, comment = max(fitting, key=lambda found: names_node(found[0][0]))
    table.comments.remove(comment)
    return names


def _names_later_nodes(table: Table, names: list[str], data: list[Row], labels: set[str]) -> bool:
    """Whether a comment is a header such as "value node". Warns if it may be a remark instead."""
    column = next((c for c, name in enumerate(names) if names_node(name)), 0)
    in_first, in_named = (
        len(labels.intersection(cell_at(cells, c) for _, cells in data)) for c in (0, column)
    )
    if not column or in_named < max(1, in_first):
        return False
    if not in_first or name_key(names[0]) in VALUES:
        return True
    table.warnings.append(
        f"{' '.join(names)!r} in {table.path.name} was skipped as a remark. If it is the header, "
        f"pass --node-column {shlex.quote(names[column])}."
    )
    return False


def unusable_value(label: str, given: object) -> str:
    """The message for a value that is no finite number."""
    problem = (
        f"node {label} has the value {shortened(repr(given))}; "
        f"give it a finite number, or a vector of them, of size at most {limits.MAGNITUDE:g}"
    )
    if is_missing(str(given)):
        problem += ", or pass --drop-unvalued"
    return problem


def _common_unit(cells: list[str]) -> str:
    """The unit after the numbers, if every one has the same."""
    units = set()
    for cell in (cell for cell in cells if not is_missing(cell)):
        if number(cell) is not None or not (found := _WITH_UNIT.fullmatch(cell)):
            return ""
        units.add(found[2])
    return units.pop() if len(units) == 1 else ""


def _check_decimal_marks(table: Table, used: list[tuple[int, str]], column: list[str]) -> None:
    """Refuse 1,234 or 1.234 in the `used` rows, unless the `column` shows a decimal mark."""
    if not any("," in cell or cell.count(".") > 1 for _, cell in used):
        return
    doubtful = [row for row in used if has_two_readings(row[1].replace(".", ","))]
    marks = {
        mark[1]
        for cell in column
        if not has_two_readings(cell.replace(".", ","))
        and (mark := re.search(r"([.,])\d+([eE].*|\s*%)?$", cell))
        and cell.count(mark[1]) == 1
    }
    if not marks and table.separator == ";" and not any("." in cell for cell in column):
        marks = {","}  # spreadsheets write semicolons exactly where the comma is the decimal mark
    for line, cell in doubtful:
        own_mark = "," if "," in cell else "."
        if marks != {own_mark}:
            raise table.error(line, two_readings(cell))
    if "," in marks:
        table.how.append("decimal commas")


def _first_data_row(rows: list[Row], labels: set[str]) -> int:
    """How many rows of titles and headers lie above the data."""
    for start, (_, cells) in enumerate(rows[:30]):
        has_number = any(number(cell) is not None for cell in cells[1:])
        keys = [name_key(cell) for cell in cells]
        is_named = not cells[0] or names_node(cells[0]) or keys[-1] in (*VALUES, "y")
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
        len(cells) > 1 and names_node(cells[0]) and number(cells[1]) is None
        for _, cells in rows[:10]
    )


class _ValueColumns:
    """Works out which column holds the nodes, and which their values."""

    def __init__(
        self, table: Table, header: Sequence[str] | None, data: list[Row], width: int
    ) -> None:
        self._path, self._header, self._warnings = table.path, header or [], table.warnings
        self.fields = [Field(header[c] if header else None, c) for c in range(width)]
        self._cells = [[cell_at(row, c) for _, row in data] for c in range(width)]

    def choose(self, hints: Hints, labels: set[str]) -> tuple[int, int]:
        """The column of nodes and that of values: those that the user names, or the likeliest."""
        assert not isinstance(hints.value_column, tuple)
        value = self._asked(hints.value_column, "--value-column")
        node = self._asked(hints.node_column, "--node-column")
        if node is None:
            node = self._node_column(labels, value)
        if node == value:
            raise InputError("--node-column and --value-column name one column; name two")
        if value is None:
            value = self._value_column(node)
        return node, value

    def _asked(self, wanted: str | None, option: str) -> int | None:
        if wanted is None:
            return None
        if wanted in self._header:
            return self._header.index(wanted)
        keys = [name_key(name) for name in self._header]
        if name_key(wanted) in keys:
            return keys.index(name_key(wanted))
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.fields):
            return int(wanted) - 1
        raise InputError(
            f"{self._path} has no column {wanted!r}; "
            f"give {option} one of {some([field.option for field in self.fields], 12)}"
        )

    def _name(self, column: int) -> str:
        return self.fields[column].name or ""

    def _node_column(self, labels: set[str], value: int | None) -> int:
        """The column that holds most of the graph's labels, and does not just number the rows."""
        unasked = [c for c in range(len(self.fields)) if c != value]
        free = [c for c in unasked if name_key(self._name(c)) not in VALUES] or unasked
        named = [c for c in free if names_node(self._name(c))]
        if len(self.fields) == 2 and (not self._header or len(named) == 1):
            return (named or free)[0]
        found = {c: len(labels.intersection(map(unguarded, self._cells[c]))) for c in free}
        is_index = {c: self._is_index(c) for c in free}
        # A column named like "node" wins even over one with more labels, unless it holds none.
        candidates = [c for c in named if found[c] and not is_index[c]] or free
        most = max(found[c] for c in candidates)
        best = [c for c in candidates if found[c] == most]
        if not most:
            return (named or free)[0]
        # Row numbers give way to labels, if a column is then left for the values.
        distinct = [c for c in candidates if len(set(self._cells[c])) == len(self._cells[c])]
        others = [c for c in distinct if not is_index[c] and 2 * found[c] > most]
        if all(is_index[c] for c in best) and len(self.fields) > 2:
            best += others
        elif len(self.fields) > 2:
            best = [c for c in best if not is_index[c]]
        if len(self.fields) > 2 and any(self._cells[c] != self._cells[best[0]] for c in best):
            raise self._ambiguity("nodes", best, "--node-column")
        return best[0]

    def _is_index(self, column: int) -> bool:
        """Whether the column just numbers the rows."""
        name = self.fields[column].name
        if name is not None and (not name_key(name) or name_key(name).startswith("unnamed")):
            return all(map(str.isdecimal, self._cells[column]))  # rows may have been sorted
        is_plain = name is None or name_key(name) in ("id", "index", "idx", "row", "no", "nr", "n")
        return is_plain and counts_rows(self._cells[column])

    def _is_named_as_no_value(self, column: int) -> bool:
        name = self._name(column)
        return bool(self._header) and (is_bookkeeping(name) or names_node(name))

    def _value_column(self, node: int) -> int:
        """The column named like "value", or else the only one that holds measurements."""
        others = [c for c in range(len(self.fields)) if c != node]
        measured = [c for c in others if any(map(_is_meant_as_number, self._cells[c]))]
        aside = {c for c in measured if self._is_index(c) or self._is_named_as_no_value(c)}
        aside |= coordinates_in(self._header)
        named = [c for c in others if name_key(self._name(c)) in VALUES]
        likely = [c for c in measured if c not in aside]
        for choice in (named, likely, others):
            if len(choice) == 1:
                if choice is likely:
                    self._warn_of_text(choice[0], [c for c in others if c not in measured])
                return choice[0]
        raise self._ambiguity("values", named or likely or measured or others, "--value-column")

    def _warn_of_text(self, chosen: int, unread: list[int]) -> None:
        """Warn if the chosen column has only small whole numbers, and another holds text.

        The numbers may then be a floor or a group, and the text the real readings.
        """
        unread = [c for c in unread if not self._is_named_as_no_value(c)]
        if unread and all(cell.isdecimal() and len(cell) < 3 for cell in self._cells[chosen]):
            self._warnings.append(
                f"the values are {self.fields[chosen]}, because "
                f"{some([self.fields[c] for c in unread])} held no numbers; "
                "--value-column confirms that, or picks another."
            )

    def _ambiguity(self, role: str, columns: list[int], option: str) -> InputError:
        names = some([self.fields[c].option for c in columns], 12)
        problem = (
            f"{self._path} has no one column that is plainly the {role}; "
            f"pick one of {names} with {option}"
        )
        unread = next((cell for c in columns for cell in self._cells[c] if is_unread(cell)), "")
        if unread:
            problem += f". Note that {complaint_about(unread, '')}"
        elif role == "values":
            problem += ". If a decimal comma split a number, save it with semicolons"
        return InputError(problem)


def _is_meant_as_number(cell: str) -> bool:
    """Whether the cell is a number, or stands where one should be, like NA or "18.5 °C"."""
    is_marked_missing = is_missing(cell) and cell not in ("", "-")
    is_like_one = number(cell) is not None or _LIKE_A_NUMBER.fullmatch(cell) is not None
    return is_like_one or is_marked_missing or is_unread(cell)
