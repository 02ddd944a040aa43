"""What one cell of a table means: a number, a label, or nothing."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: Stands in a table for a formula whose workbook holds no result for it.
NO_STORED_VALUE = "#FORMULA!"

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'’\xa0\u202f])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_ERROR = re.compile(r"#(N/A|NAME\?|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!)")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-"}
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
#: What loggers write when they have no reading: ±999, ±999.9, ±9999 and so on, and a few others.
_NINES = [10**digits - less for digits in range(3, 8) for less in (1, 0.1, 0.01)]
_OTHER_MARKS = [-99, -99.9, -99.99, -127, -32767, -32768, 32767, 65535, 1e20, 9.96921e36]
_NO_READING = [*_NINES, *(-nines for nines in _NINES), *_OTHER_MARKS]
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
        if "e" not in digits.lower():
            digits += "e-2"
        return float(digits.replace(",", "."))
    return None


def has_two_readings(cell: str) -> bool:
    """Whether a comma may be a decimal mark or a thousands separator, as in 1,234."""
    return _MAYBE_THOUSANDS.fullmatch(cell) is not None


def truth(cell: str) -> float | None:
    """1 for true or yes, 0 for false or no, and else None."""
    return _TRUTHS.get(cell.lower())


def is_missing(cell: str) -> bool:
    """Whether the cell is blank, or holds a word such as NA."""
    return cell.lower() in _MISSING


def two_readings(cell: str) -> str:
    """The message for a cell that `has_two_readings`."""
    return (
        f"{cell!r} may hold a decimal mark or a thousands separator; write the column with "
        "decimal points and no separators"
    )


def lacking_percent_sign(numbers: ArrayLike, percentages: Collection[str]) -> str | None:
    """A message if a column mixes cells such as 80% and 65, and else None.

    `numbers` is the whole column as read, and `percentages` are its cells that have the sign.
    """
    if not percentages:
        return None
    sizes = np.abs(np.asarray(numbers, np.float64))
    most = max(1, *(abs(number(cell) or 0) for cell in percentages))
    too_large = sizes[sizes > most]
    if not len(too_large):
        return None
    size = too_large[0]
    return (
        f"{size:g} has no % sign, though {min(percentages)!r} has one, so it may mean {size:g} "
        f"or {size / 100:g}; write the sign in every cell or in none"
    )


def is_unread(cell: str) -> bool:
    """Whether a spreadsheet gave the cell no value: it holds an error, or a formula never run."""
    return cell == NO_STORED_VALUE or _ERROR.fullmatch(cell) is not None


def complaint_about(cell: str, otherwise: str) -> str:
    """The message for a cell that `is_unread`, or `otherwise` for any other cell."""
    if cell == NO_STORED_VALUE:
        return "a formula has no stored value; open the workbook in a spreadsheet and save it"
    if is_unread(cell):
        return f"a cell holds the error {cell}; correct it"
    return otherwise


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column is 0, 1, 2, … or 1, 2, 3, …"""
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in (0, 1))


def marks_no_reading(numbers: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which numbers may be a logger's mark for "no reading".

    Such a number is a usual mark, like −999, and also lies far from all the others.
    """
    marked = np.abs(numbers) >= 99
    marked[marked] = np.isin(numbers[marked], _NO_READING)
    if not marked.any():
        return np.zeros(len(numbers), bool)
    others = numbers[~marked & np.isfinite(numbers)]
    if not len(others):
        return np.zeros(len(numbers), bool)
    low, high = others.min(), others.max()
    margin = max(high - low, abs(low) / 2, abs(high) / 2)
    is_below = (numbers < low - margin) | ((numbers < 0) & (low >= 0))
    return np.asarray(marked & (is_below | (numbers > high + margin)))


def label_cell(label: str) -> str:
    """The label as a CSV cell.

    An apostrophe guards one that a spreadsheet would run as a formula.
    """
    if _FORMULA.match(label):
        label = "'" + label
    if _NEEDS_QUOTES.search(label):
        return '"' + label.replace('"', '""') + '"'
    return label


def unguarded(cell: str) -> str:
    """The label without the apostrophe that `label_cell` put before a formula."""
    if cell.startswith("'") and _FORMULA.match(cell):
        return cell[1:]
    return cell
