"""Drops weak links, nodes with no value and outlying components, or refuses the network."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from simnet.errors import InputError, counted, some
from simnet.network.network import Network


class NotConnectedError(InputError):
    """The network is not strongly connected. A random graph may then be drawn again."""

    pass


def no_strengths(option: str) -> InputError:
    """The error for an option that needs strengths, on a graph that has none."""
    return InputError(
        f"{option} needs links with strengths, and this graph has none. A loss, cost, distance or "
        "time is not taken for one unasked; name a column or an attribute with --strength NAME "
        "(a loss from 0 to 1 is then read as 1 − loss), or leave the option out"
    )


def drop_weak_links(network: Network, least: float, notes: list[str]) -> Network:
    """The network without the links whose strength is below `least`, or unknown."""
    if network.strengths is None:
        raise no_strengths("--min-strength")
    strong = network.strengths >= least
    unknown = int(np.isnan(network.strengths).sum())
    dropped = f"{counted(int((~strong).sum()) - unknown, 'link')} weaker than {least:g}"
    if unknown:
        dropped += f", and {unknown:,} with no strength"
    notes.append(f"Dropped {dropped}.")
    return network.with_links(strong)


def keep_valued(network: Network, valued: Collection[str], drop: bool, notes: list[str]) -> Network:
    """The network without the nodes that have no value. Unless `drop` is set, any is an error."""
    has_value = np.array([label in valued for label in network.labels])
    missing = _labels(network, ~has_value)
    if not missing:
        return network
    strangers = [label for label in valued if label not in network.index]
    if not has_value.any():
        raise InputError(
            f"no node has a value: the graph's labels are {some(missing)}, and the values' are "
            f"{some(strangers)}; make them agree. They are matched as text, so 1 and 01 differ"
        )
    mismatch = ""
    if len(strangers) == len(missing):
        mismatch = (
            f"as many values belong to no node ({some(strangers)}), so the two may spell or number "
            "their nodes differently, as from 0 and from 1"
        )
    if not drop:
        remedy = f"{mismatch}. Make them agree" if mismatch else "add the values"
        raise InputError(
            f"no value for {counted(len(missing), 'node')}: {some(missing)}; "
            f"{remedy}, or pass --drop-unvalued"
        )
    if mismatch:
        notes.append(f"Warning: some nodes have no value, and {mismatch}.")
    notes.append(f"Dropped {counted(len(missing), 'node')} with no value: {some(missing)}.")
    return network.with_nodes(has_value)


def largest_component(network: Network) -> tuple[int, NDArray[np.bool_]]:
    """The number of strongly connected components, and the nodes of the largest.

    Of equally large components, the one with the first label is taken.
    """
    from scipy.sparse.csgraph import connected_components

    count, component = connected_components(network.adjacency(), connection="strong")
    return count, component == component[np.argmax(np.bincount(component)[component])]


def keep_connected(
    network: Network, repair: bool, notes: list[str], *, can_redraw: bool = False
) -> Network:
    """The largest strongly connected component. Unless `repair` is set, it must be the whole."""
    count, inside = largest_component(network)
    if count == 1:
        return network
    if not repair:
        problem = disconnection(network, count, inside)
        if can_redraw:
            problem += " With --redraw, such a graph is drawn again."
        raise NotConnectedError(problem)
    kept, outside = network.with_nodes(inside), _labels(network, ~inside)
    notes.append(
        f"Kept the largest of {count:,} strongly connected components "
        f"({counted(kept.node_count, 'node')}, {counted(kept.link_count, 'link')}); "
        f"dropped {counted(len(outside), 'node')}: {some(outside)}."
    )
    if kept.node_count < max(2, network.node_count / 10):
        notes.append(
            f"Warning: only {kept.node_count:,} of {network.node_count:,} nodes are left. Check "
            "how the graph was read; if each link goes both ways, pass --undirected."
        )
    return kept


def disconnection(network: Network, count: int, inside: NDArray[np.bool_]) -> str:
    """A message that says which nodes are cut off, from what `largest_component` gave."""
    from scipy.sparse.csgraph import breadth_first_order

    adjacency, hub = network.adjacency(), int(np.argmax(inside))
    parts = [
        f"the graph is not strongly connected: it has {count:,} components, and the largest has "
        f"{int(inside.sum()):,} of its {network.node_count:,} nodes."
    ]
    for links, verb in ((adjacency.T, "reach"), (adjacency, "be reached from")):
        cut_off = np.full(network.node_count, True)
        cut_off[breadth_first_order(links, hub, return_predecessors=False)] = False
        if cut_off.any():
            parts.append(f"Cannot {verb} it: {some(_labels(network, cut_off))}.")
    if inside.sum() > 1:
        keep = "--largest-component to keep only that part"
    else:
        keep = "--undirected if each goes both ways"
    return " ".join([*parts, f"Add links, or pass {keep}."])


def notes_on_reach(network: Network) -> list[str]:
    """If the graph is in pieces: which nodes hear which, and what that means for the average."""
    from scipy.sparse.csgraph import connected_components

    count, part = connected_components(network.adjacency(), connection="strong")
    if count == 1:
        return []
    crossing = part[network.sources] != part[network.targets]
    deaf, unheard = (
        [_labels(network, part == each) for each in np.setdiff1d(part, part[ends[crossing]])[:4]]
        for ends in (network.targets, network.sources)
    )

    def listed(groups: list[list[str]]) -> str:
        texts = [some(group, 4) for group in sorted(groups[:3])]
        if len(groups) > 3:
            texts.append("…")
        return "; ".join(texts)

    if len(deaf) == 1:
        heard = f"News from {listed(deaf)} reaches every node, and none comes back."
    else:
        heard = f"These groups hear no one outside their own: {listed(deaf)}. So they cannot agree."
    if len(unheard) == 1:
        average = (
            f"Only {listed(unheard)} can hear of every value, "
            "so the others cannot find the average."
        )
    else:
        average = "No node can hear of every value, so none can find the average."
    return [f"The graph is not strongly connected, but has {count:,} parts. {heard} {average}"]


def _labels(network: Network, chosen: NDArray[np.bool_]) -> list[str]:
    return [network.labels[i] for i in np.flatnonzero(chosen)]
