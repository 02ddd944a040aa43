"""`simnet.explain`: what one node did in one round. The viewer uses the same texts."""

import contextlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import orjson

from agents.invariants import Round
from agents.node import ProtocolError, blame
from agents.protocol import has_formulas, how_updated, why_sent
from channels.medium import Transit
from simnet.debugging.contrast import contrasts
from simnet.debugging.frames import read_log
from simnet.debugging.log_file import Entry
from simnet.debugging.replay import replay_setup
from simnet.engines.driving import Progress
from simnet.engines.watched_engine import WatchedEngine
from simnet.errors import InputError, number_text, some
from simnet.observers.frame_log import entry_of, frame_text
from simnet.observers.state_json import state_json
from simnet.records import folder as files
from simnet.records.folder import RecordPath, record_folder
from simnet.records.reading import read_summary
from simnet.scenario.changing_links import absent_in, presences

#: Why a node sent what it did, and how it updated.
Workings = tuple[list[str], list[str]]


def value_text(value: Any) -> str:
    """A piece of a node's state as short text, with numbers to ten digits."""
    if type(value) is float:  # by far the commonest, and the tests below are slow
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {value_text(item)}" for key, item in value.items()) or "none"
    if type(value) in (list, tuple) and value and all(isinstance(x, float) for x in value):
        items = ", ".join(map(value_text, value))
        return f"[{items}]" if type(value) is list else f"({items})"
    if isinstance(value, np.ndarray) and value.ndim:
        return number_text(value, 10)
    try:
        if isinstance(value, float | Real):
            return f"{value:.10g}"
        return str(value)
    except OverflowError:
        return f"a number of {int(value).bit_length():,} bits"
    except (TypeError, ValueError):  # a fraction, or huge integers in a list
        return state_json(value).decode().strip('"')


def changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """A line such as "balance: 1 → 0" for each piece of state that has changed."""
    texts = ((name, value_text(before.get(name)), value_text(after[name])) for name in after)
    return [
        f"{name}: {old} → {new}"
        for name, old, new in texts
        # The text of a long vector is only its beginning.
        if old != new or ("…" in new and any(contrasts(before.get(name), after[name])))
    ]


@contextlib.contextmanager
def _asking(engine: WatchedEngine, labels: Collection[str]) -> Iterator[dict[str, Workings]]:
    """Ask these nodes to explain the round that this block runs, between sending and receiving.

    If one of them raises as it explains, the round goes on. The round's own error comes first.
    """
    k, workings, failures = engine.round, dict[str, Workings](), []

    def ask(_: list[Transit]) -> None:
        for label in labels:
            if engine.roster and (status := engine.roster.status(label)):
                workings[label] = [], [f"It is {status}, and is not run in this round"]
                continue
            node = engine.stacks[label].outermost
            try:
                inbox = engine.receivers[label].peek()
                workings[label] = why_sent(node, k), how_updated(node, k, inbox)
                if hasattr(inbox, "acknowledged"):
                    workings[label][0].append(
                        f"acknowledged by {some([*inbox.acknowledged]) or 'none'}"
                    )
            except Exception as error:
                failures.append(blame(f"node {label}", f"while explaining round {k}", error))

    engine.medium.taps.append(ask)
    try:
        yield workings
    finally:
        engine.medium.taps.remove(ask)
    if failures:
        raise failures[0]


def step_with_workings(
    engine: WatchedEngine, labels: Collection[str]
) -> tuple[Round, dict[str, Workings]]:
    """Run a round, and return it with the workings of these nodes."""
    with _asking(engine, labels) as workings:
        step = engine.step()
    for label, (_, update) in workings.items():
        if not (update and has_formulas(engine.nodes[label])):  # so say what changed
            update += changes(step.before[label], step.after[label])
        if engine.roster and label in engine.roster.restarted:
            update.append("It then starts afresh, and remembers nothing")
    return step, workings


def _failed_round(engine: WatchedEngine, label: str) -> tuple[Workings, str | None]:
    """Run the round in which the recorded run failed. Returns the workings, and the error."""
    engine.frames, engine.medium.due = [], []  # none are carried if a node fails as it sends
    before, error = engine.state_of(label), None
    try:
        with _asking(engine, [label]) as workings:
            engine.step()
    except ProtocolError as failure:
        error = str(failure)
    why, update = workings.get(label, ([], []))
    if error or not update:
        update = changes(before, engine.state_of(label))
    return (why, update), error


def heard_text(entry: Entry) -> str:
    """A line about a frame that reached a node, or should have."""
    prompt = {key: value for key, value in entry.items() if key != "arrives"}
    when = f", sent in round {entry['round']}" if "arrives" in entry else ""
    return f"from {entry['src']}{when}: {frame_text(prompt)}"


def ending_in(k: int, frames: Iterable[Entry]) -> list[Entry]:
    """The frames that arrive in round k, or are lost in it."""
    return [entry for entry in frames if entry.get("arrives", entry["round"]) == k]


@dataclass
class Explanation:
    """What one node did in one round, as `explain` returns it. Print it to read it.

    Attributes:
        node, round: The node's label as text, and the round's number.
        before, after: The node's state before and after the round, by attribute name.
        sent: The frames that it sent, each as `read_log` gives it.
        why: The protocol's own lines on why it sent them, from `explain_send`.
        heard: The frames to this node that arrived in this round, or were lost in it.
        update: The protocol's own lines on its update, from `explain_receive`. If it gives none,
            there is a line for each piece of state that changed.
        absent: The node's links, as (source, target), that did not exist in this round.
        notes: A warning if the record's log differs from the replay.
        error: If the run failed in this round, the message. `after` is then the state at the
            failure. If a node failed as it sent, no frame was sent or heard.
    """

    node: str
    round: int
    before: Mapping[str, Any]
    sent: list[Entry]
    why: list[str]
    heard: list[Entry]
    update: list[str]
    after: Mapping[str, Any]
    notes: list[str] = field(default_factory=list)
    absent: list[tuple[str, str]] = field(default_factory=list)
    error: str | None = None

    def sections(self) -> dict[str, list[str]]:
        """Return the lines of text under "Before", "Sent", "Heard", "Update" and "After".

        A round that failed also has "Error".
        """
        targets = defaultdict(list)
        for entry in self.sent:
            targets[frame_text(entry)].append(entry["dst"])
        sent = [f"to {some(nodes, 12)}: {frame}" for frame, nodes in targets.items()]
        heard = [heard_text(entry) for entry in self.heard]
        sent += [f"to {far}: no link in this round" for own, far in self.absent if own == self.node]
        heard += [
            f"from {far}: no link in this round" for far, own in self.absent if own == self.node
        ]
        before, after = (
            [f"{name} = {value_text(value)}" for name, value in state.items()]
            for state in (self.before, self.after)
        )
        sections = {
            "Before": before,
            "Sent": [*(sent or ["nothing"]), *self.why],
            "Heard": heard or ["nothing"],
            "Update": self.update or ["no change"],
            "After": after,
        }
        if self.error:
            sections["Error"] = self.error.splitlines()
        return sections

    def __str__(self) -> str:
        parts = ("\n  ".join([title, *lines]) for title, lines in self.sections().items())
        return "\n".join([f"Node {self.node}, round {self.round}", *parts])


def explain(
    record: RecordPath,
    node: object,
    round: int,
    *,
    protocol: Any = None,
    roles: Any = None,
    programs: Any = None,
    devices: Any = None,
    medium: Any = None,
    progress: Progress | None = None,
) -> Explanation:
    """Show what one node knew, sent, heard and did in one round. Returns an `Explanation`.

    The run is replayed up to that round, so the record needs no log.

    Args:
        record: The folder of a run record.
        node: The node's label.
        round: The round's number, counted from 0. It may be the one in which the run failed.
        protocol: The protocol to replay with. A record of your own protocol needs it, because
            simnet never runs code that only a file names.
        roles, programs, devices, medium: As for `run`. A record that has your own must be given
            them again.
        progress: A function that is called now and then with the rounds done and the rounds in all.

    Raises `InputError` if the record has no such node or round.

    >>> result = simnet.run([("a", "b"), ("b", "a")], rounds=10, out="record")
    >>> explanation = simnet.explain("record", "a", 5)
    >>> [frame["src"] for frame in explanation.heard]
    ['b']
    """
    setup = replay_setup(
        record, protocol, roles=roles, programs=programs, devices=devices, medium=medium
    )
    label, folder = str(node), record_folder(record)
    setup.network.require_node(label := setup.network.spelled(label))
    summary = read_summary(folder)
    rounds = summary["rounds"] if summary else setup.scenario.rounds
    is_failed_round = summary is not None and summary["stop"] == "error" and round == rounds
    if not (0 <= round < rounds or is_failed_round):
        raise InputError(f"there is no round {round}; the record has {rounds:,}, counted from 0")
    with WatchedEngine(setup) as engine:
        engine.skip_to(round, progress)
        before, error = engine.state_of(label), None
        if is_failed_round:
            (why, update), error = _failed_round(engine, label)
        else:
            why, update = step_with_workings(engine, [label])[1][label]
        after = engine.state_of(label)
    frames = [entry_of(frame) for frame in engine.frames if label in (frame.source, frame.target)]
    notes: list[str] = []
    if is_failed_round and not error:
        notes.append("No node fails in this replay. For a failed check, use `simnet verify`.")
    elif (folder / files.LOG).exists():
        logged = list(read_log(folder, node=label, rounds=(round, round), on_note=notes.append))
        if logged != orjson.loads(orjson.dumps(frames)):
            notes.append("Warning: the log differs from this replay; `simnet verify` finds where.")
    sent = [entry for entry in frames if entry["src"] == label]
    ending = ending_in(round, [*map(entry_of, engine.medium.due), *frames])
    heard = [entry for entry in ending if entry["dst"] == label]
    links = presences(setup.scenario, setup.network, setup.schedule)
    absent = [ends for ends in absent_in(round, links) if label in ends]
    return Explanation(
        label, int(round), before, sent, why, heard, update, after, notes, absent, error
    )
