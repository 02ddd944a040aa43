"""Any protocol inside the erasure code. Its nodes get the bits of a lossless run, later.

The hosted protocol's rounds are called iterations. A node's stream holds, for each iteration, a 1
and then its frame, with 0s while it has nothing to say. Where a protocol might be silent, a second
bit after the 1 tells whether a frame follows.
"""

import copy
import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from bitarray.util import ba2int

from agents.coded_links import CodedReceiver, CodedSender, code_for, layout_of, why_parities
from agents.erasure_code import Code
from agents.layer import Carrier, Delivery, Host, Layer
from agents.protocol import Outgoing, Protocol
from agents.traits import never_silent
from channels.errors import ChannelError
from channels.frame import Frame, Layout, frame_of


class Reliable(Layer):
    """The layer that loses no frame, and makes its protocol wait instead."""

    spreads = mends_loss = True

    def __init__(self, scenario: Any, protocols: Sequence[type[Protocol]], below: Carrier) -> None:
        self.below, self.room = below, None
        self._data_bits, self._last = scenario.data_bits, scenario.iterations
        self._codes: dict[int, Code] = {}
        #: How many bits go before each frame in the stream. All nodes must use the same number.
        self.header_bits = 2
        if all(each.send in never_silent for each in protocols):
            self.header_bits = 1

    def code(self, bit_count: int) -> Code:
        """The code for frames of this many bits."""
        if bit_count not in self._codes:
            self._codes[bit_count] = code_for(self.below, bit_count, self._data_bits)
        return self._codes[bit_count]

    def layout(self, carried: Layout) -> Layout:
        return layout_of(self.code(carried.bit_count))

    def delivery(self, bit_count: int) -> Delivery:
        below = self.below.delivery(self.code(bit_count).budget)
        ones = np.ones_like(below.share)
        return Delivery(ones, below.damaged, ones)

    def least_rounds(self, carried: Layout, iterations: int) -> int:
        bits = self.header_bits
        if self.header_bits == 1:  # else it might be silent
            bits += carried.bit_count
        data_bits = self.code(carried.bit_count).data_bits
        return max(iterations, math.ceil(iterations * bits / data_bits))

    def host(self, upper: Protocol, carried: Layout, layout: Layout) -> Host:
        code = self.code(carried.bit_count)
        return ReliableHost(upper, carried, code, self.header_bits, self._last)


class _Outbox:
    """The bits that wait to be sent on a link."""

    def __init__(self, code: Code) -> None:
        self.sender, self.width = CodedSender(code), code.data_bits
        self.bits = self.count = 0

    def copy(self) -> Self:
        clone = copy.copy(self)
        clone.sender = self.sender.copy()
        return clone

    def put(self, bits: int, count: int) -> None:
        self.bits, self.count = self.bits << count | bits, self.count + count

    def next_frame(self) -> Frame:
        self.put(0, max(0, self.width - self.count))
        self.count -= self.width
        data, self.bits = divmod(self.bits, 1 << self.count)
        return self.sender.frame_for(data)


class _Reader:
    """Cuts the bits that a link has released into frames, with None for silence."""

    def __init__(self, layout: Layout, header: int) -> None:
        self._layout, self._header = layout, header
        self._bits = 0
        self.frames: deque[Frame | None] = deque()

    def copy(self) -> Self:
        clone = copy.copy(self)
        clone.frames = self.frames.copy()
        return clone

    def take(self, bits: int, count: int) -> None:
        bits, header, width = self._bits << count | bits, self._header, self._layout.bit_count
        while (count := bits.bit_length()) >= header:  # so 0s between frames fall away
            rest = count - header
            if not bits >> rest & 1:
                self.frames.append(None)
            elif (rest := rest - width) >= 0:
                self.frames.append(frame_of(self._layout, bits >> rest & (1 << width) - 1))
            else:
                break
            bits &= (1 << rest) - 1
        self._bits = bits


class ReliableHost(Host):
    """Runs one node's protocol, at most one iteration in a round, and `last` in all."""

    def __init__(
        self, upper: Protocol, carried: Layout, code: Code, header_bits: int, last: int | None
    ) -> None:
        super().__init__(upper, carried, layout_of(code))
        self._code, self._header, self._last = code, header_bits, last
        self._receiver = CodedReceiver(code, self.node.label, self.node.in_neighbours)
        self._readers = {i: _Reader(carried, header_bits) for i in self.node.in_neighbours}
        # All out-links share one outbox, under None, until the first frame for a single link.
        self._outboxes: dict[str | None, _Outbox] = {None: _Outbox(code)}
        self._is_idle = False

    def copy(self) -> Self:
        clone = copy.copy(self)
        clone._receiver = self._receiver.copy()
        clone._readers = {source: reader.copy() for source, reader in self._readers.items()}
        return clone

    def send(self, k: int) -> Outgoing:
        if self.began_in is None and self.iteration != self._last:
            self._enqueue(self.begin_iteration(k))
        outboxes = self._outboxes
        self._is_idle = not any(outbox.count for outbox in outboxes.values())
        if None in outboxes:
            return outboxes[None].next_frame()
        return {str(target): outbox.next_frame() for target, outbox in outboxes.items()}

    def _enqueue(self, outgoing: Outgoing) -> None:
        targets = self.node.out_neighbours
        if isinstance(outgoing, dict):
            if shared := self._outboxes.pop(None, None):
                self._outboxes = {target: shared.copy() for target in targets}
            for target in targets:
                self._outboxes[target].put(*self._with_header(outgoing.get(target)))
        elif targets:
            for outbox in self._outboxes.values():
                outbox.put(*self._with_header(outgoing))

    def _with_header(self, frame: Any) -> tuple[int, int]:
        if frame is not None:
            header = (1 << self._header) - 1
            return header << frame.bit_count | ba2int(frame.bits), self._header + frame.bit_count
        if self._header == 1:
            raise ChannelError(
                "it sent nothing, but its protocol never is silent, so under --reliable no bit "
                "can say that; send a frame on every link"
            )
        return 0b10, 2

    def decode(self, k: int, inbox: Mapping[str, Frame]) -> dict[str, Frame] | None:
        is_whole, readers = self.began_in is not None, self._readers
        for reader, released in zip(readers.values(), self._receiver.decode(inbox), strict=True):
            reader.take(*released)
            is_whole = is_whole and bool(reader.frames)
        if not is_whole:
            return None
        return {i: frame for i, reader in readers.items() if (frame := reader.frames.popleft())}

    def _describe_round(self, k: int) -> str:
        return f"in round {k} (iteration {self.iteration})"

    def _agreed(self) -> dict[str, Any]:
        code = self._code
        facts = {"reliable": 1, "data_bits": code.data_bits, "parity_bits": code.parity_bits}
        facts["header_bits"] = self._header
        if self._last is not None:
            facts["iterations"] = self._last
        return facts

    def shown(self) -> dict[str, Any]:
        return {"code.iterations": self.iteration, "code.backlog": self._receiver.backlog}

    def explain_encoding(self, k: int) -> list[str]:
        if self.began_in == k:
            if not self.sent:
                queued = "10, for silence"
            elif isinstance(self.sent, dict):
                queued = f"{'1' * self._header} and then its frames, link by link"
            else:
                queued = f"{'1' * self._header} and then {self.sent}"
            line = f"It begins iteration {self.iteration}, and queues the header {queued}"
        elif self._is_idle:
            line = "Its queue is empty, so its data bits are 0"
        else:
            line = "Its data bits are the next in its queue"
        return [line, *why_parities(self._code, k)]

    def explain_decoding(
        self, k: int, inbox: Mapping[str, Frame], heard: Mapping[str, Frame] | None
    ) -> list[str]:
        lines, number = self._receiver.workings(inbox), self.iteration
        if heard is not None:
            frames = "; ".join(f"{i}: {heard.get(i, 'silence')}" for i in self._readers)
            return [*lines, f"It has every frame of iteration {number}: {frames or 'none'}"]
        if self.began_in is None:
            return [*lines, "It has done all its iterations"]
        awaited = ", ".join(i for i, reader in self._readers.items() if not reader.frames)
        return [*lines, f"Iteration {number} waits for {awaited}"]
