"""Matrix Market and MATLAB files, through SciPy. Row → column is a link."""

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
from simnet.errors import InputError, some
from simnet.inputs.reading import Hints, Listing, refusing_damage

_COMPRESSED_VARIABLE = 15


def _listing(
    kind: str, matrix: Any, labels: list[str] | None, path: Path, how: list[str]
) -> Listing:
    from scipy.sparse import coo_array

    limits.refuse_large_network(matrix.shape[0], 0, str(path))
    entries = coo_array(matrix)
    if np.iscomplexobj(entries.data) or not np.isfinite(entries.data).all():
        raise InputError(f"{path} has complex, infinite or NaN entries; write 0 for no link")
    how += [*["nodes numbered from 1"] * (labels is None), "row → column"]
    labels = labels or list(map(str, range(1, matrix.shape[0] + 1)))
    return Listing(kind, labels, entries.row, entries.col, entries.data)


def read_matrix_market(text: str, path: Path, _: Hints, how: list[str]) -> Listing:
    import scipy.io

    io_of: Any = scipy.io
    content = re.sub(r"(?i)^\s*%+MatrixMarket", "%%MatrixMarket", text, count=1).encode() + b"\n"
    with refusing_damage(path, "Matrix Market"):
        # The size line is read here because SciPy sets memory aside for it before checking it.
        size_line = next(line for line in io.BytesIO(content) if line.strip() and b"%" not in line)
        rows, columns, *entries = map(int, size_line.split())
        limits.refuse_large_network(rows, entries[0] if entries else rows * columns, str(path))
        if rows != columns:
            raise InputError(f"{path} is {rows}×{columns}; an adjacency matrix must be square")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about which of two sparse types it returns
            listing = _listing("Matrix Market", io_of.mmread(io.BytesIO(content)), None, path, how)
    if "general" not in text.lstrip().partition("\n")[0].lower():
        listing.direction = "symmetric, so undirected: each entry taken as two links"
    return listing


def _refuse_bomb(content: bytes, path: Path) -> None:
    order, place, total = "<" if content[126:128] == b"IM" else ">", 128, 0
    while content.startswith(b"MATLAB 5") and place + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, place)
        packed, place = content[place + 8 : place + 8 + size], place + 8 + size
        unpacker = zlib.decompressobj()
        while kind == _COMPRESSED_VARIABLE and (part := unpacker.decompress(packed, 1 << 22)):
            total, packed = total + len(part), unpacker.unconsumed_tail
            limits.refuse_above(total, limits.FILE_BYTES, "bytes once decompressed", str(path))


def _variables(struct_: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct_.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{name}.")
        elif hasattr(value, "shape") and not name.startswith("__"):
            yield prefix + name, value


def read_matlab(content: bytes, path: Path, hints: Hints, how: list[str]) -> Listing:
    import scipy.io

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is a version 7.3 MAT-file; in MATLAB, save it again with '-v7'")
    with refusing_damage(path, "a MATLAB file"):
        _refuse_bomb(content, path)
        file: Any = io.BytesIO(content)
        variables = dict(_variables(scipy.io.loadmat(file, simplify_cells=True)))
    square = [
        name
        for name, value in variables.items()
        if value.ndim == 2 and value.shape[0] == value.shape[1] and value.dtype.kind in "biufc"
    ]
    chosen = [name for name in square if hints.sheet in (None, name)]
    if len(chosen) != 1:
        found = f"the square matrices {some(square)}; pick one with --sheet"
        raise InputError(f"{path} has {found if square else 'no square matrix; save one in it'}")
    matrix = variables[chosen[0]]
    how.append(f"variable {chosen[0]!r}")
    names = {
        name: [str(label).strip() for label in value]
        for name, value in variables.items()
        if value.shape == matrix.shape[:1] and all(isinstance(label, str) for label in value)
    }
    usable = [
        n
        for n, labels in names.items()
        if len(set(labels)) == len(labels) and hints.node_labels in (None, n)
    ]
    labels = names[usable[0]] if len(usable) == 1 else None
    if labels:
        how.append(f"labels from {usable[0]!r}")
    elif hints.node_labels not in (None, "id"):
        raise InputError(
            f"{path} has no list of distinct labels {hints.node_labels!r}; pass --node-labels id"
        )
    return _listing("a MATLAB file", matrix, labels, path, how)
