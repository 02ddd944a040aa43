"""Invariants: rules about the whole network, checked by an observer and never by a node."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from channels.medium import Transit

States = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, slots=True)
class Round:
    """One round as seen from outside: each node's declared state around it, and its frames.

    An invariant is given one, and `Simulation.step` returns one:

        def never_falls(step):
            for label, state in step.after.items():
                if state["estimate"] < step.before[label]["estimate"]:
                    return f"node {label} fell to {state['estimate']}"

    Attributes:
        number: The round's number k, from 0.
        before: By label, each node's state before the round. A state is a dictionary of the
            attributes that the protocol names in `state`.
        after: The same after the round.
        frames: An entry for each frame sent on a link. It has `source`, `target`, the frames
            `sent` and `received` (None if lost), its `fate`, and the `cause` of any fault.
        parameters: The protocol's parameters.
        range: The pair (low, high) on which the nodes have agreed for the values.
        in_flight: Under delay, two lists like `frames`: those on their way before the round,
            and those on their way after it.
    """

    number: int
    before: States
    after: States
    frames: Sequence[Transit]
    parameters: Any
    range: tuple[float, float]
    in_flight: tuple[Sequence[Transit], Sequence[Transit]] = ((), ())


#: Returns None if the rule held in this round, or else a sentence that says how it failed.
Invariant = Callable[[Round], str | None]


def conserved(
    name: str, tolerance: float = 1e-12, beside: str | None = None, *, carried: str | None = None
) -> Invariant:
    """Make the invariant that a round leaves the sum of `name` over all nodes as it was.

    >>> class Checked(simnet.Consensus):
    ...     invariants = {"the sum is kept": simnet.conserved("estimate")}
    >>> simnet.run("ring:3", protocol=Checked, rounds=10, check=True).rounds
    10

    Args:
        name: An attribute that the protocol lists in `state`. It is a number or a vector.
        tolerance: How much rounding may change the sum, as a share of the magnitudes of the
            numbers summed and of the range. Give 0 if the sum must be exact.
        beside: Another attribute whose magnitude counts towards the tolerance. Give it if the
            protocol adds and takes away numbers that are much larger than `name`.
        carried: The field of the frames that holds part of the sum while they are delayed.
    """

    def check(step: Round) -> str | None:
        before = [state[name] for state in step.before.values()]
        after = [state[name] for state in step.after.values()]
        if carried:
            for terms, frames in zip((before, after), step.in_flight, strict=True):
                terms += [getattr(frame.received, carried) for frame in frames]
        others = []
        if beside:
            others = [state[beside] for state in step.after.values()]
        found = change_in_sum(before, after, tolerance, [*others, *step.range])
        return found and f"the nodes' total {name} went {found}"

    return check


def change_in_sum(
    before: list[Any], after: list[Any], tolerance: float, others: Sequence[Any] = ()
) -> str | None:
    """None if the sums agree to within rounding. Vectors must agree in each coordinate."""
    old, new = sum(before), sum(after)
    slack, place = tolerance * sum(map(abs, (*before, *after, *others))), ""
    if isinstance(slack, np.ndarray):
        with np.errstate(all="ignore"):
            worst = int(np.argmin((abs(new - old) <= slack) & (slack < math.inf)))
        old, new, slack = (np.broadcast_to(each, slack.shape)[worst] for each in (old, new, slack))
        place = f" in coordinate {worst}"
    if abs(change := new - old) <= slack < math.inf:
        return None
    return f"from {old:.12g} to {new:.12g} ({change:+.3g}){place}"
