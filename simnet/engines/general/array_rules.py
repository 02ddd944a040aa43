"""Machine code for steps on arrays, and for setting attributes.

As in Python, an attribute refers to an array and holds no copy. So two names may share one array,
and a change through either shows in both.
"""

import operator
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, errors, ir
from numba.core.typing import templates
from numba.np.arrayobj import extents_may_overlap, get_array_memory_extents

from simnet.engines.general import array_functions as ours
from simnet.engines.general.memory import keep_reference_counts
from simnet.engines.general.number_rules import LARGEST_WHOLE, REAL, WHOLE, NumberLower
from simnet.engines.general.safe_list import items_of, plain, spelled
from simnet.engines.general.steps import CONSTANT, PICK, Step
from simnet.engines.general.views import Origin, View, is_constant

_CHANGING = ("setitem", "ndarray.fill", "ndarray.sort")
_ON_NUMBERS = ("F1f", "F1F1", "I1I1")
_NOT_OWN = "it changes an array that is read-only, or that nodes share; use a copy"
_STILL_A_NUMBER = "a number is used where there is later an array; start it as an array"


class ArrayLower(NumberLower):
    """Adds arrays to `NumberLower`."""

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.SetAttr) and isinstance(self.typeof(inst.target.name), View):
            self.loc = inst.loc
            self._set_attribute(self.typeof(inst.target.name), inst)
        else:
            super().lower_inst(inst)

    def _array(self, kind: Any, value: Any) -> Any:
        return self.context.make_array(kind)(self.context, self.builder, value)

    def _is(self, origin: Origin, kind: Any, value: Any) -> Any:
        own = self.builder.ptrtoint(self._array(kind, value).parent, WHOLE)
        return self.builder.icmp_signed("==", own, WHOLE(origin))

    def _marked(self, origin: Any, value: Any) -> Any:
        """The same array, with another `Origin`."""
        return self.builder.insert_value(
            value, self.builder.inttoptr(origin, value.type.elements[1]), 1
        )

    def _apply(self, function: Any, *typed: tuple[Any, Any]) -> tuple[Any, Any]:
        """Numba's own version of a function, on pairs of type and value. Returns such a pair."""
        context, kinds = self.context, [kind for kind, _ in typed]
        callee = context.typing_context.resolve_value_type(function)
        called = context.typing_context.resolve_function_type(callee, kinds, {})
        values = [
            context.cast(self.builder, value, kind, wanted)
            for (kind, value), wanted in zip(typed, called.args, strict=True)
        ]
        return called.return_type, context.get_function(callee, called)(self.builder, values)

    def _run(self, function: Callable[..., Any], gives: Any, *typed: tuple[Any, Any]) -> Any:
        """One of `array_functions`."""
        kinds, values = zip(*typed, strict=True)
        called = templates.signature(gives, *kinds)
        return self.context.compile_internal(self.builder, function, called, values)

    def _copy(self, kind: Any, value: Any) -> Any:
        called = templates.signature(kind.copy(layout="C", readonly=False), kind)
        return self.context.get_function("array.copy", called)(self.builder, [value])

    def _either(self, condition: Any, first: Callable[[], Any], second: Callable[[], Any]) -> Any:
        """The value of one of two branches."""
        with self.builder.if_else(condition) as branches:
            ends = []
            for branch, write in zip(branches, (first, second), strict=True):
                with branch:
                    ends.append((write(), self.builder.block))
        result = self.builder.phi(ends[0][0].type)
        for end in ends:
            result.add_incoming(*end)
        return result

    def lower_step(self, step: Step) -> Any:
        """Writes the step's guards. Returns its result, or None to leave that to Numba."""
        has_arrays = any(map(str.isupper, step.signature))
        if (
            step.name in (PICK, CONSTANT)
            and getattr(step.statement.value, "op", 0) == "build_tuple"
        ):
            return None
        if not (has_arrays or "<" in step.signature or step.name == "np.clip"):
            return super().lower_step(step)
        kinds = [plain(value.kind) for value in step.operands]
        if step.name == PICK and not isinstance(kinds[0], types.Array):
            return None
        typed = [
            (kind, self.operand(step, i) if step.operands[i].key else None)
            for i, kind in enumerate(kinds)
        ]
        stays_a_number = self.guards.mixes_numbers_and_arrays and self._check_numbers(step, typed)
        if step.is_in_place or step.name in _CHANGING:
            may_change = self._is(Origin.OWN, *typed[0])
            may_change = self.builder.or_(may_change, self._is(Origin.NUMBER, *typed[0]))
            self.require(may_change, _NOT_OWN)
        if step.name == "//":  # Numba makes 0 of −2^63 // −1
            self._require_within(-LARGEST_WHOLE, LARGEST_WHOLE, typed[0])
        if step.name in ("getitem", "setitem") and isinstance(kinds[0], types.Array):
            self._check_indexing(step, typed)
        if not (found := self.own_version(step, typed, stays_a_number)):
            return None
        if stays_a_number:
            origin = self.builder.select(stays_a_number, WHOLE(Origin.NUMBER), WHOLE(Origin.OWN))
            found = found[0], self._marked(origin, found[1])
        return self.context.cast(self.builder, found[1], found[0], step.result.kind)

    def _check_numbers(self, step: Step, typed: list[tuple[Any, Any]]) -> Any:
        """An array of length 1 may stand for a number only where arithmetic cannot tell.

        Returns whether the result stands for a number too, or None if it cannot.
        """
        builder, arrays = self.builder, []
        for kind, value in typed:
            if isinstance(kind, types.Array):
                arrays.append((kind, value))
            elif isinstance(kind, types.BaseTuple) and step.name != "getitem":
                parts = zip(items_of(kind), cgutils.unpack_tuple(builder, value), strict=True)
                arrays += [part for part in parts if isinstance(part[0], types.Array)]
        flags = [self._is(Origin.NUMBER, *array) for array in arrays]
        if step.name in ("+", "-", "*") and step.signature in ("F1f", "fF1"):
            return flags[0]
        if step.name in ("+", "-", "*", "/") and step.signature in ("F1F1", "I1I1"):
            self.require(builder.not_(builder.and_(*flags)), _STILL_A_NUMBER)
            return cgutils.false_bit
        for flag in flags:
            self.require(builder.not_(flag), _STILL_A_NUMBER)
        return None

    def _check_indexing(self, step: Step, typed: list[tuple[Any, Any]]) -> None:
        """Guards what Numba does not check: an array as an index, and the size of an item."""
        is_by_array = isinstance(typed[1][0], types.Array)
        if is_by_array:
            self.require(self._run(ours.can_index, types.boolean, *typed[:2]))
        if step.name == "getitem":
            return
        for other in typed[1:]:
            if is_by_array and isinstance(other[0], types.Array):
                is_apart = self.builder.not_(self._overlap(typed[0], other))
                self.require(is_apart, "an array is indexed or filled by itself; use a copy")
        item = typed[0][0].dtype
        if isinstance(item, types.Integer) and spelled(typed[2][0]) in {"i", "f"} - {spelled(item)}:
            real = self.operand(step, 2, types.float64)
            self.require(self.builder.fcmp_ordered(">=", real, REAL(item.minval)))
            self.require(self.builder.fcmp_ordered("<", real, REAL(item.maxval + 1)))

    def _require_within(self, least: float, most: float, typed: tuple[Any, Any]) -> None:
        limits = ((types.float64, REAL(limit)) for limit in (least, most))
        self.require(self._run(ours.is_within, types.boolean, typed, *limits))

    def _overlap(self, *typed: tuple[Any, Any]) -> Any:
        """Whether two arrays may share memory."""
        context, builder, ends = self.context, self.builder, []
        for kind, value in typed:
            array = self._array(kind, value)
            shape, strides = (
                cgutils.unpack_tuple(builder, x) for x in (array.shape, array.strides)
            )
            ends += get_array_memory_extents(
                context, builder, kind, array, shape, strides, array.data
            )
        return extents_may_overlap(context, builder, *ends)

    def own_version(
        self, step: Step, typed: list[tuple[Any, Any]], stays_a_number: Any
    ) -> tuple[Any, Any] | None:
        """The type and value of the step's result, unless Numba's own version will do."""
        name, gives = step.name, plain(step.result.kind)
        if step.is_in_place:
            return gives, self._in_place(step, gives, *typed)
        if stays_a_number or step.function is np.square:
            return self._apply(step.function, *typed)
        if name == "abs":
            return self._apply(np.absolute, *typed)
        if name == "np.clip":
            raised = self._apply(np.maximum, *typed[:2])
            clipped = self._apply(np.minimum, raised, typed[2])
            self.decref(*raised)
            return clipped
        if name == "np.argsort":
            order = gives, self._run(ours.stable_order, gives, typed[0])
            if not step.keywords or step.operands[1].kind not in ours.STABLE:
                reason = 'NumPy leaves the order of equal values open; add kind="stable"'
                self.require(self._run(ours.has_no_ties, types.boolean, typed[0], order), reason)
            return order
        if name == "ndarray.astype" and isinstance(gives.dtype, types.Integer):
            self._require_within(gives.dtype.minval, gives.dtype.maxval, typed[0])
        elif name in ("np.median", "np.sort", "ndarray.sort"):
            self.require(self._run(ours.has_no_nan, types.boolean, typed[0]))
        function = ours.REPLACEMENTS.get((name, step.signature[-2:]))
        if function is None or len(typed) != 1:
            return None
        return gives, self._run(function, gives, typed[0])

    def _in_place(
        self, step: Step, gives: Any, target: tuple[Any, Any], other: tuple[Any, Any]
    ) -> Any:
        """`target += other`, and the like."""
        builder, change = self.builder, step.statement.value.fn

        def cast(typed: tuple[Any, Any]) -> Any:
            return self.context.cast(builder, typed[1], typed[0], gives)

        def from_a_copy() -> Any:
            copy = other[0].copy(layout="C", readonly=False), self._copy(*other)
            changed = cast(self._apply(change, target, copy))
            self.decref(*copy)
            return changed

        def directly() -> Any:
            return cast(self._apply(change, target, other))

        def on_an_array() -> Any:
            if not isinstance(other[0], types.Array):
                return directly()
            shapes = (cgutils.unpack_tuple(builder, self._array(*t).shape) for t in (target, other))
            for own, given in zip(*map(reversed, shapes), strict=False):
                fits = (builder.icmp_signed("==", given, length) for length in (own, WHOLE(1)))
                self.require(builder.or_(*fits))
            # NumPy acts as if it had read all of `other` first.
            return self._either(self._overlap(target, other), from_a_copy, directly)

        if not (self.guards.mixes_numbers_and_arrays and step.signature in _ON_NUMBERS):
            return on_an_array()
        return self._either(
            self._is(Origin.NUMBER, *target),
            lambda: cast(self._apply(step.function, target, other)),
            on_an_array,
        )

    def _set_attribute(self, view: View, inst: Any) -> None:
        """`self.x = value`, and the same on a link or on an object that the node holds."""
        record, place = view.record, (*view.place, inst.attr)
        given, value = self.typeof(inst.value.name), self.loadvar(inst.value.name)
        if is_constant(place) or place[:2] == ("self", "node"):
            raise errors.TypingError(f"{'.'.join(place)} cannot be changed", loc=inst.loc)
        if not record.can_hold(place, types.unliteral(given), inst.loc):
            return  # everything will be compiled again, or vetting will object
        context, builder, kind = self.context, self.builder, record.type_at(place)
        pointer = record.pointer(context, builder, self.loadvar(inst.target.name), place)
        self.require_exact_conversion(value, given, kind)
        if not isinstance(kind, types.Array):
            builder.store(context.cast(builder, value, given, kind), pointer)
            return
        if record.leaves[place].length:  # as after `self.x += y`, which gives the array itself
            ends = (
                self._array(*each).data for each in ((given, value), (kind, builder.load(pointer)))
            )
            self.require(builder.icmp_unsigned("==", *ends))
            return
        keep_reference_counts(builder)
        old = builder.load(pointer)
        if isinstance(given, types.Array):
            new = self._kept(given, value)
        else:
            self.require_exact_conversion(value, given, kind.dtype)
            number = kind.dtype, context.cast(builder, value, given, kind.dtype)
            new = self._marked(WHOLE(Origin.NUMBER), self._run(ours.holding, kind, number))
        if place == ("self", "estimate"):  # the observer would object
            lengths = (self._array(kind, each).nitems for each in (old, new))
            self.require(builder.icmp_signed("==", *lengths))
            self.require(builder.not_(self._is(Origin.NUMBER, kind, new)))
        self.decref(kind, old)
        builder.store(new, pointer)

    def _kept(self, kind: Any, value: Any) -> Any:
        """A new reference to an array, for an attribute to hold."""

        def itself() -> Any:
            self.incref(kind, value)
            return value

        if kind.mutable:
            return itself()
        # Later frames are written over this one. Nobody may change it, so a copy is as good.
        kept = self._either(
            self._is(Origin.FRAME, kind, value), lambda: self._copy(kind, value), itself
        )
        is_number = self._is(Origin.NUMBER, kind, value)
        origin = self.builder.select(is_number, WHOLE(Origin.NUMBER), WHOLE(Origin.SHARED))
        return self._marked(origin, kept)


def _also_type(function: Any, pattern: str, gives: Callable[..., Any]) -> None:
    """Lets Numba type a call for which `ArrayLower` has code of its own.

    `pattern` is as in `safe_list`. `gives` returns the call's type. It is given a function that
    finds the type of any other call, and then the operands' types.
    """

    class Template(templates.AbstractTemplate):
        def generic(self, arguments: Any, named: Any) -> Any:
            def result(callee: Any, *kinds: Any) -> Any:
                typed = self.context.resolve_value_type(callee)
                return self.context.resolve_function_type(typed, kinds, {}).return_type

            if named or not re.fullmatch(pattern, "".join(map(spelled, arguments))):
                return None
            return templates.signature(gives(result, *arguments), *arguments)

    templates.infer_global(function)(Template)


_also_type(abs, "[BIF].", lambda result, x: result(np.absolute, x))
_also_type(
    np.clip, "[bif]{3}", lambda result, x, a, b: result(np.minimum, result(np.maximum, x, a), b)
)
for _name in ("add", "sub", "mul", "truediv"):  # `total += array` makes an array of a number
    _typing = partial(lambda plainly, result, a, b: result(plainly, a, b), getattr(operator, _name))
    _also_type(getattr(operator, f"i{_name}"), "[bif][BIFN].", _typing)
