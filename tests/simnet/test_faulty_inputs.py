"""Zeros and marks that remove links, sections of nodes, separators, and untidy value files.

A row of `faults/cases.json` is one run on small made-up files, and its right outcome.
"""

import json
import re

import networkx as nx
import numpy as np
import pytest

import simnet
from tests.simnet.test_quiet_misreads import run_on, warnings_of
from tests.support import ROOT, write

FOLDER = ROOT / "tests/faults"
CASES = json.loads((FOLDER / "cases.json").read_text())
RING = {("a", "b"), ("b", "c"), ("c", "a")}
SQUARE = {("0", "1"), ("1", "2"), ("2", "3"), ("3", "0")}
INET = (FOLDER / "sections-counted.txt").read_text()
BRITE = """Topology: ( 3 Nodes, 2 Edges )
Model (1 - RTWaxman):  3 1000 100 1  2  0.15 0.2 1 1 10.0 1024.0

Nodes: ( 3 )
0\t216\t663\t1\t1\t-1\tRT_NODE
1\t347\t333\t1\t1\t-1\tRT_NODE
2\t384\t926\t2\t2\t-1\tRT_NODE

Edges: ( 2 )
0\t2\t0\t312.08\t1.04\t10.0\t-1\t-1\tE_RT\tU
1\t2\t1\t594.15\t1.98\t10.0\t-1\t-1\tE_RT\tU
"""


def links_of(content, **settings):
    return set(run_on(content, **settings).weights)


def values_of(content, name="v.txt", **settings):
    settings = {"graph": sorted(RING), "protocol": "running-sum", "rounds": 0} | settings
    return simnet.run(values=write(name, content), **settings).values


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case["args"][1:]))
def test_the_right_outcome(cli, refused, case):
    arguments = [FOLDER / word if (FOLDER / word).is_file() else word for word in case["args"]]
    line = "run --protocol running-sum --rounds 600 --out r"
    if case.get("must_refuse"):
        assert "round,from,to" in refused(line, *arguments)
        return
    assert cli(line, *arguments).status == 0
    result = simnet.load("r")
    assert case.get("warns", "") in warnings_of(result)
    for key in case.keys() - {"args", "warns", "may_refuse"}:
        assert result.summary[key] == pytest.approx(case[key])


@pytest.mark.parametrize(
    "content",
    [
        *(
            f"from,to,{name}\na,b,4\nb,c,3\nc,a,3\na,c,0\n"
            for name in ("count", "Packet count", "weight", "bandwidth")
        ),
        'from,to,weight\na,b,"1,200"\nb,c,3\nc,a,3\na,c,0\n',
        "a b 4\nb c 3\nc a 3\na c 0\n",
        "a b {'weight': 4}\nb c {'weight': 3}\nc a {'weight': 3}\na c {'weight': 0}\n",
        "*Vertices 3\n1 a\n2 b\n3 c\n*Arcs\n1 2 4\n2 3 3\n3 1 3\n1 3 0\n",
    ],
)
def test_a_zero_that_removes_a_link_is_told_with_the_option_that_keeps_it(content):
    result = run_on(content)
    assert set(result.weights) == RING
    keeping = re.search(r"--strength (\w+) keeps every", warnings_of(result))[1]
    kept = run_on(content, strength=keeping)
    assert (set(kept.weights), warnings_of(kept)) == (RING | {("a", "c")}, "")


@pytest.mark.parametrize(
    ("last", "settings"),
    [("a,c,0", {"strength": "count"}), ("a,a,0", {}), ("a,b,0", {}), ("a,c,", {})],
)
def test_no_warning_of_a_zero_that_was_named_or_removed_nothing(last, settings):
    result = run_on(f"from,to,count\na,b,4\nb,c,3\nc,a,3\n{last}\n", **settings)
    assert (set(result.weights), warnings_of(result)) == (RING, "")


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        (",a,b,c\na,0,4,-1\nb,-1,0,3\nc,2,-1,0\n", "--min-strength 0"),
        (",a,b,c\na,-1,1,-1\nb,-1,-1,1\nc,1,-1,-1\n", "--min-strength 0"),
        ("a b 4\nb c 3\nc a 2\nb a -1\n", "--min-strength 0"),
        ("from,to,lqi\na,b,4\nb,c,3\nc,a,2\nb,a,-1\n", "--strength lqi --min-strength 0"),
    ],
)
def test_minus_one_is_a_link_until_the_warning_is_followed(cli, content, remedy):
    result = run_on(content)
    assert ("b", "a") in result.weights
    assert f"pass {remedy}." in warnings_of(result)
    assert cli(f"run --graph g.txt --rounds 0 --out r {remedy}").status == 0
    assert set(simnet.load("r").weights) == RING
    assert "-1" not in warnings_of(simnet.load("r"))


def test_minus_one_among_levels_is_not_met_with_an_option_that_drops_every_link():
    result = run_on(",a,b,c\na,0,-60,-1\nb,-1,0,-70\nc,-50,-1,0\n")
    assert "write 0 in its place" in warnings_of(result)


def test_minus_one_among_signed_weights_gets_no_warning():
    assert not warnings_of(run_on("a b 4\nb c -3\nc a 2\nb a -1\n"))


@pytest.mark.parametrize("settings", [{}, {"header": True}, {"columns": "1,2"}])
@pytest.mark.parametrize("space", " \t")
def test_nodes_after_a_line_of_counts_are_no_links(space, settings):
    assert links_of(INET.replace(" ", space), **settings) == SQUARE


@pytest.mark.parametrize(
    ("counts", "words"), [("4 5", "5 links but lists 4"), ("5 4", "5 nodes but lists 4")]
)
def test_sections_that_belie_their_counts_are_refused(counts, words):
    with pytest.raises(simnet.InputError, match=words):
        run_on(INET.replace("4 4", counts), undirected=True)


@pytest.mark.parametrize("settings", [{}, {"separator": "tab"}, {"header": False}])
@pytest.mark.parametrize("start", ["Topology:", "Nodes: ("])
def test_brite_links_begin_in_the_second_column(start, settings):
    links = links_of(BRITE[BRITE.index(start) :], **settings)
    assert links == {("2", "0"), ("0", "2"), ("2", "1"), ("1", "2")}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.txt", "# nodes\na 5\nb 6\nc 7\nd 8\n# edges\na b\nb c\nc a\n"),
        ("g.txt", "[nodes]\nid,x\na,1\nb,2\nc,4\nd,5\n[links]\nfrom,to\na,b\nb,c\nc,a\n"),
        ("g.tgf", "a First one\nb Second\nc Third\nd Last\n#\na b\nb c\nc a\n"),
    ],
)
def test_a_listed_node_with_no_link_is_a_node(name, content):
    result = simnet.run(graph=write(name, content), rounds=0, allow_disconnected=True)
    assert (set(result.weights), set(result.values)) == (RING, set("abcd"))


@pytest.mark.parametrize(
    "content",
    [
        "# Nodes: 4\n# Edges: 4\n0 1\n1 2\n2 3\n3 0\n",
        "# Nodes: 4\n0 1\n1 2\n2 3\n3 0\n# Edges: 4\n",
        "4 4\n0 1 7\n1 2 7\n2 3 7\n3 0 7\n",
    ],
)
def test_remarks_and_counts_alone_make_no_sections(content):
    assert links_of(content) == SQUARE


def test_a_list_of_nodes_that_the_links_do_not_use_is_told():
    assert "name c, which" in warnings_of(
        run_on("# nodes\na b\nb c\n# links\nc a\na c\nb a\na b\n")
    )


@pytest.mark.parametrize("shape", [(2, 3), (2, 2, 2)])
@pytest.mark.parametrize("ending", ["", " 0.5"])
def test_commas_inside_spaced_labels_stay(shape, ending):
    grid = nx.relabel_nodes(nx.grid_graph(shape), lambda node: ",".join(map(str, node)))
    content = "".join(f"{u} {v}{ending}\n" for u, v in grid.edges)
    assert links_of(content, undirected=True) == set(grid.to_directed().edges)


@pytest.mark.parametrize(
    "ring",
    [
        ["York", "Leeds East", "Hull Dock", "New York", "Leeds West"],
        ["Hub", "Lab A", "Gate", "North Hub", "Lab", "Old Yard"],
    ],
)
def test_spaces_inside_labels_between_commas_stay(ring):
    links = set(nx.cycle_graph(ring, nx.DiGraph).edges)
    assert links_of("".join(f"{u},{v}\n" for u, v in sorted(links))) == links


@pytest.mark.parametrize("content", ["1,1 1,2\n1,1 2,1\n2,2 1,2\n2,2 2,1\n", "a,b c,d\na,b e,f\n"])
def test_labels_that_may_have_been_cut_are_met_with_the_separator(cli, content):
    printed = cli("run --undirected --allow-disconnected --rounds 0 --graph", write("g", content))
    assert "--separator space" in printed.err + printed.out
    listed = {tuple(line.split()) for line in content.splitlines()}
    links = links_of(content, undirected=True, separator="space")
    assert links == listed | {link[::-1] for link in listed}


@pytest.mark.parametrize(("word", "mark"), [(":", ":"), ("tab", "\t"), ("space", " ")])
def test_a_separator_is_a_character_or_a_word(word, mark):
    assert links_of("a:b\nb:c\nc:a\n".replace(":", mark), separator=word) == RING


def test_a_separator_of_several_characters_is_refused(refused):
    assert "space, tab, or one character" in refused("run --graph ring:3 --separator ::")


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("0,0 5\n0,1 7\n", {}),
        ("0,0 5\n0,1 7\n", {"separator": "space"}),
        ("0,0;5\n0,1;7\n", {"separator": "space"}),
    ],
)
def test_values_are_cut_so_that_they_name_the_nodes(content, settings):
    graph = write("g.txt", "from to\n0,0 0,1\n0,1 0,0\n")
    assert values_of(content, graph=graph, **settings) == {"0,0": 5, "0,1": 7}


def test_a_unit_does_not_make_values_separated_by_spaces():
    graph = [("Hub", "North Hub"), ("North Hub", "Hub")]
    assert values_of("Hub,18 °C\nNorth Hub,18 °C\n", graph=graph) == {"Hub": 18, "North Hub": 18}


@pytest.mark.parametrize(
    "above",
    [
        "# node wind temp",
        "#place wind temp",
        "# temp in C\n# node wind temp",
        "# node wind temp\n# temp in C",
    ],
)
def test_a_header_of_values_may_be_a_comment(above):
    values = values_of(f"{above}\na 5 7\nb 4 8\nc 6 9\n", value_column="temp")
    assert values == {"a": 7, "b": 8, "c": 9}


@pytest.mark.parametrize("other", ["z,MM", "z,", "z,1e999", "z,4\nz,5", "z,80%", 'z,"1,234"'])
def test_a_row_of_another_node_cannot_spoil_the_values(other):
    assert values_of(f"node,temp\na,7\nb,8\nc,9\n{other}\n") == {"a": 7, "b": 8, "c": 9}


@pytest.mark.parametrize("rows", ["a,7\nb,MM\nc,9", "x,7\ny,MM\nz,9"])
def test_a_bad_value_is_refused_if_it_is_used_or_no_row_is(rows):
    with pytest.raises(simnet.InputError, match=r"line 3: node . has the value 'MM'"):
        values_of(f"node,temp\n{rows}\n")


@pytest.mark.parametrize("form", [dict, list])
def test_json_values_may_be_vectors(form):
    vectors = {"a": [1, 2.5], "b": [-3, 4e-9], "c": [5, 6]}
    values = values_of(json.dumps(form(vectors.items())), "v.json")
    assert {label: np.asarray(value).tolist() for label, value in values.items()} == vectors


@pytest.mark.parametrize(
    ("second", "words"), [("[3, null]", "finite"), ("[3]", "differ in length")]
)
def test_a_faulty_vector_is_refused(second, words):
    with pytest.raises(simnet.InputError, match=words):
        values_of(f'{{"a": [1, 2], "b": {second}, "c": [5, 6]}}', "v.json")


NUMBERED = [("1", "2"), ("2", "3"), ("3", "1")]


@pytest.mark.parametrize("content", ["# value node\n3 1\n1 2\n2 3\n", "#value,node\n3,1\n1,2\n2,3"])
def test_a_commented_header_may_name_the_value_first(content):
    assert values_of(content, graph=NUMBERED) == {"1": 3, "2": 1, "3": 2}


def test_a_comment_that_may_be_a_header_is_told():
    settings = {"graph": NUMBERED, "protocol": "running-sum", "rounds": 0}
    path = write("v.txt", "# temp node\n3 1\n1 2\n2 3\n")
    assert "--node-column node" in warnings_of(simnet.run(values=path, **settings))
    assert simnet.run(values=path, node_column="node", **settings).values["1"] == 3


def test_a_remark_that_ends_in_node_is_no_header():
    assert values_of("# value node\na 7\nb 8\nc 9\n") == {"a": 7, "b": 8, "c": 9}
    assert values_of("# per node\n1 2\n2 3\n3 1\n", graph=NUMBERED) == {"1": 2, "2": 3, "3": 1}


def test_values_cut_at_decimal_commas_are_met_with_the_separator():
    content = "node temp\n1 5,5\n2 6,5\n3 7,25\n"
    with pytest.raises(simnet.InputError, match=r"separator.{1,2}space"):
        values_of(content, graph=NUMBERED)
    assert values_of(content, graph=NUMBERED, separator="space") == {"1": 5.5, "2": 6.5, "3": 7.25}


@pytest.mark.parametrize(
    "content",
    [
        "# edges\n1 2\n2 3\n3 1\n# nodes\n1 3\n2 1\n3 2\n",
        "Links:\n1 2 1\n2 3 1\n3 1 1\nNodes:\n1 3 4\n2 1 5\n3 2 6\n",
    ],
)
def test_nodes_after_the_links_are_no_links(content):
    assert links_of(content) == set(NUMBERED)


def test_unknown_headings_are_refused_and_as_comments_are_told():
    content = "Sensors:\n1 3 4\n2 1 5\n3 2 6\nConnections:\n1 2 1\n2 3 1\n3 1 1\n"
    with pytest.raises(simnet.InputError, match=r"delete that list and the headings[^#]*$"):
        run_on(content)
    assert "may head a list of nodes" in warnings_of(run_on(re.sub("([SC])", r"# \1", content)))


@pytest.mark.parametrize(
    ("name", "cells"),
    [("delay", "6 7 8"), ("hops", "0 1 2"), ("rssi", "-60 -70 -80"), ("pdr,snr", "1,6 1,7 1,8")],
)
def test_minus_one_in_an_ignored_column_is_told(name, cells):
    first, second, third = cells.split()
    mark = re.sub(r"[^,]+$", "-1", first)
    result = run_on(f"from,to,{name}\na,b,{first}\nb,c,{second}\nc,a,{third}\na,c,{mark}\n")
    assert set(result.weights) == RING | {("a", "c")}
    assert "no link, delete each such row" in warnings_of(result)


def test_a_matrix_of_zeros_and_minus_ones_is_told():
    result = run_on("-1 0 -1 -1\n-1 -1 0 -1\n-1 -1 -1 0\n0 -1 -1 -1\n")
    assert len(result.weights) == 8
    assert "write 1 for each link and 0 for the rest" in warnings_of(result)


def test_a_doubtful_matrix_is_told_with_its_whole_size():
    with pytest.raises(simnet.InputError, match="3×3 table"):
        run_on("0 1 -1\n-1 0 1\n1 -1 0\n")
