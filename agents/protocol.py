"""The interface that every protocol is written against, ours and yours alike."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from agents.invariants import Invariant
from channels.frame import Frame, Layout
from channels.keyed import Stream

Inbox = Mapping[str, Frame]
Outgoing = Frame | Mapping[str, Frame | None] | None


@dataclass(frozen=True, slots=True)
class Local:
    """All that a node is told before round 0."""

    label: str
    value: float
    in_neighbours: tuple[str, ...]
    out_neighbours: tuple[str, ...]
    range: tuple[float, float]
    random: Stream

    @property
    def out_degree(self) -> int:
        return len(self.out_neighbours)


class Protocol(ABC):
    """One node's rule. It does no I/O: it makes the frames of round k, then takes them in.

    Declare `frame`, and write `start`, `send` and `receive`. The observer measures the MSE if
    `start` sets `estimate`, and the imbalance if it sets `weights` (by in-neighbour).
    """

    frame: Layout
    #: The attributes that debugging tools and the viewer show.
    state: ClassVar[tuple[str, ...]] = ("estimate",)
    #: Rules that hold in every round, by name. They run outside the nodes and see them all.
    invariants: ClassVar[Mapping[str, Invariant]] = {}
    #: Whether the estimates can only reach an average that lies inside the range.
    needs_range: ClassVar[bool] = False
    #: A frozen dataclass of the constants agreed before the run; `--set` fills it.
    Parameters: ClassVar[type[Any]] = dataclass(frozen=True)(type("Parameters", (), {}))

    estimate: Any
    weights: Any
    balance: Any

    def __init__(self, node: Local, parameters: Any) -> None:
        self.node = node
        self.parameters = parameters
        self.frame = self.layout(parameters)
        self.start()

    @classmethod
    def layout(cls, parameters: Any) -> Layout:
        """The frame's fields. Override this where they depend on the parameters."""
        return cls.frame

    def start(self) -> None:
        """Set up the state from `self.node` and `self.parameters`."""
        self.estimate = self.node.value

    @abstractmethod
    def send(self, k: int) -> Outgoing:
        """A frame to broadcast, a mapping from out-neighbours to frames, or None for silence."""

    @abstractmethod
    def receive(self, k: int, inbox: Inbox) -> None:
        """Update the state from the frames that arrived, which are keyed by in-neighbour."""

    def explain_send(self, k: int) -> list[str]:
        """Why the node sent what it did. Called after `send`; must change nothing."""
        return []

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        """The coming update, with numbers. Called before `receive`; must change nothing."""
        return []
