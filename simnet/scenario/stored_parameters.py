"""A protocol's parameters in a scenario file. What is stored must come back as it was.

A value is stored as plain TOML if its declared type brings it back. Otherwise it is tagged:
`{python = "(1, None)"}` holds a literal, and `{numpy = "float32", value = [1.0]}` an array.
"""

import ast
import contextlib
import dataclasses
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import tomli_w
from pydantic_core import to_jsonable_python

from simnet.errors import InputError, shortened
from simnet.scenario.model import Scenario
from simnet.scenario.protocols import default_of, find_protocol, typed_parameter

_UNFIT = (ArithmeticError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError)


def storable_parameters(scenario: Scenario) -> dict[str, Any]:
    """The scenario's parameters, as `storable` gives them."""
    # A record that was only opened names its protocol, and no code is imported to learn its types.
    protocol = scenario.protocol if isinstance(scenario.protocol, type) else None
    storable_roles(scenario)  # so that callers who only check find a bad one of those too
    return storable(scenario.parameters, protocol)


def storable_roles(scenario: Scenario) -> dict[str, Any]:
    """The scenario's roles, each as a table with the protocol's name and its own parameters."""
    stored = {}
    for label, role in scenario.roles.items():
        name, known = role["protocol"], None
        if isinstance(role["protocol"], type):
            name, known = find_protocol(role["protocol"], as_role=True)
        stored[label] = {"protocol": name, "parameters": storable(role["parameters"], known)}
    return stored


def storable(parameters: Mapping[str, Any], protocol: Any = None) -> dict[str, Any]:
    """Each parameter in the simplest form that reads back from TOML as the same value.

    One that has no such form is left out if it is the protocol's default. Otherwise it raises
    `InputError`.
    """

    def as_used(key: str, value: Any) -> Any:
        return typed_parameter(protocol, key, value) if protocol else value

    def comes_back(key: str, form: Any, wanted: Any) -> bool:
        try:
            read = untagged(
                tomllib.loads(tomli_w.dumps({"value": form}).encode().decode())["value"]
            )
            return _is_same(as_used(key, read), wanted)
        except _UNFIT:
            return False

    stored = {}
    for key, value in parameters.items():
        wanted = as_used(key, value)
        form = next((form for form in _forms(value) if comes_back(key, form, wanted)), None)
        if form is not None:
            stored[key] = form
        elif not (protocol and _is_same(wanted, default_of(protocol, key))):
            raise InputError(
                f"a record cannot hold the parameter {key} = {shortened(repr(value))}; make it a "
                "number, text, an array, or a list or dictionary of those, or leave --out out"
            )
    return stored


def _forms(value: Any) -> Iterator[Any]:
    """The ways in which a value might be stored, simplest first."""
    for form in (_plain, _tagged, _literal):
        with contextlib.suppress(*_UNFIT):
            yield form(value)


def _plain(value: Any) -> Any:
    return to_jsonable_python(value, inf_nan_mode="constants", fallback=_listed)


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError


def _tagged(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return {"numpy": str(value.dtype), "value": value.tolist()}
    if type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [*map(_tagged, value)]
    if type(value) is dict and all(type(key) is str for key in value):
        return {key: _tagged(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {each.name: _tagged(getattr(value, each.name)) for each in dataclasses.fields(value)}
    return _literal(value)


def _literal(value: Any) -> Any:
    tree = ast.parse(repr(value), mode="eval")
    return {"python": ast.unparse(_Infinities().visit(tree))}


class _Infinities(ast.NodeTransformer):
    """Replaces the name `inf`, which is not a literal, with a number that reads as infinity."""

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(np.inf) if node.id == "inf" else node  # written as 1e309


def untagged(stored: Any) -> Any:
    """The value that a stored form stands for. This runs no code. An invalid tag stays a table."""
    if isinstance(stored, list):
        return [*map(untagged, stored)]
    if not isinstance(stored, dict):
        return stored
    with contextlib.suppress(*_UNFIT):
        if stored.keys() == {"python"}:
            return ast.literal_eval(stored["python"])
        if stored.keys() == {"numpy", "value"} and np.dtype(stored["numpy"]).kind in "biuf":
            return np.array(stored["value"], stored["numpy"])[()]
    return {key: untagged(item) for key, item in stored.items()}


def _is_same(first: Any, second: Any) -> bool:
    """Equality that also compares types, except among plain numbers. NaN equals NaN."""
    if first is second:
        return True
    if {type(first), type(second)} <= {bool, int, float, np.float64}:
        return bool(first == second or (first != first and second != second))
    if type(first) is not type(second):
        return False
    if isinstance(first, np.ndarray):
        return first.dtype == second.dtype and np.array_equal(first, second, equal_nan=True)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_is_same, first, second))
    if isinstance(first, dict):
        return _is_same([*first.items()], [*second.items()])
    if dataclasses.is_dataclass(first):
        return _is_same(dataclasses.astuple(first), dataclasses.astuple(second))  # type: ignore[arg-type]
    is_equal = first == second  # for a table, as of pandas, this is no truth value
    return isinstance(is_equal, bool | np.bool_) and bool(is_equal)
