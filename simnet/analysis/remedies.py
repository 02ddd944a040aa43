"""Which options would make a run right despite its links' faults, with sizes that serve."""

import contextlib
import math
from dataclasses import replace
from typing import Any

from agents.block import MOST_BITS
from agents.checksum import TOLERABLE_RISK, Checksum
from agents.traits import traits_of
from simnet.analysis.code_limits import code_limits
from simnet.errors import InputError
from simnet.scenario.link_settings import faults_in, flips_in
from simnet.scenario.model import changes_in, given_budget
from simnet.scenario.protocols import BUILT_IN, recommended
from simnet.scenario.resolved import Setup

#: The sizes must serve a run this many times as long, since layers make a protocol take longer.
_LONGER = 10
#: The budget to suggest for narrow frames, if the user has given none.
_FEW_BITS = 4
#: A way that gets fewer of its frames through than this is too slow to suggest.
_LEAST_SHARE = 0.02


def other_protocol(setup: Setup) -> str:
    """The option for a protocol that finds the average on any graph, over this setup's links."""
    scenario = setup.scenario
    if changes_in(scenario):
        return recommended(under="loss" if faults_in(scenario) else "schedule")
    if scenario.block:
        return recommended(under="loss")
    return recommended(has_code=bool(faults_in(scenario)) and not scenario.reliable)


def cures_for_loss(setup: Setup) -> str:
    """For a protocol that assumes that no frame is lost."""
    only_balances = traits_of(setup.protocol).only_balances
    survivor = recommended(only_balances=only_balances, under="loss")
    if changes_in(setup.scenario):
        return f"{survivor} survives lost frames."
    if setup.scenario.block:
        return f"A block can still be lost. {survivor} survives that."
    if flips_in(setup.scenario):
        return f"A rejected frame is lost. {cures_for_flips(setup)}"
    if not only_balances and setup.size is None:
        survivor = f"{recommended(has_code=True)} (few bits) or {survivor}"
    return f"--reliable gives its lossless result, later; {survivor} survives lost frames."


def cures_for_flips(setup: Setup) -> str:
    """For a run whose links invert bits: its own protocol if that can be saved, and another."""
    cures = []
    for way in (_with_own_protocol, _in_narrow_blocks):
        with contextlib.suppress(InputError):  # such as a frame too large for any block
            cures += way(setup)
    return " ".join(cures) or "Too few frames arrive intact for any checksum to help."


def _with_own_protocol(setup: Setup) -> list[str]:
    scenario, traits = setup.scenario, traits_of(setup.protocol)
    if "loss" in traits.tolerates and not setup.stack.mends_loss:
        return _as_it_is(setup, "")
    if changes_in(scenario) or scenario.block:
        return _as_it_is(*_survivor(setup))
    options = "" if setup.stack.mends_loss else "--reliable "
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
    if _share(trial) < _LEAST_SHARE:
        return []
    options += f"--checksum {trial.scenario.checksum}"
    if (given_budget(setup.scenario) or math.inf) < trial.layout.bit_count:
        options += f" --budget {trial.layout.bit_count}"
    return [f"{options} survives that."]


def _in_narrow_blocks(setup: Setup) -> list[str]:
    if changes_in(setup.scenario) or setup.scenario.block:
        return []
    budget = given_budget(setup.scenario) or _FEW_BITS
    survivor, options = _survivor(setup)
    needed = survivor.own_layout.bit_count + 32
    # The longest block has three times the bits that the weakest link needs.
    share = max(_LEAST_SHARE, _share(_changed(survivor, budget=None, checksum=0), budget))
    shortest = math.ceil(needed / budget)
    longest = min(math.ceil(3 * shortest / share), MOST_BITS // budget)
    if shortest < 2 or longest < shortest:
        return []
    checked = _checked(_changed(survivor, budget=budget, block=shortest))
    trials, length = [], math.ceil(checked.stack.layouts[1].bit_count / budget)
    while length <= longest:
        trials.append(_changed(checked, block=length))
        length = math.ceil(length * 1.1)
    best = max(trials, key=lambda trial: _share(trial) / trial.scenario.block)
    if _share(best) < _LEAST_SHARE:
        return []
    sizes = f"--checksum {best.scenario.checksum} --block {best.scenario.block} --budget {budget}"
    return [f"{options}{sizes} survives it in frames of {budget} bits."]


def _survivor(setup: Setup) -> tuple[Setup, str]:
    """The setup with a protocol that tolerates loss and needs no code, and the options for that."""
    traits = traits_of(setup.protocol)
    options = "--no-reliable " if setup.scenario.reliable else ""
    setup = _changed(setup, reliable=False, data_bits=None, iterations=None)
    if "loss" in traits.tolerates:
        return setup, options
    option = recommended(only_balances=traits.only_balances, under="loss")
    protocol = BUILT_IN[option.removeprefix("--protocol ")]
    setup = replace(setup, protocol=protocol, parameters=protocol.Parameters(), roles={})
    return setup, f"{options}{option} "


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


def _share(setup: Setup, bit_count: int | None = None) -> float:
    """The share of the protocol's frames that arrive on the weakest link."""
    delivery = setup.stack.top.delivery(bit_count or setup.stack.layouts[0].bit_count)
    return float(delivery.share.min(initial=1))


def _changed(setup: Setup, **keys: Any) -> Setup:
    return replace(setup, scenario=setup.scenario.model_copy(update=keys))
