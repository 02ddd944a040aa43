"""Numba's compiler, with three passes of ours.

The first looks at a function before it has types. The second lists its typed steps for `vetting`.
The last writes machine code, by `number_rules`, `array_rules` and `elementwise`.
"""

import dis
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import analysis, compiler, compiler_machinery, ir, typed_passes, untyped_passes
from numba.core.ir_utils import get_definition, guard

from simnet.engines.compiling import UNWRAPPED
from simnet.engines.general.draws import CompiledStream
from simnet.engines.general.elementwise import VectorLower
from simnet.engines.general.number_rules import Guards
from simnet.engines.general.reachable_code import is_followed, members_of, outer_variables
from simnet.engines.general.steps import Reader
from simnet.engines.general.vetting import UnsafeStepError
from simnet.engines.general.views import as_float, as_int
from simnet.scenario.user_code import names_in

_OPCODES = {
    "PUSH_EXC_INFO": "`try` and `with` would catch simnet's own checks; test first",
    "MAKE_FUNCTION": "inner functions and comprehensions are not compiled; write a loop",
    "DELETE_FAST": "`del` is not compiled; leave it out",
    "YIELD_VALUE": "generators are not compiled; write a loop",
}
#: What stands in for Python's types, where they are called and where they name a dtype.
_STAND_INS = {float: (as_float, np.float64), int: (as_int, np.int64), bool: (bool, np.bool_)}


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Preparing(compiler_machinery.FunctionPass):
    """Objects to what cannot be vetted, and puts our own `int` and `float` in place."""

    _name = "simnet_preparing"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function, code = state.func_ir, state.func_id.code
        for step in dis.get_instructions(code):
            if reason := _OPCODES.get(step.opname):
                lines = [line for start, _, line in code.co_lines() if line and start < step.offset]
                _object(state, ir.Loc(code.co_filename, lines[-1]), reason)
        statements = [each for block in function.blocks.values() for each in block.body]
        calls = [call for block in function.blocks.values() for call in block.find_exprs("call")]
        callees = {call.func.name for call in calls}
        for call in calls:
            callee = guard(get_definition, function, call.func)
            if getattr(callee, "attr", None) in ("array", "concatenate") and call.args:
                _as_tuples(function, call.args[0])
        for statement in statements:
            source = getattr(statement, "value", None)
            if isinstance(source, ir.Global) and any(source.value is each for each in _STAND_INS):
                as_function, as_dtype = _STAND_INS[source.value]
                source.value = as_function if statement.target.name in callees else as_dtype
                source.name = f"our_{source.name}"  # Numba objects if a built-in is changed
            elif getattr(source, "op", None) == "build_list":
                _object(
                    state,
                    statement.loc,
                    "lists are not compiled; use a tuple, or an array made in start",
                )
        for name in sorted(_read_before_set(function.blocks)):
            place = next(s.loc for s in statements if name in (v.name for v in s.list_vars()))
            reason = f"{name.partition('.')[0]} may be read before it is set; give it a value first"
            _object(state, place, reason)
        return True


def _object(state: Any, place: Any, reason: str) -> None:
    """Numba rewords an error on its way out of a helper, so it is also kept aside."""
    translator: Translator = state.func_id.func.__globals__["__translator__"]
    translator.objection = UnsafeStepError(place, reason)
    raise translator.objection


def _as_tuples(function: Any, variable: Any) -> None:
    """`np.array([a, b])` needs no list."""
    source = variable.is_temp and guard(get_definition, function, variable)
    if getattr(source, "op", None) == "build_list":
        source.op = "build_tuple"
        for item in source.items:
            _as_tuples(function, item)


def _read_before_set(blocks: dict[int, Any]) -> set[str]:
    """On some way through the function, whether or not the conditions allow it."""
    found = analysis.compute_use_defs(blocks)
    needed, has_grown = {label: set(names) for label, names in found.usemap.items()}, True
    while has_grown:
        has_grown = False
        for label, block in blocks.items():
            for later in block.terminator.get_targets():
                if more := needed[later] - found.defmap[label] - needed[label]:
                    needed[label] |= more
                    has_grown = True
    return {name for name in needed[min(blocks)] if name[0] != "$"}


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _Listing(compiler_machinery.AnalysisPass):
    """Keeps the function's typed steps with Numba's result."""

    _name = "simnet_listing"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        draws = CompiledStream.uniform, CompiledStream.normal
        is_trusted = any(state.func_id.code is each.__code__ for each in draws)
        state.metadata["listing"] = Reader(state, is_trusted=is_trusted).listing
        state.metadata["guards"] = state.func_id.func.__globals__["__translator__"].guards
        state.metadata["is_stage"] = state.func_id.func.__globals__["__is_stage__"]
        return False


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    """Numba's pass that writes machine code, with our writer in it."""

    _name = "simnet_lowering"

    @property
    def lowering_class(self) -> Any:
        return VectorLower


class _Compiler(compiler.CompilerBase):
    """Numba's usual pipeline, with the passes above."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swapped = {
            typed_passes.NativeLowering: _Lowering,
            untyped_passes.InlineClosureLikes: _Preparing,
        }
        pipeline.passes = [
            (swapped.get(step, step), text)
            for step, text in pipeline.passes
            if step is not typed_passes.NopythonRewrites  # it would join steps that need guards
        ]
        pipeline.add_pass_after(_Listing, typed_passes.NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]


class Translator:
    """Gives the compiled form of a function, in which its helpers are compiled too."""

    def __init__(self, guards: Guards) -> None:
        self.guards = guards
        #: What was found wrong with a function before it had types.
        self.objection: UnsafeStepError | None = None
        self._done: dict[tuple[FunctionType, bool], Any] = {}

    def __call__(self, function: FunctionType, *, is_stage: bool = False) -> Any:
        """A stage gets a form of its own, which no other function calls."""
        if (key := (function, is_stage)) not in self._done:
            code = function.__code__
            scope = {"__name__": function.__module__ or "__main__", "__translator__": self}
            scope["__is_stage__"] = is_stage
            cells = tuple(CellType() for _ in code.co_freevars)
            copy = FunctionType(code, scope, function.__name__, function.__defaults__, cells)
            self._done[key] = numba.njit(
                pipeline_class=_Compiler, boundscheck=True, forceinline=True, **UNWRAPPED
            )(copy)
            for name, look in outer_variables(function).items():
                scope[name] = self._value(look(), names_in(function))
            for name, cell in zip(code.co_freevars, cells, strict=True):
                cell.cell_contents = scope.get(name)
        return self._done[key]

    def _value(self, value: Any, names: list[str]) -> Any:
        if not is_followed(value):
            return value
        if isinstance(value, FunctionType):
            return self(value)
        if isinstance(value, type) and issubclass(value, BaseException | tuple):
            return value
        namespace = ModuleType(value.__name__)  # of a module or a class, as in `Base.send(self, k)`
        for name, member in members_of(value, names).items():
            if isinstance(member, FunctionType) and is_followed(member):
                member = self(member)
            setattr(namespace, name, member)
        return namespace
