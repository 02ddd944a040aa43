"""What the third release offered is still offered, and what it stored still opens."""

import json
from pathlib import Path

import pytest

import simnet
from tests.release import survey_c7838ac as survey
from tests.release.test_release import breaks
from tests.support import logged, table

INTERFACE, RESULTS = (
    json.loads(Path(__file__).with_name(f"{name}-c7838ac.json").read_text())
    for name in ("interface", "results")
)
STORED = Path(__file__).with_name("stored-c7838ac")


def test_the_released_interface_is_whole():
    assert breaks(INTERFACE, survey.interface()) == []


@pytest.mark.parametrize("case", RESULTS["cases"])
def test_the_released_results_are_given_to_the_bit(case):
    assert breaks(RESULTS["cases"][case], survey.result_of(case)) == []


def test_a_record_opens_whole_verifies_and_runs_again():
    record = STORED / "record"
    stored, result = json.loads((record / "summary.json").read_text()), simnet.load(record)
    assert breaks(stored, result.summary) == []
    verdict = simnet.verify(record)
    assert (bool(verdict), verdict.frames) == (
        True,
        sum(entry["event"] == "frame" for entry in logged(record)),
    )
    again = simnet.run(record)
    assert (again.estimates, again.metrics) == (stored["estimates"], stored["metrics"])
    assert "DecompressionStream" in simnet.view(record).html


def test_the_sweep_opens_whole_and_its_trials_replay():
    sweep, rows = simnet.load_sweep(STORED / "sweep"), table(STORED / "sweep/trials.csv")
    assert len(sweep.curves) == len(table(STORED / "sweep/curves.csv"))
    stored = [float(row["spread"]) for row in rows]
    assert [trial["spread"] for trial in sweep.trials] == stored
    assert [sweep.replay(trial).metrics["spread"] for trial in sweep.trials] == stored
    assert len(stored) == 4
