"""Respelling a message's options as the keywords that a caller in Python would use."""

import contextlib
import re
from collections.abc import Iterator

_SWITCHES = (
    "overwrite log trace check tune header transpose undirected redraw drop-unvalued "
    "largest-component loss-from-strength reliable"
).split()
#: After these, any word that is not part of the sentence is the option's value.
_NAMING = "engine protocol graph-format node-labels strength repeats".split()
_OTHERS = (
    "graph graph-argument values data target metric schedule out rounds range budget columns sheet "
    "encoding value-column value-sheet node-column min-strength loss burst-start set protocols "
    "graphs trials workers scheduler vary gif data-bits iterations deadline positions"
).split()
_SENTENCE = "and or to out if in is needs one with it".split()
_KEYWORDS = {"metric": "metrics", "graph-argument": "graph_arguments", "set": "parameters"}
# A whole command line is matched first, and left as it is.
_OPTION = re.compile(
    r"`[^`]*`|simnet run .*|(?<![\w-])--(?P<no>no-)?(?P<name>{})(?![\w-])"
    r"(?: (?P<word>'[^']*'|[^\s;)]*[^\s;),.]))?".format("|".join(_SWITCHES + _NAMING + _OTHERS))
)
_is_command_line = False


@contextlib.contextmanager
def on_the_command_line() -> Iterator[None]:
    global _is_command_line
    before, _is_command_line = _is_command_line, True
    try:
        yield
    finally:
        _is_command_line = before


def for_this_caller(message: str) -> str:
    return message if _is_command_line else _OPTION.sub(_as_keyword, message)


def _as_keyword(found: re.Match[str]) -> str:
    name, word = found["name"], found["word"]
    if name is None:
        return found[0]
    keyword = _KEYWORDS.get(name, name.replace("-", "_"))
    rest = f" {for_this_caller(word)}" if word else ""
    if name in _SWITCHES:
        return f"{keyword}={not found['no']}{rest}"
    is_plain_word = not word or word.startswith("--") or (word.isalpha() and word.islower())
    if not word or word in _SENTENCE or (is_plain_word and name not in _NAMING):
        return f"`{keyword}`{rest}"
    word = word.strip("'")
    if name == "set" and "=" in word:
        return "parameters={{{!r}: {!r}}}".format(*word.split("=", 1))
    if name == "rounds" and ":" in word:
        return f"rounds=({word.replace(':', ', ')})"
    return f"{keyword}={word if word.isdecimal() else repr(word)}"
