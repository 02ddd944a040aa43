"""Turns a scenario's values, from a file or from Python, into a number for each label."""

import contextlib
import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from simnet import limits
from simnet.errors import InputError, counted, some
from simnet.inputs.cells import is_missing, marks_no_reading
from simnet.inputs.exact import EXACT_SUFFIX, read_exact_values
from simnet.inputs.json_files import json_table
from simnet.inputs.reading import Hints
from simnet.inputs.spreadsheet import is_spreadsheet, sheet_table
from simnet.inputs.table import node_table
from simnet.inputs.text import decode, read_bytes
from simnet.inputs.value_table import read_value_table, unusable_value
from simnet.network.labels import by_text, in_any_spelling, respelled
from simnet.network.network import Floats


def read_values(
    given: Any, hints: Hints, labels: set[str], originals: Mapping[str, Hashable], notes: list[str]
) -> dict[str, Any]:
    """Each node's value by label, from a path or a mapping.

    Either all values are numbers, or all are vectors of one length. The load line and any warnings
    are added to `notes`.
    """
    if isinstance(given, str):
        path, how, warnings = Path(given), list[str](), list[str]()
        values = _read_columns(path, in_any_spelling(labels), hints, how, warnings)
        note = f"Read {counted(len(values), 'value')} from {path.name}"
        if how:
            note += f" ({'; '.join(how)})"
        notes.append(f"{note}.")
        notes += [f"Warning: {text}" for text in warnings]
    else:
        values = by_text(given, originals)
        if hints.drop_unvalued:
            values = {label: value for label, value in values.items() if not _is_missing(value)}
    written, values = respelled(values, labels), {}
    for label, value in written.items():
        try:
            values[label] = _checked(label, value)
        except InputError:
            if label in labels or not isinstance(given, str):  # a file may serve other graphs too
                raise
    used = [label for label in values if label in labels]
    lengths = {getattr(values[label], "size", None): label for label in used}
    if len(lengths) > 1:
        told = (f"node {label} has {size or 'a plain number'}" for size, label in lengths.items())
        raise InputError(f"the values differ in length: {some([*told], 2)}; give all the same")
    if used and (isinstance(given, str) or None in lengths):
        notes += _no_reading_warnings(used, np.array([values[label] for label in used]))
    if unused := [label for label in written if label not in labels]:
        notes.append(f"Ignored the values of labels that are not in the graph: {some(unused)}.")
    return values


def _no_reading_warnings(labels: list[str], readings: Any) -> list[str]:
    """For each coordinate, a warning about the first value that may stand for no reading."""
    warnings = []
    for column in readings.reshape(len(labels), -1).T:
        marked = np.flatnonzero(marks_no_reading(column))
        if len(marked):
            first = marked[0]
            warnings.append(
                f"Warning: node {labels[first]} has the value {column[first]:g}, which often means "
                "no reading, but it is averaged with the rest. If so, write NA for each such "
                "value and pass --drop-unvalued."
            )
    return warnings


def _is_missing(value: Any) -> bool:
    return not isinstance(value, list | tuple | np.ndarray) and is_missing(str(value))


def _checked(label: str, value: Any) -> float | Floats:
    """The value as a float or a vector of floats. Refuses anything else."""
    if isinstance(value, float | Real | Decimal):
        if abs(float(value)) <= limits.MAGNITUDE:
            return float(value)
    elif not isinstance(value, str):
        with contextlib.suppress(ValueError):  # as for rows of several lengths
            vector = np.asarray(value)
            is_vector = vector.ndim == 1 and vector.size and vector.dtype.kind in "biuf"
            if is_vector and np.abs(vector.astype(np.float64)).max() <= limits.MAGNITUDE:
                return vector.astype(np.float64)
    raise InputError(unusable_value(label, value))


def _read_columns(
    path: Path, labels: set[str], hints: Hints, how: list[str], warnings: list[str]
) -> dict[str, Any]:
    """Read one column as numbers, or several as vectors. A node that lacks any has no value."""
    if not isinstance(names := hints.value_column, tuple):
        return _read_file(path, labels, hints, how, warnings)
    if len(set(names)) < len(names):
        raise InputError("--value-column names a column twice; name each once")
    columns = [
        _read_file(path, labels, replace(hints, value_column=name), [], []) for name in names
    ]
    how.append(f"vectors of the columns {some(list(map(repr, names)), 12)}; others ignored")
    whole = (label for label in columns[0] if all(label in column for column in columns))
    return {label: [column[label] for column in columns] for label in whole}


def _read_file(
    path: Path, labels: set[str], hints: Hints, how: list[str], warnings: list[str]
) -> dict[str, Any]:
    if path.name.endswith(EXACT_SUFFIX):
        return read_exact_values(path)
    content = read_bytes(path, how)
    if is_spreadsheet(content):
        usual = ("values", "nodes")
        table = sheet_table(content, path, how, hints.value_sheet, "--value-sheet", usual)
    else:
        text = decode(content, path, how, hints.encoding)
        limits.refuse_above(text.count("\n"), 2 * limits.NODES, "lines", str(path))
        if ".json" in path.suffixes or re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
            table = json_table(text, path, how, labels)
        else:
            table = node_table(text, path, how, hints.separator, labels)
    table.warnings = warnings
    return read_value_table(table, hints, labels)
