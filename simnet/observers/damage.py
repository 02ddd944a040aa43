"""Counting the damaged frames that layers rejected, and those that they let pass."""

import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from weakref import WeakKeyDictionary

from agents.layer import Host, frame_to
from agents.protocol import Outgoing
from simnet.scenario.model import delays_in
from simnet.scenario.resolved import Setup

#: The counts that a summary gains if a layer rejects damaged frames.
DAMAGE_COUNTS = ("rejected", "undetected")


class DamageCounter:
    """No node can know that damage has passed, so this compares what was heard with what was sent.

    It watches the highest layer that rejects frames. All nodes' hosts of that must keep in step.
    """

    def __init__(self, setup: Setup) -> None:
        self._level = [layer.rejects for layer in setup.stack.layers].index(True)
        self._period = math.prod(layer.period for layer in setup.stack.layers[self._level :])
        longest_delay = max((most for _, most in delays_in(setup.scenario)), default=0)
        #: What each node sent, in as many of the latest iterations as a frame can be delayed for.
        self._sent: deque[dict[str, Outgoing]] = deque(maxlen=longest_delay + 1)
        #: How many of each host's rejections have been counted. A restart brings new hosts.
        self._counted: WeakKeyDictionary[Host, int] = WeakKeyDictionary()

    def is_due(self, k: int) -> bool:
        """Whether an iteration begins or ends in round k."""
        return k % self._period in (0, self._period - 1)

    def count(self, k: int, hosts: Mapping[str, Sequence[Host]], mishaps: Counter[str]) -> None:
        """Add what round k did to `mishaps`. `hosts` are those of the nodes that ran in it."""
        level, done = self._level, (k + 1) // self._period
        if k % self._period == 0:
            self._sent.append({label: own[level].sent for label, own in hosts.items()})
        if (k + 1) % self._period or not mishaps["corrupted"]:
            return
        for label, own in hosts.items():
            for host in own[level:]:
                if host.rejected:
                    mishaps["rejected"] += host.rejected - self._counted.get(host, 0)
                    self._counted[host] = host.rejected
            for source, sent_in, frame in own[level].heard.arrivals:
                if frame != frame_to(label, self._sent[sent_in - done].get(source)):
                    mishaps["undetected"] += 1
