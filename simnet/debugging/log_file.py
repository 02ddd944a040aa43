"""Reading a frame log a line at a time, so that its size does not matter."""

import json
import os
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import orjson

from channels.medium import FATES
from simnet.errors import InputError

Entry = dict[str, Any]

_TYPES = {"round": int, "src": str, "dst": str, "bits": str, "fields": dict, "fate": str}
_NUMBERS = frozenset({int, float, type(None)})  # a real that is not finite is null
_LONGEST_LINE = 1 << 28
_SEEK_WITHIN = 1 << 14


class DamagedLineError(InputError):
    """A line of a log is not as simnet writes it."""

    pass


def is_state(entry: Entry) -> bool:
    """Whether a line holds the nodes' states. Only the log of a user's protocol has such lines."""
    return "src" not in entry


def read_lines(
    path: Path, note: Callable[[str], object] | None, first_round: int = 0
) -> Iterator[Entry]:
    """Yield the frames and states from `first_round` on.

    If the last line was cut off, `note` is told so. Without a `note`, that counts as damage.
    """
    with path.open("rb") as file:
        start = _seek(file, first_round)
        for count, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
            try:
                entry = _parse(line)
            except ValueError:
                is_cut = not line.endswith(b"\n") and len(line) < _LONGEST_LINE
                number = _lines_before(file, start) + count
                if not (is_cut and note):
                    raise DamagedLineError(
                        f"{path}, line {number:,} is not a frame as simnet writes it; "
                        "restore the log, or run the record again with --log"
                    ) from None
                note(f"{path} is cut off in line {number:,}; it was read up to the cut.")
                return
            if entry is not None and (entry["round"] >= first_round or not first_round):
                yield entry


def read_entries(
    path: Path, note: Callable[[str], object] | None, first_round: int = 0
) -> Iterator[Entry]:
    """As `read_lines`, but only the frames."""
    return (entry for entry in read_lines(path, note, first_round) if "src" in entry)


def _parse(line: bytes) -> Entry | None:
    """None for a blank line or an event that we do not know. Damage raises ValueError."""
    try:
        try:
            entry: Entry = orjson.loads(line)
        except ValueError:
            if line.isspace():
                return None
            entry = json.loads(line)  # version 0.1 wrote Infinity and huge integers in states
        if entry["event"] == "frame" or "src" in entry:
            is_whole = (
                all([type(entry[key]) is kind for key, kind in _TYPES.items()])  # noqa: C419
                and type(entry["time"]) in (int, float)
                and entry["fate"] in FATES
                and type(entry.get("cause", "")) is type(entry.get("received", "")) is str
                and type(entry.get("arrives", 0)) is int
                and _are_numbers(entry["fields"].values())
            )
        elif entry["event"] == "state":
            states = entry["nodes"].values()
            is_whole = type(entry["round"]) is int and all(type(state) is dict for state in states)
        else:
            return None
    except (LookupError, TypeError, AttributeError, RecursionError):
        is_whole = False
    if not is_whole:
        raise ValueError
    return entry


def _are_numbers(values: Collection[Any]) -> bool:
    """Whether each value is a number or a list of numbers."""
    if _NUMBERS.issuperset(map(type, values)):  # the usual case, and quick to test
        return True
    return all(type(each) in _NUMBERS or _is_list_of_numbers(each) for each in values)


def _is_list_of_numbers(value: Any) -> bool:
    return type(value) is list and _NUMBERS.issuperset(map(type, value))


def _seek(file: BinaryIO, k: int) -> int:
    """Go to a line shortly before round k, by bisection: the lines are in the order of rounds."""
    if k <= 0:
        return file.seek(0)
    low, high = 0, os.fstat(file.fileno()).st_size
    while high - low > _SEEK_WITHIN:
        middle = file.seek((low + high) // 2)
        start = middle + len(file.readline(_LONGEST_LINE))
        try:
            entry = _parse(file.readline(_LONGEST_LINE))
        except ValueError:
            entry = None
        if entry and entry["round"] < k:
            low = start
        else:
            high = middle
    return file.seek(low)


def _lines_before(file: BinaryIO, place: int) -> int:
    """Count the lines before a byte's position, to number a damaged line after a seek."""
    file.seek(0)
    sizes = (min(1 << 20, place - start) for start in range(0, place, 1 << 20))
    return sum(file.read(size).count(b"\n") for size in sizes)
