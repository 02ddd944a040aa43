"""The table of what works together: each entry works and is right, or is refused by name."""

import subprocess
import sys
from itertools import combinations

import pytest

import simnet
from simnet.api.exporting import export
from simnet.keys import KEYS
from simnet.live.drafts import draft_of
from simnet.scenario import features
from simnet.scenario.features import FEATURES, TOOLS
from tests.reference_table import COMBINATIONS, with_current_features
from tests.support import logged, write

RING = [("0", "1"), ("1", "2"), ("2", "0")]
BACK = [("1", "0"), ("0", "2")]

#: Written from docs/programs.md alone. It runs push-sum, or else stays put and sends zeros.
PROGRAM = r"""
import struct, sys

def bits(x):
    return format(struct.unpack(">Q", struct.pack(">d", x))[0], "064b")

def real(word):
    return struct.unpack(">d", int(word, 2).to_bytes(8, "big"))[0]

for line in sys.stdin:
    kind, *words = line.split()
    keys = dict(word.split("=") for word in words if "=" in word)
    if kind == "start":
        s, z, estimate, out = float(keys["value"]), 1.0, float(keys["value"]), int(keys["out"])
        coded = "data_bits" in keys and int(keys["data_bits"]) + int(keys["parity_bits"])
    elif kind == "send":
        shares = 1 + keys.get("up", "1" * out).count("1")
        s, z = s / shares, z / shares
        print("0" * coded or bits(s) + bits(z), flush=True)
        continue
    elif not coded:
        frames = [word for word in words[1:] if word != "-" and "=" not in word]
        if "arrivals" in keys:
            frames = [item.split(":")[2] for item in keys["arrivals"].split(",")]
        for word in frames:
            s, z = s + real(word[:64]), z + real(word[64:])
        estimate = s / z
    print(f"estimate={estimate!r}", flush=True)
"""


def mean(values, data):
    return values.mean()


def silent_air(k, frames, rng):
    return []


#: For each row, settings that switch it on. With a program, a device needs no case of its own.
CASES = {
    "delay": {"delay": (0, 2)},
    "schedule": {"graph": None, "schedule": [RING, BACK]},
    "link_up": {"link_up": 0.6},
    "roles": {"roles": {"1": "push-sum"}},
    "programs": {"programs": {"0": [sys.executable, "-S", "node.py"]}},
    "own_code": {"protocol": "coded-push-sum"},
    "reliable": {"reliable": True},
    "checksum": {"checksum": 8},
    "block": {"block": 3},
    "medium": {"medium": silent_air},
    "down": {"down": [{"node": "0", "rounds": (3, 5)}]},
    "wake": {"wake": {"1": 0.5}},
    "acknowledge": {"acknowledge": True},
    "period": {"period": 2.0},
    "precision": {"precision": "float32"},
    "own_layers": {"own_layers": True},
    "target": {"target": mean},
    "mixing": {"mixing": dict.fromkeys(RING + BACK, 0.25)},
    "criterion": {"criterion": "spread", "tolerance": 1e-300},
}
ROWS = [row for row in FEATURES if row.name in CASES]
#: These change how push-sum is carried, and not what it computes.
TRANSPARENT = {"roles", "programs", "reliable", "checksum", "block"}
TRANSPARENT |= {"medium", "acknowledge", "period", "precision", "own_layers"}


def settings_of(*names):
    write("node.py", PROGRAM)
    given = {"graph": RING + BACK, "protocol": "push-sum", "values": [1, 2, 6], "rounds": 400}
    for name in names:
        given |= CASES[name]
    if "roles" in names and "own_code" in names:
        given["roles"] = {"1": "coded-push-sum"}
    if {"reliable", "block"} & set(names):
        given["iterations"] = 12
    elif "own_code" not in names:
        given["rounds"] = 12
    return {key: value for key, value in given.items() if value is not None}


def code_in(given):
    return {key: given[key] for key in ("programs", "medium") if key in given}


def test_every_row_has_a_case_and_the_manual_is_current():
    assert {row.name for row in FEATURES} - CASES.keys() == {"devices"}
    page = COMBINATIONS.read_text("utf-8")
    assert page == with_current_features(page), "run python -m tests.reference_table"


@pytest.mark.parametrize(("above", "row"), list(combinations(ROWS, 2)), ids=lambda row: row.name)
def test_each_pair_is_right_or_is_refused_by_name(above, row):
    names = {above.name, row.name}
    given = settings_of(*names)
    if not row.allows(above):
        with pytest.raises(simnet.InputError, match="cannot be used with") as refusal:
            simnet.run(**given)
        assert all((each.title or each.name) in str(refusal.value) for each in (above, row))
        return
    result = simnet.run(out="r", log=True, **given)
    verdict = simnet.verify("r", **code_in(given))
    assert verdict or ("down" in names and "down" in verdict.violation.detail)
    assert simnet.explain("r", "0", 5, **code_in(given)).after
    if "own_code" in names and "programs" in names:  # the program sends zeros
        assert {e["bits"] for e in logged("r") if e.get("src") == "0"} == {"00"}
    elif "own_code" in names:
        assert result.estimates == pytest.approx(dict.fromkeys("012", 3), abs=1e-6)
    else:
        plain = settings_of(*names - TRANSPARENT)
        if names == {"block", "down"}:  # the node is down for one block of three rounds
            plain["down"] = [{"node": "0", "rounds": (1, 1)}]
        assert result.estimates == simnet.run(**plain).estimates


def swept(given):
    trial = simnet.sweep(trials=1, workers=1, engine="simpy", **given).trials[0]
    assert trial["mse"] == simnet.run(**given).mse


def shrunk(given):
    """One loss breaks push-sum. Under a code only damage does, and a checksum stops that."""
    places = [{"source": "0", "target": "1", "round": k} for k in range(2, 9, 2)]
    faults = {"drop": places}
    if given.get("reliable") or given["protocol"] == "coded-push-sum":
        faults = {"corrupt": [place | {"bit": 0} for place in places]}
    if "block" in given:
        faults = {"outage": [{"source": "0", "target": "1", "rounds": (0, 8)}]}
    if "programs" in given:
        write("node.py", PROGRAM.replace("estimate = s / z", "assert len(frames) == 2"))
        faults = {"drop": [place | {"source": "2", "target": "0"} for place in places]}
    with pytest.raises(simnet.ProtocolError):
        simnet.run(out="r", check=True, **given, **faults)
    small = simnet.shrink("r", "small", **code_in(given))
    assert 1 <= len(small.drop + small.corrupt + small.down) <= 2


def exported(given):
    simnet.run(out="r", **given)
    export("r", path := write("v.tsv", ""), "0", True, protocol=None, **code_in(given))
    lines, answers = zip(
        *(row.split("\t")[:2] for row in path.read_text().splitlines()), strict=True
    )
    if given["protocol"] == "coded-push-sum":
        assert lines[0].endswith(" gain=0.125 data_bits=1 parity_bits=1")
        return
    told = subprocess.run(
        [sys.executable, "node.py"], input="\n".join(lines), capture_output=True, text=True
    ).stdout.splitlines()
    assert told == [answer.split()[0] for answer in answers]
    assert len(told) == (2 + 2 * 9 if "down" in given else 1 + 2 * 12)


def audited(given):
    simnet.run(out="r", log=True, **given)
    found = simnet.audit("r/messages.jsonl", **given)
    assert found
    assert found.exact >= 3 * 11


def played(given):
    draft = draft_of(simnet.Scenario(**given))
    assert simnet.run(draft).estimates == simnet.run(**given).estimates


USES = {"sweep": swept, "shrink": shrunk, "vectors": exported, "audit": audited, "play": played}


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.name)
def test_each_tool_is_right_or_refuses_by_name(row, tool):
    given = settings_of(row.name)
    if tool in row.tools.split():
        USES[tool](given)
        return
    with pytest.raises(simnet.InputError, match="cannot take") as refusal:
        USES[tool](given)
    assert (row.title or row.name) in str(refusal.value)


def test_a_key_with_no_row_is_refused_by_default(monkeypatch):
    assert KEYS.keys() <= features._KNOWN_KEYS
    monkeypatch.setattr(features, "_KNOWN_KEYS", features._KNOWN_KEYS - {"jitter"})
    assert simnet.run("ring:3", jitter=0.1, rounds=2, log=True, out="r").rounds == 2
    with pytest.raises(simnet.InputError, match="audit cannot take `jitter`"):
        simnet.audit("r")
    with pytest.raises(simnet.InputError, match="`jitter` cannot be used with `checksum`"):
        simnet.run("ring:3", jitter=0.1, checksum=8)
