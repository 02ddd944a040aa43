"""Generated networks, named as in `ring-chords:6,0.5`. Each takes time linear in its size."""

import math
import random
import re
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np

from channels.keyed import key_of
from simnet import limits
from simnet.errors import InputError, suggestion
from simnet.network.network import Floats, Network
from simnet.network.tidying import both_ways, tidy


class _LinkSink(nx.DiGraph):  # type: ignore[type-arg]
    """Stands in for a DiGraph, and keeps only the ends of the links that a generator adds.

    That takes 8 bytes a link, where a real DiGraph needs about 300.
    """

    def __init__(self) -> None:
        super().__init__()
        self.ends = array("i")
        #: Each node's x and y, if the generator gives it any.
        self.places: Floats | None = None

    def add_nodes_from(self, nodes_for_adding: Iterable[Any], **attr: Any) -> None:
        """The nodes are 0 … N − 1, and need no list."""

    def add_edge(self, u_of_edge: int, v_of_edge: int, **attr: Any) -> None:
        self.ends.extend((u_of_edge, v_of_edge))

    def add_edges_from(self, ebunch_to_add: Iterable[Any], **attr: Any) -> None:
        for link in ebunch_to_add:
            self.ends.extend(link)


def _ring(sink: Any, _: random.Random, n: int) -> None:
    nx.cycle_graph(n, create_using=sink)


def _complete(sink: Any, _: random.Random, n: int) -> None:
    nx.complete_graph(n, create_using=sink)


def _ring_chords(sink: Any, draws: random.Random, n: int, p: float) -> None:
    _ring(sink, draws, n)
    _random(sink, draws, n, p)


def _geometric(sink: Any, draws: random.Random, n: int, radius: float, spread: float = 0.5) -> None:
    """Scatter nodes on the unit square. Each sends to those within its own random reach."""
    field: Any = nx.Graph()
    field.add_nodes_from((i, {"pos": (draws.random(), draws.random())}) for i in range(n))
    reach = np.array([radius * (1 + spread * (2 * draws.random() - 1)) for _ in range(n)])
    sink.places = places = np.array([place for _, place in field.nodes(data="pos")])
    pairs = np.array(nx.geometric_edges(field, reach.max()), np.int32).reshape(-1, 2)
    distances = np.hypot(*(places[pairs[:, 0]] - places[pairs[:, 1]]).T)
    for links in (pairs, pairs[:, ::-1]):
        sink.ends.frombytes(links[distances <= reach[links[:, 0]]].tobytes())


def _random(sink: Any, draws: random.Random, n: int, p: float) -> None:
    if p > 1e-15:  # below this 1 − p rounds to 1, and NetworkX divides by its logarithm
        nx.fast_gnp_random_graph(n, p, seed=draws, directed=True, create_using=sink)


def _add_both_ways(sink: Any, first: Any, second: Any) -> None:
    for ends in ((first, second), (second, first)):
        sink.ends.frombytes(np.stack(np.broadcast_arrays(*ends), -1).astype(np.int32).tobytes())


def _in_rows(sink: Any, r: int, c: int) -> Any:
    """Place the nodes in r rows and c columns, and return their numbers in that shape."""
    rows, columns = np.divmod(nodes := np.arange(r * c), c)
    sink.places = np.column_stack((columns, r - 1 - rows)).astype(np.float64)
    return nodes.reshape(r, c)


def _grid(sink: Any, _: random.Random, r: int, c: int) -> None:
    nodes = _in_rows(sink, r, c)
    _add_both_ways(sink, nodes[1:], nodes[:-1])
    _add_both_ways(sink, nodes[:, 1:], nodes[:, :-1])


def _torus(sink: Any, _: random.Random, r: int, c: int) -> None:
    nodes = _in_rows(sink, r, c)
    for axis in (0, 1):
        _add_both_ways(sink, nodes, np.roll(nodes, 1, axis))


def _exponential(sink: Any, _: random.Random, n: int) -> None:
    nodes = np.arange(n, dtype=np.int32)
    for power in range((n - 1).bit_length()):
        sink.ends.frombytes(np.column_stack((nodes, (nodes + 2**power) % n)).tobytes())


def _star(sink: Any, _: random.Random, n: int) -> None:
    _add_both_ways(sink, 0, np.arange(1, n))


@dataclass(frozen=True)
class _Kind:
    """One generator.

    `expected_links` lets a graph that is too large be refused before it is built.
    """

    build: Callable[..., None]
    arguments: tuple[str, ...]
    usage: str
    expected_links: Callable[..., float]
    #: How many of the last arguments may be left out.
    optional: int = 0


_KINDS = {
    "ring": _Kind(_ring, ("n",), "ring:N", lambda n: n),
    "complete": _Kind(_complete, ("n",), "complete:N", lambda n: n * (n - 1)),
    "ring-chords": _Kind(
        _ring_chords, ("n", "p"), "ring-chords:N,P", lambda n, p: n + p * n * (n - 2)
    ),
    "geometric": _Kind(
        _geometric,
        ("n", "radius", "spread"),
        "geometric:N,RADIUS[,SPREAD]",
        lambda n, radius, spread=0.5: n * n * min(1, math.pi * (radius * (1 + spread)) ** 2),
        optional=1,
    ),
    "random": _Kind(_random, ("n", "p"), "random:N,P", lambda n, p: p * n * (n - 1)),
    "grid": _Kind(_grid, ("r", "c"), "grid:R,C", lambda r, c: 4 * r * c),
    "torus": _Kind(_torus, ("r", "c"), "torus:R,C", lambda r, c: 4 * r * c),
    "exponential": _Kind(_exponential, ("n",), "exponential:N", lambda n: n * (n - 1).bit_length()),
    "star": _Kind(_star, ("n",), "star:N", lambda n: 2 * n),
}
#: The arguments that are whole numbers. Their product is the number of nodes.
_SIZES = ("n", "r", "c")
#: The greatest value of each other argument. Only random graphs have these.
_BOUNDS = {"p": 1.0, "spread": 1.0, "radius": 100.0}


def names_generator(text: str) -> bool:
    """Whether the text has the form of a generator, known or not, rather than of a path."""
    return text in _KINDS or re.fullmatch(r"[A-Za-z_-]{2,}:[^/\\]*", text) is not None


def parse_generator(text: str) -> tuple[str, dict[str, float]]:
    """The generator's name and its arguments by name. Refuses any that are out of range."""
    name, _, listed = text.partition(":")
    if name not in _KINDS:
        raise InputError(f"there is no file or generator {name!r}; {suggestion(name, _KINDS)}")
    kind, words = _KINDS[name], listed.split(",")
    try:
        whole = sum(argument in _SIZES for argument in kind.arguments)
        numbers = [*map(int, words[:whole]), *map(float, words[whole:])]
    except ValueError:
        numbers = []
    if not len(kind.arguments) - kind.optional <= len(numbers) <= len(kind.arguments):
        raise InputError(f"cannot read the graph {text!r}; write it as {kind.usage}")
    arguments = dict(zip(kind.arguments, numbers, strict=False))
    for argument, value in arguments.items():
        if argument in _SIZES and value < 1:
            raise InputError(f"in {text!r}, {argument.upper()} must be at least 1")
        if argument in _BOUNDS and not 0 <= value <= _BOUNDS[argument]:
            raise InputError(
                f"in {text!r}, {argument.upper()} must be from 0 to {_BOUNDS[argument]:g}"
            )
    limits.refuse_large_network(node_count(arguments), 0, text)
    limits.refuse_large_network(0, kind.expected_links(**arguments), text)
    return name, arguments


def node_count(arguments: dict[str, float]) -> int:
    """The number of nodes for the arguments that `parse_generator` gave."""
    return int(math.prod(arguments.get(size, 1) for size in _SIZES))


def is_random(text: str) -> bool:
    """Whether this generator's graph depends on the seed."""
    return not _BOUNDS.keys().isdisjoint(parse_generator(text)[1])


def generate(
    text: str, seed: int, graph_index: int, undirected: bool = False, attempt: int = 0
) -> Network:
    """Build the graph that `text` names.

    A random graph depends on `seed`, on `graph_index`, and on `attempt`, which counts the times
    that it has been drawn again.
    """
    name, arguments = parse_generator(text)
    sink = _LinkSink()
    if attempt:
        draws = random.Random(key_of(seed, graph_index, "graph", attempt))
    else:
        draws = random.Random(key_of(seed, graph_index, "graph"))
    _KINDS[name].build(sink, draws, **arguments)
    ends = np.asarray(sink.ends)
    labels = list(map(str, range(node_count(arguments))))
    links = both_ways(ends[0::2], ends[1::2], None, np.full(len(ends) // 2, undirected))
    network = tidy(labels, *links).network
    if sink.places is None:
        return network
    return replace(network, places=sink.places[np.fromiter(map(int, network.labels), np.intp)])
