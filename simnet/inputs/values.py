"""From whatever a scenario calls its values to a number for each label."""

from collections.abc import Hashable, Mapping
from numbers import Number
from pathlib import Path
from typing import Any

from simnet import limits
from simnet.errors import InputError, counted, some
from simnet.inputs.exact import EXACT_SUFFIX, read_exact_values
from simnet.inputs.table import text_table
from simnet.inputs.text import decode, read_bytes
from simnet.inputs.value_table import read_value_table, unusable_value


def read_values(
    given: str | Mapping[Any, Any],
    labels: set[str],
    originals: Mapping[str, Hashable],
    column: str | None,
    encoding: str | None,
    notes: list[str],
) -> dict[str, float]:
    if isinstance(given, str):
        path, how = Path(given), list[str]()
        values = _read_file(path, labels, column, encoding, how)
        details = f" ({'; '.join(how)})" if how else ""
        notes.append(f"Read {counted(len(values), 'value')} from {path.name}{details}.")
    else:
        texts = {node: text for text, node in originals.items()}
        values = {texts.get(node, str(node)): value for node, value in given.items()}
    for label, value in values.items():
        is_number = isinstance(value, Number) and not isinstance(value, complex)
        if not is_number or not abs(value) <= limits.MAGNITUDE:
            raise InputError(unusable_value(label, value))
    if unused := [label for label in values if label not in labels]:
        notes.append(f"Ignored the values of labels that are not in the graph: {some(unused)}.")
    return values


def _read_file(
    path: Path, labels: set[str], column: str | None, encoding: str | None, how: list[str]
) -> dict[str, float]:
    if path.name.endswith(EXACT_SUFFIX):
        return read_exact_values(path)
    table = text_table(decode(read_bytes(path, how), path, how, encoding), path, how)
    return read_value_table(table, column, labels)
