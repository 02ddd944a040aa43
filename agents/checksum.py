"""The layer that adds a CRC to each frame, and treats a frame that fails it as lost.

The CRC is that of the frame's bits as whole bytes, with zeros in front to fill the first byte.
"""

import binascii
import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, partial
from typing import Any, Self

import numpy as np
from bitarray.util import ba2int

from agents.layer import Carrier, Delivery, Host, Layer, SettingError, as_inbox, each_frame
from agents.protocol import Inbox, Outgoing, Protocol
from channels.frame import Frame, Layout, extended, frame_of
from channels.inbox import Arrival

#: A run gets a warning if damage is more likely than this to pass at least once.
TOLERABLE_RISK = 0.05
#: Beyond this many steps, the chance that damage passes is estimated and not worked out.
_MOST_STEPS = 3_000_000
#: Up to this many bits, the two wider CRCs catch any three inverted bits.
_LONGEST_GUARDED = 32_000


@cache
def _table(polynomial: int) -> list[int]:
    """For each byte, its remainder under a polynomial that stands at the top of eight bits."""
    remainders = []
    for remainder in range(256):
        for _ in range(8):
            remainder <<= 1
            if remainder & 0x100:
                remainder = (remainder & 0xFF) ^ polynomial
        remainders.append(remainder)
    return remainders


def _short_crc(width: int, polynomial: int, ones: int, data: bytes) -> int:
    """Python has no CRC this short. `ones` is both its first value and its final XOR."""
    spare = 8 - width
    table, remainder = _table(polynomial << spare), ones << spare
    for byte in data:
        remainder = table[remainder ^ byte]
    return remainder >> spare ^ ones


#: By width, each CRC's usual name and its function.
CRCS: dict[int, tuple[str, Callable[[bytes], int]]] = {
    4: ("CRC-4/INTERLAKEN", partial(_short_crc, 4, 0x3, 0xF)),
    8: ("CRC-8/SMBUS", partial(_short_crc, 8, 0x07, 0)),
    16: ("CRC-16/CCITT-FALSE", lambda data: binascii.crc_hqx(data, 0xFFFF)),
    32: ("CRC-32", binascii.crc32),
}


def crc_of(width: int, number: int, bit_count: int) -> int:
    """The CRC of the frame of `bit_count` bits that is this number."""
    return CRCS[width][1](number.to_bytes((bit_count + 7) // 8))


@lru_cache(64)
def _chance_under_flips(width: int, bit_count: int, flip: float) -> float:
    """The chance that some bits are inverted and the CRC fits all the same.

    Inverting a bit changes the mismatch between the two CRCs by a fixed amount. So this goes
    through the bits, and keeps the chance of each mismatch, given that some bit was inverted.
    """
    blank = crc_of(width, 0, bit_count)
    changes = [crc_of(width, 1 << i, bit_count) ^ blank for i in range(bit_count)]
    mismatches, chances, intact = np.arange(1 << width), np.zeros(1 << width), 1.0
    for change in changes + [1 << i for i in range(width)]:
        chances = (1 - flip) * chances + flip * chances[mismatches ^ change]
        chances[change] += flip * intact
        intact *= 1 - flip
    return float(chances[0])


class Checksum(Layer):
    """Turns damage into loss, but for the little that passes."""

    rejects = True

    def __init__(self, scenario: Any, protocols: Sequence[type[Protocol]], below: Carrier) -> None:
        super().__init__(scenario, protocols, below)
        self.width: int = scenario.checksum
        if below.room is not None:
            self.room = below.room - self.width
            if self.room < 1:
                raise SettingError(
                    f"a checksum of {self.width} bits leaves no room for a frame in {below.room}; "
                    "it counts in the budget, so raise --budget"
                )

    def layout(self, carried: Layout) -> Layout:
        return extended(carried, "checksum", self.width)

    def delivery(self, bit_count: int) -> Delivery:
        below = self.below.delivery(bit_count + self.width)
        intact = below.share * (1 - below.damaged)
        return Delivery(intact, np.zeros_like(intact), below.independence)

    def chance_to_pass(self, bit_count: int) -> float:
        """For one frame on the worst link, the chance that it is damaged and yet passes."""
        below = self.below.delivery(bit_count + self.width)
        if not below.damaged.any():
            return 0.0
        size = bit_count + self.width
        if below.flip is not None:
            flip = float(below.flip.max())
            if size << self.width <= _MOST_STEPS:
                return _chance_under_flips(self.width, bit_count, flip)
            if self.width >= 16 and size <= _LONGEST_GUARDED:
                four_or_more = min(math.comb(size, 4) * flip**4, 0.5)
                return 2 * four_or_more / (1 << self.width)
        return float(below.damaged.max()) / (1 << self.width)

    def notes(self, carried: Layout, frames: int) -> list[str]:
        chance = self.chance_to_pass(carried.bit_count)
        if not (chance and frames):
            return []
        risk = -math.expm1(-chance * frames)
        text = (
            f"A frame is damaged and yet passes its {CRCS[self.width][0]} with a chance of about "
            f"{chance:.1g}. Over the whole run, that adds up to at most {risk:.2g}."
        )
        if risk > TOLERABLE_RISK:
            return [f"Warning: {text} One such frame can spoil the result; use a wider --checksum."]
        return [text]

    def host(self, upper: Protocol, carried: Layout, layout: Layout) -> Host:
        return ChecksumHost(upper, carried, layout)


class ChecksumHost(Host):
    """Keeps nothing from one frame to the next, but a count of those rejected."""

    def copy(self) -> Self:
        return copy.copy(self)

    def send(self, k: int) -> Outgoing:
        outgoing: Outgoing = each_frame(self.begin_iteration(k), self._with_crc)
        return outgoing

    def _with_crc(self, frame: Frame) -> Frame:
        width, number = self.frame.bit_count - self.carried.bit_count, ba2int(frame.bits)
        return frame_of(self.frame, number << width | crc_of(width, number, frame.bit_count))

    def _parts(self, frame: Frame) -> tuple[int, int, int]:
        """The bits that it carries, the CRC that came with them, and the CRC that they have."""
        width = frame.bit_count - self.carried.bit_count
        number, given = divmod(ba2int(frame.bits), 1 << width)
        return number, given, crc_of(width, number, self.carried.bit_count)

    def decode(self, k: int, inbox: Mapping[str, Frame]) -> Inbox:
        passed = []
        for source, sent_in, frame in as_inbox(inbox, k).arrivals:
            number, given, due = self._parts(frame)
            if given == due:
                passed.append(Arrival(source, sent_in, frame_of(self.carried, number)))
            else:
                self.rejected += 1
        return Inbox.delayed(passed)

    def _agreed(self) -> dict[str, Any]:
        return {"checksum": self.frame.bit_count - self.carried.bit_count}

    def shown(self) -> dict[str, Any]:
        return {"checksum.rejected": self.rejected}

    def explain_encoding(self, k: int) -> list[str]:
        if not self.sent:
            return []
        name = CRCS[self.frame.bit_count - self.carried.bit_count][0]
        return [f"It adds the {name} to each frame"]

    def explain_decoding(
        self, k: int, inbox: Mapping[str, Frame], heard: Mapping[str, Frame] | None
    ) -> list[str]:
        lines = []
        for source, _, frame in as_inbox(inbox, k).arrivals:
            _, given, due = self._parts(frame)
            if given != due:
                lines.append(
                    f"from {source}: rejected, and taken as lost. Its checksum is {given:#x}, "
                    f"but its bits give {due:#x}"
                )
        return lines
