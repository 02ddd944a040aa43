"""`simnet.sweep`, and the paper's own."""

import math
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from simnet.engines.running import Progress
from simnet.errors import InputError, counted
from simnet.records import folder as files
from simnet.scenario.files import scenario_from
from simnet.studies import results
from simnet.studies.plan import Setting, fingerprint, plan
from simnet.studies.results import Sweep
from simnet.studies.scheduling import Study
from simnet.studies.store import PARTS, BatchStore


def sweep(
    source: Any = None,
    /,
    *,
    graphs: int | None = None,
    trials: int = 10,
    vary: Mapping[str, Iterable[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Sweep:
    """Run `trials` trials on each of `graphs` graphs, for each combination of the keys in `vary`.

    `source` and `settings` are as for `run`. There are 10 graphs by default if they are random,
    else one. With `out`, the same call resumes an unfinished sweep. "{id}" in `out` stands for
    a short hash of the sweep.
    """
    study = Study.of(
        plan(scenario_from(source, settings), vary or {}), graphs, trials, workers, scheduler
    )
    planned = study.settings
    manifest = {
        "fingerprint": fingerprint(planned, study.graphs, trials),
        "finished": False,
        "graphs": study.graphs,
        "trials": trials,
        "settings": [setting.varied for setting in planned],
        "protocols": [setting.first.protocol_name for setting in planned],
        "notes": study_notes(planned),
    }
    folder = None
    if out is not None:
        folder = Path(os.fspath(out).replace("{id}", str(manifest["fingerprint"])[:8]))
        if _claim(folder, manifest, overwrite):
            finished = results.load_sweep(folder)
            finished.notes.append(f"{folder} already holds this sweep, finished; nothing was run.")
            finished._scenarios = [setting.scenario for setting in planned]
            return finished
        results.write_settings(folder, planned)

    store = BatchStore(folder)
    notes = study_notes(planned)
    if store.trials_done:
        notes.append(f"Resumed with {store.trials_done:,} of {study.size:,} trials already done.")
    study.run(store, progress)

    result = Sweep([s.varied for s in planned], [], [], notes, folder)
    for index, setting in enumerate(planned):
        figures = store.gather(index, study.graphs)
        curves = results.curve_rows(setting, figures)
        if (curves[-1]["mse_median"] or 0) > (curves[0]["mse_median"] or math.inf):
            notes.append(
                f"Warning: in setting {index} the median trial ended further from the average than "
                "it began; `simnet check` says why, and --tune may help."
            )
        result.curves += curves
        result.trials += results.trial_rows(index, setting, figures, trials)
        result._scenarios.append(setting.scenario)
        result._protocols.append(setting.first.protocol_name)
    if failures := len(result.failures):
        notes.append(f"Warning: {counted(failures, 'trial')} failed; the curves leave them out.")
    if folder is not None:
        results.write_results(result, folder)
        results.write_manifest(folder, manifest | {"finished": True, "notes": notes})
        store.discard()
    return result


def study_notes(settings: list[Setting]) -> list[str]:
    notes = [note for setting in settings for note in setting.first.notes]
    for setting in settings:
        if setting.scenario.engine == "fast":
            notes.append("Engine: fast.")
        elif setting.why_not_fast:
            notes.append(f"Engine: simpy, because the fast one cannot do {setting.why_not_fast}.")
        else:
            notes.append("Engine: simpy, as asked.")
    return list(dict.fromkeys(notes))


def _claim(folder: Path, manifest: dict[str, Any], overwrite: bool) -> bool:
    """Make the folder ready; return whether it already holds this sweep, finished."""
    if (folder / results.MANIFEST).exists() and not overwrite:
        earlier = results.read_manifest(folder)
        if earlier.get("fingerprint") != manifest["fingerprint"]:
            raise InputError(
                f"{folder} holds a different sweep; choose another name, or pass --overwrite"
            )
        return bool(earlier.get("finished"))
    own_files = (results.MANIFEST, results.CURVES, results.TRIALS, *results.PLOTS)
    files.claim_folder(folder, overwrite, own_files)
    shutil.rmtree(folder / PARTS, ignore_errors=True)
    results.write_manifest(folder, manifest)
    return False


def paper(**options: Any) -> Sweep:
    """The study in the paper's numerical section. `options` are `sweep`'s."""
    densities = {"p": [0.1, 0.3, 0.5, 0.7, 0.9]}
    study: dict[str, Any] = {"graphs": 100, "trials": 100, "rounds": 10_000, "vary": densities}
    return sweep("ring-chords:6,0.5", **(study | options))
