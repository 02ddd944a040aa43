"""The edits that the page can make to a draft.

Each kind is a class, whose fields Pydantic checks. None has a field that could name a file, a
module or a program. An edit that cannot be made raises `InputError`, in words for a student.
"""

import itertools
import string
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import networkx as nx
from pydantic import Field, StrictBool

from agents.erasure_code import LARGEST_BUDGET
from simnet.errors import InputError, some
from simnet.key_types import Corruption, Count, Downtime, Drop, Probability, Real, Silence, Table
from simnet.live.drafts import (
    MOST_NODES,
    Ends,
    last_round_of,
    links_of,
    nodes_of,
    restricted,
    values_of,
)
from simnet.scenario.changing_links import needs_pairs
from simnet.scenario.files import scenario_from
from simnet.scenario.model import Scenario
from simnet.scenario.protocols import BUILT_IN, find_protocol, parameter_names
from simnet.scenario.setup import resolve

_Text = Annotated[str, Field(max_length=1000)]
_Coordinate = Annotated[Real, Field(ge=-1e6, le=1e6)]
_Positions = Annotated[dict[_Text, tuple[_Coordinate, _Coordinate]], Field(max_length=MOST_NODES)]
_LAST_ROUND = 2**62


class CutOff(InputError):
    """The edit would split the network. News from the nodes `unheard` could not reach the rest."""

    def __init__(self, message: str, unheard: list[str]) -> None:
        super().__init__(message)
        self.unheard = unheard


class Edit(Table):
    """A change to a draft."""

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        """The draft with this edit. `first` is the draft before any edit."""
        raise NotImplementedError


class _OnLink(Edit):
    source: _Text
    target: _Text

    def ends_in(self, draft: Scenario) -> Ends:
        if (self.source, self.target) not in links_of(draft):
            raise InputError(
                f"there is no link from {some([self.source])} to {some([self.target])}"
            )
        return self.source, self.target


class _OnNode(Edit):
    node: _Text

    def node_in(self, draft: Scenario) -> str:
        return _known(self.node, draft)


def _known(label: str, draft: Scenario) -> str:
    if label not in nodes_of(draft):
        raise InputError(f"there is no node {some([label])}")
    return label


class Fate(_OnLink):
    """Decide what happens to one frame. To flip a bit twice leaves it as it was."""

    kind: Literal["lose", "flip", "mend"]
    round: Count
    bit: Count = 0

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        source, target = self.ends_in(draft)
        lost = Drop(source=source, target=target, round=self.round)
        flipped = Corruption(**dict(lost), bit=self.bit)
        drop = [entry for entry in draft.drop if entry != lost]
        own = [entry for entry in draft.corrupt if dict(lost).items() <= dict(entry).items()]
        corrupt = [entry for entry in draft.corrupt if entry not in own]
        if self.kind == "lose":
            drop.append(lost)
        elif self.kind == "flip":
            corrupt += sorted({*own} ^ {flipped}, key=lambda entry: entry.bit)
        return draft.replace(drop=drop, corrupt=corrupt)


class AddLink(_OnLink):
    kind: Literal["add_link"]

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        ends = _known(self.source, draft), _known(self.target, draft)
        if self.source == self.target:
            raise InputError("a node needs no link to itself; choose another node")
        if ends in links_of(draft):
            raise InputError(f"{self.target} already hears {self.source}")
        return _with_links(draft, *_with_reverse(ends, draft))


def _with_reverse(ends: Ends, draft: Scenario) -> list[Ends]:
    """Where every link must have a reverse, the two are added and removed together."""
    if needs_pairs(draft):
        return [ends, (ends[1], ends[0])]
    return [ends]


def _with_links(draft: Scenario, *links: Ends) -> Scenario:
    """Where links have strengths, a new one is as strong as the strongest."""
    strength = max(link[2:] for link in draft.graph)
    return draft.replace(graph=[*draft.graph, *([*ends, *strength] for ends in links)])


class RemoveLink(_OnLink):
    kind: Literal["remove_link"]

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        links = {*links_of(draft)} - {*_with_reverse(self.ends_in(draft), draft)}
        return _connected(draft, nodes_of(draft), links, f"the link {self.source} → {self.target}")


class AddNode(_OnNode):
    """Add a node, with a link to `node` and one back. Its value is the middle of the range."""

    kind: Literal["add_node"]
    #: Where the nodes are to be drawn. The new one is under "".
    positions: _Positions | None = None

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        label, changes = _new_label(nodes_of(draft)), dict[str, Any]()
        if draft.values is not None:
            middle, like = sum(resolve(draft).range) / 2, draft.values[self.node_in(draft)]
            value = [middle] * len(like) if isinstance(like, list) else middle
            changes["values"] = {**draft.values, label: value}
        if self.positions:
            changes["positions"] = {i or label: list(at) for i, at in self.positions.items()}
        links = (self.node_in(draft), label), (label, self.node)
        return _with_links(draft, *links).replace(**changes)


def _new_label(labels: list[str]) -> str:
    """The first free letter if the labels are letters, or else the first free number."""
    alphabets = string.ascii_uppercase, string.ascii_lowercase
    letters = next((each for each in alphabets if {*labels} <= {*each}), "")
    numbers = map(str, itertools.count(0 if "0" in labels else 1))
    return next(label for label in itertools.chain(letters, numbers) if label not in labels)


class RemoveNode(_OnNode):
    kind: Literal["remove_node"]

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        nodes = [label for label in nodes_of(draft) if label != self.node_in(draft)]
        if len(nodes) < 2:
            raise InputError("a network needs two nodes; add another one first")
        links = {ends for ends in links_of(draft) if self.node not in ends}
        return _connected(draft, nodes, links, f"node {self.node}")


def _connected(draft: Scenario, nodes: list[str], links: set[Ends], removed: str) -> Scenario:
    """The draft with just these nodes and links, if each node can still hear of every other."""
    graph: nx.DiGraph[str] = nx.DiGraph(sorted(links))
    graph.add_nodes_from(nodes)
    if nx.is_strongly_connected(graph) or (draft.allow_disconnected and not [*nx.isolates(graph)]):
        return restricted(draft, nodes, links)
    reach = min((nx.descendants(graph, node) | {node} for node in nodes), key=len)
    unheard, deaf = [i for i in nodes if i in reach], [i for i in nodes if i not in reach]
    raise CutOff(
        f"without {removed}, no path of links leads from {some(unheard)} to {some(deaf)}. News "
        "could never get there, so no rule could find the average. Add another way there first",
        unheard,
    )


class Mute(_OnNode):
    """Silence a node from this round on, or let it be heard in all rounds again."""

    kind: Literal["silence", "unsilence"]
    round: Count = 0

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        node = self.node_in(draft)
        if self.kind != "silence":
            return draft.replace(silence=[entry for entry in draft.silence if entry.node != node])
        own = Silence(node=node, rounds=(min(self.round, _LAST_ROUND), _LAST_ROUND))
        return draft.replace(silence=[*draft.silence, own])


class SwitchOff(_OnNode):
    """Keep a node down from this round on. Its spans that touch those rounds become one."""

    kind: Literal["switch_off"]
    round: Count

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        node, start, kept = self.node_in(draft), self.round, []
        for entry in draft.down:
            if entry.node == node and last_round_of(entry) >= self.round - 1:
                start = min(start, entry.rounds[0])
            else:
                kept.append(entry)
        return draft.replace(down=[*kept, Downtime(node=node, rounds=(start,))])


class Restart(_OnNode):
    """Start a node afresh in this round. If it was switched off in this round, it never stops."""

    kind: Literal["restart"]
    round: Count

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        node, down = self.node_in(draft), []
        for entry in draft.down:
            if entry.node != node or not entry.rounds[0] <= self.round <= last_round_of(entry):
                down.append(entry)
            elif entry.rounds[0] < self.round:
                down.append(Downtime(node=node, rounds=(entry.rounds[0], self.round - 1)))
        if down == list(draft.down):
            raise InputError(
                f"node {node} is not switched off in round {self.round}; a node that has crashed "
                "at random comes back only by chance"
            )
        return draft.replace(down=down)


class Move(Edit):
    kind: Literal["move"]
    positions: _Positions

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        known = self.positions.keys() & nodes_of(draft)
        return draft.replace(positions={i: list(self.positions[i]) for i in sorted(known)})


class Value(_OnNode):
    """Change one node's value. If the values were random, the others keep those that they drew."""

    kind: Literal["value"]
    value: Real

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        setup = resolve(draft)
        if setup.size is not None:
            raise InputError("the values are vectors, which the page cannot change")
        values = values_of(setup) | {self.node_in(draft): self.value}
        if draft.values:
            return draft.replace(values=values, range=draft.range)
        return draft.replace(values=values, range=setup.range)


def protocols_of(first: Scenario) -> dict[str, Any]:
    """The protocols that can be picked, by name: ours, and the one that the user started with."""
    given = first.protocol
    name = given if isinstance(given, str) else find_protocol(given)[0]
    return {name: name for name in BUILT_IN} | {name: given}


class Pick(Edit):
    """Pick a protocol. The first one comes back with its parameters."""

    kind: Literal["protocol"]
    name: _Text

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        if (protocol := protocols_of(first).get(self.name)) is None:
            raise InputError("the page can pick only a protocol from its list")
        parameters = first.parameters if protocol == first.protocol else {}
        return draft.model_copy(update={"protocol": protocol, "parameters": dict(parameters)})


def words_for(protocol: Any) -> dict[str, tuple[str, ...]]:
    """By parameter that the page may set, the words that it takes besides numbers.

    Free text could name a file, so such a parameter is left out.
    """
    types, found = get_type_hints(protocol.Parameters), {}
    for name in parameter_names(protocol):
        is_simple = get_origin(types[name]) in (None, Literal)
        kinds = [types[name]] if is_simple else get_args(types[name])
        literals = [kind for kind in kinds if get_origin(kind) is Literal]
        is_union = is_simple or get_origin(types[name]) not in (list, tuple, dict, set, frozenset)
        if is_union and {*kinds} - {*literals} <= {int, float, bool, type(None)}:
            words = [word for kind in literals for word in get_args(kind) if isinstance(word, str)]
            if bool in kinds:
                words += ["true", "false"]
            found[name] = tuple(words)
    return found


class Parameter(Edit):
    """Set one of the protocol's parameters. An empty value brings back its default."""

    kind: Literal["parameter"]
    name: _Text
    value: StrictBool | int | Real | _Text

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        if self.name not in words_for(find_protocol(draft.protocol)[1]):
            raise InputError(f"this protocol has no parameter {some([self.name])} to set here")
        parameters = draft.parameters | {self.name: self.value}
        if self.value == "":
            del parameters[self.name]
        return draft.model_copy(update={"parameters": parameters})


class Settings(Edit):
    """Set some scenario keys. A budget of None follows the protocol's frame."""

    kind: Literal["set"]
    loss: Probability = 0
    budget: Annotated[Count, Field(le=LARGEST_BUDGET)] | None = None
    seed: Count = 0
    rounds: Count = 0
    reliable: StrictBool = False

    def applied(self, draft: Scenario, first: Scenario) -> Scenario:
        given: Mapping[str, Any] = self.model_dump(exclude_unset=True, exclude={"kind"})
        return scenario_from(draft, dict(given))


AnyEdit = Annotated[
    Fate | AddLink | RemoveLink | AddNode | RemoveNode | Mute | SwitchOff | Restart | Move
    | Value | Pick | Parameter | Settings,
    Field(discriminator="kind"),
]  # fmt: skip
