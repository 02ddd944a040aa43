"""A sweep's tables."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from simnet.errors import counted
from simnet.network.network import Floats
from simnet.studies.measurements import Measurements, curve_rounds
from simnet.studies.plan import Setting

METRICS = ("imbalance", "mse")
_STATISTICS = ("mean", "median", "q05", "q95")
#: What every table has. Bits, `finished` and metrics follow, except in version 0.1.
CURVE_COLUMNS = ("round", *(f"{metric}_{name}" for metric in METRICS for name in _STATISTICS))
TRIAL_COLUMNS = (
    *("setting", "graph_index", "trial", "nodes", "links", "rounds_run", "bits"),
    *(*METRICS, "error"),
)

Row = dict[str, Any]


@dataclass(eq=False)
class SweepTables:
    """A finished sweep as plain data."""

    #: The varied keys' values in each setting. A trial's "setting" is a position in this list.
    settings: list[Row]
    curves: list[Row]
    trials: list[Row]
    notes: list[str]
    folder: Path | None
    #: The name of each setting's protocol.
    protocols: list[str]
    #: The metric that takes the MSE's place, if any does.
    criterion: str | None = None


def by_setting(curves: list[Row]) -> list[list[Row]]:
    """The settings' rows follow one another, and each one's begin at round 0."""
    starts = [place for place, row in enumerate(curves) if row["round"] == 0]
    return [curves[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def varied_columns(varied: Row, taken: Collection[str]) -> Row:
    """A user's parameter may have the name of one of the table's own columns, such as `bits`."""
    columns = {}
    for key, value in varied.items():
        if key in (*taken, "finished"):
            key = f"parameters.{key}"
        columns[key] = value
    return columns


def metrics_in(curves: list[Row]) -> list[str]:
    """The names that the curves have statistics of, apart from bits."""
    names = [key.removesuffix("_q95") for key in curves[0] if key.endswith("_q95")]
    return [name for name in names if name != "bits"]


def diverged(trials: list[Row], curves: list[Row]) -> list[Row]:
    """The trials whose last figures are not finite. Version 0.1 left such cells empty."""
    measured = [
        [metric for metric in METRICS if rows[0][f"{metric}_mean"] is not None]
        for rows in by_setting(curves)
    ]
    infinite = {None, math.inf}
    return [
        trial
        for trial in trials
        if not (trial["error"] or infinite.isdisjoint(map(trial.get, measured[trial["setting"]])))
    ]


def _cells(values: Any, is_empty: Any) -> Any:
    return np.where(is_empty, np.array(None), values).tolist()


def _rows(varied: Row, columns: dict[str, Any]) -> list[Row]:
    names = [*varied, *columns]
    fixed = [repeat(value) for value in varied.values()]
    return [
        dict(zip(names, row, strict=True)) for row in zip(*fixed, *columns.values(), strict=False)
    ]


def quantile(sorted_rows: Floats, share: float) -> Floats:
    """As np.quantile, which would sort again, and turns an infinite trial into NaN."""
    place = share * (sorted_rows.shape[1] - 1)
    below, above = sorted_rows[:, math.floor(place)], sorted_rows[:, math.ceil(place)]
    return np.where(below == above, below, below + (above - below) * (place % 1))


def curve_rows(setting: Setting, measured: Measurements) -> list[Row]:
    """One setting's rows of `curves.csv`. Trials that failed are left out."""
    rounds = curve_rounds(setting.scenario.rounds, setting.first.sample_every)
    finished = measured.with_infinities()[[not error for error in measured.errors]]
    columns = {"round": rounds.tolist()}
    for column, metric in enumerate((*METRICS, "bits", *setting.first.metrics)):
        if len(finished):
            by_point = np.sort(finished[:, column].T)
        else:
            by_point = np.full((len(rounds), 1), np.nan)
        with np.errstate(all="ignore"):
            statistics = by_point.mean(axis=1), *(quantile(by_point, q) for q in (0.5, 0.05, 0.95))
        for name, values in zip(_STATISTICS, statistics, strict=True):
            columns[f"{metric}_{name}"] = _cells(values, np.isnan(values))
    return _rows(varied_columns(setting.varied, CURVE_COLUMNS), columns)


def trial_rows(
    index: int,
    setting: Setting,
    measured: Measurements,
    trials: int,
    *,
    with_iterations: bool = False,
) -> list[Row]:
    """One setting's rows of `trials.csv`. `trials` is the number on each graph."""
    nodes, links, rounds, finished, *_ = measured.counts.T
    last = measured.with_infinities()[:, :, -1].T
    imbalance, mse, _, *metrics = _cells(last, np.isnan(last))
    has_failed = [bool(error) for error in measured.errors]
    cells = (
        [index] * len(nodes),
        *np.array([*np.divmod(np.arange(len(nodes)), trials), nodes, links]).tolist(),
        _cells(rounds, has_failed),
        _cells(np.where(has_failed, 0, last[2]).astype(np.int64), has_failed),
        *(imbalance, mse, [error or None for error in measured.errors]),
        *(_cells(finished, finished < 0), *metrics),
    )
    names = *TRIAL_COLUMNS, "finished", *setting.first.metrics
    columns = dict(zip(names, cells, strict=True))
    if with_iterations:
        columns["iterations_done"] = _cells(done := measured.count("iterations"), done < 0)
    return _rows(varied_columns(setting.varied, TRIAL_COLUMNS), columns)


def short_trial_notes(setting: Setting, measured: Measurements, whose: str) -> list[str]:
    """Of trials whose rounds ran out before their iterations were done."""
    scenario, done = setting.scenario, measured.count("iterations")
    is_short = (done >= 0) & (done < (scenario.iterations or 0)) & (measured.count("finished") < 0)
    short = int((is_short & (measured.count("rounds_run") == scenario.rounds)).sum())
    if not short:
        return []
    return [
        f"Warning: in {whose}, the rounds of {counted(short, 'trial')} ran out before "
        f"iteration {scenario.iterations}; raise --rounds."
    ]


def redraw_notes(measured: Measurements, trials: int, opening: str) -> list[str]:
    """A note on how many graphs `redraw` had to draw, if it drew any again."""
    draws = measured.count("graphs_drawn")[::trials]
    if draws.max() <= 1:
        return []
    return [f"{opening} {draws.sum():,} graphs to find {len(draws):,} strongly connected."]
