"""How compiled code sees `self`, a link and a frame.

Each is a record on the stack, which a stage fills from one trial's cells and empties again. Once
the methods are inlined the record becomes registers, and the loop over trials can be vectorized.
"""

import inspect
from collections.abc import Callable, Mapping
from enum import IntEnum
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils, errors, imputils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

from simnet.engines.general.attributes import ADDRESS_ROW, Fixed, Leaf, Place, Shape
from simnet.engines.general.reachable_code import function_of

NUMBERS: dict[str, Any] = {"b": types.boolean, "i": types.int64, "f": types.float64}
_SCALARS = (types.Boolean, types.Integer, types.Float)
_CONSTANT = (("self", "parameters"), ("frame",))
_serial = count()
#: A stage has room on its stack for so many vectors, of up to so many items each.
SPARE_VECTORS, SPARE_ITEMS = 32, 128


class Origin(IntEnum):
    """Where an array comes from. It is kept in the `parent` field, which Numba passes to views."""

    OWN = 0
    #: It is read-only or other nodes have it too, so compiled code may not change it.
    SHARED = 1
    #: It lies in a frame's cells, which later frames reuse.
    FRAME = 2
    #: It has length 1, and stands for a number in an attribute that is at other times an array.
    NUMBER = 3


class Record:
    """The leaves of `self`, a link or a frame. `translate` makes a function callable from it."""

    def __init__(
        self, root: str, shapes: Mapping[Place, Shape], translate: Callable[..., Any]
    ) -> None:
        self.root, self.translate, self.serial = root, translate, next(_serial)
        self.shapes = {place: shape for place, shape in shapes.items() if place[0] == root}
        self.leaves = {p: shape for p, shape in self.shapes.items() if isinstance(shape, Leaf)}
        #: Leaves that the code turns out to give wider values than they start with.
        self.widened: dict[Place, Leaf] = {}
        self.view = View(self, (root,))

    def type_at(self, place: Place) -> Any:
        """Numba's type for what is at this place."""
        shape = self.shapes[place]
        if isinstance(shape, Fixed):
            return types.none if shape.value is None else types.literal(shape.value)
        if not isinstance(shape, Leaf):
            return View(self, place)
        if shape.ndim:
            dtype = from_dtype(np.dtype(shape.dtype))
            return types.Array(dtype, shape.ndim, shape.layout, readonly=is_constant(place))
        numbers = [NUMBERS[kind] for kind in shape.kinds]
        return types.BaseTuple.from_types(numbers) if shape.is_tuple else numbers[0]

    def can_hold(self, place: Place, given: Any, loc: Any) -> bool:
        """Whether the leaf holds values of this type as it is. If not, it is noted as `widened`."""
        leaf = self.leaves.get(place)
        if not (wider := leaf and _holding_both(self.widened.get(place, leaf), given)):
            if function_of(View(self, place[:-1]).owner, place[-1]):
                raise errors.TypingError("a property cannot be set; call a method", loc=loc)
            raise errors.TypingError(
                f"{'.'.join(place)} starts as one kind of thing and is set to another ({given}); "
                "it must stay a number, a tuple of numbers or an array",
                loc=loc,
            )
        if wider != leaf:
            self.widened[place] = wider
        is_array = isinstance(given, types.Array)
        return wider == leaf and not (is_array and as_dtype(given.dtype).name != wider.dtype)

    def struct(self, context: Any) -> Any:
        """The record's layout in memory: a member for each leaf, and then one for `spare`."""
        members = [context.get_value_type(self.type_at(place)) for place in self.leaves]
        return ir.LiteralStructType([*members, ir.IntType(64).as_pointer()])

    def spare(self, context: Any, builder: Any, record: Any) -> Any:
        """Where the record keeps the address of the stage's room for vectors."""
        typed = builder.bitcast(record, self.struct(context).as_pointer())
        return cgutils.gep_inbounds(builder, typed, 0, len(self.leaves))

    def pointer(self, context: Any, builder: Any, record: Any, place: Place) -> Any:
        """The address of a leaf, given that of the record."""
        typed = builder.bitcast(record, self.struct(context).as_pointer())
        return cgutils.gep_inbounds(builder, typed, 0, list(self.leaves).index(place))


def _holding_both(leaf: Leaf, given: Any) -> Leaf | None:
    """The leaf that can hold its own values and those of this type."""
    if isinstance(given, types.Array):
        if leaf.is_tuple or given.ndim != (leaf.ndim or 1):
            return None
        dtype = np.result_type(leaf.dtype or NUMBERS[leaf.kinds].name, as_dtype(given.dtype)).name
        layout: Any = leaf.layout if given.layout == "C" else "A"
        return leaf._replace(dtype=dtype, ndim=given.ndim, layout=layout)
    is_tuple = isinstance(given, types.BaseTuple)
    parts = list(given) if is_tuple else [given]
    if leaf.is_tuple != is_tuple or not all(isinstance(part, _SCALARS) for part in parts):
        return None
    ranks = [next(i for i, kind in enumerate(_SCALARS) if isinstance(part, kind)) for part in parts]
    if leaf.ndim:
        dtype = np.result_type(leaf.dtype, as_dtype(given)).name
        return Leaf(leaf.kinds or "bif"[ranks[0]], False, dtype, leaf.ndim, leaf.layout)
    if len(parts) != len(leaf.kinds):
        return None
    pairs = zip(leaf.kinds, ranks, strict=True)
    kinds = ("bif"[max("bif".index(own), rank)] for own, rank in pairs)
    return Leaf("".join(kinds), leaf.is_tuple)


def is_constant(place: Place) -> bool:
    """Whether it is in the parameters or a frame, which no protocol may change."""
    return any(place[: len(start)] == start for start in _CONSTANT)


class View(types.Type):
    """An object within a record. Its value is the address of the whole record."""

    #: How `safe_list` spells it.
    letter = "x"

    def __init__(self, record: Record, place: Place) -> None:
        self.record, self.place = record, place
        super().__init__(".".join(place))

    @property
    def key(self) -> Any:
        return self.record.serial, self.place

    @property
    def mangling_args(self) -> Any:
        return f"{self.name}{self.record.serial}", ()

    @property
    def owner(self) -> type:
        owner = self.record.shapes[self.place]
        assert isinstance(owner, type)
        return owner

    def callee(self, name: str) -> Any:
        function = function_of(self.owner, name)
        return function and types.Dispatcher(self.record.translate(function))

    def is_a(self, kind: type, name: str) -> bool:
        return isinstance(inspect.getattr_static(self.owner, name, None), kind)


register_model(View)(models.OpaqueModel)


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    """Tells Numba the type of `view.name`: a leaf, an inner object, a property or a method."""

    key = View

    def generic_resolve(self, view: View, name: str) -> Any:  # type: ignore[override]
        if (*view.place, name) in view.record.shapes:
            return view.record.type_at((*view.place, name))
        if not (callee := view.callee(name)):
            raise errors.TypingError(_lacking(view, name))
        if view.is_a(property, name):
            return callee.get_call_type(self.context, (view,), {}).return_type

        class Method(templates.AbstractTemplate):
            key = _method_key(name)

            def generic(self, arguments: Any, named: Any) -> Any:
                if view.is_a(staticmethod, name):
                    return callee.get_call_type(self.context, arguments, named).replace(recvr=view)
                return callee.get_call_type(self.context, (view, *arguments), named).as_method()

        return types.BoundFunction(Method, view)


def _lacking(view: View, name: str) -> str:
    """Why a view has no such attribute, in words."""
    if view.place == ("frame",):
        return f"the frame has no field {name!r}"
    if view.place == ("link",) and name == "mixing":
        return "a link has `mixing` only if the scenario sets that key"
    if view.place in (("link",), ("out_link",)):
        return f"a link has no number {name!r}; declare it in {view.place[0]}_state"
    if name == "fork":
        return "a stream cannot be forked in a round; keep `self.node.random.fork(...)` from start"
    if name.endswith("_neighbours"):
        return "labels are text; use in_degree, out_degree and link.index"
    what = "a bool, an int, a float or a plain NumPy array with an axis"
    return f"start does not leave {view}.{name} in every node as {what}"


@cache
def _method_key(name: str) -> Any:
    @lower_builtin((View, name), View, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        view = called.args[0]
        if view.is_a(staticmethod, name):
            called, arguments = called.replace(args=called.args[1:]), arguments[1:]
        return _call(context, builder, view.callee(name), called, arguments)

    return View, name


def _call(context: Any, builder: Any, callee: Any, called: Any, arguments: Any) -> Any:
    function = context.get_function(callee, called)
    result = function(builder, arguments)
    context.add_linking_libs(getattr(function, "libs", ()))
    return result


@lower_getattr_generic(View)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, view: View, value: Any, name: str) -> Any:
    """The machine code for `view.name`."""
    record, place = view.record, (*view.place, name)
    if place not in record.shapes:
        getter = view.callee(name)
        called = getter.get_call_type(context.typing_context, (view,), {})
        return _call(context, builder, getter, called, [value])
    shape, kind = record.shapes[place], record.type_at(place)
    if isinstance(shape, Fixed):
        return context.get_dummy_value()
    if not isinstance(shape, Leaf):
        return value
    read = builder.load(record.pointer(context, builder, value, place))
    if shape.length:  # with all but its address constant, LLVM drops most checks on it
        array, size = context.make_array(kind)(context, builder), np.dtype(shape.dtype).itemsize
        data = builder.extract_value(read, ADDRESS_ROW)
        origin = ir.IntType(64)(Origin.FRAME if place[0] == "frame" else Origin.OWN)
        sizes = [[context.get_constant(types.intp, n)] for n in (shape.length, size)]
        populate_array(
            array, data, sizes[0], sizes[1], size, None, origin.inttoptr(array.parent.type)
        )
        return array._getvalue()
    return imputils.impl_ret_borrowed(context, builder, kind, read)


@templates.infer
class _Items(templates.AbstractTemplate):
    """As in `self.node.data["matrix"]`."""

    key = "static_getitem"

    def generic(self, arguments: Any, named: Any) -> Any:
        view, name = arguments
        if isinstance(view, View) and issubclass(view.owner, dict):
            if (*view.place, name) not in view.record.shapes:
                raise errors.TypingError(f"{view}[{name!r}] is not a number or array in every node")
            return templates.signature(view.record.type_at((*view.place, name)), *arguments)
        return None


@lower_builtin("static_getitem", View, types.StringLiteral)  # type: ignore[untyped-decorator]
def _read_item(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    return _read(context, builder, called.args[0], *arguments)


def _conversion_to(kind: Any) -> Any:
    """`int` or `float`. Numba's own leave a narrow number narrow."""

    def convert(_: Any, given: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            if isinstance(given, types.StringLiteral):
                return context.get_constant(kind, float(given.literal_value))
            return context.cast(builder, values[0], given, kind)

        is_text = isinstance(given, types.StringLiteral) and kind == types.float64
        is_number = isinstance(getattr(given, "type", given), _SCALARS)
        if not (is_text or is_number):
            return None
        return kind(given), generate

    convert.__name__ = kind.name.removesuffix("64")
    return intrinsic(prefer_literal=True)(convert)


as_int, as_float = _conversion_to(types.int64), _conversion_to(types.float64)
