"""Where batches run: on threads, on processes, or on a Dask cluster."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from pickle import PicklingError

import cloudpickle

from simnet.errors import InputError
from simnet.scenario.protocols import BUILT_IN
from simnet.scenario.setup import Setup
from simnet.studies.batches import Figures, run_batch

_SECONDS_TO_CONNECT = 10
_IDLE_SECONDS = 10  # so that the workers of a killed sweep do not linger


@dataclass
class Pool:
    submit: Callable[[Setup, range], "Future[Figures]"]
    #: How many batches to have under way at once.
    depth: int


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run_packed(packed: bytes) -> Figures:
    return run_batch(*cloudpickle.loads(packed))


def _run_here(setup: Setup, trials: range) -> "Future[Figures]":
    future: Future[Figures] = Future()
    future.set_result(run_batch(setup, trials))
    return future


def _shipping_to(executor: Executor) -> Callable[[Setup, range], "Future[Figures]"]:
    return lambda setup, trials: executor.submit(_run_packed, _packed(setup, trials))


def _packed(setup: Setup, trials: range) -> bytes:
    """A user's protocol travels as code, so a worker needs no copy of its file."""
    module = sys.modules[setup.protocol.__module__]
    if (
        setup.protocol_name in BUILT_IN
        or module.__name__ in cloudpickle.list_registry_pickle_by_value()
    ):
        return bytes(cloudpickle.dumps((setup, trials)))
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps((setup, trials)))
    except (TypeError, PicklingError) as error:
        raise InputError(
            f"cannot send {setup.protocol_name} to a worker ({error}); use --workers 1"
        ) from error
    finally:
        cloudpickle.unregister_pickle_by_value(module)


@contextlib.contextmanager
def local_pool(workers: int, all_fast: bool) -> Iterator[Pool]:
    """Compiled loops release the GIL, so threads serve them. SimPy needs processes."""
    if workers == 1:
        yield Pool(_run_here, 1)
        return
    if all_fast:
        cancelled, threads = threading.Event(), ThreadPoolExecutor(workers)
        try:
            yield Pool(
                lambda setup, trials: threads.submit(run_batch, setup, trials, cancelled),
                3 * workers,
            )
        finally:
            cancelled.set()
            threads.shutdown(cancel_futures=True)
        return
    import loky  # unlike multiprocessing, it needs no `if __name__ == "__main__"` in a script

    processes = loky.ProcessPoolExecutor(
        workers,
        timeout=_IDLE_SECONDS,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield Pool(_shipping_to(processes), 2 * workers)
    except BrokenExecutor:
        raise InputError(
            "a worker process died, perhaps for lack of memory; "
            "run the same command again, with fewer --workers, to resume"
        ) from None
    finally:
        processes.shutdown(kill_workers=True)


@contextlib.contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install simnet with its extra, as in pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}); start one with "
            "`dask scheduler`, and give the address that it prints"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _SECONDS_TO_CONNECT)
            depth = max(16, 3 * sum(client.nthreads().values()))
            yield Pool(_shipping_to(client.get_executor(pure=False)), depth)
        except (TimeoutError, KilledWorker, ImportError) as error:
            raise InputError(
                f"the cluster at {address} cannot run the sweep ({error}); start workers that have "
                f"this simnet with `dask worker {address}`, then run the command again to resume"
            ) from None
