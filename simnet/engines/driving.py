"""Running an engine to the end, in strides that leave room for a progress bar and Ctrl-C."""

import time
from collections.abc import Callable
from typing import Protocol

from simnet.observers.outcome import Outcome

#: Told the work done and the work in all.
Progress = Callable[[int, int], None]


class Engine(Protocol):
    """What every engine offers.

    `round` is the number of rounds done, and `stop` is why no more are wanted, if so. `advance`
    runs up to so many rounds, and `outcome` gives the state reached.
    """

    @property
    def round(self) -> int: ...

    @property
    def stop(self) -> str | None: ...

    def advance(self, rounds: int) -> None: ...

    def outcome(self) -> Outcome: ...


_SECONDS_BETWEEN_LOOKS = 0.05


def drive(
    engine: Engine, rounds: int, should_stop: Callable[[], bool], progress: Progress | None
) -> str:
    """Runs the engine for up to `rounds` rounds in all, and returns why it stopped."""
    stride = 1
    while not (stop := engine.stop):
        if engine.round >= rounds:
            return "rounds"
        if should_stop():
            return "interrupted"
        began = time.perf_counter()
        engine.advance(min(stride, rounds - engine.round))
        if time.perf_counter() - began < _SECONDS_BETWEEN_LOOKS:
            stride = min(stride * 2, rounds)
        else:
            stride = max(1, stride // 2)
        if progress:
            progress(engine.round, rounds)
    return stop
