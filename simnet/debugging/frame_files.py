"""Frames as a CSV table or a VCD waveform, for other tools.

Both formats name all their columns first. So each writer reads the frames twice, and never holds
more than a few rounds of them.
"""

import io
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from vcd import VCDWriter

from simnet.debugging.log_file import Entry
from simnet.disk import whole_file
from simnet.errors import printable
from simnet.records.tables import cell, write_table

#: Gives the frames anew each time that it is called, in the order of their rounds.
Frames = Callable[[], Iterable[Entry]]

_COLUMNS = "round source target bits fate cause received arrives time".split()


def _fields(frame: Entry) -> Iterator[tuple[str, Any]]:
    """The numbers that were sent, by name. A vector's are x[0], x[1] and so on."""
    for name, value in frame["fields"].items():
        if isinstance(value, list):
            yield from ((f"{name}[{i}]", number) for i, number in enumerate(value))
        else:
            yield name, value


def _received(frame: Entry) -> str | None:
    if frame["fate"] in ("lost", "late"):
        return None
    return frame.get("received", frame["bits"])


def write_csv(path: Path, frames: Frames) -> None:
    names = dict.fromkeys(name for frame in frames() for name, _ in _fields(frame))

    def row(frame: Entry) -> Iterable[str]:
        k, bits = frame["round"], _received(frame)
        # Without "0b", a spreadsheet would read the bits as a number, and drop or round some.
        sent = k, frame["src"], frame["dst"], f"0b{frame['bits']}"
        received = arrives = None
        if bits is not None:
            received, arrives = f"0b{bits}", frame.get("arrives", k)
        fate = frame["fate"], frame.get("cause"), received, arrives, frame["time"]
        return map(cell, (*sent, *fate, *map(dict(_fields(frame)).get, names)))

    write_table(path, [*_COLUMNS, *(f"fields.{name}" for name in names)], map(row, frames()))


def _identifier(text: str, taken: set[str]) -> str:
    """A name that any reader of VCD accepts, and that is not yet `taken`.

    VCD's names are ASCII, so any other character is written as its code point: α is u03b1.
    """
    spelled = re.sub(r"[^\x00-\x7f]", lambda found: f"u{ord(found[0]):04x}", text)
    plain = re.sub(r"^(?=\d)|\W", "_", spelled.removesuffix("]"), flags=re.ASCII)
    name, number = plain, 1
    while name in taken:
        number += 1
        name = f"{plain}_{number}"
    taken.add(name)
    return name


def _sizes(frames: Iterable[Entry]) -> tuple[int, dict[str, int | None]]:
    """The bits of the longest frame, and those that each field needs. A real field has None."""
    longest, spans, reals = 1, dict[str, tuple[Any, Any]](), set()
    for frame in frames:
        longest = max(longest, len(frame["bits"]))
        for name, number in _fields(frame):
            low, high = spans.setdefault(name, (0, 1))
            if isinstance(number, int):
                spans[name] = min(low, number), max(high, number)
            else:
                reals.add(name)
    widths: dict[str, int | None] = {name: _width(*span) for name, span in spans.items()}
    return longest, widths | dict.fromkeys(reals, None)


def _width(low: int, high: int) -> int:
    """The bits that hold any whole number from `low` to `high`, with a sign if one is needed."""
    if low < 0:
        return max(high, ~low).bit_length() + 1
    return high.bit_length()


class _LinkSignals:
    """One link's signals in a waveform."""

    def __init__(
        self, writer: VCDWriter, scope: str, width: int, fields: dict[str, int | None]
    ) -> None:
        self._writer, self._width, self._sizes = writer, width, fields
        taken = {"sent", "received"}
        self._sent = writer.register_var(scope, "sent", "wire", width, "z")
        self._received = writer.register_var(scope, "received", "wire", width, "z")
        self._fields = {}
        for name, size in fields.items():
            kind = "wire" if size else "real"
            self._fields[name] = writer.register_var(
                scope, _identifier(name, taken), kind, size, self._idle(name)
            )

    def _idle(self, field: str) -> Any:
        return "z" if self._sizes[field] else math.nan

    def show(self, k: int, frame: Entry | None, received: str) -> None:
        change = self._writer.change
        sent, numbers = "", {}
        if frame:
            sent, numbers = frame["bits"], dict(_fields(frame))
        change(self._sent, k, sent.rjust(self._width, "z"))
        change(self._received, k, received.rjust(self._width, "z"))
        for name, signal in self._fields.items():
            number = numbers.get(name)
            if number is None:
                number = self._idle(name)
            change(signal, k, number)


def write_vcd(path: Path, frames: Frames, links: Sequence[tuple[str, str]], rounds: int) -> None:
    """A second of the waveform is a round, since simulated time need not pass at all."""
    sizes, taken = _sizes(frames()), set[str]()
    scopes = {link: _identifier("_to_".join(link), taken) for link in links}
    comment = ["One second is one round."]
    for link, scope in scopes.items():
        if not "".join(link).isascii():
            # A dollar sign could end the comment.
            comment.append(f"{scope} is {printable(' → '.join(link))}".replace("$", "\\x24"))
    with whole_file(path) as file, io.TextIOWrapper(file, "utf-8", newline="\n") as text:
        writer = VCDWriter(text, timescale="1 s", date="", comment="\n".join(comment))
        signals = {link: _LinkSignals(writer, scope, *sizes) for link, scope in scopes.items()}
        arriving: dict[int, dict[tuple[str, str], str]] = defaultdict(dict)
        by_round = groupby(frames(), itemgetter("round"))
        next_round, group = next(by_round, (None, iter([])))
        for k in range(rounds):
            sent = {}
            if k == next_round:
                sent = {(frame["src"], frame["dst"]): frame for frame in group}
                next_round, group = next(by_round, (None, iter([])))
            for link, frame in sent.items():
                if bits := _received(frame):
                    arriving[frame.get("arrives", k)][link] = bits
                else:
                    arriving[k].setdefault(link, "x" * len(frame["bits"]))
            received = arriving.pop(k, {})
            for link, own in signals.items():
                own.show(k, sent.get(link), received.get(link, ""))
        writer.close(rounds)
