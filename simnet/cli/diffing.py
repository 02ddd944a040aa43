"""The command `diff`."""

from pathlib import Path
from typing import Annotated

import typer

import simnet
from simnet.cli.options import Json, Precision
from simnet.cli.output import figure, print_notes, print_report, print_table, say
from simnet.debugging.contrast import contrast_text, contrasts, frame_texts
from simnet.errors import counted

_MOST_NODES_SHOWN, _MOST_DETAILS_SHOWN = 20, 6


def diff(
    first: Annotated[Path, typer.Argument(metavar="A", help="A record with a log.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="The record to compare it with.")],
    precision: Precision = None,
    json: Json = False,
) -> None:
    """Find the first state or frame at which two records differ, and how the difference spreads."""
    found = simnet.diff(first, second, precision=precision)
    print_notes(found.notes)
    if json:
        print_report(found)
    else:
        _print_difference(found, (first, second))
    raise typer.Exit(1 if found else 0)


def _print_difference(found: "simnet.Difference", names: tuple[Path, Path]) -> None:
    from simnet.observers.frame_log import frame_text

    for key, values in found.settings.items():
        say(contrast_text(*next(contrasts(*values, key))))
    if found.unlike:
        say(f"The records have different {' and '.join(found.unlike)}.", "bold")
    if state := found.first_state:
        if state["round"] is None:
            say(f"The states differ from the start, at node {state['node']}:", "bold")
        else:
            say(
                f"The states first differ in round {state['round']}, at node {state['node']}:",
                "bold",
            )
        for detail in state["details"][:_MOST_DETAILS_SHOWN]:
            say(f"  {detail}")
        if rest := state["details"][_MOST_DETAILS_SHOWN:]:
            say(f"  … and {len(rest):,} more; --json lists them all.")
    if not (found or found.frames_compared):
        say("The final estimates and weights are the same.", "bold")
    elif found.first is None and found.frames_compared:
        say(f"All {found.frames_compared:,} frames compared are the same.", "bold")
    elif found.first:
        place = found.first[0] or found.first[1] or {}
        link = f"{place['src']} → {place['dst']}"
        say(f"They first differ in round {place['round']}, on link {link}:", "bold")
        ours, theirs = found.first
        if ours and theirs:
            texts = frame_texts(ours, theirs, frame_text)
        else:
            texts = [frame_text(entry) if entry else "no frame" for entry in found.first]
        for name, text in zip(names, texts, strict=True):
            say(f"  {name}: {text}")
        for detail in found.details:
            say(f"  {detail}")
        say(f"{found.frames_differing:,} of {found.frames_compared:,} frames differ.")
    if found.weights_differing:
        say(f"Final weights differ on {counted(found.weights_differing, 'link')}.")
    nodes = list(found.heard | found.sent | found.estimates)
    missing = "never" if found.frames_compared else "–"
    rows = []
    for node in nodes[:_MOST_NODES_SHOWN]:
        heard, sent = found.heard.get(node, missing), found.sent.get(node, missing)
        rows.append([node, str(heard), str(sent), figure(found.estimates.get(node))])
    if rows:
        header = "node", "first hears otherwise", "first sends otherwise", "estimate, 2nd − 1st"
        print_table(header, rows, numbers_from=1)
    if nodes[_MOST_NODES_SHOWN:]:
        say(f"… and {len(nodes) - _MOST_NODES_SHOWN:,} more nodes; --json lists them all.")
