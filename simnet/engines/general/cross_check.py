"""Holding the first rounds of a user's compiled protocol to the same rounds in SimPy.

Vetting should leave nothing for this to find. It is a second line of defence, and it shows whether
differences in rounding stay small.
"""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from agents.fast_protocol import notes_on_views
from agents.node import ProtocolError
from channels.frame import fields_of
from simnet.engines.cohort import AWAITED, FINISHED, FRAMES_SENT, GIVEN_UP, GivenUpError
from simnet.engines.general.attributes import member
from simnet.engines.general.cohort import GeneralCohort
from simnet.engines.general.starting import Starter
from simnet.engines.simpy_engine import SimpyEngine
from simnet.errors import InputError, shortened
from simnet.scenario.protocols import BUILT_IN
from simnet.scenario.resolved import Setup

_FEWEST_ROUNDS, _MOST_ROUNDS, _FRAMES = 4, 64, 10_000
#: How far rounding may move a number, as a share of the largest number in the network's state.
_TOLERANCE = 1e-9


def compile_and_check(setup: Setup, *, is_swept: bool) -> list[str]:
    """Returns any notes for the user. Raises `GivenUpError` if the protocol should run in SimPy."""
    numbers = sum(field.size or 1 for field in fields_of(setup.layout))
    frames = (1 + setup.network.link_count) * (1 + numbers // 4)  # a long one counts as several
    affordable = max(_FEWEST_ROUNDS, min(_MOST_ROUNDS, _FRAMES // frames))
    rounds = min(affordable, setup.scenario.rounds)
    if setup.protocol_name in BUILT_IN:
        rounds = 0
    slow = SimpyEngine(setup, lambda _: False)  # any error in `start` is raised here
    try:
        starter = Starter(setup)
        if rounds and is_swept:  # if one trial's `start` affects another, let it show now
            with contextlib.suppress(InputError):
                starter.nodes_of(setup.for_trial(1))
        fast = GeneralCohort(starter, [setup])
    except GivenUpError as error:
        if error.args:
            raise
        return []  # other trials may fare better
    # Comparing is slower than running, so only a difference is looked for in every round.
    some = [k for k in range(rounds + 1) if k.bit_count() == 1 or k == rounds]
    if found := _first_difference(fast, slow, some):
        again = GeneralCohort(fast.starter, [setup]), SimpyEngine(setup, lambda _: False)
        reason = _first_difference(*again, range(rounds + 1)) or found
        if fast.rounding:
            reason += f"; it rounds otherwise at {fast.rounding}"
        raise GivenUpError(reason)
    return fast.notes + notes_on_views(slow.nodes.values())


def _first_difference(fast: GeneralCohort, slow: SimpyEngine, rounds: Iterable[int]) -> str | None:
    """Runs both to each of these rounds in turn. Returns how they differ, if they do."""
    slow.tolerance, fast.status[AWAITED] = None, 0
    for k in filter(None, rounds):
        while fast.round < k and not fast.status[[GIVEN_UP, FINISHED]].any():
            fast.advance(np.zeros(fast.room(k - fast.round), bool))
        if fast.status[GIVEN_UP, 0]:
            return None
        try:
            slow.advance(fast.round - slow.round)
        except ProtocolError as error:
            return f"it runs on, but in Python {error}"
        if found := _difference(fast, slow):
            return f"after round {fast.round - 1}, {found}"
    return None


def _difference(fast: GeneralCohort, slow: SimpyEngine) -> str | None:
    """The first leaf at which the two engines differ now, in words."""
    if (sent := fast.status[FRAMES_SENT, 0]) != slow.meter.frames:
        return f"{slow.meter.frames:,} frames have been sent in Python, and {sent:,} compiled"
    nodes: list[Any] = list(slow.nodes.values())
    leaves = [
        (p, holders, fast.storage.column(p, 0)) for p, holders in fast.storage.changeable(nodes)
    ]
    slack = 0.0
    if fast.rounding:
        slack = _TOLERANCE * max((_size(own) for *_, own in leaves), default=0)
    for place, holders, column in leaves:
        for i, (holder, ours) in enumerate(zip(holders, column, strict=True)):
            if not _is_same(theirs := member(holder, place[-1]), ours, slack):
                who, name = _owner(fast.starter, place[0], i), ".".join(place[1:])
                return f"{who} has {name} = {_shown(theirs)} in Python, and {_shown(ours)} compiled"
    return None


def _owner(starter: Starter, root: str, i: int) -> str:
    """The node or link that has place i in a column, in words."""
    network = starter.setup.network
    if root == "self":
        return f"node {network.labels[i]}"
    links = starter.plan.links if root == "link" else network.links
    return "link {} → {}".format(*links[i])


def _shown(value: Any) -> str:
    return shortened(repr(np.asarray(value).tolist()), 200)


def _size(column: list[Any]) -> float:
    """The largest finite magnitude among its reals."""
    numbers = np.concatenate(
        [[], *(np.ravel(x) for x in column if np.asarray(x).dtype.kind == "f")]
    )
    return float(np.abs(numbers[np.isfinite(numbers)]).max(initial=0))


def _is_same(first: Any, second: Any, slack: float) -> bool:
    if type(first) in (int, float, bool) and type(second) is not np.ndarray:
        return bool(
            first == second or abs(first - second) <= slack or (first != first and second != second)
        )
    if np.shape(first) != np.shape(second):
        return False
    if slack:
        return bool(np.allclose(first, second, rtol=0, atol=slack, equal_nan=True))
    return np.array_equal(first, second, equal_nan=True)
