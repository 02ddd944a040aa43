"""Edge lists: a row for each link."""

import math
import re
import sys
from array import array
from collections import defaultdict
from collections.abc import Iterable
from itertools import count

import numpy as np

from simnet import limits
from simnet.errors import InputError, counted, shortened
from simnet.inputs.cells import number, unguarded
from simnet.inputs.columns import Columns, usual_width
from simnet.inputs.label_batches import Labels, numbered, packed
from simnet.inputs.reading import Hints, Listing
from simnet.inputs.table import Row, Table

_MOST_WAITING_BYTES = 60_000_000
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-"}


class _Links:
    """Gathers rows into arrays, at 16 bytes a link."""

    def __init__(self, table: Table, columns: Columns, widest: int) -> None:
        self.widest = widest
        self.table, self.columns = table, columns
        self.positions: defaultdict[str, int] = defaultdict(count().__next__)
        self.sources, self.targets, self.strengths = array("i"), array("i"), array("d")
        self.first_word: Row | None = None
        self.first_without = 0
        self._waiting: list[tuple[Labels, Labels, array[float]]] = []
        self._waiting_links = self._widest_label = 0

    def add(self, rows: Iterable[Row]) -> None:
        positions, columns = self.positions, self.columns
        source, target, strength = columns.source, columns.target, columns.strength
        add_source, add_target = self.sources.append, self.targets.append
        add_strength, last_end = self.strengths.append, max(source, target)
        widest = self.widest
        for line, cells in rows:
            if not last_end < len(cells) <= widest or not cells[source] or not cells[target]:
                raise self._malformed(line, cells)
            add_source(positions[cells[source]])
            add_target(positions[cells[target]])
            if strength is None or strength >= len(cells):
                add_strength(math.nan)
                self.first_without = self.first_without or line
            else:
                try:
                    add_strength(float(cells[strength]))
                except ValueError:
                    add_strength(self._unusual_strength(line, cells[strength]))

    def add_columns(self, cells: list[list[str]]) -> bool:
        """As `add`, and several times as fast. Declines if any row needs a closer look."""
        source, target, strength = self.columns.source, self.columns.target, self.columns.strength
        if not max(source, target) < len(cells) <= self.widest:
            return False
        if "" in cells[source] or "" in cells[target]:
            return False
        strengths = array("d", [math.nan]) * len(cells[source])
        if strength is not None and strength < len(cells):
            try:
                strengths = array("d", map(float, cells[strength]))
            except ValueError:
                return False
        ends = packed(cells[source]), packed(cells[target])
        if ends[0] is None or ends[1] is None:
            return False
        self._waiting.append((ends[0], ends[1], strengths))
        self._waiting_links += len(strengths)
        self._widest_label = max(self._widest_label, 8, ends[0].itemsize, ends[1].itemsize)
        if self._waiting_links * self._widest_label > _MOST_WAITING_BYTES:
            self.settle()
        return True

    def settle(self) -> None:
        """Number the labels that `add_columns` has set aside."""
        if self._waiting:
            sources, targets, strengths = zip(*self._waiting, strict=True)
            ends = numbered([*sources, *targets], self.positions)
            self.sources.frombytes(ends[: self._waiting_links].tobytes())
            self.targets.frombytes(ends[self._waiting_links :].tobytes())
            self.strengths.frombytes(b"".join(strengths))
            self._waiting, self._waiting_links, self._widest_label = [], 0, 0

    def _malformed(self, line: int, cells: list[str]) -> InputError:
        shown = shortened(" | ".join(cells))
        if len(cells) > self.widest:
            return self.table.error(
                line,
                f"{shown!r} has more cells than the other lines; put quotation marks around a "
                "cell that holds the separator, or pass --graph-format adjacency-list if each line "
                "lists a node and its targets",
            )
        return self.table.error(
            line, f"{shown!r} lacks a source or a target; complete the line, or begin it with #"
        )

    def _unusual_strength(self, line: int, cell: str) -> float:
        value = number(cell)
        if value is None and cell.lower() in _MISSING:
            self.first_without = self.first_without or line
        elif value is None:
            self.first_word = self.first_word or (line, [cell])
        return math.nan if value is None else value


def read_edge_list(table: Table, head: list[Row], columns: Columns, hints: Hints) -> Listing:
    # With no header, the first row may be a count, a title or a link. The others will tell.
    start = len(columns.above)
    _refuse_other_notations(table, head[start:], columns)
    is_doubtful = columns.header is None and hints.header is None and len(head) > start + 1
    widest = len(columns.header) if columns.header else max(3, usual_width(head[start:] or head))
    links = _Links(table, columns, sys.maxsize if hints.columns and not columns.header else widest)
    for batch in table.batches(start + is_doubtful):
        if batch.columns is None or not links.add_columns(batch.columns):
            links.add(batch.rows)
        limits.refuse_large_network(len(links.positions), 0, str(table.path))
    links.settle()
    skipped = columns.above[:-1] if columns.header else list(columns.above)
    if is_doubtful:
        if _is_link(head[start], links, usual_width(head[start + 1 :])):
            links.add([head[start]])
        else:
            skipped.append(head[start])
    _add_links_that_look_like_comments(table, links)
    _refuse_skipped_links(table, skipped, links)
    if not links.sources:
        raise InputError(f"{table.path} lists no links; add a line for each: source, then target")

    strengths = np.asarray(links.strengths)
    missing = np.isnan(strengths)
    if not (columns.header or hints.columns or hints.graph_format):
        _refuse_adjacency_list(table, head[start:], links)
    if missing.all() and not (columns.strength_is_named and links.first_word):
        columns.strength = None
    elif links.first_word:
        line, (cell,) = links.first_word
        raise table.error(
            line,
            f"the strength {shortened(cell)!r} is not a number; correct it, or leave strengths "
            "out with --columns SOURCE,TARGET",
        )
    table.how.append(str(columns))
    if columns.strength is not None and missing.any():
        # Among measured links, a row with no measurement is no evidence of a link.
        is_exception = missing.mean() < 0.5
        strengths[missing] = 0 if is_exception else math.nan
        where = f" (from line {links.first_without})" if links.first_without else ""
        fate = "taken as strength 0" if is_exception else "kept"
        table.how.append(f"{counted(int(missing.sum()), 'row')} with no strength{where}, {fate}")
    table.report_skipped(skipped)
    labels = [unguarded(label) for label in links.positions]
    sources, targets = links.sources, links.targets
    if len(set(labels)) < len(labels):  # one label, written both with and without its guard
        merged = {label: i for i, label in enumerate(dict.fromkeys(labels))}
        sources = array("i", (merged[labels[i]] for i in sources))
        targets = array("i", (merged[labels[i]] for i in targets))
        labels = list(merged)
    return Listing("an edge list", labels, sources, targets, strengths)


def _refuse_skipped_links(table: Table, skipped: list[Row], links: _Links) -> None:
    for line, cells in skipped:
        words = re.split(r"[\s,;|]+", cells[0])
        if (
            len(cells) == 1
            and len(words) in (2, 3)
            and all(w in links.positions for w in words[:2])
        ):
            raise table.error(
                line, "it looks like a link, but with another separator; use only one"
            )


def _refuse_other_notations(table: Table, rows: list[Row], columns: Columns) -> None:
    for line, cells in rows:
        source, target = ("".join(cells[end : end + 1]) for end in (columns.source, columns.target))
        is_bracketed = source[:1] + target[-1:] in ("()", "[]") and target[-1] not in source
        if target in ("--", "<->", "<-", "=>") or source.endswith(" <") or is_bracketed:
            raise table.error(
                line, "brackets and two-way arrows would become labels; write each link as a,b"
            )


def _refuse_adjacency_list(table: Table, rows: list[Row], links: _Links) -> None:
    further = [cell for _, cells in rows for cell in cells[2:]]
    is_ragged = len({len(cells) for _, cells in rows[1:]}) > 1
    has_words = any(number(cell) is None for cell in further)
    if further and (is_ragged or has_words) and all(cell in links.positions for cell in further):
        raise InputError(
            f"the third column of {table.path} holds nodes' labels, so a line may be one link or a "
            "node and all its targets; pass --graph-format edges or --graph-format adjacency-list"
        )


def _is_link(row: Row, rest: _Links, width: int) -> bool:
    line, cells = row
    columns, known = rest.columns, rest.positions
    ends = [cells[c] for c in (columns.source, columns.target) if c < len(cells)]
    known_ends = sum(end in known for end in ends)
    if len(cells) in (2, 3) and all(cell.isdecimal() and len(cell) < 12 for cell in cells):
        nodes, *_, links = map(int, cells)
        fits = len(cells) == 2 or cells[0] == cells[1]
        if fits and links == len(rest.sources) and nodes >= len(known) > 2:
            if known_ends < 2 or cells[0] == cells[1] or len(cells) != width:
                return False
            raise rest.table.error(
                line,
                f"{' '.join(cells)!r} may be a link, or the counts of nodes and links; "
                "pass --no-header if it is a link and --header if it is not",
            )
    if known_ends or all(number(end) is not None for end in ends):
        return True
    if len(cells) != width:
        return False
    raise rest.table.error(
        line,
        f"{shortened(' | '.join(cells))!r} may be a header, or a link between two nodes that "
        "have no others; pass --header or --no-header",
    )


def _add_links_that_look_like_comments(table: Table, links: _Links) -> None:
    """A line that begins with "#python" is a link if "#python" is a node."""
    known, last_end = links.positions, max(links.columns.source, links.columns.target)
    while found := [
        (line, cells)
        for line, cells in table.comments
        if cells[0] in known and len(cells) > last_end
    ]:
        links.add(found)
        lines = {line for line, _ in found}
        table.comments = [row for row in table.comments if row[0] not in lines]
