"""Respelling a message's options as the keywords that a caller in Python would use."""

import contextlib
import re
from collections.abc import Iterator

from simnet.keys import KEYS, option_of

#: By option, its keyword: first for the scenario keys, then for the verbs' own arguments.
_KEYWORDS = {option_of(name): name for name, key in KEYS.items() if key.placeholder is not None}
_OWN_SWITCHES = "overwrite log trace check strict".split()
_KEYWORDS |= {
    option_of(name): name
    for name in (
        *_OWN_SWITCHES,
        *"out protocols graphs trials workers scheduler vary sample_every gif port".split(),
    )
}
#: After an option, these go on with the sentence and are not its value.
_SENTENCE = "and or to out if in is needs one with it".split()
# A whole command line is matched first, and left as it is.
_OPTION = re.compile(
    r"`[^`]*`|simnet run .*|(?<![\w-])--(?P<no>no-)?(?P<name>{})(?![\w-])"
    r"(?: (?P<word>'[^']*'|[^\s;)]*[^\s;),.]))?".format("|".join(_KEYWORDS))
)
_is_command_line = False


@contextlib.contextmanager
def on_the_command_line() -> Iterator[None]:
    """Within this, messages keep their options."""
    global _is_command_line
    before, _is_command_line = _is_command_line, True
    try:
        yield
    finally:
        _is_command_line = before


def for_this_caller(message: str) -> str:
    """In Python, `--engine simpy` becomes `engine='simpy'`."""
    return message if _is_command_line else _OPTION.sub(_as_keyword, message)


def _as_keyword(found: re.Match[str]) -> str:
    name, word = found["name"], found["word"]
    if name is None:
        return found[0]
    keyword, key = _KEYWORDS[name], KEYS.get(_KEYWORDS[name])
    rest = f" {for_this_caller(word)}" if word else ""
    if name in _OWN_SWITCHES or (key and key.placeholder == ""):
        return f"{keyword}={not found['no']}{rest}"
    is_plain_word = not word or word.startswith("--") or (word.isalpha() and word.islower())
    if not word or word in _SENTENCE or (is_plain_word and not (key and key.takes_words)):
        return f"`{keyword}`{rest}"
    word = word.strip("'")
    if name == "set" and "=" in word:
        return "parameters={{{!r}: {!r}}}".format(*word.split("=", 1))
    if name == "rounds" and ":" in word:
        return f"rounds=({word.replace(':', ', ')})"
    if word.isdecimal():
        return f"{keyword}={word}"
    return f"{keyword}={word!r}"
