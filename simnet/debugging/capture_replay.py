"""Taking each node's judge through a capture, for as long as the capture says what the node heard.

A missing row is never held against a node. If it leaves a node's state unknown, that node is
judged no further, and the reason is kept.
"""

import copy
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.balance import Balance
from agents.consensus import Consensus
from agents.judges import EXACT, DrawError, Judge, NoDraws, frame_text, judge_of
from agents.node import ProtocolError, blame
from agents.protocol import Inbox, Local, Outgoing
from channels.errors import OverrunError
from channels.frame import Frame, frame_of
from channels.wording import number_text
from simnet.debugging.layered_judge import LayeredJudge, SentFrames
from simnet.engines.nodes import Launcher, locals_of
from simnet.errors import InputError
from simnet.inputs.capture_cells import EVERYONE
from simnet.inputs.captures import ARRIVED, SENT, Capture
from simnet.scenario.model import has_downtime, keys_in_use
from simnet.scenario.resolved import Setup
from simnet.scenario.uptimes import nodes_up

#: A silence that loss would cause less often than this is taken for a gap in the capture.
_LEAST_CHANCE = 1e-4
#: For each node, so many of the latest frames that were taken as lost are remembered.
_MOST_MISSING = 1000

#: By source and then by target, a frame and its line.
Frames = dict[int, dict[int, tuple[Frame, int]]]
#: A round, the label of a source, and the frame that it sent.
Arrival = tuple[int, str, Frame]


@dataclass(frozen=True)
class NodeViolation:
    """A node's first fault.

    Attributes:
        node: The node's label.
        round: The round in which the fault showed, counted from 0.
        rule: The rule that it broke.
        detail: What it sent, and why that is wrong.
        line: The capture's line that holds that frame, or 0 if the fault is a silence.
        file: The file that has that line, if the capture is a folder or a list of several.
    """

    node: str
    round: int
    rule: str
    detail: str
    line: int
    file: str | None = None

    def __str__(self) -> str:
        place = ""
        if self.file:
            place = f" ({self.file}, line {self.line})"
        elif self.line:
            place = f" (line {self.line})"
        return f"node {self.node}, round {self.round}{place}: {self.detail}"


class CaptureReplay:
    """One pass through a capture. Call `run`, and then read the attributes."""

    def __init__(
        self,
        setup: Setup,
        capture: Capture,
        shown: NodeViolation | None = None,
        *,
        is_complete: bool = False,
    ) -> None:
        """With `shown`, the pass ends at that fault, and gathers its `workings`.

        If the capture `is_complete`, a frame that has no row was not sent.
        """
        self._setup, self._capture, self._shown = setup, capture, shown
        self._is_complete = is_complete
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
        #: If so, one damaged frame can make a node ignore others that did arrive.
        self.rejects_damage = self.links_corrupt and bool(setup.scenario.checksum)
        self._nodes = [*locals_of(setup, zip(ins, map(tuple, outs), strict=True))]
        self.rounds = int(capture.rounds[-1]) + 1
        #: By round and node, whether it is up.
        self._up = np.broadcast_to(True, (self.rounds, len(labels)))
        #: The rounds in which some node goes down or comes up.
        self._changes: set[int] = set()
        if has_downtime(setup.scenario):
            self._up = np.array([*nodes_up(setup.scenario, network, range(self.rounds))])
            self._changes = {0, *(np.flatnonzero(np.diff(self._up, axis=0).any(1)) + 1).tolist()}
            self._refuse_rows_while_down()
        self.has_arrivals = bool(capture.targets.max() != EVERYONE)
        #: Each source and target that any row has.
        self._ends_seen = set(map(itemgetter(1, 2), capture.rows()))
        self._gaps = self._first_gaps()
        #: By round and source, frames that are taken to have arrived though they have no row.
        self._restored: dict[tuple[int, str], Frame] = {}
        self._begin(range(len(labels)))

    def _begin(self, judged: Iterable[int]) -> None:
        self._judged = list(judged)
        self._down: set[int] = set()
        self._sent = None
        if self._setup.stack.layers:
            nodes = [self._nodes[i] for i in self._judged]
            self._sent = SentFrames(self._setup, nodes, self._sent_in_each_round())
        #: Every judge so far. A node gets a new one each time that it starts.
        self.judges: list[Judge] = []
        #: The judges whose node is up, and whose state is still known, by index.
        self.active = {i: self._judge_of(self._nodes[i], 0) for i in self._judged}
        #: By label, the latest frames to the node that were taken as lost.
        self.missing: dict[str, deque[Arrival]] = defaultdict(lambda: deque(maxlen=_MOST_MISSING))
        self.violations: list[NodeViolation] = []
        #: By label, the last round in which the node was judged, and why it was the last.
        self.given_up: dict[str, tuple[int, str]] = {}
        #: By label, the rounds in which a frame was due and the capture does not show it.
        self.unseen: Counter[str] = Counter()
        #: How many frames have no row of arrival, and are taken as lost.
        self.lost = 0
        self.workings: list[str] = []

    def again(self, label: str, restored: Iterable[Arrival]) -> "CaptureReplay":
        """A finished pass for one node alone, in which these frames did arrive."""
        i, trial, rows = self._labels.index(label), copy.copy(self), replace(self._capture)
        rows.keep(np.isin(rows.sources, [i, *self._ins[i]]))
        trial._capture = rows
        trial._restored = {(k, source): frame for k, source, frame in restored}
        trial._begin([i])
        trial.run()
        return trial

    def _judge_of(self, local: Local, k: int) -> Judge:
        """For a node that starts in round k."""
        own = copy.deepcopy({name: getattr(local, name) for name in ("value", "data", "mixing")})
        try:
            node = Launcher(self._setup).start(replace(local, random=NoDraws(0), **own), k)
        except ProtocolError as error:
            cause = error.__cause__ or error
            raise self._failure(local.label, f"before round {k}", cause) from None
        precision = self._setup.scenario.precision or "float32"
        judge = judge_of(node, precision, len(self._labels), has_draws=False)
        if self._sent:
            judge = LayeredJudge(self._setup, judge, self._sent, k)
        self.judges.append(judge)
        return judge

    def _refuse_rows_while_down(self) -> None:
        rows = self._capture
        for nodes, kind in ((rows.sources, SENT | ARRIVED), (rows.targets, ARRIVED)):
            wrong = np.flatnonzero((rows.kinds & kind > 0) & ~self._up[rows.rounds, nodes])
            if len(wrong):
                path, line = rows.place(rows.lines[wrong[0]])
                raise InputError(
                    f"{path}, line {line}: node {self._labels[nodes[wrong[0]]]} is running in "
                    f"round {rows.rounds[wrong[0]]}, but the scenario has it down; correct `down`"
                )

    def _stop_and_start(self, k: int) -> None:
        were_down, self._down = self._down, set(np.flatnonzero(~self._up[k]).tolist())
        faulty = {fault.node for fault in self.violations}
        for i in self._judged:
            if i in self._down:
                self.active.pop(i, None)
            elif i in were_down and self._labels[i] not in faulty:
                self.active[i] = self._judge_of(self._nodes[i], k)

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
        # A node that starts within an iteration is silent until the next.
        every = np.arange(self.rounds)
        began = every - every % self._setup.stack.period

        def links_into(i: int) -> NDArray[np.int64]:
            """In each round, how many frames could have reached node i."""
            sources = self._up[:, self._ins[i]]
            counts: NDArray[np.int64] = (sources & sources[began]).sum(1) * self._up[:, i]
            return counts

        # A node that logged nothing would make the loss look greater than it is.
        heard = sum(links_into(i) for i, own in enumerate(by_node) if len(own))
        loss = 1 - len(rounds) / max(1, np.take(heard, np.unique(rounds)).sum())
        loss = max(loss, 1 / (links * self.rounds + 1))

        def first_gap(rounds: NDArray[np.int32], links: Any) -> float:
            if not len(rounds):
                return 0
            edges = np.concatenate(([-1], np.unique(rounds), [self.rounds]))
            before = np.concatenate(([0.0], links.cumsum()))
            missed = before[edges[1:]] - before[edges[:-1] + 1]
            unlikely = self.rounds * loss**missed < _LEAST_CHANCE
            return float(min(edges[:-1][unlikely] + 1, default=math.inf))

        of_all = first_gap(rounds, heard)
        return [min(of_all, first_gap(by_node[i], links_into(i))) for i in range(len(self._ins))]

    def run(self, progress: Callable[[int, int], object] | None = None) -> None:
        """Go through the rounds, until the capture ends or no node can be judged."""
        rounds = self._shown.round + 1 if self._shown else self.rounds
        for k, sent, arrived in self._each_round():
            if k in self._changes:
                self._stop_and_start(k)
            if k >= rounds or not (self.active or self._changes):
                return
            self._round(k, sent, arrived)
            if len(self.violations) == len(self._judged):
                return
            if progress:
                progress(k + 1, rounds)

    def _round(self, k: int, sent: Frames, arrived: Frames) -> None:
        due: dict[int, Outgoing] = {}
        shown = self._shown and self._shown.round - k <= 1 and self._shown.node
        try:
            for i, judge in list(self.active.items()):
                if self._labels[i] == shown:
                    self._show_state(k, judge)
                due[i] = judge.send(k)
                seen = self._evidence(i, sent, arrived)
                if seen:
                    self._check(k, i, due[i], seen)
                elif due[i] and not self._is_complete and judge.node.node.out_neighbours:
                    self.unseen[self._labels[i]] += 1
                if self._is_complete and i in self.active:
                    self._check_silence(k, i, due[i], seen)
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

    def _show_state(self, k: int, judge: Judge) -> None:
        state = ", ".join(f"{name} = {_text(value)}" for name, value in judge.state().items())
        if state:
            self.workings.append(f"Before round {k} its state should be: {state}.")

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
        judge, last = self.active[i], None
        for target, (frame, line) in seen.items():
            pair = self._due_at(due, target), frame
            if last and pair[0] is last[0] and frame is last[1]:  # one broadcast, on two links
                continue
            last = pair
            link = self._labels[target] if target != EVERYONE and isinstance(due, Mapping) else None
            if fault := judge.check(k, *pair, link):
                path, number = self._capture.place(line)
                file = str(path) if self._capture.files[1:] else None
                self.violations.append(NodeViolation(self._labels[i], k, *fault, number, file))
                del self.active[i]
                return

    def _check_silence(self, k: int, i: int, due: Outgoing, seen: Mapping[int, object]) -> None:
        for label in self._nodes[i].out_neighbours:
            target = self._setup.network.index[label]
            if target not in seen and (frame := self._due_at(due, target)):
                detail = f"it sent nothing to {label}, but its state gives {frame_text(frame)}"
                self.violations.append(NodeViolation(self._labels[i], k, EXACT, detail, 0))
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
            if (k, labels[j]) in self._restored:
                frames[labels[j]] = self._restored[k, labels[j]]
                continue
            if j in self._down:
                continue
            if j not in sent and j in due and self._due_at(due[j], i) is None:
                continue  # a silence that the protocol asks for
            if reason := self._doubt_of_loss(k, i, j, due, sent):
                self.given_up[labels[i]] = k, reason
                del self.active[i]
                return None
            self.lost += 1
            if not self._capture.has_fates and (frame := self._sent_to(i, j, due, sent, arrived)):
                self.missing[labels[i]].append((k, labels[j], frame))
        return Inbox.prompt(frames, k)

    def _sent_to(
        self, i: int, j: int, due: dict[int, Outgoing], sent: Frames, arrived: Frames
    ) -> Any:
        """The frame that j most likely sent to i, or None."""
        rows = sent.get(j) or arrived.get(j)
        if rows and not isinstance(due.get(j), Mapping):
            return next(iter(rows.values()))[0]
        return self._due_at(due.get(j), i)

    def _doubt_of_loss(self, k: int, i: int, j: int, due: dict[int, Outgoing], sent: Frames) -> str:
        """Why a frame from j to i that has no row may have arrived all the same, or else ""."""
        if not self.has_arrivals:
            return f"no row says what {self._labels[j]} sent in that round"
        if self._capture.has_fates:
            if i not in sent.get(j, ()) and j in due and not self._is_complete:
                return f"no row says what {self._labels[j]} sent in that round"
            return ""
        if (j, i) not in self._ends_seen:
            return f"no row shows any arrival from {self._labels[j]}"
        if k >= self._gaps[i]:
            return "arrivals are missing for longer than loss explains"
        if (i, EVERYONE) in self._ends_seen and i not in sent and due[i]:
            return "the row of what it sent is missing, and so its arrivals may be too"
        return ""


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_text(each)}" for key, each in value.items()) + "}"
    return number_text(value)
