"""Mixing weights: a number for each link, which a designer works out from the whole graph."""

import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from simnet.errors import InputError, shortened, suggestion
from simnet.network.network import Floats, Network
from simnet.network.repairs import no_strengths
from simnet.scenario.functions import Misfit, calling, function_in, names_function

_RULES = ("metropolis", "strength")


def notes_on(given: Any, protocol: str, *, is_built_in: bool) -> list[str]:
    """What a user should know of the key `mixing`, if it is given."""
    if not given:
        return []
    if is_built_in:
        return [f"Warning: {protocol} chooses its own weights, so it makes no use of --mixing."]
    return [
        "The mixing weights are design-time knowledge: the nodes are given them before "
        "round 0, and no bits are counted for that."
    ]


def checked_mixing(given: Any) -> Any:
    """The key `mixing`. A table of weights becomes a list of [source, target, weight]."""
    if given is None or callable(given) or names_function(given):
        return given
    if isinstance(given, str):
        if given not in _RULES:
            raise ValueError(f"{suggestion(given, _RULES)} Or give FILE.py:function")
        return given
    try:
        pairs: Iterable[Any]
        if isinstance(given, Mapping):
            pairs = given.items()
        else:
            pairs = ((row[:-1], row[-1]) for row in given)
        return [[str(source), str(target), _weight(weight)] for (source, target), weight in pairs]
    except (TypeError, ValueError, LookupError):
        raise Misfit(
            given, ", which is no table from (source, target) to a finite number"
        ) from None


def _weight(given: Any) -> float:
    if not (isinstance(given, Real) and math.isfinite(given)):
        raise ValueError
    return float(given)


def mixing_of(given: Any, network: Network, originals: Mapping[str, Hashable]) -> Floats | None:
    """Each link's weight, in the network's order."""
    if given is None:
        return None
    if function := function_in(given, "--mixing"):
        with calling(function, "mixing", "for this graph", "a weight for each (source, target)"):
            graph = as_networkx(network, originals)
            label_of = dict(zip(graph, network.labels, strict=True))
            if not isinstance(table := function(graph), Mapping):
                raise Misfit(table)
            rows = checked_mixing(
                {tuple(label_of.get(i, i) for i in k): w for k, w in table.items()}
            )
            return _from_rows(rows, network)
    if given == "metropolis":
        degrees = network.in_degrees
        return 1 / (1.0 + np.maximum(degrees[network.sources], degrees[network.targets]))
    if given != "strength":
        return _from_rows(given, network)
    if network.strengths is None:
        raise no_strengths("--mixing strength")
    lacking = np.flatnonzero(~np.isfinite(network.strengths))
    if lacking.size:
        ends = " → ".join(network.links[lacking[0]])
        raise InputError(f"--mixing strength needs a strength on each link; give {ends} one")
    return network.strengths


def as_networkx(network: Network, originals: Mapping[str, Hashable]) -> Any:
    import networkx as nx

    nodes = [originals.get(label, label) for label in network.labels]
    graph = nx.empty_graph(nodes, nx.DiGraph)
    for link, ends in enumerate(zip(network.sources, network.targets, strict=True)):
        known = {}
        if network.strengths is not None:
            known["strength"] = float(network.strengths[link])
        graph.add_edge(*(nodes[end] for end in ends), **known)
    return graph


def _from_rows(rows: list[list[Any]], network: Network) -> Floats:
    weights = {(source, target): weight for source, target, weight in rows}
    for ends in network.links:
        if ends not in weights:
            raise InputError(f"there is no mixing weight for the link {' → '.join(ends)}; add one")
    if strays := weights.keys() - set(network.links):
        source, target = min(strays)
        hint = "leave it out"
        if source == target:
            hint += ". A node's own weight is 1 less the sum of its others"
        raise InputError(
            f"there is a mixing weight for {shortened(source)} → {shortened(target)}, which is no "
            f"link; {hint}"
        )
    return np.array([weights[ends] for ends in network.links])


def as_rows(weights: Floats, network: Network) -> list[list[Any]]:
    """The weights in the form that a scenario file holds."""
    return [[*ends, weight] for ends, weight in zip(network.links, weights.tolist(), strict=True)]
