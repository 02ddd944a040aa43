"""Drafts: scenarios that list their links and values, and are small enough to run at each edit."""

import math
import re
import shlex
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from simnet.analysis.tuning import tuned
from simnet.engines.simpy_engine import SimpyEngine
from simnet.errors import InputError
from simnet.key_types import Downtime
from simnet.keys import KEYS
from simnet.records.writing import scenario_text
from simnet.scenario.features import refuse_unless_taken
from simnet.scenario.files import options_for, outside_code_in
from simnet.scenario.model import Scenario, given_budget
from simnet.scenario.protocols import find_protocol
from simnet.scenario.resolved import Setup
from simnet.scenario.setup import resolve
from simnet.viewer.layout import layout_of

MOST_NODES, MOST_LINKS, MOST_ROUNDS = 60, 500, 10_000
#: Of rounds × (links + 10 × nodes), which the time of a run follows.
MOST_WORK = 1_000_000
#: The keys that a draft spells out.
LISTED = ("graph", "values", "positions", "data")

Ends = tuple[str, str]


def draft_of(scenario: Scenario) -> Scenario:
    """The same run, with all that was read or drawn for it written out."""
    setup = resolve(scenario)
    refuse_unless_taken("play", scenario, setup.protocol)
    network = setup.network
    if not (network.in_degrees + network.out_degrees).all():
        raise InputError(
            "the live page needs each node to have a link; give a graph in which it has"
        )
    refuse_large(network.node_count, network.link_count, scenario.rounds)
    if network.node_count < 2:
        raise InputError("the live page needs at least two nodes; give a larger graph")
    links: list[list[Any]] = [list(ends) for ends in network.links]
    if (
        scenario.loss_from_strength or scenario.mixing == "strength"
    ) and network.strengths is not None:
        links = [[*ends, x] for ends, x in zip(links, network.strengths.tolist(), strict=True)]
    # A computed layout is kept, or every new link would move all the nodes.
    layout = layout_of(network)
    positions = None
    if layout.kind != "circle":
        places = zip(network.labels, layout.positions, strict=True)
        positions = {label: [x, -y] for label, (x, y) in places}
    listed = {
        "graph": links,
        "values": None if setup.given_values is None else values_of(setup),
        "positions": positions,
        "data": setup.data and _as_lists(setup.data),
    }
    spent = {name: key.default for name, key in KEYS.items() if key.shapes_inputs}
    spent |= {"graph_arguments": {}, "metrics": {}, "criterion": None, "engine": "simpy"}
    return setup.scenario.replace(**spent | listed, budget=given_budget(scenario))


def _as_lists(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _as_lists(value) for key, value in data.items()}
    return np.asarray(data).tolist()


def values_of(setup: Setup) -> dict[str, Any]:
    """Each node's value, by label."""
    return dict(zip(setup.network.labels, setup.values.tolist(), strict=True))


def links_of(draft: Scenario) -> list[Ends]:
    return [(link[0], link[1]) for link in draft.graph]


def nodes_of(draft: Scenario) -> list[str]:
    return list(dict.fromkeys(label for ends in links_of(draft) for label in ends))


def refuse_large(nodes: int, links: int, rounds: int) -> None:
    """Raise if a run of this size would keep the page waiting."""
    if nodes > MOST_NODES or links > MOST_LINKS:
        raise InputError(
            f"the live page runs up to {MOST_NODES} nodes and {MOST_LINKS} links, not {nodes:,} "
            f"and {links:,}; use a smaller network, or `simnet view`"
        )
    most = min(MOST_ROUNDS, MOST_WORK // (links + 10 * nodes))
    if not 1 <= rounds <= most:
        raise InputError(
            f"the live page runs this network for 1 to {most:,} rounds, not {rounds:,}; "
            "change --rounds"
        )


def setup_of(draft: Scenario) -> Setup:
    """All that an engine needs to run the draft."""
    refuse_large(len(nodes_of(draft)), len(draft.graph), draft.rounds)
    setup = resolve(draft)
    setup = tuned(replace(setup, notes=tuple(n for n in setup.notes if n.startswith("Warning"))))
    SimpyEngine(setup).close()  # some faults are checked only as the links are built
    return setup


def restricted(draft: Scenario, nodes: Collection[str], links: Collection[Ends]) -> Scenario:
    """The draft without what it says of any other nodes and links."""

    def is_kept(entry: Any) -> bool:
        if hasattr(entry, "node"):
            return entry.node in nodes
        return (entry.source, entry.target) in links

    changes: dict[str, Any] = {"graph": [link for link in draft.graph if tuple(link[:2]) in links]}
    for name, key in KEYS.items():
        if key.default == ():
            changes[name] = tuple(filter(is_kept, getattr(draft, name)))
    for name in ("values", "positions", "data", "roles"):
        if table := getattr(draft, name):
            changes[name] = {i: each for i, each in table.items() if i in nodes or i == "*"}
    if draft.wake:
        changes["wake"] = {i: p for i, p in draft.wake.items() if i in nodes or i == "*"} or None
    return draft.replace(**changes)


def last_round_of(entry: Downtime) -> float:
    """The last round in which the entry keeps its node down. It is infinite if there is none."""
    if len(entry.rounds) == 1:
        return math.inf
    return entry.rounds[1]


def text_of(draft: Scenario) -> str:
    """The draft as a scenario file."""
    name = find_protocol(draft.protocol)[0]
    listed = {key: getattr(draft, key) for key in (*LISTED, "target", "mixing")}
    listed = {key: value for key, value in listed.items() if value is not None}
    command = ["simnet", "run", "FILE", *options_for(outside_code_in(draft.replace(protocol=name)))]
    comment = " ".join(shlex.join(command).split())  # a line break would end the comment
    # The writer gives each item of a list a line. A link or a position reads better on one.
    text = re.sub(
        r"\[\n((?: +[^\[\]\n]*,\n){1,3}) *\]",
        lambda items: f"[{' '.join(map(str.strip, items[1].split(chr(10))))[:-2]}]",
        scenario_text(draft, name, listed, is_brief=True),
    )
    return f"# Run it with: {comment}\n{text}"
