"""Finding the protocol that a scenario names, and filling in its parameters."""

import dataclasses
from collections.abc import Mapping
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from agents.balance import Balance
from agents.consensus import Consensus
from agents.protocol import Protocol
from simnet.errors import InputError, suggestion

BUILT_IN: dict[str, type[Protocol]] = {"balance": Balance, "consensus": Consensus}


def find_protocol(named: Any) -> tuple[str, type[Protocol]]:
    """The name that records use for a protocol, and its class."""
    if named not in BUILT_IN:
        raise InputError(f"there is no protocol {named!r}; {suggestion(str(named), BUILT_IN)}")
    return named, BUILT_IN[named]


def parameter_names(protocol: type[Protocol]) -> list[str]:
    return [field.name for field in dataclasses.fields(protocol.Parameters)]


def make_parameters(name: str, protocol: type[Protocol], given: Mapping[str, Any]) -> Any:
    """The protocol's parameters. Text, as `--set` gives it, becomes the declared type."""
    known, values = parameter_names(protocol), {}
    types = get_type_hints(protocol.Parameters) if given else {}
    for key, value in given.items():
        if key not in known:
            raise InputError(f"protocol {name} has no parameter {key!r}; {suggestion(key, known)}")
        try:
            values[key] = TypeAdapter(types[key]).validate_python(value)
        except ValidationError as error:
            reasons = " or ".join(
                problem["msg"].removeprefix("Input should be ").partition(",")[0]
                for problem in error.errors()
            )
            raise InputError(f"parameter {key} cannot be {value!r}: it must be {reasons}") from None
    try:
        return protocol.Parameters(**values)
    except (TypeError, ValueError) as error:
        raise InputError(f"protocol {name} cannot take these parameters: {error}") from None
