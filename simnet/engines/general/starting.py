"""Starting the nodes of trials on one network, and working out once what they all share."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from agents.fast_protocol import FastProtocol, writes
from agents.protocol import Local
from agents.traits import compiled_form_of
from simnet.engines.cohort import GivenUpError
from simnet.engines.general.draws import Cells
from simnet.engines.general.fates import LinkPlan
from simnet.engines.general.reachable_code import ReachableCode, identity_of
from simnet.engines.general.storage import (
    attributes_of,
    reachable_code_of,
)
from simnet.engines.nodes import locals_of
from simnet.network.network import starts
from simnet.scenario.resolved import Setup

_MOST_BYTES, _CACHE_BYTES, _VECTORS_IN_A_NODE = 1 << 27, 3 << 18, 4


class Starter:
    """Starts trials on one network. It holds their wiring, link plan and reachable code."""

    def __init__(self, setup: Setup) -> None:
        network, self.setup, self.plan = setup.network, setup, LinkPlan(setup)
        self.protocol: Any = compiled_form_of(setup.protocol)
        self.sends_to_each = writes(self.protocol, "send_to")
        order = network.by_target
        wiring: dict[str, Any] = {
            "in_starts": starts(network.in_degrees),
            "out_starts": starts(network.out_degrees),
            "as_in_link": network.by_source,
            "outbox_of": order if self.sends_to_each else network.sources[order],
            "delays": self.plan.delays,
        }
        self.wiring = {name: array.astype(np.int64) for name, array in wiring.items()}
        ins = _grouped([source for source, _ in self.plan.links], self.wiring["in_starts"])
        outs = _grouped([target for _, target in network.links], self.wiring["out_starts"])
        self._neighbours = list(zip(ins, outs, strict=True))
        self.reachable: ReachableCode | None = None
        #: Ways to read all that a spare node can reach, and what they gave at first.
        self._watched: list[Callable[[], Any]] = []
        self._seen: list[Hashable] = []

    def nodes_of(self, setup: Setup) -> list[FastProtocol]:
        """A trial's nodes, started."""

        def start(local: Local) -> Any:
            return self.protocol(local, setup.parameters)

        try:
            # The spare never runs, so only what lies outside the nodes can change it.
            spare: Any = None
            if self.reachable is None:
                spare = start(next(locals_of(setup, self._neighbours)))
            nodes = [*map(start, locals_of(setup, self._neighbours))]
        except Exception as error:
            raise GivenUpError from error
        layouts = {repr(layout) for layout in {setup.layout, *(node.frame for node in nodes)}}
        if layouts != {repr(self.setup.layout)} or setup.layout.bit_count > self.plan.least_budget:
            raise GivenUpError  # a frame that breaks a budget, for which SimPy has the words
        if self.reachable is None:
            self.reachable = reachable_code_of(nodes[0])
            self._watched = [
                *self.reachable.lookups,
                *attributes_of([[spare]], self.reachable).lookups(),
            ]
            self._seen = [identity_of(look()) for look in self._watched]
        elif self._seen != [identity_of(look()) for look in self._watched]:
            raise GivenUpError(
                "start changes something in a class or a module that the rounds read; "
                "keep it in self"
            )
        return nodes

    def cohorts_of(self, numbers: range) -> list[range]:
        """These trials, cut into cohorts that fit in memory."""
        network, plan = self.setup.network, self.plan
        per_link = (
            2 + len(self.protocol.link_state) + plan.delays.max(initial=0) * (1 + plan.frame_height)
        )
        trial_bytes = 8 * int(network.link_count * per_link + 12 * network.node_count)
        size = 1 + _MOST_BYTES // trial_bytes  # larger is quicker, even if it outgrows the cache
        if self.setup.layout.has_arrays:
            # Vectors gain little from more trials, so they stay in the cache. A flip's mask has a
            # column for each trial, which matches a frame's vectors only if there is one trial.
            trial_bytes += 8 * _VECTORS_IN_A_NODE * network.node_count * plan.frame_height
            size = 1 if plan.can_flip else 1 + _CACHE_BYTES // trial_bytes
        return [numbers[start : start + size] for start in range(0, len(numbers), size)]


def _grouped(labels: list[str], firsts: Cells) -> list[tuple[str, ...]]:
    return [tuple(labels[a:b]) for a, b in zip(firsts.tolist(), firsts[1:].tolist(), strict=False)]
