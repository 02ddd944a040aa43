"""Setting a record up to run again."""

import shlex
from typing import Any

from simnet.errors import InputError
from simnet.observers.finished_run import FinishedRun
from simnet.records import folder as files
from simnet.records.folder import RecordPath, record_folder
from simnet.scenario.files import options_for, outside_code_in, read_scenario, scenario_from
from simnet.scenario.model import WITHOUT_METRICS, lacks_criterion
from simnet.scenario.protocols import find_protocol, parameter_names
from simnet.scenario.resolved import Setup
from simnet.scenario.setup import resolve


def replay_setup(record: RecordPath, protocol: Any, **roles: Any) -> Setup:
    """The `Setup` that runs a record again in SimPy, with `protocol` if one is given.

    A record of a user's own protocol is refused without it, since a file may not name code to run.
    The same goes for the `roles`, `programs`, `devices` and `medium`. Those that are None are left
    as stored.
    """
    path = record_folder(record) / files.SCENARIO
    changes: dict[str, Any] = {"engine": "simpy"}
    changes |= {key: given for key, given in roles.items() if given is not None}
    stored = read_scenario(path)
    if protocol is not None:
        known = parameter_names(find_protocol(protocol)[1])
        own = {key: value for key, value in stored.parameters.items() if key in known}
        changes |= {"protocol": protocol, "parameters": own}
    if lacks_criterion(stored):  # the summary says how many rounds there were
        changes |= {"criterion": None, "tolerance": None}
    return resolve(scenario_from(path, changes))


def setup_of_finished(run: FinishedRun, **code: Any) -> Setup:
    """The `Setup` that repeats a finished run in SimPy. Stop it after the run's own rounds.

    A run that was loaded holds the user's code only by name, so `code` must give it again.
    """
    scenario = run.scenario
    if run.is_loaded and (unnamed := outside_code_in(scenario).keys() - code.keys()):
        options = options_for({key: outside_code_in(scenario)[key] for key in sorted(unnamed)})
        raise InputError(
            "this record names outside code, and simnet runs none unless you name it yourself. "
            f"If you trust it, pass {shlex.join(options)}"
        )
    return resolve(scenario.replace(**code, **WITHOUT_METRICS, engine="simpy"))
