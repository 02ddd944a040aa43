"""The commands `check` and `compare`."""

from typing import Annotated, Any

import typer

import simnet
from simnet.cli.options import Json, Out, Overwrite, Source, comma_separated, with_scenario_options
from simnet.cli.output import figure, print_json, print_notes, print_table, progress_bar, say
from simnet.cli.studies import Check, Graphs, Scheduler, Trials, Workers
from simnet.errors import some

_NOT_FORECAST = {
    "assumptions": "This protocol's assumptions were checked, but its rounds are not forecast. "
    "The weights above are those of the paper's algorithm.",
    "network": "simnet knows nothing of this protocol, and cannot say whether it converges. "
    "The figures above are for the network and the paper's algorithm.",
}


@with_scenario_options
def check(source: Source = None, json: Json = False, **settings: Any) -> None:
    """Say beforehand whether the paper's algorithm can work here, and what to use if not."""
    from simnet.analysis.advice import rounds_text

    forecast = simnet.check(source, **settings)
    print_notes(forecast.notes)
    if json:
        print_json(forecast.summary)
        raise typer.Exit(0 if forecast.strongly_connected else 1)
    pieces = f"no, {forecast.components:,} components"
    rows = [
        ("nodes", f"{forecast.nodes:,}"),
        ("links", f"{forecast.links:,}, of which {forecast.one_way_links:,} go one way only"),
        ("strongly connected", "yes" if forecast.strongly_connected else pieces),
    ]
    if forecast.weights and forecast.least_rounds is not None:
        heaviest = sorted(forecast.weights.items(), key=lambda pair: -pair[1])
        rows += [
            ("balanced weights", some([f"{node}: {weight:.3g}" for node, weight in heaviest])),
            ("their ratio" if forecast.code else "their ratio R", figure(forecast.ratio)),
            ("rounds to balance", f"at least {rounds_text(forecast.least_rounds)}"),
        ]
    elif forecast.strongly_connected:
        rows.append(("weight ratio R", "too large to compute reliably"))
    for name, suits in (("range", forecast.range_suits), ("α", forecast.alpha_suits)):
        if suits is not None:
            rows.append((name, "suits" if suits else "does not suit"))
    print_table(None, rows + (_code_rows(forecast.code) if forecast.code else []))
    say("")
    for line in forecast.advice:
        say(line, "yellow")
    if forecast.scope != "convergence":
        say(_NOT_FORECAST[forecast.scope])
    elif not forecast.advice:
        say(f"No obstacle found for {forecast.rounds:,} rounds.", "green")
    raise typer.Exit(0 if forecast.strongly_connected else 1)


def _code_rows(code: dict[str, Any]) -> list[tuple[str, str]]:
    budget, data_bits, share = code["budget"], code["data_bits"], code["delivery"]
    verdict = "yes" if code["keeps_up"] else "no"
    return [
        ("erasure code", f"B = {budget} bits a frame, of which R = {data_bits} for data"),
        ("weakest link", f"{' → '.join(code['weakest_link'])}, which delivers q = {share:.3g}"),
        ("keeps up", f"{verdict}: B·q = {budget * share:.3g}, against R = {data_bits}"),
        ("least budget", str(code["least_budget"] or "none serves")),
    ]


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
        bool, typer.Option(help="Run all rounds, to find from which the error stays below.")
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
        header = ["protocol", "error", "bits a frame", "got there", "rounds", "bits", "last error"]
        metrics = list(result.table[0])[list(result.table[0]).index("stays_from") + 1 :]
        header += [*["stayed", "from round"] * stay, *metrics]
        rows = [
            [
                *(str(row[key]) for key in ("protocol", "metric", "frame_bits")),
                f"{row['reached']} of {row['trials']}",
                *("–" if row[key] is None else f"{row[key]:,}" for key in ("rounds", "bits")),
                figure(row["last_error"], 2)
                + (f" ({n} diverged)" if (n := row["diverged"]) else ""),
                *[
                    f"{row['stayed']} of {row['trials']}",
                    "–" if row["stays_from"] is None else f"{row['stays_from']:,}",
                ]
                * stay,
                *(figure(row[name], 2) for name in metrics),
            ]
            for row in result.table
        ]
        print_table(header, rows, numbers_from=2)
    print_notes(
        [f"The table and plots are in {out}." if out else "--out DIR saves this, with plots."]
    )
    raise typer.Exit(1 if any(row["failed"] for row in result.table) else 0)
