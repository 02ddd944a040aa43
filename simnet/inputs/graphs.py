"""Turns a graph, from a file or from Python, into a network, and says how it was read."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from simnet import limits
from simnet.errors import InputError, counted, shortened, some
from simnet.inputs.cells import marks_no_reading
from simnet.inputs.graph_files import read_graph_file
from simnet.inputs.graph_objects import from_array, from_networkx, from_rows
from simnet.inputs.reading import Hints, Listing
from simnet.inputs.rounds import HOW_TO_WRITE_ROUNDS
from simnet.network.labels import common_spellings
from simnet.network.network import Floats, Network
from simnet.network.repairs import largest_component
from simnet.network.tidying import Tidied, both_ways, tidy, tidy_by_round


@dataclass(frozen=True)
class ReadGraph:
    """A network, and what is known of the graph that it was read from."""

    network: Network
    #: The Python objects that its labels stand for.
    originals: Mapping[str, Hashable] = field(default_factory=dict)
    #: If it came from a file, the file's name and its first links as they were understood.
    first_links: tuple[str, str] | None = None
    #: The labels in the order of the user's own graph or matrix, if it has one.
    order: Sequence[str] | None = None
    #: The links of each round in turn, if it is a table with a column of rounds.
    turns: list[list[tuple[str, str]]] | None = None

    def relabelled(self, new: Mapping[str, str]) -> "ReadGraph":
        """A copy in which each label that is a key of `new` is replaced."""
        network = replace(self.network, labels=[new.get(k, k) for k in self.network.labels])
        return replace(
            self, network=network, order=self.order and [new.get(k, k) for k in self.order]
        )

    def misreading(self) -> str | None:
        """A message if the file was probably misread, and else None.

        The sign is the same in every format: no path in the network leads back to where it began.
        """
        network = self.network
        if (
            not self.first_links
            or network.node_count < 2
            or largest_component(network)[1].sum() > 1
        ):
            return None
        sign = "no path leads back to where it began"
        if not network.link_count:
            sign = "it has no links"
        elif not ((network.out_degrees > 0) & (network.in_degrees > 0)).any():
            sign = "no node is both a source and a target"
        for end, nodes in (("source", network.sources), ("target", network.targets)):
            if len(nodes) > 1 and (nodes == nodes[0]).all():
                sign = f"every link's {end} is {shortened(network.labels[nodes[0]])!r}"
        name, first_links = self.first_links
        return (
            f"{name} was probably misread: {sign}, so the largest strongly connected "
            f"component is 1 node of {network.node_count:,}. It begins {first_links}. If each "
            "link goes both ways, pass --undirected; if those are not its links, pass --columns "
            "SOURCE,TARGET for a table, or --graph-format"
        )


def read_graph(graph: Any, hints: Hints, notes: list[str]) -> ReadGraph:
    """Read a path, a list of links, a matrix, a pandas table or a NetworkX graph.

    The load line and any warnings are added to `notes`.
    """
    how: list[str] = []
    is_file, name = isinstance(graph, str), "the graph"
    if is_file:
        listing, name = read_graph_file(Path(graph), hints, how), Path(graph).name
    elif isinstance(graph, list | tuple):
        listing = from_rows(graph, hints, how)
    elif hasattr(graph, "shape"):
        listing = from_array(graph, hints, how)
    else:
        listing = from_networkx(graph, hints, how)
    if not listing.labels and hints.in_schedule:
        if is_file:
            notes.append(f"Read {name} as a round with no links.")
        return ReadGraph(tidy([], [], []).network)
    if not listing.labels:
        raise InputError(f"{name} is empty; a network needs at least one node")
    _join_spellings(listing, how)
    sources, targets = np.asarray(listing.sources), np.asarray(listing.targets)
    if hints.transpose:
        sources, targets = targets, sources
    two_way = (np.asarray(listing.two_way, bool) | hints.undirected) & (sources != targets)
    links = both_ways(sources, targets, listing.strengths, two_way)
    turns = None
    if listing.rounds is None:
        tidied = tidy(listing.labels, *links, hints.repeats or "max")
    else:
        limits.refuse_above(
            listing.round_count * len(listing.labels), limits.LINKS, "rounds times nodes", name
        )
        rounds = np.repeat(np.asarray(listing.rounds, np.int64), np.where(two_way, 2, 1))
        tidied, by_round = tidy_by_round(
            listing.labels, *links, rounds, hints.repeats or "max", hints.min_strength
        )
        size = listing.round_count * tidied.network.link_count
        limits.refuse_above(size, limits.LINKS, "rounds times links", name)
        turns = [by_round.get(k, []) for k in range(listing.round_count)]
        how.append(f"rounds 0 to {len(turns) - 1} repeat")
        if idle := len(turns) - len(by_round):
            how.append(f"{counted(idle, 'round')} with no links")
    network, dropped = tidied.network.placed(listing.places), tidied.dropped
    limits.refuse_large_network(network.node_count, network.link_count, name)
    if hints.in_schedule == "alone" and not turns:
        listing.warnings.append(
            f"{name} is the whole schedule and is no table with a column of rounds, so every link "
            f"is up in every round. If links come and go, {HOW_TO_WRITE_ROUNDS}."
        )

    edges = int(two_way.sum())
    if is_file or dropped or edges or hints.wants_strengths or turns:
        if listing.direction:
            how.append(listing.direction)
        elif edges:
            how.append(f"{counted(edges, 'undirected edge')}, each taken as two links")
        else:
            how.append("directed")
        if hints.transpose:
            how.append("transposed")
        if hints.repeats:
            how.append(f"the {hints.repeats} of repeated strengths")
        found = f"{counted(network.node_count, 'node')}, {counted(network.link_count, 'link')}"
        if dropped:
            found += f"; dropped {', '.join(dropped)}"
        notes.append(f"Read {name} as {listing.kind} ({'; '.join(how)}): {found}.")
    listing.warnings += _dropping_warnings(listing, tidied, hints, is_file)
    listing.warnings += _strength_warnings(tidied, hints) + _mark_warnings(tidied.strengths, hints)
    notes += [f"Warning: {text}" for text in listing.warnings]
    first_links = (name, _first_links(listing)) if is_file else None
    order = listing.labels if listing.has_own_order else None
    return ReadGraph(network, listing.originals, first_links, order, turns)


def _dropping_warnings(listing: Listing, tidied: Tidied, hints: Hints, is_file: bool) -> list[str]:
    """Warn of links that a 0 removed, and of any other edge that a graph in Python has lost."""
    warnings, removed = [], tidied.dropped
    if listing.on_zeros and tidied.has_zeroed_links:
        warnings.append(listing.on_zeros)
        removed = [kind for kind in removed if "zero" not in kind]
    # A repeat is expected where the user has said what to do with it, or has doubled every link.
    if hints.repeats or hints.undirected:
        removed = [kind for kind in removed if "repeated" not in kind]
    if removed and not is_file:
        warnings.append(
            f"the network lacks edges of the graph that you gave: {', '.join(removed)}. A link "
            "joins two different nodes, once, and a strength of 0 means no link."
        )
    return warnings


def _join_spellings(listing: Listing, how: list[str]) -> None:
    """Make one node of labels that are the same name, stored in two ways.

    Unicode has two ways to store an accent. A label may also appear both with and without the
    apostrophe that `cells.label_cell` adds.
    """
    same = common_spellings(listing.labels)
    alike = some(sorted(set(same.values())))
    if listing.has_own_order or listing.has_distinct_nodes:
        if same:
            listing.warnings.append(
                f"two nodes are called {alike}, with the accents stored in two ways; "
                "they stay apart."
            )
        return
    labels = listing.labels
    if same:
        how.append(f"joined two spellings of {alike}")
        labels = [same.get(label, label) for label in labels]
    if len(set(labels)) < len(labels):
        merged = {label: i for i, label in enumerate(dict.fromkeys(labels))}
        numbers = np.array([merged[label] for label in labels], np.int32)
        listing.sources = numbers[np.asarray(listing.sources)]
        listing.targets, listing.labels = numbers[np.asarray(listing.targets)], list(merged)
        listing.places = {same.get(label, label): at for label, at in listing.places.items()}


def is_graph(candidate: Any) -> bool:
    """Whether it is of a kind that `read_graph` takes."""
    kinds = isinstance(candidate, str | list | tuple), hasattr(candidate, "is_directed")
    return any(kinds) or hasattr(candidate, "shape")


def _first_links(listing: Listing) -> str:
    """The first three links in words, so that a user can see how the file was understood."""
    sources, targets = np.asarray(listing.sources)[:3], np.asarray(listing.targets)[:3]
    strengths = np.full(3, np.nan) if listing.strengths is None else np.asarray(listing.strengths)
    links = []
    for *ends, strength in zip(sources, targets, strengths, strict=False):
        link = " → ".join(shortened(listing.labels[end], 30) for end in ends)
        if not np.isnan(strength):
            link += f" (strength {strength:g})"
        links.append(link)
    return ", ".join(links) or f"with the node {shortened(listing.labels[0])!r}"


def _strength_warnings(tidied: Tidied, hints: Hints) -> list[str]:
    """Warn of repeated links that disagree, and of strengths that lose no frame."""
    warnings, strengths = [], tidied.network.strengths
    weakest, strongest = tidied.disagreements
    if hints.min_strength is not None:
        # A disagreement matters if it decides whether the link stays, or how much it then loses.
        matters = (weakest < hints.min_strength) | hints.loss_from_strength
        strongest = strongest[matters & (strongest >= hints.min_strength)]
    is_used = hints.min_strength is not None or hints.loss_from_strength
    if is_used and len(strongest) and not hints.repeats:
        warnings.append(
            f"the rows of {counted(len(strongest), 'repeated link')} disagree, and only the "
            "greatest strength of each was used, which flatters the network. Choose with "
            "--repeats mean, min, last or max."
        )
    if hints.loss_from_strength and strengths is not None and (strengths == 1).all():
        warnings.append("every strength is 1, so --loss-from-strength loses no frame.")
    return warnings


def _mark_warnings(strengths: Floats | None, hints: Hints) -> list[str]:
    """Warn of links that are kept though their strength, such as -1, often marks a missing one."""
    if strengths is None:
        return []
    if len(strengths) and (strengths == -1).all():
        return [
            "every link has the strength -1, and any 0 was taken as no link. If -1 means no link "
            "here, write 1 for each link and 0 for the rest."
        ]
    is_marked = marks_no_reading(strengths)
    others = strengths[(strengths != -1) & ~is_marked & ~np.isnan(strengths)]
    # -1 stands out beside shares, beside numbers that are all positive, and beside levels in dBm.
    has_shares = ((others > 0) & (others < 1)).any()
    if len(others) and (has_shares or others.min() > 0 or others.max() < -10):
        is_marked |= strengths == -1
    remedy = "write 0 in its place"
    if (strengths[is_marked] < 0).all() and (strengths[~is_marked] > 0).all():
        remedy = "pass --min-strength 0"
    if hints.min_strength is not None:
        is_marked &= strengths >= hints.min_strength
    if not is_marked.any():
        return []
    mark = strengths[is_marked][0]
    return [
        f"the strength {mark:g} was kept for {counted(int((strengths == mark).sum()), 'link')}, "
        f"though it often means no link or no reading. If it does here, {remedy}."
    ]
