"""Comparing a record's log, line by line, with a replay of its run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import orjson

from agents.invariants import States
from channels.medium import Transit
from simnet.debugging.contrast import contrast_text, contrasts, frame_contrasts, frame_texts
from simnet.debugging.log_file import DamagedLineError, Entry, is_state, read_entries, read_lines
from simnet.engines.watched_engine import Violation
from simnet.observers.frame_log import content_text, entry_of, fate_text
from simnet.observers.state_json import state_json

_IN_ORDER = "the log has every frame, in order"


class LogChecker:
    """Reads a log in step with a replay. Each method returns the first violation, or None.

    `may_be_cut` lets the log end early, as that of a killed run does. `with_states` reads the
    lines that hold the nodes' states too, which are otherwise passed over.
    """

    def __init__(
        self,
        path: Path,
        notes: list[str],
        first_round: int = 0,
        *,
        may_be_cut: bool = False,
        with_states: bool = False,
    ) -> None:
        self.frames = 0
        self.has_ended = False
        self._may_be_cut = may_be_cut
        note = notes.append if may_be_cut else None
        read = read_lines if with_states else read_entries
        self._lines = read(path, note, first_round)

    def _next(self, fault: Callable[[str, str], Violation]) -> Entry | Violation | None:
        """The next line, or a violation made by `fault`, or None where a cut log ends."""
        try:
            logged = next(self._lines, None)
        except DamagedLineError as error:
            return fault("each line of the log is a frame", str(error))
        self.has_ended = logged is None
        if self.has_ended and not self._may_be_cut:
            return fault(_IN_ORDER, f"it ends after {self.frames:,} frames, but the run went on")
        return logged

    def compare(self, transits: list[Transit]) -> Violation | None:
        """Compare one round's replayed frames with the next lines of the log."""

        def fault(rule: str, detail: str) -> Violation:
            return Violation(transit.round, rule, detail, (transit.source, transit.target))

        for transit in transits:
            logged = self._next(fault)
            if not isinstance(logged, dict):
                return logged
            expected = entry_of(transit)
            # JSON has no NaN, so the slow comparison is with the frame as it would read back.
            if logged != expected and logged != (expected := orjson.loads(orjson.dumps(expected))):
                return fault(*_difference(logged, expected))
            self.frames += 1
        return None

    def compare_states(self, k: int, states: States, *, numbers_only: bool) -> Violation | None:
        """Compare the nodes' states before round k with the next line of the log.

        `numbers_only` is for logs of version 0.1, which wrote other values in another form.
        """
        rule = "the log has each node's state before each round"
        logged = self._next(lambda _, detail: Violation(k, rule, detail))
        if not isinstance(logged, dict):
            return logged
        if not is_state(logged) or logged["round"] != k:
            return Violation(k, rule, f"in its place is {_name(logged)}")
        expected = {"event": "state", "round": k, "nodes": orjson.loads(state_json(states))}
        if logged == expected:
            return None
        for place, *pair in contrasts(logged, expected):
            if not numbers_only or all(map(_is_number, pair)):
                detail = contrast_text(place.removeprefix("nodes."), *pair)
                return Violation(k, rule, f"the log and the replay differ in {detail}")
        return None

    def leftover(self, rounds: int, *, is_broken_off: bool) -> Violation | None:
        """Look for lines that remain after the run's last round.

        A run that `is_broken_off` may have logged a part of the round that it never finished.
        """
        rule = "the log ends with the run"
        try:
            extra = next(
                (e for e in self._lines if not is_broken_off or e["round"] != rounds), None
            )
        except DamagedLineError as error:
            return Violation(rounds, rule, str(error))
        if extra is None:
            return None
        link = None if is_state(extra) else (extra["src"], extra["dst"])
        return Violation(extra["round"], rule, f"the run had only {rounds:,} rounds", link)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _name(entry: Entry) -> str:
    if is_state(entry):
        return f"round {entry['round']}, the states"
    return f"round {entry['round']}, link {entry['src']} → {entry['dst']}"


def _difference(logged: Entry, expected: Entry) -> tuple[str, str]:
    """The rule that is broken, and how."""
    if any(logged.get(key) != expected[key] for key in ("round", "src", "dst")):
        return _IN_ORDER, f"in its place is {_name(logged)}"
    if any(logged[key] != expected[key] for key in ("bits", "fields")):
        rule = "each frame is what its sender should have sent"
        has, should = frame_texts(logged, expected, content_text)
        detail = f"the log has {has}, but node {expected['src']} should have sent {should}"
    else:
        rule = "each frame meets the fate that the scenario gives it"
        has, should = (f"{fate_text(entry)} at {entry['time']} s" for entry in (logged, expected))
        detail = f"the log has it {has}, but the scenario has it {should}"
    return rule, "; ".join([detail, *frame_contrasts(logged, expected)[-1:]])
