"""A result in a few readable lines, for the terminal and for notebooks."""

from itertools import islice

from simnet.errors import counted, shortened
from simnet.records.result import Result

_MOST_NODES = 12
_ENDINGS = {
    "tolerance": ", stopped at the tolerance",
    "interrupted": ", interrupted",
    "error": ", stopped by an error",
}


def headline(result: Result) -> str:
    network = result._network
    return (
        f"{result._protocol_name} on {counted(network.node_count, 'node')} and "
        f"{counted(network.link_count, 'link')}: {counted(result.rounds, 'round')}"
        + _ENDINGS.get(result.stop, "")
    )


def figure_rows(result: Result) -> list[tuple[str, str]]:
    summary, first = result.summary, result.trajectory[0]
    rows = []
    if (estimates := result._outcome.estimates) is not None:
        rows.append(("average", f"{result.average:.8g}"))
        rows.append(("estimates", f"{estimates.min():.8g} to {estimates.max():.8g}"))
        rows.append(("MSE", f"{result.mse:.4g} (from {first['mse']:.4g})"))
    if result.imbalance is not None:
        rows.append(("imbalance", f"{result.imbalance:.12g} (from {first['imbalance']:.12g})"))
    seconds = "" if summary["time"] is None else f", in {summary['time']:,.6g} simulated seconds"
    rows.append(("sent", f"{summary['frames']:,} frames, {summary['bits']:,} bits{seconds}"))
    if mishaps := [f"{n:,} {fate}" for fate, n in result._outcome.mishaps.items() if n]:
        rows.append(("faults", ", ".join(mishaps)))
        if summary["drift"] is not None:
            rows.append(("drift", f"{summary['drift']:+.4g} (the mean estimate minus the average)"))
        if summary["belief_gap"] is not None:
            rows.append(
                ("belief gap", f"{summary['belief_gap']:.6g} (believed against true balances)")
            )
    return rows


def node_rows(result: Result) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each node; no rows if there are too many to read."""
    outcome, labels = result._outcome, result._network.labels
    values = None if outcome.estimates is None else result._values
    columns = {"value": values, "estimate": outcome.estimates, "balance": outcome.balances}
    shown = {name: column for name, column in columns.items() if column is not None}
    rows = (
        [shortened(label, 30), *(f"{column[i]:.6g}" for column in shown.values())]
        for i, label in enumerate(labels)
    )
    return ["node", *shown], list(
        islice(rows, _MOST_NODES if shown and len(labels) <= _MOST_NODES else 0)
    )
