"""Random protocols made of the operations that may be compiled, and a way to compare engines.

To fuzz at length: `python -m tests.simnet.generated_protocols FIRST_SEED LAST_SEED`.
"""

import importlib.util
import math
import random
import re
import sys
import tempfile
import warnings
import zlib
from collections import Counter
from fractions import Fraction
from pathlib import Path
from unittest import mock

import numpy as np

import simnet

LATE = 66  # after the opening rounds, which simnet compares itself

# In a template, {f}, {i} and {b} are a real, a whole number and a truth value. {F}, {I} and {B}
# are vectors of those, and {M} is a matrix. {w} may be a whole number or a real.
TEMPLATES = {
    "f": """{f} + {w}; {w} - {f}; {f} * {w}; {w} / {w}; {f} // {w}; {w} % {f}; {f} ** {w}; -{f}
        +{f}; {f} ** 2; {f} * {b}; {i} / {i}; abs({f}); divmod({f}, {w})[1]; float({w}); float({b})
        float("inf"); min({f}, {f}); max({f}, {f}, {f}); max(({f}, {f})); min({F}); max({F})
        math.pow({w}, {w}); math.atan2({w}, {w}); math.copysign({w}, {w}); math.sqrt({w})
        math.fabs({w}); math.exp({w}); math.expm1({f}); math.log({w}); math.log1p({f})
        math.log2({w}); math.log10({w}); math.sin({w}); math.cos({f}); math.tan({f}); math.asin({f})
        math.acos({f}); math.atan({f}); math.sinh({f}); math.cosh({f}); math.tanh({f})
        math.erf({f}); math.erfc({f}); np.float64({w}); float(np.float32({f})); np.floor({f})
        np.ceil({f}); np.rint({f}); np.trunc({f}); np.round({f}); np.sign({f}); np.sqrt({w})
        np.maximum({f}, {w}); np.minimum({w}, {f}); np.abs({f}); np.clip({f}, {w}, {f})
        {F}[{i}]; {F}[-1]; {M}[{i}, 1]; {F}.sum(); np.sum({F}); {F}.mean(); np.mean({B}); sum({F})
        {F}.min(); np.max({M}); np.amin({F}); np.amax({F}); self.long[{i}:].sum()
        self.long[::-2].mean(); float(self.single[{i}]); ({f} if {b} else {f}); ({f} or {f})
        self.pair[1]; self.box.moved({f}); blend({f}, {w}); blend({w}, {f}, share={f})
        self.node.random.uniform(k); total({F}); self.with_a_view({F}, {F}); self.u[{i}]""",
    "i": """{i} + {i}; {i} - {b}; {i} * {i}; {i} // {i}; {i} % {i}; {i} ** ({i} % 4); -{i}; ~{i}
        {i} << ({i} % 70); {i} >> ({i} % 70); {i} & {i}; {i} | {b}; {i} ^ {i}; abs({i}); int({w})
        int({b}); round({w}); math.floor({w}); math.ceil({f}); math.trunc({f}); np.int64({w})
        divmod({i}, {i})[0]; min({i}, {i}); max(({i}, {i})); max({I}); np.sign({i}); np.square({i})
        np.add({i}, {i}); np.negative({i}); np.maximum({i}, {i}); {b} + {b}; {b} - {b}; len({F})
        {F}.size; {M}.shape[1]; {I}[{i}]; {I}.sum(); np.sum({B}); sum({I}); sum({B}); {I}.max()
        {F}.argmax(); np.argmin({F}); np.argmax({B}); np.count_nonzero({F}); int(self.bytes[{i}])
        ({i} if {b} else {i}); ({i} and {i}); self.pair[0]; (1, 5, -2)[{i}]; counted({i}, {i})""",
    "b": """{w} < {w}; {w} <= {w}; {i} > {f}; {w} >= {w}; {w} == {w}; {i} != {i}; {w} < {w} < {w}
        not {w}; not {b}; bool({w}); ({b} and {b}); ({b} or {b}); {b} & {b}; {b} | {b}; {b} ^ {b}
        math.isnan({w}); math.isinf({f}); math.isfinite({w}); np.isnan({f}); {i} in (0, 2, -1)
        self.parameters.style == "bold"; self.parameters.style in ("shy", "mild"); {B}[{i}]
        {B}.any(); np.all({F}); perhaps({f}) is None; perhaps({f}) is not None; max({b}, {b})""",
    "w": "{f}; {i}; max({f}, {i}); min({i}, {f}); ({i} if {b} else {f}); {w} * {w}; {w} + {i}",
    "F": """{F} + {F}; {F} - {w}; {w} * {F}; {F} / {F}; {I} / {I}; {F} * {I}; {B} * {F}; -{F}
        {F} % {F}; {f} / {I}; {F} ** 2; abs({F}); np.abs({F}); np.sign({F}); np.sqrt({F})
        np.sqrt({I}); np.square({F}); np.floor({F}); np.ceil({F}); np.trunc({F}); np.rint({F})
        np.round({F}); np.subtract({F}, {I}); np.multiply({F}, {w}); np.divide({I}, {F})
        np.minimum({F}, {F}); np.maximum({F}, {w}); np.clip({F}, {w}, {w}); {F}.clip({f}, {f})
        np.where({B}, {F}, {w}); np.where({B}, {f}, {I}); {F}[::-1]; {F}[{I}]; {F}.copy()
        np.copy({F}); np.cumsum({F}); np.sort({F}); np.roll({F}, {i}); np.zeros(4); np.ones(4)
        np.full(4, {i}, dtype=float); np.arange(4, dtype=float); np.array(({i}, 1, 2, {i}), float)
        np.full_like({F}, {w})
        np.zeros_like({F}); np.ones_like({I}, dtype=float); np.full(4, {f}); {I}.astype(float)
        np.array([{f}, {i}, {w}, 1]); np.concatenate(({F}[:1], {F}[1:])); {M}[{i}]; {M}[:, 2]
        {M}.flatten()[3:7]; self.single.astype(np.float64); self.node.random.uniform(k, size=4)
        self.node.random.uniform(k, size=len({F})); ({F} if {b} else {F}); self.carried({F}, {F})
        self.raised({F}) - self.raised({F}); {F} * ({F} - {F}[:1]) + {I}; {F}[{i}:] * {F}[-1:]""",
    "I": """{I} + {I}; {I} - {i}; {I} * {B}; {I} // {I}; {I} % {I}; {I} & {I}; {I} | {i}; ~{I}
        {I} ^ {I}; -{I}; abs({I}); {I} ** 2; np.sign({I}); np.maximum({I}, {i}); np.cumsum({B})
        np.clip({I}, {i}, {i}); np.where({B}, {I}, {i}); np.argsort({F}); np.sort({I})
        np.argsort({F}, kind="stable"); {I}.argsort(kind="mergesort"); np.arange(4)
        np.arange(3, -1, -1); np.zeros(4, int); np.full(4, {i}); {F}.astype(int)
        {B}.astype(np.int64); self.bytes.astype(int); np.array([{i}, 0, {b}, 2])""",
    "B": """{F} < {F}; {F} >= {w}; {I} == {I}; {I} != {f}; {w} > {I}; {F} <= {I}; ~{B}; {B} & {B}
        {B} | {b}; {B} ^ {B}; {B} + {B}; {B} * {B}; np.isnan({F}); np.isinf({F}); np.isfinite({F})
        np.logical_and({B}, {F}); np.logical_or({I}, {B}); np.logical_not({F}); {F}.astype(bool)
        np.zeros(4, dtype=bool)""",
    "M": """{M} + {F}; {M} * {M}; {M}.T; {M} - {F}[:, None]; np.outer({F}, {F}); np.eye(4)
        np.ones((4, 4)); np.maximum({M}, {f}); {M}[{I}]; {M}[::-1, :]""",
    "statement": """self.f = {f}; self.g += {w}; self.i = {i}; self.j -= {i}; self.b = {b}
        self.w = {w}; self.w *= {i}; self.w += {w}; self.pair = {i}, {f}; self.box.level = {f}
        self.x = {F}; self.y = {F}; self.x, self.y = self.y, self.x; self.x += {F}; self.y -= {F}
        self.y *= {w}; self.x /= {I}; self.x[1:] += self.y[:-1]; self.x[1:] = self.y[:-1]
        self.y[::-1] -= self.x; self.x[{i}] = {w}; self.y[{i}] += {f}; self.x[:] = {F}
        self.x[{i}:{i}] = {w}; self.y[{B}] = {w}; self.x[{I}] = {F}; self.y[{I}] += {f}
        self.x[{B}] = {F}[{B}]; self.x.fill({w}); self.y.sort(); self.n = {I}; self.n += {I}
        self.n[{i}] = {w}; self.n[:] = {B}; self.n *= {i}; self.m = {B}; self.m |= {B}
        self.m[{i}] = {b}; self.a = {M}; self.a[{i}] = {F}; self.a[:, 1] += self.a[:, 0]
        self.a += self.a.T; self.a -= {F}; self.single[{i}] = {f}; self.bytes[{i}] = {w}
        self.odd = {F}[{i}:{i}]; self.odd = {F}[{B}]; self.odd = {F}[::{i}]; self.odd += {F}
        self.odd = self.long[np.flatnonzero({B})]; self.odd = {F}[np.nonzero({I})[0]]
        self.odd = {F}[np.where({B})[0]]; self.odd = self.odd * {F}; self.later += {F}
        self.later = 0.5 * self.later + {F}; self.later = {f}; self.y = self.later - {F}
        self.f = total(np.empty(0)) + len(np.empty_like({F})); self.f, self.g = {F}[:2]
        for v in range({i} % 5, {i} % 3, -1): self.j += v; for v in {F}: self.g = max(v, self.g)
        for v, u in enumerate({I}): self.j ^= v * u; for v, u in zip({F}, {I}): self.g -= v * u
        for row in self.a: row[0] = {f}; while self.j % 4: self.j += 1
        self.g = summed_if({F}, {b}); self.keep_part({F}); self.u += {F}; self.u -= {w} * {F}
        self.u *= {F}[:1]; self.u[{i}] = {w}; self.u[1:] += self.u[:-1]; self.u += self.u[::-1]
        self.u += self.u * self.v; self.v /= {F} + self.u; self.x = self.u; self.c *= {I} - {B}
        self.c[{i}] = {w}; self.c[{i}] += 3 * {i}; self.t ^= {B}; self.t[{i}] = {b}
        self.y = self.u * 2 + self.changed(); self.x += self.x * {F}
        for v in range({i}, len(self.u)): self.u[v] += {f} * self.v[v - 1] - self.c[v] * 2""",
    "rounding": """np.exp({f}); np.expm1({F})[0]; np.exp2({F})[1]; np.log({F})[2]; np.log1p({f})
        np.log2({F})[0]; np.log10({I})[0]; np.sin({F})[0]; np.cos({f}); np.tan({f}); np.arctan({f})
        np.sinh({f}); np.cosh({F})[0]; np.tanh({F})[3]; ({F} ** {f})[0]; np.power({F}, 3)[0]
        np.hypot({F}, {f})[0]; math.hypot({f}, {i}); math.gamma({f}); math.lgamma({f})
        {F} @ {F}; np.dot({M}, {F})[0]; np.linalg.norm({F}); np.linalg.solve({M}, {F})[0]
        np.linalg.inv({M})[0, 0]; {M}.sum(); {M}.sum(axis=0)[1]; {M}.mean(); {I}.mean(); {F}.var()
        np.std({F}); np.prod({F}); np.median({F}); np.linspace({f}, {i}, 5)[2]; sum(({f}, {f}))""",
}
LEAVES = {
    "f": "self.f; self.g; self.x[0]; self.box.level; 0.5; -2.0; 0.1",
    "i": "self.i; self.j; self.n[1]; k % 3; 2; -1; 0; 3",
    "b": "self.b; self.m[0]; self.f > 0; k % 2 == 0",
    "w": "self.w; self.w; self.f; self.i; 1",
    "F": "self.x; self.y; self.heard; self.a[1]; self.u; self.v",
    "I": "self.n; self.places; self.c",
    "B": "self.m; self.x > 0; self.t",
    "M": "self.a",
}

SOURCE = """import math
from dataclasses import dataclass

import numpy as np

import simnet


def blend(one, other, share=0.25):
    return one + share * (other - one)


def perhaps(x):
    return x if x > 0 else None


def total(values):
    found = 0.0
    for value in values:
        found += value
    return found


def summed_if(values, is_wanted):
    own = values + 1.0
    if is_wanted:
        return own.sum()
    return 0.5


def counted(first, second):
    return first if first > second else second - first


class Box:
    def moved(self, by):
        self.level += by
        return self.level


class Generated(simnet.FastProtocol):
    frame = simnet.Layout(x=(float, 4), level=(3, 4))

    @dataclass(frozen=True)
    class Parameters:
        line: int = -1
        style: str = "bold"

    def start(self):
        given, self.box = self.node.data, Box()
        self.f, self.g, self.box.level = given["reals"][:3].tolist()
        self.i, self.j, self.w = given["wholes"][:3].tolist()
        self.x, self.y, self.heard = given["reals"][3:15].reshape(3, 4)
        self.a, self.long = given["reals"][15:31].reshape(4, 4), given["long"]
        self.n, self.places, self.m = given["wholes"][3:7], given["places"], given["places"] % 2 > 0
        self.b, self.pair, self.later, self.odd = self.i % 2 > 0, (self.j, self.g), 0.0, self.x[:1]
        self.single, self.bytes = np.float32(self.long[:4]), np.arange(4, dtype=np.uint8)
        self.estimate = 0.0
        # No line gives these another array, so the compiler fixes their lengths.
        self.u, self.v, self.c, self.t = self.x / 2, -self.y, self.n.copy(), self.x > 0

    def carried(self, one, other):
        last = one + other
        for _ in range(3):
            new = last[::-1] * 0.5 + one
            self.g += last[0]
            last = new
        return last

    def raised(self, values):
        return values + 1.0

    def with_a_view(self, one, other):
        gap = one - other
        part = gap[1:]
        gap += other * 3
        return part[0] + np.abs(gap).sum()

    def keep_part(self, values):
        own = values * 2
        self.odd = own[::2]
        own[0] = 1.0

    def changed(self):
        self.u += 1
        return 1.0

    def send(self, k):
        return self.y, abs(self.places)

    def hear(self, link, frame):
        self.heard = frame.x
        for i in range(4):
            self.c[i] ^= 2 * frame.level[i] - 1

    def update(self, k):
        line = self.parameters.line
"""
STATE = "f g i j w b x y heard a n m pair later odd single bytes box u v c t".split()
ODD_REALS = [0.0, -0.0, 1.0, 1.0, -1.0, 2.5, 0.5, 3.0, 1e-200, 1e200, 2.0**53, math.inf, math.nan]
ODD_WHOLES = [2**53 + 1, -(2**53) - 1, 2**62, 2**63 - 1, -(2**63), 3**30, 255, 64]


def options(text):
    return [each.strip() for line in text.splitlines() for each in line.split(";")]


def filled(template, draws, depth):
    def expression(found):
        table = TEMPLATES if draws.random() < depth else LEAVES
        return f"({filled(draws.choice(options(table[found[1]])), draws, depth - 0.5)})"

    return re.sub(r"\{(\w)\}", expression, template)


def random_lines(seed, count):
    draws = random.Random(seed)
    statements = options(TEMPLATES["statement"])
    return [filled(draws.choice(statements), draws, draws.random() * 1.4) for _ in range(count)]


def line_for(kind, template, draws):
    """A statement in which this template has only attributes and constants for operands."""
    target = {"F": "x", "I": "n", "B": "m", "M": "a", "rounding": "estimate"}.get(kind, kind)
    return ("" if kind == "statement" else f"self.{target} = ") + filled(template, draws, 0)


def every_line(seed):
    draws = random.Random(seed)
    kinds = [kind for kind in TEMPLATES if kind != "rounding"]
    return [line_for(kind, each, draws) for kind in kinds for each in options(TEMPLATES[kind])]


def awkward_data(rng, labels):
    """In each trial, another share of the numbers is apt to cause trouble."""
    share = rng.choice([0, 0.05, 0.5])

    def mixed(usual, odd):
        return np.where(rng.random(len(usual)) < share, rng.choice(odd, len(usual)), usual)

    return [
        {
            "reals": mixed(rng.normal(size=31), ODD_REALS),
            "wholes": mixed(rng.integers(-4, 4, 7), np.array(ODD_WHOLES)),
            "places": rng.integers(-4, 4 + (share > 0.1), 4),
            "long": rng.normal(size=300),
        }
        for _ in labels
    ]


def exactly(value):
    """The same for numbers that are equal, whatever their types."""
    value = getattr(value, "level", value)
    if isinstance(value, np.ndarray | np.generic):
        return exactly(value.tolist())
    if isinstance(value, list | tuple):
        return [*map(exactly, value)]
    return Fraction(value) if math.isfinite(value) else value


def digest(now):
    if now.round < LATE:
        return 0
    return zlib.crc32(repr([exactly(now.state(name)) for name in STATE]).encode())


def protocol_of(lines, folder):
    """Line n runs late in a trial whose parameter `line` is n, or −1."""
    path = Path(folder) / f"generated_{zlib.crc32(repr(lines).encode())}.py"
    rounds = (f"k >= {LATE + n % 2}" for n in range(len(lines)))
    path.write_text(
        SOURCE
        + "".join(
            f"        if {late} and (line == {n} or line < 0):\n            {line}\n"
            for n, (late, line) in enumerate(zip(rounds, lines, strict=True))
        )
    )
    spec = importlib.util.spec_from_file_location(path.stem, path)
    sys.modules[path.stem] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.Generated


def sweep(protocol, line, seed, trials, **more):
    settings = {"data": awkward_data, "rounds": LATE + 3, "seed": seed, "trials": trials}
    # `digest` heeds no types, so it need not send a trial to SimPy when one is in doubt.
    any_type = mock.patch("simnet.engines.general.cohort._may_be_narrower", return_value=False)
    with warnings.catch_warnings(action="ignore"), any_type:
        return simnet.sweep(
            "ring:2", protocol=protocol, parameters={"line": line}, workers=1, **settings, **more
        )


def differences(lines, folder, seed, trials, tally):
    """The lines on which the engines part. `tally` counts what became of lines and trials."""
    lines = list(lines)
    while True:  # a line that must run in SimPy would hide the others
        protocol = protocol_of(lines, folder)
        note = next(n for n in sweep(protocol, len(lines), seed, 1).notes if "Engine" in n)
        if note == "Engine: fast." or "gave up every trial" in note:
            break
        number = int(re.search(r"\.py, line (\d+)", note)[1]) - SOURCE.count("\n") - 1
        tally["left to SimPy"].append(f"{lines.pop(max(number // 2, 0))}  # {note[-170:]}")
    found = []
    for line in range(-1, len(lines)):
        fast, slow = (
            sweep(protocol, line, seed, trials, metrics=digest, engine=e) for e in ("fast", "simpy")
        )
        if "gave up every trial" not in fast.notes[0]:
            given_up = re.match(r"Engine: fast, but (\d+) of", fast.notes[0])
            tally["compiled"] += [line] * (
                trials - len(fast.failures) - int(given_up[1] if given_up else 0)
            )
        if repr((fast.trials, fast.curves)) != repr((slow.trials, slow.curves)):
            found.append(lines[line] if line >= 0 else "all together")
    return found


def differences_beyond_rounding(folder, seed, which):
    """The same for `which` of the operations that may round otherwise."""
    draws, found = random.Random(seed), []
    lines = [line_for("rounding", each, draws) for each in options(TEMPLATES["rounding"])[which]]
    protocol, metrics = protocol_of(lines, folder), {"last": lambda now: now.estimates[0]}
    for number, line in enumerate(lines):
        fast, slow = (
            sweep(protocol, number, seed, 8, metrics=metrics, engine=e) for e in ("fast", "simpy")
        )
        lasts = [[np.float64(trial["last"]) for trial in each.trials] for each in (fast, slow)]
        is_close = np.allclose(*lasts, rtol=1e-9, atol=1e-12, equal_nan=True)
        found += [] if is_close and any("rounding" in note for note in fast.notes) else [line]
    return found


if __name__ == "__main__":
    counts = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        tally = {"left to SimPy": [], "compiled": []}
        own = (
            every_line(seed // 100)[seed % 100 :: 20] if seed % 100 < 20 else random_lines(seed, 12)
        )
        with tempfile.TemporaryDirectory() as folder:
            parted = differences(own, folder, seed, 12, tally)
            if seed % 100 < 4:
                parted += differences_beyond_rounding(folder, seed, slice(seed % 100, None, 4))
        print(seed, *(f"\n  DIFFERS: {line}" for line in parted), flush=True)
        print(*(f"  SimPy: {line}\n" for line in tally["left to SimPy"]), sep="", end="")
        counts.update(
            {name: len(each) for name, each in tally.items()}, lines=len(own), differ=len(parted)
        )
    print(dict(counts))
