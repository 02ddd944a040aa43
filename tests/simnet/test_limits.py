"""Each limit is met with a refusal, in a process that has little time and memory."""

import gzip
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import openpyxl
import pytest

import simnet
from tests.support import SIMNET, logged, write

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
MEGABYTE = bytes(1_000_000)


def capped(line, file_bytes=resource.RLIM_INFINITY):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1_200_000_000,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_bytes,) * 2)

    command = ["env", "OPENBLAS_NUM_THREADS=1", *SIMNET, *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    return done.stderr


def huge_file():
    with Path("g").open("wb") as file:
        file.truncate(500_000_001)


def zip_bomb():
    with zipfile.ZipFile("g", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sheet.xml", MEGABYTE * 201)


def wide_sheet():
    book = openpyxl.Workbook()
    for row in range(1, 1300):
        book.active.cell(row, 16_384, 1)
    book.save("g")


def matlab_bomb():
    packer = zlib.compressobj(1)
    body = b"".join(packer.compress(MEGABYTE) for _ in range(501)) + packer.flush()
    write("g", b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(body)) + body)


def gzipped(start, piece, count):
    return lambda: write("g", gzip.compress(start) + gzip.compress(piece) * count)


def text(content):
    return lambda: write("g", content)


CASES = {
    "500,000,000 bytes,": huge_file,
    "500,000,000 bytes once decompressed": gzipped(b"", MEGABYTE, 5000),
    "bytes once decompressed": matlab_bomb,
    "200,000,000 bytes once decompressed": zip_bomb,
    "200,000,000 bytes of graphml": gzipped(b"<graphml>", b" " * 1_000_000, 201),
    "25,000,000 lines": gzipped(b"", b"a b\n" * 1_000_000, 26),
    "characters in one line": gzipped(b"", b"a," * 1_000_000, 100),
    "10,000,000 tags": gzipped(b"<graphml>", b"<a/>" * 1_000_000, 40),
    "20,000,000 cells": wide_sheet,
    "XML entities": text(
        '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'
    ),
    "100 levels of nesting,": text("<graphml>" + "<a>" * 100_000),
    "100 levels of nesting": text('{"nodes": ' + "[" * 100_000),
    "100 levels": text("graph [ " + "a [ " * 100_000),
    "10 levels": text("digraph " + "{" * 40 + "}" * 40),
    "2,000,000 bytes of DOT": text("digraph {" + "a -> b;" * 300_000 + "}"),
    "5,000,000 nodes": text("*Vertices 9999999999\n"),
    "5,000,000 nodes,": text(
        "%%MatrixMarket matrix coordinate real general\n999999999 999999999 1\n1 2 1"
    ),
    "25,000,000 links": text(
        "%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n1 2 1"
    ),
}


@pytest.mark.parametrize("words", CASES)
def test_a_file_beyond_a_limit(words):
    CASES[words]()
    assert words in capped("run --graph g")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --graph complete:1000000", "25,000,000 links"),
        ("run --graph ring:999999999999", "5,000,000 nodes"),
        ("run --graph ring-chords:100000,0.5", "25,000,000 links"),
        ("run --graph geometric:100000,1", "25,000,000 links"),
        ("sweep paper --graphs 100000 --trials 100000", "10,000,000 trials"),
        ("run deep.toml", "100 levels"),
        ("run long.toml", "20,000,000 bytes"),
    ],
)
def test_a_request_beyond_a_limit(line, words):
    write("deep.toml", "graph = " + "[" * 100_000)
    write("long.toml", gzip.compress(b"#" * 20_000_001))
    assert words in capped(line)


def test_a_full_disk_is_named_and_what_was_written_stays_valid():
    assert "the disk is full" in capped("run paper --log --out r", file_bytes=100_000)
    assert len(logged("r")) > 500
    assert simnet.verify("r")
    assert "the disk is full" in capped("run paper --out s", file_bytes=100_000)
    assert simnet.run("s", rounds=5).estimates == simnet.run("paper", rounds=5).estimates
    assert [path.name for path in Path("s").iterdir() if "trajectory" in path.name] == []
