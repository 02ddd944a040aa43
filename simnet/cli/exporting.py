"""The command `export`."""

from pathlib import Path
from typing import Annotated

import typer

from simnet.cli.debugging import Protocol
from simnet.cli.options import (
    Devices,
    Medium,
    Overwrite,
    OwnLayers,
    Precision,
    Programs,
    Record,
    Roles,
    by_node,
)
from simnet.cli.output import say


def export(
    record: Record,
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="FILE.csv or FILE.vcd gets the frames. Any other name gets the graph, as GraphML.",
        ),
    ],
    node: Annotated[
        str | None,
        typer.Option(metavar="N", help="Write test vectors for a program in this node's place."),
    ] = None,
    protocol: Protocol = None,
    roles: Roles = None,
    programs: Programs = None,
    devices: Devices = None,
    medium: Medium = None,
    precision: Precision = None,
    own_layers: OwnLayers = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a record's frames, weighted graph or test vectors for other tools."""
    from simnet.api import exporting

    about = exporting.export(
        record,
        out,
        node,
        overwrite,
        protocol=protocol,
        **by_node(roles=roles, programs=programs, devices=devices)
        | {"medium": medium, "precision": precision, "own_layers": own_layers},
    )
    say(f"Wrote {out}. {about}")
