"""The SimPy engine: a process for each node and a channel for each link."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from agents.fast_protocol import notes_on_views
from agents.layer import Host
from agents.node import node_process
from agents.protocol import Protocol, has_finished
from agents.traits import takes_a_dictionary
from channels.barrier import RoundBarrier, RoundClock
from channels.channel import Meter, Receiver, ReceivingEnd, SendingEnd, Transmitter
from channels.medium import Medium
from simnet.engines.links import build_delays, build_links
from simnet.engines.nodes import Launcher, NodeStack, locals_of
from simnet.observers.damage import DamageCounter
from simnet.observers.observer import Observer
from simnet.observers.outcome import Outcome
from simnet.observers.trajectory import is_kept_round
from simnet.scenario.resolved import Setup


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
        self._launcher = Launcher(setup, check=check)
        self.connections = self._launcher.connections
        try:
            self._build(setup, is_due)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the programs."""
        self._launcher.close()

    def _stack_around(self, setup: Setup, protocol: Protocol) -> NodeStack:
        """A subclass may put something between a protocol and its layers."""
        return NodeStack(setup, protocol)

    def _build(self, setup: Setup, is_due: Callable[[int], bool]) -> None:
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

        #: By label, what runs at the top of each node, and that with its layers.
        self.nodes: dict[str, Protocol] = {}
        self.stacks: dict[str, NodeStack] = {}
        self.receivers: dict[str, Receiver] = {}
        links_change = any(link.channel.presence for link in links)
        ends = ((tuple(receiving[label]), tuple(sending[label])) for label in setup.network.labels)
        for local in locals_of(setup, ends):
            label = local.label
            self.nodes[label] = protocol = self._launcher.start(local)
            self.stacks[label] = node = self._stack_around(setup, protocol)
            transmitter = Transmitter(label, sending[label].values(), self.meter)
            self.receivers[label] = receiver = Receiver(receiving[label].values(), self.meter)
            listen: Callable[[], Any] = receiver.receive_prompt
            if delays:
                listen = receiver.receive_delayed
            elif type(node.outermost).receive in takes_a_dictionary:
                listen = receiver.receive
            self.env.process(
                node_process(node.outermost, transmitter, listen, self._barrier, links_change)
            )
        self._barrier.gather()

        stack, hosts = setup.stack, {label: node.hosts for label, node in self.stacks.items()}
        #: The hosts that count the protocols' iterations, if those are not rounds.
        self._clocks: list[Host] = [each[0] for each in hosts.values() if stack.spreads]
        damage = DamageCounter(setup, hosts) if stack.rejects else None
        self.observer = Observer(setup, self.nodes, self.medium, is_due, self._clocks, damage)
        self._unfinished = list(self.nodes.values())
        self._last_iteration = setup.scenario.iterations
        self._protocols_mend_loss = stack.mends_loss and not stack.spreads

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
            for host in self._clocks
        ):
            return "finished"
        if least == self._last_iteration:
            return "iterations"
        if self.tolerance is not None and self.observer.error() < self.tolerance:
            return "tolerance"
        return None

    def advance(self, rounds: int) -> None:
        """Run this many rounds, or until there is a reason to stop."""
        run_round, read, env = self._barrier.run_round, self.observer.read, self.env
        # Asking for `stop` takes time. Without a tolerance or iterations, a run stops only when all
        # its nodes have finished, so it is enough to watch one until then.
        may_stop = self.tolerance is not None or bool(self._clocks)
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
        if self.medium.mishaps["undetected"]:
            notes.append(
                "Warning: damage passed the checksum undetected, so the result may be wrong. Use "
                "a wider --checksum."
            )
        return notes

    def outcome(self) -> Outcome:
        """The state after the last whole round."""
        outcome = self.observer.outcome(is_whole=not self._barrier.has_failed)
        programs = [self.nodes[label] for label in self.connections]
        if outcome.rounds and any(getattr(each, "hides_estimate", False) for each in programs):
            outcome.trajectory.mse[:] = outcome.traces.estimates[:] = np.nan
            outcome = replace(outcome, estimates=None)
        return replace(outcome, backlogs=self._backlogs())

    def _backlogs(self) -> dict[tuple[str, str], int]:
        """By link, the bits that a protocol which mends its own losses still waits for."""
        if not self._protocols_mend_loss:
            return {}
        found: dict[tuple[str, str], int] = {}
        for label, protocol in self.nodes.items():
            backlog = getattr(protocol, "backlog", None)
            if isinstance(backlog, Mapping):  # a role or a program need not say
                found |= {(source, label): bits for source, bits in backlog.items()}
        return found
