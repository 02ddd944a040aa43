"""The stages of a round. Each runs one method of one node, for every trial of a cohort.

A block of cells has a row for each number and a column for each trial. The loops are written as
LLVM code, since only there can we say that trials are independent, and catch what one raises.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from channels.fields import Field
from simnet.engines.compiling import UNWRAPPED
from simnet.engines.general.draws import ABSENT
from simnet.engines.general.survey import METHODS, Leaf, Place
from simnet.engines.general.views import NUMBERS, Record

_CELL, _REAL, _FATE = ir.IntType(64), ir.DoubleType(), ir.IntType(16)
_YES, _NO = cgutils.true_bit, cgutils.false_bit
_ARRAY_MEMBERS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
_COUNTS = (("self", "node", "in_degree"), ("self", "node", "out_degree"))
SENT_ROUND = ("link", "sent_round")


class Method(NamedTuple):
    #: Numba's result of compiling it.
    compiled: Any
    records: list[Record]
    #: The attributes that it may set.
    assigned: set[str]
    has_loops: bool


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


def block_of(place: Place) -> str:
    return "parameters" if place[:2] == ("self", "parameters") else place[0]


def rows_of(leaves: Mapping[Place, Leaf]) -> tuple[dict[Place, int], dict[str, int]]:
    """Each leaf's first row in its block, and each block's number of rows."""
    rows, heights = {}, dict.fromkeys(("parameters", "self", "link", "out_link", "frame"), 0)
    for place, leaf in leaves.items():
        rows[place] = heights[block_of(place)]
        heights[block_of(place)] += leaf.cells
    return rows, heights


def frame_rows(fields: list[Field]) -> list[int]:
    """Each field's first row, and then the height. Row 0 says whether the frame was sent."""
    return [*accumulate((field.size or 1 for field in fields), initial=1)]


def build_stages(
    methods: Mapping[str, Method], fields: list[Field], rows: Mapping[Place, int]
) -> Any:
    """Compiles one function of a stage's place in `METHODS`, and then a `_Call`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        stage, *rest = cgutils.unpack_tuple(builder, values[0])
        for name, method in methods.items():
            with builder.if_then(builder.icmp_signed("==", stage, _CELL(METHODS.index(name)))):
                writer = _Writer(context, builder, _Call(*rest), fields, rows)
                writer.write(name, method, broadcasts="send_to" not in methods)
        return context.get_dummy_value()

    run: Any = intrinsic(lambda _, given: (types.void(given), generate))

    def entry(given: tuple[int, ...]) -> None:
        run(given)

    typed = types.void(types.UniTuple(types.int64, 1 + len(_Call.__annotations__)))
    return numba.njit(typed, **UNWRAPPED)(entry).overloads[typed.args]


class _Distinct(ir.MDValue):  # type: ignore[misc]
    # llvmlite takes nodes with equal operands to be one.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def descr(self, text: list[str]) -> None:
        text.append("distinct ")
        super().descr(text)


class _Writer:
    def __init__(
        self,
        context: Any,
        builder: Any,
        call: _Call,
        fields: list[Field],
        rows: Mapping[Place, int],
    ) -> None:
        self._context, self._builder, self._call, self._rows = context, builder, call, rows
        self._fields = dict(zip(fields, frame_rows(fields), strict=False))
        self._independent = _Distinct(builder.module, [], str(len(builder.module.metadata)))
        self._trial: Any = None
        self._is_bad = cgutils.alloca_once(builder, _NO.type)

    def write(self, name: str, method: Method, *, broadcasts: bool) -> None:
        builder, call = self._builder, self._call
        records = {r: cgutils.alloca_once(builder, r.struct(self._context)) for r in method.records}
        # Parameters are read before the loop, so that LLVM sees them to be the same throughout.
        self._each_leaf(records, self._load, lambda place: block_of(place) == "parameters")
        with self._each_trial():
            self._each_leaf(
                records, self._load, lambda place: block_of(place) in ("self", "link", "out_link")
            )
            given_up = self._get(call.given_up, 0)
            builder.store(_NO, self._is_bad)
            outgoing = {
                row: cgutils.alloca_once_value(builder, _CELL(0))
                for row in (0, *(row for field, row in self._fields.items() if not field.size))
                if name == ("send" if broadcasts else "send_to")
            }
            if name == "hear":
                self._load_frame(*list(records.items())[-1])
            # A trial that is given up may run on, unless a loop could hang on its spoilt state.
            is_running = builder.icmp_signed("==", given_up, _CELL(0)) if method.has_loops else _YES
            with builder.if_then(builder.and_(is_running, self._is_called(name))):
                self._run(name, method, records, outgoing)
            # Every trial's cells are written, changed or not: a masked store is slow.
            self._store_assigned(records, method.assigned)
            for row, cell in outgoing.items():
                self._put(call.frame, row, builder.load(cell))
            is_bad = builder.zext(builder.load(self._is_bad), _CELL)
            self._put(call.given_up, 0, builder.or_(given_up, is_bad))

    @contextmanager
    def _each_trial(self) -> Iterator[None]:
        builder, module = self._builder, self._builder.module
        before, body, after = (
            builder.block,
            builder.append_basic_block(),
            builder.append_basic_block(),
        )
        builder.branch(body)
        builder.position_at_end(body)
        self._trial = builder.phi(_CELL)
        yield
        following = builder.add(self._trial, _CELL(1), flags=["nsw"])
        self._trial.add_incoming(_CELL(0), before)
        self._trial.add_incoming(following, builder.block)
        again = builder.cbranch(builder.icmp_signed("<", following, self._call.trials), body, after)
        hints = [
            module.add_metadata(["llvm.loop.parallel_accesses", self._independent]),
            module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]),
            module.add_metadata(["llvm.loop.unroll.disable"]),
        ]
        loop = _Distinct(module, [], str(len(module.metadata)))
        loop.operands = (loop, *hints)
        again.set_metadata("llvm.loop", loop)
        builder.position_at_end(after)

    def _address(self, block: Any, row: int, kind: Any) -> Any:
        builder, index = self._builder, _CELL(row)
        if self._trial is not None:
            index = builder.add(builder.mul(index, self._call.trials), self._trial, flags=["nsw"])
        return builder.gep(builder.inttoptr(block, kind.as_pointer()), [index], inbounds=True)

    def _get(self, block: Any, row: int, kind: Any = _CELL) -> Any:
        value = self._builder.load(self._address(block, row, kind))
        value.set_metadata("llvm.access.group", self._independent)
        return value

    def _put(self, block: Any, row: int, value: Any) -> None:
        store = self._builder.store(value, self._address(block, row, value.type))
        store.set_metadata("llvm.access.group", self._independent)

    def _block(self, place: Place) -> Any:
        return getattr(self._call, block_of(place).removeprefix("out_"))

    def _spoil_unless(self, condition: Any) -> None:
        builder = self._builder
        builder.store(
            builder.or_(builder.load(self._is_bad), builder.not_(condition)), self._is_bad
        )

    def _each_leaf(
        self,
        records: Mapping[Record, Any],
        act: Callable[..., None],
        wanted: Callable[[Place], bool],
    ) -> None:
        for record, address in records.items():
            for place in filter(wanted, record.leaves):
                act(record, place, record.pointer(self._context, self._builder, address, place))

    def _array(self, kind: Any, start: Any, shape: list[Any]) -> Any:
        context, builder = self._context, self._builder
        array = context.make_array(kind)(context, builder)
        strides = [size := _CELL(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        populate_array(array, builder.inttoptr(start, array.data.type), shape, strides, size, None)
        members = (getattr(array, name) for name in _ARRAY_MEMBERS)
        return cgutils.make_anonymous_struct(builder, [*members])

    def _load(self, record: Record, place: Place, pointer: Any) -> None:
        context, builder, leaf = self._context, self._builder, record.leaves[place]
        block, first, kind = self._block(place), self._rows[place], record.type_at(place)
        if leaf.ndim:
            start, *shape = (self._get(block, first + row) for row in range(leaf.cells))
            builder.store(self._array(kind, start, shape), pointer)
            return
        if place in _COUNTS:
            builder.store(self._within(30, self._get(block, first)), pointer)
            return
        numbers = [
            self._get(block, row, _REAL)
            if own == "f"
            else context.cast(builder, self._get(block, row), types.int64, NUMBERS[own])
            for row, own in enumerate(leaf.kinds, first)
        ]
        builder.store(
            context.make_tuple(builder, kind, numbers) if leaf.is_tuple else numbers[0], pointer
        )

    def _within(self, bits: int, whole: Any) -> Any:
        """Shows LLVM that a number is small, as it must be for AVX2 to make a real of it."""
        return self._builder.and_(whole, _CELL((1 << bits) - 1))

    def _load_frame(self, record: Record, address: Any) -> None:
        builder = self._builder
        for field, row in self._fields.items():
            place = ("frame", field.name)
            if field.size:
                start = builder.add(self._call.frame, _CELL(8 * row))
                value = self._array(record.type_at(place), start, [_CELL(field.size)])
            else:
                value = self._get(self._call.frame, row, _REAL if field.is_real else _CELL)
                if not (field.is_real or field.is_signed) and field.width < 64:
                    value = self._within(field.width, value)
                if not field.is_real and field.most >= 2**63:  # as after a flip of its first bit
                    self._spoil_unless(builder.icmp_signed(">=", value, _CELL(0)))
            builder.store(value, record.pointer(self._context, builder, address, place))

    def _is_called(self, name: str) -> Any:
        builder, call = self._builder, self._call
        if name not in ("send_to", "hear"):
            return _YES
        fate = builder.sext(self._get(call.fates, 0, _FATE), _CELL)
        if name == "send_to":
            return builder.icmp_signed("!=", fate, _CELL(ABSENT))
        was_sent = builder.icmp_signed("!=", self._get(call.frame, 0), _CELL(0))
        return builder.and_(was_sent, builder.icmp_signed("==", fate, call.age))

    def _run(
        self, name: str, method: Method, records: Mapping[Record, Any], outgoing: Mapping[int, Any]
    ) -> None:
        context, builder, call, compiled = self._context, self._builder, self._call, method.compiled
        if name == "hear":
            self._each_leaf(
                records,
                lambda _, __, pointer: builder.store(builder.sub(call.k, call.age), pointer),
                lambda place: place == SENT_ROUND,
            )
        arguments = [builder.bitcast(address, cgutils.voidptr_t) for address in records.values()]
        arguments += [self._within(62, call.k)] * (name not in ("hear", "tally"))
        arguments += [context.get_dummy_value()] * (len(compiled.signature.args) - len(arguments))
        context.add_linking_libs([compiled.library])
        status, result = context.call_internal_no_propagate(
            builder, compiled.fndesc, compiled.signature, arguments
        )
        self._spoil_unless(status.is_ok)
        with builder.if_then(status.is_ok):
            kind = compiled.signature.return_type
            result = imputils.fix_returning_optional(
                context, builder, compiled.signature, status, result
            )
            if name.startswith("send"):
                self._pack_optional(kind, result, outgoing)
            context.nrt.decref(builder, kind, result)

    def _pack_optional(self, kind: Any, value: Any, outgoing: Mapping[int, Any]) -> None:
        context, builder = self._context, self._builder
        if isinstance(kind, types.Optional):
            optional = context.make_helper(builder, kind, value)
            with builder.if_then(cgutils.as_bool_bit(builder, optional.valid)):
                self._pack_optional(kind.type, optional.data, outgoing)
        elif not isinstance(kind, types.NoneType):
            is_tuple = isinstance(kind, types.BaseTuple)
            kinds = list(kind) if is_tuple else [kind]
            if not outgoing or len(kinds) != len(self._fields):
                self._spoil_unless(_NO)
                return
            builder.store(_CELL(1), outgoing[0])
            values = cgutils.unpack_tuple(builder, value) if is_tuple else [value]
            for (field, row), own, each in zip(self._fields.items(), kinds, values, strict=True):
                if field.size and isinstance(own, types.Array) and own.ndim == 1:
                    self._pack_array(field, row, own, each)
                elif not field.size and isinstance(
                    own, types.Boolean | types.Integer | types.Float
                ):
                    builder.store(self._cell_for(field, own, each), outgoing[row])
                else:
                    self._spoil_unless(_NO)

    def _pack_array(self, field: Field, row: int, kind: Any, value: Any) -> None:
        context, builder = self._context, self._builder
        array = context.make_array(kind)(context, builder, value)
        is_whole = builder.icmp_signed("==", array.nitems, _CELL(field.size))
        self._spoil_unless(is_whole)
        with builder.if_then(is_whole), cgutils.for_range(builder, array.nitems) as loop:
            item = cgutils.get_item_pointer(context, builder, kind, array, [loop.index])
            cell = self._cell_for(
                field, kind.dtype, context.unpack_value(builder, kind.dtype, item)
            )
            builder.store(
                cell, builder.gep(self._address(self._call.frame, row, _CELL), [loop.index])
            )

    def _cell_for(self, field: Field, kind: Any, value: Any) -> Any:
        """What the field's bits say once they hold this value. One that does not fit spoils all."""
        context, builder = self._context, self._builder
        if field.is_real:
            real = context.cast(builder, value, kind, types.float64)
            if field.width == 32:
                real = builder.fpext(builder.fptrunc(real, ir.FloatType()), _REAL)
            return builder.bitcast(real, _CELL)
        if isinstance(kind, types.Float):
            real = context.cast(builder, value, kind, types.float64)
            narrow = ir.IntType(32 if field.width < 32 else 64)  # the first is much the quicker
            limit = 2.0 ** (narrow.width - 1)
            is_small = builder.and_(
                builder.fcmp_ordered(">=", real, _REAL(-limit)),
                builder.fcmp_ordered("<", real, _REAL(limit)),
            )
            whole = builder.fptosi(builder.select(is_small, real, _REAL(0)), narrow)
            self._spoil_unless(builder.fcmp_ordered("==", builder.sitofp(whole, _REAL), real))
            whole = builder.sext(whole, _CELL)
        else:
            whole = context.cast(builder, value, kind, types.int64)
        least = max(field.least, 0) if kind == types.uint64 else field.least
        self._spoil_unless(builder.icmp_signed(">=", whole, _CELL(least)))
        self._spoil_unless(builder.icmp_signed("<=", whole, _CELL(min(field.most, 2**63 - 1))))
        return whole

    def _store_assigned(self, records: Mapping[Record, Any], assigned: set[str]) -> None:
        def is_assigned(place: Place) -> bool:
            return place[-1] in assigned and block_of(place) not in ("parameters", "frame")

        self._each_leaf(records, self._store, is_assigned)
        self._each_leaf(records, self._settle_array, is_assigned)

    def _store(self, record: Record, place: Place, pointer: Any) -> None:
        builder, leaf, value = self._builder, record.leaves[place], self._builder.load(pointer)
        if leaf.ndim:
            # A new array goes first to the spare room behind the old, which another may now name.
            with self._if_rebound(record, place, value) as (old, new, size):
                cgutils.raw_memcpy(builder, builder.gep(old, [size]), new, size, 1)
            return
        numbers = cgutils.unpack_tuple(builder, value) if leaf.is_tuple else [value]
        for row, number in enumerate(numbers, self._rows[place]):
            cell = builder.zext(number, _CELL) if number.type == _NO.type else number
            self._put(self._block(place), row, cell)

    def _settle_array(self, record: Record, place: Place, pointer: Any) -> None:
        if record.leaves[place].ndim:
            builder, value = self._builder, self._builder.load(pointer)
            with self._if_rebound(record, place, value) as (old, _, size):
                cgutils.raw_memcpy(builder, old, builder.gep(old, [size]), size, 1)
            self._context.nrt.decref(builder, record.type_at(place), value)

    @contextmanager
    def _if_rebound(self, record: Record, place: Place, value: Any) -> Iterator[tuple[Any, ...]]:
        context, builder = self._context, self._builder
        array = context.make_array(record.type_at(place))(context, builder, value)
        old = builder.inttoptr(self._get(self._block(place), self._rows[place]), cgutils.voidptr_t)
        new = builder.bitcast(array.data, cgutils.voidptr_t)
        with builder.if_then(builder.icmp_unsigned("!=", old, new)):
            yield old, new, builder.mul(array.nitems, array.itemsize)
