"""Nodes that go down and sleep, acknowledgements, a shared medium, and time."""

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import simnet
from simnet.api.exporting import export
from tests.support import logged, write

VALUES = [1.0, 2.0, 6.0, 11.0]


class Diary(simnet.Protocol):
    """Sends the round's number, and keeps what happened to it."""

    frame = simnet.Layout(k=16)
    state = ("estimate", "ran", "heard")

    def start(self):
        self.estimate, self.ran, self.heard = self.node.value, 0, []

    def send(self, k):
        self.ran += 1
        return self.frame(k=k)

    def receive(self, k, inbox):
        self.heard = [(each.source, each.round, each.frame.k) for each in inbox.arrivals]
        self.estimate += 1


def frames(record):
    return [entry for entry in logged(record) if entry["event"] == "frame"]


def down(node, *rounds):
    return {"node": node, "rounds": rounds}


def test_a_node_that_is_down_is_not_run_and_comes_back_with_nothing():
    spans = [down(1, 2, 3), down(2, 0, 1), down(3, 5)]
    given = {"protocol": Diary, "values": VALUES, "down": spans, "rounds": 7}
    result = simnet.run(
        "complete:4", log=True, out="r", metrics={"up": lambda n: n.up.sum()}, **given
    )
    nan = math.nan
    ran = [[0, 1, 2, 3, 4, 5, 6, 7], [0, 1, nan, nan, 0, 1, 2, 3], [nan, nan, 0, 1, 2, 3, 4, 5]]
    ran = np.array([*ran, [0, 1, 2, 3, 4, nan, nan, nan]]).T
    np.testing.assert_array_equal(result.history("ran"), ran)
    up = ~np.isnan(ran)
    averages = (up * VALUES).sum(axis=1) / up.sum(axis=1)
    mse = np.nanmean((VALUES + ran - averages[:, None]) ** 2, axis=1)
    assert result.trajectory.mse == pytest.approx(mse)
    assert result.trajectory["up"].tolist() == up.sum(axis=1).tolist()
    for found in (result, simnet.load("r")):
        assert (found.estimates, found.average) == ({"0": 8, "1": 5, "2": 11}, 3)
    sent = {(f["round"], int(f["src"]), int(f["dst"])): f["fate"] for f in frames("r")}
    assert sent == {
        (k, i, j): "delivered" if up[k, j] else "down"
        for k in range(7)
        for i in np.flatnonzero(up[k])
        for j in {0, 1, 2, 3} - {i}
    }
    assert (result.summary["down"], result.summary["lost"]) == (Counter(sent.values())["down"], 0)
    assert simnet.verify("r", protocol=Diary)
    shown = str(simnet.explain("r", 1, 2, protocol=Diary))
    assert (shown.splitlines()[0], "It is down" in shown) == ("Node 1, round 2", True)
    assert "starts afresh" in str(simnet.explain("r", 1, 3, protocol=Diary))
    simnet.view("r").save("from-log.html")
    simnet.view("r", protocol=Diary).save("replayed.html")


def test_a_restart_gets_its_own_value_and_data_again():
    class Spoiler(Diary):
        def send(self, k):
            self.node.value[:] = self.node.data[:] = -1
            return super().send(k)

        def start(self):
            super().start()
            self.estimate = self.node.value + self.node.data

    given = {"values": np.eye(2), "data": np.ones((2, 2)), "rounds": 4}
    given["down"] = [down(0, 1, 1), down(0, 3, 3)]
    result = simnet.run("ring:2", protocol=Spoiler, **given)
    assert result.estimates["0"].tolist() == [2, 1]
    assert result.mse == pytest.approx((1.5**2 + 0.5**2 + 4.5**2 + 5.5**2) / 2)


def test_crashes_follow_their_chances_and_differ_by_trial():
    given = {"protocol": Diary, "crash": 0.05, "recover": 0.2, "rounds": 3000}
    up, other = (~np.isnan(simnet.run("ring:8", trial=t, **given).history("ran")) for t in (0, 1))
    assert up[0].all()
    assert (~up[1:])[up[:-1]].mean() == pytest.approx(0.05, rel=0.1)
    assert up[1:][~up[:-1]].mean() == pytest.approx(0.2, rel=0.1)
    assert (up != other).mean() == pytest.approx(2 * 0.8 * 0.2, rel=0.15)


def test_with_no_node_up_there_is_no_average_and_no_finish(cli):
    printed = cli("run ring:2 --protocol flood --down 0,3: --down 1,4: --rounds 9 --out r --json")
    summary = printed.json
    assert [summary[key] for key in ("stop", "estimates", "mse", "average")] == [
        "rounds",
        {},
        None,
        None,
    ]
    assert "no node was up" in printed.err
    assert cli("verify r").status == cli("run r").status == cli("view r --no-open").status == 0


def test_a_sweep_says_what_a_run_would_of_feedback_and_of_an_empty_network():
    given = {"protocol": "flood", "acknowledge": True, "crash": 1, "rounds": 4}
    notes = " ".join(simnet.sweep("ring:3", trials=1, workers=1, **given).notes)
    assert all(words in notes for words in ("no link is one-way", "or ended with no node up"))
    assert "further from" not in notes


def test_the_report_leaves_out_a_node_that_is_down(cli):
    words = cli("run ring:3 --protocol push-sum --down 1,0: --rounds 0").out.split()
    assert ("nan" in words, words.count("down")) == (False, 2)


def test_an_announced_absence_takes_the_links_away():
    class Counting(Diary):
        def send(self, k):
            self.degree = self.node.out_degree
            return super().send(k)

    given = {"protocol": Counting, "down": [down(0, 1, 2)], "rounds": 4}
    told = simnet.run("complete:3", announce_down=True, **given)
    assert told.history("degree")[1:, 1].tolist() == [2, 1, 1, 2]
    assert (told.summary["down"], told.summary["frames"]) == (0, 6 + 2 + 2 + 6)
    assert simnet.run("complete:3", **given).history("degree")[1:, 1].tolist() == [2] * 4


def test_a_delayed_frame_is_lost_if_its_receiver_is_down_when_it_comes():
    given = {"protocol": Diary, "delay": 2, "down": [down(1, 3, 4)], "rounds": 6}
    result = simnet.run("ring:2", log=True, out="r", **given)
    assert [f["round"] for f in frames("r") if f["fate"] == "down"] == [1, 2]
    assert result.history("heard")[6, 1] == [("0", 3, 3)]


def test_an_invariant_that_a_restart_breaks_names_it_and_shrink_keeps_that_crash():
    given = {"protocol": "push-sum", "crash": 0.02, "recover": 0.05, "announce_down": True}
    result = simnet.run("paper", rounds=300, out="r", **given)
    assert "not made for nodes that go down" in " ".join(result.notes)
    violation = simnet.verify("r").violation
    small = simnet.shrink("r", "small")
    ((node, (first, last)),) = [(each["node"], each["rounds"]) for each in small.down]
    assert (small.drop, small.round, violation.round) == ([], last, last)
    assert f"Node {node} restarted for round {last + 1}" in violation.detail
    assert np.isnan(result.history("s")[first : last + 1, int(node)]).all()
    assert simnet.load("small").scenario.crash == 0


def test_running_sum_survives_restarts_but_not_a_departure():
    given = {"protocol": "running-sum", "loss": 0.2, "rounds": 600}
    back = simnet.run("paper", down=[down(1, 0, 9), down(2, 50, 150)], check=True, **given)
    gone = simnet.run("paper", down=[down(2, 5)], **given)
    assert back.mse < 1e-20 < 1e-6 < gone.mse
    assert ["Warning" in " ".join(each.notes) for each in (back, gone)] == [False, True]


def test_the_run_ends_when_all_who_are_up_or_will_be_have_finished():
    class Brief(Diary):
        def receive(self, k, inbox):
            if self.ran == 3:
                self.finish()

    assert simnet.run("ring:3", protocol=Brief, down=[down(0, 1)]).rounds == 3
    assert simnet.run("ring:3", protocol=Brief, down=[down(0, 1, 9)]).rounds == 13


def test_a_sleeping_node_keeps_its_state_and_hears_everything_when_it_wakes():
    given = {"protocol": Diary, "wake": {1: 0.25}, "rounds": 2000}
    result = simnet.run("ring:2", log=True, out="r", **given)
    ran, heard = result.history("ran"), result.history("heard")
    awake = np.flatnonzero(np.diff(ran[:, 1]))
    assert (ran[-1, 0], len(awake) / 2000) == (2000, pytest.approx(0.25, abs=0.03))
    assert (np.diff(awake) == 1).mean() == pytest.approx(0.25, abs=0.06)
    for before, k in zip([-1, *awake], awake, strict=False):
        assert heard[k + 1, 1] == [("0", j, j) for j in range(before + 1, k + 1)]
    assert [f["round"] for f in frames("r") if f["src"] == "1"] == awake.tolist()
    assert simnet.verify("r", protocol=Diary)


@pytest.mark.parametrize("protocol", ["push-sum", "running-sum", "flood", "real-balance"])
def test_the_protocols_that_declare_it_are_right_with_sleep(protocol):
    wake = {"*": 0.7, "2": 0.3 if protocol == "running-sum" else 0.1}
    result = simnet.run("paper", protocol=protocol, wake=wake, rounds=1500, check=True)
    assert not [note for note in result.notes if "Warning" in note]
    assert (result.imbalance if result.mse is None else result.mse) < 1e-9


@pytest.mark.parametrize(
    "options",
    [
        "--protocol running-sum --wake 1=0.01 --loss 0.1",
        "--protocol running-sum --medium collisions --activation node",
        "--protocol push-sum --medium collisions --wake 0.2",
    ],
)
def test_the_advice_works_when_it_is_followed(cli, options):
    advice = " ".join(cli(f"check ring:4 {options} --json").json["advice"])
    (cure,) = set(re.findall(r"--protocol [\w-]+", advice))
    summary = cli(f"run ring:4 {options} {cure} --rounds 6000 --json").json
    assert (summary["mse"] < 1e-16, "Warning" in " ".join(summary["notes"])) == (True, False)


def test_a_comparison_says_that_it_may_stop_before_a_node_goes_down():
    given = {"protocols": ["flood"], "down": [down(0, 300, 310)], "trials": 1, "workers": 1}
    assert "before a node goes down" in " ".join(simnet.compare("ring:3", **given).notes)


def test_frames_that_wait_for_a_node_which_then_crashes_are_not_heard():
    given = {"protocol": Diary, "wake": 0.3, "crash": 0.1, "recover": 0.5, "rounds": 400}
    result = simnet.run("ring:3", log=True, out="r", **given)
    is_down = np.isnan(result.history("ran"))
    delivered = [f for f in frames("r") if f["fate"] == "delivered"]
    assert len(delivered) > 100
    for f in delivered:
        assert not is_down[f["round"] : f.get("arrives", f["round"]) + 1, int(f["dst"])].any()


class Acked(Diary):
    def receive(self, k, inbox):
        self.heard = list(inbox.acknowledged)


def test_acknowledgements_name_the_links_that_delivered():
    given = {"protocol": Acked, "loss": 0.4, "down": [down(2, 5, 9)], "rounds": 30}
    result = simnet.run("complete:4", acknowledge=True, log=True, out="r", **given)
    heard, delivered = result.history("heard"), [f for f in frames("r") if f["fate"] == "delivered"]
    for k in range(30):
        assert heard[k + 1, 0] == [
            f["dst"] for f in delivered if (f["round"], f["src"]) == (k, "0")
        ]
    assert result.summary["feedback_bits"] == len(frames("r"))
    assert "no link is one-way" in " ".join(result.notes)
    assert "acknowledged by" in str(simnet.explain("r", 0, 3, protocol=Acked))
    export("r", Path("v.tsv"), "0", False, protocol=Acked)
    digits = "".join(str(int(target in heard[1, 0])) for target in "123")
    assert f" acknowledged={digits}\t" in Path("v.tsv").read_text().splitlines()[2]
    with pytest.raises(simnet.ProtocolError, match="only if the scenario sets `acknowledge`"):
        simnet.run("complete:4", **given)


class Aloha(Diary):
    def send(self, k):
        return self.frame(k=0) if self.node.random.uniform(k) < 0.25 else None


def test_collisions_follow_the_formula_of_slotted_aloha():
    metrics = ["time", "broadcast-bits", "transmissions"]
    given = {"protocol": Aloha, "medium": "collisions", "rounds": 3000, "metrics": metrics}
    summary = simnet.run("complete:5", period=0.5, **given).summary
    assert summary["lost"] == summary["collided"]
    assert 1 - summary["lost"] / summary["frames"] == pytest.approx(0.75**3, abs=0.02)
    assert summary["metrics"] == {
        "time": 1500,
        "broadcast-bits": summary["bits"] / 4,
        "transmissions": summary["frames"] / 4,
    }
    assert "took no simulated time" not in " ".join(summary["notes"])
    untimed = simnet.run("complete:5", **given)
    silent = int((np.diff(untimed.trajectory.bits) == 0).sum())
    study = simnet.sweep("complete:5", trials=1, workers=1, **given | {"rounds": 50})
    assert all("took no simulated time" in " ".join(each.notes) for each in (untimed, study))
    assert untimed.summary["time"] == pytest.approx(0.001 * (3000 - silent))


MEDIUM = """
def fading(k, frames, rng):
    return [link for link in frames if link[0] == "0" and rng.random() < 0.5]
"""


def test_a_medium_of_ones_own_is_outside_code(cli, refused):
    write("air.py", MEDIUM)
    mine = "--medium air.py:fading"
    summary = cli(f"run ring:3 --protocol push-sum {mine} --rounds 400 --log --out r --json").json
    assert {f["src"] for f in frames("r") if f["fate"] == "collided"} == {"0"}
    assert summary["lost"] == pytest.approx(200, abs=30)
    for command in ("run r", "verify r", "explain r --node 0 --round 1", "shrink r --out s"):
        assert f"pass {mine}" in refused(command)
    assert cli(f"run r {mine} --json").json["estimates"] == summary["estimates"]
    assert "collided, and the nodes" in cli(f"verify r {mine}").out
    assert cli("view r --no-open").status == cli(f"shrink r --out s {mine}").status == 0
    assert (len(simnet.load("s").scenario.drop), simnet.load("s").scenario.medium) == (1, None)
    study = simnet.sweep("r", medium="air.py:fading", trials=2, workers=2, out="study")
    assert study.trials[0]["mse"] == summary["mse"] != study.trials[1]["mse"]
    assert mine.split()[1] in study.replay_command(study.trials[1])


@pytest.mark.parametrize(
    ("medium", "words"),
    [
        (lambda k, frames, rng: None, "must give the links whose frames are lost"),
        (lambda k, frames, rng: [("0", "9")], "no link with a frame"),
        (lambda k, frames, rng: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_medium_that_gives_something_else_is_named(medium, words):
    with pytest.raises(simnet.InputError, match=words):
        simnet.run("ring:3", medium=medium)


@pytest.mark.parametrize("engine", ["simpy", "fast"])
def test_metrics_can_read_the_bits_and_the_time_on_either_engine(engine):
    metrics = {"b": lambda now: now.bits, "air": "broadcast-bits"}
    given = {"protocol": "push-sum", "rounds": 10, "trials": 2, "workers": 1, "engine": engine}
    trial = simnet.sweep("complete:3", metrics=metrics, **given).trials[1]
    assert (trial["b"], trial["air"]) == (10 * 6 * 128, 10 * 3 * 128)
    trial = simnet.sweep("complete:3", metrics={"t": lambda now: now.time}, **given).trials[1]
    assert trial["t"] == pytest.approx(0.01)


def test_a_function_for_data_can_ask_for_the_graph():
    class Told(Diary):
        def start(self):
            super().start()
            self.estimate = float(self.node.data)

    def degrees(rng, labels, graph):
        return dict(graph.in_degree)

    def as_before(rng, labels, graph=7):
        return [graph] * len(labels)

    found = [simnet.run("star:3", protocol=Told, data=f, rounds=0) for f in (degrees, as_before)]
    assert [list(each.estimates.values()) for each in found] == [[2, 1, 1], [7, 7, 7]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--down 9,1:2", "no node"),
        ("--down 0,5:2", "cannot read the rounds"),
        ("--wake 9=0.5", "no node"),
        ("--wake 0", "greater than 0"),
        ("--wake 0.5 --wake 0.6", "each node once"),
        ("--crash 2", "less than or equal to 1"),
        ("--medium air", "give collisions"),
        ("--period -1", "greater than or equal to 0"),
        ("--crash 0.1 --engine fast", "cannot do --crash"),
    ],
)
def test_bad_settings_are_refused_before_round_0(refused, options, words):
    assert words in refused(f"run ring:3 --protocol push-sum {options}")


def test_a_span_that_ends_before_it_begins_is_refused_in_python():
    with pytest.raises(simnet.InputError, match="swap them"):
        simnet.run("ring:3", down=[down(0, 5, 2)])
