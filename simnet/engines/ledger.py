"""Putting a hosted protocol's iterations back together, so that its invariants can be checked."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from agents.invariants import Round, States
from agents.layer import frame_to
from channels.medium import Transit
from simnet.engines.nodes import NodeStack
from simnet.scenario.model import has_downtime
from simnet.scenario.resolved import Setup


def _cause(frame: Transit) -> str | None:
    """Why the protocol did not get this frame, if it did not."""
    return "rejected" if frame.fate == "corrupted" else frame.cause


class Ledger:
    """Collects what each node's protocol did in each iteration, from the host that runs it.

    Nodes may do the same iteration in different rounds. It is whole once the last of them has.
    """

    def __init__(
        self, setup: Setup, stacks: Mapping[str, NodeStack], states: States, number: int
    ) -> None:
        """The nodes must all be about to begin the iteration of this `number`."""
        self._setup, self._stacks, self._before, self._number = setup, stacks, states, number
        self._done = dict.fromkeys(stacks, number)
        self._waiting: dict[int, dict[str, Any]] = defaultdict(dict)

    def after_round(self, step: Round, now: float) -> Round | None:
        """The iteration that this round has made whole, with the frames that the protocol saw."""
        for label, stack in self._stacks.items():
            host, done = stack.hosts[0], self._done[label]
            if has_downtime(self._setup.scenario):  # then all keep in step, up or not
                is_over = (step.number + 1) // self._setup.stack.period > done
            else:
                is_over = host.iteration > done
            if is_over:
                traffic = (host.sent, host.heard) if host.iteration > done else (None, {})
                self._waiting[done][label] = step.after[label], *traffic
                self._done[label] = done + 1
        if len(self._waiting[number := self._number]) < len(self._stacks):
            return None
        nodes, frames = self._waiting.pop(number), []
        causes = dict.fromkeys(self._setup.network.links)
        if not self._setup.stack.spreads:  # then the round's own frames say which links exist
            causes = {(frame.source, frame.target): _cause(frame) for frame in step.frames}
        for (source, target), cause in causes.items():
            sent, heard = frame_to(target, nodes[source][1]), nodes[target][2].get(source)
            if sent is None:
                continue
            fate: tuple[str, str | None] = "delivered", None
            if heard is None:
                fate = "lost", cause or "loss"
            elif heard != sent:
                fate = "corrupted", "flip"
            frames.append(Transit(number, now, source, target, sent, heard, *fate))
        before, after = self._before, {label: nodes[label][0] for label in self._stacks}
        self._number, self._before = number + 1, after
        return Round(number, before, after, frames, self._setup.parameters, self._setup.range)
