import shlex
import statistics
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import simnet
from tests.support import SIMNET, table, write

SMALL = "sweep paper --graphs 3 --trials 4 --rounds 150 --vary p=0.2,0.8"


class Fragile(simnet.Consensus):
    def receive(self, k, inbox):
        if k == 3 and self.node.label == "0" and self.node.value > 0.5:
            raise ValueError("too hot")
        super().receive(k, inbox)


def files(folder):
    return [Path(folder, name).read_text() for name in ("curves.csv", "trials.csv")]


@pytest.mark.renders
def test_curves_are_the_statistics_of_separate_runs(cli):
    assert "Engine: fast" in cli(f"{SMALL} --out s").err
    rows = [row for row in table("s/curves.csv") if row["p"] == "0.8"]
    kinds = ("mean", "median", "q05", "q95")
    assert list(rows[0]) == [
        "p",
        "round",
        *(f"{m}_{k}" for m in ("imbalance", "mse", "bits") for k in kinds),
    ]
    assert {0, 1, 10, 100, 150} <= {int(row["round"]) for row in rows}
    runs = [
        simnet.run("ring-chords:6,0.8", rounds=150, graph_index=g, trial=t)
        for g in range(3)
        for t in range(4)
    ]
    for row in rows:
        for metric in ("imbalance", "mse"):
            values = [run.trajectory[metric][int(row["round"])] for run in runs]
            cuts = statistics.quantiles(values, n=20, method="inclusive")
            expected = [statistics.mean(values), statistics.median(values), cuts[0], cuts[-1]]
            assert [float(row[f"{metric}_{kind}"]) for kind in kinds] == pytest.approx(expected)
    assert Path("s/mse.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("inputs", ["", "--values v.csv --drop-unvalued --largest-component"])
@pytest.mark.parametrize("graph", ["ring-chords:6,0.5", "g.txt"])
def test_the_printed_command_replays_a_trial_in_simpy(cli, graph, inputs):
    write("g.txt", "0 1\n1 2\n2 0\n0 2\n2 3\n3 0\n")
    write("v.csv", "0,1\n1,5\n2,2\n4,3\n")
    line = (
        f"sweep --graph {graph} {inputs} --graphs 2 --trials 3 --rounds 90 --vary hold=1,3 --out s"
    )
    command = cli(line).out.splitlines()[-1]
    Path("g.txt").unlink()
    Path("v.csv").unlink()
    replayed = cli("", *shlex.split(command)[1:], "--json").json
    assert replayed["engine"] == "simpy"
    assert replayed["mse"] == max(float(row["mse"]) for row in table("s/trials.csv"))
    stored = simnet.load_sweep("s")
    assert all(stored.replay(row).mse == row["mse"] for row in stored.trials)


def test_results_do_not_depend_on_workers_or_engine(cli):
    options = ["--workers 1", "--workers 5", "--workers 2 --engine simpy"]
    for number, option in enumerate(options):
        assert cli(f"{SMALL} {option} --out {number}").status == 0
    assert files("0") == files("1") == files("2")


def test_it_says_why_it_picked_simpy():
    protocols = np.array(["balance", "integer-balance"])
    sweep = simnet.sweep("ring:3", trials=2, rounds=5, workers=1, vary={"protocol": protocols})
    assert sweep.notes[:2] == [
        "Engine: fast.",
        "Engine: simpy, because the fast one cannot do integer-balance, "
        "which is not a simnet.FastProtocol.",
    ]


def test_a_killed_sweep_resumes_without_redoing_or_losing_work(cli):
    line = "sweep paper --graphs 30 --trials 2 --rounds 1000 --workers 1 --engine simpy --out"
    with subprocess.Popen([*SIMNET, *line.split(), "s"]) as process:
        while process.poll() is None and len(list(Path("s").glob("*/*.npy"))) < 3:
            time.sleep(0.01)
        process.kill()
    kept = len(list(Path("s").glob("*/*.npy")))
    counts = []
    settings = {"graphs": 30, "trials": 2, "rounds": 1000, "engine": "simpy"}
    simnet.sweep(
        "paper", **settings, workers=1, out="s", progress=lambda done, _: counts.append(done)
    )
    assert 2 * kept < counts[0] <= counts[-1] == 60
    cli(line.replace("simpy", "fast"), "whole")
    assert files("s") == files("whole")
    assert "nothing was run" in cli(line, "s").err


def test_another_sweeps_folder_is_not_overwritten_unasked(cli, refused):
    cli(f"{SMALL} --out s")
    before = files("s")
    assert "--overwrite" in refused(f"{SMALL} --seed 1 --out s")
    assert files("s") == before
    cli(f"{SMALL} --seed 1 --out s --overwrite")
    assert files("s") != before


def test_a_trial_that_raises_is_reported_with_its_identity():
    sweep = simnet.sweep("ring:3", protocol=Fragile, trials=8, rounds=5, workers=2)
    hot = [t for t in range(8) if simnet.run("ring:3", trial=t, rounds=0).values["0"] > 0.5]
    assert 0 < len(hot) < 8
    assert [row["trial"] for row in sweep.failures] == hot
    assert "node 0 raised ValueError in round 3: too hot" in sweep.failures[0]["error"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--vary alpha_scal=1,2", "did you mean 'alpha_scale'"),
        ("--vary p=0.5,7", "P must be from 0 to 1"),
        ("--vary loss", "KEY=VALUE"),
        ("--trials 0", "--trials"),
        ("--engine fast --check", "cannot do live checks"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(refused, options, words):
    assert words in refused(f"sweep paper --out s {options}")
    assert not Path("s").exists()


def test_the_papers_medians_match_an_independent_prototype():
    last = [row for row in simnet.paper().curves if row["round"] == 10_000]
    assert [row["p"] for row in last] == [0.1, 0.3, 0.5, 0.7, 0.9]
    imbalance, mse = [0.0002, 0.001, 0.0017, 0.0022, 0.0029], [4.8, 6.7, 7.0, 6.8, 6.5]
    assert [row["imbalance_median"] for row in last] == pytest.approx(imbalance, rel=0.25)
    assert [row["mse_median"] * 1e5 for row in last] == pytest.approx(mse, rel=0.25)


def test_a_protocol_named_by_its_module_reaches_the_workers():
    write("by_module.py", "import simnet\nclass Same(simnet.Consensus): ...")
    settings = {"graphs": 2, "trials": 1, "rounds": 20, "workers": 2}
    own = simnet.sweep("paper", protocol="by_module:Same", **settings)
    assert own.trials == simnet.sweep("paper", **settings).trials


def test_a_sweep_that_ends_worse_than_it_began_says_so():
    assert "further from the average" in simnet.sweep("paper", range=(20, 21), rounds=100).notes[-1]
