"""The C library for flood, with its checksum and blocks."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import simnet
from tests.support import ROOT, in_new_process

STRICT = "-std=c99 -Wall -Wextra -pedantic -Werror"
NETWORK = "run --graph ring-chords:12,0.25 --protocol flood"
HARSH = "--loss 0.15 --flip 0.002 --down 7,900:950"
FIRMWARE = "--own-layers --program *=./node --check"


def build(command):
    compiler = command.split()[0]
    if not (shutil.which(compiler) or os.environ.get("CI")):
        pytest.skip(f"there is no {compiler}")
    assert in_new_process(sys.executable, "-m", "scenarios.c_node", "--flood").returncode == 0
    subprocess.run(f"{command} {STRICT} main.c flood.c".split(), check=True)


@pytest.fixture
def node():
    build("cc -O2 -o node")


def test_it_sends_simnets_bits_through_loss_flips_and_restarts(node, cli):
    run = f"{NETWORK} --budget 4 --block 22 --checksum 16 {HARSH} --rounds 2000 --json"
    theirs = cli(f"{run} {FIRMWARE} --strict")
    assert theirs.status == 0, theirs.err
    assert theirs.json["mse"] == pytest.approx(cli(run).json["mse"], abs=1e-15)


def test_it_runs_what_check_recommends(node, cli):
    network = f"--graph ring-chords:12,0.25 --budget 4 {HARSH}"
    advice = re.search(r"--protocol flood --checksum \d+ --block \d+", cli(f"check {network}").out)
    printed = cli(f"run {network} {advice[0]} --rounds 1200 {FIRMWARE} --strict")
    assert printed.status == 0, printed.err


@pytest.mark.parametrize(
    ("checksum", "parameters"),
    [
        (0, {"value_bits": 5, "expiry": 0}),
        (4, {"value_bits": 7, "expiry": 5, "number_bits": 4}),  # much damage passes, and expires
        (8, {"value_bits": 20, "expiry": 8}),
        (32, {"value_bits": 25, "expiry": 12}),
        (32, {"value_bits": 32, "expiry": 2**28}),  # a word of 95 bits
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_each_checksum_and_size(node, checksum, parameters):
    given = {"protocol": "flood", "parameters": parameters, "checksum": checksum, "rounds": 900}
    given |= {"block": 9, "budget": 13, "loss": 0.3, "flip": 0.01}
    theirs = simnet.run("ring:5", programs={"*": "./node"}, own_layers=True, check=True, **given)
    assert theirs.estimates == pytest.approx(simnet.run("ring:5", **given).estimates)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("", "needs --protocol flood, --block and --own-layers"),
        ("--block 22 --budget 4 --set expiry=2000000000", "lower value_bits"),
        ("--block 40 --budget 4", "-DFLOOD_MAX_BLOCK_BITS"),
        ("--block 2 --budget 40", "at most 32"),
        ("--block 22 --graph ring:17", "-DFLOOD_MAX_NUMBER_BITS"),
        ("--block 22 --graph complete:13", "-DFLOOD_MAX_IN_LINKS"),
    ],
)
def test_what_it_cannot_hold_is_refused_with_a_remedy(node, cli, options, remedy):
    printed = cli(f"{NETWORK} {FIRMWARE} {options}")
    assert printed.status == 1
    assert remedy in printed.err


def test_it_fits_an_atmega328p_as_the_manual_says():
    build("avr-gcc -Os -mmcu=atmega328p -o node.elf")
    text, data, bss = map(int, in_new_process("avr-size", "node.elf").stdout.split()[6:9])
    manual = (ROOT / "docs/firmware.md").read_text("utf-8").replace(",", "")
    stated = re.search(r"with `main.c` \| (\d+) \| (\d+) \|", manual)
    assert (text + data, data + bss) == pytest.approx(tuple(map(int, stated.groups())), rel=0.15)


def test_the_library_needs_no_allocation_and_no_floating_point():
    build("avr-gcc -Os -mmcu=atmega328p -c")
    needed = in_new_process("avr-nm", "--undefined-only", "flood.o").stdout.split()[1::2]
    assert {name for name in needed if not name.startswith("__")} <= {"memset"}
    assert [name for name in needed if "sf" in name] == []  # GCC's name for a float
