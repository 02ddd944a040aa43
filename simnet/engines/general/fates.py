"""What the links will do to each frame.

No protocol can influence that, and every draw is keyed, so it is settled many rounds ahead.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from channels.faults import Fault
from channels.frame import Layout, fields_of
from channels.keyed import StreamKeys, key_of
from channels.medium import MISHAPS
from channels.timing import Timing
from simnet.engines.compiling import Cached
from simnet.engines.general import draws
from simnet.engines.general.draws import ABSENT, LATE, LOST, Cells, Fates
from simnet.engines.general.frames import frame_rows
from simnet.network.network import Floats
from simnet.scenario.changing_links import conditions_of
from simnet.scenario.link_settings import (
    faults_on,
    kinds_of_fault,
    link_settings,
    refuse_misplaced_faults,
)
from simnet.scenario.resolved import Setup
from simnet.scenario.topology import link_keys

_compiled = cache(Cached)
_FATES_AHEAD, _MOST_ROUNDS_AHEAD, _FIRST_ROUNDS_AHEAD = 1 << 20, 4096, 64


class LinkPlan:
    """The links' settings as arrays, in the order of target, then source."""

    def __init__(self, setup: Setup) -> None:
        self.scenario, order = setup.scenario, setup.network.by_target.tolist()
        refuse_misplaced_faults(setup.scenario, setup.network, setup.layout.bit_count)
        by_source = link_settings(setup.scenario, setup.network, setup.budget)
        self.links = [setup.network.links[i] for i in order]
        self.settings = settings = [by_source[i] for i in order]
        self.kinds_of_fault = kinds_of_fault(setup.scenario)
        #: A key's value on each link, as a column.
        self.column = cache(
            lambda key: np.array([[own[key]] for own in settings], float).reshape(-1, 1)
        )
        self.least_budget = min((own["budget"] for own in settings), default=setup.budget)
        timings = (Timing(own["rate"], own["latency"]) for own in settings)
        self.seconds = np.array([timing.seconds(setup.layout.bit_count, 0) for timing in timings])
        spans = np.array([own["delay"] or (0, 0) for own in settings], np.int64).reshape(-1, 2)
        self.least_delay, self.delay_choices = spans[:, :1], spans[:, 1:] - spans[:, :1] + 1.0
        #: A frame that is due after the run has ended need not be due any later.
        self.delays = np.minimum(spans, setup.scenario.rounds)
        turns = [set(map(tuple, turn)) for turn in setup.schedule or ()]
        #: By turn and link; None without a schedule.
        self.is_off = None
        if turns:
            self.is_off = np.array([[link not in turn for link in self.links] for turn in turns])
        #: Each is its purpose, its streams' names, and the bounds on its draws as two columns.
        self.conditions: list[tuple[Any, ...]] = [
            (purpose, [names[i] for i in order], *np.array(bounds, float)[:, order, None])
            for purpose, names, *bounds in conditions_of(setup.scenario, setup.network)
        ]
        self.links_change = bool(turns or self.conditions)
        self.can_flip = any(kind.flips for kind in self.kinds_of_fault)
        self.bits = _places_of_bits(setup.layout)
        self.frame_height = frame_rows(fields_of(setup.layout))[-1]


def _places_of_bits(layout: Layout) -> Cells:
    """For each bit of a frame, its row, and the mask that inverts it there."""
    places, fields = [], fields_of(layout)
    for field, first in zip(fields, frame_rows(fields), strict=False):
        masks = [1 << bit for bit in reversed(range(field.width))]
        if field.is_signed or field.width == 64:  # a cell repeats the sign in its spare bits
            masks[0] = -masks[0]
        places += [(first + i, mask) for i in range(field.size or 1) for mask in masks]
    return np.array(places, np.int64)


class FateTable:
    """The fate of each link's frame in each trial, and the bits that are inverted in it.

    `fates` and `damage` are rings, in which round k has row k modulo their length. They reach back
    as far as any delay. Faults see the rounds that are being settled as `RoundsAhead`.
    """

    def __init__(self, plan: LinkPlan, trials: Sequence[int]) -> None:
        self._plan, self._trials, self._shape = plan, trials, (len(plan.links), len(trials))
        self.column = plan.column
        #: What is worked out once and then kept, such as the keys of a stream.
        self._kept: dict[Any, Any] = {}
        height = plan.frame_height if plan.can_flip else 1
        self._ahead = min(
            _MOST_ROUNDS_AHEAD, 1 + _FATES_AHEAD // (1 + height * len(plan.links) * len(trials))
        )
        rounds = int(self._ahead + plan.delays.max(initial=0))
        self.fates: Fates = np.zeros((rounds, *self._shape), np.int16)
        damage_rounds = rounds if plan.can_flip else 0
        self.damage: Cells = np.zeros(
            (damage_rounds, len(plan.links), height, len(trials)), np.int64
        )
        #: The first of the rounds that were settled last, and the first that is not yet settled.
        self.first = self.end = 0

    def extend(self) -> None:
        """Call it once the run has reached `end`. It starts small, as many runs stop early."""
        self.first, row = self.end, self.end % len(self.fates)
        count = int(min(self._ahead, max(self.first, _FIRST_ROUNDS_AHEAD), len(self.fates) - row))
        count = max(1, min(count, self._plan.scenario.rounds - self.first))
        self._fates, self._damage = self.fates[row : row + count], self.damage[row : row + count]
        self._damage[:] = 0
        self._delay()
        for kind in self._plan.kinds_of_fault:
            assert kind.apply_ahead is not None
            kind.apply_ahead(self)
        self._remove_absent()
        self.end += count

    def _once(self, name: Any, make: Callable[[], Any]) -> Any:
        if name not in self._kept:
            self._kept[name] = make()
        return self._kept[name]

    def _keys(self, purpose: str, fork: str | None = None) -> StreamKeys:
        """Of each link's stream in each trial."""

        def make() -> StreamKeys:
            keys = link_keys(self._plan.scenario, self._plan.links, purpose, self._trials)
            if not fork:
                return np.array(keys, np.uint64)
            forks = [key_of(key, fork) for key in keys.ravel().tolist()]
            return np.array(forks, np.uint64).reshape(keys.shape)

        keys: StreamKeys = self._once((purpose, fork), make)
        return keys

    def _draws(self, keys: StreamKeys, first: int, count: int) -> Floats:
        drawn = np.empty((count, *self._shape))
        draws.draw(keys, first, drawn)
        return drawn

    def uniform(self, purpose: str, fork: str | None = None) -> Floats:
        return self._draws(self._keys(purpose, fork), self.first, len(self._fates))

    def faults(self, kind: type[Fault]) -> Any:
        plan = self._plan
        links = enumerate(zip(plan.links, plan.settings, strict=True))
        found = (
            (i, fault) for i, link in links for fault in faults_on(plan.scenario, *link, [kind])
        )
        return self._once(kind, lambda: list(found))

    def run(self, loop: Callable[..., None], *arguments: Any) -> None:
        _compiled(loop)(self._once(loop, lambda: np.zeros(self._shape, np.int64)), *arguments)

    def lose(self, where: Any) -> None:
        self._fates[where] = LOST

    def lose_at_random(self, purpose: str, chances: Floats) -> None:
        limits = self._once(
            purpose, lambda: np.ceil(chances * 2.0**53).astype(np.int64).repeat(self._shape[1])
        )
        draws.lose(
            self._keys(purpose).ravel(),
            limits,
            self.first,
            self._fates.reshape(len(self._fates), -1),
        )

    def flip(self, k: int, link: int, bit: int) -> None:
        if 0 <= k - self.first < len(self._damage):
            row, mask = self._plan.bits[bit]
            self._damage[k - self.first, link, row] ^= mask

    def flip_at_random(self, purpose: str, chances: Floats) -> None:
        draws.flip(self._keys(purpose), chances.ravel(), self._plan.bits, self.first, self._damage)

    def _seconds(self, first: int, count: int) -> Any:
        """How long each frame of these rounds takes."""
        seconds, jitter = self._plan.seconds[:, None], self.column("jitter")
        if not jitter.any():
            return seconds
        return seconds + jitter * self._draws(self._keys("jitter"), first, count)

    def _delay(self) -> None:
        plan, fates = self._plan, self._fates
        if (plan.delay_choices > 1).any():
            beyond = np.floor(self.uniform("delay") * plan.delay_choices)
            fates[:] = np.minimum(plan.least_delay + beyond, plan.scenario.rounds)
        elif plan.delays.any():
            fates[:] = plan.delays[:, :1]
        else:
            fates[:] = 0
        if (deadline := plan.scenario.deadline) is not None:
            np.copyto(fates, LATE, where=self._seconds(self.first, len(fates)) > deadline)

    def _remove_absent(self) -> None:
        plan, fates = self._plan, self._fates
        if plan.is_off is not None:
            fates[plan.is_off[(self.first + np.arange(len(fates))) % len(plan.is_off)]] = ABSENT
        for purpose, names, lows, highs in plan.conditions:
            keys = partial(link_keys, plan.scenario, names, purpose, self._trials)
            drawn = self._draws(self._once(purpose, keys), self.first, len(fates))
            np.copyto(fates, ABSENT, where=(drawn < lows) | (drawn >= highs))

    def account(self, first: int, sent: Any) -> tuple[Floats, dict[str, int]]:
        """Each round's length and the mishaps, given the links on which the first trial sent."""
        rows, deadline = (
            np.arange(first, first + len(sent)) % len(self.fates),
            self._plan.scenario.deadline,
        )
        fates = self.fates[rows, :, 0]
        sent = sent & (fates != ABSENT)
        seconds = np.where(sent, self._seconds(first, len(sent))[..., 0], 0).max(axis=1, initial=0)
        is_flipped = len(self.damage) > 0 and self.damage[rows, :, :, 0].any(axis=2)
        kinds = fates == LOST, fates == LATE, (fates >= 0) & is_flipped
        mishaps = {
            name: int((sent & kind).sum()) for name, kind in zip(MISHAPS, kinds, strict=True)
        }
        if deadline is not None:
            seconds = np.minimum(seconds, deadline)
        return seconds, mishaps
