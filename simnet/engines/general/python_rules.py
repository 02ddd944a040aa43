"""Compiling a protocol's functions so that they do what Python does, or else raise.

Left to itself Numba wraps integers around, cuts a real down to fit an integer attribute, returns
NaN where `math` raises, rounds `x**3` twice, and has its own view of NaN in `min` and `max`.
"""

import math
import operator
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import (
    cgutils,
    compiler,
    compiler_machinery,
    errors,
    lowering,
    typed_passes,
    untyped_passes,
)
from numba.core import ir as numba_ir
from numba.core.typing import templates
from numba.np.numpy_support import as_dtype

from simnet.engines.compiling import UNWRAPPED
from simnet.engines.general.refusals import Vetting, refuse_call, refuse_narrow
from simnet.engines.general.survey import Leaf, is_followed, members_of, names_in, outer_values
from simnet.engines.general.views import View, is_constant

_REAL, _WHOLE = ir.DoubleType(), ir.IntType(64)
_SCALARS = (types.Boolean, types.Integer, types.Float)
_ROUNDING = (int, round, math.floor, math.ceil, math.trunc)
_SAFE_SIZE = 2.0**63 * (1 - 1e-9)


class _Lower(lowering.Lower):
    context: Any
    builder: Any

    def _require(self, condition: Any) -> None:
        with self.builder.if_then(self.builder.not_(condition), likely=False):
            self.return_exception(ArithmeticError)

    def _as(self, kind: Any, variable: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _is_below(self, real: Any, limit: float) -> Any:
        fabs = self.builder.module.declare_intrinsic("llvm.fabs", [_REAL])
        return self.builder.fcmp_ordered("<", self.builder.call(fabs, [real]), _REAL(limit))

    def _require_finite(self, result: Any, arguments: list[Any]) -> None:
        """An infinity or NaN may pass through, but may not arise."""
        is_fine = self._is_below(result, math.inf)
        for argument in arguments:
            is_fine = self.builder.or_(
                is_fine, self.builder.fcmp_unordered("uno", argument, argument)
            )
            is_same = self.builder.fcmp_ordered("==", argument, result)
            is_fine = self.builder.or_(is_fine, is_same)
        self._require(is_fine)

    def _power(self, *variables: Any) -> Any:
        """By the C library, as Python's is. LLVM would put products and roots in its place."""
        kind = ir.FunctionType(_REAL, [_REAL, _REAL])
        power = cgutils.get_or_insert_function(self.builder.module, kind, "pow")
        for attribute in ("nobuiltin", "nounwind", "readnone"):
            power.attributes.add(attribute)
        arguments = [self._as(types.float64, variable) for variable in variables]
        self._require_finite(result := self.builder.call(power, arguments), arguments)
        return result

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        builder, operands = self.builder, (expr.lhs, expr.rhs)
        gives = self.fndesc.calltypes[expr].return_type
        refuse_narrow([self.typeof(operand.name) for operand in operands], expr.loc)
        if op is operator.pow and gives == types.float64:
            return self.context.cast(builder, self._power(*operands), gives, resty)
        if gives == types.int64:
            self._require_fitting(op, operands)
        return super().lower_binop(resty, expr, op)

    def _require_fitting(self, op: Any, operands: tuple[Any, Any]) -> None:
        builder = self.builder
        left, right = (self._as(types.int64, operand) for operand in operands)
        if op in (operator.add, operator.sub):  # by signs, which vector instructions can test
            result = (builder.add if op is operator.add else builder.sub)(left, right)
            other = builder.xor(right, result if op is operator.add else left)
            signs = builder.and_(builder.xor(left, result), other)
            self._require(builder.icmp_signed(">=", signs, _WHOLE(0)))
        elif op is operator.mul:
            product = builder.fmul(*(self._as(types.float64, operand) for operand in operands))
            self._require(self._is_below(product, _SAFE_SIZE))
        elif op is operator.pow:
            self._require(builder.icmp_signed(">=", right, _WHOLE(0)))
            self._require(self._is_below(self._power(*operands), _SAFE_SIZE))
        elif op in (operator.lshift, operator.rshift):
            self._require(builder.icmp_unsigned("<", right, _WHOLE(64)))
            if op is operator.lshift:
                undone = builder.ashr(builder.shl(left, right), right)
                self._require(builder.icmp_signed("==", undone, left))

    def lower_call(self, resty: Any, expr: Any) -> Any:
        builder, gives = self.builder, self.fndesc.calltypes[expr].return_type
        called, kinds = self.typeof(expr.func.name), [self.typeof(a.name) for a in expr.args]
        function = getattr(called, "typing_key", None)
        refuse_call(function, kinds, bool(expr.kws), expr.loc)
        if not (kinds and all(isinstance(kind, _SCALARS) for kind in kinds)) or expr.kws:
            return super().lower_call(resty, expr)
        if function in _ROUNDING and gives == types.int64 and isinstance(kinds[0], types.Float):
            self._require(self._is_below(self._as(types.float64, expr.args[0]), _SAFE_SIZE))
        if gives != types.float64:
            return super().lower_call(resty, expr)
        reals = [self._as(gives, argument) for argument in expr.args]
        if function in (min, max):
            result = reals[0]
            for real in reals[1:]:
                is_better = builder.fcmp_ordered("<" if function is min else ">", real, result)
                result = builder.select(is_better, real, result)
        elif function in (pow, math.pow):
            result = self._power(*expr.args)
        else:
            result = super().lower_call(gives, expr)
            if getattr(function, "__module__", None) == "math":
                self._require_finite(result, reals)
        return self.context.cast(builder, result, gives, resty)

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, numba_ir.SetAttr) and isinstance(self.typeof(inst.target.name), View):
            self._assign(inst)
            return
        if isinstance(inst, numba_ir.SetItem | numba_ir.StaticSetItem):
            self._require_item_to_fit(inst)
        super().lower_inst(inst)

    def _require_item_to_fit(self, inst: Any) -> None:
        item = getattr(self.typeof(inst.target.name), "dtype", None)
        if isinstance(item, types.Integer) and isinstance(self.typeof(inst.value.name), _SCALARS):
            real = self._as(types.float64, inst.value)
            self._require(self.builder.fcmp_ordered(">=", real, _REAL(item.minval)))
            self._require(self.builder.fcmp_ordered("<", real, _REAL(item.maxval + 1)))

    def _assign(self, inst: Any) -> None:
        view, given = self.typeof(inst.target.name), types.unliteral(self.typeof(inst.value.name))
        record, place = view.record, (*view.place, inst.attr)
        if is_constant(place) or place[:2] == ("self", "node"):
            raise errors.TypingError(f"{'.'.join(place)} cannot be changed", loc=inst.loc)
        leaf = record.leaves.get(place)
        wider = leaf and _holding_both(record.widened.get(place, leaf), given)
        if not wider:
            raise errors.TypingError(
                f"{'.'.join(place)} starts as one kind of thing and is set to another ({given}); "
                "it must stay a number, a tuple of numbers or an array",
                loc=inst.loc,
            )
        if wider != leaf:  # everything will be compiled again
            record.widened[place] = wider
            return
        context, builder, kind = self.context, self.builder, record.type_at(place)
        pointer = record.pointer(context, builder, self.loadvar(inst.target.name), place)
        if kind == types.float64 and (given == types.int64 or place in record.once_whole):
            # Python may hold an integer here, with more digits than a real has.
            self._require(self._is_below(self._as(kind, inst.value), 2.0**53))
        if not wider.ndim:
            builder.store(self._as(kind, inst.value), pointer)
            return
        # As in Python, the name is bound to another array. The stage copies that back at its end.
        old, new = builder.load(pointer), self._as(given, inst.value)
        if isinstance(given, types.Array):
            shapes = (
                context.make_array(k)(context, builder, v).shape
                for k, v in ((kind, old), (given, new))
            )
            for pair in zip(*(cgutils.unpack_tuple(builder, s) for s in shapes), strict=True):
                self._require(builder.icmp_signed("==", *pair))
        if given == kind:
            self.incref(kind, new)
        else:
            copier = _converted if isinstance(given, types.Array) else _filled
            new = context.compile_internal(
                builder, copier, templates.signature(kind, kind, given), [old, new]
            )
        self.decref(kind, old)
        builder.store(new, pointer)


def _allow_number_in_place(in_place: Any, plain: Any) -> None:
    """`total += array` makes an array of a number. Numba can lower that, but does not type it."""

    class Template(templates.AbstractTemplate):
        def generic(self, arguments: Any, named: Any) -> Any:
            if isinstance(arguments[0], _SCALARS) and isinstance(arguments[1], types.Array):
                function = self.context.resolve_value_type(plain)
                return self.context.resolve_function_type(function, arguments, named)
            return None

    templates.infer_global(in_place)(Template)


for _name in ("add", "sub", "mul", "truediv"):
    _allow_number_in_place(getattr(operator, f"i{_name}"), getattr(operator, _name))


def _converted(like: Any, array: Any) -> Any:
    copy = np.empty(like.shape, like.dtype)
    for index, value in np.ndenumerate(array):
        copy[index] = value
    return copy


def _filled(like: Any, number: Any) -> Any:
    return np.full(like.shape, number, like.dtype)


def _holding_both(leaf: Leaf, given: Any) -> Leaf | None:
    """The leaf that can hold its own values and those of this type."""
    if isinstance(given, types.Array):
        if leaf.is_tuple or given.ndim != (leaf.ndim or 1):
            return None
        own = leaf.dtype or {"b": "bool", "i": "int64", "f": "float64"}[leaf.kinds]
        return Leaf(dtype=np.result_type(own, as_dtype(given.dtype)).name, ndim=given.ndim)
    is_tuple = isinstance(given, types.BaseTuple)
    parts = list(given) if is_tuple else [given]
    if leaf.is_tuple != is_tuple:
        return None
    if not all(isinstance(part, _SCALARS) for part in parts):
        return None
    if leaf.ndim:
        return Leaf(dtype=np.result_type(leaf.dtype, as_dtype(given)).name, ndim=leaf.ndim)
    ranks = [next(i for i, kind in enumerate(_SCALARS) if isinstance(part, kind)) for part in parts]
    kinds = ("bif"[max("bif".index(own), rank)] for own, rank in zip(leaf.kinds, ranks))  # noqa: B905
    return Leaf("".join(kinds), leaf.is_tuple) if len(parts) == len(leaf.kinds) else None


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "simnet_lowering"

    @property
    def lowering_class(self) -> Any:
        return _Lower


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swapped = {typed_passes.NativeLowering: _Lowering}
        pipeline.passes = [(swapped.get(step, step), text) for step, text in pipeline.passes]
        pipeline.add_pass_after(Vetting, untyped_passes.FixupArgs)
        pipeline.finalize()
        return [pipeline]


class Translator:
    """Gives the compiled form of a function, in which its helpers are compiled too."""

    def __init__(self) -> None:
        self._done: dict[FunctionType, Any] = {}

    def __call__(self, function: FunctionType) -> Any:
        if function not in self._done:
            code, scope = function.__code__, {"__name__": function.__module__ or "__main__"}
            cells = tuple(CellType() for _ in code.co_freevars)
            copy = FunctionType(code, scope, function.__name__, function.__defaults__, cells)
            self._done[function] = numba.njit(
                pipeline_class=_Compiler,
                boundscheck=True,
                forceinline=True,
                **UNWRAPPED,
            )(copy)
            for name, value in outer_values(function).items():
                scope[name] = self._value(value, names_in(function))
            for name, cell in zip(code.co_freevars, cells, strict=True):
                cell.cell_contents = scope.get(name)
        return self._done[function]

    def _value(self, value: Any, names: list[str]) -> Any:
        if not is_followed(value):
            return value
        if isinstance(value, FunctionType):
            return self(value)
        if isinstance(value, type) and issubclass(value, BaseException | tuple):
            return value
        namespace = ModuleType(value.__name__)  # of a module or a class, as in `Base.send(self, k)`
        for name, member in members_of(value, names).items():
            is_function = isinstance(member, FunctionType) and is_followed(member)
            setattr(namespace, name, self(member) if is_function else member)
        return namespace
