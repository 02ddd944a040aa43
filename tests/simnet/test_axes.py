"""A plot's scales, panels and labels."""

from itertools import combinations

import pytest

import simnet

FEW = {"protocol": "push-sum", "rounds": 300, "engine": "simpy"}


def accuracy(now):
    return 0.97 - 0.01 / (1 + now.round)


def study_of(trials=1, **options):
    return simnet.sweep("ring:4", trials=trials, workers=1, **FEW | options)


def labels_on(axis):
    axis.figure.draw_without_rendering()
    low, high = axis.get_view_interval()
    ticks = axis.get_major_ticks() + axis.get_minor_ticks()
    return [t.label1 for t in ticks if low <= t.get_loc() <= high and t.label1.get_text()]


@pytest.fixture(params=["run", "sweep", "comparison"])
def plot(request):
    options = {"metrics": {"accuracy": accuracy}, "rounds": 300, "engine": "simpy"}
    if request.param == "run":
        return simnet.run("ring:4", **options).plot
    if request.param == "sweep":
        return study_of(2, **options).plot
    return simnet.compare("ring:4", protocols=["push-sum"], trials=2, workers=1, **options).plot


def test_yscale_sets_every_panel(plot):
    for given, scale in ((None, "log"), ("log", "log"), ("linear", "linear")):
        assert {axes.get_yscale() for axes in plot(y="accuracy", yscale=given).axes} == {scale}
    with pytest.raises(simnet.InputError, match="yscale cannot be 'lin'"):
        plot(yscale="lin")


def test_a_narrow_log_axis_has_plain_numbers(plot):
    labels = labels_on(plot(y="accuracy").axes[0].yaxis)
    assert len(labels) >= 2
    assert [float(label.get_text()) for label in labels] == pytest.approx(
        [label.get_position()[1] for label in labels]
    )


@pytest.mark.parametrize(("xscale", "rounds"), [("linear", 700), ("log", 7), ("log", 60)])
def test_tick_labels_do_not_overlap(xscale, rounds):
    figure = study_of(2, rounds=rounds).plot(x="bits", xscale=xscale)
    figure.set_figwidth(5)
    boxes = [label.get_window_extent() for label in labels_on(figure.axes[0].xaxis)]
    assert len(boxes) >= 2
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_one_trial_has_one_panel():
    assert [len(study_of(trials).plot().axes) for trials in (1, 2)] == [1, 2]


@pytest.mark.parametrize(
    ("options", "xscale", "is_said"),
    [
        ({}, "linear", True),
        ({"sample_every": 2}, "linear", True),
        ({"rounds": 13}, "linear", True),  # round 12 alone is missing
        ({"rounds": 12}, "linear", False),
        ({"sample_every": 1}, "linear", False),
        ({}, "log", False),
    ],
)
def test_a_linear_plot_says_when_it_is_thinned(options, xscale, is_said):
    for x in ("round", "bits"):
        (axes,) = study_of(**options).plot(x=x, xscale=xscale).axes
        assert ("thinned" in axes.get_xlabel()) == is_said


def test_shared_axes_stay_thinned_after_a_whole_curve():
    (axes,) = study_of().plot(xscale="linear").axes
    study_of(sample_every=1).plot(ax=axes, xscale="linear")
    assert "thinned" in axes.get_xlabel()
