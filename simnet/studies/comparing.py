"""Comparisons: several protocols on the same graphs, values and faults."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agents.protocol import Protocol
from agents.traits import traits_of
from simnet.analysis.advice import notes_on_feedback, protocol_advice
from simnet.engines.driving import Progress
from simnet.errors import InputError, counted, some, suggestion
from simnet.keys import KEYS
from simnet.observers.outcome import finite
from simnet.output_folder import Contents
from simnet.records.tables import write_rows
from simnet.scenario.features import LAYER_KEYS, LAYERS, switched_off
from simnet.scenario.model import Scenario
from simnet.scenario.protocols import find_protocol, parameter_names
from simnet.studies.measurements import Measurements, curve_rounds
from simnet.studies.plan import Setting, prepare, told_apart
from simnet.studies.results import Row, quantile, redraw_notes
from simnet.studies.scheduling import Study
from simnet.studies.store import BatchStore

_DEFAULT_TOLERANCE = 1e-4
_TABLE, _CURVES, _PLOTS = "comparison.csv", "curves.csv", ("comparison.png", "comparison.pdf")


def _is_comparison(folder: Path) -> bool:
    return (folder / _TABLE).is_file() and b"frame_bits" in (folder / _TABLE).read_bytes()


COMPARISON = Contents("comparison", (_TABLE, _CURVES, *_PLOTS), _is_comparison)


@dataclass(eq=False)
class ComparisonTables:
    """A finished comparison as plain data. `table` has a row for each protocol."""

    tolerance: float
    table: list[Row]
    curves: list[Row]
    notes: list[str]


def run_comparison(study: Study, progress: Progress | None) -> ComparisonTables:
    """Runs a study that has a setting for each protocol."""
    planned, store = study.settings, BatchStore(None)
    study.run(store, progress)
    notes = [note for setting in planned for note in setting.first.notes if note[:5] != "Drew "]
    notes += [text for setting in planned for text in protocol_advice(setting.first)]
    notes += notes_on_feedback(planned[0].scenario)
    on_engines = (note for setting in planned for note in setting.engine_notes)
    notes += [note for note in on_engines if "compile" in note.lower() or note[:7] == "Warning"]
    tolerance = planned[0].scenario.tolerance or _DEFAULT_TOLERANCE
    result = ComparisonTables(tolerance, [], [], list(dict.fromkeys(notes)))
    given_up = 0
    for index, setting in enumerate(planned):
        measured = store.gather(index, study.graphs)
        _add(result, setting.varied["protocol"], setting, measured, study.trials)
        result.notes += [note for note in measured.notes if note not in result.notes]
        given_up += int(measured.count("given_up").sum())
    result.notes += redraw_notes(measured, study.trials, "Drew")
    result.notes = study.with_true_engine(result.notes, given_up)
    return result


def write_comparison(tables: ComparisonTables, folder: Path) -> None:
    write_rows(folder / _TABLE, tables.table)
    write_rows(folder / _CURVES, tables.curves)
    from simnet.pictures.curves import comparison_figure
    from simnet.pictures.style import save_plot

    draw = partial(comparison_figure, tables.table, tables.curves, tables.tolerance)
    tables.notes += save_plot(draw, *(folder / name for name in _PLOTS))


def variants_in(protocols: Any) -> list[tuple[str | None, Any, Mapping[str, Any]]]:
    """Each one's label, if it has one, its protocol and its own parameters."""
    if isinstance(protocols, Mapping) and protocols:
        pairs = [
            each if isinstance(each, tuple | list) else (each, {}) for each in protocols.values()
        ]
        if not all(len(pair) == 2 and isinstance(pair[1], Mapping) for pair in pairs):
            raise InputError(
                'give each label a protocol, or a pair such as ("consensus", {"value_bits": 3})'
            )
        return [
            (str(label), named, own) for label, (named, own) in zip(protocols, pairs, strict=True)
        ]
    is_list = isinstance(protocols, Collection) and not isinstance(protocols, str)
    if not (is_list and protocols) or _has_repeats(protocols):
        raise InputError("list the protocols to compare, each once, as in consensus,push-sum")
    return [(None, protocol, {}) for protocol in protocols]


def _has_repeats(protocols: Collection[Any]) -> bool:
    different = {each if isinstance(each, str) else id(each) for each in protocols}
    return len(different) < len(protocols)


def plan_comparison(
    base: Scenario,
    variants: list[tuple[str | None, Any, Mapping[str, Any]]],
    *,
    check: bool,
    stay: bool,
) -> list[Setting]:
    """A setting for each protocol, all on the same graphs, values and faults."""
    base = base.replace(tolerance=base.tolerance or _DEFAULT_TOLERANCE)
    names, classes = zip(*(find_protocol(named) for _, named, _ in variants), strict=True)
    known = {name for protocol in classes for name in parameter_names(protocol)}
    for key in base.parameters:
        if key not in known:
            raise InputError(
                f"none of these protocols has a parameter {key!r}; {suggestion(key, known)}"
            )
    labels = told_apart([each[0] or name for each, name in zip(variants, names, strict=True)])
    bare, planned = base.model_copy(update={"parameters": {}}), []
    layerings = _layerings(base, [own for _, _, own in variants], classes)
    for label, (_, named, own), protocol, layering in zip(
        labels, variants, classes, layerings, strict=True
    ):
        own = {
            key: value
            for key, value in own.items()
            if key not in LAYER_KEYS or key in parameter_names(protocol)
        }
        shared = {k: v for k, v in base.parameters.items() if k in parameter_names(protocol)}
        tune = base.tune and traits_of(protocol).is_tunable
        scenario = bare.replace(protocol=named, parameters=shared | own, tune=tune, **layering)
        planned.append(prepare(scenario, {"protocol": label}, check=check, runs_on=stay))
    return planned


def _layerings(
    base: Scenario, owns: list[Mapping[str, Any]], protocols: Sequence[type[Protocol]]
) -> list[dict[str, Any]]:
    """Each variant's keys for its layers.

    A variant that spreads its frames over rounds fills the budget. If any does, the keys that size
    it are taken to be meant for it alone, and the other variants keep their own frames.
    """
    spreading = [row for row in LAYERS if row.layer and row.layer.spreads]
    layerings, fill_budget = [], []
    for own, protocol in zip(owns, protocols, strict=True):
        keys = {k: own[k] for k in own.keys() & LAYER_KEYS if k not in parameter_names(protocol)}
        if traits_of(protocol).has_code:  # it spreads its own
            off = {row.name: KEYS[row.name].default for row in spreading}
            keys = off | {"iterations": None} | keys
        elif any(keys.get(row.name) for row in spreading):  # its own choice replaces the common one
            keys = {row.name: KEYS[row.name].default for row in spreading} | keys
            keys = switched_off(base, keys) | keys
        spreads = any(keys.get(row.name, getattr(base, row.name)) for row in spreading)
        layerings.append(keys)
        fill_budget.append(spreads or traits_of(protocol).has_code)
    if not any(fill_budget):
        return layerings
    unset = dict.fromkeys(["budget", *(key for row in spreading for key in row.further_keys)])
    return [
        keys if fills else unset | keys for keys, fills in zip(layerings, fill_budget, strict=True)
    ]


def _add(
    result: ComparisonTables, name: str, setting: Setting, measured: Measurements, trials: int
) -> None:
    """Adds one protocol's row and curves."""
    metric = "imbalance" if np.isnan(measured.curves[:, 1, 0]).all() else "mse"
    metric = setting.scenario.criterion or metric
    column = ["imbalance", "mse", "bits", *setting.first.metrics].index(metric)
    if failures := [error for error in measured.errors if error]:
        result.notes.append(
            f"Warning: {counted(len(failures), 'trial')} of {name} failed: {failures[0]}"
        )
    # A trial that failed or diverged counts as infinitely wrong.
    errors = np.nan_to_num(measured.curves[:, column], nan=np.inf, posinf=np.inf)
    bits = np.nan_to_num(measured.curves[:, 2], nan=np.inf)
    reached = errors[:, -1] < result.tolerance
    diverged = [
        "(graph_index {}, trial {})".format(*divmod(row, trials))
        for row in np.flatnonzero(np.isinf(errors[:, -1])).tolist()
        if not measured.errors[row]
    ]
    if diverged:
        result.notes.append(
            f"Warning: {len(diverged):,} of {counted(len(reached), 'trial')} of {name} diverged: "
            f"{some(diverged, 5)}. Their error counts as infinite."
        )

    stays = measured.count("stays")
    metrics = dict(
        zip(
            setting.first.metrics,
            np.nan_to_num(measured.curves[:, 3:], nan=np.inf, posinf=np.inf).swapaxes(0, 1),
            strict=True,
        )
    )

    def cost(spent: Any, counts: Any = reached) -> int | None:
        middle = finite(float(np.median(np.where(counts, spent, np.inf))))
        return None if middle is None else round(middle)

    result.table.append(
        {
            "protocol": name,
            "metric": metric,
            "frame_bits": _mean_frame_bits(setting, measured),
            "trials": len(reached),
            "reached": int(reached.sum()),
            "failed": len(failures),
            "rounds": cost(measured.counts[:, 2]),
            "bits": cost(bits[:, -1]),
            "last_error": finite(float(np.median(errors[:, -1]))),
            "diverged": len(diverged),
            "stayed": int((stays >= 0).sum()) if setting.first.runs_on else None,
            "stays_from": cost(stays, stays >= 0),
            **{name: finite(float(np.median(values[:, -1]))) for name, values in metrics.items()},
        }
    )
    rounds = curve_rounds(setting.scenario.rounds).tolist()
    columns = {"bits": np.median(bits, 0), "error": np.median(errors, 0), **_band("error", errors)}
    for metric, values in metrics.items():
        columns |= {metric: np.median(values, 0), **_band(metric, values)}
    for place, k in enumerate(rounds):
        row = {key: finite(values[place]) for key, values in columns.items()}
        result.curves.append({"protocol": name, "round": k} | row)
        if columns["error"][place] < result.tolerance:
            break


def _mean_frame_bits(setting: Setting, measured: Measurements) -> float:
    """Of the frames that were sent, as an `int` if it is whole. With none, the declared size."""
    frames = int(measured.count("frames").sum())
    if not frames:
        return setting.first.layout.bit_count
    mean = float(np.nansum(measured.curves[:, 2, -1])) / frames
    return int(mean) if mean.is_integer() else mean


def _band(name: str, by_trial: Any) -> dict[str, Any]:
    with np.errstate(invalid="ignore"):
        return {f"{name}_q{q:02}": quantile(np.sort(by_trial.T), q / 100) for q in (5, 95)}
