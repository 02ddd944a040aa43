"""The node's SimPy process, which moves frames between a protocol and its channel ends."""

import traceback
from collections.abc import Callable, Generator
from itertools import count
from pathlib import Path
from typing import Any

from simpy import Event

from agents.fast_protocol import frame_maker
from agents.program import ProgramError
from agents.protocol import Protocol
from channels.barrier import RoundBarrier
from channels.channel import Transmitter
from channels.errors import ChannelError, OverrunError


class ProtocolError(Exception):
    """A protocol raised, or broke a rule of the medium or one of its own invariants.

    The message names the node or the rule, and the round. If the protocol raised, it also gives
    the line, and `__cause__` is the original exception. To look at the state just before the
    failure, step a `simnet.Simulation` to that round.

    Attributes:
        summary: If `run` raised it after round 0 began, the summary of the rounds done. Else None.
    """

    summary: dict[str, Any] | None = None


def node_process(
    protocol: Protocol,
    transmitter: Transmitter,
    listen: Callable[[], Any],
    barrier: RoundBarrier,
    links_change: bool,
) -> Generator[Event, None, None]:
    """Run one node for ever: in each round it sends, waits for all the others, and receives.

    `listen` returns the round's inbox. If the protocol fails, the barrier stops the whole run.
    """
    label = protocol.node.label
    make_frames, take_frames = frame_maker(protocol), protocol.receive
    transmit = transmitter.send
    round_opens, round_closes = barrier.round_opens, barrier.round_closes
    k = 0
    try:
        for k in count():
            yield round_opens
            if links_change:
                # `node` is frozen so that a protocol cannot change it. It is updated in place,
                # because a protocol may have kept a reference to it.
                object.__setattr__(protocol.node, "out_neighbours", transmitter.look())
            transmit(make_frames(k))
            yield round_closes
            take_frames(k, listen())
    except KeyboardInterrupt as interrupt:
        barrier.abort(interrupt)
    except (Exception, SystemExit) as error:
        barrier.abort(blame(f"node {label}", protocol._describe_round(k), error))


class Seat:
    """What runs at a node that may be down or asleep. The engine changes it between rounds."""

    def __init__(self, protocol: Protocol) -> None:
        self.is_running = True
        self.fill(protocol)

    def fill(self, protocol: Protocol) -> None:
        self.protocol, self.make_frames = protocol, frame_maker(protocol)


def intermittent_process(
    seat: Seat,
    transmitter: Transmitter,
    listen: Callable[[], Any],
    barrier: RoundBarrier,
    links_change: bool,
) -> Generator[Event, None, None]:
    """As `node_process`, for a node that sits out some rounds. No frame reaches it in those.

    This is a process of its own so that other runs do not pay for its tests.
    """
    k = 0
    try:
        for k in count():
            yield barrier.round_opens
            if seat.is_running:
                if links_change:
                    object.__setattr__(seat.protocol.node, "out_neighbours", transmitter.look())
                transmitter.send(seat.make_frames(k))
            yield barrier.round_closes
            if seat.is_running:
                seat.protocol.receive(k, listen())
    except KeyboardInterrupt as interrupt:
        barrier.abort(interrupt)
    except (Exception, SystemExit) as error:
        protocol = seat.protocol
        barrier.abort(blame(f"node {protocol.node.label}", protocol._describe_round(k), error))


def blame(who: str, when: str, error: BaseException) -> ProtocolError:
    """An error that says who failed and when, and at which line of the protocol."""
    if isinstance(error, ChannelError):
        what, place = "broke a rule", ""
    elif isinstance(error, OverrunError):
        what, place = "gave up", ""
    elif isinstance(error, ProgramError):
        what, place = "failed", ""
    else:
        what, place = f"raised {type(error).__name__}", _place(error)
    if isinstance(error, AttributeError) and error.name == "mixing":
        place += "; only an in-link has it, and only if the scenario sets `mixing`"
    if isinstance(error, AttributeError) and "'acknowledged'" in str(error):
        place += "; an inbox has it only if the scenario sets `acknowledge`"
    failure = ProtocolError(f"{who} {what} {when}: {error}{place}")
    failure.__cause__ = error
    return failure


def _place(error: BaseException) -> str:
    """The last line that ran outside the package `channels`, in brackets."""
    calls = traceback.walk_tb(error.__traceback__)
    frame, line = [call for call in calls if call[0].f_globals.get("__package__") != "channels"][-1]
    if "LEFT_OUT_OF_ERRORS" in frame.f_globals:
        return ""
    # A protocol that was sent to a worker has lost its code's file name, but not its module's.
    path = Path(frame.f_globals.get("__file__", "<input>"))
    return f" ({path.name}, line {line}, in {frame.f_code.co_name})"
