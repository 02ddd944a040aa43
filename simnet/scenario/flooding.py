"""The parameters of `flood` that suit a network, and whether given ones do."""

import math
from dataclasses import replace

import numpy as np

from agents.flood import FloodParameters
from simnet.errors import InputError, counted
from simnet.network.network import Floats
from simnet.scenario.changing_links import presence_shares
from simnet.scenario.model import delays_in, has_downtime
from simnet.scenario.resolved import Setup, drawn
from simnet.scenario.roles import Role
from simnet.scenario.uptimes import wake_chances_by_label

#: An expiry is long enough if a run of losses outlasts it with a chance below this.
_RARELY = 1e-6
#: The distances from this many nodes stand for those from all.
_MOST_SOURCES = 200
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
    from scipy.sparse import csgraph, csr_array

    network, scenario, count = setup.network, setup.scenario, setup.network.node_count
    if not network.link_count:
        return 0.0, 0.0
    wakes = wake_chances_by_label(scenario, network)
    turn = count / np.array([wakes.get(label, 1.0) for label in network.labels])[network.sources]
    shares = _shares(setup).clip(_LEAST_SHARE, 1)
    delay = max((most for _, most in delays_in(scenario)), default=0)
    ends = network.sources, network.targets
    hops = csr_array((turn / shares + delay, ends), shape=(count, count))
    sources = np.unique(np.linspace(0, count - 1, _MOST_SOURCES).astype(int))
    distances = csgraph.dijkstra(hops, indices=sources)
    # An entry must get out of its own node, and into each other one, by some link.
    rates = -np.log1p(-shares.clip(max=1 - _RARELY)) / turn
    totals = np.concatenate([np.bincount(each, rates) for each in ends])
    losses = -math.log(_RARELY) / totals[totals > 0].min()
    return float(distances[np.isfinite(distances)].max()), float(losses)


def _shares(setup: Setup) -> Floats:
    shares = setup.stack.top.delivery(setup.stack.layouts[0].bit_count).share
    shares = shares * presence_shares(setup.scenario, setup.network, setup.schedule)
    if setup.scenario.crash and setup.scenario.recover:
        shares *= setup.scenario.recover / (setup.scenario.crash + setup.scenario.recover)
    return shares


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
