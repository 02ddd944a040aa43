"""Nodes' Python objects as blocks of cells, and back again."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from agents.fast_protocol import LINK_FACTS, FastProtocol, LinkState
from simnet.engines.general.draws import Cells
from simnet.engines.general.memory import aligned_zeros
from simnet.engines.general.program import Program, methods_of
from simnet.engines.general.stages import block_of
from simnet.engines.general.survey import STREAM_KEY, Leaf, Place, Reach, Survey

ESTIMATE, BALANCE, WEIGHT = ("self", "estimate"), ("self", "balance"), ("link", "weight")
DEGREE = ("self", "node", "out_degree")
_ALWAYS = {"estimate", "balance", "weight", "node", "out_degree"}
_SIDES = {"link": ("in_links", "link_state"), "out_link": ("out_links", "out_link_state")}
_TYPES: dict[str, type] = {"b": bool, "i": int, "f": float}


def reach_of(node: FastProtocol) -> Reach:
    """The objects that a node holds have methods, which lead to further objects."""
    classes: list[type] = [type(node), LinkState]
    while True:
        reach = Reach(methods_of(type(node)), classes)
        found = survey_of([[node]], reach).classes
        if set(found) <= set(classes):
            return reach
        classes += found


def survey_of(trials: Sequence[Sequence[FastProtocol]], reach: Reach) -> Survey:
    """Columns are by trial, then node or link. Links that `start` left alone are described once."""
    nodes, survey = [node for trial in trials for node in trial], Survey({*reach.names, *_ALWAYS})
    survey.add(("self",), nodes)
    for root, (name, declared) in _SIDES.items():
        is_touched = any(name in vars(node) for node in nodes)
        links = [link for node in nodes if is_touched for link in getattr(node, name).values()]
        survey.add((root,), links or [LinkState(0, getattr(nodes[0], declared))])
    for place in (ESTIMATE, WEIGHT):  # the observer reads these as reals
        if isinstance(leaf := survey.shapes.get(place), Leaf) and (leaf.ndim or place == WEIGHT):
            survey.shapes[place] = Leaf(dtype="float64", ndim=leaf.ndim) if leaf.ndim else Leaf("f")
    return survey


class Storage:
    """`length` is that of the vector which a number becomes, if the code makes one of it."""

    def __init__(
        self, program: Program, survey: Survey, counts: Mapping[str, int], trials: int, length: int
    ) -> None:
        self._program, self._length = program, length
        self.blocks: dict[str, Cells] = {
            name: aligned_zeros(
                (count, program.heights[name], 1 if name == "parameters" else trials)
            )
            for name, count in counts.items()
        }
        #: By node or link, and trial. Each array has as much spare room behind it.
        self.arrays: dict[Place, Any] = {}
        for place, leaf in program.leaves.items():
            column = survey.columns[place][: 1 if block_of(place) == "parameters" else None]
            (self._fill_arrays if leaf.ndim else self._fill_numbers)(place, leaf, column)

    def cells(self, place: Place) -> Cells:
        """By node or link, row and trial."""
        first = self._program.rows[place]
        return self.blocks[block_of(place)][:, first : first + self._program.leaves[place].cells]

    def _fill_numbers(self, place: Place, leaf: Leaf, column: Sequence[Any]) -> None:
        cells = self.cells(place)
        for row, part in enumerate(zip(*column, strict=True) if leaf.is_tuple else [column]):
            numbers = np.array(part, np.float64 if leaf.kinds[row] == "f" else np.int64)
            numbers = numbers.reshape(cells.shape[2], -1).T if len(part) > 1 else numbers
            cells[:, row] = numbers.view(np.int64)

    def _fill_arrays(self, place: Place, leaf: Leaf, column: Sequence[Any]) -> None:
        cells = self.cells(place)
        count, _, trials = cells.shape
        given = [each if np.ndim(each) else np.full(self._length, each) for each in column]
        room = np.zeros((count, trials, 2 * max(each.size for each in given)), leaf.dtype)
        offsets = room.itemsize * room.shape[2] * np.arange(count * trials).reshape(count, trials)
        self.arrays[place], cells[:, 0] = room, room.ctypes.data + offsets
        for t, i in np.ndindex(trials, count):
            array = given[(t * count + i) % len(given)]
            room[i, t, : array.size], cells[i, 1:, t] = array.ravel(), array.shape

    def column(self, place: Place, trial: int) -> list[Any]:
        """Copies of each node's or link's value, as Python would hold it."""
        leaf, cells = self._program.leaves[place], self.cells(place)[:, :, trial]
        if leaf.ndim:
            pairs = zip(self.arrays[place][:, trial], cells[:, 1:], strict=True)
            return [room[: shape.prod()].reshape(shape).copy() for room, shape in pairs]
        parts = [
            (
                cells[:, row].view(np.float64)
                if kind == "f"
                else cells[:, row].astype(_TYPES[kind])
            ).tolist()
            for row, kind in enumerate(leaf.kinds)
        ]
        return [*zip(*parts, strict=True)] if leaf.is_tuple else parts[0]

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
        for place, holders in self.changeable(nodes):
            for holder, value in zip(holders, self.column(place, trial), strict=True):
                if isinstance(holder, dict):
                    holder[place[-1]] = value
                else:  # it may be frozen
                    object.__setattr__(holder, place[-1], value)


def member(holder: Any, name: str) -> Any:
    return holder[name] if isinstance(holder, dict) else getattr(holder, name)
