"""The per-frame log. Its structlog loggers are its own, so the host's set-up is never touched."""

from collections.abc import Callable, Mapping
from typing import Any, BinaryIO, TextIO

import numpy as np
import orjson
import structlog
from structlog.typing import Processor

from channels.medium import Transit
from channels.wording import bits_text as bits_text
from channels.wording import fields_text as fields_text
from simnet.errors import printable
from simnet.observers.state_json import state_json

Entry = Mapping[str, Any]


class _Sink:
    """The end of a structlog chain. structlog's own sinks flush each line, which is slow."""

    def __init__(self, write: Callable[[Any], object]) -> None:
        self.info = write


def _as_json(_logger: object, _method: str, event: Entry) -> bytes:
    if event["event"] == "state":
        return b'{"event":"state","round":%d,"nodes":%b}\n' % (
            event["round"],
            state_json(event["nodes"]),
        )
    return b"\n".join([*map(orjson.dumps, map(entry_of, event["transits"])), b""])


def _as_text(_logger: object, _method: str, event: Entry) -> str:
    return "".join(map(_line, map(entry_of, event["transits"])))


def _line(entry: Entry) -> str:
    link = printable(f"{entry['src']} → {entry['dst']}")
    return (
        f"round {entry['round']:<4} {entry['time']:>10.6f} s  {link:<14} "
        f"{bits_text(entry['bits'])}  {fields_text(entry['fields'])}  {fate_text(entry)}\n"
    )


def fate_text(entry: Entry) -> str:
    if entry["fate"] == "down":
        return "its receiver was down"
    text = str(entry["fate"])
    if "received" in entry:
        text += f" to {bits_text(entry['received'])}"
    if "cause" in entry:
        text += f" ({entry['cause']})"
    if "arrives" in entry:
        text += f" in round {entry['arrives']}"
    return text


def content_text(entry: Entry) -> str:
    return f"{bits_text(entry['bits'])} ({fields_text(entry['fields'])})"


def frame_text(entry: Entry) -> str:
    if entry["fate"] == "delivered" and "arrives" not in entry:
        return content_text(entry)
    return f"{content_text(entry)}, {fate_text(entry)}"


def entry_of(transit: Transit) -> dict[str, Any]:
    """A frame as the log has it."""
    k, time, source, target, sent, received, fate, cause = transit
    entry = {
        "event": "frame",
        "round": k,
        "time": time,
        "src": source,
        "dst": target,
        "bits": sent.bits.to01(),
        "fields": sent.fields,
        "fate": fate,
    }
    if sent.layout.has_arrays:
        entry["fields"] = {k: np.asarray(v).tolist() for k, v in sent.fields.items()}
    if type(transit) is not Transit:
        entry["arrives"] = transit.arrives
    if cause:
        entry["cause"] = cause
        if received is not None:
            entry["received"] = received.bits.to01()
    return entry


class FrameLog:
    """A tap on the medium that writes a line for each frame on each link."""

    def __init__(self, write: Callable[[Any], object], renderer: Processor) -> None:
        self._log = structlog.BoundLogger(_Sink(write), [renderer], {}).info

    @classmethod
    def json_lines(cls, file: BinaryIO) -> "FrameLog":
        return cls(file.write, _as_json)

    @classmethod
    def console(cls, stream: TextIO) -> "FrameLog":
        return cls(stream.write, _as_text)

    def __call__(self, transits: list[Transit]) -> None:
        # structlog events are slow, so a whole round is one event, rendered as a line a frame.
        self._log("round", transits=transits)

    def states(self, k: int, nodes: Mapping[str, Any]) -> None:
        self._log("state", round=k, nodes=nodes)
