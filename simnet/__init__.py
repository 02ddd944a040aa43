"""simnet: a discrete-event simulator for networks whose links go one way and carry a few bits.

The names listed here are the whole public API. Each is imported on first use, to start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from simnet.installation import __version__ as __version__
from simnet.installation import refuse_shadowed_packages

refuse_shadowed_packages()

_EXPORTS = {
    "agents.balance": ["Balance"],
    "agents.consensus": ["Consensus"],
    "agents.fast_protocol": ["FastProtocol"],
    "agents.invariants": ["Round", "conserved"],
    "agents.node": ["ProtocolError"],
    "agents.protocol": ["Inbox", "Protocol"],
    "channels.fields": ["signed"],
    "channels.frame": ["Frame", "Layout"],
    "simnet.analysis.forecast": ["Forecast"],
    "simnet.analysis.proof_counter": ["ProofCounter"],
    "simnet.api.checking": ["check"],
    "simnet.api.comparing": ["Comparison", "compare"],
    "simnet.api.page": ["Page"],
    "simnet.api.result": ["Result", "load"],
    "simnet.api.running": ["Interrupted", "run"],
    "simnet.api.simulation": ["Simulation"],
    "simnet.api.sweeping": ["Sweep", "load_sweep", "paper", "sweep"],
    "simnet.api.viewing": ["view"],
    "simnet.debugging.diffing": ["Difference", "diff"],
    "simnet.debugging.explaining": ["Explanation", "explain"],
    "simnet.debugging.frames": ["read_log"],
    "simnet.debugging.verifying": ["Verdict", "verify"],
    "simnet.errors": ["InputError"],
    "simnet.scenario.files": ["scenarios"],
    "simnet.scenario.model": ["Scenario"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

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
    from simnet.api.checking import check as check
    from simnet.api.comparing import Comparison as Comparison
    from simnet.api.comparing import compare as compare
    from simnet.api.page import Page as Page
    from simnet.api.result import Result as Result
    from simnet.api.result import load as load
    from simnet.api.running import Interrupted as Interrupted
    from simnet.api.running import run as run
    from simnet.api.simulation import Simulation as Simulation
    from simnet.api.sweeping import Sweep as Sweep
    from simnet.api.sweeping import load_sweep as load_sweep
    from simnet.api.sweeping import paper as paper
    from simnet.api.sweeping import sweep as sweep
    from simnet.api.viewing import view as view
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
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'simnet' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
