"""What can go wrong with a frame on a link.

Each kind of fault is one class, which is all that the rest of simnet knows of it. To add one,
declare its keys in `simnet/keys.py`, and write its class here and list it in `FAULTS`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

from channels.frame import Frame
from channels.keyed import Stream

#: One link's settings: every key that is declared `per_link`, and every fault's keys. Of a key that
#: is a list, it has the entries that concern this link.
Settings = Mapping[str, Any]


class RoundsAhead(Protocol):
    """What the fast engine shows to a fault's compiled form: some rounds of every link and trial.

    An array has the shape (rounds, links, trials), and its row i is round `first + i`. A `purpose`
    names one of a link's streams of draws, and must be the one that `on_link` uses.
    """

    #: The number of the first of these rounds.
    first: int

    def column(self, key: str) -> Any:
        """A key's value on each link, shaped to broadcast against the arrays."""

    def faults(self, kind: type["Fault"]) -> list[tuple[int, Any]]:
        """Each fault of a kind that draws nothing, with the index of its link."""

    def uniform(self, purpose: str, fork: str | None = None) -> Any:
        """The draws of these rounds, from each link's stream or from a fork of it."""

    def run(self, loop: Callable[..., None], *arguments: Any) -> Any:
        """Compiles and calls `loop(kept, *arguments)`, for what NumPy cannot do quickly.

        `kept` is an array of whole numbers with the shape (links, trials). It starts as zeros, and
        is kept from one call to the next.
        """

    def lose(self, where: Any) -> None:
        """Loses the frames at this index or mask."""

    def lose_at_random(self, purpose: str, chances: Any) -> None:
        """A quicker `lose(uniform(purpose) < chances)`."""

    def flip(self, k: int, link: int, bit: int) -> None:
        """Inverts a bit of one link's frame of round k, if that is among these rounds."""

    def flip_at_random(self, purpose: str, chances: Any) -> None:
        """Inverts the bits that `Flips.apply` would."""


class Fault(ABC):
    """A kind of fault. Each link that suffers it has an instance of its own."""

    #: The scenario keys that switch it on. The first is the one that a link's settings hold.
    keys: ClassVar[tuple[str, ...]]
    #: The keys that adjust it, but do nothing alone.
    further_keys: ClassVar[tuple[str, ...]] = ()
    #: What the log gives as the cause of a frame's fate.
    cause: ClassVar[str]
    #: Whether it inverts bits, rather than loses frames.
    flips: ClassVar[bool] = False
    #: The compiled form: a static or class method that settles some `RoundsAhead` just as `apply`
    #: would. Without one, a run with this fault uses SimPy.
    apply_ahead: ClassVar[Any] = None

    @classmethod
    @abstractmethod
    def on_link(cls, settings: Settings, stream: Callable[[str], Stream]) -> list[Self]:
        """The instances for a link on which it is switched on. `stream` takes a purpose."""

    @abstractmethod
    def apply(self, frame: Frame, k: int) -> Frame | None:
        """What becomes of the frame sent in round k: itself, a damaged copy, or nothing."""

    @staticmethod
    def delivered_share(settings: Settings) -> float:
        """The share of a link's frames that it lets through in the long run."""
        return 1.0

    @staticmethod
    def intact_share(settings: Settings) -> float:
        """The share of a link's bits that it does not invert, in the long run."""
        return 1.0

    @staticmethod
    def independence(settings: Settings) -> float:
        """If losses come together, n rounds count for only this share of n independent ones."""
        return 1.0


@dataclass(slots=True)
class Loss(Fault):
    """Loses each frame independently."""

    keys, cause = ("loss", "loss_from_strength"), "loss"
    probability: float
    random: Stream

    @classmethod
    def on_link(cls, settings: Settings, stream: Callable[[str], Stream]) -> list[Self]:
        return [cls(settings["loss"], stream("loss"))]

    def apply(self, frame: Frame, k: int) -> Frame | None:
        if self.random.uniform(k) < self.probability:
            return None
        return frame

    @staticmethod
    def apply_ahead(rounds: RoundsAhead) -> None:
        rounds.lose_at_random("loss", rounds.column("loss"))

    @staticmethod
    def delivered_share(settings: Settings) -> float:
        return 1 - float(settings["loss"])


class BurstLoss(Fault):
    """Gilbert-Elliott loss: a two-state Markov chain that loses frames in its bad state.

    The chain starts in its stationary distribution and moves once a round, used or not.
    """

    keys, cause = ("burst_start",), "burst"
    further_keys = ("burst_end", "burst_loss")

    def __init__(self, start: float, end: float, loss: float, random: Stream) -> None:
        self._start, self._end, self._loss = start, end, loss
        self._moves, self._losses = random, random.fork("loss")
        self._round = 0
        self._bad = random.uniform(0) < start / (start + end)

    @classmethod
    def on_link(cls, settings: Settings, stream: Callable[[str], Stream]) -> list[Self]:
        start, end, loss = (settings[key] for key in cls.keys + cls.further_keys)
        return [cls(start, end, loss, stream("burst"))]

    def apply(self, frame: Frame, k: int) -> Frame | None:
        while self._round < k:
            self._round += 1
            chance = self._end if self._bad else self._start
            if self._moves.uniform(self._round) < chance:
                self._bad = not self._bad
        if self._bad and self._losses.uniform(k) < self._loss:
            return None
        return frame

    @classmethod
    def apply_ahead(cls, rounds: RoundsAhead) -> None:
        start, end, loss = map(rounds.column, cls.keys + cls.further_keys)
        is_lost = rounds.uniform("burst", fork="loss") < loss
        rounds.run(_spare_good_rounds, rounds.first, start, end, rounds.uniform("burst"), is_lost)
        rounds.lose(is_lost)

    @staticmethod
    def delivered_share(settings: Settings) -> float:
        start, end = settings["burst_start"], settings["burst_end"]
        return float(1 - start / (start + end) * settings["burst_loss"])

    @staticmethod
    def independence(settings: Settings) -> float:
        turns = float(settings["burst_start"] + settings["burst_end"])
        return turns / (2 - turns) if turns < 1 else 1.0


def _spare_good_rounds(bad: Any, first: int, starts: Any, ends: Any, moves: Any, lost: Any) -> None:
    """Moves each link's chain in each trial, and clears `lost` wherever it is in the good state."""
    for step in range(len(moves)):
        for link in range(len(bad)):
            start, end = starts[link, 0], ends[link, 0]
            for t in range(bad.shape[1]):
                move, was_bad = moves[step, link, t], bad[link, t] != 0
                if first + step == 0:
                    bad[link, t] = move < start / (start + end)
                else:
                    chance = end if was_bad else start
                    bad[link, t] = was_bad != (move < chance)
                lost[step, link, t] &= bad[link, t] != 0


@dataclass(slots=True)
class Flips(Fault):
    """Inverts each bit independently."""

    keys, cause, flips = ("flip",), "flip", True
    probability: float
    random: Stream

    @classmethod
    def on_link(cls, settings: Settings, stream: Callable[[str], Stream]) -> list[Self]:
        return [cls(settings["flip"], stream("flip"))]

    def apply(self, frame: Frame, k: int) -> Frame | None:
        if self.probability == 1:
            return frame.flipped(range(frame.bit_count))
        # The gaps between flips are geometric, so an intact frame costs a single draw.
        log_intact = math.log1p(-self.probability)
        positions: list[int] = []
        position = math.log1p(-self.random.uniform(k)) / log_intact
        while position < frame.bit_count:
            positions.append(int(position))
            draw = self.random.fork(f"{k} {len(positions)}").uniform(0)
            position = positions[-1] + 1 + math.log1p(-draw) / log_intact
        return frame.flipped(positions) if positions else frame

    @staticmethod
    def apply_ahead(rounds: RoundsAhead) -> None:
        rounds.flip_at_random("flip", rounds.column("flip"))

    @staticmethod
    def intact_share(settings: Settings) -> float:
        return 1 - float(settings["flip"])


@dataclass(slots=True)
class Outage(Fault):
    """Loses every frame from round `first` to round `last`."""

    keys, cause = ("outage",), "outage"
    first: int
    last: int

    @classmethod
    def on_link(cls, settings: Settings, stream: Callable[[str], Stream]) -> list[Self]:
        return [cls(*entry.rounds) for entry in settings[cls.keys[0]]]

    def apply(self, frame: Frame, k: int) -> Frame | None:
        return None if self.first <= k <= self.last else frame

    @classmethod
    def apply_ahead(cls, rounds: RoundsAhead) -> None:
        for link, outage in rounds.faults(cls):
            begin, end = (max(0, k - rounds.first) for k in (outage.first, outage.last + 1))
            rounds.lose((slice(begin, end), link))


class Silence(Outage):
    """An outage of every link out of one node."""

    keys, cause = ("silence",), "silence"


class Drop(Outage):
    """An outage of a single round."""

    keys, cause = ("drop",), "drop"

    @classmethod
    def on_link(cls, settings: Settings, stream: Callable[[str], Stream]) -> list[Self]:
        return [cls(entry.round, entry.round) for entry in settings["drop"]]


@dataclass(slots=True)
class ScriptedFlip(Fault):
    """Inverts one bit of one round's frame."""

    keys, cause, flips = ("corrupt",), "corrupt", True
    round: int
    bit: int

    @classmethod
    def on_link(cls, settings: Settings, stream: Callable[[str], Stream]) -> list[Self]:
        return [cls(entry.round, entry.bit) for entry in settings["corrupt"]]

    def apply(self, frame: Frame, k: int) -> Frame | None:
        hit = k == self.round and self.bit < frame.bit_count
        return frame.flipped([self.bit]) if hit else frame

    @classmethod
    def apply_ahead(cls, rounds: RoundsAhead) -> None:
        for link, flip in rounds.faults(cls):
            rounds.flip(flip.round, link, flip.bit)


#: In the order in which they act on a frame. The first to lose it is the cause in the log.
FAULTS: tuple[type[Fault], ...] = (Silence, Outage, Drop, ScriptedFlip, Loss, BurstLoss, Flips)
