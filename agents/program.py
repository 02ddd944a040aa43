"""An outside program or device in a node's place.

To the rest of simnet it is one more protocol, so it sits behind the same process and channels as
any node. It is the only protocol that does I/O.
"""

import math
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import numpy as np

from agents import line_protocol as lines
from agents.connections import Connection, ExchangeError
from agents.fast_protocol import frame_maker
from agents.protocol import Inbox, Outgoing, Protocol, why_sent

Read = TypeVar("Read")
_ERROR_LINES_SHOWN = 8
#: A program may print its state with few digits, so it need agree only this closely.
_STATE_TOLERANCE = 1e-3


class ProgramError(Exception):
    """A program failed to answer, answered wrongly, or differed from the protocol."""


class Program(Protocol):
    """Puts each step to a program. `model` is the same node under the protocol that it implements.

    If it `compares`, the model runs beside the program on the same frames, and must send the same.
    """

    #: Whether it has yet to report the estimate that its protocol has.
    hides_estimate = False
    #: How many rounds ago it last reported its estimate.
    estimate_age = 0
    #: Where a state that it reported first differed from the model's, in words.
    state_difference = ""

    def __init__(
        self, model: Protocol, name: str, connection: Connection, *, compares: bool
    ) -> None:
        self.node, self.parameters, self.frame = model.node, model.parameters, model.frame
        self._name, self._connection, self._model = name, connection, model
        self._targets = self.node.out_neighbours
        self._model_frames = frame_maker(model) if compares else None
        self._exchange = self._last_report = "", ""
        self.state = ()  # type: ignore[misc]
        if hasattr(model, "estimate"):
            self.estimate, self.hides_estimate = model.estimate, True
        self._compare(self._report(lines.start_line(model)), "at the start")

    def _ask(self, line: str, read: Callable[[str], Read]) -> Read:
        self._exchange = line, ""
        try:
            self._exchange = line, self._connection.ask(line)
            return read(self._exchange[1])
        except ExchangeError as error:
            self._fail(str(error))
        except ValueError as error:
            self._fail(f"simnet cannot use its answer: {error}")

    def _fail(self, what: str) -> NoReturn:
        self._connection.close()  # so that all its standard error has come
        asked, answer = (_cut(line) for line in self._exchange)
        if "\n" not in what:
            what += "."
        text = [f"{self._name}: {what}", f"  simnet wrote: {asked}"]
        if answer:
            text.append(f"  it answered:  {answer}")
        if errors := list(self._connection.errors)[-_ERROR_LINES_SHOWN:]:
            text += ["  its standard error ends:", *(f"    {_cut(line)}" for line in errors)]
        raise ProgramError("\n".join(text))

    def _report(self, line: str) -> dict[str, Any]:
        """Asks for the state, and takes what is reported as this node's attributes."""
        reported = self._ask(line, lambda text: lines.read_state(self.node, text))
        for name, value in reported.items():
            is_taken = name in ("node", "parameters", "frame") or hasattr(Program, name)
            own = f"{name}_" if is_taken else name
            setattr(self, own, value)
            if own not in self.state:
                self.state += (own,)  # type: ignore[misc]
        if "estimate" in self.state:
            self.hides_estimate = False
        self._last_report = self._exchange
        return reported

    def _compare(self, reported: dict[str, Any], when: str) -> None:
        """A wrong state may take many rounds to show in the frames, so its first round is kept."""
        if self.state_difference or not self._model_frames:
            return
        for name in self._model.state:
            pair = [reported.get(name), getattr(self._model, name, None)]
            texts = [lines.state_text(self.node, {name: v}) for v in pair if v is not None]
            if len(texts) < 2 or "ok" in texts:
                continue
            theirs, ours = (np.array(text.partition("=")[2].split(","), float) for text in texts)
            margin = _STATE_TOLERANCE * (abs(ours) + self.node.range[1] - self.node.range[0])
            if theirs.shape != ours.shape or not (abs(theirs - ours) <= margin).all():
                self.state_difference = (
                    f"{when} it reported {_cut(texts[0])}, where the protocol has {_cut(texts[1])}"
                )
                return

    def send(self, k: int) -> Outgoing:
        line = lines.send_line(self.node, k, self._targets)
        frames = self._ask(line, lambda text: lines.read_frames(self._targets, self.frame, text))
        if self._model_frames:
            right = lines.frames_text(self.node, self._model_frames(k), self._targets)
            if right != (sent := lines.frames_text(self.node, frames, self._targets)):
                self._fail(self._difference(k, sent, right))
        return frames

    def _difference(self, k: int, sent: str, right: str) -> str:
        model = self._model
        state = {name: getattr(model, name, None) for name in model.state}
        text = [f"it sent {_cut(sent)} where {type(model).__name__} sends {_cut(right)}"]
        text += [f"  {line}" for line in why_sent(model, k)]
        text += [f"  the protocol's state: {_cut(lines.state_text(self.node, state))}"]
        text += [f"  its last report:      {_cut(self._last_report[1])}"]
        if self.state_difference:
            text.append(f"  the first difference: {self.state_difference}")
        return "\n".join(text)

    def receive(self, k: int, inbox: Inbox) -> None:
        reported = self._report(lines.receive_line(self.node, k, inbox, self._targets))
        self.estimate_age = 0 if "estimate" in reported else self.estimate_age + 1
        if self.hides_estimate:
            self.estimate = self.estimate * math.nan
        if self._model_frames:
            self._model.receive(k, inbox)
            self._compare(reported, f"after round {k}")

    def explain_send(self, k: int) -> list[str]:
        asked, answer = self._exchange
        return [f"simnet wrote `{asked}`, and {self._name} answered `{answer}`"]


def _cut(line: str, most: int = 200) -> str:
    """Short enough for a message, and with nothing in it that a terminal would act on."""
    if not line.isprintable():
        line = line.encode("unicode_escape").decode()
    if len(line) > most:
        return line[: most - 1] + "…"
    return line
