"""Sweeps on the compiled engine, beside NumPy batched over the same trials."""

import re
import subprocess
import sys
import tempfile
from functools import partial

import networkx as nx
import numba
import numpy as np

import simnet
from benchmarks.measuring import Finding, best_seconds, on_one_core
from benchmarks.simpy_engine import hundred_nodes, six_nodes

TRIALS, ROUNDS = 100, 10_000


def batched_numpy(graph, rounds):
    """One matrix product a round for all trials, balancing once, with NumPy's own generator."""
    links = nx.to_numpy_array(graph).T
    draws = np.random.default_rng(0)
    degrees, weights = links.sum(axis=0), np.ones(len(links))
    balances = links.sum(axis=1) - degrees
    mixing = links - np.diag(degrees)
    y = draws.random((len(links), TRIALS))
    for k in range(rounds):
        gamma = 2.0 ** -((k + 1).bit_length() - 1)
        x = draws.random(y.shape) < y
        y += mixing @ (weights[:, None] * x) / (k + 1)
        paid = gamma * (balances >= degrees * gamma)
        weights += paid
        balances += mixing @ paid
    return y


def vector_multiplications():
    """How many packed multiplications the compiled loop holds. Cached code cannot be inspected."""
    from simnet.engines.kernels import paper_rounds

    cached = paper_rounds.dispatcher
    fresh = numba.njit(cached.signatures[0], error_model="numpy")(cached.py_func)
    return len(re.findall(r"fmul <\d+ x double>", fresh.inspect_llvm(fresh.signatures[0])))


def measure():
    # Setting a sweep up takes a few milliseconds, which is much of a short one on six nodes.
    cases = (six_nodes(), 10 * ROUNDS, 20), (six_nodes(), ROUNDS, 20), (hundred_nodes(), ROUNDS, 6)
    for graph, rounds, target in cases:
        sweep = partial(simnet.sweep, graph, trials=TRIALS, rounds=rounds, workers=1)
        with on_one_core():
            baseline, ours = best_seconds(partial(batched_numpy, graph, rounds), sweep)
        rate = f"{graph.number_of_edges() * TRIALS * rounds / ours:.2g} frames/s"
        what = f"{len(graph)} nodes, {rounds:,} rounds, one core"
        yield Finding(what, baseline / ours, "× NumPy", rate, target)

    sweep = partial(simnet.sweep, "ring-chords:100,0.04", graphs=12, trials=TRIALS, rounds=ROUNDS)
    one, two = best_seconds(partial(sweep, workers=1), partial(sweep, workers=2), repeats=3)
    yield Finding("two cores", one / two, "× one", at_least=1.6)
    yield Finding("vector multiplications in the loop", vector_multiplications(), "", at_least=4)

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "simnet", "paper", "--out", folder, "--overwrite"]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        yield Finding("simnet paper", best_seconds(run, repeats=2)[0], " s", at_most=10)
