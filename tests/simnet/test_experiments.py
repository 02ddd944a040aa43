"""A user's own graph families, values, data, targets and metrics."""

import shlex
import shutil
import statistics
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import simnet
from tests.support import edit, table, write


def family(rng, n=20):
    return nx.gnp_random_graph(n, 0.5, seed=int(rng.integers(2**31)), directed=True)


STUDY = {
    "graphs": 3,
    "trials": 2,
    "vary": {"n": [4, 6]},
    "values": lambda rng, labels: rng.normal(size=(len(labels), 8)),
    "protocol": "push-sum",
    "metrics": {"worst": lambda now: abs(now.estimates - now.target).max()},
    "rounds": 15,
    "redraw": True,
}


def test_a_sweep_of_functions_is_the_same_on_workers_after_a_stop_and_in_replay():
    def stop(done, _):
        if done > 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simnet.sweep(family, **STUDY, workers=1, out="s", progress=stop)
    study = simnet.sweep(family, **STUDY, workers=2, out="s")
    assert "Resumed" in study.notes[-1]
    assert (
        study.trials
        == simnet.sweep(family, **STUDY, workers=1).trials
        == simnet.load_sweep("s").trials
    )
    assert [row["nodes"] for row in study.trials] == [4] * 6 + [6] * 6
    assert len({row["mse"] for row in study.trials}) == 12
    worst = []
    for row in study.trials:
        result = study.replay(row)
        errors = np.array([*result.estimates.values()]) - np.mean([*result.values.values()], axis=0)
        assert (result.mse, result.metrics) == (row["mse"], {"worst": row["worst"]})
        assert [row["mse"], row["worst"]] == pytest.approx(
            [(errors**2).sum(1).mean(), abs(errors).max()]
        )
        worst.append(result.trajectory["worst"][7])
    curve = study.curves_of(1)[7]
    assert curve["worst_median"] == pytest.approx(statistics.median(worst[6:]))
    assert curve["bits_mean"] == pytest.approx(
        7 * 9 * 64 * statistics.mean(r["links"] for r in study.trials[6:])
    )

    loaded = simnet.load_sweep("s")
    with pytest.raises(simnet.InputError, match="outside code"):
        loaded.replay(row)
    assert loaded.replay(row, graph=family, values=STUDY["values"]).mse == row["mse"]
    with pytest.raises(simnet.InputError, match="different sweep"):
        simnet.sweep(family, **STUDY | {"metrics": {"worst": lambda now: 1.0}}, out="s")


class Weighted(simnet.Protocol):
    """Push-sum from the masses (w·y, w), which finds a weighted mean."""

    frame = simnet.Layout(mass=(float, 2))
    state = ("estimate", "mass")

    def start(self):
        self.mass = self.node.data["w"] * np.array([self.node.value, 1])
        self.estimate = self.node.value
        self.node.data["scratch"][:] = 0  # its own copy

    def send(self, k):
        self.mass /= 1 + self.node.out_degree
        return self.frame(mass=self.mass)

    def receive(self, k, inbox):
        self.mass += sum(frame.mass for frame in inbox.values())
        self.estimate = self.mass[0] / self.mass[1]


def test_a_record_holds_what_was_drawn_and_replays_without_the_functions():
    result = simnet.run(
        family,
        graph_arguments={"n": 5},
        redraw=True,
        protocol=Weighted,
        data=lambda rng, labels: {
            k: {"w": rng.uniform(1, 2), "scratch": np.ones((1, 2), "i2")} for k in labels
        },
        target=lambda values, data: np.average(values, weights=[d["w"] for d in data.values()]),
        metrics={"mass": lambda now: now.state("mass")[:, 1].sum(), "spread": "spread"},
        rounds=80,
        log=True,
        out="r",
    )
    weights = [result.data[node]["w"] for node in result.values]
    assert result.target == pytest.approx(np.average([*result.values.values()], weights=weights))
    assert (result.mse < 1e-20, abs(result.target - result.average) > 1e-3) == (True, True)
    assert result.trajectory["mass"] == pytest.approx([sum(weights)] * 81)
    assert result.trajectory["spread"][0] == np.ptp([*result.values.values()])
    Path("r").rename("moved")
    stored = simnet.load("moved")
    assert (stored.summary, stored.data["0"]["scratch"].tolist()) == (result.summary, [[1, 1]])
    stored.save("copy")
    for record in ("moved", "copy"):
        again = simnet.run(record, protocol=Weighted)
        assert (again.mse, again.metrics) == (result.mse, {"spread": result.metrics["spread"]})
        assert simnet.verify(record, protocol=Weighted)
    assert simnet.view("moved", rounds=3).html
    for name, old in (
        ("trajectory.csv", repr(float(result.trajectory["mass"][5]))),
        ("data.exact.json", "[1, 1]"),
    ):
        shutil.copytree("moved", "changed", dirs_exist_ok=True)
        edit(f"changed/{name}", old, "7" if "csv" in name else "[1, 7]")
        assert not simnet.verify("changed", protocol=Weighted)


OWN = """
import networkx as nx
open("imported", "w").close()
def wheel(rng, n=4):
    return nx.wheel_graph(n)
def heights(rng, labels):
    return [label + rng.random() for label in labels]
def highest(values, data):
    return values.max()
def gap(now):
    return now.target - now.estimates.min()
"""


def test_functions_from_a_file_run_only_when_the_user_names_them(cli, refused):
    write("own.py", OWN)
    named = "--graph own.py:wheel --values own.py:heights --target own.py:highest"
    line = (
        f"sweep {named} --metric own.py:gap --metric max-error --vary n=4,5 --graphs 1 --trials 2"
    )
    printed = cli(f"{line} --protocol push-sum --rounds 3 --workers 1 --out s")
    assert "max-error median" in printed.out
    replayed = cli("", *shlex.split(printed.out.splitlines()[-1])[1:], "--json").json
    assert replayed["mse"] == max(float(row["mse"]) for row in table("s/trials.csv"))
    assert cli(f"run {named} --graph-argument n=7 --rounds 0 --json").json["nodes"] == 7
    Path("imported").unlink()
    edit("own.py", "n=4", "n=3")
    assert named in refused("run s/setting-0")
    write("s.toml", 'graph = "ring:3"\nmetrics = ["own.py:gap"]')
    assert "--metric own.py:gap" in refused("run s.toml")
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"graph": lambda rng: 1 / 0},
            "graph function <lambda>, for graph_index 0, raised ZeroDivisionError",
        ),
        ({"graph": lambda rng: None}, "must give a NetworkX graph.*it is None"),
        (
            {"values": lambda rng, labels: [1, 2]},
            "values function <lambda>, in trial 4 .* 2 entries for 3 nodes",
        ),
        (
            {"values": lambda rng, labels: np.ones((3, 2, 2))},
            "must give a number or a vector for each",
        ),
        ({"values": [[1, 2], [1], [1, 2]], "protocol": "push-sum"}, "differ in length"),
        ({"values": np.ones((3, 2))}, "consensus cannot take vectors"),
        ({"data": lambda rng, labels: {"0": 1}}, "no data for 2 nodes"),
        ({"data": dict.fromkeys(range(3), "text")}, "node 0 has the data 'text'"),
        ({"target": lambda values, data: np.nan}, "target function .* no finite number"),
        ({"target": [1, 2]}, "one number and the target is 2 coordinates"),
        (
            {"metrics": {"m": lambda now: now.estimates}},
            r"'m' metric .* round 0 of trial 4 .* shape \(3,\)",
        ),
        ({"metrics": {"m": lambda now: now.state("z")}}, "have no 'z'"),
        ({"metrics": {"bits": "spread"}}, "cannot be called 'bits'"),
        ({"metrics": ["sprad"]}, "did you mean 'spread'"),
        ({"protocol": "integer-balance", "engine": "fast"}, "FastProtocol; use engine='simpy'"),
        ({"graph_arguments": {"n": 1}}, "for a graph that is a function"),
        ({"graph": family, "graph_arguments": {"m": 1}}, "no argument 'm'"),
    ],
)
def test_bad_input_names_the_function_the_trial_and_what_was_expected(settings, words):
    with pytest.raises(simnet.InputError, match=words):
        simnet.run(**{"graph": "ring:3", "trial": 4, "rounds": 2} | settings)


def test_a_function_that_fails_in_one_trial_costs_only_that_trial():
    def picky(rng, labels):
        values = rng.random(len(labels))
        return values if values[1] < 0.8 else None

    def passes(graph, trial):
        try:
            return bool(
                simnet.run(
                    "ring-chords:3,0.5", values=picky, graph_index=graph, trial=trial, rounds=0
                )
            )
        except simnet.InputError:
            return False

    study = simnet.sweep("ring-chords:3,0.5", values=picky, graphs=8, trials=3, rounds=1, workers=1)
    expected = [passes(graph, trial) for graph in range(8) for trial in range(3)]
    assert [not row["error"] for row in study.trials] == expected != [True] * 24


def test_in_a_sweep_a_metric_is_computed_only_at_the_rounds_of_the_curves():
    seen = []
    study = simnet.sweep(
        "ring:2",
        metrics={"m": lambda now: seen.append(now.round) or 0},
        trials=1,
        rounds=345,
        workers=1,
    )
    assert seen[1:] == [row["round"] for row in study.curves]  # once before, to try the setting out


def test_a_metric_cannot_change_the_target():
    def careless(now):
        now.target[:] = 0
        return 0

    result = simnet.run(
        "ring:2", protocol="push-sum", values=[[1, 2], [3, 6]], metrics={"m": careless}, rounds=3
    )
    assert (list(result.target), result.mse) == ([2, 4], 0)


def test_a_trial_that_stops_between_marks_gives_its_metrics_at_the_stop():
    settings = {"protocol": "push-sum", "metrics": ["spread"], "tolerance": 1e-12, "rounds": 9999}
    study = simnet.sweep("ring:20", **settings, trials=1, workers=1)
    result = study.replay(study.trials[0])
    assert result.rounds not in [row["round"] for row in study.curves]
    assert study.trials[0]["spread"] == np.ptp([*result.estimates.values()])


class Countdown(simnet.Protocol):
    frame = simnet.Layout(x=1)

    def send(self, k):
        return self.frame(x=0)

    def receive(self, k, inbox):
        self.estimate = k
        if k == 2 + int(self.node.label):
            self.finish()


class OwnNames(Countdown):
    state = ("data", "done", "finish")

    def start(self):
        self.estimate = self.data = self.done = 1

    def receive(self, k, inbox):
        self.finish = True


def test_a_run_ends_once_every_node_has_finished():
    result = simnet.run("ring:3", protocol=Countdown, log=True, out="r")
    assert (result.stop, result.rounds, set(result.estimates.values())) == ("finished", 5, {4})
    assert simnet.verify("r", protocol=Countdown)
    study = simnet.sweep(
        "ring:3", protocol=Countdown, vary={"rounds": [4, 5, 9]}, trials=1, workers=1
    )
    assert [row["finished"] for row in study.trials] == [None, 5, 5]
    assert simnet.run("ring:3", protocol=OwnNames, rounds=7, check=True).stop == "rounds"
    assert simnet.Simulation("ring:3", protocol=OwnNames).node(0)["finish"] is None


def test_a_simulation_ends_where_its_record_will():
    simulation = simnet.Simulation("ring:3", protocol=Countdown)
    assert (simulation.run_until(lambda _: False), simulation.round) == (False, 5)
    with pytest.raises(simnet.InputError, match="finished after 5 rounds"):
        simulation.step()
    simulation.result().save("r")
    assert simnet.run("r", protocol=Countdown).estimates == simnet.load("r").estimates


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: simnet.run([(0, 1), (1, 0), (1, 2)]), "pass largest_component=True to keep"),
        (lambda: simnet.run("ring:3", budget=1), "raise `budget` to 2"),
        (
            lambda: simnet.run("ring:3", log=True),
            "log=True writes into a run record; add out='DIR', or use trace=True",
        ),
        (lambda: simnet.sweep("ring:3", trials=0), "`trials` cannot be 0"),
    ],
)
def test_in_python_errors_name_keywords(call, words):
    with pytest.raises(simnet.InputError) as raised:
        call()
    assert (words in str(raised.value), "--" in str(raised.value)) == (True, False)


def test_a_draw_in_pieces_fails_only_its_own_trials_even_if_it_is_the_first():
    def unlucky(rng):
        return [(0, 1), (1, 0), (1, 2), (2, int(rng.random() < 0.5) * 2)]

    def is_connected(seed, index):
        return simnet.check(unlucky, seed=seed, graph_index=index).strongly_connected

    seed = next(seed for seed in range(9) if not is_connected(seed, 0))
    study = simnet.sweep(unlucky, seed=seed, graphs=6, trials=1, rounds=3, workers=1)
    assert [not row["error"] for row in study.trials] == [is_connected(seed, i) for i in range(6)]
    assert all(study.replay(row).mse == row["mse"] for row in study.trials if not row["error"])


class Echo(Countdown):
    """It has a frame only for vectors."""

    @classmethod
    def layout_for(cls, parameters, size):
        return simnet.Layout(x=(float, size))

    def send(self, k):
        return self.frame(x=self.estimate)

    def receive(self, k, inbox):
        pass


def test_a_frame_can_follow_the_length_of_drawn_values():
    settings = {"protocol": Echo, "values": STUDY["values"], "rounds": 1}
    study = simnet.sweep("ring-chords:3,0.5", **settings, graphs=3, trials=1, workers=1)
    assert [row["bits"] / row["links"] for row in study.trials] == [8 * 64] * 3
    with pytest.raises(simnet.InputError, match="values, which are numbers"):
        simnet.run("ring:3", protocol=Echo)


def test_a_records_target_is_not_kept_for_other_values():
    simnet.run("ring:2", values=[1, 2], target=lambda values, data: values.max(), rounds=0, out="r")
    with pytest.raises(simnet.InputError, match="belongs to its own values"):
        simnet.run("r", values=[10, 20])
    for source in ("r", simnet.load("r").scenario):
        with pytest.raises(simnet.InputError, match="belongs to its own values"):
            simnet.sweep(source, vary={"values": [[1, 2], [10, 20]]}, workers=1)
    assert simnet.run("r", values=[10, 20], target=None).target == 15
    study = simnet.sweep("r", vary={"values": [[3, 7]]}, target=7, trials=1, workers=1)
    assert study.trials[0]["mse"] == (7 - 3) ** 2 / 2
