"""Putting a hosted protocol's iterations back together, so that its invariants can be checked."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from agents.invariants import Round, States
from agents.layer import Host, frame_to
from channels.medium import Transit
from simnet.scenario.resolved import Setup


class Ledger:
    """Collects what each node's protocol did in each iteration, from the host that runs it.

    Nodes may do the same iteration in different rounds. It is whole once the last of them has.
    """

    def __init__(self, setup: Setup, hosts: Mapping[str, Host], states: States) -> None:
        """The hosts must all be about to begin the same iteration."""
        self._setup, self._hosts, self._before = setup, hosts, states
        self._done = {label: host.iteration for label, host in hosts.items()}
        self._number = min(self._done.values())
        self._waiting: dict[int, dict[str, Any]] = defaultdict(dict)

    def after_round(self, step: Round, now: float) -> Round | None:
        """The iteration that this round has made whole, with the frames that the protocol saw."""
        for label, host in self._hosts.items():
            if host.iteration > self._done[label]:
                self._waiting[self._done[label]][label] = step.after[label], host.sent, host.heard
                self._done[label] = host.iteration
        if len(self._waiting[number := self._number]) < len(self._hosts):
            return None
        nodes, frames = self._waiting.pop(number), []
        causes = dict.fromkeys(self._setup.network.links)
        if not self._setup.stack.spreads:  # then the round's own frames say which links exist
            causes = {(frame.source, frame.target): frame.cause for frame in step.frames}
        for (source, target), cause in causes.items():
            sent, heard = frame_to(target, nodes[source][1]), nodes[target][2].get(source)
            if sent is None:
                continue
            fate: tuple[str, str | None] = "delivered", None
            if heard is None:
                fate = "lost", cause or "loss"
            elif heard != sent:
                fate = "corrupted", cause or "flip"
            frames.append(Transit(number, now, source, target, sent, heard, *fate))
        before, after = self._before, {label: nodes[label][0] for label in self._hosts}
        self._number, self._before = number + 1, after
        return Round(number, before, after, frames, self._setup.parameters, self._setup.range)
