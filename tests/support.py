"""Independent calculations and small tools that the tests share."""

import csv
import json
import os
import subprocess
import sys
import time
from fractions import Fraction
from itertools import count, islice
from pathlib import Path

import networkx as nx
import numpy as np
from hypothesis import strategies as st

ROOT = Path(__file__).parents[1]
SIMNET = [sys.executable, "-m", "simnet"]


@st.composite
def strong_digraphs(draw, most=7):
    """Any strongly connected digraph: a cycle with ears added to it, and further links."""
    size = draw(st.integers(2, most))
    graph = nx.DiGraph()
    nx.add_cycle(graph, range(draw(st.integers(2, size))))
    while len(graph) < size:
        old = st.integers(0, len(graph) - 1)
        ear = range(len(graph), draw(st.integers(len(graph) + 1, size)))
        nx.add_path(graph, [draw(old), *ear, draw(old)])
    node = st.integers(0, size - 1)
    graph.add_edges_from((u, v) for u, v in draw(st.lists(st.tuples(node, node))) if u != v)
    return graph


def gammas(rounds, hold=1):
    return list(islice((Fraction(1, 2**n) for n in count() for _ in range(hold * 2**n)), rounds))


def balances_of(weights, nodes):
    balances = dict.fromkeys(nodes, 0)
    for (source, target), weight in weights.items():
        balances[target] += weight
        balances[source] -= weight
    return balances


def exact_balancing(graph, rounds, hold=1, bits=1):
    """Algorithm 1 in fractions, from a global view: (γ, weights, balances, n) before each round."""
    weights = dict.fromkeys(graph.edges, Fraction(1))
    for gamma in gammas(rounds, hold):
        balances = balances_of(weights, graph)
        n = {
            i: min(max(balances[i] // (graph.out_degree(i) * gamma), 0), 2**bits - 1) for i in graph
        }
        yield gamma, weights, balances, n
        weights = {link: weight + gamma * n[link[0]] for link, weight in weights.items()}


def logged(record):
    return [
        json.loads(line) for line in (Path(record) / "messages.jsonl").read_bytes().splitlines()
    ]


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write(name, content):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def in_new_process(*command, **environment):
    return subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        env=os.environ | environment,
        timeout=300,
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def edit(path, old, new):
    text = Path(path).read_text("utf-8")
    assert old in text
    write(path, text.replace(old, new, 1))


@st.composite
def link_faults(draw, graph, flips):
    """Any mix of the ways to lose a frame on this graph, and perhaps to damage one."""
    link = st.sampled_from(list(graph.edges)).map(
        lambda ends: dict(zip(("source", "target"), ends, strict=True))
    )
    round_, chance = st.integers(0, 40), st.floats(0.01, 0.3)
    span = st.tuples(round_, round_).map(sorted)

    def on_links(**keys):
        return st.lists(st.builds(dict.__or__, link, st.fixed_dictionaries(keys)), max_size=2)

    kinds = [
        {"loss": chance},
        {"burst_start": chance, "burst_end": st.floats(0.3, 1), "burst_loss": st.floats(0.2, 1)},
        {"rate": st.just(1e5), "jitter": st.floats(0.05, 0.13), "deadline": st.just(0.1)},
        {"outage": on_links(rounds=span), "drop": on_links(round=round_)},
        {
            "silence": st.lists(
                st.fixed_dictionaries({"node": st.just(1), "rounds": span}), max_size=1
            )
        },
        {"link": on_links(loss=chance, latency=st.floats(0, 0.002))},
        *[{"flip": st.floats(1e-4, 0.05)}, {"corrupt": on_links(round=round_)}] * flips,
    ]
    return {
        key: draw(value) for kind in kinds if draw(st.booleans()) for key, value in kind.items()
    }


def assert_identical(fast, slow):
    """Two results, of the fast engine and of SimPy."""
    notes = [note for note in fast.summary["notes"] if "gave the run up" not in note]
    assert fast.summary | {"engine": "simpy", "notes": notes} == slow.summary
    assert repr((fast.weights, fast.balances)) == repr((slow.weights, slow.balances))
    for name, column in slow.trajectory.columns().items():
        np.testing.assert_array_equal(fast.trajectory[name], column)
    np.testing.assert_array_equal(*(r._run.outcome.traces.estimates for r in (fast, slow)))
