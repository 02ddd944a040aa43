"""When a node is up and awake, and so when a frame can reach it."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count

from channels.keyed import Stream

#: The first and the last round of some stretch, both included.
Span = tuple[int, int]
#: The last round of a span that never ends.
FOREVER = 2**62
_NEVER = FOREVER + 1, FOREVER + 1


def random_spans(begin: float, end: float, random: Stream, first: int) -> Iterator[Span]:
    """The spans in which a node is off, if it is on before round `first`.

    In each round it goes off with the chance `begin` if it is on, and on with the chance `end` if
    it is off. The waits between changes are geometric, so each takes a single draw.
    """

    def wait(chance: float, draw: int) -> int:
        if chance == 0:
            return FOREVER
        if chance == 1:
            return 0
        return int(min(math.log1p(-random.uniform(draw)) / math.log1p(-chance), FOREVER))

    for draw in count(0, 2):
        first += wait(begin, draw)
        if first >= FOREVER:
            return
        last = min(first + wait(end, draw + 1), FOREVER)
        yield first, last
        first = last + 2


class Spans:
    """Spans in the order of their first rounds, made as they are needed and then forgotten."""

    def __init__(self, make: Callable[[], Iterator[Span]]) -> None:
        self._make = make
        self._begin_again()

    def _begin_again(self) -> None:
        self._coming, self._now = self._make(), 0
        self._known: deque[Span] = deque()

    def first_from(self, k: int, now: int) -> Span:
        """The first span that has not ended before round k. `now` is no later than k.

        It is slow to ask with an earlier `now` than the last time.
        """
        if now < self._now:
            self._begin_again()
        self._now, known = now, self._known
        while known and known[0][1] < now:
            known.popleft()
        for span in known:
            if span[1] >= k:
                return span
        while True:
            span = next(self._coming, _NEVER)
            if span[1] >= now:
                known.append(span)
            if span[1] >= k:
                return span


class Uptime:
    """One node's rounds off. It is down in the spans of any of `downs`, and asleep in `sleeps`."""

    def __init__(self, downs: list[Spans], sleeps: Spans | None) -> None:
        self._downs, self._sleeps = downs, sleeps
        #: Rounds in which it is known to be up, which spares looking through the spans.
        self._surely_up = range(0)

    def is_up(self, k: int) -> bool:
        if k not in self._surely_up:
            next_down = min((each.first_from(k, k)[0] for each in self._downs), default=FOREVER)
            self._surely_up = range(k, next_down)
        return k in self._surely_up

    def is_awake(self, k: int) -> bool:
        return self._sleeps is None or self._sleeps.first_from(k, k)[0] > k

    def has_left(self, k: int) -> bool:
        """Whether it is down in round k, and never comes back."""
        spans = (each.first_from(k, k) for each in self._downs)
        return any(first <= k and last == FOREVER for first, last in spans)

    def hearing_round(self, due: int, now: int) -> int | None:
        """The round in which it hears a frame that reaches it in round `due`.

        That is when it next wakes. None if it is down at any time until then.
        """
        woken = due
        if self._sleeps:
            first, last = self._sleeps.first_from(due, now)
            if first <= due:
                woken = min(last + 1, FOREVER)
        if due in self._surely_up and woken in self._surely_up:
            return woken
        if any(each.first_from(due, now)[0] <= woken for each in self._downs):
            return None
        return woken
