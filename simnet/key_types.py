"""The types that scenario keys can have. Pydantic checks each value against its key's."""

import os
import re
import shlex
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from agents.commands import words_of

#: What the command line gives as the last round of "A:".
OPEN_END = 2**62


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


def _in_order(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError("the first round comes after the last; swap them")
    return span


def _as_span(delay: Any) -> Any:
    if isinstance(delay, str) and ":" in delay:
        return delay.split(":")
    return delay if isinstance(delay, list | tuple) else (delay, delay)


def _a_crc_width(width: int) -> int:
    if width not in (0, 4, 8, 16, 32):
        raise ValueError("give 4, 8, 16 or 32 bits, or 0 for none")
    return width


def _an_arithmetic(name: str) -> str:
    if not re.fullmatch(r"float64|float32|q([1-9]|[1-5]\d|6[0-3])", name := name.lower()):
        raise ValueError("give float64, float32, or q1 to q63 for fixed point, as in q16")
    return name


def _as_character(separator: str) -> str:
    separator = {"space": " ", "tab": "\t", "\\t": "\t"}.get(separator.lower(), separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError("give space, tab, or one character that is no quotation mark")
    return separator


Real = Annotated[float, BeforeValidator(_not_a_truth_value)]
Positive = Annotated[Real, Field(gt=0)]
Probability = Annotated[Real, Field(ge=0, le=1)]
PositiveProbability = Annotated[Real, Field(gt=0, le=1)]
Seconds = Annotated[Real, Field(ge=0, le=1e12)]
Timeout = Annotated[Real, Field(gt=0, le=1e6)]
Rate = Annotated[Real, Field(ge=1e-12)]
Count = Annotated[int, BeforeValidator(_not_a_truth_value), Field(ge=0, lt=2**63)]
PositiveCount = Annotated[Count, Field(ge=1)]
ChecksumWidth = Annotated[Count, AfterValidator(_a_crc_width)]
Precision = Annotated[str, AfterValidator(_an_arithmetic)]
Label = Annotated[str, BeforeValidator(str)]
Separator = Annotated[str, AfterValidator(_as_character)]
Span = Annotated[tuple[Count, Count], AfterValidator(_in_order)]
DelaySpan = Annotated[Span, BeforeValidator(_as_span)]


class Table(BaseModel):
    """A group of named settings. It cannot be changed, and refuses names that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class OnLink(Table):
    """Something that concerns the link from `source` to `target`."""

    source: Label
    target: Label


class Outage(OnLink):
    """The link loses every frame from the first of its `rounds` to the last."""

    rounds: Span


class Drop(OnLink):
    """The link loses its frame of this `round`."""

    round: Count


class Corruption(OnLink):
    """The link inverts this `bit` of its frame of this `round`. The first bit is bit 0."""

    round: Count
    bit: Count = 0


class Silence(Table):
    """Every link out of `node` loses its frames from the first of these `rounds` to the last."""

    node: Label
    rounds: Span


def _without_open_end(rounds: Any) -> Any:
    if isinstance(rounds, list | tuple) and len(rounds) == 2 and rounds[1] in (None, OPEN_END):
        return rounds[:1]
    return rounds


def _first_and_any_last(rounds: tuple[int, ...]) -> tuple[int, ...]:
    if len(rounds) not in (1, 2):
        raise ValueError("give the first and the last round, or only the first")
    _in_order((rounds[0], rounds[-1]))
    return rounds


class Downtime(Table):
    """`node` is off from the first of these `rounds` to the last, or for good if there is one."""

    node: Label
    rounds: Annotated[
        tuple[Count, ...], BeforeValidator(_without_open_end), AfterValidator(_first_and_any_last)
    ]


def _as_chances(wake: Any) -> dict[Any, Any]:
    """A table by label, from a number or from words such as "0.5" and "b=0.1"."""
    if isinstance(wake, Mapping):
        return dict(wake)
    if not isinstance(wake, list | tuple):
        wake = [wake]
    chances = {}
    for each in wake:
        label, chance = "*", each
        if isinstance(each, str) and "=" in each:
            label, _, chance = each.rpartition("=")
        if label in chances:
            raise ValueError("give one number, or a table by label with each node once")
        chances[label] = chance
    return chances


Wake = Annotated[dict[Label, PositiveProbability], BeforeValidator(_as_chances)]


class LessonStep(Table):
    """The viewer shows `text` at this `round`, and points at any `node` or `link` given.

    With a `question`, the step asks before it shows. The answer is what `ask` names: a field of
    the frame that the node sends in this round, or a number in its state at the round's end.
    On the live page, a button sets any `parameters` of the protocol that the step gives.
    """

    round: Count
    text: str
    node: Label | None = None
    link: tuple[Label, Label] | None = None
    question: str | None = None
    ask: str | None = None
    parameters: dict[str, bool | int | float | str] | None = None

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        if (self.question or self.ask) and not (self.question and self.ask and self.node):
            raise ValueError("a step that asks needs all of question, ask and node")
        return self


Change = Literal[
    "add_link", "remove_link", "add_node", "remove_node", "lose", "flip", "mend", "silence",
    "down", "value", "protocol", "loss", "budget", "seed", "rounds", "reliable",
]  # fmt: skip
Figure = Literal["mse", "imbalance", "bits"]


class Challenge(Table):
    """A task, in `text`, that the engine checks.

    A solution may make so many `changes` of each kind, and may set the `parameters` that are
    listed. Its figures at the end of the run must be `below` and `above` the bounds given.
    """

    text: str
    changes: dict[Change, PositiveCount] = Field(default_factory=dict)
    parameters: tuple[str, ...] = ()
    below: dict[Figure, Real] = Field(default_factory=dict)
    above: dict[Figure, Real] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _can_be_tried(self) -> Self:
        if not (self.below or self.above):
            raise ValueError("a challenge needs a goal, as in below = { mse = 0.001 }")
        if not (self.changes or self.parameters):
            raise ValueError("a challenge must allow a change, as in changes = { add_link = 1 }")
        return self


class Lesson(Table):
    """A `title`, the `steps`, a closing `question` to think about, and any `challenge`."""

    title: str
    question: str
    steps: tuple[LessonStep, ...] = ()
    challenge: Challenge | None = None


class FromFile(str):
    """A command or a port as a file names it. It may be shown and stored, but never run."""

    __slots__ = ()


def _as_role(given: Any) -> dict[str, Any]:
    """From a protocol, a pair of one and its parameters, or text such as "a.py:B,size=3"."""
    if isinstance(given, dict) and given.keys() - {"parameters"} == {"protocol"}:
        given = given["protocol"], given.get("parameters", {})
    elif isinstance(given, str):
        protocol, *pairs = re.split(r",\s*(?=[\w-]+=)", given)
        given = (
            protocol,
            {key.replace("-", "_"): v for key, _, v in (p.partition("=") for p in pairs)},
        )
    elif isinstance(given, type):
        given = given, {}
    if not (isinstance(given, list | tuple) and len(given) == 2 and isinstance(given[1], dict)):
        raise ValueError("a role is a protocol, or a pair of a protocol and its parameters")
    return {"protocol": given[0], "parameters": given[1]}


def _as_command(given: Any) -> str:
    if isinstance(given, list | tuple):
        given = shlex.join(map(str, given))
    elif isinstance(given, os.PathLike):
        given = shlex.quote(str(given))
    if not (isinstance(given, str) and words_of(given)):
        raise ValueError("it must be a command, as in './node --fast'")
    return given


Role = Annotated[Any, BeforeValidator(_as_role)]
Command = Annotated[Any, BeforeValidator(_as_command)]
