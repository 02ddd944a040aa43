"""Telling whether a stored sweep is this one. What this cannot see, the spot check may."""

import hashlib
import sys
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from simnet.engines.fast_engine import has_tuned_loop
from simnet.scenario import user_code
from simnet.scenario.functions import function_in, names_function
from simnet.scenario.model import FREE_KEYS
from simnet.scenario.protocols import BUILT_IN
from simnet.scenario.topology import is_family, is_generator
from simnet.studies.scheduling import Study

_CONSTANTS = (int, float, complex, str, bytes, type(None), np.generic)
#: By id: each mutable object that a protocol's module holds, and its hash when first met.
_first_states: dict[int, tuple[Any, str]] = {}


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def settings_fingerprint(study: Study) -> str:
    """Of the graphs, values and keys. For built-in protocols it is all that version 0.1 stored.

    A key at its default is left out, so a new key changes no stored sweep's fingerprint.
    """
    digest = hashlib.sha256(repr((study.graphs, study.trials)).encode())
    for setting in study.settings:
        setup, scenario = setting.first, setting.scenario
        exclude = {*FREE_KEYS, "protocol", "default_budget"}
        if not has_tuned_loop(setup):  # version 0.1 ran these in SimPy, to the same bits
            exclude.add("engine")
        keys = scenario.model_dump(exclude=exclude, exclude_defaults=True)
        given = {key: _without_code(getattr(scenario, key)) for key in sorted(FREE_KEYS)}
        generator = None
        if is_generator(scenario.graph):
            generator = given["graph"], given["values"]
        if is_family(scenario.graph):
            keys["values"] = given["values"]
        later = {
            key: given[key]
            for key in ("graph_arguments", "target", "metrics", "data", "roles", "medium")
        }
        if setup.mixing is not None:
            later["mixing"] = given["mixing"], setup.mixing
        later |= {"schedule": setup.schedule, "check": setup.is_checked or None}
        later |= {"sample every": setup.sample_every}
        keys |= {key: value for key, value in later.items() if not _is_unset(value)}
        if setup.data:
            keys["drawn data"] = setup.data
        name = setup.protocol_name.rpartition(":")[2]
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            described = repr((setting.varied, keys, generator, name, setup.network.labels))
        digest.update(described.encode())
        network = setup.network
        for array in (network.sources, network.targets, network.strengths, setup.given_values):
            if array is not None:
                digest.update(array.tobytes())
    return digest.hexdigest()


def _without_code(setting: Any) -> Any:
    """A function counts in the other fingerprint, by what it does rather than where it is."""
    if isinstance(setting, dict):
        return {key: _without_code(value) for key, value in setting.items()}
    if callable(setting) or names_function(setting):
        return "a function"
    return setting


def _is_unset(setting: Any) -> bool:
    return setting is None or (isinstance(setting, dict) and not setting)


def code_fingerprint(study: Study) -> str:
    """Of the user's protocols and functions. It does not depend on where the files are."""
    code: dict[int, Any] = {}
    for setting in study.settings:
        graphs = setting.scenario.schedule or [setting.scenario.graph]
        named = [*graphs, setting.scenario.mixing]
        families = filter(None, (function_in(each, "--graph") for each in named))
        code |= {id(each): each for each in (*setting.first.user_code, *families)}
    return _hash(*(_of_code(each) for each in code.values() if each not in BUILT_IN.values()))


def _of_code(code: Any) -> str:
    """Both the files and what is loaded count, since either may have been changed alone."""
    describer = _Describer(user_code.defining_modules(code))
    loaded = [*describer.described(code, is_typed_in=True)]
    # A script counts only as far as the protocol uses it, or a new plot would void a sweep.
    files = user_code.user_files(describer.modules - {"__main__"}).values()
    return _hash(loaded, sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in files))


class _Describer:
    """Describes the user's code and data behind a protocol: whole classes, tables and objects.

    Stored sweeps hold a hash of this, so neither what it yields nor the order may change.
    """

    def __init__(self, modules: Iterable[str], *, is_first_state: bool = False) -> None:
        self.modules, self._is_first_state = set(modules), is_first_state
        self._seen: dict[int, Any] = {}

    def described(self, value: Any, is_typed_in: bool) -> Iterator[object]:
        """`is_typed_in` says that a script or a notebook refers to it, rather than a module."""
        value = _unwrapped(value)
        if isinstance(value, _CONSTANTS):
            yield value
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names
            yield from self.described(value.co_consts, is_typed_in)
        elif isinstance(value, tuple):
            yield from self._each(value, is_typed_in)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            if isinstance(value, ModuleType | type | FunctionType):
                yield from self._definition(value)
            elif is_typed_in or self._is_first_state:
                yield from self._data(value, is_typed_in)
            else:  # a module's table may be a memo that running fills, so its first state counts
                if id(value) not in _first_states:
                    fresh = _Describer(self.modules, is_first_state=True)
                    _first_states[id(value)] = value, _hash(*fresh.described(value, is_typed_in))
                yield _first_states[id(value)][1]

    def _each(self, values: Iterable[Any], is_typed_in: bool) -> Iterator[object]:
        for value in values:
            yield from self.described(value, is_typed_in)

    def _data(self, value: Any, is_typed_in: bool) -> Iterator[object]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        elif isinstance(value, set | frozenset):
            yield sorted(repr([*self.described(item, is_typed_in)]) for item in value)
        elif isinstance(value, dict):
            yield from self._each(value.items(), is_typed_in)
        elif isinstance(value, list):
            yield from self._each(value, is_typed_in)
        elif isinstance(value, partial):
            yield from self._each((value.func, value.args, value.keywords), is_typed_in)
        elif self._is_users(type(value).__module__):
            yield from self._each((type(value), getattr(value, "__dict__", None)), is_typed_in)

    def _is_users(self, name: str | None) -> bool:
        name = name or "__main__"
        path = user_code.file_of(sys.modules.get(name))
        if path and user_code.is_users(name, path):
            self.modules.add(name)
        return name in self.modules or name == "__main__"

    def _definition(self, value: ModuleType | type | FunctionType) -> Iterator[object]:
        name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if not self._is_users(name) or isinstance(value, ModuleType):
            return
        is_typed_in = name == "__main__" or not user_code.file_of(sys.modules.get(name))
        if isinstance(value, type):
            members = (m for key, m in vars(value).items() if callable(m) or key[:2] != "__")
            yield from self._each((*value.__bases__, *members), is_typed_in)
            return
        names = [name for name in user_code.names_in(value) if name[:2] != "__"]
        used = [value.__globals__.get(name) for name in names]
        for module in [each for each in used if isinstance(each, ModuleType)]:
            if self._is_users(module.__name__):
                used += map(vars(module).get, names)
        used += [look() for look in user_code.closure_of(value).values()]
        own = value.__code__, value.__defaults__, value.__kwdefaults__
        yield from self._each((*own, *(each for each in used if each is not None)), is_typed_in)


def _unwrapped(value: Any) -> Any:
    """The function inside a method, a property or a cache."""
    if isinstance(value, property):
        return value.fget
    if isinstance(value, cached_property):
        return value.func
    if isinstance(value, classmethod | staticmethod | MethodType):
        return value.__func__
    if callable(value) and not isinstance(value, FunctionType | type):  # it may be a cache
        return getattr(value, "__wrapped__", value)
    return value
