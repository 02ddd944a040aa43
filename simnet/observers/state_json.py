"""Nodes' states as JSON, whatever they hold, and the same in every process."""

import dataclasses
import math
import re
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import orjson

_OPTIONS = orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY
_DEEPEST = 50


def state_json(states: Any, *, finite_only: bool = False) -> bytes:
    """What JSON lacks becomes text: inf and nan, integers beyond 64 bits, and other keys.

    `finite_only` makes inf and nan null instead, as in a summary.
    """
    try:
        text = orjson.dumps(states, option=_OPTIONS)
    except TypeError:
        text = b"null"
    # orjson writes inf and nan as null.
    if b"null" in text:
        return orjson.dumps(_plain(states, finite_only))
    return text


def _plain(value: Any, finite_only: bool, depth: int = 0) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {each.name: getattr(value, each.name, None) for each in dataclasses.fields(value)}
    if depth > _DEEPEST:  # as in a list that holds itself
        return "…"
    if isinstance(value, Mapping):
        return {_text(key): _plain(item, finite_only, depth + 1) for key, item in value.items()}
    if isinstance(value, Set):
        return sorted((_plain(item, finite_only, depth + 1) for item in value), key=str)
    if isinstance(value, list | tuple):
        return [_plain(item, finite_only, depth + 1) for item in value]
    if isinstance(value, float) and (finite_only or math.isfinite(value)):
        return float(value)
    fits = value is None or (isinstance(value, int) and -(2**63) <= value < 2**64)
    return value if fits else _text(value)


def _text(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 10_000:  # Python refuses so many digits
        return hex(value)
    text: str = value
    if not isinstance(value, str):
        text = re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))
    return text.encode(errors="backslashreplace").decode()
