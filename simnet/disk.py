"""Output files: none is overwritten unasked, and none is left half-written."""

import contextlib
import errno
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from simnet.errors import InputError


class WriteError(InputError):
    """A file could not be written, as on a full disk."""


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn an `OSError` in this block into a `WriteError` that says what to do."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = (
                "the disk is full. Files already written are whole; free some space or choose "
                "another --out"
            )
        else:
            remedy = f"{error.strerror or error}; choose another --out"
        raise WriteError(f"cannot write {path}: {remedy}") from error


def refuse_existing_file(path: Path, overwrite: bool) -> None:
    with writing_to(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file; choose another name")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists; choose another name, or pass --overwrite")


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that appears under its name only once all of it is written."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with writing_to(path):
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextlib.contextmanager
def streamed_file(path: Path) -> Iterator[BinaryIO]:
    """A file of lines that can be read as it grows. After a failure it ends on a whole line."""
    with writing_to(path):
        try:
            with path.open("wb", buffering=1 << 16) as file:
                yield file
        except OSError:
            with contextlib.suppress(OSError), path.open("r+b") as written:
                start = written.seek(max(0, path.stat().st_size - (1 << 20)))
                written.truncate(start + written.read().rfind(b"\n") + 1)
            raise


def write_bytes(path: Path, content: bytes) -> None:
    with whole_file(path) as file:
        file.write(content)


def write_json(path: Path, content: object) -> None:
    write_bytes(path, f"{json.dumps(content, indent=2)}\n".encode())
