"""Finds the column of a schedule's table that says in which round each link exists."""

from array import array
from collections.abc import Sequence
from itertools import islice

from simnet import limits
from simnet.errors import InputError, shortened, some
from simnet.inputs.cells import complaint_about, has_two_readings, number
from simnet.inputs.columns import Columns
from simnet.inputs.link_rows import NumberColumn
from simnet.inputs.names import names_round, names_time
from simnet.inputs.reading import Hints
from simnet.inputs.strengths import Field
from simnet.inputs.table import Table, cell_at

HOW_TO_WRITE_ROUNDS = (
    "write a table with the header round,from,to and a row for each round in which a link is up, "
    "counting from 0"
)


class RoundColumn(NumberColumn):
    """A column that must hold a round's number in every row."""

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


def round_field(
    table: Table, columns: Columns, spare: Sequence[Field], hints: Hints
) -> Field | None:
    """The column of rounds, if the table is a whole schedule. Refuses times in its place."""
    if hints.in_schedule is None:
        return None
    rounds = [field for field in spare if names_round(field.name or "")]
    if hints.in_schedule == "alone" and len(rounds) == 1:
        return rounds[0]
    # A column that never changes only says when this one graph was seen.
    if changing := [field for field in rounds if _changes(table, columns, field)]:
        raise InputError(
            f"{table.path} has rounds in {some(changing)}; to read it as the schedule, keep one "
            "such column and give --schedule nothing else"
        )
    times = [f for f in spare if _may_be_time(f, columns) and _changes(table, columns, f)]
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


def _may_be_time(field: Field, columns: Columns) -> bool:
    """Whether its name says so. Traces with no header put the time before the ends."""
    if field.name is None:
        return (field.column or 0) < min(columns.source, columns.target)
    return names_time(field.name)


def _changes(table: Table, columns: Columns, field: Field) -> bool:
    rows = islice(table.rows(), len(columns.above), None)
    cells = (cell_at(cells, field.column or 0) for _, cells in rows)
    first = next(cells, "")
    return any(cell != first for cell in cells)
