"""Any protocol inside the erasure code. Its nodes get the bits of a lossless run, later.

The hosted protocol's rounds are called iterations. A node's stream holds, for each iteration, a 1
and then its frame, with 0s while it has nothing to say. Where a protocol might be silent, a second
bit after the 1 tells whether a frame follows.
"""

import copy
from collections import deque
from collections.abc import Mapping
from typing import Any, Self

from bitarray.util import ba2int

from agents.coded_links import CodedReceiver, CodedSender, frame_of, why_parities
from agents.erasure_code import BacklogError, Code
from agents.fast_protocol import frame_maker
from agents.protocol import Inbox, Outgoing, Protocol, has_finished, how_updated, why_sent
from agents.traits import never_silent, takes_a_dictionary
from channels.errors import ChannelError, DirectionError
from channels.frame import Frame, Layout

#: This module packs what a protocol returned, after the protocol's own lines have run.
#: An error raised here is therefore reported without a file and line. See `node.blame`.
PACKS_FOR_PROTOCOLS = True


def header_bits(protocol: type[Protocol]) -> int:
    """How many bits go before each of a protocol's frames in the stream."""
    return 1 if protocol.send in never_silent else 2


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


class Reliable(Protocol):
    """Runs one node of another protocol, at most one iteration in a round, and `last` in all."""

    def __init__(self, hosted: Protocol, layout: Layout, code: Code, last: int | None) -> None:
        self.hosted, self.node = hosted, hosted.node
        self._layout, self._code, self._last = layout, code, last
        self._make_frames, self._header = frame_maker(hosted), header_bits(type(hosted))
        self._receiver = CodedReceiver(code, self.node.label, self.node.in_neighbours)
        self._readers = {i: _Reader(layout, self._header) for i in self.node.in_neighbours}
        # All out-links share one outbox, under None, until the first frame for a single link.
        self._outboxes: dict[str | None, _Outbox] = {None: _Outbox(code)}
        self._began_in: int | None = None
        self._is_idle = False
        #: The number of iterations done, which is also the number of the next.
        self.iteration = 0
        #: The number of iterations that the hosted node had done when it called `finish`.
        self.finished_after = 0 if has_finished(hosted) else None
        #: The hosted node's latest frames.
        self.sent: Outgoing = None
        self.heard: dict[str, Frame] = {}

    def send(self, k: int) -> Outgoing:
        if self._began_in is None and self.iteration != self._last:
            self._began_in = k
            self._enqueue(self._make_frames(self.iteration))
        outboxes = self._outboxes
        self._is_idle = not any(outbox.count for outbox in outboxes.values())
        if None in outboxes:
            return outboxes[None].next_frame()
        return {str(target): outbox.next_frame() for target, outbox in outboxes.items()}

    def _enqueue(self, outgoing: Any) -> None:
        targets = self.node.out_neighbours
        self.sent = dict(outgoing) if isinstance(outgoing, Mapping) else outgoing
        if not isinstance(outgoing, Mapping):
            for outbox in self._outboxes.values() if targets else ():
                outbox.put(*self._with_header(outgoing))
            return
        for target in (t for t, frame in outgoing.items() if frame and t not in targets):
            raise DirectionError(
                f"there is no link {self.node.label} → {target}: {target!r} is not an "
                "out-neighbour; send only to self.node.out_neighbours"
            )
        if shared := self._outboxes.pop(None, None):
            self._outboxes = {target: shared.copy() for target in targets}
        for target in targets:
            self._outboxes[target].put(*self._with_header(outgoing.get(target)))

    def _with_header(self, frame: Any) -> tuple[int, int]:
        if frame is None:
            return 0b10, 2
        if type(frame) is not Frame:
            raise ChannelError(
                f"a link carries only bits, not a {type(frame).__name__}; "
                "make a frame with self.frame(...)"
            )
        if frame.layout is not self._layout and repr(frame.layout) != repr(self._layout):
            raise ChannelError(
                f"--reliable carries only the frame that the protocol declares, {self._layout}, "
                f"and this is a {frame.layout}; declare one layout that has every field"
            )
        header = (1 << self._header) - 1
        return header << frame.bit_count | ba2int(frame.bits), self._header + frame.bit_count

    @takes_a_dictionary
    def receive(self, k: int, inbox: Mapping[str, Frame]) -> None:
        heard = self._listen(self._receiver, self._readers, inbox)
        if heard is not None:
            self.heard = heard
            self.hosted.receive(self.iteration, Inbox.prompt(heard, self.iteration))
            self.iteration += 1
            self._began_in = None
            if self.finished_after is None and has_finished(self.hosted):
                self.finished_after = self.iteration

    def _listen(
        self, receiver: CodedReceiver, readers: dict[str, _Reader], inbox: Mapping[str, Frame]
    ) -> dict[str, Frame] | None:
        """The frames of the iteration under way, once all have come."""
        is_whole = self._began_in is not None
        for reader, released in zip(readers.values(), receiver.decode(inbox), strict=True):
            reader.take(*released)
            is_whole = is_whole and bool(reader.frames)
        if not is_whole:
            return None
        return {i: frame for i, reader in readers.items() if (frame := reader.frames.popleft())}

    def _describe_round(self, k: int) -> str:
        return f"in round {k} (iteration {self.iteration})"

    def shown(self) -> dict[str, Any]:
        """What debugging tools show beside the hosted node's state."""
        return {"code.iterations": self.iteration, "code.backlog": self._receiver.backlog}

    def explain_send(self, k: int) -> list[str]:
        if self._began_in == k:
            what = "its frames, link by link" if isinstance(self.sent, Mapping) else self.sent
            lines = [
                f"It begins iteration {self.iteration}, and queues the header "
                + (f"{'1' * self._header} and then {what}" if self.sent else "10, for silence"),
                *why_sent(self.hosted, self.iteration),
            ]
        elif self._is_idle:
            lines = ["Its queue is empty, so its data bits are 0"]
        else:
            lines = ["Its data bits are the next in its queue"]
        return lines + why_parities(self._code, k)

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        receiver, readers = self._receiver.copy(), {i: r.copy() for i, r in self._readers.items()}
        try:
            heard = self._listen(receiver, readers, inbox)
        except BacklogError as error:
            return [str(error)]
        lines, number = receiver.workings(inbox), self.iteration
        if heard is not None:
            frames = "; ".join(f"{i}: {heard.get(i, 'silence')}" for i in readers)
            own = how_updated(self.hosted, number, Inbox.prompt(heard, number))
            return [*lines, f"It has every frame of iteration {number}: {frames or 'none'}", *own]
        if self._began_in is None:
            return [*lines, "It has done all its iterations"]
        awaited = ", ".join(source for source, reader in readers.items() if not reader.frames)
        return [*lines, f"Iteration {number} waits for {awaited}"]
