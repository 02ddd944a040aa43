"""The lines of text through which an outside program takes a node's place.

simnet writes a line, and the node answers with exactly one:

    start value=0.9 low=0.0 high=1.0 in=2 out=3 …     estimate=0.9 balance=-1     (or ok)
    send 0 0.6180339887498949                         01                          (or -)
    receive 0 01 -                                    estimate=0.85 balance=0     (or ok)

This file only writes and reads the lines. `docs/programs.md` specifies them.
"""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any
from urllib.parse import quote

import numpy as np
from bitarray import bitarray

from agents.protocol import Inbox, Local, Outgoing, Protocol
from channels.frame import Frame, Layout

_OWN_KEYS = ("value", "low", "high", "in", "out", "data", "mixing")

#: All of a node's out-neighbours, whether or not their links exist in this round.
Targets = tuple[str, ...]


def _text(value: Any) -> str:
    """A number reads back exactly, a vector has commas, and other text has no spaces."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    if isinstance(value, Real):
        return repr(value + 0)  # adding 0 writes True as 1, and -0.0 as 0.0
    return quote(str(value))


def obstacle(parameters: Any, data: Mapping[str, Any] | None) -> str | None:
    """Any parameter or data that the `start` line cannot carry, in words."""
    for name in (field.name for field in dataclasses.fields(parameters)):
        if name in _OWN_KEYS:
            return f"a parameter called {name!r}"
    if any(isinstance(own, Mapping) or np.ndim(own) > 1 for own in (data or {}).values()):
        return "--data other than a number or a vector for each node"
    return None


def start_line(protocol: Protocol, hosts: Sequence[Protocol] = ()) -> str:
    """What a program is told before it runs, in the place of this protocol and these layers."""
    node, parameters = protocol.node, protocol.parameters
    mixing = [*node.mixing.values()] if node.mixing else None
    given = node.value, *node.range, node.in_degree, node.out_degree, node.data, mixing
    facts = {key: value for key, value in zip(_OWN_KEYS, given, strict=True) if value is not None}
    facts |= {
        field.name: getattr(parameters, field.name) for field in dataclasses.fields(parameters)
    }
    for part in (protocol, *hosts):
        facts |= part._agreed()
    return " ".join(["start", *(f"{key}={_text(value)}" for key, value in facts.items())])


def send_line(node: Local, k: int, targets: Targets) -> str:
    """Asks for the frame of round k. It gives the node's draw, and tells of any absent links."""
    line = f"send {k} {node.random.uniform(k)!r}"
    if node.out_neighbours == targets:
        return line
    return f"{line} up={_digits(targets, node.out_neighbours)}"


def _digits(targets: Targets, chosen: Collection[str]) -> str:
    return "".join(str(int(target in chosen)) for target in targets)


def receive_line(node: Local, k: int, inbox: Inbox, targets: Targets) -> str:
    """Has each in-link's newest frame. Further words tell of delay and acknowledgements."""
    words = [f"receive {k}", *(_word(inbox.get(source)) for source in node.in_neighbours)]
    arrivals = inbox.arrivals
    if any(arrival.round != k for arrival in arrivals):
        index = node.in_neighbours.index
        items = [f"{index(each.source)}:{each.round}:{_word(each.frame)}" for each in arrivals]
        words.append(f"arrivals={','.join(items)}")
    if hasattr(inbox, "acknowledged"):
        words.append(f"acknowledged={_digits(targets, inbox.acknowledged)}")
    return " ".join(words)


def _word(frame: Frame | None) -> str:
    return "-" if frame is None else frame.bits.to01()


def frames_text(node: Local, outgoing: Outgoing, targets: Targets) -> str:
    """The answer to `send`: one word for a broadcast, or else one for each out-link."""
    if not targets:
        return "-"
    if not isinstance(outgoing, Mapping):
        return _word(outgoing)
    words = {target: _word(outgoing.get(target)) for target in targets}
    on_present_links = {words[target] for target in node.out_neighbours}
    if len(on_present_links) > 1:
        return " ".join(words.values())
    return next(iter(on_present_links), "-")


def read_frames(targets: Targets, layout: Layout, answer: str) -> Outgoing:
    """The inverse of `frames_text`. Raises `ValueError` with what is wrong."""
    words = answer.split()
    if not words or any(word != "-" and word.strip("01") for word in words):
        raise ValueError("it must be the frame's bits, as in 01, or - for silence")
    if len(words) not in (1, len(targets)):
        raise ValueError(f"it must be one frame, or one for each of {len(targets)} out-links")
    frames = [_frame(layout, word) for word in words]
    if len(frames) == 1:
        return frames[0]
    return dict(zip(targets, frames, strict=True))


def _frame(layout: Layout, word: str) -> Frame | None:
    if word == "-":
        return None
    if len(word) != layout.bit_count:
        raise ValueError(f"that is {len(word):,} bits, and the frame has {layout.bit_count:,}")
    return Frame(layout, bitarray(word, endian="big"))


def state_text(node: Local, state: Mapping[str, Any]) -> str:
    """An answer to `start` or `receive` that reports the numbers and vectors in this state."""
    words = []
    for name, value in state.items():
        if name == "weights":
            value = [value[source] for source in node.in_neighbours]
        if isinstance(value, Real | np.ndarray) or (name == "weights" and value):
            words.append(f"{name}={_text(value)}")
    return " ".join(words) or "ok"


def read_state(node: Local, answer: str) -> dict[str, Any]:
    """The inverse of `state_text`. Raises `ValueError` with what is wrong."""
    if answer == "ok":
        return {}
    state: dict[str, Any] = {}
    words = answer.split() or [""]  # an empty answer is refused as a word with no name
    for word in words:
        name, _, text = word.partition("=")
        try:
            if not re.fullmatch(r"[A-Za-z]\w*", name):
                raise ValueError
            numbers = []
            if text or name != "weights":  # a node with no in-links has no weights
                numbers = [*map(float, text.split(","))]
        except ValueError:
            raise ValueError("it must be ok, or numbers by name, as in estimate=0.9") from None
        length = {"weights": node.in_degree, "balance": 1}.get(name, len(numbers))
        if len(numbers) != length:
            raise ValueError(f"{name} must have {length} numbers, with commas between them")
        if name == "weights":
            state[name] = dict(zip(node.in_neighbours, numbers, strict=True))
        else:
            is_vector = len(numbers) > 1 or (name == "estimate" and np.ndim(node.value))
            state[name] = np.array(numbers) if is_vector else numbers[0]
    return state
