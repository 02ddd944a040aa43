"""Mixing weights, edges that fail together, activation, leaders, criteria and Gaussian draws."""

import json
import math
from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import simnet
from channels.keyed import Stream
from tests.support import assert_identical, logged, write

GRAPH = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 10)])
VALUES = {0: 1.0, 1: 0.0, 2: 0.0, 3: 0.25, 10: 0.0}
START = np.array(list(VALUES.values()))


class Laplacian(simnet.FastProtocol):
    frame = simnet.Layout(y=float)

    def start(self):
        self.estimate, self.pull = self.node.value, 0.0

    def send(self, k):
        self.pull = 0.0
        return self.estimate

    def hear(self, link, frame):
        self.pull += 0.2 * (frame.y - self.estimate)

    def update(self, k):
        self.estimate += self.pull


class Mixed(Laplacian):
    def hear(self, link, frame):
        self.pull += link.mixing * (frame.y - self.estimate)


class Noisy(Laplacian):
    def hear(self, link, frame):
        self.pull += link.random.normal(link.sent_round)


class SameNoise(Laplacian):
    def hear(self, link, frame):
        self.pull += self.node.random.normal(link.sent_round)


def on_both_engines(*source, **settings):
    fast, slow = (simnet.run(*source, engine=engine, **settings) for engine in ("fast", "simpy"))
    assert_identical(fast, slow)
    return slow


def links_by_round(rounds, graph=GRAPH, **settings):
    simulation = simnet.Simulation(graph, protocol=Laplacian, **settings)
    steps = (simulation.step() for _ in range(rounds))
    return [{(int(f.source), int(f.target)) for f in step.frames} for step in steps]


def test_metropolis_weights_give_the_powers_of_their_matrix():
    nodes, matrix = list(VALUES), np.zeros((5, 5))
    for u, v in GRAPH.to_directed().edges:
        matrix[nodes.index(u), nodes.index(v)] = 1 / (1 + max(GRAPH.degree[u], GRAPH.degree[v]))
    matrix += np.diag(1 - matrix.sum(axis=1))
    result = on_both_engines(GRAPH, values=VALUES, protocol=Mixed, mixing="metropolis", rounds=7)
    powers = [np.linalg.matrix_power(matrix, k) @ START for k in range(8)]
    assert result.history("estimate") == pytest.approx(np.array(powers), abs=1e-15)
    assert any("design-time" in note for note in result.notes)


def by_strength(graph):
    return {(u, v): facts["strength"] for u, v, facts in graph.edges(data=True)}


@pytest.mark.parametrize(
    "mixing", ["strength", by_strength, {(2, 10): 0.5, (10, 2): 0.25, (10, 3): 1, (3, 2): 0.125}]
)
def test_a_weight_belongs_to_its_links_receiver_and_is_stored(mixing):
    links = [(2, 10, 0.5), (10, 2, 0.25), (10, 3, 1.0), (3, 2, 0.125)]
    given = {"values": {2: 0, 3: 8, 10: 16}, "protocol": Mixed, "mixing": mixing, "rounds": 1}
    result = on_both_engines(links, **given)
    assert result.estimates == {2: 0.25 * 16 + 0.125 * 8, 3: 16, 10: 8}
    result.save("r")
    assert simnet.verify("r", protocol=Mixed)
    assert simnet.run("r", protocol=Mixed).mse == result.mse


def test_a_sweep_weighs_each_of_its_graphs_and_replays_from_its_folder(cli):
    write(
        "w.py", "def weigh(graph):\n    return {e: 1 / graph.in_degree(e[1]) for e in graph.edges}"
    )
    given = {"protocol": Mixed, "graphs": 3, "trials": 2, "rounds": 9, "workers": 1}
    study = simnet.sweep("ring-chords:6,0.4", mixing="w.py:weigh", out="s", **given)
    assert "Engine: fast." in study.notes
    assert [study.replay(row).mse for row in study.trials] == [row["mse"] for row in study.trials]
    assert "--mixing w.py:weigh" in simnet.load_sweep("s").replay_command(study.trials[-1])
    write("w.py", "def weigh(graph):\n    return dict.fromkeys(graph.edges, 0.1)")
    with pytest.raises(simnet.InputError, match="different sweep"):
        simnet.sweep("ring-chords:6,0.4", mixing="w.py:weigh", out="s", **given)


def test_a_new_key_does_not_hide_a_graph_functions_argument():
    def family(rng, mixing):
        return nx.cycle_graph(mixing)

    study = simnet.sweep(family, vary={"mixing": [3, 4]}, graphs=1, trials=1, rounds=1, workers=1)
    assert [row["nodes"] for row in study.trials] == [3, 4]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mixing": "metropolis"}, "0 → 1 has none; add 1 → 0"),
        ({"edge_up": 0.5}, "`edge_up` needs each link's reverse, and 0 → 1"),
        ({"activation": "edge"}, "0 → 1 has none"),
        ({"mixing": "strength"}, "needs links with strengths"),
        ({"mixing": "metroplis"}, "did you mean 'metropolis'"),
        ({"mixing": {(0, 1): 1}}, "no mixing weight for the link 1 → 2"),
        ({"mixing": lambda g: dict.fromkeys([*g.edges, (0, 0)], 1)}, "own weight is 1 less"),
        ({"mixing": lambda g: dict.fromkeys(g.edges, math.nan)}, "finite number"),
        ({"mixing": lambda g: np.eye(3)}, "array of shape"),
        ({"criterion": "sprad"}, "did you mean 'spread'"),
        ({"criterion": "spread", "tolerance": 0.1, "engine": "fast"}, "fast engine cannot do"),
        ({"activation": "node", "reliable": True}, "cannot be used with `activation`"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(settings, words):
    with pytest.raises(simnet.InputError, match=words):
        simnet.run("ring:3", rounds=1, **settings)


def test_a_missing_mixing_is_named():
    with pytest.raises(simnet.ProtocolError, match="only if the scenario sets `mixing`"):
        simnet.run(GRAPH, protocol=Mixed)


def test_edges_that_fail_together_keep_the_average_and_links_that_do_not_are_named():
    given = {"values": VALUES, "protocol": Laplacian, "rounds": 600}
    together = on_both_engines(GRAPH, edge_up=0.5, **given)
    assert list(together.estimates.values()) == pytest.approx([0.25] * 5, abs=1e-12)
    assert not [note for note in together.notes if "Warning" in note]
    apart = simnet.run(GRAPH, link_up=0.5, **given)
    assert abs(apart.estimates[0] - 0.25) > 1e-3
    assert "With --edge-up they fail together" in " ".join(apart.notes)
    assert "edge-up" not in " ".join(simnet.run("ring:3", link_up=0.5, rounds=1).notes)


def test_each_edge_is_up_with_its_chance_and_apart_from_the_others():
    rounds = links_by_round(2000, edge_up=0.3)
    assert all((v, u) in links for links in rounds for u, v in links)
    counts = Counter(len(links) // 2 for links in rounds)
    observed = [*(counts[n] for n in range(4)), counts[4] + counts[5] + counts[6]]
    chances = [*stats.binom.pmf(range(4), 6, 0.3), stats.binom.sf(3, 6, 0.3)]
    assert stats.chisquare(observed, 2000 * np.array(chances)).pvalue > 0.01


@pytest.mark.parametrize("activation", ["edge", "node"])
def test_exactly_one_edge_or_node_is_active_and_each_as_often(activation):
    each = [{(u, v), (v, u)} for u, v in GRAPH.edges]
    each = each if activation == "edge" else [{(u, v) for v in GRAPH[u]} for u in GRAPH]
    counts = Counter(map(each.index, links_by_round(1500, activation=activation)))
    assert stats.chisquare([counts[i] for i in range(len(each))]).pvalue > 0.01
    given = {"protocol": Laplacian, "loss": 0.1, "edge_up": 0.9, "link_up": 0.9, "trial": 3}
    on_both_engines(GRAPH, activation=activation, **given)


def test_the_tools_show_an_inactive_link_as_absent(cli):
    cli("run complete:3 --protocol push-sum --activation edge --rounds 4 --log --out r")
    assert len(logged("r")) == 4 * 2
    assert cli("log r").out.count("absent") == 4 * 4
    assert cli("verify r").status == 0
    assert sum(len(simnet.explain("r", i, 0).absent) for i in range(3)) == 2 * 4
    assert [s["absent"].count(True) for s in simnet.view("r")._show.rounds.snapshots()] == [4] * 5


def test_a_broadcast_is_one_transmission():
    class Direct(Laplacian):
        send = simnet.FastProtocol.send

        def send_to(self, link, k):
            return None if link.index else self.estimate

    given = {"metrics": ["transmissions"], "rounds": 50}
    result = on_both_engines(GRAPH, protocol=Laplacian, loss=0.3, **given)
    assert result.trajectory["transmissions"].tolist() == [5 * k for k in range(51)]
    assert result.summary["frames"] == 12 * 50
    gossip = on_both_engines(GRAPH, protocol=Laplacian, activation="node", **given)
    assert gossip.metrics == {"transmissions": 50}
    assert on_both_engines(GRAPH, protocol=Direct, **given).summary["frames"] == 5 * 50
    line = gossip.plot(x="transmissions", xscale="linear").axes[0].lines[0]
    assert line.get_xdata().tolist() == list(range(51))
    given |= {"graphs": 1, "trials": 3, "workers": 1}
    study = simnet.sweep(GRAPH, protocol=Laplacian, **given)
    assert study.plot(x="transmissions").axes[0].lines[0].get_xdata()[-1] == 250
    found = simnet.compare(GRAPH, protocols=[Laplacian], tolerance=1e-300, **given)
    assert found.plot(x="transmissions").axes[0].lines[0].get_xdata()[-1] == 250


def test_followers_reach_a_leader_that_only_sends(cli):
    links, values = [("lead", "a"), ("a", "b"), ("b", "a")], {"lead": 1, "a": 0, "b": 0}
    given = {"values": values, "protocol": Laplacian, "allow_disconnected": True}
    result = on_both_engines(links, target=1, **given)
    assert result.estimates == pytest.approx(dict.fromkeys(values, 1))
    words = "News from lead reaches every node, and none comes back. Only a, b can hear of every"
    assert words in " ".join(result.notes)
    write("g.csv", "source,target\nlead,a\na,b\nb,a\n")
    assert cli("check g.csv").status == 1
    printed = cli("check g.csv --allow-disconnected")
    assert (printed.status, words in printed.err) == (0, True)


def test_nodes_that_lack_links_have_their_true_balance_and_are_recorded():
    graph = nx.DiGraph([(1, 0), (1, 3), (3, 4), (4, 3), (4, 5)])
    graph.add_nodes_from([2, 6])
    result = on_both_engines(graph, allow_disconnected=True, rounds=30)
    balances = dict.fromkeys(graph, 0)
    for (source, target), weight in result.weights.items():
        balances[source] -= weight
        balances[target] += weight
    assert result.imbalance == sum(map(abs, balances.values()))
    assert "their own: 1; 2; 6. So they cannot agree. No node can hear" in " ".join(result.notes)
    result.save("r")
    assert (simnet.load("r").summary, bool(simnet.verify("r"))) == (result.summary, True)
    parts = nx.disjoint_union(nx.cycle_graph(9), nx.cycle_graph(9))
    for positions in (None, {i: (i, i * i) for i in range(9)}):
        page = simnet.view(parts, allow_disconnected=True, rounds=2, positions=positions)
        assert len({tuple(at) for at in page._show.about["positions"]}) == 18


class Tracker(Laplacian):
    """Its input rises by 0.01 in each round, and so does the average that it should follow."""

    def update(self, k):
        self.estimate += self.pull + 0.01


def tracking_error(now):
    return np.mean((now.estimates - (0.25 + 0.01 * now.round)) ** 2)


TRACKING = {"values": VALUES, "protocol": Tracker, "metrics": [tracking_error], "rounds": 400}


def first_round_below(tolerance):
    step = np.eye(5) - 0.2 * nx.laplacian_matrix(GRAPH, list(VALUES)).toarray()
    errors = (np.linalg.matrix_power(step, k) @ START - 0.25 for k in range(400))
    return next(k for k, error in enumerate(errors) if np.mean(error**2) < tolerance)


def test_a_criterion_takes_the_place_of_the_mse():
    assert "name a metric of your own as --criterion" in " ".join(
        simnet.run(GRAPH, **TRACKING).notes
    )
    result = on_both_engines(GRAPH, criterion="tracking_error", **TRACKING)
    assert result.mse == pytest.approx(4**2)
    assert not [note for note in result.notes if "Warning" in note]
    assert [axes.get_ylabel()[:8] for axes in result.plot().axes] == ["estimate", "tracking"]
    result.save("r")
    assert simnet.run("r", protocol=Tracker).mse == result.mse
    growing = simnet.run(GRAPH, protocol=Noisy, criterion="spread", rounds=50)
    assert any(note.startswith("Warning: spread ended at") for note in growing.notes)


def test_a_tolerance_applies_to_the_criterion_everywhere():
    given = TRACKING | {"criterion": "tracking_error", "tolerance": 1e-9}
    k = first_round_below(1e-9)
    result = simnet.run(GRAPH, out="r", **given)
    assert (result.stop, result.rounds) == ("tolerance", k)
    assert simnet.verify("r", protocol=Tracker)
    assert len(simnet.load("r").history("estimate", protocol=Tracker)) == k + 1
    with pytest.raises(simnet.InputError, match="Give its function"):
        simnet.run("r", protocol=Tracker)
    given |= {"graphs": 1, "trials": 1, "workers": 1}
    study = simnet.sweep(GRAPH, out="s", **given)
    assert not [note for note in study.notes if "Warning" in note]
    loaded = simnet.load_sweep("s")
    assert loaded.plot().axes[0].get_ylabel().startswith("tracking")
    with pytest.raises(simnet.InputError, match="names outside code"):
        loaded.replay(loaded.trials[0], protocol=Tracker)
    assert loaded.replay(loaded.trials[0], protocol=Tracker, metrics=given["metrics"]).rounds == k
    (row,) = simnet.compare(GRAPH, protocols=[given.pop("protocol")], **given).table
    assert (row["metric"], row["rounds"], row["stays_from"]) == ("tracking_error", k, k)


def test_the_printed_command_replays_every_trial_that_a_criterion_stopped():
    Path("own.py").write_text("def width(now):\n    return float(now.estimates.std())\n")
    given = {"protocol": "push-sum", "tolerance": 1e-6, "trials": 3, "workers": 1}
    study = simnet.sweep("ring:5", metrics="own.py:width", criterion="width", out="s", **given)
    assert len({row["rounds_run"] for row in study.trials}) > 1
    words = study.replay_command(study.trials[0]).split()
    assert words[2:5] == ["s/setting-0", "--metric", "own.py:width"]
    assert not [word for word in words if word.startswith("--rounds")]
    for row in study.trials:
        again = simnet.run(words[2], metrics=words[4], trial=row["trial"])
        assert again.rounds == row["rounds_run"]
    renamed = simnet.sweep("ring:5", metrics={"w": "own.py:width"}, criterion="w", out="t", **given)
    with pytest.raises(simnet.InputError, match="which is not w"):
        renamed.replay_command(renamed.trials[0])


def test_what_would_mislead_is_pointed_out():
    with pytest.raises(TypeError, match=r"multiply, as in 0\.1"):
        Stream(5).normal(3, 0.1)
    result = simnet.run(GRAPH, protocol="push-sum", mixing="metropolis", rounds=2)
    assert "push-sum chooses its own weights" in " ".join(result.notes)
    result = simnet.run(GRAPH, metrics={"gap": lambda _: math.nan}, criterion="gap", rounds=2)
    assert "gap is NaN at the start and at the end" in " ".join(result.notes)


def test_gaussian_draws_are_standard_and_independent():
    stream = Stream(5)
    singles = np.array([stream.normal(k) for k in range(4000)])
    vectors = np.array([stream.normal(k, size=2) for k in range(4000)])
    columns = [singles, np.roll(singles, 1), *vectors.T, [stream.uniform(k) for k in range(4000)]]
    assert min(stats.kstest(column, "norm").pvalue for column in columns[:4]) > 0.01
    assert abs(np.corrcoef(columns) - np.eye(5)).max() < 0.06
    assert [Stream(5).normal(k) for k in (3999, 7)] == singles[[3999, 7]].tolist()


@pytest.mark.parametrize("is_made_in_start", [False, True])
def test_the_draws_of_links_are_the_same_on_both_engines(is_made_in_start):
    class Dithering(Laplacian):
        send = simnet.FastProtocol.send

        def start(self):
            super().start()
            for link in self.in_links.values() if is_made_in_start else ():
                link.mixing *= 2

        def send_to(self, link, k):
            return link.random.uniform(k) + self.node.random.normal(k, size=3)[link.index]

        def hear(self, link, frame):
            self.pull = link.mixing * frame.y + link.random.normal(link.sent_round) - self.pull

    given = {"protocol": Dithering, "mixing": "metropolis", "graphs": 1, "trials": 5, "workers": 1}
    fast, slow = (simnet.sweep(GRAPH, engine=e, rounds=200, **given) for e in ("fast", "simpy"))
    assert (fast.trials, "Engine: fast." in fast.notes) == (slow.trials, True)
    assert not [note for note in fast.notes if "for each link" in note or "SimPy" in note]


def test_noise_on_each_link_adds_up_as_theory_says_and_a_shared_draw_is_named():
    given = {"values": [0] * 5, "rounds": 1, "graphs": 1, "trials": 400, "workers": 1}
    own, shared = (simnet.sweep("complete:5", protocol=p, **given) for p in (Noisy, SameNoise))
    # Four independent draws have the variance 4, and four equal ones 16.
    assert own.curves[-1]["mse_mean"] == pytest.approx(4, rel=0.1)
    assert shared.curves[-1]["mse_mean"] == pytest.approx(16, rel=0.1)
    named = ["gives every link the same number" in " ".join(s.notes) for s in (own, shared)]
    assert named == [False, True]


@pytest.mark.parametrize(
    ("body", "is_named"),
    [
        ("for j in inbox:\n            self.estimate += self.node.random.uniform(k)", True),
        ("self.estimate = sum(f.y + self.node.random.normal(k) for f in inbox.values())", True),
        (
            "for j in inbox:\n            self.estimate += self.node.random.fork(j).uniform(k)",
            False,
        ),
        (
            "for i, j in enumerate(inbox):\n            self.x = self.node.random.uniform(k, 3)[i]",
            False,
        ),
        ("self.estimate += self.node.random.uniform(k)", False),
    ],
)
def test_a_shared_draw_in_a_plain_protocol_is_named(body, is_named):
    head = "import simnet\nclass P(simnet.Protocol):\n    frame = simnet.Layout(y=float)\n"
    send = "    def send(self, k):\n        return self.frame(y=0)\n"
    write("p.py", f"{head}{send}    def receive(self, k, inbox):\n        {body}\n")
    advice = simnet.check("complete:3", protocol="p.py:P").advice
    assert any("same number" in line for line in advice) == is_named


def test_a_history_has_vectors_gaps_and_no_code_that_was_not_named():
    values = [[1, 2], [3, 4], [5, 9]]
    result = simnet.run("ring:3", values=values, protocol="push-sum", rounds=4)
    history = result.history("estimate")
    assert (history.shape, history[0].tolist()) == ((5, 3, 2), values)
    assert history[1, 1].tolist() == [2, 3]  # half its own mass, and half of node 0's
    with pytest.raises(simnet.InputError, match="did you mean 'estimate'"):
        result.history("estimates")

    class Idle(simnet.Protocol):
        send = receive = lambda *_: None

    balances = simnet.run("ring:3", roles={1: Idle}, rounds=2).history("balance")
    assert np.isnan(balances).tolist() == [[False, True, False]] * 3
    simnet.run(GRAPH, protocol=Laplacian, rounds=3, out="r")
    with pytest.raises(simnet.InputError, match="If you trust it"):
        simnet.load("r").history("estimate")
    with pytest.raises(simnet.ProtocolError, match="run again for its history"):
        simnet.load("r").history("estimate", protocol=Tracker)


def test_the_live_page_adds_and_removes_edges_where_links_must_be_paired():
    page = simnet.play(GRAPH, protocol=Mixed, mixing="metropolis", rounds=3)
    edits = [("add_link", "1", "10"), ("remove_link", "0", "2")]
    new = [dict(zip(("kind", "source", "target"), edit, strict=True)) for edit in edits]
    page._session.answer(json.dumps({"new": new}).encode())
    page.save("saved.toml")
    edges = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (1, 10), (3, 10)])
    same = simnet.run(edges, protocol=Mixed, mixing="metropolis", rounds=3)
    assert simnet.run("saved.toml", protocol=Mixed).mse == same.mse
