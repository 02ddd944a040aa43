"""Protocols that are written once, and both run in SimPy and compile."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import islice, product
from typing import Any, ClassVar

import numpy as np

from agents.protocol import Inbox, Local, Outgoing, Protocol
from agents.traits import takes_a_dictionary
from channels.frame import Frame
from channels.inbox import Arrival
from channels.keyed import Stream, key_behind, link_keys_of

#: What every link has, beside the state that a protocol keeps for it.
LINK_FACTS = ("index", "sent_round")
#: This module packs what a protocol returned, after the protocol's own lines have run.
#: An error raised here is therefore reported without a file and line. See `node.blame`.
LEFT_OUT_OF_ERRORS = True

#: A key of a node's dictionary that no attribute of a user's can have.
_OVERLAP = "overlap in start"


class LinkState:
    """What a node keeps for one of its links: the protocol's own attributes, and these.

    Attributes:
        index: Its place among the node's in-neighbours, or among this round's out-neighbours.
        sent_round: Of an in-link, the round in which the frame last heard on it was sent.
        random: A stream of random numbers that is this link's alone, like `self.node.random`.
        mixing: Of an in-link, its weight, if the scenario has `mixing`.
    """

    def __init__(self, index: int, random: Stream, initial: Mapping[str, Any]) -> None:
        self.index = index
        self.random = random
        self.sent_round = -1
        for name, value in initial.items():
            if type(value) not in (int, float):
                value = copy.deepcopy(value)
            setattr(self, name, value)

    def __repr__(self) -> str:
        return f"LinkState({vars(self)})"


class FastProtocol(Protocol):
    """A protocol whose state is numbers and arrays, so that the fast engine can compile it.

    `start` is ordinary Python, and must set every attribute that the rounds use. A round calls
    `send`, and `send_to` for each out-link. It then takes the in-links one at a time, and calls
    `hear` for that link's frames and `tally` for the link. Last it calls `update`. Write those
    that you need. This one spreads the largest value:

        class Largest(simnet.FastProtocol):
            frame = simnet.Layout(value=float)

            def send(self, k):
                return self.estimate

            def hear(self, link, frame):
                self.estimate = max(self.estimate, frame.value)

        simnet.run("ring:5", protocol=Largest, rounds=4)

    A `link` has the state that you declare for it, and `index`, its place among the node's
    in-links or this round's out-links. An in-link also has `sent_round`, the round in which the
    frame last heard on it was sent, and `mixing`, its weight if the scenario has `mixing`. Each
    link has a stream of its own, `random`, for noise that differs from link to link.

    Set in the class, beside what a `Protocol` has:
        link_state: The names and first values of what is kept for each in-link, such as
            `{"weight": 1.0}`. A "weight" is measured as a `Protocol`'s `weights` are.
        out_link_state: The same for each out-link.
        hears_newest_only: True to hear only the newest frame, when a delayed link delivers
            several in one round.
        shows_links: False to hide the links' state from debugging tools.
    """

    link_state: ClassVar[Mapping[str, Any]] = {}
    out_link_state: ClassVar[Mapping[str, Any]] = {}
    hears_newest_only: ClassVar[bool] = False
    shows_links: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "weight" in cls.link_state:
            cls.weights = property(_weights)

    def __init__(self, node: Local, parameters: Any) -> None:
        super().__init__(node, parameters)
        if overlap := _overlap_in(vars(self)):
            self.__dict__[_OVERLAP] = overlap  # for `notes_on_views`
        # Each attribute gets its own copy of an array, so that none is another's by chance.
        # The whole dictionary is replaced, because Python reads a new one fastest.
        self.__dict__ = {
            name: value.copy() if type(value) is np.ndarray else value
            for name, value in vars(self).items()
        }

    @cached_property
    def in_links(self) -> dict[str, Any]:
        """The in-links by in-neighbour. Use it outside the rounds, as in `start` or a metric."""
        links = _links(self.node, "in", self.link_state)
        if self.node.mixing and "mixing" not in self.link_state:
            for source, link in links.items():
                link.mixing = self.node.mixing[source]
        return links

    @cached_property
    def out_links(self) -> dict[str, Any]:
        """The out-links by out-neighbour. Use it outside the rounds, as in `start`."""
        return _links(self.node, "out", self.out_link_state)

    def send(self, k: int) -> Any:
        """Return the fields to broadcast in round k, as in `return x, y`, or None for silence."""

    def send_to(self, link: Any, k: int) -> Any:
        """Return the fields to send on one out-link in round k, or None for silence.

        If you write this, `send` must return nothing. It is still called first, and may prepare.
        """

    def hear(self, link: Any, frame: Any) -> None:
        """Take in one frame from an in-link. Its fields are attributes, as in `frame.x`.

        Frames come in the order of their sources' labels, and then in the order of sending.
        """

    def tally(self, link: Any) -> None:
        """Look at one in-link after its frames, even if it delivered none.

        The frames of later links have not been heard yet. Only `update` comes after them all.
        """

    def update(self, k: int) -> None:
        """Update the state at the end of round k, after all its frames have been heard."""

    @takes_a_dictionary
    def receive(self, k: int, inbox: Inbox) -> None:
        """Call `hear`, `tally` and `update`. A protocol that overrides this is not compiled."""
        # Where no frame is delayed, the engine gives a plain dictionary, and the loops are simpler.
        links, hear = self.in_links, self.hear
        if type(inbox) is dict and type(self).tally is FastProtocol.tally:
            for source, frame in inbox.items():
                link = links[source]
                link.sent_round = k
                hear(link, frame)
        elif type(inbox) is dict:
            for source, link in links.items():
                if source in inbox:
                    link.sent_round = k
                    hear(link, inbox[source])
                self.tally(link)
        elif type(self).tally is FastProtocol.tally and not self.hears_newest_only:
            for source, sent_round, frame in inbox.arrivals:
                link = links[source]
                link.sent_round = sent_round
                hear(link, frame)
        else:
            arrivals: dict[str, list[Arrival]] = {source: [] for source in links}
            for arrival in inbox.arrivals:
                arrivals[arrival.source].append(arrival)
            for source, link in links.items():
                heard = arrivals[source]
                if self.hears_newest_only:
                    heard = heard[-1:]
                for arrival in heard:
                    link.sent_round = arrival.round
                    hear(link, arrival.frame)
                self.tally(link)
        self.update(k)


def _overlap_in(attributes: Mapping[str, Any]) -> tuple[str, str] | None:
    """The names of an array that is a view, and of another that it overlaps."""
    arrays = {name: each for name, each in attributes.items() if type(each) is np.ndarray}
    views = (name for name, each in arrays.items() if each.base is not None)
    for view, other in product(views, arrays):
        if arrays[view] is not arrays[other] and np.shares_memory(arrays[view], arrays[other]):
            return view, other
    return None


def notes_on_views(nodes: Iterable[Protocol]) -> list[str]:
    """A warning if `start` left a view in one of these nodes, which has since become a copy."""
    found = (getattr(node, _OVERLAP, None) for node in nodes if isinstance(node, FastProtocol))
    return [
        f"Warning: start made self.{view} a view of self.{other}, but a FastProtocol gives each "
        "attribute its own copy. A change to one does not reach the other. If it should, take "
        "the slice in the round that needs it."
        for view, other in islice(filter(None, found), 1)
    ]


def _links(node: Local, side: str, initial: Mapping[str, Any]) -> dict[str, Any]:
    neighbours = node.in_neighbours if side == "in" else node.out_neighbours
    streams: Iterable[Any] = [node.random] * len(neighbours)  # a unit test may give a stand-in
    if hasattr(node.random, "_key"):
        keys = link_keys_of(np.array([key_behind(node.random)], np.uint64), neighbours, side)
        streams = map(type(node.random), keys.tolist())
    return {
        label: LinkState(index, random, initial)
        for index, (label, random) in enumerate(zip(neighbours, streams, strict=True))
    }


def _weights(node: FastProtocol) -> dict[str, float]:
    return {source: link.weight for source, link in node.in_links.items()}


def has_own_weights(node: FastProtocol) -> bool:
    """Whether its `weights` are anything but those of its in-links' state."""
    declared = getattr(type(node), "weights", None)
    return hasattr(node, "weights") and getattr(declared, "fget", None) is not _weights


def writes(protocol: type[FastProtocol], method: str) -> bool:
    """Whether the protocol overrides this method of `FastProtocol`."""
    return getattr(protocol, method) is not getattr(FastProtocol, method)


def shown_links(node: Protocol) -> dict[str, Any]:
    """The state of a node's links, as debugging tools show it."""
    if not (getattr(node, "shows_links", False) and isinstance(node, FastProtocol)):
        return {}
    sides = ("in", node.link_state, node.in_links), ("out", node.out_link_state, node.out_links)
    return {
        f"{side}_links.{name}": {label: getattr(link, name) for label, link in links.items()}
        for side, names, links in sides
        for name in names
        if (side, name) != ("in", "weight")
    }


def frame_maker(node: Protocol) -> Callable[[int], Outgoing]:
    """A function from k to the node's frames. For a `FastProtocol` it packs the fields."""
    if not isinstance(node, FastProtocol):
        return node.send
    send, pack = node.send, node.frame.pack

    def packed(fields: Any) -> Frame | None:
        if isinstance(fields, Frame | Mapping):
            raise TypeError("a FastProtocol returns the fields themselves, as in `return x, y`")
        if fields is None:
            return None
        if isinstance(fields, tuple):
            return pack(*fields)
        return pack(fields)

    def broadcast(k: int) -> Frame | None:
        fields = send(k)
        if type(fields) is tuple:
            return pack(*fields)
        if type(fields) in (int, float):
            return pack(fields)
        return packed(fields)

    def on_each_link(k: int) -> Outgoing:
        if send(k) is not None:
            raise TypeError("send must return nothing where send_to makes the frames")
        frames = {}
        for index, target in enumerate(node.node.out_neighbours):
            links[target].index = index
            frames[target] = packed(node.send_to(links[target], k))
        return frames

    links = node.out_links  # made now, while the node has all its out-neighbours
    return on_each_link if writes(type(node), "send_to") else broadcast
