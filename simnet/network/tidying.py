"""From links as they were listed to a network: sorted, with no loops and no repeats."""

import itertools
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import eq
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simnet.errors import counted
from simnet.network.network import Floats, Network

Codes = NDArray[np.int64]


@dataclass(frozen=True)
class Tidied:
    """A network, and what tidying took out. `dropped` holds phrases such as "2 self-loops"."""

    network: Network
    dropped: list[str]
    #: The least and greatest strength of each repeated link whose entries differ.
    disagreements: tuple[Floats, Floats]
    #: Whether a strength of 0 removed a link that would otherwise be there.
    has_zeroed_links: bool
    #: The strengths that were kept. Under a schedule, a link has one for each of its rounds.
    strengths: Floats | None


def both_ways(
    sources: NDArray[np.int32],
    targets: NDArray[np.int32],
    strengths: ArrayLike | None,
    two_way: NDArray[np.bool_],
) -> tuple[ArrayLike, ArrayLike, ArrayLike | None]:
    """The links, with each one that `two_way` marks followed by its reverse."""
    if not two_way.any():
        return sources, targets, strengths
    kept = np.column_stack((np.full(len(sources), True), two_way))
    if strengths is not None:
        strengths = np.repeat(strengths, np.where(two_way, 2, 1))
    return (
        np.column_stack((sources, targets))[kept],
        np.column_stack((targets, sources))[kept],
        strengths,
    )


def _natural_order(labels: Sequence[str]) -> list[int]:
    """The labels' indices, sorted: whole numbers first and by size, then the rest as text."""
    first = 1 if labels and labels[0] == "1" else 0
    if all(map(eq, labels, map(str, itertools.count(first)))):  # as matrices and generators have it
        return list(range(len(labels)))
    # Two sorts are quicker than one sort of tuples.
    by_text = sorted(range(len(labels)), key=labels.__getitem__)
    lengths = [len(label) if label.isdecimal() else sys.maxsize for label in labels]
    return sorted(by_text, key=lengths.__getitem__)


class _Merged(NamedTuple):
    """Entries, sorted by their codes, with no repeats and none of strength 0."""

    codes: Codes
    strengths: Floats | None
    #: How many entries went for a strength of 0.
    zeros: int
    #: The codes of which nothing is left for that reason.
    zeroed: Codes
    #: The code and the least and greatest strength of each repeat whose entries differ.
    disagreements: tuple[Codes, Floats, Floats]


def _merged(codes: Codes, strengths: ArrayLike | None, repeats: str) -> _Merged:
    """Make one entry of all that have the same code. It may reorder `codes`."""
    listed = None if strengths is None else np.asarray(strengths, np.float64)
    disagreements = codes[:0], np.zeros(0), np.zeros(0)
    if listed is None or np.isnan(listed).all():
        codes.sort()
        return _Merged(codes[np.diff(codes, prepend=-1) != 0], None, 0, codes[:0], disagreements)
    by_code = np.argsort(codes, kind="stable" if repeats == "last" else None)
    codes, listed = codes[by_code], listed[by_code]
    firsts = np.flatnonzero(np.diff(codes, prepend=-1))
    codes, strength = codes[firsts], _combined(listed, firsts, repeats)
    if len(firsts) < len(listed):
        least, most = (each.reduceat(listed, firsts) for each in (np.fmin, np.fmax))
        differs = least < most
        disagreements = codes[differs], least[differs], most[differs]
    zeros_among = listed if repeats == "max" else strength
    zeros = int((zeros_among == 0).sum())
    kept = strength != 0
    return _Merged(codes[kept], strength[kept], zeros, codes[~kept], disagreements)


def _link_codes(order: list[int], sources: ArrayLike, targets: ArrayLike) -> Codes:
    """One number for each link, so that sorting those sorts by source and then by target."""
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return rank[np.asarray(sources, np.int32)] * len(order) + rank[np.asarray(targets, np.int32)]


def _is_loop(codes: Codes, count: int) -> NDArray[np.bool_]:
    """Which codes are of self-loops among `count` nodes. A code may hold a round too."""
    return np.asarray(codes % max(count**2, 1) % (count + 1) == 0)


def _network(labels: list[str], links: _Merged) -> Network:
    kept, strengths = ~_is_loop(links.codes, len(labels)), None
    if links.strengths is not None and not np.isnan(links.strengths[kept]).all():
        strengths = links.strengths[kept]
    sources, targets = np.divmod(links.codes[kept], max(len(labels), 1))
    return Network(labels, sources.astype(np.int32), targets.astype(np.int32), strengths)


def _tidied(network: Network, merged: _Merged, listed: int) -> Tidied:
    """The network, with what was taken out in merging that many `listed` entries."""
    count = network.node_count
    dropped = {
        "zero-strength link": merged.zeros,
        "self-loop": int(_is_loop(merged.codes, count).sum()),
        "repeated link": listed - merged.zeros - len(merged.codes),
    }
    phrases = [counted(n, noun) for noun, n in dropped.items() if n]
    codes, least, most = merged.disagreements
    is_link = ~_is_loop(codes, count)
    has_zeroed_links = not _is_loop(merged.zeroed, count).all()
    return Tidied(
        network, phrases, (least[is_link], most[is_link]), has_zeroed_links, network.strengths
    )


def tidy(
    labels: Sequence[str],
    sources: ArrayLike,
    targets: ArrayLike,
    strengths: ArrayLike | None = None,
    repeats: str = "max",
) -> Tidied:
    """Make a network of links whose ends are indices into `labels`.

    `repeats` says how the strengths of a repeated link are combined: max, min, mean or last. A link
    whose strength comes to 0 is dropped.
    """
    order = _natural_order(labels)
    merged = _merged(_link_codes(order, sources, targets), strengths, repeats)
    return _tidied(_network([labels[i] for i in order], merged), merged, np.size(sources))


def tidy_by_round(
    labels: Sequence[str],
    sources: ArrayLike,
    targets: ArrayLike,
    strengths: ArrayLike | None,
    rounds: Codes,
    repeats: str,
    min_strength: float | None,
) -> tuple[Tidied, dict[int, list[tuple[str, str]]]]:
    """As `tidy` in each round. Gives the union of the rounds, and the links of each that has any.

    A link is absent from a round in which it is below `min_strength`. If it is so in every round,
    it stays in the union, for the repair to drop and report.
    """
    order, pairs = _natural_order(labels), len(labels) ** 2
    labels = [labels[i] for i in order]
    entries = _merged(rounds * pairs + _link_codes(order, sources, targets), strengths, repeats)
    is_link = ~_is_loop(entries.codes, len(labels))
    rounds, links = np.divmod(entries.codes[is_link], pairs)
    known = np.full(len(links), np.nan)
    if entries.strengths is not None:
        known = entries.strengths[is_link]
    is_up = np.full(len(links), True)
    if min_strength is not None:
        is_up = known >= min_strength

    turns: dict[int, list[tuple[str, str]]] = {}
    for k, code in zip(rounds[is_up].tolist(), links[is_up].tolist(), strict=True):
        source, target = divmod(code, len(labels))
        turns.setdefault(k, []).append((labels[source], labels[target]))

    counts = is_up | ~np.isin(links, links[is_up])
    union = _merged(links[counts], known[counts], repeats)
    tidied = _tidied(_network(labels, union), entries, np.size(sources))
    least, most = np.hstack((tidied.disagreements, union.disagreements[1:]))
    return replace(tidied, disagreements=(least, most), strengths=known), turns


def _combined(listed: Floats, firsts: NDArray[np.intp], repeats: str) -> Floats:
    """One strength for each link, whose entries begin at `firsts`. NaN entries are passed over."""
    if len(firsts) == len(listed):
        return listed
    if repeats == "min":
        return np.fmin.reduceat(listed, firsts)
    if repeats == "max":  # a link that is there outweighs a 0, even if its strength is negative
        most = np.fmax.reduceat(np.where(listed == 0, np.nan, listed), firsts)
        return np.where(np.logical_and.reduceat(listed == 0, firsts), 0, most)
    is_known = ~np.isnan(listed)
    if repeats == "last":
        last = np.maximum.reduceat(np.where(is_known, np.arange(len(listed)), -1), firsts)
        return np.where(last < 0, np.nan, listed[last])
    # Sorted before they are added, so that the order of a file's lines changes no bit.
    links = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(listed)))
    known = np.where(is_known, listed, 0)
    with np.errstate(invalid="ignore"):
        totals = np.bincount(links, known[np.lexsort((known, links))])
        return np.asarray(totals / np.bincount(links, is_known))
