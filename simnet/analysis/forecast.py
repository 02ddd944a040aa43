"""What to expect of a scenario, without running it."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from agents.traits import traits_of
from simnet.analysis import advice
from simnet.analysis.balanced_weights import balanced_weights, least_rounds
from simnet.analysis.code_limits import code_limits, too_few_rounds
from simnet.analysis.tuning import tuned
from simnet.network.repairs import disconnection, largest_component
from simnet.scenario.link_settings import own_settings
from simnet.scenario.protocols import BUILT_IN
from simnet.scenario.resolved import Setup


@dataclass
class Forecast:
    """What `simnet.check` expects of a scenario. Read `advice` first.

    A number is None if it cannot be computed, or has no meaning for the protocol.

    Attributes:
        nodes: The number of nodes.
        links: The number of directed links.
        one_way_links: How many links have no link in the opposite direction.
        components: The number of strongly connected components. A run needs exactly one, unless
            the scenario has `allow_disconnected`.
        strongly_connected: Whether every node can reach every other.
        rounds: The number of rounds that the scenario asks for.
        ratio: R, the largest balanced weight when the smallest is 1.
        least_rounds: The paper's step size, with this hold, cannot balance in fewer rounds.
        range_suits: Whether the range holds the average, and is neither too wide nor too far
            from the origin.
        alpha_suits: Whether the step size α is neither too large nor too small.
        weights: By node, the weight of its out-links once the graph is balanced.
        advice: What stands in the way, with remedies. It is empty if nothing was found.
        notes: How the inputs were read, and what tuning chose.
        scope: What was looked at. It is "convergence" for the paper's protocols, "assumptions"
            for the other built-in ones, and only the "network" for your own.
        code: If the erasure code is used, its budget, data_bits, memory, weakest_link, delivery,
            keeps_up, least_budget and min_strength.
        can_run: Whether the graph is strongly connected, or the scenario allows that it is not.
        runs_algorithm_1: Whether the protocol balances weights as the paper does. If not, `ratio`,
            `least_rounds` and `weights` say nothing about it, and describe only the network.
    """

    nodes: int
    links: int
    one_way_links: int
    components: int
    strongly_connected: bool
    rounds: int
    ratio: float | None = None
    least_rounds: int | None = None
    range_suits: bool | None = None
    alpha_suits: bool | None = None
    weights: dict[Any, float] | None = field(default=None, repr=False)
    advice: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    scope: str = "convergence"
    code: dict[str, Any] | None = None
    can_run: bool = True
    runs_algorithm_1: bool = True

    @property
    def summary(self) -> dict[str, Any]:
        """The object that `simnet check --json` prints."""
        summary = {each.name: getattr(self, each.name) for each in fields(self)}
        return summary | {"weights": self.weights and {str(k): w for k, w in self.weights.items()}}


def forecast_for(setup: Setup) -> Forecast:
    """Look at the graph, the parameters and the links, and gather the advice on them."""
    network, count = setup.network, setup.network.node_count
    components, inside = largest_component(network)
    one_way = int((~network.has_reverse).sum())
    forecast = Forecast(
        count, network.link_count, one_way, int(components), components == 1, setup.scenario.rounds
    )
    forecast.runs_algorithm_1 = traits_of(setup.protocol).runs_algorithm_1
    if not traits_of(setup.protocol).is_tunable:
        forecast.scope = "assumptions" if setup.protocol_name in BUILT_IN else "network"
    if setup.is_in_pieces:
        forecast.scope, forecast.notes = "network", list(setup.notes)
        forecast.advice = advice.protocol_advice(setup)
        return forecast
    if components > 1:
        forecast.can_run = False
        problem = disconnection(network, components, inside)
        misread = [note for note in setup.notes if "was probably misread" in note]
        forecast.notes = [note for note in setup.notes if note not in misread]
        forecast.advice = [problem[0].upper() + problem[1:], *(note[9:] for note in misread)]
        return forecast

    # This refuses what the run would, such as strengths that are no probabilities.
    own_settings(setup.scenario, network)
    setup = tuned(setup)
    weights = balanced_weights(network)
    if weights is not None:
        nodes = (setup.originals.get(label, label) for label in network.labels)
        forecast.weights = dict(zip(nodes, weights.tolist(), strict=True))
        forecast.ratio = float(weights.max())
        step = (getattr(setup.parameters, name, 1) for name in ("hold", "balance_bits"))
        forecast.least_rounds = least_rounds(forecast.ratio, *step)
    unsuitable = advice.estimate_advice(setup)
    warnings = [note for note in setup.notes if note.startswith("Warning: ")]
    if setup.protocol.needs_range:
        holds_average = bool(
            np.all((setup.range[0] <= setup.average) & (setup.average <= setup.range[1]))
        )
        forecast.range_suits = holds_average and not unsuitable.keys() & {"origin", "range"}
        forecast.alpha_suits = "alpha" not in unsuitable
    forecast.notes = [note for note in setup.notes if note not in warnings] + setup.stack.notes()
    forecast.notes += advice.notes_on_own_protocol(setup)
    forecast.advice = [note[9].upper() + note[10:] for note in warnings]
    if not setup.is_tuned:
        forecast.advice += [*advice.weight_advice(setup, weights), *unsuitable.values()]
    forecast.advice += advice.protocol_advice(setup) + too_few_rounds(setup)
    if limits := code_limits(setup):
        forecast.code = {key: value for key, value in vars(limits).items() if key != "advice"}
    return forecast
