"""Writing a run record. `summary.json` comes after the tables, so a record that has it is whole."""

import json
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from simnet import disk, limits
from simnet.errors import InputError
from simnet.inputs.cells import label_cell
from simnet.inputs.node_data import data_json
from simnet.keys import KEYS
from simnet.network.network import Floats, Network
from simnet.observers.finished_run import FinishedRun
from simnet.records import folder as files
from simnet.records.checksums import write_checksums
from simnet.records.result_tables import write_tables
from simnet.records.tables import number_cells, picked, spread_out, write_table
from simnet.scenario.metrics import built_in_among
from simnet.scenario.model import FORMAT, FREE_KEYS, Scenario
from simnet.scenario.outside_code import name_of
from simnet.scenario.stored_parameters import storable_parameters, storable_roles
from simnet.scenario.topology import Schedule

# Keys that are not copied into a record's scenario as they are. Most say how to read and repair the
# inputs, and a record holds its inputs with that already done.
_APPLIED = {*FREE_KEYS, "protocol", *(name for name, key in KEYS.items() if key.shapes_inputs)}
#: What TOML's brackets and indentation add.
_BYTES_OF_TURN, _BYTES_OF_LINK = 13, 53


def write_rerun_files(run: FinishedRun, folder: Path, *, has_log: bool = True) -> None:
    """Write all that a replay needs. A logged run does so before round 0, in case it is killed."""
    inputs = write_inputs(folder, run.network, run.values, run.schedule)
    inputs |= write_data(folder, run.data)
    if run.given_target is not None:
        inputs["target"] = np.asarray(run.given_target).tolist()
    if run.scenario.mixing:
        inputs["mixing"] = run.scenario.mixing
    if run.scenario.medium:
        inputs["medium"] = name_of(run.scenario.medium)
    write_scenario(folder / files.SCENARIO, run.scenario, run.protocol_name, inputs)
    made_with = {"format": FORMAT, "versions": run.made_with, "log": has_log}
    disk.write_json(folder / files.MADE_WITH, made_with)


def write_record(run: FinishedRun, folder: Path) -> None:
    write_rerun_files(run, folder, has_log=(folder / files.LOG).exists())
    write_tables(run, folder)
    write_summary(run, folder)


def write_summary(run: FinishedRun, folder: Path) -> None:
    summary = run.summary
    # The checksums are written while the summary's partial file exists. A kill then leaves that
    # file behind, so `verify` can tell a killed run from a summary that was deleted.
    with disk.whole_file(folder / files.SUMMARY) as file:
        write_checksums(folder, summary)
        file.write(f"{json.dumps(summary, indent=2, allow_nan=False)}\n".encode())


def write_inputs(
    folder: Path, network: Network, values: Floats | None, schedule: Schedule | None
) -> dict[str, Any]:
    """Store a graph and its values; return the scenario keys that name them."""
    refuse_long_schedule(schedule)
    labels = list(map(label_cell, network.labels))
    keys: dict[str, Any] = {"graph": [network.labels]}  # an edge list cannot name a lone node
    if network.node_count > 1:
        strengths = network.strengths
        if strengths is None:
            strengths = np.broadcast_to(np.nan, network.link_count)
        cells = number_cells(strengths)
        ends = picked(labels, network.sources), picked(labels, network.targets)
        header = "source", "target", "strength"
        # A node with no link at all is listed as a link to itself.
        lone = np.flatnonzero(network.in_degrees + network.out_degrees == 0).tolist()
        links = chain(zip(*ends, cells, strict=True), ((labels[i], labels[i], "") for i in lone))
        write_table(folder / files.GRAPH, header, links)
        keys["graph"] = files.GRAPH
    if values is not None:
        columns = spread_out("value", values)
        rows = zip(labels, *map(number_cells, columns.values()), strict=True)
        write_table(folder / files.VALUES, ("node", *columns), rows)
        keys["values"] = files.VALUES
    keys |= write_positions(folder, network)
    if schedule:
        keys["schedule"] = schedule
    return keys


def refuse_long_schedule(schedule: Schedule | None) -> None:
    """A record lists its schedule in its scenario file, which must stay small enough to read."""
    size = _BYTES_OF_TURN * len(schedule or ())
    for turn in schedule or ():
        size += sum(_BYTES_OF_LINK + len(f"{source}{target}".encode()) for source, target in turn)
    if size > 0.99 * limits.SCENARIO_BYTES:
        raise InputError(
            f"the schedule would take {size // 10**6} MB in a record, which could not be opened "
            "again; give a shorter one, or leave --out out"
        )


def write_positions(folder: Path, network: Network) -> dict[str, Any]:
    """Store the nodes' positions, if they are known; return the scenario key that names them."""
    if network.places is None:
        return {}
    rows = zip(map(label_cell, network.labels), *map(number_cells, network.places.T), strict=True)
    write_table(folder / files.POSITIONS, ("node", "x", "y"), rows)
    return {"positions": files.POSITIONS}


def write_data(folder: Path, data: Mapping[str, Any] | None) -> dict[str, Any]:
    """Store the nodes' data, if they have any; return the scenario key that names it."""
    if data is None:
        return {}
    disk.write_bytes(folder / files.DATA, data_json(data))
    return {"data": files.DATA}


def write_scenario(path: Path, scenario: Scenario, protocol: str, inputs: dict[str, Any]) -> None:
    """Write a scenario as TOML. `inputs` are the keys that name its stored graph and values."""
    disk.write_bytes(path, scenario_text(scenario, protocol, inputs).encode())


def scenario_text(
    scenario: Scenario, protocol: str, inputs: dict[str, Any], *, is_brief: bool = False
) -> str:
    """The text of that file. A brief one leaves out the keys that are at their defaults."""
    settings = scenario.model_dump(
        mode="json", exclude={*_APPLIED, "parameters"}, exclude_none=True, exclude_defaults=is_brief
    )
    first = {"format": scenario.format, **inputs, "protocol": protocol}
    rest = {key: value for key, value in settings.items() if value not in ([], "", {})}
    parameters = {"parameters": storable_parameters(scenario)}
    if scenario.roles:
        rest["roles"] = storable_roles(scenario)
    if metrics := built_in_among(scenario.metrics) | first.pop("metrics", {}):
        rest["metrics"] = metrics
    return tomli_w.dumps(first | rest | parameters)
