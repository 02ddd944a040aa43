"""The medium carries a round's frames: it times them, applies faults and tells its taps."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, NamedTuple

from channels.channel import Channel, Meter
from channels.faults import Fault
from channels.frame import Frame
from channels.inbox import as_arrival
from channels.timing import Delay, Timing
from channels.uptime import Uptime

MISHAPS = ("lost", "late", "corrupted")
#: The last two need a node that can be down, and a shared medium.
FATES = ("delivered", *MISHAPS, "down", "collided")


class Transit(NamedTuple):
    """One frame on one link: what was sent, what arrived and when, and why they differ.

    Attributes:
        round: The round in which it was sent.
        time: When it reaches the end of the link, in simulated seconds.
        source, target: The labels of its sender and its receiver.
        sent: The `Frame` that was sent.
        received: The `Frame` that arrived, or None if none did.
        fate: "delivered", "lost", "late", "corrupted", "collided", or "down" if its receiver was.
        cause: What harmed it, such as "loss" or "deadline". None if it was delivered.
    """

    round: int
    time: float
    source: str
    target: str
    sent: Frame
    received: Frame | None
    fate: str
    cause: str | None

    @property
    def arrives(self) -> int:
        """The round in which its receiver gets it, if at all."""
        return self.round


class DelayedTransit(Transit):
    """A class of its own, so that every `Transit` remains a tuple of the same eight."""

    delay: int

    @property
    def arrives(self) -> int:
        return self.round + self.delay


# Three times as fast as Transit's own constructor, which is written in Python.
_as_transit: Callable[[tuple[Any, ...]], Transit] = partial(tuple.__new__, Transit)


class Link(NamedTuple):
    """A channel, with how long its frames take and what may go wrong with them."""

    channel: Channel
    timing: Timing
    faults: Sequence[Fault] = ()


Tap = Callable[[list[Transit]], None]
Ends = tuple[str, str]
#: What arrives of a frame, the name of its fate, and the cause of that.
Fate = tuple[Frame | None, str, str | None]
#: Takes a round and its frames by link, and gives the links whose frames the others drown out.
Interference = Callable[[int, dict[Ends, Frame]], Iterable[Ends]]


def collisions(k: int, frames: dict[Ends, Frame]) -> list[Ends]:
    """A node that is sent two or more frames in a round gets none."""
    counts = Counter([target for _, target in frames])
    return [ends for ends in frames if counts[ends[1]] > 1]


class Medium:
    """Stands between all senders and all receivers. The barrier calls `carry` once a round.

    A *tap* is a function that is shown each round's frames, such as the log.
    """

    def __init__(
        self,
        links: Sequence[Link],
        meter: Meter,
        deadline: float | None = None,
        delays: Mapping[Channel, Delay] = MappingProxyType({}),
        *,
        uptimes: Mapping[str, Uptime] = MappingProxyType({}),
        interference: Interference | None = None,
        period: float = 0.0,
        acknowledges: bool = False,
    ) -> None:
        """If any of the `uptimes` has sleep, every link needs an entry in `delays`."""
        self._uptimes, self._interference = uptimes, interference
        self._period, self._acknowledges = period, acknowledges
        self.meter = meter
        self.taps: list[Tap] = []
        self.mishaps: Counter[str] = Counter()
        self._links = links
        self._deadline = deadline
        # Where all links are alike and sound, the longest frame alone fixes the round's length.
        alike = all(link.timing == links[0].timing and not link.faults for link in links)
        steady = alike and links and deadline is None and not (links[0].timing.jitter or delays)
        is_plain = not (uptimes or interference or period or acknowledges)
        self._common_timing = links[0].timing if steady and is_plain else None
        self._durations = {0: 0.0}
        self._holds_back = bool(delays)
        self._delays = {channel: delay for channel, delay in delays.items() if delay.most}
        #: Delayed frames that are on their way, by the round in which they are due.
        self.waiting: dict[int, list[Transit]] = {}
        #: The frames of earlier rounds that arrive in this one.
        self.due: list[Transit] = []

    @cached_property
    def _channels(self) -> dict[Ends, Channel]:
        return {(channel.source, channel.target): channel for channel, _, _ in self._links}

    def carry(self, now: float) -> float:
        """Settle the fate of every frame in flight; return the seconds until the last is known."""
        meter = self.meter
        longest, meter.longest = meter.longest, 0
        timing, k = self._common_timing, meter.round
        if timing is None or (self.taps and timing.rate):
            return self._carry_each(now, k)
        if longest not in self._durations:
            self._durations[longest] = timing.seconds(longest, k)
        if self.taps:  # with no rate, all frames take as long
            arrival = now + self._durations[longest]
            transits = [
                _as_transit((k, arrival, c.source, c.target, c.frame, c.frame, "delivered", None))
                for c, _, _ in self._links
                if c.frame is not None
            ]
            for tap in self.taps:
                tap(transits)
        return self._durations[longest]

    def _carry_each(self, now: float, k: int) -> float:
        """The slow way, link by link. This is where a frame is lost, damaged or late."""
        transits, duration, deadline = [], self._period, self._deadline
        later = self._not_heard_at_once(k) if self._uptimes or self._holds_back else {}
        blocked = self._blocked(k, later) if self._uptimes or self._interference else None
        for channel, timing, faults in self._links:
            sent = received = channel.frame
            if sent is None:
                continue
            seconds = timing.seconds(sent.bit_count, k)
            fate, cause, arrival = "delivered", None, now + seconds
            if blocked and channel in blocked:
                received, fate, cause = blocked[channel]
            elif faults:
                received, fate, cause = _suffer(sent, faults, k)
            if deadline is not None and seconds > deadline:
                seconds = deadline
                if received is not None:
                    received, fate, cause = None, "late", "deadline"
            if cause:
                channel.frame = received
                self.mishaps[fate] += 1
            if seconds > duration:
                duration = seconds
            row = k, arrival, channel.source, channel.target, sent, received, fate, cause
            if later and received is not None and (arrives := later.get(channel)):
                channel.frame = None
                transits.append(self._held_back(row, arrives))
            elif self.taps:
                transits.append(_as_transit(row))
        if self._acknowledges:
            for channel, _, _ in self._links:
                channel.has_delivered = channel.frame is not None
        if self._holds_back:
            self._release(k)
        for tap in self.taps:
            tap(transits)
        return duration

    def _not_heard_at_once(self, k: int) -> dict[Channel, int | None]:
        """By link, the later round in which its frame is heard, or None if its receiver is down."""
        found: dict[Channel, int | None] = {}
        uptimes = self._uptimes
        undelayed = {label: uptime.hearing_round(k, k) for label, uptime in uptimes.items()}
        for channel, _, _ in self._links:
            if channel.frame is None:
                continue
            if channel not in self._delays:
                heard = undelayed.get(channel.target, k)
            elif uptimes:
                due = k + self._delays[channel].rounds(k)
                heard = uptimes[channel.target].hearing_round(due, k)
            else:
                heard = k + self._delays[channel].rounds(k)
            if heard != k:
                found[channel] = heard
        return found

    def _blocked(self, k: int, later: Mapping[Channel, int | None]) -> dict[Channel, Fate]:
        """The frames that cannot arrive, whatever their own links do."""
        blocked: dict[Channel, Fate] = {}
        if self._interference:
            channels = self._channels
            frames = {ends: c.frame for ends, c in channels.items() if c.frame is not None}
            for ends in self._interference(k, frames):
                blocked[channels[ends]] = None, "collided", "medium"
        for channel, heard in later.items():
            if heard is None:
                blocked[channel] = None, "down", "receiver"
        return blocked

    def _held_back(self, row: tuple[Any, ...], arrives: int) -> Transit:
        held = tuple.__new__(DelayedTransit, row)  # as `_as_transit` does
        held.delay = arrives - held.round
        self.waiting.setdefault(arrives, []).append(held)
        return held

    def _release(self, k: int) -> None:
        self.due = self.waiting.pop(k, [])
        for sent_in, _, source, target, _, received, _, _ in self.due:
            self._channels[source, target].arrivals.append(as_arrival((source, sent_in, received)))


def _suffer(sent: Frame, faults: Sequence[Fault], k: int) -> Fate:
    """What arrives of a frame after a link's faults, with its fate and the cause of that."""
    frame, cause = sent, None
    for fault in faults:
        result = fault.apply(frame, k)
        if result is None:
            return None, "lost", fault.cause
        if result is not frame:
            frame, cause = result, fault.cause
    if cause and frame != sent:  # two flips of one bit cancel
        return frame, "corrupted", cause
    return sent, "delivered", None
