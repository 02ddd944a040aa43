"""Whether a node's fault is only that its log missed the rows of some frames that did arrive."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, groupby
from operator import itemgetter

from agents.judges import FAIR
from channels.frame import Frame
from simnet.debugging.capture_replay import Arrival, CaptureReplay, NodeViolation

#: The search for one node replays about this many rounds at most, beyond `_LEAST_TRIES` replays.
_MOST_ROUNDS = 60_000
_LEAST_TRIES = 8
#: If so many faults in a row are each explained by a missed row, the log is the likelier culprit.
_ENOUGH_ROWS = 6
#: Among many guesses, one may bring biased bits just within the limit. A true one does far better.
_MOST_DEVIATIONS = 3


def excuse_missed_rows(replay: CaptureReplay) -> None:
    """Take back each fault that missed rows would explain, and give its node up instead.

    Once a fault stands, the verdict is settled, and the others get only a short search.
    """
    most_rounds = _MOST_ROUNDS
    for fault in list(replay.violations):
        search = _Search(fault.node, max(_LEAST_TRIES, most_rounds // (fault.round + 1)))
        rows = search.explanation(replay, fault, (), may_be_damaged=replay.rejects_damage)
        if not rows:
            most_rounds = 0
            continue
        k, source, _ = rows[0]
        if fault.rule == FAIR:  # a true bias can often be explained away, so the fault stands
            doubt = f"; or else its log missed a frame from {source} in round {k}"
            place = replay.violations.index(fault)
            replay.violations[place] = replace(fault, detail=fault.detail + doubt)
            continue
        replay.violations.remove(fault)
        replay.given_up[fault.node] = (
            k,
            f"its frames fit only if it heard {source} in that round, and no row says so; "
            "either its log missed that row, or the node is at fault",
        )


def _guesses(missing: Sequence[Arrival], *, damaged: bool) -> Iterator[tuple[Arrival, ...]]:
    """Rows of one round, the latest round first: each alone, then in pairs, and then all."""
    for _, group in groupby(reversed(missing), itemgetter(0)):
        rows = tuple(group)
        yield from combinations(rows, 1)
        if damaged:
            for k, source, frame in rows:
                yield ((k, source, Frame(frame.layout, ~frame.bits)),)
        yield from combinations(rows, 2)
        if len(rows) > 2:
            yield rows


class _Search:
    """Tries as arrivals the frames that were taken as lost."""

    def __init__(self, label: str, tries: int) -> None:
        self._label, self._tries = label, tries

    def explanation(
        self,
        failed: CaptureReplay,
        fault: NodeViolation,
        rows: tuple[Arrival, ...],
        *,
        may_be_damaged: bool,
    ) -> tuple[Arrival, ...]:
        """Rows that clear the node, which with only `rows` has this fault. Empty if none do.

        At most one of them is damaged. Any number of those would excuse a deaf node.
        """
        # Any small change can put off the round in which a bias shows, so that proves nothing.
        k, is_sharp = fault.round, fault.rule != FAIR
        missing = failed.missing[self._label]
        for guess in _guesses(missing, damaged=may_be_damaged):
            if self._tries <= 0:
                break
            self._tries -= 1
            more = rows + guess
            trial = failed.again(self._label, more)
            if not trial.violations:
                is_fair = all(judge.deviations < _MOST_DEVIATIONS for judge in trial.judges)
                if is_fair and trial.given_up.get(self._label, (k,))[0] >= k:
                    return more
            elif trial.violations[0].round > k and is_sharp:
                self._tries += 1  # a try that gets further is free
                if len(more) >= _ENOUGH_ROWS:
                    return more
                still = may_be_damaged and guess[0] in missing
                if found := self.explanation(
                    trial, trial.violations[0], more, may_be_damaged=still
                ):
                    return found
        return ()
