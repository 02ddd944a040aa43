"""Machine code for steps on numbers. It does what Python does, or else gives the trial up.

Left to itself Numba wraps integers around, returns NaN where `math` raises, rounds `x**3` twice,
and has its own view of NaN in `min` and `max`. A guard is a test that compiled code makes as it
runs. If it fails, the trial is given up, and SimPy runs it from round 0.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, lowering
from numba.core import ir as numba_ir

from simnet.engines.general.attributes import Leaf
from simnet.engines.general.safe_list import items_of, plain, spelled
from simnet.engines.general.steps import CONSTANT, CONVERT, PICK, Step
from simnet.engines.general.vetting import identity_of

REAL, WHOLE = ir.DoubleType(), ir.IntType(64)
#: A little below 2^63, since the test itself is made in reals.
LARGEST_WHOLE = 2.0**63 * (1 - 1e-9)
#: Up to here a real holds every whole number.
_EXACT = 2**53
_TO_WHOLE = ("int", "np.int64", "round", "math.floor", "math.ceil", "math.trunc")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
#: Numba's own errors have the status 1. A higher one is this plus a place in `Guards.causes`.
FIRST_CAUSE = 2
_BEYOND = (
    "a number here is too large, or otherwise one that only Python handles; use a real for a "
    "whole number that keeps growing, and test for a real that may not be finite"
)
_NEGATIVE_POWER = "a whole number has a negative power; make the base a real, as in 2.0 ** -n"


@dataclass
class Guards:
    """What the guards of one protocol share."""

    #: `Findings.maybe_whole`, from an earlier attempt at compiling.
    maybe_whole: set[Hashable] = field(default_factory=set)
    #: Whether some attribute is now a number and now an array.
    mixes_numbers_and_arrays: bool = False
    leaves: Mapping[Any, Leaf] = field(default_factory=dict)
    #: How many steps have been given room on the stack.
    spare_vectors: int = 0
    #: For each guard, its place in the source and the reason.
    causes: list[tuple[Any, str]] = field(default_factory=list)


class NumberLower(lowering.Lower):
    """Writes a function's machine code, statement by statement."""

    context: Any
    builder: Any
    metadata: Any
    loc: Any

    @cached_property
    def _steps(self) -> dict[int, Step]:
        """By statement. Those that are not listed will never run."""
        steps = self.metadata["listing"].steps
        return {id(s.statement): s for s in steps if s.safety and s.name != CONVERT}

    @property
    def guards(self) -> Guards:
        guards: Guards = self.metadata["guards"]
        return guards

    def lower_inst(self, inst: Any) -> None:
        """Numba calls this for each statement."""
        self.loc, step = inst.loc, self._steps.get(id(inst))
        source: Any = getattr(inst, "value", None)
        if isinstance(inst, numba_ir.Assign) and getattr(source, "op", "cast") == "cast":
            for variable in inst.list_vars()[:-1]:
                kinds = self.typeof(variable.name), self.typeof(inst.target.name)
                self.require_exact_conversion(self.loadvar(variable.name), *kinds)
        elif isinstance(inst, numba_ir.Return):
            kinds = self.typeof(source.name), self.fndesc.restype
            self.require_exact_conversion(self.loadvar(source.name), *kinds)
        if (
            step is None
            or step.name in ("is", "is_not")
            or (result := self.lower_step(step)) is None
        ):
            super().lower_inst(inst)
        elif isinstance(inst, numba_ir.Assign):
            self.storevar(result, inst.target.name)
        if step and step.name not in (PICK, CONSTANT):
            self.check_result(step)

    def require(self, condition: Any, reason: str = _BEYOND) -> None:
        """Writes a guard. The reason goes in a note, with the line."""
        with self.builder.if_then(self.builder.not_(condition), likely=False):
            status = FIRST_CAUSE + len(self.guards.causes)
            self.guards.causes.append((self.loc, reason))
            # Numba prunes reference counts on a path only if it sees an exception there.
            self.call_conv.set_static_user_exc(self.builder, ArithmeticError)
            self.builder.ret(ir.IntType(32)(status))

    def operand(self, step: Step, place: int, kind: Any = None) -> Any:
        """Its value, as this type or its own. If it is None the trial is given up."""
        value: Any = step.operands[place]
        name, held = value.key[1], value.kind
        source = getattr(step.statement, "value", None)
        if place == 0 and source and getattr(source, "op", None) == "call":
            callee = self.typeof(source.func.name)
            if isinstance(callee, types.BoundFunction):
                # By the call of `x.sum()` Numba may have dropped `x`. The method still holds it.
                name, held = source.func.name, callee.this
        own = self.context.cast(self.builder, self.loadvar(name), held, plain(held))
        return self.context.cast(self.builder, own, plain(held), kind or plain(value.kind))

    def is_below(self, real: Any, limit: float) -> Any:
        """In magnitude. NaN is not."""
        fabs = self.builder.module.declare_intrinsic("llvm.fabs", [REAL])
        return self.builder.fcmp_ordered("<", self.builder.call(fabs, [real]), REAL(limit))

    def require_exact_conversion(self, value: Any, had: Any, has: Any) -> None:
        """Python would keep a whole number, with more digits than a real has."""
        builder = self.builder
        if isinstance(had, types.Optional):
            optional = self.context.make_helper(builder, had, value)
            with builder.if_then(cgutils.as_bool_bit(builder, optional.valid)):
                self.require_exact_conversion(optional.data, had.type, has)
        elif isinstance(had, types.BaseTuple) and isinstance(plain(has), types.BaseTuple):
            parts = cgutils.unpack_tuple(builder, value)
            for each in zip(parts, items_of(had), items_of(has), strict=True):
                self.require_exact_conversion(*each)
        elif spelled(had) + spelled(has) == "if":
            shifted = builder.add(value, WHOLE(_EXACT))
            self.require(builder.icmp_unsigned("<=", shifted, WHOLE(2 * _EXACT)))

    def lower_step(self, step: Step) -> Any:
        """Writes the step's guards. Returns its result, or None to leave that to Numba."""
        name, signature, builder = step.name, step.signature, self.builder
        if not signature or signature.strip("bifn") or name in (PICK, CONSTANT):
            return None
        values = [self.operand(step, i) for i in range(len(signature))]
        gives, kinds = plain(step.result.kind), [plain(v.kind) for v in step.operands]
        # Python compares and divides whole numbers without first making reals of them.
        if (name in (*_COMPARISONS, "min", "max") and "f" in signature) or (
            name == "/" and "f" not in signature
        ):
            for value, kind in zip(values, kinds, strict=True):
                self.require_exact_conversion(value, kind, types.float64)
        if name == "range":  # Numba counts its length in 64 bits
            for value in values:
                self.require(builder.icmp_signed(">=", builder.add(value, WHOLE(2**62)), WHOLE(0)))
        if name in ("/", "//", "%", "divmod"):  # Numba's own test would not give the line
            is_usable = self.context.is_true(builder, kinds[1], values[1])
            self.require(is_usable, "it divides by zero; test the divisor first")
        if name in _TO_WHOLE and signature == "i":  # Numba would go by way of a real
            return values[0]
        if name in _TO_WHOLE and (isinstance(kinds[0], types.Float) or kinds[0] == types.uint64):
            self.require(self.is_below(self.operand(step, 0, types.float64), LARGEST_WHOLE))
        elif spelled(gives) in ("i", "<ii>"):
            self._require_no_overflow(step)
        if gives != types.float64:
            return None
        reals = [self.operand(step, i, gives) for i in range(len(signature))]
        if name in ("min", "max"):
            result = reals[0]
            for real in reals[1:]:
                is_better = builder.fcmp_ordered("<" if name == "min" else ">", real, result)
                result = builder.select(is_better, real, result)
        elif name in ("**", "math.pow"):
            result = self._power(*reals)
        else:
            return None
        return self.context.cast(builder, result, gives, step.result.kind)

    def check_result(self, step: Step) -> None:
        """Writes the guards that need the step's result."""
        may_be_whole = identity_of(step, self.metadata["listing"]) in self.guards.maybe_whole
        if may_be_whole:
            for place, value in enumerate(step.operands):
                self.require_exact_conversion(
                    self.operand(step, place), plain(value.kind), types.float64
                )
        if spelled(step.result.kind) != "f":
            return
        builder, name = self.builder, step.statement.target.name
        result = self.context.cast(builder, self.loadvar(name), step.result.kind, types.float64)
        if step.name.startswith("math."):
            reals = [self.operand(step, i, types.float64) for i in range(len(step.operands))]
            self._require_finite(result, reals)
            if step.name in ("math.copysign", "math.atan2"):  # a whole zero has no sign
                signed = reals[1:] if step.name == "math.copysign" else reals
                for real in signed:
                    self.require(builder.fcmp_unordered("!=", real, REAL(0)))
        if may_be_whole:
            is_infinite = builder.not_(self.is_below(result, math.inf))
            self.require(builder.or_(self.is_below(result, _EXACT), is_infinite))
            if step.name == "**":  # NumPy's whole numbers have no negative powers
                exponent = self.operand(step, 1, types.float64)
                self.require(builder.fcmp_unordered(">=", exponent, REAL(0)), _NEGATIVE_POWER)

    def _require_finite(self, result: Any, arguments: list[Any]) -> None:
        """An infinity or NaN may pass through, but may not arise."""
        builder, is_fine = self.builder, self.is_below(result, math.inf)
        for argument in arguments:
            is_fine = builder.or_(is_fine, builder.fcmp_unordered("uno", argument, argument))
            is_fine = builder.or_(is_fine, builder.fcmp_ordered("==", argument, result))
        self.require(is_fine)

    def _power(self, base: Any, exponent: Any) -> Any:
        """By the C library, as Python's is. LLVM would put products and roots in its place."""
        kind = ir.FunctionType(REAL, [REAL, REAL])
        power = cgutils.get_or_insert_function(self.builder.module, kind, "pow")
        for attribute in ("nobuiltin", "nounwind", "readnone"):
            power.attributes.add(attribute)
        self._require_finite(result := self.builder.call(power, [base, exponent]), [base, exponent])
        return result

    def _require_no_overflow(self, step: Step) -> None:
        """Python's whole numbers grow without limit, and ours have 64 bits."""
        builder, count = self.builder, len(step.operands)
        name = {"np.add": "+", "np.subtract": "-", "np.multiply": "*"}.get(step.name, step.name)
        left, right = (self.operand(step, i, types.int64) for i in (0, count - 1))
        reals = [self.operand(step, i, types.float64) for i in (0, count - 1)]
        if name in ("+", "-"):  # by signs, which vector instructions can test
            if name == "+":
                result = builder.add(left, right)
                other = builder.xor(right, result)
            else:
                result = builder.sub(left, right)
                other = builder.xor(right, left)
            signs = builder.and_(builder.xor(left, result), other)
            self.require(builder.icmp_signed(">=", signs, WHOLE(0)))
        elif name == "*" and (factors := [v.kind for v in step.operands if _is_constant(v.kind)]):
            # As a range of whole numbers, which LLVM can often tell is met.
            other = right if _is_constant(step.operands[0].kind) else left
            most = (2**63 - 1) // max(abs(factors[0].literal_value), 1)
            shifted = builder.add(other, WHOLE(most))
            self.require(builder.icmp_unsigned("<=", shifted, WHOLE(2 * most)))
        elif name in ("*", "np.square"):
            self.require(self.is_below(builder.fmul(*reals), LARGEST_WHOLE))
        elif name == "**":
            self.require(builder.icmp_signed(">=", right, WHOLE(0)), _NEGATIVE_POWER)
            self.require(self.is_below(self._power(*reals), LARGEST_WHOLE))
        elif name in ("<<", ">>"):
            self.require(builder.icmp_unsigned("<", right, WHOLE(64)))
            if name == "<<":
                undone = builder.ashr(builder.shl(left, right), right)
                self.require(builder.icmp_signed("==", undone, left))
        elif name in ("neg", "abs", "//", "%", "divmod"):  # −2^63 has no positive counterpart
            self.require(builder.icmp_signed("!=", left, WHOLE(-(2**63))))


def _is_constant(kind: Any) -> bool:
    return isinstance(kind, types.IntegerLiteral)
