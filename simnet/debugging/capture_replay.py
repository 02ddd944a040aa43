"""Taking each node's judge through a capture, for as long as the capture says what the node heard.

A missing row is never held against a node. If it leaves a node's state unknown, that node is
judged no further, and the reason is kept.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.balance import Balance
from agents.consensus import Consensus
from agents.judges import DrawError, Judge, NoDraws, frame_text, judge_of
from agents.node import ProtocolError, blame
from agents.protocol import Inbox, Local, Outgoing
from channels.errors import OverrunError
from channels.frame import Frame, frame_of
from simnet.debugging.layered_judge import LayeredJudge, SentFrames
from simnet.engines.nodes import Launcher, locals_of
from simnet.errors import InputError
from simnet.inputs.captures import ARRIVED, EVERYONE, SENT, Capture
from simnet.scenario.model import keys_in_use
from simnet.scenario.resolved import Setup

#: A silence that loss would cause less often than this is taken for a gap in the capture.
_LEAST_CHANCE = 1e-4

#: By source and then by target, a frame and its line.
Frames = dict[int, dict[int, tuple[Frame, int]]]


@dataclass(frozen=True)
class NodeViolation:
    """A node's first fault.

    Attributes:
        node: The node's label.
        round: The round in which the fault showed, counted from 0.
        rule: The rule that it broke.
        detail: What it sent, and why that is wrong.
        line: The capture's line that holds that frame.
    """

    node: str
    round: int
    rule: str
    detail: str
    line: int

    def __str__(self) -> str:
        return f"node {self.node}, round {self.round} (line {self.line}): {self.detail}"


class CaptureReplay:
    """One pass through a capture. Call `run`, and then read the attributes."""

    def __init__(self, setup: Setup, capture: Capture, shown: NodeViolation | None = None) -> None:
        """With `shown`, the pass ends at that fault, and gathers its `workings`."""
        self._setup, self._capture, self._shown = setup, capture, shown
        network = setup.network
        self._labels = labels = network.labels
        self._ins: list[list[int]] = [[] for _ in labels]
        outs: list[list[str]] = [[] for _ in labels]
        for j, i in zip(network.sources.tolist(), network.targets.tolist(), strict=True):
            self._ins[i].append(j)
            outs[j].append(labels[i])
        ins = (tuple(labels[j] for j in sources) for sources in self._ins)
        copies_differ = capture.follows_same() & ~capture.follows_same(capture.contents)
        #: If so, what arrived is no evidence of what was sent.
        self.links_corrupt = bool(keys_in_use(setup.scenario) & {"flip", "corrupt"}) or (
            setup.protocol in (Balance, Consensus) and bool(copies_differ.any())
        )
        nodes = [*locals_of(setup, zip(ins, map(tuple, outs), strict=True))]
        self.judges = [*map(self._judge_of, nodes)]
        if setup.stack.layers:
            sent = SentFrames(setup, nodes, self._sent_in_each_round())
            self.judges = [LayeredJudge(setup, judge, sent) for judge in self.judges]

        #: The judges whose node's state is still known, by index.
        self.active = dict(enumerate(self.judges))
        self.rounds = int(capture.rounds[-1]) + 1
        self.violations: list[NodeViolation] = []
        #: By label, the last round in which the node was judged, and why it was the last.
        self.given_up: dict[str, tuple[int, str]] = {}
        #: By label, the rounds in which a frame was due and the capture does not show it.
        self.unseen: Counter[str] = Counter()
        #: How many frames have no row of arrival, and are taken as lost.
        self.lost = 0
        self.workings: list[str] = []

        self.has_arrivals = bool(capture.targets.max() != EVERYONE)
        #: Each source and target that any row has.
        self._ends_seen = set(map(itemgetter(1, 2), capture.rows()))
        self._gaps = self._first_gaps()

    def _judge_of(self, local: Local) -> Judge:
        try:
            node = Launcher(self._setup).start(replace(local, random=NoDraws(0)))
        except ProtocolError as error:
            raise self._failure(local.label, "before round 0", error.__cause__ or error) from None
        precision = self._setup.scenario.precision or "float32"
        return judge_of(node, precision, len(self._labels), has_draws=False)

    def _each_round(self) -> Iterator[tuple[int, Frames, Frames]]:
        """Every round's number, what was sent in it, and what arrived."""
        layout, k = self._setup.layout, 0
        for number, rows in groupby(self._capture.rows(), itemgetter(0)):
            for empty in range(k, number):
                yield empty, {}, {}
            sent: Frames = {}
            arrived: Frames = {}
            for _, source, target, kind, line, content in rows:
                entry = frame_of(layout, int.from_bytes(content)), line
                if kind & SENT:
                    sent.setdefault(source, {})[target] = entry
                if kind & ARRIVED:
                    arrived.setdefault(source, {})[target] = entry
            yield number, sent, arrived
            k = number + 1

    def _evidence(self, i: int, sent: Frames, arrived: Frames) -> dict[int, tuple[Frame, int]]:
        """By target, the rows that show what node i sent."""
        if i in sent or self.links_corrupt:
            return sent.get(i, {})
        return arrived.get(i, {})

    def _sent_in_each_round(self) -> Iterator[dict[tuple[str, str], Frame]]:
        """By link, the frames that the capture shows to have been sent."""
        network = self._setup.network
        ends = list(zip(network.sources.tolist(), network.targets.tolist(), strict=True))
        for _, sent, arrived in self._each_round():
            frames = {}
            for link, (j, i) in zip(network.links, ends, strict=True):
                rows = self._evidence(j, sent, arrived)
                if row := rows.get(i) or rows.get(EVERYONE):
                    frames[link] = row[0]
            yield frames

    def _failure(self, label: str, when: str, error: BaseException) -> Exception:
        if isinstance(error, DrawError):
            return InputError(
                f"{self._setup.protocol_name} draws random numbers, and audit knows the chances "
                "only of consensus; use `simnet run --check`, which gives a device simnet's draws"
            )
        if isinstance(error, InputError):
            return error
        return blame(f"simnet's copy of node {label}", when, error)

    def _first_gaps(self) -> list[float]:
        """For each node, the round from which a missing arrival may be the capture's own doing."""
        capture, links = self._capture, self._setup.network.link_count
        if not self.has_arrivals or capture.has_fates:
            return [math.inf] * len(self._labels)
        is_arrival = capture.targets != EVERYONE
        rounds, targets = capture.rounds[is_arrival], capture.targets[is_arrival]
        order = np.argsort(targets, kind="stable")
        by_node = np.split(rounds[order], np.bincount(targets, minlength=len(self._ins)).cumsum())
        # A node that logged nothing would make the loss look greater than it is.
        heard = [len(ins) for ins, own in zip(self._ins, by_node, strict=False) if len(own)]
        loss = 1 - len(rounds) / (sum(heard) * len(np.unique(rounds)))
        loss = max(loss, 1 / (links * self.rounds + 1))

        def first_gap(rounds: NDArray[np.int32], links: int) -> float:
            if not len(rounds):
                return 0
            edges = np.concatenate(([-1], np.unique(rounds), [self.rounds]))
            lengths = np.diff(edges) - 1.0
            unlikely = self.rounds * loss ** (links * lengths) < _LEAST_CHANCE
            return float(min(edges[:-1][unlikely] + 1, default=math.inf))

        of_all = first_gap(rounds, sum(heard))
        pairs = zip(by_node, self._ins, strict=False)
        return [min(of_all, first_gap(own, len(ins))) for own, ins in pairs]

    def run(self, progress: Callable[[int, int], object] | None = None) -> None:
        """Go through the rounds, until the capture ends or no node can be judged."""
        rounds = self._shown.round + 1 if self._shown else self.rounds
        for k, sent, arrived in self._each_round():
            if k >= rounds or not self.active:
                return
            self._round(k, sent, arrived)
            if progress:
                progress(k + 1, rounds)

    def _round(self, k: int, sent: Frames, arrived: Frames) -> None:
        due: dict[int, Outgoing] = {}
        shown = self._shown and self._shown.round - k <= 1 and self._shown.node
        try:
            for i, judge in list(self.active.items()):
                due[i] = judge.send(k)
                seen = self._evidence(i, sent, arrived)
                if seen:
                    self._check(k, i, due[i], seen)
                elif due[i] and judge.node.node.out_neighbours:
                    self.unseen[self._labels[i]] += 1
                if self._labels[i] == shown:
                    frames = dict.fromkeys(frame_text(frame) for frame, _ in seen.values())
                    self._show(k, f"sent {', '.join(frames) or 'no row'}", judge.explain_send(k))
            for i, judge in list(self.active.items()):
                inbox = self._inbox(k, i, due, sent, arrived)
                if inbox is None:
                    continue
                if self._labels[i] == shown:
                    heard = ", ".join(f"{frame_text(f)} from {j}" for j, f in inbox.items())
                    self._show(k, f"heard {heard or 'nothing'}", judge.explain_receive(k, inbox))
                try:
                    judge.receive(k, inbox)
                except OverrunError:
                    self.given_up[self._labels[i]] = k, "it lost more than its code can mend"
                    del self.active[i]
        except Exception as error:
            raise self._failure(self._labels[i], f"in round {k}", error) from error

    def _show(self, k: int, event: str, lines: list[str]) -> None:
        self.workings += [f"In round {k} it {event}.", *(f"  {line}" for line in lines)]

    def _due_at(self, due: Any, target: int) -> Any:
        """The frame that a node's `send` gave one target, or None."""
        if type(due) is Frame or not isinstance(due, Mapping):
            return due
        if target != EVERYONE:
            return due.get(self._labels[target])
        if len(frames := set(due.values()) - {None}) > 1:
            raise InputError(
                f"{self._setup.protocol_name} gives each link a frame of its own, so a row with no "
                "target cannot say what was sent; give each row its target"
            )
        return next(iter(frames), None)

    def _check(self, k: int, i: int, due: Outgoing, seen: dict[int, tuple[Frame, int]]) -> None:
        judge, last = self.judges[i], None
        for target, (frame, line) in seen.items():
            pair = self._due_at(due, target), frame
            if last and pair[0] is last[0] and frame is last[1]:  # one broadcast, on two links
                continue
            last = pair
            link = self._labels[target] if target != EVERYONE and isinstance(due, Mapping) else None
            if fault := judge.check(k, *pair, link):
                self.violations.append(NodeViolation(self._labels[i], k, *fault, line))
                del self.active[i]
                return

    def _inbox(
        self, k: int, i: int, due: dict[int, Outgoing], sent: Frames, arrived: Frames
    ) -> Inbox | None:
        """What node i heard in round k. If that is unknown, this gives the node up."""
        frames, labels = {}, self._labels
        if self.has_arrivals:
            rows, target = arrived, i
        else:
            rows, target = sent, EVERYONE
        for j in self._ins[i]:
            if j in rows and target in rows[j]:
                frames[labels[j]] = rows[j][target][0]
                continue
            if j not in sent and j in due and self._due_at(due[j], i) is None:
                continue  # a silence that the protocol asks for
            if reason := self._doubt_of_loss(k, i, j, due, sent):
                self.given_up[labels[i]] = k, reason
                del self.active[i]
                return None
            self.lost += 1
        return Inbox.prompt(frames, k)

    def _doubt_of_loss(self, k: int, i: int, j: int, due: dict[int, Outgoing], sent: Frames) -> str:
        """Why a frame from j to i that has no row may have arrived all the same, or else ""."""
        if not self.has_arrivals:
            return f"no row says what {self._labels[j]} sent in that round"
        if self._capture.has_fates:
            if i not in sent.get(j, ()) and j in due:
                return f"no row says what {self._labels[j]} sent in that round"
            return ""
        if (j, i) not in self._ends_seen:
            return f"no row shows any arrival from {self._labels[j]}"
        if k >= self._gaps[i]:
            return "arrivals are missing for longer than loss explains"
        if (i, EVERYONE) in self._ends_seen and i not in sent and due[i]:
            return "the row of what it sent is missing, and so its arrivals may be too"
        return ""
