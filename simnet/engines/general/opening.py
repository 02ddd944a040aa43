"""Holding the first rounds of a user's compiled protocol to the same rounds in SimPy."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from agents.node import ProtocolError
from simnet.engines.general import loop
from simnet.engines.general.cohort import Cohort, GivenUpError, Ground
from simnet.engines.general.storage import member
from simnet.engines.simpy_engine import SimpyEngine
from simnet.errors import InputError, shortened
from simnet.scenario.protocols import BUILT_IN
from simnet.scenario.resolved import Setup

_FEWEST_ROUNDS, _MOST_ROUNDS, _FRAMES = 4, 64, 10_000


def compile_and_check(setup: Setup) -> None:
    """Refuses a protocol that does not compile, or that computes otherwise once it has."""
    rounds = max(_FEWEST_ROUNDS, min(_MOST_ROUNDS, _FRAMES // (1 + setup.network.link_count)))
    rounds = 0 if setup.protocol_name in BUILT_IN else min(rounds, setup.scenario.rounds)
    # Comparing is slower than running, so only a difference is looked for in every round.
    some = [k for k in range(rounds + 1) if k.bit_count() == 1 or k == rounds]
    if found := _first_difference(setup, some):
        raise InputError(
            f"{setup.protocol_name} computes otherwise when compiled: "
            f"{_first_difference(setup, range(rounds + 1)) or found}. The usual causes are "
            "sum() or NumPy's sums and products, which add in another order (write a loop); "
            "NumPy's exp and log (use math's); two names for one array; and randomness that is "
            "not self.node.random. Mend that, or use --engine simpy"
        )


def _first_difference(setup: Setup, rounds: Iterable[int]) -> str | None:
    slow = SimpyEngine(setup, lambda _: False)
    if setup.protocol_name not in BUILT_IN and any(
        "weights" in vars(n) for n in slow.nodes.values()
    ):
        raise InputError(
            f"on the fast engine {setup.protocol_name} cannot keep `weights` itself; "
            'declare link_state = {"weight": 1.0}, or use --engine simpy'
        )
    try:
        fast = Cohort(Ground(setup), [setup])
    except GivenUpError:
        return None
    slow.tolerance, fast.marks[loop.AWAITED] = None, 0
    for k in filter(None, rounds):
        while fast.round < k and not fast.marks[[loop.GIVEN_UP, loop.FINISHED]].any():
            fast.advance(np.zeros(fast.room(k - fast.round), bool))
        if fast.marks[loop.GIVEN_UP, 0]:
            return None
        try:
            slow.advance(fast.round - slow.round)
        except ProtocolError as error:
            return f"it runs on, but in Python {error}"
        if found := _difference(fast, slow):
            return f"after round {fast.round - 1}, {found}"
    return None


def _difference(fast: Cohort, slow: SimpyEngine) -> str | None:
    network = fast.ground.setup.network
    if (sent := fast.marks[loop.FRAMES_SENT, 0]) != slow.meter.frames:
        return f"{slow.meter.frames:,} frames have been sent in Python, and {sent:,} compiled"
    nodes: list[Any] = list(slow.nodes.values())
    for place, holders in fast.storage.changeable(nodes):
        for i, (holder, ours) in enumerate(
            zip(holders, fast.storage.column(place, 0), strict=True)
        ):
            if not _is_same(theirs := member(holder, place[-1]), ours):
                links = fast.ground.plan.links if place[0] == "link" else network.links
                who = (
                    f"node {network.labels[i]}"
                    if place[0] == "self"
                    else "link {} → {}".format(*links[i])
                )
                values = (
                    shortened(repr(np.asarray(each).tolist()), 200) for each in (theirs, ours)
                )
                has = f"{who} has {'.'.join(place[1:])} = {next(values)}"
                return f"{has} in Python, and {next(values)} compiled"
    return None


def _is_same(first: Any, second: Any) -> bool:
    if type(first) in (int, float, bool) and type(second) is not np.ndarray:
        return bool(first == second or (first != first and second != second))
    try:
        first, second = np.broadcast_arrays(first, second)
        return np.array_equal(first, second, equal_nan=True)
    except (TypeError, ValueError):
        return False
