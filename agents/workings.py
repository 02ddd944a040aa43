"""The paper's rules with one node's numbers filled in, for `simnet explain` and the viewer."""

from collections import defaultdict
from typing import Any, Protocol

from agents.protocol import Inbox, Local
from agents.quantizer import Quantizer

_MOST_TERMS = 6


class Balancing(Protocol):
    """What the workings read of a node that runs Algorithm 1."""

    weights: dict[str, float]
    balance: float
    out_degree: int
    gamma: float
    threshold: float
    n: int


class Quantizing(Protocol):
    """What they read of a node that sends a dithered x."""

    node: Local
    estimate: float
    quantizer: Quantizer
    x: int


class Averaging(Balancing, Quantizing, Protocol):
    """What they read of a node that runs Algorithm 2."""

    parameters: Any
    lowest_x: float


def shown(number: float) -> str:
    """A number for the middle of a formula."""
    return f"({number:.6g})" if number < 0 else f"{abs(number):.6g}"


def why_n(node: Balancing) -> list[str]:
    share = f"d·γ = {node.out_degree} × {node.gamma:.6g} = {node.out_degree * node.gamma:.6g}"
    if not node.out_degree:
        return ["n = 0, because there is no out-neighbour to pay"]
    relation = "is below" if node.balance < node.threshold else "is at least"
    times = f"{node.n} times " if node.n > 1 else ""
    return [f"n = {node.n}, because b = {node.balance:.6g} {relation} {times}{share}"]


def why_x(node: Quantizing, k: int) -> list[str]:
    quantizer, draw = node.quantizer, node.node.random.uniform(k)
    place = (node.estimate - quantizer.low) * quantizer.levels_per_unit
    meaning = f"x = {node.x} (meaning {quantizer.low + node.x * quantizer.spacing:.6g})"
    if not 0 < place < quantizer.top:
        end = "bottom" if place <= 0 else "top"
        return [f"{meaning}, because y = {node.estimate:.6g} is at or past the {end} of the range"]
    chance = place % 1
    relation = "reaches" if node.x > place else "is below"
    return [
        f"{meaning}: y = {node.estimate:.6g} rounds up with chance {chance:.3f}, "
        f"and the draw {draw:.3f} {relation} 1 − {chance:.3f}"
    ]


def estimate_update(node: Averaging, k: int, inbox: Inbox) -> list[str]:
    def x_of(level: int) -> float:
        return node.lowest_x + level * node.quantizer.spacing

    weights, formula = node.weights, "y ← y + α·(Σ a_j·(x_j − x) + b·x)"
    if len(inbox) <= _MOST_TERMS:
        terms = [(weights[source], frame.x) for source, frame in inbox.items()]
    else:
        totals: dict[int, float] = defaultdict(float)
        for source, frame in inbox.items():
            totals[frame.x] += weights[source]
        terms = [(weight, level) for level, weight in sorted(totals.items())]
        formula += ", adding up the weights of links with equal x_j"
    if node.lowest_x != node.quantizer.low:
        formula += f", with x measured from {node.quantizer.low - node.lowest_x:.6g}"
    own, alpha = x_of(node.x), node.parameters.alpha(k)
    parts = [f"{shown(weight)}×({x_of(level):.6g} − {shown(own)})" for weight, level in terms]
    parts.append(f"{shown(node.balance)}×{shown(own)}")
    bracket = sum(weight * (x_of(level) - own) for weight, level in terms) + node.balance * own
    return [
        formula,
        f"  = {node.estimate:.6g} + {alpha:.6g} × ({' + '.join(parts)})",
        f"  = {node.estimate + alpha * bracket:.6g}",
    ]


def balance_update(node: Balancing, inbox: Inbox) -> list[str]:
    paying = {source: frame.n for source, frame in inbox.items() if frame.n}
    step, gained = node.gamma, sum(paying.values())
    lines = [
        f"a[{source}] ← a + γ·n_j = {node.weights[source]:.6g} + {step:.6g} × {n} "
        f"= {node.weights[source] + step * n:.6g}"
        for source, n in (paying.items() if len(paying) <= _MOST_TERMS else ())
    ]
    if len(paying) > _MOST_TERMS:
        lines = [f"a_j ← a_j + {step:.6g} × n_j on the {len(paying)} links that brought n ≥ 1"]
    after = node.balance + step * (gained - node.out_degree * node.n)
    return [
        *lines,
        f"b ← b + γ·(Σ n_j − d·n) = {node.balance:.6g} + {step:.6g} × "
        f"({gained} − {node.out_degree}×{node.n}) = {after:.6g}",
    ]
