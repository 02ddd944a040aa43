"""Counting the damaged frames that layers rejected, and those that they let pass."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence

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

    def __init__(self, setup: Setup, hosts: Mapping[str, Sequence[Host]]) -> None:
        level = [layer.rejects for layer in setup.stack.layers].index(True)
        self._watched = {label: own[level] for label, own in hosts.items()}
        self._all = [host for own in hosts.values() for host in own[level:]]
        longest_delay = max((most for _, most in delays_in(setup.scenario)), default=0)
        #: What each node sent, in as many of the latest iterations as a frame can be delayed for.
        self._sent: deque[dict[str, Outgoing]] = deque(maxlen=longest_delay + 1)
        self._done = 0

    def count(self, mishaps: Counter[str]) -> None:
        """Bring the counts up to date. Call it after each round."""
        done = next(iter(self._watched.values())).iteration
        if done == self._done:
            return
        self._done = done
        self._sent.append({label: host.sent for label, host in self._watched.items()})
        if not mishaps["corrupted"]:
            return
        mishaps["rejected"] = sum(host.rejected for host in self._all)
        for label, host in self._watched.items():
            for source, sent_in, frame in host.heard.arrivals:
                if frame != frame_to(label, self._sent[sent_in - done][source]):
                    mishaps["undetected"] += 1
