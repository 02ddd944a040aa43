"""Inside the erasure code, K iterations give the bits of K lossless rounds."""

import re
from dataclasses import dataclass

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simnet
from tests.simnet import own_protocols as own
from tests.support import link_faults, logged, strong_digraphs, table


class Diary(simnet.Protocol):
    """Broadcasts, is silent and writes to single links in turn. Its estimate is all it heard."""

    frame = simnet.Layout(x=3)

    def send(self, k):
        x = int(8 * self.node.random.uniform(k))
        if k < 2 or x < 3:
            return self.frame(x=x) if x else None
        return {
            j: self.frame(x=(x + i) % 8) for i, j in enumerate(self.node.out_neighbours[x % 2 :])
        }

    def receive(self, k, inbox):
        for source, sent_in, frame in inbox.arrivals:
            self.estimate = self.estimate / 1.5 + frame.x + int(source) / (1 + sent_in)


CASES = {
    "consensus": {"protocol": "consensus"},
    "delta-push-sum": {"protocol": "delta-push-sum"},
    "integer-balance": {"protocol": "integer-balance"},
    "vectors": {"protocol": "push-sum", "values": lambda rng, n: rng.random((len(n), 2))},
    "diary": {"protocol": Diary},
    "tokens": {"protocol": own.Tokens},
}


def bits_of(result):
    return repr((result.summary["estimates"], result.weights, result.balances))


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=15)
@given(data=st.data(), graph=strong_digraphs(5), seed=st.integers(0, 99))
@pytest.mark.slow
def test_any_mix_of_losses_changes_no_bit(case, data, graph, seed):
    faults = data.draw(link_faults(graph, flips=False))
    budget = 160 if case == "vectors" else data.draw(st.sampled_from([6, 9, 70]))
    lossless = simnet.run(graph, rounds=12, seed=seed, **CASES[case])
    coded = simnet.run(
        graph,
        **CASES[case] | faults,
        **{"reliable": True, "budget": budget, "iterations": 12, "rounds": 9999, "seed": seed},
        check=True,
    )
    assert (coded.stop, coded.iterations, bits_of(coded)) == ("iterations", 12, bits_of(lossless))
    assert coded.summary["bits"] == coded.rounds * graph.number_of_edges() * budget


def test_the_papers_run_takes_under_six_rounds_an_iteration(cli):
    line = "run paper --reliable --budget 2 --loss 0.1 --iterations 1000 --rounds 20000 --out r"
    printed, coded = cli(line), simnet.load("r")
    assert bits_of(coded) == bits_of(simnet.run("paper", rounds=1000))
    assert 3000 < coded.rounds < 6000
    assert (coded.iterations, coded.summary["data_bits"]) == (1000, 1)
    assert "B·q = 1.8 exceeds R = 1" in printed.err
    assert "Warning" not in printed.err


@pytest.mark.parametrize(
    ("protocol", "budget", "rounds"),
    [("consensus", 2, 30), ("consensus", 6, 10), ("balance", 2, 20)],
)
def test_on_sound_links_an_iteration_takes_a_header_bit_and_its_frame(protocol, budget, rounds):
    result = simnet.run("paper", protocol=protocol, reliable=True, budget=budget, iterations=10)
    assert result.rounds == rounds


def test_the_log_has_the_header_and_the_frames_of_the_lossless_run():
    simnet.run("ring:3", rounds=5, log=True, out="plain")
    simnet.run("ring:3", reliable=True, iterations=5, log=True, out="coded")
    plain, coded = ([e["bits"] for e in logged(r) if e["src"] == "0"] for r in ("plain", "coded"))
    assert "".join(bits[0] for bits in coded) == "".join(f"1{bits}" for bits in plain)


def test_a_lone_node_and_no_iterations():
    assert simnet.run([["a", "a"]], reliable=True, iterations=7).rounds == 7
    assert simnet.run("paper", reliable=True, iterations=0).rounds == 0


def test_a_run_that_is_cut_short_says_so():
    result = simnet.run("paper", reliable=True, iterations=50, rounds=100)
    assert (result.stop, result.iterations) == ("rounds", 33)
    assert "ran out after 33 of 50 iterations" in result.notes[-1]
    assert (
        "at least 150 rounds"
        in simnet.check("paper", reliable=True, iterations=50, rounds=149).advice[-1]
    )
    assert "partway" in simnet.run("paper", reliable=True, rounds=100).notes[-1]


def test_the_run_ends_once_every_node_has_come_as_far_as_the_last_to_finish():
    class Finishing(Diary):
        def receive(self, k, inbox):
            if k >= 2 * int(self.node.label):
                self.finish()

    assert simnet.run("ring:5", protocol=Finishing).rounds == 9
    late = [{"source": 0, "target": 1, "rounds": (28, 90)}]
    for faults in ({}, {"outage": late}, {"loss": 0.3}):
        result = simnet.run("ring:5", protocol=Finishing, reliable=True, **faults)
        assert (result.stop, result.iterations) == ("finished", 9)


def test_tuning_is_for_the_iterations():
    coded = simnet.run("paper", tune=True, reliable=True, iterations=60, rounds=5000)
    assert bits_of(coded) == bits_of(simnet.run("paper", tune=True, rounds=60))


def test_the_hosted_invariants_are_checked_in_each_iteration():
    with pytest.raises(
        simnet.ProtocolError, match=r"conserved.: in iteration 0, .*No bit has been"
    ):
        simnet.run("planted-bug", reliable=True, loss=0.2, check=True)
    flip = [{"source": "a", "target": "b", "round": 5, "bit": 0}]
    with pytest.raises(simnet.ProtocolError, match=r"round 5 .* iteration 1, .*1 frame so far"):
        simnet.run("lesson-6", drop=[], corrupt=flip, check=True)


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (lambda _: simnet.Layout(y=3)(y=1), "carries only the frame that the protocol declares"),
        (lambda _: 1, "carries only bits"),
        (lambda node: {node.node.label: node.frame(x=1)}, "is not an out-neighbour"),
    ],
)
def test_what_cannot_be_carried_is_named(frames, words):
    class Odd(Diary):
        def send(self, k):
            return frames(self) if k == 2 else None

    with pytest.raises(simnet.ProtocolError, match=rf"round 4 \(iteration 2\): .*{words}"):
        simnet.run("ring:3", protocol=Odd, reliable=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--reliable --delay 1", "--reliable cannot be used with --delay"),
        ("--protocol coded-push-sum --link-up 0.5", "coded-push-sum cannot be used with --link-up"),
        ("--reliable --engine fast", "cannot do --reliable"),
        ("--reliable --protocol coded-push-sum", "built in"),
        ("--iterations 5", "add one of those, or use --rounds"),
        ("--data-bits 1", "add --reliable"),
        ("--reliable --budget 2 --data-bits 3", "3 data bits do not fit the code's 2 bits"),
        ("--reliable --budget 513", "1 to 512"),
        ("--protocol coded-push-sum --set gain=0", "gain must be above 0"),
    ],
)
def test_misuse_is_refused(refused, options, words):
    assert words in refused(f"run paper {options}")


def test_lesson_6_tells_the_truth(cli):
    mended, lossless = simnet.run("lesson-6"), simnet.run("lesson-5", drop=[])
    assert (bits_of(mended), mended.rounds) == (bits_of(lossless), 3001)
    assert list(mended.estimates.values()) == pytest.approx([0.5] * 4, abs=0.05)
    simnet.run("lesson-6", rounds=6, log=True, out="r")
    assert [entry["bits"] for entry in simnet.read_log("r", link=("a", "b"))][1:4] == [
        "01",
        "10",
        "11",
    ]
    assert simnet.explain("r", "b", 2).update == [
        "from a: no frame, so it misses data bit 2",
        "Iteration 0 waits for a",
    ]
    assert simnet.explain("r", "b", 3).update[0] == (
        "from a: recovers data bit 2 = 1 from the equation of round 3: parity = bit 2 ⊕ bit 1"
    )


@pytest.mark.parametrize("case", [{"reliable": True}, {"protocol": "coded-push-sum"}])
def test_records_replay_and_explaining_changes_nothing(case):
    outage = [{"source": 0, "target": 1, "rounds": (5, 14)}]
    result = simnet.run("ring:3", rounds=60, loss=0.2, outage=outage, log=True, out="r", **case)
    assert simnet.verify("r")
    assert simnet.load("r").summary == result.summary
    assert bits_of(simnet.run("r")) == bits_of(result)
    assert re.search(r"lacks data bits (\d, )*5, 6, 7, 8, and", str(simnet.explain("r", 1, 8)))
    assert simnet.view("r").html  # it explains every round, and holds the replay to the log


def test_diff_sets_a_coded_run_beside_a_plain_one(cli):
    cli("run paper --reliable --iterations 20 --loss 0.2 --log --out coded")
    cli("run paper --reliable --iterations 20 --log --out sound")
    cli("run paper --reliable --iterations 20 --seed 1 --log --out other")
    cli("run coded --no-reliable --loss 0 --rounds 20 --out plain")
    assert "estimates and weights are the same" in cli("diff plain coded").out
    assert len(simnet.diff("plain", "other").estimates) == 6
    found = simnet.diff("sound", "coded")
    assert (found.first[1]["fate"], found.estimates, found.unlike) == ("lost", {}, [])


def test_stepping_stops_at_the_last_iteration():
    simulation = simnet.Simulation("lesson-6", iterations=2)
    assert simulation.run_until(lambda now: now.node("b")["code.backlog"] == {"a": 1})
    assert not simulation.run_until(lambda _: False)
    assert (simulation.round, simulation.result().stop) == (7, "iterations")


def test_a_sweep_gives_the_lossless_figures_and_counts_short_trials():
    options = {"graphs": 2, "trials": 2, "workers": 1}
    plain = simnet.sweep("paper", rounds=30, **options)
    coded = simnet.sweep(
        "paper",
        reliable=True,
        iterations=30,
        rounds=100,
        vary={"loss": [0, 0.3]},
        out="s",
        **options,
    )
    assert [t["mse"] for t in coded.trials[:4]] == [t["mse"] for t in plain.trials]
    assert [row["iterations_done"] for row in table("s/trials.csv")][:4] == ["30"] * 4
    assert [note for note in coded.notes if "ran out" in note] == [
        "Warning: in setting 1, the rounds of 4 trials ran out before iteration 30; raise --rounds."
    ]
    last = simnet.load_sweep("s").trials[-1]
    assert simnet.run("s/setting-1", graph_index=1, trial=1).iterations == last["iterations_done"]


@pytest.mark.parametrize("name", ["iterations", "delay", "target"])
def test_a_parameter_with_the_name_of_a_later_key_can_still_be_varied(name):
    class Constant(Diary):
        Parameters = dataclass(frozen=True)(
            type("P", (), {"__annotations__": {name: int}, name: 0})
        )

        def start(self):
            self.estimate = getattr(self.parameters, name)

    options = {"protocol": Constant, "values": [0, 0], "rounds": 0, "trials": 1, "workers": 1}
    assert [t["mse"] for t in simnet.sweep("ring:2", vary={name: [2, 3]}, **options).trials] == [
        4,
        9,
    ]


def test_a_protocol_may_reuse_the_dictionary_that_it_sends():
    def frames_are_of_their_round(step):
        return None if {frame.sent.x for frame in step.frames} == {step.number} else "they are not"

    class Reusing(Diary):
        invariants = {"frames are of their round": frames_are_of_their_round}

        def start(self):
            self.frames = {}

        def send(self, k):
            self.frames |= dict.fromkeys(self.node.out_neighbours, self.frame(x=k))
            return self.frames

        def receive(self, k, inbox):
            pass

    case = {"reliable": True, "iterations": 8, "loss": 0.3, "check": True}
    assert simnet.run("ring:4", protocol=Reusing, **case).iterations == 8
