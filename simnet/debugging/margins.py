"""Test vectors that a program in other arithmetic can pass: patterns that allow for rounding."""

from collections import defaultdict
from typing import Any

import numpy as np
from bitarray import bitarray

from agents.consensus import Consensus
from agents.judges import Judge
from agents.precision import Precision
from agents.protocol import Protocol
from channels.fields import Field
from channels.frame import Frame, fields_of


class Margins:
    """Follows one node. Its inboxes must go through `judge`."""

    def __init__(self, protocol: Protocol, precision: str) -> None:
        self.judge = Judge(protocol, Precision.named(precision))
        #: By the place of a frame in an answer, and by field: how far rounding has moved it.
        self._margins: dict[tuple[str, str], float] = defaultdict(float)

    def safe_line(self, line: str) -> str:
        """A `send` line whose draw gives the same x, but is as far as can be from another x."""
        node = self.judge.node
        if type(node) is not Consensus:
            return line
        place = (node.estimate - node.quantizer.low) * node.quantizer.levels_per_unit
        words = line.split()
        words[2] = repr(min(max(node.x + 0.5 - place, 0.0), max(float(words[2]), 0.999)))
        return " ".join(words)

    def pattern(self, k: int, answer: str) -> str:
        """A regular expression for the answers to `send` that are near enough to this one."""
        return " ".join(self._of_frame(k, str(i), word) for i, word in enumerate(answer.split()))

    def _of_frame(self, k: int, place: str, word: str) -> str:
        if word == "-":
            return word
        layout, parts = self.judge.node.frame, []
        frame = Frame(layout, bitarray(word, endian="big"))
        for field in fields_of(layout):
            bits, word = word[: field.bit_count], word[field.bit_count :]
            value = getattr(frame, field.name)
            if field.is_real and np.isfinite(value).all():
                self.judge.drift_of(field.name, place).follow(k, value, value)
                self._margins[place, field.name] += self.judge.allowance(field.name, place)
                margin = self._margins[place, field.name]
                bits = "".join(_near(field, float(each), margin) for each in np.ravel(value))
            parts.append(bits)
        return "".join(parts)


def _near(field: Field, value: float, margin: float) -> str:
    """A pattern for the reals within the margin, and for some up to four times as far."""
    kind: Any = np.dtype(f"f{field.width // 8}")
    sizes = np.array([max(abs(value) - margin, 0), abs(value) + margin], kind)
    least, most = sizes.view(f"u{kind.itemsize}").tolist()  # reals are in the order of their bits
    sign = "." if abs(value) <= margin else str(int(value < 0))
    free = 0
    while (most >> free) - (least >> free) > 1:
        free += 1
    heads = (f"{each >> free:b}".zfill(field.width - 1 - free) for each in (least, most))
    return f"{sign}({'|'.join(heads)}){'.' * free}"
