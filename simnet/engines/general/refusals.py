"""Code that Numba would compile, but that could then quietly do otherwise than Python."""

import dis
import random
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.core import analysis, compiler_machinery, errors, ir


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class Vetting(compiler_machinery.AnalysisPass):
    _name = "simnet_vetting"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks, code = state.func_ir.blocks, state.func_id.code
        for step in dis.get_instructions(code):
            if step.opname == "PUSH_EXC_INFO":  # a handler would catch our own checks
                lines = [line for start, _, line in code.co_lines() if line and start < step.offset]
                place = ir.Loc(code.co_filename, lines[-1])
                raise errors.TypingError("`try` and `with` cannot be used; test first", loc=place)
        for name in sorted(_read_before_set(blocks)):
            statements = (each for block in blocks.values() for each in block.body)
            place = next(s.loc for s in statements if name in (v.name for v in s.list_vars()))
            raise errors.TypingError(
                f"{name.partition('.')[0]} may be read before it is set; give it a value first",
                loc=place,
            )
        return False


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


def refuse_call(function: Any, kinds: Sequence[Any], has_keywords: bool, place: Any) -> None:
    if function is round and (len(kinds) > 1 or has_keywords):
        raise errors.TypingError(
            "round to some digits differs when compiled; write round(x * 100) / 100", loc=place
        )
    if isinstance(getattr(function, "__self__", None), random.Random | np.random.RandomState):
        raise errors.TypingError("its randomness has no key; use self.node.random", loc=place)


def refuse_narrow(kinds: Sequence[Any], place: Any) -> None:
    """NumPy keeps such a number narrow in arithmetic, and Numba widens it."""
    for kind in kinds:
        if getattr(kind, "bitwidth", 64) < 64:
            raise errors.TypingError(
                f"{kind} arithmetic differs when compiled; use int() or float(), or 64-bit arrays",
                loc=place,
            )
