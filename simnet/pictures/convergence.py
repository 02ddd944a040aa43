"""One run's convergence plot."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simnet.errors import counted
from simnet.observers.finished_run import FinishedRun
from simnet.pictures.panel import NAMES, Curve, panel, require_choice, require_scales
from simnet.pictures.style import COLOURS, drawable, error_scale, new_axes, plain, rounds_scale
from simnet.scenario.model import has_downtime


def convergence_figure(run: FinishedRun) -> Figure:
    """A row of panels against rounds: the estimates, the errors, and up to two metrics."""
    trajectory, network = run.outcome.trajectory, run.network
    curves = {}
    if run.imbalance is not None:
        curves["total imbalance"] = trajectory.imbalance
    metrics = dict(trajectory.metrics)
    if name := run.scenario.criterion:
        curves[plain(name)] = metrics.pop(name)
    elif run.mse is not None:
        curves["mean squared error"] = trajectory.mse
    curves |= {plain(name): column for name, column in list(metrics.items())[:2]}
    if run.average is None:
        figure, row = new_axes(max(1, len(curves)))
        for_curves = row
    else:
        figure, row = new_axes(1 + len(curves))
        _draw_estimates(row[0], run)
        for_curves = row[1:]
    shown = curves or {"bits sent": trajectory.bits.astype(float)}
    for axes, (name, curve) in zip(for_curves, shown.items(), strict=True):
        axes.plot(trajectory.round, drawable(curve), color=COLOURS[0], linewidth=1.3)
        axes.set_ylabel(name)
        if not (curve < 0).any():
            error_scale(axes)
        if curve[-1] == 0 and curve.any() and axes.get_yscale() == "log":  # which cannot show it
            since = trajectory.round[np.flatnonzero(curve)[-1] + 1]
            axes.set_title(f"from {curve[0]:.3g} to 0 by round {since:,}", loc="right", size=10)
    for axes in row:
        rounds_scale(axes, run.outcome.rounds)
    size = f"{counted(network.node_count, 'node')}, {counted(network.link_count, 'link')}"
    figure.suptitle(f"{plain(run.protocol_name.rpartition(':')[2])} on {size}")
    return figure


def run_panel(
    run: FinishedRun, ax: Axes | None, x: str, y: str | None, xscale: str | None, yscale: str | None
) -> Figure:
    """One panel of the run's column `y` against `x`. By default, `y` is its main error."""
    columns = run.outcome.trajectory.columns()
    lacking = {"round"}
    if run.mse is None:
        lacking.add("mse")
    if run.imbalance is None:
        lacking.add("imbalance")
    usual = next(name for name in ("mse", "imbalance", *run.metrics, "bits") if name not in lacking)
    y = y or run.scenario.criterion or usual
    require_scales(xscale, yscale)
    require_choice("x", x, {"round", *columns.keys() - lacking})
    require_choice("y", y, columns.keys() - lacking)
    curve = Curve(run.protocol_name.rpartition(":")[2], columns["round"], columns[x], columns[y])
    return panel([curve], ax, x, NAMES.get(y, y), xscale, yscale)


def _draw_estimates(axes: Axes, run: FinishedRun) -> None:
    traces, labels = run.outcome.traces, run.network.labels
    is_few = len(labels) <= 6
    for column, node in enumerate(traces.nodes):
        axes.plot(
            traces.rounds,
            drawable(traces.estimates[:, column]),
            color=COLOURS[column % 6],
            linewidth=1.1 if is_few else 0.7,
            label=plain(labels[node], 12) if is_few else None,
        )
    aim = "average" if run.given_target is None else "target"
    style: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "label": aim}
    if has_downtime(run.scenario) and run.given_target is None:
        rounds = run.outcome.trajectory.round
        averages = run.averages_in(rounds.tolist()).reshape(len(rounds), -1)[:, 0]
        style["label"] = "average of those up"
        axes.step(rounds, averages, where="post", **style)
    else:
        axes.axhline(np.ravel(run.target)[0], **style)
    name = "estimates"
    if len(traces.nodes) != len(labels):
        name += f" of {len(traces.nodes)} of the nodes"
    if run.has_vectors:
        name += "\n(first coordinate)"
    axes.set_ylabel(name)
    place: Any = "best" if has_downtime(run.scenario) else "upper right"
    axes.legend(fontsize="small", ncols=2, frameon=False, loc=place)
