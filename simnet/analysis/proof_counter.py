"""U(k), the mixed-radix counter with which the paper proves that the imbalance keeps falling."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ProofCounter:
    """One digit for each distance from a negative balance; the nearest is the most significant."""

    #: levels[0] is the nodes with a negative balance, and levels[n] those n links upstream.
    levels: list[list[Any]]
    #: For levels 1, 2, …: Σ min(b_i / γ, d_i), and its base 1 + Σ d_i.
    digits: list[int]
    bases: list[int]

    @property
    def value(self) -> int:
        value = 0
        for digit, base in zip(self.digits, self.bases, strict=True):
            value = value * base + digit
        return value


def proof_counter(
    states: Mapping[str, Mapping[str, Any]], out_degrees: Mapping[str, int], gamma: float
) -> ProofCounter:
    """From each node's balance and in-weights, whose keys are its in-neighbours."""
    level = [label for label, state in states.items() if state["balance"] < 0]
    levels, seen = [level], set(level)
    while level := sorted({j for i in level for j in states[i]["weights"]} - seen):
        levels.append(level)
        seen.update(level)
    digits = [
        sum(min(int(states[i]["balance"] / gamma), out_degrees[i]) for i in level)
        for level in levels[1:]
    ]
    return ProofCounter(
        levels, digits, [1 + sum(out_degrees[i] for i in level) for level in levels[1:]]
    )
