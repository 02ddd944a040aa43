"""What stands between a setup and convergence, in words, with what to do about it."""

import numpy as np

from agents.traits import declarer_of, reads_every_arrival, traits_of
from simnet.analysis.balanced_weights import (
    MOST_ROUNDS,
    RELIABLE_RATIO,
    balanced_weights,
    least_rounds,
)
from simnet.analysis.code_limits import code_limits
from simnet.analysis.remedies import (
    cures_for_flips,
    cures_for_loss,
    other_protocol,
    sleeps_briefly,
    usual_share,
)
from simnet.analysis.shared_draws import advice_on_draws
from simnet.errors import some
from simnet.network.network import Floats
from simnet.network.repairs import largest_component
from simnet.observers.outcome import Outcome
from simnet.scenario.flooding import advice_on_flooding, verdict_on_flooding
from simnet.scenario.link_settings import faults_in, flips_in, scripted_spans
from simnet.scenario.model import Scenario, changes_in, delays_in, has_downtime, keys_in_use
from simnet.scenario.protocols import BUILT_IN, parameter_names, recommended
from simnet.scenario.resolved import Setup
from simnet.scenario.uptimes import nodes_up

_CHEAP_LINKS = 200_000
#: A criterion that ends below this is taken to have met its aim, but for rounding.
NEGLIGIBLE = 1e-12
#: Measured: with α(0)·degree above this, the first rounds throw estimates far out of the range.
_LARGEST_FIRST_STEP = 16
#: A run that is expected to lose fewer frames than this counts as losing none.
_NEGLIGIBLE_LOSSES = 0.01
#: Layers that pass up less than this share of a link's frames get a warning.
_FEW_FRAMES = 0.1


def rounds_text(rounds: int) -> str:
    """A count in full, or as in 3e12 if it is huge."""
    if rounds < 10**9:
        return f"{rounds:,}"
    return f"{rounds:.0e}".replace("e+", "e")


def _tune_or(setup: Setup, other: str) -> str:
    """A sentence that offers the other remedy, and --tune too if it can be used."""
    if traits_of(setup.protocol).is_tunable:
        return f"Use --tune, or {other}."
    return f"{other[0].upper()}{other[1:]}."


def weight_advice(setup: Setup, weights: Floats | None) -> list[str]:
    """A warning if Algorithm 1 cannot reach these balanced weights in the rounds it is given."""
    traits = traits_of(setup.protocol)
    if not traits.runs_algorithm_1:
        return []
    remedy = "--tune" if traits.is_tunable else "a larger hold"
    if traits.runs_algorithm_2:
        remedy += f", or {other_protocol(setup)}"
    if weights is None:
        return [
            "The ratio R of the balanced weights is too large to compute reliably (above "
            f"{RELIABLE_RATIO:.0e}), or the graph mixes too slowly for the solver. Do not expect "
            f"the weights to balance; use {other_protocol(setup)}."
        ]
    ratio, parameters = float(weights.max()), setup.parameters
    needed = least_rounds(ratio, parameters.hold, parameters.balance_bits)
    steps = setup.horizon
    unit = "iterations" if setup.stack.spreads else "rounds"
    if needed <= steps or steps == 0:
        return []
    if ratio > steps and needed == MOST_ROUNDS and traits.runs_algorithm_2:
        remedy = f"{other_protocol(setup)}; no setting can lift them that far"
    return [
        f"The weights cannot balance in {steps:,} {unit}: the largest must reach "
        f"R = {ratio:.3g}, which takes at least {rounds_text(needed)} {unit}. Use {remedy}."
    ]


def estimate_advice(setup: Setup) -> dict[str, str]:
    """Warnings about Algorithm 2, keyed by what is unsuitable: "origin", "range" or "alpha"."""
    if not traits_of(setup.protocol).runs_algorithm_2 or not setup.network.link_count:
        return {}
    (low, high), parameters, network = setup.range, setup.parameters, setup.network
    advice, width, values = {}, high - low, setup.given_values
    is_balanced = (network.in_degrees == network.out_degrees).all()
    if abs(parameters.lowest_x(low, high) + width / 2) > width and not is_balanced:
        advice["origin"] = (
            f"The range {low:g} to {high:g} is far from the origin, so the term b·x magnifies any "
            f"imbalance. {_tune_or(setup, 'pass --set origin=centre')}"
        )
    if values is not None and 0 < 20 * np.ptp(values) < width:
        advice["range"] = (
            f"The range is {width / np.ptp(values):.0f} times as wide as the values' spread, and "
            "the quantizer's noise grows with its width. Narrow --range."
        )
    degree, rounds = int(network.out_degrees.max()), setup.horizon
    if parameters.alpha(0) * degree > _LARGEST_FIRST_STEP:
        advice["alpha"] = (
            f"α starts at {parameters.alpha(0):g}, which is too large for nodes with {degree} "
            f"out-links: their estimates overshoot. {_tune_or(setup, 'lower alpha_scale')}"
        )
    elif rounds >= 100 and parameters.alpha(0) * rounds * degree < 1:
        advice["alpha"] = (
            f"α is too small to move the estimates far. {_tune_or(setup, 'raise alpha_scale')}"
        )
    return advice


def protocol_advice(setup: Setup) -> list[str]:
    """Warnings about what the protocol needs of its links and graph, and does not get."""
    name, network, traits = setup.protocol_name, setup.network, traits_of(setup.protocol)
    advice = []
    if limits := code_limits(setup):
        advice += limits.advice
    advice += _on_faults(setup) + setup.stack.warnings()
    advice += _on_downtime(setup) + _on_changing_links(setup)
    advice += _on_collisions(setup) + advice_on_flooding(setup)
    if name not in BUILT_IN:
        advice += advice_on_draws(name, setup.protocol)
    scenario, starts = setup.scenario, [first for first, _ in scripted_spans(setup.scenario)]
    starts += [entry.rounds[0] for entry in scenario.down]
    if max(starts, default=-1) >= scenario.rounds:
        advice.append(
            f"A fault is set for round {max(starts)}, which the run never reaches; raise --rounds."
        )
    if {"burst_end", "burst_loss"} & keys_in_use(scenario) and "burst_start" not in faults_in(
        scenario
    ):
        advice.append("No burst of loss ever begins; set --burst-start.")
    if traits.if_degrees_differ and (network.in_degrees != network.out_degrees).any():
        advice.append(
            f"{name} finds the average only if every node has as many in-links as out-links, and "
            f"here some do not. Use --protocol {traits.if_degrees_differ}."
        )
    return advice


def _on_faults(setup: Setup) -> list[str]:
    """A warning if the protocol will get frames that are damaged, or will lack some."""
    name, scenario, stack = setup.protocol_name, setup.scenario, setup.stack
    faults, flips = faults_in(scenario), flips_in(scenario)
    has_declared = declarer_of(setup.protocol) is setup.protocol
    if not faults or (stack.layers and _hardly_ever_harmed(setup)):
        return []
    if flips and not stack.rejects and (stack.layers or stack.mends_loss or name in BUILT_IN):
        problem = f"{name} assumes that no bit is inverted"
        if stack.mends_loss:
            problem = "The code mends lost frames, not inverted bits"
        return [
            f"{problem}; with {', '.join(flips)} expect a wrong result. {cures_for_flips(setup)}"
        ]
    if stack.mends_loss:
        return []
    if has_declared and "loss" not in traits_of(setup.protocol).tolerates:
        return [
            f"{name} assumes that every frame arrives intact; with {', '.join(faults)} expect a "
            f"wrong result. {cures_for_loss(setup)}"
        ]
    if name in BUILT_IN and _has_dead_link(scenario):
        return [
            f"{name} needs each link to work now and then, and here one never does; expect a "
            "wrong result. Take that link out of the graph."
        ]
    if stack.layers and (share := usual_share(setup)) < _FEW_FRAMES:
        remedy = cures_for_flips(setup) if flips else "Lengthen any --block."
        return [
            f"On weak links, only a share {share:.1g} of the protocol's frames get through its "
            f"layers, so expect a slow or wrong result. {remedy}"
        ]
    return []


def _hardly_ever_harmed(setup: Setup) -> bool:
    """Whether the layers will most likely hand up every frame of the run, and intact."""
    if scripted_spans(setup.scenario) or setup.medium:
        return False
    delivery = setup.stack.delivery
    harmed = (1 - delivery.share * (1 - delivery.damaged)).sum()
    return bool(harmed * setup.scenario.rounds / setup.stack.period < _NEGLIGIBLE_LOSSES)


def notes_on_own_protocol(setup: Setup) -> list[str]:
    """What would help a user's protocol, of which simnet cannot know what it tolerates."""
    if (
        declarer_of(setup.protocol) is setup.protocol
        or setup.stack.layers
        or setup.stack.mends_loss
    ):
        return []
    if flips_in(setup.scenario):
        return [f"If your protocol is not made for flipped bits: {cures_for_flips(setup)}"]
    if faults_in(setup.scenario):
        return [f"If your protocol is not made for lost frames: {cures_for_loss(setup)}"]
    return []


def _on_downtime(setup: Setup) -> list[str]:
    """Warnings about nodes that go down."""
    scenario, traits = setup.scenario, traits_of(setup.protocol)
    if not has_downtime(scenario):
        if scenario.recover or scenario.announce_down:
            return ["No node ever goes down; set --down or --crash."]
        return []
    advice = []
    if scenario.tolerance:
        advice.append(
            "A run stops as soon as it meets the tolerance, which may be before a node goes down. "
            "Its figures then say nothing of what that does."
        )
    if "down" in traits.tolerates or not declarer_of(setup.protocol):
        if not scenario.crash:  # or else it is for each trial to say
            advice += _on_survivors(setup, scenario.rounds)
    elif not ("restart" in traits.tolerates and _all_come_back(setup)):
        text = (
            f"{setup.protocol_name} is not made for nodes that go down and lose what they held; "
            "expect a wrong result."
        )
        if not traits.only_balances:
            text += f" {recommended(under='down')} finds the average of the nodes that are up."
        advice.append(text)
    return advice


def _all_come_back(setup: Setup) -> bool:
    scenario = setup.scenario
    if scenario.crash or scenario.announce_down:
        return False
    return bool(next(nodes_up(scenario, setup.network, [scenario.rounds])).all())


def _on_survivors(setup: Setup, rounds: int) -> list[str]:
    """A warning if the nodes that are up at the end cannot all hear of each other."""
    network = setup.network
    up = next(nodes_up(setup.scenario, network, [rounds]))
    if setup.is_in_pieces:
        return []
    parts = largest_component(network.with_links(up[network.sources] & up[network.targets]))[0]
    if parts - np.count_nonzero(~up) <= 1:
        return []
    down = [label for label, is_up in zip(network.labels, up, strict=True) if not is_up]
    return [
        f"With node {some(down)} down at the end, the rest are not strongly connected, so they "
        "cannot all find their average."
    ]


def _on_collisions(setup: Setup) -> list[str]:
    take_turns = set(changes_in(setup.scenario)) - {"delay", "announce_down"}
    always_send = setup.protocol_name in BUILT_IN and not (take_turns or setup.roles)
    if setup.medium == "collisions" and always_send and setup.network.in_degrees.max() > 1:
        return [
            "Every node sends in every round, so a node with two in-links never hears a frame. "
            "Have them take turns, as with --activation node, or with --wake."
        ]
    return []


def _on_changing_links(setup: Setup) -> list[str]:
    """A warning if links come and go or delay frames, and the protocol is not made for that."""
    name, scenario, traits = setup.protocol_name, setup.scenario, traits_of(setup.protocol)
    for_delay = recommended(only_balances=traits.only_balances, under="delay")
    delay_varies = any(least < most for least, most in delays_in(scenario))
    kinds = dict.fromkeys(("edge_up", "activation", "announce_down"), "link_up")
    if "brief sleep" in traits.tolerates and sleeps_briefly(scenario):
        kinds["wake"] = "brief sleep"
    unmet = [key for key in changes_in(scenario) if kinds.get(key, key) not in traits.tolerates]
    if unmet == ["delay"] and "fixed delay" in traits.tolerates:
        # Under a fixed delay, a link's frames still arrive one at a time and in order.
        if not delay_varies:
            return []
        return [
            f"{name} needs each link's frames in order; with a delay that varies, the result may "
            f"be wrong. Give a fixed delay, or use {for_delay}."
        ]
    if unmet == ["announce_down"]:  # that nodes go down has had its own warning
        return []
    if unmet and declarer_of(setup.protocol):
        if unmet == ["delay"]:
            remedy = f"{for_delay} withstands delay"
        elif (faults_in(scenario) or has_downtime(scenario)) and not traits.only_balances:
            remedy = f"{other_protocol(setup)} takes that together with loss"
        else:
            remedy = (
                f"{recommended(under='schedule')} is exact under schedule, link_up, delay and wake"
            )
        return [
            f"{name} is not made for links that change or hold frames back; with "
            f"{', '.join(unmet)} expect a wrong result. {remedy}."
        ]
    if (delay_varies or "wake" in unmet) and not reads_every_arrival(setup.protocol):
        cause = "this delay" if delay_varies else "sleeping nodes"
        return [
            f"With {cause} a link can deliver several frames in a round, and the inbox as a "
            f"mapping holds only the newest. {name} does not seem to read inbox.arrivals, "
            "which has them all."
        ]
    return []


def _has_dead_link(scenario: Scenario) -> bool:
    spans = [fault.rounds for fault in scenario.outage] + [f.rounds for f in scenario.silence]
    return (
        1 in (scenario.loss, *(link.loss for link in scenario.link))
        or (scenario.deadline is not None and scenario.deadline < scenario.latency)
        or any(first == 0 and last >= scenario.rounds - 1 for first, last in spans)
    )


def _on_spare_budget(setup: Setup) -> list[str]:
    """A note if the budget leaves room that one of the protocol's parameters could fill."""
    widths = [name for name in parameter_names(setup.protocol) if name.endswith("_bits")]
    if setup.budget <= setup.layout.bit_count or not widths:
        return []
    return [
        f"The budget of {setup.budget} bits is only a limit, and {setup.protocol_name} sends "
        f"{setup.layout.bit_count}. To send more, raise its parameter {' or '.join(widths)}."
    ]


def advice_for_run(setup: Setup, *, heeds_rounds: bool = True) -> list[str]:
    """The forecast's advice, without slow solves. A tuned setup already has tuning's notes."""
    advice = []
    if not setup.is_tuned:
        is_cheap = setup.network.link_count <= _CHEAP_LINKS and not setup.is_in_pieces
        if traits_of(setup.protocol).runs_algorithm_1 and is_cheap and heeds_rounds:
            weights = balanced_weights(setup.network, thorough=False)
            if weights is not None or setup.network.node_count <= 1500:
                advice += weight_advice(setup, weights)
        advice += estimate_advice(setup).values()
    warnings = [f"Warning: {text}" for text in advice + protocol_advice(setup)]
    limits, notes = code_limits(setup), setup.stack.notes()
    notes += notes_on_feedback(setup.scenario)
    if limits is None or limits.advice or limits.delivery == 1:
        return _on_spare_budget(setup) + notes + warnings
    return [f"{limits} The least budget that serves is {limits.least_budget}.", *notes, *warnings]


def notes_on_feedback(scenario: Scenario) -> list[str]:
    if not scenario.acknowledge:
        return []
    return ["With --acknowledge a bit goes back for each frame, so no link is one-way."]


def notes_on_time(setup: Setup, outcome: Outcome) -> list[str]:
    """A note if rounds in which nobody sent have been left out of the simulated time."""
    if (
        setup.scenario.period
        or not setup.network.link_count
        or np.diff(outcome.trajectory.bits).all()
    ):
        return []
    return [
        "Rounds in which nobody sent took no simulated time. --period gives every round a length."
    ]


def verdict_on(setup: Setup, outcome: Outcome) -> list[str]:
    """Warnings about how the run turned out."""
    path, found = outcome.trajectory, []
    if setup.scenario.crash:
        found += _on_survivors(setup, outcome.rounds)
    found += verdict_on_flooding(setup, path.round, path.mse)
    return [f"Warning: {text}" for text in found] + _on_growing_error(setup, outcome)


def _on_growing_error(setup: Setup, outcome: Outcome) -> list[str]:
    """A warning if the run ended with a larger error than it began with."""
    if name := setup.scenario.criterion:
        first, last = outcome.trajectory.metrics[name][[0, -1]]
        if np.isnan(first) and np.isnan(last):
            return [f"Warning: {name} is NaN at the start and at the end, so it judged nothing."]
        if not np.isfinite(first) or last <= max(first, NEGLIGIBLE):
            return []
        return [f"Warning: {name} ended at {last:.3g}, up from {first:.3g} at the start."]
    first, last = outcome.trajectory.mse[[0, -1]]
    rounding = np.sum(np.square(1e-14 * setup.target))
    if has_downtime(setup.scenario):  # the target has moved, and a node may have just started
        return []
    if outcome.estimates is None or last <= first or last <= rounding:
        return []
    aim = "average" if setup.given_target is None else "target"
    how = "ended" if np.isfinite(last) else "diverged, and so ended"
    return [
        f"Warning: the run {how} further from the {aim} than it began "
        f"(MSE {last:.3g}, from {first:.3g})." + remedy_for_growing_error(setup)
    ]


def remedy_for_growing_error(setup: Setup) -> str:
    """A sentence to append, if there is one. Faults have their own advice."""
    traits = traits_of(setup.protocol)
    if not declarer_of(setup.protocol) or setup.roles or setup.is_in_pieces:
        return " If that is not its aim, name a metric of your own as --criterion."
    if slower := setup.stack.slower_settings(setup.parameters):
        return f" {slower}"
    is_disturbed = faults_in(setup.scenario) or changes_in(setup.scenario)
    if not (traits.is_tunable and traits.runs_algorithm_2) or setup.is_tuned or is_disturbed:
        return ""
    return f" Try more rounds, --tune, or {other_protocol(setup)}."
