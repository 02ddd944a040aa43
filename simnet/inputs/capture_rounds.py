"""The rounds of a capture: where they begin, and counts that wrap."""

import numpy as np
from numpy.typing import NDArray

from simnet.errors import InputError


def unwrapped(rounds: NDArray[np.int32], size: int, down: list[range]) -> NDArray[np.int64]:
    """One file's rounds, in the order written, as if their count had not wrapped at `size`.

    Each step is the shortest that fits, unless it spans rounds in which the device was `down`.
    """
    steps = (np.diff(rounds) + size // 2) % size - size // 2
    found = np.concatenate((rounds[:1], steps)).cumsum()
    for off in sorted(down, key=lambda off: off.start):
        before = np.concatenate(([-1], found[:-1]))
        after = off.stop + (found - off.stop) % size
        leaps = (before < off.start) & ((found < before) | (found >= off.start))
        leaps &= after - before - len(off) <= size // 8
        # One round short of a turn, the rows on both sides of the gap have the same count.
        if leaps.any() and (len(off) + 1) % size:
            row = leaps.argmax()
            found[row:] += after[row] - found[row]
    return found


def refuse_late_start(name: str, first: int, first_round: int | None) -> None:
    """`first` is the capture's first round, and `first_round` is what the user says of it."""
    if first >= (first_round or 0) and not (first and first_round is None):
        return
    remedy = "capture the devices from their start"
    if first <= 1:
        remedy = f"pass --first-round {first} if the devices count from there, or else {remedy}"
    raise InputError(
        f"{name} begins in round {first}, and a node's state depends on every round from its "
        f"start; {remedy}"
    )
