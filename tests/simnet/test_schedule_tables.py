"""A table with a column of rounds is a schedule, and does all that a list of graphs does."""

from collections import defaultdict
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simnet
from simnet.scenario.model import Scenario
from simnet.scenario.topology import topology_of
from tests.simnet.test_quiet_misreads import warnings_of
from tests.support import logged, write

TABLE = "round,from,to\n3,c,a\n0,a,b\n1,b,c\n1,b,a\n4,,\n"
TURNS = [[("a", "b")], [("b", "a"), ("b", "c")], [], [("c", "a")], []]
RUN = {"protocol": "push-sum", "rounds": 10, "log": True, "out": "r"}


def run_on(content, **settings):
    return simnet.run(schedule=write("s.csv", content), **RUN | settings)


def sent_in(record, rounds):
    """The links that carried a frame in each round, by the record's log."""
    rows = logged(record)
    return [
        sorted((row["src"], row["dst"]) for row in rows if row["round"] == k) for k in range(rounds)
    ]


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.replace("round,from,to", "Time step;src;dst").replace(",", ";"),
        "# " + TABLE,
        "from,to,slot,time\na,b,0,0.1\nb,c,1,1.2\nb,a,1,1.3\nb,a,1,1.4\nc,a,3.0,3\n,,4,4\n",
    ],
)
def test_frames_go_only_in_the_rounds_of_their_rows(content):
    assert not warnings_of(run_on(content))
    assert sent_in("r", 10) == TURNS * 2


def test_a_pandas_table_is_a_schedule_too():
    table = pd.read_csv(write("s.csv", TABLE))
    simnet.run(schedule=table, **RUN)
    assert sent_in("r", 10) == TURNS * 2


def test_a_scenario_file_finds_the_table_beside_it():
    write("own/s.csv", TABLE)
    simnet.run(write("own/s.toml", 'schedule = "s.csv"\n'), **RUN)
    assert sent_in("r", 10) == TURNS * 2


def test_the_rounds_may_be_named_among_the_columns():
    run_on(TABLE.replace("from,to", "i,j"), columns="i,j,round")
    assert sent_in("r", 10) == TURNS * 2


@given(
    rows=st.lists(
        st.tuples(st.integers(0, 3), *[st.sampled_from("abc")] * 2, st.sampled_from([0, 1, 2, 6])),
        min_size=1,
    ),
    repeats=st.sampled_from(["max", "min", "mean", "last"]),
    min_strength=st.sampled_from([None, 2]),
    undirected=st.booleans(),
)
def test_each_round_is_tidied_by_itself(rows, repeats, min_strength, undirected):
    combine = {"max": max, "min": min, "mean": np.mean, "last": lambda each: each[-1]}[repeats]
    listed = defaultdict(list)
    for k, source, target, strength in rows:
        listed[k, source, target].append(strength)
        if undirected:
            listed[k, target, source].append(strength)
    expected = [[] for _ in range(max(rows)[0] + 1)]
    for (k, source, target), strengths in sorted(listed.items()):
        if (
            source != target
            and combine(strengths) > 0
            and combine(strengths) >= (min_strength or 0)
        ):
            expected[k].append((source, target))

    lines = "".join(",".join(map(str, row)) + "\n" for row in rows)
    settings = {"repeats": repeats, "min_strength": min_strength, "undirected": undirected}
    scenario = Scenario(schedule=write("s.csv", "round,from,to,weight\n" + lines), **settings)
    topology = topology_of(scenario, [])
    assert topology.schedule == expected
    network = topology.graph.network
    if min_strength and network.link_count:
        network = network.with_links(network.strengths >= min_strength)
    assert set(network.links) == {link for turn in expected for link in turn}


@pytest.mark.parametrize(
    "content",
    [
        "time,from,to\n0.5,a,b\n1.5,b,a\n",
        "from,to,start,end\na,b,0,10\nb,a,20,30\n",
        "from,to,first_round,last_round\na,b,0,10\nb,a,20,30\n",
        "round,from,to,until\n0,a,b,10\n20,b,a,30\n",
        "round,from,to,duration\n0,a,b,5\n20,b,a,5\n",
        "a b 0 10\nb a 20 30\n",
        "a b 1082040999\nb a 1082040961\n",
    ],
)
def test_times_and_windows_are_refused(content):
    with pytest.raises(simnet.InputError, match="header round,from,to"):
        run_on(content)


@pytest.mark.parametrize("cell", ["", "-1", "1.5", "3-5", "1000000"])
def test_a_cell_that_is_no_round_is_refused(cell):
    with pytest.raises(simnet.InputError, match=r"line 7: .* is no round"):
        run_on(f"{TABLE}{cell},a,c\n")


def test_a_row_with_one_end_is_refused():
    with pytest.raises(simnet.InputError, match=r"line 7: .* lacks a source or a target"):
        run_on(f"{TABLE}5,a,\n")


def test_a_schedule_that_would_fill_the_memory_is_refused():
    with pytest.raises(simnet.InputError, match="rounds times"):
        run_on("round,from,to\n" + "".join(f"999999,{i},{i + 1}\n" for i in range(30)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("round,from,to\n1,a,b\n2,b,a\n", "count its rounds from 0"),
        ("round,from,to,type\n0,a,b,up\n0,b,a,up\n5,a,b,down\n", "whatever it has in 'type'"),
        ("phase,from,to\n1,a,b\n2,b,a\n", "every link is up in every round"),
        ("round,from,to,pdr\n0,a,b,0.9\n0,b,a,0.9\n1,a,b,0\n", "--strength none keeps"),
        ("round,from,to,pdr\n0,a,b,0.9\n0,b,a,0.9\n1,a,b,-1\n", "the strength -1 was kept"),
    ],
)
def test_a_doubtful_table_gets_a_warning(content, words):
    assert words in warnings_of(run_on(content))


def test_a_table_of_rounds_as_the_graph_points_to_the_schedule():
    result = simnet.run(graph=write("s.csv", "round,from,to\n0,a,b\n1,b,a\n"), rounds=0)
    assert "pass the file as --schedule" in warnings_of(result)
    assert "--strength" not in warnings_of(result)


def test_a_table_of_rounds_is_refused_among_other_graphs():
    with pytest.raises(simnet.InputError, match="has rounds in 'round'"):
        simnet.run(schedule=[write("s.csv", TABLE), "ring:3"])


@pytest.mark.parametrize("nothing", [[], None, nx.DiGraph(), "", "from,to\n", "# none\n"])
def test_a_list_of_graphs_may_have_a_round_with_no_links(nothing):
    if isinstance(nothing, str):
        nothing = write("none.csv", nothing)
    simnet.run(schedule=[turn or nothing for turn in TURNS], **RUN)
    assert sent_in("r", 10) == TURNS * 2


def test_its_record_is_verified_replayed_and_viewed_without_the_table(cli):
    first = run_on(TABLE)
    Path("s.csv").unlink()
    assert cli("verify r").status == 0
    assert simnet.run("r", log=True, out="again").estimates == first.estimates
    assert sent_in("again", 10) == TURNS * 2
    assert cli("view r --out page.html").status == 0


def test_a_sweep_of_it_equals_one_of_the_list_and_its_trials_replay():
    settings = {"protocol": "push-sum", "rounds": 10, "trials": 2, "workers": 1}
    table = simnet.sweep(schedule=write("s.csv", TABLE), out="s", **settings)
    assert table.trials == simnet.sweep(schedule=TURNS, **settings).trials
    Path("s.csv").unlink()
    simnet.run("s/setting-0/scenario.toml", trial=1, engine="simpy", log=True, out="r")
    assert sent_in("r", 10) == TURNS * 2


def test_a_commented_header_names_the_rounds_once_the_ends_are_given():
    run_on("# step i j\n0 a b\n1 b c\n1 b a\n3 c a\n", columns="2,3")
    assert sent_in("r", 4) == TURNS[:4]


@pytest.mark.parametrize("name", ["frame", "snapshot", "cycle"])
def test_rounds_under_another_name_are_to_be_renamed(name):
    warnings = warnings_of(run_on(f"{name},from,to\n0,a,b\n1,b,c\n2,c,a\n"))
    assert warnings.startswith(f"Warning: if '{name}' holds the rounds, rename")
    assert "--strength" not in warnings
