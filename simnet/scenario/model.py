"""The scenario: every setting of a run. Its keys are the CLI's options and `run`'s keywords."""

import codecs
import inspect
import os
import textwrap
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self, get_args, get_type_hints

import numpy as np
from pydantic import Field, ValidationError, create_model, field_validator, model_validator

from agents.consensus import ConsensusParameters
from simnet import key_types, limits
from simnet.errors import InputError, shortened, suggestion
from simnet.inputs.graphs import is_graph
from simnet.keys import KEYS, Key, Keys, in_groups
from simnet.scenario.functions import as_target, by_node_or_in_order, names_function
from simnet.scenario.metrics import BUILT_IN_METRICS, by_name
from simnet.scenario.mixing import checked_mixing

FORMAT = 1


def _help(key: Key) -> str:
    if key.default_text:
        return f"{key.description} Default: {key.default_text}."
    return key.description


_types = get_type_hints(Keys, localns={"types": key_types}, include_extras=True)
# A stored sweep is recognised by its settings in order, and there a link's delay comes last.
_per_link = sorted((name for name, key in KEYS.items() if key.per_link), key="delay".__eq__)
_own_fields: Any = {
    name: (_types[name] | None, Field(None, description=KEYS[name].about)) for name in _per_link
}
LinkSettings = create_model(
    "LinkSettings",
    __base__=key_types.OnLink,
    __module__=__name__,
    __doc__="What one link has in place of the scenario's settings of the same names.",
    **_own_fields,
)

if TYPE_CHECKING:

    class _Fields(Keys, key_types.Table): ...

else:
    _types["link"] = tuple[LinkSettings, ...]
    _Fields = create_model(
        "Keys",
        __base__=key_types.Table,
        **{n: (_types[n], Field(key.default, description=_help(key))) for n, key in KEYS.items()},
    )


class Scenario(_Fields):
    """Every setting of a run, checked. A bad or unknown one raises `InputError`.

    Give the keys as keywords, and read them as attributes. A scenario cannot be changed, but
    `replace` makes a changed copy. `run`, `sweep` and the other verbs take one as their source.

    >>> import simnet
    >>> ring = simnet.Scenario(graph="ring:4", rounds=50)
    >>> ring.replace(loss=0.1).loss, simnet.run(ring).rounds
    (0.1, 50)

    These are the keys. In a file or an option, a function is written `FILE.py:function`.
    """

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(describe(error)) from None

    def replace(self, **changes: Any) -> Self:
        """A copy with these keys changed, as in `scenario.replace(loss=0.1)`.

        New `parameters` are merged with the old, unless the protocol changes too. So are a role's.
        """
        settings = {name: getattr(self, name) for name in self.model_fields_set}
        if "budget" in changes:
            settings.pop("default_budget", None)
        if not is_same_protocol(changes.get("protocol", self.protocol), self.protocol):
            settings.pop("parameters", None)
        elif isinstance(changes.get("parameters"), Mapping):
            changes["parameters"] = self.parameters | dict(changes["parameters"])
        changed = type(self)(**(settings | changes))
        if "roles" not in changes:
            return changed
        for label in changed.roles.keys() & self.roles.keys():
            old, new = self.roles[label], changed.roles[label]
            if is_same_protocol(new["protocol"], old["protocol"]):
                new["parameters"] = old["parameters"] | new["parameters"]
        return changed

    @field_validator("format", mode="before")
    @classmethod
    def _known_format(cls, version: Any) -> Any:
        if version != FORMAT:
            raise ValueError(f"this simnet reads format {FORMAT}; upgrade it")
        return version

    @field_validator("graph")
    @classmethod
    def _graph(cls, graph: Any) -> Any:
        if isinstance(graph, os.PathLike):
            return os.fspath(graph)
        if graph is None or callable(graph) or is_graph(graph):
            return graph
        raise ValueError(
            "it must be a file, a generator, a list of links, a NetworkX graph, a matrix, "
            "a table of links or a function"
        )

    @field_validator("schedule")
    @classmethod
    def _schedule(cls, graphs: Any) -> Any:
        if graphs is None:
            return None
        if isinstance(graphs, str | os.PathLike) or hasattr(graphs, "columns"):
            graphs = [graphs]
        if not (isinstance(graphs, list | tuple) and graphs):
            raise ValueError(
                "it must be a list of graphs, one for each round in turn, or a table with a "
                "column of rounds"
            )
        return [[] if graph is None else cls._graph(graph) for graph in graphs]

    @field_validator("values", "data")
    @classmethod
    def _by_node(cls, given: Any) -> Any:
        if isinstance(given, str | os.PathLike):
            return os.fspath(given)
        if given is None or callable(given):
            return given
        return by_node_or_in_order(given)

    @field_validator("positions")
    @classmethod
    def _positions(cls, given: Any) -> Any:
        if isinstance(given, str | os.PathLike):
            return os.fspath(given)
        if given is None or isinstance(given, Mapping):
            return given
        raise ValueError("it must be a file, or a mapping from nodes to pairs of numbers")

    @field_validator("value_column")
    @classmethod
    def _value_column(cls, names: Any) -> Any:
        if names is None:
            return None
        if not isinstance(names, list | tuple):
            return str(names)
        if len(names) > 1:
            return tuple(map(str, names))
        return next(map(str, names), None)

    @field_validator("target")
    @classmethod
    def _target(cls, target: Any) -> Any:
        if target is None or callable(target) or names_function(target):
            return target
        if isinstance(target, str) and "," in target:
            target = target.split(",")
        return np.asarray(as_target(target)).tolist()

    @field_validator("metrics", mode="before")
    @classmethod
    def _metrics(cls, metrics: Any) -> Any:
        return by_name(metrics)

    @field_validator("mixing")
    @classmethod
    def _mixing(cls, mixing: Any) -> Any:
        return checked_mixing(mixing)

    @field_validator("medium")
    @classmethod
    def _medium(cls, medium: Any) -> Any:
        if callable(medium) or names_function(medium) or str(medium) in ("None", "collisions"):
            return medium
        raise ValueError("give collisions, or a function of (k, frames, rng) as FILE.py:function")

    @field_validator("columns", mode="before")
    @classmethod
    def _columns(cls, columns: Any) -> Any:
        if isinstance(columns, str):
            columns = [name.strip() for name in columns.split(",")]
        if isinstance(columns, list | tuple):
            names = [str(name).lstrip("0") for name in columns]
            if not 2 <= len(set(names)) == len(names) <= 3 or "" in names:
                raise ValueError("write SOURCE,TARGET[,STRENGTH], as names or as numbers from 1")
        return columns

    @field_validator("encoding")
    @classmethod
    def _encoding(cls, encoding: str | None) -> str | None:
        try:
            return encoding and codecs.lookup(encoding).name
        except LookupError:
            raise ValueError("there is no such encoding; try cp1252, cp1250 or cp1251") from None

    @model_validator(mode="after")
    def _usable_range(self) -> Self:
        if self.range is not None:
            low, high = self.range
            if low > high:
                raise ValueError(
                    f"the range {low:g} to {high:g} is reversed; give the low end first"
                )
            if high - low < 1 / limits.MAGNITUDE:
                raise ValueError(f"the range {low:g} to {high:g} is empty; widen it")
            if max(-low, high) > limits.MAGNITUDE:
                raise ValueError(
                    f"the range must lie within ±{limits.MAGNITUDE:g}; rescale the data"
                )
        return self


Scenario.__doc__ = (
    inspect.cleandoc(Scenario.__doc__ or "")
    + "\n"
    + "".join(
        "\n" + textwrap.fill(f"{name}: {_help(key)}", 92, subsequent_indent="    ")
        for name, key in in_groups()
    )
)


def is_same_protocol(new: Any, old: Any) -> bool:
    """Outside code is the same protocol wherever its file now is, if the class has that name."""
    names = [getattr(each, "__name__", str(each).rpartition(":")[2]) for each in (new, old)]
    return len({name.lower().replace("-", "") for name in names}) == 1


def describe(error: ValidationError) -> str:
    """The first problem that pydantic found, in the words of our other errors."""
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    problem = problems[0]
    place = [part for part in problem["loc"] if isinstance(part, str)]
    key, reason = ".".join(place), problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        if key in (field.name for field in fields(ConsensusParameters)):
            return f"{key!r} is a protocol's parameter; put it under `parameters`"
        table: Any = Scenario
        for name in place[:-1]:
            table = get_args(table.model_fields[name].annotation)[0]
        return f"unknown key {key!r}; {suggestion(place[-1], table.model_fields)}"
    if problem["type"] == "missing":
        return f"{key} is missing or incomplete; fill it in"
    if not key:
        return reason
    reason = reason.replace("Input should", "it must")
    return f"{key} cannot be {shortened(repr(problem['input']))}: {reason}"


def given_budget(scenario: Scenario) -> int | None:
    """None if the budget is to follow the protocol's frame, whatever that now is."""
    return None if scenario.budget == scenario.default_budget else scenario.budget


#: The keys that may be one function of the user's.
FUNCTION_KEYS = ("graph", "values", "data", "target", "mixing", "medium")
#: The keys that may hold a user's own objects or functions, and so are stored in ways of their own.
FREE_KEYS = frozenset(
    {
        "graph",
        "graph_arguments",
        "schedule",
        "positions",
        "values",
        "data",
        "target",
        "metrics",
        "roles",
        "mixing",
        "medium",
    }
)


def delays_in(scenario: Scenario) -> list[tuple[int, int]]:
    """The least and the most rounds of each delay that is set, for all links or for one."""
    return list(filter(None, [scenario.delay, *(link.delay for link in scenario.link)]))


def has_downtime(scenario: Scenario) -> bool:
    """Whether any node may be down in some round."""
    return bool(scenario.down or scenario.crash)


def holds_frames_back(scenario: Scenario) -> bool:
    """Whether a frame may be heard in a later round than it was sent in."""
    return not {"delay", "wake"}.isdisjoint(changes_in(scenario))


def changes_in(scenario: Scenario) -> list[str]:
    """The names of the settings that make links come and go, or hold frames back."""
    used = {
        "schedule": scenario.schedule,
        "link_up": scenario.link_up not in (None, 1),
        "edge_up": scenario.edge_up not in (None, 1),
        "activation": scenario.activation,
        "delay": any(most for _, most in delays_in(scenario)),
        "announce_down": scenario.announce_down and has_downtime(scenario),
        "wake": scenario.wake and min(scenario.wake.values()) < 1,
    }
    return [name for name, is_used in used.items() if is_used]


def keys_in_use(scenario: Scenario) -> set[str]:
    """The keys that are not at their defaults, for the whole network or for one link."""
    given = [(key, getattr(scenario, key)) for key in scenario.model_fields_set - {"link"}]
    for link in scenario.link:
        given += link.model_dump(exclude={"source", "target"}, exclude_none=True).items()
    defaults = {key: field.default for key, field in type(scenario).model_fields.items()}
    used = {
        key
        for key, value in given
        if value is not None
        and (type(value) is not type(defaults.get(key)) or value != defaults[key])
    }
    may_do_nothing = {"link_up", "edge_up", "delay", "wake"}
    return used - may_do_nothing | set(changes_in(scenario))


#: The changes that suit a replay of a known number of rounds, which needs no figure to stop by.
WITHOUT_METRICS: dict[str, Any] = {"metrics": {}, "criterion": None, "tolerance": None}


def lacks_criterion(scenario: Scenario) -> bool:
    """Whether its criterion has no function here. A record does not hold the user's metrics."""
    return scenario.criterion not in (None, "mse", *scenario.metrics, *BUILT_IN_METRICS)
