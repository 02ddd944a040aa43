"""CSV output: numbers that read back exactly, and labels that stay text in a spreadsheet."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from simnet.disk import whole_file
from simnet.inputs.cells import label_cell

_BATCH = 1 << 16


def cell(value: object) -> str:
    """A value as a cell's text. None and NaN give an empty cell."""
    if value is None or value != value:
        return ""
    if isinstance(value, str):
        return label_cell(value)
    return repr(value)


def number_cells(numbers: NDArray[Any]) -> Iterator[str]:
    """A column's cells, made a batch at a time. NaN gives an empty one."""
    for start in range(0, len(numbers), _BATCH):
        yield from ["" if x != x else repr(x) for x in numbers[start : start + _BATCH].tolist()]


def picked(cells: Sequence[str], positions: NDArray[Any]) -> Iterator[str]:
    """The cell at each of these positions, such as the label of each link's source."""
    for start in range(0, len(positions), _BATCH):
        yield from map(cells.__getitem__, positions[start : start + _BATCH].tolist())


def write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    """Write a CSV file from cells that are already text, as `cell` makes it."""
    lines = map(",".join, rows)
    with whole_file(path) as file:
        file.write((",".join(map(label_cell, header)) + "\n").encode())
        while batch := list(islice(lines, _BATCH)):
            file.write(("\n".join(batch) + "\n").encode())


def _column_cells(values: Sequence[Any]) -> Iterable[str]:
    """A column's cells. If all its values have one plain type, this is quicker than `cell`."""
    kinds = set(map(type, values))
    if kinds == {type(None)}:
        return [""] * len(values)
    if kinds == {int} or (kinds == {float} and not any(map(math.isnan, values))):
        return map(repr, values)
    return map(cell, values)


def _row_cells(rows: Sequence[dict[str, Any]]) -> Iterator[Sequence[str]]:
    for start in range(0, len(rows), _BATCH):
        columns = zip(*map(dict.values, rows[start : start + _BATCH]), strict=True)
        yield from zip(*map(_column_cells, columns), strict=True)


def write_rows(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Write a CSV file from dictionaries that all have the same keys in the same order."""
    write_table(path, rows[0], _row_cells(rows))


def spread_out(name: str, numbers: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """One column, or for vectors the columns name[0], name[1], …"""
    if numbers.ndim == 1:
        return {name: numbers}
    return {f"{name}[{i}]": column for i, column in enumerate(numbers.T)}
