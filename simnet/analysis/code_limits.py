"""Whether the erasure code can keep up on a network's links, and what would let it."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from agents.coded_links import default_data_bits, layout_of
from agents.erasure_code import LARGEST_BUDGET, Code
from agents.layer import Carrier
from channels.errors import OverrunError
from simnet.errors import counted
from simnet.network.network import Floats
from simnet.network.repairs import largest_component
from simnet.observers.outcome import Outcome
from simnet.scenario.resolved import Setup

#: A link serves if a backlog outlasts the memory with a chance below about e to minus this.
_SAFE_EXPONENT = 12


@dataclass
class CodeLimits:
    """How the erasure code fares on the weakest link. It sends B bits, of which R are data."""

    budget: int
    data_bits: int
    memory: int
    weakest_link: tuple[str, str]
    #: q, the share of frames that the weakest link delivers.
    delivery: float
    #: Whether B·q exceeds R on every link, or nothing is lost.
    keeps_up: bool
    #: The least budget that leaves every link a safe margin, if any does. It counts any checksum.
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


def _serves(below: Carrier, code: Code) -> np.ndarray:
    """For each link, whether it delivers enough frames for this code, with a safe margin.

    The risk is that too few arrive in the rounds that the code's memory lasts. It is estimated by
    Chernoff's bound.
    """
    delivery = below.delivery(code.budget)
    q, needed = delivery.share, code.data_bits / code.budget
    with np.errstate(all="ignore"):
        rate = needed * np.log(needed / q) + (1 - needed) * np.log((1 - needed) / (1 - q))
    rounds = code.memory / code.data_bits * delivery.independence
    return np.asarray((q == 1) | ((q > needed) & (rate * rounds >= _SAFE_EXPONENT)))


def _least_budget(below: Carrier, given_data_bits: int | None) -> int | None:
    for width in range(max(2, (given_data_bits or 0) + 1), LARGEST_BUDGET + 1):
        share = float(below.delivery(width).share.min())
        code = Code(width, given_data_bits or default_data_bits(width, share))
        if _serves(below, code).all():
            return below.on_link(layout_of(code)).bit_count
    return None


def code_limits(setup: Setup) -> CodeLimits | None:
    """How the setup's erasure code will fare. It is None if there is no code, or no link."""
    code, below, network = setup.stack.code, setup.stack.below_code, setup.network
    if code is None or below is None or not network.link_count:
        return None
    shares, serve = below.delivery(code.budget).share, _serves(below, code)
    weakest = int(np.lexsort((shares, serve))[0])
    keeps_up = bool(((shares == 1) | (code.budget * shares > code.data_bits + 1e-9)).all())
    limits = CodeLimits(
        *(code.budget, code.data_bits, code.memory, network.links[weakest]),
        *(float(shares[weakest]), keeps_up, _least_budget(below, setup.scenario.data_bits)),
    )
    if serve.all():
        limits.advice += _on_outages(setup, code, shares)
        return limits
    cures = []
    if limits.least_budget:
        cures.append(f"--budget {limits.least_budget}")
    for fewer in range(code.data_bits - 1, 0, -1):
        if _serves(below, Code(code.budget, fewer)).all():
            cures.append(f"--data-bits {fewer}")
            break
    limits.min_strength, stronger = _stronger_links(setup, serve)
    cures += stronger
    fate = "falls behind, and its backlog will"
    if keeps_up:
        fate = "keeps up, but a run of losses may make its backlog"
    remedy = "No budget serves; drop such links."
    if cures:
        remedy = f"Use {', or '.join(cures)}."
    limits.advice.append(
        f"{limits} On {counted(int((~serve).sum()), 'link')} the code {fate} pass its memory "
        f"and stop the run. {remedy}"
    )
    return limits


def limit_rows(code: dict[str, Any]) -> list[tuple[str, str]]:
    """A forecast's `code` as rows of a table."""
    budget, data_bits, share = code["budget"], code["data_bits"], code["delivery"]
    verdict = "yes" if code["keeps_up"] else "no"
    return [
        ("erasure code", f"B = {budget} bits a frame, of which R = {data_bits} for data"),
        ("weakest link", f"{' → '.join(code['weakest_link'])}, which delivers q = {share:.3g}"),
        ("keeps up", f"{verdict}: B·q = {budget * share:.3g}, against R = {data_bits}"),
        ("least budget", str(code["least_budget"] or "none serves")),
    ]


def add_remedies(failure: Exception, setup: Setup) -> None:
    """If the code gave up, add to the error what would have let it keep up."""
    if isinstance(failure.__cause__, OverrunError) and (limits := code_limits(setup)):
        for text in limits.advice:
            failure.add_note(f"Warning: {text}")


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
    if inside.sum() < 2:
        return least, []
    left = f"which keeps {inside.sum():,} of the {counted(len(inside), 'node')}"
    return least, [f"--min-strength {least:g} --largest-component, {left}"]


def _on_outages(setup: Setup, code: Code, shares: Floats) -> list[str]:
    """A warning if a link is down for longer than the code can mend.

    The first bit lost stays missing until the parities have made up for all that followed.
    """
    scenario, links = setup.scenario, setup.network.links
    spans = defaultdict(list)
    for outage in scenario.outage:
        spans[outage.source, outage.target].append(outage.rounds)
    for silence, ends in product(scenario.silence, links):
        if ends[0] == silence.node:
            spans[ends].append(silence.rounds)
    for ends, share in zip(links, shares.tolist(), strict=True):
        spare, began, down_to, caught_up = code.budget * share - code.data_bits, 0, 0, -1.0
        for first, last in sorted(
            span for span in spans.get(ends, ()) if span[0] < scenario.rounds
        ):
            if first > caught_up:
                began = caught_up = first
            lost, down_to = max(0, last + 1 - max(first, down_to)), max(down_to, last + 1)
            caught_up += lost * code.budget * share / max(spare, 1e-9)
            if (caught_up - began) * code.data_bits > code.memory:
                return [
                    f"Link {' → '.join(ends)} is down for so long, from round {began:,}, that it "
                    f"cannot catch up within the code's memory of {code.memory:,} bits. Shorten "
                    "the outage, give the code more parities, or use --protocol running-sum."
                ]
    return []


def too_few_rounds(setup: Setup) -> list[str]:
    """A warning if the iterations asked for cannot fit in the rounds, even with no loss."""
    wanted, rounds = setup.scenario.iterations, setup.scenario.rounds
    if wanted is None:
        return []
    least = setup.stack.least_rounds(wanted) if setup.network.link_count else wanted
    if least <= rounds:
        return []
    text = f"{counted(wanted, 'iteration')} take at least {least:,} rounds"
    if setup.stack.mends_loss:
        text += ", and more under loss"
    return [f"{text}; raise --rounds from {rounds:,}."]


def notes_on_ending(setup: Setup, outcome: Outcome, stop: str) -> list[str]:
    """What the code had left undone when the run ended."""
    least, most, wanted = outcome.iterations, outcome.most_iterations, setup.scenario.iterations
    if (code := setup.stack.code) and outcome.backlogs and stop == "rounds":
        link, bits = max(outcome.backlogs.items(), key=lambda pair: pair[1])
        if bits <= max(100, 20 * code.usual_backlog):
            return []
        return [
            f"Warning: link {' → '.join(link)} ended {bits:,} bits behind, so the estimates lack "
            "the mass that it still owes; raise --rounds."
        ]
    if least is None or least == wanted or stop == "error":
        return []
    if wanted is not None and stop == "rounds":
        text = f"Warning: the rounds ran out after {least:,} of {counted(wanted, 'iteration')}"
        if code:
            text += ", so this is not yet the lossless result"
        return [f"{text}; raise --rounds."]
    if not code:  # the nodes keep in step
        return []
    done = f"{least:,} to {most:,}" if most != least else f"{least:,}"
    text = f"The nodes have done {done} iterations, and may be partway through the next."
    if least > 0 and not setup.is_tuned:  # tuning would pick other parameters
        text += (
            f" --iterations {least} stops them together, with the bits of that many lossless "
            "rounds."
        )
    return [text]
