"""A sweep's folder."""

import contextlib
import csv
import json
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simnet import disk
from simnet.errors import InputError
from simnet.inputs.cells import unguarded
from simnet.inputs.exact import damaged
from simnet.installation import versions
from simnet.output_folder import Contents, results_in
from simnet.records.folder import DATA, GRAPH, POSITIONS, SCENARIO, VALUES
from simnet.records.reading import Document, read_document
from simnet.records.tables import write_rows
from simnet.scenario.model import FORMAT
from simnet.studies import results
from simnet.studies.results import METRICS, Row, SweepTables, by_setting
from simnet.studies.store import PARTS
from simnet.studies.table_checks import (
    check_columns,
    check_curves,
    check_trials,
    column_checksums,
    trial_name,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MANIFEST, CURVES, TRIALS = "sweep.json", "curves.csv", "trials.csv"
_CHECKSUMS = "table-checksums.json"
_PLOTS, _KINDS = (*METRICS, "criterion"), ("png", "pdf")


def _is_sweep(folder: Path) -> bool:
    path = folder / MANIFEST
    return path.is_file() and b'"fingerprint"' in path.read_bytes()


SWEEP = Contents(
    "sweep",
    (
        *(MANIFEST, CURVES, TRIALS, _CHECKSUMS, f"{PARTS}/*.npy"),
        *(f"{name}.{kind}" for name in _PLOTS for kind in _KINDS),
        *(f"setting-[0-9]*/{name}" for name in (SCENARIO, GRAPH, VALUES, DATA, POSITIONS)),
    ),
    _is_sweep,
)


class _Manifest(Document):
    """What `sweep.json` must hold."""

    fingerprint: str
    finished: bool
    graphs: int
    trials: int
    settings: list[dict[str, bool | int | float | str]]
    protocols: list[str]
    notes: list[str]
    made_from: dict[str, str] = {}
    checks: dict[str, str] = {}
    sample_every: int | None = None


class _Checksums(Document):
    """What `table-checksums.json` must hold."""

    tables: dict[str, dict[str, str]]


def _write_document(path: Path, content: Row) -> None:
    disk.write_bytes(path, f"{json.dumps({'format': FORMAT} | content, indent=2)}\n".encode())


def write_manifest(folder: Path, manifest: Row) -> None:
    _write_document(folder / MANIFEST, manifest | {"made_with": versions()})


def read_manifest(folder: Path) -> Row:
    return read_document(folder / MANIFEST, _Manifest)


def figure_of(
    settings: list[Row], curves: list[Row], trials: list[Row], metric: str, **how: Any
) -> "Figure":
    """For a user, who may go on with pyplot."""
    from simnet.pictures.pyplot import in_pyplot

    return in_pyplot(_draw(settings, curves, trials, metric, **how))


def _draw(
    settings: list[Row], curves: list[Row], trials: list[Row], metric: str, **how: Any
) -> "Figure":
    from simnet.pictures.curves import sweep_figure

    pairs = list(zip(settings, by_setting(curves), strict=True))
    count = len(trials) // len(settings)
    is_known = count == 1 or not any(trial["error"] for trial in trials)
    return sweep_figure(pairs, count if is_known else None, metric, **how)


def write_results(sweep: SweepTables, folder: Path) -> list[str]:
    """Returns a warning for each plot that could not be drawn."""
    write_rows(folder / CURVES, sweep.curves)
    write_rows(folder / TRIALS, sweep.trials)
    tables = {CURVES: sweep.curves, TRIALS: sweep.trials}
    varied = len(sweep.settings[0])  # their labels come first
    checksums = {
        name: column_checksums(rows, [key for key in list(rows[0])[varied:] if key != "error"])
        for name, rows in tables.items()
    }
    _write_document(folder / _CHECKSUMS, {"tables": checksums})
    from simnet.pictures.style import save_plot

    warnings = []
    for name, metric in zip(_PLOTS, (*METRICS, sweep.criterion), strict=True):
        if metric and any(row[f"{metric}_mean"] is not None for row in sweep.curves):
            draw = partial(_draw, sweep.settings, sweep.curves, sweep.trials, metric)
            warnings += save_plot(draw, *(folder / f"{name}.{kind}" for kind in _KINDS))
    return warnings


def read_sweep(folder: Path) -> SweepTables:
    """A finished sweep. It is refused if its tables have been damaged."""
    place = results_in(folder)
    manifest = read_manifest(place)
    if not manifest["finished"]:
        raise InputError(f"the sweep in {place} is unfinished; run its command again to resume it")
    settings = manifest["settings"]
    curves = _read_rows(place / CURVES, settings, results.CURVE_COLUMNS)
    trials = _read_rows(place / TRIALS, settings, results.TRIAL_COLUMNS)
    path = place / _CHECKSUMS
    checksums = read_document(path, _Checksums)["tables"] if path.exists() else {}
    with _reading(place / TRIALS):
        in_order = sorted(trials, key=trial_name)
        check_trials(in_order, settings, manifest["graphs"], manifest["trials"])
        check_columns(in_order, checksums.get(TRIALS, {}))
    with _reading(place / CURVES):
        curves = _in_order(curves, settings)
        check_curves(curves, in_order, len(settings), place, manifest.get("sample_every"))
        check_columns(curves, checksums.get(CURVES, {}))
    about = manifest["notes"], place, manifest["protocols"], manifest.get("criterion")
    return SweepTables(settings, curves, trials, *about)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, AttributeError, csv.Error) as error:
        raise damaged(path, error) from None


def _in_order(curves: list[Row], settings: list[Row]) -> list[Row]:
    """By setting and round, even if a spreadsheet has sorted the rows otherwise."""
    keys = list(results.varied_columns(settings[0], results.CURVE_COLUMNS))
    places = {repr([*setting.values()]): place for place, setting in enumerate(settings)}
    if len(places) < len(settings):  # version 0.1 could give two settings the same label
        return curves
    return sorted(curves, key=lambda row: (places[repr([row[key] for key in keys])], row["round"]))


def _read_rows(path: Path, settings: list[Row], own_columns: Collection[str]) -> list[Row]:
    labelled = [results.varied_columns(setting, own_columns) for setting in settings]
    varied = {(key, str(value)): value for setting in labelled for key, value in setting.items()}

    def read(key: str, text: str) -> Any:
        if key in labelled[0]:
            return varied[key, unguarded(text)]
        if key == "error" or not text:
            return unguarded(text) or None
        return int(text) if text.isdecimal() else float(text)

    with _reading(path), path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.DictReader(file)
        for name in own_columns:
            if name not in (rows.fieldnames or ()):
                raise ValueError(f"it lacks the column {name}")
        return [{key: read(key, text) for key, text in row.items()} for row in rows]
