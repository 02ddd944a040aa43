"""Output folders: one writer at a time, and old results stay until the new ones are whole.

Where a folder already holds results, new ones are written in its subfolder `.simnet-new`. One
rename to `.simnet-whole` then makes them the folder's results, and they are linked into place file
by file. If the process is killed meanwhile, readers use that subfolder (see `results_in`), and the
next writer finishes the move. The folder itself is never swapped: it may hold the user's files.
"""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from simnet.disk import writing_to
from simnet.errors import InputError, some

_LOCK, _NEW, _WHOLE, _SPENT = (f".simnet-{name}" for name in ("lock", "new", "whole", "spent"))


@dataclass(frozen=True)
class Contents:
    """The files that make up one kind of result."""

    noun: str
    #: Glob patterns. The first is the file whose presence says that the others are whole.
    patterns: tuple[str, ...]
    #: Whether the files of these names in a folder are simnet's, rather than the user's own.
    is_ours: Callable[[Path], bool]

    def files_in(self, folder: Path) -> list[Path]:
        return [path for pattern in self.patterns for path in sorted(folder.glob(pattern))]


def results_in(folder: str | os.PathLike[str]) -> Path:
    """Where to read a folder's results: in it, unless their writer was killed while moving them."""
    whole = Path(folder, _WHOLE)
    return whole if os.path.isdir(whole) else Path(folder)  # noqa: PTH112 (it never raises)


def refuse_occupied(folder: Path, overwrite: bool, contents: Contents) -> None:
    """Refuse a folder that is not empty, unless `overwrite`. Never let a user's file be lost."""
    with writing_to(folder):
        if not folder.exists():
            return
        if not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder; choose another name")
        names = (path.name for path in folder.iterdir())
        if not overwrite and not all(name == _LOCK or _is_partial(name) for name in names):
            raise InputError(f"{folder} already exists; choose another name, or pass --overwrite")
        in_the_way = [path.relative_to(folder) for path in contents.files_in(folder)]
        if in_the_way and not contents.is_ours(results_in(folder)):
            raise InputError(
                f"{folder} holds {some(in_the_way)}, which --overwrite would replace, but it is "
                f"not a {contents.noun}; choose another --out"
            )


def refuse_to_replace(inputs: Iterable[object], outputs: Iterable[Path]) -> None:
    """Refuse to write over an input file. Any of `inputs` that is not a path is ignored."""
    results = [path for path in outputs if path.exists()]
    for name in inputs:
        if isinstance(name, str | Path) and os.path.isfile(name):  # noqa: PTH113 (it never raises)
            for path in results:
                if Path(name).samefile(path):
                    raise InputError(
                        f"{path} is an input, and --overwrite would replace it; choose another "
                        "--out"
                    )


def _is_partial(name: str) -> bool:
    return name.startswith(".") and name.endswith(".partial")


class OutputFolder:
    """A locked output folder. Write in `place`, then `publish`."""

    def __init__(self, folder: Path, contents: Contents) -> None:
        self.folder = self.place = folder
        #: Where a killed writer may have left the beginnings of new results.
        self.pending = folder / _NEW
        self._contents = contents

    def begin(self, overwrite: bool) -> Path:
        """Choose and return `place`: the folder itself, or a subfolder if it holds old results."""
        refuse_occupied(self.folder, overwrite, self._contents)
        with writing_to(self.folder):
            shutil.rmtree(self.pending, ignore_errors=True)
            if self._contents.files_in(self.folder):
                self.place = self.pending
                self.place.mkdir()
        return self.place

    def publish(self) -> None:
        """Make what was written in `place` the folder's results."""
        if self.place == self.folder:
            return
        with writing_to(self.folder):
            for path in self._contents.files_in(self.place):
                with path.open("r+b") as file:  # or a power cut could lose both old and new
                    os.fsync(file.fileno())
            self.place.rename(self.folder / _WHOLE)
            self.place = self.folder
            self.finish_moving()

    def finish_moving(self) -> None:
        """Replace the old results with those in `.simnet-whole`. It is safe to do this again."""
        whole, spent = self.folder / _WHOLE, self.folder / _SPENT
        if spent.exists():
            shutil.rmtree(spent)
        if not whole.is_dir():
            return
        for old in self._contents.files_in(self.folder):
            old.unlink()
            if old.parent != self.folder and not any(old.parent.iterdir()):
                old.parent.rmdir()
        files = (path for path in whole.rglob("*") if path.is_file() and not _is_partial(path.name))
        for new in sorted(files, key=lambda path: path.match(self._contents.patterns[0])):
            target = self.folder / new.relative_to(whole)
            target.parent.mkdir(exist_ok=True)
            target.unlink(missing_ok=True)
            try:
                target.hardlink_to(new)
            except OSError:  # a file system that has no links
                shutil.copyfile(new, target)
        shutil.rmtree(whole.rename(spent))

    def clear_partial_files(self) -> None:
        """Delete the half-written files that a killed writer left."""
        for pattern in map(Path, self._contents.patterns):
            for path in self.folder.glob(str(pattern.with_name(f".{pattern.name}.*.partial"))):
                path.unlink()


@contextlib.contextmanager
def locked(folder: Path, contents: Contents) -> Iterator[OutputFolder]:
    """Make and lock an output folder, and tidy up after any writer that was killed in it."""
    from filelock import FileLock, Timeout

    output, lock = OutputFolder(folder, contents), FileLock(folder / _LOCK, timeout=0)
    with writing_to(folder):
        if folder.is_file():
            raise InputError(f"{folder} is a file, not a folder; choose another name")
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):  # nobody can write here, but a finished sweep can be read
        yield output
        return
    with writing_to(folder):
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"another simnet is writing in {folder}; wait for it, or choose another --out"
            ) from None
    try:
        with writing_to(folder):
            output.finish_moving()
            output.clear_partial_files()
        yield output
    finally:
        with contextlib.suppress(OSError):  # before the release, or it could be another's lock
            (folder / _LOCK).unlink()
        lock.release()
