"""What a run, `explain`, `check` and the help say must be true of the protocol at hand."""

import shlex
from pathlib import Path

import pytest

import simnet
from tests.support import write

SHORT, LONG = simnet.Layout(t=1, a=2), simnet.Layout(t=1, b=5)


def sending(frames):
    class Sender(simnet.Protocol):
        frame = simnet.Layout(widest=8)

        def send(self, k):
            return frames[k % len(frames)]

        def receive(self, k, inbox):
            pass

    return Sender


@pytest.mark.parametrize(
    ("frames", "is_fair"),
    [
        ([simnet.Layout(a=1, b=3)(a=1, b=7), simnet.Layout(a=3, b=1)(a=7, b=1)], False),
        ([simnet.Layout(a=2)(a=1), simnet.Layout(b=2)(b=1)], False),
        ([simnet.Layout(t=1, a=2)(t=0, a=1), simnet.Layout(t=1, b=5)(t=0, b=1)], False),
        ([simnet.Layout(t=1, a=2)(t=0, a=1), simnet.Layout(t=1, b=5)(t=1, b=1)], True),
        ([SHORT(t=0, a=1), LONG(t=1, b=1), LONG(t=0, b=1)], False),
        ([simnet.Layout(a=2)(a=1), simnet.Layout(a=2)(a=2), None], True),
    ],
)
def test_a_layout_that_the_bits_do_not_tell_gives_a_warning(frames, is_fair):
    given = {"protocol": sending(frames), "rounds": 6}
    run = simnet.run("ring:3", **given)
    study = simnet.sweep("ring:3", trials=2, workers=1, **given)
    for notes in (run.notes, study.notes):
        warnings = [note for note in notes if note.startswith("Warning") and "layout" in note]
        assert len(warnings) == (0 if is_fair else 1)


def test_hear_and_tally_alternate_link_by_link():
    calls = []

    class Spy(simnet.FastProtocol):
        frame = simnet.Layout(sender=2)

        def send(self, k):
            return int(self.node.label)

        def hear(self, link, frame):
            calls.append((self.node.label, f"hear {frame.sender}"))

        def tally(self, link):
            calls.append((self.node.label, "tally"))

        def update(self, k):
            calls.append((self.node.label, "update"))

    simnet.run("complete:3", protocol=Spy, rounds=1)
    of_node_0 = [call for label, call in calls if label == "0"]
    assert of_node_0 == ["hear 1", "tally", "hear 2", "tally", "update"]


METRICS = """
def doubled(now):
    return 2 * float(now.estimates.max())


def least(now):
    return float(now.estimates.min())
"""
JUDGED = "paper --rounds 20 --metric own.py:doubled --metric spread --criterion doubled"


def test_a_rerun_says_that_its_criterion_is_missing_and_keeps_its_other_metrics(cli):
    write("own.py", METRICS)
    first = cli(f"run {JUDGED} --out r --json").json["metrics"]
    assert "judged by its criterion doubled, which this run lacks" in " ".join(
        simnet.run("r").notes
    )
    for study in (
        simnet.sweep("r", trials=1, workers=1, engine="simpy"),
        simnet.compare("r", protocols=["push-sum"], trials=1, workers=1, engine="simpy"),
    ):
        assert "criterion doubled" in " ".join(study.notes)
    again = cli("run r --metric own.py:doubled --json")
    assert again.json["metrics"] == first
    assert "lacks" not in again.err


def test_a_trial_of_a_sweep_is_replayed_with_its_criterion(cli):
    write("own.py", METRICS)
    given = {"metrics": ["own.py:doubled", "own.py:least", "spread"], "criterion": "doubled"}
    given["engine"] = "simpy"
    study = simnet.sweep("paper", graphs=1, trials=1, rounds=20, workers=1, out="s", **given)
    command = shlex.split(study.replay_command(study.trials[0]))
    replayed = cli("", *command[1:], "--json").json["metrics"]
    assert replayed == {name: study.trials[0][name] for name in ("doubled", "least", "spread")}
    assert "criterion doubled" in " ".join(simnet.run("s/setting-0").notes)


class Halved(simnet.Consensus):
    def receive(self, k, inbox):
        before = self.estimate
        super().receive(k, inbox)
        self.estimate = (before + self.estimate) / 2


class Renamed(simnet.Consensus):
    pass


def test_explain_shows_a_parents_formulas_only_if_they_still_hold():
    for protocol, has_formulas in ((Halved, False), (Renamed, True)):
        simnet.run("paper", protocol=protocol, rounds=5, out=protocol.__name__)
        shown = simnet.explain(protocol.__name__, 0, 3, protocol=protocol)
        assert ("y ← y + α" in str(shown)) == has_formulas
        assert shown.update


def test_check_shows_weights_only_for_a_protocol_that_balances_them(cli):
    assert "rounds to balance" in cli("check paper").out
    printed = cli("check paper --protocol running-sum").out
    assert "weights" not in printed
    assert "rounds to balance" not in printed


@pytest.mark.parametrize("command", ["", "run", "sweep", "audit", "view", "verify"])
def test_help_shows_no_type_beside_a_switch(cli, command):
    printed = cli(f"{command} --help").out
    assert "--help" in printed
    assert "<bool>" not in printed


def test_the_help_of_audit_lists_no_option_for_simulating(cli):
    printed = cli("audit --help").out
    assert "--values" in printed
    assert not [each for each in ("--program", "--jitter", "--engine") if each in printed]


def test_a_waveform_tells_apart_labels_that_are_not_ascii(cli):
    simnet.run([("α", "β"), ("β", "α")], rounds=2, out="r")
    assert cli("export r --out w.vcd").status == 0
    text = Path("w.vcd").read_text("utf-8")
    assert "$scope module u03b1_to_u03b2 $end" in text
    assert "u03b2_to_u03b1 is β → α" in text


def test_no_record_is_written_whose_schedule_is_too_long_to_read_again(monkeypatch):
    turns = [[("a", "b"), ("b", "a")]] * 1000
    simnet.run(schedule=turns, rounds=1, out="r")
    size = Path("r/scenario.toml").stat().st_size
    monkeypatch.setattr("simnet.limits.SCENARIO_BYTES", int(1.02 * size))
    simnet.run(schedule=turns, rounds=1, out="fits")
    monkeypatch.setattr("simnet.limits.SCENARIO_BYTES", size - 1)
    with pytest.raises(simnet.InputError, match="could not be opened again"):
        simnet.run(schedule=turns, rounds=1, out="long")
    assert not Path("long").exists()
