"""The commands `sweep`, `compare` and `paper`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import simnet
from simnet.cli.options import (
    Json,
    Out,
    Overwrite,
    Source,
    comma_separated,
    key_and_value,
    typed,
    with_scenario_options,
)
from simnet.cli.output import (
    figure,
    print_error,
    print_json,
    print_notes,
    print_table,
    progress_bar,
    say,
)

Graphs = Annotated[
    int | None, typer.Option(metavar="G", help="Graphs to draw. Default: 10 if random, else 1.")
]
Trials = Annotated[int, typer.Option(metavar="T", help="Trials on each graph.")]
Workers = Annotated[
    int | None, typer.Option(metavar="W", help="How many processes. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Check = Annotated[bool, typer.Option("--check", help="Fail a trial that breaks an invariant.")]
Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=A,B,C",
        help="An option, a parameter, or an argument of the graph, such as n or p. Repeatable.",
    ),
]
_MOST_FAILURES_SHOWN = 5


@with_scenario_options
def sweep(
    source: Source = None,
    graphs: Graphs = None,
    trials: Trials = 10,
    vary: Vary = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overwrite: Overwrite = False,
    check: Check = False,
    sample_every: Annotated[
        int | None,
        typer.Option(
            metavar="K", help="Put every Kth round in the curves. Default: about 20 to a decade."
        ),
    ] = None,
    json: Json = False,
    **settings: Any,
) -> None:
    """Run many trials, and plot their mean and median. Run it again to resume."""
    varied = dict(map(_choices, vary or []))
    if len(varied) < len(vary or []):
        raise simnet.InputError("a key is varied twice; list all its values in one --vary")
    _run_and_report(
        lambda progress: simnet.sweep(
            source,
            graphs=graphs,
            trials=trials,
            vary=varied,
            workers=workers,
            scheduler=scheduler,
            out=out or "sweep-{id}",
            overwrite=overwrite,
            check=check,
            sample_every=sample_every,
            progress=progress,
            **settings,
        ),
        json,
    )


@with_scenario_options
def compare(
    source: Source = None,
    protocols: Annotated[
        str, typer.Option(metavar="A,B,C", help="Built-in names, or FILE.py:Class.")
    ] = "consensus,delta-push-sum,push-sum",
    graphs: Graphs = None,
    trials: Trials = 3,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overwrite: Overwrite = False,
    check: Check = False,
    stay: Annotated[
        bool,
        typer.Option(help="Run every round, to see whether the error stays below the tolerance."),
    ] = True,
    json: Json = False,
    **settings: Any,
) -> None:
    """Count the rounds and bits that protocols need to reach --tolerance (default 1e-4)."""
    with progress_bar("trials") as progress:
        result = simnet.compare(
            source,
            protocols=comma_separated(protocols),
            graphs=graphs,
            trials=trials,
            workers=workers,
            scheduler=scheduler,
            out=out,
            overwrite=overwrite,
            check=check,
            stay=stay,
            progress=progress,
            **settings,
        )
    print_notes(result.notes)
    if json:
        summary = {"tolerance": result.tolerance, "table": result.table, "notes": result.notes}
        print_json(summary)
    else:
        say(f"Medians, to bring the error below {result.tolerance:g}", "bold")
        _print_comparison(result.table, stay)
    if out:
        print_notes([f"The table and plots are in {out}."])
    else:
        print_notes(["--out DIR saves this, with plots."])
    raise typer.Exit(1 if any(row["failed"] for row in result.table) else 0)


def _print_comparison(table: list[dict[str, Any]], stay: bool) -> None:
    keys = list(table[0])
    metrics = keys[keys.index("stays_from") + 1 :]
    header = ["protocol", "error", "bits a frame", "got there", "rounds", "bits", "last error"]
    if stay:
        header += ["stayed", "from round"]
    rows = []
    for row in table:
        last_error = figure(row["last_error"], 2)
        if row["diverged"]:
            last_error += f" ({row['diverged']} diverged)"
        cells = [str(row["protocol"]), row["metric"], str(round(row["frame_bits"], 2))]
        cells += [f"{row['reached']} of {row['trials']}", _count(row["rounds"])]
        cells += [_count(row["bits"]), last_error]
        if stay:
            cells += [f"{row['stayed']} of {row['trials']}", _count(row["stays_from"])]
        rows.append(cells + [figure(row[name], 2) for name in metrics])
    print_table(header + metrics, rows, numbers_from=2)


def _count(number: int | None) -> str:
    return "–" if number is None else f"{number:,}"


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(
        "paper-figures"
    ),
    overwrite: Overwrite = False,
    workers: Workers = None,
    seed: Annotated[int, typer.Option(metavar="S", help="Fixes every random draw.")] = 0,
    json: Json = False,
) -> None:
    """Draw the paper's two figures: 100 graphs × 100 trials for each of five densities."""
    options = {"out": out, "overwrite": overwrite, "workers": workers, "seed": seed}
    _run_and_report(lambda progress: simnet.paper(progress=progress, **options), json)


def _choices(text: str) -> tuple[str, list[Any]]:
    """The key and the values in one --vary KEY=A,B,C."""
    key, listed = key_and_value(text, "--vary")
    values: list[Any] = []
    for word in comma_separated(listed):
        value = typed(word)
        if key == "graph" and values and not isinstance(value, str):  # ring-chords:6,0.5 is one
            values[-1] += f",{word}"
        elif key in ("graph", "values"):
            values.append(word)
        else:
            values.append(value)
    return key, values


def _run_and_report(start: Callable[[Any], "simnet.Sweep"], as_json: bool) -> None:
    """Call `start` with a progress bar, and print the sweep that it returns."""
    try:
        with progress_bar("trials") as progress:
            result = start(progress)
    except KeyboardInterrupt:
        print_notes(["Interrupted. Finished trials are kept; run the same command to resume."])
        raise
    print_notes(result.notes)
    from simnet.api.sweeping import criterion_of
    from simnet.studies.results import by_setting, metrics_in

    last_rows = [rows[-1] for rows in by_setting(result.curves)]
    failures, diverged = result.failures, result.diverged
    has_mse = any(row["mse_mean"] is not None for row in last_rows)
    usual = "mse" if has_mse else "imbalance"
    metric = criterion_of(result) or usual
    if failures:
        which, example = "first to fail", failures[0]
    elif diverged:
        which, example = "first to diverge", diverged[0]
    else:
        which, example = "worst", max(result.trials, key=lambda row: row[metric] or 0)
    try:
        command = result.replay_command(example)
    except simnet.InputError as error:  # the results stand all the same
        command = f"({error})"
    if as_json:
        summary = {"out": str(result.folder), "last_round": last_rows, "failures": failures}
        print_json(summary | {"replay": command, "notes": result.notes, "diverged": diverged})
    else:
        keys = [*last_rows[0]][: len(result.settings[0]) + 1]
        shown = [
            f"{name}_{kind}" for name in metrics_in(result.curves) for kind in ("mean", "median")
        ]
        rows = [
            [*(str(row[k]) for k in keys), *(figure(row[k], 3) for k in shown)] for row in last_rows
        ]
        print_table([*keys, *(name.replace("_", " ") for name in shown)], rows, numbers_from=0)
        say("")
        say(f"The curves, trials and plots are in {result.folder}. Any row of trials.csv replays")
        say(f"in SimPy as this one does, the {which}:")
        say(f"  {command}", "bold")
    for trial in failures[:_MOST_FAILURES_SHOWN]:
        keys = [*trial][: len(result.settings[0]) + 3]  # the varied keys, and which trial it is
        print_error(f"{', '.join(f'{key} {trial[key]}' for key in keys)}: {trial['error']}")
    if failures:
        raise typer.Exit(1)
