"""`simnet.view`: a record, result or scenario as one self-contained page."""

import html
import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from agents.node import ProtocolError
from simnet.analysis.advice import advice_for_run
from simnet.debugging.replay import replay_setup
from simnet.engines.running import Progress, result_of, setup_for
from simnet.engines.simpy_engine import SimpyEngine
from simnet.errors import InputError
from simnet.observers.trajectory import traced_nodes
from simnet.records import folder as files
from simnet.records.reading import load
from simnet.records.result import Result
from simnet.scenario.outside_code import is_outside_code
from simnet.scenario.setup import average_of
from simnet.viewer.film import Film, positions
from simnet.viewer.moments import logged, replayed

MOST_NODES, MOST_FRAMES, MOST_NODE_ROUNDS = 500, 2_500_000, 120_000

_PAGE = Path(__file__).parent / "page"
_SCRIPTS = ("dom", "film", "network", "charts", "inspector", "proof", "lesson", "main")


@dataclass(eq=False, repr=False)
class Page:
    """The viewer with a run in it. A notebook shows it in place."""

    _about: dict[str, Any]
    _film: Film

    @property
    def notes(self) -> list[str]:
        return list(self._about["notes"])

    @property
    def html(self) -> str:
        film = self._film
        data = self._about | {
            "series": film.series,
            "chunks": film.chunks,
            "chunkSize": film.chunk_size,
        }
        script = "\n".join((_PAGE / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
        style = (_PAGE / "style.css").read_text("utf-8")
        parts = {
            '<link rel="stylesheet" href="style.css">': f"<style>{style}</style>",
            # The modules become one script, so their imports of each other go.
            '<script type="module" src="main.js"></script>': '<script type="module">'
            + re.sub(r"^import [^;]*;\n|^export ", "", script, flags=re.MULTILINE)
            + "</script>",
            # With every "<" escaped, no label can close the element that holds it.
            '"the run"': orjson.dumps(data).decode().replace("<", "\\u003c"),
        }
        page = (_PAGE / "index.html").read_text("utf-8")
        return re.sub("|".join(map(re.escape, parts)), lambda found: parts[found[0]], page)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the page; or, to a name that ends in .gif, an animation of up to 60 rounds."""
        target = Path(path)
        files.refuse_occupied(target, overwrite, is_folder=False)
        with files.writing_to(target):
            target.parent.mkdir(parents=True, exist_ok=True)
        if target.suffix.lower() == ".gif":
            from simnet.pictures.animation import write_gif

            write_gif(self._film, target)
        else:
            files.write_bytes(target, self.html.encode())

    def _repr_html_(self) -> str:
        return (
            '<iframe title="simnet viewer" sandbox="allow-scripts" '
            f'srcdoc="{html.escape(self.html)}" '
            'style="width: 100%; height: 760px; border: 0"></iframe>'
        )


def view(
    source: Any = None,
    /,
    *,
    rounds: int | tuple[int, int] | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Page:
    """The page for a run record, a `Result`, or anything that `run` takes.

    `rounds` is the first and last round to show, or how many from the start. A record of outside
    code is shown from its log alone, unless `protocol` names the code.
    """
    is_path = isinstance(source, str | os.PathLike)
    record = Path(source) if is_path and Path(source, files.SUMMARY).is_file() else None
    stored = source if isinstance(source, Result) else record and load(record)
    protocol = settings.get("protocol")
    if stored and settings.keys() - {"protocol"}:
        raise InputError("a finished run is shown as it was; to change it, `simnet run` it first")
    log = record / files.LOG if record and (record / files.LOG).is_file() else None

    setup = None
    if not stored:
        setup = setup_for(source, settings | {"engine": "simpy"})
    elif record is None:
        setup = setup_for(stored.scenario, settings | {"engine": "simpy"})
    elif protocol or not (log and is_outside_code(stored.scenario.protocol)):
        setup = replay_setup(record, protocol)
    if stored:
        run, total, notes = stored, stored.rounds, list(stored.notes)
    else:
        assert setup is not None
        _span(rounds, setup.scenario.rounds, setup.network)
        run = result_of(setup, SimpyEngine(setup).outcome(), "rounds")
        total, notes = setup.scenario.rounds, [*setup.notes, *advice_for_run(setup)]
    first, last = _span(rounds, total, run._network)

    if setup:
        moments = replayed(setup, first, last, log, notes)
    else:
        assert log is not None
        moments = logged(log, first, last, notes)
        flag = f"--protocol {shlex.quote(run.scenario.protocol)}"
        notes.append(
            f"Shown from the log, running no code; {flag} adds the protocol's own workings."
        )
    film = Film(run._network, average_of(run._values))

    def reported() -> Any:
        for moment in moments:
            if progress:
                progress(moment.round - first, last + 1 - first)
            yield moment

    film.record(reported())
    if not film.chunks:
        raise InputError(f"{log} holds no states to show; pass --protocol, if you trust its code")
    if stored:
        _refuse_other_figures(film, stored)
    return Page(_describe(run, film, notes), film)


def _span(rounds: int | tuple[int, int] | None, total: int, network: Any) -> tuple[int, int]:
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


def _refuse_other_figures(film: Film, stored: Result) -> None:
    trajectory = stored.trajectory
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


def _describe(run: Result, film: Film, notes: list[str]) -> dict[str, Any]:
    network, scenario = run._network, run.scenario
    own_budgets = {(link.source, link.target): link.budget for link in scenario.link}
    kinds = next(film.shots())["kinds"]
    return {
        "fields": list(kinds[0]["fields"]) if kinds else [],
        "knowsBalance": film.knows_balance,
        "protocol": run._protocol_name.rpartition(":")[2],
        "description": scenario.description,
        "labels": network.labels,
        "positions": positions(network),
        "links": np.column_stack((network.sources, network.targets)).tolist(),
        "budgets": [own_budgets.get(link) or scenario.budget for link in network.links],
        "average": run.average,
        "traced": traced_nodes(network.node_count),
        "lesson": scenario.lesson and scenario.lesson.model_dump(),
        "notes": notes,
    }
