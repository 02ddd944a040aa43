"""simnet: a discrete-event simulator for networks whose links go one way and carry a few bits.

>>> import simnet
>>> result = simnet.run("ring:3", values=[0.1, 0.2, 0.9], rounds=2000)
>>> [round(estimate, 1) for estimate in result.estimates.values()]
[0.4, 0.4, 0.4]

Where to go next, with `help()` on any of these names:

- To run once: `run`, `check`, `load`, `scenarios` and `view`. `Scenario` lists the settings.
- To run many trials: `sweep`, `compare`, `paper` and `load_sweep`.
- To debug: `Simulation`, `read_log`, `explain`, `verify`, `diff` and `shrink`.
- To judge the frames of real devices: `audit`.
- To teach: `play` and `grade`.
- To write a protocol: `Protocol`, `FastProtocol` and `Layout`.

The names in `simnet.__all__` are the whole public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from simnet.installation import __version__ as __version__
from simnet.installation import refuse_shadowed_packages

refuse_shadowed_packages()

# To start quickly, each public name is imported on its first use, by `__getattr__` below. Editors
# and type checkers cannot follow that, so they read these imports. A test keeps both lists alike.
if TYPE_CHECKING:
    from agents.balance import Balance as Balance
    from agents.consensus import Consensus as Consensus
    from agents.fast_protocol import FastProtocol as FastProtocol
    from agents.invariants import Round as Round
    from agents.invariants import conserved as conserved
    from agents.node import ProtocolError as ProtocolError
    from agents.protocol import Inbox as Inbox
    from agents.protocol import Protocol as Protocol
    from channels.fields import signed as signed
    from channels.frame import Frame as Frame
    from channels.frame import Layout as Layout
    from simnet.analysis.forecast import Forecast as Forecast
    from simnet.analysis.proof_counter import ProofCounter as ProofCounter
    from simnet.api.comparing import Comparison as Comparison
    from simnet.api.comparing import compare as compare
    from simnet.api.grading import Grade as Grade
    from simnet.api.grading import grade as grade
    from simnet.api.page import Page as Page
    from simnet.api.playing import LivePage as LivePage
    from simnet.api.playing import play as play
    from simnet.api.result import Result as Result
    from simnet.api.result import load as load
    from simnet.api.running import Interrupted as Interrupted
    from simnet.api.running import check as check
    from simnet.api.running import run as run
    from simnet.api.shrinking import Reduction as Reduction
    from simnet.api.shrinking import shrink as shrink
    from simnet.api.simulation import Simulation as Simulation
    from simnet.api.sweeping import Sweep as Sweep
    from simnet.api.sweeping import load_sweep as load_sweep
    from simnet.api.sweeping import paper as paper
    from simnet.api.sweeping import sweep as sweep
    from simnet.api.viewing import view as view
    from simnet.debugging.auditing import Audit as Audit
    from simnet.debugging.auditing import audit as audit
    from simnet.debugging.diffing import Difference as Difference
    from simnet.debugging.diffing import diff as diff
    from simnet.debugging.explaining import Explanation as Explanation
    from simnet.debugging.explaining import explain as explain
    from simnet.debugging.frames import read_log as read_log
    from simnet.debugging.verifying import Verdict as Verdict
    from simnet.debugging.verifying import verify as verify
    from simnet.errors import InputError as InputError
    from simnet.scenario.files import scenarios as scenarios
    from simnet.scenario.model import Scenario as Scenario
else:
    _MODULE_OF = {
        "Balance": "agents.balance",
        "Consensus": "agents.consensus",
        "FastProtocol": "agents.fast_protocol",
        "Round": "agents.invariants",
        "conserved": "agents.invariants",
        "ProtocolError": "agents.node",
        "Inbox": "agents.protocol",
        "Protocol": "agents.protocol",
        "signed": "channels.fields",
        "Frame": "channels.frame",
        "Layout": "channels.frame",
        "Forecast": "simnet.analysis.forecast",
        "ProofCounter": "simnet.analysis.proof_counter",
        "Comparison": "simnet.api.comparing",
        "compare": "simnet.api.comparing",
        "Grade": "simnet.api.grading",
        "grade": "simnet.api.grading",
        "Page": "simnet.api.page",
        "LivePage": "simnet.api.playing",
        "play": "simnet.api.playing",
        "Result": "simnet.api.result",
        "load": "simnet.api.result",
        "Interrupted": "simnet.api.running",
        "check": "simnet.api.running",
        "run": "simnet.api.running",
        "Reduction": "simnet.api.shrinking",
        "shrink": "simnet.api.shrinking",
        "Simulation": "simnet.api.simulation",
        "Sweep": "simnet.api.sweeping",
        "load_sweep": "simnet.api.sweeping",
        "paper": "simnet.api.sweeping",
        "sweep": "simnet.api.sweeping",
        "view": "simnet.api.viewing",
        "Audit": "simnet.debugging.auditing",
        "audit": "simnet.debugging.auditing",
        "Difference": "simnet.debugging.diffing",
        "diff": "simnet.debugging.diffing",
        "Explanation": "simnet.debugging.explaining",
        "explain": "simnet.debugging.explaining",
        "read_log": "simnet.debugging.frames",
        "Verdict": "simnet.debugging.verifying",
        "verify": "simnet.debugging.verifying",
        "InputError": "simnet.errors",
        "scenarios": "simnet.scenario.files",
        "Scenario": "simnet.scenario.model",
    }
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'simnet' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_MODULE_OF[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
