"""The SimPy engine: a process for each node and a channel for each link."""

import contextlib
import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from agents.connections import Connection, ProcessConnection, SerialConnection
from agents.fast_protocol import notes_on_views
from agents.node import blame, node_process
from agents.program import Program
from agents.protocol import Local, Protocol, has_finished
from agents.reliable import Reliable
from agents.traits import takes_a_dictionary, traits_of
from channels.barrier import RoundBarrier, RoundClock
from channels.channel import Meter, Receiver, ReceivingEnd, SendingEnd, Transmitter
from channels.keyed import Stream
from channels.medium import Medium
from simnet.engines.links import build_delays, build_links
from simnet.errors import InputError
from simnet.observers.observer import Observer
from simnet.observers.outcome import Outcome
from simnet.observers.trajectory import is_kept_round
from simnet.scenario.protocols import declares_frame
from simnet.scenario.resolved import Setup
from simnet.scenario.roles import Role


def locals_of(
    setup: Setup, neighbours: Iterable[tuple[tuple[str, ...], tuple[str, ...]]]
) -> Iterator[Local]:
    """What each node is told, given its in-neighbours and out-neighbours."""
    keys = setup.node_keys("node", [setup.scenario.trial])[:, 0].tolist()
    values = setup.values.tolist() if setup.size is None else map(np.array, setup.values)
    weights = None if setup.mixing is None else iter(setup.mixing[setup.network.by_target].tolist())
    for label, value, key, ends in zip(setup.network.labels, values, keys, neighbours, strict=True):
        data = setup.data and copy.deepcopy(setup.data[label])
        mixing = weights and dict(zip(ends[0], weights, strict=False))
        yield Local(label, value, *ends, setup.range, Stream(key), data, setup.code, mixing)


class _ConnectionError(InputError):
    """A program or a device cannot be reached at all, which is no fault of a protocol's."""


def _connect(role: Role, seconds: float) -> Connection:
    try:
        return (ProcessConnection if role.key == "programs" else SerialConnection)(
            role.name, seconds
        )
    except ImportError:
        raise _ConnectionError(
            "--device needs pyserial; install simnet with its extra, as in pip install '.[serial]'"
        ) from None
    except ValueError as error:
        raise _ConnectionError(f"cannot start {role.name}: {error}") from None


class SimpyEngine:
    """Builds one trial's channels, nodes and observer, and runs them round by round.

    Use it in a `with`, or call `close`, to end any programs that are its nodes.
    """

    def __init__(
        self, setup: Setup, is_due: Callable[[int], bool] = is_kept_round, *, check: bool = False
    ) -> None:
        """`is_due` tells the rounds at which metrics are wanted.

        With `check`, a program must send the very frames of the protocol that it implements.
        """
        #: By label, for the nodes that are programs or devices.
        self.connections: dict[str, Connection] = {}
        try:
            self._build(setup, is_due, check)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the programs. Each is told first, so that they take their time together."""
        with contextlib.ExitStack() as ending:
            for connection in self.connections.values():
                ending.callback(connection.close)
                connection.end_input()

    def _start_node(self, setup: Setup, local: Local, check: bool) -> Protocol:
        if (role := setup.roles.get(local.label)) is None:
            return setup.protocol(local, setup.parameters)
        protocol = role.protocol
        if not declares_frame(protocol):
            protocol = type(protocol.__name__, (protocol,), {"frame": setup.own_layout})
        node = protocol(local, role.parameters)
        if role.key == "roles":
            return node
        self.connections[local.label] = connection = _connect(role, setup.scenario.program_timeout)
        return Program(node, role.name, connection, compares=check)

    def _build(self, setup: Setup, is_due: Callable[[int], bool], check: bool) -> None:
        self.env, self.meter = RoundClock(), Meter()
        links = build_links(setup, self.meter)
        delays = build_delays(setup, links)
        self.medium = Medium(links, self.meter, setup.scenario.deadline, delays)
        self._barrier = RoundBarrier(self.env, self.medium)
        self.tolerance = setup.scenario.tolerance

        sending: dict[str, dict[str, SendingEnd]] = defaultdict(dict)
        receiving: dict[str, dict[str, ReceivingEnd]] = defaultdict(dict)
        for channel, _, _ in links:
            source, target = channel.source, channel.target
            sending[source][target], receiving[target][source] = channel.ends()

        self.nodes: dict[str, Protocol] = {}
        #: Under `reliable`, what runs each node inside the erasure code.
        self.hosts: dict[str, Reliable] = {}
        self.receivers: dict[str, Receiver] = {}
        links_change = any(link.channel.presence for link in links)
        ends = ((tuple(receiving[label]), tuple(sending[label])) for label in setup.network.labels)
        for local in locals_of(setup, ends):
            label = local.label
            ins, outs = receiving[label], sending[label]
            try:
                self.nodes[label] = protocol = self._start_node(setup, local, check)
            except _ConnectionError:
                raise
            except Exception as error:
                raise blame(f"node {label}", "before round 0", error) from error
            if setup.code and setup.scenario.reliable:
                hosting = setup.own_layout, setup.code, setup.scenario.iterations
                self.hosts[label] = protocol = Reliable(protocol, *hosting)
            transmitter = Transmitter(label, outs.values(), self.meter)
            self.receivers[label] = receiver = Receiver(ins.values(), self.meter)
            listen: Callable[[], Any] = receiver.receive_prompt
            if delays:
                listen = receiver.receive_delayed
            elif type(protocol).receive in takes_a_dictionary:
                listen = receiver.receive
            process = node_process(protocol, transmitter, listen, self._barrier, links_change)
            self.env.process(process)
        self._barrier.gather()
        self.observer = Observer(setup, self.nodes, self.medium, is_due, self.hosts.values())
        self._unfinished = list(self.nodes.values())
        self._last_iteration = setup.scenario.iterations
        self._has_code = traits_of(setup.protocol).has_code

    @property
    def round(self) -> int:
        """The number of rounds done, which is also the number of the next."""
        return self.observer.round

    @property
    def stop(self) -> str | None:
        """Why no more rounds are wanted: "finished", "iterations", "tolerance", or None.

        This is step (S.1) of the paper's algorithms.
        """
        while self._unfinished and has_finished(self._unfinished[-1]):
            self._unfinished.pop()
        least = min(self.observer.iterations, default=-1)
        # A hosted node that lags must first come as far as the one that finished last.
        if not self._unfinished and all(
            host.finished_after is not None and host.finished_after <= least
            for host in self.hosts.values()
        ):
            return "finished"
        if least == self._last_iteration:
            return "iterations"
        is_met = self.tolerance is not None and self.observer.error() < self.tolerance
        return "tolerance" if is_met else None

    def advance(self, rounds: int) -> None:
        """Run this many rounds, or until there is a reason to stop."""
        run_round, read, env = self._barrier.run_round, self.observer.read, self.env
        # Asking for `stop` takes time. Without a tolerance or hosts, a run stops only when all
        # its nodes have finished, so it is enough to watch one until then.
        may_stop = self.tolerance is not None or bool(self.hosts)
        some_node = next(iter(self.nodes.values()))
        for _ in range(rounds):
            if (may_stop or has_finished(some_node)) and self.stop:
                return
            run_round()
            read(env.now)

    def notes(self) -> list[str]:
        """Warnings about what the protocol has done so far."""
        notes = notes_on_views(self.nodes.values())
        if self.meter.layouts.warning:
            notes.append(self.meter.layouts.warning)
        return notes

    def outcome(self) -> Outcome:
        """The state after the last whole round."""
        coded: dict[str, Any] = self.nodes if self._has_code else {}
        backlogs = {(j, i): bits for i, node in coded.items() for j, bits in node.backlog.items()}
        outcome = self.observer.outcome(is_whole=not self._barrier.has_failed)
        if outcome.rounds and any(
            getattr(self.nodes[i], "hides_estimate", 0) for i in self.connections
        ):
            outcome.trajectory.mse[:] = outcome.traces.estimates[:] = np.nan
            outcome = replace(outcome, estimates=None)
        return replace(outcome, backlogs=backlogs)
