"""The options that commands share. Those of the scenario are made from `simnet.keys`."""

import csv
import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from simnet.errors import InputError
from simnet.keys import KEYS, Key, Keys, in_groups, option_of

Source = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML file, a bundled name, a run record or a graph. Options override it.",
        show_default=False,
    ),
]
Record = Annotated[
    Path, typer.Argument(metavar="RECORD", help="A folder that `simnet run --out` wrote.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results to this folder.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results there.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]

#: By a word in a key's declared type, the type of its option. Any other option is text.
_OPTION_TYPES = {
    r"tuple\[types.Real": tuple[float, float],
    "bool": bool,
    "Count|Width": int,
    "Real|Positive|Probability|Seconds|Timeout|Rate": float,
}


def _declare(name: str, key: Key, *, hidden: bool = False) -> inspect.Parameter:
    """A key's option, as a parameter that Typer understands."""
    flag, declared = option_of(name), Keys.__annotations__[name]
    kinds = (kind for words, kind in _OPTION_TYPES.items() if re.search(words, declared))
    kind: Any = next(kinds, str)
    if key.repeats:
        kind = list[str]
    about = key.about
    if key.default_text:
        about += f" Default: {key.default_text}."
    if key.repeats:
        about += " Repeatable."
    option = typer.Option(
        f"--{flag}/--no-{flag}" if key.negatable else f"--{flag}",
        metavar=key.placeholder or None,
        hidden=hidden,
        help=about,
        rich_help_panel=key.group,
        show_default=False,
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


#: For the commands that replay a record, which must be told its roles again.
Roles, Programs, Devices, Medium = (
    _declare(name, KEYS[name]).annotation for name in ("roles", "programs", "devices", "medium")
)
Precision, OwnLayers = (
    _declare(name, KEYS[name]).annotation for name in ("precision", "own_layers")
)


def with_scenario_options(
    command: Callable[..., None], shows: Callable[[str], bool] = KEYS.__contains__
) -> Callable[..., None]:
    """Give a command the scenario options; it gets those that were used as `**settings`.

    An option that the command declares itself keeps the command's meaning. `shows` says of each
    key whether `--help` lists its option.
    """
    own = dict(inspect.signature(command).parameters)
    del own["settings"]
    keys = [(name, key) for name, key in in_groups() if key.placeholder is not None]
    shared = [_declare(name, key, hidden=not shows(name)) for name, key in keys if name not in own]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {option.name: arguments.pop(option.name) for option in shared}
        command(**arguments, **_as_settings(given))

    wrapper.__signature__ = inspect.Signature([*own.values(), *shared])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in (*own.values(), *shared)}
    return wrapper


def _as_settings(given: dict[str, Any]) -> dict[str, Any]:
    settings = {key: value for key, value in given.items() if value not in (None, [], ())}
    for name, convert in (("parameters", str), ("graph_arguments", typed)):
        if name in settings:
            pairs = (key_and_value(text, f"--{option_of(name)}") for text in settings[name])
            settings[name] = {key: convert(value) for key, value in pairs}
    settings |= by_node(**{key: settings.get(key) for key in ("roles", "programs", "devices")})
    for name in (name for name in settings if KEYS[name].default == ()):
        settings[name] = [_entry(name, text) for text in settings[name]]
    return settings


def by_node(**options: list[str] | None) -> dict[str, Any]:
    """For each of these keys that was given, its table, from words such as "b=./node"."""
    tables: dict[str, dict[str, str]] = {}
    for name, texts in options.items():
        for text in texts or ():
            label, _, what = (part.strip() for part in text.partition("="))
            if not (label and what) or label in tables.setdefault(name, {}):
                raise InputError(
                    f"cannot read --{option_of(name)} {text!r}; write it as "
                    f"{KEYS[name].placeholder}, once for a node"
                )
            tables[name][label] = what
    return tables


def key_and_value(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"cannot read {flag} {text!r}; write it as KEY=VALUE")
    return key.replace("-", "_"), value


def comma_separated(text: str) -> list[str]:
    """As in CSV, quotation marks keep a comma inside a label."""
    return next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])


def _entry(name: str, text: str) -> dict[str, Any]:
    """One entry of a key that is a list of tables, from its fields in order."""
    from simnet import key_types  # imports Pydantic

    table = getattr(key_types, re.findall(r"types\.(\w+)", Keys.__annotations__[name])[0])
    words, fields = comma_separated(text), table.model_fields
    if not sum(field.is_required() for field in fields.values()) <= len(words) <= len(fields):
        raise InputError(f"cannot read --{name} {text!r}; write it as {KEYS[name].placeholder}")
    entry: dict[str, Any] = dict(zip(fields, words, strict=False))
    if "rounds" in entry:
        entry["rounds"] = span(entry["rounds"])
    return entry


def span(text: str) -> tuple[int, int]:
    """Rounds A to B, both included, from "A:B", "A:", ":B" or "A"."""
    first, colon, last = text.partition(":")
    try:
        if colon:
            ends = int(first or 0), int(last or 2**62)
        else:
            only = int(first)
            ends = only, only
    except ValueError:
        ends = 0, -1
    if not 0 <= ends[0] <= ends[1]:
        raise InputError(f"cannot read the rounds {text!r}; write FIRST:LAST, as in 10:20")
    return ends


def typed(word: str) -> Any:
    """The word as a whole number or a real, if it is one."""
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word
