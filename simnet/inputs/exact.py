"""The tables in a run record. They are read with no guessing, so every label comes back whole."""

import csv
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from simnet.errors import InputError
from simnet.inputs.cells import unguarded
from simnet.inputs.reading import Listing

EXACT_SUFFIX = ".exact.csv"


def exact_rows(path: Path) -> Iterator[list[str]]:
    """The rows below the header."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file, strict=True)
        next(rows, None)
        yield from rows


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is missing, or is not as simnet wrote it ({error}); "
        "restore it, or run the scenario again"
    )


def read_exact_graph(path: Path) -> Listing:
    positions: defaultdict[str, int] = defaultdict(count().__next__)
    sources, targets, strengths = array("i"), array("i"), array("d")
    try:
        for source, target, strength in exact_rows(path):
            sources.append(positions[source])
            targets.append(positions[target])
            strengths.append(float(strength) if strength else math.nan)
    except (OSError, ValueError, csv.Error) as error:
        raise damaged(path, error) from None
    labels = [unguarded(label) for label in positions]
    return Listing("a record's edge list", labels, sources, targets, strengths)


def read_exact_values(path: Path) -> dict[str, float]:
    try:
        return {unguarded(label): float(value) for label, value in exact_rows(path)}
    except (OSError, ValueError, csv.Error) as error:
        raise damaged(path, error) from None
