"""When each node is down or asleep. This runs no user's code, so it serves any record."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from channels.uptime import FOREVER, Span, Spans, Uptime, random_spans
from simnet.network.network import Network
from simnet.scenario.model import Scenario, has_downtime
from simnet.scenario.topology import link_stream


def uptimes_of(scenario: Scenario, network: Network) -> dict[str, Uptime]:
    """By label. It is empty if every node runs in every round."""
    wakes = wake_chances_by_label(scenario, network)
    if not (has_downtime(scenario) or wakes):
        return {}
    scripted: dict[str, list[Span]] = {label: [] for label in network.labels}
    for entry in scenario.down:
        network.require_node(entry.node)
        last = entry.rounds[1] if entry.rounds[1:] else FOREVER
        scripted[entry.node].append((entry.rounds[0], min(last, FOREVER)))
    found = {}
    for label, spans in scripted.items():
        downs, sleeps = [], None
        if spans:
            downs.append(Spans(partial(iter, sorted(spans))))
        if scenario.crash:
            random = link_stream(scenario, (label,), "crash")
            downs.append(Spans(partial(random_spans, scenario.crash, scenario.recover, random, 1)))
        if label in wakes:
            random = link_stream(scenario, (label,), "wake")
            sleeps = Spans(partial(random_spans, 1 - wakes[label], wakes[label], random, 0))
        found[label] = Uptime(downs, sleeps)
    return found


def wake_chances_by_label(scenario: Scenario, network: Network) -> dict[str, float]:
    """Of the nodes that may sleep. A label that the network lacks is refused."""
    chances = dict(scenario.wake or {})
    found = dict.fromkeys(network.labels, chances.pop("*", 1.0))
    for given, chance in chances.items():
        network.require_node(label := network.spelled(given))
        found[label] = chance
    return {label: chance for label, chance in found.items() if chance < 1}


def nodes_up(
    scenario: Scenario, network: Network, rounds: Iterable[int]
) -> Iterator[NDArray[np.bool_]]:
    """For each of these rounds, in rising order, which nodes are up in it."""
    uptimes = uptimes_of(scenario, network).values()
    for k in rounds:
        if uptimes:
            yield np.array([each.is_up(k) for each in uptimes])
        else:
            yield np.ones(network.node_count, bool)


def down_spans(
    scenario: Scenario, network: Network, last: int
) -> list[tuple[str, tuple[int, ...]]]:
    """Each node and span in which it is down up to round `last`, in the order that they begin.

    A span that has not ended by then has only its first round.
    """
    spans: list[tuple[str, tuple[int, ...]]] = []
    if not has_downtime(scenario):
        return spans
    open_spans: dict[str, int] = {}
    for k, up in enumerate(nodes_up(scenario, network, range(last + 1))):
        for label, is_up in zip(network.labels, up.tolist(), strict=True):
            if is_up and label in open_spans:
                spans.append((label, (open_spans.pop(label), k - 1)))
            elif not is_up:
                open_spans.setdefault(label, k)
    spans += [(label, (first,)) for label, first in open_spans.items()]
    return sorted(spans, key=lambda span: span[1])
