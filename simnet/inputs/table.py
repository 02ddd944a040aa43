"""Text as rows of cells: finds the separator, and sets comments aside."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from simnet import limits
from simnet.errors import InputError, counted, shortened

Row = tuple[int, list[str]]  # the line's number, and its cells

_COMMENT_MARKS = ("#", "%", "//")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ARROW = "->"
_SAMPLE_LINES = 200
_TRAILING_COMMENT = re.compile(r"\s+(#|//|%)\s.*$")
_SPACED_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_SPACED_WITH_DECIMAL_COMMA = re.compile(r"[^\s,]+( +[^\s,]+)+( +[+-]?\d+(,\d+)?)+")
# NetworkX writes a link's attributes after it as a Python dictionary.
_ATTRIBUTES = re.compile(r"(\W)\{(?:'.*)?\}$")
_WEIGHT = re.compile(r"'(?:weight|strength)': (?:np\.\w+\()?([^,})]+)")


@dataclass
class Table:
    """Rows that can be gone through more than once. Blank rows are left out."""

    path: Path
    rows: Callable[[], Iterator[Row]]
    how: list[str]
    #: Comment lines met by the latest pass, with their marks and split like rows.
    comments: list[Row] = field(default_factory=list)
    separator: str | None = None

    def head(self, count: int = _SAMPLE_LINES) -> list[Row]:
        rows = list(islice(self.rows(), count))
        if not rows:
            raise InputError(f"{self.path} is empty but for comments; check that it was saved")
        return rows

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def report_skipped(self, above: list[Row]) -> None:
        if above:
            first = shortened(" ".join(above[0][1]), 30)
            self.how.append(f"skipped {counted(len(above), 'line')} above the data ({first!r})")
        if self.comments:
            self.how.append(f"skipped {counted(len(self.comments), 'comment line')}")


def text_table(text: str, path: Path, how: list[str]) -> Table:
    limits.refuse_above(text.count("\n"), limits.LINKS + 1000, "lines", str(path))
    content = text.encode()  # a quarter of the memory that StringIO would take

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")

    declared = re.match(r'"?sep=(.)"?\n', text)  # Excel's way to say so
    separator = declared[1] if declared else _find_separator(lines())
    how.append(f"separated by {_SEPARATORS.get(separator, repr(separator))}")

    def rows() -> Iterator[Row]:
        table.comments = []
        numbered = enumerate(lines(), 1)
        return _split_rows(islice(numbered, 1 if declared else 0, None), separator, table)

    table = Table(path, rows, how, separator=separator)
    return table


def _split_rows(lines: Iterator[tuple[int, str]], separator: str, table: Table) -> Iterator[Row]:
    split_on = None if separator == " " else separator
    marks = _COMMENT_MARKS if separator in ";,\t" else (*_COMMENT_MARKS, ";")
    unusual = re.compile(r'["#%{]|//|^\s*;').search
    strip = str.strip
    for number, line in lines:
        if unusual(line) is None:  # nearly every line of a large file
            cells = list(map(strip, line.split(split_on))) if split_on else line.split()
        elif line.lstrip(" ").startswith(marks) or (separator != ";" and line.startswith(";")):
            table.comments.append((number, _split(line, separator) or [line.strip()]))
            continue
        else:
            while (found := _split(line, separator)) is None:  # a quoted cell holds a line end
                following = next(lines, None)
                if following is None or len(line) > 100_000:
                    raise table.error(number, "a quotation mark is never closed; close it")
                line += following[1]
            cells = found
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _split(line: str, separator: str) -> list[str] | None:
    """The line's cells, or None if it ends inside quotation marks."""
    line = line.rstrip("\n")
    if (attributes := _ATTRIBUTES.search(line.rstrip())) and attributes[1] in (separator, " "):
        weight = _WEIGHT.search(attributes[0])
        ends = _split(line[: attributes.start()], separator) or []
        return [*ends, weight[1] if weight else "1"]  # as NetworkX takes a missing weight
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
    return None if reader.line_num > 1 else [cell.strip() for cell in cells]


def _ends_row(before: str, comment: re.Match[str], separator: str) -> bool:
    """Whether "# …" is a remark after the cells, rather than part of a label like "Pump # 2"."""
    has_cells = len(before.split(None if separator == " " else separator)) >= 2
    is_percent = comment[1] == "%" and before[-1].isdigit() and not comment[0].strip(" %")
    return has_cells and not is_percent and not re.fullmatch(r"\s+#\s+\d+\W.*", comment[0] + " ")


def _find_separator(lines: Iterator[str]) -> str:
    """The separator that cuts most lines into the same number of cells, two or more."""
    stripped = (line[:20_000].strip(" \n") for line in lines)
    data = (line for line in stripped if line.strip() and not line.startswith(_COMMENT_MARKS))
    sample = list(islice(data, _SAMPLE_LINES))
    if any("," in line for line in sample) and all(
        _SPACED_WITH_DECIMAL_COMMA.fullmatch(line) for line in sample[1:] or sample
    ):
        return " "

    def agreement(separator: str) -> float:
        widths = [len(_split(line, separator) or []) for line in sample]
        commonest = Counter(width for width in widths if width >= 2).most_common(1)
        score = sum(width >= 2 for width in widths) + (commonest[0][1] / 4 if commonest else 0)
        # Labels and titles hold spaces far more often than they hold the other separators.
        return score * (0.49 if separator == " " else 1)

    return max(("\t", ";", "|", ",", _ARROW, " "), key=agreement)
