"""One node's exchange in the line protocol, as test vectors for a program in its place."""

from collections.abc import Iterator
from dataclasses import replace

from agents import line_protocol as lines
from agents.fast_protocol import frame_maker
from agents.node import ProtocolError
from agents.protocol import Inbox, Outgoing, Protocol, has_finished
from simnet.engines.nodes import NodeStack
from simnet.engines.simpy_engine import SimpyEngine
from simnet.engines.watched_engine import state_of
from simnet.errors import InputError
from simnet.scenario.features import refuse_unless_taken
from simnet.scenario.resolved import Setup


class _Transcriber(Protocol):
    """Stands between a protocol and its layers, and keeps what passes as a program's lines."""

    def __init__(self, protocol: Protocol, rows: list[tuple[str, str]]) -> None:
        self.node, self._protocol, self._make_frames = (
            protocol.node,
            protocol,
            frame_maker(protocol),
        )
        self._targets = self.node.out_neighbours
        self.rows = rows
        rows.append((lines.start_line(protocol), self._state()))
        self._has_called_finish = has_finished(protocol)

    def _state(self) -> str:
        return lines.state_text(self.node, state_of(self._protocol))

    def send(self, k: int) -> Outgoing:
        frames = self._make_frames(k)
        answer = lines.frames_text(self.node, frames, self._targets)
        self.rows.append((lines.send_line(self.node, k, self._targets), answer))
        return frames

    def receive(self, k: int, inbox: Inbox) -> None:
        line = lines.receive_line(self.node, k, inbox, self._targets)
        self._protocol.receive(k, inbox)
        self.rows.append((line, self._state()))
        self._has_called_finish = has_finished(self._protocol)


class _TranscribingEngine(SimpyEngine):
    def __init__(self, setup: Setup, label: str) -> None:
        self._label = label
        self.rows: list[tuple[str, str]] = []
        super().__init__(setup)

    def _stack_around(self, setup: Setup, protocol: Protocol, first_round: int) -> NodeStack:
        if protocol.node.label != self._label:
            return NodeStack(setup, protocol, first_round)
        if obstacle := lines.obstacle(protocol.parameters, setup.data):
            raise InputError(
                f"the lines of a program cannot carry {obstacle}; export a run without that, or "
                "leave out --node and write the frames to a .csv file"
            )
        return NodeStack(setup, _Transcriber(protocol, self.rows), first_round)


def exchange_of(
    setup: Setup, label: str, rounds: int, *, failed: bool
) -> Iterator[tuple[str, str]]:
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
