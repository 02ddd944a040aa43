"""As `survey.py`, for all that the third release added.

`interface-c7838ac.json`, `results-c7838ac.json` and the folder `stored-c7838ac` were made with that
commit importable, by `python path/to/survey_c7838ac.py FOLDER`. Never make them again.
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import simnet

if __package__:
    from tests.release import survey
    from tests.release import survey_6f1f5fb as second
else:
    import survey
    import survey_6f1f5fb as second


class Stuck(simnet.Protocol):
    """A role that declares no frame."""

    def send(self, k):
        return self.frame(n=0, x=1)

    def receive(self, k, inbox):
        pass


class Mixer(simnet.FastProtocol):
    """Reads mixing weights, and a draw that belongs to each link."""

    frame = simnet.Layout(x=float)

    def start(self):
        self.estimate, self.pull = self.node.value, 0.0

    def send(self, k):
        self.pull = 0.0
        return self.estimate

    def hear(self, link, frame):
        self.pull += link.mixing * (frame.x + (link.random.uniform(0) - 0.5) - self.estimate)

    def update(self, k):
        self.estimate += self.pull / (k + 1)


#: A program that spreads the largest x that it has heard, and sends each out-link its own n.
PROGRAM = """import sys
for line in sys.stdin:
    word, *rest = line.split()
    if word == "start":
        out, x = int(dict(pair.split("=") for pair in rest)["out"]), 0
    if word == "receive":
        x = max([x, *(int(bits[1]) for bits in rest[1:] if bits != "-")])
    frames = " ".join(f"{i % 2}{x}" for i in range(out))
    print(frames if word == "send" else f"estimate={x}", flush=True)
"""
_LOSSY = {"reliable": True, "budget": 24, "loss": 0.15}
CASES = {
    **{
        f"{name}, {engine}": {**settings, "undirected": True, "engine": engine}
        for name, settings in {
            "edge_up": {"protocol": "running-sum", "edge_up": 0.6},
            "an active edge": {"protocol": "running-sum", "activation": "edge"},
            "an active node": {"protocol": "running-sum", "activation": "node"},
            "mixing": {"protocol": Mixer, "mixing": "metropolis"},
        }.items()
        for engine in ("simpy", "fast")
    },
    "criterion": {"protocol": "push-sum", "criterion": "spread", "tolerance": 1e-3},
    "transmissions": {"protocol": second.Gossip, "metrics": ["transmissions"]},
    "in pieces": {"graph": survey.LINKS[:4], "protocol": "push-sum", "allow_disconnected": True},
    "a role": {"roles": {"c": Stuck}, "loss": 0.1},
    "a program": {"programs": {"b": [sys.executable, "-c", PROGRAM]}, "loss": 0.1},
    "reliable, with silence": {"protocol": second.Gossip, **_LOSSY},
    "reliable, link by link": {"protocol": second.Tokens, **_LOSSY},
    "reliable, with flips": {**_LOSSY, "flip": 0.002},
}


def result_of(case):
    """Numbers are text, so that NaN equals NaN and 0.0 differs from −0.0."""
    settings = {"graph": survey.LINKS, "rounds": 60, "seed": 11} | CASES[case]
    result, frames = simnet.run(**settings), []
    if "engine" not in settings:
        simulation = simnet.Simulation(**settings)
        for _ in range(result.rounds):
            frames += [frame.sent.bits.to01() for frame in simulation.step().frames]
    columns = result.trajectory.columns().items()
    summary = result.summary | {"protocol": result.summary["protocol"].rpartition(":")[2]}
    return {
        "summary": {key: repr(v) for key, v in summary.items() if key != "notes"},
        "trajectory": {name: survey._digest(column.tolist()) for name, column in columns},
        "frames": survey._digest(frames),
    }


_COMMAND_LINES = (
    "audit lossy --json",
    "shrink lossy --out small --json",
    "check lost-frame --reliable --loss 0.1 --json",
)
_EXPORTS = ("frames.csv", "frames.vcd", "vectors.tsv --node b")


def interface():
    """Writes its examples in the current folder."""
    described, held = second.interface(), {}
    for line in _COMMAND_LINES:
        status, text = survey._printed(line)
        described["printed"][line] = {"status": status, "json": survey._shape(json.loads(text))}
    described["exports"] = {}
    for options in _EXPORTS:
        survey._printed(f"export lossy --out {options}")
        described["exports"][options] = survey._digest(Path(options.split()[0]).read_text())

    def spy(now):
        held["now"] = now
        return 0

    simnet.run("ring:3", metrics={"spy": spy}, rounds=1)
    held["Audit"] = simnet.audit("lossy")
    held["Reduction"] = simnet.shrink("lossy", "smaller")
    held["LivePage"] = simnet.play("lesson-1")
    described["objects"] |= {name: survey._members(each) for name, each in held.items()}
    return json.loads(json.dumps(described))


def _store(folder):
    shared = {"graph": survey.LINKS, "undirected": True, "seed": 4, "protocol": "running-sum"}
    simnet.run(
        **shared,
        **{"roles": {"c": "push-sum"}, "edge_up": 0.7, "criterion": "spread"},
        **{"mixing": "metropolis", "rounds": 6, "log": True, "out": "record"},
    )
    simnet.sweep(
        **shared,
        **{"activation": "node", "criterion": "spread", "vary": {"loss": [0, 0.2]}},
        **{"trials": 2, "rounds": 8, "workers": 1, "out": "sweep"},
    )
    shutil.copytree(".", folder, ignore=shutil.ignore_patterns("*.png", "*.pdf", "*.svg"))


if __name__ == "__main__":
    out = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        _store(out / "stored-c7838ac")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        survey._save(out / "interface-c7838ac.json", interface())
        survey._save(out / "results-c7838ac.json", {"cases": {c: result_of(c) for c in CASES}})
