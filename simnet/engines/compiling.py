"""Compiling with Numba, with a cache that can neither go stale nor stop a run."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba

import agents
import channels
from simnet import engines

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Function = TypeVar("Function", bound=Callable[..., Any])

# Never add `fastmath`: it would reorder and fuse the arithmetic.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
#: For a function that Python never calls. Its wrappers would take longer to compile than itself.
UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """For other compiled code to call. It is cached as a part of its callers."""
    return cast(Function, numba.njit(**_OPTIONS | UNWRAPPED)(function))


def why_not_compiling() -> str | None:
    """A setting of Numba's under which compiled code cannot be made, or could not be trusted."""
    settings: Any = numba.config
    if settings.DISABLE_JIT:
        return "NUMBA_DISABLE_JIT is set"
    if settings.BOUNDSCHECK == 0:
        return "NUMBA_BOUNDSCHECK is 0"
    return None


@cache
def _digest_of_sources() -> str:
    """Of every file that cached code can take a function or a constant from."""
    folders = (Path(package.__file__ or "").parent for package in (agents, channels, engines))
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def _named_after_sources(source: Any) -> FunctionType:
    """Numba watches only a function's own file, but names the cache's files after the function."""
    function = FunctionType(source.__code__, source.__globals__)
    function.__qualname__ += f"_{_digest_of_sources()}"
    return function


@cache
def c_function(source: Callable[..., Any], signature: Any) -> Any:
    """It has an `address` for compiled code to call, and `ctypes` for Python."""
    function = _named_after_sources(source)
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except Exception:  # nowhere to keep the cache, or it is damaged
        return numba.cfunc(signature, error_model="numpy")(function)


class Cached(Generic[Arguments, Returned]):
    """For Python to call. The compiled code is kept on disk, if it can be."""

    def __init__(self, function: Callable[Arguments, Returned]) -> None:
        self._function = _named_after_sources(getattr(function, "py_func", function))
        try:
            self.dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(self._function)
        except (RuntimeError, OSError):  # nowhere to keep the cache
            self.dispatcher = numba.njit(**_OPTIONS)(self._function)

    def __call__(self, *arguments: Arguments.args, **named: Arguments.kwargs) -> Returned:
        # The loops raise nothing themselves, so an error is from the cache, before any round ran.
        for mend in (self._empty_cache, self._do_without_cache):
            try:
                return cast(Returned, self.dispatcher(*arguments, **named))
            except (MemoryError, IndexError):
                raise
            except Exception:
                mend()
        return cast(Returned, self.dispatcher(*arguments, **named))

    def _empty_cache(self) -> None:
        try:
            self.dispatcher.recompile()
        except Exception:
            self._do_without_cache()

    def _do_without_cache(self) -> None:
        self.dispatcher = numba.njit(**_OPTIONS)(self._function)
