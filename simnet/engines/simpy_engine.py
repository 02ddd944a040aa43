"""The SimPy engine: a process for each node and a channel for each link."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from agents.fast_protocol import notes_on_views
from agents.layer import Host
from agents.node import intermittent_process, node_process
from agents.protocol import Local, Protocol, has_finished
from agents.traits import takes_a_dictionary
from channels.barrier import RoundBarrier, RoundClock
from channels.channel import (
    AcknowledgedReceiver,
    Meter,
    Receiver,
    ReceivingEnd,
    SendingEnd,
    Transmitter,
)
from channels.medium import Link, Medium
from simnet.engines.links import build_delays, build_links, interference_of
from simnet.engines.nodes import Launcher, NodeStack, locals_of
from simnet.engines.roster import Roster
from simnet.observers.damage import DamageCounter
from simnet.observers.observer import Observer
from simnet.observers.outcome import Outcome
from simnet.observers.trajectory import is_kept_round
from simnet.scenario.model import holds_frames_back
from simnet.scenario.resolved import Setup
from simnet.scenario.uptimes import uptimes_of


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

    def _stack_around(self, setup: Setup, protocol: Protocol, first_round: int) -> NodeStack:
        """A subclass may put something between a protocol and its layers."""
        return NodeStack(setup, protocol, first_round)

    def _start_node(self, local: Local, first_round: int) -> Protocol:
        """Make a node, in place of any earlier one. Returns what is to sit at its links."""
        self.nodes[local.label] = protocol = self._launcher.start(local, first_round)
        self.stacks[local.label] = stack = self._stack_around(self.setup, protocol, first_round)
        return stack.outermost

    def _build(self, setup: Setup, is_due: Callable[[int], bool]) -> None:
        scenario, stack = setup.scenario, setup.stack
        self.setup, self.tolerance = setup, scenario.tolerance
        self.env, self.meter = RoundClock(), Meter()
        links, uptimes = build_links(setup, self.meter), uptimes_of(scenario, setup.network)
        self.medium = Medium(
            *(links, self.meter, scenario.deadline, build_delays(setup, links)),
            uptimes=uptimes,
            interference=interference_of(setup),
            period=scenario.period,
            acknowledges=scenario.acknowledge,
        )
        self._barrier = RoundBarrier(self.env, self.medium)
        #: By label, what runs at the top of each node, and that with its layers.
        self.nodes: dict[str, Protocol] = {}
        self.stacks: dict[str, NodeStack] = {}
        self.receivers: dict[str, Receiver] = {}
        self.roster: Roster | None = None
        if uptimes:
            self.roster = Roster(scenario, uptimes, self._start_node, self._launcher.stop)
        self._add_processes(links)
        self._barrier.gather()

        self._damage = DamageCounter(setup) if stack.rejects else None
        up = None
        if self.roster:
            self.roster.prepare(0)
            up = self.roster.up
        self.observer = Observer(setup, self.nodes, self.medium, is_due, up)
        self._unfinished = list(self.nodes)
        #: Call it with the time after each round.
        self._end_round: Callable[[float], None] = self.observer.read
        if stack.layers or self.roster:
            self._end_round = self._tidy_and_read
        if stack.spreads:
            self.observer.iterations = [0]

    def _add_processes(self, links: list[Link]) -> None:
        sending: dict[str, dict[str, SendingEnd]] = defaultdict(dict)
        receiving: dict[str, dict[str, ReceivingEnd]] = defaultdict(dict)
        for channel, _, _ in links:
            source, target = channel.source, channel.target
            sending[source][target], receiving[target][source] = channel.ends()
        setup, meter = self.setup, self.meter
        links_change = any(link.channel.presence for link in links)
        has_delays = holds_frames_back(setup.scenario)
        ends = ((tuple(receiving[label]), tuple(sending[label])) for label in setup.network.labels)
        for local in locals_of(setup, ends):
            ins, outs = receiving[local.label].values(), sending[local.label].values()
            if self.roster:
                node: Any = self.roster.seat(local)
                process: Any = intermittent_process
            else:
                node, process = self._start_node(local, 0), node_process
            receiver = Receiver(ins, meter)
            listen: Callable[[], Any] = receiver.receive_prompt
            if setup.scenario.acknowledge:
                receiver = AcknowledgedReceiver(ins, meter, outs)
                listen = receiver.receive_prompt
            elif has_delays:
                listen = receiver.receive_delayed
            elif type(self.stacks[local.label].outermost).receive in takes_a_dictionary:
                listen = receiver.receive
            self.receivers[local.label] = receiver
            transmitter = Transmitter(local.label, outs, meter)
            self.env.process(process(node, transmitter, listen, self._barrier, links_change))

    def _tidy_and_read(self, now: float) -> None:
        """Count what the layers did, change who is up for the next round, and then observe."""
        stack, observer, done = self.setup.stack, self.observer, self.meter.round
        if self._damage and self._damage.is_due(done - 1):
            self._damage.count(done - 1, self._hosts_running(), self.medium.mishaps)
        try:
            if self.roster and self.roster.prepare(done):
                observer.follow(self.roster.up)
                self._unfinished = list(self.nodes)
        except BaseException as error:  # a node would not start, so the round is never whole
            self._barrier.abort(error)
            raise
        iterations = observer.iterations
        if stack.spreads and self.roster:  # those that are down have kept no count
            iterations = [done // stack.period]
        elif stack.spreads:
            iterations = [each.hosts[0].iteration for each in self.stacks.values()]
        observer.read(now)
        observer.iterations = iterations

    def _hosts_running(self) -> dict[str, list[Host]]:
        stacks, roster = self.stacks.items(), self.roster
        return {label: each.hosts for label, each in stacks if not roster or roster.up[label]}

    @property
    def round(self) -> int:
        """The number of rounds done, which is also the number of the next."""
        return self.observer.round

    @property
    def stop(self) -> str | None:
        """Why no more rounds are wanted: "finished", "iterations", "tolerance", or None.

        This is step (S.1) of the paper's algorithms.
        """
        while self._unfinished and self._is_done(self._unfinished[-1]):
            self._unfinished.pop()
        least = min(self.observer.iterations, default=-1)
        if not self._unfinished and self._have_all_finished(least):
            return "finished"
        if least == self.setup.scenario.iterations:
            return "iterations"
        if self.tolerance is not None and self.observer.error() < self.tolerance:
            return "tolerance"
        return None

    def _is_done(self, label: str) -> bool:
        if self.roster and not self.roster.up[label]:
            return self.roster.has_left(label)
        return has_finished(self.nodes[label])

    def _have_all_finished(self, least: int) -> bool:
        """A node that lags must first do as many iterations as the one that finished last."""
        hosts = self._hosts_running().values()
        if not (hosts and self.setup.stack.spreads):
            return bool(hosts)
        finished = [each[0].finished_after for each in hosts]
        return all(after is not None and after <= least for after in finished)

    def advance(self, rounds: int) -> None:
        """Run this many rounds, or until there is a reason to stop."""
        run_round, read, env = self._barrier.run_round, self._end_round, self.env
        # Asking for `stop` takes time. A plain run stops only when all its nodes have finished, so
        # it is enough to watch one until then.
        may_stop = self.tolerance is not None or self.setup.stack.spreads or bool(self.roster)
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
        if self.observer.has_had_none_up:
            notes.append(
                "Warning: in some rounds no node was up. Those have no average and no MSE, and a "
                "sweep counts their error as infinite."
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
        if self.setup.stack.spreads or not self.setup.stack.mends_loss:
            return {}
        found: dict[tuple[str, str], int] = {}
        for label, protocol in self.nodes.items():
            backlog = getattr(protocol, "backlog", None)
            if isinstance(backlog, Mapping):  # a role or a program need not say
                found |= {(source, label): bits for source, bits in backlog.items()}
        return found
