"""Timing, and reporting against a target."""

import contextlib
import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass

from threadpoolctl import threadpool_limits


@dataclass
class Finding:
    what: str
    value: float
    unit: str
    detail: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def is_met(self):
        return self.at_least <= self.value <= self.at_most

    def __str__(self):
        bound = f"≥ {self.at_least:g}" if self.at_most == math.inf else f"≤ {self.at_most:g}"
        verdict = "ok    " if self.is_met else "MISSED"
        return f"{verdict} {self.what}: {self.value:.3g}{self.unit} (target {bound}) {self.detail}"


def best_seconds(*jobs, repeats=5):
    """Each job's shortest time. They take turns, so a busy spell slows them alike."""
    best = [math.inf] * len(jobs)
    for _ in range(repeats):
        for i, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            best[i] = min(best[i], time.perf_counter() - began)
    return best


@contextlib.contextmanager
def on_one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with threadpool_limits(1):
            yield
    finally:
        os.sched_setaffinity(0, cores)


def in_new_process(statement, prepare=""):
    """The seconds that a statement takes, and its process's peak memory in MB (Linux only)."""
    program = (
        f"import simnet, time\n{prepare}\nbegan = time.perf_counter()\n{statement}\n"
        "peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]\n"
        "print(time.perf_counter() - began, int(peak) / 1000)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    seconds, megabytes = map(float, printed.split()[-2:])
    return seconds, megabytes
