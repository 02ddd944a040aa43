"""A loop over the trials of a cohort, and each trial's cells.

A block of cells has a row for each number and a column for each trial. The loop is written as
LLVM code, since only there can we say that trials are independent, and catch what one raises.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

CELL, REAL = ir.IntType(64), ir.DoubleType()
YES, NO = cgutils.true_bit, cgutils.false_bit


class _Distinct(ir.MDValue):  # type: ignore[misc]
    """A node of LLVM's metadata that is never merged with another."""

    # llvmlite takes nodes with equal operands to be one.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def descr(self, text: list[str]) -> None:
        text.append("distinct ")
        super().descr(text)


class Loop:
    """Writes a loop whose turns are independent, so that LLVM may run several at once."""

    def __init__(self, builder: Any, count: Any) -> None:
        """`count` must be 1 or more."""
        self.builder, self._count = builder, count
        self._independent = _Distinct(builder.module, [], str(len(builder.module.metadata)))

    @contextmanager
    def each(self) -> Iterator[Any]:
        """Code that is written inside this runs in each turn, and is given the turn's number."""
        builder, module = self.builder, self.builder.module
        before, body, after = (
            builder.block,
            builder.append_basic_block(),
            builder.append_basic_block(),
        )
        builder.branch(body)
        builder.position_at_end(body)
        yield (turn := builder.phi(CELL))
        following = builder.add(turn, CELL(1), flags=["nsw"])
        turn.add_incoming(CELL(0), before)
        turn.add_incoming(following, builder.block)
        again = builder.cbranch(builder.icmp_signed("<", following, self._count), body, after)
        keep_for_vectorizing(
            again, module.add_metadata(["llvm.loop.parallel_accesses", self._independent])
        )
        builder.position_at_end(after)

    def own(self, access: Any) -> Any:
        """Marks a load or a store as one that no other turn depends on."""
        access.set_metadata("llvm.access.group", self._independent)
        return access


def keep_for_vectorizing(branch: Any, *hints: Any) -> None:
    """Marks a loop's last branch. LLVM would unroll a short loop, and then not vectorize it."""
    module = branch.module
    loop = _Distinct(module, [], str(len(module.metadata)))
    loop.operands = (
        loop,
        *hints,
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]),
        module.add_metadata(["llvm.loop.unroll.disable"]),
    )
    branch.set_metadata("llvm.loop", loop)


class Lanes(Loop):
    """Writes a loop over trials. Each trial is one *lane* of a vector instruction."""

    def __init__(self, context: Any, builder: Any, trials: Any) -> None:
        super().__init__(builder, trials)
        self.context = context
        self._trial: Any = None
        #: A code for why the trial in hand must be given up, or else 0.
        self.cause = cgutils.alloca_once(builder, CELL)

    @contextmanager
    def each_trial(self) -> Iterator[None]:
        """Code that is written inside this runs once for each trial."""
        with self.each() as self._trial:
            yield

    def vector(self, block: Any, row: int, size: int) -> Any:
        """The address of a vector's cells in a frame. Each trial's lie together."""
        builder = self.builder
        skipped = builder.add(
            builder.mul(CELL(row), self._count), builder.mul(CELL(size), self._trial)
        )
        return builder.gep(builder.inttoptr(block, CELL.as_pointer()), [skipped], inbounds=True)

    def address(self, block: Any, row: int, kind: Any) -> Any:
        """Of the cell in this row of a block, for the trial in hand."""
        builder, index = self.builder, CELL(row)
        if self._trial is not None:
            index = builder.add(builder.mul(index, self._count), self._trial, flags=["nsw"])
        return builder.gep(builder.inttoptr(block, kind.as_pointer()), [index], inbounds=True)

    def get(self, block: Any, row: int, kind: Any = CELL) -> Any:
        return self.own(self.builder.load(self.address(block, row, kind)))

    def put(self, block: Any, row: int, value: Any) -> None:
        self.own(self.builder.store(value, self.address(block, row, value.type)))

    def spoil_unless(self, condition: Any, code: Any = None) -> None:
        """Gives up the trial in hand unless the condition holds. `code` may say why."""
        builder = self.builder
        cause = builder.select(condition, builder.load(self.cause), code or CELL(1))
        builder.store(cause, self.cause)

    def within(self, bits: int, whole: Any) -> Any:
        """Shows LLVM that a number is small, as it must be for AVX2 to make a real of it."""
        return self.builder.and_(whole, CELL((1 << bits) - 1))
