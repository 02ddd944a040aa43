"""The rounds of a capture: where they begin, and counts that wrap."""

import numpy as np
from numpy.typing import NDArray

from simnet.errors import InputError


def unwrapped(files: list[NDArray[np.int32]]) -> NDArray[np.int32] | None:
    """The rounds of each file's rows, in the order written, as if their count had not wrapped.

    It is None unless they plainly run up to a power of two, and then on from 0.
    """
    size = max(int(rounds.max()) for rounds in files) + 1
    if size < 16 or size.bit_count() > 1:
        return None
    found = []
    for rounds in files:
        steps = (np.diff(rounds) + size // 2) % size - size // 2
        if steps.min(initial=0) < -size // 16:
            return None
        found.append(np.concatenate((rounds[:1], steps)).cumsum())
    ends = [int(rounds.max()) for rounds in found]
    # A file that ends early may have lost a whole turn of the count.
    if max(ends) < size or max(ends) - min(ends) > size // 8:
        return None
    return np.concatenate(found).astype(np.int32)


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
