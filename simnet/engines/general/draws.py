"""`channels/keyed.py` and the random faults, compiled. Arrays are by round, link and trial."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import NDArray

from channels.keyed import FIRST_MULTIPLIER, GAUSSIAN, INCREMENT, SECOND_MULTIPLIER, StreamKeys
from simnet.engines.compiling import Cached, compiled
from simnet.network.network import Floats

Fates = NDArray[np.int16]
Cells = NDArray[np.int64]

#: A fate is one of these, or else the rounds for which the frame is delayed.
#: LOST is −1, so `fate | LOST` is LOST whatever the fate was.
LOST, LATE, ABSENT = -1, -2, -3

# BLAKE2b's constants (RFC 7693): its first state, and the order of the words in each round.
_FIRST_STATE = np.array([math.isqrt(p << 128) % 2**64 for p in (2, 3, 5, 7, 11, 13, 17, 19)], "u8")
_ORDERS = np.array(
    [
        [int(digit, 16) for digit in order]
        for order in "0123456789abcdef ea489fd61c02b753 b8c052fdae367194 7931dcbe265a40f8 "
        "905724afe1bc683d 2c6a0b834d75fe19 c51fed4a0763928b db7ec13950f4862a 6fe9b308c2d714a5 "
        "a2847615fb9e3cd0".split()
    ]
)
_VECTOR = np.frombuffer(b"6:vector", np.uint8)
_ONE = int(np.float64(1).view(np.int64))
_COLON, _SPACE, _ZERO = b": 0"


@compiled
def _mix(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * FIRST_MULTIPLIER
    word = (word ^ (word >> np.uint64(27))) * SECOND_MULTIPLIER
    return word ^ (word >> np.uint64(31))


@compiled
def _bits(key: Any, k: int) -> Any:
    """Draw k of the stream, times 2^53."""
    return np.int64(_mix(key + np.uint64(k + 1) * INCREMENT) >> np.uint64(11))


@compiled
def _uniform(key: Any, k: int) -> Any:
    """Draw k of the stream. It is built from bits, as AVX2 cannot convert such large integers."""
    bits = _bits(key, k)
    from_one_to_two = np.int64(bits >> 1 | _ONE).view(np.float64)
    return from_one_to_two - 1.0 + (2.0**-53 if bits & 1 else 0.0)


@compiled
def _digits(number: Any) -> int:
    count, rest = 1, np.uint64(number)
    while rest >= np.uint64(10):
        count, rest = count + 1, rest // np.uint64(10)
    return count


@compiled
def _write(text: NDArray[np.uint8], start: int, number: Any, then: int) -> int:
    """Writes the number in decimal, then a character unless that is 0. Returns the next place."""
    end, rest = start + _digits(number), np.uint64(number)
    for place in range(end - 1, start - 1, -1):
        text[place], rest = _ZERO + np.int64(rest % np.uint64(10)), rest // np.uint64(10)
    text[end] = then
    return end + (then != 0)


@compiled
def _rotated(word: Any, by: int) -> Any:
    return word >> np.uint64(by) | word << np.uint64(64 - by)


@compiled
def _key_of_text(text: NDArray[np.uint8], length: int) -> Any:
    """BLAKE2b with a digest of 8 bytes, of one block of 128 that is padded with zeros."""
    words, v = text.view(np.uint64), np.empty(16, np.uint64)
    for i in range(16):
        v[i] = _FIRST_STATE[i & 7]
    v[0] ^= np.uint64(0x01010008)
    first, v[12], v[14] = v[0], v[12] ^ np.uint64(length), ~v[14]
    for turn in range(12):
        for step in range(16):
            a, skew, half = step >> 1 & 3, step >> 3, step & 1
            b, c, d = 4 + (a + skew & 3), 8 + (a + 2 * skew & 3), 12 + (a + 3 * skew & 3)
            v[a] += v[b] + words[_ORDERS[turn % 10, step]]
            v[d] = _rotated(v[d] ^ v[a], 16 if half else 32)
            v[c] += v[d]
            v[b] = _rotated(v[b] ^ v[c], 63 if half else 24)
    digest, key = first ^ v[0] ^ v[8], np.uint64(0)
    for _ in range(8):  # a key is read from the high end
        key, digest = key << np.uint64(8) | digest & np.uint64(255), digest >> np.uint64(8)
    return key


@compiled
def _uniforms(key: Any, k: int, size: int) -> Floats:
    """`Stream.uniform(k, size)`. It spells out the same text as `key_of`, and hashes it."""
    text, draws = np.zeros(128, np.uint8), np.empty(size)
    place = _write(text, _write(text, 0, _digits(key), _COLON), key, 0)
    for letter in _VECTOR:
        text[place], place = letter, place + 1
    own = _key_of_text(text, _write(text, _write(text, place, _digits(k), _COLON), k, 0))
    for i in range(size):
        draws[i] = _uniform(own, i)
    return draws


@compiled
def _normal(key: Any, k: int, place: int = 0) -> Any:
    """As `keyed._normals`, for one round and one place."""
    own = _mix(_mix(key ^ GAUSSIAN) + np.uint64(k + 1) * INCREMENT)
    u, v = _uniform(own, 2 * place), _uniform(own, 2 * place + 1)
    return math.sqrt(-2.0 * math.log(1.0 - u)) * math.cos(2 * math.pi * v)


@compiled
def _normals(key: Any, k: int, size: int) -> Floats:
    draws = np.empty(size)
    for i in range(size):
        draws[i] = _normal(key, k, i + 1)
    return draws


def _by_size(one: Any, many: Any) -> Any:
    """A draw that is a number or an array. It has one type of result, so that of `size` chooses."""

    def either(key: Any, k: int, size: int | None) -> Any: ...

    @overload(either, jit_options={"forceinline": True})
    def choose(key, k, size):  # type: ignore[no-untyped-def]
        if not isinstance(k, types.Integer) or not isinstance(size, types.Integer | types.NoneType):
            return None
        if isinstance(size, types.NoneType):
            return lambda key, k, size: one(key, k)
        return lambda key, k, size: many(key, k, size)

    return either


_any_uniform, _any_normal = _by_size(_uniform, _uniforms), _by_size(_normal, _normals)


class CompiledStream:
    """What compiled code has in place of a `Stream`."""

    stream_key: int

    def uniform(self, k: int, size: int | None = None) -> Any:
        if k < 0:
            raise ValueError
        return _any_uniform(np.uint64(self.stream_key), k, size)

    def normal(self, k: int, size: int | None = None) -> Any:
        if k < 0:
            raise ValueError
        return _any_normal(np.uint64(self.stream_key), k, size)


@Cached
def draw(keys: StreamKeys, first: int, into: Floats) -> None:
    """Fills `into` with each stream's draws from round `first` on."""
    for step in range(len(into)):
        for link in range(len(keys)):
            for t in range(keys.shape[1]):
                into[step, link, t] = _uniform(keys[link, t], first + step)


@Cached
def lose(keys: StreamKeys, limits: Cells, first: int, fates: Fates) -> None:
    """Loses frames at random. Links and trials share one axis here, which makes one long loop.

    `limits` are the chances times 2^53, rounded up, so that no draw need become a real.
    """
    for step in range(len(fates)):
        row = fates[step]
        for i in range(len(keys)):
            # With no branch, the loop runs in vector instructions.
            row[i] |= LOST * (_bits(keys[i], first + step) < limits[i])


@compiled
def _later_flip(key: Any, k: int, flips: int) -> Any:
    text = np.zeros(128, np.uint8)
    place = _write(text, _write(text, 0, _digits(key), _COLON), key, 0)
    place = _write(text, place, _digits(k) + 1 + _digits(flips), _COLON)
    return _uniform(_key_of_text(text, _write(text, _write(text, place, k, _SPACE), flips, 0)), 0)


@Cached
def flip(keys: StreamKeys, chances: Floats, bits: Cells, first: int, damage: Cells) -> None:
    """Marks in `damage` the bits that `Flips.apply` would invert.

    `bits` has each bit's row and mask. `damage` is by round, link, row and trial.
    """
    for link in range(len(keys)):
        if not chances[link]:
            continue
        log_intact = math.log1p(-chances[link])
        # No draw above this flips a bit, which spares most frames the logarithm.
        harmless = -1.001 * math.expm1(log_intact * len(bits))
        for step in range(len(damage)):
            for t in range(keys.shape[1]):
                first_draw = _uniform(keys[link, t], first + step)
                if first_draw > harmless:
                    continue
                position, flips = math.log1p(-first_draw) / log_intact, 0
                while position < len(bits):
                    bit, flips = int(position), flips + 1
                    damage[step, link, bits[bit, 0], t] ^= bits[bit, 1]
                    later = _later_flip(keys[link, t], first + step, flips)
                    position = bit + 1 + math.log1p(-later) / log_intact
