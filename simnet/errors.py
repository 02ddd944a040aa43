"""Bad input, and the means to describe it."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from channels.wording import counted as counted
from channels.wording import number_text as number_text
from simnet.keywords import for_this_caller


class InputError(ValueError):
    """A file, option or scenario cannot be used. The message names the cause and the remedy.

    It is a `ValueError`. The command line prints the message and exits with status 2.

    >>> try:
    ...     simnet.run("ring:3", round=10)
    ... except simnet.InputError as error:
    ...     print(error)
    unknown key 'round'; did you mean 'rounds'?
    """

    def __str__(self) -> str:
        """Messages name options, such as --out. A caller in Python gets keywords instead."""
        return for_this_caller(super().__str__())


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: "did you mean …?", or else all the choices."""
    choices = sorted(set(known))
    near = get_close_matches(word.lower(), choices, n=1)
    if near:
        return f"did you mean {near[0]!r}?"
    if choices:
        return f"choose from {', '.join(choices)}"
    return "there are none"


def some(labels: Sequence[object], most: int = 6) -> str:
    """A list short enough for a message."""
    shown = ", ".join(shortened(str(label)) for label in labels[:most])
    if len(labels) > most:
        return f"{shown} and {len(labels) - most:,} more"
    return shown


def shortened(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def printable(text: str) -> str:
    """The text with each control character spelled out, so that it does nothing in a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
