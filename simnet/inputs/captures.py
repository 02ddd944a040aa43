"""A capture: the frames that real devices sent and heard, checked and sorted by round.

Its rows may come in any order, so all must be read before the first round is known. They are kept
in arrays, which take about 20 bytes a row.
"""

import re
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simnet import limits
from simnet.errors import InputError, counted, shortened
from simnet.inputs.capture_rows import Rows, capture_rows
from simnet.inputs.cells import is_missing, unguarded
from simnet.network.network import Network

#: What a row tells, as flags. A row of simnet's own log can tell both.
SENT, ARRIVED = 1, 2
#: The target of a row that has none.
EVERYONE = -1

_KINDS = {"delivered": SENT | ARRIVED, "lost": SENT, "late": SENT, "corrupted": SENT}
_KINDS |= {"down": SENT, "collided": SENT}
_WHOLE = re.compile(r"(\d{1,9})(?:[.,]00?)?")  # pandas writes 3.0 in a column with blanks
_BITS = re.compile(r"0b(?P<binary>[01_]+)|0x(?P<hex>[\da-f]+)|'?(?P<plain>[01][01 ]*)(?:\.0)?")
_CHUNK = 1 << 14


@dataclass
class Capture:
    """The rows as arrays, sorted by round, source and target. Nodes are the network's indices."""

    rounds: NDArray[np.int32]
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    kinds: NDArray[np.int8]
    lines: NDArray[np.int32]
    #: Each row's bits, as a number in big-endian bytes.
    contents: NDArray[np.void]
    #: Whether its rows give their frames' fates, as simnet's own log does.
    has_fates: bool = False

    def rows(self) -> Iterator[tuple[int, int, int, int, int, bytes]]:
        """Each row's round, source, target, kind, line and content."""
        columns = self.rounds, self.sources, self.targets, self.kinds, self.lines, self.contents
        for start in range(0, len(self.rounds), _CHUNK):
            yield from zip(*(c[start : start + _CHUNK].tolist() for c in columns), strict=True)

    def keep(self, rows: NDArray[Any]) -> None:
        """Keep these rows, in this order."""
        for name in ("rounds", "sources", "targets", "kinds", "lines", "contents"):
            setattr(self, name, getattr(self, name)[rows])

    def follows_same(self, *columns: NDArray[Any]) -> NDArray[np.bool_]:
        """Which rows agree with the row before them in their round, source and these columns."""
        same = [each[1:] == each[:-1] for each in (self.rounds, self.sources, *columns)]
        return np.concatenate(([False], np.all(same, axis=0)))


def read_capture(
    path: Path,
    network: Network,
    bit_count: int,
    columns: Mapping[str, str],
    first_round: int | None,
    encoding: str | None,
    notes: list[str],
) -> Capture:
    """Read a capture of frames of `bit_count` bits, and add its load line to `notes`."""
    how: list[str] = []
    rows = capture_rows(path, columns, encoding, how)
    capture = _parsed(rows, _Cells(network, bit_count), path, how)
    if not len(capture.rounds):
        raise InputError(f"{path} has no frames; check that it was saved whole")
    capture.keep(np.lexsort((capture.kinds, capture.targets, capture.sources, capture.rounds)))
    _count_from_zero(capture, first_round, path, how)
    _drop_repeats(capture, path, how)
    phrases = "; ".join(filter(None, how))
    notes.append(f"Read {path} as a capture ({phrases}): {counted(len(capture.rounds), 'row')}.")
    return capture


class _Cells:
    """What a capture's cells mean. A bad one raises `InputError`, without its place."""

    def __init__(self, network: Network, bit_count: int) -> None:
        self.network, self.bit_count, self.size = network, bit_count, (bit_count + 7) // 8
        self.links = set(network.links)
        #: A cell with too few digits, and one with a leading zero, if there has been any.
        self.short = self.padded = ""

    def round(self, cell: str) -> int:
        if whole := _WHOLE.fullmatch(cell):
            return int(whole[1])
        raise InputError(f"{shortened(cell)!r} is not a round; write a whole number, such as 1200")

    def ends(self, source: str, target: str) -> tuple[int, int]:
        index, source = self.network.index, self._label(source)
        if target not in index and (is_missing(target) or target in ("*", "all", "broadcast")):
            return index[source], EVERYONE
        target = self._label(target)
        if (source, target) not in self.links:
            self.network.require_link(source, target)
        return index[source], index[target]

    def _label(self, cell: str) -> str:
        label = self.network.spelled(cell if cell in self.network.index else unguarded(cell))
        whole = _WHOLE.fullmatch(cell)
        if label not in self.network.index and whole and whole[1] in self.network.index:
            label = whole[1]
        self.network.require_node(label)
        return label

    def content(self, cell: str) -> bytes | None:
        """None for a cell that says that there was no frame."""
        if is_missing(cell):
            return None
        found = _BITS.fullmatch(cell.lower())
        digits, number = "", 0
        if found:
            digits = found[found.lastgroup or 0].replace(" ", "").replace("_", "")
            number = int(digits or "0", 16 if found["hex"] else 2)
        if not (found and digits) or number >> self.bit_count:
            raise InputError(
                f"{shortened(cell)!r} is not a frame of {counted(self.bit_count, 'bit')}; write "
                "binary digits, or check --protocol and its parameters"
            )
        if found["plain"]:
            if len(digits) < self.bit_count:
                self.short = cell
            if digits[0] == "0" and len(digits) > 1:
                self.padded = cell
            # A spreadsheet drops every leading zero or none, and keeps 15 digits of a number.
            if len(digits) > self.bit_count or (
                self.short and (self.padded or self.bit_count > 15)
            ):
                raise InputError(
                    f"the frame {shortened(self.short or cell)!r} does not have "
                    f"{counted(self.bit_count, 'bit')}; correct it, or check --protocol and its "
                    "parameters"
                )
        return number.to_bytes(self.size)


def _parsed(rows: Rows, cells: _Cells, path: Path, how: list[str]) -> Capture:
    remembered = lru_cache(1 << 14)
    round_in, ends_in = remembered(cells.round), remembered(cells.ends)
    content_in = remembered(cells.content)
    numbers, kinds, contents = array("i"), array("b"), bytearray()
    blanks, has_fates = 0, False
    for line, (round, source, target, bits, fate, received, arrives) in rows:
        try:
            k, ends, content = round_in(round), ends_in(source, target), content_in(bits)
            if arrives and round_in(arrives) != k:
                raise InputError("the frame was delayed; audit judges only links with no delay")
            if content is None:
                blanks += 1
                continue
            told = [(SENT if ends[1] == EVERYONE else ARRIVED, content)]
            if fate and ends[1] != EVERYONE:
                if fate not in _KINDS:
                    raise InputError(f"{shortened(fate)!r} is no fate; write delivered or lost")
                told, has_fates = [(_KINDS[fate], content)], True
                if fate == "corrupted":
                    if (content := content_in(received)) is None:
                        raise InputError("the frame was corrupted; give its bits under 'received'")
                    told.append((ARRIVED, content))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        for kind, content in told:
            numbers.extend((k, *ends, line))
            kinds.append(kind)
            contents += content
        if not len(kinds) % _CHUNK:
            limits.refuse_above(len(kinds), limits.LINKS, "rows", str(path))
    if blanks:
        how.append(f"skipped {counted(blanks, 'row')} with no bits")
    if cells.short:
        how.append("put back the bits' leading zeros")
    rounds, sources, targets, lines = np.frombuffer(numbers, np.int32).reshape(-1, 4).T
    packed = np.frombuffer(contents, f"V{cells.size}")
    return Capture(
        rounds, sources, targets, np.frombuffer(kinds, np.int8), lines, packed, has_fates
    )


def _count_from_zero(capture: Capture, first_round: int | None, path: Path, how: list[str]) -> None:
    first, last = int(capture.rounds[0]), int(capture.rounds[-1])
    if first < (first_round or 0) or (first and first_round is None):
        raise InputError(
            f"{path} begins in round {first}, and a node's state depends on every round from its "
            f"start; pass --first-round {first} if the devices count from there, or else capture "
            "them from their start"
        )
    if first_round:
        capture.rounds -= first_round
        how.append(f"its round {first_round} is called round 0 here")
    if last - (first_round or 0) > 100 * len(capture.rounds) + 10_000:
        raise InputError(
            f"{path}, line {capture.lines[-1]}: round {last:,} lies far beyond the other rows; "
            "correct it, or name the column of rounds with --column round=NAME"
        )


def _drop_repeats(capture: Capture, path: Path, how: list[str]) -> None:
    repeats = capture.follows_same(capture.targets, capture.kinds)
    conflicts = np.flatnonzero(repeats & ~capture.follows_same(capture.contents))
    if len(conflicts):
        row = conflicts[0]
        raise InputError(
            f"{path}, lines {capture.lines[row - 1]} and {capture.lines[row]} give other bits for "
            f"the same frame of round {capture.rounds[row]}; keep one run in a file, and log a "
            "count of rounds that does not wrap"
        )
    if count := int(repeats.sum()):
        if 10 * count > len(repeats) and capture.targets.max() == EVERYONE:
            raise InputError(
                f"{path} repeats {counted(count, 'row')}, as if they were arrivals; name the "
                "receivers' column with --column target=NAME, or delete the repeats"
            )
        how.append(f"dropped {counted(count, 'repeated row')}")
        capture.keep(~repeats)
