"""`simnet.run`, which takes a scenario to its result and record, and `simnet.check`."""

import contextlib
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.node import ProtocolError
from simnet import disk
from simnet.analysis.advice import advice_for_run, notes_on_time, verdict_on
from simnet.analysis.code_limits import add_remedies, notes_on_ending
from simnet.analysis.forecast import Forecast, forecast_for
from simnet.analysis.tuning import tuned
from simnet.api.result import Result, publish_record
from simnet.engines.cohort_engine import CohortEngine
from simnet.engines.driving import Engine, Progress, drive
from simnet.engines.fast_engine import choose_engine, fast_engine, refusal
from simnet.engines.nodes import PASSED, notes_on_programs
from simnet.engines.simpy_engine import SimpyEngine
from simnet.engines.watched_engine import WatchedEngine
from simnet.errors import InputError
from simnet.interrupts import Interruption, Terminated, deferred_interrupt
from simnet.observers.finished_run import FinishedRun
from simnet.output_folder import locked, refuse_occupied, refuse_to_replace
from simnet.records import folder as files
from simnet.records.writing import refuse_long_schedule, write_rerun_files
from simnet.scenario.files import scenario_from
from simnet.scenario.outside_code import is_outside_code
from simnet.scenario.resolved import Setup
from simnet.scenario.setup import resolve
from simnet.scenario.stored_parameters import storable_parameters


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped `run`. If `out` was given, the record of the rounds done has been written.

    Attributes:
        result: The `Result` of the rounds done.

    After SIGTERM it is also a `SystemExit`, so a script that lets it pass ends with status 143.
    After SIGHUP, as when its terminal closes, the status is 129.
    """

    def __init__(self, result: Result) -> None:
        super().__init__(f"interrupted after {result.rounds:,} rounds")
        self.result = result


class _TerminatedRun(Interrupted, Terminated):
    """The `Interrupted` that is raised after SIGTERM or SIGHUP."""


def run(
    source: Any = None,
    /,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    log: bool = False,
    trace: bool = False,
    check: bool = False,
    strict: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Run a scenario once, and return its `Result`.

    Args:
        source: What to run. It is a graph, a function that draws one, a graph's file, a generator
            such as "ring:8", a `Scenario`, a scenario file, a name from `scenarios()` or a run
            record.
        settings: Scenario keys, such as `rounds=500`. They override those of the source.
            `help(simnet.Scenario)` lists them.
        out: A folder in which to write the run record. Without it, nothing is written.
        overwrite: Allow an `out` that is not empty. Only simnet's own files in it are replaced.
        log: Put every frame in the record, for `read_log` and `diff`. This needs `out`.
        trace: Print every frame to standard error.
        check: Test the protocol's invariants after every round. Hold any program's frames to the
            protocol's instead.
        strict: As `check`, but also fail if a program's reported state is wrong or missing, or if
            something could not be judged.
        progress: A function that is called now and then with the rounds done and the rounds in all.

    Raises `InputError` for a bad setting or file, and `Interrupted` after Ctrl-C. Raises
    `ProtocolError` if a node raises, breaks a rule of the links, or fails a `check`.

    >>> links = [("a", "b"), ("b", "c"), ("c", "a")]
    >>> result = simnet.run(links, values={"a": 0.2, "b": 0.9, "c": 0.4}, rounds=2000)
    >>> round(result.estimates["a"], 1), result.mse < 1e-3
    (0.5, True)
    """
    folder, check = None if out is None else Path(out), check or strict
    if folder is not None:
        refuse_occupied(folder, overwrite, files.RECORD)
    elif log:
        raise InputError("--log writes into a run record; add --out DIR, or use --trace")
    setup = setup_for(source, settings)
    engine: SimpyEngine | CohortEngine
    if setup.scenario.engine == "fast":
        if log or trace:
            raise refusal("a frame log (--log, --trace)")
        if check:
            raise refusal("live checks (--check)")
        setup = _on_chosen_engine(setup, is_recorded=folder is not None)
    if setup.scenario.engine == "fast":
        engine = fast_engine(setup)
    elif check or (log and _logs_states(setup)):
        engine = WatchedEngine(setup, check=check)
    else:
        engine = SimpyEngine(setup)

    with contextlib.ExitStack() as stack:
        if isinstance(engine, SimpyEngine):
            stack.enter_context(engine)
        output = place = None
        if folder is not None:
            start = FinishedRun.of(setup, engine.outcome(), "rounds")
            storable_parameters(start.scenario)
            refuse_long_schedule(setup.schedule)
            refuse_to_replace(files.foreign_inputs(setup.scenario), files.RECORD.files_in(folder))
            output = stack.enter_context(locked(folder, files.RECORD))
            output.begin(overwrite)
            place = output.place
        interruption = stack.enter_context(deferred_interrupt())
        with contextlib.ExitStack() as open_files:
            if output and log:  # so that the log of a killed run can still be replayed
                write_rerun_files(start, output.place)
            if isinstance(engine, SimpyEngine) and (log or trace):
                _start_logging(engine, place if log else None, trace, open_files)
            stop, failure = _drive(engine, setup.scenario.rounds, interruption, progress)
        finished = FinishedRun.of(setup, engine.outcome(), stop)
        finished.notes.extend(advice_for_run(setup) + verdict_on(setup, finished.outcome))
        finished.notes.extend(notes_on_time(setup, finished.outcome))
        finished.notes.extend(notes_on_ending(setup, finished.outcome, stop))
        finished.notes.extend(engine.notes())
        if failure:
            finished.notes.append(f"The run stopped: {failure}")
        findings = []
        if isinstance(engine, SimpyEngine) and engine.connections:
            finished.notes.extend(_end_programs(engine, place))
            checked_rounds = engine.round if check and not failure else None
            findings = notes_on_programs(engine.nodes, checked_rounds)
            finished.notes.extend(findings)
        elif setup.protocol.invariants and not setup.invariants:
            findings = ["The invariants were not checked, as not every node has their state."]
        if output:
            publish_record(finished, output)
    doubts = [note.removeprefix("Warning: ") for note in findings if not note.startswith(PASSED)]
    if strict and doubts and not failure:
        failure = ProtocolError(f"the strict check failed: {' '.join(doubts)}")
    if isinstance(failure, ProtocolError):
        failure.summary = finished.summary
    if failure:
        add_remedies(failure, setup)
        raise failure
    if interruption.termination:
        raise _TerminatedRun(Result(finished)).by(interruption.termination)
    if interruption.is_set() or stop == "interrupted":
        raise Interrupted(Result(finished))
    return Result(finished)


def check(source: Any = None, /, **settings: Any) -> Forecast:
    """Say whether a run can converge, without doing the run. Returns a `Forecast`.

    `source` and `settings` are as for `run`. Bad ones raise `InputError`, but a graph that is not
    strongly connected is reported and not refused.

    >>> simnet.check("ring:5").strongly_connected
    True
    >>> simnet.check([("a", "b"), ("b", "a"), ("b", "c")]).strongly_connected
    False
    """
    return forecast_for(resolve(scenario_from(source, settings), connected=False))


def _on_chosen_engine(setup: Setup, *, is_recorded: bool) -> Setup:
    """Choose the engine for a run that asked for the fast one, and note why.

    SimPy takes the run if compiled code might give other results.
    """
    engine, notes = choose_engine(setup, "fast", is_swept=False)
    if engine == "fast":
        notes = notes[1:]  # The first only names the engine. Any others warn of rounding.
    if engine == "fast" and notes and is_recorded:
        engine = "simpy"
        notes = [f"Engine: simpy, because a record must replay to the bit. {notes[0]}"]
    return replace(
        setup, scenario=setup.scenario.replace(engine=engine), notes=(*setup.notes, *notes)
    )


def _logs_states(setup: Setup) -> bool:
    """With the states in its log, others can view a run without running its code."""
    return is_outside_code(setup.protocol_name) or bool(setup.roles) or callable(setup.medium)


def _end_programs(engine: SimpyEngine, folder: Path | None) -> list[str]:
    """Keeps what they wrote to standard error in the record, if there is one. Returns notes."""
    engine.close()
    lines = [
        f"{label}: {line}\n" for label, each in engine.connections.items() for line in each.errors
    ]
    if not lines:
        return []
    if not folder:
        return ["The programs wrote to standard error; --out would keep it."]
    disk.write_bytes(folder / files.ERRORS, "".join(lines).encode())
    return [f"The programs wrote to standard error; it is in the record's {files.ERRORS}."]


def _drive(
    engine: Engine, rounds: int, interruption: Interruption, progress: Progress | None
) -> tuple[str, Exception | None]:
    """Run to the end. Return the reason for stopping, and the error if there was one.

    The caller raises that error only after it has written the record of the rounds done.
    """
    try:
        with interruption.breakable():
            return drive(engine, rounds, interruption.is_set, progress), None
    except KeyboardInterrupt:
        return "interrupted", None
    except (ProtocolError, InputError) as error:
        return "error", error


def _start_logging(
    engine: SimpyEngine, folder: Path | None, trace: bool, open_files: contextlib.ExitStack
) -> None:
    """Have the medium write each frame to the log in `folder`, to standard error, or to both."""
    from simnet.observers.frame_log import FrameLog

    if folder is not None:
        log = FrameLog.json_lines(open_files.enter_context(disk.streamed_file(folder / files.LOG)))
        if isinstance(engine, WatchedEngine) and _logs_states(engine.setup):
            engine.medium.taps.append(lambda _: log.states(engine.round, engine.states))
            open_files.callback(lambda: log.states(engine.round, engine.states))
        engine.medium.taps.append(log)
    if trace:
        engine.medium.taps.append(FrameLog.console(sys.stderr))


def setup_for(source: Any, settings: dict[str, Any]) -> Setup:
    """Read and check all that a run needs, and tune its parameters if the scenario asks."""
    notes: list[str] = []
    setup = resolve(scenario_from(source, settings, notes=notes))
    return tuned(replace(setup, notes=(*setup.notes, *notes)))
