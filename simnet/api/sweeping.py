"""`simnet.sweep`, `simnet.paper`, and the `Sweep` that they return."""

import contextlib
import math
import os
import shlex
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simnet.api.result import Result
from simnet.api.running import run
from simnet.engines.driving import Progress
from simnet.errors import InputError, suggestion
from simnet.interrupts import termination_as_interrupt
from simnet.keywords import for_this_caller
from simnet.records.folder import SCENARIO
from simnet.scenario.files import options_for, outside_code_in, read_scenario, scenario_from
from simnet.scenario.metrics import by_name
from simnet.scenario.model import Scenario, is_same_protocol
from simnet.scenario.topology import is_family
from simnet.studies.folder import figure_of, read_sweep
from simnet.studies.plan import choices_in, plan
from simnet.studies.results import Row, SweepTables, by_setting, diverged, metrics_in
from simnet.studies.scheduling import Study, refuse_too_many, whole_from_one
from simnet.studies.setting_folders import nameable_metrics
from simnet.studies.sweeping import run_sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Default(str):
    """A default argument that can be told from the same text given by the caller."""

    __slots__ = ()


_UNLESS_CRITERION = _Default("mse")


@dataclass(eq=False, repr=False)
class Sweep:
    """A finished sweep, as `sweep`, `paper` and `load_sweep` return it.

    A setting is one combination of the varied keys. Each table is a list of dictionaries, which
    `pandas.DataFrame` takes as it is.

    Attributes:
        settings: A row for each setting, with the values of the varied keys.
        trials: A row for each trial, as in trials.csv. "setting" is a position in `settings`, and
            "graph_index" and "trial" say which trial it is. "mse", "imbalance" and "bits" are its
            last figures. "error" is None unless it failed.
        curves: Statistics over trials, as in curves.csv. There is a row for each setting at about
            20 rounds to a decade, or as `sample_every` asked. Its keys include "round",
            "mse_mean", "mse_median" and "mse_q95".
        notes: Sentences about the sweep, such as which engine ran it, and any warnings.
        folder: Where it is stored, or None if it had no `out`.
    """

    settings: list[Row]
    curves: list[Row]
    trials: list[Row]
    notes: list[str]
    folder: Path | None = None
    _scenarios: list[Scenario] = field(default_factory=list)
    _criterion: str | None = None

    @property
    def failures(self) -> list[Row]:
        """The rows of `trials` that raised. "error" has the message. The curves leave them out."""
        return [trial for trial in self.trials if trial["error"]]

    @property
    def diverged(self) -> list[Row]:
        """The rows of `trials` whose error overflowed. The curves count that error as infinite."""
        return diverged(self.trials, self.curves)

    def replay(self, trial: Row, **options: Any) -> Result:
        """Run one trial again in SimPy, and return its `Result`.

        `trial` is a row of `trials`. `options` are passed to `run`, as in `trace=True`. If the
        sweep was loaded from a folder, pass your own protocol and functions again among them.
        If the run does not end with the row's figures, this warns, and says so in the notes.

        >>> study = simnet.sweep("ring:4", trials=3, rounds=50)
        >>> worst = max(study.trials, key=lambda row: row["mse"])
        >>> study.replay(worst).mse == worst["mse"]
        True
        """
        if not isinstance(trial, Mapping):
            raise InputError(f"replay takes a row of `trials`, as in trials[0], not {trial!r}")
        setting = trial["setting"]
        source = self._scenarios[setting] if self._scenarios else self._folder_of(setting)
        identity = {"graph_index": trial["graph_index"], "trial": trial["trial"], "engine": "simpy"}
        result = run(source, **(identity | options))
        if warning := _contradiction(trial, source, result, options):
            warnings.warn(warning := for_this_caller(warning), stacklevel=2)
            result.notes.append(f"Warning: {warning}")
        return result

    def _folder_of(self, setting: int) -> Path:
        if self.folder is None:
            raise InputError("this sweep has no folder; give it `out`, or use `replay`")
        return self.folder / f"setting-{setting}"

    def replay_command(self, trial: Row) -> str:
        """Return the shell command that runs `trial`, a row of `trials`, again and logs its frames.

        Raises `InputError` if the sweep has no folder, or if it uses a function that a command
        cannot name, such as a lambda.

        >>> study = simnet.sweep("ring:4", trials=3, rounds=50, out="study")
        >>> print(study.replay_command(study.trials[2]))
        simnet run study/setting-0 --graph-index 0 --trial 2 --engine simpy --log --out replay-0-0-2
        """
        setting, graph, number = trial["setting"], trial["graph_index"], trial["trial"]
        folder = self._folder_of(setting)
        code = outside_code_in(read_scenario(folder / SCENARIO))
        if "schedule" in code or any(
            "<" in name for key in code.keys() - {"protocol"} for name in code[key]
        ):
            raise InputError(
                "a command cannot name a lambda, a nested function or one in a schedule; use "
                "`replay`, and pass it such functions again if this sweep was loaded"
            )
        if "metrics" in code and self._criterion not in by_name(code["metrics"]):
            raise InputError(
                f"a command calls a metric by its function's name, which is not {self._criterion}; "
                "use `replay`"
            )
        if self._scenarios:
            code["metrics"] = nameable_metrics(self._scenarios[setting])
        words = ["simnet", "run", str(folder), *options_for(code)]
        return shlex.join(words) + (
            f" --graph-index {graph} --trial {number} --engine simpy"
            f" --log --out replay-{setting}-{graph}-{number}"
        )

    def curves_of(self, setting: int) -> list[Row]:
        """Return the rows of `curves` for one `setting`, which is a position in `settings`."""
        return by_setting(self.curves)[setting]

    def plot(
        self,
        metric: str = _UNLESS_CRITERION,
        *,
        ax: "Axes | None" = None,
        x: str = "round",
        y: str | None = None,
        xscale: str | None = None,
        yscale: str | None = None,
    ) -> "Figure":
        """Plot a curve for each setting, and return the Matplotlib figure.

        One panel has the mean over trials, and another the median. With one trial in each setting,
        there is only one panel.

        Args:
            metric: "mse", "imbalance" or the name of one of the scenario's metrics. The default
                is the scenario's criterion, or else the MSE.
            y: Another name for `metric`, as the other `plot` methods spell it.
            x: "round", "bits" or a metric, such as "transmissions".
            xscale: "log", which is the default, or "linear".
            yscale: "log" or "linear". The default is "log", unless a figure is negative.
            ax: Your own axes. They get only the medians, each in a band from 5% to 95% of trials.

        >>> study = simnet.sweep("ring:4", trials=3, rounds=50, vary={"value_bits": [1, 2]})
        >>> study.plot(x="bits").savefig("mse.png")
        """
        usual = self._criterion if metric is _UNLESS_CRITERION else None
        name, known = y or usual or metric, metrics_in(self.curves)
        if name not in known:
            raise InputError(f"there is no metric {name!r}; {suggestion(name, known)}")
        how = {"ax": ax, "x": x, "xscale": xscale, "yscale": yscale}
        return figure_of(self.settings, self.curves, self.trials, name, **how)


def criterion_of(study: Sweep) -> str | None:
    """The metric that takes the MSE's place in this sweep, if any does."""
    return study._criterion


def _is_same_trial(row: Row, source: Scenario | Path, options: Mapping[str, Any]) -> bool:
    """Whether a replay with these options is still the row's own trial.

    A folder does not hold the user's code, so an option that only supplies it changes nothing.
    """
    stored = source if isinstance(source, Scenario) else read_scenario(source / SCENARIO)
    for key in options.keys() & Scenario.model_fields.keys() - {"engine", "metrics"}:
        if key == "protocol":
            is_same = is_same_protocol(options[key], stored.protocol)
        elif key in ("graph_index", "trial"):
            is_same = options[key] == row[key]
        else:
            is_same = (
                stored is not source and is_family(getattr(stored, key)) and is_family(options[key])
            )
        if not is_same:
            return False
    return True


def _contradiction(
    row: Row, source: Scenario | Path, replayed: Result, options: Mapping[str, Any]
) -> str | None:
    """A warning if a replay's figures differ from its row's, though it is the same trial."""
    if not _is_same_trial(row, source, options):
        return None
    if row.get("error"):
        return f"the replay ran to its end, but in the sweep this trial failed: {row['error']}"
    figures = {"rounds_run": replayed.rounds, "mse": replayed.mse, "imbalance": replayed.imbalance}
    figures["bits"] = replayed.summary["bits"]
    if "metrics" not in options:
        figures |= replayed.metrics
    for name, own in figures.items():
        stored = row.get(name)
        if stored is None or own is None or not (math.isfinite(stored) or math.isfinite(own)):
            continue
        if not math.isclose(stored, own, rel_tol=1e-9):
            return (
                f"the replay contradicts its row: {name} is {own:.12g} here and {stored:.12g} in "
                "the sweep. Either the protocol or its inputs have changed, or its randomness is "
                "not self.node.random, or the sweep's notes tell of rounding. To get the replay's "
                "figures, run the sweep again with --engine simpy"
            )
    return None


def note_contradiction(source: Any, replayed: Result, options: Mapping[str, Any]) -> None:
    """Do for the command line what `Sweep.replay` does: note a replay that differs from its row.

    This does nothing unless `source` is a setting's folder in a finished sweep.
    """
    folder, scenario = Path(str(source)), replayed.scenario
    if folder.name.startswith("setting-") and replayed.stop != "interrupted":
        wanted = folder.name.removeprefix("setting-"), scenario.graph_index, scenario.trial
        with contextlib.suppress(InputError):  # there is no finished sweep
            for row in read_sweep(folder.parent).trials:
                is_its_row = (str(row["setting"]), row["graph_index"], row["trial"]) == wanted
                if warning := is_its_row and _contradiction(row, folder, replayed, options):
                    replayed.notes.append(f"Warning: {warning}")


def _as_sweep(tables: SweepTables, scenarios: list[Scenario]) -> Sweep:
    rows = tables.settings, tables.curves, tables.trials
    return Sweep(*rows, tables.notes, tables.folder, scenarios, tables.criterion)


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
    check: bool = False,
    sample_every: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Sweep:
    """Run many trials of a scenario, and return their figures as a `Sweep`.

    Args:
        source, settings: The scenario, as for `run`.
        vary: The values to try, by key, as in {"loss": [0, 0.1]}. A key is a scenario key, a
            parameter of the protocol, or an argument of the graph's generator or function. Every
            combination is run.
        graphs: How many graphs to draw for each combination. The default is 10 if the graph is
            random, and otherwise 1.
        trials: How many trials to run on each graph. Each has its own random numbers.
        workers: How many processes to use. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        out: A folder for the tables and plots. The same call then resumes an unfinished sweep.
            "{id}" in the name stands for a short hash of the sweep.
        overwrite: Replace a different sweep that `out` holds.
        check: Fail a trial that breaks one of the protocol's invariants.
        sample_every: The rounds from one row of the curves to the next; 1 gives every round. By
            default there are about 20 rounds to a decade, which can hide what happens between.
            The limits are 500,000 rows of curves and 50 million numbers from all trials. A trial
            has three numbers in each sampled round, and one more for each metric.
        progress: A function that is called now and then with the trials done and the trials in all.

    Bad input raises `InputError`. A trial that fails does not raise, but is listed in `failures`.

    >>> study = simnet.sweep("ring:4", trials=3, rounds=50, vary={"value_bits": [1, 2]})
    >>> study.settings, len(study.trials)
    ([{'value_bits': 1}, {'value_bits': 2}], 6)
    """
    choices = choices_in(vary or {})
    graph_count = 1 if graphs is None else graphs
    refuse_too_many(math.prod(map(len, choices.values())), graph_count, trials)
    if sample_every is not None:
        sample_every = min(whole_from_one("sample-every", sample_every), sys.maxsize)  # for NumPy
    notes: list[str] = []
    planned = plan(scenario_from(source, settings, choices, notes), choices, check, sample_every)
    study = Study.of(planned, graphs, trials, workers, scheduler)
    with termination_as_interrupt():
        tables = run_sweep(study, None if out is None else os.fspath(out), overwrite, progress)
    tables.notes += notes
    return _as_sweep(tables, [setting.scenario for setting in study.settings])


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Open the finished sweep in `folder`, and return it as a `Sweep`.

    Nothing in the folder is imported or executed. Raises `InputError` if it holds no finished
    sweep, or if a table is damaged.

    >>> study = simnet.sweep("ring:4", trials=3, rounds=50, out="study")
    >>> simnet.load_sweep("study").trials == study.trials
    True
    """
    return _as_sweep(read_sweep(Path(folder)), [])


def paper(**options: Any) -> Sweep:
    """Run the study in the paper's numerical section, and return it as a `Sweep`.

    Its graphs are rings of six nodes, with each further link drawn with a chance p. For each of
    five values of p, it runs 100 trials of 10,000 rounds on each of 100 graphs. `options` are
    passed to `sweep`, and override these figures.

    >>> [setting["p"] for setting in simnet.paper(graphs=2, trials=2, rounds=50).settings]
    [0.1, 0.3, 0.5, 0.7, 0.9]
    """
    densities = {"p": [0.1, 0.3, 0.5, 0.7, 0.9]}
    study: dict[str, Any] = {"graphs": 100, "trials": 100, "rounds": 10_000, "vary": densities}
    return sweep("ring-chords:6,0.5", **(study | options))
