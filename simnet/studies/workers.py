"""Where batches run on this machine: in turn, on threads, or on processes."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait

from simnet.errors import InputError
from simnet.installation import identity
from simnet.interrupts import TERMINATIONS
from simnet.scenario.resolved import Setup
from simnet.studies.batches import run_batch
from simnet.studies.measurements import Measurements
from simnet.studies.packing import packer, run_packed

_IDLE_SECONDS = 10
_SECONDS_BETWEEN_LOOKS = 0.2


class Pool:
    """Somewhere to run batches. `submit` starts one, and returns its future."""

    def __init__(
        self, submit: Callable[[Setup, range], Future[Measurements]], shares: int, depth: int
    ) -> None:
        self.submit = submit
        #: The least number of batches to cut a sweep into, so that every worker has some.
        self.shares = shares
        #: How many batches to have under way at once.
        self.depth = depth

    def some_done(
        self, futures: Collection[Future[Measurements]]
    ) -> Collection[Future[Measurements]]:
        """Waits a short while at most, so it may return none."""
        # A signal that reaches another thread does not end a wait of the main one.
        return wait(futures, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if a container's CPU quota is less."""
    import loky

    return int(loky.cpu_count())


def _run_here(setup: Setup, trials: range) -> Future[Measurements]:
    future: Future[Measurements] = Future()
    future.set_result(run_batch(setup, trials))
    return future


@contextlib.contextmanager
def local_pool(workers: int, all_fast: bool) -> Iterator[Pool]:
    """Compiled loops release the GIL, so threads serve them. SimPy needs processes."""
    if workers == 1:
        yield Pool(_run_here, 1, 1)
        return
    if all_fast:
        cancelled, threads = threading.Event(), ThreadPoolExecutor(workers)
        try:
            yield Pool(
                lambda setup, trials: threads.submit(run_batch, setup, trials, cancelled),
                workers,
                3 * workers,
            )
        finally:
            cancelled.set()
            threads.shutdown(cancel_futures=True)
        return
    import loky  # unlike multiprocessing, it needs no `if __name__ == "__main__"` in a script

    pack = packer()
    processes = loky.ProcessPoolExecutor(
        workers, timeout=_IDLE_SECONDS, initializer=_serve, initargs=(os.getpid(),)
    )
    try:
        yield Pool(
            lambda setup, trials: processes.submit(run_packed, identity(), *pack(setup), trials),
            workers,
            2 * workers,
        )
    except BrokenExecutor:
        raise InputError(
            "a worker process died, perhaps for lack of memory; "
            "run the same command again, with fewer --workers, to resume"
        ) from None
    finally:
        processes.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """A worker leaves signals to its parent, and ends when the parent does, even if by a kill."""
    for number in (signal.SIGINT, *TERMINATIONS):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    if os.name == "posix":  # on Windows the parent's number never changes; the idle limit serves
        threading.Thread(target=watch, daemon=True).start()
