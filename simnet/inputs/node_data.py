"""Each node's own data: a number, an array, or a mapping of those. A record keeps it as JSON."""

import json
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from simnet.errors import InputError, shortened
from simnet.inputs.reading import refuse_deep_nesting, refusing_damage
from simnet.inputs.text import decode, read_bytes

_ARRAY_KEYS = {"dtype", "shape", "flat"}


def checked_data(label: str, given: Any) -> Any:
    """A copy of one node's data, in the types that reading it back from a record would give."""
    if isinstance(given, Mapping) and all(isinstance(key, str) for key in given):
        return {key: checked_data(label, item) for key, item in given.items()}
    if isinstance(given, Real | np.bool_):
        plain = given.item() if isinstance(given, np.generic) else given
        if isinstance(plain, int):
            return plain
        return float(plain)
    try:
        array = np.array(given, order="C")
    except ValueError:  # parts of several shapes
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"node {label} has the data {shortened(repr(given))}; "
            "give it a number, an array of numbers, or a dictionary of those by name"
        )
    return array


def data_json(data: Mapping[str, Any]) -> bytes:
    """All nodes' data as JSON, a line for each node. An array keeps its type and shape."""

    def spelled(array: Any) -> dict[str, Any]:
        return {"dtype": array.dtype.name, "shape": array.shape, "flat": array.ravel().tolist()}

    lines = (f"{json.dumps(k)}: {json.dumps(item, default=spelled)}" for k, item in data.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read_data(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """Read each node's data by label, from plain JSON or from what `data_json` wrote."""

    def revived(table: dict[str, Any]) -> Any:
        if table.keys() == _ARRAY_KEYS and isinstance(table["dtype"], str):
            return np.array(table["flat"], table["dtype"]).reshape(table["shape"])
        return table

    text = decode(read_bytes(path, []), path, [], encoding)
    refuse_deep_nesting(text, path)
    with refusing_damage(path, 'JSON with each node\'s data, such as {"a": {"x": [1, 2]}}'):
        by_label = json.loads(text, object_hook=revived)
        return {label: checked_data(label, item) for label, item in by_label.items()}
