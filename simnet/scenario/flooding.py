"""The parameters of `flood` that suit a network, and whether given ones do."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.flood import FloodParameters
from simnet.errors import InputError, counted
from simnet.network.network import Floats
from simnet.scenario.changing_links import presence_shares
from simnet.scenario.link_settings import faults_in, link_settings
from simnet.scenario.model import delays_in, has_downtime
from simnet.scenario.resolved import Setup, drawn
from simnet.scenario.roles import Role
from simnet.scenario.uptimes import down_spans, nodes_up, wake_chances_by_label

#: An expiry is long enough if a run of losses outlasts it with a chance below this.
_RARELY = 1e-6
#: The distances from this many nodes stand for those from all.
_MOST_SOURCES = 200
#: The routes are looked at after this many of the scenario's `down` entries begin.
_MOST_CHANGES = 30
#: A link that delivers less than this share of the entries is counted as delivering this.
_LEAST_SHARE = 1e-4


def with_suitable_parameters(setup: Setup) -> Setup:
    """The setup with flood's unset parameters filled in. Any other is returned as it is."""
    given, count = setup.parameters, setup.network.node_count
    if not isinstance(given, FloodParameters):
        return setup
    needed = max(1, (count - 1).bit_length())
    if (given.number_bits or needed) < needed:
        raise InputError(
            f"{counted(count, 'node')} need numbers of {needed} bits; pass --set "
            f"number_bits={needed}"
        )
    given = replace(given, number_bits=given.number_bits or needed)
    if given.expiry is None:
        # How many frames get through depends on the width of an age, so go from a guess at it.
        guess = replace(setup, parameters=replace(given, expiry=16 * count))
        if "values" in setup.functions and setup.given_values is None:  # they may be vectors
            guess = drawn(guess, [])
        crossing, losses = _waits(guess)
        given = replace(given, expiry=max(2, math.ceil(2 * crossing + losses)))
    filled = replace(setup, parameters=given)
    roles = {
        label: Role(role.key, role.name, role.protocol, _filled_in(role.parameters, given))
        for label, role in setup.roles.items()
    }
    return replace(filled, roles=roles)


def _filled_in(own: object, common: FloodParameters) -> object:
    if not isinstance(own, FloodParameters):
        return own
    unset = [key for key in ("expiry", "number_bits") if getattr(own, key) is None]
    return replace(own, **{key: getattr(common, key) for key in unset})


def _waits(setup: Setup) -> tuple[float, float]:
    """In the protocol's rounds: the longest that an entry usually travels, and what loss can add.

    A node sends each of its N entries in turn. So a link that delivers a share q of its frames
    takes about N / q rounds to pass one on.
    """
    network, scenario, count = setup.network, setup.scenario, setup.network.node_count
    if not network.link_count:
        return 0.0, 0.0
    wakes = wake_chances_by_label(scenario, network)
    awake = np.array([wakes.get(label, 1.0) for label in network.labels])[network.sources]
    shares = _shares(setup, awake).clip(_LEAST_SHARE, 1)
    delay = max((most for _, most in delays_in(scenario)), default=0)
    hops = count / awake / shares + delay
    rates = -np.log1p(-shares.clip(max=1 - _RARELY)) * awake / count
    # Routes grow longer, and fewer, when the scenario takes nodes down.
    scripted = scenario.model_copy(update={"crash": 0.0})
    changes = sorted({0, *(entry.rounds[0] for entry in scenario.down)})[:_MOST_CHANGES]
    crossing = losses = 0.0
    for up in [np.ones(count, bool), *nodes_up(scripted, network, changes)]:
        if (kept := up[network.sources] & up[network.targets]).any():
            ends = network.sources[kept], network.targets[kept]
            crossing = max(crossing, _longest_route(hops[kept], ends, count))
            # An entry must get out of its own node, and into each other one, by some link.
            totals = np.concatenate([np.bincount(each, rates[kept]) for each in ends])
            losses = max(losses, -math.log(_RARELY) / totals[totals > 0].min())
    return crossing, losses + _longest_burst(setup)


def _longest_route(hops: Floats, ends: tuple[Any, Any], count: int) -> float:
    from scipy.sparse import csgraph, csr_array

    sources = np.unique(np.linspace(0, count - 1, _MOST_SOURCES).astype(int))
    distances = csgraph.dijkstra(csr_array((hops, ends), shape=(count, count)), indices=sources)
    return float(distances[np.isfinite(distances)].max())


def _longest_burst(setup: Setup) -> float:
    """In the protocol's rounds, the longest that a burst of loss is likely ever to last."""
    if setup.stack.mends_loss or "burst_start" not in faults_in(setup.scenario):
        return 0.0
    links = link_settings(setup.scenario, setup.network, 0)
    end = min((link["burst_end"] for link in links if link["burst_start"]), default=1)
    return float(-math.log(_RARELY) / max(end, _LEAST_SHARE) / setup.stack.period)


def _shares(setup: Setup, awake: Floats) -> Floats:
    """For each link, the share of its sender's entries that get through."""
    scenario, network = setup.scenario, setup.network
    present = presence_shares(scenario, network, setup.schedule)
    shares = setup.stack.delivery.share * present
    if scenario.crash and scenario.recover:
        shares *= scenario.recover / (scenario.crash + scenario.recover)
    if setup.medium == "collisions" and not scenario.activation:  # the other in-links must be quiet
        quiet = np.log((1 - awake * present).clip(_LEAST_SHARE))
        shares *= np.exp(np.bincount(network.targets, quiet)[network.targets] - quiet)
    return shares


def verdict_on_flooding(setup: Setup, rounds: NDArray[np.int64], mse: Floats) -> list[str]:
    """A warning if the estimates were wrong when every table had long had time to be right."""
    parameters, scenario = setup.parameters, setup.scenario
    if not isinstance(parameters, FloodParameters) or not parameters.expiry:
        return []
    if setup.given_target is not None or setup.roles or setup.stack.mends_loss:
        return []
    spans = down_spans(scenario, setup.network, int(rounds[-1]))
    last_change = max((span[-1] + 1 for _, span in spans), default=0)
    settled = rounds > last_change + (parameters.expiry + 2) * setup.stack.period
    spacing = (setup.range[1] - setup.range[0]) / (2**parameters.value_bits - 1)
    rounding = (setup.size or 1) * (spacing + 1e-14 * max(map(abs, setup.range))) ** 2
    if not (mse[settled] > rounding).any():
        return []
    return [
        "The estimates were wrong in rounds by which every table should have been right. Unless "
        "another warning says why, entries expire before they arrive, so raise the parameter "
        "expiry."
    ]


def advice_on_flooding(setup: Setup) -> list[str]:
    """Warnings about flood's parameters and range."""
    if not isinstance(setup.parameters, FloodParameters):
        return []
    advice, expiry, values = [], setup.parameters.expiry, setup.given_values
    crossing, losses = _waits(setup)
    if expiry and expiry < crossing + losses:
        advice.append(
            f"An entry can take {math.ceil(crossing + losses):,} of the protocol's rounds to cross "
            f"this network, but expires after {expiry:,}. So tables may lack nodes that are up. "
            f"Pass --set expiry={math.ceil(2 * crossing + losses)}."
        )
    if not expiry and has_downtime(setup.scenario):
        advice.append(
            "With expiry=0, a node that is down stays in every table. Leave expiry at its default."
        )
    low, high = setup.range
    if values is not None and not low <= values.min() <= values.max() <= high:
        advice.append(
            f"Some values lie outside the range {low:g} to {high:g}, and are sent as its nearest "
            "end, so the average will be wrong. Widen --range."
        )
    return advice
