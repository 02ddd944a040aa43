"""Which nodes run in each round, in a scenario whose nodes go down or sleep."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from agents.node import Seat
from agents.protocol import Local, Protocol
from channels.uptime import Uptime
from simnet.scenario.model import Scenario, changes_in, has_downtime


def _unshared(local: Local) -> Local:
    """A copy that no earlier instance of the protocol can have changed."""
    own = {name: copy.deepcopy(getattr(local, name)) for name in ("value", "data", "mixing")}
    return replace(local, **own)


class Roster:
    """Takes nodes down and starts them afresh, between one round and the next.

    `start` makes a node anew for some round, and gives what is to sit at its links. `stop` is told
    the label of a node that has gone down.
    """

    def __init__(
        self,
        scenario: Scenario,
        uptimes: Mapping[str, Uptime],
        start: Callable[[Local, int], Protocol],
        stop: Callable[[str], None],
    ) -> None:
        self._uptimes, self._start, self._stop = uptimes, start, stop
        self._can_be_down, self._can_sleep = has_downtime(scenario), "wake" in changes_in(scenario)
        self._locals: dict[str, Local] = {}
        self._seats: dict[str, Seat] = {}
        #: By label, whether the node is up in the coming round.
        self.up = dict.fromkeys(uptimes, True)
        #: The nodes that were started afresh for the coming round.
        self.restarted: list[str] = []
        self._round = 0

    def seat(self, local: Local) -> Seat:
        """Start a node for round 0. One that is down in it is still made, to have a state."""
        self._locals[local.label] = local
        self._seats[local.label] = seat = Seat(self._start(_unshared(local), 0))
        return seat

    def prepare(self, k: int) -> bool:
        """Set who runs in round k. Returns whether any node has gone down or come up."""
        has_changed, self.restarted, self._round = False, [], k
        for label, uptime in self._uptimes.items():
            is_up = not self._can_be_down or uptime.is_up(k)
            if is_up != self.up[label]:
                has_changed, self.up[label] = True, is_up
                if is_up:
                    self._seats[label].fill(self._start(_unshared(self._locals[label]), k))
                    self.restarted.append(label)
                else:
                    self._stop(label)
            self._seats[label].is_running = is_up and uptime.is_awake(k)
        return has_changed

    def status(self, label: str) -> str | None:
        """Why the node sits out the coming round: "down" or "asleep". None if it runs."""
        if self._seats[label].is_running:
            return None
        return "asleep" if self.up[label] else "down"

    def has_left(self, label: str) -> bool:
        """Whether the node is down for good."""
        return not self.up[label] and self._uptimes[label].has_left(self._round)

    def shown(self, label: str) -> dict[str, Any]:
        """What debugging tools show beside the node's state."""
        state = {}
        if self._can_be_down:
            state["node.up"] = self.up[label]
        if self._can_sleep:
            state["node.awake"] = self._seats[label].is_running
        return state
