"""`simnet.verify`: is this record what its protocol would have done, and did the rules hold?"""

from dataclasses import dataclass, field
from typing import Any

from agents.node import ProtocolError
from simnet.debugging.log_checker import LogChecker
from simnet.debugging.replay import replay_setup
from simnet.debugging.result_checker import compare_summary, compare_tables
from simnet.engines.driving import Progress
from simnet.engines.watched_engine import Violation, WatchedEngine
from simnet.errors import some
from simnet.installation import versions
from simnet.observers.finished_run import FinishedRun
from simnet.observers.state_json import state_json
from simnet.records import folder as files
from simnet.records.checksums import changed_files
from simnet.records.folder import RecordPath, record_folder
from simnet.records.reading import read_made_with, read_summary
from simnet.scenario.files import read_scenario
from simnet.scenario.model import is_same_protocol, lacks_criterion
from simnet.scenario.outside_code import is_outside_code
from simnet.scenario.protocols import BUILT_IN
from simnet.scenario.resolved import Setup
from simnet.scenario.roles import has_roles
from simnet.scenario.topology import is_family

#: Two replays are compared this far past a violation, since one random bit may agree by chance.
_FURTHER_ROUNDS = 200
_AS_WRITTEN = "the record is as simnet wrote it"


@dataclass
class Verdict:
    """What `verify` found. It is true if nothing failed.

    Attributes:
        violation: The first failure, or None. Print it for a sentence, or read its `round`, `link`,
            `rule` and `detail`.
        rules: The names of the protocol's invariants, to which each round was held.
        rounds: How many rounds were replayed.
        frames: How many logged frames matched the replay. It is 0 if the record has no log.
        notes: Sentences about what could not be checked, and any warnings.
    """

    rules: list[str]
    rounds: int = 0
    frames: int = 0
    violation: Violation | None = None
    notes: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.violation is None


def verify(
    record: RecordPath,
    *,
    protocol: Any = None,
    roles: Any = None,
    programs: Any = None,
    devices: Any = None,
    medium: Any = None,
    progress: Progress | None = None,
) -> Verdict:
    """Check a record by running it again. Returns a `Verdict`, which is true if nothing failed.

    Each logged frame must match the replay's, and each round must keep the protocol's invariants.
    Then the stored results must match the replay's, and the files their checksums. Checking stops
    at the first failure, so up to there the replay has heard exactly the logged bits.

    Args:
        record: The folder of a run record. If it has no log, all but the frames are checked.
        protocol: The protocol to replay with. A record of your own protocol needs it. Name another
            protocol to check the record against that one.
        roles, programs, devices, medium: As for `run`. A record that has your own must be given
            them again.
        progress: A function that is called now and then with the rounds done and the rounds in all.

    Raises `InputError` if the record cannot be read.

    >>> sound = simnet.run("paper", rounds=50, log=True, out="sound")
    >>> bool(simnet.verify("sound"))
    True
    >>> lossy = simnet.run("paper", rounds=50, log=True, out="lossy", loss=0.2)
    >>> "was lost" in simnet.verify("lossy").violation.detail
    True
    """
    setup = replay_setup(
        record, protocol, roles=roles, programs=programs, devices=devices, medium=medium
    )
    verifier = _Verifier(record, setup)
    verdict = verifier.verdict
    with verifier.engine:
        violation = verifier.replay(progress) or verifier.check_results()
    if (
        violation
        and (setup.protocol_name not in BUILT_IN or setup.roles or callable(setup.medium))
        and not setup.scenario.devices
    ):
        violation = _unrepeatable(verifier.setup, verdict.rounds, verifier.rounds) or violation
    if violation:
        verdict.notes += verifier.notes_on_versions()
    verdict.violation = violation or verifier.check_files() or verifier.check_checksums()
    return verdict


class _Verifier:
    """The steps of `verify`. Each check returns the first violation that it finds, or None."""

    def __init__(self, record: RecordPath, setup: Setup) -> None:
        self.setup, self.folder = setup, record_folder(record)
        self.verdict = Verdict(list(setup.invariants))
        self.engine = WatchedEngine(self.setup)
        self.stored = stored = read_scenario(self.folder / files.SCENARIO)
        self.summary = read_summary(self.folder)
        self.rounds = self.summary["rounds"] if self.summary else stored.rounds
        self.is_of_version_0_1 = (
            stored.default_budget is None and not (self.folder / files.CHECKSUMS).exists()
        )
        self.made_with = read_made_with(self.folder)
        logs_states = (
            is_outside_code(stored.protocol) or has_roles(stored) or is_family(stored.medium)
        )
        self.has_states = logs_states and is_same_protocol(self.setup.protocol, stored.protocol)
        self.log, notes = None, self.verdict.notes
        if (path := self.folder / files.LOG).exists():
            self.log = LogChecker(
                path,
                notes,
                may_be_cut=self.summary is None,
                with_states=self.has_states or not logs_states,
            )
        else:
            notes.append("The record has no frame log, so no frame could be compared.")
        if own := [
            name for name in (self.summary or {}).get("metrics", ()) if name not in stored.metrics
        ]:
            notes.append(f"Metrics of the user's own were held only to checksums: {some(own)}.")
        if self.summary is None and not self._had_summary():
            notes.append(
                f"Warning: the record has no {files.SUMMARY}, as after a kill, so it has no "
                "results to check."
            )

    def _had_summary(self) -> bool:
        """Whether a missing summary was once there: the run wrote its last files, unkilled."""
        last = files.TRACES if self.is_of_version_0_1 else files.CHECKSUMS
        was_killed = any(self.folder.glob(f".{files.SUMMARY}.*.partial"))
        return (self.folder / files.PLOT).exists() or (
            (self.folder / last).exists() and not was_killed
        )

    def replay(self, progress: Progress | None) -> Violation | None:
        """Run the rounds, and hold each to the log and to the protocol's invariants."""
        engine, log, verdict = self.engine, self.log, self.verdict
        violation = self._check_states()
        while not violation and engine.round < self.rounds and not self.engine.stop:
            step = engine.step()
            violation = (log and log.compare(engine.frames)) or engine.violation_in(step)
            violation = violation or self._check_states()
            verdict.rounds = engine.round
            verdict.frames = log.frames if log else 0
            if log and log.has_ended and not violation:
                verdict.notes.append(
                    f"The log ends in round {step.number:,} of {self.rounds:,}; "
                    "no more was checked."
                )
                break
            if progress and not engine.round & 63:
                progress(engine.round, self.rounds)
        return violation

    def _check_states(self) -> Violation | None:
        if not (self.log and self.has_states):
            return None
        k, states = self.engine.round, self.engine.states
        return self.log.compare_states(k, states, numbers_only=self.is_of_version_0_1)

    def check_results(self) -> Violation | None:
        """Compare the stored tables and summary with the replay's, once that has ended."""
        engine, summary = self.engine, self.summary
        if summary is None:
            return self._leftover(is_broken_off=False)
        is_broken_off = summary["stop"] in ("interrupted", "error")
        stop = summary["stop"] if is_broken_off else self._reason_to_stop()
        replayed = FinishedRun.of(self.setup, engine.outcome(), stop)
        violation = (
            compare_tables(self.folder, replayed)
            or compare_summary(summary, replayed, self.stored.engine)
            or self._leftover(is_broken_off=is_broken_off)
        )
        if not violation and stop == "error":  # follow it into the round that failed
            violation = engine.violation_in(engine.step())
            if not violation and (self.stored.programs or self.stored.devices):
                engine.close()  # a device can serve one engine at a time
                _fail_as_check_did(self.setup, self.rounds)
            self.verdict.notes.append("The run was stopped by an error that the replay lacks.")
        return violation

    def _leftover(self, *, is_broken_off: bool) -> Violation | None:
        if self.log is None:
            return None
        return self.log.leftover(self.engine.round, is_broken_off=is_broken_off)

    def _reason_to_stop(self) -> str:
        if self.engine.stop:
            return self.engine.stop
        if lacks_criterion(self.stored) and self.stored.tolerance and self.summary:
            last = self.summary.get("metrics", {}).get(self.stored.criterion)
            if last is not None and last < self.stored.tolerance:
                return "tolerance"
        if self.engine.round == self.stored.rounds:
            return "rounds"
        return "no reason to stop there"

    def notes_on_versions(self) -> list[str]:
        """A warning if the record was made with another Python, NumPy or simnet."""
        now = versions()
        changes = [
            f"{name} {then} (here {now[name]})"
            for name, then in self.made_with["versions"].items()
            if now.get(name, then) != then
        ]
        if not changes:
            return []
        return [
            f"Warning: the record was made with {' and '.join(changes)}. Another version may "
            "round differently, so if the replay differs, verify with the record's own versions."
        ]

    def check_files(self) -> Violation | None:
        """Look for a file that the run wrote and that is gone. A killed run may lack some."""
        if self.summary is None and self._had_summary():
            name = files.SUMMARY
        elif self.summary and self.made_with["log"] and self.log is None:
            name = files.LOG
        else:
            return None
        detail = f"{name} is missing, though the run wrote it; restore it, or run the record again"
        return Violation(self.verdict.rounds, _AS_WRITTEN, detail)

    def check_checksums(self) -> Violation | None:
        if self.summary is None or self.is_of_version_0_1:
            return None
        if changed := changed_files(self.folder, self.summary):
            detail = f"{changed[0]} has been changed since; restore it, or run the record again"
            return Violation(self.rounds, _AS_WRITTEN, detail)
        return None


def _fail_as_check_did(setup: Setup, last: int) -> None:
    """Raises the `ProtocolError` with which `--check` stops a program in round `last`, if it does.

    A record does not say whether it was checked. One that would have failed sooner was not.
    """
    with WatchedEngine(setup, check=True) as engine:
        try:
            engine.advance(last)
        except ProtocolError:
            return
        engine.step()


def _unrepeatable(setup: Setup, reached: int, rounds: int) -> Violation | None:
    """A violation if two replays differ from each other.

    The fault then lies with the protocol, and not with the record that a replay failed to match.
    """

    def seen(engine: WatchedEngine) -> Any:
        return [frame.sent for frame in engine.frames], state_json(engine.states)

    with WatchedEngine(setup) as first, WatchedEngine(setup) as second:
        while seen(first) == seen(second):
            if first.round >= min(reached + _FURTHER_ROUNDS, rounds):
                return None
            try:
                first.step()
                second.step()
            except ProtocolError:
                return None
    return Violation(
        max(0, first.round - 1),
        "the protocol does the same each time",
        "two replays differ from each other, so the protocol uses randomness that is not keyed "
        "(such as the modules random or numpy.random), the clock, or state kept in its module or "
        "class. Draw from self.node.random instead",
    )
