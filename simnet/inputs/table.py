"""Text as rows of cells: finds the separator, and sets comments aside."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, field
from itertools import islice, repeat
from pathlib import Path
from typing import NamedTuple

from simnet import limits
from simnet.errors import InputError, counted, shortened
from simnet.inputs.cells import counts_rows, is_unread
from simnet.inputs.text import lines_of

#: The line's number, and its cells.
Row = tuple[int, list[str]]
Lines = Iterator[tuple[int, str]]

_COMMENT_MARKS = ("#", "%", "//")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ARROW = "->"
_SAMPLE_LINES = 200
_BATCH_LINES = 1000
_TRAILING_COMMENT = re.compile(r"\s+(#|//|%)\s.*$")
_SPACED_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_SPACED_WITH_DECIMAL_COMMA = re.compile(r"[^\s,;|]+( +[^\s,;|>]+)?( +[+-]?\d+(,\d+)?)++")


def cell_at(cells: list[str], column: int) -> str:
    """A row's cell, or "" if the row is too short. Empty cells at a row's end are not kept."""
    return "".join(cells[column : column + 1])


class Batch(NamedTuple):
    """Some rows. If they are all plain and equally wide, they are given as columns too."""

    rows: Iterator[Row]
    columns: list[list[str]] | None = None


@dataclass
class Table:
    """Rows that can be gone through more than once. Blank rows are left out."""

    path: Path
    rows: Callable[[], Iterator[Row]]
    #: Phrases for the load line.
    how: list[str]
    #: Comment lines met by the latest pass, with their marks and split like rows.
    comments: list[Row] = field(default_factory=list)
    #: This is empty if the rows were not cut from text.
    separator: str = ""
    #: What a message calls a row.
    unit: str = "line"
    #: Whether it begins with a quotation mark, as what R writes does.
    is_quoted: bool = False
    #: Whether a row is a link even if it has no strength.
    lists_only_links: bool = False
    warnings: list[str] = field(default_factory=list)

    def batches(self, skip: int) -> Iterator[Batch]:
        """The rows after the first `skip`."""
        yield Batch(islice(self.rows(), skip, None))

    def head(self, count: int = _SAMPLE_LINES) -> list[Row]:
        """The first rows. Refuses a table that has none."""
        rows = list(islice(self.rows(), count))
        if not rows:
            raise InputError(f"{self.path} is empty but for comments; check that it was saved")
        return rows

    def lacks_first_name(self, header: list[str], data: list[Row]) -> bool:
        """Whether the rows begin with names that the header leaves out, as R writes them."""
        firsts = [cells[0] for _, cells in data]
        widths = {len(cells) for _, cells in data}
        is_shifted = widths == {len(header) + 1} and len(set(firsts)) == len(firsts)
        # If commas separate the cells, an extra one is more likely half of a number such as 1,5.
        return is_shifted and (
            self.is_quoted or (self.separator != "," and firsts[0] == "1" and counts_rows(firsts))
        )

    def error(self, line: int, problem: str) -> InputError:
        """The error for a problem in this line, for the caller to raise."""
        return InputError(f"{self.path}, {self.unit} {line}: {problem}")

    def report_skipped(self, above: list[Row]) -> None:
        """Add to the load line how many comments, and rows `above` the data, were skipped."""
        if above:
            first = shortened(" ".join(above[0][1]), 30)
            self.how.append(f"skipped {counted(len(above), 'line')} above the data ({first!r})")
        if self.comments:
            self.how.append(f"skipped {counted(len(self.comments), 'comment line')}")


class _TextTable(Table):
    """A table that cuts its text into rows anew on each pass, so they never all take up memory."""

    def __init__(
        self, lines: Callable[[], Iterator[str]], path: Path, how: list[str], separator: str | None
    ) -> None:
        self._lines, first = lines, next(lines(), "")
        declared = re.match(r'"?sep=(.)"?\n', first)  # Excel's way to say so
        if separator is None and declared:
            separator = declared[1]
        elif separator is None:
            separator = _find_separator(self._lines())
        self._lines_to_skip = 1 if declared else 0
        super().__init__(path, lambda: self._rows_of(self._start()), how, separator=separator)
        self.is_quoted = first.startswith('"')

    def _start(self) -> Lines:
        self.comments = []
        return islice(enumerate(self._lines(), 1), self._lines_to_skip, None)

    def _rows_of(self, lines: Lines, following: Lines | None = None) -> Iterator[Row]:
        return _split_rows(lines, following or lines, self.separator, self)

    def batches(self, skip: int) -> Iterator[Batch]:
        lines = self._start()
        deque(islice(self._rows_of(lines), skip), maxlen=0)
        while batch := list(islice(lines, _BATCH_LINES)):
            columns = _plain_columns([line for _, line in batch], self.separator)
            yield Batch(self._rows_of(iter(batch), lines), columns)


def text_table(text: str, path: Path, how: list[str], separator: str | None = None) -> Table:
    """The text as a table, cut at this separator, or else at the one that fits it best."""
    limits.refuse_above(text.count("\n"), limits.LINKS, "lines", str(path))
    stretches = range(0, len(text) - limits.LINE_LENGTH, limits.LINE_LENGTH)
    if any(text.find("\n", start, start + limits.LINE_LENGTH) < 0 for start in stretches):
        limits.refuse_above(len(text), limits.LINE_LENGTH, "characters in one line", str(path))
    return lines_table(lines_of(text), path, how, separator)


def node_table(
    text: str, path: Path, how: list[str], separator: str | None, labels: Set[str]
) -> Table:
    """A table with a row for each node, cut so that it yields the graph's `labels`.

    The `separator` may have been meant for the graph's file alone, so it must prove itself.
    """

    def labels_found(mark: str) -> int:
        rows = islice(text_table(text, path, [], mark).rows(), _SAMPLE_LINES)
        return len({cell for _, cells in rows if cells[1:] for cell in cells if cell in labels})

    best = text_table(text, path, []).separator
    if separator is not None and labels_found(separator) >= max(1, labels_found(best)):
        best = separator
    elif not labels_found(best) and any(best in label for label in labels) and labels_found(" "):
        best = " "
    return text_table(text, path, how, best)


def lines_table(
    lines: Callable[[], Iterator[str]], path: Path, how: list[str], separator: str | None = None
) -> Table:
    """As `text_table`, for a function that goes through the text's lines anew at each call."""
    table = _TextTable(lines, path, how, separator)
    how.append(f"separated by {_SEPARATORS.get(table.separator, repr(table.separator))}")
    return table


def _plain_columns(lines: list[str], separator: str) -> list[list[str]] | None:
    """The lines' cells by column, or None if any line needs `_split_rows`.

    This is the quick way for large files, since it takes no Python step for each line.
    """
    text = "".join(lines)
    marks = ["#", "%", "//"]
    if separator != ";":
        marks.append(";")
    if separator == " ":
        marks.append('"')
    if separator == _ARROW or any(mark in text for mark in marks):
        return None
    lines = text.removesuffix("\n").split("\n")
    widths = set(map(str.count, lines, repeat(separator)))
    if len(widths) == 1 and '"' not in text:
        cells, width = separator.join(lines).split(separator), widths.pop() + 1
        joined = "".join(cells)
        if "" not in cells and " " not in joined and joined.isprintable():  # nothing to trim
            return [cells[column::width] for column in range(width)]
    if '"' in text:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            return None
    else:
        rows = list(map(str.split, lines, repeat(_for_split(separator))))
    if len(rows) != len(lines) or len(set(map(len, rows))) != 1:
        return None
    return [list(map(str.strip, column)) for column in zip(*rows, strict=True)]


def _for_split(separator: str) -> str | None:
    """The separator as `str.split` takes it: a space stands for any run of white space."""
    return None if separator == " " else separator


def _split_rows(lines: Lines, following: Lines, separator: str, table: Table) -> Iterator[Row]:
    """Cut lines into rows, and put the comments in `table.comments`.

    `following` is read only to finish a quoted cell that runs past the last of `lines`.
    """
    split_on = _for_split(separator)
    marks: tuple[str, ...] = _COMMENT_MARKS
    if separator not in ";,\t":
        marks += (";",)
    unusual = re.compile(r'["#%]|//|^\s*;').search
    strip = str.strip
    for number, line in lines:
        if unusual(line) is None:  # nearly every line of a large file
            cells = list(map(strip, line.split(split_on))) if split_on else line.split()
        elif _is_comment(line, marks, separator):
            table.comments.append((number, _split(line, separator) or [line.strip()]))
            continue
        else:
            while (found := _split(line, separator)) is None:  # a quoted cell holds a line end
                more = next(lines, None) or next(following, None)
                if more is None or len(line) > 100_000:
                    raise table.error(number, "a quotation mark is never closed; close it")
                line += more[1]
            cells = found
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _is_comment(line: str, marks: tuple[str, ...], separator: str) -> bool:
    """Whether the line begins with a comment's mark. A spreadsheet's error, like #REF!, is none."""
    is_marked = line.lstrip(" ").startswith(marks) or (separator != ";" and line.startswith(";"))
    return is_marked and not is_unread(line.split(separator)[0].strip())


def _split(line: str, separator: str) -> list[str] | None:
    """The line's cells, or None if it ends inside quotation marks."""
    line = line.rstrip("\n")
    if separator == _ARROW:
        return [cell.strip().strip('"') for cell in line.rstrip("; ").split(_ARROW)]
    comment = _TRAILING_COMMENT.search(line)
    if comment and '"' not in comment[0] and _ends_row(line[: comment.start()], comment, separator):
        line = line[: comment.start()]
    if separator == " ":
        words = _SPACED_WORD.findall(line)
        return [bare or quoted.replace('""', '"') for quoted, bare in words]
    try:
        # A second line is read only if a quoted cell runs on past the first.
        reader = csv.reader([line + "\n", "\n"], delimiter=separator, skipinitialspace=True)
        cells = next(reader)
    except csv.Error:
        return [line]
    if reader.line_num > 1:
        return None
    return [cell.strip() for cell in cells]


def _ends_row(before: str, comment: re.Match[str], separator: str) -> bool:
    """Whether "# …" is a remark after the cells, rather than part of a label like "Pump # 2"."""
    has_cells = len(before.split(_for_split(separator))) >= 2
    is_percent = comment[1] == "%" and before[-1].isdigit() and not comment[0].strip(" %")
    return has_cells and not is_percent and not re.fullmatch(r"\s+#\s+\d+\W.*", comment[0] + " ")


def _find_separator(lines: Iterator[str]) -> str:
    """The separator that cuts most lines into the same number of cells, two or more."""
    stripped = (line[:20_000].strip(" \n") for line in lines)
    data = (line for line in stripped if line.strip() and not line.startswith(_COMMENT_MARKS))
    sample = list(islice(data, _SAMPLE_LINES))
    spaced = [_SPACED_WITH_DECIMAL_COMMA.fullmatch(line) for line in sample[1:] or sample]
    # "Room 1,5" may be a label and a value; "a b 0,5", or a line with no comma, settles it.
    if all(spaced) and any(len(line.split()) > 2 or "," not in line for line in sample[1:]):
        return " "

    def agreement(separator: str) -> float:
        widths = [len(_split(line, separator) or []) for line in sample]
        counts = Counter(width for width in widths if width >= 2)
        score = counts.total() + max(counts.values(), default=0) / 4
        # Labels and titles hold spaces far more often than they hold the other separators.
        if separator == " ":
            score *= 0.49
        return score

    best = max(("\t", ";", "|", ",", _ARROW, " "), key=agreement)
    if best in ",;|" and _is_inside_labels(best, sample):
        return " "
    return best


def _is_inside_labels(mark: str, lines: list[str]) -> bool:
    """Whether words with this mark inside, such as 0,1, are both sources and targets.

    More of the words must be so than of the cells that the mark would cut the lines into.
    """
    rows = [_split(line, " ") or [] for line in lines]
    if len({len(words) for words in rows}) != 1:
        return False
    shared = _both_ends(rows)
    if not any(mark in word.strip(mark) for word in shared):
        return False
    return len(shared) > len(_both_ends([_split(line, mark) or [] for line in lines]))


def _both_ends(rows: list[list[str]]) -> set[str]:
    """The cells that stand both in the first column and in the second."""
    pairs = [cells for cells in rows if len(cells) > 1]
    return {cells[0] for cells in pairs} & {cells[1] for cells in pairs}
