"""The paper's rules with one node's numbers filled in, for `simnet explain` and the viewer."""

from collections import defaultdict
from functools import lru_cache
from typing import Any

from agents.protocol import Inbox

_MOST_TERMS = 6


#: A node of one of the paper's protocols. Their classes import this file, so it cannot name them.
Node = Any

# Weights, balances and γ take few values, and a page has these lines for every node and round.
_remembered = lru_cache(4096)


@_remembered
def shown(number: float) -> str:
    """A number for the middle of a formula."""
    return f"({number:.6g})" if number < 0 else f"{abs(number):.6g}"


def why_n(node: Node) -> list[str]:
    """Why the node sent the n that it did."""
    return [_why_n(node.n, node.balance, node.out_degree, node.gamma, node.largest_n)]


@_remembered
def _why_n(n: int, balance: float, degree: int, gamma: float, largest: int) -> str:
    if not degree:
        return "n = 0, because there is no out-neighbour to pay"
    threshold = degree * gamma
    share = f"d·γ = {degree} × {gamma:.6g} = {threshold:.6g}"
    if balance < threshold:
        relation, due = "is below", 0
    else:
        relation, due = "is at least", largest
    if 0 < threshold <= balance < threshold * largest:
        due = int(balance // threshold)
    if n != due:  # a subclass has its own `choose_n` or `threshold`
        return f"n = {n}, which is not the paper's choice: b = {balance:.6g} {relation} {share}"
    times = f"{n} times " if n > 1 else ""
    return f"n = {n}, because b = {balance:.6g} {relation} {times}{share}"


@_remembered
def _meaning(x: int, value: float) -> str:
    return f"x = {x} (meaning {value:.6g})"


def why_x(node: Node, k: int) -> list[str]:
    """Why the node sent the x that it did in round k."""
    quantizer, draw = node.quantizer, node.node.random.uniform(k)
    place = (node.estimate - quantizer.low) * quantizer.levels_per_unit
    meaning = _meaning(node.x, quantizer.low + node.x * quantizer.spacing)
    if not 0 < place < quantizer.top:
        end = "bottom" if place <= 0 else "top"
        return [f"{meaning}, because y = {node.estimate:.6g} is at or past the {end} of the range"]
    chance = f"{place % 1:.3f}"
    relation = "reaches" if node.x > place else "is below"
    return [
        f"{meaning}: y = {node.estimate:.6g} rounds up with chance {chance}, "
        f"and the draw {draw:.3f} {relation} 1 − {chance}"
    ]


def estimate_update(node: Node, k: int, inbox: Inbox) -> list[str]:
    """The coming update of y: its formula, the same with numbers, and the result."""
    weights, formula = node.weights, "y ← y + α·(Σ a_j·(x_j − x) + b·x)"
    if len(inbox) <= _MOST_TERMS:
        terms = [(frame.x, weights[source]) for source, frame in inbox.items()]
    else:
        totals: dict[int, float] = defaultdict(float)
        for source, frame in inbox.items():
            totals[frame.x] += weights[source]
        terms = sorted(totals.items())
        formula += ", adding up the weights of links with equal x_j"
    lowest, spacing, low = node.lowest_x, node.quantizer.spacing, node.quantizer.low
    if lowest != low:
        formula += f", with x measured from {low - lowest:.6g}"
    own, alpha, parts, bracket = lowest + node.x * spacing, node.parameters.alpha(k), "", 0.0
    for level, weight in terms:
        parts += _term(weight, x := lowest + level * spacing, own)
        bracket += weight * (x - own)
    bracket += node.balance * own
    return [
        formula,
        f"  = {node.estimate:.6g} + {shown(alpha)} × ({parts}{shown(node.balance)}×{shown(own)})",
        f"  = {node.estimate + alpha * bracket:.6g}",
    ]


@_remembered
def _term(weight: float, x: float, own: float) -> str:
    return f"{shown(weight)}×({x:.6g} − {shown(own)}) + "


def balance_update(node: Node, inbox: Inbox) -> list[str]:
    """The coming updates of the weights and of the balance."""
    paying = {source: frame.n for source, frame in inbox.items() if frame.n}
    step, weights = node.gamma, node.weights
    last = _new_balance(node.balance, step, sum(paying.values()), node.out_degree, node.n)
    if len(paying) > _MOST_TERMS:
        return [f"a_j ← a_j + {step:.6g} × n_j on the {len(paying)} links that brought n ≥ 1", last]
    return [*[_new_weight(source, weights[source], step, n) for source, n in paying.items()], last]


@_remembered
def _new_weight(source: str, weight: float, step: float, n: int) -> str:
    return f"a[{source}] ← a + γ·n_j = {weight:.6g} + {step:.6g} × {n} = {weight + step * n:.6g}"


@_remembered
def _new_balance(balance: float, step: float, gained: int, degree: int, n: int) -> str:
    return (
        f"b ← b + γ·(Σ n_j − d·n) = {balance:.6g} + {step:.6g} × "
        f"({gained} − {degree}×{n}) = {balance + step * (gained - degree * n):.6g}"
    )
