"""A stored sweep is used again only if it is what would be run now."""

import importlib
import shutil
import sys
from pathlib import Path

import pytest

import simnet
from tests.support import ROOT, edit, write

PROTOCOL = """
import functools
from pathlib import Path
import simnet
import helper

GAIN = 0.25

def offset():
    return float(Path(__file__).with_name("offset.txt").read_text())

@functools.cache
def gain(k):
    return gain(k - 1) if k else GAIN

class Pull(simnet.Protocol):
    frame = simnet.Layout(x=float)
    def send(self, k):
        return self.frame(x=self.estimate)
    def receive(self, k, inbox):
        for frame in inbox.values():
            self.estimate += gain(k) * helper.damped(frame.x - self.estimate) + offset()
"""
HELPER = "from deeper import SHARE\ndef damped(gap):\n    return SHARE * gap\n"
SWEEP = {"protocol": "own/pull.py:Pull", "graphs": 3, "trials": 1, "rounds": 5, "workers": 1}


def write_protocol(folder, share=0.5):
    files = {"pull.py": PROTOCOL, "helper.py": HELPER, "deeper.py": f"SHARE = {share}"}
    for name, text in (files | {"offset.txt": "0.0"}).items():
        write(f"{folder}/{name}", text)


def stop_early(*_):
    raise KeyboardInterrupt


def store(is_finished):
    write_protocol("own")
    if is_finished:
        return simnet.sweep("ring:3", **SWEEP, out="s")
    with pytest.raises(KeyboardInterrupt):
        simnet.sweep("ring:3", **SWEEP, out="s", progress=stop_early)
    return None


@pytest.mark.parametrize("is_finished", [True, False])
@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("pull.py", "GAIN = 0.25", "GAIN = 0.75", "code"),
        ("deeper.py", "0.5", "0.9", "code"),
        ("offset.txt", "0.0", "0.1", "does not give the stored figures"),
    ],
)
def test_a_change_to_the_users_files_is_noticed(is_finished, name, old, new, words):
    store(is_finished)
    before = simnet.sweep("ring:3", **SWEEP).trials
    edit(f"own/{name}", old, new)
    with pytest.raises(simnet.InputError, match=words):
        simnet.sweep("ring:3", **SWEEP, out="s")
    again = simnet.sweep("ring:3", **SWEEP, out="s", overwrite=True)
    assert again.trials == simnet.sweep("ring:3", **SWEEP).trials
    assert all(row["mse"] != old["mse"] for row, old in zip(again.trials, before, strict=True))


@pytest.mark.parametrize(("is_finished", "words"), [(True, "already holds"), (False, "Resumed")])
def test_moving_the_files_is_no_change(is_finished, words):
    store(is_finished)
    Path("own").rename("moved")
    again = simnet.sweep("ring:3", **SWEEP | {"protocol": "moved/pull.py:Pull"}, out="s")
    assert words in again.notes[-1]


def test_a_version_of_simnet_that_stores_other_trials_is_a_change(monkeypatch):
    store(True)
    monkeypatch.setattr("simnet.studies.sweeping._SAME_TRIALS_SINCE", "9.0")
    with pytest.raises(simnet.InputError, match="another version"):
        simnet.sweep("ring:3", **SWEEP, out="s")


def test_a_sweep_of_the_first_release_is_still_recognised():
    shutil.copytree(ROOT / "tests/format-1/sweep", "s")
    again = simnet.sweep(
        "ring-chords:5,0.3", rounds=6, graphs=2, trials=2, vary={"loss": [0, 0.2]}, out="s"
    )
    assert "already holds" in again.notes[-1]


TYPED = """
import numpy as np, simnet
LATE, TABLE, ARRAY = 0.5, {7: [0.25]}, np.array([0.125])
def late(k, first=8, *, last=9):
    return LATE + TABLE[7][0] + ARRAY[0] if first > k > 33 else 1
class Typed(simnet.Consensus):
    def receive(self, k, inbox):
        super().receive(k, inbox if late(k) else {})
"""


def folder_for(protocol):
    return simnet.sweep(
        "ring:3", protocol=protocol, trials=1, rounds=2, workers=1, out="{id}"
    ).folder


def test_in_a_notebook_only_what_the_protocol_uses_counts():
    def folder(cell):
        exec(cell, names := {"__name__": "__main__"})
        return folder_for(names["Typed"])

    assert folder(TYPED) == folder(f"COLOUR = 'red'\n{TYPED}")
    numbers = ("0.5", "0.25", "0.125", "8", "9", "33")
    assert len({folder(TYPED), *(folder(TYPED.replace(n, "1.5")) for n in numbers)}) == 7


def test_a_module_that_was_edited_but_not_reloaded_is_neither_version(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write("edited.py", TYPED.replace("else 1", "else TABLE.setdefault(k, 1)"))
    module = importlib.import_module("edited")
    first = folder_for(module.Typed)
    assert folder_for(module.Typed) == first  # though running has filled the table
    edit("edited.py", "0.25", "0.75")
    assert len({first, folder_for(module.Typed), folder_for(importlib.reload(module).Typed)}) == 3


class Detour(simnet.Protocol):
    """Its error depends on a file, but only on the way."""

    frame = simnet.Layout(x=1)

    def send(self, k):
        self.estimate = float(Path("detour").read_text()) if k == 0 else 0.0

    def receive(self, k, inbox):
        pass


def test_the_spot_check_compares_whole_curves():
    write("detour", "1")
    folder_for(Detour)
    write("detour", "2")
    with pytest.raises(simnet.InputError, match="does not give the stored figures"):
        folder_for(Detour)


def test_two_folders_keep_their_own_helpers():
    write_protocol("a", share=0)
    write_protocol("b", share=1)
    for folder in "abab":
        result = simnet.run("ring:3", protocol=f"{folder}/pull.py:Pull", rounds=2)
        assert (result.estimates == result.values) == (folder == "a")


def test_helpers_and_cached_functions_reach_the_workers():
    write_protocol("own")
    assert (
        simnet.sweep("ring:3", **SWEEP | {"workers": 2}).trials
        == simnet.sweep("ring:3", **SWEEP).trials
    )


def test_a_helper_that_is_set_up_otherwise_on_a_worker_is_noticed():
    write_protocol("own")
    edit("own/helper.py", "def damped", "import threading\nLOCK = threading.Lock()\ndef damped")
    edit("own/pull.py", "GAIN =", "helper.SHARE = 0.1\nGAIN =")
    with pytest.raises(simnet.InputError, match="other figures on a worker"):
        simnet.sweep("ring:3", **SWEEP | {"workers": 2})
