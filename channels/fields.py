"""The kinds of field that a frame can have, and how each becomes bits. All are big-endian."""

import struct
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from bitarray import bitarray
from bitarray.util import ba2int, int2ba
from numpy.typing import NDArray

_WIDEST, _EXACT_IN_FLOAT = 64, 53
_REALS = {float: 64, np.float64: 64, np.float32: 32}


@dataclass(frozen=True)
class Signed:
    """The kind of field that `signed` returns. `width` is its number of bits."""

    width: int

    def __repr__(self) -> str:
        return f"signed({self.width})"


def signed(width: int) -> Signed:
    """Declare a field of a `Layout` that holds a whole number which may be negative.

    `width` is its number of bits, from 1 to 64. The number is sent in two's complement, so four
    bits hold −8 to 7.

    >>> simnet.Layout(change=simnet.signed(4))(change=-3).bits.to01()
    '1101'
    """
    return Signed(width)


class Field:
    """One field of a layout. It holds a number of `width` bits, or an array of `size` of them."""

    def __init__(self, name: str, kind: Any) -> None:
        self.name, self.size = name, None
        if isinstance(kind, tuple) and len(kind) == 2:
            if not (isinstance(kind[1], Integral) and int(kind[1]) >= 1):
                raise ValueError(f"field {name!r} must have a length from 1, not {kind[1]!r}")
            kind, self.size = kind[0], int(kind[1])
        self.is_real, self.is_signed = isinstance(kind, type), isinstance(kind, Signed)
        width = kind
        if self.is_real:
            width = _REALS.get(kind)
        elif self.is_signed:
            width = kind.width
        if not (isinstance(width, Integral) and 1 <= int(width) <= _WIDEST):
            raise ValueError(
                f"field {name!r} must be 1 to 64 bits or float, not {kind!r}; it may also be "
                "signed(bits), numpy.float32, or an array of any of these, as in (float, 8)"
            )
        self.width = int(width)
        self.bit_count = self.width * (self.size or 1)
        self.least = -(1 << self.width - 1) if self.is_signed else 0
        self.most = self.least + (1 << self.width) - 1
        real_format = ">d" if self.width == _WIDEST else ">f"
        self._real, self._struct = np.dtype(real_format), struct.Struct(real_format)

    def real_bytes(self, value: Any) -> bytes:
        """The IEEE 754 bytes of a real field's value."""
        if self.size is None:
            try:
                return self._struct.pack(value)
            except OverflowError:  # beyond 32 bits, where IEEE 754 rounds to infinity
                return self._struct.pack(float(value) * np.inf)
        if self.width == _WIDEST:
            return self._array(value).astype(self._real).tobytes()
        with np.errstate(over="ignore"):
            return self._array(value).astype(self._real).tobytes()

    def real_in(self, content: bytes) -> Any:
        """The value of a real field, from its bytes."""
        if self.size is None:
            return self._struct.unpack(content)[0]
        values = np.frombuffer(content, self._real).astype(np.float64)
        values.setflags(write=False)  # every receiver gets this same array, so none may change it
        return values

    def append_to(self, bits: bitarray, value: Any) -> None:
        """Add a value's bits to a frame's. Raises `ValueError` if the value does not fit."""
        if self.is_real:
            bits.frombytes(self.real_bytes(value))
        elif self.size is not None:
            values = self._array(value)
            # NumPy makes floats of a list that holds both 1 and 2**63, which would lose bits.
            if self.width > _EXACT_IN_FLOAT and values is not value and values.dtype.kind == "f":
                for each in value:
                    self._append_integer(bits, each)
            else:
                self._append_integers(bits, values)
        else:
            self._append_integer(bits, value)

    def _append_integer(self, bits: bitarray, value: Any) -> None:
        if not (self.least <= value <= self.most and value == int(value)):
            raise self._misfit(value)
        bits += int2ba(int(value), self.width, endian="big", signed=self.is_signed)

    def _array(self, value: Any) -> NDArray[Any]:
        values = np.asarray(value)
        if values.shape != (self.size,) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"field {self.name!r} holds {self.size} real numbers, not an array of "
                f"{values.dtype} with the shape {values.shape}"
            )
        return values

    def _append_integers(self, bits: bitarray, values: NDArray[Any]) -> None:
        # As Python's numbers, the extremes compare exactly even at 64 bits.
        for value in (values.min().item(), values.max().item()):
            if not self.least <= value <= self.most:
                raise self._misfit(value)
        if values.dtype.kind == "f" and (fractions := values[values % 1 != 0]).size:
            raise self._misfit(fractions[0].item())
        words = values.astype(">i8" if self.is_signed else ">u8").view(np.uint8)
        bits.pack(np.unpackbits(words).reshape(-1, _WIDEST)[:, -self.width :].tobytes())

    def _misfit(self, value: Any) -> ValueError:
        return ValueError(
            f"field {self.name!r} holds a whole number from {self.least} to {self.most}, "
            f"not {value!r}; widen the field or quantize the value"
        )

    def read(self, bits: bitarray) -> Any:
        """The value that this field's bits stand for. An array is read-only."""
        if self.is_real:
            return self.real_in(bits.tobytes())
        if self.size is None:
            return ba2int(bits, signed=self.is_signed)
        digits = np.frombuffer(bits.unpack(), np.uint8).reshape(-1, self.width)
        if self.is_signed:
            filling = np.repeat(digits[:, :1], _WIDEST - self.width, axis=1)
        else:
            filling = np.zeros((len(digits), _WIDEST - self.width), np.uint8)
        words = np.packbits(np.hstack((filling, digits))).view(">i8")
        values = words.astype(np.uint64 if self.most >= 2**63 else np.int64)
        values.setflags(write=False)
        return values
