"""The interface that every protocol is written against, ours and yours alike."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

from agents.erasure_code import Code
from agents.invariants import Invariant
from agents.traits import explains_subclasses
from channels.frame import Frame, Layout
from channels.inbox import Inbox as Inbox
from channels.keyed import Stream

Outgoing = Frame | Mapping[str, Frame | None] | None

#: Makes a layout once for all nodes, so that they share its cache of frames.
shared_layout = cache(Layout)


@dataclass(frozen=True, slots=True)
class Local:
    """All that a node is told. A protocol finds it in `self.node`.

    Attributes:
        label: The node's name, as text.
        value: The node's starting value: a number, or for a vector an array that is its own.
        in_neighbours: The labels of the nodes that can send to it.
        out_neighbours: The labels of the nodes that it can send to. If links come and go,
            these are this round's.
        range: The pair (low, high) on which all nodes have agreed for the values.
        random: The node's own random numbers. `random.uniform(k)` and `random.normal(k)` are its
            draws for round k, and `random.fork("name")` is a further stream. Any other source would
            break replay.
        data: What the scenario's `data` gives this node alone, or None.
        code: The erasure code on which the nodes have agreed, or None if the run uses none.
        mixing: The weight that the scenario's `mixing` gives each in-link, by in-neighbour. It is
            None if the scenario has no `mixing`.
        number: For `flood` and its subclasses, a number from 0 that no other node has. Else None.
    """

    label: str
    value: Any
    in_neighbours: tuple[str, ...]
    out_neighbours: tuple[str, ...]
    range: tuple[float, float]
    random: Stream
    data: Any = None
    code: Code | None = None
    mixing: Mapping[str, float] | None = None
    number: int | None = None

    @property
    def out_degree(self) -> int:
        """The number of out-neighbours, in this round."""
        return len(self.out_neighbours)

    @property
    def in_degree(self) -> int:
        """The number of in-neighbours."""
        return len(self.in_neighbours)


def size_of(value: Any) -> int | None:
    """The length of a vector, or None for a number."""
    return len(value) if getattr(value, "ndim", 0) else None


class Protocol(ABC):
    """One node's rule. It does no I/O: it makes the frames of round k, then takes them in.

    Declare `frame`, and write `start`, `send` and `receive`. This one spreads the largest value:

        class Largest(simnet.Protocol):
            frame = simnet.Layout(value=float)

            def send(self, k):
                return self.frame(value=self.estimate)

            def receive(self, k, inbox):
                for frame in inbox.values():
                    self.estimate = max(self.estimate, frame.value)

        simnet.run("ring:5", protocol=Largest, rounds=4)

    Set in the class:
        frame: The `Layout` of its frames. `self.frame(name=value, …)` makes one.
        Parameters: A frozen dataclass of the constants agreed before the run. `--set` or
            `parameters=` fills it.
        state: The names of the attributes that invariants, debugging tools and the viewer see.
        invariants: Rules that must hold in every round, by name. Each takes a `Round`, and
            returns None or says what is wrong. `--check` and `verify` test them.
        needs_range: True if the estimates can only reach an average inside the range.
        takes_vectors: False to refuse values that are vectors.

    Given to each node:
        node: All that the node is told: its label, value, neighbours and random numbers.
        parameters: The run's instance of `Parameters`.

    Set in `start`, if you want them measured:
        estimate: The node's estimate, a number or a vector. It gives the MSE.
        weights: The weight of each in-link, by in-neighbour. They give the imbalance.
        balance: What the node believes its in-flow minus its out-flow to be. It is compared
            with what the weights give.
    """

    frame: Layout
    state: ClassVar[tuple[str, ...]] = ("estimate",)
    invariants: ClassVar[Mapping[str, Invariant]] = {}
    needs_range: ClassVar[bool] = False
    takes_vectors: ClassVar[bool] = True
    Parameters: ClassVar[type[Any]] = dataclass(frozen=True)(type("Parameters", (), {}))

    _has_called_finish = False

    estimate: Any
    weights: Any
    balance: Any

    def __init__(self, node: Local, parameters: Any) -> None:
        self.node = node
        self.parameters = parameters
        self.frame = self.layout_for(parameters, size_of(node.value))
        self.start()

    @classmethod
    def layout(cls, parameters: Any) -> Layout:
        """The frames' `Layout`. Override this if it depends on the parameters."""
        return cls.frame

    @classmethod
    def layout_for(cls, parameters: Any, size: int | None) -> Layout:
        """The frames' `Layout`. Override this if it depends on the length of the values.

        `size` is that length, or None if the values are numbers.
        """
        return cls.layout(parameters)

    def _describe_round(self, k: int) -> str:
        """How an error message names round k."""
        return f"in round {k}"

    def _agreed(self) -> dict[str, Any]:
        """What a program in its place must be told, beyond its parameters and the usual."""
        return {}

    def finish(self) -> None:
        """Say that this node is done. It goes on being run, and the run ends once all have."""
        self._has_called_finish = True

    def start(self) -> None:
        """Set up the state from `self.node` and `self.parameters`, before round 0.

        Unless you override it, this sets `estimate` to the node's value.
        """
        self.estimate = self.node.value

    @abstractmethod
    def send(self, k: int) -> Any:
        """Return what the node sends in round k.

        That is a frame to broadcast, a dictionary of frames by out-neighbour, or None for silence.
        """

    @abstractmethod
    def receive(self, k: int, inbox: Inbox) -> None:
        """Update the state from the frames that arrived in round k.

        `inbox` maps in-neighbours to frames, and leaves out a link that delivered nothing. Under
        delay it holds each link's newest frame, and `inbox.arrivals` lists them all.
        """

    def explain_send(self, k: int) -> list[str]:
        """Return lines that tell `explain` and the viewer why the node sent what it did.

        This is optional. It is called after `send`, and must change nothing.
        """
        return []

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        """Return lines that show `explain` and the viewer the coming update, with its numbers.

        This is optional. It is called before `receive`, and must change nothing.
        """
        return []


def has_finished(node: Protocol) -> bool:
    """Whether the node has called `finish`."""
    return node._has_called_finish


def why_sent(node: Protocol, k: int) -> list[str]:
    """The node's `explain_send`, unless that describes a parent's rule and not its own."""
    if not _explains(type(node), "explain_send", {"send", "send_to"}):
        return []
    return list(node.explain_send(k))


def how_updated(node: Protocol, k: int, inbox: Inbox) -> list[str]:
    """The node's `explain_receive`, unless that describes a parent's rule and not its own."""
    if not has_formulas(node):
        return []
    return list(node.explain_receive(k, inbox))


def has_formulas(node: Protocol) -> bool:
    """Whether the node's protocol can explain its own update."""
    return _explains(type(node), "explain_receive", {"receive", "hear", "tally", "update"})


def _explains(protocol: type, explainer: str, steps: set[str]) -> bool:
    """Whether no class has overridden one of these steps since the explainer was written."""
    if getattr(protocol, explainer) in explains_subclasses:
        return True
    for base in protocol.__mro__:
        if explainer in vars(base):
            return True
        if not steps.isdisjoint(vars(base)):
            return False
    return False
