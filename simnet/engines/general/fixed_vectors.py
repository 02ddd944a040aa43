"""Finding the vectors that keep their length and memory through all rounds, and packing them.

Such a vector is *fixed*. Its length is built into the code, and LLVM is told that no other leaf
overlaps it. So a loop over it needs few checks, and runs in vector instructions.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from simnet.engines.general.attributes import Attributes, Place
from simnet.engines.general.memory import aligned_zeros
from simnet.engines.general.stages import block_of

_CACHE_LINE = 64


def fix_vectors(
    attributes: Attributes, replaced: set[str], lengths: set[Any], shared: set[int]
) -> None:
    """Gives a `length` to each leaf that can be fixed.

    `replaced` names the attributes that rounds may set to another array. Only these `lengths`
    count, as others may follow the graph, and each would be compiled anew. `shared` is memory that
    two nodes have.
    """
    overlapping = _overlapping(attributes)
    for place, leaf in attributes.arrays.items():
        column = attributes.columns[place]
        if (
            (leaf.ndim, leaf.layout) == (1, "C")
            and place not in overlapping
            and place[-1] not in replaced
            and block_of(place) != "parameters"
            and len(own := {*map(len, column)}) == 1
            and own <= lengths
            and all(is_own(array, shared) for array in column)
        ):
            attributes.shapes[place] = leaf._replace(length=own.pop())


def base_of(array: Any) -> Any:
    """The object that owns an array's memory."""
    while getattr(array, "base", None) is not None:
        array = array.base
    return array


def is_own(array: Any, shared: set[int]) -> bool:
    """Whether compiled code may change it."""
    return bool(array.flags.writeable) and id(base_of(array)) not in shared


def _overlapping(attributes: Attributes) -> set[Place]:
    """The leaves of which some array may overlap another leaf's, or another of its own."""
    by_base: dict[int, list[tuple[Place, Any]]] = defaultdict(list)
    for place in attributes.arrays:
        for array in attributes.columns[place]:
            base = base_of(array)  # arrays on a foreign buffer may overlap, whatever their bases
            memory = id(base) if isinstance(base, np.ndarray) else 0
            by_base[memory].append((place, array))
    found: set[Place] = set()
    for group in by_base.values():
        if len(group) > 16:  # too many to try in pairs
            found |= {place for place, _ in group}
            continue
        for i, (place, array) in enumerate(group):
            for other_place, other in group[:i]:
                if np.may_share_memory(array, other):
                    found |= {place, other_place}
    return found


def packed(column: Sequence[Any], trials: int) -> Any:
    """Copies of the arrays, by trial and then node or link. A stage finds its own side by side."""
    size = column[0].nbytes
    alignment = _CACHE_LINE if size > _CACHE_LINE // 2 else 8
    size += -size % alignment
    room = aligned_zeros((len(column) // trials, trials, size // 8)).view(column[0].dtype)
    copies = room[:, :, : len(column[0])].transpose(1, 0, 2)
    copies[:] = np.reshape(column, copies.shape)
    return copies
