"""Invariants: rules about the whole network, checked by an observer and never by a node."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from channels.medium import Transit

States = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, slots=True)
class Round:
    """One round as seen from outside: each node's declared state around it, and its frames."""

    number: int
    before: States
    after: States
    frames: Sequence[Transit]
    parameters: Any
    range: tuple[float, float]


#: Returns None if the rule held in this round, or else a sentence that says how it failed.
Invariant = Callable[[Round], str | None]


def conserved(name: str, tolerance: float = 1e-12, beside: str | None = None) -> Invariant:
    """The rule that a round leaves the sum of `name` over all nodes as it was.

    Rounding is allowed for: `tolerance` is relative to the magnitudes summed, the range, and the
    state named by `beside`, for a protocol that adds and takes away numbers larger than `name`.
    """

    def check(step: Round) -> str | None:
        before = [state[name] for state in step.before.values()]
        after = [state[name] for state in step.after.values()]
        change = sum(after) - sum(before)
        others = [state[beside] for state in step.after.values()] if beside else []
        slack = tolerance * sum(map(abs, (*before, *after, *others, *step.range)))
        if abs(change) <= slack < math.inf:
            return None
        sums = f"from {sum(before):.12g} to {sum(after):.12g}"
        return f"the nodes' total {name} went {sums} ({change:+.3g})"

    return check
