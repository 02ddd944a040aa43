import sys

import pytest

import simnet
from tests.support import in_new_process


def test_the_list_names_scenarios_and_scripts(cli):
    listed = cli("scenarios").out
    assert all(name in listed for name in ("paper", "slow-radio", "python -m scenarios.own_graph"))


def test_the_sensor_field_finds_an_average_among_readings_outside_the_range():
    result = simnet.run("sensor-field")
    assert sum(abs(value) > 1 for value in result.values.values()) == 9
    assert list(result.estimates.values()) == pytest.approx([0.25] * 12, abs=0.06)


def test_the_slow_link_sets_the_pace_and_changes_no_bit():
    slow, quick = simnet.run("slow-radio"), simnet.run("slow-radio", link=[])
    assert 2000 * 0.25 < slow.summary["time"] < 2000 * 0.251
    assert slow.estimates == quick.estimates


@pytest.mark.parametrize(("script", "words"), [("own_graph", "is 0.4000"), ("step_sizes", "0.02 ")])
def test_scripts_run(script, words):
    assert words in in_new_process(sys.executable, "-m", f"scenarios.{script}").stdout


def test_one_lost_frame_shifts_the_average_for_good():
    # In round 2, α = 1/3 and the weight of a → b is 1.5, so b misses 0.5 of the four nodes' total.
    early, late = (simnet.run("lost-frame", rounds=rounds).summary for rounds in (3, 2000))
    assert [early["drift"], late["drift"]] == pytest.approx([-0.5 / 4] * 2)
    assert (late["lost"], late["belief_gap"]) == (1, 0)


def test_the_planted_bug_is_caught_by_its_invariants_and_by_the_true_protocol():
    simnet.run("planted-bug", rounds=20, log=True, out="r")
    violation = simnet.verify("r").violation
    assert (violation.round, violation.rule) == (0, "the sum of the estimates is conserved")
    assert "should have sent" in simnet.verify("r", protocol="consensus").violation.detail
