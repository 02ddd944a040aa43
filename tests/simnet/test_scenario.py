import networkx as nx
import pytest

import simnet
from tests.support import write


def generated(text, **settings):
    return nx.DiGraph(list(simnet.run(text, rounds=0, **settings).weights))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('graph = "ring:3"\nrouns = 5', "unknown key 'rouns'; did you mean 'rounds'?"),
        ("[[link]]\nsource = 0\ntarget = 1\nlatensy = 1", "did you mean 'latency'?"),
        ("loss = 2", "loss cannot be 2"),
        ("rounds = true", "rounds cannot be True"),
        ("format = 2", "upgrade"),
        ("rounds = ", "not a TOML scenario"),
        ('graph = "rng:3"', "did you mean 'ring'?"),
        ('graph = "ring-chords:6"', "ring-chords:N,P"),
        ('graph = "ring-chords:6,2"', "P must be from 0 to 1"),
        ('graph = "ring:3"\nlink = [{source = 1, target = 0}]', "no link 1 → 0"),
        ("", "is empty"),
    ],
)
def test_a_bad_scenario_says_what_to_change(refused, text, words):
    assert words in refused("run", write("s.toml", text))


def test_paths_are_relative_to_the_file_and_options_override_it(cli):
    write("study/data/g.txt", "a b\nb a\n")
    write("study/s.toml", 'graph = "data/g.txt"\nrounds = 9\nseed = 2\nparameters = {hold = 2}')
    cli("run study/s.toml --rounds 4 --set alpha_scale=0.5 --out r")
    scenario = simnet.load("r").scenario
    assert (scenario.rounds, scenario.seed) == (4, 2)
    assert (scenario.parameters["hold"], scenario.parameters["alpha_scale"]) == (2, 0.5)


def test_ring_and_complete():
    assert set(generated("ring:3").edges) == {("0", "1"), ("1", "2"), ("2", "0")}
    assert generated("complete:5").size() == generated("ring-chords:5,1").size() == 20
    assert generated("ring-chords:5,0").size() == 5


def test_ring_chords_adds_each_other_pair_with_probability_p():
    graph, pairs = generated("ring-chords:200,0.1"), 200 * 198
    assert all(graph.has_edge(str(i), str((i + 1) % 200)) for i in range(200))
    assert abs(graph.size() - 200 - 0.1 * pairs) < 4 * (pairs * 0.1 * 0.9) ** 0.5
    assert set(graph.edges) != set(generated("ring-chords:200,0.1", graph_index=1).edges)


def test_unequal_radio_ranges_make_one_way_links():
    assert nx.reciprocity(generated("geometric:40,0.4,0", largest_component=True)) == 1
    assert 0.4 < nx.reciprocity(generated("geometric:40,0.4", largest_component=True)) < 0.95
