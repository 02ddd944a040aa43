"""The erasure code on a node's links: its sizes, its frames, and its workings in words."""

import copy
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Self

import numpy as np
from bitarray.util import ba2int

from agents.erasure_code import LARGEST_BUDGET, BacklogError, Code, Decoder, Encoder, Mended, masks
from agents.layer import Carrier, SettingError
from channels.frame import Frame, Layout, frame_of, plain_layout
from channels.wording import counted

_MOST_LISTED = 6


@cache
def layout_of(code: Code) -> Layout:
    return plain_layout(data=code.data_bits, parity=code.parity_bits)


def default_data_bits(budget: int, share: float) -> int:
    """Half of what the weakest link delivers."""
    return max(1, int(budget * share / 2 + 1e-9))


def code_for(below: Carrier, frame_bits: int, data_bits: int | None) -> Code:
    """The code that fills the room `below`, with the user's data bits or some that suit it."""
    budget = below.room
    if budget is None:
        budget = min(max(2, frame_bits, 2 * (data_bits or 0)), LARGEST_BUDGET)
    if not 1 <= budget <= LARGEST_BUDGET:
        raise SettingError(
            f"the erasure code takes a budget of 1 to {LARGEST_BUDGET} bits, not {budget:,}; "
            "change --budget. A wider frame is spread over several rounds"
        )
    delivery = below.delivery(budget)
    shares = delivery.share
    data_bits = data_bits or default_data_bits(budget, float(shares.min(initial=1)))
    if data_bits > budget:
        raise SettingError(
            f"{counted(data_bits, 'data bit')} do not fit the code's {counted(budget, 'bit')} a "
            "frame; lower --data-bits or raise --budget"
        )
    if not shares.size:
        return Code(budget, data_bits, data_bits)
    # What a link owes is a random walk, whose excursions last variance / drift² rounds.
    variances = budget**2 * shares * (1 - shares) / delivery.independence
    waits = (variances / np.maximum(budget * shares - data_bits, 1e-3) ** 2).clip(max=1000)
    return Code(budget, data_bits, data_bits * (1 + float(np.median(waits))))


class CodedSender:
    """Turns each round's data bits into a frame, by adding their parities."""

    def __init__(self, code: Code) -> None:
        self._encoder, self._layout = Encoder(code), layout_of(code)

    def copy(self) -> Self:
        clone = copy.copy(self)
        clone._encoder = copy.copy(self._encoder)
        return clone

    def frame_for(self, data: int) -> Frame:
        encoder = self._encoder
        return frame_of(self._layout, data << encoder.code.parity_bits | encoder.parities_for(data))


class CodedReceiver:
    """A decoder for each in-link of one node."""

    def __init__(self, code: Code, label: str, sources: Iterable[str]) -> None:
        self._code, self._label = code, label
        self._has_two_numbers = code.parity_bits > 0 and not layout_of(code).has_arrays
        self.decoders = {source: Decoder(code) for source in sources}

    @property
    def backlog(self) -> dict[str, int]:
        return {source: n for source, decoder in self.decoders.items() if (n := decoder.backlog)}

    def copy(self) -> Self:
        clone = copy.copy(self)
        clone.decoders = {source: decoder.copy() for source, decoder in self.decoders.items()}
        return clone

    def decode(self, inbox: Mapping[str, Frame]) -> list[tuple[int, int]]:
        """For each in-link, the bits that this round releases, and their number."""
        released = []
        for source, decoder in self.decoders.items():
            try:
                if (frame := inbox.get(source)) is None:
                    released.append(decoder.hear(None))
                elif self._has_two_numbers:
                    released.append(decoder.hear(frame.data, frame.parity))
                else:
                    parts = divmod(ba2int(frame.bits), 1 << self._code.parity_bits)
                    released.append(decoder.hear(*parts))
            except BacklogError:
                raise BacklogError(
                    f"link {source} → {self._label} still lacks data bit {decoder.released:,}, and "
                    f"its backlog has passed the code's memory of {self._code.memory:,} bits. "
                    "The link lost too many frames; `simnet check` says what would serve"
                ) from None
        return released

    def workings(self, inbox: Mapping[str, Frame]) -> list[str]:
        """What the round just decoded lost and mended, and what is still lacking."""
        lines, width = [], self._code.data_bits
        for source, decoder in self.decoders.items():
            told = []
            if source not in inbox:
                first = (decoder.round - 1) * width
                told.append(f"no frame, so it misses {_bits(range(first, first + width))}")
            told += [self._how(mended) for mended in decoder.mended[:_MOST_LISTED]]
            if more := decoder.mended[_MOST_LISTED:]:
                told.append(f"{_bits([each.index for each in more])} follow likewise")
            if decoder.backlog and (source in inbox or decoder.backlog > width):
                held = counted(decoder.equation_count, "equation")
                told.append(f"still lacks {_bits(decoder.missing())}, and holds {held} for them")
            lines += [f"from {source}: {text}" for text in told]
        return lines

    def _how(self, mended: Mended) -> str:
        k, b, others = mended.source
        added = f" and {counted(others, 'earlier equation')}" if others else ""
        return (
            f"recovers data bit {mended.index:,} = {mended.bit} from the equation of round {k:,}"
            f"{added}: {_equation(self._code, k, b)}"
        )


def why_parities(code: Code, k: int) -> list[str]:
    lines = [_equation(code, k, b) for b in range(min(code.parity_bits, 2))]
    if code.parity_bits > 2:
        lines.append(f"and so on, to parity {code.parity_bits - 1}")
    return lines


@lru_cache(4096)
def _equation(code: Code, k: int, b: int) -> str:
    name = "parity" if code.parity_bits == 1 else f"parity {b}"
    sent = k * code.data_bits
    mask = masks(code, k)[b] & (1 << min(sent, code.memory)) - 1
    terms, rest = list[str](), mask
    while rest and len(terms) < _MOST_LISTED:
        terms.append(f"bit {sent - (rest & -rest).bit_length():,}")
        rest &= rest - 1
    if rest:
        terms.append(f"{rest.bit_count():,} older")
    return f"{name} = {' ⊕ '.join(terms) or '0, as it covers no bit yet'}"


def _bits(indices: list[int] | range) -> str:
    if len(indices) == 1:
        return f"data bit {indices[0]}"
    text = f"data bits {', '.join(map(str, indices[:_MOST_LISTED]))}"
    if len(indices) > _MOST_LISTED:
        text += f" and {len(indices) - _MOST_LISTED:,} more"
    return text
