"""`sample_every` shows what happens between a sweep's usual samples."""

import re
from pathlib import Path

import pytest

import simnet
from simnet.observers.trajectory import EVERY_ROUND_UP_TO
from tests.support import table


class Spike(simnet.FastProtocol):
    """Its estimate halves in each round, but jumps back to 1 in rounds 37, 237 and so on."""

    frame = simnet.Layout(x=1)

    def start(self):
        self.estimate = 1.0

    def send(self, k):
        return (0,)

    def update(self, k):
        self.estimate = 1.0 if k % 200 == 36 else self.estimate / 2


def estimate_at(k):
    return 0.5 ** min(k, (k - 37) % 200)


def top(now):
    return now.estimates.max()


SPIKES = {"graph": "ring:2", "values": {0: 0, 1: 0}, "protocol": Spike, "trials": 2, "workers": 1}
ENGINES = pytest.mark.parametrize("engine", ["fast", "simpy"])


@ENGINES
@pytest.mark.parametrize(
    ("every", "rounds"),
    [(1, range(451)), (7, [*range(0, 449, 7), 450]), (150, [0, 150, 300, 450]), (10**30, [0, 450])],
)
def test_the_curves_have_each_multiple_and_the_last_round(engine, every, rounds):
    study = simnet.sweep(
        **SPIKES, rounds=450, sample_every=every, engine=engine, metrics={"top": top}
    )
    found = [(r["round"], r["mse_mean"], r["top_median"], r["bits_q95"]) for r in study.curves]
    assert found == [(k, estimate_at(k) ** 2, estimate_at(k), 2 * k) for k in rounds]


@ENGINES
def test_samples_are_exact_where_a_single_run_is_thinned(engine):
    last = EVERY_ROUND_UP_TO + 700
    study = simnet.sweep(**SPIKES | {"trials": 1}, rounds=last, sample_every=101, engine=engine)
    expected = [estimate_at(k) ** 2 for k in (*range(0, last, 101), last)]
    assert [row["mse_mean"] for row in study.curves] == expected


@ENGINES
def test_a_trial_that_stops_between_samples_keeps_its_last_figures(engine):
    study = simnet.sweep(**SPIKES, rounds=12, tolerance=1e-3, sample_every=3, engine=engine)
    assert [row["mse_mean"] for row in study.curves] == [1, 4**-3, 4**-5, 4**-5, 4**-5]
    assert [row["bits_mean"] for row in study.curves] == [0, 6, 10, 10, 10]


def test_later_graphs_and_other_processes_sample_the_same_rounds():
    options = {"rounds": 40, "engine": "simpy"}
    study = simnet.sweep("paper", graphs=2, trials=1, workers=2, sample_every=19, **options)
    first, second = (simnet.run("paper", graph_index=g, **options).trajectory.mse for g in (0, 1))
    expected = [(first[k] + second[k]) / 2 for k in (0, 19, 38, 40)]
    assert [row["mse_mean"] for row in study.curves] == expected


def test_a_sampled_sweep_resumes_opens_and_replays():
    def interrupt(done, _):
        if done:
            raise KeyboardInterrupt

    options = {"graphs": 4, "trials": 1, "rounds": 40, "workers": 1, "sample_every": 3}
    with pytest.raises(KeyboardInterrupt):
        simnet.sweep("paper", **options, out="s", progress=interrupt)
    assert "Resumed" in simnet.sweep("paper", **options, out="s").notes[-1]
    assert "already holds" in simnet.sweep("paper", **options, out="s").notes[-1]
    stored = simnet.load_sweep("s")
    assert stored.curves == simnet.sweep("paper", **options).curves
    assert stored.replay(stored.trials[3]).mse == stored.trials[3]["mse"]


def test_another_sampling_is_another_sweep(cli, refused):
    line = "sweep ring:3 --trials 1 --rounds 9 --workers 1"
    assert cli(f"{line} --sample-every 4 --out s").status == 0
    assert [row["round"] for row in table("s/curves.csv")] == ["0", "4", "8", "9"]
    assert "--sample-every" in refused(f"{line} --sample-every 3 --out s")
    assert "--sample-every" in refused(f"{line} --out s")
    assert (cli(line).status, cli(f"{line} --sample-every 4").status) == (0, 0)
    assert len(list(Path().glob("sweep-*"))) == 2


@pytest.mark.parametrize("every", [0, -1, 1.5, "3"])
def test_only_a_whole_number_from_one_is_taken(every):
    with pytest.raises(simnet.InputError, match=r"sample.every.*whole number from 1"):
        simnet.sweep("ring:3", sample_every=every)


@pytest.mark.parametrize(
    ("size", "least"),
    [
        ("--trials 1 --rounds 1000000", 3),  # every second round would be 500,001 rows
        ("--trials 1 --rounds 500000 --vary seed=1,2", 3),
        ("--trials 10000 --rounds 10000", 7),  # 30,000 numbers to a row allow 1,666 rows
    ],
)
def test_too_many_samples_are_refused_with_the_least_step_that_fits(refused, size, least):
    message = refused(f"sweep ring:3 --sample-every 1 {size}")
    assert re.search(f"memory.*use --sample-every {least} or more", message)
