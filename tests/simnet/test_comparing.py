import math
import statistics

import pytest

import simnet


class Fragile(simnet.Consensus):
    def start(self):
        super().start()
        self.is_hot = self.node.label == "0" and self.node.value > 0.8

    def send(self, k):
        if self.is_hot:
            raise ValueError("too hot")
        return super().send(k)


def compared(protocol, trials, **settings):
    return simnet.compare("ring:5", protocols=[protocol], trials=trials, workers=1, **settings)


def separate_runs(protocol, trials, **settings):
    return [simnet.run("ring:5", protocol=protocol, trial=t, **settings) for t in range(trials)]


@pytest.mark.parametrize("finishers", [2, 3])
def test_there_is_a_cost_only_if_most_trials_reach_the_tolerance(finishers):
    needs = sorted(run.rounds for run in separate_runs("delta-push-sum", 5, tolerance=1e-6))
    rounds = needs[finishers - 1]
    assert rounds < needs[finishers]
    (row,) = compared("delta-push-sum", 5, tolerance=1e-6, rounds=rounds).table
    cost = (needs[2], needs[2] * 5 * 2) if finishers == 3 else (None, None)
    assert (row["reached"], row["rounds"], row["bits"]) == (finishers, *cost)


def test_errors_and_bits_are_the_medians_of_separate_runs():
    runs = separate_runs("delta-push-sum", 5, tolerance=1e-3)
    comparison = compared("delta-push-sum", 5, tolerance=1e-3)
    assert comparison.table[0]["last_error"] == statistics.median(run.mse for run in runs)
    # Some trial stops before the curve does, so its bits must stop growing.
    assert min(run.rounds for run in runs) < comparison.curves[-1]["round"]
    for row in comparison.curves:
        ends = [min(row["round"], run.rounds) for run in runs]
        errors = [run.trajectory.mse[end] for run, end in zip(runs, ends, strict=True)]
        assert row["error"] == statistics.median(errors)
        assert row["bits"] == statistics.median(ends) * 5 * 2


def test_a_trial_that_fails_counts_as_infinitely_wrong():
    runs = separate_runs("consensus", 7, rounds=5, tolerance=1e-9)
    errors = [math.inf if run.values["0"] > 0.8 else run.mse for run in runs]
    assert statistics.median(errors) < max(errors) == math.inf
    (row,) = compared(Fragile, 7, rounds=5, tolerance=1e-9).table
    assert (row["failed"], row["reached"]) == (errors.count(math.inf), 0)
    assert row["last_error"] == statistics.median(errors)


def test_tuning_applies_to_the_protocols_that_have_it():
    settings = {"rounds": 30, "range": (20, 21), "tolerance": 1e-9}
    protocols = ["consensus", "push-sum"]
    table = simnet.compare(
        "paper", protocols=protocols, graphs=1, trials=1, workers=1, tune=True, **settings
    ).table
    tuned = simnet.run("paper", tune=True, **settings)
    plain = simnet.run("paper", protocol="push-sum", **settings)
    assert [row["last_error"] for row in table] == [tuned.mse, plain.mse]


class Brief(simnet.Protocol):
    """It declares 64 bits, but of every four rounds it sends 3 bits in two and 14 bits in one."""

    frame = simnet.Layout(x=64)

    def send(self, k):
        if k % 4 == 3:
            return None
        return simnet.Layout(x=(3, 3, 14)[k % 4])(x=0)

    def receive(self, k, inbox):
        pass


def test_frame_bits_is_the_mean_of_the_frames_that_were_sent(cli):
    options = {"rounds": 8, "trials": 2, "workers": 1, "loss": 0.3}
    table = simnet.compare("ring:3", protocols=[Brief, "consensus", "push-sum"], **options).table
    assert [row["frame_bits"] for row in table] == [20 / 3, 2, 128]
    assert (
        " 6.67 " in cli(f"compare ring:3 --protocols {__file__}:Brief --rounds 8 --workers 1").out
    )
