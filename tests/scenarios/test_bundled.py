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
