"""The functions and constants that a protocol's rounds can reach."""

import dis
import inspect
import sys
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from agents.protocol import Local
from simnet.scenario.user_code import Lookup, closure_of, codes_in, file_of, is_users, names_in

#: They are properties, but compiled code keeps them as numbers.
_DEGREES = ("in_degree", "out_degree")
#: Numba knows these, or else they cannot be compiled anyway.
_LIBRARIES = {"numpy", "numba", "scipy", "simnet", *sys.stdlib_module_names} - {"__main__"}


def function_of(owner: type, name: str) -> FunctionType | None:
    """The plain function behind a method or a property."""
    member = next((vars(base)[name] for base in owner.__mro__ if name in vars(base)), None)
    if isinstance(member, property) and not (owner is Local and name in _DEGREES):
        member = member.fget
    if isinstance(member, staticmethod):
        member = member.__func__
    return member if isinstance(member, FunctionType) else None


def is_followed(value: Any) -> bool:
    """Whether it is a function, class or module to compile, rather than one that Numba knows."""
    if not isinstance(value, FunctionType | type | ModuleType):
        return False
    module = value if isinstance(value, ModuleType) else inspect.getmodule(value)
    if module is None or module.__name__.partition(".")[0] not in _LIBRARIES:
        return True
    path = file_of(module)  # a user's file may have the name of one of Python's
    return path is not None and is_users(module.__name__, path)


def outer_variables(function: FunctionType) -> dict[str, Lookup]:
    """The globals and the variables of enclosing functions that it uses."""
    scope = function.__globals__
    found = {name: partial(scope.get, name) for name in names_in(function) if name in scope}
    return found | closure_of(function)


def members_of(owner: object, names: Iterable[str]) -> dict[str, Any]:
    """Those of the names that a module or a class has, with their values."""
    return {name: getattr(owner, name) for name in names if hasattr(owner, name)}


class ReachableCode:
    """The code behind some methods. A name may be that of a method of any of the `classes`."""

    def __init__(self, methods: Iterable[str], classes: Iterable[type]) -> None:
        self.names: dict[str, None] = {}
        self.functions: dict[FunctionType, None] = {}
        #: A way to read each constant again.
        self.lookups: list[Lookup] = []
        self._constants: list[Hashable] = []
        self._classes = list(dict.fromkeys(classes))
        self._follow_methods(methods)

    def _follow_methods(self, names: Iterable[str]) -> None:
        for name in names:
            for owner in self._classes:
                if function := function_of(owner, name):
                    self._follow(function)

    def _follow(self, function: FunctionType) -> None:
        """Adds a function, and all that it refers to."""
        if function in self.functions:
            return
        self.functions[function], names = None, names_in(function)
        unknown = [name for name in names if name not in self.names]
        self.names |= dict.fromkeys(names)
        self._follow_methods(unknown)
        lookups: list[Lookup] = [partial(getattr, function, "__defaults__")]
        lookups += outer_variables(function).values()
        namespaces = set()
        for look in lookups:  # which grows
            self._constants.append(identity_of(value := look()))
            if isinstance(value, FunctionType) and is_followed(value):
                self._follow(value)
            elif is_followed(value) and value not in namespaces:
                namespaces.add(value)
                lookups += [partial(getattr, value, n, None) for n in members_of(value, names)]
            else:
                self.lookups.append(look)

    @property
    def identity(self) -> Hashable:
        """Equal for the same code with the same constants, even if it has been loaded again."""
        codes = tuple((f.__qualname__, f.__code__, f.__code__.co_filename) for f in self.functions)
        return codes, tuple(self._constants)

    @property
    def assigned(self) -> set[str]:
        """The names of the attributes that it may set."""
        return {step.argval for step in self._steps() if step.opname == "STORE_ATTR"}

    @cached_property
    def replaced(self) -> set[str]:
        """Those of them that it may set to another array. `self.x += y` keeps the array."""
        steps = [step for step in self._steps() if step.opname != "EXTENDED_ARG"]
        return {
            store.argval
            for change, swap, store in zip(steps, steps[1:], steps[2:], strict=False)
            if store.opname == "STORE_ATTR"
            and (change.opname, change.argrepr[-1:], swap.opname) != ("BINARY_OP", "=", "SWAP")
        }

    @property
    def has_loops(self) -> bool:
        return any("JUMP_BACKWARD" in step.opname for step in self._steps())

    def _steps(self) -> Iterator[dis.Instruction]:
        for function in self.functions:
            for code in codes_in(function.__code__):
                yield from dis.get_instructions(code)

    @property
    def files(self) -> set[str]:
        return {Path(function.__code__.co_filename).name for function in self.functions}


def identity_of(value: Any) -> Hashable:
    """Equal for two values that would be built into compiled code alike."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), tuple(map(identity_of, value))
    if isinstance(value, int | float | complex | str | bytes | np.generic | None):
        return repr(value)
    if isinstance(value, FunctionType) and is_followed(value):
        return value.__code__
    if isinstance(value, ModuleType | type) or not callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return value if isinstance(value, Hashable) else id(value)
