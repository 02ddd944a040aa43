"""What one cell of a table means: a number, a label or a column's name."""

import math
import re

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'’\xa0\u202f])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NEEDS_QUOTES = re.compile(r"""^\s|\s$|^$|["\r\n,;|\t]|^[#%]|^//""")


def number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma, or None if it holds none."""
    cell = cell.replace("−", "-")
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    if grouped := _GROUPED.fullmatch(cell):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    if cell.endswith("%") and _NUMBER.fullmatch(digits := cell[:-1].rstrip()):
        return float(digits.replace(",", ".") + ("" if "e" in digits.lower() else "e-2"))
    return None


def is_finite_number(cell: str) -> bool:
    value = number(cell)
    return value is not None and math.isfinite(value)


def has_two_readings(cell: str) -> bool:
    """1,234 is near one in Berlin and over a thousand in Boston."""
    return _MAYBE_THOUSANDS.fullmatch(cell) is not None


def name_key(cell: str) -> str:
    """A column's name without its case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", cell).casefold()


def label_cell(label: str) -> str:
    """A CSV cell that a spreadsheet shows as text, never as a formula."""
    if _FORMULA.match(label):
        label = "'" + label
    return '"' + label.replace('"', '""') + '"' if _NEEDS_QUOTES.search(label) else label


def unguarded(cell: str) -> str:
    """The label without the apostrophe that `label_cell` put before a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
