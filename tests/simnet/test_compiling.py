"""Compiled code does what Python does, or leaves the trial to SimPy, or is refused."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import simnet
from simnet.notices import listening
from tests.support import assert_identical, write

LATE = 70  # after the rounds that a sweep holds to SimPy's


class Counter(simnet.FastProtocol):
    frame = simnet.Layout(x=8)

    def start(self):
        self.estimate, self.count, self.row = self.node.value, 1, np.zeros(3)
        self.wholes, self.mixed = np.zeros(1, np.int64), 0

    def send(self, k):
        return 1


class Oddities(Counter):
    """A node with a low value does one odd thing, late."""

    @dataclass(frozen=True)
    class Parameters:
        which: int = 0

    def send(self, k):
        which = self.parameters.which if k == LATE and self.estimate < 0.2 else -1
        zero, big = k - LATE, 2**62 + k
        if which == 0:
            return 256
        if which == 1:
            return 0.5
        if which == 2:
            return -1
        if which == 3:
            self.estimate /= zero
        elif which == 4:
            self.count %= zero
        elif which == 5:
            self.estimate = math.sqrt(zero - 1)
        elif which == 6:
            self.estimate = math.exp(1000 + zero)
        elif which == 7:
            self.count = int(math.inf + zero)
        elif which == 8:
            self.estimate = self.row[3 + zero]
        elif which == 9:
            raise ValueError("no good")
        elif which == 10:
            self.estimate = (big + big) / 1e19
        elif which == 11:
            self.estimate = (-big - big - big) / 1e19
        elif which == 12:
            self.estimate = big * k / 1e21
        elif which == 13:
            self.estimate = (3 << k) / 1e22
        elif which == 14:
            self.estimate = (big << 2) / 1e19
        elif which == 15:
            self.estimate = 3**k / 1e34
        elif which == 16:
            self.estimate = 2**-k
        elif which == 17:
            self.row = np.ones(5)
            self.estimate = len(self.row)
        elif which == 20:
            self.wholes[0] = 1e19 + zero
        elif which == 21:
            self.mixed = 2**60 + 1 + zero
            self.estimate = self.mixed % 2
        elif which == 22:
            self.mixed = 0.5
        elif which == 18:
            self.estimate = max(math.nan + zero, 1.0)
        elif which == 19:
            self.estimate = min(1.0, math.nan + zero)
        return 1


def both(protocol, **settings):
    options = {"protocol": protocol, "rounds": LATE + 5, "trials": 6, "workers": 1} | settings
    return (simnet.sweep("ring:3", engine=engine, **options) for engine in ("fast", "simpy"))


@pytest.mark.parametrize("which", range(22))
def test_an_error_or_a_large_number_is_just_as_in_simpy(which):
    fast, slow = both(Oddities, parameters={"which": which})
    assert repr((fast.trials, fast.curves)) == repr((slow.trials, slow.curves))
    assert (0 < len(slow.failures) < 6) == (which < 10 or which == 20)
    assert any("ran in SimPy" in note for note in fast.notes) == (10 <= which < 18 or which == 21)


def test_one_run_fails_with_simpys_words_and_leaves_its_record():
    case = {"protocol": Oddities, "values": [0.1, 0.5, 0.9], "engine": "fast"}
    words = (
        f"node 0 raised ValueError in round {LATE}: field 'x' holds a whole number from 0 to 255"
    )
    with pytest.raises(simnet.ProtocolError, match=words):
        simnet.run("ring:3", out="r", **case)
    assert simnet.load("r").rounds == LATE
    case |= {"parameters": {"which": 15}, "rounds": 99}
    assert_identical(
        simnet.run("ring:3", **case), simnet.run("ring:3", **case | {"engine": "simpy"})
    )


def test_an_error_after_a_trial_has_stopped_does_not_count():
    fast, slow = both(Oddities, tolerance=0.09, trials=12)
    assert fast.trials == slow.trials
    assert len(slow.failures) < len(next(both(Oddities, trials=12)).failures)


def test_a_small_budget_is_refused_as_in_simpy(refused):
    assert "raise --budget to 128" in refused("sweep paper --protocol push-sum --budget 9")


def test_powers_are_rounded_as_in_python():
    class Powers(Counter):
        def update(self, k):
            draw = self.node.random.uniform(k)
            self.estimate = (draw**2 - draw * draw) + (draw**0.5 - math.sqrt(draw)) + draw**3

    fast, slow = (simnet.run("ring:3", protocol=Powers, engine=e) for e in ("fast", "simpy"))
    assert_identical(fast, slow)


class Adds(Counter):
    def update(self, k):
        self.estimate = self.node.random.uniform(k, size=50).sum()


class Shares(Counter):
    def start(self):
        Counter.start(self)
        self.old = np.zeros(3)

    def update(self, k):
        if k == 36:
            self.old = self.row
        self.row += 1.0
        self.estimate = self.old[0] * (k > 36)


@pytest.mark.parametrize(("protocol", "when"), [(Adds, "0"), (Shares, "37")])
def test_a_protocol_that_computes_otherwise_is_stopped(protocol, when):
    words = rf"after round {when}, node \d has estimate = .* in Python, and .*engine='simpy'"
    with pytest.raises(simnet.InputError, match=words):
        next(both(protocol))
    with pytest.raises(simnet.InputError, match=words):
        simnet.run("ring:3", protocol=protocol, engine="fast")


PROGRAM = """import random, numpy, simnet

def helper(x):
    return {helper}

class Mine(simnet.FastProtocol):
    frame = simnet.Layout(x=1)

    def start(self):
        self.estimate, self.seen, self.best = 0.5, [], None

    def hear(self, link, frame):
        {line}
"""


@pytest.mark.parametrize(
    ("line", "helper", "words"),
    [
        (
            "self.seen.append(1)",
            "x",
            "line 13: `self.seen.append(1)`: start does not leave self.seen",
        ),
        ("self.estimate = helper(1.0)", "open(x)", "line 4: `return open(x)`"),
        (
            "self.estimate = frame.y",
            "x",
            "line 13: `self.estimate = frame.y`: the frame has no field 'y'",
        ),
        (
            "link.y = 1",
            "x",
            "line 13: `link.y = 1`: a link has no number 'y'; declare it in link_state",
        ),
        ("self.best = 1.0", "x", "line 13: `self.best = 1.0`: self.best starts as one kind"),
        ("frame.x = 1", "x", "line 13: `frame.x = 1`: frame.x cannot be changed"),
        ("super().hear(link, frame)", "x", "line 13: `super().hear(link, frame)`: write Base."),
        ("self.estimate = helper(0.5)", "round(x, 2)", "line 4: `return round(x, 2)`: round to"),
        ("self.estimate = helper(1)", "random.random()", "line 4: `return random.random()`: its"),
        ("helper(1)", "numpy.uint8(x) + 1", "line 4: `return numpy.uint8(x) + 1`: uint8 arith"),
        ("a = numpy.arange(3); a += 0.5", "x", "line 13: `a = numpy.arange(3); a += 0.5`: this"),
        (
            "if frame.x: a = 1.0\n        self.estimate = a",
            "x",
            "line 13: `if frame.x: a = 1.0`: a may",
        ),
        ("try: helper(1)\n        except Exception: pass", "x", "line 13: `try: helper(1)`: `try`"),
        ("import os", "x", "line 13"),
    ],
)
def test_what_cannot_compile_is_told_in_a_few_lines(refused, line, helper, words):
    write("mine.py", PROGRAM.format(line=line, helper=helper))
    message = refused("sweep paper --protocol mine.py:Mine")
    assert f"mine.py, {words}" in message
    assert "may use numbers" in message
    assert message.endswith("--engine simpy\n")
    assert len(message) < 500


GAIN = 0.5


def test_it_is_compiled_once_for_all_graphs_but_again_for_another_constant(monkeypatch):
    class Scales(Counter):
        def update(self, k):
            self.estimate *= GAIN if k > LATE else 1

    said = []
    with listening(said.append):
        graphs = ["ring:4", "ring-chords:9,0.3"]
        simnet.sweep(protocol=Scales, vary={"graph": graphs}, rounds=3, trials=2, workers=1)
        assert [text.startswith("Compiling") for text in said] == [True]
        monkeypatch.setitem(globals(), "GAIN", 0.25)
        fast, slow = both(Scales)
    assert (len(said), fast.trials) == (2, slow.trials)


def test_the_command_line_says_that_it_is_compiling(cli):
    write("mine.py", PROGRAM.format(line="self.estimate += 0.125", helper="x"))
    printed = cli("run paper --protocol mine.py:Mine --engine fast --rounds 2")
    assert (printed.status, "Compiling mine.py:Mine…" in printed.err) == (0, True)


def test_what_the_loop_would_pass_over_is_refused():
    class Receives(Counter):
        def receive(self, k, inbox):
            self.estimate = len(inbox)

    class Weighs(Counter):
        def start(self):
            self.weights = dict.fromkeys(self.node.in_neighbours, 1.0)

    for protocol, words in ((Receives, "the receive method"), (Weighs, "link_state")):
        with pytest.raises(simnet.InputError, match=words):
            simnet.run("ring:3", protocol=protocol, engine="fast")


@pytest.mark.parametrize(("side", "fact"), [("in_links", "sent_round"), ("out_links", "index")])
def test_a_metric_sees_the_facts_of_links_as_in_simpy(side, fact):
    class Each(Counter):
        def send(self, k):
            pass

        def send_to(self, link, k):
            return 1

    def total(now):
        return sum(getattr(link, fact) for links in now.state(side) for link in links.values())

    case = {"protocol": Each, "link_up": 0.5, "metrics": total, "rounds": 20}
    fast, slow = (simnet.run("complete:4", engine=e, **case) for e in ("fast", "simpy"))
    assert len(set(slow.trajectory["total"])) > 1
    assert_identical(fast, slow)
    fast, slow = both(**case)
    assert fast.trials == slow.trials


def test_the_newest_frame_is_the_newest_that_was_sent():
    class Sometimes(Counter):
        hears_newest_only = True

        def send(self, k):
            if k % 3:
                return k
            return None

        def hear(self, link, frame):
            self.estimate += frame.x

    fast, slow = both(Sometimes, delay=(0, 4))
    assert fast.trials == slow.trials
