"""The layer that spreads each frame over a fixed number of rounds, with parities to spare.

A *block* is the bits that a link carries in those rounds: the frame's own bits, and then parities
of them. The receiver solves for the bits that it missed. If it cannot, the frame is lost. Nothing
is kept from one block to the next. An integer stands for a string of bits, with the first highest.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, Self

import numpy as np
from bitarray.util import ba2int

from agents.layer import Carrier, Delivery, Host, Layer, SettingError, each_frame
from agents.protocol import Outgoing, Protocol
from channels.frame import Frame, Layout, frame_of, plain_layout
from channels.wording import counted

#: The work of solving a block grows as the cube of its size.
MOST_BITS = 16_384
_WORD = 0xFFFFFFFF


def _scrambled(x: int) -> int:
    """The last step of MurmurHash3, which small processors can do."""
    x = (x ^ x >> 16) * 0x85EBCA6B & _WORD
    x = (x ^ x >> 13) * 0xC2B2AE35 & _WORD
    return x ^ x >> 16


@lru_cache(8)
def masks(frame_bits: int, parity_bits: int) -> list[int]:
    """For each parity, which of the frame's bits it is the XOR of. These may never change."""
    words, found = math.ceil(frame_bits / 32), []
    for p in range(parity_bits):
        mask = 0
        for w in range(words):
            mask = mask << 32 | _scrambled(p * 65_536 + w + 1)
        found.append(mask >> 32 * words - frame_bits)
    return found


def encoded(data: int, frame_bits: int, parity_bits: int) -> int:
    """A frame's block."""
    block = data
    for mask in masks(frame_bits, parity_bits):
        block = block << 1 | (data & mask).bit_count() & 1
    return block


def solved(block: int, missing: int, frame_bits: int, parity_bits: int) -> int | None:
    """The frame of a block that has 0 for its `missing` bits, or None if they cannot be found.

    It uses the earliest parities that are enough, and ignores the rest.
    """
    data, unknown = block >> parity_bits, missing >> parity_bits
    wanted = unknown.bit_count()
    # An equation is its unknowns and then, in its lowest bit, their XOR. Its key is its length.
    equations: dict[int, int] = {}
    for p, mask in enumerate(masks(frame_bits, parity_bits)):
        if len(equations) == wanted:
            break
        place = parity_bits - 1 - p
        if missing >> place & 1:
            continue
        equation = (mask & unknown) << 1 | (block >> place ^ (mask & data).bit_count()) & 1
        while equation.bit_length() in equations:
            equation ^= equations[equation.bit_length()]
        if equation > 1:
            equations[equation.bit_length()] = equation
    if len(equations) < wanted:
        return None
    for length, equation in sorted(equations.items()):
        data |= ((equation ^ (equation >> 1 & data).bit_count()) & 1) << length - 2
    return data


def _chance_to_solve(shares: Any, frames: int, frame_bits: int, size: int) -> Any:
    """For a block of `size` bits in independent frames, of which each link delivers a share."""
    shares, total, ways = shares.clip(1e-300, 1), np.zeros_like(shares), 0.0
    for lost in range(frames + 1):
        spare = (frames - lost) * size / frames - frame_bits
        if spare < 0:
            break
        # Random equations in n unknowns, with s to spare, fix them all with this chance.
        unknowns = min(math.ceil(lost * frame_bits / frames), 40)
        is_fixed = math.prod(1 - 0.5 ** (spare + n) for n in range(1, unknowns + 1))
        logarithm = ways + (frames - lost) * np.log(shares)
        total += is_fixed * np.exp(logarithm + lost * np.log((1 - shares).clip(1e-300)))
        ways += math.log(frames - lost) - math.log(lost + 1)
    return total.clip(0, 1)


class Block(Layer):
    """Carries a wide frame over narrow links, and loses it less often than they would."""

    spreads = True

    def __init__(self, scenario: Any, protocols: Sequence[type[Protocol]], below: Carrier) -> None:
        self.below, self.room, self.period = below, None, scenario.block

    def _width(self, bit_count: int) -> int:
        """The bits in each round. With no budget, a third of the block is parities."""
        if self.below.room is None:
            return math.ceil(1.5 * bit_count / self.period)
        return self.below.room

    def layout(self, carried: Layout) -> Layout:
        width, needed = self._width(carried.bit_count), carried.bit_count
        block = f"a block of {counted(self.period, 'round')} of {counted(width, 'bit')}"
        if self.period * width < needed:
            raise SettingError(
                f"{block} cannot hold the {needed:,} bits of the frame and any checksum; raise "
                f"--block to {math.ceil(needed / (width or 1))} or more, or raise --budget"
            )
        if self.period * width > MOST_BITS:
            raise SettingError(
                f"{block} has more than {MOST_BITS:,} bits; lower --block or --budget, or send a "
                "smaller frame"
            )
        return plain_layout(part=width)

    def delivery(self, bit_count: int) -> Delivery:
        width = self._width(bit_count)
        below = self.below.delivery(width)
        # Frames that are lost in bursts are taken as fewer, larger and independent ones.
        frames = max(1, round(self.period * float(below.independence.min(initial=1))))
        shares, places = np.unique(below.share, return_inverse=True)
        share = _chance_to_solve(shares, frames, bit_count, self.period * width)[places]
        damaged = 1 - (1 - below.damaged) ** (bit_count / width)  # only so many bits are used
        return Delivery(share, damaged, np.ones_like(share))

    def notes(self, carried: Layout, frames: int) -> list[str]:
        needed = carried.bit_count
        parities = counted(self.period * self._width(needed) - needed, "parity bit")
        return [f"Each block has {counted(needed, 'bit')} of data and {parities}."]

    def host(self, upper: Protocol, carried: Layout, layout: Layout) -> Host:
        return BlockHost(upper, carried, layout, self.period)


class BlockHost(Host):
    """Begins an iteration in every round whose number is a multiple of `period`."""

    def __init__(self, upper: Protocol, carried: Layout, layout: Layout, period: int) -> None:
        super().__init__(upper, carried, layout)
        self._period, self._width = period, layout.bit_count
        self._sizes = carried.bit_count, period * layout.bit_count - carried.bit_count
        #: The block's frames in order: for all links, or by target.
        self._parts: Any = None
        #: The frames that have arrived in each round of this block.
        self._inboxes: list[Mapping[str, Frame]] = []

    def copy(self) -> Self:
        clone = copy.copy(self)
        clone._inboxes = self._inboxes.copy()
        return clone

    def send(self, k: int) -> Outgoing:
        if k % self._period == 0:
            self._parts = each_frame(self.begin_iteration(k), self._cut)
            self._inboxes = []
        outgoing: Outgoing = each_frame(self._parts, itemgetter(k % self._period))
        return outgoing

    def _cut(self, frame: Frame) -> list[Frame]:
        block, width = encoded(ba2int(frame.bits), *self._sizes), self._width
        places = range((self._period - 1) * width, -1, -width)
        return [frame_of(self.frame, block >> place & (1 << width) - 1) for place in places]

    def decode(self, k: int, inbox: Mapping[str, Frame]) -> dict[str, Frame] | None:
        if self.began_in is None:  # it has restarted, and waits for the next block
            return None
        self._inboxes.append(inbox)
        if len(self._inboxes) < self._period:
            return None
        found = {source: self._solve(source) for source in self.node.in_neighbours}
        return {i: frame_of(self.carried, data) for i, data in found.items() if data is not None}

    def _solve(self, source: str) -> int | None:
        block, missing, width = 0, 0, self._width
        for inbox in self._inboxes:
            block, missing = block << width, missing << width
            if source not in inbox:
                missing |= (1 << width) - 1
            elif self.frame.has_arrays:
                block |= ba2int(inbox[source].bits)
            else:
                block |= inbox[source].part
        return solved(block, missing, *self._sizes)

    def _count(self, source: str) -> int:
        return sum(source in inbox for inbox in self._inboxes)

    def _describe_round(self, k: int) -> str:
        return f"in round {k} (iteration {self.iteration})"

    def _agreed(self) -> dict[str, Any]:
        return {"block": self._period, "budget": self._width}

    def shown(self) -> dict[str, Any]:
        bits = {source: self._count(source) * self._width for source in self.node.in_neighbours}
        return {"block.iterations": self.iteration, "block.bits_heard": bits}

    def explain_encoding(self, k: int) -> list[str]:
        if self.began_in is None:
            return ["It has just started, and waits for the next block"]
        if not self.sent:
            return [f"It is silent throughout the block of iteration {self.iteration}"]
        frame_bits, parity_bits = self._sizes
        first = k % self._period * self._width
        return [
            f"It sends bits {first} to {first + self._width - 1} of the block of iteration "
            f"{self.iteration}, which has {frame_bits} bits of the frame and {parity_bits} parities"
        ]

    def explain_decoding(
        self, k: int, inbox: Mapping[str, Frame], heard: Mapping[str, Frame] | None
    ) -> list[str]:
        if self.began_in is None:
            return []
        lines, left = [], self._period - len(self._inboxes)
        for source in self.node.in_neighbours:
            has = f"from {source}: it has {counted(self._count(source) * self._width, 'bit')}"
            if heard is None:
                lines.append(f"{has} of the block, and needs at least {self._sizes[0]}")
            elif source in heard:
                lines.append(f"{has}, which solve the block: {heard[source]}")
            else:
                lines.append(f"{has}, which do not solve the block, so it hears nothing")
        if left:
            lines.append(f"Iteration {self.iteration} ends after {counted(left, 'more round')}")
        return lines
