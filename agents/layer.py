"""What a layer is: something that stands between every node's protocol and its links.

A layer has two classes. Its `Layer` is made once for a run. That works out the sizes on which all
nodes agree beforehand, and what to tell the user. Its `Host` is made once for each node, and runs
the protocol, or the layer above. To whatever is beneath it, a host is just another protocol.

One step of what a host runs is an *iteration*. It may take one round, or several.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from agents.fast_protocol import frame_maker
from agents.protocol import Inbox, Outgoing, Protocol, has_finished, how_updated, why_sent
from agents.traits import explains_subclasses, takes_a_dictionary
from channels.errors import ChannelError, DirectionError, OverrunError
from channels.frame import Frame, Layout

#: An error raised here is about what a protocol returned, so it names no line. See `node.blame`.
LEFT_OUT_OF_ERRORS = True


class SettingError(ValueError):
    """A layer cannot work with the scenario's settings. The message gives the remedy."""


@dataclass(frozen=True)
class Delivery:
    """What becomes of frames in the long run, by chance. Each array has a number for each link."""

    #: The share of frames that arrive.
    share: NDArray[np.float64]
    #: The share of those which arrive that have an inverted bit.
    damaged: NDArray[np.float64]
    #: If losses come together, n frames count for only this share of n independent ones.
    independence: NDArray[np.float64]
    #: The chance that each bit is inverted, or None if the bits are not inverted one by one.
    flip: NDArray[np.float64] | None = None


class Carrier(ABC):
    """What a layer hands its frames to: the links, or a further layer."""

    #: The most bits in a frame that it is handed, or None if that is not limited.
    room: int | None

    @abstractmethod
    def delivery(self, bit_count: int) -> Delivery:
        """What becomes of the frames that it is handed, if each has this many bits."""

    @abstractmethod
    def on_link(self, carried: Layout) -> Layout:
        """The layout of the frames that cross the links, if it is handed these."""


class Layer(Carrier):
    """A layer's plan for one run. `carried` is always the layout of the frames from above.

    A subclass writes `layout`, `delivery` and `host`, and sets `room` if it adds bits to a frame.
    Its `__init__` and `layout` may raise `SettingError`.
    """

    #: Whether it spreads a frame over rounds, so that iterations and rounds differ.
    spreads: ClassVar[bool] = False
    #: Whether it throws damaged frames away. Its hosts then count those in `rejected`.
    rejects: ClassVar[bool] = False
    #: Whether it hands up every frame, however many the links lose.
    mends_loss: ClassVar[bool] = False
    #: The rounds in each iteration, if it spreads frames and that number is fixed.
    period = 1

    def __init__(self, scenario: Any, protocols: Sequence[type[Protocol]], below: Carrier) -> None:
        """`scenario` has each key as an attribute. `protocols` are all those that the nodes run."""
        self.below, self.room = below, below.room

    @abstractmethod
    def layout(self, carried: Layout) -> Layout:
        """The layout of the frames that it hands down."""

    @abstractmethod
    def host(self, upper: Protocol, carried: Layout, layout: Layout) -> "Host":
        """One node's host. Give it only constants, since this object knows the whole network."""

    def on_link(self, carried: Layout) -> Layout:
        return self.below.on_link(self.layout(carried))

    def least_rounds(self, carried: Layout, iterations: int) -> int:
        """The rounds that so many iterations take, if no frame is lost."""
        return iterations * self.period

    def notes(self, carried: Layout, frames: int) -> list[str]:
        """Sentences for a run in which it carries at most this many frames over all links.

        One that begins with "Warning: " is also advice for `simnet check`.
        """
        return []


class Host(Protocol):
    """One node's part of a layer. A subclass writes `send` and `decode`.

    Its `send` calls `begin_iteration` whenever it is ready for the next frames from above.
    """

    def __init__(self, upper: Protocol, carried: Layout, layout: Layout) -> None:
        self.upper, self.node, self.carried, self.frame = upper, upper.node, carried, layout
        self._make_frames = frame_maker(upper)
        #: The number of iterations done, which is also the number of the next.
        self.iteration = 0
        #: The round in which the iteration under way began, or None if none is under way.
        self.began_in: int | None = None
        #: The number of iterations that `upper` had done when it called `finish`.
        self.finished_after = 0 if has_finished(upper) else None
        #: What `upper` last sent and heard.
        self.sent: Outgoing = None
        self.heard = Inbox.prompt({}, 0)
        self.rejected = 0

    @abstractmethod
    def decode(self, k: int, inbox: Mapping[str, Frame]) -> Mapping[str, Frame] | None:
        """Take the frames of round k. If that ends an iteration, return its frames by source."""

    def explain_encoding(self, k: int) -> list[str]:
        """Lines about what it has just sent in round k."""
        return []

    def explain_decoding(
        self, k: int, inbox: Mapping[str, Frame], heard: Mapping[str, Frame] | None
    ) -> list[str]:
        """Lines about the call of `decode` that has just returned `heard`."""
        return []

    def shown(self) -> dict[str, Any]:
        """The state that debugging tools show, under names such as "block.frames"."""
        return {}

    def copy(self) -> Self:
        """A copy that can `decode` without changing this one. Override it to be quicker."""
        clone = copy.copy(self)
        shared = (self.upper, self.node, self.carried, self.frame, self._make_frames)
        vars(clone).update(copy.deepcopy(vars(self), {id(each): each for each in shared}))
        return clone

    def begin_iteration(self, k: int) -> Outgoing:
        """Ask `upper` for its next frames: one for all links, a dictionary by target, or None."""
        self.began_in = k
        outgoing = self._make_frames(self.iteration)
        if isinstance(outgoing, Mapping):
            outgoing = {target: frame for target, frame in outgoing.items() if frame is not None}
            for target, frame in outgoing.items():
                self._require_link(target)
                self._require_frame(frame)
        elif outgoing is not None and self.node.out_neighbours:
            self._require_frame(outgoing)
        elif type(outgoing) is not Frame:
            outgoing = None
        self.sent = outgoing
        return outgoing

    def _require_link(self, target: str) -> None:
        if target not in self.node.out_neighbours:
            raise DirectionError(
                f"there is no link {self.node.label} → {target}: {target!r} is not an "
                "out-neighbour; send only to self.node.out_neighbours"
            )

    def _require_frame(self, frame: Any) -> None:
        if type(frame) is not Frame:
            raise ChannelError(
                f"a link carries only bits, not a {type(frame).__name__}; "
                "make a frame with self.frame(...)"
            )
        if frame.layout is not self.carried and repr(frame.layout) != repr(self.carried):
            raise ChannelError(
                f"a layer carries only the frame that the protocol declares, {self.carried}, "
                f"and this is a {frame.layout}; declare one layout that has every field"
            )

    @takes_a_dictionary
    def receive(self, k: int, inbox: Mapping[str, Frame]) -> None:
        heard = self.decode(k, inbox)
        if heard is None:
            return
        self.heard = as_inbox(heard, self.iteration)
        self.upper.receive(self.iteration, self.heard)
        self.iteration += 1
        self.began_in = None
        if self.finished_after is None and has_finished(self.upper):
            self.finished_after = self.iteration

    @explains_subclasses
    def explain_send(self, k: int) -> list[str]:
        lines = self.explain_encoding(k)
        if self.began_in == k:
            return why_sent(self.upper, self.iteration) + lines
        return lines

    @explains_subclasses
    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        clone = self.copy()
        try:
            heard = clone.decode(k, inbox)
        except OverrunError as error:
            return [str(error)]
        lines = clone.explain_decoding(k, inbox, heard)
        if heard is None:
            return lines
        return lines + how_updated(self.upper, self.iteration, as_inbox(heard, self.iteration))

    def _agreed(self) -> dict[str, Any]:
        """The layer's settings, for the `start` line of a program that implements it."""
        return {}

    def _describe_round(self, k: int) -> str:
        if self.iteration == k:
            return self.upper._describe_round(k)
        return f"in round {k} (iteration {self.iteration})"


def as_inbox(frames: Mapping[str, Frame], k: int) -> Inbox:
    """Frames that are not yet an `Inbox` were all sent in round or iteration k."""
    if isinstance(frames, Inbox):
        return frames
    return Inbox.prompt(dict(frames), k)


def each_frame(outgoing: Any, change: Callable[[Any], Any]) -> Any:
    """A broadcast, a dictionary by target or a silence, with `change` applied to each frame."""
    if outgoing is None:
        return None
    if type(outgoing) is dict:
        return {target: change(frame) for target, frame in outgoing.items()}
    return change(outgoing)


def frame_to(target: str, outgoing: Outgoing) -> Frame | None:
    """The frame that a node's `send` gave one target, if any."""
    if isinstance(outgoing, Mapping):
        return outgoing.get(target)
    return outgoing
