"""The SimPy engine, with every check on, beside plain SimPy with one Store for each link."""

import random
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import networkx as nx
import simpy

import simnet
from benchmarks.measuring import Finding, best_seconds, in_new_process


def store_per_link(graph, rounds):
    """Algorithm 2 as a SimPy tutorial would write it. It checks and measures nothing."""
    env = simpy.Environment()
    stores = {link: simpy.Store(env) for link in graph.edges}

    def node(i):
        inputs = [stores[j, i] for j in graph.predecessors(i)]
        outputs = [stores[i, j] for j in graph.successors(i)]
        weights, degree = [1.0] * len(inputs), len(outputs)
        balance, estimate = len(inputs) - degree, random.random()
        for k in range(rounds):
            gamma = 2.0 ** -((k + 1).bit_length() - 1)
            n, x = int(balance >= degree * gamma), int(random.random() < estimate)
            for store in outputs:
                store.put((n, x))
            pull, gained = balance * x, 0
            for j, store in enumerate(inputs):
                their_n, their_x = yield store.get()
                pull += weights[j] * (their_x - x)
                weights[j] += gamma * their_n
                gained += their_n
            estimate += pull / (k + 1)
            balance += gamma * (gained - degree * n)
            yield env.timeout(1)

    for i in graph:
        env.process(node(i))
    env.run()


def six_nodes():
    return nx.DiGraph(list(simnet.run("paper", rounds=0).weights))


def hundred_nodes():
    draws = random.Random(0)
    steps = {i: [1, *draws.sample(range(2, 100), 4)] for i in range(100)}
    return nx.DiGraph((i, (i + step) % 100) for i in steps for step in steps[i])


def measure():
    with tempfile.TemporaryDirectory() as folder:
        record = {"out": folder, "overwrite": True, "log": True}
        for graph, rounds, target in ((six_nodes(), 20_000, 5), (hundred_nodes(), 1000, 8)):
            baseline, plain, logged = best_seconds(
                partial(store_per_link, graph, rounds),
                partial(simnet.run, graph, rounds=rounds),
                partial(simnet.run, graph, rounds=rounds, **record),
                repeats=6,
            )
            frames = graph.number_of_edges() * rounds
            for name, seconds, least in (("", plain, target), (", record and log", logged, 1)):
                rates = f"{frames / seconds:,.0f} frames/s against {frames / baseline:,.0f}"
                yield Finding(f"{len(graph)} nodes{name}", baseline / seconds, "×", rates, least)

            settings = {"graph": graph, "rounds": rounds}
            baseline, reals = best_seconds(
                partial(store_per_link, **settings),
                partial(simnet.run, **settings, protocol="push-sum"),
            )
            what, rate = f"{len(graph)} nodes, push-sum", f"{frames / reals:,.0f} frames/s"
            yield Finding(what, baseline / reals, "×", rate, target / 2)

        for name, options in (("", {}), (", logged", record)):
            short, long = (
                in_new_process(f"simnet.run('ring-chords:4,0.3', rounds={rounds}, **{options})")[1]
                for rounds in (100_000, 1_000_000)
            )
            what = f"peak memory, 10× the rounds{name}"
            yield Finding(what, long / short, "×", f"{long:.0f} MB", at_most=1.05)

    command = [Path(sys.executable).with_name("simnet"), "--help"]
    (seconds,) = best_seconds(partial(subprocess.check_output, command))
    yield Finding("simnet --help", seconds, " s", at_most=0.4)
