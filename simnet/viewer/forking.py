"""Doing one job on a second core, with no wait for a new Python to start."""

import contextlib
import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any


def can_fork() -> bool:
    """Elsewhere, and beside other threads as in a notebook, forking is not safe."""
    is_alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and is_alone and len(os.sched_getaffinity(0)) > 1


@contextlib.contextmanager
def meanwhile(job: Callable[[], Any]) -> Iterator[Callable[[], Any]]:
    """Gives a function that waits for the job's result, which is None if it failed in any way."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)

    def work() -> None:
        ours.close()
        with contextlib.suppress(BaseException):
            theirs.send(job())

    def result() -> Any:
        with contextlib.suppress(EOFError, OSError):
            return ours.recv()

    child = context.Process(target=work, daemon=True)
    # The only other threads are those of BLAS, which prepares for a fork.
    with theirs, contextlib.suppress(OSError), warnings.catch_warnings(action="ignore"):
        child.start()
    try:
        with ours:
            yield result
    finally:
        if child.pid:
            child.kill()
            child.join()
