"""A capture: the frames that real devices sent and heard, checked and sorted by round.

Its rows may come in any order, so all must be read before the first round is known. They are kept
in arrays, which take about 20 bytes a row.
"""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simnet import limits
from simnet.errors import InputError, counted, shortened
from simnet.inputs.capture_cells import EVERYONE, WHOLE, Cells
from simnet.inputs.capture_rounds import refuse_late_start, unwrapped
from simnet.inputs.capture_rows import CaptureFile
from simnet.inputs.cells import is_missing
from simnet.key_types import Downtime

#: What a row tells, as flags. A row of simnet's own log can tell both.
SENT, ARRIVED = 1, 2

_KINDS = {"delivered": SENT | ARRIVED, "lost": SENT, "late": SENT, "corrupted": SENT}
_KINDS |= {"down": SENT, "collided": SENT}
#: So many rows of a file show how it writes its frames.
_SAMPLE = 5000
_CHUNK = 1 << 14


@dataclass
class Capture:
    """The rows as arrays, sorted by round, source and target. Nodes are the network's indices."""

    rounds: NDArray[np.int32]
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    kinds: NDArray[np.int8]
    #: Lines are numbered on from one file to the next. See `place`.
    lines: NDArray[np.int32]
    #: Each row's bits, as a number in big-endian bytes.
    contents: NDArray[np.void]
    #: Whether its rows give their frames' fates, as simnet's own log does.
    has_fates: bool = False
    #: Each file, and how many lines come before it.
    files: list[tuple[Path, int]] = field(default_factory=list)
    #: The round and line of the first frame that may have lost its last digits, and not its zeros.
    first_cut: tuple[int, int] | None = None

    def place(self, line: int) -> tuple[Path, int]:
        """The file that holds one of the `lines`, and the line's number in it."""
        path, before = next(file for file in reversed(self.files) if file[1] < line)
        return path, line - before

    def rows(self) -> Iterator[tuple[int, int, int, int, int, bytes]]:
        """Each row's round, source, target, kind, line and content."""
        columns = self.rounds, self.sources, self.targets, self.kinds, self.lines, self.contents
        for start in range(0, len(self.rounds), _CHUNK):
            yield from zip(*(c[start : start + _CHUNK].tolist() for c in columns), strict=True)

    def keep(self, rows: NDArray[Any]) -> None:
        """Keep these rows, in this order."""
        for name in ("rounds", "sources", "targets", "kinds", "lines", "contents"):
            setattr(self, name, getattr(self, name)[rows])

    def sort(self) -> None:
        self.keep(np.lexsort((self.kinds, self.targets, self.sources, self.rounds)))

    def conflicts(self) -> NDArray[np.intp]:
        """The rows that give other bits than the row before, for the same frame."""
        repeats = self.follows_same(self.targets, self.kinds)
        return np.flatnonzero(repeats & ~self.follows_same(self.contents))

    def follows_same(self, *columns: NDArray[Any]) -> NDArray[np.bool_]:
        """Which rows agree with the row before them in their round, source and these columns."""
        same = [each[1:] == each[:-1] for each in (self.rounds, self.sources, *columns)]
        return np.concatenate(([False], np.all(same, axis=0)))


def read_capture(
    name: str,
    files: Sequence[CaptureFile],
    bit_count: int,
    first_round: int | None,
    notes: list[str],
    down: Sequence[Downtime],
) -> Capture:
    """Read a capture of frames of `bit_count` bits, and add its load line to `notes`."""
    reader = _Reader(bit_count)
    for file in files:
        reader.read(file)
    capture = reader.capture()
    how = list(dict.fromkeys(phrase for file in files for phrase in file.how))
    if not len(capture.rounds):
        raise InputError(f"{name} has no frames; check that it was saved whole")
    capture.sort()
    if len(capture.conflicts()):
        _unwrap(capture, [_rounds_off(file, down, first_round or 0) for file in files], how)
    _count_from_zero(capture, first_round, name, how)
    _drop_repeats(capture, files, name, how)
    cut = np.flatnonzero(np.isin(capture.lines, reader.cut_lines))
    if len(cut):
        capture.first_cut = int(capture.rounds[cut[0]]), int(capture.lines[cut[0]])
    phrases = "; ".join(filter(None, how))
    notes.append(f"Read {name} as a capture ({phrases}): {counted(len(capture.rounds), 'row')}.")
    return capture


class _Reader:
    """Gathers the rows of one file after another."""

    def __init__(self, bit_count: int) -> None:
        self._bit_count, self._has_fates = bit_count, False
        self._numbers, self._kinds, self._contents = array("i"), array("b"), bytearray()
        self._files: list[tuple[Path, int]] = []
        self._lines = 0
        #: The lines whose frames may have been cut short.
        self.cut_lines = array("i")

    def read(self, file: CaptureFile) -> None:
        rows, before = file.rows(), self._lines
        self._files.append((file.path, before))
        head = list(islice(rows, _SAMPLE))
        sample = (row[3] for _, row in head if WHOLE.fullmatch(row[0]))
        cells = Cells(file.network, self._bit_count, sample)
        remembered = lru_cache(1 << 14)
        self._round_in, self._ends_in = remembered(cells.round), remembered(cells.ends)
        self._content_in = remembered(cells.content)
        blanks, line, short_lines = 0, 0, array("i")
        for (line, row), (next_line, _) in pairwise(chain(head, rows, [(0, ())])):
            if not next_line and not short_lines and cells.is_short(row[3]) and len(head) > 1:
                file.how.append(f"skipped line {line} of {file.path.name}, which is cut short")
            elif is_missing(row[3]) and WHOLE.fullmatch(row[0]):
                blanks += 1
            else:
                try:
                    if self._add(before + line, *row):
                        short_lines.append(before + line)
                except InputError as error:
                    if not cells.is_stray(row[0], row[1], row[3]):
                        raise InputError(f"{file.path}, line {line}: {error}") from None
                    file.strays.append(line)
            if not len(self._kinds) % _CHUNK:
                limits.refuse_above(len(self._kinds), limits.LINKS, "rows", str(file.path))
        self._lines += line
        if cells.widths:
            drops_zeros = len(short_lines) > 2 and len(cells.widths) > 1 and not cells.has_zeros
            if not drops_zeros:
                self.cut_lines += short_lines
            elif short_lines[-1] == self._lines:
                self.cut_lines.append(self._lines)
        file.how += _phrases(file, cells, blanks)

    def _add(self, line: int, *row: str) -> bool:
        """Returns whether the row's frame is short."""
        round, source, target, bits, fate, received, arrives = row
        k, ends = self._round_in(round), self._ends_in(source, target)
        content, is_short = self._content_in(bits)
        if arrives and self._round_in(arrives) != k:
            raise InputError("the frame was delayed; audit judges only links with no delay")
        told = [(SENT if ends[1] == EVERYONE else ARRIVED, content)]
        if fate and ends[1] != EVERYONE:
            if fate not in _KINDS:
                raise InputError(f"{shortened(fate)!r} is no fate; write delivered or lost")
            told, self._has_fates = [(_KINDS[fate], content)], True
            if fate == "corrupted":
                if is_missing(received):
                    raise InputError("the frame was corrupted; give its bits under 'received'")
                told.append((ARRIVED, self._content_in(received)[0]))
        for kind, content in told:
            self._numbers.extend((k, *ends, line))
            self._kinds.append(kind)
            self._contents += content
        return is_short

    def capture(self) -> Capture:
        """All the rows, which the reader then lets go of."""
        rounds, sources, targets, lines = np.frombuffer(self._numbers, np.int32).reshape(-1, 4).T
        kinds = np.frombuffer(self._kinds, np.int8)
        packed = np.frombuffer(self._contents, f"V{(self._bit_count + 7) // 8}")
        del self._numbers, self._kinds, self._contents
        return Capture(rounds, sources, targets, kinds, lines, packed, self._has_fates, self._files)


def _phrases(file: CaptureFile, cells: Cells, blanks: int) -> Iterator[str]:
    if file.strays:
        lines = counted(len(file.strays), "stray line")
        yield f"skipped {lines} of {file.path.name}, from line {min(file.strays)}"
    if blanks:
        yield f"skipped {counted(blanks, 'row')} of {file.path.name} with no bits"
    if cells.is_hex:
        yield "took the bits as hex"
    if cells.short:
        yield "put back the bits' leading zeros"


def _rounds_off(file: CaptureFile, down: Sequence[Downtime], first: int) -> list[range]:
    """When the file's device was off, as the devices count."""
    spans = [(*off.rounds, 1 << 30) for off in down if file.is_own and off.node == file.device]
    return [range(span[0] and span[0] + first, span[1] + first + 1) for span in spans]


def _unwrap(capture: Capture, down: list[list[range]], how: list[str]) -> None:
    """Count on past each wrap of the rounds, if they run up to a power of two and on from 0."""
    size = int(capture.rounds.max()) + 1
    if size < 16 or size.bit_count() > 1:
        return
    order = np.argsort(capture.lines, kind="stable")
    starts = np.searchsorted(capture.lines[order], [n for _, n in capture.files[1:]], "right")
    logs = [log for log in zip(np.split(order, starts), down, strict=True) if len(log[0])]
    rounds = np.empty(len(order), np.int64)
    for rows, off in logs:
        rounds[rows] = unwrapped(capture.rounds[rows], size, off)
    orderly = [rows for rows, _ in logs if (np.diff(rounds[rows]) >= -size // 16).all()]
    if not any(rounds[rows].max() >= size for rows in orderly):
        return
    ends = [int(rounds[rows].max()) for rows, _ in logs]
    is_uneven = max(ends) - min(ends) > size // 8
    for rows, off in logs:
        # A leap may be a count that began again, and only logs that end together rule that out.
        steps = np.diff(rounds[rows] - sum(len(o) * (rounds[rows] >= o.stop) for o in off))
        odd = (np.diff(rounds[rows]) < -size // 16) | (is_uneven & (steps > size // 8))
        if odd.any():
            raise _unclear(capture, rows[odd.argmax() + 1], "jumps here")
    for (rows, off), end in zip(logs, ends, strict=True):
        stays_off = any(0 < o.start - end <= size // 8 and o.stop > max(ends) for o in off)
        if max(ends) - end > size // 8 and not stays_off:
            _refuse_lost_turn(capture, rounds, rows, size)
    how.append(f"its rounds wrap after {size - 1}")
    capture.rounds[:] = rounds
    capture.sort()


def _refuse_lost_turn(
    capture: Capture, rounds: NDArray[np.int64], rows: NDArray[np.intp], size: int
) -> None:
    """A log that ends early may have lost turns of the count. The others' frames must deny it."""
    frames = rounds << 32 | capture.sources
    others = np.setdiff1d(np.arange(len(frames)), rows, assume_unique=True)
    others = others[np.argsort(frames[others])]

    def fit(shift: int) -> NDArray[np.int64]:
        """By row, 1 if another file has the same bits so much later, -1 if other bits, or 0."""
        wanted = frames[rows] + (shift << 32)
        found = others[np.searchsorted(frames[others], wanted) % len(others)]
        signs = np.where(capture.contents[found] == capture.contents[rows], 1, -1)
        return np.where(frames[found] == wanted, signs, 0)

    here, early = fit(0), int(rounds.max() - rounds[rows].max())
    for shift in range(size, early + 2 * size, size):
        # From each row on, how many more fit there than here. Two may do so by corruption.
        gains = np.where(fit(shift) == -here, -here, 0)[::-1].cumsum()[::-1]
        if gains.max() > 2:
            raise _unclear(capture, rows[gains.argmax()], "seems to skip a whole turn about here")
        if gains[0] >= 0 and shift <= early + size // 8:
            raise _unclear(capture, rows[-1], "ends early here, or else skipped a whole turn")


def _unclear(capture: Capture, row: int, problem: str) -> InputError:
    path, line = capture.place(capture.lines[row])
    return InputError(
        f"{path}, line {line}: the count of rounds wraps, and {problem}; if the device was off, "
        "give those rounds with --down, or else leave this file out"
    )


def _count_from_zero(capture: Capture, first_round: int | None, name: str, how: list[str]) -> None:
    first, last = int(capture.rounds[0]), int(capture.rounds[-1])
    refuse_late_start(name, first, first_round)
    if first_round:
        capture.rounds -= first_round
        how.append(f"its round {first_round} is called round 0 here")
    if last - (first_round or 0) > 100 * len(capture.rounds) + 10_000:
        path, line = capture.place(capture.lines[-1])
        raise InputError(
            f"{path}, line {line}: round {last:,} lies far beyond the other rows; "
            "correct it, or name the column of rounds with --column round=NAME"
        )


def _drop_repeats(
    capture: Capture, files: Sequence[CaptureFile], name: str, how: list[str]
) -> None:
    if len(conflicts := capture.conflicts()):
        row = conflicts[0]
        (path, line), (other, later) = map(capture.place, capture.lines[row - 1 : row + 1])
        places = f"{path}, lines {line} and {later}"
        if other != path:
            places = f"{path}, line {line}, and {other}, line {later},"
        raise InputError(
            f"{places} give other bits for the same frame of round {capture.rounds[row]}; keep "
            "one run in a file, and log a count of rounds that neither wraps nor starts again"
        )
    repeats = capture.follows_same(capture.targets, capture.kinds)
    if count := int(repeats.sum()):
        may_be_arrivals = any(f.ignores_nodes or (f.is_one_of_many and not f.is_own) for f in files)
        if may_be_arrivals and 10 * count > len(repeats) and capture.targets.max() == EVERYONE:
            raise InputError(
                f"{name} repeats {counted(count, 'row')}, as if they were arrivals; name the "
                "receivers' column with --column target=NAME, name each file after its device, "
                "or delete the repeats"
            )
        how.append(f"dropped {counted(count, 'repeated row')}")
        capture.keep(~repeats)
