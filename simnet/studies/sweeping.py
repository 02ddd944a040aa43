"""Running a sweep, or resuming it, and gathering its tables."""

import hashlib
import math
from collections.abc import Collection
from pathlib import Path

from simnet.analysis.advice import (
    NEGLIGIBLE,
    notes_on_feedback,
    protocol_advice,
    remedy_for_growing_error,
)
from simnet.engines.driving import Progress
from simnet.errors import InputError, counted, some
from simnet.output_folder import OutputFolder, locked, refuse_to_replace
from simnet.records.folder import foreign_inputs
from simnet.scenario.model import has_downtime
from simnet.scenario.protocols import BUILT_IN
from simnet.scenario.stored_parameters import storable, storable_parameters
from simnet.studies import folder as files
from simnet.studies import results, spot_check
from simnet.studies.fingerprint import code_fingerprint, settings_fingerprint
from simnet.studies.plan import Setting
from simnet.studies.results import Row, SweepTables, redraw_notes
from simnet.studies.scheduling import Study
from simnet.studies.setting_folders import write_settings
from simnet.studies.spot_check import TrialName
from simnet.studies.store import BatchStore, discard_batches

#: The earliest version whose stored trials are the ones that this version would store. Raise it
#: only if that ceases to hold, since older sweeps can then be neither resumed nor reused.
_SAME_TRIALS_SINCE = "0.2.0"
_REMEDY = "choose another name, or pass --overwrite"
_PARTS = {
    "settings": "a different sweep",
    "code": "a different sweep: its code, or a file that that imports, has changed",
    "version": "a different sweep: another version of simnet ran it",
}


def run_sweep(
    study: Study, out: str | None, overwrite: bool, progress: Progress | None
) -> SweepTables:
    """Runs a sweep, in the folder `out` if there is one.

    If that folder holds the same sweep, its finished trials are kept.
    """
    if out is None:
        study.run(in_memory := BatchStore(None), progress)
        return _gather(study, in_memory, ())[0]
    manifest = _manifest_of(study)
    folder = Path(out.replace("{id}", manifest["fingerprint"][:8]))
    for setting in study.settings:
        storable_parameters(setting.scenario)
        storable(setting.scenario.graph_arguments)
        if overwrite and (inputs := foreign_inputs(setting.scenario)):
            refuse_to_replace(inputs, files.SWEEP.files_in(folder))
    with locked(folder, files.SWEEP) as output:
        store = _resume_pending(output, study, manifest)
        if store is None and (folder / files.MANIFEST).exists():
            if not overwrite:
                earlier = files.read_manifest(folder)
                if difference := _difference(earlier, manifest):
                    raise InputError(f"{folder} holds {difference}; {_REMEDY}")
                if earlier["finished"]:
                    return _stored_sweep(folder, study, earlier)
                _refuse_stale(spot_check.stale_batch(study, store := BatchStore(folder)), folder)
            else:
                store = _resumable(folder, study, manifest)
        if store is None:
            files.write_manifest(output.begin(overwrite), manifest)
            store = BatchStore(output.place)
        return _finish(study, store, output, manifest, progress)


def _manifest_of(study: Study) -> Row:
    """The content of `sweep.json` before any trial has run."""
    parts = {
        "settings": settings_fingerprint(study),
        "code": code_fingerprint(study),
        "version": _SAME_TRIALS_SINCE,
    }
    first = study.settings[0].first
    optional = {"criterion": first.scenario.criterion, "sample_every": first.sample_every}
    return {
        "fingerprint": hashlib.sha256(repr(parts).encode()).hexdigest(),
        "made_from": parts,
        "finished": False,
        "graphs": study.graphs,
        "trials": study.trials,
        "settings": [setting.varied for setting in study.settings],
        "protocols": [setting.first.protocol_name for setting in study.settings],
        "notes": _opening_notes(study.settings),
    } | {key: value for key, value in optional.items() if value}


def _difference(earlier: Row, manifest: Row) -> str | None:
    """What kind of other sweep the `earlier` one is, or None if it is the same."""
    if earlier.get("sample_every") != manifest.get("sample_every"):
        return "a different sweep: its curves have another --sample-every"
    if "made_from" not in earlier:  # of version 0.1, which left users' code out in part
        if not BUILT_IN.keys() >= set(earlier["protocols"]):
            return _PARTS["version"]
        if earlier["fingerprint"] != manifest["made_from"]["settings"]:
            return _PARTS["settings"]
        return None
    for part, text in _PARTS.items():
        if earlier["made_from"].get(part) != manifest["made_from"][part]:
            return text
    return None


def _same_sweep_in(place: Path, manifest: Row) -> Row | None:
    """Its manifest, if this sweep is there."""
    try:
        earlier = files.read_manifest(place)
    except InputError:
        return None
    return None if _difference(earlier, manifest) else earlier


def _resumable(place: Path, study: Study, manifest: Row) -> BatchStore | None:
    """The batches there, if they are of this sweep, unfinished, and pass the spot check."""
    earlier = _same_sweep_in(place, manifest)
    if earlier is None or earlier["finished"]:
        return None
    store = BatchStore(place)
    if spot_check.stale_batch(study, store):
        return None
    return store


def _resume_pending(output: OutputFolder, study: Study, manifest: Row) -> BatchStore | None:
    """A sweep that was stopped while replacing another goes on, with or without --overwrite."""
    if store := _resumable(output.pending, study, manifest):
        output.place = output.pending
    elif (earlier := _same_sweep_in(output.pending, manifest)) and earlier["finished"]:
        output.place = output.pending
        discard_batches(output.place)
        output.publish()
    return store


def _refuse_stale(name: TrialName | None, folder: Path) -> None:
    if name:
        raise InputError(
            f"{folder} holds a different sweep: run again, {name} does not give the stored "
            "figures. Something that the protocol reads has changed, or it uses randomness other "
            f"than self.node.random; {_REMEDY}"
        )


def _stored_sweep(folder: Path, study: Study, manifest: Row) -> SweepTables:
    stored = files.read_sweep(folder)
    _refuse_stale(spot_check.stale_row(study, stored, manifest.get("checks", {})), folder)
    discard_batches(folder)
    checked = counted(len(spot_check.sample_of_whole(study)), "trial")
    stored.notes.append(
        f"{folder} already holds this sweep, finished; nothing was run but a check of {checked}."
    )
    return stored


def _finish(
    study: Study, store: BatchStore, output: OutputFolder, manifest: Row, progress: Progress | None
) -> SweepTables:
    """Runs the trials that are missing, and writes the results."""
    kept = store.trials_done
    write_settings(output.place, study.settings)
    study.run(store, progress)
    tables, checks = _gather(study, store, spot_check.sample_of_whole(study))
    tables.folder = output.folder
    tables.notes += files.write_results(tables, output.place)
    finished = {"finished": True, "notes": tables.notes, "checks": checks}
    files.write_manifest(output.place, manifest | finished)
    discard_batches(output.place)
    output.publish()
    if kept:  # not in the manifest, so that a resumed sweep's files are those of any other
        tables.notes.append(f"Resumed with {kept:,} of {study.size:,} trials already done.")
    return tables


def _gather(
    study: Study, store: BatchStore, sampled: Collection[TrialName]
) -> tuple[SweepTables, dict[str, str]]:
    """The tables, and digests of the `sampled` trials, which a later spot check will run."""
    planned, checks, given_up = study.settings, {}, 0
    protocols = [setting.first.protocol_name for setting in planned]
    tables = SweepTables(
        [s.varied for s in planned], [], [], _opening_notes(planned), None, protocols
    )
    tables.criterion = planned[0].scenario.criterion
    worse, is_hosted = [], any(setting.first.stack.spreads for setting in planned)
    for index, setting in enumerate(planned):
        measured = store.gather(index, study.graphs)
        curves = results.curve_rows(setting, measured)
        if name := setting.scenario.criterion:
            first, last = (curves[place][f"{name}_mean"] or 0 for place in (0, -1))
            if last > max(first, NEGLIGIBLE):
                worse.append(
                    f"Warning: in setting {index}, the mean of {name} ended at {last:.3g}, up from "
                    f"{first:.3g} at the start."
                )
        elif has_downtime(setting.scenario):
            pass  # the target has moved, and a node may have just started
        elif (curves[-1]["mse_mean"] or 0) > (curves[0]["mse_mean"] or math.inf):
            aim = "average" if setting.scenario.target is None else "target"
            mse = measured.with_infinities()[:, 1]
            worse.append(
                f"Warning: in setting {index}, {(mse[:, -1] > mse[:, 0]).sum():,} of "
                f"{counted(len(mse), 'trial')} ended further from the {aim} than they began."
                + remedy_for_growing_error(setting.first)
            )
        worse += measured.notes
        given_up += int(measured.count("given_up").sum())
        worse += redraw_notes(measured, study.trials, f"In setting {index}, drew")
        worse += results.short_trial_notes(setting, measured, f"setting {index}")
        tables.curves += curves
        tables.trials += results.trial_rows(
            index, setting, measured, study.trials, with_iterations=is_hosted
        )
        for each in sampled:
            if each.setting == index:
                checks[str(each)] = measured.digest(each.graph * study.trials + each.trial)
    notes = list(dict.fromkeys(tables.notes + worse + _closing_notes(tables, planned)))
    tables.notes = study.with_true_engine(notes, given_up)
    return tables, checks


def _opening_notes(settings: list[Setting]) -> list[str]:
    notes = [n for setting in settings for n in setting.first.notes if not n.startswith("Drew ")]
    notes += [note for setting in settings for note in setting.engine_notes]
    notes += [note for setting in settings for note in notes_on_feedback(setting.scenario)]
    notes += [f"Warning: {text}" for each in settings for text in protocol_advice(each.first)]
    return list(dict.fromkeys(notes))


def _closing_notes(tables: SweepTables, settings: list[Setting]) -> list[str]:
    notes, fate = [], "diverged"
    if any(has_downtime(setting.scenario) for setting in settings):
        fate = "diverged, or ended with no node up"
    if diverged := results.diverged(tables.trials, tables.curves):
        names = [f"({TrialName(t['setting'], t['graph_index'], t['trial'])})" for t in diverged]
        notes.append(
            f"Warning: {len(names):,} of {counted(len(tables.trials), 'trial')} {fate}: "
            f"{some(names, 5)}. Their error counts as infinite, in the curves too."
        )
    if errors := [trial["error"] for trial in tables.trials if trial["error"]]:
        notes.append(
            f"Warning: {counted(len(errors), 'trial')} failed; the curves leave them out. "
            f"The first: {errors[0]}"
        )
    return notes
