"""Which options would make a run right despite its links' faults, with sizes that serve."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from agents.block import MOST_BITS
from agents.checksum import TOLERABLE_RISK, Checksum
from agents.traits import traits_of
from simnet.analysis.code_limits import code_limits
from simnet.errors import InputError
from simnet.scenario.features import refuse_bad_pairs
from simnet.scenario.flooding import with_suitable_parameters
from simnet.scenario.link_settings import faults_in, flips_in
from simnet.scenario.model import Scenario, changes_in, given_budget, has_downtime
from simnet.scenario.protocols import BUILT_IN, recommended
from simnet.scenario.resolved import Setup

#: The sizes must serve a run this many times as long, since layers make a protocol take longer.
_LONGER = 10
#: The budget to suggest for narrow frames, if the user has given none.
_FEW_BITS = 4
#: Measured: flooding can take the fewest bits on networks of up to about this many nodes.
_FEW_NODES = 100
#: A way that gets fewer of its frames through than this is too slow to suggest.
_LEAST_SHARE = 0.2


def sleeps_briefly(scenario: Scenario) -> bool:
    """Whether no node is likely ever to sleep for more than a few dozen rounds."""
    return min((scenario.wake or {}).values(), default=1) >= 0.3


def other_protocol(setup: Setup) -> str:
    """The option for a protocol that finds the average on any graph, over this setup's links."""
    scenario = setup.scenario
    if has_downtime(scenario) or scenario.block:
        return recommended(under=_needed_trait(setup))
    if changes_in(scenario) or scenario.medium:
        return recommended(under=_needed_trait(setup) if faults_in(scenario) else "schedule")
    return recommended(has_code=bool(faults_in(scenario)) and not scenario.reliable)


def cures_for_loss(setup: Setup) -> str:
    """For a protocol that assumes that no frame is lost."""
    only_balances = traits_of(setup.protocol).only_balances
    survivor = _survivor_of(setup)
    if setup.scenario.block:
        return f"A block can still be lost. {survivor} survives that."
    if setup.medium or not _takes(setup, reliable=True):  # the code cannot be sized for a medium
        return f"{survivor} survives lost frames."
    if flips_in(setup.scenario):
        return f"A rejected frame is lost. {cures_for_flips(setup)}"
    if not only_balances and setup.size is None:
        survivor = f"{recommended(has_code=True)} (few bits) or {survivor}"
    text = f"--reliable gives its lossless result, later; {survivor} survives lost frames."
    if not only_balances and setup.network.node_count <= _FEW_NODES:
        text += f" So does {recommended(under='down')}, which on so few nodes may be cheapest."
    return text


def cures_for_flips(setup: Setup) -> str:
    """For a run whose links invert bits: its own protocol if that can be saved, and another."""
    if not _takes(setup, checksum=8):
        return "A checksum would mend that, but this scenario cannot have one."
    cures = []
    for way in (_with_own_protocol, _in_narrow_blocks):
        with contextlib.suppress(InputError):  # such as a frame too large for any block
            cures += way(setup)
    return " ".join(cures) or "Too few frames arrive intact for any checksum to help."


def _with_own_protocol(setup: Setup) -> list[str]:
    traits = traits_of(setup.protocol)
    if _survives(setup) and not setup.stack.mends_loss and (cure := _as_it_is(setup, "")):
        return cure
    if not (traits.has_code or _takes(setup, reliable=True, block=0)):
        return _as_it_is(*_survivor(setup))
    # The erasure code's frames are narrow, so more of them arrive intact than of any wide ones.
    options = "" if setup.stack.mends_loss else "--reliable "
    if setup.scenario.block:
        setup, options = _changed(setup, block=0), f"--block 0 {options}"
    for width in (8, 16, 32):
        trial = _changed(setup, checksum=width, budget=None, reliable=not traits.has_code)
        limits = code_limits(trial)
        if (budget := limits and limits.least_budget) is None:
            return []
        if _is_safe(_changed(trial, budget=budget)):
            break
    result = "survives that" if traits.has_code else "gives its lossless result, later"
    return [f"{options}--checksum {width} --budget {budget} {result}."]


def _as_it_is(setup: Setup, options: str) -> list[str]:
    """For a protocol that tolerates loss, a checksum is enough."""
    trial = setup if setup.scenario.block else _changed(setup, budget=None)
    trial = _checked(trial)
    if usual_share(trial) < _LEAST_SHARE:
        return []
    options += f"--checksum {trial.scenario.checksum}"
    if (given_budget(setup.scenario) or math.inf) < trial.layout.bit_count:
        options += f" --budget {trial.layout.bit_count}"
    return [f"{options} survives that."]


def _in_narrow_blocks(setup: Setup) -> list[str]:
    survivor, options = _survivor(setup)
    if setup.scenario.block or not _takes(survivor, block=2):
        return []
    budget = given_budget(setup.scenario) or _FEW_BITS
    needed = survivor.own_layout.bit_count + 32
    # The longest block has three times the bits that a weak link needs.
    share = max(0.01, usual_share(_changed(survivor, budget=None, checksum=0), budget))
    shortest = math.ceil(needed / budget)
    longest = min(math.ceil(3 * shortest / share), MOST_BITS // budget)
    if shortest < 2 or longest < shortest:
        return []
    checked = _checked(_changed(survivor, budget=budget, block=shortest))
    trials, length = [], math.ceil(checked.stack.layouts[1].bit_count / budget)
    while length <= longest:
        trials.append(_changed(checked, block=length))
        length = math.ceil(length * 1.1)
    best = max(trials, key=lambda trial: usual_share(trial) / trial.scenario.block)
    if usual_share(best) < _LEAST_SHARE:
        return []
    sizes = f"--checksum {best.scenario.checksum} --block {best.scenario.block} --budget {budget}"
    return [f"{options}{sizes} survives it in frames of {budget} bits."]


def _survivor(setup: Setup) -> tuple[Setup, str]:
    """The setup with a protocol that tolerates loss and needs no code, and the options for that."""
    options = "--no-reliable " if setup.scenario.reliable else ""
    setup = _changed(setup, reliable=False, data_bits=None, iterations=None)
    if _survives(setup):
        return setup, options
    option = _survivor_of(setup)
    protocol = BUILT_IN[option.removeprefix("--protocol ")]
    setup = replace(setup, protocol=protocol, parameters=protocol.Parameters(), roles={})
    return with_suitable_parameters(_changed(setup, budget=None)), f"{options}{option} "


def _needed_trait(setup: Setup) -> str:
    """What picks out a protocol that survives loss in this scenario."""
    scenario, only_balances = setup.scenario, traits_of(setup.protocol).only_balances
    links_change = set(changes_in(scenario)) - {"delay"}
    if sleeps_briefly(scenario):
        links_change.discard("wake")
    if not only_balances and (has_downtime(scenario) or links_change):
        return "down"  # only flooding takes loss together with either
    return "loss"


def _survives(setup: Setup) -> bool:
    return _needed_trait(setup) in traits_of(setup.protocol).tolerates


def _survivor_of(setup: Setup) -> str:
    """The option for a built-in protocol with the same job that survives loss here."""
    only_balances = traits_of(setup.protocol).only_balances
    return recommended(only_balances=only_balances, under=_needed_trait(setup))


def _takes(setup: Setup, **keys: Any) -> bool:
    """Whether the table of features allows these further keys."""
    try:
        refuse_bad_pairs(setup.scenario.model_copy(update=keys), setup.protocol)
    except InputError:
        return False
    return True


def _checked(setup: Setup) -> Setup:
    """The setup with the narrowest checksum that is safe, or else the widest."""
    for width in (8, 16, 32):
        if _is_safe(trial := _changed(setup, checksum=width)):
            break
    return trial


def _is_safe(setup: Setup) -> bool:
    stack = setup.stack
    frames = stack.frames_in(_LONGER * max(setup.scenario.rounds, 1000 * stack.period))
    return all(
        layer.chance_to_pass(carried.bit_count) * frames <= TOLERABLE_RISK
        for layer, carried in zip(stack.layers, stack.layouts, strict=False)
        if isinstance(layer, Checksum)
    )


def usual_share(setup: Setup, bit_count: int | None = None) -> float:
    """The share of the protocol's frames that nine links in ten get through.

    A protocol that tolerates loss can do without the weakest.
    """
    delivery = setup.stack.top.delivery(bit_count or setup.stack.layouts[0].bit_count)
    return float(np.quantile(delivery.share, 0.1, method="lower")) if delivery.share.size else 1.0


def _changed(setup: Setup, **keys: Any) -> Setup:
    return replace(setup, scenario=setup.scenario.model_copy(update=keys))
