import contextlib
import errno
import shlex
import sys
from pathlib import Path

import pytest

import simnet
from tests.support import logged, write

OWN = """
import simnet


class Watchdog(simnet.Protocol):
    '''Raises once a link has been quiet for two rounds in a row, or has carried 3.'''

    frame = simnet.Layout(x=2)

    def start(self):
        self.estimate, self.quiet = 0.0, set()

    def send(self, k):
        return self.frame(x=0)

    def receive(self, k, inbox):
        quiet = set(self.node.in_neighbours) - set(inbox)
        if quiet & self.quiet:
            raise ValueError(f"nothing from {min(quiet & self.quiet)}")
        if any(frame.x == 3 for frame in inbox.values()):
            raise ValueError("three")
        self.quiet = quiet


class Counting(Watchdog):
    '''Breaks an invariant at its first loss, and raises later.'''

    state = ("quiet",)
    invariants = {"heard": lambda step: any(s["quiet"] for s in step.after.values()) and "no"}


class Fussy(Watchdog):
    '''Raises at another line if its first loss comes after round 2.'''

    has_lost = False

    def receive(self, k, inbox):
        if not inbox and not self.has_lost and k > 2:
            raise ValueError("late")
        self.has_lost |= not inbox
        super().receive(k, inbox)


class Deaf(Watchdog):
    def receive(self, k, inbox):
        pass


class Doomed(Watchdog):
    def send(self, k):
        return self.frame(x=k)
"""
WATCHDOG = "own.py:Watchdog"


@pytest.fixture(autouse=True)
def _own_protocols():
    write("own.py", OWN)


def failed(graph="ring:3", out="big", **settings):
    with pytest.raises(simnet.ProtocolError) as failure:
        simnet.run(graph, out=out, **settings)
    return str(failure.value)


def drops(*rounds):
    return [{"source": "0", "target": "1", "round": k} for k in rounds]


@pytest.mark.parametrize(
    "faults",
    [
        {"loss": 0.05},
        {"burst_start": 0.02, "burst_end": 0.7},
        {"jitter": 1, "deadline": 0.9},
        {"link": [{"source": 1, "target": 2, "loss": 0.2, "latency": 0.5}]},
        {"outage": [{"source": 0, "target": 1, "rounds": [9, 30]}], "drop": drops(2, 5)},
        {"silence": [{"node": 2, "rounds": [9, 30]}], "drop": drops(2, 5)},
        {
            "graph": [(0, 1, 0.9), (1, 2, 0.8), (2, 0, 0.95)],
            "loss_from_strength": True,
        },
    ],
    ids=lambda faults: "-".join(faults),
)
def test_every_kind_of_loss_shrinks_to_two_frames_that_the_run_lost(faults):
    failed(protocol=WATCHDOG, rounds=500, log=True, **faults)
    lost = [(e["src"], e["dst"], e["round"]) for e in logged("big") if "cause" in e]
    found = simnet.shrink("big", "small", protocol=WATCHDOG)
    (source, target, k), second = (tuple(entry.values()) for entry in found.drop)
    assert second == (source, target, k + 1)
    assert {(source, target, k), second} <= set(lost)
    assert (found.original_faults, found.round, found.node) == (len(lost), k + 1, target)
    small = simnet.load("small").scenario
    assert (small.rounds, small.loss, small.burst_start, small.deadline) == (k + 2, 0, 0, None)
    assert [(link.loss, link.latency) for link in small.link] == [(None, 0.5)] * ("link" in faults)
    assert [e["cause"] for e in logged("small") if "cause" in e] == ["drop"] * 2
    assert failed("small", out=None, protocol=WATCHDOG) == found.failure


def test_flips_shrink_to_the_bits_that_matter_without_a_log():
    message = failed(protocol=WATCHDOG, flip=0.1, loss=0.01, rounds=500)
    assert "three" in message
    found = simnet.shrink("big", "small", protocol=WATCHDOG)
    assert [(each["round"], each["bit"]) for each in found.corrupt] == [
        (found.round, 0),
        (found.round, 1),
    ]
    assert (found.drop, found.failure, simnet.load("small").scenario.flip) == ([], message, 0)


@pytest.mark.parametrize("how", [{"engine": "fast"}, {"check": True}, {"log": True}])
def test_a_broken_invariant_shrinks_to_a_record_that_every_tool_opens(cli, how):
    with contextlib.suppress(simnet.ProtocolError):
        simnet.run("paper", loss=0.1, rounds=60, out="big", **how)
    printed = cli("shrink big --out small")
    assert (printed.status, "needs 1 fault" in printed.out) == (0, True)
    (drop,) = simnet.load("small").scenario.drop
    before, after = (simnet.verify(name).violation for name in ("big", "small"))
    assert (after.rule, after.link) == (before.rule, (drop.source, drop.target))
    command = shlex.split(printed.out.splitlines()[-1].partition("simnet ")[2])
    explained = cli("", *command).out
    assert f"Node {drop.target}, round {after.round}" in explained
    assert "lost (drop)" in explained
    assert cli("view small --out page.html --no-open").status == 0
    assert cli("run small --check").status == 1


def test_an_exception_is_the_failure_even_if_an_invariant_broke_before(cli):
    failed(protocol="own.py:Counting", drop=drops(1, 4, 7, 8))
    found = cli("shrink big --out small --protocol own.py:Counting --json").json
    assert found["drop"] == drops(7, 8)
    assert cli("", *shlex.split(found["explain_command"])[1:]).out.startswith("Node 1, round 8")
    assert cli("view small --out page.html --no-open").status == 0


def test_a_failure_at_another_line_is_not_the_same():
    failed(protocol="own.py:Fussy", drop=drops(1, 4, 7, 8))
    assert simnet.shrink("big", "small", protocol="own.py:Fussy").drop == drops(1, 7, 8)


def test_another_broken_invariant_is_not_the_same():
    def with_losses(count):
        return lambda step: step.number == 5 and len(step.after["1"]["lost"]) == count and "so"

    class Strict(simnet.Protocol):
        frame, state, lost = simnet.Layout(x=1), ("lost",), ()
        invariants = {"not one": with_losses(1), "not two": with_losses(2)}

        def send(self, k):
            return self.frame(x=0)

        def receive(self, k, inbox):
            self.lost += () if inbox else (k,)

    failed(protocol=Strict, drop=drops(1, 3), check=True)
    assert simnet.shrink("big", "small", protocol=Strict).drop == drops(1, 3)


def test_a_fault_that_another_removal_makes_needless_goes_too():
    class Picky(simnet.Protocol):
        frame, lost = simnet.Layout(x=1), ()

        def send(self, k):
            return self.frame(x=0)

        def receive(self, k, inbox):
            self.lost += () if inbox else (k,)
            assert k < 5 or self.lost not in [(0, 1, 2, 3), (0, 1, 2), (0, 2), (2,)]

    failed(protocol=Picky, drop=drops(0, 1, 2, 3))
    assert simnet.shrink("big", "small", protocol=Picky).drop == drops(2)


def test_a_failure_that_needs_no_fault_is_said_to(cli):
    failed(protocol="own.py:Doomed", drop=drops(1))
    out = cli("shrink big --out small --protocol own.py:Doomed").out
    assert "needs no fault and 4 rounds; the run had 1 fault in 4 rounds" in out


def test_random_delay_stays_only_if_the_failure_needs_it():
    failed(protocol=WATCHDOG, delay=(0, 2), loss=0.01)
    assert "keeps `delay`" in simnet.shrink("big", "small", protocol=WATCHDOG).notes[0]
    link = [{"source": 1, "target": 2, "delay": 1}]
    failed(protocol=WATCHDOG, link=link, drop=drops(3, 4), out="other")
    assert simnet.shrink("other", "plain", protocol=WATCHDOG).notes == []
    assert simnet.load("plain").scenario.link == ()


def test_a_flip_under_the_erasure_code_is_found_among_the_losses():
    failed("paper", reliable=True, budget=8, loss=0.3, flip=0.002, check=True)
    found = simnet.shrink("big", "small")
    assert len(found.corrupt) == 1
    assert len({simnet.load(name).summary["data_bits"] for name in ("big", "small")}) == 1
    assert failed("small", out=None, check=True) == found.failure


def test_a_gain_that_was_chosen_for_the_loss_is_kept():
    settings = {"protocol": "coded-push-sum", "budget": 8, "data_bits": 4, "loss": 0.4}
    message = failed(**settings, flip=0.001, check=True)
    found = simnet.shrink("big", "small")
    assert message.split('"')[1] == found.failure.split('"')[1]
    assert simnet.load("small").scenario.parameters["gain"] < 0.125  # that of sound links


def test_roles_are_named_again(cli, refused):
    failed(protocol="own.py:Deaf", roles={"1": WATCHDOG}, loss=0.2)
    line = "shrink big --out small --protocol own.py:Deaf"
    assert f"--role 1={WATCHDOG}" in refused(line)
    found = cli(f"{line} --role 1={WATCHDOG} --json").json
    assert found["drop"] == drops(found["round"] - 1, found["round"])
    assert cli("", *shlex.split(found["explain_command"])[1:]).status == 0


def test_programs_are_run_only_if_they_are_named_again(cli, refused):
    failed(programs={"1": shlex.join([sys.executable, "-c", "input(); print('ok')"])}, log=True)
    assert "pass --program" in refused("shrink big --out small")
    assert "pass --program" in refused("export big --node 1 --out v.tsv")
    assert cli("export big --out frames.csv").status == 0


def test_progress_counts_the_faults_ruled_out():
    failed(protocol=WATCHDOG, drop=drops(1, 3, 5, 7, 8))
    calls = []
    simnet.shrink("big", "small", protocol=WATCHDOG, progress=lambda *call: calls.append(call))
    assert (calls == sorted(calls), calls[-1]) == (True, (3, 5))


def test_what_cannot_be_shrunk_is_refused(refused):
    simnet.run("paper", rounds=5, out="sound")
    assert "does not fail" in refused("shrink sound --out small")
    failed(protocol=WATCHDOG, drop=drops(1, 2))
    assert f"--protocol {WATCHDOG}" in refused("shrink big --out small")
    assert "already exists" in refused("shrink big --out sound")
    assert "is an input" in refused("shrink big --out big --overwrite")
    assert not Path("small").exists()


def test_a_full_disk_leaves_nothing_in_the_way_of_another_try(monkeypatch):
    failed(protocol=WATCHDOG, drop=drops(1, 4, 7, 8))
    real = Path.replace

    def fill_up(path, target):
        if Path(target).name == "summary.json":
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", fill_up)
        with pytest.raises(simnet.InputError, match="the disk is full"):
            simnet.shrink("big", "small", protocol=WATCHDOG)
    assert simnet.shrink("big", "small", protocol=WATCHDOG).drop == drops(7, 8)


def test_the_round_in_which_a_node_raised_can_be_explained():
    failed(protocol=WATCHDOG, drop=drops(7, 8))
    shown = simnet.explain("big", 1, 8, protocol=WATCHDOG)
    assert "node 1 raised ValueError in round 8: nothing from 0" in shown.error
    assert [entry["fate"] for entry in shown.heard] == ["lost"]
    with pytest.raises(simnet.InputError, match="there is no round 9"):
        simnet.explain("big", 1, 9, protocol=WATCHDOG)
