"""A new scenario key changes nothing for the sweeps and protocols that came before it."""

import shutil
from dataclasses import make_dataclass
from pathlib import Path

import numpy as np
import pytest

import simnet
from simnet.keys import KEYS
from tests.release.survey import LINKS

NEWEST_KEYS = [*KEYS][[*KEYS].index("roles") :]
FEW = {"trials": 1, "rounds": 0, "workers": 1, "engine": "simpy"}


def test_the_sweep_that_c7838ac_stored_is_reused():
    shutil.copytree(Path(__file__).with_name("stored-c7838ac") / "sweep", "s")
    scenario = {"graph": LINKS, "undirected": True, "seed": 4, "protocol": "running-sum"}
    scenario |= {"activation": "node", "criterion": "spread", "rounds": 8}
    study = simnet.sweep(**scenario, vary={"loss": [0, 0.2]}, trials=2, workers=1, out="s")
    assert "already holds this sweep" in study.notes[-1]


def test_batches_with_the_seven_counts_of_c7838ac_are_resumed():
    def interrupt(done, _):
        if done:
            raise KeyboardInterrupt

    options = {"graphs": 4, "trials": 1, "rounds": 8, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        simnet.sweep("paper", **options, out="s", progress=interrupt)
    for path in Path("s/finished-batches").iterdir():
        with path.open("rb") as file:
            curves, counts, errors = (np.load(file) for _ in range(3))
        with path.open("wb") as file:
            for array in (curves, counts[:, :7], errors):
                np.save(file, array)
    study = simnet.sweep("paper", **options, out="s")
    assert "Resumed" in study.notes[-1]
    assert study.trials == simnet.sweep("paper", **options).trials


@pytest.mark.parametrize("key", NEWEST_KEYS)
def test_vary_gives_a_new_keys_name_to_the_protocols_parameter(key):
    class Own(simnet.Protocol):
        frame = simnet.Layout(x=1)
        Parameters = make_dataclass("Parameters", [(key, int, 0)], frozen=True)

        def start(self):
            self.estimate = getattr(self.parameters, key)

        def send(self, k):
            return None

        def receive(self, k, inbox):
            pass

    study = simnet.sweep("ring:2", values={0: 0, 1: 0}, protocol=Own, vary={key: [2, 3]}, **FEW)
    assert [trial["mse"] for trial in study.trials] == [4, 9]


@pytest.mark.parametrize("key", NEWEST_KEYS)
def test_vary_gives_a_new_keys_name_to_the_graphs_function(key):
    def ring(rng, **arguments):
        return [(i, (i + 1) % arguments[key]) for i in range(arguments[key])]

    study = simnet.sweep(ring, graphs=1, vary={key: [2, 3]}, **FEW)
    assert [trial["nodes"] for trial in study.trials] == [2, 3]
