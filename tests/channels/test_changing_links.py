"""Links that come and go, and frames that take rounds to arrive."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simnet
from tests.support import edit, logged, strong_digraphs

TURNS = [[("a", "b"), ("b", "c")], [], [("c", "a"), ("a", "c")]]


@given(
    strong_digraphs(5),
    st.sampled_from([None, 0.6]),
    st.sampled_from([None, 2, (0, 3)]),
    st.booleans(),
)
def test_push_sum_is_the_product_of_its_matrices_and_exact(graph, link_up, delay, is_scheduled):
    links, size = list(graph.edges), len(graph)
    shape = {"schedule": [links[::2], links[1::2]]} if is_scheduled else {"graph": graph}
    settings = shape | {"protocol": "push-sum", "link_up": link_up, "delay": delay}
    simulation = simnet.Simulation(**settings, check=True)
    masses = np.array([[simulation.node(i)["s"], 1] for i in range(size)])
    coming = np.zeros((30, size, 2))
    for k in range(20):
        frames = simulation.step().frames
        sent = [(int(frame.source), int(frame.target)) for frame in frames]
        turn = set(links[k % 2 :: 2] if is_scheduled else links)
        assert set(sent) <= turn if link_up else set(sent) == turn
        masses /= (
            1 + np.bincount([i for i, _ in sent], minlength=size)[:, None].astype(int)
            if sent
            else 1
        )
        for (i, j), frame in zip(sent, frames, strict=True):
            coming[frame.arrives, j] += masses[i]
        masses += coming[k]
        assert [simulation.node(i)["s"] for i in range(size)] == pytest.approx(masses[:, 0])
    assert simnet.run(**settings, rounds=3000, tolerance=1e-20).stop == "tolerance"


def test_running_sum_is_exact_under_delay_and_loss_together():
    result = simnet.run(
        "paper", protocol="running-sum", delay="0:4", loss=0.2, rounds=300, check=True
    )
    assert (result.mse < 1e-22, result.notes) == (True, [])


class Clock(simnet.Protocol):
    frame = simnet.Layout(k=16)
    state = ("seen", "newest")

    def send(self, k):
        return self.frame(k=k)

    def receive(self, k, inbox):
        self.seen = [(each.source, each.round, each.frame.k) for each in inbox.arrivals]
        self.newest = {source: frame.k for source, frame in inbox.items()}


@pytest.mark.parametrize(("delay", "spans"), [(None, [0]), (2, [2]), ("1:3", [1, 2, 3])])
def test_every_frame_arrives_once_and_the_mapping_holds_the_newest(delay, spans):
    simulation, waits, rounds = (
        simnet.Simulation("ring:2", protocol=Clock, delay=delay),
        Counter(),
        [],
    )
    for k in range(600):
        state = simulation.step().after["1"]
        sent = [sent for source, sent, content in state["seen"] if (source, content) == ("0", sent)]
        assert (sent, state["newest"]) == (sorted(sent), {"0": max(sent)} if sent else {})
        waits.update(k - each for each in sent)
        rounds += sent
    assert sorted(rounds)[:590] == list(range(590))
    assert waits == pytest.approx(dict.fromkeys(spans, 600 / len(spans)), rel=0.2)


def test_a_link_is_up_in_its_share_of_rounds_and_nothing_counts_as_lost():
    summary = simnet.run("complete:4", protocol="push-sum", link_up=0.3, rounds=500).summary
    assert (summary["frames"] / 6000, summary["lost"]) == (pytest.approx(0.3, abs=0.025), 0)


def test_sending_on_an_absent_link_is_an_error():
    class Stubborn(Clock):
        def send(self, k):
            return {"b": self.frame(k=k)} if self.node.label == "a" else None

    with pytest.raises(simnet.ProtocolError, match="link a → b in round 1 is absent"):
        simnet.run(schedule=TURNS, protocol=Stubborn)


def test_the_debugging_tools_show_absence_and_delay(cli):
    simnet.run(schedule=TURNS, protocol="push-sum", delay=2, rounds=9, log=True, out="r")
    assert [(e["round"], e["src"], e["arrives"]) for e in logged("r")[:3]] == [
        (0, "a", 2),
        (0, "b", 2),
        (2, "a", 4),
    ]
    rows = cli("log r --link a,b --rounds 0:1").out.splitlines()[1:]
    assert (rows[0].endswith("delivered in round 2"), rows[1].endswith("absent")) == (True, True)
    assert len(cli("log r --fate absent --json").out.splitlines()) == 9 * 4 - 12
    told = cli("explain r --node b --round 2").out
    assert ("from a, sent in round 0" in told, "to c: no link in this round" in told) == (
        True,
        True,
    )
    assert (simnet.verify("r").frames, simnet.run("r").estimates) == (
        12,
        simnet.load("r").estimates,
    )
    simnet.run("r", delay=1, log=True, out="sooner")
    assert "arrives: 2 against 1" in cli("diff r sooner").out
    assert simnet.diff("r", "sooner").heard["b"] == 1
    edit("r/messages.jsonl", '"arrives":2', '"arrives":3')
    assert not simnet.verify("r")


@pytest.mark.parametrize("schedule", [TURNS, ["random:4,0.6", "ring:4"]])
def test_a_sweep_on_a_schedule_replays(schedule):
    settings = {"schedule": schedule, "protocol": "push-sum", "link_up": 0.9, "rounds": 9}
    simnet.sweep(**settings, graphs=2, trials=1, vary={"delay": [0, "0:2"]}, workers=1, out="s")
    study = simnet.load_sweep("s")
    assert [study.replay(row).mse for row in study.trials] == [row["mse"] for row in study.trials]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--delay 1", "with delay expect a wrong result"),
        ("--protocol running-sum --link-up 0.5", "with link_up expect a wrong result"),
        ("--protocol integer-balance --link-up 0.5", "with link_up expect a wrong result"),
    ],
)
def test_protocols_warn_where_their_assumptions_fail(cli, options, words):
    printed = cli(f"run paper --rounds 5 {options}")
    assert (printed.status, words in printed.err) == (0, True)


def test_a_protocol_that_would_miss_frames_is_told():
    class Blind(simnet.Protocol):
        frame, send = Clock.frame, Clock.send

        def receive(self, k, inbox):
            self.estimate = len(inbox)

    for protocol, is_told in ((Clock, False), (Blind, True)):
        notes = simnet.run("ring:2", protocol=protocol, delay="0:2", rounds=1).notes
        assert any("inbox.arrivals" in note for note in notes) == is_told


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"schedule": [[("a", "b")], [("b", "c")]]}, "not strongly connected"),
        ({"schedule": TURNS, "graph": "ring:3"}, "in place of a graph"),
        ({"graph": "ring:3", "delay": "3:1"}, "swap them"),
        ({"graph": "ring:3", "link_up": 0}, "link_up cannot be 0"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(simnet.InputError, match=words):
        simnet.run(**settings)


def test_a_delayed_frame_arrives_as_its_faults_left_it():
    def heard(delay):
        simulation = simnet.Simulation("ring:2", protocol=Clock, flip=0.2, delay=delay)
        return [each for _ in range(20 + delay) for each in simulation.step().after["1"]["seen"]]

    assert heard(2) == heard(0)
    assert any(sent != content for _, sent, content in heard(2))
