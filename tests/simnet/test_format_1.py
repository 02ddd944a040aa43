"""Files stored by the first release. Never write them again: every version must open these."""

import json

import simnet
from tests.support import ROOT, table

RECORD, SWEEP = ROOT / "tests/format-1/record", ROOT / "tests/format-1/sweep"


def test_the_record_opens_whole():
    stored, result = json.loads((RECORD / "summary.json").read_text()), simnet.load(RECORD)
    assert stored.items() <= result.summary.items()
    assert list(result.weights.values()) == [
        float(row["weight"]) for row in table(RECORD / "weights.csv")
    ]
    assert len(list(simnet.read_log(RECORD))) == stored["frames"] == 40


def test_the_record_runs_again_to_the_same_bits():
    assert simnet.run(RECORD).estimates == simnet.load(RECORD).estimates
    verdict = simnet.verify(RECORD)
    assert (bool(verdict), verdict.frames) == (True, 40)
    assert "DecompressionStream" in simnet.view(RECORD).html


def test_the_sweep_opens_and_its_trials_replay():
    sweep = simnet.load_sweep(SWEEP)
    assert (len(sweep.trials), len(sweep.curves)) == (8, len(table(SWEEP / "curves.csv")))
    assert all(sweep.replay(trial).mse == trial["mse"] for trial in sweep.trials)
