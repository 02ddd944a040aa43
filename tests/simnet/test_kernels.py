"""The compiled loop's blocks of trials, against the SimPy engine."""

import pytest

import simnet


# A wide block has 32 trials and a narrow one 4, so these reach each kind alone, both, and padding.
@pytest.mark.parametrize("trials", [2, 32, 37])
@pytest.mark.parametrize("value_bits", [1, 3, 16])
def test_wide_and_narrow_blocks_give_the_simpy_engines_figures(trials, value_bits):
    options = {"graphs": 1, "trials": trials, "rounds": 20, "workers": 1}
    fast, slow = (
        simnet.sweep(
            "ring-chords:7,0.4", engine=engine, parameters={"value_bits": value_bits}, **options
        )
        for engine in ("fast", "simpy")
    )
    assert fast.trials == slow.trials
    assert fast.curves == slow.curves
