"""Whatever a protocol does late in a run, a sweep gives Python's figures or tells of rounding."""

import math
import random
import re
import runpy
import sys

import pytest

import simnet
from simnet.engines.general.safe_list import LISTED
from tests.simnet import generated_protocols as generated
from tests.support import edit, in_new_process, write

SOURCE = """import functools, math
import numpy as np
import simnet

class Box:
    def __init__(self):
        self.level, self.row = 0.0, np.zeros(4)

    @functools.cached_property
    def doubled(self):
        return 2 * self.level

COMMON = Box()

class Mine(simnet.FastProtocol):
    frame = simnet.Layout(x=(float, 4))
    link_state = {{"last": np.zeros(4)}}

    def start(self):
        self.estimate, self.flag, self.count, self.box = self.node.value, False, 0, Box()
        self.w, self.old, self.whole = np.arange(4.0) + 1, np.zeros(4), np.zeros(2, int)
        {start}

    def send(self, k):
        return self.w

    def hear(self, link, frame):
        link.last = frame.x if link.sent_round < 70 else link.last
        self.estimate += link.last[0] / 64

    def update(self, k):
        self.w[0] += self.node.random.uniform(k)
        if k >= 66:
            {late}
        self.estimate += self.old[0] + self.w[3] + self.box.level + self.count
"""
LATE_LINE = "line 34"
SWEEP = {"trials": 3, "rounds": 80, "workers": 1}


def protocol(late, start="pass"):
    return runpy.run_path(str(write("mine.py", SOURCE.format(late=late, start=start))))["Mine"]


def both(*code):
    """Each from a fresh file, since some keep state in their module."""
    engines = {}, {"engine": "simpy"}
    return (simnet.sweep("ring:3", protocol=protocol(*code), **SWEEP, **e) for e in engines)


def about_engines(study):
    return " ".join(note for note in study.notes if not note.startswith("Warning"))


COMPILED = {
    "a method of a local array, in a later branch": [
        "own = self.w + 1.0\n            if k > 70: self.estimate += own.sum()"
    ],
    "two names for one array": ["self.old = self.w"],
    "a name for part of an array": ["self.old = self.w[::-2]; self.old[1] += 1; self.w[3] += 1"],
    "two names from the start": [
        "self.box.row += 1; self.count = self.other.row[0]",
        "self.other = Box(); self.other.row = self.box.row",
    ],
    "a call within a sum that changes its terms": [
        "self.old = (self.w * 2 + self.w) + self.moved()",
        "pass\n    def moved(self): self.w += 1; return 1.0",
    ],
    "overlapping slices": ["self.w[1:] += self.w[:-1]"],
    "a sum in NumPy's order": ["self.estimate = self.node.random.uniform(k, size=k * 9).mean()"],
    "top-k": ["self.old[np.argsort(-abs(self.w))[:2]] += 1"],
    "a stable sort with ties": ['self.count = np.argsort(self.old, kind="stable")[2]'],
    "a 32-bit item as a real": [
        "self.estimate += float(self.v[0]) / 3",
        "self.v = np.ones(1, 'f4')",
    ],
    "Python's truth values added": ["self.count += (k > 70) + (k > 75) - (k > 77)"],
    "a number that becomes an array": [
        "self.v = self.v * 0.5 + self.w; self.old = self.v",
        "self.v = 1",
    ],
}


@pytest.mark.parametrize("case", COMPILED)
def test_what_users_commonly_write_is_compiled_and_exact(case):
    fast, slow = both(*COMPILED[case])
    assert (fast.trials, fast.curves) == (slow.trials, slow.curves)
    assert (about_engines(fast), fast.failures) == ("Engine: fast.", [])


IN_SIMPY = {
    "a range too long to count": (
        "too large",
        "for i in range(k - 2**62 - 2**61, 2**62): self.count = i % 5; break",
    ),
    "a narrow array": ("Numba widens it", "self.v = self.v + 99", "self.v = np.ones(1, 'u1')"),
    "a narrow number": ("a uint8 here", "self.count = self.v * 3", "self.v = np.uint8(9)"),
    "NumPy's truth values added": (
        "a NumPy bool",
        "self.count = (self.w[0] > 1) + (self.w[1] > 1)",
    ),
    "such values in a count": (
        "a NumPy bool",
        "self.count = self.w[1] > 1; self.count += self.count",
    ),
    "a truth value as an index": ("use int", "self.count = k > 70; self.old[self.count] = 1"),
    "an inverted flag": ("write `not x`", "self.flag = ~self.flag; self.count += self.flag"),
    "an array that changes dtype": ("dtype", "self.whole[0] = 2.5; self.whole = self.whole / 1"),
    "an array given another dtype": ("dtype", "self.old = self.whole; self.old[0] = 2.5"),
    "an array of a whole number": ("astype", "self.old = np.full(4, max(self.estimate, 9999))"),
    "a sort with ties": ('add kind="stable"', "self.count = np.argsort(self.old)[2]"),
    "a partition": ("write np.argsort", "self.count = np.argpartition(self.w, 1)[0]"),
    "rounding to digits": ("write round", "self.estimate = round(self.estimate, 2)"),
    "a list": ("use a tuple", "self.estimate = max([self.estimate, 1.0])"),
    "a comprehension": ("loop|tuple", "self.estimate += sum([x for x in self.w])"),
    "a variable that may be unset": (
        "before it is set",
        "a = 1\n        if k > 70: self.count = a",
    ),
    "a cached property": ("plain attribute", "self.box.level += 1; self.count = self.box.doubled"),
    "an array that nodes share": ("nodes share", "self.box.row += 1", "self.box.row = COMMON.row"),
    "a number used as an array": (
        "start it as an array",
        "self.estimate += np.sum(self.v * self.w[:1] + self.v * self.v); self.v = self.w",
        "self.v = 1.0",
    ),
}


@pytest.mark.parametrize("case", IN_SIMPY)
def test_anything_else_runs_in_simpy_with_its_line_and_a_rewrite(case):
    words, *code = IN_SIMPY[case]
    fast, slow = both(*code)
    assert (fast.trials, fast.curves) == (slow.trials, slow.curves)
    assert re.search(rf"mine.py, {LATE_LINE}: `.*`: .*({words})", about_engines(fast))


OBJECTS = {
    "two names for one object": ("two names", "self.other.level += 1", "self.other = self.box"),
    "an object that nodes share": ("two names", "self.box.level += 1", "self.box = COMMON"),
    "a method set in start": (
        "replaces self.step",
        "self.step()",
        "self.step = self.box.__init__\n    def step(self): self.count += 1",
    ),
    "a constant that start sets in the class": (
        "keep it in self",
        "self.count = self.c",
        "type(self).c = self.node.value",
    ),
    "one in the module": ("keep it in self", "self.count = C", "globals()['C'] = self.node.value"),
    "one in a shared object": (
        "keep it in self",
        "pass",
        "self.box = COMMON; COMMON.level = self.node.value",
    ),
    "a default array": (
        "default array",
        "self.count = self.tick()",
        "pass\n    def tick(self, n=np.zeros(1)): n[0] += 1; return n[0]",
    ),
    "a handler": ("`try`", "try: self.count = 2**62 * k\n            except Exception: pass"),
    "weights of its own": ("link_state", "pass", "self.weights = {n: 2 for n in self.in_links}"),
    "an undeclared weight": (
        "link_state",
        "pass",
        "for n in self.in_links.values(): n.weight = 2.0",
    ),
}


@pytest.mark.parametrize("case", OBJECTS)
def test_so_does_a_protocol_whose_objects_are_not_plain(case):
    words, *code = OBJECTS[case]
    fast, slow = both(*code)
    assert (fast.trials, fast.curves) == (slow.trials, slow.curves)
    assert words in about_engines(fast)


@pytest.mark.filterwarnings("ignore:Bitwise inversion")  # deprecated since Python 3.12
def test_asking_for_the_fast_engine_still_runs_such_a_protocol():
    mine = protocol(IN_SIMPY["an inverted flag"][1])
    asked, slow = (
        simnet.run("ring:3", protocol=mine, engine=e, rounds=80) for e in ("fast", "simpy")
    )
    assert (asked.estimates, asked.summary["engine"]) == (slow.estimates, "simpy")
    assert LATE_LINE in asked.notes[0]
    assert not simnet.sweep("ring:3", protocol=mine, engine="fast", **SWEEP).failures


def test_what_shows_only_on_a_later_trial_is_caught_and_kept_in_the_notes():
    start = "self.v = np.uint8(200) if self.node.value < 0.12 else 200"
    fast, slow = (
        simnet.sweep("ring:3", protocol=protocol("self.count = self.v // 3", start), **options)
        for options in (
            SWEEP | {"trials": 12, "out": "s"},
            SWEEP | {"trials": 12, "engine": "simpy"},
        )
    )
    assert fast.trials == slow.trials
    assert re.search("gave up every trial.*uint8", about_engines(simnet.load_sweep("s")))


@pytest.mark.parametrize("late", ["self.count = self.estimate > 9", "self.count += 0.5 * (k > 76)"])
def test_a_metric_sees_the_type_that_python_holds(late):
    metrics = {"kind": lambda now: ord(now.state("count").dtype.kind)}
    fast, slow = (
        simnet.sweep("ring:3", protocol=protocol(late), metrics=metrics, engine=engine, **SWEEP)
        for engine in ("fast", "simpy")
    )
    assert fast.curves == slow.curves
    assert len({row["kind_mean"] for row in slow.curves}) == 2
    assert "a metric may read self.count" in about_engines(fast)


NORM = "self.estimate += np.linalg.norm(self.w) + math.lgamma(self.w[0])"


def test_what_differs_in_rounding_compiles_and_says_so():
    fast, slow = both(NORM)
    assert [t["mse"] for t in fast.trials] == pytest.approx(
        [t["mse"] for t in slow.trials], rel=1e-12
    )
    words = (
        rf"Engine: fast.*rounding, at `np.linalg.norm` \(mine.py, {LATE_LINE}\).*replay may differ"
    )
    assert re.search(words, about_engines(fast))
    assert not any("contradicts" in note for note in fast.replay(fast.trials[0]).notes)
    compared = simnet.compare("ring:3", protocols=[protocol(NORM)], **SWEEP)
    assert any("rounding" in note for note in compared.notes)


def test_a_record_of_such_a_protocol_is_made_in_simpy_and_verifies():
    case = {"protocol": protocol(NORM), "engine": "fast", "rounds": 80}
    assert "rounding" in simnet.run("ring:3", **case).notes[0]
    assert "a record must replay" in simnet.run("ring:3", out="r", **case).notes[0]
    assert simnet.verify("r", protocol=case["protocol"])


@pytest.mark.parametrize(("gain", "engine"), [(1, "fast"), (1e15, "simpy")])
def test_the_opening_rounds_tell_rounding_from_what_magnifies_it(gain, engine):
    class Gamma(simnet.FastProtocol):
        frame = simnet.Layout(x=1)

        def update(self, k):
            self.estimate = math.lgamma(3 + self.node.random.uniform(k)) * gain % 1

    fast, slow = (
        simnet.sweep("ring:3", protocol=Gamma, engine=e, **SWEEP) for e in ("fast", "simpy")
    )
    assert about_engines(fast).startswith(f"Engine: {engine}")
    assert "`math.lgamma` (test_vetting.py" in about_engines(fast)
    assert (fast.curves == slow.curves) == (engine == "simpy")


def test_a_replay_warns_if_it_contradicts_its_row(cli):
    protocol("self.count = 1")
    study = simnet.sweep("ring:3", protocol="mine.py:Mine", out="s", **SWEEP)
    row, command = study.trials[1], "run s/setting-0 --trial 1 --protocol mine.py:Mine"
    assert study.replay(row).mse == row["mse"]
    assert study.replay(row, rounds=5).rounds == 5  # another run, so nothing to contradict
    assert "contradicts" not in cli(command).err
    with pytest.warns(
        UserWarning, match=f"contradicts its row: mse is {row['mse']:.12g} here and 2 "
    ):
        assert "contradicts" in study.replay(row | {"mse": 2.0}).notes[-1]
    edit("mine.py", "self.count = 1", "self.count = 20")
    assert "Warning: the replay contradicts its row: mse" in cli(command).err


def test_arrays_that_compiled_code_made_are_freed():
    protocol("self.old = self.w * 2; self.w = self.w + self.old[::-1]; self.count = 1 // (75 - k)")
    program = f"""import gc, simnet
from numba.core.runtime import rtsys
for rounds in (70, 75):
    simnet.sweep("ring:3", protocol="mine.py:Mine", **{SWEEP} | dict(rounds=rounds))
gc.collect()
print(*rtsys.get_allocation_stats()[:2])"""
    made, freed = map(
        int, in_new_process(sys.executable, "-c", program, NUMBA_NRT_STATS="1").stdout.split()
    )
    assert made == freed > 100


@pytest.mark.parametrize("seed", range(3))
def test_generated_protocols_give_the_same_bits_on_both_engines(seed):
    lines = random.Random(seed).sample(generated.every_line(seed), 8)
    lines += generated.random_lines(seed, 4)
    tally = {"left to SimPy": [], "compiled": []}
    assert generated.differences(lines, ".", seed, 6, tally) == []
    assert len(set(tally["compiled"])) >= 9


def test_generated_protocols_that_round_agree_to_rounding():
    assert generated.differences_beyond_rounding(".", 0, slice(0, None, 6)) == []


def test_the_generator_uses_every_listed_function():
    used = " ".join(generated.TEMPLATES.values()).replace("np.abs(", "np.absolute(")
    names = {name for table in LISTED.values() for name in table if "." in name}
    assert {name for name in names if f".{name.rpartition('.')[2]}(" not in used} == set()
