"""A result in a few readable lines, for the terminal and for notebooks."""

import base64
from html import escape

from simnet.errors import counted, number_text, shortened, some
from simnet.observers.finished_run import FinishedRun

_MOST_NODES = 12
_FATES = {"collided": "of those by colliding", "down": "to nodes that were down"}
_ENDINGS = {
    "tolerance": ", stopped at the tolerance",
    "finished": ", until every node had finished",
    "iterations": ", until every node had done its iterations",
    "interrupted": ", interrupted",
    "error": ", stopped by an error",
}


class Report:
    """A headline, rows that each name a figure and give it, and a table of the nodes."""

    def __init__(self, run: FinishedRun) -> None:
        self.headline = _headline(run)
        self.figure_rows = _figure_rows(run)
        self.node_header, self.node_rows = _node_rows(run)
        self._notes = run.notes

    def html(self, png: bytes) -> str:
        """The report as a notebook shows it, with this plot below it."""
        cell = '<td style="text-align: left">'
        rows = "".join(
            f"<tr>{cell}{escape(name)}</td>{cell}{escape(text)}</td></tr>"
            for name, text in self.figure_rows
        )
        notes = "".join(f"<li>{escape(note)}</li>" for note in self._notes)
        plot = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        # The two classes keep MathJax from reading a label's dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(self.headline)}</b>'
            f"<table>{rows}</table><ul>{notes}</ul>"
            f'<img alt="convergence plot" style="max-width: 100%" src="{plot}"></div>'
        )


def _headline(run: FinishedRun) -> str:
    network = run.network
    return (
        f"{run.protocol_name} on {counted(network.node_count, 'node')} and "
        f"{counted(network.link_count, 'link')}: {counted(run.outcome.rounds, 'round')}"
        + _ENDINGS.get(run.stop, "")
    )


def _figure_rows(run: FinishedRun) -> list[tuple[str, str]]:
    summary, first = run.summary, run.outcome.trajectory[0]
    rows = []
    if run.outcome.estimates is not None and run.up.any():
        estimates = run.outcome.estimates[run.up]
        aim = "average" if run.given_target is None else "target"
        rows.append((aim, number_text(run.target, 8)))
        ends = (number_text(end, 8) for end in (estimates.min(axis=0), estimates.max(axis=0)))
        rows.append(("estimates", " to ".join(ends)))
        rows.append(("MSE", f"{run.mse:.4g} (from {first['mse']:.4g})"))
    if run.imbalance is not None:
        rows.append(("imbalance", f"{run.imbalance:.12g} (from {first['imbalance']:.12g})"))
    rows += [(name, f"{last:.4g} (from {first[name]:.4g})") for name, last in run.metrics.items()]
    sent = f"{summary['frames']:,} frames, {summary['bits']:,} bits"
    if summary["time"] is not None:
        sent += f", in {summary['time']:,.6g} simulated seconds"
    rows.append(("sent", sent))
    for key, size in run.sizes.items():
        chosen = counted(size, key.removesuffix("s").replace("_", " "))
        rows.append(("code", f"{chosen} in each frame of {run.scenario.budget}"))
    if (done := run.outcome.iterations) is not None:
        iterations = f"{done:,}"
        if done:
            iterations += f", at {run.outcome.rounds / done:.3g} rounds each"
        rows.append(("iterations", iterations))
    if "feedback_bits" in summary:
        rows.append(("sent back", f"{summary['feedback_bits']:,} bits of acknowledgement"))
    if not run.up.all():
        labels = [label for label, up in zip(run.network.labels, run.up, strict=True) if not up]
        rows.append(("down", f"node {some(labels)}, left out of the figures above"))
    counts = run.outcome.mishaps.items()
    if mishaps := [f"{n:,} {_FATES.get(fate, fate)}" for fate, n in counts if n]:
        rows.append(("faults", ", ".join(mishaps)))
        if summary["drift"] is not None:
            if isinstance(summary["drift"], list):
                drift = number_text(summary["drift"], 4)
            else:
                drift = f"{summary['drift']:+.4g}"
            rows.append(("drift", f"{drift} (the mean estimate minus the average)"))
        if summary["belief_gap"] is not None:
            rows.append(
                ("belief gap", f"{summary['belief_gap']:.6g} (believed against true balances)")
            )
    return rows


def _node_rows(run: FinishedRun) -> tuple[list[str], list[list[str]]]:
    """A header and a row for each node; no rows if there are too many to read."""
    outcome, labels = run.outcome, run.network.labels
    values = None if outcome.estimates is None else run.values
    columns = {"value": values, "estimate": outcome.estimates, "balance": outcome.balances}
    shown = {name: column for name, column in columns.items() if column is not None}
    if not shown or len(labels) > _MOST_NODES:
        return [], []
    rows = []
    for i, label in enumerate(labels):
        cells = {name: number_text(column[i]) for name, column in shown.items()}
        if not run.up[i] and "estimate" in cells:
            cells["estimate"] = "down"
        rows.append([shortened(label, 30), *cells.values()])
    return ["node", *shown], rows
