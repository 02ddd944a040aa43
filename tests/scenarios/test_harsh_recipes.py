"""Each recipe for a harsh network against plain NumPy or a closed form, and as a script."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import simnet
from scenarios import acknowledged_push_sum, open_network, slotted_aloha, straggler
from scenarios.acknowledged_push_sum import AcknowledgedPushSum
from scenarios.open_network import Gossip
from scenarios.slotted_aloha import CHANCE, Aloha

N = 6
GRAPH = nx.wheel_graph(N)
ADJACENCY = nx.to_numpy_array(GRAPH)
VALUES = np.random.default_rng(1).random(N)
SCRIPTS = [open_network, acknowledged_push_sum, straggler, slotted_aloha]


def links_of(frames):
    """A matrix with a 1 in row i and column j for a frame from j to i."""
    links = np.zeros((N, N))
    for each in frames:
        links[int(each.target), int(each.source)] = 1
    return links


def test_a_sweep_under_churn_follows_the_matrix_form_in_every_round():
    rounds, crash, recover = 1000, 0.02, 0.1
    study = simnet.sweep(
        GRAPH,
        protocol=Gossip,
        values=VALUES,
        crash=crash,
        recover=recover,
        graphs=1,
        trials=1,
        rounds=rounds,
        sample_every=1,
        workers=1,
    )
    ups = ~np.isnan(study.replay(study.trials[0]).history("estimate"))
    x, errors = VALUES, []
    for up in ups:
        errors.append(np.mean((x[up] - VALUES[up].mean()) ** 2))
        links = ADJACENCY * np.outer(up, up)
        x = np.where(up, x + (links @ x - links.sum(axis=1) * x) / 10, VALUES)
    np.testing.assert_allclose([row["mse_mean"] for row in study.curves], errors, atol=1e-14)
    before, after = ups[:-1], ups[1:]
    for changed, chance in ((~after[before], crash), (after[~before], recover)):
        assert abs(changed.mean() - chance) < 4 * (chance / changed.size) ** 0.5


def test_acknowledged_push_sum_follows_the_matrix_form_to_the_average():
    simulation = simnet.Simulation(
        GRAPH, protocol=AcknowledgedPushSum, values=VALUES, loss=0.3, acknowledge=True
    )
    s, z, ratios = VALUES, np.ones(N), [VALUES]
    for _ in range(80):
        delivered = links_of(each for each in simulation.step().frames if each.fate == "delivered")
        shares = delivered / (1 + ADJACENCY.sum(axis=0))
        matrix = shares + np.diag(1 - shares.sum(axis=0))
        s, z = matrix @ s, matrix @ z
        ratios.append(s / z)
    result = simulation.result()
    np.testing.assert_allclose(result.history("estimate"), ratios, atol=1e-13)
    np.testing.assert_allclose(ratios[-1], VALUES.mean(), atol=1e-10)
    assert result.summary["feedback_bits"] == 80 * ADJACENCY.sum()
    assert result.summary["lost"] / result.summary["frames"] == pytest.approx(0.3, abs=0.05)


def test_the_straggler_follows_the_matrix_form_with_shares_that_wait():
    rounds, wake = 400, 0.3
    simulation = simnet.Simulation(GRAPH, protocol="push-sum", values=VALUES, wake={0: wake})
    held, waiting = np.column_stack([VALUES, np.ones(N)]), np.zeros((N, 2))
    ratios, awakes = [VALUES], []
    for _ in range(rounds):
        awake = links_of(simulation.step().frames).any(axis=0)
        held[awake] /= 1 + ADJACENCY.sum(axis=0)[awake, None]
        waiting += ADJACENCY[:, awake] @ held[awake]
        held[awake] += waiting[awake]
        waiting[awake] = 0
        ratios.append(held[:, 0] / held[:, 1])
        awakes.append(awake)
    np.testing.assert_allclose(simulation.result().history("estimate"), ratios, atol=1e-13)
    np.testing.assert_allclose(ratios[-1], VALUES.mean(), atol=1e-10)
    assert np.all(awakes, axis=0)[1:].all()
    assert abs(np.mean(awakes, axis=0)[0] - wake) < 4 * (wake * (1 - wake) / rounds) ** 0.5


def test_the_straggler_takes_a_period_a_round_and_slows_the_others():
    curves = straggler.study().curves
    times = [row["time_mean"] for row in curves]
    assert times == pytest.approx([0.1 * row["round"] for row in curves])
    always, often, seldom = (row["mse_median"] for row in curves if row["round"] == 120)
    assert always < often < seldom


def test_aloha_hears_only_a_lone_sender_as_often_as_the_formula_says():
    slots = 3000
    simulation = simnet.Simulation(
        f"complete:{N}",
        protocol=Aloha,
        values=VALUES,
        medium="collisions",
        period=0.01,
        metrics=["broadcast-bits", "time"],
        rounds=slots,
    )
    known, estimates, broadcasts, heard = np.eye(N), [VALUES], 0, []
    for _ in range(slots):
        sent = links_of(simulation.step().frames)
        delivered = sent * (sent.sum(axis=1, keepdims=True) == 1)
        known = np.maximum(known, delivered)
        estimates.append(known @ VALUES / known.sum(axis=1))
        broadcasts += sent.any(axis=0).sum()
        heard.append(delivered.sum())
    result = simulation.result()
    np.testing.assert_allclose(result.history("estimate"), estimates, atol=1e-14)
    assert result.summary["collided"] == broadcasts * (N - 1) - sum(heard)
    assert result.metrics == pytest.approx({"broadcast-bits": 64 * broadcasts, "time": slots / 100})
    expected = N * (N - 1) * CHANCE * (1 - CHANCE) ** (N - 2)
    assert abs(np.mean(heard) - expected) < 4 * np.std(heard) / slots**0.5 < 0.1 * expected


@pytest.mark.renders
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda each: each.__name__)
def test_each_script_saves_a_figure_and_names_it(script, capsys):
    script.main()
    name = Path(script.__file__).with_suffix(".png").name
    assert name in capsys.readouterr().out
    assert Path(name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda each: each.__name__)
def test_each_script_is_under_40_lines(script):
    assert len(Path(script.__file__).read_text(encoding="utf-8").splitlines()) < 40
