"""The commands `view`, `play`, `lessons` and `grade`."""

import tempfile
import webbrowser
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import simnet
from simnet.cli.options import Json, Overwrite, Source, span, with_scenario_options
from simnet.cli.output import print_json, print_notes, print_table, progress_bar, say
from simnet.disk import refuse_existing_file
from simnet.errors import suggestion

NoOpen = Annotated[bool, typer.Option("--no-open", help="Write the page without opening it.")]
_GIF_ROUNDS = 30


def _temporary(name: str) -> Path:
    return Path(tempfile.mkdtemp(prefix="simnet-")) / name


def _announce(path: Path, should_open: bool) -> None:
    say(f"Wrote {path}")
    if should_open and not webbrowser.open(path.resolve().as_uri()):
        print_notes(["Found no browser to open it with; open the file yourself."])


@with_scenario_options
def view(
    source: Source = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page. Default: a temporary file.")
    ] = None,
    gif: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help=f"Write an animation: {_GIF_ROUNDS} rounds, or up to 60."
        ),
    ] = None,
    rounds: Annotated[
        str | None, typer.Option(metavar="A:B", help="Show rounds A to B, or the first N.")
    ] = None,
    no_open: NoOpen = False,
    overwrite: Overwrite = False,
    **settings: Any,
) -> None:
    """Watch a record or a scenario, frame by frame, in one self-contained HTML file."""
    if gif and gif.suffix.lower() != ".gif":
        raise simnet.InputError(f"--gif {gif} does not end in .gif; give it that ending")
    for path in filter(None, (out, gif)):
        refuse_existing_file(path, overwrite)
    shown: Any = None
    if rounds:
        shown = int(rounds) if rounds.isdecimal() else span(rounds)
    elif gif and not out:
        shown = _GIF_ROUNDS
    with progress_bar("rounds") as progress:
        page = simnet.view(source, rounds=shown, progress=progress, **settings)
    print_notes(page.notes)
    if gif:
        page.save(gif, overwrite=overwrite)
        _announce(gif, should_open=False)
    if out or not gif:
        path = out or _temporary("view.html")
        page.save(path, overwrite=overwrite)
        _announce(path, not no_open)


@with_scenario_options
def play(
    source: Source = None,
    port: Annotated[int, typer.Option(metavar="N", help="The port. 0 is any that is free.")] = 0,
    no_open: Annotated[bool, typer.Option("--no-open", help="Only print the address.")] = False,
    **settings: Any,
) -> None:
    """Edit a scenario on a live page, which runs it again after each change."""
    simnet.play(source, **settings).serve(port, open_browser=not no_open)


@with_scenario_options
def grade(
    lesson: Annotated[str, typer.Argument(metavar="LESSON", help="A lesson with a challenge.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The handed-in scenario files.")],
    json: Json = False,
    **settings: Any,
) -> None:
    """Check the scenario files that a class has handed in against a lesson's challenge."""
    grades = simnet.grade(lesson, folder, **settings)
    if json:
        print_json([asdict(each) for each in grades])
        return
    rows = [(each.file, "yes" if each.solved else "no", each.verdict) for each in grades]
    print_table(("file", "solved", "verdict"), rows)
    say(f"{sum(each.solved for each in grades)} of {len(grades)} solved the challenge.")


def lessons(
    number: Annotated[str | None, typer.Argument(metavar="N", help="The lesson to open.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write them all here, or just lesson N.")
    ] = None,
    no_open: NoOpen = False,
    overwrite: Overwrite = False,
) -> None:
    """List the guided lessons, open one, or write them all for a class."""
    about = {name: text for name, text in simnet.scenarios().items() if name.startswith("lesson-")}
    if number is None and out is None:
        print_table(("lesson", "about"), [(name[7:], text) for name, text in about.items()])
        print_notes(
            [
                "Open one with: simnet lessons 1. Write them all with: simnet lessons --out DIR",
                "To edit one, and try its challenge: simnet play lesson-1",
            ]
        )
        return
    names = [name for name in about if number in (None, name, name[7:])]
    if not names:
        raise simnet.InputError(
            f"there is no lesson {number!r}; {suggestion('', (n[7:] for n in about))}"
        )
    for name in names:
        path = out / f"{name}.html" if out else _temporary(f"{name}.html")
        simnet.view(name).save(path, overwrite=overwrite)
        _announce(path, not no_open and name == names[0])
