"""Judging a lesson's challenge: what was changed, and whether the run reaches the goal."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from simnet.key_types import Challenge, Downtime
from simnet.keys import KEYS
from simnet.live.drafts import last_round_of, links_of, nodes_of, restricted, values_of
from simnet.scenario.features import switched_off
from simnet.scenario.model import Scenario
from simnet.scenario.protocols import find_protocol, make_parameters, parameter_names
from simnet.scenario.setup import resolve

#: How each kind of change is counted in a sentence. Any other is named by its key.
_DEEDS = {
    "add_link": "add {} link", "remove_link": "remove {} link", "add_node": "add {} node",
    "remove_node": "remove {} node", "lose": "lose {} frame", "flip": "flip {} bit",
    "mend": "undo {} fault", "silence": "silence {} node", "value": "change {} value",
    "down": "switch off {} node",
}  # fmt: skip
_FAULTS = {"drop": "lose", "corrupt": "flip", "silence": "silence"}
_FIGURES = {"mse": "mean squared error", "imbalance": "imbalance", "bits": "number of bits sent"}
_HARMLESS = {"lesson", "description", "positions", "default_budget", "engine"}
_PARAMETER = "the parameter "


def changes_between(first: Scenario, edited: Scenario) -> Counter[str]:
    """How many changes of each kind lead from one draft to the other, however they were made."""
    changes = Counter[str]()
    (old, new), links = (set(nodes_of(each)) for each in (first, edited)), set(links_of(edited))
    changes["add_node"], changes["remove_node"] = len(new - old), len(old - new)
    # A new node comes with two links, and a removed one takes its links with it.
    changes["add_link"] = len(links - {*links_of(first)}) - 2 * changes["add_node"]
    changes["remove_link"] = sum(new.issuperset(ends) for ends in {*links_of(first)} - links)
    if edited.values != first.values:
        before, after = values_of(resolve(first)), values_of(resolve(edited))
        changes["value"] = sum(before[label] != after[label] for label in old & new)
    changes += _parameters_changed(first, edited)
    compared = {"values", "protocol", "parameters", "down", *_FAULTS, *_HARMLESS}
    if _range_of(first) == _range_of(edited):
        compared.add("range")
    compared |= switched_off(first, dict(edited)).keys()
    for key, kind in _FAULTS.items():
        changes[kind] = len({*getattr(edited, key)} - {*getattr(first, key)})
    changes["down"] = _spans_beyond(edited, first)
    # What is left to compare is what both say of the nodes and links that they share.
    shared = old & new, links & {*links_of(first)}
    first, edited = restricted(first, *shared), restricted(edited, *shared)
    changes["mend"] = sum(len({*getattr(first, k)} - {*getattr(edited, k)}) for k in _FAULTS)
    changes["mend"] += _spans_beyond(first, edited)
    if sorted(first.graph) != sorted(edited.graph):  # by their strengths
        changes["graph"] = 1
    for key in KEYS.keys() - compared - {"graph"}:
        if getattr(first, key) != getattr(edited, key):
            changes[key] += 1
    return +changes


def _spans_beyond(draft: Scenario, other: Scenario) -> int:
    """How many entries of a draft's `down` lie within none of the other's."""

    def is_within(inner: Downtime, outer: Downtime) -> bool:
        has_begun = inner.node == outer.node and outer.rounds[0] <= inner.rounds[0]
        return has_begun and last_round_of(inner) <= last_round_of(outer)

    return sum(not any(is_within(own, each) for each in other.down) for own in {*draft.down})


def _range_of(draft: Scenario) -> Any:
    if draft.range:
        return draft.range
    if draft.values:
        return None
    return 0, 1


def _parameters_changed(first: Scenario, edited: Scenario) -> Counter[str]:
    name, protocol = find_protocol(edited.protocol)
    is_same = protocol is find_protocol(first.protocol)[1]
    old = make_parameters(name, protocol, first.parameters if is_same else {})
    new = make_parameters(name, protocol, edited.parameters)
    names = [n for n in parameter_names(protocol) if repr(getattr(old, n)) != repr(getattr(new, n))]
    changes = Counter[str]()
    if not is_same:
        changes["protocol"] = 1
    changes.update(_PARAMETER + name for name in names)
    return changes


def _deed(kind: str, count: int) -> str:
    if kind in _DEEDS:
        deed = _DEEDS[kind].format(count)
        return f"{deed}s" if count > 1 else deed
    if kind.startswith(_PARAMETER):
        return f"change {kind}"
    return f"change the {kind}"


def broken_rule(challenge: Challenge, changes: Counter[str]) -> str | None:
    """A sentence, if these changes are more than the challenge allows."""
    allowed: dict[str, int] = {str(kind): most for kind, most in challenge.changes.items()}
    allowed |= {_PARAMETER + name: 1 for name in challenge.parameters}
    excess = [_deed(kind, n) for kind, n in sorted(changes.items()) if n > allowed.get(kind, 0)]
    if not excess:
        return None
    may = " and ".join(_deed(kind, most) for kind, most in allowed.items())
    return f"Not allowed: you may {may}, but not {' or '.join(excess)}."


def goal_in(challenge: Challenge, figures: Mapping[str, float | None]) -> tuple[bool, str]:
    """Whether a run that ends with these figures reaches the goal, and sentences that say so."""
    met, sentences = [], []
    for side, bounds in (("below", challenge.below), ("above", challenge.above)):
        for name, bound in bounds.items():
            value = figures[name]
            if value is None or math.isnan(value):
                met.append(False)
                sentences.append(f"This run gives no {_FIGURES[name]}.")
                continue
            if side == "below":
                met.append(value < bound)
            else:
                met.append(value > bound)
            shown = f"{value:,.0f}" if name == "bits" else f"{value:.3g}"
            must = "which is" if met[-1] else "and must be"
            sentences.append(f"The {_FIGURES[name]} ends at {shown}, {must} {side} {bound:g}.")
    verdict = "Solved!" if all(met) else "Not yet."
    return all(met), " ".join([verdict, *sentences])
