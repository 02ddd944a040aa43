"""Chooses where to draw each node, and how dark to draw each link."""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from simnet.network.network import Floats, Network

_MOST_ON_A_CIRCLE = 12
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Layout(NamedTuple):
    """Where the nodes are drawn, and how that was chosen."""

    #: Each node's x and y, from −1 to 1, with y pointing down.
    positions: list[list[float]]
    #: "given" positions are to scale. Those on a "circle" or of a "layout" may be stretched.
    kind: str


def layout_of(network: Network) -> Layout:
    """The nodes' own positions if enough are known, or else a circle or a computed layout."""
    count, positions = network.node_count, network.places
    if positions is not None and _are_usable(positions):
        return _scaled_to_fit(
            _spread_apart(_with_missing_placed(network, positions)) * (1, -1), "given"
        )
    # If most pairs are linked, all equally strongly, no layout shows more than a circle does.
    has_no_shape = network.link_count > count * count / 2 and _strength_ranks(network).std() == 0
    if count == 1:
        return Layout([[0.0, 0.0]], "circle")
    if count <= _MOST_ON_A_CIRCLE or has_no_shape:
        angles = 2 * np.pi * np.arange(count) / count - np.pi
        circle = np.column_stack((np.cos(angles), np.sin(angles)))
        return Layout(circle.round(4).tolist(), "circle")
    return _scaled_to_fit(_spread_apart(_turned_level(_kamada_kawai(network))), "layout")


def _are_usable(positions: Floats) -> bool:
    """Whether at least half of the nodes have a position, and not all the same one."""
    known = positions[~np.isnan(positions[:, 0])]
    return 2 * len(known) >= len(positions) and bool(np.ptp(known, axis=0).any())


def _with_missing_placed(network: Network, positions: Floats) -> Floats:
    """Put each node that has no position among its neighbours, a little towards the middle."""
    positions, adjacency = positions.copy(), network.adjacency()
    neighbours, middle = (adjacency + adjacency.T).toarray() > 0, np.nanmean(positions, axis=0)
    while (unknown := np.isnan(positions[:, 0])).any():
        near = neighbours[:, ~unknown]
        if not (is_next := unknown & near.any(axis=1)).any():  # a part in which none has a position
            positions[unknown] = middle
        means = near[is_next] @ positions[~unknown] / near[is_next].sum(axis=1, keepdims=True)
        positions[is_next] = means + (middle - means) / 10
    return positions


def _spread_apart(positions: Floats) -> Floats:
    """Move nodes that share a spot onto a small spiral, so that zooming in tells them apart."""
    size, seen = np.ptp(positions, axis=0).max(), dict[tuple[float, ...], int]()
    positions = np.array((positions - positions.min(axis=0)) / size)
    for position in positions:
        spot = tuple(position.round(3))
        seen[spot] = rank = seen.get(spot, -1) + 1
        position += (
            0.012 * np.sqrt(rank) * np.array([f(rank * _GOLDEN_ANGLE) for f in (np.cos, np.sin)])
        )
    return positions


def _strength_ranks(network: Network) -> Floats:
    """Each link's rank by strength, from near 0 to 1. Ranks suit any unit, even a negative one."""
    if network.strengths is None:
        return np.ones(network.link_count)
    strengths = np.nan_to_num(network.strengths, nan=-np.inf)
    return np.searchsorted(np.sort(strengths), strengths, "right") / network.link_count


def link_shades(network: Network) -> list[int]:
    """A shade for each link, from 0 for the weakest to 3 for the strongest.

    Each node's strongest in-link gets 3, so that no node looks cut off.
    """
    ranks, best = _strength_ranks(network), np.zeros(network.node_count)
    np.maximum.at(best, network.targets, ranks)
    ranks[ranks == best[network.targets]] = 1
    return list(np.digitize(ranks, (0.5, 0.75, 0.9)).tolist())


def _kamada_kawai(network: Network) -> Floats:
    """A layout in which linked nodes are near each other. It is the same every time."""
    graph: Any = nx.empty_graph(network.node_count)
    ends = network.sources.tolist(), network.targets.tolist(), _strength_ranks(network).tolist()
    # In a dense network every node is a link or two from every other. So the denser it is, the
    # longer its weak links are made, and strengths give the drawing its shape.
    slack = min(4, 25 * network.link_count / network.node_count**2)
    for source, target, rank in sorted(zip(*ends, strict=True), key=lambda link: link[2]):
        graph.add_edge(source, target, length=1 + slack * (1 - rank))
    # Separate parts are tied by long links, or they would be drawn infinitely far apart.
    nx.add_path(graph, map(min, list(nx.connected_components(graph))), length=2 + slack)
    start = nx.spectral_layout(graph)
    nudges = nx.random_layout(graph, seed=0)
    start = {node: start[node] + 0.1 * nudges[node] for node in graph}
    layout = nx.kamada_kawai_layout(graph, pos=start, weight="length")
    return np.array([layout[node] for node in graph])


def _turned_level(positions: Floats) -> Floats:
    """Rotate the drawing so that its long side is horizontal, like the screen's."""
    positions = positions - positions.mean(axis=0)
    spreads, axes = np.linalg.eigh(positions.T @ positions)
    if spreads[1] > 1.1 * spreads[0]:
        positions = positions @ axes[:, ::-1]
    return np.asarray(positions)


def _scaled_to_fit(positions: Floats, kind: str) -> Layout:
    """Centre the drawing and scale it to within ±1, keeping its shape."""
    low, high = positions.min(axis=0), positions.max(axis=0)
    return Layout(((2 * positions - low - high) / (high - low).max()).round(5).tolist(), kind)
