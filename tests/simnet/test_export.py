import subprocess
import sys
from pathlib import Path
from unittest import mock

import networkx as nx
import pytest

import simnet
from tests.support import logged, table, write

with mock.patch("signal.signal"):  # on import it would let a closed pipe kill the whole test run
    from vcdvcd import VCDVCD

OWN = """
import simnet


class Counter(simnet.Protocol):
    '''Sends its round and a sum of what it heard, but nothing in round 3.'''

    frame = simnet.Layout(k=3, minus=simnet.signed(4))
    state = ("total",)

    def start(self):
        self.total = 0

    def send(self, k):
        coin = int(self.node.random.uniform(k) < 0.5)
        return None if k == 3 else self.frame(k=k, minus=-(self.total + coin) % 8 - 8)

    def receive(self, k, inbox):
        for place, source in enumerate(self.node.in_neighbours, 1):
            self.total += place * inbox[source].k if source in inbox else 0
"""
PROGRAM = """
import sys

for verb, k, *words in map(str.split, sys.stdin):
    if verb == "start":
        total = 0
    if verb == "send":
        minus = -(total + (float(words[0]) < 0.5)) % 8 + 8
        print("-" if k == "3" else f"{int(k):03b}{minus:04b}")
        continue
    for place, word in enumerate(words if verb == "receive" else [], 1):
        total += 0 if word == "-" else place * int(word[:3], 2)
    print(f"total={total}")
"""
LINK = {"source": "a", "target": "b"}


@pytest.fixture
def counter():
    write("own.py", OWN)

    def run(out, graph=(("a", "b"), ("b", "a")), **settings):
        faults = {"drop": [LINK | {"round": 1}], "corrupt": [LINK | {"round": 2, "bit": 0}]}
        simnet.run(list(graph), protocol="own.py:Counter", rounds=6, out=out, **faults | settings)

    return run


def test_a_table_has_each_frame_with_what_arrived(cli, counter):
    counter("r", log=True)
    assert cli("export r --out f.CSV").status == 0
    rows = [row for row in table("f.CSV") if row["source"] == "a"]
    assert [(r["fields.k"], r["bits"][:5], r["received"][:5], r["arrives"]) for r in rows] == [
        ("0", "0b000", "0b000", "0"),
        ("1", "0b001", "", ""),
        ("2", "0b010", "0b110", "2"),
        ("4", "0b100", "0b100", "4"),
        ("5", "0b101", "0b101", "5"),
    ]
    assert [(row["fate"], row["cause"]) for row in rows[:2]] == [
        ("delivered", ""),
        ("lost", "drop"),
    ]


@pytest.mark.parametrize("ending", ["csv", "vcd"])
def test_a_record_without_a_log_is_replayed_to_the_same_file(cli, refused, counter, ending):
    counter("with", log=True, delay=(0, 2))
    counter("without", delay=(0, 2))
    cli(f"export with --out a.{ending}")
    assert "--protocol own.py:Counter" in refused(f"export without --out b.{ending}")
    cli(f"export without --out b.{ending} --protocol own.py:Counter")
    assert Path(f"a.{ending}").read_bytes() == Path(f"b.{ending}").read_bytes()


def test_awkward_labels_and_vectors_come_through(cli):
    values = {"=1+1": [1, 2], "é, b": [3, 5], "ü, b": [7, 9]}
    graph = nx.complete_graph(values, nx.DiGraph)
    simnet.run(graph, values=values, protocol="push-sum", rounds=1, out="r")
    cli("export r --out f.csv")
    cli("export r --out f.vcd")
    sent = {row["source"]: float(row["fields.s[1]"]) for row in table("f.csv")}
    assert sent == {"'=1+1": 2 / 3, "é, b": 5 / 3, "ü, b": 3}
    waves = VCDVCD("f.vcd")
    reals = sorted(float(waves[name][0]) for name in waves.signals if name.endswith(".s_1"))
    assert reals == pytest.approx([2 / 3, 2 / 3, 5 / 3, 5 / 3, 3, 3], rel=1e-15)


def wave(name, width):
    """By round, as another reader than the writer's sees it. VCD leaves out leading digits."""
    values = (VCDVCD("f.vcd")[name][k] for k in range(6))
    return [each.rjust(width, each[0].replace("1", "0")) for each in values]


def test_a_waveform_shows_silence_loss_and_damage(cli, counter):
    counter("r", log=True)
    cli("export r --out f.vcd")
    assert wave("a_to_b.k", 3) == ["000", "001", "010", "zzz", "100", "101"]
    assert [bits[:3] for bits in wave("a_to_b.received", 7)] == "000 xxx 110 zzz 100 101".split()
    sent = [entry["bits"] for entry in logged("r") if entry.get("src") == "a"]
    sent.insert(3, "z" * 7)
    assert wave("a_to_b.sent", 7) == sent
    assert wave("a_to_b.minus", 4) == [bits[3:] for bits in sent]
    assert VCDVCD("f.vcd").endtime == 6


def test_a_waveform_shows_a_delayed_frame_when_it_arrives(cli, counter):
    counter("r", log=True, delay=2)
    cli("export r --out f.vcd")
    assert [bits[:3] for bits in wave("b_to_a.received", 7)] == "zzz zzz 000 001 010 zzz".split()


def test_test_vectors_are_what_an_independent_program_answers(cli, counter):
    counter("r", nx.complete_graph("abc", nx.DiGraph).edges)
    assert cli("export r --node b --out b.tsv --protocol own.py:Counter").status == 0
    rows = [line.split("\t") for line in Path("b.tsv").read_text().splitlines()]
    lines, answers = zip(*rows, strict=True)
    program = [sys.executable, "-c", PROGRAM]
    printed = subprocess.run(program, input="\n".join(lines), capture_output=True, text=True)
    assert (printed.stdout.splitlines(), len(lines)) == (list(answers), 13)


def test_any_other_ending_is_graphml(cli):
    simnet.run("ring:3", rounds=5, out="r").to_graphml("weights.csv")
    assert "total imbalance" in cli("export r --out g.txt").out
    assert Path("g.txt").read_bytes() == Path("weights.csv").read_bytes()


def test_what_cannot_be_exported_is_refused(refused):
    simnet.run("ring:3", rounds=5, delay=1, log=True, out="r")
    assert "no node" in refused("export r --node 7 --out v.tsv")
    assert "not .vcd" in refused("export r --node 0 --out v.vcd")
    assert "already exists" in refused("export r --out", write("mine.csv", "mine"))
    log = Path("r/messages.jsonl")
    log.write_bytes(b"".join(log.read_bytes().splitlines(keepends=True)[:-1]))
    assert "14 frames, and the run sent 15" in refused("export r --out f.csv")
    assert sorted(path.name for path in Path().iterdir()) == ["mine.csv", "r"]
