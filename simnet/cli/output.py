"""Printing. Users' text is never read as markup, and its control characters are spelled out."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich import progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from simnet.errors import printable
from simnet.notices import listening

_SECONDS_BEFORE_A_BAR = 0.7


def console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 200
    return Console(file=stream, markup=False, emoji=False, highlight=False, width=width)


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    """Print one line, in a Rich style such as "bold"."""
    console(stderr=stderr).print(Text(printable(text), style), soft_wrap=True)


def print_error(message: str) -> None:
    text = "\n  ".join(map(printable, message.split("\n  ")))  # indented lines give the details
    line = Text.assemble(("Error: ", "bold red"), text)
    console(stderr=True).print(line, soft_wrap=True)


def print_notes(notes: Iterable[str]) -> None:
    """Print notes to standard error, with warnings in yellow."""
    for note in notes:
        say(note, "yellow" if note.startswith("Warning") else "dim", stderr=True)


def print_json(content: Any) -> None:
    """JSON has no infinity or NaN, so they are printed as null."""
    print(json.dumps(json.loads(json.dumps(content), parse_constant=lambda _: None), indent=2))


def print_report(report: Any) -> None:
    """Print a dataclass as JSON, whatever nodes' states it holds."""
    from simnet.observers.state_json import state_json

    print_json(json.loads(state_json(report, finite_only=True)))


def print_table(
    header: Sequence[str] | None, rows: Iterable[Sequence[str]], *, numbers_from: int = 99
) -> None:
    """Print rows of text. The columns from `numbers_from` on are aligned to the right."""
    cells = [[Text(printable(cell)) for cell in row] for row in rows]
    table = Table(box=None, show_header=header is not None, pad_edge=False)
    for column, name in enumerate(header or [""] * len(cells[0])):
        justify = "right" if column >= numbers_from else "left"
        table.add_column(Text(printable(name)), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in cells:
        table.add_row(*row)
    for line in console().render_lines(table, pad=False):
        text = Text.assemble(*((part.text, part.style or "") for part in line))
        text.rstrip()
        console().print(text, soft_wrap=True)


def figure(value: float | None, digits: int = 4) -> str:
    """A number for a table, or a dash if there is none."""
    if value is None or value != value:
        return "–"
    return f"{value:.{digits}g}"


@contextlib.contextmanager
def progress_bar(unit: str, *, hidden: bool = False) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, if that is a terminal and the work turns out to be long."""
    terminal = console(stderr=True)
    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn(unit),
        progress.TimeRemainingColumn(),
        console=terminal,
        transient=True,
        auto_refresh=False,
    )
    task, next_draw = bar.add_task(unit), time.monotonic() + _SECONDS_BEFORE_A_BAR

    def update(done: int, total: int) -> None:
        nonlocal next_draw
        if terminal.is_terminal and not hidden and time.monotonic() >= next_draw:
            bar.update(task, completed=done, total=total)
            bar.start()
            bar.refresh()
            next_draw = time.monotonic() + 0.1

    try:
        with listening(lambda text: say(text, "dim", stderr=True)):
            yield update
    finally:
        if bar.live.is_started:
            bar.stop()
