"""A million nodes and five million links for 1,000 rounds, beside a tenth of that."""

from benchmarks.measuring import Finding, in_new_process

_WARM_UP = "simnet.run('ring:3', engine='fast')"


def measure():
    (small_time, small_memory), (time, memory) = (
        in_new_process(f"simnet.run('ring-chords:{n},{4 / n}', engine='fast')", _WARM_UP)
        for n in (100_000, 1_000_000)
    )
    _, idle_memory = in_new_process("", _WARM_UP)
    growth = (memory - idle_memory) / (small_memory - idle_memory)
    yield Finding("peak memory", memory, " MB", at_most=2000)
    # Linear growth is 10×. The margin is for processor caches, which hold only the smaller one.
    yield Finding("memory for 10× the size", growth, "×", at_most=12)
    yield Finding("time for 10× the size", time / small_time, "×", f"{time:.1f} s", at_most=15)
