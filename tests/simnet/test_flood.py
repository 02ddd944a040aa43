"""`flood`, against a plain model of its rule and the averages that it must find."""

import re

import networkx as nx
import numpy as np
import pytest

import simnet
from tests.support import logged

HARSH = {"budget": 4, "block": 22, "checksum": 16, "loss": 0.15, "flip": 0.002}
DOWN = [{"node": 7, "rounds": (900, 950)}, {"node": 3, "rounds": [2000]}]


def test_it_sends_what_its_rule_says_through_loss_a_restart_and_a_departure():
    values, expiry = [3, 0, 15, 7, 9], 20
    spans = [{"node": 1, "rounds": (30, 34)}, {"node": 4, "rounds": [50]}]
    given = {"values": values, "parameters": {"value_bits": 4, "expiry": expiry}, "down": spans}
    result = simnet.run(
        "complete:5", protocol="flood", loss=0.6, rounds=120, log=True, out="r", **given
    )
    frames = [entry for entry in logged("r") if entry["event"] == "frame"]
    tables = [{i: {"age": 0, "value": value, "sent": -1}} for i, value in enumerate(values)]
    for k in range(120):
        if k == 35:
            tables[1] = {1: {"age": 0, "value": 0, "sent": -1}}
        own = [f for f in frames if f["round"] == k]
        for i in {int(f["src"]) for f in own}:
            number, entry = min(tables[i].items(), key=lambda item: (item[1]["sent"], item[0]))
            entry["sent"] = k
            due = {"number": number, "age": entry["age"], "value": entry["value"]}
            assert all(f["fields"] == due for f in own if f["src"] == str(i))
        for f in (f for f in own if f["fate"] == "delivered"):
            table, (number, age, value) = tables[int(f["dst"])], f["fields"].values()
            if age < table.get(number, {"age": expiry - 1})["age"]:
                table[number] = table.get(number, {"sent": -1}) | {"age": age, "value": value}
        for i, table in enumerate(tables):
            for number in table.keys() - {i}:
                table[number]["age"] += 1
                if table[number]["age"] >= expiry:
                    del table[number]
    means = [np.mean([entry["value"] for entry in table.values()]) for table in tables[:4]]
    assert list(result.estimates.values()) == pytest.approx(means)
    assert not any(4 in table for table in tables[:4])


def test_four_bits_a_frame_survive_loss_flips_a_restart_and_a_departure():
    result = simnet.run("ring-chords:12,0.25", protocol="flood", down=DOWN, rounds=12000, **HARSH)
    values = simnet.run("ring-chords:12,0.25", protocol="push-sum", rounds=0).estimates
    del values["3"]
    assert result.estimates == pytest.approx(
        dict.fromkeys(values, np.mean([*values.values()])), abs=1e-6
    )
    assert not [note for note in result.notes if "Warning" in note]
    assert result.summary["bits"] == 4 * result.summary["frames"]


def test_a_record_of_it_in_blocks_is_verified_through_restarts():
    spans = [{"node": 1, "rounds": (30, 50)}, {"node": 2, "rounds": (60, 62)}]
    result = simnet.run(
        "paper", protocol="flood", down=spans, rounds=900, log=True, out="r", **HARSH
    )
    assert (result.iterations, result.summary["undetected"]) == (900 // 22, 0)
    assert result.mse < 1e-18
    assert simnet.verify("r")
    assert "waits for the next block" in str(simnet.explain("r", 1, 52))
    assert min(f["round"] for f in logged("r") if f.get("src") == "1" and f["round"] > 30) == 66


def test_an_entry_grows_older_while_its_frame_is_delayed():
    given = {"delay": 7, "down": [{"node": 2, "rounds": [50]}], "parameters": {"expiry": 40}}
    mse = simnet.run("complete:3", protocol="flood", rounds=150, **given).trajectory.mse
    # Node 2 last sent its own entry in one of rounds 47 to 49.
    assert mse[86] > 1e-6 > 1e-18 > mse[89:].max()


def test_a_damaged_entry_is_found_by_its_invariant_and_then_expires():
    damage = [{"source": 0, "target": 1, "round": 0, "bit": bit} for bit in (0, 1)]
    result = simnet.run("ring:3", protocol="flood", corrupt=damage, rounds=60, out="r")
    assert "the number 3, which no node has" in simnet.verify("r").violation.detail
    assert result.trajectory.mse[4] > 1e-6 > 1e-18 > result.mse


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": 0.7},
        {"link_up": 0.3},
        {"activation": "node"},
        {"delay": (0, 30)},
        {"wake": 0.2, "medium": "collisions"},
        {"burst_start": 0.1, "burst_end": 0.1},
        {"values": np.arange(18).reshape(6, 3) / 17},
        {"parameters": {"expiry": 0}},
        {"roles": {2: "flood"}},
    ],
    ids=lambda settings: ",".join(settings),
)
def test_with_its_default_expiry_the_tables_stay_whole(settings):
    result = simnet.run("paper", protocol="flood", rounds=4000, **settings)
    assert result.trajectory.mse[1500:].max() < 1e-16
    assert not [note for note in result.notes if "Warning" in note]


WHEEL = [(i, (i + 1) % 12) for i in range(12)]
WHEEL += [ends for i in range(12) for ends in ((i, "hub"), ("hub", i))]


@pytest.mark.parametrize(
    ("graph", "settings"),
    [
        (WHEEL, {"down": [{"node": "hub", "rounds": [100]}]}),
        ("ring:6", {"burst_start": 0.01, "burst_end": 0.02}),
        ("complete:6", {"medium": "collisions", "wake": 0.5}),
    ],
)
def test_the_default_expiry_allows_for_longer_routes_bursts_and_collisions(graph, settings):
    result = simnet.run(graph, protocol="flood", rounds=4000, **settings)
    assert result.trajectory.mse[2000:].max() < 1e-16
    assert not [note for note in result.notes if "Warning" in note]


def test_what_no_default_could_foresee_is_warned_of_afterwards():
    outage = [{"source": "hub", "target": i, "rounds": (100, 9999)} for i in range(12)]
    given = {"protocol": "flood", "outage": outage, "rounds": 600}
    for found in (simnet.run(WHEEL, **given), simnet.sweep(WHEEL, trials=1, workers=1, **given)):
        assert "entries expire before they arrive" in " ".join(found.notes)
    crashed = simnet.run("ring:6", protocol="flood", crash=0.002, rounds=300)
    assert "the rest are not strongly connected" in " ".join(crashed.notes)


def test_an_expiry_that_is_too_short_gets_a_warning_with_one_that_serves():
    given = {
        "graph": nx.cycle_graph(12, nx.DiGraph),
        "protocol": "flood",
        "loss": 0.3,
        "rounds": 3000,
    }
    short = simnet.run(parameters={"expiry": 40}, **given)
    assert short.trajectory.mse[1500:].max() > 1e-6
    (expiry,) = re.findall(r"--set expiry=(\d+)", " ".join(short.notes))
    assert simnet.run(parameters={"expiry": expiry}, **given).trajectory.mse[1500:].max() < 1e-16


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"values": [0, 1, 9], "range": (0, 5)}, "outside the range"),
        ({"parameters": {"expiry": 0}, "crash": 0.1}, "stays in every table"),
        ({"down": [{"node": 0, "rounds": [5]}]}, "the rest are not strongly connected"),
    ],
)
def test_what_would_make_it_wrong_is_warned_of(settings, words):
    assert words in " ".join(simnet.check("ring:3", protocol="flood", **settings).advice)


def test_too_few_bits_for_the_numbers_are_refused():
    with pytest.raises(simnet.InputError, match="number_bits"):
        simnet.run("ring:5", protocol="flood", parameters={"number_bits": 2})


def test_check_leads_from_a_harsh_network_to_four_bits_a_frame(cli):
    harsh = "ring-chords:12,0.25 --loss 0.15 --flip 0.002 --down 7,900:950 --rounds 4000"
    advice = " ".join(cli(f"check {harsh} --json").json["advice"])
    (cure,) = re.findall(r"(--protocol flood [\w -]+ --budget 4) survives", advice)
    assert cli(f"run {harsh} {cure} --json").json["mse"] < 1e-16
