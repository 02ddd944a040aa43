"""Nodes that go down, sleep, acknowledge and collide, beside the same run with loss alone."""

import tracemalloc
from functools import partial

from benchmarks.measuring import Finding, best_seconds
from simnet.api.running import setup_for
from simnet.engines.simpy_engine import SimpyEngine

CASES = {
    "--crash": {"crash": 0.01, "recover": 0.1},
    "--announce-down": {"crash": 0.01, "recover": 0.1, "announce_down": True},
    "--wake": {"wake": 0.5},
    "--acknowledge": {"acknowledge": True},
    "--medium": {"medium": "collisions"},
    "--period": {"period": 1.0},
}
STRIDE = 1_000


def engine_for(settings):
    given = {"protocol": "running-sum", "loss": 0.1} | settings
    return SimpyEngine(setup_for("ring-chords:12,0.25", given))


def bytes_kept(engine):
    """By the nodes and the channels. The trajectory's rows are not theirs."""
    engine.advance(2 * STRIDE)
    ours = [tracemalloc.Filter(True, f"*/{name}/*") for name in ("agents", "channels", "engines")]
    return sum(each.size for each in tracemalloc.take_snapshot().filter_traces(ours).traces)


def measure():
    for name, settings in CASES.items():
        plain, harsh = engine_for({}), engine_for(settings)
        base, seconds = best_seconds(*(partial(each.advance, STRIDE) for each in (plain, harsh)))
        detail = f"{seconds / STRIDE * 1e6:.0f} µs"
        yield Finding(f"{name}, against loss alone", seconds / base, "×", detail, at_most=2)
        tracemalloc.start()
        kept = [bytes_kept(harsh) for _ in range(4)]
        tracemalloc.stop()
        detail = f"{kept[-1] / 1000:.0f} kB"
        yield Finding(
            f"{name}, memory, 4× the rounds", kept[-1] / kept[0], "×", detail, at_most=1.5
        )
