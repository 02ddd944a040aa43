"""`audit` on logs as devices write them."""

import json
import re
import shlex
import shutil
import struct
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest

import simnet
from agents.flood import Flood
from tests.simnet.devices import LINKS, VALUES, captured, save
from tests.support import ROOT, logged

SAMPLES = Path(__file__).with_name("captures")
SETTINGS = {"values": VALUES, "range": (0, 1)}
SENT, ARRIVED, _ = captured(0, 60)
FLOOD = {"protocol": "flood", "values": [0.1, 0.9, 0.3, 0.7, 0.2, 0.5], "range": (0, 1)}
DOWN = [
    {"node": 2, "rounds": (100, 150)},
    {"node": 2, "rounds": (301, 302)},
    {"node": 5, "rounds": (0, 44)},
    {"node": 4, "rounds": (500,)},
]


def audit(capture, **settings):
    return simnet.audit(capture, LINKS, **SETTINGS | settings)


def assert_ok(found):
    assert (found.violation, found.unjudged) == (None, [])


def simulated_rows(**settings):
    """What each node of a run sent and heard, with the frames in hex."""
    simnet.run("paper", log=True, out="r", overwrite=True, **settings)
    rows = {}
    for e in (entry for entry in logged("r") if entry["event"] == "frame"):
        digits = (len(e["bits"]) + 3) // 4
        rows[e["round"], e["src"], ""] = f"{int(e['bits'], 2):0{digits}x}"
        if e["fate"] in ("delivered", "corrupted"):
            heard = int(e.get("received", e["bits"]), 2)
            rows[e["round"], e["src"], e["dst"]] = f"{heard:0{digits}x}"
    return [(*key, bits) for key, bits in rows.items()]


def device_logs(rows, wrap=2**30):
    Path("logs").mkdir(exist_ok=True)
    lines = defaultdict(list)
    for k, source, target, bits in sorted(rows, key=lambda row: row[0]):
        if target:
            lines[target].append(f"{k % wrap},rx,{source},{bits}")
        else:
            lines[source].append(f"{k % wrap},tx,,{bits}")
    for label, own in lines.items():
        own.insert(len(own) // 2, "rst:0x1 (POWERON), boot:0x13, mode:DIO, clock div:1, ok")
        text = "\n".join(["Booting v1.2", "seq,dir,from,data", "radio up", *own])
        Path(f"logs/{label}.log").write_text(text)
    return "logs"


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.csv")), ids=lambda path: path.stem)
def test_each_sample_is_sound(path):
    scenario = "ring.toml" if path.stem == "rx-neighbor" else "bench.toml"
    found = simnet.audit(path, SAMPLES / scenario)
    assert_ok(found)
    assert ("skipped 1 stray line" in found.notes[-1]) == (path.stem == "chatter-boot")


def test_a_receive_log_on_two_way_links_gets_a_question():
    links, values = [("a", "b"), ("b", "a")], {"a": 0.2, "b": 0.9}
    sent, arrived, _ = captured(0, 30, values=values, links=links)
    rows = [(k, i, j, b) for k, j, i, b in arrived] + [(k, j, "", b) for k, j, _, b in sent]
    path = save(rows, header="round,node,neighbor,bits")
    with pytest.raises(simnet.InputError, match="--column source=neighbor --column target=node"):
        simnet.audit(path, links, values=values, range=(0, 1))
    column = {"source": "neighbor", "target": "node"}
    assert_ok(simnet.audit(path, links, values=values, range=(0, 1), column=column))


def test_a_file_with_no_source_is_named_after_its_device():
    sent, _, _ = captured(2, 300, bugs={"c": "strict"})
    paths = [
        save([(k, bits) for k, j, _, bits in sent if j == i], f"{i}.csv", "round,bits")
        for i in VALUES
    ]
    (fault,) = audit(paths).violations
    assert (fault.node, fault.file, fault.line) == ("c", "c.csv", fault.round + 2)
    with pytest.raises(simnet.InputError, match="name each device's file after its label"):
        audit(Path("a.csv").rename("first.csv"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("round,to,bits\n0,b,00", "cannot know what arrived at b"),
        ("round,dir,bits\n0,tx,00\n0,rx,01", "not from whom"),
        ("round,dir,from,bits\n0,tx,e,00", "may say that a row"),
    ],
)
def test_a_devices_log_that_could_be_read_two_ways_is_refused(text, words):
    Path("a.csv").write_text(text)
    with pytest.raises(simnet.InputError, match=words):
        audit(["a.csv"])


@pytest.mark.parametrize("wrap", [64, 256])
def test_rounds_may_wrap(wrap):
    sent, arrived, _ = captured(1, 600, loss=0.1)
    found = audit(device_logs(sent + arrived, wrap))
    assert_ok(found)
    assert found.rounds == 600


def test_two_runs_in_a_file_are_not_taken_for_a_wrap():
    with pytest.raises(simnet.InputError, match="keep one run in a file"):
        audit(save(SENT + captured(1, 60)[0]))


def test_hex_that_could_be_decimal_is_refused():
    rows = [(0, 0, "", "12"), (0, 1, "", "34")]
    with pytest.raises(simnet.InputError, match="hex after 0x"):
        simnet.audit(save(rows), "ring:2", seed=0, parameters={"value_bits": 7})


@pytest.mark.parametrize("prefix", ["", "0x"])
def test_a_frame_that_is_cut_short_blames_nobody(prefix):
    given = FLOOD | {"protocol": "running-sum"}
    rows = [(*row[:3], prefix + row[3]) for row in simulated_rows(rounds=9, **given) if not row[2]]
    for kept in range(1, len(rows[-1][3])):
        cut = (*rows[-1][:3], rows[-1][3][:kept])
        found = simnet.audit(save([*rows[:-1], cut]), "paper", **given)
        assert found
        assert "cut short" in found.notes[-1]
    rows[20] = (*rows[20][:3], rows[20][3][:-3])
    with pytest.raises(simnet.InputError, match="line 22: the frame has too few digits"):
        simnet.audit(save(rows), "paper", **given)
    assert simnet.audit(save(rows[:20] + rows[21:]), "paper", **given)


def test_json_lines_may_have_a_banner_and_a_cut_end():
    lines = [json.dumps({"round": k, "src": j, "bits": bits}) for k, j, _, bits in SENT]
    Path("c.jsonl").write_text("\n".join(["booting", *lines, '{"round": 6']))
    assert_ok(audit("c.jsonl"))


def test_a_capture_that_missed_the_start_blames_nobody():
    late = [row for row in captured(0, 400)[0] if row[0] >= 100]
    with pytest.raises(simnet.InputError, match="from their start") as refusal:
        audit(save(late))
    assert "--first-round" not in str(refusal.value)
    with pytest.raises(simnet.InputError, match="may have missed their start"):
        audit(save(late), first_round=100)
    assert_ok(audit(save([(k + 100, *rest) for k, *rest in SENT]), first_round=100))


def test_a_late_fault_of_every_node_is_no_missed_start():
    rows = captured(0, 600, bugs=dict.fromkeys(VALUES, "wraps"))[0]
    faults = audit(save([(k + 100, *rest) for k, *rest in rows]), first_round=100).violations
    assert len(faults) > len(VALUES) / 2
    assert faults[0].round >= 256


def test_an_early_fault_stands_if_the_others_fit_the_first_round():
    rows = captured(0, 100, bugs={"c": "swapped"})[0]
    (fault,) = audit(save([(k + 100, *rest) for k, *rest in rows]), first_round=100).violations
    assert (fault.node, fault.round < 10) == ("c", True)


@pytest.mark.parametrize("protocol", ["consensus", "flood", "running-sum"])
def test_a_missed_arrival_blames_nobody(protocol):
    given = FLOOD | {"protocol": protocol, "loss": 0.15}
    rows, reasons = simulated_rows(rounds=60, **given), []
    for missed in [row for row in rows if row[2]][:200:9]:
        found = simnet.audit(save([row for row in rows if row != missed]), "paper", **given)
        assert found
        reasons += found.unjudged
    assert "its log missed that row" in " ".join(reasons)


BLOCKS = {"protocol": "flood", "checksum": 16, "block": 22, "budget": 4, "flip": 0.01, "loss": 0.1}


def test_a_missed_arrival_that_was_damaged_blames_nobody():
    given = FLOOD | BLOCKS
    rows, reasons = simulated_rows(rounds=110, **given), []
    sent = {row[:2]: row[3] for row in rows if not row[2]}
    for missed in [row for row in rows if row[2] and row[3] != sent[row[:2]]][:14]:
        found = simnet.audit(save([row for row in rows if row != missed]), "paper", **given)
        assert found
        reasons += found.unjudged
    assert "its log missed that row" in " ".join(reasons)


def test_a_wrong_parity_is_not_put_down_to_the_range():
    given = {key: value for key, value in (FLOOD | BLOCKS).items() if key != "range"}
    given["values"] = {label: label / 7 for label in range(6)}
    rows = [
        (k, j, i, f"{int(bits, 16) ^ 1:x}" if (k, j, i) == (43, "2", "") else bits)
        for k, j, i, bits in simulated_rows(rounds=66, **given)
    ]
    (fault,) = simnet.audit(save(rows), "paper", **given).violations
    assert (fault.node, fault.round) == ("2", 43)


@pytest.mark.parametrize("bug", ["strict", "wraps", "swapped"])
def test_a_bug_is_not_excused_by_lost_frames(bug):
    sent, arrived, _ = captured(2, 600, loss=0.1, bugs={"c": bug})
    assert [fault.node for fault in audit(save(sent + arrived)).violations] == ["c"]


@pytest.mark.parametrize(("seed", "has_doubt"), [(3, True), (13, False)])
def test_a_bias_is_a_fault_even_if_a_missed_row_would_explain_it(seed, has_doubt):
    sent, arrived, _ = captured(seed, 2000, loss=0.1, bugs={"c": "biased"})
    (fault,) = audit(save(sent + arrived)).violations
    assert (fault.node, "its log missed a frame" in fault.detail) == ("c", has_doubt)


@pytest.mark.parametrize(
    "layers",
    [{}, {"checksum": 8}, {"checksum": 16, "block": 22, "budget": 4, "flip": 0.002}],
    ids=str,
)
def test_a_declared_restart_is_no_fault(layers):
    given = FLOOD | layers | {"loss": 0.15, "parameters": {"expiry": 100}}
    logs = device_logs(simulated_rows(rounds=660, down=DOWN, **given))
    assert_ok(simnet.audit("r"))
    found = simnet.audit(logs, "paper", down=DOWN, **given)
    assert_ok(found)
    estimates = {i: state["estimate"] for i, state in found.states.items() if state}
    assert estimates == simnet.load("r").estimates
    with pytest.raises(simnet.InputError, match=r"node 1 is running in round 7"):
        simnet.audit(logs, "paper", down=[*DOWN, {"node": 1, "rounds": (7, 9)}], **given)


def test_a_node_is_judged_after_its_restart():
    class Stuck(Flood):
        def send(self, k):
            frame = super().send(k)
            return self.frame(**frame.fields | {"value": 0}) if k == 320 else frame

    given = FLOOD | {"down": DOWN}
    logs = device_logs(simulated_rows(rounds=400, roles={2: Stuck}, **given))
    found = simnet.audit(logs, "paper", **given)
    assert [(fault.node, fault.round) for fault in found.violations] == [("2", 320)]
    assert found.workings[0].startswith("Before round 319 its state should be: estimate = ")


def test_random_crashes_are_known_only_for_simnets_own_log():
    given = FLOOD | {"crash": 0.02, "recover": 0.2}
    rows = simulated_rows(rounds=200, **given)
    assert_ok(simnet.audit("r"))
    with pytest.raises(simnet.InputError, match="with `down`"):
        simnet.audit(save(rows), "paper", **given)


@pytest.mark.parametrize("layers", [{}, {"checksum": 8, "block": 4, "budget": 4}], ids=str)
def test_a_node_that_goes_mute_in_a_complete_log_is_at_fault(layers):
    class Mute(simnet.Consensus):
        def send(self, k):
            frame = super().send(k)
            return frame if k < 10 else None

    given = FLOOD | layers | {"protocol": "consensus"}
    simnet.run("paper", roles={3: Mute}, rounds=80, log=True, out="r", **given)
    (fault,) = simnet.audit("r", "paper", **given).violations
    assert (fault.node, fault.round) == ("3", 10 * layers.get("block", 1))
    assert "it sent nothing" in str(fault)


def test_rows_taken_out_of_a_log_are_no_silence_and_strict_fails_on_them(cli):
    simnet.run("paper", rounds=20, log=True, out="r")
    assert cli("audit r --strict").status == 0
    kept = [e for e in logged("r") if e.get("src") != "3" or e["round"] < 10]
    Path("r/messages.jsonl").write_text("\n".join(map(json.dumps, kept)))
    assert simnet.audit("r")
    assert not simnet.audit("r", strict=True)
    printed = cli("audit r --strict")
    assert (printed.status, printed.out[:10]) == (1, "INCOMPLETE")


def test_the_report_names_the_precision(cli):
    rows = simulated_rows(rounds=5, **FLOOD | {"protocol": "push-sum"})
    given = FLOOD | {"protocol": "push-sum", "values": [0.5] * 6}
    assert "--precision" in " ".join(simnet.audit(save(rows), "paper", **given).caveats)
    found = simnet.audit(save(rows), "paper", precision="q16", **given)
    assert found.precision == "q16"
    assert "--precision" not in " ".join(found.caveats)
    printed = cli("audit --help").out
    assert all(f"--{name}" in printed for name in "down loss budget block checksum".split())


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_the_manuals_commands_audit_a_pcap(cli):
    given = FLOOD | {"rounds": 300}
    rows = simulated_rows(**given)
    pcap = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 127, 230)  # 802.15.4 with no FCS
    for k, source, target, bits in rows:
        if not target:
            packet = struct.pack("<HBHHH", 0x8841, k % 256, 0x1234, 0xFFFF, int(source))
            packet += int(bits, 16).to_bytes((len(bits) + 1) // 2)
            pcap += struct.pack("<IIII", k, 0, len(packet), len(packet)) + packet
    Path("air.pcap").write_bytes(pcap)
    settings = given | {"graph": sorted({row[1:3] for row in rows if row[2]})}
    Path("air.toml").write_text("\n".join(f"{k} = {json.dumps(v)}" for k, v in settings.items()))
    manual = (ROOT / "docs/captures.md").read_text("utf-8")
    convert, table, judge = re.search(r"^(tshark .*) > (.*)\nsimnet (.*)", manual, re.M).groups()
    Path(table).write_bytes(subprocess.check_output(shlex.split(convert)))
    assert cli(judge).out.startswith("OK: no fault was found in 300 rounds")
