"""Where to draw each node: where it is, if that is known, or else where its links pull it."""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from simnet.network.network import Floats, Network

_MOST_ON_A_CIRCLE = 12
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Drawing(NamedTuple):
    #: Within ±1, with y pointing down.
    positions: list[list[float]]
    #: "given" positions are to scale. Those on a "circle" or of a "layout" may be stretched.
    kind: str


def drawing_of(network: Network) -> Drawing:
    count, places = network.node_count, network.places
    if places is not None and _are_usable(places):
        return _fitted(_parted(_completed(network, places)) * (1, -1), "given")
    has_no_shape = network.link_count > count * count / 2 and _closeness(network).std() == 0
    if count <= _MOST_ON_A_CIRCLE or has_no_shape:
        angles = 2 * np.pi * np.arange(count) / count - np.pi
        circle = np.column_stack((np.cos(angles), np.sin(angles))) * (count > 1)
        return Drawing(circle.round(4).tolist(), "circle")
    return _fitted(_parted(_levelled(_laid_out(network))), "layout")


def _are_usable(places: Floats) -> bool:
    known = places[~np.isnan(places[:, 0])]
    return 2 * len(known) >= len(places) and bool(np.ptp(known, axis=0).any())


def _completed(network: Network, places: Floats) -> Floats:
    """A node with no position goes among its neighbours, a little towards the middle."""
    places, adjacency = places.copy(), network.adjacency()
    neighbours, middle = (adjacency + adjacency.T).toarray() > 0, np.nanmean(places, axis=0)
    while (unknown := np.isnan(places[:, 0])).any():
        near = neighbours[:, ~unknown]
        is_next = unknown & near.any(axis=1)
        means = near[is_next] @ places[~unknown] / near[is_next].sum(axis=1, keepdims=True)
        places[is_next] = means + (middle - means) / 10
    return places


def _parted(places: Floats) -> Floats:
    """Nodes that share a spot wind outwards from it, so that zooming in tells them apart."""
    size, seen = np.ptp(places, axis=0).max(), dict[tuple[float, ...], int]()
    places = np.array((places - places.min(axis=0)) / size)
    for place in places:
        spot = tuple(place.round(3))
        seen[spot] = rank = seen.get(spot, -1) + 1
        place += (
            0.012 * np.sqrt(rank) * np.array([f(rank * _GOLDEN_ANGLE) for f in (np.cos, np.sin)])
        )
    return places


def _closeness(network: Network) -> Floats:
    """Each link's rank by strength, from near 0 to 1. Ranks suit any unit, even a negative one."""
    if network.strengths is None:
        return np.ones(network.link_count)
    strengths = np.nan_to_num(network.strengths, nan=-np.inf)
    return np.searchsorted(np.sort(strengths), strengths, "right") / network.link_count


def link_shades(network: Network) -> list[int]:
    """From 0 to 3, for the weakest links to the strongest. No node is left with only faint ones."""
    closeness, best = _closeness(network), np.zeros(network.node_count)
    np.maximum.at(best, network.targets, closeness)
    closeness[closeness == best[network.targets]] = 1
    return list(np.digitize(closeness, (0.5, 0.75, 0.9)).tolist())


def _laid_out(network: Network) -> Floats:
    graph: Any = nx.empty_graph(network.node_count)
    ends = network.sources.tolist(), network.targets.tolist(), _closeness(network).tolist()
    # In a dense network every node is a link or two from every other, and only strengths tell.
    slack = min(4, 25 * network.link_count / network.node_count**2)
    for source, target, closeness in sorted(zip(*ends, strict=True), key=lambda link: link[2]):
        graph.add_edge(source, target, length=1 + slack * (1 - closeness))
    start = nx.spectral_layout(graph)
    nudges = nx.random_layout(graph, seed=0)
    start = {node: start[node] + 0.1 * nudges[node] for node in graph}
    layout = nx.kamada_kawai_layout(graph, pos=start, weight="length")
    return np.array([layout[node] for node in graph])


def _levelled(places: Floats) -> Floats:
    """Turned so that the long side lies along the screen's."""
    places = places - places.mean(axis=0)
    spreads, axes = np.linalg.eigh(places.T @ places)
    return np.asarray(places @ axes[:, ::-1]) if spreads[1] > 1.1 * spreads[0] else places


def _fitted(places: Floats, kind: str) -> Drawing:
    low, high = places.min(axis=0), places.max(axis=0)
    return Drawing(((2 * places - low - high) / (high - low).max()).round(5).tolist(), kind)
