"""Judging a device whose protocol runs inside layers, from its frames on the links.

A device has random numbers and rounding of its own, so its protocol's frames cannot be foreseen to
the bit. They are first decoded from what it sent, as a receiver on a perfect link would. The
protocol's judge then checks them. Last they go down through simnet's layers, which must give the
very frames that were captured.
"""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from agents.judges import BrokenRule, Judge, frame_text
from agents.layer import frame_to
from agents.protocol import Inbox, Local, Outgoing, Protocol, how_updated, why_sent
from channels.errors import OverrunError
from channels.frame import Frame
from simnet.engines.nodes import NodeStack
from simnet.scenario.model import has_downtime
from simnet.scenario.resolved import Setup

ENCODED = "each frame on a link is the one that the layers make"
Link = tuple[str, str]


class _Decoded(NamedTuple):
    """What one link carried in one iteration."""

    #: None if it was silent, or could not be decoded.
    frame: Frame | None
    #: Whether the capture has a row for every round that bears on it.
    is_whole: bool


class _Listener(Protocol):
    """The top of a receiver that hears one link. It keeps what comes out of the layers."""

    def __init__(self, node: Local) -> None:
        self.node = node
        #: Each with the number of its iteration.
        self.decoded: deque[tuple[int, _Decoded]] = deque()
        self.has_gap = False

    def send(self, k: int) -> None:
        return None

    def receive(self, k: int, inbox: Inbox) -> None:
        self.decoded.append((k, _Decoded(next(iter(inbox.values()), None), not self.has_gap)))
        self.has_gap = False


class SentFrames:
    """The protocols' frames, decoded from a capture. It reads only as far ahead as it must."""

    def __init__(
        self, setup: Setup, nodes: Sequence[Local], rounds: Iterator[Mapping[Link, Frame]]
    ) -> None:
        self._rounds, self._round = rounds, 0
        self._listeners = {
            (node.label, target): _Listener(
                replace(node, in_neighbours=(node.label,), out_neighbours=())
            )
            for node in nodes
            for target in node.out_neighbours
        }
        self._receivers = {
            link: NodeStack(setup, listener).outermost for link, listener in self._listeners.items()
        }
        #: No sound node has more frames waiting to go out than there are nodes.
        self._patience = setup.stack.least_rounds(2) * len(nodes)

    def take(self, link: Link, iteration: int, k: int) -> _Decoded:
        """The link's frame of an iteration that began in round k. Earlier ones are dropped."""
        listener = self._listeners[link]
        while True:
            while listener.decoded:
                number, decoded = listener.decoded.popleft()
                if number == iteration:
                    return decoded
            if self._round > k + self._patience:
                return _Decoded(None, not listener.has_gap)
            if link not in self._receivers or not self._read_round():
                return _Decoded(None, False)

    def _read_round(self) -> bool:
        frames = next(self._rounds, None)
        if frames is None:
            return False
        for link, receiver in list(self._receivers.items()):
            inbox = {}
            if link in frames:
                inbox[link[0]] = frames[link]
            else:
                self._listeners[link].has_gap = True
            receiver.send(self._round)
            try:
                receiver.receive(self._round, Inbox.prompt(inbox, self._round))
            except OverrunError:
                del self._receivers[link]
        self._round += 1
        return True

    def forget(self, label: str) -> None:
        """Stop decoding what this node sent, as it is judged no more."""
        self._receivers = {link: r for link, r in self._receivers.items() if link[0] != label}


class _Replayer(Protocol):
    """The top of a judged node. It sends the device's own frames, once its judge has seen them."""

    def __init__(self, judge: Judge, sent: SentFrames) -> None:
        self.node, self._judge, self._sent = judge.node.node, judge, sent
        self.round = 0
        self.fault: BrokenRule | None = None
        #: Whether the frames of the iteration under way are the device's, or at least should be.
        self.is_known = True

    def send(self, k: int) -> Outgoing:
        due: Outgoing = self._judge.send(k)
        label, targets = self.node.label, self.node.out_neighbours
        found = {target: self._sent.take((label, target), k, self.round) for target in targets}
        frames = {target: each.frame for target, each in found.items() if each.frame}
        by_link = isinstance(due, Mapping)
        rows = [(frame_to(i, due), frame, i if by_link else None) for i, frame in frames.items()]
        for row in dict.fromkeys(rows):
            if not self.fault and (fault := self._judge.check(k, *row)):
                self.fault = fault[0], f"in iteration {k}, {fault[1]}"
        shown = [each.frame or each.is_whole for each in found.values()]
        if isinstance(due, Mapping):
            self.is_known = all(shown)
            return {**due, **frames}
        self.is_known = any(shown)
        return next(iter(frames.values()), due)

    def receive(self, k: int, inbox: Inbox) -> None:
        self._judge.receive(k, inbox)

    def explain_send(self, k: int) -> list[str]:
        return self._judge.explain_send(k)

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        return self._judge.explain_receive(k, inbox)


class LayeredJudge(Judge):
    """Judges the frames on a node's links, and has `judge` judge its protocol."""

    def __init__(self, setup: Setup, judge: Judge, sent: SentFrames, first_round: int) -> None:
        self.node, self.counts, self.send = judge.node, judge.counts, self._send
        self._judge, self._sent, self._replayer = judge, sent, _Replayer(judge, sent)
        self._outermost = NodeStack(setup, self._replayer, first_round).outermost
        self._may_go_down = has_downtime(setup.scenario)
        self._has_memory = setup.stack.mends_loss
        #: Whether it is unknown what the layers were given to send.
        self._is_lost = False

    def _send(self, k: int) -> Outgoing:
        self._replayer.round = k
        due: Outgoing = self._outermost.send(k)
        self._is_lost = not self._replayer.is_known or (self._is_lost and self._has_memory)
        return due

    def check(
        self, k: int, due: Frame | None, frame: Frame, target: str | None = None
    ) -> BrokenRule | None:
        fault = self._replayer.fault
        if not fault and self._is_lost:
            # A node that goes down leaves a block unfinished. It can still be as was due.
            if not (self._may_go_down and frame == due):
                self.counts["undecoded"] += 1
        elif not fault and frame != due:
            fault = ENCODED, f"it sent {frame_text(frame)}, but its layers give {frame_text(due)}"
        if fault:
            self._sent.forget(self.node.node.label)
        return fault

    @property
    def hidden_bias(self) -> float:
        return self._judge.hidden_bias

    @property
    def deviations(self) -> float:
        return self._judge.deviations

    @property
    def hidden_changes(self) -> list[tuple[str, float]]:
        return self._judge.hidden_changes

    def unjudged(self) -> tuple[int, str] | None:
        return self._judge.unjudged()

    def receive(self, k: int, inbox: Inbox) -> None:
        self._outermost.receive(k, inbox)

    def explain_send(self, k: int) -> list[str]:
        return why_sent(self._outermost, k)

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        return how_updated(self._outermost, k, inbox)

    def state(self) -> dict[str, Any]:
        return self._judge.state()
