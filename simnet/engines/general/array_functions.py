"""Our own versions of some functions on arrays, and the tests that guard others."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from simnet.engines.compiling import compiled

#: The kinds of sort that keep equal values in their order.
STABLE = (types.StringLiteral("stable"), types.StringLiteral("mergesort"))
#: Before version 2.3, NumPy adds a longer array in pieces.
_LONGEST_SUM = 8192 if np.lib.NumpyVersion(np.__version__) < "2.3.0" else 2**62


@compiled
def _short_sum(terms: Any) -> float:
    """NumPy's order for up to 128 terms, which is by eight running sums."""
    whole = len(terms) // 8 * 8
    a = b = c = d = e = f = g = h = 0.0
    for i in range(0, whole, 8):
        a, b, c, d = a + terms[i], b + terms[i + 1], c + terms[i + 2], d + terms[i + 3]
        e, f, g, h = e + terms[i + 4], f + terms[i + 5], g + terms[i + 6], h + terms[i + 7]
    total = (a + b + (c + d)) + (e + f + (g + h))
    for i in range(whole, len(terms)):
        total += terms[i]
    return total


@compiled
def _long_sum(terms: Any) -> float:
    """NumPy halves more terms than that."""
    if len(terms) <= 128:
        return _short_sum(terms)
    half = len(terms) // 16 * 8
    return _long_sum(terms[:half]) + _long_sum(terms[half:])


def _sum(values: Any) -> float:
    if len(values) > _LONGEST_SUM:
        raise ArithmeticError
    return _short_sum(values) if len(values) <= 128 else _long_sum(values)


def _mean(values: Any) -> float:
    if len(values) > _LONGEST_SUM:
        raise ArithmeticError
    total = _short_sum(values) if len(values) <= 128 else _long_sum(values)
    return total / len(values)


def _norm(values: Any) -> float:
    """Numba's own version rescales, so it would not overflow or underflow where NumPy does."""
    total = 0.0
    for value in values:
        total += value * value
    return math.sqrt(total)


def _least(values: Any) -> Any:
    """Python's `min` keeps a NaN only if it comes first."""
    if not len(values):
        raise ValueError
    best = values[0]
    for value in values:
        best = value if value < best else best
    return best


def _greatest(values: Any) -> Any:
    if not len(values):
        raise ValueError
    best = values[0]
    for value in values:
        best = value if value > best else best
    return best


#: By operation and the end of its one operand's type, as `safe_list` spells them.
REPLACEMENTS: dict[tuple[str, str], Callable[..., Any]] = {
    ("np.sum", "F1"): _sum,
    ("np.mean", "F1"): _mean,
    ("np.linalg.norm", "F1"): _norm,
    **{("min", kind): _least for kind in ("F1", "f>")},
    **{("max", kind): _greatest for kind in ("F1", "f>")},
}


def stable_order(values: Any) -> Any:
    """`np.argsort(values, kind="stable")`, by merging runs of doubling length. NaN comes last."""
    count, width = len(values), 1
    order, merged = np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        order[i] = i
    while width < count:
        for start in range(0, count, 2 * width):
            left, middle = start, min(start + width, count)
            right, end = middle, min(middle + width, count)
            for place in range(start, end):
                takes_right = left == middle
                if left < middle and right < end:
                    first, second = values[order[left]], values[order[right]]
                    takes_right = second < first or (first != first and second == second)
                merged[place] = order[right if takes_right else left]
                left, right = left + (not takes_right), right + takes_right
        order, merged, width = merged, order, 2 * width
    return order


def has_no_ties(values: Any, order: Any) -> bool:
    """Whether the values strictly rise in this order."""
    for i in range(1, len(order)):  # noqa: SIM110 (Numba has no generators)
        if not values[order[i - 1]] < values[order[i]]:
            return False
    return True


def has_no_nan(values: Any) -> bool:
    for value in values:  # noqa: SIM110
        if value != value:
            return False
    return True


def is_within(values: Any, least: float, most: float) -> bool:
    """Whether each can be cut down to a whole number between those two."""
    for value in np.asarray(values).flat:  # noqa: SIM110
        if not least - 1 < value < most + 1:
            return False
    return True


def can_index(values: Any, index: Any) -> bool:
    """Whether an array of places, or a mask, fits. Numba does not look."""
    if index.itemsize == 1:
        return len(index) == len(values)
    for place in index:  # noqa: SIM110
        if not -len(values) <= place < len(values):
            return False
    return True


def holding(number: Any) -> Any:
    """An array of length 1 that stands for a number."""
    return np.full(1, number)
