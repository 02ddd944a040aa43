"""Words for messages, here so that every package can use them."""

from collections.abc import Mapping
from typing import Any

_MOST_COORDINATES = 4


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in "1 node" or "2,000 nodes"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"


def bits_text(bits: str) -> str:
    """A frame's bits, or only their number if there are too many to read."""
    return bits if len(bits) <= 24 else f"({len(bits)} bits)"


def number_text(value: Any, digits: int = 6) -> str:
    """A number as text, or the first few coordinates of a vector."""
    if isinstance(value, list) or getattr(value, "ndim", 0) > 0:
        shown = ", ".join(number_text(each, digits) for each in value[:_MOST_COORDINATES])
        if len(value) > _MOST_COORDINATES:
            shown += f", … {len(value):,} in all"
        return f"[{shown}]"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def fields_text(fields: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={number_text(value)}" for name, value in fields.items())
