"""Each link's own settings and faults, and the share of frames that it should deliver."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from agents.layer import Carrier, Delivery
from channels.faults import FAULTS, Fault, Settings
from channels.frame import Layout
from simnet.errors import InputError
from simnet.keys import KEYS
from simnet.network.network import Floats, Network
from simnet.network.repairs import no_strengths
from simnet.scenario.model import Scenario, given_budget, keys_in_use
from simnet.scenario.topology import Ends, link_stream

_PER_LINK = {name for name, key in KEYS.items() if key.per_link}
_ON_LINKS = {*_PER_LINK, *(key for kind in FAULTS for key in kind.keys + kind.further_keys)}
#: The faults' keys that are lists, each of whose entries names a link or a node.
SCRIPTED = [kind.keys[0] for kind in FAULTS if KEYS[kind.keys[0]].repeats]


def faults_in(scenario: Scenario) -> list[str]:
    """The keys in use that make this scenario's links imperfect."""
    faulty = {key for kind in FAULTS for key in kind.keys} & keys_in_use(scenario)
    keys = [key for key in KEYS if key in faulty]
    if scenario.deadline is not None:
        keys.append("deadline")
    # Under `activation` no node is sent two frames at once.
    if scenario.medium and not (scenario.medium == "collisions" and scenario.activation):
        keys.append("medium")
    return keys


def flips_in(scenario: Scenario) -> list[str]:
    """Those of them that invert bits."""
    inverting = {key for kind in FAULTS if kind.flips for key in kind.keys}
    return [key for key in faults_in(scenario) if key in inverting]


def kinds_of_fault(scenario: Scenario) -> list[type[Fault]]:
    """Those that some link may suffer, in the order in which they act."""
    used = keys_in_use(scenario)
    return [kind for kind in FAULTS if used.intersection(kind.keys)]


def link_settings(scenario: Scenario, network: Network, budget: int) -> list[Settings]:
    """For each link, its value of each key."""
    common = (
        {key: getattr(scenario, key) for key in _ON_LINKS}
        | dict.fromkeys(SCRIPTED, ())
        | {"budget": budget}
    )
    own = own_settings(scenario, network)
    for key in SCRIPTED:
        for entry in getattr(scenario, key):
            for ends in _links_named_by(entry, network):
                own[ends].setdefault(key, []).append(entry)
    return [common | own[ends] if ends in own else common for ends in network.links]


def scripted_spans(scenario: Scenario) -> list[tuple[int, int]]:
    """The first and the last round of each fault that is set for particular rounds."""
    entries = (entry for key in SCRIPTED for entry in getattr(scenario, key))
    return [getattr(entry, "rounds", None) or (entry.round, entry.round) for entry in entries]


def _links_named_by(entry: Any, network: Network) -> list[Ends]:
    if hasattr(entry, "node"):
        return [ends for ends in network.links if ends[0] == entry.node]
    return [(entry.source, entry.target)]


def refuse_misplaced_faults(scenario: Scenario, network: Network, bit_count: int) -> None:
    """Those that name a link or a node that the network lacks, or a bit that a frame lacks."""
    for entry in (entry for key in SCRIPTED for entry in getattr(scenario, key)):
        if getattr(entry, "bit", 0) >= bit_count:
            raise InputError(
                f"cannot corrupt bit {entry.bit} on the link {entry.source} → {entry.target} in "
                f"round {entry.round}, as a frame has no such bit; choose from 0 to "
                f"{bit_count - 1}, or take that fault out"
            )
        if hasattr(entry, "node"):
            network.require_node(entry.node)
        else:
            network.require_link(entry.source, entry.target)


def faults_on(
    scenario: Scenario, ends: Ends, settings: Settings, kinds: Iterable[type[Fault]]
) -> list[Fault]:
    """One link's faults of these kinds."""
    stream = partial(link_stream, scenario, ends)
    return [f for kind in kinds if settings[kind.keys[0]] for f in kind.on_link(settings, stream)]


def own_settings(scenario: Scenario, network: Network) -> dict[Ends, dict[str, Any]]:
    """The settings in which single links differ from the scenario's."""
    own: dict[Ends, dict[str, Any]] = defaultdict(dict)
    if scenario.loss_from_strength:
        for ends, delivery in zip(network.links, _delivery_chances(network), strict=True):
            own[ends]["loss"] = 1 - delivery * (1 - scenario.loss)
    for link in scenario.link:
        ends = network.require_link(link.source, link.target)
        own[ends] |= link.model_dump(include=_PER_LINK, exclude_none=True)
    return own


def _delivery_chances(network: Network) -> list[float]:
    if network.strengths is None:
        if not network.link_count:
            return []
        raise no_strengths("--loss-from-strength")
    misfits = np.flatnonzero(~((network.strengths > 0) & (network.strengths <= 1)))
    if misfits.size:
        source, target = network.links[misfits[0]]
        strength = network.strengths[misfits[0]]
        has = "no strength" if np.isnan(strength) else f"strength {strength:g}"
        raise InputError(
            f"--loss-from-strength needs probabilities from 0 to 1, but link {source} → {target} "
            f"has {has}; rescale the strengths (--min-strength 0 drops links that have none)"
        )
    return list(network.strengths.tolist())


def _product(figure: str, settings: list[Settings]) -> Floats:
    """For each link, the product of one of `Fault`'s figures over the faults that it suffers."""
    figures = (
        (getattr(kind, figure)(link) for kind in FAULTS if link[kind.keys[0]]) for link in settings
    )
    return np.array([*map(math.prod, figures)], np.float64)


class Links(Carrier):
    """A network's links, as what lies beneath the lowest layer."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        self._scenario, self._network, self.room = scenario, network, given_budget(scenario)

    @cached_property
    def _settings(self) -> list[Settings]:
        return link_settings(self._scenario, self._network, self.room or 0)

    @cached_property
    def _figures(self) -> list[Floats]:
        names = "delivered_share", "intact_share", "independence"
        return [_product(name, self._settings) for name in names]

    def _column(self, name: str) -> Floats:
        return np.array([link[name] for link in self._settings], np.float64)

    def delivery(self, bit_count: int) -> Delivery:
        shares, intact, independence = self._figures
        if (deadline := self._scenario.deadline) is not None:
            latency, rate, jitter = map(self._column, ("latency", "rate", "jitter"))
            spare = deadline - (latency + np.nan_to_num(bit_count / rate))
            in_time = np.where(jitter > 0, spare / np.where(jitter > 0, jitter, 1), spare >= 0)
            shares = shares * in_time.clip(0, 1)
        return Delivery(shares, 1 - intact**bit_count, independence, 1 - intact)

    def on_link(self, carried: Layout) -> Layout:
        return carried
