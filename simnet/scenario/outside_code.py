"""Importing outside code, which is any protocol or function that does not come with simnet.

This is done only for a name that the user gave, and never for one that only a file holds.
"""

import contextlib
import hashlib
import importlib
import os
import re
import sys
import traceback
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from simnet.errors import InputError, suggestion
from simnet.scenario.user_code import file_of, is_users

# Found by path: `scenarios` is a layer above this one, and its name may be shadowed harmlessly.
BUNDLED = Path(__file__).parents[2] / "scenarios"

_LOADED_PREFIX = "simnet_protocol_"
#: The user's modules imported here, by folder and name, with their files' contents.
_imported: dict[tuple[Path, str], tuple[ModuleType, bytes | None]] = {}


def _bundled_file(reference: str) -> Path | None:
    """The file behind a name such as "scenarios.module:Class", if simnet has that file."""
    match = re.fullmatch(r"scenarios\.((?:[a-z][a-z_]*\.)?[a-z][a-z_]*):\w+", reference)
    if not match:
        return None
    path = BUNDLED / f"{match[1].replace('.', '/')}.py"
    return path if path.is_file() else None


def is_outside_code(protocol: Any) -> bool:
    """Whether a protocol is named by text such as "FILE.py:Class", and is not a bundled one."""
    return isinstance(protocol, str) and ":" in protocol and not _bundled_file(protocol)


def import_named(reference: str, option: str = "--protocol") -> Any:
    """The class or function that "path/to/file.py:name" or "package.module:name" names."""
    place, _, name = reference.rpartition(":")
    path = _bundled_file(reference)
    if not path and place.endswith(".py"):
        path = Path(place)
    if path and not path.is_file():
        raise InputError(f"there is no file {path}; check the path in {option}")
    try:
        if path:
            with _importing_from(path.parent.resolve()):
                module = _load_file(path)
        else:
            with _importing_from(Path.cwd()):
                module = importlib.import_module(place)
    except KeyboardInterrupt:  # SIGTERM's is a SystemExit too
        raise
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
    if not hasattr(module, name):
        own = (k for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__)
        kind = "class" if option == "--protocol" else "function"
        raise InputError(f"{place} has no {kind} {name!r}; {suggestion(name, own)}")
    return getattr(module, name)


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let code import the files in `folder`, and read afresh any that have been edited."""
    importlib.invalidate_caches()
    _forget_stale_modules(folder)
    before, was_off = set(sys.modules), sys.dont_write_bytecode
    sys.path.append(str(folder))  # last, so that it shadows nothing
    sys.dont_write_bytecode = True  # cached bytecode misses an edit within the same second
    try:
        yield
    finally:
        sys.dont_write_bytecode = was_off
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(str(folder))]
        for name in sys.modules.keys() - before:
            path = file_of(sys.modules[name])
            if path and is_users(name, path):
                _imported[folder, name] = sys.modules[name], path.read_bytes()


def _forget_stale_modules(folder: Path) -> None:
    """Drop from `sys.modules` what would hide this folder's files as they are now.

    That is another folder's module of the same name, and this folder's own if any has been edited.
    All of those go together, because one may hold objects from another.
    """
    for (home, name), (module, _) in _imported.items():
        is_anothers = home != folder and sys.modules.get(name) is module
        if is_anothers and PathFinder.find_spec(name.partition(".")[0], [str(folder)]):
            del sys.modules[name]  # this folder has its own module of that name
    own = {name: state for (home, name), state in _imported.items() if home == folder}
    if any(
        sys.modules.get(name) is not module or _content_of(module) != content
        for name, (module, content) in own.items()
    ):
        for name in own:
            sys.modules.pop(name, None)
            del _imported[folder, name]


def _content_of(module: ModuleType) -> bytes | None:
    path = file_of(module)
    return path.read_bytes() if path else None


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


def reference_to(code: Any, *, by_file: bool = False) -> str:
    """How a user would name this class or function in an option.

    With `by_file`, it is always FILE.py:name, and never a module's name.
    """
    place = getattr(code, "__module__", None) or "__main__"
    path = file_of(sys.modules.get(place))  # None if typed at a prompt, or in a notebook
    if path and (by_file or place == "__main__" or place.startswith(_LOADED_PREFIX)):
        if path.parent == BUNDLED.resolve() and not by_file:
            place = f"scenarios.{path.stem}"
        else:
            place = os.path.relpath(path)
    elif by_file:
        place = "notebook.py"
    attribute = "__qualname__" if by_file else "__name__"
    return f"{place}:{getattr(code, attribute, '<function>')}"


def name_of(setting: Any) -> str:
    """A setting that is text as it is, and a function as FILE.py:function."""
    return setting if isinstance(setting, str) else reference_to(setting, by_file=True)
