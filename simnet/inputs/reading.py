"""What all readers share: the hints, the listing, and guards against damaged files."""

import contextlib
import json
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from simnet import limits
from simnet.errors import InputError, shortened
from simnet.network.network import Places


@dataclass(frozen=True)
class Hints:
    """The scenario keys that bear on how a file is read."""

    graph_format: str | None = None
    columns: tuple[str, ...] | None = None
    header: bool | None = None
    encoding: str | None = None
    transpose: bool = False
    sheet: str | None = None
    node_labels: str | None = None
    value_sheet: str | None = None
    value_column: str | tuple[str, ...] | None = None
    node_column: str | None = None
    strength: str | None = None
    repeats: str | None = None
    undirected: bool = False
    min_strength: float | None = None
    loss_from_strength: bool = False
    drop_unvalued: bool = False
    separator: str | None = None
    #: Whether the graph is all that a schedule was given, or one of its several turns.
    in_schedule: Literal["alone", "turn"] | None = None

    @property
    def wants_strengths(self) -> bool:
        """Whether any option needs the links to have strengths."""
        return self.strength is not None or self.min_strength is not None or self.loss_from_strength


@dataclass
class Listing:
    """The links as a file or an object gave them, with repeats and self-loops still in.

    `sources` and `targets` are indices into `labels`. `kind` is the format, as the load line names
    it.
    """

    kind: str
    labels: Sequence[str]
    sources: ArrayLike
    targets: ArrayLike
    strengths: ArrayLike | None = None
    #: Which entries go both ways: all, none, or those marked.
    two_way: ArrayLike = False
    warnings: list[str] = field(default_factory=list)
    #: A phrase for the load line, if the reader has itself made two links of each edge.
    direction: str | None = None
    #: Whether the user gave the nodes an order, as in a NetworkX graph or a matrix.
    has_own_order: bool = False
    #: Whether labels that look alike are surely two nodes, as in a record.
    has_distinct_nodes: bool = False
    #: For a graph given in Python, the node that each label stands for.
    originals: Mapping[str, Hashable] = field(default_factory=dict)
    places: Places = field(default_factory=dict)
    #: Each entry's round, if the table is a whole schedule.
    rounds: ArrayLike | None = None
    #: How many rounds that schedule has. The last of them may have no entry.
    round_count: int = 0
    #: The warning to give if a strength of 0 turns out to remove a link.
    on_zeros: str = ""


@contextlib.contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn any error into an `InputError`. Libraries raise every type for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        problem = shortened(str(error), 200)
        if isinstance(error, KeyError):
            problem = f"it lacks {error}"
        raise InputError(
            f"cannot read {path} as {kind}: {problem}; correct it or export it again"
        ) from error


def refuse_deep_nesting(text: str, path: Path, most: int = limits.NESTING) -> None:
    """Refuse brackets nested more than `most` deep, which would overflow a parser's stack."""
    outside_strings = re.sub(r'"(?:[^"\\\n]++|\\.)*+"', "", text).encode()
    others = bytes(set(range(256)) - set(b"[]{}"))
    steps = outside_strings.translate(bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff"), others)
    depth = 0
    for start in range(0, len(steps), 1 << 20):
        depths = depth + np.frombuffer(steps[start : start + (1 << 20)], np.int8).cumsum()
        limits.refuse_above(int(depths.max()), most, "levels of nesting", str(path))
        depth = int(depths[-1])


class _Numeral(str):
    """A number as it was written, since it may be a label."""

    __slots__ = ()
    __repr__ = str.__str__


def parse_json(text: str, path: Path) -> Any:
    """Parse JSON, keeping each number as the text that was written. Refuses a repeated key."""

    def no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                line = text.count("\n", 0, text.rfind(json.dumps(key, ensure_ascii=False))) + 1
                raise InputError(f"{path}, line {line}: {key} is listed twice; delete one")
            found[key] = value
        return found

    limits.refuse_large_document(text, "JSON", str(path))
    refuse_deep_nesting(text, path)
    with refusing_damage(path, "JSON"):
        as_written: dict[str, Any] = dict.fromkeys(
            ("parse_int", "parse_float", "parse_constant"), _Numeral
        )
        return json.loads(text, object_pairs_hook=no_repeats, **as_written)
