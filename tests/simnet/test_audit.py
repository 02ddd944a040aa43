"""`audit`, against devices that were written from the paper alone."""

import gzip
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import simnet
from tests.simnet.devices import BUGS, LINKS, VALUES, captured, save, sound_capture

SETTINGS = {"values": VALUES, "range": (0, 1)}
SENT, ARRIVED, DEVICES = captured(0, 60)
LOSSY = captured(3, 60, loss=0.1)


def audit(rows, header="round,source,target,bits", **settings):
    return simnet.audit(save(rows, header=header), LINKS, **SETTINGS | settings)


def assert_states(found, devices, within=1e-12):
    assert (found.violation, found.unjudged) == (None, [])
    for label, device in devices.items():
        state = found.states[label]
        assert (state["balance"], state["weights"]) == (device.b, device.a)
        assert abs(state["estimate"] - device.y) <= min(within, state["estimate_within"])


@pytest.mark.parametrize("seed", range(12))
def test_sound_devices_pass(seed):
    rows, settings = sound_capture(seed, 400)
    found = audit(rows, **settings)
    assert found
    assert found.exact > 1800


def test_the_implied_states_are_those_of_32_bit_devices_under_loss():
    sent, arrived, devices = captured(1, 500, real=np.float32, loss=0.1)
    found = audit(sent + arrived)
    assert_states(found, devices, 1e-5)
    assert (found.rounds, found.exact) == (500, 2500)
    assert f"{500 * len(LINKS) - len(arrived)} in all" in found.caveats[0]
    assert "hardly show" in found.caveats[-1]


def test_the_report_says_how_large_a_bias_could_hide():
    simnet.run(
        "ring:2",
        values=[0.5, 0.5],
        range=(0, 1),
        parameters={"alpha_scale": 1e-9},
        rounds=400,
        log=True,
        out="r",
    )
    # A fair coin has the variance 1/4, and the limit for two nodes is about 5.6 of its deviations.
    assert f"off by {5.6 * 0.5 / 400**0.5:.2g}." in " ".join(simnet.audit("r").caveats)


def test_a_32_bit_estimate_that_stalls_is_not_blamed():
    # Near a million, 32 bits move in steps of 1/16, so the later updates are rounded away.
    values, span = {i: 1e6 + value for i, value in VALUES.items()}, (1e6, 1e6 + 1)
    links = list(zip("abcde", "bcdea", strict=True))
    sent, _, _ = captured(0, 1000, real=np.float32, values=values, span=span, links=links)
    found = simnet.audit(save(sent), links, values=values, range=span)
    assert found
    assert "too uncertain" in found.unjudged[0]
    assert found.states["a"]["estimate_within"] >= 1000 / 32  # each update may be half a step off


def test_the_bound_covers_frames_that_no_one_heard():
    _, arrived, devices = captured(1, 300, loss=0.1)
    found = audit(arrived)
    unheard = 5 * 300 - len({row[:2] for row in arrived})
    assert found.unjudged[0].startswith(f"{unheard} frames of")
    for label, device in devices.items():
        assert (
            abs(found.states[label]["estimate"] - device.y)
            <= found.states[label]["estimate_within"]
        )


@pytest.mark.parametrize("node", "ac")
@pytest.mark.parametrize("bug", BUGS)
def test_a_bug_is_pinned_on_its_node_alone(bug, node):
    sent, _, _ = captured(2, 1500, bugs={node: bug})
    found = audit(sent)
    assert [each.node for each in found.violations] == [node]
    assert found.states[node] is None
    assert sent[found.violation.line - 2][:2] == (found.violation.round, node)


def lone_node(value, xs):
    """With no links, the estimate never moves, and so x has one chance throughout."""
    rows = [(k, "a", "", f"0{x}") for k, x in enumerate(xs)]
    return simnet.audit(save(rows), nx.DiGraph({"a": []}), values={"a": value}, range=(0, 1))


def test_chance_is_tested_on_both_sides_and_forgives_one_rare_outcome():
    assert lone_node(0.001, [1] + [0] * 50)  # 31 standard deviations, but a chance of 1 in 1,000
    for x in (0, 1):
        assert 20 < lone_node(0.5, [x] * 100).violation.round < 60
    assert lone_node(-0.1, [0, 0, 1]).violation.rule == "each random bit is possible"
    assert lone_node(1.1, [1, 0]).violation.round == 1


def test_a_late_fault_is_not_diluted_by_the_rounds_before():
    assert lone_node(0.5, [0, 1] * 2500 + [1] * 100).violation.round > 5000


def test_the_command_shows_the_workings(cli):
    Path("s.toml").write_text(f"graph = {json.dumps(LINKS)}\nrange = [0, 1]\nseed = 0")
    save([(0, label, "", "00") for label in "abcde"])
    printed = cli("audit capture.csv s.toml")
    assert printed.status == 1
    assert "FAILED: node d, round 0 (line 5)" in printed.out
    assert "n = 1, because b = 2 is at least d·γ = 1 × 1 = 1" in printed.out
    violation = json.loads(cli("audit capture.csv s.toml --json").out)["violation"]
    assert (violation["node"], violation["round"]) == ("d", 0)
    save(
        [(1, label, "", f"{int(label == 'd')}0") for label in "abcd"], header="t,source,target,bits"
    )
    printed = cli("audit capture.csv s.toml --first-round 1 --column round=t")
    assert (printed.status, printed.out[:10]) == (0, "INCOMPLETE")


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": 0.2, "flip": 0.05},
        {"parameters": {"value_bits": 3, "balance_bits": 2, "hold": 2, "origin": "centre"}},
        {"protocol": "balance", "loss": 0.2},
        {"protocol": "push-sum"},
        {"protocol": "running-sum", "loss": 0.2},
        {"protocol": "integer-balance"},
        {"protocol": "delta-push-sum"},
    ],
    ids=str,
)
def test_simnets_own_log_passes(settings):
    result = simnet.run("paper", rounds=80, log=True, out="run", **settings)
    found = simnet.audit("run")
    assert (found.violation, found.unjudged, found.rounded) == (None, [], 0)
    assert simnet.audit("run/messages.jsonl", "paper", **settings).exact == found.exact > 0
    for label, estimate in (result.estimates or {}).items():
        assert found.states[label]["estimate"] == estimate


class Mean(simnet.Protocol):
    frame = simnet.Layout(y=np.float32)

    def send(self, k):
        return self.frame(y=self.estimate)

    def receive(self, k, inbox):
        self.estimate = (2 * self.estimate + sum(frame.y for frame in inbox.values())) / 3


@pytest.mark.parametrize(("factor", "blamed"), [(1, []), (1.001, ["b"])])
def test_real_numbers_may_differ_by_rounding_and_no_more(factor, blamed):
    values, rows = {"a": 0.1, "b": 0.7}, []
    a, b = np.float32([0.1, 0.7])
    for k in range(30):
        rows += [(k, i, "", f"{y.view(np.uint32):032b}") for i, y in (("a", a), ("b", b))]
        a, b = (2 * a + b) / 3, (2 * b + a) / 3 * np.float32(factor)
    found = simnet.audit(save(rows), [("a", "b"), ("b", "a")], values=values, protocol=Mean)
    assert [each.node for each in found.violations] == blamed
    assert found.rounded


ROWS = LOSSY[0] + LOSSY[1]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,Seq,Sender,Receiver,Payload", lambda k, j, i, bits: (0.1 * k, k, j, i, "0b" + bits)),
        ("dst,k,src,frame", lambda k, j, i, bits: (i or "-", f"{k}.0", j, int(bits))),
        ("round,tx,rx,bits", lambda k, j, i, bits: (k, j, i, hex(int(bits, 2)))),
    ],
)
def test_tables_as_people_save_them(header, form):
    assert_states(audit([form(*row) for row in ROWS[::-1] + ROWS[:3]], header), LOSSY[2])


def test_json_lines_may_leave_the_target_out():
    entries = [{"round": k, "src": j, "bits": b} | ({"dst": i} if i else {}) for k, j, i, b in ROWS]
    Path("c.jsonl").write_text("\n".join(map(json.dumps, entries)))
    assert_states(simnet.audit("c.jsonl", LINKS, **SETTINGS), LOSSY[2])


@pytest.mark.parametrize(
    ("encoding", "pack"),
    [("utf-8-sig", bytes), ("utf-16", bytes), ("utf-8", lambda data: gzip.compress(data, 0))],
)
def test_a_large_file_is_read_as_a_small_one(encoding, pack):
    text = Path(
        save([(*row, "x" * 2000) for row in ROWS], header="k,src,dst,bits,note")
    ).read_text()
    Path("large").write_bytes(pack(text.replace("\n", "\r\n").encode(encoding)))
    assert_states(simnet.audit("large", LINKS, **SETTINGS), LOSSY[2])


@pytest.mark.parametrize(
    ("rows", "is_missing", "unknown", "words"),
    [
        (SENT, lambda k, j, i: (k, j) == (9, "d"), "e", "what d sent"),
        (SENT, lambda k, j, i: j == "b", "cd", "what b sent"),
        (SENT, lambda k, j, i: k == 9, "abcde", "after round 9"),
        (ARRIVED, lambda k, j, i: k == 9, "abcde", "longer than loss explains"),
        (SENT + ARRIVED, lambda k, j, i: i == "e" and k > 20, "e", "longer than loss explains"),
        (SENT + ARRIVED, lambda k, j, i: (j, i) == ("b", "d"), "d", "any arrival from b"),
        (SENT + ARRIVED, lambda k, j, i: k == 9 and (i or j) == "e", "e", "arrivals may be too"),
    ],
)
def test_missing_rows_blame_no_one_and_are_reported(rows, is_missing, unknown, words):
    found = audit([row for row in rows if not is_missing(*row[:3])])
    assert found
    assert "".join(label for label, state in found.states.items() if state is None) == unknown
    assert words in " ".join(found.unjudged)


def test_a_corrupted_arrival_is_not_held_against_its_sender():
    k, j, i, bits = ARRIVED[-1]
    assert audit([*SENT, *ARRIVED[:-1], (k, j, i, f"{1 - int(bits[0])}{bits[1]}")])


@pytest.mark.parametrize(
    ("rows", "settings", "words"),
    [
        ([(k + 1, *rest) for k, *rest in SENT], {}, "--first-round 1"),
        (SENT, {"first_round": 1}, "begins in round 0"),
        ([*SENT, (0, "a", "", "11")], {}, "lines 2 and 302"),
        ([*SENT, (0, "z", "", "00")], {}, "line 302: there is no node 'z'"),
        ([*SENT, (0, "b", "a", "00")], {}, "no link b → a"),
        ([*SENT, (60, "a", "", "2")], {}, "not a frame of 2 bits"),
        ([*SENT, (60, "a", "", "001")], {}, "does not have 2 bits"),
        ([(60, "a", "", "1"), *SENT], {}, "does not have 2 bits"),
        ([*SENT, ("1.000", "a", "", "00")], {}, "not a round"),
        ([*SENT, (10**8, "a", "", "00")], {}, "far beyond"),
        ([], {}, "no frames"),
        (SENT, {"header": "when,source,target,bits"}, "--column round=NAME"),
        (ARRIVED, {"header": "round,source,ear,bits"}, "--column target=NAME"),
        (ARRIVED, {"header": "round,from,node,bits"}, "--column target=node"),
        ([(*r, "lost") for r in ARRIVED], {"header": "k,src,dst,bits,status"}, "did not arrive"),
        ([(0, "a", "b", "11"), *ARRIVED[:2], *ARRIVED[3:]], {}, "Links corrupt"),
        (SENT, {"values": None}, "what each node started with"),
        (SENT, {"range": None, "values": VALUES | {"b": 0.34, "a": 0.76}}, "only a guess"),
        (SENT, {"loss": 0.1}, "which frames arrived"),
        (SENT, {"delay": 1}, "`delay`"),
        (SENT, {"roles": {"a": "consensus"}}, "cannot take `roles`"),
        (SENT, {"programs": {"a": "./node"}}, "cannot take `programs`"),
        (SENT, {"devices": {"a": "port"}}, "cannot take `devices`"),
        ([(0, "a", "", "0")], {"protocol": "dithered"}, "draws random numbers"),
    ],
)
def test_what_cannot_be_judged_is_refused(rows, settings, words):
    with pytest.raises(simnet.InputError, match=words):
        audit(rows, **settings)
