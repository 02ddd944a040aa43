"""Writing a record in another tool's format, which the ending of the file's name chooses."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import orjson

from channels.medium import Transit
from simnet.debugging.exchange import exchange_of
from simnet.debugging.frame_files import Frames, write_csv, write_vcd
from simnet.debugging.log_file import Entry, read_entries
from simnet.debugging.replay import replay_setup
from simnet.disk import refuse_existing_file, whole_file
from simnet.engines.simpy_engine import SimpyEngine
from simnet.errors import InputError, counted
from simnet.inputs.exact import damaged
from simnet.observers.finished_run import FinishedRun
from simnet.observers.frame_log import entry_of
from simnet.output_folder import refuse_to_replace
from simnet.records.export import write_graphml
from simnet.records.folder import LOG, RecordPath, files_behind, record_folder
from simnet.records.reading import read_record
from simnet.scenario.resolved import Setup


def export(record: RecordPath, out: Path, node: str | None, overwrite: bool, **code: Any) -> str:
    """Write the file, and return a sentence about it. `code` is for `replay_setup`."""
    run, ending = read_record(record), out.suffix.lower()
    if node is None and ending not in (".csv", ".vcd"):
        write_graphml(run, out, overwrite)
        return f"It is GraphML, and its weights have a total imbalance of {run.imbalance:g}."
    if node is not None and ending in (".csv", ".vcd", ".graphml"):
        raise InputError(
            f"--node writes test vectors, which are not {ending}; name a file such as "
            "vectors.tsv, or leave out --node"
        )
    refuse_to_replace(files_behind(run.scenario), [out])
    refuse_existing_file(out, overwrite)
    rounds, log = run.outcome.rounds, record_folder(record) / LOG
    if node is not None:
        exchange = exchange_of(
            replay_setup(record, **code), node, rounds, failed=run.stop == "error"
        )
        with whole_file(out) as file:
            steps = 0
            for row in exchange:
                file.write("\t".join(row).encode() + b"\n")
                if row[0].startswith("send"):
                    steps += 1
        return (
            f"It has what node {node} is told and answers in {counted(steps, 'round')} of its own."
        )
    frames: Frames = partial(_logged, log, run)
    if not log.exists():
        frames = partial(_replayed, replay_setup(record, **code), rounds)
    if ending == ".csv":
        write_csv(out, frames)
    else:
        write_vcd(out, frames, run.network.links, rounds)
    return f"It has the frames of {counted(rounds, 'round')}."


def _logged(log: Path, run: FinishedRun) -> Iterator[Entry]:
    """The frames of the run's whole rounds. A log that has lost some is refused."""
    count = 0
    for frame in read_entries(log, None):
        if frame["round"] < run.outcome.rounds:
            count += 1
            yield frame
    if count != run.outcome.frames:
        raise damaged(log, f"it has {count:,} frames, and the run sent {run.outcome.frames:,}")


def _replayed(setup: Setup, rounds: int) -> Iterator[Entry]:
    """The frames just as a log would give them."""
    frames: list[Transit] = []
    with SimpyEngine(setup) as engine:
        engine.medium.taps.append(frames.extend)
        for _ in range(rounds):
            engine.advance(1)
            yield from orjson.loads(orjson.dumps([*map(entry_of, frames)]))
            frames.clear()
