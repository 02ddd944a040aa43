"""The numbers and arrays that started nodes hold, and where each of them is."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from operator import attrgetter, itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from channels.keyed import Stream, key_behind
from simnet.engines.general.draws import CompiledStream
from simnet.engines.general.reachable_code import function_of

#: The way to a number, as in ("self", "node", "value").
Place = tuple[str, ...]

METHODS = ("send", "send_to", "hear", "tally", "update")
STREAM_KEY = "stream_key"
#: An array's cells: its owner for reference counting, `Origin`, number of items, their size and
#: their address. Its shape and its strides follow.
OWNER_ROW, ORIGIN_ROW, COUNT_ROW, SIZE_ROW, ADDRESS_ROW, SHAPE_ROW = range(6)
#: The engine reads these from the class.
_DECLARATIONS = ("hears_newest_only", "link_state", "out_link_state", "receive")
_DEEPEST = 6
_KINDS = (("b", (bool, np.bool_)), ("i", (int, np.integer)), ("f", (float,)))


class Leaf(NamedTuple):
    """A number, a tuple of them or an array. `kinds` has b, i or f for each number.

    An array has `kinds` only if the attribute is at other times a number.
    """

    kinds: str = ""
    is_tuple: bool = False
    dtype: str = ""
    ndim: int = 0
    #: "C" if the array's numbers lie together, and otherwise "A", as in Numba.
    layout: Literal["C", "A"] = "C"
    #: Not 0 for a *fixed* vector, which stays where it is and which no other fixed one overlaps.
    length: int = 0
    #: Not 0 for a frame's vector of whole numbers, if none is negative or wider than this.
    bits: int = 0

    @property
    def cells(self) -> int:
        """An array's cells hold Numba's description of it, but not its numbers."""
        if self.ndim:
            return SHAPE_ROW + 2 * self.ndim
        return len(self.kinds)


class Fixed(NamedTuple):
    """Text or None that is the same in every node, and so is built into the code."""

    value: str | None


#: An object is described by its class.
Shape = Leaf | Fixed | type


def member(holder: Any, name: str) -> Any:
    """An attribute of an object, or an item of a dictionary."""
    return holder[name] if isinstance(holder, dict) else getattr(holder, name)


def kind_of(types: Iterable[type]) -> str | None:
    """The narrowest kind of number that holds all of these."""
    widest = 0
    for each in types:
        ranks = [rank for rank, (_, own) in enumerate(_KINDS) if issubclass(each, own)]
        if not ranks:
            return None
        widest = max(widest, ranks[0])
    return _KINDS[widest][0]


class Attributes:
    """Describes the attributes of many nodes at once, as far as they have the given `names`.

    A *column* is the value at one place in each node or link. Whatever cannot be compiled is left
    out, so code that uses it fails to compile.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._names = sorted(names)
        self.shapes: dict[Place, Shape] = {}
        #: For each leaf, its value in each object.
        self.columns: dict[Place, Sequence[Any]] = {}
        #: For each object, its column too.
        self.objects: dict[Place, Sequence[Any]] = {}
        #: For each leaf of numbers, the classes that each of its numbers has.
        self.types: dict[Place, tuple[frozenset[type], ...]] = {}
        #: Why compiled code would not see these objects as Python does.
        self.objection: str | None = None

    @property
    def classes(self) -> list[type]:
        return [shape for shape in self.shapes.values() if isinstance(shape, type)]

    @property
    def arrays(self) -> dict[Place, Leaf]:
        return {p: s for p, s in self.shapes.items() if isinstance(s, Leaf) and s.ndim}

    def lookups(self) -> list[Callable[[], Any]]:
        """A way to read each leaf of the first node again."""
        places = [p for p in self.shapes if p[0] == "self" and p[-1] != STREAM_KEY]
        leaves = [p for p in places if not isinstance(self.shapes[p], type)]
        return [partial(reduce, member, place[1:], self.objects["self",][0]) for place in leaves]

    def add(self, place: Place, column: Sequence[Any]) -> None:
        """Describes this column, and whatever its objects hold in turn."""
        types, first = set(map(type, column)), column[0]
        if leaf := _leaf_for(column, types):
            self.shapes[place], self.columns[place] = leaf, column
            if leaf.ndim:
                self.types[place] = ()
            elif leaf.is_tuple:
                parts = zip(*column, strict=True)
                self.types[place] = tuple(frozenset(map(type, part)) for part in parts)
            else:
                self.types[place] = (frozenset(types),)
        elif len(types) > 1 or len(place) > _DEEPEST:
            return
        elif first is None or isinstance(first, str):
            if len(set(column)) == 1:
                self.shapes[place] = Fixed(first)
        elif isinstance(first, Stream):
            self.shapes[place] = CompiledStream
            keys = np.fromiter(map(key_behind, column), np.uint64).view(np.int64)
            self.shapes[*place, STREAM_KEY], self.columns[*place, STREAM_KEY] = (
                Leaf("i"),
                keys.tolist(),
            )
        elif isinstance(first, dict) and all(isinstance(key, str) for key in first):
            self._add_members(place, column, list(first), itemgetter)
        elif type(first).__module__ != "builtins" and not isinstance(
            first, np.generic | np.ndarray
        ):
            methods = {name for name in (*self._names, *METHODS) if function_of(type(first), name)}
            if hasattr(first, "__dict__"):
                self._object_to_replacements(place, column, methods)
            names = [n for n in self._names if n not in (*methods, "in_links", "out_links")]
            self._add_members(place, column, names, attrgetter)

    def _object_to_replacements(
        self, place: Place, column: Sequence[Any], methods: set[str]
    ) -> None:
        """Compiled code takes methods and declarations from the class, and not from an object."""
        fixed = set(methods)
        if place == ("self",):
            fixed.update(_DECLARATIONS)
        for each in column:
            if not fixed.isdisjoint(vars(each)):
                name = ".".join((*place, min(fixed.intersection(vars(each)))))
                self.objection = f"start replaces {name} on the node; define it in the class alone"

    def _add_members(
        self, place: Place, column: Sequence[Any], names: list[str], getter: Any
    ) -> None:
        self.shapes[place], self.objects[place] = type(column[0]), column
        for name in names:
            with contextlib.suppress(AttributeError, KeyError):  # every object must have it
                self.add((*place, name), [*map(getter(name), column)])


def _leaf_for(column: Sequence[Any], types: set[type]) -> Leaf | None:
    if kind := kind_of(types):
        return Leaf(kind)
    if types == {tuple} and len(set(map(len, column))) == 1:
        kinds = [kind_of(set(map(type, part))) for part in zip(*column, strict=True)]
        if kinds and all(kinds):
            return Leaf("".join(filter(None, kinds)), is_tuple=True)
    if types == {np.ndarray}:
        (dtype, ndim), *others = {(array.dtype, array.ndim) for array in column}
        if ndim and not others and dtype.kind in "biuf" and dtype != np.float16 and dtype.isnative:
            is_compact = all(array.flags.c_contiguous for array in column)
            return Leaf(dtype=dtype.name, ndim=ndim, layout="C" if is_compact else "A")
    return None
