"""The command `audit`."""

import functools
import json as json_text
from pathlib import Path
from typing import Annotated, Any

import typer

import simnet
from simnet.cli.options import Json, Source, key_and_value, with_scenario_options
from simnet.cli.output import print_json, print_notes, print_table, progress_bar, say
from simnet.errors import counted, number_text, shortened
from simnet.keys import KEYS

_MOST_SHOWN = 20


def _describes_devices(name: str) -> bool:
    """Whether a key says what the devices were given. The others are for simulating a run."""
    given = "graph values protocol parameters tune range seed data mixing flip precision"
    given += " down loss budget reliable data_bits checksum block"
    return name in given.split() or (KEYS[name].shapes_inputs and name != "positions")


@functools.partial(with_scenario_options, shows=_describes_devices)
def audit(
    capture: Annotated[
        Path,
        typer.Argument(
            metavar="CAPTURE",
            help="A table or JSON lines with round, source, target and bits, or a folder of them.",
        ),
    ],
    source: Source = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=NAME", help="A column's name, as in round=seq. Repeatable."),
    ] = None,
    first_round: Annotated[
        int | None, typer.Option(metavar="K", help="The capture's number for the first round.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 if anything could not be judged.")
    ] = False,
    json: Json = False,
    **settings: Any,
) -> None:
    """Judge the frames that real devices sent, and name the first node at fault."""
    from simnet.observers.state_json import state_json

    names = dict(key_and_value(text, "--column") for text in column or ())
    with progress_bar("rounds") as progress:
        found = simnet.audit(
            capture,
            source,
            column=names,
            first_round=first_round,
            strict=strict,
            progress=progress,
            **settings,
        )
    print_notes(found.notes)
    if json:
        print_json(json_text.loads(state_json(found, finite_only=True)))
    else:
        _print_report(found)
    raise typer.Exit(0 if found else 1)


def _print_report(found: "simnet.Audit") -> None:
    rounds = counted(found.rounds, "round")
    if found.violation:
        say(f"FAILED: {found.violation}.", "red")
    elif found.unjudged:
        say(f"INCOMPLETE: no fault was found in {rounds}, but not all could be judged.", "yellow")
    else:
        say(f"OK: no fault was found in {rounds}.", "green")
    checked = {
        f"Exactly: all that the state decides in {counted(found.exact, 'frame')}.": found.exact,
        f"To within {found.precision} rounding: {counted(found.rounded, 'frame')}.": found.rounded,
        f"By chance: the random x of {counted(found.by_chance, 'frame')}.": found.by_chance,
    }
    sections = {
        "Workings": found.workings,
        "Also at fault": _first([f"{each}." for each in found.violations[1:]]),
        "Checked": [line for line, count in checked.items() if count],
        "Not judged": _first(found.unjudged),
        "Keep in mind": found.caveats,
    }
    for title, lines in sections.items():
        if lines:
            say(title, "bold")
        for line in lines:
            say(f"  {line}")
    known = {label: state for label, state in found.states.items() if state}
    if known:
        say("Final states that the bits imply", "bold")
        names = list(next(iter(known.values())))
        rows = [[label, *(_text(state.get(n)) for n in names)] for label, state in known.items()]
        print_table(["node", *names], rows[:_MOST_SHOWN])
        if rows[_MOST_SHOWN:]:
            say(f"… and {len(rows) - _MOST_SHOWN:,} more nodes; --json lists them all.")


def _first(lines: list[str]) -> list[str]:
    rest = len(lines) - _MOST_SHOWN
    if rest <= 0:
        return lines
    return [*lines[:_MOST_SHOWN], f"… and {rest:,} more; --json lists them all."]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return shortened(", ".join(f"{key}: {number_text(each)}" for key, each in value.items()))
    return number_text(value)
