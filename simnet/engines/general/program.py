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

from agents.fast_protocol import FastProtocol, writes
from channels.fields import Field
from channels.frame import Layout, fields_of
from simnet.engines.general.python_rules import Translator
from simnet.engines.general.stages import SENT_ROUND, Method, build_stages, rows_of
from simnet.engines.general.survey import METHODS, Leaf, Place, Reach, Shape, function_of
from simnet.engines.general.views import Record
from simnet.errors import InputError, shortened
from simnet.notices import announce

_RECORDS = {
    "send": ("self",),
    "send_to": ("self", "out_link"),
    "hear": ("self", "link", "frame"),
    "tally": ("self", "link"),
    "update": ("self",),
}
_ALLOWED = (
    "A round's methods may use numbers, NumPy arrays, tuples, loops, math, and your own functions "
    "and methods that do the same; anything else belongs in start. Or use --engine simpy"
)
_PREAMBLE = re.compile(r"Failed in \w+ mode|- Resolution failure|Internal error at|During:|$")
_programs: dict[Hashable, "Program"] = {}
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Program:
    leaves: Mapping[Place, Leaf]
    rows: Mapping[Place, int]
    heights: Mapping[str, int]
    #: Numba's result of compiling them.
    stages: Any

    @property
    def address(self) -> int:
        return int(self.stages.library.get_pointer_to_function(self.stages.fndesc.llvm_func_name))


def methods_of(protocol: type[FastProtocol]) -> list[str]:
    return [name for name in METHODS if name == "send" or writes(protocol, name)]


def program_for(name: str, shapes: Mapping[Place, Shape], layout: Layout, reach: Reach) -> Program:
    # A worker may load the same class anew for each batch, so classes count by name.
    described = tuple((p, s.__qualname__ if isinstance(s, type) else s) for p, s in shapes.items())
    identity = reach.identity, described, repr(layout)
    with _lock:
        if identity not in _programs:
            announce(f"Compiling {name}…")
            try:
                with warnings.catch_warnings(action="ignore", category=NumbaWarning):
                    _programs[identity] = _compile(dict(shapes), fields_of(layout))
            except Exception as error:  # Numba's errors are of many kinds
                raise InputError(
                    f"cannot compile {name}: {_cause(error, reach)}. {_ALLOWED}"
                ) from None
        return _programs[identity]


def _leaf_of(field: Field) -> Leaf:
    if not field.size:
        return Leaf("f" if field.is_real else "i")
    return Leaf(dtype="f8" if field.is_real else "u8" if field.most >= 2**63 else "i8", ndim=1)


def _compile(shapes: dict[Place, Shape], fields: list[Field]) -> Program:
    protocol: Any = shapes["self",]
    classes = [shape for shape in shapes.values() if isinstance(shape, type)]
    frame: dict[Place, Shape] = {("frame", field.name): _leaf_of(field) for field in fields}
    once_whole = {place for place, shape in shapes.items() if shape == Leaf("i")}
    while True:
        translate, methods = Translator(), {}
        whole = shapes | frame | {("frame",): object}
        records = {root: Record(root, whole, translate) for root in {*_RECORDS["hear"], "out_link"}}
        for record in records.values():
            record.once_whole = once_whole
        for name in methods_of(protocol):
            function, own = function_of(protocol, name), [records[root] for root in _RECORDS[name]]
            assert function is not None
            arguments = [record.view for record in own] + [types.int64] * (
                name not in ("hear", "tally")
            )
            if (
                not 0
                <= function.__code__.co_argcount - len(arguments)
                <= len(function.__defaults__ or ())
            ):
                wanted = ", ".join([*_RECORDS[name], "k"][: len(arguments)]).replace("out_", "")
                raise TypeError(f"{name} must be written as {name}({wanted})")
            dispatcher = translate(function)
            callee: Any = types.Dispatcher(dispatcher)
            called = callee.get_call_type(dispatcher.typingctx, arguments, {})
            reach, compiled = Reach([name], classes), dispatcher.overloads[called.args]
            methods[name] = Method(compiled, own, reach.assigned, reach.has_loops)
        widened = {p: leaf for record in records.values() for p, leaf in record.widened.items()}
        if not widened:
            break
        shapes |= widened
    if "hear" in methods and SENT_ROUND[-1] in Reach(["tally"], classes).names:
        methods["hear"].assigned.add(SENT_ROUND[-1])
    leaves = {place: shape for place, shape in shapes.items() if isinstance(shape, Leaf)}
    rows, heights = rows_of(leaves)
    return Program(leaves, rows, heights, build_stages(methods, fields, rows))


def _cause(error: Exception, reach: Reach) -> str:
    """Numba's message is pages long. Its first place in the protocol's files is the deepest."""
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
    if "name 'super'" in reason:
        reason = "write Base.method(self, …) in place of super()"
    reason = shortened(reason.rstrip(".:") or type(error).__name__, 160)
    for place in re.finditer(r'File "([^"]+)", line (\d+)|(?:at|from) (\S+) \((\d+)\)', text):
        file, line = filter(None, place.groups())
        if Path(file).name in reach.files and Path(file).name != "draws.py":
            linecache.checkcache(file)
            source = linecache.getline(file, int(line)).strip()
            quoted = f" `{shortened(source, 100)}`:" if source else ""
            return f"{Path(file).name}, line {line}:{quoted} {reason}"
    return reason
