"""Gathers an edge list's rows into arrays, in their order, at 16 bytes a link.

A file may have millions of rows, so there are two ways to add them. `LinkRows.add` takes any row,
and gives the errors. `LinkRows.add_columns` takes a whole batch of plain rows at once.
"""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

import numpy as np
from numpy.typing import NDArray

from channels.keyed import mix
from simnet.errors import InputError, shortened, some
from simnet.inputs.cells import (
    complaint_about,
    has_two_readings,
    is_missing,
    is_unread,
    lacking_percent_sign,
    number,
    truth,
    two_readings,
)
from simnet.inputs.columns import Columns
from simnet.inputs.names import name_key
from simnet.inputs.strengths import Field, Measure
from simnet.inputs.table import Row, Table, cell_at

_MOST_WAITING_BYTES = 60_000_000
_KINDS = {"directed": 0.0, "undirected": 1.0, "mutual": 1.0, "both": 1.0, "forward": 0.0}
_IS_TWO_WAY = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "1": 1.0, "0": 0.0}
_IS_ONE_WAY = _KINDS | {word: 1 - meaning for word, meaning in _IS_TWO_WAY.items()}
#: By a column's name, what each of its words says: 1 if the link goes both ways.
DIRECTIONS = {
    **dict.fromkeys(("type", "edgetype", "direction", "dir"), _KINDS),
    **dict.fromkeys(("directed", "oneway"), _IS_ONE_WAY),
    **dict.fromkeys(("undirected", "bidirectional", "twoway"), _IS_TWO_WAY),
}
_Labels = NDArray[np.bytes_]

_LONGEST_SORTED_LABEL = 64


class NumberColumn:
    """One column, read as numbers.

    A bad cell is only noted, because it matters only if the column turns out to be the strength.
    """

    def __init__(self, table: Table, field: Field) -> None:
        self.table, self.column, self.numbers = table, field.column or 0, array("d")
        #: The first line whose cell is empty, or 0.
        self.first_without = 0
        self._complaint: InputError | None = None
        self._is_damaged, self._has_decimal_commas = False, table.separator == ";"
        #: The line and text of the first cell such as 1,200.
        self._doubtful: tuple[int, str] | None = None
        self._percentages: set[str] = set()

    def of_plain_cells(self, cells: list[list[str]]) -> "array[float]":
        """The numbers of a batch, given as columns. Raises ValueError if one needs `of_cell`."""
        if self.column >= len(cells):
            return array("d", [math.nan]) * len(cells[0])
        return array("d", map(float, cells[self.column]))

    def of_cell(self, line: int, cell: str) -> float:
        """The cell's number, or NaN if it has none."""
        try:
            return float(cell)
        except ValueError:
            if (value := number(cell)) is not None:
                if cell.endswith("%"):
                    self._percentages.add(cell)
                elif has_two_readings(cell):
                    self._doubtful = self._doubtful or (line, cell)
                elif re.search(r",\d+$", cell) and cell.count(",") == 1:
                    self._has_decimal_commas = True
                return value
        if (value := truth(cell)) is not None:
            return value
        if is_missing(cell) and not is_unread(cell):
            self.first_without = self.first_without or line
        elif not self._complaint:
            self._is_damaged = is_unread(cell)
            problem = (
                f"the strength {shortened(cell)!r} is not a number; correct it, or leave strengths "
                "out with --columns SOURCE,TARGET"
            )
            self._complaint = self.table.error(line, complaint_about(cell, problem))
        return math.nan

    def takes_alone(self, line: int, cells: list[str]) -> bool:
        """Whether a row that names no link means something to this column, which then notes it."""
        return False

    def measure(self) -> Measure:
        """The numbers that were gathered, with the errors to raise should they be used."""
        doubt = None
        if self._doubtful and not self._has_decimal_commas:
            doubt = self.table.error(self._doubtful[0], two_readings(self._doubtful[1]))
        elif problem := lacking_percent_sign(self.numbers, self._percentages):
            doubt = InputError(f"in column {self.column + 1} of {self.table.path}, {problem}")
        return Measure(np.asarray(self.numbers), self._complaint, self._is_damaged, doubt)


class DirectionColumn(NumberColumn):
    """A column of words such as "directed", read as 1 for a link that goes both ways, else 0."""

    def __init__(self, table: Table, field: Field) -> None:
        super().__init__(table, field)
        self._words = {"": 0.0, **DIRECTIONS[name_key(field.option)]}

    def of_plain_cells(self, cells: list[list[str]]) -> "array[float]":
        if not self._words.keys() >= set(lower := list(map(str.lower, cells[self.column]))):
            raise ValueError
        return array("d", map(self._words.__getitem__, lower))

    def of_cell(self, line: int, cell: str) -> float:
        if cell.lower() not in self._words:
            words = some([word for word in self._words if word], 4)
            raise self.table.error(
                line, f"{shortened(cell)!r} is no direction; write one of {words}"
            )
        return self._words[cell.lower()]


class LinkRows:
    """The links read so far, as the numbers of their labels. The `others` are filled alongside."""

    def __init__(
        self, table: Table, columns: Columns, others: Sequence[NumberColumn], widest: int
    ) -> None:
        self.table, self.columns, self.others, self.widest = table, columns, others, widest
        #: Each label's number. Asking for a new label gives it the next number.
        self.index: defaultdict[str, int] = defaultdict(count().__next__)
        self.sources, self.targets = array("i"), array("i")
        #: Batches whose labels are not yet numbered, each with where it starts in the arrays.
        self._waiting: list[tuple[int, _Labels, _Labels]] = []
        self._waiting_links = self._widest_label = 0

    def add(self, rows: Iterable[Row]) -> None:
        """Add rows one by one. Refuses a row that lacks an end or has too many cells."""
        # This loop runs for every row, so it looks nothing up twice.
        index, source, target = self.index, self.columns.source, self.columns.target
        add_source, add_target = self.sources.append, self.targets.append
        last_end, widest = max(source, target), self.widest
        others = [(c.column, c.numbers.append, c.of_cell) for c in self.others]
        for line, cells in rows:
            if not last_end < len(cells) <= widest or not cells[source] or not cells[target]:
                has_end = cell_at(cells, source) or cell_at(cells, target)
                if not has_end and any(column.takes_alone(line, cells) for column in self.others):
                    continue
                raise self._malformed(line, cells)
            add_source(index[cells[source]])
            add_target(index[cells[target]])
            for column, add_number, of_cell in others:
                add_number(of_cell(line, cells[column] if column < len(cells) else ""))

    def add_first(self, row: Row) -> None:
        """Add a row in front of all the others."""
        self.add([row])
        for numbers in (self.sources, self.targets, *(column.numbers for column in self.others)):
            numbers.insert(0, numbers.pop())  # type: ignore[attr-defined]

    def add_columns(self, cells: list[list[str]]) -> bool:
        """Add a batch, given as columns. Returns False, adding nothing, if a row needs `add`."""
        source, target = self.columns.source, self.columns.target
        if not max(source, target) < len(cells) <= self.widest:
            return False
        if "" in cells[source] or "" in cells[target]:
            return False
        try:
            numbers = [column.of_plain_cells(cells) for column in self.others]
        except (ValueError, IndexError):
            return False
        sources, targets = _as_bytes(cells[source]), _as_bytes(cells[target])
        if sources is None or targets is None:
            return False
        for column, batch in zip(self.others, numbers, strict=True):
            column.numbers += batch
        self._waiting.append((len(self.sources), sources, targets))
        for ends in (self.sources, self.targets):
            ends.frombytes(bytes(ends.itemsize * len(sources)))
        self._waiting_links += len(sources)
        self._widest_label = max(self._widest_label, 8, sources.itemsize, targets.itemsize)
        if self._waiting_links * self._widest_label > _MOST_WAITING_BYTES:
            self.number_waiting_labels()
        return True

    def number_waiting_labels(self) -> None:
        """Fill in the ends that `add_columns` left blank. Call this after the last batch."""
        if self._waiting:
            starts, sources, targets = zip(*self._waiting, strict=True)
            numbers, done = _label_numbers([*sources, *targets], self.index), 0
            for ends in (self.sources, self.targets):
                for start, size in zip(starts, map(len, sources), strict=True):
                    np.asarray(ends)[start : start + size] = numbers[done : done + size]
                    done += size
            self._waiting, self._waiting_links, self._widest_label = [], 0, 0

    def _malformed(self, line: int, cells: list[str]) -> InputError:
        shown = shortened(" | ".join(cells))
        if len(cells) > self.widest:
            return self.table.error(
                line,
                f"{shown!r} has more cells than the other lines; put quotation marks around a "
                "cell that holds the separator, or pass --separator if the line was cut in the "
                "wrong places. Only if each line lists a node and its targets, pass "
                "--graph-format adjacency-list",
            )
        return self.table.error(
            line,
            f"{shown!r} lacks a source or a target; complete the line, or pass --separator if it "
            "was cut in the wrong places. If the file lists nodes before or after its links, "
            "delete that list and the headings. If the line is only a remark, delete it",
        )


def _as_bytes(labels: list[str]) -> _Labels | None:
    """The labels as bytes of one width, or None if one is so long that this would waste memory."""
    if max(map(len, labels)) > _LONGEST_SORTED_LABEL:
        return None
    try:
        return np.array(labels, np.bytes_)
    except UnicodeEncodeError:
        return np.array([label.encode() for label in labels])


def _label_numbers(batches: list[_Labels], index: Mapping[str, int]) -> NDArray[np.int32]:
    """Each label's number in `index`.

    Looking up millions of labels in a large dictionary misses the processor's cache every time.
    Sorting finds the distinct ones first, which takes a third off the time to read a large file.
    """
    # Each label is hashed to one 64-bit key, since numbers sort much faster than text.
    words = -(-max(batch.itemsize for batch in batches) // 8)
    labels = np.concatenate(batches, dtype=f"S{8 * words}")
    rows = labels.view(np.uint64).reshape(-1, words)
    keys = rows[:, 0].copy()
    for word in rows.T[1:]:
        keys = mix(keys) ^ word
    distinct, inverse = np.unique(keys, return_inverse=True)
    examples = np.empty(len(distinct), labels.dtype)
    examples[inverse] = labels
    if words > 1 and (examples[inverse] != labels).any():  # two labels share a key
        examples, inverse = np.unique(labels, return_inverse=True)
    known = np.array([index[label.decode()] for label in examples.tolist()], np.int32)
    return known[inverse]
