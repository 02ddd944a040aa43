"""From links as they were listed to a network: sorted, with no loops and no repeats."""

import itertools
import sys
from collections.abc import Sequence
from operator import eq
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simnet.errors import counted
from simnet.network.network import Floats, Network


class Tidied(NamedTuple):
    """A network, and what tidying took out. `dropped` holds phrases such as "2 self-loops"."""

    network: Network
    dropped: list[str]
    #: The least and greatest strength of each repeated link whose entries differ.
    disagreements: tuple[Floats, Floats]
    #: Whether a strength of 0 removed a link that would otherwise be there.
    has_zeroed_links: bool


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
    doubled = None if strengths is None else np.repeat(strengths, 1 + two_way)
    return (
        np.column_stack((sources, targets))[kept],
        np.column_stack((targets, sources))[kept],
        doubled,
    )


def _natural_order(labels: Sequence[str]) -> list[int]:
    """The labels' indices, sorted: whole numbers first and by size, then the rest as text."""
    first = int(labels[0] == "1") if labels else 0
    if all(map(eq, labels, map(str, itertools.count(first)))):  # as matrices and generators have it
        return list(range(len(labels)))
    # Two sorts are quicker than one sort of tuples.
    by_text = sorted(range(len(labels)), key=labels.__getitem__)
    lengths = [len(label) if label.isdecimal() else sys.maxsize for label in labels]
    return sorted(by_text, key=lengths.__getitem__)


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
    count = len(labels)
    order = _natural_order(labels)
    rank = np.empty(count, np.int64)
    rank[order] = np.arange(count)
    # Each link becomes one number, so that sorting those sorts by source and then by target.
    codes = rank[np.asarray(sources, np.int32)] * count + rank[np.asarray(targets, np.int32)]
    listed = None if strengths is None else np.asarray(strengths, np.float64)
    entries, zeros, disagreements = len(codes), 0, (np.zeros(0), np.zeros(0))
    has_zeroed_links = False

    if listed is None or np.isnan(listed).all():
        codes.sort()
        codes, strength = codes[np.diff(codes, prepend=-1) != 0], None
    else:
        by_link = np.argsort(codes, kind="stable" if repeats == "last" else None)
        codes, listed = codes[by_link], listed[by_link]
        firsts = np.flatnonzero(np.diff(codes, prepend=-1))
        codes, strength = codes[firsts], _combined(listed, firsts, repeats)
        if len(firsts) < entries:
            least, most = (each.reduceat(listed, firsts) for each in (np.fmin, np.fmax))
            differs = np.flatnonzero(least < most)
            differs = differs[codes[differs] % (count + 1) != 0]  # self-loops do not count
            disagreements = least[differs], most[differs]
        zeros = int(((listed if repeats == "max" else strength) == 0).sum())
        has_zeroed_links = bool((codes[strength == 0] % (count + 1)).any())
        codes, strength = codes[strength != 0], strength[strength != 0]
    source, target = (end.astype(np.int32) for end in np.divmod(codes, max(count, 1)))
    is_loop = source == target
    if strength is not None:
        strength = None if np.isnan(strength[~is_loop]).all() else strength[~is_loop]
    network = Network([labels[i] for i in order], source[~is_loop], target[~is_loop], strength)
    dropped = {
        "zero-strength link": zeros,
        "self-loop": int(is_loop.sum()),
        "repeated link": entries - zeros - len(codes),
    }
    phrases = [counted(n, noun) for noun, n in dropped.items() if n]
    return Tidied(network, phrases, disagreements, has_zeroed_links)


def tidy_by_round(
    labels: Sequence[str],
    sources: ArrayLike,
    targets: ArrayLike,
    strengths: ArrayLike | None,
    rounds: NDArray[np.int64],
    repeats: str,
) -> dict[int, Tidied]:
    """As `tidy`, for the entries of each round that has any."""
    order = np.argsort(rounds, kind="stable")
    numbers, firsts = np.unique(rounds[order], return_index=True)
    found = {}
    for k, rows in zip(numbers.tolist(), np.split(order, firsts[1:]), strict=True):
        own = None if strengths is None else np.asarray(strengths)[rows]
        found[k] = tidy(labels, np.asarray(sources)[rows], np.asarray(targets)[rows], own, repeats)
    return found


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
