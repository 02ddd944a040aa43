"""`Simulation`: a scenario run a round at a time from Python."""

import contextlib
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from simpy import Environment

from agents.invariants import Round
from agents.node import ProtocolError
from agents.step_sizes import gamma
from agents.traits import traits_of
from simnet.analysis.proof_counter import ProofCounter, proof_counter
from simnet.api.result import Result
from simnet.api.running import setup_for
from simnet.engines.fast_engine import refusal
from simnet.engines.watched_engine import WatchedEngine
from simnet.errors import InputError
from simnet.observers.finished_run import FinishedRun
from simnet.observers.state_json import state_json
from simnet.scenario.features import layers_in


class Simulation:
    """A run that you advance a round at a time, so that you can look at it between rounds.

    `source`, `check` and `settings` are as for `run`, but a `tolerance` does not stop it. It
    always uses the SimPy engine.

    >>> simulation = simnet.Simulation("ring:3", values=[0.1, 0.2, 0.9])
    >>> len(simulation.step().frames)
    3
    >>> simulation.run_until(lambda now: now.mse < 0.01)
    True
    >>> simulation.result().rounds == simulation.round
    True

    `copy.deepcopy` gives an independent copy, which it makes by running the rounds so far again.
    The copy lacks any processes that you added to `env`.
    """

    def __init__(self, source: Any = None, /, *, check: bool = False, **settings: Any) -> None:
        if settings.get("engine") == "fast":
            raise refusal("stepping")
        self._setup = setup_for(source, settings | {"engine": "simpy"})
        self._engine, self._check = WatchedEngine(self._setup, check=check), check
        self._labels = {node: text for text, node in self._setup.originals.items()}

    def __getstate__(self) -> dict[str, Any]:
        """SimPy's processes are generators, which Python cannot copy, so the copy replays."""
        return vars(self) | {"_engine": (self.round, state_json(self._engine.states))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        rounds, states = state["_engine"]
        self._engine = WatchedEngine(self._setup, check=self._check)
        for _ in range(rounds):
            with contextlib.suppress(ProtocolError):  # the original has raised it, and gone on
                self._engine.step()
        if (self.round, state_json(self._engine.states)) != (rounds, states):
            raise ProtocolError(
                "a Simulation is copied by running its rounds again, and "
                f"{self._setup.protocol_name} did not do the same again. Draw from "
                "self.node.random, and keep no state in the protocol's module or class"
            )

    @property
    def env(self) -> Environment:
        """SimPy's environment, for `env.now` and for processes of your own, such as a monitor.

        They run while a round's frames are in flight: each node has sent, and not yet received.
        Only `step` and `run_until` let time pass.
        """
        return self._engine.env

    @property
    def round(self) -> int:
        """The number of rounds done, which is also the number of the next."""
        return self._engine.round

    @property
    def imbalance(self) -> float:
        """The total imbalance now, as in `Result.imbalance`. NaN if the protocol has no weights."""
        return self._engine.observer.figures()[0]

    @property
    def mse(self) -> float:
        """The mean squared error now, as in `Result.mse`. NaN if the protocol has no estimates."""
        return self._engine.observer.figures()[1]

    @property
    def has_finished(self) -> bool:
        """Whether every node has called `finish` or done its `iterations`. If so, `step` raises."""
        return self._engine.stop in ("finished", "iterations")

    def node(self, label: Hashable) -> dict[str, Any]:
        """Return a copy of one node's state, as a dictionary by attribute name.

        `label` is a node of your graph, or its text. An unknown one raises `InputError`. The state
        is what the protocol lists in `state`, and any `estimate`, `balance` and `weights`.

        >>> simulation = simnet.Simulation([("a", "b"), ("b", "a")], values={"a": 0.25, "b": 1})
        >>> simulation.node("a")["estimate"]
        0.25
        """
        text = self._setup.network.spelled(self._labels.get(label, str(label)))
        self._setup.network.require_node(text)
        return self._engine.state_of(text)

    def proof_counter(self) -> ProofCounter:
        """Return the counter U(k) of the paper's proof for the state now, as a `ProofCounter`.

        Raises `InputError` if iterations are not rounds, and for any protocol but `balance`,
        `consensus` and their subclasses.
        """
        setup, network = self._setup, self._setup.network
        if not traits_of(setup.protocol).runs_algorithm_1:
            raise InputError(f"{setup.protocol_name} has no U(k); use balance or consensus")
        for row, layer in zip(layers_in(setup.scenario), setup.stack.layers, strict=True):
            if layer.spreads:
                raise InputError(f"U(k) needs an iteration in each round; leave --{row.name} out")
        degrees = dict(zip(network.labels, network.out_degrees.tolist(), strict=True))
        counter = proof_counter(
            self._engine.states, degrees, gamma(self.round, setup.parameters.hold)
        )
        levels = [
            [setup.originals.get(label, label) for label in level] for level in counter.levels
        ]
        return replace(counter, levels=levels)

    def step(self) -> Round:
        """Run one round. Returns a `Round`, with its frames and each node's state before and after.

        It can go past the scenario's `rounds`. Raises `InputError` if `has_finished` is true, and
        `ProtocolError` as `run` does.

        >>> step = simnet.Simulation([("a", "b"), ("b", "a")]).step()
        >>> step.number, step.frames[0].source, step.frames[0].fate
        (0, 'a', 'delivered')
        """
        if self.env.active_process is not None:
            raise RuntimeError("a process runs inside a round, so it cannot step; yield a timeout")
        if self.has_finished:
            raise InputError(
                f"every node had finished after {self.round} rounds; test `has_finished` first"
            )
        return self._engine.step()

    def run_until(
        self, condition: Callable[["Simulation"], object], limit: int | None = None
    ) -> bool:
        """Run rounds until `condition(simulation)` is true. Returns whether that happened.

        The condition is tested before each round, including the first. This returns False if every
        node finishes first, or once `limit` rounds have been done since round 0. The default limit
        is the scenario's `rounds`.

        >>> simulation = simnet.Simulation("ring:3")
        >>> simulation.run_until(lambda now: now.mse == 0, limit=5), simulation.round
        (False, 5)
        """
        last = self._setup.scenario.rounds if limit is None else limit
        while not condition(self):
            if self.round >= last or self.has_finished:
                return False
            self.step()
        return True

    def result(self) -> Result:
        """Return the rounds so far as a `Result`, to plot or save. You can go on stepping."""
        scenario = self._setup.scenario.replace(rounds=self.round, tolerance=None)
        setup = self._setup.with_scenario(scenario)
        stop = (self.has_finished and self._engine.stop) or "rounds"
        finished = FinishedRun.of(setup, self._engine.outcome(), stop)
        finished.notes.extend(self._engine.notes())
        return Result(finished)
