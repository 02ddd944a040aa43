"""`--tune`: picks origin, hold and α by pilot runs on made-up values.

It sees the graph, the range and the number of rounds, and never the values, their average or the
seed. That is design-time knowledge: the nodes are only told the constants that it picks.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from agents.traits import traits_of
from simnet.analysis.balanced_weights import balanced_weights
from simnet.analysis.remedies import other_protocol
from simnet.engines.cohort import IMBALANCE, MSE
from simnet.errors import InputError
from simnet.network.network import Floats
from simnet.scenario.model import Scenario
from simnet.scenario.protocols import BUILT_IN, recommended
from simnet.scenario.resolved import Setup

Choice = tuple[int, ...]  # log₂ of hold, alpha_scale and alpha_offset

# Pilot values as (centre, spread) within the range: spread over all of it, or bunched off-centre.
_PILOTS = np.array(
    [(0.5, 1), (0.5, 1), (0.5, 0.6), (0.5, 0.2), (0.2, 0.2), (0.8, 0.2), (0.3, 0.5), (0.7, 0.5)]
)
_LINK_ROUNDS_PER_PILOT = 10**8
_MOST_PILOTS = 60
#: Share of the range's squared width. Values spread evenly over the range start at 1/12.
_USELESS_MSE = 0.004


def tuned(setup: Setup) -> Setup:
    """The setup with tuned parameters, if its scenario asks. Those the user changed are kept."""
    if not setup.scenario.tune:
        return setup
    traits = traits_of(setup.protocol)
    if not traits.is_tunable:
        tunable = " and ".join(name for name in BUILT_IN if traits_of(BUILT_IN[name]).is_tunable)
        raise InputError(f"--tune is for {tunable}, not {setup.protocol_name}; leave it out")
    if setup.is_in_pieces:
        raise InputError(
            "--tune needs a strongly connected graph, or no weights balance; leave it out"
        )
    if "values" in setup.functions and setup.scenario.range is None:
        raise InputError(
            "--tune needs the range, and with values from a function it varies; give --range"
        )
    defaults, has_estimates = setup.protocol.Parameters(), not traits.only_balances
    names = ["hold"]
    if has_estimates:
        names = ["origin", "hold", "alpha_scale", "alpha_offset"]
    free = [name for name in names if getattr(setup.parameters, name) == getattr(defaults, name)]
    size = setup.network.link_count + 2 * setup.network.node_count
    rounds = max(1, min(setup.horizon, _LINK_ROUNDS_PER_PILOT // size))
    blind = replace(setup, scenario=Scenario(), given_values=None, runs_on=False)
    values = _pilot_values(blind)

    def parameters_of(choice: Choice) -> Any:
        picks = ("centre", 2 ** choice[0], 2.0 ** choice[1], 2.0 ** choice[2])
        chosen = dict(zip(("origin", "hold", "alpha_scale", "alpha_offset"), picks, strict=True))
        return replace(setup.parameters, **{name: chosen[name] for name in free})

    @cache
    def error_with(parameters: Any) -> float:
        return _pilot(replace(blind, parameters=parameters), values, rounds)

    weights = balanced_weights(setup.network)
    best = parameters_of(
        _descend(_first_guess(setup, weights), lambda c: error_with(parameters_of(c)))
    )
    best = min((setup.parameters, best), key=error_with)
    picked = (
        ", ".join(f"{name}={getattr(best, name)}" for name in free) or "nothing was left to pick"
    )
    notes = [f"Tuned from the graph, the range and the rounds: {picked}."]
    if rounds < setup.horizon:
        notes.append(f"Tuning's pilot runs were cut to {rounds:,} rounds, to keep them short.")
    is_out_of_reach = weights is None or weights.max() > setup.horizon * 2**best.balance_bits
    if setup.network.link_count and (
        is_out_of_reach or (has_estimates and error_with(best) > _USELESS_MSE)
    ):
        other = other_protocol(setup)
        if traits.only_balances:
            other = f"{recommended(only_balances=True)}, or {other}"
        notes.append(
            f"Warning: no setting serves on this graph in {setup.horizon:,} rounds. Use {other}."
        )
    return replace(setup, parameters=best, notes=(*setup.notes, *notes), is_tuned=True)


def _pilot_values(setup: Setup) -> Floats:
    """Half the pilots have independent values. In the others they vary smoothly across the graph,
    as real readings do; those differences are the slowest to even out.
    """
    from scipy.sparse.csgraph import shortest_path

    (low, high), count = setup.range, len(_PILOTS)
    scatter = (setup.values_in(range(count)) - low) / (high - low)
    for pilot in range(1, count, 2):
        start = int(np.argmax(scatter[:, pilot]))
        hops = shortest_path(setup.network.adjacency(), directed=False, indices=start)
        scatter[:, pilot] = (hops + scatter[:, pilot]) / (hops.max() + 1)
    return np.asarray(low + (high - low) * (_PILOTS[:, 0] + (scatter - 0.5) * _PILOTS[:, 1]))


def _pilot(setup: Setup, values: Floats, rounds: int) -> float:
    """The last imbalance, or the pilots' mean late MSE over the squared width."""
    (low, high), count = setup.range, len(_PILOTS)
    from simnet.engines.compiling import why_not_compiling  # imports Numba

    if cannot := why_not_compiling():
        raise InputError(f"--tune needs compiled code, but {cannot}; unset it")
    from simnet.engines.tuned import tuned_cohort

    cohort, looks = tuned_cohort(setup, range(count), values), []
    late = np.unique(np.linspace(0.8 * rounds, rounds, 16).round().clip(1))
    while cohort.round < rounds:
        ahead = cohort.round + 1 + np.arange(cohort.room(rounds - cohort.round))
        looks.append(cohort.advance(np.isin(ahead, late))[0])
    figures = np.concatenate(looks)
    if not cohort.has_estimates:
        return float(figures[-1, IMBALANCE, 0])
    return float(figures[:, MSE].copy().mean() / (high - low) ** 2)


def _first_guess(setup: Setup, weights: Floats | None) -> Choice:
    """A hold that reaches R in a few halvings, and an α that no node overshoots with."""
    rounds = max(setup.horizon, 1)
    if weights is None:
        weights = np.ones(setup.network.node_count)
    reached = np.minimum(weights, rounds)
    flows = np.maximum(reached * setup.network.out_degrees, 1)
    scale = 2 / np.median(flows)
    guess = max(1, reached.max() / 2), scale, min(rounds, max(1, 4 * scale * flows.max()))
    hold, scale_power, offset = (round(math.log2(value)) for value in guess)
    return hold, scale_power, offset


def _descend(choice: Choice, error: Callable[[Choice], float]) -> Choice:
    """Search for a choice with a low error, starting from this one.

    It moves one number, or α's scale and offset together, for as long as that helps. Then it
    does the same in smaller steps.
    """
    tried = {choice}
    for step in (2, 1):
        moves = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1)]
        has_moved = True
        while has_moved:
            has_moved = False
            for move, sign in product(moves, (step, -step)):
                while len(tried) < _MOST_PILOTS:
                    near = tuple(
                        now + sign * along for now, along in zip(choice, move, strict=True)
                    )
                    if not (0 <= near[0] <= 40 and near[2] >= 0):
                        break
                    tried.add(near)
                    if not error(near) < 0.98 * error(choice):
                        break
                    choice, has_moved = near, True
    return choice
