"""One node's exchange in the line protocol, as test vectors for a program in its place."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from agents import line_protocol as lines
from agents.fast_protocol import frame_maker
from agents.layer import Host
from agents.node import ProtocolError
from agents.protocol import Inbox, Outgoing, Protocol, has_finished
from simnet.debugging.margins import Margins
from simnet.engines.nodes import NodeStack
from simnet.engines.simpy_engine import SimpyEngine
from simnet.engines.watched_engine import state_of
from simnet.errors import InputError
from simnet.scenario.features import refuse_unless_taken
from simnet.scenario.resolved import Setup

Row = tuple[str, ...]


class _Transcriber(Protocol):
    """Stands where a program would, and keeps what passes as its lines.

    The program would stand for `protocol`, and for any `hosts` around it.
    """

    def __init__(
        self, protocol: Protocol, hosts: Sequence[Host], rows: list[Row], precision: str | None
    ) -> None:
        self.node, self._protocol, self._rows = protocol.node, protocol, rows
        self._outermost = hosts[-1] if hosts else protocol
        self._make_frames, self._targets = frame_maker(self._outermost), self.node.out_neighbours
        self._margins = Margins(protocol, precision) if precision and not hosts else None
        self._has_patterns = precision is not None
        self._add(lines.start_line(protocol, hosts), self._state())

    def _state(self) -> str:
        self._has_called_finish = has_finished(self._protocol)
        return lines.state_text(self.node, state_of(self._protocol))

    def _add(self, line: str, answer: str, pattern: str = "") -> None:
        self._rows.append((line, answer, pattern) if self._has_patterns else (line, answer))

    def send(self, k: int) -> Outgoing:
        frames = self._make_frames(k)
        line = lines.send_line(self.node, k, self._targets)
        answer = pattern = lines.frames_text(self.node, frames, self._targets)
        if self._margins:
            line, pattern = self._margins.safe_line(line), self._margins.pattern(k, answer)
        self._add(line, answer, f"^{pattern}$")
        return frames

    def receive(self, k: int, inbox: Inbox) -> None:
        line = lines.receive_line(self.node, k, inbox, self._targets)
        (self._margins.judge if self._margins else self._outermost).receive(k, inbox)
        self._add(line, self._state())


class _TranscribingEngine(SimpyEngine):
    def __init__(self, setup: Setup, label: str) -> None:
        self._label = label
        self.rows: list[Row] = []
        super().__init__(setup)

    def _stack_around(self, setup: Setup, protocol: Protocol, first_round: int) -> NodeStack:
        if protocol.node.label != self._label:
            return NodeStack(setup, protocol, first_round)
        if obstacle := lines.obstacle(protocol.parameters, setup.data):
            raise InputError(
                f"the lines of a program cannot carry {obstacle}; export a run without that, or "
                "leave out --node and write the frames to a .csv file"
            )
        precision = setup.scenario.precision
        if not setup.scenario.own_layers:
            return NodeStack(setup, _Transcriber(protocol, (), self.rows, precision), first_round)
        stack = NodeStack(setup, protocol, first_round)
        stack.outermost = _Transcriber(protocol, stack.hosts, self.rows, precision)
        return stack


def exchange_of(setup: Setup, label: str, rounds: int, *, failed: bool) -> Iterator[Row]:
    """Replay a run, and yield each line that the node is told, with its answer.

    If the node is a program, its protocol takes its place, so that the answers are the right ones.
    If the run then `failed`, the replay goes on through the round in which it did.
    """
    setup.network.require_node(label := setup.network.spelled(label))
    refuse_unless_taken("vectors", setup.scenario, setup.protocol)
    is_program = label in setup.roles and setup.roles[label].key != "roles"
    if is_program:
        setup = replace(setup, roles={i: role for i, role in setup.roles.items() if i != label})
    rounds_to_replay = rounds + 1 if failed and is_program else rounds
    with _TranscribingEngine(setup, label) as engine:
        rows = engine.rows
        for k in range(rounds_to_replay):
            try:
                engine.advance(1)
            except ProtocolError:
                if k < rounds:
                    raise
            yield from rows
            rows.clear()
            if engine.round == k:  # another protocol than the record's may stop sooner
                return
        yield from rows
