"""A user's functions in a scenario: finding them, calling them, and checking what they give."""

import contextlib
import inspect
import re
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simnet import limits
from simnet.errors import InputError, shortened
from simnet.network.network import Floats
from simnet.scenario.outside_code import import_named

Function = Callable[..., Any]


def names_function(setting: Any) -> bool:
    """Whether a setting is text of the form FILE.py:function."""
    return isinstance(setting, str) and re.fullmatch(r".+\.py:[\w.<>]+", setting) is not None


def function_in(setting: Any, option: str) -> Function | None:
    """The function that a setting is, or names as FILE.py:function."""
    if names_function(setting):
        setting = import_named(name := setting, option)
        if not callable(setting):
            raise InputError(f"{name} is not a function; give {option} one")
    return setting if callable(setting) else None


def asks_for(name: str, function: Function) -> bool:
    """Whether it has an argument of this name, with no default, after its usual two."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # some built-in functions do not say
        return False
    return any(each.name == name and each.default is each.empty for each in arguments[2:])


@contextlib.contextmanager
def calling(function: Function, role: str, when: str, expected: str) -> Iterator[None]:
    """Turn any error in this block into an `InputError` that names the user's function.

    `role` is the key that holds the function, and `expected` says what it should have returned.
    """
    who = f"the {role} function {getattr(function, '__name__', type(function).__name__)}, {when},"
    try:
        yield
    except InputError as error:
        raise InputError(f"{who} must give {expected}, but {error.args[0]}") from None
    except Exception as error:
        calls = [
            (Path(frame.f_globals.get("__file__", "<input>")), line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_code is getattr(function, "__code__", None)
        ]
        where = f" ({calls[0][0].name}, line {calls[0][1]})" if calls else ""
        raise InputError(
            f"{who} raised {type(error).__name__}: {error}{where}; it must give {expected}"
        ) from error


class Misfit(InputError):
    """A user's function or setting gave the wrong kind of thing.

    The message ends a sentence that `calling` or pydantic begins.
    """

    def __init__(self, given: Any, wanted: str = "") -> None:
        if hasattr(given, "shape"):
            what = f"an array of shape {given.shape}"
        else:
            what = shortened(repr(given))
        super().__init__(f"it is {what}{wanted}")

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


def by_node_or_in_order(given: Any) -> dict[Any, Any] | list[Any]:
    """A copy of what the user gave for the nodes: a dictionary by node, or a list."""
    if hasattr(given, "columns"):  # a pandas table, with a row for each node
        return dict(zip(given.index, given.to_numpy(), strict=True))
    if hasattr(given, "items"):
        return dict(given.items())
    is_sequence = isinstance(given, Sequence) and not isinstance(given, str)
    if is_sequence or getattr(given, "ndim", 0) > 0:
        return list(given.copy() if isinstance(given, np.ndarray) else given)
    raise Misfit(given, ", which is neither a mapping by node nor a sequence")


def by_label(
    given: Mapping[Any, Any] | list[Any], order: Sequence[Any], what: str
) -> Mapping[Any, Any]:
    """A mapping as it is, or a list paired with the nodes in `order`. `what` names the items."""
    if isinstance(given, Mapping):
        return given
    if len(given) != len(order):
        raise InputError(
            f"there are {len(given):,} {what} for {len(order):,} nodes; give one for each"
        )
    return dict(zip(order, given, strict=True))


def as_target(given: Any) -> float | Floats:
    """A finite number or vector, or else raise `Misfit`."""
    try:
        target = np.array(given, np.float64)
    except (TypeError, ValueError):
        target = np.array(np.nan)
    if target.ndim > 1 or not target.size or not np.abs(target).max() <= limits.MAGNITUDE:
        raise Misfit(given, ", which is no finite number or vector")
    return target if target.ndim else float(target)
