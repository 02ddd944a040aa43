"""Building a page for a dense network, beside running it with nothing watched."""

import simnet
from benchmarks.measuring import Finding, best_seconds

#: As large and as dense as the Intel Lab's.
GRAPH = "random:52,0.87"


def measure():
    page, plain = best_seconds(
        lambda: simnet.view(GRAPH, rounds=1000).html,
        lambda: simnet.run(GRAPH, rounds=1000),
        repeats=2,
    )
    yield Finding("1,000 rounds", page / plain, "× the run's time", f"{page:.1f} s", at_most=9)
