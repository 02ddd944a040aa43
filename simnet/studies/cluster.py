"""Running batches on a Dask cluster. Each machine is checked first, and every wait is bounded."""

import contextlib
import hashlib
import logging
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, Future
from functools import partial
from typing import Any, NoReturn

from simnet.errors import InputError
from simnet.installation import identity
from simnet.scenario.resolved import Setup
from simnet.studies.measurements import Measurements
from simnet.studies.packing import packer, run_packed
from simnet.studies.workers import Pool

_SECONDS_TO_CONNECT = 10
_SECONDS_TO_ANSWER = 30
_SECONDS_FOR_A_FIRST_WORKER = 60
_SECONDS_WITHOUT_WORKERS = 20
_SECONDS_BETWEEN_ROLL_CALLS = 1
_LARGE_BYTES = 100_000
_LEAST_DEPTH = 16
# These go as text, for `eval`. A function of ours would not load where simnet is missing, and
# might crash another version of Python.
_PYTHON = "'%d.%d' % __import__('sys').version_info[:2]"
_SIMNET = (
    "__import__('importlib.util').util.find_spec('simnet') and getattr("
    "__import__('simnet.installation').installation, 'identity', lambda: '0.1')()"
)
_RESUME = "then run the same command again to resume"


@contextlib.contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    """A pool of the workers of the Dask scheduler at this address."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install simnet with its extra, as in pip install '.[cluster]'"
        ) from None
    with _dask_kept_quiet():
        try:
            client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address} ({error}); start one with "
                "`dask scheduler`, and give the address that it prints"
            ) from None
        try:
            yield _Cluster(client, address)
        except KilledWorker:
            raise InputError(
                f"one batch killed several workers at {address}, perhaps for lack of memory; "
                f"start workers that have more, {_RESUME}"
            ) from None
        except CancelledError:
            _refuse_lost(address)
        finally:
            with contextlib.suppress(Exception):
                _within(_SECONDS_TO_CONNECT, client.close)


@contextlib.contextmanager
def _dask_kept_quiet() -> Iterator[None]:
    """It logs tracebacks and warns about what we report ourselves, in one message."""
    logger = logging.getLogger("distributed")
    loggers = [logger, *map(logger.getChild, ("client", "core", "batched", "comm"))]
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mismatched versions|Sending large graph")
        for each in loggers:
            stack.callback(each.setLevel, each.level)
            each.setLevel(logging.CRITICAL)
        yield


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """Raises TimeoutError rather than wait longer. Most of Dask's calls have no limit."""
    outcome: Future[Any] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return outcome.result(seconds)


def _refuse_lost(address: str) -> NoReturn:
    raise InputError(
        f"the Dask scheduler at {address} has stopped answering. Finished trials are kept if "
        f"there is an --out; start the cluster again, {_RESUME}"
    ) from None


class _Cluster(Pool):
    """Sends batches to Dask, and keeps checking that it has workers and that they match us."""

    def __init__(self, client: Any, address: str) -> None:
        super().__init__(self._submit, _LEAST_DEPTH, _LEAST_DEPTH)
        self._client, self._address, self._pack = client, address, packer()
        self._executor = client.get_executor(pure=False)
        self._inputs: tuple[bytes, Any] = b"", None
        self._checked: set[str] = set()
        self._last_roll_call = self._last_seen = time.monotonic()
        self._check("the scheduler", lambda text: client.run_on_scheduler(eval, text, {}))
        while not self._roll_call(_SECONDS_FOR_A_FIRST_WORKER):
            time.sleep(_SECONDS_BETWEEN_ROLL_CALLS / 5)

    def _ask(self, call: Callable[[], Any]) -> Any:
        try:
            return _within(_SECONDS_TO_ANSWER, call)
        except Exception:  # once its connection is gone, Dask raises errors of many types
            _refuse_lost(self._address)

    def _check(self, who: str, evaluate: Callable[[str], Any]) -> None:
        """Refuses a machine with another simnet or another version of Python."""
        ours = {"Python": "{}.{}".format(*sys.version_info), "simnet": identity()}
        for (what, wanted), question in zip(ours.items(), (_PYTHON, _SIMNET), strict=True):
            try:
                answer = _within(_SECONDS_TO_ANSWER, partial(evaluate, question))
            except OSError:  # it has died; the next roll call will show that
                return
            except Exception as error:
                answer = f"that fails to load ({type(error).__name__}: {error})"
            if answer != wanted:
                has = f"{what} {answer}" if answer else f"no {what}"
                raise InputError(
                    f"{who} of the cluster at {self._address} has {has}, and this machine has "
                    f"{what} {wanted}; install the same on every machine, {_RESUME}"
                )

    def _roll_call(self, patience: float) -> int:
        """Count the workers' threads, and check the workers that are new."""
        threads: dict[str, int] = self._ask(self._client.nthreads)
        for worker in sorted(threads.keys() - self._checked):
            self._check(f"the worker {worker}", partial(self._evaluate_on, worker))
            self._checked.add(worker)
        self._last_roll_call = now = time.monotonic()
        if threads:
            self._last_seen = now
        elif now - self._last_seen > patience:
            raise InputError(
                f"the cluster at {self._address} has had no workers for {patience:g} s; "
                f"start some with `dask worker {self._address}`, {_RESUME}"
            )
        self.shares = self.depth = max(_LEAST_DEPTH, 3 * sum(threads.values()))
        return len(threads)

    def _evaluate_on(self, worker: str, text: str) -> Any:
        return self._client.run(eval, text, {}, workers=[worker])[worker]

    def some_done(
        self, futures: Collection[Future[Measurements]]
    ) -> Collection[Future[Measurements]]:
        done = super().some_done(futures)
        if time.monotonic() - self._last_roll_call > _SECONDS_BETWEEN_ROLL_CALLS:
            self._roll_call(_SECONDS_WITHOUT_WORKERS)
        return done

    def _submit(self, setup: Setup, trials: range) -> Future[Measurements]:
        inputs, rest = self._pack(setup)
        is_large = len(inputs) > _LARGE_BYTES
        if is_large and inputs != self._inputs[0]:
            # A task, unlike scattered data, is made again if the worker that holds it dies.
            key = f"simnet-inputs-{hashlib.sha256(inputs).hexdigest()}"
            self._inputs = inputs, self._ask(lambda: self._client.submit(bytes, inputs, key=key))
        sent = self._inputs[1] if is_large else inputs
        future: Future[Measurements] = self._ask(
            lambda: self._executor.submit(run_packed, identity(), sent, rest, trials)
        )
        return future
