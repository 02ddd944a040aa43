"""Frames: immutable strings of bits, read and written through named fields."""

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, NoReturn, final

from bitarray import bitarray, frozenbitarray
from bitarray.util import int2ba

from channels.fields import Field

#: A layout of up to this many bits can make so few frames that all are cached.
_NARROW = 10
_WIDEST_NUMBER = 64
_RESERVED = frozenset({"bits", "bit_count", "fields", "flipped", "layout", "self"})


class Layout:
    """The named fields of a frame, in order. A protocol declares one as its `frame`.

    Each keyword is a field's name, and its value is the field's kind:

    - a number from 1 to 64: a whole number from 0, in that many bits;
    - `signed(width)`: a whole number that may be negative;
    - `float` or `numpy.float32`: a real number, in 64 or 32 bits;
    - a pair such as `(4, d)` or `(float, d)`: an array of d numbers of that kind.

    Call the layout with a value for each field to make a `Frame`. A whole number that does not fit
    its field raises `ValueError`.

    >>> layout = simnet.Layout(n=1, level=4)
    >>> layout(n=1, level=5).bits.to01()
    '10101'

    Attributes:
        pack: A quicker way to make a frame, from the values in order, as in `layout.pack(1, 5)`.
        bit_count: The number of bits in each frame.
        widths: The number of bits in each field, by name.
        has_arrays: Whether any field is an array.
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
        # Frames are immutable, so those that hold only single whole numbers can be used again.
        remembered = lru_cache(None if self.bit_count <= _NARROW else 1 << _NARROW)
        self.pack: Callable[..., Frame] = remembered(self._pack)
        if any(field.is_real or field.size for field in self._fields):
            self.pack = self._pack
            if all(f.is_real and f.width == 64 and not f.size for f in self._fields):
                self.pack = self._packer_of_doubles()

    def __call__(self, **values: Any) -> "Frame":
        """Make a `Frame` from a value for each field, by name."""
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
        """A quick `pack` for a layout whose fields are all `float`.

        A Python float is exactly its 64 bits and cannot be changed, so the frame can hold it as it
        is. Any other value takes the usual way.
        """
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
        """Return the fields, by name, that `bits` stand for.

        `bits` is a bitarray, such as a frame's. Raises `ValueError` if its length is not
        `bit_count`.

        >>> layout = simnet.Layout(n=1, level=4)
        >>> layout.unpack(layout.pack(1, 5).bits)
        {'n': 1, 'level': 5}
        """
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
    """A layout's fields in order. This is not a method, so as to stay out of the public API."""
    return layout._fields


def _spelled(kind: Any) -> str:
    if isinstance(kind, tuple):
        return f"({_spelled(kind[0])}, {kind[1]})"
    return str(getattr(kind, "__name__", kind))


@final
class Frame:
    """The bits that cross one link in one round. To make one, call a `Layout`.

    Each field is an attribute. Its value is what the bits alone say, so a receiver never learns
    more than was sent. A frame cannot be changed. Two frames are equal if their bits are.

    >>> frame = simnet.Layout(n=1, level=4)(n=1, level=5)
    >>> frame.level, frame.bit_count
    (5, 5)

    Attributes:
        bit_count: The number of its bits, which counts against the link's budget.
        layout: The `Layout` that made it.

    `Frame(layout, bits)` makes one from a bitarray instead.
    """

    bit_count: int
    layout: Layout

    def __init__(self, layout: Layout, bits: bitarray) -> None:
        fields = layout.unpack(bits)
        own = {"bits": frozenbitarray(bits), "bit_count": len(bits), "layout": layout}
        _fill(self, own | fields | {"_fields": fields})

    # A frame of reals works out `bits` and `_fields` only if asked, which few frames ever are.
    @cached_property
    def bits(self) -> frozenbitarray:
        """The bits, as a `frozenbitarray` with the first field first. `bits.to01()` is text."""
        content = map(Field.real_bytes, fields_of(self.layout), self._fields.values())
        return frozenbitarray(buffer=b"".join(content), endian="big")

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.layout.widths}

    @property
    def fields(self) -> dict[str, Any]:
        """A new dictionary of the fields' values, by name."""
        return self._fields.copy()

    def flipped(self, positions: Iterable[int]) -> "Frame":
        """Return a copy in which the bits at `positions`, counted from 0, are inverted.

        >>> simnet.Layout(level=4)(level=5).flipped([0])
        Frame(level=13)
        """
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

    def __deepcopy__(self, memo: object) -> "Frame":
        return self

    def __repr__(self) -> str:
        return f"Frame({', '.join(f'{name}={value!r}' for name, value in self._fields.items())})"

    if TYPE_CHECKING:

        def __getattr__(self, field: str) -> Any: ...


# `_new` makes an empty frame, and `_fill` gives it all its attributes, past `__setattr__`. Python
# reads attributes much faster from a dictionary given whole than from one filled in place.
_new, _fill = object.__new__, vars(Frame)["__dict__"].__set__


@lru_cache(1024)
def frame_of(layout: Layout, number: int) -> Frame:
    """The frame whose bits are those of a whole number, with its highest bit first."""
    return Frame(layout, int2ba(number, layout.bit_count, endian="big"))


def plain_layout(**widths: int) -> Layout:
    """A layout of fields that are only strings of bits. One too wide for a number is an array."""
    kinds: dict[str, Any] = {}
    for name, width in widths.items():
        if width > _WIDEST_NUMBER:
            kinds[name] = (1, width)
        elif width:
            kinds[name] = width
    return Layout(**kinds)


def extended(layout: Layout, name: str, width: int) -> Layout:
    """The layout with a further field at its end. If the name is taken, it gains an underscore."""
    while name in layout.widths:
        name += "_"
    return Layout(**layout._kinds, **{name: width})
