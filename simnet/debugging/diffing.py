"""`simnet.diff`: where two records first differ, and how that spreads. It runs no protocol."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from numbers import Real
from operator import itemgetter
from typing import Any

import numpy as np

from agents.precision import Precision
from simnet.debugging.contrast import contrast_text, contrasts, frame_contrasts
from simnet.debugging.frames import log_path
from simnet.debugging.log_file import Entry, is_state, read_entries, read_lines
from simnet.inputs.exact import damaged
from simnet.observers.finished_run import FinishedRun
from simnet.records.folder import CHECKSUMS, SCENARIO, RecordPath, record_folder
from simnet.records.reading import read_record, read_summary
from simnet.scenario.features import layers_in
from simnet.scenario.files import read_scenario
from simnet.scenario.model import FREE_KEYS, Scenario

#: How many roundings one number is taken to suffer in a round.
_OPERATIONS = 8


@dataclass
class Difference:
    """What `diff` found. It is true if a frame, an input or the final state differs.

    Simulated seconds do not count, and nor does a setting or a logged state that changed none of
    those things. Nodes are named by their labels as text.

    Attributes:
        settings: For each scenario key that differs, the pair of its values.
        unlike: Which of the "graphs", "values", "data" and "numbers of rounds" differ. If
            iterations are not rounds, the last is "numbers of iterations".
        first: The first frame that differs, as a pair of what `read_log` gives for each record. One
            of the pair is None if that record lacks the frame. `first` is None if no frame differs.
        details: Sentences that say how those two frames differ, with every digit.
        first_state: Where the nodes' logged states first differ, if that is before any frame does.
            It is a dictionary of the "round" that left them different, the "node", and "details"
            as sentences. The round is None if they differ from the start. Only the log of a user's
            own protocol holds states.
        heard, sent: By node, the first round in which it heard, or sent, something different.
        frames_compared, frames_differing: How many frames were compared, and how many differ.
        estimates: For each node whose last estimate differs, the second record's less the first's.
            For vectors it is the distance between them.
        weights_differing: The number of links whose last weights differ.
        notes: Sentences about what could not be compared.
    """

    settings: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    first: tuple[Entry | None, Entry | None] | None = None
    heard: dict[str, int] = field(default_factory=dict)
    sent: dict[str, int] = field(default_factory=dict)
    frames_compared: int = 0
    frames_differing: int = 0
    estimates: dict[str, float] = field(default_factory=dict)
    weights_differing: int = 0
    unlike: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    first_state: dict[str, Any] | None = None

    def __bool__(self) -> bool:
        return bool(self.first or self.estimates or self.weights_differing or self.unlike)


class _Log:
    """A record's frames, a round at a time. A round in which nobody sent has no lines."""

    def __init__(self, record: RecordPath, notes: list[str]) -> None:
        self._path = log_path(record)
        self.summary = read_summary(self._path.parent)
        self._rounds = groupby(read_entries(self._path, notes.append), itemgetter("round"))
        self._frames, self._last = 0, -1
        self.next_round: float = 0
        self._advance()

    def _advance(self) -> None:
        self.next_round, entries = next(self._rounds, (math.inf, iter([])))
        self._next = {(entry["src"], entry["dst"]): entry for entry in entries}
        self._frames += len(self._next)
        if not self._next and self.summary and self._frames < self.summary["frames"]:
            lack = f"it has {self._frames:,} of the run's {self.summary['frames']:,} frames"
            raise damaged(self._path, lack)

    def take(self, k: int) -> dict[tuple[str, str], Entry]:
        """The frames of round k, by link. Rounds must be taken in order."""
        if k != self.next_round:
            return {}
        frames, self._last = self._next, k
        self._advance()
        return frames

    def is_whole_in(self, k: int) -> bool:
        """Whether the log holds all of round k, so that a frame that it lacks was never sent."""
        return self.next_round < math.inf or bool(self.summary and k < self.summary["rounds"])

    def reaches(self, k: int) -> bool:
        """Whether the log holds at least a part of round k."""
        return k == self._last or self.is_whole_in(k)


def _sent(entry: Entry | None) -> str | None:
    return entry["bits"] if entry else None


def _heard(entry: Entry | None) -> tuple[Any, Any] | None:
    """The round in which a frame arrived and the bits that arrived, or None if nothing did."""
    if entry is None or entry["fate"] not in ("delivered", "corrupted"):
        return None
    return entry.get("arrives", entry["round"]), entry.get("received", entry["bits"])


class _Rounding:
    """Tells which real numbers differ by no more than a device's rounding has had time to add."""

    def __init__(self, precision: str | None) -> None:
        self._precision = precision and Precision.named(precision)
        self._sizes: dict[str, float] = defaultdict(float)
        #: The largest difference that was let pass.
        self.largest = 0.0

    def explains(self, k: int, place: str, first: Any, second: Any) -> bool:
        if not self._precision or float not in (type(first), type(second)):
            return False
        if not (isinstance(first, Real) and isinstance(second, Real)):
            return False
        size = self._sizes[place] = max(self._sizes[place], abs(float(first)), 1e-300)
        # In fixed point, a quotient such as s / z multiplies the error of its divisor.
        error = self._precision.error(size) + self._precision.step * size
        allowed = _OPERATIONS * (k + 4) * error
        if not (gap := abs(float(first) - float(second))) <= allowed:
            return False
        self.largest = max(self.largest, gap)
        return True

    def evened(self, k: int, ours: Entry | None, theirs: Entry | None) -> Entry | None:
        """Their frame, with our bits if only rounding sets the two apart."""
        if not (self._precision and ours and theirs) or ours["bits"] == theirs["bits"]:
            return theirs
        found = [
            each for each in contrasts(ours["fields"], theirs["fields"]) if each[0] != "checksum"
        ]
        if not (found and all(self.explains(k, *each) for each in found)):
            return theirs
        return theirs | {
            key: ours[key] for key in ("bits", "received") if key in ours and key in theirs
        }


def diff(first: RecordPath, second: RecordPath, *, precision: str | None = None) -> Difference:
    """Find where two runs first differ, and how the difference spreads. Returns a `Difference`.

    `first` and `second` are the folders of records that were run with `log=True`. Frames and
    logged states are compared over the rounds that both have. With a `precision`, such as
    "float32", real numbers may differ by its rounding. By default it is that of either record.

    Raises `InputError` if a log is missing or damaged.

    >>> sound = simnet.run("paper", rounds=20, log=True, out="sound")
    >>> lossy = simnet.run("paper", rounds=20, log=True, out="lossy", loss=0.2)
    >>> found = simnet.diff("sound", "lossy")
    >>> found.settings, [frame["fate"] for frame in found.first]
    ({'loss': (0.0, 0.2)}, ['delivered', 'lost'])
    """
    found = Difference()
    for record in (first, second):
        if (path := record_folder(record) / SCENARIO).exists():
            precision = precision or read_scenario(path).precision
    rounding = _Rounding(Scenario(precision=precision).precision)
    if all(read_summary(record_folder(record)) for record in (first, second)) and (
        _framing(first) != _framing(second)
    ):
        found.notes.append(
            "The records differ in their code or their layers, so no frames were compared."
        )
        _compare_results(found, rounding, first, second)
        return found
    records, logs = (first, second), [_Log(record, found.notes) for record in (first, second)]
    while (earliest := min(log.next_round for log in logs)) < math.inf:
        k = int(earliest)
        ours, theirs = (log.take(k) for log in logs)
        if shorter := [name for name, log in zip(records, logs, strict=True) if not log.reaches(k)]:
            found.notes.append(
                f"The log of {shorter[0]} is the shorter; later rounds were not compared."
            )
            break
        for link in ours | theirs:
            pair = ours.get(link), rounding.evened(k, ours.get(link), theirs.get(link))
            if None not in pair or logs[pair.index(None)].is_whole_in(k):
                _compare_frames(found, k, link, pair)
    if found.first and found.first[0] and found.first[1]:
        found.details = frame_contrasts(found.first[0], found.first[1])
    first_round = next((frame["round"] for frame in found.first or () if frame), math.inf)
    found.first_state = _first_state(first, second, first_round, rounding)
    if all(log.summary for log in logs):
        _compare_results(found, rounding, first, second)
    if rounding.largest:
        found.notes.append(
            f"Differences of up to {rounding.largest:.1g} were put down to {precision} rounding. A "
            "fault of that size would not show; `simnet audit` judges each round more closely."
        )
    return found


def _framing(record: RecordPath) -> tuple[object, ...]:
    """What two runs must share for their frames on the links to be of one kind."""
    run = read_record(record)
    layers = [row for row in layers_in(run.scenario) if row.layer and not row.layer.mends_loss]
    return bool(run.sizes), [row.name for row in layers]


def _compare_frames(
    found: Difference, k: int, link: tuple[str, str], pair: tuple[Entry | None, Entry | None]
) -> None:
    """Add to `found` what one link's frames in round k show."""
    found.frames_compared += 1
    is_sent_alike, is_heard_alike = (side(pair[0]) == side(pair[1]) for side in (_sent, _heard))
    if not is_sent_alike:
        found.sent.setdefault(link[0], k)
    if not is_heard_alike:
        when = min(heard[0] for heard in map(_heard, pair) if heard)
        found.heard[link[1]] = min(when, found.heard.get(link[1], when))
    if not (is_sent_alike and is_heard_alike):
        found.frames_differing += 1
        found.first = found.first or pair


def _logged_states(record: RecordPath) -> Iterator[Entry]:
    """The lines that hold the states before each round. A log that has any begins with one."""
    lines = read_lines(log_path(record), lambda _: None)  # a cut is noted with the frames
    first = next(lines, None)
    if first is not None and is_state(first):
        yield first
        yield from filter(is_state, lines)


def _first_state(
    first: RecordPath, second: RecordPath, last: float, rounding: _Rounding
) -> dict[str, Any] | None:
    """The first difference in the states, up to the start of round `last`."""
    # Version 0.1, which had no checksums, wrote all but plain numbers in another form.
    are_alike = len({(record_folder(each) / CHECKSUMS).exists() for each in (first, second)}) == 1
    for ours, theirs in zip(_logged_states(first), _logged_states(second), strict=False):
        if not (k := ours["round"]) == theirs["round"] <= last:
            break
        if ours == theirs:
            continue
        for node, state in ours["nodes"].items():
            # Two protocols may name different things, and what one lacks is no difference.
            other = theirs["nodes"].get(node, {})
            details = [
                contrast_text(place, *pair)
                for name in filter(other.__contains__, state)
                for place, *pair in contrasts(state[name], other[name], name)
                if are_alike or all(type(x) in (int, float) for x in pair)
                if not rounding.explains(k, place, *pair)
            ]
            if details:
                return {"round": k - 1 if k else None, "node": node, "details": details}
    return None


def _compare_results(found: Difference, rounding: _Rounding, *records: RecordPath) -> None:
    """Add to `found` how the records' settings, inputs and final states differ."""
    ours, theirs = map(read_record, records)

    def is_near(first: Any, second: Any) -> bool:
        gaps = contrasts(first, second, "estimate")
        return all(rounding.explains(ours.outcome.rounds, *each) for each in gaps)

    keys = _settings(ours), _settings(theirs)
    for key in keys[0] | keys[1]:
        if _differ(keys[0].get(key), keys[1].get(key)):
            found.settings[key] = keys[0].get(key), keys[1].get(key)
    if ours.network.links != theirs.network.links:
        found.unlike.append("graphs")
    elif (
        not np.array_equal(ours.values, theirs.values)
        or ours.network.labels != theirs.network.labels
    ):
        found.unlike.append("values")
    if _differ(ours.data, theirs.data):
        found.unlike.append("data")
    if _steps(ours) != _steps(theirs):
        is_hosted = {ours.outcome.iterations, theirs.outcome.iterations} != {None}
        found.unlike.append("numbers of iterations" if is_hosted else "numbers of rounds")
    else:
        before, after = (run.by_node(run.outcome.estimates) for run in (ours, theirs))
        for node, estimate in before.items():
            other = after.get(node, estimate)
            if np.shape(other) == np.shape(estimate) and not is_near(estimate, other):
                with np.errstate(all="ignore"):
                    change = other - estimate
                    if np.ndim(change):
                        change = float(np.linalg.norm(change))
                found.estimates[node] = change
        weights, others = ours.weights_by_link(), theirs.weights_by_link()
        found.weights_differing = sum(not is_near(w, others.get(k, w)) for k, w in weights.items())


def _settings(run: FinishedRun) -> dict[str, Any]:
    """The scenario keys that can be compared as they are, and the protocol's parameters."""
    left_out = {
        *FREE_KEYS - {"schedule", "target"},
        "description",
        "lesson",
        "default_budget",
        "precision",
    }
    settings = run.scenario.model_dump(exclude=left_out)
    for name, value in settings.pop("parameters").items():
        if name in settings:
            name = f"parameters.{name}"
        settings[name] = value
    return settings


def _steps(run: FinishedRun) -> int:
    return run.outcome.rounds if run.outcome.iterations is None else run.outcome.iterations


def _differ(first: Any, second: Any) -> bool:
    return any(contrasts(first, second))
