"""Building nodes, for the engine and for every tool: a protocol, role or program, in its layers."""

import contextlib
import copy
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, repeat

import numpy as np

from agents.connections import Connection, ProcessConnection, SerialConnection
from agents.judges import judge_of
from agents.layer import Host
from agents.node import blame
from agents.program import Program
from agents.protocol import Local, Protocol
from agents.traits import traits_of
from channels.keyed import Stream
from simnet.errors import InputError, some
from simnet.scenario.protocols import declares_frame
from simnet.scenario.resolved import Setup
from simnet.scenario.roles import Role

PASSED = "Each program sent the protocol's own frames"


def locals_of(
    setup: Setup, neighbours: Iterable[tuple[tuple[str, ...], tuple[str, ...]]]
) -> Iterator[Local]:
    """What each node is told, given its in-neighbours and out-neighbours."""
    keys = setup.node_keys("node", [setup.scenario.trial])[:, 0].tolist()
    values = setup.values.tolist() if setup.size is None else map(np.array, setup.values)
    weights = None
    if setup.mixing is not None:
        weights = iter(setup.mixing[setup.network.by_target].tolist())
    numbers: Iterable[int | None] = repeat(None)
    if any(traits_of(each).needs_numbers for each in setup.protocols):
        numbers = count()
    rows = zip(setup.network.labels, values, keys, neighbours, strict=True)
    for (label, value, key, ends), number in zip(rows, numbers, strict=False):
        data = setup.data and copy.deepcopy(setup.data[label])
        mixing = weights and dict(zip(ends[0], weights, strict=False))
        code = setup.stack.code
        yield Local(label, value, *ends, setup.range, Stream(key), data, code, mixing, number)


class NodeStack:
    """A protocol, role or program, and the hosts that run it in the setup's layers."""

    #: From the one next to the protocol to the one next to the links.
    hosts: list[Host]
    #: What sends and receives the frames on the links.
    outermost: Protocol

    def __init__(self, setup: Setup, protocol: Protocol, first_round: int = 0) -> None:
        self.protocol = protocol
        if isinstance(protocol, Program) and protocol.hosts:  # it has its layers within it
            self.hosts, self.outermost = list(protocol.hosts), protocol
        else:
            self.hosts = setup.stack.hosts_around(protocol, first_round)
            self.outermost = self.hosts[-1] if self.hosts else protocol


class Launcher:
    """Starts each node's protocol, role or program. Call `close` to end the programs.

    With `check`, a program must send the very frames of the protocol that it implements.
    """

    def __init__(self, setup: Setup, *, check: bool = False) -> None:
        self._setup, self._check = setup, check
        #: By label, for the nodes that are programs or devices.
        self.connections: dict[str, Connection] = {}

    def start(self, local: Local, first_round: int = 0) -> Protocol:
        """Raises `ProtocolError` if the node fails, and `InputError` if it cannot be reached."""
        setup, role = self._setup, self._setup.roles.get(local.label)
        connection = None
        if role and role.key != "roles":
            connection = _connect(role, setup.scenario.program_timeout)
            if earlier := self.connections.get(local.label):
                connection.errors.extendleft(reversed(earlier.errors))
            self.connections[local.label] = connection
        try:
            if role is None:
                return setup.protocol(local, setup.parameters)
            kind = role.protocol
            if not declares_frame(kind):
                kind = type(kind.__name__, (kind,), {"frame": setup.stack.layouts[0]})
            protocol = kind(local, role.parameters)
            if connection is None:
                return protocol
            scenario, hosts, judge = setup.scenario, [], None
            if scenario.own_layers:
                hosts = setup.stack.hosts_around(protocol, first_round)
            if scenario.precision and self._check and not hosts:
                size = setup.network.node_count
                judge = judge_of(protocol, scenario.precision, size, has_draws=True)
            return Program(
                protocol, role.name, connection, compares=self._check, judge=judge, hosts=hosts
            )
        except Exception as error:
            raise blame(f"node {local.label}", f"before round {first_round}", error) from error

    def stop(self, label: str) -> None:
        """End the program of a node that has gone down, if it has one."""
        if label in self.connections:
            self.connections[label].close()

    def close(self) -> None:
        """Ends the programs. Each is told first, so that they take their time together."""
        with contextlib.ExitStack() as ending:
            for connection in self.connections.values():
                ending.callback(connection.close)
                connection.end_input()


def _connect(role: Role, seconds: float) -> Connection:
    kind = ProcessConnection if role.key == "programs" else SerialConnection
    try:
        return kind(role.name, seconds)
    except ImportError:
        raise InputError(
            "--device needs pyserial; install simnet with its extra, as in pip install '.[serial]'"
        ) from None
    except ValueError as error:
        raise InputError(f"cannot start {role.name}: {error}") from None


def notes_on_programs(nodes: Mapping[str, Protocol], checked_rounds: int | None) -> list[str]:
    """Which of the programs' estimates cannot be trusted, and what any passed check found."""
    programs = {label: node for label, node in nodes.items() if isinstance(node, Program)}
    notes = []
    if checked_rounds is not None:
        notes.append(f"{PASSED}, in all {checked_rounds:,} rounds.")
        for label, program in programs.items():
            if difference := program.state_difference:
                notes.append(f"Warning: node {label} sent the right frames, but {difference}.")
                break
        for label, program in programs.items():
            if unjudged := program.unjudged():
                notes.append(f"Warning: at node {label}, {unjudged}.")
                break
    if hiding := [label for label, program in programs.items() if program.hides_estimate]:
        notes.append(f"No estimate was reported at node {some(hiding)}, so there is no MSE.")
    elif old := [i for i, p in programs.items() if p.estimate_age and "estimate" in p.state]:
        notes.append(
            f"Warning: node {some(old)} reported no estimate in the last round, so the figures "
            "use an older one. Answer each `receive` with the estimate."
        )
    return notes
