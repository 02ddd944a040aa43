"""Flooding: every node learns every value, and averages them. It is the plain baseline.

Each node has a number, and a table with an entry (number, age, value) for each node that it has
heard of. Its own entry always has the age 0. In each round, a node does this:

    send      the entry that has waited longest. One never sent goes first, lowest number first.
    receive   keep an entry that is younger than the table's for that number
              add 1 to each age, and drop an entry whose age reaches `expiry`
              the estimate is the mean of the table's values

Only a node that is up makes young entries for itself. So whatever is wrong in a table expires, be
it a node that has left or a damaged frame. A node needs no out-degree, and no loss matters.
"""

import heapq
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from agents.invariants import Round
from agents.protocol import Inbox, Protocol, shared_layout
from agents.traits import Traits
from channels.frame import Frame, Layout

#: More bits than this would not be exact in a real number.
_WIDEST_VALUE = 52
_NEVER_SENT = -1


@dataclass(frozen=True)
class FloodParameters:
    """The sizes of an entry. By default, the last two suit the network.

    Attributes:
        value_bits: A value is sent as the nearest of 2^value_bits levels across the range.
        expiry: The age at which an entry is dropped, in the protocol's own rounds. It must exceed
            the time that an entry takes to cross the network. With 0, entries have no ages and are
            never dropped.
        number_bits: The width of a node's number.
    """

    value_bits: int = 32
    expiry: int | None = None
    number_bits: int | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.value_bits <= _WIDEST_VALUE:
            raise ValueError(f"value_bits must be from 1 to {_WIDEST_VALUE}")
        if self.expiry is not None and not (self.expiry == 0 or 2 <= self.expiry <= 2**62):
            raise ValueError("expiry must be 2 or more, or 0 for entries that never expire")
        if self.number_bits is not None and not 1 <= self.number_bits <= 32:
            raise ValueError("number_bits must be from 1 to 32")


def entries_are_true(step: Round) -> str | None:
    """The invariant that no table holds a value which its node does not have."""
    truth = {state["number"]: state["levels"][state["number"]] for state in step.after.values()}
    for label, state in step.after.items():
        for number, level in state["levels"].items():
            if number not in truth:
                return f"node {label} has an entry for the number {number}, which no node has"
            if not np.array_equal(level, truth[number]):
                return f"node {label} has {level} for number {number}, which has {truth[number]}"
    return None


@Traits(tolerates=("loss", "link_up", "delay", "wake", "down"), needs_numbers=True)
class Flood(Protocol):
    """Finds the average of the nodes that are up, whatever is lost, with memory for N entries."""

    Parameters: ClassVar[type[FloodParameters]] = FloodParameters
    state = ("estimate", "number", "levels", "ages")
    invariants = {"each entry holds its node's value": entries_are_true}
    needs_range = True

    @classmethod
    def layout(cls, parameters: FloodParameters) -> Layout:
        return cls.layout_for(parameters, None)

    @classmethod
    def layout_for(cls, parameters: FloodParameters, size: int | None) -> Layout:
        fields: dict[str, Any] = {"number": parameters.number_bits or 1}
        if parameters.expiry != 0:
            fields["age"] = ((parameters.expiry or 2) - 1).bit_length()
        fields["value"] = parameters.value_bits if size is None else (parameters.value_bits, size)
        return shared_layout(**fields)

    def start(self) -> None:
        low, high = self.node.range
        assert self.node.number is not None
        self.number = self.node.number
        self._top = 2**self.parameters.value_bits - 1
        level = np.floor((self.node.value - low) / (high - low) * self._top + 0.5).clip(
            0, self._top
        )
        #: By number, each entry's value as a level.
        self.levels: dict[int, Any] = {}
        #: By number, the round in which the entry had the age 0. That spares adding 1 to each age.
        self._births: dict[int, int] = {}
        #: A heap of the round in which each entry was last sent, with its number.
        self._queue: list[tuple[int, int]] = []
        self._total: Any = 0
        self._round, self._next_expiry = 0, 0.0
        self._keep(self.number, 0, level.astype(np.int64) if level.ndim else int(level))

    @property
    def ages(self) -> dict[int, int]:
        """By number, the age of each other node's entry."""
        return {n: self._round - birth for n, birth in self._births.items() if n != self.number}

    def _agreed(self) -> dict[str, Any]:
        return {"number": self.number, "level": self.levels[self.number]}

    def send(self, k: int) -> Frame:
        self._grow_older(k)
        number = self._queue[0][1]
        heapq.heapreplace(self._queue, (k, number))
        if not self.parameters.expiry:
            return self.frame.pack(number, self.levels[number])
        return self.frame.pack(number, k - self._births[number], self.levels[number])

    def receive(self, k: int, inbox: Inbox) -> None:
        for _, sent_in, frame in inbox.arrivals:
            if (birth := self._birth_if_news(frame, sent_in, k)) is not None:
                self._keep(frame.number, birth, frame.value)
        self._grow_older(k + 1)

    def _birth_if_news(self, frame: Frame, sent_in: int, k: int) -> int | None:
        expiry = self.parameters.expiry
        if not expiry:
            return None if frame.number in self.levels else k
        birth: int = sent_in - frame.age
        is_younger = birth > self._births.get(frame.number, k + 1 - expiry)
        return birth if is_younger and frame.number != self.number else None

    def _keep(self, number: int, birth: int, level: Any) -> None:
        if number not in self.levels:
            heapq.heappush(self._queue, (_NEVER_SENT, number))
            self._next_expiry = min(self._next_expiry, birth + (self.parameters.expiry or 0))
        self._total = self._total + _exact(level) - _exact(self.levels.get(number, 0))
        self.levels[number], self._births[number] = level, birth
        self._set_estimate()

    def _grow_older(self, k: int) -> None:
        self._round = self._births[self.number] = k
        expiry = self.parameters.expiry
        if not expiry or k < self._next_expiry:
            return
        for number in [n for n, birth in self._births.items() if k - birth >= expiry]:
            self._total = self._total - _exact(self.levels.pop(number))
            del self._births[number]
        self._queue = sorted(each for each in self._queue if each[1] in self.levels)
        self._next_expiry = min(self._births.values(), default=math.inf) + expiry
        self._set_estimate()

    def _set_estimate(self) -> None:
        low, high = self.node.range
        share = self._total / (len(self.levels) * self._top)
        if isinstance(share, np.ndarray):
            share = share.astype(np.float64)
        self.estimate = low + (high - low) * share

    def explain_send(self, k: int) -> list[str]:
        number = max(self._queue)[1]
        whose = "its own" if number == self.number else f"that of number {number}"
        return [f"Of the entries in its table, {whose} has waited longest"]

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        lines = []
        for source, sent_in, frame in inbox.arrivals:
            verdict = "is no younger than the one it has"
            if self._birth_if_news(frame, sent_in, k) is not None:
                verdict = "is younger" if frame.number in self.levels else "is new"
            lines.append(f"from {source}: the entry of number {frame.number} {verdict}")
        return lines


def _exact(level: Any) -> Any:
    """A vector as Python's integers, whose sum cannot overflow."""
    return level.astype(object) if isinstance(level, np.ndarray) else level
