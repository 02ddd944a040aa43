"""The stages of a round. Each runs one method of one node, for every trial of a cohort."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.extending import intrinsic

from channels.fields import Field
from simnet.engines.compiling import UNWRAPPED
from simnet.engines.general.attributes import METHODS, Leaf, Place
from simnet.engines.general.draws import ABSENT
from simnet.engines.general.frames import FrameCells
from simnet.engines.general.lanes import CELL, NO, REAL, YES, Lanes
from simnet.engines.general.memory import keep_reference_counts
from simnet.engines.general.views import NUMBERS, SPARE_ITEMS, SPARE_VECTORS, Record

_FATE = ir.IntType(16)
_COUNTS = (("self", "node", "in_degree"), ("self", "node", "out_degree"))
SENT_ROUND = ("link", "sent_round")
#: The methods whose last argument is k.
TAKE_THE_ROUND = ("send", "send_to", "update")


class _Call(NamedTuple):
    """The arguments of a stage, after its number. The first six are addresses."""

    parameters: Any
    self: Any
    link: Any
    frame: Any
    fates: Any
    given_up: Any
    trials: Any
    k: Any
    age: Any


class Method(NamedTuple):
    """A compiled method, and what its stage must know of it."""

    #: Numba's result of compiling it.
    compiled: Any
    records: list[Record]
    #: The attributes that it may set.
    assigned: set[str]
    #: Whether it has loops or arrays. Such a method is not vectorized.
    is_heavy: bool


def block_of(place: Place) -> str:
    """The kind of block that holds a leaf. Parameters have one block for all nodes and trials."""
    return "parameters" if place[:2] == ("self", "parameters") else place[0]


def rows_of(leaves: Mapping[Place, Leaf]) -> tuple[dict[Place, int], dict[str, int]]:
    """Each leaf's first row in its block, and each block's number of rows."""
    rows, heights = {}, dict.fromkeys(("parameters", "self", "link", "out_link", "frame"), 0)
    for place, leaf in leaves.items():
        rows[place] = heights[block_of(place)]
        heights[block_of(place)] += leaf.cells
    return rows, heights


def build_stages(
    methods: Mapping[str, Method], fields: list[Field], rows: Mapping[Place, int]
) -> Any:
    """Compiles one function of a stage's place in `METHODS`, and then a `_Call`."""
    sender = "send_to" if "send_to" in methods else "send"

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        keep_reference_counts(builder)
        stage, *rest = cgutils.unpack_tuple(builder, values[0])
        for name, method in methods.items():
            with builder.if_then(builder.icmp_signed("==", stage, CELL(METHODS.index(name)))):
                writer = _Writer(context, builder, _Call(*rest), fields, rows)
                writer.write(name, method, makes_frames=name == sender)
        return context.get_dummy_value()

    run: Any = intrinsic(lambda _, given: (types.void(given), generate))

    def entry(given: tuple[int, ...]) -> None:
        run(given)

    typed = types.void(types.UniTuple(types.int64, 1 + len(_Call.__annotations__)))
    return numba.njit(typed, **UNWRAPPED)(entry).overloads[typed.args]


class _Writer:
    """Writes the machine code of one stage."""

    def __init__(
        self,
        context: Any,
        builder: Any,
        call: _Call,
        fields: list[Field],
        rows: Mapping[Place, int],
    ) -> None:
        self._context, self._builder, self._call, self._rows = context, builder, call, rows
        self._lanes = Lanes(context, builder, call.trials)
        self._frame = FrameCells(self._lanes, call.frame, fields)

    def write(self, name: str, method: Method, *, makes_frames: bool) -> None:
        """For each trial: load the leaves, call the method, and store what it may have changed."""
        builder, call = self._builder, self._call
        records = {r: cgutils.alloca_once(builder, r.struct(self._context)) for r in method.records}
        if method.is_heavy:
            spare = cgutils.alloca_once(builder, CELL, SPARE_VECTORS * SPARE_ITEMS)
            spare.align = 64
            for record, address in records.items():
                builder.store(spare, record.spare(self._context, builder, address))
        # Parameters are read before the loop, so that LLVM sees them to be the same throughout.
        self._each_leaf(records, self._load, lambda place: block_of(place) == "parameters")
        with self._lanes.each_trial():
            self._each_leaf(
                records, self._load, lambda place: block_of(place) in ("self", "link", "out_link")
            )
            given_up = self._lanes.get(call.given_up, 0)
            builder.store(CELL(0), self._lanes.cause)
            outgoing = self._frame.blank() if makes_frames else {}
            if name == "hear":
                self._frame.load(*list(records.items())[-1])
            # A trial that is given up may run on, unless it could hang in a loop or leak arrays.
            is_sound = builder.icmp_signed("==", given_up, CELL(0))
            is_running = is_sound if method.is_heavy else YES
            with builder.if_then(builder.and_(is_running, self._is_called(name))):
                self._run(name, method, records, outgoing)
            # Every trial's cells are written, changed or not: a masked store is slow.
            self._store_assigned(records, method.assigned)
            for row, cell in outgoing.items():
                self._lanes.put(call.frame, row, builder.load(cell))
            first_cause = builder.select(is_sound, builder.load(self._lanes.cause), given_up)
            self._lanes.put(call.given_up, 0, first_cause)

    def _block(self, place: Place) -> Any:
        return getattr(self._call, block_of(place).removeprefix("out_"))

    def _each_leaf(
        self,
        records: Mapping[Record, Any],
        act: Callable[..., None],
        wanted: Callable[[Place], bool],
    ) -> None:
        for record, address in records.items():
            for place in filter(wanted, record.leaves):
                act(record, place, record.pointer(self._context, self._builder, address, place))

    def _load(self, record: Record, place: Place, pointer: Any) -> None:
        """Copies a leaf from its cells into the record."""
        context, builder, leaf = self._context, self._builder, record.leaves[place]
        block, first, kind = self._block(place), self._rows[place], record.type_at(place)
        if leaf.ndim:
            cells = builder.bitcast(pointer, CELL.as_pointer())
            for row in range(leaf.cells):
                builder.store(self._lanes.get(block, first + row), builder.gep(cells, [CELL(row)]))
            return
        if place in _COUNTS:
            builder.store(self._lanes.within(30, self._lanes.get(block, first)), pointer)
            return
        numbers = [self._number(block, row, own) for row, own in enumerate(leaf.kinds, first)]
        if leaf.is_tuple:
            builder.store(context.make_tuple(builder, kind, numbers), pointer)
        else:
            builder.store(numbers[0], pointer)

    def _number(self, block: Any, row: int, kind: str) -> Any:
        """Reads a cell as a truth value, a whole number or a real."""
        if kind == "f":
            return self._lanes.get(block, row, REAL)
        cell = self._lanes.get(block, row)
        return self._context.cast(self._builder, cell, types.int64, NUMBERS[kind])

    def _is_called(self, name: str) -> Any:
        """Whether this trial calls it. It does not for an absent link, or for a lost frame."""
        builder, call = self._builder, self._call
        if name not in ("send_to", "hear"):
            return YES
        fate = builder.sext(self._lanes.get(call.fates, 0, _FATE), CELL)
        if name == "send_to":
            return builder.icmp_signed("!=", fate, CELL(ABSENT))
        # A frame's fate is its delay, so it is heard at that age. A lost one's is negative.
        was_sent = builder.icmp_signed("!=", self._lanes.get(call.frame, 0), CELL(0))
        return builder.and_(was_sent, builder.icmp_signed("==", fate, call.age))

    def _run(
        self, name: str, method: Method, records: Mapping[Record, Any], outgoing: Mapping[int, Any]
    ) -> None:
        """Calls the method, and packs any frame that it returns."""
        context, builder, call, compiled = self._context, self._builder, self._call, method.compiled
        if name == "hear":
            self._each_leaf(
                records,
                lambda _, __, pointer: builder.store(builder.sub(call.k, call.age), pointer),
                lambda place: place == SENT_ROUND,
            )
        arguments = [builder.bitcast(address, cgutils.voidptr_t) for address in records.values()]
        if name in TAKE_THE_ROUND:
            arguments.append(self._lanes.within(52, call.k))
        arguments += [context.get_dummy_value()] * (len(compiled.signature.args) - len(arguments))
        context.add_linking_libs([compiled.library])
        status, result = context.call_internal_no_propagate(
            builder, compiled.fndesc, compiled.signature, arguments
        )
        self._lanes.spoil_unless(status.is_ok, builder.sext(status.code, CELL))
        with builder.if_then(status.is_ok):
            kind = compiled.signature.return_type
            result = imputils.fix_returning_optional(
                context, builder, compiled.signature, status, result
            )
            if name.startswith("send"):
                self._frame.pack(kind, result, outgoing)
            context.nrt.decref(builder, kind, result)

    def _store_assigned(self, records: Mapping[Record, Any], assigned: set[str]) -> None:
        def is_assigned(place: Place) -> bool:
            return place[-1] in assigned and block_of(place) not in ("parameters", "frame")

        self._each_leaf(records, self._store, is_assigned)

    def _store(self, record: Record, place: Place, pointer: Any) -> None:
        """Copies a leaf from the record back to its cells."""
        builder, leaf, value = self._builder, record.leaves[place], self._builder.load(pointer)
        if leaf.length:
            return
        if leaf.ndim:
            cells = builder.bitcast(pointer, CELL.as_pointer())
            numbers = [builder.load(builder.gep(cells, [CELL(row)])) for row in range(leaf.cells)]
        elif leaf.is_tuple:
            numbers = cgutils.unpack_tuple(builder, value)
        else:
            numbers = [value]
        for row, number in enumerate(numbers, self._rows[place]):
            if number.type == NO.type:  # a truth value has one bit
                number = builder.zext(number, CELL)
            self._lanes.put(self._block(place), row, number)
