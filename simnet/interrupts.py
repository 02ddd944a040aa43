"""Ctrl-C, SIGTERM and SIGHUP. Each stops the work at a point where what is done can be kept."""

import _thread
import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, Self

#: How long a round may go on after SIGTERM. Docker kills the process after ten seconds.
_SECONDS_OF_GRACE = 3

#: The signals that ask a process to end. A terminal that closes sends SIGHUP, which Windows lacks.
TERMINATIONS = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")]


class Terminated(KeyboardInterrupt, SystemExit):
    """SIGTERM or SIGHUP. It is handled wherever Ctrl-C is.

    If it is not caught, Python ends with the status 128 plus the signal's number.
    """

    code: int

    def by(self, number: int) -> Self:
        """Set the exit status for this signal."""
        self.code = 128 + number
        return self


def _terminate(number: int, _: object) -> None:
    # `timeout` sends the signal twice, and the second must not break off the tidying up.
    for each in TERMINATIONS:
        if signal.getsignal(each) is _terminate:
            signal.signal(each, lambda *_: None)
    raise Terminated().by(number)


@contextlib.contextmanager
def _handling(number: int, handler: Callable[..., None]) -> Iterator[None]:
    """Handle a signal inside this block, unless the host program has a handler of its own."""
    previous: Any = signal.getsignal(number)
    usual: list[object] = [signal.SIG_DFL, _terminate]
    if number == signal.SIGINT:
        usual = [signal.default_int_handler]
    if threading.current_thread() is not threading.main_thread() or previous not in usual:
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


@contextlib.contextmanager
def _handling_terminations(handler: Callable[..., None]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for number in TERMINATIONS:
            stack.enter_context(_handling(number, handler))
        yield


def termination_as_interrupt() -> contextlib.AbstractContextManager[None]:
    """SIGTERM and SIGHUP raise `Terminated`, as Ctrl-C raises `KeyboardInterrupt`."""
    return _handling_terminations(_terminate)


class Interruption:
    """Remembers Ctrl-C or a termination, so that a run can stop between two rounds.

    A round may never end, if a node is stuck in a loop. So a second Ctrl-C raises at once. Nobody
    is there to repeat a termination, so a timer does that after a few seconds.
    """

    def __init__(self) -> None:
        #: The first of `TERMINATIONS` that came, or 0.
        self.termination = 0
        self._is_pressed = self._is_overdue = self._is_breakable = False
        self._timer = threading.Timer(_SECONDS_OF_GRACE, self._repeat_termination)

    def is_set(self) -> bool:
        return self._is_pressed or bool(self.termination)

    def on_ctrl_c(self, *_: object) -> None:
        if self._is_pressed:
            raise KeyboardInterrupt
        self._is_pressed = True

    def on_termination(self, number: int, _: object) -> None:
        if not self.termination:
            self.termination = number
            if self._is_breakable:
                self._timer.start()
        elif self._is_breakable and self._is_overdue:
            raise Terminated().by(self.termination)

    def _repeat_termination(self) -> None:
        self._is_overdue = True
        _thread.interrupt_main(signal.Signals(self.termination))

    @contextlib.contextmanager
    def breakable(self) -> Iterator[None]:
        """Only inside this block may a termination raise. So it never breaks off a record."""
        self._is_breakable = True
        try:
            yield
        finally:
            self._is_breakable = False
            self._timer.cancel()


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[Interruption]:
    """Inside this block, Ctrl-C, SIGTERM and SIGHUP go to the `Interruption` that it yields."""
    interruption = Interruption()
    with (
        _handling(signal.SIGINT, interruption.on_ctrl_c),
        _handling_terminations(interruption.on_termination),
    ):
        yield interruption
