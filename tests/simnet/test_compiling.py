"""Compiled code does what Python does, or leaves the trial to SimPy."""

import math
from collections import namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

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


#: What `Oddities` can do. Python raises at some, and others need more than 64 bits.
ERRORS = (
    *("field_too_large", "field_not_whole", "field_negative", "real_by_zero", "whole_by_zero"),
    *("root_of_negative", "exp_overflow", "int_of_infinity", "index_beyond_end", "raising"),
    *("item_too_large", "mask_too_short", "place_beyond_end", "shapes_that_differ", "read_only"),
)
LARGE = (
    *("large_sum", "large_difference", "large_product", "shift_too_far", "shift_overflow"),
    *("large_power", "negative_power", "large_whole_in_a_real", "growing_whole_in_a_real"),
    *("large_quotient", "large_comparison", "least_whole_negated", "sign_of_a_whole_zero"),
)
COMPILED = ("array_changes_length", "max_of_nan", "min_of_nan", "whole_becomes_real", "large_floor")
CASES = (*ERRORS, *LARGE, *COMPILED)
Case = namedtuple("Case", CASES)
IS = Case(*range(len(CASES)))


class Oddities(Counter):
    """A node with a low value does one odd thing, late."""

    @dataclass(frozen=True)
    class Parameters:
        which: int = 0

    def start(self):
        Counter.start(self)
        self.fixed = SimpleNamespace(array=np.broadcast_to(np.ones(3), 3))

    def send(self, k):
        which = self.parameters.which if k == LATE and self.estimate < 0.2 else -1
        zero, big = k - LATE, 2**62 + k
        if which == IS.field_too_large:
            return 256
        if which == IS.field_not_whole:
            return 0.5
        if which == IS.field_negative:
            return -1
        if which == IS.real_by_zero:
            self.estimate /= zero
        elif which == IS.whole_by_zero:
            self.count %= zero
        elif which == IS.root_of_negative:
            self.estimate = math.sqrt(zero - 1)
        elif which == IS.exp_overflow:
            self.estimate = math.exp(1000 + zero)
        elif which == IS.int_of_infinity:
            self.count = int(math.inf + zero)
        elif which == IS.index_beyond_end:
            self.estimate = self.row[3 + zero]
        elif which == IS.raising:
            raise ValueError("no good")
        elif which == IS.item_too_large:
            self.wholes[0] = 1e19 + zero
        elif which == IS.mask_too_short:
            self.row[self.wholes == 0] = 1.0
        elif which == IS.place_beyond_end:
            self.row[self.wholes + 3] = 1.0
        elif which == IS.shapes_that_differ:
            self.row += np.ones(4)
        elif which == IS.read_only:
            self.fixed.array[1:] *= 2
        elif which == IS.large_sum:
            self.estimate = (big + big) / 1e19
        elif which == IS.large_difference:
            self.estimate = (-big - big - big) / 1e19
        elif which == IS.large_product:
            self.estimate = big * k / 1e21
        elif which == IS.shift_too_far:
            self.estimate = (3 << k) / 1e22
        elif which == IS.shift_overflow:
            self.estimate = (big << 2) / 1e19
        elif which == IS.large_power:
            self.estimate = 3**k / 1e34
        elif which == IS.negative_power:
            self.estimate = 2**-k * 1.0
        elif which == IS.large_whole_in_a_real:
            self.mixed = 2**60 + 1 + zero
            self.estimate = self.mixed % 2 * 1.0
        elif which == IS.growing_whole_in_a_real:
            self.estimate = (self.mixed + 3**20) * 3**19 % 2 * 1.0
        elif which == IS.large_quotient:
            self.estimate = (2**53 + 1 + zero) / 3 % 4
        elif which == IS.large_comparison:
            self.estimate = 1.0 * (2**53 + 1 + zero > 2.0**53)
        elif which == IS.least_whole_negated:
            self.estimate = -(zero - 2**62 - 2**62) / 1e19
        elif which == IS.sign_of_a_whole_zero:
            self.estimate = math.copysign(1, -self.mixed)
        elif which == IS.array_changes_length:
            self.row = np.ones(5)
            self.estimate = 1.0 * len(self.row)
        elif which == IS.max_of_nan:
            self.estimate = max(math.nan + zero, 1.0)
        elif which == IS.min_of_nan:
            self.estimate = min(1.0, math.nan + zero)
        elif which == IS.whole_becomes_real:
            self.mixed = 0.5
        elif which == IS.large_floor:
            self.estimate = (math.floor(big + 1) + round(big + 1) % 4) % 8 * 1.0
        return 1


def both(protocol, **settings):
    options = {"protocol": protocol, "rounds": LATE + 5, "trials": 6, "workers": 1} | settings
    return (simnet.sweep("ring:3", engine=engine, **options) for engine in ("fast", "simpy"))


@pytest.mark.parametrize("case", CASES)
def test_an_error_or_a_large_number_is_just_as_in_simpy(case):
    fast, slow = both(Oddities, parameters={"which": getattr(IS, case)})
    assert repr((fast.trials, fast.curves)) == repr((slow.trials, slow.curves))
    assert ("Engine: fast." in fast.notes) == (case not in LARGE)
    assert (0 < len(slow.failures) < 6) == (case in ERRORS)
    assert any("ran in SimPy" in note for note in fast.notes) == (case in LARGE)


def test_one_run_fails_with_simpys_words_and_leaves_its_record():
    case = {"protocol": Oddities, "values": [0.1, 0.5, 0.9], "engine": "fast"}
    words = (
        f"node 0 raised ValueError in round {LATE}: field 'x' holds a whole number from 0 to 255"
    )
    with pytest.raises(simnet.ProtocolError, match=words):
        simnet.run("ring:3", out="r", **case)
    assert simnet.load("r").rounds == LATE
    case |= {"parameters": {"which": IS.large_power}, "rounds": 99}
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
        ("a = numpy.arange(3); a += 0.5", "x", "line 13: `a = numpy.arange(3); a += 0.5`: this"),
        ("import os", "x", "line 13"),
    ],
)
def test_what_cannot_compile_is_told_in_a_few_lines(refused, cli, line, helper, words):
    write("mine.py", PROGRAM.format(line=line, helper=helper))
    by_default = cli("sweep ring:2 --protocol mine.py:Mine --trials 1 --rounds 0 --out s")
    assert "Engine: simpy, because mine.py:Mine does not compile: mine.py, line" in by_default.err
    message = refused("sweep paper --protocol mine.py:Mine --engine fast")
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


def test_a_receive_method_is_refused():
    class Receives(Counter):
        def receive(self, k, inbox):
            self.estimate = len(inbox)

    with pytest.raises(simnet.InputError, match="the receive method"):
        simnet.run("ring:3", protocol=Receives, engine="fast")


def test_an_installed_protocol_compiles_with_its_helpers(monkeypatch):
    source = PROGRAM.format(line="self.estimate = helper(self.estimate)", helper="x / 2")
    monkeypatch.syspath_prepend(write("lib/site-packages/installed.py", source).parent.resolve())
    study = simnet.sweep("ring:2", protocol="installed:Mine", rounds=1, trials=1, workers=1)
    assert "Engine: fast." in study.notes


def test_a_key_that_the_fast_engine_does_not_list_goes_to_simpy():
    class Later(simnet.Scenario):
        duplicate: float = 0.0

    for protocol in ("consensus", "push-sum"):
        given = Later(graph="ring:3", protocol=protocol, rounds=5)
        assert "Engine: fast." in simnet.sweep(given, workers=1).notes
        notes = simnet.sweep(given.replace(duplicate=0.5), workers=1).notes
        assert "Engine: simpy, because the fast one cannot do --duplicate." in notes
        with pytest.raises(simnet.InputError, match="cannot do --duplicate"):
            simnet.run(given.replace(duplicate=0.5), engine="fast")


def test_a_metric_sees_this_rounds_out_degree():
    class Degree(Counter):
        @property
        def degree(self):
            return self.node.out_degree

    fast, slow = both(Degree, link_up=0.5, metrics={"d": lambda now: now.state("degree").sum()})
    assert fast.trials == slow.trials
    assert len({trial["d"] for trial in slow.trials}) > 1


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
    assert "gave the run up: a metric" in " ".join(fast.notes)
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
