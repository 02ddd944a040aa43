"""Verdicts on devices that compute in other arithmetic, and the strict check."""

import json
import re
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import simnet
from tests.simnet import devices
from tests.simnet.devices import LINKS, Q16, REALS, VALUES, captured, save, summed
from tests.simnet.test_programs import COMPILE, EVERY, c_node  # noqa: F401
from tests.support import edit, write

RING = [("a", "b"), ("b", "c"), ("c", "a")]
HELD = {"a": 20, "b": 22, "c": 24}
SUMS = {"graph": RING, "values": HELD, "protocol": "running-sum"}


def summer(*words):
    return " ".join([Path(sys.executable).as_posix(), Path(devices.__file__).as_posix(), *words])


@pytest.mark.parametrize("precision", ["float64", "q16"])
@pytest.mark.parametrize("loss", [0, 0.2])
def test_sound_totals_are_judged_in_full(precision, loss):
    rows = summed(RING, HELD, 1500, REALS[precision], loss=loss)
    found = simnet.audit(save(rows), precision=precision, **SUMS)
    assert (found.violations, found.unjudged, found.exact + found.rounded >= 4500) == ([], [], True)


def test_totals_in_32_bits_are_not_blamed_but_could_hide_a_fault():
    found = simnet.audit(save(summed(RING, HELD, 2500, np.float32)), **SUMS)
    assert found.violations == []
    # A total of 27,500 has a step of 2^-9, and is rounded by half of that.
    assert "a fault that moves s by up to 0.00" in found.unjudged[0]


@pytest.mark.parametrize("precision", REALS)
def test_a_late_leak_of_one_in_a_hundred_is_pinned_at_once(precision):
    rows = summed(RING, HELD, 3010, REALS[precision], leaks={"b": (0.01, 3000)})
    (fault,) = simnet.audit(save(rows), precision=precision, **SUMS).violations
    assert (fault.node, fault.round) == ("b", 3000)
    assert f"s strayed by 0.11, where {precision} rounding explains at most" in fault.detail


@pytest.mark.parametrize("precision", REALS)
@pytest.mark.parametrize("since", [0, 60, 2000])
def test_a_leak_of_one_in_a_thousand_is_never_ok(precision, since):
    rows = summed(RING, HELD, since + 20, REALS[precision], leaks={"b": (0.001, since)})
    found = simnet.audit(save(rows), precision=precision, **SUMS)
    assert [fault.node for fault in found.violations] in ([], ["b"])
    assert found.violations or any(text.startswith("Node b,") for text in found.unjudged)


def test_an_offset_in_the_values_hides_no_fault_in_fixed_point():
    given = SUMS | {"values": {"a": 1010, "b": 1013, "c": 1017}, "precision": "q16"}
    sound = simnet.audit(save(summed(RING, given["values"], 200, Q16)), **given)
    assert sound.unjudged == []
    assert "A fault that moves s by 0.0001 or z by" in sound.caveats[-1]
    # One step of Q16 as a share: it takes 0.015 in each round, and 2.0 from the sum of 3,040.
    rows = summed(RING, given["values"], 200, Q16, leaks={"b": (2**-16, 70)})
    assert "Node b, from round 70" in simnet.audit(save(rows), **given).unjudged[0]


def test_finer_arithmetic_than_the_devices_is_a_fault():
    assert not simnet.audit(save(summed(RING, HELD, 50, Q16)), precision="q28", **SUMS)
    assert not simnet.audit(save(summed(RING, HELD, 50, np.float32)), precision="float64", **SUMS)


@pytest.mark.parametrize("name", ["float16", "q", "q-1", "q99", "Q16.16"])
def test_an_unknown_precision_is_refused(name):
    with pytest.raises(simnet.InputError, match="float32"):
        simnet.run("paper", precision=name, rounds=1)


@pytest.mark.parametrize("precision", ["float32", "q16"])
def test_a_sound_program_passes_the_check_only_with_its_precision(precision):
    given = SUMS | {"values": VALUES, "graph": LINKS, "rounds": 60, "loss": 0.1}
    given["programs"] = {"b": summer(precision)}
    assert simnet.run(precision=precision, strict=True, **given).rounds == 60
    with pytest.raises(simnet.ProtocolError, match="--precision") as failure:
        simnet.run(check=True, **given)
    assert "s=0.0333" in str(failure.value)  # 0.1 in three shares


@pytest.mark.parametrize("precision", REALS)
def test_the_check_finds_a_leak_and_shows_both_states_from_before_sending(precision):
    programs = {"b": summer(precision, "0.01", "40")}
    with pytest.raises(simnet.ProtocolError, match="node b failed in round 40") as failure:
        simnet.run(precision=precision, check=True, programs=programs, rounds=60, **SUMS)
    masses = re.findall(r"(?:state|report): +estimate=\S+ s=(\S+)", str(failure.value))
    assert [*map(float, masses)] == pytest.approx([22, 22], abs=0.01)


def test_what_the_check_could_not_judge_is_a_warning_or_fails_if_strict():
    given = SUMS | {"precision": "float32", "programs": {"b": summer("float32")}, "rounds": 1200}
    assert "could not be told from rounding" in " ".join(simnet.run(check=True, **given).notes)
    with pytest.raises(simnet.ProtocolError, match="strict check failed: at node b, from round"):
        simnet.run(strict=True, **given)


def test_a_wrong_report_fails_a_strict_check_which_still_prints_json(cli):
    source = Path(devices.__file__).read_text(encoding="utf-8")
    write("node.py", source.replace("estimate={s / z}", "estimate=36"))
    write("ring.txt", "a b\nb c\nc a\n")
    run = "run --graph ring.txt --protocol running-sum --rounds 5 --json --precision float64"
    program = "--program", f"b={Path(sys.executable).as_posix()} node.py float64"
    assert cli(f"{run} --check", *program).status == 0
    printed = cli(f"{run} --strict", *program)
    summary = json.loads(printed.out)
    assert (printed.status, summary["rounds"]) == (1, 5)
    assert "reported estimate=36" in summary["error"]


def wrong_answers(program):
    rows = [line.split("\t") for line in Path("b.tsv").read_text(encoding="utf-8").splitlines()]
    told = "".join(row[0] + "\n" for row in rows)
    answers = subprocess.run(
        program.split(), input=told, text=True, capture_output=True, check=True
    )
    return [
        int(row[0].split()[1])
        for row, answer in zip(rows, answers.stdout.splitlines(), strict=True)
        if row[0].startswith("send") and not re.search(row[2], answer)
    ]


@pytest.mark.parametrize("precision", ["float32", "q16"])
def test_vectors_pass_a_sound_program_and_fail_a_leaking_one(precision, cli):
    simnet.run(out="r", rounds=200, loss=0.1, **SUMS | {"values": {"a": -20.1, "b": 2.3, "c": 24}})
    assert cli(f"export r --out b.tsv --node b --precision {precision}").status == 0
    assert wrong_answers(summer(precision)) == []
    assert 20 <= wrong_answers(summer(precision, "0.05", "20"))[0] < 40


@pytest.mark.parametrize("precision", ["float32", "q16"])
def test_diff_passes_over_rounding_but_not_a_leak(precision):
    given = SUMS | {"values": {"a": 20.1, "b": 22.3, "c": 24}, "rounds": 60, "log": True}
    simnet.run(out="model", **given)
    simnet.run(out="sound", programs={"b": summer(precision)}, **given)
    simnet.run(out="leaks", programs={"b": summer(precision, "0.5", "30")}, **given)
    assert simnet.diff("model", "sound").first[0]["round"] == 0
    found = simnet.diff("model", "sound", precision=precision)
    assert (found.first, found.estimates) == (None, {})
    assert f"put down to {precision} rounding" in found.notes[-1]
    assert simnet.diff("model", "leaks", precision=precision).first[0]["round"] == 30


class Fixed(float):
    """Q16 that mixes with plain numbers, as `Device` needs. Each result is truncated."""

    def __new__(cls, value):
        return super().__new__(cls, value * 65536 // 1 / 65536)

    def __add__(self, other):
        return Fixed(float(self) + other)

    def __sub__(self, other):
        return Fixed(float(self) - other)

    def __mul__(self, other):
        return Fixed(float(self) * other)

    def __truediv__(self, other):
        return Fixed(float(self) / other)

    __radd__, __rmul__ = __add__, __mul__


@pytest.mark.parametrize("bug", [None, "biased", "wraps"])
def test_consensus_in_fixed_point(bug):
    sent, _, ended = captured(1, 2000, real=Fixed, bugs={"c": bug})
    found = simnet.audit(save(sent), graph=LINKS, values=VALUES, range=(0, 1), precision="q16")
    assert [fault.node for fault in found.violations] == (["c"] if bug else [])
    state = found.states["a"]
    assert 0 < abs(ended["a"].y - state["estimate"]) <= state["estimate_within"]


class Magnifying(simnet.Protocol):
    """Sends a small difference of large numbers, and so their rounding errors."""

    frame = simnet.Layout(excess=float)

    def send(self, k):
        return self.frame(excess=(self.node.value + 50.1 * k) - 50.1 * k)

    def receive(self, k, inbox):
        pass


class Rising(Magnifying):
    def send(self, k):
        return self.frame(excess=(self.node.value + 0.001) - self.node.value)


def test_a_small_difference_of_large_values_is_not_blamed():
    values = {"a": 1010.3, "b": 1013.1, "c": 1017.2}
    rises = {i: np.float32(y) + np.float32(0.001) - np.float32(y) for i, y in values.items()}
    rows = [(0, i, "", "0x" + struct.pack(">d", rise).hex()) for i, rise in rises.items()]
    found = simnet.audit(save(rows), graph=RING, values=values, protocol=Rising)
    assert (found.violations, len(found.unjudged)) == ([], 3)


@pytest.mark.parametrize("factor", [1, 1.5])
def test_a_protocol_that_magnifies_rounding_is_blamed_only_for_more(factor):
    rows = []
    for k in range(200):
        for label, value in HELD.items():
            large = np.float32(50.1 * k)
            excess = float(np.float32(value + 0.1) + large - large) * (factor if k > 150 else 1)
            rows.append((k, label, "", "0x" + struct.pack(">d", excess).hex()))
    values = {label: value + 0.1 for label, value in HELD.items()}
    found = simnet.audit(save(rows), graph=RING, values=values, protocol=Magnifying)
    assert [fault.round for fault in found.violations] == ([] if factor == 1 else [151] * 3)


def build_in_32_bits():
    for path in map(Path, ("consensus.c", "consensus.h")):
        write(path.name, path.read_text(encoding="utf-8").replace("double ", "float "))
    subprocess.run(COMPILE, check=True)


@pytest.mark.usefixtures("c_node")
def test_consensus_in_32_bits_is_held_to_its_draws(cli):
    build_in_32_bits()
    # Near 1,000 a float's step is 6e-5, so rounding soon changes an x.
    given = {"graph": LINKS, "values": {i: 1000 + y for i, y in VALUES.items()}, "rounds": 400}
    given |= {"range": (1000, 1001), "parameters": {"origin": "centre"}}
    with pytest.raises(simnet.ProtocolError, match="where Consensus sends"):
        simnet.run(programs=EVERY, check=True, **given | {"rounds": 3000})
    assert simnet.run(programs=EVERY, check=True, precision="float32", **given).rounds == 400
    simnet.run(out="r", **given | {"rounds": 3000})
    assert cli("export r --out b.tsv --node b --precision float32").status == 0
    assert wrong_answers("./node") == []

    edit("consensus.c", "p + draw >= 1", "draw < p")
    subprocess.run(COMPILE, check=True)
    with pytest.raises(simnet.ProtocolError, match="its draw does not give x"):
        simnet.run(programs=EVERY, check=True, precision="float32", **given)
    assert wrong_answers("./node")
