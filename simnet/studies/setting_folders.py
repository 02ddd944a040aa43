"""A scenario for each of a sweep's settings, from which `simnet run` replays any of its trials."""

from pathlib import Path
from typing import Any

import numpy as np

from simnet import disk
from simnet.inputs.node_data import read_data
from simnet.keys import KEYS
from simnet.network.labels import by_text
from simnet.records.folder import SCENARIO
from simnet.records.writing import write_data, write_inputs, write_positions, write_scenario
from simnet.scenario.metrics import built_in_among
from simnet.scenario.model import FREE_KEYS, FUNCTION_KEYS, Scenario
from simnet.scenario.outside_code import name_of
from simnet.scenario.resolved import Setup, data_for
from simnet.scenario.stored_parameters import storable
from simnet.scenario.topology import is_drawn, is_family, is_generator
from simnet.studies.plan import Setting

_FOR_FILES = set(
    "graph_format columns header encoding sheet node_labels node_column value_sheet "
    "value_column separator".split()
)


def write_settings(folder: Path, settings: list[Setting]) -> None:
    for index, setting in enumerate(settings):
        setup, scenario = setting.first, setting.scenario
        with disk.writing_to(place := folder / f"setting-{index}"):
            place.mkdir(exist_ok=True)
        inputs, name = _inputs_of(setting, place), scenario.criterion
        if name and name not in built_in_among(scenario.metrics) and scenario.tolerance:
            # It decides when a trial stops, so a replay needs it.
            inputs["metrics"] = {name: name_of(scenario.metrics[name])}
        write_scenario(place / SCENARIO, scenario, setup.protocol_name, inputs)


def _inputs_of(setting: Setting, place: Path) -> dict[str, Any]:
    """What is the same in all trials is stored. A function is named, for the user to pass again."""
    setup, scenario = setting.first, setting.scenario
    code = {key: names[0] for key, names in functions_of(scenario).items() if key != "schedule"}
    fixed = {key: getattr(scenario, key) for key in ("values", "data", "target") if key not in code}
    values, data = fixed.get("values"), fixed.get("data")
    inputs: dict[str, Any] = {}
    if fixed.get("target") is not None:
        inputs["target"] = fixed["target"]
    if scenario.mixing:
        inputs["mixing"] = scenario.mixing
    if scenario.medium:
        inputs["medium"] = name_of(scenario.medium)
    graphs = scenario.schedule or [scenario.graph]
    if not any(is_generator(g) or is_family(g) for g in graphs) or _is_fixed_schedule(scenario):
        if values is not None:
            values = setup.given_values
        if data is not None:
            data = setup.data
        inputs |= write_inputs(place, setup.network, values, setup.schedule)
        return inputs | write_data(place, data) | code
    # A graph that is drawn again must be repaired again, but no file is read again.
    keys = {name for name, key in KEYS.items() if key.shapes_inputs} - _FOR_FILES - FREE_KEYS
    inputs |= scenario.model_dump(include=keys, exclude_none=True, exclude_defaults=True)
    inputs |= {key: getattr(scenario, key) for key in ("drop_unvalued", "largest_component")}
    if scenario.schedule:
        inputs["schedule"] = [
            _stored_turn(graph, links)
            for graph, links in zip(scenario.schedule, setup.schedule or (), strict=True)
        ]
    else:
        inputs["graph"] = scenario.graph
    if scenario.positions is not None:
        inputs |= write_positions(place, setup.network)
    if scenario.graph_arguments:
        inputs["graph_arguments"] = storable(scenario.graph_arguments)
    if isinstance(values, dict):
        inputs["values"] = {
            k: np.asarray(v, float).tolist() for k, v in by_text(values, setup.originals).items()
        }
    elif values is not None:
        inputs["values"] = np.asarray(values, float).tolist()
    if data is not None:
        data = _all_data(setup)
    return inputs | write_data(place, data) | code


def _stored_turn(graph: Any, links: Any) -> Any:
    """One graph of a schedule: how to make it again, or else its links."""
    if is_generator(graph):
        return graph
    if is_family(graph):
        return name_of(graph)
    return links


def _is_fixed_schedule(scenario: Scenario) -> bool:
    return bool(scenario.schedule) and not any(map(is_drawn, scenario.schedule))


def _all_data(setup: Setup) -> dict[str, Any]:
    """Another graph may have nodes that the first lacks."""
    given = setup.scenario.data
    if isinstance(given, str):
        return read_data(Path(given), setup.scenario.encoding)
    found = setup.data or {}
    if isinstance(given, dict):
        found = by_text(given, setup.originals)
    return data_for(list(found), found)


def nameable_metrics(scenario: Scenario) -> list[str]:
    """How `--metric` would name each of the user's own metrics that a command can name."""
    own = scenario.metrics.keys() - built_in_among(scenario.metrics).keys()
    references = {name: name_of(metric) for name, metric in scenario.metrics.items() if name in own}
    return [text for name, text in references.items() if text.endswith(f":{name}")]


def functions_of(scenario: Scenario) -> dict[str, list[str]]:
    """By key, how to name each function that a trial needs. Metrics change no trial."""
    settings = {key: [getattr(scenario, key)] for key in FUNCTION_KEYS}
    settings["schedule"] = scenario.schedule or []
    found = {
        key: [name_of(each) for each in given if is_family(each)] for key, given in settings.items()
    }
    return {key: names for key, names in found.items() if names}
