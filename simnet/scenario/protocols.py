"""Finding the protocol that a scenario names, and filling in its parameters."""

import dataclasses
from collections.abc import Mapping
from functools import lru_cache
from pkgutil import resolve_name
from typing import Any, get_origin, get_type_hints

import numpy as np
from pydantic import ConfigDict, PydanticSchemaGenerationError, TypeAdapter, ValidationError

from agents import PROTOCOLS
from agents.protocol import Protocol
from agents.traits import traits_of
from channels.frame import Layout
from simnet.errors import InputError, suggestion
from simnet.scenario.outside_code import import_named, reference_to

BUILT_IN: dict[str, type[Protocol]] = {name: resolve_name(at) for name, at in PROTOCOLS.items()}


def find_protocol(named: Any, *, as_role: bool = False) -> tuple[str, type[Protocol]]:
    """The name that records use for a protocol, and its class. A role need declare no frame."""
    if isinstance(named, str) and ":" in named:
        return named, _checked(import_named(named), named, as_role)
    if isinstance(named, str):
        if named not in BUILT_IN:
            hint = f"write {named}:ClassName" if "." in named else suggestion(named, BUILT_IN)
            raise InputError(f"there is no protocol {named!r}; {hint}")
        return named, BUILT_IN[named]
    protocol = _checked(named, getattr(named, "__name__", repr(named)), as_role)
    for name, known in BUILT_IN.items():
        if known is protocol:
            return name, protocol
    return reference_to(protocol), protocol


def recommended(*, only_balances: bool = False, has_code: bool = False, under: str = "") -> str:
    """The option for the first built-in protocol of this kind that is right `under` a condition.

    The paper's protocols are passed over, since they are too slow on some graphs.
    """
    return next(
        f"--protocol {name}"
        for name, traits in zip(BUILT_IN, map(traits_of, BUILT_IN.values()), strict=True)
        if (traits.only_balances, traits.has_code) == (only_balances, has_code)
        and under in ("", *traits.tolerates)
        and not traits.runs_algorithm_1
    )


def declares_frame(protocol: type[Protocol]) -> bool:
    """Whether it has a `frame`, or a method that makes one."""
    bases = protocol.__mro__[: protocol.__mro__.index(Protocol)]
    computes_frame = any({"layout", "layout_for"} & vars(base).keys() for base in bases)
    return computes_frame or isinstance(getattr(protocol, "frame", None), Layout)


def _checked(protocol: Any, name: str, as_role: bool) -> type[Protocol]:
    """The class, if it has all that a protocol needs. Otherwise an error says what to add."""
    if not (isinstance(protocol, type) and issubclass(protocol, Protocol)):
        raise InputError(f"{name} is not a protocol; give a subclass of simnet.Protocol")
    if missing := sorted(protocol.__abstractmethods__):
        raise InputError(f"{name} has no {' or '.join(missing)} method; write one")
    if not (as_role or declares_frame(protocol)):
        raise InputError(f"{name} declares no frame; add one, as in frame = simnet.Layout(x=1)")
    if not dataclasses.is_dataclass(protocol.Parameters):
        raise InputError(f"{name}.Parameters is not a dataclass; put @dataclass(frozen=True) on it")
    if isinstance(protocol.state, str):
        raise InputError(f"{name}.state must be a tuple of names; write ({protocol.state!r},)")
    return protocol


def parameter_names(protocol: type[Protocol]) -> list[str]:
    return [field.name for field in dataclasses.fields(protocol.Parameters) if field.init]


def default_of(protocol: type[Protocol], key: str) -> Any:
    field = next(field for field in dataclasses.fields(protocol.Parameters) if field.name == key)
    if field.default_factory is dataclasses.MISSING:
        return field.default
    return field.default_factory()


def make_parameters(name: str, protocol: type[Protocol], given: Mapping[str, Any]) -> Any:
    """The protocol's `Parameters`, filled with the given values after checking them."""
    known = parameter_names(protocol)
    for key in given:
        if key not in known:
            raise InputError(f"protocol {name} has no parameter {key!r}; {suggestion(key, known)}")
    values = {key: typed_parameter(protocol, key, value) for key, value in given.items()}
    try:
        return protocol.Parameters(**values)
    except (TypeError, ValueError) as error:
        raise InputError(f"protocol {name} cannot take these parameters: {error}") from None


def typed_parameter(protocol: type[Protocol], key: str, value: Any) -> Any:
    """The value as the type that the protocol declares. `--set` gives everything as text."""
    parameters: type = protocol.Parameters
    kind, adapter = _declared_type(parameters, key)
    if isinstance(value, list | tuple) and np.ndarray in (kind, get_origin(kind)):
        value = np.array(value)
    readings = [value]
    if isinstance(value, np.generic):
        readings.append(value.item())
    if isinstance(value, str) and value.lower() == "none":
        readings.append(None)
    problems: list[Any] = []
    for reading in readings:
        try:
            return adapter.validate_python(reading)
        except ValidationError as error:
            problems = problems or error.errors()
    if value is default_of(protocol, key):  # as in `limit: float = None`
        return value
    reasons = (p["msg"].removeprefix("Input should be ").partition(",")[0] for p in problems)
    raise InputError(f"parameter {key} cannot be {value!r}: it must be {' or '.join(reasons)}")


@lru_cache
def _declared_type(parameters: type, key: str) -> tuple[Any, TypeAdapter[Any]]:
    try:
        kind = get_type_hints(parameters)[key]
    except NameError as error:
        raise InputError(
            f"cannot tell the types of the protocol's parameters ({error}); "
            "import or define each type at the top of its file"
        ) from None
    try:
        return kind, TypeAdapter(kind)
    except PydanticSchemaGenerationError:  # such as an array, which is then taken as it is
        return kind, TypeAdapter(kind, config=ConfigDict(arbitrary_types_allowed=True))
