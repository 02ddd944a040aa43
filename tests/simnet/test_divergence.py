"""Trials that overflow are counted and named, and advice fits the protocol that it is given to."""

import math
from pathlib import Path

import pytest

import simnet
from tests.support import table, write

FLIPS = "paper --rounds 100 --graphs 1 --trials 10 --workers 1"


def overflowing(**settings):
    runs = (
        simnet.run("paper", protocol="push-sum", rounds=100, trial=t, **settings) for t in range(10)
    )
    return [run.scenario.trial for run in runs if not math.isfinite(run.mse)]


def test_diverged_trials_are_counted_named_and_the_worst(cli):
    expected = overflowing(flip=0.002, seed=3)
    printed = cli(f"sweep {FLIPS} --protocol push-sum --flip 0.002 --seed 3 --out s --json")
    assert [row["trial"] for row in printed.json["diverged"]] == expected
    assert (
        f"{len(expected)} of 10 trials diverged: (setting 0, graph_index 0, trial {expected[0]})"
        in printed.err
    )
    assert f"--trial {expected[0]} " in printed.json["replay"]
    assert ("--tune" in printed.err, "Infinity" in printed.out) == (False, False)
    assert [int(row["trial"]) for row in table("s/trials.csv") if row["mse"] == "inf"] == expected
    assert all(row["mse_mean"] and row["mse_q05"] for row in table("s/curves.csv"))
    assert [row["trial"] for row in simnet.load_sweep("s").diverged] == expected
    compared = cli(
        f"compare {FLIPS} --protocols push-sum --flip 0.002 --seed 3 --tolerance 1e-300 --json"
    )
    assert compared.json["table"][0]["diverged"] == len(expected) > 4
    assert f"(graph_index 0, trial {expected[0]})" in compared.err


@pytest.mark.renders
@pytest.mark.parametrize(
    "line",
    [
        f"sweep {FLIPS} --protocol push-sum --flip 0.001 --seed 1",
        "sweep ring:3 --rounds 9 --trials 2 --workers 1 --protocol push-sum --flip 0.5",
        "compare ring:3 --rounds 9 --workers 1 --protocols push-sum --flip 0.5",
    ],
)
def test_diverged_curves_can_be_drawn(cli, line):
    printed = cli(f"{line} --out s")
    assert (printed.status, "could not be drawn" in printed.err) == (0, False)
    assert len([*Path("s").glob("*.p[nd][gf]")]) == 2


@pytest.mark.parametrize(
    ("command", "kept"),
    [
        ("run", "summary.json"),
        ("sweep --workers 1", "trials.csv"),
        ("compare --workers 1", "comparison.csv"),
    ],
)
@pytest.mark.renders
def test_a_plot_never_costs_the_results(cli, monkeypatch, command, kept):
    monkeypatch.setattr("simnet.pictures.style._render", lambda *_: 1 / 0)
    printed = cli(f"{command} ring:3 --rounds 2 --out r")
    assert (printed.status, "could not be drawn" in printed.err) == (0, True)
    assert Path("r", kept).exists()
    assert command != "run" or simnet.verify("r")


def test_tune_is_advised_only_where_it_works(cli):
    write("mine.py", "import simnet\nclass Mine(simnet.Consensus): ...")
    for command in ("check", "run", "sweep --graphs 1 --trials 2 --workers 1"):
        printed = cli(
            f"{command} ring-chords:20,0.05 --range 20 21 --rounds 9 --protocol mine.py:Mine"
        )
        assert "--tune" not in printed.out + printed.err
        assert "further from" in printed.err or "origin=centre" in printed.out


def test_check_claims_no_more_than_it_knows(cli):
    write("mine.py", "import simnet\nclass Mine(simnet.Consensus): ...")
    assert "No obstacle found" in cli("check ring:3").out
    for options, words in {
        "--protocol mine.py:Mine": "does not know this protocol",
        "--protocol delta-push-sum": "not forecast",
        "--protocol running-sum --flip 0.1": "expect a wrong result",
        "--protocol running-sum --loss 1": "expect a wrong result",
        "--loss 0.1": "running-sum survives",
    }.items():
        printed = cli(f"check ring:3 {options}").out
        assert (words in printed, "No obstacle" in printed) == (True, False)


class Wild(simnet.Consensus):
    def receive(self, k, inbox):
        self.estimate = 1e50 if self.node.value > 0.9 else 0.5


def test_a_few_trials_that_blow_up_without_overflowing_are_counted():
    highest = [max(simnet.run("ring:2", trial=t, rounds=0).values.values()) for t in range(20)]
    wild = sum(value > 0.9 for value in highest)
    study = simnet.sweep("ring:2", protocol=Wild, trials=20, rounds=1, workers=1)
    assert (0 < wild < 10, "ended further" in study.notes[-1], study.diverged) == (True, True, [])
