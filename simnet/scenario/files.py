"""Scenario files: the user's, a record's, and the bundled ones."""

import os
import re
import shlex
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from simnet import limits
from simnet.errors import InputError, suggestion
from simnet.inputs.exact import EXACT_SUFFIX
from simnet.inputs.reading import refuse_deep_nesting
from simnet.inputs.text import decode, read_bytes
from simnet.key_types import FromFile
from simnet.keys import option_of
from simnet.network.generators import names_generator
from simnet.output_folder import results_in
from simnet.scenario.features import switched_off
from simnet.scenario.functions import names_function
from simnet.scenario.metrics import built_in_among
from simnet.scenario.model import FUNCTION_KEYS, Scenario, lacks_criterion
from simnet.scenario.outside_code import BUNDLED, is_outside_code
from simnet.scenario.protocols import BUILT_IN, make_parameters
from simnet.scenario.stored_parameters import untagged
from simnet.scenario.topology import is_generator


def scenarios() -> dict[str, str]:
    """Return the bundled scenarios and scripts, as a dictionary from a name to a line about it.

    Pass a scenario's name to `run`, `sweep` or `view`. The name of a script is the shell command
    that runs it, and begins with "python -m".

    >>> "paper" in simnet.scenarios()
    True
    """
    found = {
        path.stem: tomllib.loads(path.read_text("utf-8"))["description"]
        for path in sorted(BUNDLED.glob("*.toml"))
    }
    for path in sorted([*BUNDLED.glob("[!_]*.py"), *BUNDLED.glob("*/__main__.py")]):
        name, text = path.relative_to(BUNDLED).parts[0].removesuffix(".py"), path.read_text("utf-8")
        if '__name__ == "__main__"' in text:
            found[f"python -m scenarios.{name}"] = text.split("\n")[0].strip('"')
    return found


def scenario_from(
    source: Any,
    options: dict[str, Any],
    varied: Collection[str] = (),
    notes: list[str] | None = None,
) -> Scenario:
    """The scenario that `source` is, names or is the graph of, with `options` over it.

    `varied` are the keys that a sweep will change later. Any warning is added to `notes`.
    """
    if notes is None:
        notes = []
    if isinstance(source, Scenario):
        if _is_of_record(source):
            options = _with_stored_metrics(source, options, notes)
        return _changed(source, options, varied)
    is_path = isinstance(source, str | os.PathLike) and not (
        is_generator(source) or names_function(source)
    )
    if is_path and _is_scenario(path := _locate(os.fspath(source))):
        scenario = _from_file(path, options)
        if _is_of_record(scenario) or re.fullmatch(r"setting-\d+", path.resolve().parent.name):
            options = _with_stored_metrics(scenario, options, notes)
        return _changed(scenario, options, varied)
    if source is None:
        return Scenario(**options)
    if "graph" in options:
        raise InputError("the graph is given twice; leave one out")
    return Scenario(graph=source, **options)


def _locate(name: str) -> Path:
    """The file that a name stands for: a bundled scenario, a record's scenario, or itself."""
    path = Path(name)
    bundled = {path.stem: path for path in BUNDLED.glob("*.toml")}
    # A bundled name wins over a folder: `simnet run paper --out paper` must mean the same twice.
    if name in bundled and not path.is_file():
        return bundled[name]
    if path.is_dir():
        path = results_in(path)
        if (path / "sweep.json").exists():
            raise InputError(
                f"{path} is a sweep; name one of its settings, as in {path / 'setting-0'}"
            )
        if not (path / "scenario.toml").exists():
            raise InputError(f"{path} is not a run record: it has no scenario.toml; check the path")
        return path / "scenario.toml"
    if not path.exists():
        hint = "check the path" if path.suffix else suggestion(name, bundled)
        raise InputError(f"there is no scenario, record or file {name!r}; {hint}")
    return path


def _is_scenario(path: Path) -> bool:
    """Tell a scenario file from a graph's. It has .toml in its name, or begins with a key."""
    if ".toml" in path.name.lower() or not path.is_file():  # a pipe can be read only once
        return True
    if path.stat().st_size > limits.SCENARIO_BYTES:
        return False
    start = read_bytes(path, [])[:100_000].replace(b"\0", b"")  # so that UTF-16 reads as ASCII
    keys = "|".join(Scenario.model_fields)
    # Spaces, comments and byte-order marks, and then either a key or the end of the file.
    first_key = rf"""(\s|#[^\r\n]*+|[\xef\xbb\xbf\xfe\xff])*+($|[\["' ]*({keys})["' ]*\s*[=.\]])"""
    return re.match(first_key.encode(), start) is not None


def read_scenario(path: Path, encoding: str | None = None) -> Scenario:
    """The file's scenario, with its paths made relative to the file. No code is imported."""
    text = decode(read_bytes(path, []), path, [], encoding)
    limits.refuse_above(len(text), limits.SCENARIO_BYTES, "bytes", str(path))
    refuse_deep_nesting(text, path)
    try:
        settings = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if ".toml" in path.suffixes:
            hint = "correct that line; write a Windows path in 'single quotes'"
        else:
            hint = "if it is a graph, pass it as --graph"
        raise InputError(f"{path} is not a TOML scenario ({str(error)[:200]}); {hint}") from None

    def beside_file(named: Any) -> Any:
        if not isinstance(named, str) or names_generator(named) or names_function(named):
            return named
        return str(path.parent / Path(named.replace("\\", "/")).expanduser())

    settings |= {
        key: beside_file(settings[key])
        for key in {"graph", "schedule", "positions", "values", "data"} & settings.keys()
    }
    if isinstance(settings.get("schedule"), list):
        settings["schedule"] = list(map(beside_file, settings["schedule"]))
    for table in ("parameters", "graph_arguments"):
        if isinstance(settings.get(table), dict):
            settings[table] = {key: untagged(value) for key, value in settings[table].items()}
    if isinstance(settings.get("roles"), dict):
        for role in settings["roles"].values():
            if isinstance(role, dict) and "parameters" in role:
                role["parameters"] = untagged(role["parameters"])
    try:
        scenario = Scenario(**settings)
        for named in (scenario.programs, scenario.devices):
            named |= {label: FromFile(command) for label, command in named.items()}
        return scenario
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_file(path: Path, options: dict[str, Any]) -> Scenario:
    """Read a scenario file, but refuse one that names code which the options do not supply."""
    scenario = read_scenario(path, Scenario(encoding=options.get("encoding")).encoding)
    if unnamed := {
        key: code for key, code in outside_code_in(scenario).items() if key not in options
    }:
        raise InputError(
            f"{path} names outside code, and simnet runs none unless you name it yourself. "
            f"If you trust it, pass {shlex.join(options_for(unnamed))}"
        )
    return _with_default_budget(scenario)


def _changed(scenario: Scenario, options: dict[str, Any], varied: Collection[str]) -> Scenario:
    """The scenario with `options` over it, less the keys that they make out of date.

    A record holds its target as a number, which was worked out from that record's own inputs. So
    it is an error to change those inputs and keep the target.
    """
    keys = {*options, *varied}
    if _is_of_record(scenario) and scenario.target is not None and "target" not in keys:
        for key in ("data", "graph", "schedule", "values"):
            if key in keys:
                raise InputError(
                    f"a record's target belongs to its own {key}; with others, give --target too"
                )
    options = switched_off(scenario, options) | options
    if keys & {"graph", "schedule"} and str(scenario.positions).endswith(EXACT_SUFFIX):
        options = {"positions": None} | options  # they came with the record's own graph
    return scenario.replace(**options)


def _with_stored_metrics(
    stored: Scenario, options: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    """The options for a record, or a sweep's setting. Those hold only the built-in metrics.

    So the metrics that are given again join the stored ones, and a missing criterion is reported.
    """
    given = Scenario(metrics=options.get("metrics")).metrics
    if given:
        options = options | {"metrics": built_in_among(stored.metrics) | given}
    name = stored.criterion
    is_missing = lacks_criterion(stored) and name not in given and "criterion" not in options
    if is_missing and not stored.tolerance:  # with a tolerance, it is an error later
        notes.append(
            f"Warning: the stored run was judged by its criterion {name}, which this run lacks, "
            "since no code is stored. The MSE may say little about it. To have the criterion, "
            f"pass --metric FILE.py:{name}."
        )
        options = options | {"criterion": None}
    return options


def _is_of_record(scenario: Scenario) -> bool:
    """Whether this is the scenario of a run record, which names its own file of values."""
    return isinstance(scenario.values, str) and scenario.values.endswith(EXACT_SUFFIX)


def _with_default_budget(scenario: Scenario) -> Scenario:
    """Fill in `default_budget`, which a record of version 0.1 lacks.

    Such a record does not say who chose its budget. If it just fits the frame, assume simnet did.
    """
    name = str(scenario.protocol)
    if not _is_of_record(scenario) or scenario.default_budget is not None or name not in BUILT_IN:
        return scenario
    layout = BUILT_IN[name].layout(make_parameters(name, BUILT_IN[name], scenario.parameters))
    return scenario.replace(default_budget=layout.bit_count)


def outside_code_in(scenario: Scenario) -> dict[str, list[str]]:
    """The names of the user's protocol, functions and programs that a scenario holds, by key."""
    named = {key: [getattr(scenario, key)] for key in FUNCTION_KEYS}
    named |= {"metrics": list(scenario.metrics.values()), "schedule": scenario.schedule or []}
    found = {key: list(filter(names_function, settings)) for key, settings in named.items()}
    if is_outside_code(scenario.protocol):
        found["protocol"] = [scenario.protocol]
    roles = {label: role["protocol"] for label, role in scenario.roles.items()}
    tables = {"programs": scenario.programs, "devices": scenario.devices}
    if any(map(is_outside_code, roles.values())):
        tables["roles"] = roles
    for key, table in tables.items():
        found[key] = [f"{label}={what}" for label, what in table.items()]
    return {key: references for key, references in found.items() if references}


def options_for(code: dict[str, list[str]]) -> list[str]:
    """The words of a command line that name the code which `outside_code_in` found."""
    return [word for key in code for name in code[key] for word in (f"--{option_of(key)}", name)]
