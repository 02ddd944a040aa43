"""The command `shrink`."""

from pathlib import Path
from typing import Annotated

import typer

import simnet
from simnet.cli.debugging import Protocol
from simnet.cli.options import Devices, Json, Medium, Overwrite, Programs, Record, Roles, by_node
from simnet.cli.output import print_notes, print_report, progress_bar, say
from simnet.errors import counted

_MOST_FAULTS_SHOWN = 20


def shrink(
    record: Record,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the small record here.")],
    protocol: Protocol = None,
    roles: Roles = None,
    programs: Programs = None,
    devices: Devices = None,
    medium: Medium = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Cut a failing run down to the few faults and rounds that it needs."""
    with progress_bar("faults ruled out") as progress:
        found = simnet.shrink(
            record,
            out,
            protocol=protocol,
            overwrite=overwrite,
            progress=progress,
            **by_node(roles=roles, programs=programs, devices=devices) | {"medium": medium},
        )
    print_notes([*found.notes, f"The record is in {out}. The search took {found.runs:,} runs."])
    if json:
        print_report(found)
        return
    faults = sorted(found.drop + found.corrupt, key=lambda fault: fault["round"])
    before = (
        f"the run had {counted(found.original_faults, 'fault')} "
        f"in {counted(found.original_round + 1, 'round')}"
    )
    count = len(faults) + len(found.down)
    needs = counted(count, "fault") if count else "no fault"
    say(f"The failure needs {needs} and {counted(found.round + 1, 'round')}; {before}.", "bold")
    for entry in found.down:
        first, *last = entry["rounds"]
        until = f"to round {last[0]}" if last else "on"
        say(f"  node {entry['node']} is down from round {first} {until}")
    for fault in faults[:_MOST_FAULTS_SHOWN]:
        harm = "the frame is lost"
        if "bit" in fault:
            harm = f"bit {fault['bit']} is inverted"
        say(f"  round {fault['round']}, link {fault['source']} → {fault['target']}: {harm}")
    if rest := faults[_MOST_FAULTS_SHOWN:]:
        say(f"  … and {len(rest):,} more; --json lists them all.")
    for line in f"Then {found.failure}".split("\n"):
        say(line)
    say(f"Look at it with: {found.explain_command}")
