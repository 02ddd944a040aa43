"""The one place where a user's file becomes bytes, and bytes become text."""

import codecs
import gzip
import io
import re
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from simnet import limits
from simnet.errors import InputError

_CHUNK = 1 << 22
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Signs that never stand inside a word, and so show that the code page is wrong.
_MISREAD = re.compile("\ufffd|[£¥¨¯¹³¼¾¿±Ÿ˝˘ˇ][a-z]|[a-z][£¥¨¯¹¼¾¿±Ÿ˝˘ˇ]")
_WINDOWS_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)]


def read_bytes(path: Path, how: list[str], *, may_be_empty: bool = False) -> bytes:
    """The file's content, decompressed if need be. `how` gains what a user should know."""
    try:
        limits.refuse_above(path.stat().st_size, limits.FILE_BYTES, "bytes", str(path))
        with path.open("rb") as file:
            content = _read_within_limit(file, path)
    except FileNotFoundError:
        raise InputError(f"there is no file {path}; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name a file in it") from None
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content, path)
        how.append("gzip")
    if (not content or content.isspace()) and not may_be_empty:
        raise InputError(f"{path} is empty; check that it was saved")
    return content


def _read_within_limit(file: io.BufferedReader, path: Path) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):  # a pipe has no size to check beforehand
        content.write(chunk)
        limits.refuse_above(content.tell(), limits.FILE_BYTES, "bytes", str(path))
    return content.getvalue()


def _gunzip(content: bytes, path: Path) -> bytes:
    try:
        # Measured before it is kept, so that refusing a bomb takes no memory.
        with gzip.open(io.BytesIO(content)) as stream:
            while stream.read(_CHUNK):
                limits.refuse_above(
                    stream.tell(), limits.FILE_BYTES, "bytes once decompressed", str(path)
                )
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}); fetch it again") from None


def decode(content: bytes, path: Path, how: list[str], encoding: str | None = None) -> str:
    """Text with "\\n" for each line end. `encoding` is for files that are not Unicode."""
    chosen = _marked_encoding(content) or "utf-8"
    try:
        text = content.decode(chosen)
    except UnicodeDecodeError:
        if chosen != "utf-8":
            raise InputError(f"{path} is damaged {chosen} text; save it again as UTF-8") from None
        _refuse_binary(b"\0" in content, path)
        chosen = encoding or _likely_code_page(content, path)
        try:
            text = content.decode(chosen)
        except (UnicodeDecodeError, LookupError):
            raise InputError(
                f"{path} is neither UTF-8 nor {chosen} text; name its encoding with --encoding"
            ) from None
        if not encoding:
            word = next((word for word in text.split() if not word.isascii()), "")
            chosen += f" by a guess, giving {word[:30]!r} (if that is wrong, pass --encoding)"
    _refuse_binary("\0" in text, path)
    if not chosen.startswith("utf-8"):
        how.append(chosen)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path} is empty; check that it was saved")
    return text


def lines_of(text: str) -> Callable[[], Iterator[str]]:
    """A function that goes through the text's lines anew at each call."""
    content = text.encode()  # a quarter of the memory that StringIO would take
    return lambda: io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")


def streamed_lines(path: Path) -> Callable[[], Iterator[str]] | None:
    """As `lines_of`, but straight from a file of UTF-8, which then takes no memory.

    It is None for any other file, which `read_bytes` and `decode` must read or refuse.
    """

    def lines() -> Iterator[str]:
        with path.open("rb") as file:
            is_gzip = file.peek(2).startswith(b"\x1f\x8b")
            stream = gzip.GzipFile(fileobj=file) if is_gzip else file
            with io.TextIOWrapper(stream, "utf-8-sig") as text:
                while line := text.readline(limits.LINE_LENGTH):
                    if "\0" in line or len(line) == limits.LINE_LENGTH:
                        raise ValueError
                    yield line

    try:
        if not path.is_file() or path.stat().st_size < _CHUNK // 4:
            return None
        deque(lines(), maxlen=0)
    except (OSError, ValueError, EOFError, zlib.error):
        return None
    return lines


def _refuse_binary(is_binary: bool, path: Path) -> None:
    if is_binary:
        raise InputError(f"{path} is neither text nor a format that simnet reads; save it as CSV")


def _marked_encoding(content: bytes) -> str | None:
    """The encoding that the bytes themselves show, or None for UTF-8 and code pages."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero half of each ASCII character.
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > 4 * min(even, odd) and max(even, odd) > len(content[:2000]) // 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _likely_code_page(content: bytes, path: Path) -> str:
    """Guess the encoding of text that is not UTF-8, or else refuse it.

    A few labels fit many code pages, so a guess is made only if the words look right in it.
    """
    from charset_normalizer import from_bytes

    as_utf8 = content.decode(errors="replace")
    wrong = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 2 * wrong:
        line = as_utf8.count("\n", 0, as_utf8.index("\ufffd")) + 1
        raise InputError(
            f"{path}, line {line}: a character is not UTF-8, as others in the file are; "
            "type it again, or name the encoding with --encoding"
        )
    sample = b"\n".join(islice((line for line in io.BytesIO(content) if not line.isascii()), 500))
    non_ascii = len(re.findall(rb"[\x80-\xff]", sample))
    if 4 * len(re.findall(rb"(?=[\x80-\xff]{3})", sample)) < non_ascii:  # few are three in a row
        for latin in ("cp1252", "cp1250"):  # accents among plain letters
            if not _MISREAD.search(sample.decode(latin, "replace")):
                return latin
    best = from_bytes(sample, cp_isolation=[*_WINDOWS_CODE_PAGES, "gb18030"]).best()
    if best and best.encoding == "cp1251":
        return best.encoding
    guess = f", perhaps --encoding {best.encoding}" if best else " with --encoding"
    raise InputError(f"{path} is not UTF-8; save it as UTF-8, or name its code page{guess}")
