"""Choosing the rounds to show, and filming them from a scenario, a finished run or a record."""

import math
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from agents.node import ProtocolError
from simnet.analysis.advice import advice_for_run
from simnet.debugging.replay import replay_setup
from simnet.engines.driving import Progress
from simnet.engines.simpy_engine import SimpyEngine
from simnet.errors import InputError
from simnet.network.network import Network
from simnet.observers.finished_run import FinishedRun
from simnet.observers.trajectory import traced_nodes
from simnet.records.folder import LOG, files_behind
from simnet.records.reading import read_record
from simnet.scenario.model import changes_in
from simnet.scenario.outside_code import is_outside_code
from simnet.scenario.protocols import BUILT_IN
from simnet.scenario.resolved import Setup
from simnet.scenario.setup import resolve
from simnet.scenario.topology import presences, with_positions
from simnet.viewer.film import Film
from simnet.viewer.forking import can_fork, meanwhile
from simnet.viewer.layout import drawing_of, link_shades
from simnet.viewer.moments import Moment, logged, replayed

MOST_NODES, MOST_FRAMES, MOST_NODE_ROUNDS = 500, 2_500_000, 120_000
_OWN_SHARE, _FEWEST_CHUNKS_SHARED = 0.53, 5

#: The first and last round to show, or how many from the start, or None for all.
Wanted = int | tuple[int, int] | None


@dataclass(frozen=True, eq=False)
class Show:
    """All that a page holds: what stays the same throughout the run, and the film."""

    about: dict[str, Any]
    film: Film
    #: The files that it was made from.
    inputs: list[Any]


def show_setup(setup: Setup, rounds: Wanted, progress: Progress | None) -> Show:
    span = _span(rounds, setup.scenario.rounds, setup.network)
    # Advice that rests on the number of rounds is about a run that is watched to its end.
    is_whole = span[1] + 1 == setup.scenario.rounds
    start = FinishedRun.of(setup, SimpyEngine(setup).outcome(), "rounds")
    notes = [*setup.notes, *advice_for_run(setup, heeds_rounds=is_whole)]
    film = _replay(start, setup, span, None, notes, progress)
    return Show(_describe(start, film, notes), film, files_behind(start.scenario))


def show_run(
    run: FinishedRun,
    rounds: Wanted,
    progress: Progress | None = None,
    positions: Any = None,
    **settings: Any,
) -> Show:
    setup = resolve(run.scenario.replace(**settings, engine="simpy"))
    return _show_finished(_moved(run, positions), setup, None, rounds, progress)


def _moved(run: FinishedRun, positions: Any) -> FinishedRun:
    if positions is None:
        return run
    scenario, notes = run.scenario.replace(positions=positions), list(run.notes)
    network = with_positions(run.network, scenario, run.originals, notes)
    return replace(run, scenario=scenario, network=network, notes=notes)


def show_record(
    record: Path,
    rounds: Wanted,
    progress: Progress | None,
    protocol: Any = None,
    positions: Any = None,
) -> Show:
    run, log = read_record(record), record / LOG if (record / LOG).is_file() else None
    from_log_alone = log and is_outside_code(run.scenario.protocol) and not protocol
    setup = None if from_log_alone else replay_setup(record, protocol)
    return _show_finished(_moved(run, positions), setup, log, rounds, progress)


def _show_finished(
    run: FinishedRun,
    setup: Setup | None,
    log: Path | None,
    rounds: Wanted,
    progress: Progress | None,
) -> Show:
    span, notes = _span(rounds, run.outcome.rounds, run.network), list(run.notes)
    if setup:
        film = _replay(run, setup, span, log, notes, progress)
    else:
        assert log is not None
        film = _blank_film(run)
        film.record(_reported(logged(log, run.network, span, notes), span, progress))
        flag = f"--protocol {shlex.quote(run.scenario.protocol)}"
        notes.append(
            f"Shown from the log, running no code; {flag} adds the protocol's own workings."
        )
    if not film.chunks:
        raise InputError(f"{log} holds no states to show; pass --protocol, if you trust its code")
    _refuse_other_figures(film, run)
    return Show(_describe(run, film, notes), film, files_behind(run.scenario))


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


def _replay(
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


def _span(rounds: Wanted, total: int, network: Network) -> tuple[int, int]:
    if network.node_count > MOST_NODES:
        raise InputError(
            f"the viewer draws up to {MOST_NODES} nodes, however few --rounds, and there are "
            f"{network.node_count:,}; use `simnet explain` and `simnet log` instead"
        )
    first, last = (
        rounds if isinstance(rounds, tuple) else (0, (total if rounds is None else rounds) - 1)
    )
    if rounds is not None and not 0 <= first <= min(last, total - 1):
        raise InputError(
            f"--rounds selects nothing: of {total:,} rounds, give a count, or FIRST:LAST from 0"
        )
    last = min(last, total - 1)
    most = min(MOST_FRAMES // max(1, network.link_count), MOST_NODE_ROUNDS // network.node_count)
    if last - first >= most:
        raise InputError(
            f"{last - first + 1:,} rounds of this network are too many for one page; "
            f"choose up to {most:,}, as in --rounds {first}:{first + min(most, 200) - 1}"
        )
    return first, last


def _refuse_other_figures(film: Film, stored: FinishedRun) -> None:
    trajectory = stored.outcome.trajectory
    _, shown, kept = np.intersect1d(film.series["round"], trajectory.round, return_indices=True)
    for name in ("imbalance", "mse", "bits"):
        ours, theirs = np.array(film.series[name], float)[shown], trajectory[name][kept]
        differs = (
            ~np.isclose(ours, theirs, rtol=1e-6, atol=1e-9)
            & np.isfinite(theirs)
            & np.isfinite(ours)
        )
        if differs.any():
            raise ProtocolError(
                f"run again, it does not give the {name} on record in round "
                f"{trajectory.round[kept][differs][0]}; `simnet verify` finds where they part"
            )


def _describe(run: FinishedRun, film: Film, notes: list[str]) -> dict[str, Any]:
    network, scenario = run.network, run.scenario
    own_budgets = {(link.source, link.target): link.budget for link in scenario.link}
    drawing = drawing_of(network)
    kinds = next(film.shots())["kinds"]
    return {
        "fields": list(kinds[0]["fields"]) if kinds else [],
        "frameLetters": len(kinds[0]["bits"]) if kinds else 2,
        "knowsBalance": film.knows_balance,
        "protocol": run.protocol_name.rpartition(":")[2],
        "description": scenario.description,
        "labels": network.labels,
        "positions": drawing.positions,
        "layout": drawing.kind,
        "shades": link_shades(network),
        "links": np.column_stack((network.sources, network.targets)).tolist(),
        "budgets": [own_budgets.get(link) or scenario.budget for link in network.links],
        "average": None if run.average is None else film.average,
        "aim": "average" if run.given_target is None else "target",
        "isVector": run.has_vectors,
        "hasDelays": film.has_delays,
        "linksChange": bool(film.presences),
        "traced": traced_nodes(network.node_count),
        "lesson": scenario.lesson and scenario.lesson.model_dump(),
        "notes": notes,
    }
