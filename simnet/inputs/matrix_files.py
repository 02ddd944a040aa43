"""Matrix Market, MATLAB and NumPy files. Row → column is a link."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from simnet import limits
from simnet.errors import InputError, shortened, some
from simnet.inputs.cells import has_two_readings
from simnet.inputs.reading import Hints, Listing, refusing_damage
from simnet.inputs.strengths import refuse_named_strength

_COMPRESSED_VARIABLE = 15


def _listing(
    kind: str, matrix: Any, labels: list[str] | None, path: Path, how: list[str], first: int = 1
) -> Listing:
    """A link for each entry that is not 0. Without `labels`, nodes are numbered from `first`."""
    from scipy.sparse import coo_array

    limits.refuse_large_network(matrix.shape[0], 0, str(path))
    entries = coo_array(matrix)
    if np.iscomplexobj(entries.data) or not np.isfinite(entries.data).all():
        raise InputError(f"{path} has complex, infinite or NaN entries; write 0 for no link")
    if labels is None:
        how.append(f"nodes numbered from {first}")
    how.append("row → column")
    labels = labels or list(map(str, range(first, first + matrix.shape[0])))
    return Listing(kind, labels, entries.row, entries.col, entries.data)


def read_npy(content: bytes, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read a square matrix from a .npy file, unpickling nothing.

    `np.load` is not used, because it would set aside whatever memory the header asks for.
    """
    refuse_named_strength(hints, path)
    file, npy = io.BytesIO(content), np.lib.format
    with refusing_damage(path, "a NumPy file"):
        if npy.read_magic(file) == (1, 0):
            shape, is_by_column, dtype = npy.read_array_header_1_0(file)
        else:
            shape, is_by_column, dtype = npy.read_array_header_2_0(file)
        if len(shape) != 2 or shape[0] != shape[1] or dtype.kind not in "biuf":
            raise InputError(
                f"{path} holds an array of {dtype} with the shape {shape}; save a dense square "
                'matrix of numbers, or write a list of links with np.savetxt(…, fmt="%s")'
            )
        entries = np.frombuffer(content, dtype, offset=file.tell())
        matrix = entries.reshape(shape, order="F" if is_by_column else "C")
    # SciPy takes neither half precision nor the other byte order.
    if dtype.itemsize != 1:
        matrix = matrix.astype(np.float64, copy=False)
    return _listing("a NumPy matrix", matrix, None, path, how, first=0)


def read_matrix_market(text: str, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read a Matrix Market file. SciPy gives both links for each entry of a symmetric one."""
    import scipy.io

    refuse_named_strength(hints, path)
    untyped_io: Any = scipy.io
    content = re.sub(r"(?i)^\s*%+MatrixMarket", "%%MatrixMarket", text, count=1).encode() + b"\n"
    with refusing_damage(path, "Matrix Market"):
        # The size line is read here because SciPy sets memory aside for it before checking it.
        lines = io.BytesIO(content)
        size_line = next(line for line in lines if line.strip() and b"%" not in line)
        rows, columns, *entries = map(int, size_line.split())
        limits.refuse_large_network(rows, entries[0] if entries else rows * columns, str(path))
        if rows != columns:
            raise InputError(f"{path} is {rows}×{columns}; an adjacency matrix must be square")
        content = _checked_entries(content, lines.tell(), path, how)
        with warnings.catch_warnings(action="ignore"):  # about which sparse type it returns
            listing = _listing(
                "Matrix Market", untyped_io.mmread(io.BytesIO(content)), None, path, how
            )
    banner = content[:200].partition(b"\n")[0].lower()
    if b"pattern" in banner:
        listing.strengths = None
    if b"general" not in banner:
        listing.direction = "symmetric, so undirected: each entry taken as two links"
    return listing


def _checked_entries(content: bytes, start: int, path: Path, how: list[str]) -> bytes:
    """The content with decimal commas made points. Refuses any other entry that is not plain.

    SciPy reads a number only up to the first character that it does not expect, so 0,9 would be 0.
    """
    banner = content[:200].partition(b"\n")[0].lower()
    if content.find(b",", start) >= 0 and content.find(b".", start) < 0:
        cells = (cell[0].decode() for cell in re.compile(rb"\S*,\S*").finditer(content, start))
        if not all(map(has_two_readings, cells)):
            content = content[:start] + content[start:].replace(b",", b".")
            how.append("decimal commas")
    whole, real = rb"[+-]?+\d++", rb"[+-]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d++)?+"
    value = real
    if b"integer" in banner:
        value = rb"(?:%b(?:\.0*+)?+)" % whole
    if b"coordinate" in banner and b"pattern" in banner:
        value = rb"\d++[ \t]++\d++"
    elif b"coordinate" in banner:
        value = rb"\d++[ \t]++\d++[ \t]++" + value
    sound = re.compile(rb"(?:[ \t]*+(?:%b[ \t]*+)?+\n)*+" % value).match(content, start)
    if sound and sound.end() < len(content) and b"complex" not in banner:
        line = content[sound.end() : sound.end() + 200].partition(b"\n")[0].decode(errors="replace")
        number = content.count(b"\n", 0, sound.end()) + 1
        raise InputError(
            f"{path}, line {number}: {shortened(line)!r} is not an entry of the kind that the "
            "first line declares; correct one of them, and write plain finite numbers"
        )
    return content


def _refuse_large_once_decompressed(content: bytes, path: Path) -> None:
    """Measure the compressed variables a piece at a time, before SciPy unpacks them whole."""
    order = "<" if content[126:128] == b"IM" else ">"
    offset, total = 128, 0
    while content.startswith(b"MATLAB 5") and offset + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, offset)
        packed, offset = content[offset + 8 : offset + 8 + size], offset + 8 + size
        unpacker = zlib.decompressobj()
        while kind == _COMPRESSED_VARIABLE and (part := unpacker.decompress(packed, 1 << 22)):
            total, packed = total + len(part), unpacker.unconsumed_tail
            limits.refuse_above(total, limits.FILE_BYTES, "bytes once decompressed", str(path))


def _variables(struct_: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every array in a MATLAB file, with a dotted name for those inside structs."""
    for name, value in struct_.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{name}.")
        elif hasattr(value, "shape") and not name.startswith("__"):
            yield prefix + name, value


def read_matlab(content: bytes, path: Path, hints: Hints, how: list[str]) -> Listing:
    """Read the file's one square matrix, or the one that `hints.sheet` names.

    If just one variable is a list of distinct names, one for each row, those are the labels.
    """
    import scipy.io

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is a version 7.3 MAT-file; in MATLAB, save it again with '-v7'")
    with refusing_damage(path, "a MATLAB file"):
        _refuse_large_once_decompressed(content, path)
        file: Any = io.BytesIO(content)
        variables = dict(_variables(scipy.io.loadmat(file, simplify_cells=True)))
    square = [
        name
        for name, value in variables.items()
        if value.ndim == 2 and value.shape[0] == value.shape[1] and value.dtype.kind in "biufc"
    ]
    chosen = [name for name in square if hints.sheet in (None, name)]
    if not square:
        raise InputError(f"{path} has no square matrix; save one in it")
    if len(chosen) != 1:
        raise InputError(f"{path} has the square matrices {some(square)}; pick one with --sheet")
    refuse_named_strength(hints, path)
    matrix = variables[chosen[0]]
    if hasattr(matrix, "indptr"):
        with refusing_damage(path, "a MATLAB file"):  # SciPy would follow these out of its arrays
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("its sparse matrix has a damaged column pointer")
            matrix.check_format(full_check=True)
    how.append(f"variable {chosen[0]!r}")
    names = {
        name: [str(label).strip() for label in value]
        for name, value in variables.items()
        if value.shape == matrix.shape[:1] and all(isinstance(label, str) for label in value)
    }
    distinct = [name for name, labels in names.items() if len(set(labels)) == len(labels)]
    usable = [name for name in distinct if hints.node_labels in (None, name)]
    labels = None
    if len(usable) == 1:
        labels = names[usable[0]]
    if labels:
        how.append(f"labels from {usable[0]!r}")
    elif hints.node_labels not in (None, "id"):
        raise InputError(
            f"{path} has no list of distinct labels {hints.node_labels!r}; pass --node-labels id"
        )
    return _listing("a MATLAB file", matrix, labels, path, how)
