"""Frames: immutable strings of bits, read and written through named fields."""

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial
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
        self._is_real = all(field.is_real for field in self._fields)
        self._blank = {"bit_count": self.bit_count, "layout": self} | dict.fromkeys(fields)
        self.has_arrays = any(field.size for field in self._fields)
        # Frames are immutable, so the few that a narrow layout can make are made once.
        remembered = lru_cache(None if self.bit_count <= _NARROW else 1 << _NARROW)
        self.pack: Callable[..., Frame] = remembered(self._pack)
        if any(field.is_real or field.size for field in self._fields):
            are_doubles = self._is_real and {(f.width, f.size) for f in self._fields} == {
                (64, None)
            }
            self.pack = self._packer_of_doubles() if are_doubles else self._pack

    def __call__(self, **values: Any) -> "Frame":
        if values.keys() != self._kinds.keys():
            raise ValueError(f"the frame has fields {list(self._kinds)}, not {list(values)}")
        return self.pack(*map(values.__getitem__, self._kinds))

    def _pack(self, *values: Any) -> "Frame":
        if len(values) != len(self._kinds):
            raise ValueError(f"the frame has fields {list(self._kinds)}; got {len(values)} values")
        if self._is_real:
            return self._pack_reals(values)
        bits = bitarray(endian="big")
        for field, value in zip(self._fields, values, strict=True):
            field.append_to(bits, value)
        return Frame(self, bits)

    def _pack_reals(self, values: tuple[Any, ...]) -> "Frame":
        """Reals are whole bytes, which are several times quicker to write and read than bits."""
        read = map(Field.real_in, self._fields, map(Field.real_bytes, self._fields, values))
        frame = _new(Frame)
        _fill(frame, self._blank | dict(zip(self._kinds, read, strict=True)))
        return frame

    def _packer_of_doubles(self) -> Callable[..., "Frame"]:
        """A Python float is its 64 bits already, and cannot be changed."""
        names, blank = tuple(self._kinds), self._blank

        def pack(*values: Any) -> Frame:
            if len(values) != len(names):
                return self._pack(*values)
            own, place = blank.copy(), 0
            for value in values:  # zip or enumerate would take a third as long again
                if type(value) is not float:
                    return self._pack(*values)
                own[names[place]] = value
                place += 1  # noqa: SIM113
            frame = _new(Frame)
            _fill(frame, own)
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

    def __init__(self, layout: Layout, bits: bitarray) -> None:
        fields = layout.unpack(bits)
        own = {"bits": frozenbitarray(bits), "bit_count": len(bits), "layout": layout}
        _fill(self, own | fields | {"_fields": fields})

    # A frame of reals is made without these two, since few are ever asked for them.
    @cached_property
    def bits(self) -> frozenbitarray:
        content = map(Field.real_bytes, fields_of(self.layout), self._fields.values())
        return frozenbitarray(buffer=b"".join(content), endian="big")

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


# Python reads attributes much faster from a dictionary given whole than from one filled in place.
_new, _fill = object.__new__, vars(Frame)["__dict__"].__set__
