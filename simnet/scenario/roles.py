"""Roles: nodes that run another protocol, an outside program or a device."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from agents import line_protocol
from agents.protocol import Protocol
from simnet.errors import InputError, some
from simnet.key_types import FromFile
from simnet.keys import option_of
from simnet.network.network import Network
from simnet.scenario.model import Scenario
from simnet.scenario.protocols import (
    declares_frame,
    find_protocol,
    make_parameters,
    parameter_names,
)

#: The keys that give nodes roles.
ROLE_KEYS = ("roles", "programs", "devices")


class Role(NamedTuple):
    """What a node runs in place of the scenario's protocol."""

    #: One of `ROLE_KEYS`.
    key: str
    #: The protocol's name, the program's command or the device's port.
    name: str
    #: For a program or a device, these are the protocol that it means to implement.
    protocol: type[Protocol]
    parameters: Any


def has_roles(scenario: Scenario) -> bool:
    """Whether any node runs something other than the scenario's protocol."""
    return any(getattr(scenario, key) for key in ROLE_KEYS)


def roles_of(
    scenario: Scenario, network: Network, protocol: type[Protocol], parameters: Any
) -> dict[str, Role]:
    """By label. A node that is named takes that role rather than the one for `*`."""
    named: dict[str, Role] = {}
    for key in ROLE_KEYS:
        for given, what in getattr(scenario, key).items():
            if isinstance(what, FromFile):
                raise InputError(
                    f"simnet runs no program or device that only a file names. If you trust it, "
                    f"pass --{option_of(key)} '{given}={what}'"
                )
            if (label := network.spelled(given)) != "*":
                network.require_node(label)
            if label in named:
                raise InputError(f"node {label} is in both {named[label].key} and {key}; pick one")
            if key == "roles":
                named[label] = _role(what, parameters)
            else:
                named[label] = Role(key, what, protocol, parameters)
    roles = {label: named.get(label) or named.get("*") for label in network.labels if named}
    return {label: role for label, role in roles.items() if role}


def _role(given: Mapping[str, Any], shared: Any) -> Role:
    """A parameter that is not given is the scenario's, if that has one of the same name."""
    name, protocol = find_protocol(given["protocol"], as_role=True)
    common = {field.name for field in dataclasses.fields(shared)} & set(parameter_names(protocol))
    own = {key: getattr(shared, key) for key in sorted(common)} | given["parameters"]
    return Role("roles", name, protocol, make_parameters(name, protocol, own))


def refuse_misuse_of_roles(setup: Any) -> None:
    """Every role shares the protocol's frame, and a program's lines cannot carry everything."""
    for role in {id(role): role for role in setup.roles.values()}.values():
        if role.key == "roles":
            _refuse_other_frame(role, setup)
        elif cannot := line_protocol.obstacle(setup.parameters, setup.data):
            raise InputError(
                f"the lines of --{option_of(role.key)} cannot carry {cannot}; leave that out"
            )
        if setup.size is not None and not role.protocol.takes_vectors:
            raise InputError(f"the role {role.name} cannot take vectors; give it numbers")
    ports = [role.name.partition("@")[0] for role in setup.roles.values() if role.key == "devices"]
    if len(set(ports)) < len(ports):
        raise InputError("a device is one node; give each node of --device a port of its own")


def _refuse_other_frame(role: Role, setup: Any) -> None:
    if not declares_frame(role.protocol):
        return
    declared = role.protocol.layout_for(role.parameters, setup.size)
    own, shared = setup.stack.layout_sent_by(role.protocol, declared), setup.stack.layouts[0]
    if repr(own) != repr(shared):
        raise InputError(
            f"the role {role.name} sends {own}, but {setup.protocol_name} sends {shared}; give it "
            "that frame, or declare none and it will have it"
        )


def keeps_invariants(roles: Mapping[str, Role], protocol: type[Protocol]) -> bool:
    """Whether every node has the state that the protocol's invariants read."""
    return all(
        role.key == "roles" and {*role.protocol.state, "estimate"} >= set(protocol.state)
        for role in roles.values()
    )


def notes_on_roles(roles: Mapping[str, Role], protocol: type[Protocol]) -> list[str]:
    """Which nodes run what, and what that means for the figures."""
    labels: dict[str, list[str]] = {}
    for label, role in roles.items():
        labels.setdefault(role.name, []).append(label)
    notes = []
    for name, own in labels.items():
        if len(own) == 1:
            notes.append(f"Node {own[0]} runs {name}.")
        else:
            notes.append(f"Nodes {some(own)} run {name}.")
    if protocol.invariants and not keeps_invariants(roles, protocol):
        notes.append("The protocol's invariants are not checked, as not every node has its state.")
    return notes
