"""The command `shrink`."""

from pathlib import Path
from typing import Annotated

import typer

import simnet
from simnet.cli.debugging import Protocol
from simnet.cli.options import Devices, Json, Overwrite, Programs, Record, Roles, by_node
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
            **by_node(roles=roles, programs=programs, devices=devices),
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
    needs = counted(len(faults), "fault") if faults else "no fault"
    say(f"The failure needs {needs} and {counted(found.round + 1, 'round')}; {before}.", "bold")
    for fault in faults[:_MOST_FAULTS_SHOWN]:
        harm = "the frame is lost"
        if "bit" in fault:
            harm = f"bit {fault['bit']} is inverted"
        say(f"  round {fault['round']}, link {fault['source']} → {fault['target']}: {harm}")
    if rest := faults[_MOST_FAULTS_SHOWN:]:
        say(f"  … and {len(rest):,} more; --json lists them all.")
    say(f"Then {found.failure}")
    say(f"Look at it with: {found.explain_command}")
