"""The layers `checksum` and `block`, and what every layer owes the tools."""

import itertools
import random
import re
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simnet
from agents import block
from agents.checksum import CRCS
from simnet.api.running import setup_for
from tests.support import logged

#: By width: the published check value for "123456789", the polynomial, and the first and last XOR.
CATALOGUE = {4: (0xB, 0x3, 0xF, 0xF), 8: (0xF4, 0x07, 0, 0), 16: (0x29B1, 0x1021, 0xFFFF, 0)}
NARROW = {"protocol": "running-sum", "checksum": 16, "block": 48, "budget": 4}
HARSH = {"loss": 0.1, "flip": 0.001}


def long_division(bits, width):
    """The CRC of a text of bits, one bit at a time."""
    _, polynomial, remainder, last = CATALOGUE[width]
    for bit in bits.zfill(-(-len(bits) // 8) * 8):
        top = remainder >> width - 1 ^ int(bit)
        remainder = remainder << 1 & (1 << width) - 1 ^ polynomial * top
    return f"{remainder ^ last:0{width}b}"


def passes(bits, width):
    return long_division(bits[:-width], width) == bits[-width:]


def frames(record):
    return [entry for entry in logged(record) if entry["event"] == "frame"]


def test_the_crcs_give_the_published_check_values():
    checks = {width: row[0] for width, row in CATALOGUE.items()} | {32: 0xCBF43926}
    assert {width: crc(b"123456789") for width, (_, crc) in CRCS.items()} == checks


@pytest.mark.parametrize("width", [4, 8, 16])
@pytest.mark.parametrize("delay", [None, (0, 3)])
def test_rejected_and_undetected_are_what_the_log_shows(width, delay):
    given = {"checksum": width, "flip": 0.03, "loss": 0.1, "delay": delay, "rounds": 60}
    result = simnet.run("paper", protocol="running-sum", log=True, out="r", **given)
    sent = frames("r")
    assert all(len(f["bits"]) == 128 + width and passes(f["bits"], width) for f in sent)
    damaged = [f for f in sent if "received" in f and f.get("arrives", 0) < 60]
    counts = Counter(passes(f["received"], width) for f in damaged)
    summary = simnet.load("r").summary
    assert (summary["rejected"], summary["undetected"]) == (counts[False], counts[True])
    assert summary["bits"] == 60 * 18 * (128 + width)
    assert (counts[True] > 0) == ("undetected" in " ".join(result.notes))
    assert counts[True] > 20 or width > 4


def test_a_rejected_frame_is_as_if_lost():
    place = {"source": 0, "target": 1, "round": 3}
    rejected = simnet.run("paper", rounds=9, checksum=8, corrupt=[place | {"bit": 1}], out="r")
    lost = simnet.run("paper", rounds=9, drop=[place])
    assert (rejected.estimates, rejected.weights) == (lost.estimates, lost.weights)
    assert "from 0: rejected, and taken as lost" in str(simnet.explain("r", 1, 3))
    assert simnet.verify("r").violation.link == ("0", "1")


def test_the_chance_that_damage_passes_is_that_of_every_pattern_of_flips():
    patterns = ["".join(bits) for bits in itertools.product("01", repeat=10)][1:]
    unseen = [p.count("1") for p in patterns if passes(p, 8)]  # this CRC is linear
    exact = sum(0.05**n * 0.95 ** (10 - n) for n in unseen)
    (layer,) = setup_for("paper", {"checksum": 8, "flip": 0.05}).stack.layers
    assert layer.chance_to_pass(2) == pytest.approx(exact)


def test_a_checksum_that_is_too_short_gets_a_warning_beforehand():
    given = {"protocol": "running-sum", "flip": 0.01}
    assert "wider --checksum" in " ".join(simnet.check("paper", checksum=4, **given).advice)
    assert simnet.check("paper", checksum=32, **given).advice == []


def test_reliable_with_a_checksum_gives_the_lossless_bits_through_flips():
    layers = {"reliable": True, "checksum": 8, "budget": 12, "iterations": 200}
    result = simnet.run("paper", flip=0.01, loss=0.05, rounds=5000, check=True, **layers)
    lossless = simnet.run("paper", rounds=200)
    assert (result.estimates, result.weights) == (lossless.estimates, lossless.weights)
    assert result.summary["rejected"] == result.summary["corrupted"] > 0


def test_the_code_counts_rejected_frames_as_lost():
    given = {"reliable": True, "checksum": 16, "budget": 40, "flip": 0.035, "loss": 0.1}
    share = 0.9 * 0.965**40
    code = simnet.check("paper", **given).code
    assert (code["delivery"], code["data_bits"]) == (pytest.approx(share), int(24 * share / 2))
    assert simnet.run("ring:3", iterations=300, rounds=9000, **given).stop == "iterations"


def mask_bit(parity, place):
    """As the manual specifies it."""
    x = parity * 65536 + place // 32 + 1
    x = (x ^ x >> 16) * 0x85EBCA6B % 2**32
    x = (x ^ x >> 13) * 0xC2B2AE35 % 2**32
    return f"{x ^ x >> 16:032b}"[place % 32] == "1"


def rank(rows):
    rows, found = np.array(rows, bool), 0
    for column in range(rows.shape[1]):
        if (ones := np.flatnonzero(rows[:, column])).size:
            rows[ones] ^= rows[ones[0]].copy()
            found += 1
    return found


def test_a_block_is_the_frame_its_checksum_and_then_the_specified_parities():
    simnet.run("ring:3", rounds=48, log=True, out="blocks", **NARROW)
    simnet.run("ring:3", rounds=1, protocol="running-sum", log=True, out="plain")
    sent = "".join(f["bits"] for f in frames("blocks") if f["src"] == "0")
    own = frames("plain")[0]["bits"]
    data = own + long_division(own, 16)
    parities = [sum(int(b) for i, b in enumerate(data) if mask_bit(p, i)) % 2 for p in range(48)]
    assert sent == data + "".join(map(str, parities))


@given(st.integers(1, 40), st.integers(0, 20), st.integers(0, 999))
def test_a_block_is_solved_exactly_when_its_bits_fix_the_frame(size, spare, seed):
    draw = random.Random(seed)
    for _ in range(10):
        data, lost = draw.getrandbits(size), [draw.random() < 0.2 for _ in range(size + spare)]
        rows = [*np.eye(size), *([mask_bit(p, i) for i in range(size)] for p in range(spare))]
        heard = [row for row, is_lost in zip(rows, lost, strict=True) if not is_lost]
        missing = int("".join(str(int(each)) for each in lost), 2)
        found = block.solved(block.encoded(data, size, spare) & ~missing, missing, size, spare)
        assert found == (data if heard and rank(heard) == size else None)


def test_wide_frames_cross_narrow_noisy_links():
    result = simnet.run("paper", tolerance=1e-16, rounds=5000, out="r", log=True, **NARROW, **HARSH)
    assert (result.stop, result.rounds) == ("tolerance", 48 * result.iterations)
    assert {len(f["bits"]) for f in frames("r")} == {4}
    assert result.summary["rejected"] > 0 == result.summary["undetected"]
    assert simnet.verify("r")
    assert simnet.audit("r")
    assert re.search(r"it has \d+ bits of the block", str(simnet.explain("r", 1, 20)))
    assert "which solve the block" in str(simnet.explain("r", 1, 47))


class Counting(simnet.Protocol):
    """Tells each link its own number, is silent in odd iterations, and counts what it hears."""

    frame = simnet.Layout(k=12, target=4)
    state = ("heard",)

    def start(self):
        self.heard = 0

    def send(self, k):
        if k % 2 == 0:
            return {i: self.frame(k=k, target=int(i)) for i in self.node.out_neighbours}
        return None

    def receive(self, k, inbox):
        assert all((f.k, f.target) == (k, int(self.node.label)) for f in inbox.values())
        self.heard += len(inbox)


@pytest.mark.parametrize("faults", [{"loss": 0.3}, {"loss": 0.2, "flip": 0.02}])
def test_the_share_of_blocks_that_arrive_is_as_forecast(faults):
    given = {"protocol": Counting, "block": 24, "budget": 2, "checksum": 16, **faults}
    heard = simnet.run("complete:4", rounds=24 * 400, **given).history("heard")[-1].sum()
    stack = setup_for("complete:4", given).stack
    assert heard / (12 * 200) == pytest.approx(stack.top.delivery(16).share[0], abs=0.05)


def test_damage_that_passes_in_a_block_is_counted():
    class Ones(simnet.Protocol):
        frame, state = simnet.Layout(x=16), ("wrong",)
        wrong = 0

        def send(self, k):
            return self.frame(x=k)

        def receive(self, k, inbox):
            self.wrong += sum(frame.x != k for frame in inbox.values())

    result = simnet.run("ring:3", protocol=Ones, block=5, checksum=4, flip=0.2, rounds=2000)
    assert result.summary["undetected"] == result.history("wrong")[-1].sum() > 0


def test_a_lost_block_is_named_when_it_breaks_an_invariant():
    outage = [{"source": 0, "target": 1, "rounds": (200, 299)}]
    simnet.run("ring:3", protocol="push-sum", block=100, outage=outage, rounds=500, out="r")
    violation = simnet.verify("r").violation
    assert violation.round == 299
    assert re.match("in iteration 2, .* lost its frame on 0 → 1", violation.detail)


@pytest.mark.parametrize(
    "options",
    [
        "--loss 0.1 --flip 0.002",
        pytest.param("--loss 0.3 --flip 0.035", marks=pytest.mark.slow),
        "--protocol coded-push-sum --loss 0.15 --flip 0.002",
        "--protocol running-sum --loss 0.15 --flip 0.002",
        "--protocol push-sum --delay 1 --flip 0.001",
        "--reliable --budget 3 --flip 0.004",
        "--checksum 8 --flip 0.004",
        pytest.param("--protocol running-sum --loss 0.1 --flip 0.03", marks=pytest.mark.slow),
        pytest.param(
            "--protocol running-sum --checksum 32 --block 400 --budget 4 --flip 0.05",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_advice_for_flips_works_when_it_is_followed(cli, options):
    advice = " ".join(cli(f"check paper {options} --json").json["advice"])
    cures = re.findall(r"(--[\w -]+?) (survives|gives its lossless)", advice)
    assert cures
    for cure, promise in cures:
        ending = "--tolerance 1e-12" if promise == "survives" else "--iterations 5"
        summary = cli(f"run paper {options} {cure} {ending} --rounds 30000 --json").json
        assert (summary["stop"], summary["undetected"]) == (ending[2:].split()[0], 0)
        assert not [note for note in summary["notes"] if "expect a" in note or "wider" in note]
        if promise != "survives":
            lossless = simnet.run("paper", rounds=5, protocol=summary["protocol"])
            assert summary["estimates"] == lossless.summary["estimates"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--checksum 5", "give 4, 8, 16 or 32"),
        ("--checksum 8 --budget 8", "leaves no room"),
        ("--checksum 8 --budget 9", "raise --budget to 10"),
        ("--protocol push-sum --checksum 16 --block 30 --budget 4", "raise --block to 36"),
        ("--block 9999 --budget 4", "lower --block"),
        ("--checksum 8 --engine fast", "cannot do --checksum"),
    ],
)
def test_sizes_that_cannot_work_are_refused(refused, options, words):
    assert words in refused(f"run paper {options}")


def test_a_layer_can_be_taken_off_a_record(cli):
    simnet.run("paper", block=3, iterations=10, log=True, out="r")
    plain = cli("run r --block 0 --rounds 10 --log --out plain --json").json
    assert plain["estimates"] == simnet.load("r").summary["estimates"]
    assert "no frames were compared" in " ".join(simnet.diff("r", "plain").notes)


def test_each_protocol_of_a_comparison_can_have_its_own_layers():
    protocols = {
        "plain": "running-sum",
        "narrow": ("running-sum", {"checksum": 16, "block": 48, "budget": 4}),
        "coded": ("coded-push-sum", {"checksum": 8}),
    }
    found = simnet.compare(
        "ring:4", protocols=protocols, loss=0.1, rounds=5000, workers=1, engine="simpy"
    )
    rows = [(row["frame_bits"], row["reached"]) for row in found.table]
    assert rows == [(128, 3), (4, 3), (10, 3)]


def test_a_run_with_layers_is_shrunk_to_the_faults_that_matter():
    given = {"protocol": "push-sum", "checksum": 16, "block": 40, "budget": 4, "loss": 0.06}
    simnet.run("ring:3", rounds=2000, out="big", **given)
    small = simnet.shrink("big", "small")
    assert 3 <= len(small.drop) <= 5  # 16 spare bits make up for at most four frames
    assert len({(each["source"], each["round"] // 40) for each in small.drop}) == 1
    assert shlex.split(small.explain_command)[2] == str(Path("small"))


def test_the_share_that_is_lost_counts_rejected_blocks():
    given = {"protocol": "running-sum", "checksum": 32, "block": 100, "budget": 4, "flip": 0.02}
    forecast = simnet.check("paper", **given)
    assert f"about {100 * (1 - 0.98**160):.3g}% of the protocol's" in " ".join(forecast.notes)
    assert "expect a slow or wrong result" in " ".join(forecast.advice)


def test_check_offers_layers_to_a_protocol_that_it_does_not_know():
    notes = simnet.check("paper", protocol=Counting, loss=0.2, flip=0.005).notes
    assert "--reliable --checksum" in " ".join(notes)
