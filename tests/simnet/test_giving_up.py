"""When compiled code leaves a trial to SimPy, the notes say so, and give the line."""

import re

import pytest

import simnet
from tests.support import write

SOURCE = """import simnet

class Halving(simnet.FastProtocol):
    frame = simnet.Layout(x=1)

    def start(self):
        self.estimate, self.n = self.node.value, 0

    def update(self, k):
        if k == 80 and self.node.value > 0.8:
            self.n = 3
        self.estimate *= {} ** -self.n
"""
HIGH = {"graph": "ring:2", "values": {0: 1, 1: -1}, "rounds": 82}
CAUSE = r"halving.py, line 12: `.*`: .*negative power.*2\.0 \*\* -n"


def halving(base):
    return f"{write('halving.py', SOURCE.format(base))}:Halving"


def test_a_sweep_names_the_engine_that_ran_it():
    study = simnet.sweep(**HIGH, protocol=halving(2), trials=3, workers=1, out="s")
    assert [trial["mse"] for trial in study.trials] == [(64**-2 + 1) / 2] * 3
    for notes in (study.notes, simnet.load_sweep("s").notes):
        assert notes[0].startswith("Engine: simpy")
        assert not any("Engine: fast" in note for note in notes)
        assert re.search(CAUSE, " ".join(notes))


def test_the_remedy_keeps_it_compiled():
    study = simnet.sweep(**HIGH, protocol=halving(2.0), trials=1, workers=1)
    assert (study.notes, study.trials[0]["mse"]) == (["Engine: fast."], (64**-2 + 1) / 2)


def test_only_the_fast_engines_own_trials_are_counted():
    protocols, options = [halving(2), "coded-push-sum"], {"rounds": 82, "trials": 12, "workers": 1}
    starts = [simnet.run("ring:2", trial=trial, rounds=0).values for trial in range(12)]
    high = sum(max(values.values()) > 0.8 for values in starts)
    assert 0 < high < 12
    for notes in (
        simnet.sweep("ring:2", vary={"protocol": protocols}, **options).notes,
        simnet.compare("ring:2", protocols=protocols, **options).notes,
    ):
        assert notes[0] == f"Engine: fast, but {high} of its 12 trials ran in SimPy."


@pytest.mark.parametrize(("base", "count"), [(2, 1), (2.0, 0)])
def test_a_single_run_says_why_and_its_record_holds(base, count):
    protocol = halving(base)
    result = simnet.run(**HIGH, protocol=protocol, engine="fast", out="r")
    again = simnet.run("r", protocol=protocol)
    for each in (result, simnet.load("r"), again):
        assert each.estimates == {key: [1 / 64, -1][int(key)] for key in each.estimates}
        assert len(re.findall(f"Engine: simpy.*{CAUSE}", "\n".join(each.notes))) == count
    assert simnet.verify("r", protocol=protocol)
