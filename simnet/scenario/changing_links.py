"""When each link exists: by a schedule, by chance, or because it is the one that is active."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from channels.presence import Chance, Presence
from simnet.errors import InputError
from simnet.network.network import Floats, Network
from simnet.scenario.model import Scenario, changes_in
from simnet.scenario.topology import Ends, Schedule, link_stream
from simnet.scenario.uptimes import uptimes_of


class Condition(NamedTuple):
    """One random condition on all the links, in the network's order. Both engines work from these.

    In each round a link draws from the stream of its `names`, and meets the condition if the draw
    lies from its `lows` up to its `highs`. Links with the same names get the same draw.
    """

    purpose: str
    names: list[tuple[str, ...]]
    lows: list[float]
    highs: list[float]


def conditions_of(scenario: Scenario, network: Network) -> list[Condition]:
    """The conditions that a link must meet in a round, besides its turn in any schedule."""
    found, count, changes = [], network.link_count, changes_in(scenario)
    if scenario.link_up and "link_up" in changes:
        found.append(
            Condition("presence", [*network.links], [0] * count, [scenario.link_up] * count)
        )
    if scenario.edge_up and "edge_up" in changes:
        found.append(Condition("edge", _pairs(network), [0] * count, [scenario.edge_up] * count))
    if scenario.activation:
        # All links share one draw, and each pair or node owns an equal part of its range.
        owners, total = network.sources.tolist(), network.node_count
        if scenario.activation == "edge":
            numbers = {pair: i for i, pair in enumerate(dict.fromkeys(_pairs(network)))}
            owners, total = [numbers[pair] for pair in _pairs(network)], len(numbers)
        lows = [owner / total for owner in owners]
        highs = [(owner + 1) / total for owner in owners]
        found.append(Condition("activation", [()] * count, lows, highs))
    return found


def _pairs(network: Network) -> list[tuple[str, ...]]:
    """For each link, its two ends in an order that its reverse shares."""
    return [tuple(sorted(ends)) for ends in network.links]


def presences(
    scenario: Scenario, network: Network, schedule: Schedule | None
) -> dict[Ends, Presence]:
    """Empty if links do not change. It runs no user's code, so it serves any record."""
    chances: list[list[Chance]] = []
    for purpose, names, lows, highs in conditions_of(scenario, network):
        streams = {own: link_stream(scenario, own, purpose) for own in dict.fromkeys(names)}
        chances.append([*map(Chance, map(streams.__getitem__, names), lows, highs)])
    uptimes = {}
    if "announce_down" in changes_in(scenario):
        uptimes = uptimes_of(scenario, network)
    if not (schedule or chances or uptimes):
        return {}
    turns = [set(map(tuple, turn)) for turn in schedule or [network.links]]
    return {
        ends: Presence(tuple(ends in turn for turn in turns), tuple(own), uptimes.get(ends[1]))
        for ends, *own in zip(network.links, *chances, strict=True)
    }


def presence_shares(scenario: Scenario, network: Network, schedule: Schedule | None) -> Floats:
    """For each link, the share of rounds in which its turn and its conditions let it exist."""
    shares = np.ones(network.link_count)
    for condition in conditions_of(scenario, network):
        shares *= np.subtract(condition.highs, condition.lows)
    if schedule:
        turns = Counter(tuple(ends) for turn in schedule for ends in turn)
        shares *= np.array([turns[ends] for ends in network.links]) / len(schedule)
    return shares


def absent_in(k: int, links: dict[Ends, Presence]) -> list[Ends]:
    """The links that do not exist in round k."""
    return [ends for ends, presence in links.items() if not presence.is_up(k)]


def needs_pairs(scenario: Scenario) -> str | None:
    """The option, if there is one, for which every link must have a reverse."""
    asked = {
        "--edge-up": scenario.edge_up is not None,
        "--activation edge": scenario.activation == "edge",
        "--mixing metropolis": scenario.mixing == "metropolis",
    }
    return next((option for option, is_used in asked.items() if is_used), None)


def notes_on_pairs(scenario: Scenario, network: Network, schedule: Schedule | None) -> list[str]:
    """Refuses a link that lacks a reverse which is needed. Points to `edge_up` where it suits."""
    option = needs_pairs(scenario)
    if not (option or "link_up" in changes_in(scenario)):
        return []
    one_way = [network.links[i] for i in np.flatnonzero(~network.has_reverse)[:1]]
    for links in map(set, schedule or ()):
        one_way += [(source, target) for source, target in links if (target, source) not in links]
    if one_way and option:
        source, target = min(one_way)
        when = " in some round" if schedule else ""
        raise InputError(
            f"{option} needs each link's reverse, and {source} → {target} has none{when}; "
            f"add {target} → {source}, or pass --undirected"
        )
    if one_way or "link_up" not in changes_in(scenario):
        return []
    return [
        "Warning: every link has a reverse, but --link-up fails the two apart, so a rule for "
        "undirected graphs will miss the average. With --edge-up they fail together."
    ]
