"""Filming some rounds, from a replay or from a log."""

import math
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from simnet.engines.driving import Progress
from simnet.observers.finished_run import FinishedRun
from simnet.scenario.model import changes_in
from simnet.scenario.protocols import BUILT_IN
from simnet.scenario.resolved import Setup
from simnet.scenario.topology import presences
from simnet.viewer.film import Film
from simnet.viewer.forking import can_fork, meanwhile
from simnet.viewer.moments import Moment, logged, replayed

_OWN_SHARE, _FEWEST_CHUNKS_SHARED = 0.53, 5


def _blank_film(run: FinishedRun) -> Film:
    links = presences(run.scenario, run.network, run.schedule)
    target = math.nan if run.target is None else run.target
    return Film(run.network, target, links, "delay" in changes_in(run.scenario))


def _reported(
    moments: Iterator[Moment], span: tuple[int, int], progress: Progress | None, pace: float = 1
) -> Iterator[Moment]:
    total = span[1] + 1 - span[0]
    for moment in moments:
        if progress:
            progress(min(total, int(pace * (moment.round - span[0]))), total)
        yield moment


def film_of_replay(
    run: FinishedRun,
    setup: Setup,
    span: tuple[int, int],
    log: Path | None,
    notes: list[str],
    progress: Progress | None,
) -> Film:
    """Running a round is much quicker than filming it, so a second core can film the later ones."""
    film, (first, last) = _blank_film(run), span
    moments = replayed(setup, first, last, log, notes, progress)
    own = int(_OWN_SHARE * (last - first)) // film.chunk_size * film.chunk_size
    if own < _FEWEST_CHUNKS_SHARED * film.chunk_size or not (
        setup.protocol_name in BUILT_IN and can_fork()
    ):
        film.record(_reported(moments, span, progress))
        return film

    def film_the_rest() -> tuple[dict[str, list[Any]], list[str]]:
        film.record(replayed(setup, first + own, last, log, [], None))
        return film.series, film.chunks

    with meanwhile(film_the_rest) as result:
        film.record(_reported(islice(moments, own), span, progress, 1 / _OWN_SHARE))
        if following := next(moments, None):  # else the run has stopped early
            if rest := result():
                film.extend(*rest)
            else:  # so that any error is raised here
                film.record(_reported(chain([following], moments), span, progress))
    if progress:
        progress(last + 1 - first, last + 1 - first)
    return film


def film_of_log(
    run: FinishedRun, span: tuple[int, int], log: Path, notes: list[str], progress: Progress | None
) -> Film:
    film = _blank_film(run)
    film.record(_reported(logged(log, run.network, span, notes), span, progress))
    return film
