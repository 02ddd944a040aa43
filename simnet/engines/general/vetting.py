"""Deciding whether a protocol's compiled steps give what Python gives.

Every step must be in `safe_list`. That is not enough, because Numba has one type for a variable
where Python may have several. A total that starts as `0` and later gains `0.5` is a real to Numba
throughout. A comparison gives a `bool` or a `numpy.bool_`, and only the first can be counted by
adding. So we follow which of Python's types each variable can hold, and try each step on samples
of them all.
"""

import contextlib
import operator
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numba
import numpy as np
from numba import types
from numba.np.numpy_support import as_dtype

from simnet.engines.general.safe_list import REWRITES, Safety, items_of, plain, spelled
from simnet.engines.general.steps import CONSTANT, CONVERT, PICK, Listing, Step, Value, steps_from

#: Numba's letter for a number (see `safe_list`), and a class that it may have in Python.
Holding = tuple[str, type]

_LETTERS = {bool: "b", int: "i", float: "f", np.bool_: "b", np.int64: "i", np.float64: "f"}
_IN_ARRAYS = {"b": np.bool_, "i": np.int64, "f": np.float64}
_PYTHONS = {"b": bool, "i": int, "f": float}
#: On whole numbers these keep more digits than on reals.
_ARITHMETIC = (
    "+ - * / // % ** divmod sum np.add np.subtract np.multiply np.square "
    "np.minimum np.maximum np.clip"
).split()
_KEEP_TRUTH = ("&", "|", "^", "abs", "np.absolute", "np.minimum", "np.maximum")
_WIDER = "use int() or float() on it, and keep arrays as int64 or float64"
IS_NARROW = f"a narrow or unsigned number stays so in NumPy, and Numba widens it; {_WIDER}"
CHANGES_DTYPE = "an array changes its dtype here; start it with its later dtype, or use astype"
_WORDS = {"b": "truth value", "i": "whole number", "f": "real", "s": "text", "0": "None"}


class UnsafeStepError(Exception):
    """Its arguments are the place in the source, and why compiled code could differ there."""


@dataclass
class Findings:
    """What vetting has learnt of a protocol whose steps are all safe."""

    #: The steps that may round otherwise than Python.
    rounding: list[Step] = field(default_factory=list)
    #: The steps on reals that may be on whole numbers in Python, each by `identity_of`.
    maybe_whole: set[Hashable] = field(default_factory=set)
    #: The places of the attributes that rounds may set.
    assigned: set[Hashable] = field(default_factory=set)
    #: The attributes that may have another type in Python than the one that they are stored as.
    retyped: set[Hashable] = field(default_factory=set)


def identity_of(step: Step, listing: Listing) -> Hashable:
    """The same for this step when its function is compiled again."""
    return listing.code, getattr(step.statement, "target", None) and step.statement.target.name


def vet(roots: Iterable[Listing], first: Mapping[Hashable, set[Holding]]) -> Findings:
    """`first` has what each attribute and argument holds at the start."""
    steps = steps_from(roots)
    holdings: dict[Hashable, set[Holding]] = defaultdict(set, {k: {*v} for k, v in first.items()})
    findings, has_grown = Findings(), True
    # An operation is named before the types that it leads to.
    for step, _ in sorted(steps, key=lambda pair: pair[0].name in (CONVERT, PICK, CONSTANT)):
        if step.safety is None:
            raise UnsafeStepError(step.statement.loc, step.objection or _why_unlisted(step))
        if step.safety is Safety.ROUNDING:
            findings.rounding.append(step)
        if isinstance(step.statement, numba.core.ir.SetAttr):
            findings.assigned.add(step.result.key)
    while has_grown:
        has_grown = False
        for step, listing in steps:
            held = [_held(value, holdings) for value in step.operands]
            found, is_on_reals = set(_outcomes(step, held)), "f" in step.signature
            if step.name in _ARITHMETIC and is_on_reals and all(map(_may_be_whole, held)):
                findings.maybe_whole.add(identity_of(step, listing))
            if step.result.key and not found <= holdings[step.result.key]:
                holdings[step.result.key] |= found
                has_grown = True
    for key in first:
        if any(_LETTERS.get(cls) != letter or cls is np.bool_ for letter, cls in holdings[key]):
            findings.retyped.add(key)
    return findings


def _why_unlisted(step: Step) -> str:
    if "n" in "".join(spelled(value.kind) for value in step.operands).lower():
        return IS_NARROW
    if step.name in (CONVERT, PICK, CONSTANT):
        return f"compiled code holds no {step.result.kind}; use numbers, tuples and arrays"
    what = f"`{step.name}`"
    if step.operands:
        what += " of " + " and ".join(_in_words(spelled(value.kind)) for value in step.operands)
    remedy = REWRITES.get(step.name, "write it with arithmetic and loops, or move it to start")
    return f"{what} is not known to give Python's result when compiled; {remedy}"


def _in_words(letters: str) -> str:
    if letters[0] in "BIF":
        return f"a {letters[1]}-D array of {_WORDS[letters[0].lower()]}s"
    if letters[0] == "<":
        return "a tuple"
    word = _WORDS.get(letters, "value")
    return word if letters in "s0" else f"a {word}"


def _parts(kind: Any) -> list[Any]:
    """The types within any tuples and iterators."""
    kind = plain(kind)
    if isinstance(kind, types.BaseTuple):
        return [part for each in items_of(kind) for part in _parts(each)]
    if isinstance(kind, types.Pair):
        return [*_parts(kind.first_type), kind.second_type]
    if isinstance(kind, types.RangeType | types.IteratorType):
        return _parts(kind.iterator_type.yield_type)
    return [kind]


def _held(value: Value, holdings: Mapping[Hashable, set[Holding]]) -> set[Holding]:
    """An array counts as holding the NumPy numbers that come out of it."""
    letters = [spelled(part)[0].lower() for part in _parts(value.kind) if _is_array(part)]
    own = {(letter, _IN_ARRAYS[letter]) for letter in letters if letter in _IN_ARRAYS}
    if _is_array(plain(value.kind)):
        return own
    if not value.key:
        return {("i", int)}
    return own | holdings[value.key]


def _may_be_whole(held: set[Holding]) -> bool:
    return any(not issubclass(cls, float) for _, cls in held)


def _is_array(kind: Any) -> bool:
    return isinstance(kind, types.Array)


def _outcomes(step: Step, held: list[set[Holding]]) -> Iterator[Holding]:
    """What the step's result can hold, given what each operand can."""
    gives = _parts(step.result.kind)
    if unknown := {cls for each in held for _, cls in each} - _LETTERS.keys():
        odd = unknown.pop()
        raise UnsafeStepError(step.statement.loc, f"start leaves a {odd.__name__} here; {_WIDER}")
    is_indexing = step.name in ("getitem", "setitem") and not _is_array(step.operands[1].kind)
    if is_indexing and {bool, np.bool_} & {cls for _, cls in held[1]}:
        raise UnsafeStepError(step.statement.loc, "its index may be a truth value; use int()")
    if step.name == CONSTANT:
        yield from _constants(step, gives)
    elif step.name == CONVERT:
        for value, own in zip(step.operands, held, strict=True):
            yield from _converted(step, _parts(value.kind), own, gives)
    elif step.name in ("min", "max"):
        yield from ((spelled(gives[0]), cls) for own in held for _, cls in own)
    elif step.name in (PICK, "getitem", "zip", "enumerate", "range"):
        yield from (each for each in _picked(step, held) if each[0] in map(spelled, gives))
    elif step.name in ("is", "is_not", "len"):
        yield spelled(gives[0]), _PYTHONS[spelled(gives[0])]
    elif step.name not in ("setitem", "slice"):
        samples = [_samples(v.kind, own) for v, own in zip(step.operands, held, strict=True)]
        for arguments in product(*samples):
            yield from _tried(step, arguments, gives)


def _picked(step: Step, held: list[set[Holding]]) -> set[Holding]:
    """What can come out of a tuple, an array or an iterator."""
    if getattr(step.statement.value, "op", None) == "pair_second":  # whether a loop goes on
        return {("b", bool)}
    if step.name == "range":
        return {("i", int)}
    if step.name == "getitem":
        return held[0]
    found = {holding for own in held for holding in own}
    if step.name == "enumerate":
        found.add(("i", int))
    return found


def _numbers_in(value: Any) -> list[Any]:
    if isinstance(value, tuple):
        return [number for each in value for number in _numbers_in(each)]
    return [value]


def _constants(step: Step, gives: list[Any]) -> Iterator[Holding]:
    values = _numbers_in(step.value)
    for kind, value in zip(gives, values * len(gives), strict=False):
        if spelled(kind) in "bif":
            yield spelled(kind), type(value)


def _converted(
    step: Step, sources: list[Any], held: set[Holding], gives: list[Any]
) -> Iterator[Holding]:
    for source, target in zip(sources, gives, strict=False):  # None has fewer parts
        had, has = spelled(source), spelled(target)
        if _is_array(source) and had != has:
            raise UnsafeStepError(step.statement.loc, CHANGES_DTYPE)
        if had != has and "n" in (had, has):
            raise UnsafeStepError(step.statement.loc, f"it mixes widths of number; {_WIDER}")
        if has in "bif":
            yield from ((has, cls) for letter, cls in held if letter == had)


def _samples(kind: Any, held: set[Holding]) -> list[Any]:
    """Values that Python could have where Numba has this type."""

    def sample(kind: Any, letter: str, cls: type) -> Any:
        if isinstance(kind, types.StringLiteral):
            return kind.literal_value
        kind = plain(kind)
        if isinstance(kind, types.BaseTuple):
            return tuple(sample(each, letter, cls) for each in items_of(kind))
        if isinstance(kind, types.Array):
            return np.ones((1,) * kind.ndim, as_dtype(kind.dtype))
        if isinstance(kind, types.DTypeSpec):
            return as_dtype(kind.dtype)
        if (own := spelled(kind)) in "bif":
            return cls(1) if own == letter else _PYTHONS[own](1)
        if own == "n":
            return as_dtype(kind).type(1)
        return "1"

    if any(spelled(part) in "bif" for part in _parts(kind)):
        return [sample(kind, *holding) for holding in held]
    return [sample(kind, "", int)]


def _tried(step: Step, arguments: tuple[Any, ...], gives: list[Any]) -> Iterator[Holding]:
    """Runs the step in Python. The result may be of a narrower type than Numba's, but no other."""
    count = len(arguments) - len(step.keywords)
    named, results = dict(zip(step.keywords, arguments[count:], strict=True)), []
    in_place = getattr(operator, f"i{step.function.__name__.strip('_')}", step.function)
    function = in_place if step.is_in_place else step.function
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        results = _numbers_in(function(*arguments[:count], **named))
    for kind, result in zip(gives, results + [Ellipsis] * len(gives), strict=False):
        letter, own = spelled(kind), _LETTERS.get(type(result), "?")
        if letter not in "bif":
            is_right = result is not Ellipsis and spelled(numba.typeof(result)) == letter
        elif own == "b" and letter != "b":  # as when NumPy adds two truth values
            is_right = step.name in _KEEP_TRUTH
        else:
            is_right = own in "bif"[: "bif".index(letter) + 1]
        if not is_right:
            raise UnsafeStepError(step.statement.loc, _why_otherwise(step, arguments))
        if letter in "bif":
            yield letter, type(result)


def _why_otherwise(step: Step, arguments: tuple[Any, ...]) -> str:
    def name(value: Any) -> str:
        if isinstance(value, np.ndarray):
            return f"an array of {value.dtype}"
        if isinstance(value, np.generic):
            return f"a NumPy {type(value).__name__}"
        return f"a {type(value).__name__}"

    return (
        f"in Python `{step.name}` may be given {' and '.join(map(name, arguments))}, and then "
        "fails or gives another type than when compiled; convert with int(), float() or astype"
    )
