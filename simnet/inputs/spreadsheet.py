"""A sheet of an xlsx workbook as a table."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

from simnet import limits
from simnet.errors import InputError, some
from simnet.inputs.cells import NO_STORED_VALUE
from simnet.inputs.reading import refusing_damage
from simnet.inputs.table import Row, Table
from simnet.network.labels import composed

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def is_spreadsheet(content: bytes) -> bool:
    """Whether it begins like an xlsx or an old xls workbook."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_table(
    content: bytes,
    path: Path,
    how: list[str],
    wanted: str | None,
    flag: str,
    usual: tuple[str, ...],
) -> Table:
    """The sheet named `wanted`, or else the only one with cells, or the one with a `usual` name.

    If there is no such sheet, the error tells the user to pick one with the option `flag`.
    """
    import openpyxl

    kind = "an xlsx workbook (save it as xlsx or CSV)"
    # openpyxl warns about styles and extensions, which hold no data.
    with refusing_damage(path, kind), warnings.catch_warnings(action="ignore"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.refuse_above(unpacked, limits.DOCUMENT_BYTES, "bytes once decompressed", str(path))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        name = wanted and composed(wanted)
        named = (sheet for sheet in book.worksheets if name in (None, composed(sheet.title)))
        sheets = {sheet.title: _rows(sheet, path) for sheet in named}
        if any(_FORMULA.search(archive.read(n)) for n in archive.namelist() if "worksheets/" in n):
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            is_stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            for name in sheets:
                unstored = _unstored(book[name], formulas[name], is_stale)
                sheets[name] = _rows(book[name], path, unstored)
    filled = [name for name, rows in sheets.items() if rows]
    chosen = filled
    if len(filled) > 1:
        chosen = [name for name in filled if name.lower() in usual]
    if sheets and not filled:
        raise InputError(f"{path} is empty; check that it was saved")
    if len(chosen) != 1:
        raise InputError(f"{path} has the sheets {some(book.sheetnames)}; pick one with {flag}")
    how.append(f"sheet {chosen[0]!r}")
    rows = sheets[chosen[0]]
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    rows = [(line, cells[margin:]) for line, cells in rows]
    return Table(path, lambda: iter(rows), how, unit="row")


def _unstored(values: Any, formulas: Any, is_stale: bool) -> set[tuple[int, int]]:
    """The line and column of each formula whose result the workbook does not hold.

    Some programs store 0 for every formula, and mark the workbook as stale.
    """
    formulas.reset_dimensions()
    results = {
        (line, column): cell
        for line, rows in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1)
        for column, (cell, formula) in enumerate(zip(*rows, strict=True))
        if formula.data_type == "f"
    }
    if is_stale and not any(cell.value for cell in results.values()):
        return set(results)
    return {at for at, cell in results.items() if cell.value is None and cell.data_type == "n"}


def _rows(sheet: Any, path: Path, unstored: Collection[tuple[int, int]] = ()) -> list[Row]:
    """The sheet's rows that have any cell, with the `unstored` formulas marked."""
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    rows, count = [], 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        count += len(row) + 1
        limits.refuse_above(count, limits.CELLS, "cells", str(path))
        cells = list(map(_text, row))
        if unstored:
            cells = [NO_STORED_VALUE if (line, i) in unstored else c for i, c in enumerate(cells)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    return rows


def _text(cell: Any) -> str:
    """What the user sees: 7 rather than 7.0, and 007 if the cell is formatted so."""
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and float(value).is_integer() and abs(value) < 1e16:
        style = cell.number_format or ""
        if style.strip("0"):
            return str(int(value))
        return str(int(value)).zfill(len(style))
    if value is None:
        return ""
    return str(value).strip()
