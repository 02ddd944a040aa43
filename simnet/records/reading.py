"""Opening a run record. Nothing in it is imported or executed."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeInt, ValidationError

from channels.medium import FATES
from simnet.errors import InputError
from simnet.inputs.exact import damaged
from simnet.inputs.graphs import read_graph
from simnet.inputs.node_data import read_data
from simnet.inputs.reading import Hints
from simnet.network.network import Network
from simnet.observers.damage import DAMAGE_COUNTS
from simnet.observers.finished_run import FinishedRun
from simnet.observers.outcome import Outcome
from simnet.observers.trajectory import Traces, Trajectory, traced_nodes
from simnet.records import folder as files
from simnet.records.folder import RecordPath, record_folder
from simnet.records.result_tables import gathered, read_tables
from simnet.scenario.files import read_scenario
from simnet.scenario.functions import as_target, names_function
from simnet.scenario.model import FORMAT, Scenario, describe
from simnet.scenario.topology import with_positions


class Document(BaseModel):
    """The keys and types that one of our JSON files must have. It may have more keys."""

    model_config = ConfigDict(strict=True, extra="allow", defer_build=True)


class _Summary(Document):
    protocol: str
    rounds: NonNegativeInt
    stop: Literal["rounds", "tolerance", "finished", "iterations", "interrupted", "error"]
    estimates: dict[str, float | list[float | None] | None] | None
    frames: NonNegativeInt
    time: float | None
    lost: NonNegativeInt
    late: NonNegativeInt
    corrupted: NonNegativeInt
    notes: list[str]
    metrics: dict[str, float | None] = {}
    data_bits: NonNegativeInt | None = None
    collided: NonNegativeInt = 0
    down: NonNegativeInt = 0
    rejected: NonNegativeInt = 0
    undetected: NonNegativeInt = 0
    iterations: NonNegativeInt | None = None


class _MadeWith(Document):
    versions: dict[str, str]
    log: bool


def read_document(path: Path, shape: type[Document]) -> dict[str, Any]:
    """Read one of our JSON files, and refuse it if its format or `shape` is wrong."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        version = content["format"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise damaged(path, error) from None
    if version != FORMAT:
        raise InputError(
            f"{path} has format {version!r}, and this simnet reads {FORMAT}; upgrade it"
        )
    try:
        shape.model_validate(content)
    except ValidationError as error:
        raise damaged(path, describe(error).removesuffix("; fill it in")) from None
    return content


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The record's summary, or None if it has none, as after its run was killed."""
    path = folder / files.SUMMARY
    if not path.exists():
        return None
    return read_document(path, _Summary)


def read_made_with(folder: Path) -> dict[str, Any]:
    """The `versions` that made a record, and whether it had a `log`. Older ones do not say."""
    path = folder / files.MADE_WITH
    if not path.exists():
        return {"versions": {}, "log": False}
    return read_document(path, _MadeWith)


def read_network(scenario: Scenario) -> Network:
    """The network of a record's scenario, which needs no repairs."""
    return read_graph(scenario.graph or [], Hints(), []).network


def read_record(record: RecordPath) -> FinishedRun:
    """Rebuild a finished run from its record. A damaged file raises `InputError`."""
    folder = record_folder(record)
    summary = read_summary(folder)
    if summary is None:
        raise InputError(
            f"{record} is not a whole run record: it has no {files.SUMMARY}; "
            "if its run was killed, run it again"
        )
    scenario = read_scenario(folder / files.SCENARIO)
    network = with_positions(read_network(scenario), scenario, {}, [])
    tables = read_tables(folder, network, summary.get("metrics", ()))
    nodes = tables[files.NODES].columns
    values, estimates, balances = (
        gathered(name, nodes) for name in ("value", "estimate", "balance")
    )
    (weights,) = tables[files.WEIGHTS].columns.values()
    path, traces = tables[files.TRAJECTORY], tables[files.TRACES]
    imbalance, mse, bits, *others = path.columns.values()
    metrics = dict(zip(summary.get("metrics", ()), others, strict=True))
    if not (np.abs(bits) < 2**63).all():
        raise damaged(folder / files.TRAJECTORY, "a row lacks its bits")
    assert path.rounds is not None
    assert traces.rounds is not None
    has_weights, traced = not np.isnan(imbalance[0]), np.column_stack([*traces.columns.values()])
    with np.errstate(all="ignore"):
        true_balances = None
        if has_weights:
            true_balances = network.balances(weights)
    outcome = Outcome(
        rounds=summary["rounds"],
        time=summary["time"],
        frames=summary["frames"],
        estimates=None if summary["estimates"] is None else estimates,
        balances=None if np.isnan(balances).all() else balances,
        true_balances=true_balances,
        weights=weights if has_weights else None,
        trajectory=Trajectory(path.rounds, imbalance, mse, bits.astype(np.int64), metrics),
        traces=Traces(traced_nodes(network.node_count), traces.rounds, traced),
        mishaps={fate: summary[fate] for fate in (*FATES, *DAMAGE_COUNTS) if fate in summary},
        iterations=summary.get("iterations"),
    )
    stop, notes, protocol = summary["stop"], summary["notes"], summary["protocol"]
    data = read_data(folder / files.DATA) if scenario.data else None
    if names_function(scenario.target):
        raise damaged(folder / files.SCENARIO, "its target is not a number")
    target = None if scenario.target is None else as_target(scenario.target)
    sizes = {}
    if summary.get("data_bits"):
        sizes["data_bits"] = summary["data_bits"]
    inputs = scenario.schedule, data, target, sizes
    made_with = read_made_with(folder)["versions"]
    return FinishedRun(
        scenario, stop, notes, protocol, network, values, outcome, {}, *inputs, made_with, True
    )
