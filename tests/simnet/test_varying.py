"""Each setting of a sweep keeps its own rows."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path

import networkx as nx
import pytest

import simnet
from tests.support import table, write

FEW = {"trials": 1, "rounds": 12, "workers": 1}


def test_two_graphs_of_one_size_keep_their_own_curves():
    graphs = [nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 0), (0, end)]) for end in (2, 3)]
    study = simnet.sweep(vary={"graph": graphs}, **FEW, out="s")
    assert len({row["graph"] for row in table("s/curves.csv")}) == 2
    header, *rows = Path("s/curves.csv").read_text().splitlines()
    write("s/curves.csv", "\n".join([header, *rows[::-1]]))
    for sweep in (study, simnet.load_sweep("s")):
        for index, graph in enumerate(graphs):
            mse = simnet.run(graph, rounds=12).trajectory.mse
            expected = [mse[k] for k in range(13)]
            assert [row["mse_mean"] for row in sweep.curves_of(index)] == expected


class Wide(simnet.Protocol):
    @dataclass(frozen=True)
    class Parameters:
        bits: int = 1

    @classmethod
    def layout(cls, parameters):
        return simnet.Layout(x=parameters.bits)

    def send(self, k):
        return self.frame(x=0)

    def receive(self, k, inbox):
        pass


def test_a_parameter_may_have_the_name_of_a_column():
    study = simnet.sweep("ring:3", protocol=Wide, vary={"bits": [2, 5]}, **FEW, out="s")
    assert [(row["parameters.bits"], row["bits"]) for row in study.trials] == [(2, 72), (5, 180)]
    assert simnet.load_sweep("s").trials == study.trials


def test_too_many_settings_are_refused_before_any_is_planned(refused, monkeypatch):
    monkeypatch.delattr("simnet.studies.plan.prepare")
    hundred = ",".join(map(str, range(1, 101)))
    varied = [f"--vary {key}={hundred}" for key in ("seed", "hold", "rounds", "alpha_scale")]
    assert "100,000 settings" in refused(f"sweep paper {' '.join(varied)}")
    assert "10,000,000 trials" in refused(f"sweep paper --trials 9999 {' '.join(varied[:2])}")
    with pytest.raises(simnet.InputError, match="100,000 settings"):
        simnet.sweep("paper", vary={"seed": count()})


def test_the_protocol_that_lacks_a_varied_parameter_is_named():
    with pytest.raises(simnet.InputError, match="nor a parameter of push-sum"):
        simnet.sweep("ring:3", vary={"protocol": ["consensus", "push-sum"], "hold": [1, 2]})


def test_a_key_that_cannot_be_varied_is_still_called_a_key(refused):
    message = refused("sweep ring:3 --vary criterion=spread,mse")
    assert "cannot vary the key 'criterion'" in message
    assert "a sweep for each" in message
