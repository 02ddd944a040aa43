"""Whether the erasure code can keep up on a network's links, and what would let it."""

import math
from dataclasses import dataclass, field

import numpy as np

from agents.erasure_code import LARGEST_BUDGET, Code
from agents.reliable import header_bits
from simnet.errors import counted
from simnet.network.network import Floats
from simnet.network.repairs import largest_component
from simnet.observers.outcome import Outcome
from simnet.scenario.coding import default_data_bits
from simnet.scenario.link_settings import delivered_shares, link_settings
from simnet.scenario.resolved import Setup

#: A link serves if a backlog outlasts the memory with a chance below about e to minus this.
_SAFE_EXPONENT = 12


@dataclass
class CodeLimits:
    budget: int
    data_bits: int
    memory: int
    weakest_link: tuple[str, str]
    #: q, the share of frames that the weakest link delivers.
    delivery: float
    #: Whether B·q exceeds R on every link, or nothing is lost.
    keeps_up: bool
    #: The least budget that leaves every link a safe margin, if any does.
    least_budget: int | None
    #: The least `min_strength` that does so at this budget, if one is needed and any does.
    min_strength: float | None = None
    advice: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        carried = self.budget * self.delivery
        relation = "exceeds" if carried > self.data_bits else "does not exceed"
        return (
            f"The weakest link, {' → '.join(self.weakest_link)}, delivers a share q = "
            f"{self.delivery:.3g} of its frames, so B·q = {carried:.3g} {relation} "
            f"R = {self.data_bits}."
        )


class _Links:
    def __init__(self, setup: Setup, budget: int) -> None:
        self._scenario = setup.scenario
        self._settings = settings = link_settings(setup.scenario, setup.network, budget)
        # Under bursts, fewer of a link's rounds are independent of each other.
        turns = np.array([s["burst_start"] and s["burst_start"] + s["burst_end"] for s in settings])
        self._independence = np.where((turns > 0) & (turns < 1), turns, 1.0)
        self._independence /= 2 - self._independence
        self._is_timed = setup.scenario.deadline is not None and any(s["rate"] for s in settings)
        self._shares = delivered_shares(settings, setup.scenario.deadline, budget)

    def shares(self, budget: int) -> Floats:
        if self._is_timed:
            return delivered_shares(self._settings, self._scenario.deadline, budget)
        return self._shares

    def serve(self, code: Code) -> np.ndarray:
        """By Chernoff's bound on too few frames arriving in the rounds that the memory lasts."""
        q, needed = self.shares(code.budget), code.data_bits / code.budget
        with np.errstate(all="ignore"):
            rate = needed * np.log(needed / q) + (1 - needed) * np.log((1 - needed) / (1 - q))
        rounds = code.memory / code.data_bits * self._independence
        return np.asarray((q == 1) | ((q > needed) & (rate * rounds >= _SAFE_EXPONENT)))

    def least_budget(self) -> int | None:
        given = self._scenario.data_bits
        for budget in range(max(2, (given or 0) + 1), LARGEST_BUDGET + 1):
            data_bits = given or default_data_bits(budget, float(self.shares(budget).min()))
            if self.serve(Code(budget, data_bits)).all():
                return budget
        return None


def code_limits(setup: Setup) -> CodeLimits | None:
    """None if there is no code, or no link."""
    code, network = setup.code, setup.network
    if code is None or not network.link_count:
        return None
    links = _Links(setup, code.budget)
    shares, serve = links.shares(code.budget), links.serve(code)
    weakest = int(np.lexsort((shares, serve))[0])
    keeps_up = bool(((shares == 1) | (code.budget * shares > code.data_bits + 1e-9)).all())
    limits = CodeLimits(
        *(code.budget, code.data_bits, code.memory, network.links[weakest]),
        *(float(shares[weakest]), keeps_up, links.least_budget()),
    )
    if not serve.all():
        limits.min_strength, cure = _stronger_links(setup, serve)
        cures = [f"--budget {limits.least_budget}"] * bool(limits.least_budget) + cure
        fate = (
            "has so little to spare that its backlog may"
            if keeps_up
            else "falls behind, and its backlog will"
        )
        limits.advice.append(
            f"{limits} On {counted(int((~serve).sum()), 'link')} the code {fate} pass its memory "
            "and stop the run. "
            + (f"Use {', or '.join(cures)}." if cures else "No budget serves; drop that link.")
        )
    else:
        limits.advice += _on_outages(setup, code, shares)
    return limits


def _stronger_links(setup: Setup, serve: np.ndarray) -> tuple[float | None, list[str]]:
    network = setup.network
    if network.strengths is None or not setup.scenario.loss_from_strength:
        return None, []
    failing = float(network.strengths[~serve].max())
    unit = 10.0 ** (math.floor(math.log10(failing)) - 1)
    least = float(f"{(math.floor(failing / unit + 1e-9) + 1) * unit:.3g}")
    if not (kept := network.strengths >= least).any():
        return None, []
    _, inside = largest_component(network.with_links(kept))
    if inside.all():
        return least, [f"--min-strength {least:g}"]
    left = f"which keeps {inside.sum():,} of the {counted(len(inside), 'node')}"
    return least, [f"--min-strength {least:g} --largest-component, {left}"] * bool(inside.sum() > 1)


def _on_outages(setup: Setup, code: Code, shares: Floats) -> list[str]:
    """The first bit lost stays missing until the parities have made up for the whole outage."""
    scenario, links, advice = setup.scenario, setup.network.links, []
    spans = [((each.source, each.target), each.rounds) for each in scenario.outage]
    spans += [((each.source, each.target), (each.round,) * 2) for each in scenario.drop]
    spans += [(ends, s.rounds) for s in scenario.silence for ends in links if ends[0] == s.node]
    share_of, lasts = dict(zip(links, shares.tolist(), strict=True)), code.memory // code.data_bits
    for ends, (first, last) in spans:
        longest = int(lasts * (1 - code.data_bits / (code.budget * share_of.get(ends, 1))))
        if last - first >= longest and first < scenario.rounds:
            advice.append(
                f"Link {' → '.join(ends)} is down for longer than the {counted(longest, 'round')} "
                "that the code can make up for, so it will not catch up. Shorten the outage, "
                "lower --data-bits, or use --protocol running-sum."
            )
    return advice[:1]


def too_few_rounds(setup: Setup) -> list[str]:
    """A lower bound: an iteration takes a round, and its header and frame take theirs."""
    code, wanted, rounds = setup.code, setup.scenario.iterations, setup.scenario.rounds
    if code is None or wanted is None:
        return []
    header = header_bits(setup.protocol)
    bits = header + setup.own_layout.bit_count * (header == 1)  # else it might be silent
    least = max(wanted, math.ceil(wanted * bits / code.data_bits) * bool(setup.network.link_count))
    text = f"{counted(wanted, 'iteration')} take at least {least:,} rounds, and more under loss"
    return [f"{text}; raise --rounds from {rounds:,}."] * (least > rounds)


def notes_on_iterations(setup: Setup, outcome: Outcome, stop: str) -> list[str]:
    least, most, wanted = outcome.iterations, outcome.most_iterations, setup.scenario.iterations
    if least is None or stop in ("iterations", "error"):
        return []
    if wanted is not None and stop == "rounds":
        return [
            f"Warning: the rounds ran out after {least:,} of {counted(wanted, 'iteration')}, so "
            "this is not yet the lossless result; raise --rounds."
        ]
    done = f"{least:,} to {most:,}" if most != least else f"{least:,}"
    return [
        f"The nodes have done {done} iterations, and may be partway through the next. "
        f"--iterations {least} stops them together, with the bits of that many lossless rounds."
    ]
