"""`simnet.shrink`: from a run that fails under many faults to a record of the few that matter."""

import os
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.node import ProtocolError
from simnet.api.running import run
from simnet.debugging.fault_search import UNSCRIPTED, Failure, FaultSearch, signature
from simnet.debugging.replay import replay_setup
from simnet.disk import WriteError
from simnet.engines.driving import Progress
from simnet.errors import InputError, counted
from simnet.output_folder import refuse_occupied, refuse_to_replace
from simnet.records.folder import RECORD, SCENARIO, RecordPath, record_folder
from simnet.records.reading import read_summary
from simnet.scenario.features import refuse_unless_taken
from simnet.scenario.files import options_for, outside_code_in, read_scenario
from simnet.scenario.model import changes_in

#: A record's note of an error that a run without `check` would have had too.
_NODE_ERROR = re.compile(r"The run stopped: (a )?node (?!.*: it sent .*( where \w+ sends |, but ))")


@dataclass
class Reduction:
    """What `shrink` found.

    Attributes:
        failure: The message with which the small run fails.
        round: The round in which it fails, which is its last.
        node: The label of the node to look at first.
        drop: The frames that it must lose, each with its "source", "target" and "round".
        corrupt: The bits that it must invert. Each has those keys, and the "bit".
        original_faults: How many frames were lost and bits inverted before the original failed.
        original_round: The round in which the original failed.
        runs: How many runs the search took.
        explain_command: The command that shows `node` in that round.
        notes: Sentences about anything else that the failure needs.
        down: When nodes must be down, as entries of the scenario's `down`.
    """

    failure: str
    round: int
    node: str
    drop: list[dict[str, Any]]
    corrupt: list[dict[str, Any]]
    original_faults: int
    original_round: int
    runs: int
    explain_command: str | None
    notes: list[str]
    down: list[dict[str, Any]] = field(default_factory=list)


def shrink(
    record: RecordPath,
    out: str | os.PathLike[str],
    *,
    protocol: Any = None,
    roles: Any = None,
    programs: Any = None,
    devices: Any = None,
    medium: Any = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Reduction:
    """Cut a failing run down to the faults and rounds that it needs. Returns a `Reduction`.

    It writes a record, with a log, whose only faults are `drop`, `corrupt` and `down` entries. It
    breaks the same invariant as the original, or raises the same type of exception at the same
    line, or has a program fail in the same way. Without any one of its entries, it would not.

    Args:
        record: The folder of a run in which a node raised or an invariant was broken. It needs
            no log, and need not have been run with `check`.
        out: The folder in which to write the small record.
        protocol: The protocol to replay with. A record of your own protocol needs it.
        roles, programs, devices, medium: As for `run`. A record that has your own must be given
            them again.
        overwrite: Allow an `out` that is not empty. Only simnet's own files in it are replaced.
        progress: A function that is called now and then with the faults ruled out and the faults
            in all.

    Raises `InputError` if the record cannot be read, or if its run does not fail.

    >>> lossy = simnet.run("paper", rounds=50, loss=0.2, out="lossy")
    >>> small = simnet.shrink("lossy", "small")
    >>> len(small.drop), simnet.load("small").scenario.loss
    (1, 0.0)
    """
    folder, small = record_folder(record), Path(out)
    refuse_occupied(small, overwrite, RECORD)
    refuse_to_replace(RECORD.files_in(folder), RECORD.files_in(small))
    setup = replay_setup(
        record, protocol, roles=roles, programs=programs, devices=devices, medium=medium
    )
    refuse_unless_taken("shrink", setup.scenario, setup.protocol)
    summary = read_summary(folder)
    rounds, check = setup.scenario.rounds, True
    if summary:
        begun = summary["rounds"]
        if summary["stop"] == "error":
            begun += 1  # the round that failed
        rounds = min(rounds, begun)
        # If a node's error stopped the run, that is its failure, whichever invariants broke before.
        check = not any(_NODE_ERROR.match(note) for note in summary["notes"])
    search = FaultSearch(check, progress)
    original = search.failure_of(setup, rounds)
    if original is None:
        rules = counted(len(setup.invariants), "invariant")
        kept = f", and its {rules} held" if check else ""
        raise InputError(
            f"{record} does not fail, so there is nothing to shrink: in a replay of "
            f"{counted(rounds, 'round')} no node raised{kept}. Name a record that `simnet verify` "
            "fails, or state what goes wrong as one of the protocol's `invariants`"
        )
    least = search.smallest(original)
    _write(least, small, overwrite, check)
    scenario, node = least.setup.scenario, _node_to_explain(least)
    return Reduction(
        failure=str(least.error),
        round=least.round,
        node=node,
        drop=[entry.model_dump() for entry in scenario.drop],
        corrupt=[entry.model_dump() for entry in scenario.corrupt],
        down=[entry.model_dump() for entry in scenario.down],
        original_faults=len(original.harms),
        original_round=original.round,
        runs=search.runs,
        explain_command=_explain_command(small, node, least.round),
        notes=[
            f"The small record keeps `{key}`: without it, these faults do not cause the failure."
            for key in changes_in(scenario)
            if key in UNSCRIPTED
        ],
    )


def _write(least: Failure, out: Path, overwrite: bool, check: bool) -> None:
    """Write the record by a run of its own, which also shows that the failure repeats."""
    was_empty = not RECORD.files_in(out)
    try:
        run(least.setup.scenario, out=out, overwrite=overwrite, log=True, check=check)
    except ProtocolError as error:
        if signature(error) == signature(least.error):
            return
    except (WriteError, KeyboardInterrupt):
        # Part of a small record is of no use, and would only be in the way of another try.
        if was_empty:
            for path in RECORD.files_in(out):
                path.unlink()
        raise
    raise ProtocolError(
        f"the run in {out} did not fail as it had in the search, so the protocol does not do the "
        "same each time. Draw only from self.node.random, and keep no state in a module or class"
    )


def _node_to_explain(failure: Failure) -> str:
    """The receiver of the frame blamed, or the node named, or the receiver of the last fault."""
    if failure.link:
        return failure.link[1]
    labels = failure.setup.network.labels
    longest_first = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    if named := re.search(rf"\bnode ({longest_first})(?!\w)", str(failure.error)):
        return named[1]
    return failure.harms[-1].target if failure.harms else labels[0]


def _explain_command(record: Path, node: str, k: int) -> str:
    code = options_for(outside_code_in(read_scenario(record / SCENARIO)))
    return shlex.join(["simnet", "explain", str(record), "--node", node, "--round", str(k), *code])
