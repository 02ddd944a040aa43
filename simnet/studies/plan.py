"""Planning a sweep: a scenario for each combination of the varied keys, all checked beforehand."""

import contextlib
import dataclasses
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from agents.fast_protocol import notes_on_views
from simnet.analysis.tuning import tuned
from simnet.engines.fast_engine import choose_engine
from simnet.engines.simpy_engine import SimpyEngine
from simnet.errors import InputError, suggestion
from simnet.inputs.values import read_values
from simnet.keys import KEYS
from simnet.network.generators import node_count, parse_generator
from simnet.network.repairs import NotConnectedError
from simnet.scenario.features import refuse_unless_taken
from simnet.scenario.functions import names_function
from simnet.scenario.model import FREE_KEYS, Scenario
from simnet.scenario.protocols import find_protocol, parameter_names
from simnet.scenario.resolved import Setup
from simnet.scenario.setup import resolve, with_criterion
from simnet.scenario.topology import family_arguments, hints_in, is_drawn, is_family, is_generator

MOST_SETTINGS = 100_000
_MOST_UNLUCKY_DRAWS = 30
#: The keys that cannot be varied, each with the reason and a remedy.
_FIXED_KEYS = {
    "format": "it only gives the version of a file's format; leave it out",
    "description": "it changes no result; leave it out",
    "lesson": "it changes no result; leave it out",
    "trial": "a sweep numbers its own trials; use --trials",
    "graph_index": "a sweep numbers its own graphs; use --graphs",
    "parameters": "it is a table; vary each of the protocol's parameters by its own name",
    "metrics": "all settings share the tables' columns; give all the metrics at once",
    "criterion": "all settings are judged and plotted by the same one; run a sweep for each",
}
#: The keys of version 0.1. Any later key yields to a protocol's parameter of the same name, so that
#: adding a key never changes what `--vary` means for a protocol that was written before it.
_FIRST_KEYS = frozenset(
    "graph graph_format columns header transpose encoding sheet node_labels values value_sheet "
    "value_column min_strength drop_unvalued largest_component protocol tune range rounds "
    "tolerance seed engine budget rate latency jitter deadline loss loss_from_strength flip "
    "burst_start burst_end burst_loss link outage silence drop corrupt".split()
)
#: The keys from `roles` on, and so any that is added. They yield to an argument of the graph too.
_NEWEST_KEYS = frozenset([*KEYS][[*KEYS].index("roles") :])


@dataclass(frozen=True)
class Setting:
    """One combination of the varied keys, and the setup of its first graph."""

    #: Each varied key's value, as a number or as text that no other value of that key has.
    varied: dict[str, Any]
    first: Setup
    #: Which engine runs it and why, and whether that may round otherwise than Python.
    engine_notes: list[str]
    #: Which graph `first` has: 0, unless a family's first draws were in pieces.
    first_graph: int = 0

    @property
    def scenario(self) -> Scenario:
        return self.first.scenario

    def setup_for(self, graph: int) -> Setup:
        """A setup that can travel to a worker: it names no file, and its graph is drawn."""
        setup = self.first
        if graph != self.first_graph and (
            is_drawn(self.scenario.graph) or any(map(is_drawn, self.scenario.schedule or ()))
        ):
            setup = tuned(resolve(self.scenario.replace(graph_index=graph), draws=False))
        # What is in use shows only as being so. The setup holds what was made of it.
        kept = "schedule", "target", "mixing", "medium"
        used = {key: True for key in kept if getattr(self.scenario, key) is not None}
        changes = dict.fromkeys((*FREE_KEYS, "protocol")) | used | {"graph_index": graph}
        return dataclasses.replace(
            setup,
            scenario=setup.scenario.model_copy(update=changes),
            originals=setup.originals if setup.functions or setup.metrics else {},
            is_checked=self.first.is_checked,
            runs_on=self.first.runs_on,
            sample_every=self.first.sample_every,
        )


def choices_in(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """The values that each key takes. Too many are refused before any is looked into."""
    choices: dict[str, list[Any]] = {}
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str)
        choices[key] = []
        if is_list:
            given = islice(values, MOST_SETTINGS + 1)
            choices[key] = [v.item() if isinstance(v, np.generic) else v for v in given]
        if math.prod(map(len, choices.values())) > MOST_SETTINGS:
            raise InputError(
                f"--vary asks for more than {MOST_SETTINGS:,} settings, which is simnet's limit: "
                "there is one for each combination of the keys' values. Give fewer"
            )
        if not choices[key] or len(set(map(_identity, choices[key]))) < len(choices[key]):
            raise InputError(f"give {key} a list of values to take, with none repeated")
    return choices


def _identity(value: Any) -> Any:
    """The text of a long array leaves its middle out."""
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value)


def plan(
    base: Scenario, choices: dict[str, list[Any]], check: bool, sample_every: int | None = None
) -> list[Setting]:
    """A setting for each combination of the `choices`."""
    if base.trial or base.graph_index:
        raise InputError("a sweep numbers its own graphs and trials; use --graphs and --trials")
    for key in choices:
        if key in base.metrics:
            raise InputError(f"{key!r} is both varied and a metric; give the metric another name")
    labels = {key: _labels_of(key, values) for key, values in choices.items()}
    return [
        prepare(
            _vary(base, dict(zip(choices, values, strict=True))),
            dict(zip(labels, shown, strict=True)),
            check=check,
            sample_every=sample_every,
        )
        for values, shown in zip(product(*choices.values()), product(*labels.values()), strict=True)
    ]


def _labels_of(key: str, values: list[Any]) -> list[Any]:
    if key == "protocol":
        return told_apart([find_protocol(value)[0] for value in values])
    return told_apart([_as_cell(value) for value in values])


def _vary(base: Scenario, varied: dict[str, Any]) -> Scenario:
    """A key is the scenario's, or else an argument of its generator, or else a parameter."""
    protocol_name, protocol = find_protocol(varied.get("protocol", base.protocol))
    parameters = parameter_names(protocol)
    keys = set(Scenario.model_fields) - _FIXED_KEYS.keys() - (set(parameters) - _FIRST_KEYS)
    named, takes_any = family_arguments(varied.get("graph", base.graph))
    if takes_any:
        keys -= _NEWEST_KEYS
    else:
        keys -= _NEWEST_KEYS.intersection(named)
    own = {key: value for key, value in varied.items() if key in keys}
    scenario = base.replace(**own, parameters=base.parameters)
    generator_keys = []
    if is_generator(scenario.graph):
        name, arguments = parse_generator(scenario.graph)
        generator_keys = list(arguments)
        if name == "geometric":
            generator_keys.append("spread")
    family_keys, takes_any = family_arguments(scenario.graph)
    for key, value in varied.items():
        is_free = takes_any and key not in parameters
        if key not in keys and (key in family_keys or is_free):
            scenario = scenario.replace(graph_arguments=scenario.graph_arguments | {key: value})
        elif key in generator_keys:
            arguments[key] = value
            scenario = scenario.replace(graph=f"{name}:{','.join(map(str, arguments.values()))}")
        elif key not in keys:
            if key in _FIXED_KEYS and key not in parameters:
                raise InputError(f"cannot vary the key {key!r}: {_FIXED_KEYS[key]}")
            if key not in parameters:
                known = [*keys, *generator_keys, *family_keys, *parameters]
                raise InputError(
                    f"cannot vary {key!r}, which is neither a key nor a parameter of "
                    f"{protocol_name}; {suggestion(key, known)}"
                )
            scenario = scenario.replace(parameters={key: value})
    return scenario


def prepare(
    scenario: Scenario,
    varied: dict[str, Any],
    *,
    check: bool = False,
    runs_on: bool = False,
    sample_every: int | None = None,
) -> Setting:
    """Resolves a setting's first graph and chooses its engine, so that bad input shows now."""
    is_file = isinstance(scenario.values, str) and not names_function(scenario.values)
    if is_file and is_generator(scenario.graph):  # read once, not for each graph
        labels = set(map(str, range(node_count(parse_generator(scenario.graph)[1]))))
        values = read_values(scenario.values, hints_in(scenario), labels, {}, [])
        scenario = scenario.replace(values=values)
    setup = _first_connected(scenario := with_criterion(scenario))
    refuse_unless_taken("sweep", scenario, setup.protocol)
    first_graph = setup.scenario.graph_index
    setup = dataclasses.replace(
        tuned(setup), is_checked=check, runs_on=runs_on, sample_every=sample_every
    )
    if is_file and is_family(scenario.graph):  # so that a setting's folder can hold them
        labels = set(setup.network.labels)
        scenario = scenario.replace(
            values=read_values(scenario.values, hints_in(scenario), labels, {}, [])
        )
    asked = scenario.engine if "engine" in scenario.model_fields_set else None
    engine, notes = choose_engine(setup, asked)
    scenario = scenario.replace(protocol=setup.protocol, engine=engine)
    if scenario.engine == "simpy" or scenario.link or setup.metrics:
        with SimpyEngine(setup) as trial:  # finds a fault on a missing link, or a bad metric
            notes += notes_on_views(trial.nodes.values())
    return Setting(varied, setup.with_scenario(scenario), notes, first_graph)


def _first_connected(scenario: Scenario) -> Setup:
    """A family's unlucky draw fails its own trials, but not the whole sweep."""
    try:
        return resolve(scenario)
    except NotConnectedError:
        if not is_family(scenario.graph):
            raise
        for index in range(1, _MOST_UNLUCKY_DRAWS):
            with contextlib.suppress(NotConnectedError):
                return resolve(scenario.replace(graph_index=index))
        raise


def _as_cell(value: Any) -> Any:
    if isinstance(value, int | float) and value == value:
        return value
    # The text of a function or of a list of graphs holds addresses, which differ from run to run.
    return getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", str(value))


def told_apart(labels: list[Any]) -> list[Any]:
    """Labels that read the same, as those of two graphs of one size do, gain their position."""
    uses = Counter(map(str, labels))
    return [
        label if uses[str(label)] == 1 else f"{label} #{place}"
        for place, label in enumerate(labels, 1)
    ]
