"""Frames as cells: what a method returns goes in, held to each field's width, and is read back."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from channels.fields import Field
from simnet.engines.general.attributes import ADDRESS_ROW
from simnet.engines.general.lanes import CELL, NO, REAL, Lanes, Loop
from simnet.engines.general.views import Origin, Record


def frame_rows(fields: list[Field]) -> list[int]:
    """Each field's first row, and then the height. Row 0 says whether the frame was sent."""
    return [*accumulate((field.size or 1 for field in fields), initial=1)]


class FrameCells:
    """Writes the machine code that reads and writes one frame's block."""

    def __init__(self, lanes: Lanes, block: Any, fields: list[Field]) -> None:
        self._lanes, self._block = lanes, block
        self._context, self._builder = lanes.context, lanes.builder
        self._fields = dict(zip(fields, frame_rows(fields), strict=False))

    def blank(self) -> dict[int, Any]:
        """By row, a slot for each number of a frame, at first unsent. Arrays need no slot."""
        rows = (0, *(row for field, row in self._fields.items() if not field.size))
        return {row: cgutils.alloca_once_value(self._builder, CELL(0)) for row in rows}

    def load(self, record: Record, address: Any) -> None:
        """Fills the record that `hear` sees as its frame."""
        builder = self._builder
        for field, row in self._fields.items():
            place = ("frame", field.name)
            pointer = record.pointer(self._context, builder, address, place)
            if field.size:
                value = self._lanes.vector(self._block, row, field.size)
                cells = builder.bitcast(pointer, value.type.as_pointer())
                pointer = builder.gep(cells, [CELL(ADDRESS_ROW)])
            else:
                value = self._lanes.get(self._block, row, REAL if field.is_real else CELL)
                if not (field.is_real or field.is_signed) and field.width < 64:
                    value = self._lanes.within(field.width, value)
                if not field.is_real and field.most >= 2**63:  # as after a flip of its first bit
                    self._lanes.spoil_unless(builder.icmp_signed(">=", value, CELL(0)))
            builder.store(value, pointer)

    def pack(self, kind: Any, value: Any, outgoing: Mapping[int, Any]) -> None:
        """Takes what `send` returned, of Numba's type `kind`, and holds it to the layout."""
        context, builder = self._context, self._builder
        if isinstance(kind, types.Optional):
            optional = context.make_helper(builder, kind, value)
            with builder.if_then(cgutils.as_bool_bit(builder, optional.valid)):
                self.pack(kind.type, optional.data, outgoing)
        elif not isinstance(kind, types.NoneType):
            kinds, values = [kind], [value]
            is_tuple = isinstance(kind, types.BaseTuple)
            if is_tuple:
                kinds, values = list(kind), cgutils.unpack_tuple(builder, value)
            if not outgoing or len(kinds) != len(self._fields):
                self._lanes.spoil_unless(NO)
                return
            builder.store(CELL(1), outgoing[0])
            for (field, row), own, each in zip(self._fields.items(), kinds, values, strict=True):
                if field.size and isinstance(own, types.Array) and own.ndim == 1:
                    self._pack_array(field, row, own, each)
                elif not field.size and isinstance(
                    own, types.Boolean | types.Integer | types.Float
                ):
                    builder.store(self._cell_for(field, own, each), outgoing[row])
                else:
                    self._lanes.spoil_unless(NO)

    def _pack_array(self, field: Field, row: int, kind: Any, value: Any) -> None:
        context, builder = self._context, self._builder
        array = context.make_array(kind)(context, builder, value)
        is_whole = builder.icmp_signed("==", array.nitems, CELL(field.size))
        self._lanes.spoil_unless(is_whole)
        origin = builder.ptrtoint(array.parent, CELL)
        self._lanes.spoil_unless(builder.icmp_signed("!=", origin, CELL(Origin.NUMBER)))
        cells, loop = (
            self._lanes.vector(self._block, row, field.size or 1),
            Loop(builder, array.nitems),
        )
        with builder.if_then(is_whole), loop.each() as i:
            pointer = cgutils.get_item_pointer(context, builder, kind, array, [i])
            item = context.data_model_manager[kind.dtype].from_data(
                builder, loop.own(builder.load(pointer))
            )
            loop.own(
                builder.store(self._cell_for(field, kind.dtype, item), builder.gep(cells, [i]))
            )

    def _cell_for(self, field: Field, kind: Any, value: Any) -> Any:
        """The cell for a field's value. If the value does not fit, the trial is given up."""
        context, builder = self._context, self._builder
        if field.is_real:
            real = context.cast(builder, value, kind, types.float64)
            if field.width == 32:
                real = builder.fpext(builder.fptrunc(real, ir.FloatType()), REAL)
            return builder.bitcast(real, CELL)
        if isinstance(kind, types.Float):
            real = context.cast(builder, value, kind, types.float64)
            narrow = ir.IntType(32 if field.width < 32 else 64)  # the first is much the quicker
            limit = 2.0 ** (narrow.width - 1)
            is_small = builder.and_(
                builder.fcmp_ordered(">=", real, REAL(-limit)),
                builder.fcmp_ordered("<", real, REAL(limit)),
            )
            whole = builder.fptosi(builder.select(is_small, real, REAL(0)), narrow)
            self._lanes.spoil_unless(builder.fcmp_ordered("==", builder.sitofp(whole, REAL), real))
            whole = builder.sext(whole, CELL)
        else:
            whole = context.cast(builder, value, kind, types.int64)
        least = field.least
        if kind == types.uint64:
            least = max(least, 0)
        self._lanes.spoil_unless(builder.icmp_signed(">=", whole, CELL(least)))
        self._lanes.spoil_unless(builder.icmp_signed("<=", whole, CELL(min(field.most, 2**63 - 1))))
        return whole
