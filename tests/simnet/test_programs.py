"""Outside programs and devices as nodes, and the reference node in C."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

import simnet
from agents import connections
from agents.commands import words_of
from simnet.api.exporting import export
from tests.support import SIMNET, edit, in_new_process, logged, wait_until, write

COMPILE = "cc -std=c99 -O2 -Wall -Wextra -pedantic -Werror -o node main.c consensus.c".split()
EVERY = {"*": "./node"}


@pytest.fixture
def c_node():
    if not (shutil.which("cc") or os.environ.get("CI")):
        pytest.skip("there is no C compiler called cc")
    assert in_new_process(sys.executable, "-m", "scenarios.c_node").returncode == 0
    subprocess.run(COMPILE, check=True)


def frames(record):
    return [entry for entry in logged(record) if entry["event"] == "frame"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"loss": 0.2, "flip": 0.01},
        {"range": (3, 7.3), "parameters": {"hold": 3, "alpha_scale": 0.4, "origin": "centre"}},
    ],
)
def test_the_c_node_gives_the_frames_and_results_of_consensus(c_node, settings):
    given = {"rounds": 300, "log": True, **settings}
    ours = simnet.run("paper", out="python", **given)
    theirs = simnet.run("paper", programs=EVERY, check=True, out="c", **given)
    assert frames("c") == frames("python")
    assert (theirs.estimates, theirs.weights) == (ours.estimates, ours.weights)
    assert "node" not in [child.name() for child in psutil.Process().children()]


def test_a_round_counter_of_eight_bits_is_found(c_node, cli):
    edit("consensus.h", "uint64_t round;", "uint8_t round;")
    subprocess.run(COMPILE, check=True)
    printed = cli("run paper --program *=./node --check --out r")
    rounds = simnet.load("r").rounds
    assert (printed.status, 256 <= rounds < 270) == (1, True)  # from round 256 its α is wrong
    assert f"failed in round {rounds}: ./node: it sent" in printed.err
    assert f"\n  simnet wrote: send {rounds} 0." in printed.err
    assert "the first difference: after round 256 it reported estimate=" in printed.err
    verified = cli("verify r --program *=./node")
    assert (verified.status, f"failed in round {rounds}: " in verified.err) == (1, True)
    before_it_shows = cli("run paper --program *=./node --check --rounds 257")
    assert before_it_shows.status == 0
    assert "sent the right frames, but after round 256 it reported" in before_it_shows.err


def test_a_passed_check_says_so_and_an_old_estimate_is_named(c_node):
    notes = simnet.run("paper", programs=EVERY, check=True, rounds=30, log=True, out="r").notes
    assert "Each program sent the protocol's own frames, in all 30 rounds." in notes
    assert not [note for note in notes if note.startswith("Warning: node")]
    assert simnet.audit("r").exact == 6 * 30
    edit(
        "main.c",
        "            report();",
        '            if (node.round > 9) puts("ok"); else report();',
    )
    subprocess.run([word for word in COMPILE if word != "-Werror"], check=True)
    notes = " ".join(simnet.run("paper", programs={"2": "./node"}, rounds=30).notes)
    assert "Warning: node 2 reported no estimate in the last round" in notes
    assert "own frames" not in notes


def test_a_record_runs_its_program_only_if_that_is_named_again(c_node, cli, refused):
    simnet.run("paper", programs={"2": "./node"}, rounds=20, log=True, out="r")
    simnet.run("paper", rounds=20, log=True, out="plain")
    assert cli("verify r --program 2=./node").status == 0
    assert "./node answered" in cli("explain r --node 2 --round 3 --program 2=./node").out
    write("node", "#!/bin/sh\ntouch ran\n")
    for command in (
        "run r",
        "run r/scenario.toml",
        "verify r",
        "sweep r",
        "explain r --node 2 --round 1",
    ):
        assert "pass --program 2=./node" in refused(command)
    for call in (lambda: simnet.run(simnet.load("r").scenario), simnet.load("r").view):
        with pytest.raises(simnet.InputError, match="only a file names"):
            call()
    assert [cli(line).status for line in ("log r", "view r --no-open --out p.html")] == [0, 0]
    assert "frames compared are the same" in cli("diff r plain").out
    assert not Path("ran").exists()


def test_programs_are_swept(c_node):
    given = {"graphs": 1, "trials": 3, "rounds": 30, "loss": 0.1, "workers": 1}
    study = simnet.sweep("paper", programs=EVERY, **given)
    assert study.trials == simnet.sweep("paper", engine="simpy", **given).trials
    assert "node" not in [child.name() for child in psutil.Process().children()]


PROGRAM = """import os, subprocess, sys, time
open("pids", "a").write(f"{{os.getpid()}} ")
for line in sys.stdin:
    word, *rest = line.split()
    if word == "send" and rest[0] == "3":
        print("about to go wrong", file=sys.stderr, flush=True)
        {fault}
    print({answer} if word == "send" else {state}, flush=True)
"""


def program(fault="pass", answer="'01'", state="'ok'"):
    return [
        sys.executable,
        write("mine.py", PROGRAM.format(fault=fault, answer=answer, state=state)),
    ]


def are_all_gone():
    alive = filter(psutil.pid_exists, map(int, Path("pids").read_text().split()))
    return all(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE for pid in alive)


CHILD = "open('pids', 'a').write(str(subprocess.Popen(['sleep', '99']).pid)); time.sleep(99)"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("sys.exit(7)", "exited with status 7"),
        ("os.kill(os.getpid(), 11)", "signal SIGSEGV"),
        pytest.param(
            "os.kill(os.getpid(), 36)",
            "signal 36",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="only Linux has it"),
        ),
        (CHILD, "no answer came in 2 s. End each answer with a newline and flush"),
        ("print('maybe', flush=True); continue", "it answered:  maybe"),
        ("print('011', flush=True); continue", "that is 3 bits, and the frame has 2"),
        ("print('01 01 01 01', flush=True); continue", "one for each of 2 out-links"),
        ("while True: print('01')", "it must be ok|unasked"),
        ("while True: print('0' * 9999, end='')", "with no newline"),
    ],
)
def test_a_program_that_misbehaves_ends_the_run(fault, words):
    with pytest.raises(simnet.ProtocolError, match=words) as raised:
        simnet.run("complete:3", programs={1: program(fault)}, program_timeout=2, out="r")
    assert str(raised.value).startswith("node 1 failed in round 3: ")
    assert "standard error ends:\n    about to go wrong" in str(raised.value)
    assert simnet.load("r").rounds == 3
    assert Path("r/standard-error.txt").read_text().startswith("1: about to go wrong\n")
    wait_until(are_all_gone, 5)


@pytest.mark.parametrize(("name", "statuses"), [("SIGINT", (1, 130)), ("SIGHUP", (129,))])
def test_a_signal_leaves_a_record_and_no_process(name, statuses):
    command = [*SIMNET, "run", "ring:3", "--program", f"1={sys.executable} {program(CHILD)[1]}"]
    command += ["--out", "r"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: Path("pids").exists() and len(Path("pids").read_text().split()) == 2)
        process.send_signal(getattr(signal, name))
        assert process.wait(30) in statuses
    wait_until(are_all_gone, 5)
    assert simnet.load("r").rounds == 3


def test_no_pipe_is_closed_under_the_thread_that_reads_it(monkeypatch):
    """Such a reader would go on to take the answers of whichever program got the pipe's number."""
    read_all, may_read, was_closed = connections._read_all, threading.Event(), []

    def late(read, answers):
        may_read.wait(30)
        was_closed.append(read.__self__.raw.closed)
        read_all(read, answers)

    monkeypatch.setattr(connections, "_read_all", late)
    monkeypatch.setattr(connections, "_SECONDS_TO_END", 0.05)
    connections.ProcessConnection("cat", 1).close()
    may_read.set()
    wait_until(lambda: was_closed, 30)
    assert was_closed == [False]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("#!/bin/sh\r\necho ok\r\n", "Windows line ends"),
        ("#!/usr/bin/env sh\r\necho ok\r\n", "Windows line ends"),
        ("\ufeff#!/bin/sh\necho ok\n", "byte-order mark"),
        ("echo ok\n", "does not begin with #!"),
        ("#!/no/such/shell\n", "names '/no/such/shell', which is not here"),
    ],
)
def test_a_script_that_cannot_start_is_told_why(cli, script, words):
    write("script", script).chmod(0o755)
    printed = cli("run ring:2 --program 0=./script")
    assert printed.status in (1, 2)
    assert words in " ".join(printed.err.split())


def test_a_script_named_without_its_folder_is_told_to_add_it(refused):
    write("node.sh", "#!/bin/sh\n").chmod(0o755)
    assert "write ./node.sh" in refused("run ring:2 --program 0=node.sh")


def test_backslashes_are_kept_on_windows_and_explained_elsewhere(refused):
    command = r'.\build\node.exe "C:\My files\x.txt"'
    assert words_of(command, on_windows=True) == [r".\build\node.exe", r"C:\My files\x.txt"]
    assert "write ./build/node.exe" in refused(r"run ring:2 --program 0=.\build\node.exe")


@pytest.mark.parametrize("rate", ["99999999999", "0", "fast"])
def test_an_impossible_baud_rate_is_named(refused, rate):
    pytest.importorskip("serial")
    assert f"{rate} is no baud rate" in refused(f"run ring:2 --device 0=no-port@{rate}")


def test_what_a_program_reports_is_its_state_and_no_more_is_made_up():
    silent = simnet.run("ring:2", programs={0: program()}, rounds=2, out="r")
    assert (silent.mse, silent.imbalance, silent.estimates) == (None, None, {})
    assert "No estimate was reported at node 0" in " ".join(silent.notes)
    assert simnet.load("r").mse is None
    late = program(state="'ok' if word == 'start' else 'estimate=3 send=2'")
    simulation = simnet.Simulation("ring:2", values=[0, 1], programs={"*": late})
    simulation.step()
    assert (simulation.node(0), simulation.mse) == ({"estimate": 3, "send_": 2}, 2.5**2)


def test_the_lines_are_as_specified():
    spy = program(answer="'10 -'", state="open('lines', 'a').write(line) and 'ok'")
    drop = [{"source": 1, "target": 0, "round": 0}]
    given = {"values": [0.9, 0, 1], "parameters": {"hold": 2}, "drop": drop}
    simnet.run("complete:3", programs={0: spy}, rounds=1, log=True, out="r", **given)
    start, receive = Path("lines").read_text().splitlines()
    assert start.startswith("start value=0.9 low=0.0 high=1.0 in=2 out=2 ")
    assert " hold=2 " in start
    assert receive == "receive 0 - 01"
    assert [(f["dst"], f["bits"]) for f in frames("r") if f["src"] == "0"] == [("1", "10")]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--program 0=./missing", "cannot start ./missing"),
        ("--program 9=x", "no node"),
        ("--program x", "NODE=COMMAND"),
        ("--program 0=x --role 0=consensus", "in both roles and programs"),
        ("--program 0=x --engine fast", "cannot do --program"),
        ("--device *=port", "a port of its own"),
        ("--device 0=no-such-port", "check the port"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(refused, options, words):
    assert words in refused(f"run ring:3 {options}")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_device_on_a_serial_port(c_node):
    near, far = os.openpty()
    with subprocess.Popen("./node", stdin=near, stdout=near) as firmware:
        try:
            given = {"rounds": 60, "loss": 0.1}
            result = simnet.run(
                "paper", devices={3: f"{os.ttyname(far)}@9600"}, check=True, **given
            )
        finally:
            firmware.kill()
    assert result.estimates == simnet.run("paper", **given).estimates
    with pytest.raises(simnet.ProtocolError, match=r"no answer came in 0\.2 s"):
        simnet.run("paper", devices={3: os.ttyname(far)}, program_timeout=0.2)
    os.close(near)
    os.close(far)


def test_the_c_node_gives_the_lossless_result_inside_reliable(c_node):
    given = {"reliable": True, "loss": 0.2, "iterations": 150, "rounds": 3000, "log": True}
    theirs = simnet.run("paper", programs=EVERY, check=True, out="c", **given)
    simnet.run("paper", out="python", **given)
    lossless = simnet.run("paper", rounds=150)
    assert (theirs.estimates, theirs.weights) == (lossless.estimates, lossless.weights)
    assert frames("c") == frames("python")


def test_a_role_that_may_be_silent_does_not_upset_the_others_under_reliable():
    class Shy(simnet.Consensus):
        def send(self, k):
            frame = super().send(k)
            return None if k % 5 == 0 else frame

    coded = simnet.run("paper", roles={2: Shy}, reliable=True, loss=0.2, iterations=50)
    assert coded.estimates == simnet.run("paper", roles={2: Shy}, rounds=50).estimates


def test_a_program_may_not_be_silent_where_no_bit_can_say_so():
    with pytest.raises(simnet.ProtocolError, match="it sent nothing"):
        simnet.run("ring:3", programs={0: program(answer="'-'")}, reliable=True)


class Addressing(simnet.Protocol):
    """Sends each out-link the number of its target."""

    frame = simnet.Layout(x=2)

    def send(self, k):
        return {target: self.frame(x=int(target)) for target in self.node.out_neighbours}

    def receive(self, k, inbox):
        assert {frame.x for frame in inbox.values()} <= {int(self.node.label)}


@pytest.mark.parametrize("layers", [{}, {"reliable": True}, {"block": 2, "checksum": 4}])
def test_a_program_sends_each_link_its_own_frame(cli, layers):
    given = {"protocol": Addressing, "rounds": 12, "check": True, **layers}
    simnet.run("complete:3", programs={0: program(answer="'01 10'")}, **given)
    for wrong in ("10 01", "01 01", "01", "01 -"):
        with pytest.raises(simnet.ProtocolError, match="where Addressing sends 01 10"):
            simnet.run("complete:3", programs={0: program(answer=repr(wrong))}, **given)


def test_the_lines_tell_of_absent_links_and_delayed_frames():
    turns = [[(0, 1), (0, 2), (0, 3), (1, 0), (2, 0), (3, 0)], [(0, 1), (0, 3), (2, 0)]]
    late = [{"source": 2, "target": 0, "delay": 1}]
    simnet.run(schedule=turns, link=late, protocol=Addressing, rounds=2, out="r")
    export("r", Path("v.tsv"), "0", False, protocol=Addressing)
    rows = [re.sub(r" 0\.\d+", "", row) for row in Path("v.tsv").read_text().splitlines()[1:]]
    assert [row.split("\testimate")[0] for row in rows] == [
        "send 0\t01 10 11",
        "receive 0 00 - 00",
        "send 1 up=101\t01 - 11",
        "receive 1 - 00 - arrivals=1:0:00",
    ]


def test_a_failure_of_the_c_node_is_shrunk_and_exported_as_test_vectors(c_node, cli):
    edit("main.c", "if (bits[0] != '-')", "if (bits[0] == '-') bits = \"11\";\n        if (1)")
    subprocess.run([word for word in COMPILE if word != "-Werror"], check=True)
    assert cli("run paper --program 1=./node --check --loss 0.1 --out big").status == 1
    found = cli("shrink big --out small --program 1=./node --json").json
    assert ([each["target"] for each in found["drop"]], found["node"]) == (["1"], "1")
    assert "where Consensus sends" in found["failure"]
    assert cli("export small --node 1 --out v.tsv --program 1=./node").status == 0
    rows = [row.split("\t") for row in Path("v.tsv").read_text().splitlines()]
    lines, right = zip(*rows, strict=True)
    told = subprocess.run("./node", input="\n".join(lines), capture_output=True, text=True).stdout
    pairs = zip(lines, right, told.splitlines(), strict=True)
    wrong = [line.split()[1] for line, a, b in pairs if line.startswith("send") and a != b]
    assert wrong == [str(found["round"])]
    assert cli("export big --out frames.csv --program 1=./node").status == 0
