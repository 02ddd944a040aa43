"""A streaming erasure code for a link with no way back. It knows only integers and rounds.

Each round carries R new data bits and B − R parities. A parity is the XOR of earlier data bits
under a mask that all nodes can work out. Causal linear codes for consensus are Sukhavasi and
Hassibi's idea (2012).

An integer stands for a string of bits, with the newest lowest. Data bits are numbered from 0.
"""

import copy
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from hashlib import shake_128
from typing import NamedTuple, Self

from channels.errors import OverrunError

#: The work of a round grows as the square of the budget.
LARGEST_BUDGET = 512


class BacklogError(OverrunError):
    """A bit is still missing, and is now older than any that a parity covers."""


@dataclass(frozen=True)
class Code:
    """The code's sizes: a frame has `budget` bits, of which `data_bits` are data.

    `usual_backlog` is how many bits a typical link is expected to fall behind by. The code itself
    ignores it.
    """

    budget: int
    data_bits: int
    usual_backlog: float = field(default=1.0, compare=False)

    @cached_property
    def parity_bits(self) -> int:
        """How many bits of a frame are parities."""
        return self.budget - self.data_bits

    @cached_property
    def memory(self) -> int:
        """How many of the latest data bits a parity covers."""
        return max(4096, 128 * self.data_bits)

    @cached_property
    def window(self) -> int:
        """A mask of the latest `memory` data bits."""
        return (1 << self.memory) - 1


@lru_cache(8)
def masks(code: Code, k: int) -> tuple[int, ...]:
    """For each parity of round k, which of the data bits from before that round it covers."""
    width, found = code.data_bits, []
    for b in range(code.parity_bits):
        mask = int.from_bytes(shake_128(b"%d %d" % (k, b)).digest(code.memory // 8), "little")
        if b < width:  # one bit of the round before, so that a single loss is mended at once
            mask = mask >> width << width | 1 << width - 1 - b
        found.append(mask)
    return tuple(found)


class Encoder:
    """Remembers the latest data bits sent on a link, and computes parities of them."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.round = 0
        self._sent = 0

    def parities_for(self, data: int) -> int:
        """Take a round's data bits, and give the parities that go with them."""
        code, sent, parities = self.code, self._sent, 0
        for mask in masks(code, self.round):
            parities = parities << 1 | (sent & mask).bit_count() & 1
        self._sent = (sent << code.data_bits | data) & code.window
        self.round += 1
        return parities


class Source(NamedTuple):
    """The parity that an equation came from, and how many other equations were added to it."""

    round: int
    parity: int
    others: int


class Mended(NamedTuple):
    """A missing data bit that has been recovered, and the equation that gave it."""

    index: int  # type: ignore[assignment]
    bit: int
    source: Source


class Decoder:
    """Keeps missing bits as unknowns and parities as equations, and releases bits in order."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.round = 0
        self.released = 0
        #: The missing bits that the latest round recovered.
        self.mended: list[Mended] = []
        self._known = self._missing = 0
        # Each equation is filed under its newest unknown, which is its lowest bit. On a link that
        # falls behind that place is mostly free, so a long backlog does not slow a round down.
        self._equations: dict[int, tuple[int, int, Source]] = {}

    @property
    def backlog(self) -> int:
        """The bits that have been sent and not released."""
        return self._missing.bit_length()

    @property
    def equation_count(self) -> int:
        return len(self._equations)

    def missing(self) -> list[int]:
        return [self.released + i for i, bit in enumerate(f"{self._missing:b}") if bit == "1"]

    def copy(self) -> Self:
        clone = copy.copy(self)
        clone._equations = self._equations.copy()
        return clone

    def hear(self, data: int | None, parities: int = 0) -> tuple[int, int]:
        """Take a round, with no data if it was lost. Give the bits released, and their number."""
        code, width = self.code, self.code.data_bits
        if self.mended:
            self.mended = []
        if data is not None and not self._missing:
            self._known = (self._known << width | data) & code.window
            self.round += 1
            self.released += width
            return data, width
        if data is None:
            self._known <<= width
            self._missing = self._missing << width | (1 << width) - 1
        else:
            self._take_parities(parities)
            self._solve()
            self._known = self._known << width | data
            self._missing <<= width
        self.round += 1
        if (backlog := self.backlog) > code.memory:
            raise BacklogError
        count = self.round * width - backlog - self.released
        self.released += count
        bits = self._known >> backlog & (1 << count) - 1
        self._known &= code.window
        return bits, count

    def _take_parities(self, parities: int) -> None:
        code, equations = self.code, self._equations
        unknowns = self._missing.bit_count()
        for b, mask in enumerate(masks(code, self.round)):
            if len(equations) == unknowns:
                return
            terms, newest, others = mask & self._missing, self.round * code.data_bits - 1, 0
            total = (parities >> code.parity_bits - 1 - b ^ (mask & self._known).bit_count()) & 1
            while terms:
                gap = (terms & -terms).bit_length() - 1
                terms, newest = terms >> gap, newest - gap
                if newest not in equations:
                    equations[newest] = terms, total, Source(self.round, b, others)
                    break
                other = equations[newest]
                terms, total, others = terms ^ other[0], total ^ other[1], others + 1

    def _solve(self) -> None:
        """The oldest missing bit is known once it has an equation, as none is older; and so on."""
        equations, newest = self._equations, self.round * self.code.data_bits - 1
        while (index := newest + 1 - self._missing.bit_length()) in equations:
            terms, total, source = equations.pop(index)
            age = newest - index
            bit = (total ^ (terms & self._known >> age).bit_count()) & 1
            self._known |= bit << age
            self._missing ^= 1 << age
            self.mended.append(Mended(index, bit, source))
        if not self.mended:
            return
        for index, (terms, total, source) in equations.items():
            age = newest - index
            total ^= (terms & self._known >> age).bit_count() & 1
            equations[index] = terms & self._missing >> age, total, source
