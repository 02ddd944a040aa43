"""`audit` on captures of the frames that layers put on the links."""

import csv
import random
from pathlib import Path

import numpy as np
import pytest

import simnet
from agents import block, checksum
from tests.support import logged

START = {"values": [0.1, 0.9, 0.3, 0.7, 0.2, 0.5], "range": (0, 1)}
LAYERS = [
    {"reliable": True, "budget": 4},
    {"reliable": True, "checksum": 8, "budget": 12},
    {"checksum": 8},
    {"checksum": 16, "block": 12, "budget": 2},
]


def captured(skips=0.0, gap=(), **settings):
    """As devices would log it. Their random numbers are not those of the audit's seed."""
    simnet.run("paper", log=True, out="r", overwrite=True, trial=7, **START, **settings)
    draw, rows = random.Random(0), {}
    for e in (entry for entry in logged("r") if entry["event"] == "frame"):
        rows[e["round"], e["src"], ""] = e["bits"]
        if e["fate"] != "lost":
            rows[e["round"], e["src"], e["dst"]] = e.get("received", e["bits"])
    with Path("capture.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["round", "source", "target", "bits"])
        for (k, source, target), bits in rows.items():
            if target or (draw.random() >= skips and k not in gap):
                writer.writerow([k, source, target, f"0b{bits}"])
    return "capture.csv"


class Spendthrift(simnet.Consensus):
    def send(self, k):
        frame = super().send(k)
        return self.frame(n=1 - frame.n, x=frame.x) if k == 20 else frame


class Biased(simnet.Consensus):
    def send(self, k):
        frame = super().send(k)
        self.x = 1
        return self.frame(n=frame.n, x=1)


@pytest.mark.parametrize("layers", LAYERS, ids=str)
def test_sound_devices_pass_and_a_faulty_protocol_is_named(layers):
    faults = {"loss": 0.1, "flip": 0.002 if "checksum" in layers else 0.0}
    given = {"rounds": 1200, **layers, **faults}
    found = simnet.audit(captured(**given), "paper", **START, **given)
    assert found
    assert found.by_chance > 300
    truth = simnet.load("r").estimates
    assert {i: state["estimate"] for i, state in found.states.items()} == pytest.approx(truth)
    found = simnet.audit(captured(roles={2: Spendthrift}, **given), "paper", **START, **given)
    if layers.get("reliable"):  # a role that may be silent makes every node use a longer header
        assert not found
    else:
        assert [each.node for each in found.violations] == ["2"]
        assert found.violation.detail.startswith("in iteration 20, it sent")
        assert found.violation.round == 20 * layers.get("block", 1)


def test_a_biased_bit_is_found_beneath_reliable(monkeypatch):
    monkeypatch.setattr("agents.reliable.never_silent", [simnet.Consensus.send, Biased.send])
    given = {"reliable": True, "budget": 4, "loss": 0.1, "rounds": 600}
    found = simnet.audit(captured(roles={3: Biased}, **given), "paper", **START, **given)
    assert [each.node for each in found.violations] == ["3"]


@pytest.mark.parametrize("layers", LAYERS, ids=str)
def test_gaps_in_what_was_sent_blame_nobody(layers):
    given = {"rounds": 600, "flip": 1e-9, **layers}
    found = simnet.audit(captured(skips=0.1, **given), "paper", **START, **given)
    assert found
    assert found.unjudged


def test_a_long_gap_that_the_code_mends_later_blames_nobody():
    given = {"rounds": 500, "flip": 1e-9, **LAYERS[0]}
    found = simnet.audit(captured(gap=range(100, 160), **given), "paper", **START, **given)
    assert found
    assert "before they can be decoded" in " ".join(found.unjudged)


class Single(simnet.Protocol):
    """Averages with its neighbours, in `real` arithmetic."""

    frame, real = simnet.Layout(x=float), float

    def send(self, k):
        return self.frame(x=float(self.estimate))

    def receive(self, k, inbox):
        heard = [self.estimate, *(frame.x for frame in inbox.values())]
        self.estimate = float(sum(map(self.real, heard)) / self.real(len(heard)))


def test_32_bit_arithmetic_is_allowed_for_beneath_a_checksum():
    given = {"checksum": 16, "block": 30, "budget": 4, "rounds": 600}
    device = type("Device", (Single,), {"real": np.float32})
    found = simnet.audit(
        captured(protocol=device, **given), "paper", protocol=Single, **START, **given
    )
    assert found
    assert found.rounded > 50


@pytest.mark.parametrize(
    ("module", "name", "wrong", "layers"),
    [
        (checksum, "crc_of", lambda width, number, size: number, LAYERS[2]),
        (checksum, "crc_of", lambda width, number, size: number, LAYERS[1]),
        (checksum, "crc_of", lambda width, number, size: number, LAYERS[3]),
        (block, "encoded", lambda data, size, spare: data << spare, LAYERS[3]),
    ],
)
def test_a_wrong_layer_is_a_fault(monkeypatch, module, name, wrong, layers):
    with monkeypatch.context() as patch:
        patch.setattr(module, name, wrong)
        capture = captured(rounds=300, **layers)
    found = simnet.audit(capture, "paper", **START, **layers)
    assert len(found.violations) == 6
    assert "but its layers give" in found.violation.detail
