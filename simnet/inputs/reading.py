"""What the graph readers are told, and what they give back."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Hints:
    """The options that settle how a file is read."""

    graph_format: str | None = None
    columns: tuple[str, ...] | None = None
    header: bool | None = None
    encoding: str | None = None
    transpose: bool = False


@dataclass
class Listing:
    """Links as a file lists them: positions in `labels`, with repeats and self-loops still in."""

    kind: str
    labels: Sequence[str]
    sources: ArrayLike
    targets: ArrayLike
    strengths: ArrayLike | None = None
    direction: str = "directed"
    #: For a graph given in Python, the node that each label stands for.
    originals: Mapping[str, Hashable] = field(default_factory=dict)
