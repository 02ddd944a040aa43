"""Finding the user's own code behind a protocol: its files, and what its functions refer to."""

import ast
import contextlib
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from simnet.installation import OUR_PACKAGES

#: Reads a variable as it is now.
Lookup = Callable[[], Any]

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def file_of(module: ModuleType | None) -> Path | None:
    """A module's file. None if it is built in, or was typed at a prompt."""
    name = getattr(module, "__dict__", {}).get("__file__")
    return Path(name) if isinstance(name, str) and Path(name).is_file() else None


def is_users(name: str, path: Path) -> bool:
    """Whether a module is neither simnet's, Python's nor an installed library's."""
    return not (
        name.partition(".")[0] in OUR_PACKAGES
        or path.is_relative_to(_STANDARD_LIBRARY)
        or {"site-packages", "dist-packages"} & set(path.parts)
    )


def user_files(roots: Iterable[str]) -> dict[str, Path]:
    """The files of the modules `roots` and of all the user's modules that they import, by name."""
    found: dict[str, Path] = {}
    waiting = [(name, path) for name in roots if (path := file_of(sys.modules.get(name)))]
    folders = [str(path.parent) for _, path in waiting]
    while waiting:
        name, path = waiting.pop()
        if name not in found:
            found[name] = path
            for imported in _imports_in(name, path):
                place = _locate(imported, folders)
                if place and is_users(imported, place):
                    waiting.append((imported, place))
    return found


def _imports_in(module: str, path: Path) -> Iterator[str]:
    """Every name that a file imports, and each package above it.

    The file's text is read, so that an import inside a function counts before it has run.
    """
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):  # such as a compiled extension
        return
    package = module.split(".")
    if path.stem != "__init__":
        package.pop()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = [*_source_of(node, package), *alias.name.split(".")]
                yield from (".".join(parts[: depth + 1]) for depth in range(len(parts)))


def _source_of(statement: ast.Import | ast.ImportFrom, package: list[str]) -> list[str]:
    """The parts of the full name that follows `from`, for a statement within this package."""
    parts: list[str] = []
    if isinstance(statement, ast.ImportFrom):
        if statement.level:
            parts += package[: len(package) + 1 - statement.level]
        if statement.module:
            parts += statement.module.split(".")
    return parts


def _locate(name: str, folders: list[str]) -> Path | None:
    """A module's file, found without importing it."""
    if name in sys.modules:
        return file_of(sys.modules[name])
    places, spec = [*sys.path, *folders], None
    for part in name.split("."):
        if (spec := PathFinder.find_spec(part, places)) is None:
            return None
        places = [str(Path(place, part)) for place in places if Path(place, part).is_dir()]
    return Path(spec.origin) if spec and spec.origin else None


def defining_modules(*code: Any) -> list[str]:
    """The names of the modules that define these classes, their bases and these functions.

    Those of simnet and of Python are left out, and so is that of a library's function.
    """
    names: dict[str, None] = {}
    for each in code:
        if isinstance(each, type):
            names |= dict.fromkeys(base.__module__ for base in each.__mro__)
        else:
            name = getattr(getattr(each, "func", each), "__module__", None) or "__main__"
            path = file_of(sys.modules.get(name))
            if path is None or is_users(name, path):
                names[name] = None
    others = {*OUR_PACKAGES, *sys.stdlib_module_names}
    return [name for name in names if name.partition(".")[0] not in others]


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """The code itself, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def names_in(function: FunctionType) -> list[str]:
    """The global and attribute names that it mentions. Fingerprints rely on order and repeats."""
    return [name for code in codes_in(function.__code__) for name in code.co_names]


def closure_of(function: FunctionType) -> dict[str, Lookup]:
    """The variables of enclosing functions that it uses."""
    found: dict[str, Lookup] = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        look = partial(getattr, cell, "cell_contents")
        with contextlib.suppress(ValueError):  # not yet set
            look()
            found[name] = look
    return found
