"""A scenario's links: read, generated or drawn from a family, and perhaps changing by round."""

import contextlib
import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from channels.keyed import Stream, StreamKeys, key_of, keys_in_trials
from simnet.errors import InputError, counted, some, suggestion
from simnet.inputs.exact import EXACT_SUFFIX
from simnet.inputs.graphs import ReadGraph, is_graph, read_graph
from simnet.inputs.places import read_places
from simnet.inputs.reading import Hints
from simnet.keys import KEYS
from simnet.network.generators import generate, is_random, names_generator
from simnet.network.labels import common_spellings, in_any_spelling, respelled
from simnet.network.network import Network, Places
from simnet.network.repairs import largest_component
from simnet.network.tidying import tidy
from simnet.scenario.functions import Function, Misfit, calling, function_in, names_function
from simnet.scenario.model import Scenario

Ends = tuple[str, str]
#: The links of each round in turn.
Schedule = list[list[Ends]]

_MOST_DRAWS = 1000
_A_GRAPH = "a NetworkX graph, a matrix or a list of links"


@dataclass(frozen=True)
class Topology:
    """A scenario's graph, before any repair. Under a schedule it is the union of the turns."""

    graph: ReadGraph
    schedule: Schedule | None = None
    #: How many graphs were drawn to find this one.
    draws: int = 1


def hints_in(scenario: Scenario) -> Hints:
    """The keys that bear on how its files are read."""
    keys = {hint.name: getattr(scenario, hint.name) for hint in fields(Hints) if hint.name in KEYS}
    if isinstance(scenario.schedule, list):
        keys["in_schedule"] = "alone" if len(scenario.schedule) == 1 else "turn"
    return Hints(**keys)


def is_generator(graph: Any) -> bool:
    """Whether it is text such as "ring:8", and not the name of a file."""
    return isinstance(graph, str) and names_generator(graph) and not Path(graph).exists()


def is_family(graph: Any) -> bool:
    """Whether it is a user's function. One that draws graphs is called a family."""
    return callable(graph) or names_function(graph)


def is_drawn(graph: Any) -> bool:
    """Whether another `graph_index` gives another graph."""
    return is_family(graph) or (is_generator(graph) and is_random(graph))


def family_arguments(graph: Any) -> tuple[list[str], bool]:
    """The names that a family takes after `rng`, and whether it takes any other too."""
    family = function_in(graph, "--graph")
    if not family:
        return [], False
    others = [*inspect.signature(family).parameters.values()][1:]
    named = [each.name for each in others if each.kind is not each.VAR_KEYWORD]
    return named, len(named) < len(others)


def topology_of(scenario: Scenario, notes: list[str]) -> Topology:
    """Reads or draws the scenario's graph, and adds to `notes` how."""
    if scenario.graph_arguments and not is_family(scenario.graph):
        raise InputError("--graph-argument is for a graph that is a function; leave it out")
    if scenario.schedule:
        return _scheduled(scenario, notes)
    if scenario.graph is None:
        raise InputError(
            "no graph is given; name a scenario (see `simnet scenarios`), "
            "or pass --graph FILE or a generator such as --graph ring-chords:6,0.5"
        )
    if not (scenario.redraw and is_drawn(scenario.graph)):
        return Topology(_one_graph(scenario.graph, scenario, 0, notes))
    for attempt in range(_MOST_DRAWS):
        own_notes: list[str] = []
        graph = _one_graph(scenario.graph, scenario, attempt, own_notes)
        network, least = graph.network, scenario.min_strength
        if least is not None and network.strengths is not None:
            network = network.with_links(network.strengths >= least)
        if largest_component(network)[0] == 1:
            notes += own_notes
            if attempt:
                notes.append(f"Drew {attempt + 1:,} graphs to find a strongly connected one.")
            return Topology(graph, draws=attempt + 1)
    raise InputError(
        f"none of {_MOST_DRAWS:,} graphs drawn was strongly connected; give the family more links"
    )


def _one_graph(graph: Any, scenario: Scenario, attempt: int, notes: list[str]) -> ReadGraph:
    """Each `attempt` draws another graph, if the graph is random."""
    keys = scenario.seed, scenario.graph_index
    if is_generator(graph):
        return ReadGraph(generate(graph, *keys, scenario.undirected, attempt))
    family: Function | None = function_in(graph, "--graph")
    if family is None:
        return read_graph(graph, hints_in(scenario), notes)
    known, takes_any = family_arguments(family)
    for name in scenario.graph_arguments:
        if name not in known and not takes_any:
            hint = suggestion(name, known)
            raise InputError(f"the graph function has no argument {name!r}; {hint}")
    with calling(family, "graph", f"for graph_index {scenario.graph_index}", _A_GRAPH):
        rng = np.random.default_rng(key_of(*keys, "family", attempt))
        drawn = family(rng, **scenario.graph_arguments)
        if isinstance(drawn, str) or not is_graph(drawn):
            raise Misfit(drawn)
        hints = hints_in(scenario)
        if hints.in_schedule:  # a family draws one round, and never a whole schedule
            hints = replace(hints, in_schedule="turn")
        return read_graph(drawn, hints, notes)


def _scheduled(scenario: Scenario, notes: list[str]) -> Topology:
    if isinstance(scenario.graph, str) and scenario.graph.endswith(EXACT_SUFFIX):
        # A record has the union too, for its strengths, and lists each turn's links as text.
        union = read_graph(scenario.graph, replace(hints_in(scenario), in_schedule=None), notes)
        with contextlib.suppress(TypeError, ValueError):
            listed = [[(source, target) for source, target in turn] for turn in scenario.schedule]
            if {link for turn in listed for link in turn} == set(union.network.links):
                return Topology(union, listed)
    if scenario.graph is not None or scenario.redraw:
        other = "--redraw" if scenario.redraw else "the graph"
        raise InputError(f"a schedule stands in place of a graph; leave it or {other} out")
    # A random turn has the key of a redraw, so that no two turns are drawn alike.
    graphs = [
        _one_graph(graph, scenario, turn, notes) for turn, graph in enumerate(scenario.schedule)
    ]
    if graphs[0].turns:
        return Topology(graphs[0], graphs[0].turns)
    if not any(graph.network.labels for graph in graphs):
        raise InputError("the schedule has no links in any round; give it some")
    same = common_spellings(label for graph in graphs for label in graph.network.labels)
    if same and not any(common_spellings(graph.network.labels) for graph in graphs):
        graphs = [graph.relabelled(same) for graph in graphs]
    return Topology(_union(graphs), [graph.network.links for graph in graphs])


def _union(graphs: list[ReadGraph]) -> ReadGraph:
    """Its nodes are in the order of the first graph that has them all, if that has an order."""
    labels = list(dict.fromkeys(label for graph in graphs for label in graph.network.labels))
    place = {label: i for i, label in enumerate(labels)}
    sources, targets, strengths = [], [], []
    originals: dict[str, Hashable] = {}
    positions: Places = {}
    for graph in graphs:
        network = graph.network
        if network.places is not None:
            pairs = zip(network.labels, network.places.tolist(), strict=True)
            positions = {label: (x, y) for label, (x, y) in pairs if x == x} | positions
        places = np.array([place[label] for label in network.labels], np.int32)
        sources.append(places[network.sources])
        targets.append(places[network.targets])
        if network.strengths is None:
            strengths.append(np.full(network.link_count, np.nan))
        else:
            strengths.append(network.strengths)
        originals |= graph.originals
    ends = np.concatenate(sources), np.concatenate(targets)
    union = tidy(labels, *ends, np.concatenate(strengths)).network.placed(positions)
    order = next((g.order for g in graphs if g.order and len(g.order) == len(labels)), None)
    return ReadGraph(union, originals, order=order)


def within(schedule: Schedule | None, network: Network) -> Schedule | None:
    """Without the links that repairs have dropped."""
    if not schedule:
        return schedule
    links = set(network.links)
    return [[link for link in turn if link in links] for turn in schedule]


def link_stream(scenario: Scenario, ends: tuple[str, ...], purpose: str) -> Stream:
    """A link's own draws for one purpose, such as "loss"."""
    return Stream(key_of(scenario.seed, scenario.graph_index, scenario.trial, *ends, purpose))


def link_keys(
    scenario: Scenario, links: Sequence[tuple[str, ...]], purpose: str, trials: Sequence[int]
) -> StreamKeys:
    """The keys of those streams, by link and trial."""
    heads = [(scenario.seed, scenario.graph_index, trial) for trial in trials]
    return keys_in_trials(heads, [(*ends, purpose) for ends in links])


def with_labels_of(network: Network, scenario: Scenario) -> Scenario:
    """Where a setting names a node, its accents are stored as the graph stores them."""

    def spelled(entry: Any) -> Any:
        named = [key for key in ("source", "target", "node") if hasattr(entry, key)]
        return entry.model_copy(update={key: network.spelled(getattr(entry, key)) for key in named})

    given = {name: getattr(scenario, name) for name, key in KEYS.items() if key.default == ()}
    changes = {key: tuple(map(spelled, entries)) for key, entries in given.items() if entries}
    return scenario.model_copy(update=changes) if changes else scenario


def with_positions(
    network: Network, scenario: Scenario, originals: Mapping[str, Hashable], notes: list[str]
) -> Network:
    """The scenario's `positions` stand in place of any that the graph has."""
    if (given := scenario.positions) is None:
        return network
    places = read_places(
        given, hints_in(scenario), originals, in_any_spelling(network.labels), notes
    )
    places = respelled(places, network.labels)
    lacking = [label for label in network.labels if label not in places]
    if isinstance(given, str) and given.endswith(EXACT_SUFFIX):
        return network.placed(places)
    if 2 * len(lacking) > network.node_count:
        raise InputError(
            f"--positions has none for {len(lacking):,} of {counted(network.node_count, 'node')}: "
            f"{some(lacking)}. Its labels are {some([*places]) or 'none'}; make them agree"
        )
    if lacking:
        notes.append(
            f"No position for {some(lacking)}; such nodes are drawn among their neighbours."
        )
    return network.placed(places)
