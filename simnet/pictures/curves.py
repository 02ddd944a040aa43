"""The curves of sweeps and comparisons."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simnet.pictures.panel import (
    NAMES,
    Curve,
    draw_curves,
    panel,
    require_choice,
    require_scales,
    scale_errors,
)
from simnet.pictures.style import COLOURS, DASHES, new_axes, plain

Row = dict[str, Any]

#: In the plots that a study saves. More would hide the curves.
_MOST_BANDS = 3
#: Beyond this many curves, their styles repeat.
_MOST_STYLES = len(COLOURS) * len(DASHES)


def _column(rows: list[Row], name: str) -> list[Any]:
    return [row[name] for row in rows]


def sweep_figure(
    settings: list[tuple[Row, list[Row]]],
    trials: int | None,
    metric: str,
    ax: Axes | None = None,
    x: str = "round",
    xscale: str | None = None,
    yscale: str | None = None,
) -> Figure:
    """The mean and the median of a metric for each setting; or in `ax`, only the median.

    With one trial those are the same, so there is one panel.

    Each setting is its varied keys and its rows of curves.csv. `trials` is how many trials each
    has, or None if some of several failed.
    """
    medians_of = (key.removesuffix("_median") for key in settings[0][1][0] if "_median" in key)
    require_scales(xscale, yscale)
    require_choice("x", x, ["round", *medians_of])
    has_bands = trials != 1 and (ax or len(settings) <= _MOST_BANDS)
    means, medians = [], []
    for varied, rows in settings:
        label = ", ".join(f"{key} = {value}" for key, value in varied.items())
        if varied and rows[-1][f"{metric}_mean"] == np.inf:
            label += " (diverges)"
        mean, median, low, high = (
            _column(rows, f"{metric}_{s}") for s in ("mean", "median", "q05", "q95")
        )
        rounds = mean_x = median_x = _column(rows, "round")
        if x != "round":
            mean_x, median_x = _column(rows, f"{x}_mean"), _column(rows, f"{x}_median")
        band = (low, high) if has_bands else None
        means.append(Curve(label, rounds, mean_x, mean))
        medians.append(Curve(label, rounds, median_x, median, band))
    name = NAMES.get(metric, metric)
    if ax:
        return panel(medians, ax, x, _median_label(name, trials), xscale, yscale)
    if trials == 1:
        panels = {"one trial": means}
        figure, row = new_axes(1, width=5.2, height=3.7)
    else:
        of_means = f"mean of {trials:,} trials" if trials else "mean of the trials that ran"
        of_medians = "median, with 5% to 95%" if has_bands else "median"
        panels = {of_means: means, of_medians: medians}
        figure, row = new_axes(2, width=3.9, height=3.3)
        row[1].sharey(row[0])
        row[1].tick_params(labelleft=False)
    for axes, (title, curves) in zip(row, panels.items(), strict=True):
        draw_curves(axes, curves, x, xscale or "log")
        axes.set_title(title, fontsize="medium")
    scale_errors(row, means, yscale)
    row[0].set_ylabel(plain(name))
    if settings[0][0]:
        _add_legend(figure, row[0])
    return figure


def _median_label(name: str, trials: int | None) -> str:
    if trials == 1:
        return name
    return f"{name}: median, 5% to 95%"


def _add_legend(figure: Figure, axes: Axes) -> None:
    """In the axes if it fits there. Otherwise below them, in a figure that grows to hold it."""
    handles, labels = axes.get_legend_handles_labels()
    widest = max(map(len, labels))
    if len(labels) <= 8 and widest <= 45:
        axes.legend(frameon=False, fontsize="small")
        return
    figure.set_figwidth(7.8)  # that of two panels, which holds 115 characters
    columns, shown = max(1, 115 // (widest + 10)), min(len(labels), _MOST_STYLES)
    title = None
    if shown < len(labels):
        title = f"the first {shown} of {len(labels):,} settings"
    room = 0.19 * (2 + shown // columns)
    figure.set_figheight(height := figure.get_figheight() + room)
    figure.set_layout_engine("constrained", rect=(0, room / height, 1, 1 - room / height))
    style: Any = {"loc": "lower center", "frameon": False, "fontsize": "small", "title": title}
    legend = axes.legend(handles[:shown], labels[:shown], ncols=columns, **style)
    legend.set_bbox_to_anchor((0, 0, 1, 1), figure.transFigure)
    legend.set_in_layout(False)


def comparison_figure(
    table: list[Row],
    curves: list[Row],
    tolerance: float,
    ax: Axes | None = None,
    x: str | None = None,
    y: str | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
) -> Figure:
    """Each protocol's median against rounds and against bits; or given `ax` or `x`, one panel."""
    errors = list(dict.fromkeys(line["metric"] for line in table))
    own = [key.removesuffix("_q95") for key in curves[0] if key.endswith("_q95")]
    require_scales(xscale, yscale)
    choices = {"error", *own}
    if len(errors) == 1:
        choices.add(errors[0])
    require_choice("y", y or "error", choices)
    column = y if y in own else "error"
    name = str(y)
    if column == "error":
        name = " or ".join(NAMES.get(each, each) for each in errors)
    name = _median_label(name, table[0]["trials"])

    def lines(cost: str) -> list[Curve]:
        require_choice("x", cost, ("round", "bits", *own))
        found = []
        for line in table:
            rows = [row for row in curves if row["protocol"] == line["protocol"]]
            label = line["protocol"]
            if len(errors) > 1:
                label += f" ({line['metric']})"
            if line.get("diverged"):
                label += f" ({line['diverged']} diverged)"
            low, high = ([row.get(f"{column}_{end}") for row in rows] for end in ("q05", "q95"))
            rounds, across, up = (_column(rows, key) for key in ("round", cost, column))
            found.append(Curve(label, rounds, across, up, (low, high)))
        return found

    if ax or x:
        return panel(lines(x or "round"), ax, x or "round", name, xscale, yscale)
    figure, row = new_axes(2, width=4.6, height=3.7)
    row[1].sharey(row[0])
    for axes, cost in zip(row, ("round", "bits"), strict=True):
        draw_curves(axes, lines(cost), cost, xscale or "log")
        if column == "error":
            axes.axhline(tolerance, color="#777777", linewidth=0.8, label="tolerance")
    scale_errors(row, lines("round"), yscale)
    row[0].set_ylabel(plain(name, 70))
    handles, labels = row[0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside upper center",
        ncols=len(labels) if len(labels) <= 5 else 4,
        frameon=False,
        fontsize="small",
    )
    return figure
