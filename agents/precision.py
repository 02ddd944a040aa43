"""A device's arithmetic, and how far its real numbers may stray from simnet's."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from agents.protocol import Local

#: A change that would move a value by less than this share of the range is taken to be harmless.
_HARMLESS = 2e-5
#: So is one of this many roundings, since sound arithmetic does no better.
_ROUNDINGS = 16


@dataclass(frozen=True)
class Precision:
    """The largest error of one operation, even if it truncates."""

    name: str
    #: As a share of the result, for floating point.
    relative: float
    #: In all, for fixed point.
    step: float = 0.0

    @classmethod
    def named(cls, name: str) -> Self:
        """`name` is "float64", "float32", or "q" and the number of bits after the point."""
        if name.startswith("q"):
            return cls(name, 2.0**-52, 2.0 ** -int(name[1:]))
        return cls(name, 2.0**-23 if name == "float32" else 2.0**-52)

    def error(self, size: float) -> float:
        return self.relative * size + self.step


def magnitude(value: Any) -> float:
    """Of a number, or of a vector's largest coordinate."""
    return abs(value) if type(value) is float else float(np.abs(value).max())


class Drift:
    """One real field of the frames that a device sends, beside that of simnet's copy.

    Rounding errors add up in a field such as a running total, so the gap between the two may grow
    without bound. But one round can add only so much. So each frame is judged by how far the gap
    has moved since the device's last frame.
    """

    def __init__(self, precision: Precision, node: Local, width: int) -> None:
        """`width` is the field's own, in bits. A narrow one rounds whatever is put in it."""
        self._relative = max(precision.relative, 2.0**-23 if width == 32 else 0)
        self._step, self._ins, self._shares = precision.step, node.in_degree, 1 + node.out_degree
        low, high = node.range
        # Far from 0, a small share of a value is a large share of the range.
        share = _HARMLESS * min(1.0, (high - low) / (max(abs(low), abs(high)) or 1))
        self._harmless_share = max(share, _ROUNDINGS * self._relative)
        #: The field's largest size so far.
        self.size = 0.0
        #: Its working size: the first that it had, or its largest change in a round.
        self.scale = 0.0
        self._round, self._due, self._gap = -1, 0.0, 0.0

    def allowance(self, heard: float) -> float:
        """For one round. `heard` is the largest size of this field in the node's inboxes."""
        on_own = (2 + math.sqrt(self._ins)) * self.size
        on_heard = 2 * self._ins * heard / self._shares
        in_between = 2 * (self._ins + 4) * self.scale
        # In fixed point even a constant such as 1/3 is rounded, before it multiplies.
        steps = (self._ins + 4) * (1 + self._shares * self.scale)
        return self._relative * (on_own + on_heard + in_between) + self._step * steps

    @property
    def harmless(self) -> float:
        """A change in a round so small that it does not matter whether rounding made it."""
        return self._harmless_share * self.scale + (1 + self._shares) * self._step

    def follow(self, k: int, due: Any, sent: Any) -> float:
        """Take in round k's two values. Returns how far the gap has moved in a round."""
        rounds, gap = max(1, k - self._round), sent - due
        self.size = max(self.size, magnitude(due))
        self.scale = max(self.scale, magnitude(due - self._due) / rounds)
        moved = magnitude(gap - self._gap) / rounds
        self._round, self._due, self._gap = k, due, gap
        return moved
