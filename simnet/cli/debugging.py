"""The commands `log`, `explain` and `verify`."""

import heapq
import json as json_text
import sys
from collections.abc import Iterable
from operator import itemgetter
from typing import Annotated, Any

import typer

import simnet
from simnet.cli.options import (
    Devices,
    Json,
    Medium,
    Programs,
    Record,
    Roles,
    by_node,
    comma_separated,
    span,
)
from simnet.cli.output import (
    print_notes,
    print_report,
    progress_bar,
    say,
)
from simnet.cli.streams import only_printing
from simnet.errors import counted, printable

Protocol = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The protocol to replay with. Name it if it is your own code."
    ),
]


@only_printing()
def log(
    record: Record,
    node: Annotated[
        str | None, typer.Option(metavar="N", help="Frames from or to this node.")
    ] = None,
    link: Annotated[
        str | None, typer.Option(metavar="SRC,DST", help="Frames on this link.")
    ] = None,
    rounds: Annotated[
        str | None, typer.Option(metavar="A:B", help="Rounds A to B, or just A.")
    ] = None,
    fate: Annotated[
        str | None,
        typer.Option(
            metavar="F,G",
            help="Only these fates: delivered, lost, late, corrupted, collided, down or absent.",
        ),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
) -> None:
    """Show a record's frames."""
    from simnet.debugging.frames import absent_links
    from simnet.observers.frame_log import bits_text, fate_text, fields_text

    ends = comma_separated(link or "")
    if link is not None and len(ends) != 2:
        raise simnet.InputError(f"cannot read --link {link!r}; write it as SRC,DST")
    pair = (ends[0], ends[1]) if ends else None
    shown = span(rounds) if rounds else None
    asked = comma_separated(fate or "")
    fates = [each for each in asked if each != "absent"]
    frames = simnet.read_log(
        record, node=node, link=pair, rounds=shown, fates=fates, on_note=lambda n: print_notes([n])
    )
    streams: list[Iterable[Any]] = []
    if fates or not asked:
        streams.append(frames)
    # An absent link is no frame, so JSON has it only on request.
    if "absent" in asked or not (asked or json):
        streams.append(absent_links(record, node, pair, shown))
    entries = heapq.merge(*streams, key=itemgetter("round"))
    layout, count = "{:>6}  {:>11}  {:<16}  {:<{bits}}  {:<{fields}}  {}", 0
    for count, entry in enumerate(entries, 1):
        if json:
            print(json_text.dumps(entry))
            continue
        bits, fields = bits_text(entry.get("bits", "")), fields_text(entry.get("fields", {}))
        if count == 1:  # the log is read as it is printed, so its first frame sets the widths
            widths = {"bits": max(5, len(bits)), "fields": 12 if len(fields) <= 12 else 28}
            print(layout.format("round", "time", "link", "bits", "fields", "fate", **widths))
        time = f"{entry['time']:.6f}" if "time" in entry else ""
        cells = entry["round"], time, f"{entry['src']} → {entry['dst']}"
        print(printable(layout.format(*cells, bits, fields, fate_text(entry), **widths)))
    sys.stdout.flush()
    if not count:
        print_notes(["No frame matches."])


def explain(
    record: Record,
    node: Annotated[str, typer.Option(metavar="N", help="The node's label.")],
    round: Annotated[int, typer.Option(metavar="K", help="The round, counted from 0.")],
    protocol: Protocol = None,
    roles: Roles = None,
    programs: Programs = None,
    devices: Devices = None,
    medium: Medium = None,
    json: Json = False,
) -> None:
    """Show what one node knew, sent, heard and did in one round."""
    named = by_node(roles=roles, programs=programs, devices=devices) | {"medium": medium}
    with progress_bar("rounds replayed") as progress:
        explanation = simnet.explain(
            record, node, round, protocol=protocol, progress=progress, **named
        )
    print_notes(explanation.notes)
    if json:
        print_report(explanation)
        return
    say(f"Node {node}, round {round}", "bold")
    for title, lines in explanation.sections().items():
        say(title, "bold")
        for line in lines:
            say(f"  {line}")


def verify(
    record: Record,
    protocol: Protocol = None,
    roles: Roles = None,
    programs: Programs = None,
    devices: Devices = None,
    medium: Medium = None,
    json: Json = False,
) -> None:
    """Replay a record, and name the first frame, invariant or result that fails."""
    named = by_node(roles=roles, programs=programs, devices=devices) | {"medium": medium}
    with progress_bar("rounds") as progress:
        verdict = simnet.verify(record, protocol=protocol, progress=progress, **named)
    print_notes(verdict.notes)
    if json:
        print_report(verdict)
    elif verdict:
        checked = counted(verdict.frames, "frame"), counted(len(verdict.rules), "invariant")
        say(
            f"OK: {' and '.join(checked)} checked over {counted(verdict.rounds, 'round')}.",
            "green",
        )
    else:
        say(f"FAILED: {verdict.violation}.", "red")
    raise typer.Exit(0 if verdict else 1)
