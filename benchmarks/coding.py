"""The erasure code and the layers: a round's time and memory, early and late in a long run."""

import time
import tracemalloc

from benchmarks.measuring import Finding
from simnet.api.running import setup_for
from simnet.engines.simpy_engine import SimpyEngine
from simnet.observers.trajectory import EVERY_ROUND_UP_TO

CASES = {
    "--reliable": {"reliable": True},
    "coded-push-sum": {"protocol": "coded-push-sum"},
    "--block": {"protocol": "running-sum", "checksum": 16, "block": 48, "budget": 4},
}
STRIDE, STRIDES = 1_000, 5


def engine_after(rounds, settings):
    engine = SimpyEngine(setup_for("paper", settings | {"loss": 0.2}))
    engine.advance(rounds)
    return engine


def seconds_for_stride(engine):
    began = time.perf_counter()
    engine.advance(STRIDE)
    return time.perf_counter() - began


def bytes_kept(engine):
    """Of what was allocated since tracing began. The trajectory's rows are not the code's."""
    engine.advance(STRIDE * STRIDES)
    snapshot = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/agents/*")])
    return sum(each.size for each in snapshot.statistics("filename"))


def measure():
    engines = [engine_after(5_000, CASES[name]) for name in ("--block", "--reliable")]
    turns = [[*map(seconds_for_stride, engines)] for _ in range(STRIDES)]
    block, reliable = map(min, zip(*turns, strict=True))
    yield Finding("a round of --block against one of --reliable", block / reliable, "×", at_most=1)
    for name, settings in CASES.items():
        # By round 5,000 the code's memory is full.
        early, late = engine_after(5_000, settings), engine_after(EVERY_ROUND_UP_TO, settings)
        turns = [(seconds_for_stride(early), seconds_for_stride(late)) for _ in range(STRIDES)]
        first, last = map(min, zip(*turns, strict=True))
        detail = f"{last / STRIDE * 1e6:.0f} µs"
        yield Finding(
            f"{name}, round 100,000 against 5,000", last / first, "×", detail, at_most=1.2
        )
        tracemalloc.start()
        kept = [bytes_kept(late) for _ in range(4)]
        tracemalloc.stop()
        detail = f"{kept[-1] / 1000:.0f} kB"
        yield Finding(
            f"{name}, memory, 4× the rounds", kept[-1] / kept[0], "×", detail, at_most=1.5
        )
