"""The command line. It only parses and prints; heavy imports wait until a command runs."""

import atexit
import functools
import gc
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

import simnet
from simnet.cli import (
    auditing,
    debugging,
    diffing,
    exporting,
    running,
    shrinking,
    studies,
    teaching,
)
from simnet.cli.output import print_error, print_notes
from simnet.cli.streams import ReaderGone, guarded_streams
from simnet.interrupts import Terminated, termination_as_interrupt
from simnet.keywords import on_the_command_line

app = typer.Typer(
    help="Simulate networks whose links go one way and carry only a few bits.\n\n"
    "Start with: simnet run paper",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Run": [running.run, running.check, running.scenarios, exporting.export],
    "Study": [studies.sweep, studies.compare, studies.paper],
    "Debug": [
        debugging.log,
        debugging.explain,
        debugging.verify,
        diffing.diff,
        shrinking.shrink,
        auditing.audit,
    ],
    "Teach": [teaching.view, teaching.play, teaching.lessons, teaching.grade],
}


def _with_own_status_for_sigterm(command: Callable[..., None]) -> Callable[..., None]:
    """Give SIGTERM and SIGHUP their own exit statuses. Typer would give the 130 of Ctrl-C."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        try:
            command(**arguments)
        except Terminated as termination:
            raise typer.Exit(termination.code) from None

    return wrapper


for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_with_own_status_for_sigterm(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"simnet {simnet.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Holds the options that belong to no command."""


@functools.cache
def _program() -> Any:
    program: Any = typer.main.get_command(app)
    for command in (program, *program.commands.values()):
        context = command.context_class(command, **(app.info.context_settings or {}))
        for parameter in command.get_params(context):
            # Typer would print a type, such as <bool>, beside each switch.
            if getattr(parameter, "is_flag", False):
                parameter.metavar = " "
    return program


def main(arguments: list[str] | None = None) -> None:
    """Run a command line, by default this process's own, and exit with its status."""
    if arguments is None:
        # The process is ours. Looking for cycles among the libraries' objects would take a second.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    with guarded_streams(), on_the_command_line(), termination_as_interrupt():
        try:
            try:
                _program()(arguments, prog_name="simnet")
            finally:
                sys.stdout.flush()
        except SystemExit:
            raise  # caught first, because naming ProtocolError below imports NumPy and slows --help
        except ReaderGone:
            sys.exit(0)
        except MemoryError:
            print_error("out of memory; use a smaller network, or --engine fast")
            sys.exit(2)
        except simnet.InputError as error:
            print_notes(getattr(error, "__notes__", []))
            print_error(str(error))
            sys.exit(2)
        except simnet.ProtocolError as error:
            print_notes(getattr(error, "__notes__", []))
            print_error(str(error))
            sys.exit(1)
