"""The commands `run` and `scenarios`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import simnet
from simnet.cli.options import Json, Out, Overwrite, Record, Source, with_scenario_options
from simnet.cli.output import print_notes, print_table, progress_bar, say


@with_scenario_options
def run(
    source: Source = None,
    out: Out = None,
    overwrite: Overwrite = False,
    log: Annotated[bool, typer.Option("--log", help="Put every frame in the record.")] = False,
    trace: Annotated[bool, typer.Option("--trace", help="Print every frame as it goes.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Stop when an invariant fails.")] = False,
    json: Json = False,
    **settings: Any,
) -> None:
    """Run a scenario and summarise it."""
    from simnet.records import report
    from simnet.records.folder import PLOT
    from simnet.records.writing import summary_json

    try:
        with progress_bar("rounds", hidden=trace) as progress:
            result = simnet.run(
                source,
                out=out,
                overwrite=overwrite,
                log=log,
                trace=trace,
                check=check,
                progress=progress,
                **settings,
            )
    except simnet.Interrupted as interrupt:
        result = interrupt.result
    print_notes(result.notes)
    if json:
        print(summary_json(result))
    else:
        say(report.headline(result), "bold")
        print_table(None, report.figure_rows(result))
        header, rows = report.node_rows(result)
        if rows:
            say("")
            print_table(header, rows, numbers_from=1)
    if out:
        print_notes([f"The record is in {out}, and its plot is {out / PLOT}."])
    if result.stop == "interrupted":
        raise typer.Exit(130)


def scenarios() -> None:
    """List the bundled scenarios and scripts."""
    print_table(("scenario", "what it shows"), simnet.scenarios().items())
    print_notes(["Run a scenario with: simnet run NAME"])


def export(
    record: Record,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The GraphML file to write.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a record's weighted graph as GraphML."""
    result = simnet.load(record)
    result.to_graphml(out, overwrite=overwrite)
    say(f"Wrote {out}. Its weights have a total imbalance of {result.imbalance:g}.")
