"""Each link's own settings, and the share of frames that it can be expected to deliver."""

from collections import defaultdict
from typing import Any

import numpy as np

from simnet.errors import InputError
from simnet.network.network import Floats, Network
from simnet.network.repairs import no_strengths
from simnet.scenario.model import LinkSettings, OnLink, Scenario
from simnet.scenario.topology import Ends

_PER_LINK = [name for name in LinkSettings.model_fields if name not in OnLink.model_fields]


def link_settings(scenario: Scenario, network: Network, budget: int) -> list[dict[str, Any]]:
    """For each link, the value of each key that `LinkSettings` has."""
    common = {name: getattr(scenario, name) for name in _PER_LINK} | {"budget": budget}
    own = own_settings(scenario, network)
    return [common | own[ends] if ends in own else common for ends in network.links]


def own_settings(scenario: Scenario, network: Network) -> dict[Ends, dict[str, Any]]:
    """The settings in which single links differ from the scenario's."""
    own: dict[Ends, dict[str, Any]] = defaultdict(dict)
    if scenario.loss_from_strength:
        for ends, delivery in zip(network.links, _delivery_chances(network), strict=True):
            own[ends]["loss"] = 1 - delivery * (1 - scenario.loss)
    for link in scenario.link:
        ends = network.require_link(link.source, link.target)
        own[ends] |= link.model_dump(include=set(_PER_LINK), exclude_none=True)
    return own


def _delivery_chances(network: Network) -> list[float]:
    if network.strengths is None:
        if not network.link_count:
            return []
        raise no_strengths("--loss-from-strength")
    for i in np.flatnonzero(~((network.strengths > 0) & (network.strengths <= 1)))[:1]:
        source, target = network.links[i]
        has = (
            "no strength"
            if np.isnan(network.strengths[i])
            else f"strength {network.strengths[i]:g}"
        )
        raise InputError(
            f"--loss-from-strength needs probabilities from 0 to 1, but link {source} → {target} "
            f"has {has}; rescale the strengths (--min-strength 0 drops links that have none)"
        )
    return list(network.strengths.tolist())


def delivered_shares(settings: list[dict[str, Any]], deadline: float | None, bits: int) -> Floats:
    """Of frames of this many bits, in the long run. Scripted faults are left out."""

    def column(name: str) -> Floats:
        return np.array([link[name] for link in settings], np.float64)

    start, end = column("burst_start"), column("burst_end")
    in_burst = start / np.where(start > 0, start + end, 1)
    shares: Floats = (1 - column("loss")) * (1 - in_burst * column("burst_loss"))
    if deadline is not None:
        spare = deadline - (column("latency") + np.nan_to_num(bits / column("rate")))
        jitter = column("jitter")
        shares *= np.where(jitter > 0, spare / np.where(jitter > 0, jitter, 1), spare >= 0).clip(
            0, 1
        )
    return shares


def independence(settings: list[dict[str, Any]]) -> Floats:
    """Under bursts, a link's rounds count for only this share as many independent ones."""
    turns = np.array([s["burst_start"] and s["burst_start"] + s["burst_end"] for s in settings])
    turns = np.where((turns > 0) & (turns < 1), turns, 1.0)
    return np.asarray(turns / (2 - turns))
