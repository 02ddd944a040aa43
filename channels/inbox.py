"""What a node receives in one round."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple, Self

from channels.frame import Frame


class Arrival(NamedTuple):
    """One frame that reached a node, as `Inbox.arrivals` lists it.

    Attributes:
        source: The label of the node that sent it.
        round: The round in which it was sent.
        frame: The `Frame` that arrived.
    """

    source: str
    round: int
    frame: Frame


# Three times as fast as Arrival's own constructor, which is written in Python.
as_arrival: Callable[[tuple[Any, ...]], Arrival] = partial(tuple.__new__, Arrival)


class Labels(frozenset[str]):
    """A set of labels that is gone through in sorted order, so that a run repeats to the bit."""

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(super().__iter__()))


class Inbox(dict[str, Frame]):
    """The frames that reached a node in one round, as `Protocol.receive` is given them.

    It is a dictionary from an in-neighbour's label to its `Frame`. A link that delivered nothing
    has no entry, whether its sender was silent or its frame was lost. Under `delay` a link can
    deliver several frames in one round. The dictionary then has the newest, and `arrivals` has all.

    Attributes:
        acknowledged: The set of out-neighbours that got this node's frame of this round. It is
            there only if the scenario has `acknowledge`.
    """

    __slots__ = ("_arrivals", "_round", "acknowledged")
    acknowledged: frozenset[str]
    _arrivals: list[Arrival]
    #: The round in which all the frames were sent, or None if `_arrivals` lists them.
    _round: int | None

    @classmethod
    def prompt(cls, frames: dict[str, Frame], k: int) -> Self:
        """Make an inbox of `frames`, by source, that were all sent in the present round `k`.

        Use it to test a protocol's `receive` without a network.

        >>> inbox = simnet.Inbox.prompt({"a": simnet.Layout(x=4)(x=9)}, 7)
        >>> inbox["a"].x, inbox.arrivals
        (9, [Arrival(source='a', round=7, frame=Frame(x=9))])
        """
        inbox = cls(frames)
        inbox._round = k
        return inbox

    @classmethod
    def delayed(cls, arrivals: Iterable[Arrival]) -> Self:
        """Make an inbox from `arrivals`, which must list each source's frames oldest first."""
        listed = list(arrivals)
        inbox = cls({source: frame for source, _, frame in listed})
        inbox._arrivals, inbox._round = listed, None
        return inbox

    @property
    def arrivals(self) -> list[Arrival]:
        """Every frame that arrived, each as an `Arrival` of (source, round sent, frame).

        They are in the order of the sources' labels, and then in the order of sending.
        """
        if self._round is None:
            return list(self._arrivals)
        return list(map(as_arrival, zip(self, repeat(self._round), self.values())))
