"""Nodes' Python objects as blocks of cells, and back again."""

import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import chain
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.fast_protocol import LINK_FACTS, FastProtocol, LinkState
from channels.keyed import Stream, key_behind, link_keys_of
from simnet.engines.general.attributes import (
    ADDRESS_ROW,
    ORIGIN_ROW,
    OWNER_ROW,
    SHAPE_ROW,
    STREAM_KEY,
    Attributes,
    Leaf,
    Place,
    member,
)
from simnet.engines.general.draws import Cells
from simnet.engines.general.fixed_vectors import base_of, is_own, packed
from simnet.engines.general.memory import aligned_zeros, from_python, release_arrays
from simnet.engines.general.program import CompiledProgram, methods_of
from simnet.engines.general.reachable_code import ReachableCode
from simnet.engines.general.stages import block_of
from simnet.engines.general.views import Origin

ESTIMATE, BALANCE, WEIGHT = ("self", "estimate"), ("self", "balance"), ("link", "weight")
DEGREE = ("self", "node", "out_degree")
_SET_BY_THE_LOOP = (DEGREE, ("link", "sent_round"), ("out_link", "index"))
_ALWAYS = {"estimate", "balance", "weight", "node", "out_degree"}
_SIDES = {"link": ("in_links", "link_state"), "out_link": ("out_links", "out_link_state")}
_TYPES: dict[str, type] = {"b": bool, "i": int, "f": float}


def reachable_code_of(node: FastProtocol) -> ReachableCode:
    """The objects that a node holds have methods, which lead to further objects."""
    classes: list[type] = [type(node), LinkState]
    while True:
        reachable = ReachableCode(methods_of(type(node)), classes)
        found = attributes_of([[node]], reachable).classes
        if set(found) <= set(classes):
            return reachable
        classes += found


def attributes_of(trials: Sequence[Sequence[FastProtocol]], reachable: ReachableCode) -> Attributes:
    """Columns are by trial, then node or link.

    Links that `start` left alone are described once, unless each needs arrays of its own.
    """
    nodes, attributes = (
        [node for trial in trials for node in trial],
        Attributes({*reachable.names, *_ALWAYS}),
    )
    attributes.add(("self",), nodes)
    for root, (name, declared) in _SIDES.items():
        sample = LinkState(0, Stream(0), getattr(nodes[0], declared))
        if root == "link" and nodes[0].node.mixing is not None:
            vars(sample).setdefault("mixing", 0.0)
        attributes.add((root,), [sample])
        has_arrays = any(np.ndim(c[0]) for p, c in attributes.columns.items() if p[0] == root)
        is_each_own = has_arrays or any(name in vars(node) for node in nodes)
        links = []
        if is_each_own:
            links = [link for node in nodes for link in getattr(node, name).values()]
        if links:
            attributes.shapes = {p: shape for p, shape in attributes.shapes.items() if p[0] != root}
            attributes.add((root,), links)
        else:
            _add_link_facts(attributes, root, trials)
    if attributes.shapes.get(WEIGHT) in (Leaf("b"), Leaf("i")):  # the observer reads it as a real
        attributes.shapes[WEIGHT] = Leaf("f")
    return attributes


def _add_link_facts(
    attributes: Attributes, root: str, trials: Sequence[Sequence[FastProtocol]]
) -> None:
    """Gives links that are described once their own streams and weights, without making them."""
    side, nodes = _SIDES[root][0].removesuffix("_links"), trials[0]
    if (place := (root, "random", STREAM_KEY)) in attributes.columns:
        neighbours = [getattr(each.node, f"{side}_neighbours") for each in nodes]
        keys = np.array([[key_behind(each.node.random) for each in t] for t in trials], np.uint64)
        by_link = keys.repeat([*map(len, neighbours)], axis=1)
        own = link_keys_of(by_link, chain.from_iterable(neighbours), side)
        attributes.columns[place] = own.ravel().view(np.int64)  # type: ignore[assignment]
    is_given = root == "link" and "mixing" not in nodes[0].link_state
    if is_given and (root, "mixing") in attributes.columns:
        weights = [w for each in nodes for w in (each.node.mixing or {}).values()]
        attributes.columns[root, "mixing"] = weights * len(trials)


class Storage:
    """The cells of a cohort's nodes and links. Those of an array refer to the array itself."""

    def __init__(
        self,
        program: CompiledProgram,
        attributes: Attributes,
        counts: Mapping[str, int],
        trials: int,
        shared: set[int],
    ) -> None:
        self._program = program
        self.blocks: dict[str, Cells] = {}
        for name, count in counts.items():
            columns = 1 if name == "parameters" else trials
            self.blocks[name] = aligned_zeros((count, program.heights[name], columns))
        #: The cells hold only their addresses.
        self._arrays: list[Any] = []
        #: For each fixed vector, the nodes' own arrays and their packed copies.
        self._fixed: dict[Place, tuple[Sequence[Any], Any]] = {}
        for place, leaf in program.leaves.items():
            column = attributes.columns[place]
            if block_of(place) == "parameters":
                column = column[:1]
            if leaf.ndim:
                self._fill_arrays(place, leaf, column, shared)
            else:
                self._fill_numbers(place, leaf, column)
        if owners := [self.cells(p)[:, OWNER_ROW] for p, s in program.leaves.items() if s.ndim]:
            weakref.finalize(self, _release, from_python(release_arrays), owners).atexit = False

    def cells(self, place: Place) -> Cells:
        """By node or link, row and trial."""
        first = self._program.rows[place]
        return self.blocks[block_of(place)][:, first : first + self._program.leaves[place].cells]

    def _fill_numbers(self, place: Place, leaf: Leaf, column: Sequence[Any]) -> None:
        cells = self.cells(place)
        parts = [column]
        if leaf.is_tuple:
            parts = list(zip(*column, strict=True))
        for row, part in enumerate(parts):
            numbers = np.array(part, np.float64 if leaf.kinds[row] == "f" else np.int64)
            may_be_cut = leaf.kinds[row] == "f" and (np.abs(numbers) >= 2**53).any()
            if may_be_cut and any(abs(x) >= 2**53 for x in part if not isinstance(x, float)):
                raise OverflowError
            if len(part) != 1:
                numbers = numbers.reshape(cells.shape[2], -1).T
            cells[:, row] = numbers.view(np.int64)

    def _fill_arrays(
        self, place: Place, leaf: Leaf, column: Sequence[Any], shared: set[int]
    ) -> None:
        """Points the cells at the very arrays that `start` made, or at copies of fixed ones."""
        cells, rows = self.cells(place), []
        if not cells.size:
            return
        if leaf.length:
            self._fixed[place] = column, (copies := packed(column, cells.shape[2]))
            steps = np.indices(copies.shape[:2]).T @ copies.strides[:2]
            sizes = leaf.length, copies.itemsize, 0, leaf.length, copies.itemsize
            cells[:] = np.array([0, Origin.OWN, *sizes])[:, None]
            cells[:, ADDRESS_ROW] = copies.ctypes.data + steps
            return
        for given in column:
            if isinstance(array := given, np.ndarray):
                origin = Origin.OWN if is_own(array, shared) else Origin.SHARED
            else:
                array, origin = np.full(1, given, leaf.dtype), Origin.NUMBER
            self._arrays.append(array)
            sizes = array.size, array.itemsize, array.ctypes.data, *array.shape, *array.strides
            rows.append((0, origin, *sizes))
        trials = cells.shape[2] if len(rows) > 1 else 1  # links may be described once for all
        cells[:] = np.array(rows).reshape(trials, -1, leaf.cells).transpose(1, 2, 0)

    def column(self, place: Place, trial: int) -> list[Any]:
        """Copies of each node's or link's value, as Python would hold it."""
        leaf, cells = self._program.leaves[place], self.cells(place)[:, :, trial]
        if leaf.ndim:
            return [_array_in(row, leaf) for row in cells.tolist()]
        parts: list[list[Any]] = [
            _numbers_in(cells[:, row], kind).tolist() for row, kind in enumerate(leaf.kinds)
        ]
        if leaf.is_tuple:
            return list(zip(*parts, strict=True))
        return parts[0]

    def changeable(self, nodes: Sequence[FastProtocol]) -> Iterator[tuple[Place, list[Any]]]:
        """Each leaf that rounds may change, with the objects of one trial that hold it."""
        for place in self._program.leaves:
            is_fact = place[0] != "self" and place[1] in LINK_FACTS
            if (
                is_fact
                or block_of(place) == "parameters"
                or place[1] == "node"
                or place[-1] == STREAM_KEY
            ):
                continue
            roots: Sequence[Any] = nodes
            if place[0] in _SIDES:
                roots = [
                    link for node in nodes for link in getattr(node, _SIDES[place[0]][0]).values()
                ]
            yield place, [reduce(member, place[1:-1], root) for root in roots]

    def write_back(self, nodes: Sequence[FastProtocol], trial: int) -> None:
        """Brings one trial's Python objects up to date, so that metrics can read them."""
        for originals, copies in self._fixed.values():  # they may have names that rounds never use
            for i, copy in enumerate(copies[trial], trial * copies.shape[1]):
                originals[i][:] = copy
        for place, holders in self.changeable(nodes):
            for holder, value in zip(holders, self.column(place, trial), strict=True):
                if isinstance(holder, dict):
                    holder[place[-1]] = value
                else:  # it may be frozen
                    object.__setattr__(holder, place[-1], value)


def shared_memory(attributes: Attributes) -> set[int]:
    """The identities of the memory that arrays of two or more nodes lie in."""
    owners: dict[int, set[int]] = defaultdict(set)
    nodes = attributes.objects["self",]
    for place in attributes.arrays:
        indices = np.arange(len(nodes))
        if place[0] in _SIDES:
            links, _ = _SIDES[place[0]]
            indices = indices.repeat([len(getattr(node, links)) for node in nodes])
        for index, array in zip(indices.tolist(), attributes.columns[place], strict=False):
            owners[id(base_of(array))].add(index)
    return {memory for memory, indices in owners.items() if len(indices) > 1}


def second_name(program: CompiledProgram, attributes: Attributes) -> str | None:
    """An attribute that rounds change, if compiled code would keep it twice or for two nodes."""
    for place in {*program.assigned, *_SET_BY_THE_LOOP} & program.leaves.keys():
        namesakes = [other for other in program.leaves if other[-1] == place[-1]]
        if len(namesakes) > 1 or (len(place) > 2 and place != DEGREE):
            holders = Counter(id(each) for p in namesakes for each in attributes.objects[p[:-1]])
            if any(holders[id(each)] > 1 for each in attributes.objects[place[:-1]]):
                return ".".join(place)
    return None


def _numbers_in(cells: Cells, kind: str) -> NDArray[Any]:
    if kind == "f":
        return cells.view(np.float64)
    return cells.astype(_TYPES[kind])


def _array_in(cells: list[int], leaf: Leaf) -> Any:
    interface = {
        "version": 3,
        "typestr": np.dtype(leaf.dtype).str,
        "data": (cells[ADDRESS_ROW], True),
        "shape": tuple(cells[SHAPE_ROW : SHAPE_ROW + leaf.ndim]),
        "strides": tuple(cells[SHAPE_ROW + leaf.ndim :]),
    }
    array = np.array(SimpleNamespace(__array_interface__=interface))
    return array.item() if cells[ORIGIN_ROW] == Origin.NUMBER else array


def _release(release: Callable[..., int], owners: list[Cells]) -> None:
    for each in map(np.ascontiguousarray, owners):
        release(0, each.ctypes.data, each.size, 0)
