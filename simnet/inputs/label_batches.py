"""Numbering millions of labels by sorting. A dictionary would miss the cache on each look-up."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from channels.keyed import mix

Labels = NDArray[np.bytes_]

_LONGEST = 64


def packed(labels: list[str]) -> Labels | None:
    """The labels as bytes of one width, or None if one is too long for that to pay."""
    if max(map(len, labels)) > _LONGEST:
        return None
    try:
        return np.array(labels, np.bytes_)
    except UnicodeEncodeError:
        return np.array([label.encode() for label in labels])


def numbered(batches: list[Labels], positions: Mapping[str, int]) -> NDArray[np.int32]:
    """Each label's position. `positions` is asked once for each distinct label."""
    words = -(-max(batch.itemsize for batch in batches) // 8)
    labels = np.concatenate(batches, dtype=f"S{8 * words}")
    rows = labels.view(np.uint64).reshape(-1, words)
    keys = rows[:, 0].copy()
    for word in rows.T[1:]:
        keys = mix(keys) ^ word
    distinct, inverse = np.unique(keys, return_inverse=True)
    examples = np.empty(len(distinct), labels.dtype)
    examples[inverse] = labels
    if words > 1 and (examples[inverse] != labels).any():  # two labels share a key
        examples, inverse = np.unique(labels, return_inverse=True)
    known = np.array([positions[label.decode()] for label in examples.tolist()], np.int32)
    return known[inverse]
