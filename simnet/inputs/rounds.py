"""Finds the column of a schedule's table that says in which round each link exists."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from simnet import limits
from simnet.errors import InputError, counted, shortened, some
from simnet.inputs.cells import complaint_about, has_two_readings, number
from simnet.inputs.columns import Columns
from simnet.inputs.link_rows import NumberColumn
from simnet.inputs.names import may_name_round, names_round, names_time, names_window_end
from simnet.inputs.reading import Hints
from simnet.inputs.strengths import Field, are_unix_times, counts_up
from simnet.inputs.table import Table, cell_at

HOW_TO_WRITE_ROUNDS = (
    "write a table with the header round,from,to and a row for each round in which a link is up, "
    "counting from 0"
)


class RoundColumn(NumberColumn):
    """A column that must hold a round's number in every row."""

    def __init__(self, table: Table, field: Field) -> None:
        super().__init__(table, field)
        #: The rounds of the rows that name no link.
        self._idle: list[float] = []

    def of_plain_cells(self, cells: list[list[str]]) -> "array[float]":
        raise ValueError  # each cell is checked, so that an error can name its line

    def of_cell(self, line: int, cell: str) -> float:
        value = number(cell)
        if value is None or has_two_readings(cell) or not 0 <= value < limits.TURNS or value % 1:
            problem = (
                f"{shortened(cell)!r} is no round; write a whole number from 0 to "
                f"{limits.TURNS - 1} in every row"
            )
            raise self.table.error(line, complaint_about(cell, problem))
        return value

    def takes_alone(self, line: int, cells: list[str]) -> bool:
        """A row with a round and no link lets a schedule end in rounds with no links."""
        if number(cell := cell_at(cells, self.column)) is None:
            return False
        self._idle.append(self.of_cell(line, cell))
        return True

    def round_count(self) -> int:
        """How many rounds there are, from 0 to the last that has a row."""
        return int(max(chain(self.numbers, self._idle))) + 1

    def warnings(self) -> list[str]:
        """A warning if the rounds were perhaps not counted from 0."""
        if not (first := int(min(chain(self.numbers, self._idle)))):
            return []
        return [
            f"the schedule's first row is for round {first}, so each time that it begins, no link "
            f"is up for {counted(first, 'round')}. If that is not meant, count its rounds from 0."
        ]


def round_field(
    table: Table, columns: Columns, spare: Sequence[Field], hints: Hints
) -> Field | None:
    """The column of rounds, if the table is a whole schedule. Refuses times in its place."""
    rounds = [field for field in spare if names_round(field.name or "")]
    if hints.in_schedule == "alone" and len(rounds) == 1:
        if ends := [field for field in spare if names_window_end(field.name or "")]:
            raise InputError(
                f"{table.path} seems to say in {some(ends)} how long each link lasts, but a row "
                f"is one round; {HOW_TO_WRITE_ROUNDS}"
            )
        return rounds[0]
    # A column that never changes only says when this one graph was seen.
    rounds = [field for field in rounds if _changes(table, columns, field)]
    if hints.in_schedule is None:
        if rounds and not hints.columns:
            table.warnings.append(
                f"every link of {table.path.name} is up in every round, whatever it has in "
                f"{some(rounds)}. To follow those rounds, pass the file as --schedule."
            )
        return None
    if rounds:
        raise InputError(
            f"{table.path} has rounds in {some(rounds)}; to read it as the schedule, keep one "
            "such column and give --schedule nothing else"
        )
    if unsure := [field for field in spare if may_be_rounds(field, hints)]:
        table.warnings.append(f"if {unsure[0]} holds the rounds, rename that column to 'round'.")
    times = [f for f in spare if _holds_times(table, columns, f, hints)]
    if times and hints.in_schedule == "alone":
        raise InputError(
            f"{table.path} seems to have times in {some(times)}, but a schedule goes by rounds; "
            f"{HOW_TO_WRITE_ROUNDS}. If every link is always up, pass the file as --graph"
        )
    if times:
        table.warnings.append(
            f"{table.path.name} is one round of the schedule, whatever it has in {some(times)}. "
            f"To follow those times, {HOW_TO_WRITE_ROUNDS}."
        )
    return None


def may_be_rounds(field: Field, hints: Hints) -> bool:
    """Whether a column of a whole schedule is perhaps its rounds, under an unusual name."""
    return hints.in_schedule == "alone" and may_name_round(field.name or "")


def unused_in_schedule(ignored: Sequence[Field]) -> list[str]:
    """A warning of ignored columns, since one may say "down", or how long a link stays up."""
    if not (named := [field for field in ignored if field.name and not names_time(field.name)]):
        return []
    return [
        f"each row puts its link up for that one round, whatever it has in {some(named)}. "
        "--columns SOURCE,TARGET confirms that."
    ]


def _holds_times(table: Table, columns: Columns, field: Field, hints: Hints) -> bool:
    """Whether a column changes, and its name, its place or its numbers are those of times."""
    if field.name is not None:
        return names_time(field.name) and _changes(table, columns, field)
    if (field.column or 0) < min(columns.source, columns.target):
        return _changes(table, columns, field)
    if hints.in_schedule == "turn" or hints.wants_strengths or columns.strength is not None:
        return False
    numbers = np.array([number(cell) for cell in _cells(table, columns, field)], np.float64)
    return (counts_up(numbers) or are_unix_times(numbers)) and _changes(table, columns, field)


def _cells(table: Table, columns: Columns, field: Field) -> Iterator[str]:
    rows = islice(table.rows(), len(columns.above), None)
    return (cell_at(cells, field.column or 0) for _, cells in rows)


def _changes(table: Table, columns: Columns, field: Field) -> bool:
    cells = _cells(table, columns, field)
    first = next(cells, "")
    return any(cell != first for cell in cells)
