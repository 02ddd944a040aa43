"""A program's command: splitting it into words, and saying why it would not start."""

import codecs
import errno
import os
import shlex
import shutil
from pathlib import Path

LINE_ENDS_ADVICE = (
    "The script has Windows line ends (CRLF), which spoil its #! line; save it with LF line ends"
)


def words_of(command: str, *, on_windows: bool = os.name == "nt") -> list[str]:
    """The words, as a shell would split them. On Windows a backslash is part of a path."""
    splitter = shlex.shlex(command, posix=True)
    splitter.whitespace_split, splitter.commenters = True, ""
    if on_windows:
        splitter.escape = ""
    return list(splitter)


def _first_line(program: str) -> bytes:
    try:
        with Path(shutil.which(program) or program).open("rb") as file:
            return file.readline(500)
    except OSError:
        return b""


def has_windows_line_ends(program: str) -> bool:
    """Whether it is a script whose `#!` line ends in a carriage return."""
    line = _first_line(program)
    return line.startswith(b"#!") and line.endswith(b"\r\n")


def why_not_started(command: str, error: OSError) -> str:
    """The cause of an error in starting a command, and its remedy."""
    program, as_typed = words_of(command)[0], words_of(command, on_windows=True)[0]
    line = _first_line(program)
    if not shutil.which(program) and Path(program).name == program and Path(program).is_file():
        return f"a program in this folder needs its path; write ./{program}"
    if line.startswith(codecs.BOM_UTF8):
        return "it begins with a byte-order mark, which hides its #! line; save it without one"
    if error.errno == errno.ENOEXEC:
        return (
            "it is not a program for this machine, and its first line does not begin with #!; if "
            f"it is a script, add that line or name its interpreter, as in 'python {program}'"
        )
    if error.errno == errno.ENOENT and has_windows_line_ends(program):
        return LINE_ENDS_ADVICE
    if error.errno == errno.ENOENT and line.startswith(b"#!"):
        interpreter = line[2:].decode(errors="replace").strip()
        return f"its #! line names {interpreter!r}, which is not here; correct that line"
    if error.errno == errno.ENOENT and as_typed != program:
        path = as_typed.replace("\\", "/")
        return f"on this system a backslash does not separate folders; write {path}"
    return f"{error}; check the path, as in ./node, and that the file is executable"
