"""The commands `run`, `check` and `scenarios`."""

from typing import Annotated, Any

import typer

import simnet
from simnet.cli.options import Json, Out, Overwrite, Source, with_scenario_options
from simnet.cli.output import figure, print_json, print_notes, print_table, progress_bar, say
from simnet.cli.streams import only_printing
from simnet.errors import some

_NOT_FORECAST = {
    "assumptions": "This protocol's assumptions were checked, but its rounds are not forecast.",
    "network": "simnet does not know this protocol's rule, and cannot say whether it converges.",
}


@with_scenario_options
def run(
    source: Source = None,
    out: Out = None,
    overwrite: Overwrite = False,
    log: Annotated[bool, typer.Option("--log", help="Put every frame in the record.")] = False,
    trace: Annotated[bool, typer.Option("--trace", help="Print every frame as it goes.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Stop when an invariant fails.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="As --check, but what it only warns of fails too.")
    ] = False,
    json: Json = False,
    **settings: Any,
) -> None:
    """Run a scenario and summarise it."""
    from simnet.api.result import report_on
    from simnet.api.sweeping import note_contradiction
    from simnet.records.folder import PLOT

    interrupt = None
    try:
        with (
            progress_bar("rounds", hidden=trace) as progress,
            only_printing(trace and not (out or check or strict)),
        ):
            result = simnet.run(
                source,
                out=out,
                overwrite=overwrite,
                log=log,
                trace=trace,
                check=check,
                strict=strict,
                progress=progress,
                **settings,
            )
    except simnet.Interrupted as stopped:
        interrupt, result = stopped, stopped.result
    except simnet.ProtocolError as failure:
        if json:
            print_json((failure.summary or {"stop": "error"}) | {"error": str(failure)})
        raise
    note_contradiction(source, result, settings)
    print_notes(result.notes)
    if json:
        print_json(result.summary)
    else:
        report = report_on(result)
        say(report.headline, "bold")
        print_table(None, report.figure_rows)
        if report.node_rows:
            say("")
            print_table(report.node_header, report.node_rows, numbers_from=1)
    if out:
        note = f"The record is in {out}"
        if (out / PLOT).exists():
            note += f", and its plot is {out / PLOT}"
        print_notes([f"{note}."])
    if interrupt:
        raise interrupt


@with_scenario_options
def check(source: Source = None, json: Json = False, **settings: Any) -> None:
    """Say beforehand whether the paper's algorithm can work here, and what to use if not."""
    from simnet.analysis.code_limits import limit_rows

    forecast = simnet.check(source, **settings)
    print_notes(forecast.notes)
    if json:
        print_json(forecast.summary)
        raise typer.Exit(0 if forecast.can_run else 1)
    connected = "yes"
    if not forecast.strongly_connected:
        connected = f"no, {forecast.components:,} components"
    rows = [
        ("nodes", f"{forecast.nodes:,}"),
        ("links", f"{forecast.links:,}, of which {forecast.one_way_links:,} go one way only"),
        ("strongly connected", connected),
    ]
    if forecast.runs_algorithm_1 and forecast.strongly_connected:
        rows += _weight_rows(forecast)
    for name, suits in (("range", forecast.range_suits), ("α", forecast.alpha_suits)):
        if suits is not None:
            rows.append((name, "suits" if suits else "does not suit"))
    if forecast.code:
        rows += limit_rows(forecast.code)
    print_table(None, rows)
    say("")
    for line in forecast.advice:
        say(line, "yellow")
    if forecast.can_run and not forecast.strongly_connected:
        say("It can run, as you allowed. Convergence is forecast only on a connected graph.")
    elif forecast.scope != "convergence":
        say(_NOT_FORECAST[forecast.scope])
    elif not forecast.advice:
        say(f"No obstacle found for {forecast.rounds:,} rounds.", "green")
    raise typer.Exit(0 if forecast.can_run else 1)


def _weight_rows(forecast: "simnet.Forecast") -> list[tuple[str, str]]:
    """The rows of a forecast that are about the paper's Algorithm 1."""
    from simnet.analysis.advice import rounds_text

    if not forecast.weights or forecast.least_rounds is None:
        return [("weight ratio R", "too large to compute reliably")]
    heaviest = sorted(forecast.weights.items(), key=lambda pair: -pair[1])
    rounds = f"at least {rounds_text(forecast.least_rounds)}"
    if forecast.scope != "convergence":
        rounds += ", by the paper's rule"
    return [
        ("balanced weights", some([f"{node}: {weight:.3g}" for node, weight in heaviest])),
        ("their ratio" if forecast.code else "their ratio R", figure(forecast.ratio)),
        ("rounds to balance", rounds),
    ]


def scenarios() -> None:
    """List the bundled scenarios and scripts."""
    print_table(("scenario", "what it shows"), simnet.scenarios().items())
    print_notes(["Run a scenario with: simnet run NAME"])
