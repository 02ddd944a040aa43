"""Frames: immutable strings of bits, read and written through named fields."""

import struct
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial
from itertools import accumulate, repeat
from typing import TYPE_CHECKING, Any, NoReturn, final

from bitarray import bitarray, frozenbitarray

from channels.fields import Field

_NARROW = 10
_RESERVED = frozenset({"bits", "bit_count", "fields", "flipped", "layout", "self"})


class Layout:
    """The fields of a frame, in order: `Layout(n=1, level=4, mass=float)`.

    A number is the width of an unsigned integer, and `signed(width)` that of a signed one. `float`
    is a real, packed as 64 IEEE 754 bits, and `numpy.float32` one of 32. A pair such as `(4, d)`
    or `(float, d)` is an array of d of them.
    Call the layout to make a frame, with fields by name, or use `pack` with fields in order.
    """

    def __init__(self, **fields: Any) -> None:
        if not fields:
            raise ValueError("a frame needs at least one field, as in Layout(x=1)")
        for name in fields:
            if name in _RESERVED or name.startswith("_"):
                raise ValueError(f"a field cannot be called {name!r}; choose another name")
        self._kinds = fields
        self._fields = [Field(name, kind) for name, kind in fields.items()]
        self.widths = {field.name: field.bit_count for field in self._fields}
        self.bit_count = sum(self.widths.values())
        starts = accumulate((field.bit_count // 8 for field in self._fields), initial=0)
        self._byte_starts = [*starts] if all(field.is_real for field in self._fields) else []
        self.has_arrays = any(field.size for field in self._fields)
        # Frames are immutable, so the few that a narrow layout can make are made once.
        remembered = lru_cache(None if self.bit_count <= _NARROW else 1 << _NARROW)
        self.pack: Callable[..., Frame] = remembered(self._pack)
        if any(field.is_real or field.size for field in self._fields):
            is_plain = self._byte_starts and not self.has_arrays
            self.pack = self._packer_of_reals() if is_plain else self._pack

    def __call__(self, **values: Any) -> "Frame":
        if values.keys() != self._kinds.keys():
            raise ValueError(f"the frame has fields {list(self._kinds)}, not {list(values)}")
        return self.pack(*map(values.__getitem__, self._kinds))

    def _pack(self, *values: Any) -> "Frame":
        if len(values) != len(self._kinds):
            raise ValueError(f"the frame has fields {list(self._kinds)}; got {len(values)} values")
        if self._byte_starts:
            return self._pack_reals(values)
        bits = bitarray(endian="big")
        for field, value in zip(self._fields, values, strict=True):
            field.append_to(bits, value)
        return Frame(self, bits)

    def _pack_reals(self, values: tuple[Any, ...]) -> "Frame":
        """Reals are whole bytes, which are several times quicker to join and cut than bits."""
        content = b"".join(map(Field.real_bytes, self._fields, values))
        read = map(Field.real_in, self._fields, repeat(content), self._byte_starts)
        frame = object.__new__(Frame)
        own = {"_content": content, "bit_count": self.bit_count, "layout": self}
        vars(frame).update(zip(self._kinds, read, strict=True), **own)
        return frame

    def _packer_of_reals(self) -> Callable[..., "Frame"]:
        """The same for single reals, which one call packs and one call reads back."""
        codes = "".join("d" if field.width == 64 else "f" for field in self._fields)
        whole, names, bit_count = struct.Struct(f">{codes}"), tuple(self._kinds), self.bit_count
        write, read, new = whole.pack, whole.unpack, object.__new__

        def pack(*values: Any) -> Frame:
            try:
                content = write(*values)
            except (struct.error, OverflowError):  # the slow way mends it, or says what is wrong
                return self._pack(*values)
            frame = new(Frame)
            own = frame.__dict__
            own.update(zip(names, read(content)))  # noqa: B905
            own["_content"], own["bit_count"], own["layout"] = content, bit_count, self
            return frame

        return pack

    def unpack(self, bits: bitarray) -> dict[str, Any]:
        if len(bits) != self.bit_count:
            raise ValueError(f"the frame has {self.bit_count} bits, not {len(bits)}")
        fields, start = {}, 0
        for field in self._fields:
            fields[field.name] = field.read(bits[start : start + field.bit_count])
            start += field.bit_count
        return fields

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Layout, **self._kinds), ()

    def __repr__(self) -> str:
        kinds = (f"{name}={_spelled(kind)}" for name, kind in self._kinds.items())
        return f"Layout({', '.join(kinds)})"


def fields_of(layout: Layout) -> list[Field]:
    return layout._fields


def _spelled(kind: Any) -> str:
    if isinstance(kind, tuple):
        return f"({_spelled(kind[0])}, {kind[1]})"
    return str(getattr(kind, "__name__", kind))


@final
class Frame:
    """What crosses a channel. Each field is an attribute, decoded from the bits alone."""

    bit_count: int
    layout: Layout
    _content: bytes

    def __init__(self, layout: Layout, bits: bitarray) -> None:
        fields = layout.unpack(bits)
        own = {"bits": frozenbitarray(bits), "bit_count": len(bits), "layout": layout}
        for name, value in (own | fields | {"_fields": fields}).items():
            object.__setattr__(self, name, value)

    # A frame of reals is made from its bytes, and few are ever asked for these two.
    @cached_property
    def bits(self) -> frozenbitarray:
        return frozenbitarray(buffer=self._content, endian="big")

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.layout.widths}

    @property
    def fields(self) -> dict[str, Any]:
        return self._fields.copy()

    def flipped(self, positions: Iterable[int]) -> "Frame":
        bits = bitarray(self.bits)
        for position in positions:
            bits.invert(position)
        return Frame(self.layout, bits)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a frame cannot be changed; make a new one from its layout")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and self.bits == other.bits

    def __hash__(self) -> int:
        return hash(self.bits)

    def __reduce__(self) -> tuple[Any, ...]:
        return Frame, (self.layout, self.bits)

    def __repr__(self) -> str:
        return f"Frame({', '.join(f'{name}={value!r}' for name, value in self._fields.items())})"

    if TYPE_CHECKING:

        def __getattr__(self, field: str) -> Any: ...
