"""The kinds of fault that the files in `misreads` stand for, met in other forms."""

import gzip
import io
import json
from unicodedata import normalize

import networkx as nx
import numpy as np
import pytest

import simnet
from tests.simnet.test_positions import DRAWN, PLACES, RING, page_of, ring_with
from tests.simnet.test_tables import workbook
from tests.support import write

ONE, TWO = (normalize(form, "café") for form in ("NFC", "NFD"))
SPELLINGS = pytest.mark.parametrize(("own", "other"), [(ONE, TWO), (TWO, ONE)])


def run_on(content, **settings):
    return simnet.run(graph=write("g.txt", content), **{"rounds": 0} | settings)


def warnings_of(result):
    return " ".join(note for note in result.notes if note.startswith("Warning"))


@pytest.mark.parametrize(
    "content",
    [
        f"{ONE} b\nb {TWO}\n",
        f'digraph {{ "{ONE}" -> b -> "{TWO}" }}',
        json.dumps([{"source": TWO, "target": "b"}, {"source": "b", "target": ONE}]),
        f",{TWO},b\n{ONE},0,1\nb,1,0\n",
    ],
)
def test_two_spellings_of_an_accent_are_one_node(content):
    assert set(run_on(content).weights) == {(ONE, "b"), ("b", ONE)}


def test_two_spellings_in_the_turns_of_a_schedule_are_one_node():
    result = simnet.run(schedule=[[(ONE, "b")], [("b", TWO)]], protocol="push-sum", rounds=4)
    assert (set(result.values), result.summary["frames"]) == ({ONE, "b"}, 4)


@SPELLINGS
def test_the_graphs_own_spelling_is_kept_and_all_else_follows_it(own, other):
    result = run_on(
        f"{own} b\nb {own}\n",
        values=write("v.csv", f"{other},3\nb,5\n"),
        positions=write("p.txt", f"{other} 1 2\nb 0 0\n"),
        data={other: 7, "b": 8},
        drop=[{"source": other, "target": "b", "round": 0}],
        silence=[{"node": other, "rounds": (2, 3)}],
        link=[{"source": "b", "target": other, "loss": 1}],
        protocol="running-sum",
        rounds=5,
        out="r",
    )
    assert (result.values, result.data) == ({own: 3, "b": 5}, {own: 7, "b": 8})
    assert result.to_networkx().nodes[own]["y"] == 2
    assert result.summary["lost"] == 1 + 2 + 5
    assert simnet.verify("r")


@SPELLINGS
def test_a_sweep_follows_the_graphs_spelling(own, other):
    def errors(label):
        silence = [{"node": label, "rounds": (0, 9)}]
        graph = [(own, "b"), ("b", own)]
        study = simnet.sweep(graph, silence=silence, trials=1, rounds=9, workers=1, engine="simpy")
        return [trial["mse"] for trial in study.trials]

    assert errors(other) == errors(own)


@SPELLINGS
def test_a_columns_name_matches_in_either_spelling(own, other):
    values = write("v.csv", f"node,{own},tea\na,1,2\nb,3,4\n")
    assert run_on("a b\nb a\n", values=values, value_column=other).values == {"a": 1, "b": 3}


@SPELLINGS
def test_the_column_of_labels_is_found_in_either_spelling(own, other):
    table = write("t.csv", f"room,spot,x,y,value\nr,{other}1,1,2,3\ns,{other}2,4,5,6\n")
    result = run_on(f"{own}1 {own}2\n{own}2 {own}1\n", values=table, positions=table)
    node = result.to_networkx().nodes[f"{own}2"]
    assert (node["x"], node["y"], node["value"]) == (4, 5, 6)


@SPELLINGS
def test_a_sheets_name_matches_in_either_spelling(own, other):
    book = workbook("a,b\nb,a", **{own: ["c", "c"]})
    assert set(run_on(book, sheet=other).values) == {"c"}


def test_nodes_that_are_surely_two_stay_two_in_a_graph_and_in_its_record():
    graph = nx.cycle_graph([ONE, TWO, "b"], nx.DiGraph)
    assert "two nodes are called" in warnings_of(simnet.run(graph, rounds=3, out="r"))
    assert set(simnet.load("r").weights) == set(simnet.run("r").weights) == set(graph.edges)
    nx.write_gml(graph, "g.gml")
    assert set(simnet.run("g.gml", rounds=0).weights) == set(graph.edges)


@pytest.mark.parametrize(
    ("header", "there", "absent", "links", "words"),
    [
        ("note,connected", "x,1", "y,0", 3, "'connected' was taken as the strength"),
        ("flag,note", "true,x", "false,y", 4, "'flag' is 0 or blank in 1 row"),
        ("flag,size", "1,5", "0,7", 4, "'flag' is 0 or blank in 1 row"),
        ("connected", "Y", "N", 4, "'connected' holds words"),
        ("lqi", "9", "unknown", 4, "'lqi' holds words"),
        ("lqi,size", "inf,1", "0,2", 3, "'lqi' was taken as the strength"),
    ],
)
def test_a_column_that_may_mark_links_is_used_or_named(header, there, absent, links, words):
    result = run_on(f"from,to,{header}\na,b,{there}\nb,c,{there}\nc,a,{there}\na,c,{absent}\n")
    assert len(result.weights) == links
    assert words in warnings_of(result) if words else not warnings_of(result)


def test_two_named_columns_keep_every_row():
    text = "from,to,connected\na,b,1\nb,c,1\nc,a,1\na,c,0\n"
    assert len(run_on(text, columns="from,to").weights) == 4


def test_repeated_rows_do_not_make_a_table_of_all_pairs():
    assert len(run_on("from,to,value (snr)\n" + "a,b,1\nb,c,2\nc,a,3\na,c,0\n" * 2).weights) == 4


def test_repeats_that_the_user_expects_get_no_warning():
    graph = nx.MultiDiGraph([*RING, *RING])
    for settings in ({"repeats": "max"}, {"undirected": True}):
        assert not warnings_of(simnet.run(graph, rounds=0, **settings))


def test_a_damaged_cell_among_those_that_mark_links_is_refused():
    with pytest.raises(simnet.InputError, match="line 3: a cell holds the error #REF!"):
        run_on("from,to,connected\na,b,1\nb,c,#REF!\nc,a,1\na,c,0\n")


def test_a_zero_that_keeps_its_link_does_so_in_a_record_too():
    run_on("from,to,value (snr)\na,b,4\nb,a,9\nb,c,5\nc,a,6\na,c,0\n", out="r")
    assert len(simnet.load("r").weights) == len(simnet.run("r").weights) == 5
    assert set(simnet.run("r", min_strength=1).weights) == {*RING, ("b", "a")}


@pytest.mark.parametrize(
    ("graph", "words"),
    [
        (nx.DiGraph([*RING, ("a", "a")]), "1 self-loop"),
        (nx.MultiDiGraph([*RING, ("a", "b")]), "1 repeated link"),
        ([*RING, ("a", "c", 0), ("a", "a", 1)], "1 self-loop"),
        (np.ones((3, 3)), "3 self-loops"),
    ],
)
def test_an_edge_that_is_removed_from_a_users_graph_gets_a_warning(graph, words):
    assert f"the graph that you gave: {words}" in warnings_of(simnet.run(graph, rounds=0))


@pytest.mark.parametrize("usual", ["directed 0", "directed 1", ""])
def test_a_gml_edge_has_its_own_direction(usual):
    nodes = "".join(f'node [ id {i} label "{label}" ] ' for i, label in enumerate("abc"))
    edges = "".join(
        f"edge [ source {source} target {target} directed {way} ] "
        for source, target, way in ((2, 0, 1), (0, 1, 0), (1, 2, 1))
    )
    assert set(run_on(f"graph [ {usual} {nodes} {edges} ]").weights) == {*RING, ("b", "a")}


def test_the_last_of_repeated_gml_edges_is_the_last_in_the_file():
    edges = "edge [ source 1 target 0 weight 1 ] edge [ source 0 target 1 weight 9 ]"
    text = f"graph [ node [ id 0 ] node [ id 1 ] {edges} ]"
    assert len(run_on(text, repeats="last", min_strength=5).weights) == 2


@pytest.mark.parametrize(
    "content",
    [
        "from,to,pdr\na,b,80%\nb,a,65\n",
        ",a,b\na,0,80%\nb,65,0\n",
        'digraph { a -> b [pdr="80%"]; b -> a [pdr=65] }',
    ],
)
def test_strengths_that_mix_percentages_and_plain_numbers(content):
    assert len(run_on(content).weights) == 2
    with pytest.raises(simnet.InputError, match="65 has no % sign"):
        run_on(content, min_strength=0.7)


@pytest.mark.parametrize(("cell", "is_doubtful"), [("0", False), ("0.5", True), ("1", True)])
def test_a_share_among_percentages_is_read(cell, is_doubtful):
    result = run_on("a b\nb a\n", values=write("v.csv", f"a,80%\nb,{cell}\n"))
    assert result.values == {"a": 0.8, "b": float(cell)}
    assert ("add their % signs" in warnings_of(result)) == is_doubtful


@pytest.mark.parametrize(
    "content", ["a b x\nb c y\nc a b\n", "1 2 9\n2 3\n3 4 1\n4 1 2\n", "a,b,x\nb,c\nc,d,a\nd,a,b\n"]
)
def test_an_adjacency_list_with_new_labels_is_not_read_as_edges(content):
    with pytest.raises(simnet.InputError, match=r"holds nodes' labels.*adjacency-list"):
        run_on(content)


def test_numbers_that_may_be_weights_or_neighbours_get_a_warning():
    assert "adjacency-list" in warnings_of(run_on("1 2 9\n2 3 4\n3 4 1\n4 5 2\n5 1 3\n"))
    assert not warnings_of(run_on("1 2 1\n2 3 1\n3 4 1\n4 5 1\n5 1 1\n"))
    assert len(run_on("a b radio\nb c cable\nc a radio\n").weights) == 3


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize("kind", [bool, np.uint8, ">i4", np.float16, float])
@pytest.mark.parametrize("order", "CF")
def test_a_numpy_file_is_a_matrix(kind, order):
    ring = np.array(np.roll(np.eye(3), 1, axis=1), kind, order=order)
    assert set(run_on(npy(ring)).weights) == {("0", "1"), ("1", "2"), ("2", "0")}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (npy(np.array([[None, 1], [1, None]])), "an array of object"),
        (npy(np.ones((5, 2))), r"the shape \(5, 2\)"),
        (npy(np.ones((3, 3)))[:-8], "cannot read g.txt as a NumPy file"),
        (npy(np.ones((3, 3))).replace(b"(3, 3), }" + b" " * 12, b"(9999999, 9999999), }"), "NumPy"),
        (npy(np.full((2, 2), np.nan)), "NaN entries"),
    ],
    ids=range(5),
)
def test_a_numpy_file_that_is_no_matrix(content, words):
    with pytest.raises(simnet.InputError, match=words):
        run_on(content)


@pytest.mark.parametrize(
    "content",
    [b"a,b\nb,a\n", b"graph { a -- b }", gzip.compress(b"a b\nb a\n"), npy(1 - np.eye(2))],
    ids=range(4),
)
def test_the_source_may_be_a_graphs_file(cli, content):
    path = write("links", content)
    assert len(simnet.run(path, rounds=0).weights) == 2
    assert cli("run links --rounds 0 --json").json["links"] == 2
    with pytest.raises(simnet.InputError, match="given twice"):
        simnet.run("links", graph="ring:3")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("opening", ["# mine\n\n", '"seed" = 1\n', "parameters.hold = 2\n"])
def test_a_scenario_need_not_be_named_toml(opening, encoding):
    write("s.txt", f'{opening}graph = "ring:3"\nrounds = 2\n'.encode(encoding))
    assert simnet.run("s.txt").rounds == 2


def test_gephis_gml_is_drawn_the_right_way_up():
    text = "\n".join(nx.generate_gml(ring_with(lambda x, y: {"graphics": {"x": x, "y": y}})))
    write("g.gml", text.replace("graph [", 'graph [ Creator "Gephi"', 1))
    assert page_of(graph="g.gml")["positions"] == DRAWN


@pytest.mark.parametrize(
    ("header", "east", "north"),
    [
        ("Lon (°W),Lat (°N)", -1, 1),
        ("Longitude [deg W],Latitude [deg S]", -1, -1),
        ("lon_w,lat_n", -1, 1),
        ("Long °E,Lat °S", 1, -1),
        ("Longitude West,Latitude", -1, 1),
        ("Lon (E/W),Lat (N/S)", 1, 1),
        ("Lon (-W),Lat (wgs)", 1, 1),
    ],
)
def test_degrees_west_and_south(header, east, north):
    # At 60° a degree of longitude is half as long.
    rows = [
        f"{node},{east * (east * 100 + 2 * x)},{north * (north * 60 - 2 / 3 + y)}\n"
        for node, (x, y) in PLACES.items()
    ]
    page = page_of(RING, positions=write("p.csv", f"node,{header}\n" + "".join(rows)))
    np.testing.assert_allclose(page["positions"], DRAWN)


def test_negative_degrees_west_are_west_already():
    write("p.csv", "node,Lon (°W),lat\na,-100,-1\nb,-96,-1\nc,-100,1\n")
    np.testing.assert_allclose(page_of(RING, positions="p.csv")["positions"], DRAWN, atol=1e-3)


def test_pairs_that_look_like_latitude_and_then_longitude():
    sites = {"a": [44.1, -121.3], "b": [44.2, -121.3], "c": [44.1, -121.5]}
    for given in (sites, write("p.json", json.dumps(sites))):
        assert "a latitude and then" in warnings_of(simnet.run(RING, positions=given, rounds=0))
    for given in ({node: at[::-1] for node, at in sites.items()}, PLACES | {"c": (0, 100)}):
        assert not warnings_of(simnet.run(RING, positions=given, rounds=0))


def test_an_export_keeps_the_positions_that_there_are():
    result = simnet.run(RING, positions={"a": (0, 1), "b": (4, 0)}, rounds=0)
    result.to_graphml("g.graphml")
    for graph in (result.to_networkx(), nx.read_graphml("g.graphml")):
        assert dict(graph.nodes(data="x")) == {"a": 0, "b": 4, "c": None}
        assert dict(graph.nodes(data="y")) == {"a": 1, "b": 0, "c": None}


@pytest.mark.parametrize(("last", "is_warned"), [("n10", True), ("n3", False)])
def test_a_sequence_that_meets_n10_before_n2_is_warned_of(last, is_warned):
    write("g.csv", f"source,target\nn1,n2\nn2,{last}\n{last},n1\n")
    result = simnet.run("g.csv", values=[1, 2, 3], rounds=0)
    assert result.values["n2"] == (3 if is_warned else 2)
    assert any("n10 comes before n2" in note for note in result.notes) == is_warned
