"""A compiled function as a list of steps, each one operation on values of known types."""

import builtins
import inspect
import math
import operator
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import CodeType, MemberDescriptorType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import ir, utils

from agents.fast_protocol import LINK_FACTS
from agents.protocol import Local
from simnet.engines.general.attributes import Leaf
from simnet.engines.general.reachable_code import function_of
from simnet.engines.general.safe_list import Safety, plain, safety_of, spelled
from simnet.engines.general.views import View, as_float, as_int

#: Steps that compute nothing. A CONVERT passes a whole value on, perhaps to a wider type. A PICK
#: packs values into a tuple or an iterator, or takes one out. A CONSTANT has its `value`.
CONVERT, PICK, CONSTANT = "convert", "pick", "constant"

_NAMES: dict[Any, str] = utils.OPERATORS_TO_BUILTINS | {
    operator.neg: "neg",
    operator.pos: "pos",
    operator.is_not: "is_not",
    operator.matmul: "@",
    pow: "**",
    as_float: "float",
    as_int: "int",
}
_LIBRARIES = {"": builtins, "math.": math, "np.": np, "np.linalg.": np.linalg}
_PICKS = ("build_tuple", "getiter", "iternext", "pair_first", "pair_second", "exhaust_iter")
#: What stands in a class for a slot, and for a field of a named tuple.
_PLAIN_MEMBERS = (MemberDescriptorType, type(inspect.getattr_static(Leaf, "kinds")))


class Value(NamedTuple):
    """A variable or an attribute, and Numba's type for it."""

    key: Hashable
    kind: Any


@dataclass(frozen=True, eq=False)
class Step:
    """One operation. `name` is as in `safe_list`, and `function` is what Python would call."""

    statement: Any
    name: str
    operands: list[Value]
    result: Value
    function: Any = None
    #: The names of the last operands.
    keywords: tuple[str, ...] = ()
    is_in_place: bool = False
    value: Any = None
    #: Why it cannot be compiled, if that is plain from the step alone.
    objection: str | None = None

    @cached_property
    def signature(self) -> str:
        """The operands' types, as `safe_list` spells them."""
        names = [""] * (len(self.operands) - len(self.keywords)) + [f"{k}=" for k in self.keywords]
        return "".join(n + spelled(v.kind) for n, v in zip(names, self.operands, strict=True))

    @cached_property
    def safety(self) -> Safety | None:
        """Its class in `safe_list`, or None if it is not listed."""
        if self.objection or "?" in self.signature + spelled(self.result.kind):
            return None
        if self.name in (CONVERT, PICK, CONSTANT):
            return Safety.EXACT
        return safety_of(self.name, self.signature)


@dataclass(eq=False)
class Listing:
    """The steps of one function, compiled for arguments of particular types."""

    code: CodeType
    arguments: list[Value] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    #: The protocol's functions that it calls, by the identity of the statement that does so.
    callees: dict[int, "Listing"] = field(default_factory=dict)


def listing_of(compiled: Any) -> Listing:
    """`compiled` is Numba's result of compiling a function of the protocol's."""
    listing: Listing = compiled.metadata["listing"]
    return listing


def steps_from(roots: Iterable[Listing]) -> list[tuple[Step, Listing]]:
    """The steps of these functions and of all that they call, each with its function."""
    listings = list(roots)
    for listing in listings:  # which grows
        listings += [
            callee for callee in dict.fromkeys(listing.callees.values()) if callee not in listings
        ]
    return [(step, listing) for listing in listings for step in listing.steps]


def name_of(function: Any) -> str:
    """A function's name, as `safe_list` writes it."""
    if function in _NAMES:
        return _NAMES[function]
    name = getattr(function, "__name__", "this call")
    owners = (prefix for prefix, at in _LIBRARIES.items() if getattr(at, name, None) is function)
    return next(owners, f"{getattr(function, '__module__', None) or 'a library'}'s ") + name


class Reader:
    """Makes the `listing` from Numba's state, just after it has inferred the types."""

    def __init__(self, state: Any, *, is_trusted: bool) -> None:
        self._state, self.listing = state, Listing(state.func_id.code)
        names = state.func_ir.arg_names
        self.listing.arguments = [
            Value((self.listing, i), state.typemap[f"arg.{name}"]) for i, name in enumerate(names)
        ]
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                if not is_trusted:
                    self.listing.steps += self._steps(statement)
                elif isinstance(statement, ir.Return):
                    result = Value((self.listing, "return"), state.return_type)
                    self.listing.steps.append(Step(statement, CONSTANT, [], result, value=1.0))

    def _of(self, variable: Any) -> Value:
        return Value((self.listing, variable.name), self._state.typemap[variable.name])

    def _index(self, item: Any) -> Value:
        """Of `a[i]`, or of `a[i] = x`."""
        if isinstance(item.index, ir.Var):
            return self._of(item.index)
        if isinstance(item.index_var, ir.Var):
            return self._of(item.index_var)
        return Value(None, numba.typeof(item.index))

    def _steps(self, statement: Any) -> Iterator[Step]:
        """Those of one statement. One that we do not know gives a step that is not listed."""
        nothing = Value(None, types.none)
        match statement:
            case ir.Assign():
                yield from self._assignment(statement, statement.value, self._of(statement.target))
            case ir.Return():
                result = Value((self.listing, "return"), self._state.return_type)
                yield Step(statement, CONVERT, [self._of(statement.value)], result)
            case ir.SetItem() | ir.StaticSetItem():
                operands = [self._of(statement.target), self._index(statement)]
                yield Step(statement, "setitem", [*operands, self._of(statement.value)], nothing)
            case ir.SetAttr() if isinstance(view := self._of(statement.target).kind, View):
                place = (*view.place, statement.attr)
                result = nothing
                if place in view.record.shapes:
                    result = Value(place, view.record.type_at(place))
                objection = _objection_to_setting(view, statement.attr)
                yield Step(
                    statement, CONVERT, [self._of(statement.value)], result, objection=objection
                )
            case ir.Jump() | ir.Branch() | ir.Del() | ir.StaticRaise() | ir.DynamicRaise():
                pass
            case _:
                yield Step(statement, type(statement).__name__.lower(), [], nothing)

    def _assignment(self, statement: Any, source: Any, result: Value) -> Iterator[Step]:
        step = Step(statement, CONVERT, [], result)
        if isinstance(source, ir.Var):
            yield replace(step, operands=[self._of(source)])
        elif isinstance(source, ir.Arg):
            argument = self.listing.arguments[source.index]
            if isinstance(argument.kind, types.Omitted):
                if any(map(str.isupper, spelled(result.kind))):
                    step = replace(step, objection="all calls share a default array; pass it in")
                yield replace(step, name=CONSTANT, value=argument.kind.value)
            else:
                yield replace(step, operands=[argument])
        elif not isinstance(source, ir.Expr):
            yield replace(step, name=CONSTANT, value=source.value)
        elif source.op in ("cast", "phi"):
            yield replace(step, operands=[*map(self._of, source.list_vars())])
        elif source.op in (*_PICKS, "null"):
            yield replace(step, name=PICK, operands=[*map(self._of, source.list_vars())])
        elif source.op == "getattr":
            yield from self._attribute(step, self._of(source.value), source.attr)
        elif source.op.endswith("getitem"):
            whole = self._of(source.value)
            if isinstance(whole.kind, View):
                yield from self._attribute(step, whole, source.index)
            else:
                yield replace(step, name="getitem", operands=[whole, self._index(source)])
        elif source.op == "call":
            yield from self._call(step, source)
        elif source.op in ("unary", "binop", "inplace_binop"):
            yield self._operator(step, source)
        else:
            yield replace(
                step, name={"build_map": "dict"}.get(source.op, source.op.removeprefix("build_"))
            )

    def _operator(self, step: Step, source: Any) -> Step:
        variables = [source.value] if source.op == "unary" else [source.lhs, source.rhs]
        operands = [*map(self._of, variables)]
        function = source.immutable_fn if source.op == "inplace_binop" else source.fn
        is_array = isinstance(plain(operands[0].kind), types.Array)
        if is_array and source.fn is operator.pow and operands[1].kind == types.literal(2):
            return replace(step, name="np.square", function=np.square, operands=operands[:1])
        step = replace(step, name=name_of(function), function=function, operands=operands)
        return replace(step, is_in_place=is_array and source.op == "inplace_binop")

    def _attribute(self, step: Step, holder: Value, name: str) -> Iterator[Step]:
        """`holder.name`."""
        kind, gives = plain(holder.kind), step.result.kind
        if isinstance(kind, View):
            step = replace(step, objection=_objection_to_reading(kind, name))
            if (place := (*kind.place, name)) in kind.record.shapes:
                yield replace(step, operands=[Value(place, kind.record.type_at(place))])
            elif isinstance(gives, types.BoundFunction):
                yield step
            else:  # a property
                callee = kind.callee(name)
                called = callee.get_call_type(self._state.typingctx, (kind,), {})
                yield from self._entering(step, callee.dispatcher.overloads[called.args], {})
        elif isinstance(kind, types.Module):
            yield replace(step, name=CONSTANT, value=getattr(kind.pymod, name))
        elif isinstance(kind, types.Array) and name in ("shape", "size", "ndim"):
            yield replace(step, name=CONSTANT, value=1, operands=[holder])
        elif isinstance(gives, types.BoundFunction | types.DType):
            yield replace(step, name=PICK)
        elif isinstance(kind, types.BaseNamedTuple) or name == "T":
            yield replace(step, name=PICK, operands=[holder])
        else:
            yield replace(step, name=f".{name}", operands=[holder])

    def _call(self, step: Step, call: Any) -> Iterator[Step]:
        """A call to one of the protocol's own functions, or else to a library's."""
        callee, called = self._of(call.func).kind, self._state.calltypes[call]
        operands, named = [*map(self._of, call.args)], {k: self._of(v) for k, v in call.kws}
        function, given = getattr(callee, "typing_key", None), called.args
        if call.vararg or call.varkwarg:
            step = replace(step, objection="`*` and `**` cannot pass arguments; write them out")
        if isinstance(callee, types.BoundFunction):
            lookup = self._state.func_ir.get_definition(call.func)
            holder, method = self._of(lookup.value), lookup.attr
            if isinstance(view := holder.kind, View):
                callee = view.callee(method)
                if not view.is_a(staticmethod, method):
                    operands, given = [holder, *operands], (view, *given)
            else:
                operands, function = [holder, *operands], getattr(np.ndarray, method, None)
                has_function = hasattr(np, method) and method not in ("sort", "astype")
                owner = "np" if has_function else "ndarray"
                step = replace(step, name=f"{owner}.{method}")
        elif isinstance(callee, types.NumberClass):
            function = getattr(np, callee.instance_type.name, None)
        compiled = isinstance(callee, types.Dispatcher) and callee.dispatcher.overloads.get(given)
        if compiled and "listing" in (compiled.metadata or ()):
            names = listing_of(compiled).code.co_varnames
            by_place = dict(enumerate(operands)) | {names.index(k): v for k, v in named.items()}
            yield from self._entering(step, compiled, by_place)
        elif isinstance(callee, types.ExceptionClass):  # it is raised, and SimPy takes over
            yield replace(step, name=PICK, result=Value(None, types.none))
        else:
            if step.name == CONVERT:  # it is not a method, which has been named above
                step = replace(step, name=name_of(function))
            function = {as_float: float, as_int: int}.get(function, function)
            operands += named.values()
            yield replace(step, function=function, operands=operands, keywords=(*named,))

    def _entering(self, step: Step, compiled: Any, given: dict[int, Value]) -> Iterator[Step]:
        """A call to another of the protocol's functions passes values in, and one back."""
        self.listing.callees[id(step.statement)] = callee = listing_of(compiled)
        for place, value in given.items():
            yield replace(step, operands=[value], result=callee.arguments[place])
        yield replace(step, operands=[Value((callee, "return"), compiled.signature.return_type)])


def _objection_to_reading(view: View, name: str) -> str | None:
    """Compiled code reads a copy of each attribute, so no code of the class's may stand behind."""
    owner: Any = view.owner
    member = inspect.getattr_static(owner, name, None)
    if issubclass(owner, dict):
        is_plain = owner is dict
    else:
        is_plain = not (function_of(owner, "__getattr__") or function_of(owner, "__getattribute__"))
        if (*view.place, name) in view.record.shapes and owner is not Local:
            is_plain &= isinstance(member, _PLAIN_MEMBERS) or not hasattr(member, "__get__")
        elif isinstance(member, property):
            is_plain &= type(member) is property
    if is_plain:
        return None
    return f"{view}.{name} is not a plain attribute; set one in start"


def _objection_to_setting(view: View, name: str) -> str | None:
    owner: Any = view.owner
    if len(view.place) == 1 and view.place != ("self",) and name in LINK_FACTS:
        return f"simnet itself sets a link's {name}; keep your own number in link_state"
    if function_of(owner, "__setattr__") or issubclass(owner, tuple):
        return f"{owner.__name__} is frozen, or has its own __setattr__; use a plain class"
    return _objection_to_reading(view, name)
