"""What the links will do to each frame. Draws are keyed, so it can be settled rounds ahead."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from channels.faults import Outage, ScriptedFlip
from channels.frame import Layout, fields_of
from channels.keyed import Keys, key_of
from channels.medium import MISHAPS
from channels.timing import Timing
from simnet.engines.general import draws
from simnet.engines.general.draws import ABSENT, LATE, LOST, Cells, Fates
from simnet.engines.general.frames import frame_rows
from simnet.engines.links import scripted_faults
from simnet.network.network import Floats
from simnet.scenario.link_settings import link_settings
from simnet.scenario.resolved import Setup
from simnet.scenario.topology import link_keys

_FATES_AHEAD, _MOST_ROUNDS_AHEAD, _FIRST_ROUNDS_AHEAD = 1 << 20, 4096, 64


class LinkPlan:
    """The links' settings as arrays, in the order of target, then source."""

    def __init__(self, setup: Setup) -> None:
        self.scenario, order = setup.scenario, setup.network.by_target.tolist()
        by_source = link_settings(setup.scenario, setup.network, setup.budget)
        self.links = [setup.network.links[i] for i in order]
        settings = [by_source[i] for i in order]

        def column(*names: str) -> Floats:
            return np.array([[own[name] for name in names] for own in settings]).reshape(
                -1, len(names)
            )

        self.least_budget = min((own["budget"] for own in settings), default=setup.budget)
        self.loss, self.flip, self.jitter = column("loss", "flip", "jitter").T.astype(float, "C")
        self.bursts = column("burst_start", "burst_end", "burst_loss").astype(float)
        timings = (Timing(own["rate"], own["latency"]) for own in settings)
        self.seconds = np.array([timing.seconds(setup.layout.bit_count, 0) for timing in timings])
        spans = np.array([own["delay"] or (0, 0) for own in settings], np.int64).reshape(-1, 2)
        self.least_delay, self.delay_choices = spans[:, :1], spans[:, 1:] - spans[:, :1] + 1.0
        #: A frame that is due after the run has ended need not be due any later.
        self.delays = np.minimum(spans, setup.scenario.rounds)
        scripted = scripted_faults(setup)
        self.scripted = [
            (i, f) for i, ends in enumerate(self.links) for f in scripted.get(ends, ())
        ]
        turns = [set(map(tuple, turn)) for turn in setup.schedule or ()]
        #: By turn and link; None without a schedule.
        self.is_off = (
            np.array([[e not in turn for e in self.links] for turn in turns]) if turns else None
        )
        self.chance_of_link = setup.scenario.link_up or 1
        self.links_change = bool(turns) or self.chance_of_link < 1
        self.can_flip = self.flip.any() or any(
            isinstance(f, ScriptedFlip) for _, f in self.scripted
        )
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


class Destiny:
    """Round k is row k of the rings `fates` and `damage`, which go back as far as any delay."""

    def __init__(self, plan: LinkPlan, trials: Sequence[int]) -> None:
        self._plan, self._shape = plan, (len(plan.links), len(trials))
        self._keys = cache(lambda purpose: link_keys(plan.scenario, plan.links, purpose, trials))
        height = plan.frame_height if plan.can_flip else 1
        self._ahead = min(
            _MOST_ROUNDS_AHEAD, 1 + _FATES_AHEAD // (1 + height * len(plan.links) * len(trials))
        )
        rounds = int(self._ahead + plan.delays.max(initial=0))
        self.fates: Fates = np.zeros((rounds, *self._shape), np.int16)
        self.damage: Cells = np.zeros(
            (rounds * plan.can_flip, len(plan.links), height, len(trials)), np.int64
        )
        self._limits = np.ceil(plan.loss * 2.0**53).astype(np.int64).repeat(len(trials))
        self._is_bad = np.zeros(self._shape, np.int64)
        self._burst_losses: Keys | None = None
        #: The first round that is not yet settled.
        self.end = 0

    def extend(self) -> None:
        """Call it once the run has reached `end`. It starts small, as many runs stop early."""
        first, row = self.end, self.end % len(self.fates)
        count = int(min(self._ahead, max(first, _FIRST_ROUNDS_AHEAD), len(self.fates) - row))
        count = max(1, min(count, self._plan.scenario.rounds - first))
        fates = self.fates[row : row + count]
        self._delay(first, fates)
        self._lose(first, fates)
        self._remove(first, fates)
        if self._plan.can_flip:
            self._flip(first, self.damage[row : row + count])
        self.end += count

    def _draws(self, purpose: str, first: int, count: int) -> Floats:
        drawn = np.empty((count, *self._shape))
        draws.draw(self._keys(purpose), first, drawn)
        return drawn

    def _seconds(self, first: int, count: int) -> Any:
        plan = self._plan
        if not plan.jitter.any():
            return plan.seconds[:, None]
        return plan.seconds[:, None] + plan.jitter[:, None] * self._draws("jitter", first, count)

    def _delay(self, first: int, fates: Fates) -> None:
        plan = self._plan
        if (plan.delay_choices > 1).any():
            beyond = np.floor(self._draws("delay", first, len(fates)) * plan.delay_choices)
            fates[:] = np.minimum(plan.least_delay + beyond, plan.scenario.rounds)
        else:
            fates[:] = plan.delays[:, :1] if plan.delays.any() else 0
        if plan.scenario.deadline is not None:
            np.copyto(fates, LATE, where=self._seconds(first, len(fates)) > plan.scenario.deadline)

    def _lose(self, first: int, fates: Fates) -> None:
        plan = self._plan
        if plan.loss.any():
            draws.lose(
                self._keys("loss").ravel(), self._limits, first, fates.reshape(len(fates), -1)
            )
        if plan.bursts[:, 0].any():
            moves = self._keys("burst")
            if self._burst_losses is None:
                forks = [key_of(key, "loss") for key in moves.ravel().tolist()]
                self._burst_losses = np.array(forks, np.uint64).reshape(moves.shape)
            draws.lose_in_bursts(moves, self._burst_losses, plan.bursts, self._is_bad, first, fates)
        for link, fault in plan.scripted:
            if isinstance(fault, Outage):
                fates[max(0, fault.first - first) : max(0, fault.last + 1 - first), link] = LOST

    def _remove(self, first: int, fates: Fates) -> None:
        plan = self._plan
        if plan.is_off is not None:
            fates[plan.is_off[np.arange(first, first + len(fates)) % len(plan.is_off)]] = ABSENT
        if plan.chance_of_link < 1:
            is_down = self._draws("presence", first, len(fates)) >= plan.chance_of_link
            np.copyto(fates, ABSENT, where=is_down)

    def _flip(self, first: int, damage: Cells) -> None:
        plan, damage[:] = self._plan, 0
        if plan.flip.any():
            draws.flip(self._keys("flip"), plan.flip, plan.bits, first, damage)
        for link, fault in plan.scripted:
            if isinstance(fault, ScriptedFlip) and 0 <= fault.round - first < len(damage):
                row, mask = plan.bits[fault.bit]
                damage[fault.round - first, link, row] ^= mask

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
        return (seconds if deadline is None else np.minimum(seconds, deadline)), mishaps
