"""Comparing a record's tables and summary with those of a replay."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from simnet.debugging.contrast import contrasts
from simnet.engines.watched_engine import Violation
from simnet.network.network import Network
from simnet.observers.finished_run import FinishedRun
from simnet.records.folder import NODES, SUMMARY
from simnet.records.result_tables import ResultTable, read_tables, tables_of

RULE = "the record's results are the replay's"


def compare_tables(folder: Path, replayed: FinishedRun) -> Violation | None:
    """The first cell in which a stored table differs from the replay's, as a violation."""
    stored, last = read_tables(folder, replayed.network, replayed.metrics), replayed.outcome.rounds
    # Tables with a row for each round come first, because they show when the two first differ.
    tables = sorted(tables_of(replayed).items(), key=lambda pair: pair[1].rounds is None)
    for name, table in tables:
        if table.rounds is not None and not np.array_equal(table.rounds, stored[name].rounds):  # type: ignore[arg-type]
            return Violation(last, RULE, f"{name} has lost or gained rows")
        if table.columns.keys() != stored[name].columns.keys():
            return Violation(last, RULE, f"{name} has lost or gained columns")
        for column, should in table.columns.items():
            has = stored[name].columns[column]
            differing = np.flatnonzero((has != should) & ~(np.isnan(has) & np.isnan(should)))
            if differing.size:
                row = differing[0]
                place = _row_name(name, table, row, replayed.network)
                detail = f"{name} has {has[row]} under {column!r} for {place}"
                k = last
                if table.rounds is not None:
                    k = max(0, int(table.rounds[row]) - 1)
                return Violation(k, RULE, f"{detail}, and the replay {should[row]}")
    return None


def _row_name(name: str, table: ResultTable, row: int, network: Network) -> str:
    if table.rounds is not None:
        return f"round {table.rounds[row]}"
    if name == NODES:
        return f"node {network.labels[row]}"
    return "link {} → {}".format(*network.links[row])


def compare_summary(stored: dict[str, Any], replayed: FinishedRun, engine: str) -> Violation | None:
    """The first figure in which the stored summary differs from the replay's, as a violation.

    `engine` is the one that the record's scenario names. The replay is always in SimPy.
    """
    should: dict[str, Any] = replayed.summary | {"engine": engine}
    # A replay cannot confirm the notes, the protocol's name or the user's own metrics.
    should |= {key: stored[key] for key in ("notes", "protocol")}
    if "metrics" in stored:
        should["metrics"] = stored["metrics"] | should.get("metrics", {})
    # The fast engine multiplies a round's seconds where SimPy adds them up, so the totals round
    # differently. Under jitter it gives no time at all.
    if engine == "fast" and math.isclose(
        stored["time"] or should["time"], should["time"], rel_tol=1e-7
    ):
        should["time"] = stored["time"]
    if contrast := next(contrasts(stored, should), None):
        place, has, right = contrast
        detail = f"{SUMMARY} has {has} for {place}, and the replay {right}"
        return Violation(replayed.outcome.rounds, RULE, detail)
    return None
