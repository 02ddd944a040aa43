"""What the paper proves of Algorithm 1 on lossless links, as invariants."""

from agents.invariants import Invariant, Round, States, conserved
from agents.step_sizes import gamma


def balances_match_flows(step: Round) -> str | None:
    flows = dict.fromkeys(step.after, 0.0)
    for label, state in step.after.items():
        for source, weight in state["weights"].items():
            flows[label] += weight
            flows[source] -= weight
    for label, flow in flows.items():
        if step.after[label]["balance"] != flow:
            return (
                f"node {label} believes {step.after[label]['balance']}, but the weights give {flow}"
            )
    return None


def balances_are_multiples_of_gamma(step: Round) -> str | None:
    unit = gamma(step.number, step.parameters.hold)
    for label, state in step.after.items():
        if state["balance"] % unit:
            return f"node {label} has the balance {state['balance']}, and γ is {unit}"
    return None


def weights_never_fall(step: Round) -> str | None:
    for label, state in step.after.items():
        now, before = state["weights"], step.before[label]["weights"]
        if now == before:
            continue
        for source in now:
            if now[source] < before[source]:
                return f"link {source} → {label} went from {before[source]} to {now[source]}"
    return None


def is_decreasing_event(step: Round) -> bool:
    """Whether a node that sent n ≥ 1 has an out-neighbour with a negative balance."""
    return any(frame.sent.n and step.before[frame.target]["balance"] < 0 for frame in step.frames)


def _imbalance(states: States) -> float:
    return float(sum([abs(state["balance"]) for state in states.values()]))


def imbalance_follows_events(step: Round) -> str | None:
    before, after = _imbalance(step.before), _imbalance(step.after)
    if not is_decreasing_event(step):
        if after == before:
            return None
        return f"it went from {before} to {after} with no such event"
    least = 2 * gamma(step.number, step.parameters.hold)
    if after <= before - least:
        return None
    return f"it went from {before} to {after}, and 2γ is {least}"


BALANCE_RULES: dict[str, Invariant] = {
    "the balances sum to zero": conserved("balance", tolerance=0),
    "each balance is in-flow minus out-flow": balances_match_flows,
    "each balance is a multiple of γ": balances_are_multiples_of_gamma,
    "weights never fall": weights_never_fall,
    "the imbalance falls by 2γ or more at decreasing events alone": imbalance_follows_events,
}
