"""Importing a user's protocol. This happens only for a name that the user gave, never a file's."""

import hashlib
import importlib
import inspect
import os
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from agents.protocol import Protocol
from simnet.errors import InputError, suggestion

# Found by path: `scenarios` is a layer above this one, and its name may be shadowed harmlessly.
BUNDLED = Path(__file__).parents[2] / "scenarios"

_LOADED_PREFIX = "simnet_protocol_"


def _bundled_file(reference: str) -> Path | None:
    match = re.fullmatch(r"scenarios\.([a-z][a-z_]*):\w+", reference)
    path = match and BUNDLED / f"{match[1]}.py"
    return path if path and path.is_file() else None


def is_outside_code(protocol: Any) -> bool:
    return isinstance(protocol, str) and ":" in protocol and not _bundled_file(protocol)


def import_class(reference: str) -> Any:
    """What "path/to/file.py:Class" or "package.module:Class" names."""
    place, _, name = reference.rpartition(":")
    path = _bundled_file(reference) or (Path(place) if place.endswith(".py") else None)
    if path and not path.is_file():
        raise InputError(f"there is no file {path}; check the path in --protocol")
    folder = str(path.parent.resolve() if path else Path.cwd())
    sys.path.append(folder)  # for the protocol's own imports; last, so that it shadows nothing
    try:
        importlib.invalidate_caches()
        module = _load_file(path) if path else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        lines = [
            call.lineno
            for call in traceback.extract_tb(error.__traceback__)
            if call.name == "<module>"
        ]
        where = f" (line {lines[0]})" if lines else ""
        raise InputError(
            f"cannot import {place}{where}: {type(error).__name__}: {error}; correct it"
        ) from error
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
    if not hasattr(module, name):
        classes = (
            k for k, v in vars(module).items() if isinstance(v, type) and issubclass(v, Protocol)
        )
        raise InputError(f"{place} has no class {name!r}; {suggestion(name, classes)}")
    return getattr(module, name)


def _load_file(path: Path) -> ModuleType:
    """Run the file once for each content it has, so that an edit is always seen."""
    source, path = path.read_bytes(), path.resolve()
    name = _LOADED_PREFIX + hashlib.sha256(os.fsencode(path) + source).hexdigest()[:16]
    if name not in sys.modules:
        sys.modules[name] = module = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def reference_to(protocol: type[Protocol]) -> str:
    """How a user would name this class to --protocol."""
    place = protocol.__module__
    if place == "__main__" or place.startswith(_LOADED_PREFIX):
        try:
            path = Path(inspect.getfile(protocol))
        except (OSError, TypeError):  # typed at a prompt, or in a notebook
            return f"{place}:{protocol.__name__}"
        place = (
            f"scenarios.{path.stem}" if path.parent == BUNDLED.resolve() else os.path.relpath(path)
        )
    return f"{place}:{protocol.__name__}"
