"""Gathers the data for a page from a scenario, a finished run or a record."""

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.invariants import States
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
from simnet.scenario.files import options_for, outside_code_in
from simnet.scenario.model import WITHOUT_METRICS
from simnet.scenario.resolved import Setup
from simnet.scenario.setup import resolve
from simnet.scenario.topology import with_positions
from simnet.viewer.layout import layout_of, link_shades
from simnet.viewer.packing import STATUS_NAMES, PackedRounds
from simnet.viewer.questions import lesson_of
from simnet.viewer.rounds import Span, logged_rounds, replayed_rounds

MOST_NODES, MOST_FRAMES, MOST_NODE_ROUNDS = 500, 2_500_000, 120_000

#: The first and last round to show, or how many from the start, or None for all.
WantedRounds = int | tuple[int, int] | None


@dataclass(frozen=True, eq=False)
class PageData:
    """All that a page holds."""

    #: What is the same in every round, under the names that the page's scripts use.
    about: dict[str, Any]
    rounds: PackedRounds
    #: The files that it was made from, which saving it must not replace.
    inputs: list[Any]

    def plain(self) -> dict[str, Any]:
        """The data as the page's scripts read it, ready to be written as JSON."""
        rounds = self.rounds
        packed = {"series": rounds.series, "chunks": rounds.chunks, "chunkSize": rounds.chunk_size}
        return self.about | packed


def show_setup(
    setup: Setup,
    rounds: WantedRounds,
    progress: Progress | None,
    on_states: Callable[[States], None] | None = None,
    near: Span | None = None,
) -> PageData:
    """The page of a scenario that has not been run. It is run as far as the last round shown.

    `on_states` is given the nodes' states before each round, and after the last. With a span as
    `near`, the charts are whole but only the chunks of that span and of any questions are made.
    """
    span = _span(rounds, setup.scenario.rounds, setup.network)
    # Advice about the number of rounds applies only if the page goes on to the last of them.
    is_whole = span[1] + 1 == setup.scenario.rounds
    # A run of no rounds is enough to give the network, the target and the protocol's name.
    with SimpyEngine(setup) as engine:
        start = FinishedRun.of(setup, engine.outcome(), "rounds")
    notes = [*setup.notes, *advice_for_run(setup, heeds_rounds=is_whole)]
    asked = [s.round for s in getattr(setup.scenario.lesson, "steps", ()) if s.question]
    needed = near and {
        *asked,
        *(k + 1 for k in asked),
        *range(near[0], min(near[1], span[1] + 1) + 1),
    }
    observed = replayed_rounds(setup, span, None, notes, progress, needed)
    packed = PackedRounds(start, observed, span, progress, on_states)
    return PageData(_describe(start, packed, notes), packed, files_behind(start.scenario))


def show_run(
    run: FinishedRun,
    rounds: WantedRounds,
    progress: Progress | None = None,
    positions: Any = None,
    **settings: Any,
) -> PageData:
    """The page of a finished run, which is run again with these scenario `settings`."""
    setup = resolve(run.scenario.replace(**settings, **WITHOUT_METRICS, engine="simpy"))
    return _show_finished(_with_new_positions(run, positions), setup, None, rounds, progress)


def _with_new_positions(run: FinishedRun, positions: Any) -> FinishedRun:
    if positions is None:
        return run
    scenario, notes = run.scenario.replace(positions=positions), list(run.notes)
    network = with_positions(run.network, scenario, run.originals, notes)
    return replace(run, scenario=scenario, network=network, notes=notes)


def show_record(
    record: Path,
    rounds: WantedRounds,
    progress: Progress | None,
    protocol: Any = None,
    positions: Any = None,
    **roles: Any,
) -> PageData:
    """The page of a record on disk.

    The run is replayed, unless that would run outside code which the user has not vouched for by
    naming it. In that case a record with a log is shown from the log alone.
    """
    run = read_record(record)
    log = record / LOG if (record / LOG).is_file() else None
    from_log_alone = log and outside_code_in(run.scenario) and not (protocol or roles)
    setup = None
    if not from_log_alone:
        setup = replay_setup(record, protocol, **roles)
    return _show_finished(_with_new_positions(run, positions), setup, log, rounds, progress)


def _show_finished(
    run: FinishedRun,
    setup: Setup | None,
    log: Path | None,
    rounds: WantedRounds,
    progress: Progress | None,
) -> PageData:
    """Replay the run from `setup`; or if that is None, read its rounds from `log`."""
    span, notes = _span(rounds, run.outcome.rounds, run.network), list(run.notes)
    if setup:
        packed = PackedRounds(
            run, replayed_rounds(setup, span, log, notes, progress), span, progress
        )
    else:
        assert log is not None
        packed = PackedRounds(run, logged_rounds(log, run.network, span, notes), span, progress)
        flag = shlex.join(options_for(outside_code_in(run.scenario)))
        notes.append(
            f"Shown from the log, running no code; {flag} adds the protocol's own workings."
        )
    if not packed.chunks:
        raise InputError(f"{log} holds no states to show; pass --protocol, if you trust its code")
    _check_against_record(packed, run)
    return PageData(_describe(run, packed, notes), packed, files_behind(run.scenario))


def _span(rounds: WantedRounds, total: int, network: Network) -> Span:
    """The first and last round to show, out of `total`. Refuses more than a page can hold."""
    if network.node_count > MOST_NODES:
        raise InputError(
            f"the viewer draws up to {MOST_NODES} nodes, however few --rounds, and there are "
            f"{network.node_count:,}; use `simnet explain` and `simnet log` instead"
        )
    if rounds is None:
        first, last = 0, total - 1
    elif isinstance(rounds, tuple):
        first, last = rounds
    else:
        first, last = 0, rounds - 1
    if rounds is not None and not 0 <= first <= min(last, total - 1):
        raise InputError(
            f"--rounds selects nothing: of {total:,} rounds, give a count, or FIRST:LAST from 0"
        )
    first, last = int(first), min(int(last), total - 1)
    most = min(MOST_FRAMES // max(1, network.link_count), MOST_NODE_ROUNDS // network.node_count)
    if last - first >= most:
        raise InputError(
            f"{last - first + 1:,} rounds of this network are too many for one page; "
            f"choose up to {most:,}, as in --rounds {first}:{first + min(most, 200) - 1}"
        )
    return first, last


def _check_against_record(packed: PackedRounds, stored: FinishedRun) -> None:
    """Raise an error if the page would show other numbers than the run itself measured."""
    trajectory = stored.outcome.trajectory
    _, shown, kept = np.intersect1d(packed.series["round"], trajectory.round, return_indices=True)
    for name in ("imbalance", "mse", "bits"):
        replayed, recorded = np.array(packed.series[name], float)[shown], trajectory[name][kept]
        differs = (
            ~np.isclose(replayed, recorded, rtol=1e-6, atol=1e-9)
            & np.isfinite(recorded)
            & np.isfinite(replayed)
        )
        if differs.any():
            raise ProtocolError(
                f"run again, it does not give the {name} on record in round "
                f"{trajectory.round[kept][differs][0]}; `simnet verify` finds where they differ"
            )


def _describe(run: FinishedRun, packed: PackedRounds, notes: list[str]) -> dict[str, Any]:
    """What is the same in every round. The scripts read it as `run`; see `page/run.js`."""
    network, scenario = run.network, run.scenario
    own_budgets = {(link.source, link.target): link.budget for link in scenario.link}
    layout = layout_of(network)
    frame = packed.first_frame
    return {
        "fields": list(frame["fields"]) if frame else [],
        "frameLetters": len(frame["bits"]) if frame else 2,
        "knowsBalance": packed.knows_balance,
        "protocol": run.protocol_name.rpartition(":")[2],
        "description": scenario.description,
        "labels": network.labels,
        "positions": layout.positions,
        "layout": layout.kind,
        "shades": link_shades(network),
        "links": np.column_stack((network.sources, network.targets)).tolist(),
        "budgets": [own_budgets.get(link) or scenario.budget for link in network.links],
        "hasEstimates": run.average is not None,
        "average": None if run.average is None else packed.average,
        "aim": "average" if run.given_target is None else "target",
        "isVector": run.has_vectors,
        "hasDelays": packed.has_delays,
        "linksChange": bool(packed.presences),
        "traced": traced_nodes(network.node_count),
        "lesson": lesson_of(run, packed),
        "notes": notes,
        "numbers": [name for name in packed.numbers if name not in STATUS_NAMES],
        "roles": _role_texts(run, packed),
        "fates": sorted(packed.fates),
        "statuses": sorted(packed.statuses),
        "longestDelay": packed.longest_delay,
        "violation": _violation(run, packed),
    }


def _role_texts(run: FinishedRun, packed: PackedRounds) -> list[str] | None:
    """What each node runs, or None if all run the scenario's protocol."""
    if not packed.roles:
        return None
    shared = run.protocol_name.rpartition(":")[2]
    texts = [f"the protocol {shared}"] * run.network.node_count
    for node, (key, what) in packed.roles.items():
        if key == "roles":
            name = getattr(what["protocol"], "__name__", what["protocol"])
            own = "".join(f", {k} = {v}" for k, v in what["parameters"].items())
            texts[node] = f"the protocol {name}{own}"
        elif key == "programs":
            texts[node] = f"the program {what}, meant to implement {shared}"
        else:
            texts[node] = f"on the device at {what}, meant to implement {shared}"
    return texts


def _violation(run: FinishedRun, packed: PackedRounds) -> dict[str, Any] | None:
    """The first thing known to have gone wrong: in the rounds shown, or else on record."""
    found, on_record = packed.violation, _reason_for_stopping(run)
    if found and not (on_record and on_record["round"] < found.round):
        link = run.network.links.index(found.link) if found.link else None
        facts = {"round": found.round, "rule": found.rule, "detail": found.detail, "link": link}
        facts["checkedFrom"] = packed.series["round"][0]
    elif on_record:
        facts = on_record
    else:
        return None
    named = re.search(r"\bnode (.*)", str(facts["detail"]))
    nodes = [
        (len(label), node)
        for node, label in enumerate(run.network.labels)
        if named and re.match(rf"{re.escape(label)}(?!\w)", named[1])
    ]
    return facts | {"node": max(nodes)[1] if nodes else None}


def _reason_for_stopping(run: FinishedRun) -> dict[str, Any] | None:
    """The error that ended a run. A record keeps it only as a note, so that is taken apart."""
    lead = "The run stopped: "
    text = next((note.removeprefix(lead) for note in run.notes if note.startswith(lead)), None)
    if text is None:
        return None
    parts = re.fullmatch(r'round (\d+)(?:, link (.*?))? breaks the rule "(.*?)": (.*)', text, re.S)
    if not parts:
        return {"round": run.outcome.rounds, "rule": None, "detail": text, "link": None}
    links = {f"{source} → {target}": i for i, (source, target) in enumerate(run.network.links)}
    k, link, rule, detail = parts.groups()
    return {"round": int(k), "rule": rule, "detail": detail, "link": links.get(link)}
