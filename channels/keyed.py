"""Keyed randomness: a draw is a function of what it is for, never of what was drawn before it.

The generator is SplitMix64 (Steele, Lea and Flood, 2014) used as a counter: draw k of the stream
with key s is mix(s + (k + 1)·INCREMENT). Stored results depend on every detail of this file.
"""

import math
from array import array
from collections.abc import Iterable
from hashlib import blake2b
from typing import overload

import numpy as np
from numpy.typing import NDArray

StreamKeys = NDArray[np.uint64]

INCREMENT = np.uint64(0x9E3779B97F4A7C15)
FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)
#: It sets a stream's Gaussian draws apart from its uniform ones.
GAUSSIAN = np.uint64(0x6A09E667F3BCC908)
_BLOCK = 512


def key_of(*parts: object) -> int:
    """A 64-bit key for these parts. Unlike `hash`, it is the same in every process."""
    return int.from_bytes(blake2b(_text(parts), digest_size=8).digest())


def _text(parts: tuple[object, ...]) -> bytes:
    """Each part is preceded by its length, so that different parts never give the same text."""
    return "".join([f"{len(part)}:{part}" for part in map(str, parts)]).encode()


def keys_of(labels: Iterable[str]) -> StreamKeys:
    """The key of each label."""
    return np.fromiter(map(key_of, labels), np.uint64)


def mix(words: StreamKeys) -> StreamKeys:
    """SplitMix64's scrambling of each 64-bit word."""
    words = (words ^ (words >> np.uint64(30))) * FIRST_MULTIPLIER
    words = (words ^ (words >> np.uint64(27))) * SECOND_MULTIPLIER
    return words ^ (words >> np.uint64(31))


def uniforms(keys: StreamKeys, counters: StreamKeys) -> NDArray[np.float64]:
    """Draw number `counters` of the streams `keys`, in [0, 1). The arrays broadcast."""
    words = mix(keys + (counters + np.uint64(1)) * INCREMENT)
    return (words >> np.uint64(11)).astype(np.float64) * 2.0**-53


def _normals(key: int, rounds: StreamKeys, places: StreamKeys) -> list[float]:
    """Gaussian draws by Box and Muller's method. A round has a stream, and a place two draws.

    The functions are those of `math`, as in compiled code. NumPy's can differ in the last bit.
    """
    own = mix(mix(np.array([key], np.uint64) ^ GAUSSIAN) + (rounds + np.uint64(1)) * INCREMENT)
    first, second = (uniforms(own, np.uint64(2) * places + np.uint64(i)).tolist() for i in (0, 1))
    pairs = zip(first, second, strict=True)
    return [math.sqrt(-2.0 * math.log(1.0 - u)) * math.cos(math.tau * v) for u, v in pairs]


class Stream:
    """A source of random numbers that has one for each round, such as a node's `self.node.random`.

    Asking twice for the same round gives the same number. That is what lets a run be replayed. For
    a second, independent number in one round, use `fork`.
    """

    __slots__ = ("_block", "_end", "_first", "_key", "_normals")

    def __init__(self, key: int) -> None:
        self._key = key
        self._first = self._end = 0
        self._block = array("d")
        #: The first round of a block of Gaussian draws, and those draws.
        self._normals = 0, self._block

    @overload
    def uniform(self, k: int) -> float: ...
    @overload
    def uniform(self, k: int, size: int) -> NDArray[np.float64]: ...

    def uniform(self, k: int, size: int | None = None) -> float | NDArray[np.float64]:
        """Return the random number of round `k`, which is uniform from 0 up to but not including 1.

        With `size`, return an array of that many, which are independent of that single number.
        """
        if size is not None:
            key = np.array([key_of(self._key, "vector", k)], np.uint64)
            return uniforms(key, np.arange(size, dtype=np.uint64))
        if self._first <= k and k < self._end:  # quicker than the chained form
            return self._block[k - self._first]
        # NumPy makes a block in the time that Python's integers take for a dozen draws.
        counters = np.arange(k, k + _BLOCK, dtype=np.uint64)
        self._block = array("d", uniforms(np.array([self._key], np.uint64), counters).tobytes())
        self._first, self._end = k, k + _BLOCK
        return self._block[0]

    @overload
    def normal(self, k: int) -> float: ...
    @overload
    def normal(self, k: int, size: int) -> NDArray[np.float64]: ...

    def normal(self, k: int, size: int | None = None) -> float | NDArray[np.float64]:
        """Return a Gaussian number for round `k`, with mean 0 and variance 1.

        With `size`, return an array of that many. All are independent of each other and of
        `uniform`. Multiply by a standard deviation, as in `0.1 * link.random.normal(k)`.
        """
        if size is not None:
            if not isinstance(size, int | np.integer):
                raise TypeError(
                    f"normal takes a round and a size, not {size!r}. For another standard "
                    "deviation, multiply, as in 0.1 * random.normal(k)"
                )
            places = np.arange(1, size + 1, dtype=np.uint64)
            return np.array(_normals(self._key, np.arange(k, k + 1, dtype=np.uint64), places))
        first, block = self._normals
        if not 0 <= k - first < len(block):
            rounds = np.arange(k, k + _BLOCK // 4, dtype=np.uint64)
            first, block = k, array("d", _normals(self._key, rounds, np.zeros(1, np.uint64)))
            self._normals = first, block
        return block[k - first]

    def fork(self, purpose: str) -> "Stream":
        """Return an independent stream, for a second draw in the same round.

        `purpose` is any text, and the same text always gives the same stream. Fork once in
        `start`, as in `self.coin = self.node.random.fork("coin")`.
        """
        return Stream(key_of(self._key, purpose))


def key_behind(stream: Stream) -> int:
    """A stream's key. This is not a method, so as to stay out of the public API."""
    return stream._key


def link_keys_of(node_keys: StreamKeys, neighbours: Iterable[str], side: str) -> StreamKeys:
    """The keys of the streams that nodes have for their links on one `side`, "in" or "out".

    The last axis of `node_keys` goes with `neighbours`, or else has length 1.
    """
    return mix(mix(node_keys) ^ np.fromiter((key_of(side, i) for i in neighbours), np.uint64))


def keys_in_trials(
    heads: Iterable[tuple[object, ...]], tails: Iterable[tuple[object, ...]]
) -> StreamKeys:
    """`key_of(*head, *tail)` for each tail (rows) and head (columns), in a third of the time."""
    starts = [_text(head) for head in heads]
    digests = [
        blake2b(start + end, digest_size=8).digest()
        for end in map(_text, tails)
        for start in starts
    ]
    return np.frombuffer(b"".join(digests), ">u8").astype(np.uint64).reshape(-1, len(starts))
