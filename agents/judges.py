"""Judging one device: a copy of its protocol hears what it heard, and must send what it sent.

The copy hears the captured bits, right or wrong. So a faulty neighbour never gets a node blamed.
"""

import math
from collections import Counter
from typing import Any, NoReturn

import numpy as np

from agents import workings
from agents.consensus import Consensus
from agents.fast_protocol import frame_maker
from agents.precision import Drift, Precision, magnitude
from agents.protocol import Inbox, Outgoing, Protocol, how_updated, why_sent
from agents.traits import declarer_of
from channels.frame import Frame, fields_of
from channels.keyed import Stream
from channels.wording import bits_text, fields_text, number_text

#: A random bit is not judged if the estimate is uncertain by more than this share of the range.
_MOST_DOUBT = 0.05
#: A sound node's evidence passes this about once in 10^5 captures. It is a z of about 5.5.
_MOST_EVIDENCE = 15.0
#: Stretches of this many frames are also tested alone, so that a late fault is not diluted.
_STRETCH = 250

EXACT = "each frame is the one that the state decides"
POSSIBLE = "each random bit is possible"
FAIR = "the random bits follow their chances"

#: A broken rule, and the detail.
BrokenRule = tuple[str, str]


class DrawError(Exception):
    """The protocol drew a random number, which a device would have drawn otherwise."""


class NoDraws(Stream):
    """A stream that refuses every draw."""

    def uniform(self, k: int, size: int | None = None) -> NoReturn:
        raise DrawError

    def normal(self, k: int, size: int | None = None) -> NoReturn:
        raise DrawError

    def fork(self, purpose: str) -> Stream:
        return self


def frame_text(frame: Frame | None) -> str:
    if frame is None:
        return "nothing"
    return f"{bits_text(frame.bits.to01())} ({fields_text(frame.fields)})"


def frames_apart(*frames: Frame | None) -> list[str]:
    """The frames as text, with all their digits if they would otherwise look alike."""
    texts = [*map(frame_text, frames)]
    if len(set(texts)) > 1:
        return texts
    return [
        " ".join(f"{name}={number_text(value, 17)}" for name, value in frame.fields.items())
        for frame in filter(None, frames)
    ] or texts


def judge_of(node: Protocol, precision: str, node_count: int, *, has_draws: bool) -> "Judge":
    """`has_draws` says whether the device was given the node's own random numbers."""
    if type(node) is Consensus:
        return ConsensusJudge(node, Precision.named(precision), node_count, has_draws=has_draws)
    return Judge(node, Precision.named(precision))


class Judge:
    """Judges a node whose frames its state decides, but for rounding.

    In each round, call `send`, then `check` for each captured frame, then `receive`.
    """

    #: How far the device's estimate may be from the copy's, if that is known.
    doubt = 0.0

    def __init__(self, node: Protocol, precision: Precision) -> None:
        self.node, self.send, self.precision = node, frame_maker(node), precision
        #: How many frames were checked in each way.
        self.counts: Counter[str] = Counter()
        self._widths = {field.name: field.width for field in fields_of(node.frame) if field.is_real}
        #: By real field, its largest size in any frame heard.
        self._heard = dict.fromkeys(self._widths, 0.0)
        #: By target, which is None for a broadcast, and by real field.
        self._drifts: dict[tuple[str | None, str], Drift] = {}
        #: By field, the first round and the most by which it strayed, if that could hide a fault.
        self._strayed: dict[str, tuple[int, float]] = {}
        #: The allowance for one round was measured on the built-in protocols.
        self._is_known = declarer_of(type(node)) is type(node)

    def check(
        self, k: int, due: Frame | None, frame: Frame, target: str | None = None
    ) -> BrokenRule | None:
        """Compare a captured frame with the one that is `due`. A broadcast has no `target`."""
        is_exact = frame is due or frame == due
        problem = "" if due else "."
        if due and (self._widths or not is_exact):
            for name in due.layout.widths:
                problem = problem or self._excess(k, name, due, frame, target, is_exact=is_exact)
        if problem:
            sent, right = frames_apart(frame, due)
            return EXACT, f"it sent {sent}, but its state gives {right}{problem.rstrip('.')}"
        self.counts["exact" if is_exact else "rounded"] += 1
        return None

    def drift_of(self, name: str, target: str | None) -> Drift:
        if (target, name) not in self._drifts:
            self._drifts[target, name] = Drift(self.precision, self.node.node, self._widths[name])
        return self._drifts[target, name]

    def allowance(self, name: str, target: str | None) -> float:
        """How far rounding can move a real field in one round, as things stand."""
        return self.drift_of(name, target).allowance(self._heard[name])

    def _excess(
        self, k: int, name: str, due: Frame, frame: Frame, target: str | None, *, is_exact: bool
    ) -> str:
        """The end of a sentence if this field is wrong, and else ""."""
        ours, theirs = getattr(due, name), getattr(frame, name)
        if name not in self._widths:
            return "" if is_exact or np.array_equal(ours, theirs) else "."
        drift = self.drift_of(name, target)
        moved = drift.follow(k, ours, theirs)
        if is_exact or not moved:
            return ""
        allowed = self.allowance(name, target)
        is_possible = not self._is_known and magnitude(theirs - ours) <= self._magnified(k, allowed)
        if not (moved <= allowed or is_possible):
            return (
                f". In one round {name} strayed by {moved:.2g}, where {self.precision.name} "
                f"rounding explains at most {allowed:.2g}"
            )
        if moved > drift.harmless:
            first, most = self._strayed.get(name, (k, 0.0))
            self._strayed[name] = first, max(most, moved)
        return ""

    def _magnified(self, k: int, allowed: float) -> float:
        """How far a field of another protocol may be off by round k.

        Its errors may add up, and a small field may be the difference of two large numbers.
        """
        node = self.node.node
        sizes = [drift.size for drift in self._drifts.values()]
        largest = max(*map(abs, node.range), *self._heard.values(), *sizes)
        return (k + 4) * max(allowed, (node.in_degree + 4) * self.precision.error(largest))

    @property
    def hidden_changes(self) -> list[tuple[str, float]]:
        """Each real field's name, and the change in a round that is let pass without a word."""
        return [(name, drift.harmless) for (_, name), drift in self._drifts.items()]

    def unjudged(self) -> tuple[int, str] | None:
        """From which round rounding could have hidden a fault, and of what size, in words."""
        if not self._strayed:
            return None
        sizes = [f"{name} by up to {most:.1g}" for name, (_, most) in self._strayed.items()]
        return min(first for first, _ in self._strayed.values()), " or ".join(sizes)

    @property
    def hidden_bias(self) -> float:
        """About the largest error in the mean of a random bit that would have gone unseen."""
        return 0.0

    @property
    def deviations(self) -> float:
        """How many standard deviations its random bits are from their chances."""
        return 0.0

    def receive(self, k: int, inbox: Inbox) -> None:
        for name, most in self._heard.items():
            for frame in inbox.values():
                most = max(most, magnitude(getattr(frame, name)))
            self._heard[name] = most
        self.node.receive(k, inbox)

    def explain_send(self, k: int) -> list[str]:
        return why_sent(self.node, k)

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        return how_updated(self.node, k, inbox)

    def state(self) -> dict[str, Any]:
        return {
            name: getattr(self.node, name) for name in self.node.state if hasattr(self.node, name)
        }


class _Tally:
    """Sums of x − p and of p(1 − p). Each side takes the p that is kindest to the device."""

    def __init__(self, limit: float) -> None:
        self.limit, self.count = limit, 0
        self.above = self.below = self.variance = 0.0

    def add(self, above: float, below: float, variance: float) -> bool:
        """Add one draw, and return whether the sums are now beyond belief."""
        self.count += 1
        self.above += above
        self.below += below
        self.variance = v = self.variance + variance
        excess = self.above if self.above > self.below else self.below
        if excess <= 0 or excess * excess < 2 * v * self.limit:
            return False
        # Bennett's exponent is z²/2 after many draws. Unlike z, it forgives one rare outcome.
        return (v + excess) * math.log1p(excess / v) - excess > self.limit

    def __str__(self) -> str:
        excess, side = max((self.above, "high"), (self.below, "low"))
        return (
            f"over its last {self.count:,} draws, x was {side} {excess:,.0f} times more than its "
            f"chances give, which is {excess / math.sqrt(self.variance):.1f} standard deviations; "
            "the fault began in this round or before"
        )


class ConsensusJudge(Judge):
    """Judges a node of Algorithm 2: n exactly, and x by its chance.

    The device's estimate lies within `doubt` of the copy's. That grows with each rounding that
    its arithmetic may make, and with each x of its own that the capture lacks.
    """

    node: Consensus

    def __init__(
        self, node: Consensus, precision: Precision, node_count: int, *, has_draws: bool
    ) -> None:
        super().__init__(node, precision)
        self.send, self._has_draws = self._send, has_draws
        low, high = node.node.range
        self._largest_x = max(abs(low), abs(high)) + abs(node.lowest_x - low)
        self.doubt = precision.error(abs(node.estimate)) + 8 * precision.error(self._largest_x)
        self._limit = _MOST_EVIDENCE + math.log(node_count)
        self._whole, self._stretch = _Tally(self._limit), _Tally(self._limit)
        self._is_x_known = False

    def _send(self, k: int) -> Outgoing:
        self.node.n, self._is_x_known = self.node.choose_n(k), False
        return self.node.frame.pack(self.node.n, 0)

    @property
    def hidden_bias(self) -> float:
        return min(
            1.0, math.sqrt(2 * self._whole.variance * self._limit) / (self._whole.count or 1)
        )

    @property
    def deviations(self) -> float:
        whole = self._whole
        return max(whole.above, whole.below, 0) / math.sqrt(whole.variance or 1)

    def _levels(self) -> tuple[float, float]:
        """The least and the most that the mean of x can be. With one bit, that is p."""
        quantizer = self.node.quantizer
        place = (self.node.estimate - quantizer.low) * quantizer.levels_per_unit
        margin, top = self.doubt * quantizer.levels_per_unit, quantizer.top
        least, most = place - margin, place + margin
        if least < 0 or most > top:
            return min(max(least, 0), top), min(max(most, 0), top)
        return least, most

    def check(
        self, k: int, due: Frame | None, frame: Frame, target: str | None = None
    ) -> BrokenRule | None:
        node, x, counts = self.node, frame.x, self.counts
        if frame.n != node.n:
            return EXACT, f"it sent {frame_text(frame)}, but its balance gives n = {node.n}"
        if self._is_x_known:  # another link's copy of the broadcast
            if x != node.x:
                return EXACT, f"it sent both x = {node.x} and x = {x}"
            return None
        node.x, self._is_x_known = x, True
        least, most = self._levels()
        if not least - 1 < x < most + 1:
            detail = f"it sent {frame_text(frame)}, but y = {node.estimate:.6g} cannot give x = {x}"
            return POSSIBLE, detail
        if self._has_draws:
            draw, slack = node.node.random.uniform(k), 2 * self.precision.error(node.quantizer.top)
            if not least + draw - slack - 1 < x <= most + draw + slack:
                return EXACT, f"it sent {frame_text(frame)}, but its draw does not give x = {x}"
        counts["exact"] += 1
        if most - least > 2 * _MOST_DOUBT * node.quantizer.top:
            counts["doubtful"] += 1
        elif least < most:
            counts["chance"] += 1
            if self._stretch.count == _STRETCH:
                self._stretch = _Tally(self._limit + 2 * math.log(self._whole.count / _STRETCH + 1))
            p = least % 1
            terms = x - most, least - x, min(p * (1 - p) + most - least, 0.25)
            for tally in (self._whole, self._stretch):
                if tally.add(*terms):
                    return FAIR, str(tally)
        return None

    def receive(self, k: int, inbox: Inbox) -> None:
        node = self.node
        alpha, weights = node.parameters.alpha(k), node.weights
        if not self._is_x_known:
            least, most = self._levels()
            lowest, highest = math.floor(least), math.ceil(most)
            node.x = (lowest + highest) / 2  # type: ignore[assignment]
            pull = abs(node.balance - sum([weights[source] for source in inbox]))
            self.doubt += alpha * pull * node.quantizer.spacing * (highest - lowest) / 2
        terms = (2 * sum(weights.values()) + abs(node.balance)) * self._largest_x
        before, precision, operations = node.estimate, self.precision, len(weights) + 6
        node.receive(k, inbox)
        self.doubt += precision.relative * (abs(node.estimate) + alpha * terms * operations)
        # In fixed point α itself is rounded, and that error multiplies the whole pull.
        pull = abs(node.estimate - before) / alpha if alpha else 0.0
        self.doubt += precision.step * (1 + pull + alpha * (operations + 2 * sum(weights.values())))

    def explain_send(self, k: int) -> list[str]:
        node, mean = self.node, sum(self._levels()) / 2
        gives = "x = 1 the chance" if node.quantizer.top == 1 else "x the mean"
        why_x = f"y = {node.estimate:.6g} ± {self.doubt:.1g} gives {gives} {mean:.3f}"
        return [*workings.why_n(node), why_x]

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        if self._is_x_known:
            return super().explain_receive(k, inbox)
        return workings.balance_update(self.node, inbox)

    def state(self) -> dict[str, Any]:
        return super().state() | {"estimate_within": self.doubt}
