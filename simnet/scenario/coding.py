"""Choosing a scenario's erasure code, and refusing what the code cannot carry."""

from agents.coded_push_sum import CodedPushSum
from agents.erasure_code import LARGEST_BUDGET, Code
from agents.protocol import Protocol
from simnet.errors import InputError, counted
from simnet.network.network import Network
from simnet.scenario.link_settings import delivered_shares, link_settings
from simnet.scenario.model import Scenario, changes_in, given_budget


def is_coded(scenario: Scenario, protocol: type[Protocol]) -> bool:
    return scenario.reliable or issubclass(protocol, CodedPushSum)


def default_data_bits(budget: int, share: float) -> int:
    """Half of what the weakest link delivers."""
    return max(1, int(budget * share / 2 + 1e-9))


def code_for(scenario: Scenario, network: Network, frame_bits: int) -> Code:
    budget = given_budget(scenario)
    if budget is None:
        budget = min(max(2, frame_bits, 2 * (scenario.data_bits or 0)), LARGEST_BUDGET)
    if not 1 <= budget <= LARGEST_BUDGET:
        raise InputError(
            f"the erasure code takes a budget of 1 to {LARGEST_BUDGET} bits, not {budget:,}; "
            "change --budget. A wider frame is spread over several rounds"
        )
    if scenario.data_bits is None:
        settings = link_settings(scenario, network, budget)
        weakest = delivered_shares(settings, scenario.deadline, budget).min(initial=1)
        return Code(budget, default_data_bits(budget, float(weakest)))
    if scenario.data_bits > budget:
        raise InputError(
            f"{counted(scenario.data_bits, 'data bit')} do not fit a budget of {budget}; "
            "lower --data-bits or raise --budget"
        )
    return Code(budget, scenario.data_bits)


def refuse_misuse_of_code(scenario: Scenario, name: str, protocol: type[Protocol]) -> None:
    if scenario.reliable and issubclass(protocol, CodedPushSum):
        raise InputError(
            f"{name} has the erasure code built in; pass --no-reliable, or host "
            "--protocol delta-push-sum instead"
        )
    if scenario.iterations is not None and not scenario.reliable:
        raise InputError(
            "--iterations counts the steps of a --reliable run; add that, or use --rounds"
        )
    if not is_coded(scenario, protocol):
        if scenario.data_bits is not None:
            raise InputError(
                "--data-bits is for the erasure code; add --reliable, use "
                "--protocol coded-push-sum, or leave it out"
            )
    elif changes := changes_in(scenario):
        raise InputError(
            f"{'--reliable' if scenario.reliable else name} cannot carry {' or '.join(changes)}: "
            "the erasure code needs each link to exist, and to deliver or lose each frame, in "
            "every round. Use --loss or --deadline instead, or --protocol push-sum"
        )
