"""Machine code for elementwise steps on vectors, and for reading and setting one item.

Numba would make a new array for each step of `x += a * (b - c)`. We write one loop for the whole
expression. A result that must be kept, but that cannot outlive the call, goes on the stack.
"""

import operator
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.np.arrayobj import populate_array

from simnet.engines.general.array_rules import ArrayLower
from simnet.engines.general.flow import Flow
from simnet.engines.general.lanes import YES, Loop, keep_for_vectorizing
from simnet.engines.general.number_rules import WHOLE
from simnet.engines.general.safe_list import plain, spelled
from simnet.engines.general.steps import Step, Value
from simnet.engines.general.views import SPARE_ITEMS, SPARE_VECTORS, View

#: NumPy's function for each of Python's operators.
_UFUNCS: dict[Any, Any] = {abs: np.absolute} | {
    getattr(operator, pair.split("=")[0]): getattr(np, pair.split("=")[1])
    for pair in "add=add sub=subtract mul=multiply truediv=true_divide mod=remainder "
    "lshift=left_shift rshift=right_shift and_=bitwise_and or_=bitwise_or xor=bitwise_xor "
    "eq=equal ne=not_equal gt=greater ge=greater_equal lt=less le=less_equal "
    "pos=positive neg=negative invert=invert".split()
}
#: `//` has a guard on its whole operand, and Numba has versions of its own for `**`.
_LEFT_TO_NUMBA = (operator.floordiv, operator.pow, np.power)


def _is_elementwise(step: Step) -> bool:
    """Whether it makes or changes a vector, with each item from the operands' items there."""
    gives, signature = plain(step.result.kind), step.signature
    return (
        spelled(gives) in ("B1", "I1", "F1")
        and gives.layout == "C"
        and not signature.strip("bifBIF1")
        and step.function not in _LEFT_TO_NUMBA
        and (
            isinstance(_UFUNCS.get(step.function, step.function), np.ufunc)
            or (step.name in ("np.where", "np.clip") and len(step.operands) == 3)
        )
    )


class _Vector(NamedTuple):
    kind: Any
    value: Any
    #: Its place, if it is surely a fixed vector.
    fixed: Any = None


class _Term(NamedTuple):
    """An expression whose loop is not yet written."""

    #: The vectors that it reads. It holds a reference to each.
    vectors: list[_Vector]
    #: Writes the code for one item, given how to read those vectors. Returns its type and value.
    item: Callable[[Callable[[_Vector], Any]], tuple[Any, Any]]


class VectorLower(ArrayLower):
    """Adds loops of our own to `ArrayLower`."""

    #: Whether the loop in hand sets items of a fixed vector.
    _sets_items = False

    @cached_property
    def _flow(self) -> Flow:
        return Flow(self.metadata["listing"], self.func_ir.blocks, _is_elementwise)

    @cached_property
    def _waiting(self) -> dict[Any, _Term]:
        """By variable, the terms that a later step will take into its own loop."""
        return {}

    def lower_inst(self, inst: Any) -> None:
        is_turning = isinstance(inst, ir.Jump) and self.blkmap[inst.target].is_terminated
        super().lower_inst(inst)
        if is_turning and self._sets_items:
            self._sets_items = False
            keep_for_vectorizing(self.builder.block.terminator)

    def _fixed(self, value: Value) -> Any:
        """The place of the fixed vector that this variable surely holds, or None."""
        leaf = self.guards.leaves.get(place := self._flow.place_of(value.key))
        return place if leaf and leaf.length else None

    def own_version(
        self, step: Step, typed: list[tuple[Any, Any]], stays_a_number: Any
    ) -> tuple[Any, Any] | None:
        place = self._fixed(step.operands[0])
        is_one_item = step.signature[1:3] == "1i" and step.signature[3:] in ("", *"bif")
        if step.name in ("getitem", "setitem") and place and is_one_item:
            self._sets_items |= step.name == "setitem"
            return self._one_item(place, *typed)
        if self.guards.mixes_numbers_and_arrays or not _is_elementwise(step):
            return super().own_version(step, typed, stays_a_number)
        term, kind = self._term(step, typed), plain(step.result.kind)
        if self._flow.can_wait(step):
            self._waiting[step.result.key] = term
            return kind, self.context.get_constant_null(kind)
        if step.is_in_place:
            self.incref(kind, result := typed[0][1])
        else:
            result = self._new_vector(kind, self._length_of(term), step)
        self._fill(kind, result, term, is_in_place=step.is_in_place)
        for vector in term.vectors:
            self.decref(vector.kind, vector.value)
        return kind, result

    def _access(self, place: Any, pointer: Any, value: Any = None) -> Any:
        """Loads or stores an item, and tells LLVM if no other leaf's array can hold it."""
        builder, module = self.builder, self.builder.module
        access = builder.load(pointer) if value is None else builder.store(value, pointer)
        if place:
            own = module.add_metadata([repr(place), module.add_metadata(["leaves"]), WHOLE(0)])
            access.set_metadata("tbaa", module.add_metadata([own, own, WHOLE(0)]))
        return access

    def _value_of(self, place: Any, dtype: Any, item: Any) -> Any:
        """An item as loaded. LLVM is shown a field's width, so it drops guards that cannot fail."""
        if bits := place and self.guards.leaves[place].bits:
            return self.builder.and_(item, WHOLE((1 << bits) - 1))
        return self.context.data_model_manager[dtype].from_data(self.builder, item)

    def _one_item(
        self, place: Any, vector: tuple[Any, Any], index: tuple[Any, Any], *new: tuple[Any, Any]
    ) -> tuple[Any, Any] | None:
        """`vector[index]`, or `vector[index] = new`."""
        builder, array, dtype, i = self.builder, self._array(*vector), vector[0].dtype, index[1]
        if i is None:
            return None
        i = builder.select(builder.icmp_signed("<", i, WHOLE(0)), builder.add(i, array.nitems), i)
        self.require(builder.icmp_unsigned("<", i, array.nitems), "an index is out of range")
        pointer = builder.gep(array.data, [i], inbounds=True)
        if not new:
            return dtype, self._value_of(place, dtype, self._access(place, pointer))
        self._access(place, pointer, self._as_item(dtype, new[0]))
        return types.none, self.context.get_dummy_value()

    def _as_item(self, dtype: Any, typed: tuple[Any, Any]) -> Any:
        number = self.context.cast(self.builder, typed[1], typed[0], dtype)
        return self.context.get_value_as_data(self.builder, dtype, number)

    def _term(self, step: Step, typed: list[tuple[Any, Any]]) -> _Term:
        """The step as a term, with any terms that have waited for it."""
        parts = []
        for value, each in zip(step.operands, typed, strict=True):
            if value.key in self._waiting:
                parts.append(self._waiting.pop(value.key))
            else:
                parts.append(self._operand(_Vector(*each, self._fixed(value))))
        dtype = plain(step.result.kind).dtype

        def item(read: Any) -> tuple[Any, Any]:
            items, builder = [part.item(read) for part in parts], self.builder
            if step.name == "np.where":
                choices = (self.context.cast(builder, x, kind, dtype) for kind, x in items[1:])
                return dtype, builder.select(items[0][1], *choices)
            if step.name == "np.clip":
                kind, x = self._apply(np.minimum, self._apply(np.maximum, *items[:2]), items[2])
            else:
                kind, x = self._apply(_UFUNCS.get(step.function, step.function), *items)
            return dtype, self.context.cast(builder, x, kind, dtype)

        return _Term([vector for part in parts for vector in part.vectors], item)

    def _operand(self, given: _Vector) -> _Term:
        """A vector or a number, as a term."""
        if not isinstance(given.kind, types.Array):
            return _Term([], lambda _: given[:2])
        self.incref(*given[:2])  # Numba may drop the variable before the loop is written
        return _Term([given], lambda read: (given.kind.dtype, read(given)))

    def _length_of(self, term: _Term) -> Any:
        """That of the result, in which a vector of one item is repeated."""
        builder = self.builder
        lengths = [self._array(*vector[:2]).nitems for vector in term.vectors]
        return reduce(
            lambda a, b: builder.select(builder.icmp_signed("==", a, WHOLE(1)), b, a), lengths
        )

    def _new_vector(self, kind: Any, length: Any, step: Step | None = None) -> Any:
        """Room for the step's result. That is on the stack if it may be, and else on the heap."""
        context, builder, guards = self.context, self.builder, self.guards

        def on_the_heap() -> Any:
            dtype = np.dtype(str(kind.dtype)).type
            return context.compile_internal(
                builder, lambda n: np.empty(n, dtype), kind(types.int64), [length]
            )

        def on_the_stack() -> Any:
            view, address = views[0]
            start = builder.load(view.record.spare(context, builder, address))
            start = builder.gep(start, [WHOLE(guards.spare_vectors * SPARE_ITEMS)], inbounds=True)
            guards.spare_vectors += 1
            array = self._array(kind, None)
            data = builder.bitcast(start, array.data.type)
            size = WHOLE(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
            return populate_array(array, data, [length], [size], size, None)._getvalue()

        arguments = zip(self.fndesc.argtypes, self.fnargs, strict=True)
        views = [each for each in arguments if isinstance(each[0], View)]
        is_local = step and self._flow.is_local(step, is_stage=self.metadata["is_stage"])
        if not (views and is_local and guards.spare_vectors < SPARE_VECTORS):
            return on_the_heap()
        is_short = builder.icmp_signed("<=", length, WHOLE(SPARE_ITEMS))
        return self._either(is_short, on_the_stack, on_the_heap)

    def _fill(self, kind: Any, target: Any, term: _Term, *, is_in_place: bool) -> None:
        """Writes the term's loop. NumPy acts as if it had read every operand before it wrote."""
        builder, array, is_plain = self.builder, self._array(kind, target), YES
        for vector in term.vectors:
            own = self._array(*vector[:2])
            is_whole = builder.icmp_signed("==", own.nitems, array.nitems)
            self.require(
                builder.or_(is_whole, builder.icmp_signed("==", own.nitems, WHOLE(1))),
                "the lengths of two vectors differ",
            )
            is_plain = builder.and_(is_plain, is_whole)
        if is_in_place:
            for vector in term.vectors[1:]:
                if not (vector.fixed and term.vectors[0].fixed):  # two such are the same, or apart
                    overlaps = self._overlap((kind, target), vector[:2])
                    is_plain = builder.and_(is_plain, builder.not_(overlaps))
        with builder.if_else(is_plain, likely=True) as (plainly, carefully):
            with plainly:
                self._loop(kind, array, term, repeats=False)
            with carefully:
                spare = self._array(kind, room := self._new_vector(kind, array.nitems))
                self._loop(kind, spare, term, repeats=True)
                cgutils.raw_memcpy(builder, array.data, spare.data, array.nitems, array.itemsize)
                self.decref(kind, room)

    def _loop(self, kind: Any, target: Any, term: _Term, *, repeats: bool) -> None:
        builder, loop = self.builder, Loop(self.builder, target.nitems)

        def read(vector: _Vector) -> Any:
            own, value, place = vector
            array, at = self._array(own, value), i
            if repeats:
                at = builder.select(builder.icmp_signed("==", array.nitems, WHOLE(1)), WHOLE(0), i)
            pointer = cgutils.get_item_pointer(self.context, builder, own, array, [at])
            return self._value_of(place, own.dtype, loop.own(self._access(place, pointer)))

        has_items = builder.icmp_signed(">", target.nitems, WHOLE(0))
        with builder.if_then(has_items), loop.each() as i:
            item = self._as_item(kind.dtype, term.item(read))
            loop.own(builder.store(item, builder.gep(target.data, [i], inbounds=True)))
