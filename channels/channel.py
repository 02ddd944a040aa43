"""Simplex channels, and the ends by which nodes hold them.

In every round:

- a channel takes at most one frame, of at most `budget` bits, and only at its sending end, and
  none if the link is absent;
- it holds that frame until the barrier, or that of a later round if the link has a delay, then
  gives it up once, and only at its receiving end.
"""

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import NoReturn

from channels.errors import BudgetError, ChannelError, DirectionError
from channels.frame import Frame, Layout
from channels.inbox import Arrival, Inbox, Labels, as_arrival
from channels.layout_watch import LayoutWatch
from channels.presence import Presence

_ARRIVALS = attrgetter("arrivals")


class Meter:
    """The round and its phase, which all channels share, and a count of the traffic."""

    __slots__ = (
        "bits",
        "frames",
        "layouts",
        "longest",
        "round",
        "sending",
        "shared",
        "shared_bits",
    )

    def __init__(self) -> None:
        self.round = 0
        self.sending = True
        self.frames = 0
        self.bits = 0
        self.shared = 0  # frames that were further copies of a broadcast
        self.shared_bits = 0
        self.longest = 0  # bits in this round's longest frame
        self.layouts = LayoutWatch()


class Channel:
    """One directed link. The simulator holds the channel; nodes hold only its ends."""

    __slots__ = (
        "arrivals",
        "budget",
        "frame",
        "has_delivered",
        "meter",
        "presence",
        "source",
        "target",
    )

    def __init__(
        self, source: str, target: str, budget: int, meter: Meter, presence: Presence | None = None
    ) -> None:
        self.source = source
        self.target = target
        self.budget = budget
        self.meter = meter
        self.presence = presence
        self.frame: Frame | None = None
        #: Frames of earlier rounds that are due in this one.
        self.arrivals: list[Arrival] = []
        #: Whether this round's frame arrived. It is kept only if the sender is to be told.
        self.has_delivered = False

    @property
    def is_up(self) -> bool:
        return self.presence is None or self.presence.is_up(self.meter.round)

    def ends(self) -> tuple["SendingEnd", "ReceivingEnd"]:
        return SendingEnd(self), ReceivingEnd(self)

    def __str__(self) -> str:
        return f"link {self.source} → {self.target} in round {self.meter.round}"


class SendingEnd:
    """The end of a channel at its source. It can only send."""

    __slots__ = ("_channel",)

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def send(self, frame: Frame) -> None:
        """Put a frame in the channel, or raise a `ChannelError` that names the rule it breaks."""
        channel, meter = self._channel, self._channel.meter
        if type(frame) is not Frame:
            raise ChannelError(
                f"{channel} carries only bits, not a {type(frame).__name__}; "
                "make a frame with self.frame(...)"
            )
        if not meter.sending:
            raise ChannelError(f"{channel} is closed: the barrier has ended the round")
        if not channel.is_up:
            raise DirectionError(
                f"{channel} is absent; send only to this round's self.node.out_neighbours"
            )
        if channel.frame is not None:
            raise BudgetError(f"{channel} already holds its one frame")
        if frame.bit_count > channel.budget:
            raise BudgetError(
                f"{channel} was sent {frame.bit_count} bits but its budget is {channel.budget}; "
                "send fewer or raise --budget"
            )
        channel.frame = frame
        meter.frames += 1
        meter.bits += frame.bit_count
        meter.longest = max(meter.longest, frame.bit_count)

    def receive(self) -> NoReturn:
        raise DirectionError(f"{self._channel} is simplex: its source cannot listen on it")


class ReceivingEnd:
    """The end of a channel at its target. It can only receive."""

    __slots__ = ("_channel",)

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def receive(self) -> Frame | None:
        """Take this round's frame out of the channel. None if there is none."""
        channel = self._channel
        if channel.meter.sending:
            raise ChannelError(f"{channel} delivers nothing before the barrier")
        frame, channel.frame = channel.frame, None
        return frame

    def send(self, frame: Frame) -> NoReturn:
        raise DirectionError(f"{self._channel} is simplex: its target cannot send on it")


class Transmitter:
    """All the sending ends of one node."""

    __slots__ = ("_all", "_channels", "_degree", "_ends", "_label", "_layout", "_meter")

    def __init__(self, label: str, ends: Iterable[SendingEnd], meter: Meter) -> None:
        self._label = label
        self._meter = meter
        self._ends = {end._channel.target: end for end in ends}
        self._all = self._channels = [end._channel for end in self._ends.values()]
        self._degree = len(self._channels)
        self._layout: Layout | None = None  # one that the meter's watch need not see again

    def look(self) -> tuple[str, ...]:
        """Find which out-links exist in this round, and return their targets.

        Where links change, call it before each `send`.
        """
        k = self._meter.round
        self._channels = [c for c in self._all if c.presence is None or c.presence.is_up(k)]
        self._degree = len(self._channels)
        return tuple([channel.target for channel in self._channels])

    def send(self, outgoing: Frame | Mapping[str, Frame | None] | None) -> None:
        """Broadcast a frame, send a mapping's frames each to its target, or stay silent."""
        meter = self._meter
        if type(outgoing) is Frame and meter.sending:
            # A call for each link would double the cost of a frame. So the checks are repeated
            # here, and SendingEnd.send is called only to raise the error.
            bit_count = outgoing.bit_count
            for channel in self._channels:
                if bit_count > channel.budget or channel.frame is not None:
                    self._ends[channel.target].send(outgoing)
                channel.frame = outgoing
            degree = self._degree
            meter.frames += degree
            meter.bits += degree * bit_count
            if degree:
                meter.shared += degree - 1
                meter.shared_bits += (degree - 1) * bit_count
                if bit_count > meter.longest:
                    meter.longest = bit_count
                if outgoing.layout is not self._layout:
                    self._layout = meter.layouts.see(outgoing)
        elif isinstance(outgoing, Mapping):
            for target, frame in outgoing.items():
                if frame is not None:
                    self._end_to(target).send(frame)
                    if frame.layout is not self._layout:
                        self._layout = meter.layouts.see(frame)
        elif outgoing is not None:
            for end in self._ends.values():
                end.send(outgoing)

    def _end_to(self, target: str) -> SendingEnd:
        if target not in self._ends:
            raise DirectionError(
                f"there is no link {self._label} → {target} in round {self._meter.round}: "
                f"{target!r} is not an out-neighbour; send only to self.node.out_neighbours"
            )
        return self._ends[target]


class Receiver:
    """All the receiving ends of one node."""

    __slots__ = ("_channels", "_ends", "_meter")

    def __init__(self, ends: Iterable[ReceivingEnd], meter: Meter) -> None:
        self._meter = meter
        self._ends = tuple(ends)
        self._channels = tuple(end._channel for end in self._ends)

    def receive(self) -> dict[str, Frame]:
        """This round's frames by source. A link that delivered nothing has no entry."""
        if self._meter.sending:
            for end in self._ends:
                end.receive()  # which raises, since the round has not closed
        inbox = {}
        for channel in self._channels:  # ReceivingEnd.receive, inline as in Transmitter.send
            if channel.frame is not None:
                inbox[channel.source] = channel.frame
                channel.frame = None
        return inbox

    def receive_prompt(self) -> Inbox:
        """As `receive`, but as an `Inbox`, which takes a little longer to make."""
        return Inbox.prompt(self.receive(), self._meter.round)

    def receive_delayed(self) -> Inbox:
        """As `receive_prompt`, but with the delayed frames that are due in this round too."""
        if not any(map(_ARRIVALS, self._channels)):
            return self.receive_prompt()
        inbox = self.peek()
        self.receive()
        for channel in self._channels:
            channel.arrivals.clear()
        return inbox

    def peek(self) -> Inbox:
        """The inbox that the node is about to get, for an observer. Nothing is taken out."""
        if not any(map(_ARRIVALS, self._channels)):
            frames = {c.source: c.frame for c in self._channels if c.frame is not None}
            return Inbox.prompt(frames, self._meter.round)
        arrivals = []
        for channel in self._channels:
            arrivals += channel.arrivals
            if channel.frame is not None:
                arrivals.append(as_arrival((channel.source, self._meter.round, channel.frame)))
        return Inbox.delayed(arrivals)


class AcknowledgedReceiver(Receiver):
    """A receiver whose inbox also says which of the node's own frames arrived."""

    __slots__ = ("_out_channels",)

    def __init__(
        self, ends: Iterable[ReceivingEnd], meter: Meter, sending_ends: Iterable[SendingEnd]
    ) -> None:
        super().__init__(ends, meter)
        self._out_channels = tuple(end._channel for end in sending_ends)

    def receive_prompt(self) -> Inbox:
        return self._with_acknowledgements(super().receive_prompt())

    def peek(self) -> Inbox:
        return self._with_acknowledgements(super().peek())

    def _with_acknowledgements(self, inbox: Inbox) -> Inbox:
        inbox.acknowledged = Labels([c.target for c in self._out_channels if c.has_delivered])
        return inbox
