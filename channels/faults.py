"""What can go wrong on a link. A fault is a class with one method, and each link has its own."""

import math
from dataclasses import dataclass
from typing import Protocol

from channels.frame import Frame
from channels.keyed import Stream


class Fault(Protocol):
    cause: str

    def apply(self, frame: Frame, k: int) -> Frame | None:
        """What becomes of the frame sent in round k: itself, a damaged copy, or nothing."""


@dataclass(slots=True)
class Loss:
    """Loses each frame independently."""

    probability: float
    random: Stream
    cause: str = "loss"

    def apply(self, frame: Frame, k: int) -> Frame | None:
        return None if self.random.uniform(k) < self.probability else frame


class BurstLoss:
    """Gilbert-Elliott loss: a two-state Markov chain that loses frames in its bad state.

    The chain starts in its stationary distribution and moves once a round, used or not.
    """

    cause = "burst"

    def __init__(self, start: float, end: float, loss: float, random: Stream) -> None:
        self._start, self._end, self._loss = start, end, loss
        self._moves, self._losses = random, random.fork("loss")
        self._round = 0
        self._bad = random.uniform(0) < start / (start + end)

    def apply(self, frame: Frame, k: int) -> Frame | None:
        while self._round < k:
            self._round += 1
            if self._moves.uniform(self._round) < (self._end if self._bad else self._start):
                self._bad = not self._bad
        return None if self._bad and self._losses.uniform(k) < self._loss else frame


@dataclass(slots=True)
class Flips:
    """Inverts each bit independently."""

    probability: float
    random: Stream
    cause: str = "flip"

    def apply(self, frame: Frame, k: int) -> Frame | None:
        if self.probability == 1:
            return frame.flipped(range(frame.bit_count))
        # The gaps between flips are geometric, so an intact frame costs a single draw.
        log_intact = math.log1p(-self.probability)
        positions: list[int] = []
        position = math.log1p(-self.random.uniform(k)) / log_intact
        while position < frame.bit_count:
            positions.append(int(position))
            draw = self.random.fork(f"{k} {len(positions)}").uniform(0)
            position = positions[-1] + 1 + math.log1p(-draw) / log_intact
        return frame.flipped(positions) if positions else frame


@dataclass(slots=True)
class Outage:
    """Loses every frame from round `first` to round `last`."""

    first: int
    last: int
    cause: str = "outage"

    def apply(self, frame: Frame, k: int) -> Frame | None:
        return None if self.first <= k <= self.last else frame


@dataclass(slots=True)
class ScriptedFlip:
    """Inverts one bit of one round's frame."""

    round: int
    bit: int
    cause: str = "corrupt"

    def apply(self, frame: Frame, k: int) -> Frame | None:
        hit = k == self.round and self.bit < frame.bit_count
        return frame.flipped([self.bit]) if hit else frame
