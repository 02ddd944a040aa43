"""Links that exist only in some rounds. The sender knows when its link is absent."""

from dataclasses import dataclass
from typing import NamedTuple

from channels.keyed import Stream
from channels.uptime import Uptime


class Chance(NamedTuple):
    """A condition that holds in the rounds in which the draw lies from `low` up to `high`."""

    random: Stream
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Presence:
    """When one link exists.

    `turns` says whether the link is in each graph of a repeating schedule. In a round in which it
    is, the link exists if all its `chances` hold. Links that share a stream can thus come and go
    together, or take turns. With a `receiver`, it is also absent whenever that node is down.
    """

    turns: tuple[bool, ...]
    chances: tuple[Chance, ...] = ()
    receiver: Uptime | None = None

    def is_up(self, k: int) -> bool:
        for random, low, high in self.chances:
            if not low <= random.uniform(k) < high:
                return False
        if self.receiver and not self.receiver.is_up(k):
            return False
        return self.turns[k % len(self.turns)]
