"""Compiling a protocol, once for each process, and saying why if that cannot be done."""

import linecache
import re
import threading
import traceback
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numba import types
from numba.core.errors import NumbaWarning
from numba.core.ir import Loc

from agents.fast_protocol import FastProtocol, writes
from channels.fields import Field
from channels.frame import Layout, fields_of
from simnet.engines.cohort import GivenUpError
from simnet.engines.general.attributes import METHODS, Attributes, Leaf, Place, Shape
from simnet.engines.general.number_rules import FIRST_CAUSE, Guards
from simnet.engines.general.reachable_code import ReachableCode, function_of
from simnet.engines.general.stages import SENT_ROUND, TAKE_THE_ROUND, Method, build_stages, rows_of
from simnet.engines.general.steps import listing_of, steps_from
from simnet.engines.general.translation import Translator
from simnet.engines.general.vetting import CHANGES_DTYPE, IS_NARROW, Holding, UnsafeStepError, vet
from simnet.engines.general.views import Record
from simnet.errors import shortened, some
from simnet.notices import announce

_RECORDS = {
    "send": ("self",),
    "send_to": ("self", "out_link"),
    "hear": ("self", "link", "frame"),
    "tally": ("self", "link"),
    "update": ("self",),
}
_PREAMBLE = re.compile(r"Failed in \w+ mode|- Resolution failure|Internal error at|During:|$")
_programs: dict[Hashable, "CompiledProgram | GivenUpError"] = {}
_lock = threading.Lock()


class CompilerError(GivenUpError):
    """Numba cannot compile the protocol at all."""


@dataclass(frozen=True, eq=False)
class CompiledProgram:
    """A compiled protocol, and where it keeps each leaf."""

    leaves: Mapping[Place, Leaf]
    rows: Mapping[Place, int]
    heights: Mapping[str, int]
    #: Numba's result of compiling them.
    stages: Any
    #: The leaves that rounds may set.
    assigned: set[Any]
    #: Those that Python may hold as another type, such as a whole number where we have a real.
    retyped: set[Any]
    #: The operations that may round otherwise than Python, with their lines; "" if there are none.
    rounding: str
    #: By the status with which a guard gives a trial up, its line and its reason.
    causes: Mapping[int, str]

    @property
    def address(self) -> int:
        return int(self.stages.library.get_pointer_to_function(self.stages.fndesc.llvm_func_name))


def methods_of(protocol: type[FastProtocol]) -> list[str]:
    """The methods of a round that need a stage: `send`, and those that the protocol writes."""
    return [name for name in METHODS if name == "send" or writes(protocol, name)]


def program_for(
    name: str, attributes: Attributes, layout: Layout, reachable: ReachableCode
) -> CompiledProgram:
    """Raises `GivenUpError` unless compiled code is known to give Python's results."""
    if attributes.objection:
        raise GivenUpError(attributes.objection)
    # A worker may load the same class anew for each batch, so classes count by name.
    shapes = tuple((p, getattr(s, "__qualname__", s)) for p, s in attributes.shapes.items())
    identity = reachable.identity, shapes, tuple(attributes.types.items()), repr(layout)
    with _lock:
        if identity not in _programs:
            announce(f"Compiling {name}…")
            linecache.checkcache()
            try:
                with warnings.catch_warnings(action="ignore", category=NumbaWarning):
                    _programs[identity] = _compile(attributes, fields_of(layout))
            except UnsafeStepError as error:
                _programs[identity] = GivenUpError(_at(*error.args))
            except Exception as error:  # Numba's errors are of many kinds
                _programs[identity] = CompilerError(_cause(error, reachable))
        found = _programs[identity]
    if isinstance(found, GivenUpError):
        raise type(found)(*found.args)
    return found


def _leaf_of(field: Field) -> Leaf:
    if not field.size:
        return Leaf("f" if field.is_real else "i")
    vector = Leaf(ndim=1, length=field.size)
    if field.is_real:
        return vector._replace(dtype="float64")
    if field.most >= 2**63:
        return vector._replace(dtype="uint64")
    if field.is_signed:
        return vector._replace(dtype="int64")
    return vector._replace(dtype="int64", bits=field.width)


def _compile(attributes: Attributes, fields: list[Field]) -> CompiledProgram:
    """It starts again whenever a leaf turns out to need widening, or a step a guard."""
    frame: dict[Place, Shape] = {("frame", field.name): _leaf_of(field) for field in fields}
    shapes, guards = attributes.shapes | frame | {("frame",): object}, Guards()
    while True:
        leaves = {place: shape for place, shape in shapes.items() if isinstance(shape, Leaf)}
        mixes = any(leaf.ndim and leaf.kinds for leaf in leaves.values())
        translator = Translator(guards := Guards(guards.maybe_whole, mixes, leaves))
        records = {r: Record(r, shapes, translator) for r in ("self", "link", "out_link", "frame")}
        try:
            methods = {
                name: _method(name, records) for name in methods_of(records["self"].view.owner)
            }
        except Exception as error:
            raise translator.objection or error from None
        if widened := {p: leaf for each in records.values() for p, leaf in each.widened.items()}:
            shapes |= widened
            continue
        findings = vet(
            [listing_of(m.compiled) for m in methods.values()],
            _holdings(attributes, leaves, methods),
        )
        if findings.maybe_whole <= guards.maybe_whole:
            break
        guards.maybe_whole |= findings.maybe_whole
    steps = steps_from(listing_of(method.compiled) for method in methods.values())
    for place, first in attributes.shapes.items():
        if isinstance(first, Leaf) and first.ndim and first.dtype != leaves[place].dtype:
            setting = next(step for step, _ in steps if step.result.key == place)
            is_narrow = first.dtype not in ("bool", "int64")
            raise UnsafeStepError(setting.statement.loc, IS_NARROW if is_narrow else CHANGES_DTYPE)
    if "hear" in methods and SENT_ROUND[-1] in ReachableCode(["tally"], attributes.classes).names:
        methods["hear"].assigned.add(SENT_ROUND[-1])
    leaves = {place: leaf for place, leaf in leaves.items() if place not in frame}
    rows, heights = rows_of(leaves)
    rounding = (f"`{s.name}` ({_line_of(s.statement.loc)})" for s in findings.rounding)
    return CompiledProgram(
        leaves,
        rows,
        heights,
        build_stages(methods, fields, rows),
        findings.assigned,
        findings.retyped,
        some(list(dict.fromkeys(rounding))),
        {status: _at(*cause) for status, cause in enumerate(guards.causes, FIRST_CAUSE)},
    )


def _method(name: str, records: Mapping[str, Record]) -> Method:
    """Compiles one of those methods for these records."""
    own = [records[root] for root in _RECORDS[name]]
    function = function_of(own[0].view.owner, name)
    arguments: list[Any] = [record.view for record in own]
    if name in TAKE_THE_ROUND:
        arguments.append(types.int64)
    spare = function and function.__code__.co_argcount - len(arguments)
    if not (function and 0 <= (spare or 0) <= len(function.__defaults__ or ())):
        wanted = ", ".join([*_RECORDS[name], "k"][: len(arguments)]).replace("out_", "")
        raise TypeError(f"{name} must be written as {name}({wanted})")
    dispatcher = own[0].translate(function, is_stage=True)
    callee: Any = types.Dispatcher(dispatcher)
    called = callee.get_call_type(dispatcher.typingctx, arguments, {})
    classes = [s for each in records.values() for s in each.shapes.values() if isinstance(s, type)]
    reachable, compiled = ReachableCode([name], classes), dispatcher.overloads[called.args]
    has_arrays = any(
        any(map(str.isupper, step.signature)) for step, _ in steps_from([listing_of(compiled)])
    )
    return Method(compiled, own, reachable.assigned, reachable.has_loops or has_arrays)


def _holdings(
    attributes: Attributes, leaves: Mapping[Place, Leaf], methods: Mapping[str, Method]
) -> dict[Hashable, set[Holding]]:
    """The classes of the numbers that rounds start from: attributes, fields and k."""
    found: dict[Hashable, set[Holding]] = {}
    for place, leaf in leaves.items():
        usual = float if leaf.kinds == "f" else int
        classes = attributes.types.get(place) or [{usual}]
        found[place] = {(k, c) for k, own in zip(leaf.kinds, classes, strict=False) for c in own}
    for method in methods.values():
        found |= {value.key: {("i", int)} for value in listing_of(method.compiled).arguments}
    return found


def _line_of(place: Any) -> str:
    return f"{Path(place.filename).name}, line {place.line}"


def _at(place: Any, reason: str) -> str:
    """The reason, after the place in the source and what stands there."""
    source = linecache.getline(place.filename, place.line).strip()
    if not source:
        return f"{_line_of(place)}: {reason}"
    return f"{_line_of(place)}: `{shortened(source, 100)}`: {reason}"


def _cause(error: Exception, reachable: ReachableCode) -> str:
    """One line from Numba's pages of error, after the deepest place in the protocol's files."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    reason = next((line for line in lines if not _PREAMBLE.match(line) and line.strip("-")), "")
    if call := re.search(r">>> (.*)", text):
        reason = f"Numba has no {call[1]}"
    if isinstance(error, AttributeError) and "'args'" in reason:  # a slip in Numba's own message
        reason = "this array cannot be changed in place: it is not the node's, or holds integers"
        scopes = (frame.f_locals for frame, _ in traceback.walk_tb(error.__traceback__))
        places = [at for scope in scopes if (at := getattr(scope.get("self"), "loc", None))]
        text = "".join(f'File "{at.filename}", line {at.line}\n' for at in reversed(places))
    if re.search(r"\bnone\b", reason):
        reason += "; in place of None, use math.nan or a flag"
    if "name 'super'" in reason or "LOAD_SUPER_ATTR" in reason:  # the latter from Python 3.12
        reason = "write Base.method(self, …) in place of super()"
    reason = shortened(reason.rstrip(".:") or type(error).__name__, 160)
    for place in re.finditer(r'File "([^"]+)", line (\d+)|(?:at|from) (\S+) \((\d+)\)', text):
        file, line = filter(None, place.groups())
        if Path(file).name in reachable.files and Path(file).name != "draws.py":
            if "self.frame(" in linecache.getline(file, int(line)):
                reason = "return the fields themselves, as in `return x, y`"
            return _at(Loc(file, int(line)), reason)
    return reason
