"""An outside program or device in a node's place.

To the rest of simnet it is one more protocol, so it sits behind the same process and channels as
any node. It is the only protocol that does I/O.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np

from agents import line_protocol as lines
from agents.connections import Connection, ExchangeError
from agents.fast_protocol import frame_maker
from agents.judges import Judge, frames_apart
from agents.layer import Host, frame_to
from agents.protocol import Inbox, Outgoing, Protocol, why_sent
from channels.frame import fields_of

Read = TypeVar("Read")
_ERROR_LINES_SHOWN, _MOST_BITS_SHOWN = 8, 24
#: A program may print its state with few digits, so it need agree only this closely.
_STATE_TOLERANCE = 1e-3
#: In fixed point it may also be off by this many of the smallest steps.
_STATE_STEPS = 64


class ProgramError(Exception):
    """A program failed to answer, answered wrongly, or differed from the protocol."""


class Program(Protocol):
    """Puts each step to a program. `model` is the same node under the protocol that it implements.

    If it `compares`, the model runs beside the program on the same frames, and must send the same.
    With a `judge` of the model, it need do so only to within rounding. With `hosts`, which run the
    model in its layers, the program implements those too.
    """

    #: Whether it has yet to report the estimate that its protocol has.
    hides_estimate = False
    #: How many rounds ago it last reported its estimate.
    estimate_age = 0
    #: Where a state that it reported first differed from the model's, in words.
    state_difference = ""
    hosts: Sequence[Host] = ()

    def __init__(
        self,
        model: Protocol,
        name: str,
        connection: Connection,
        *,
        compares: bool,
        judge: Judge | None = None,
        hosts: Sequence[Host] = (),
    ) -> None:
        self._name, self._connection, self._model = name, connection, model
        self._compares, self._judge, self.hosts = compares, judge, hosts
        self._outermost = hosts[-1] if hosts else model
        self.node, self.parameters, self.frame = model.node, model.parameters, self._outermost.frame
        self._targets = self.node.out_neighbours
        self._model_frames = judge.send if judge else frame_maker(self._outermost)
        self._exchange = self._last_report = "", ""
        self.state = ()  # type: ignore[misc]
        if hasattr(model, "estimate"):
            self.estimate, self.hides_estimate = model.estimate, True
        self._compare(self._report(lines.start_line(model, hosts)), "at the start")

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
        if self.state_difference or not self._compares:
            return
        for name in self._model.state:
            pair = [reported.get(name), getattr(self._model, name, None)]
            texts = [lines.state_text(self.node, {name: v}) for v in pair if v is not None]
            if len(texts) < 2 or "ok" in texts:
                continue
            theirs, ours = (np.array(text.partition("=")[2].split(","), float) for text in texts)
            margin = _STATE_TOLERANCE * (abs(ours) + self.node.range[1] - self.node.range[0])
            if self._judge:
                margin += self._judge.doubt + _STATE_STEPS * self._judge.precision.step
            if theirs.shape != ours.shape or not (abs(theirs - ours) <= margin).all():
                self.state_difference = (
                    f"{when} it reported {_cut(texts[0])}, where the protocol has {_cut(texts[1])}"
                )
                return

    def send(self, k: int) -> Outgoing:
        line = lines.send_line(self.node, k, self._targets)
        frames = self._ask(line, lambda text: lines.read_frames(self._targets, self.frame, text))
        if self._compares:
            # Its last report was from before it sent, so the model's state must be too.
            state = {
                name: copy.copy(getattr(self._model, name, None)) for name in self._model.state
            }
            if difference := self._difference(k, frames, self._model_frames(k)):
                self._fail(self._workings(k, difference, state))
        elif self.hosts:  # the layers' counts are those of the model's
            self._model_frames(k)
        return frames

    def _difference(self, k: int, frames: Outgoing, right: Outgoing) -> str | None:
        """How the frames are not the model's, in words."""
        sent, due = (lines.frames_text(self.node, each, self._targets) for each in (frames, right))
        if sent == due and not self._judge:
            return None
        targets = self.node.out_neighbours
        if not (isinstance(frames, Mapping) or isinstance(right, Mapping)):
            targets = targets[:1]  # one link stands for a broadcast
        for target in targets:
            ours, theirs = frame_to(target, right), frame_to(target, frames)
            if self._judge and theirs:
                link = target if isinstance(right, Mapping) else None
                if fault := self._judge.check(k, ours, theirs, link):
                    return fault[1]
            elif ours != theirs:
                if len(sent) > _MOST_BITS_SHOWN or len(due) > _MOST_BITS_SHOWN:
                    sent, due = frames_apart(theirs, ours)
                return f"it sent {sent} where {type(self._model).__name__} sends {due}"
        return None

    def _workings(self, k: int, difference: str, state: dict[str, Any]) -> str:
        why = self._judge.explain_send(k) if self._judge else why_sent(self._outermost, k)
        text = [difference, *(f"  {line}" for line in why)]
        text += [f"  the protocol's state: {_cut(lines.state_text(self.node, state))}"]
        text += [f"  its last report:      {_cut(self._last_report[1])}"]
        if self.state_difference:
            text.append(f"  the first difference: {self.state_difference}")
        if not self._judge and any(field.is_real for field in fields_of(self._model.frame)):
            text.append("  if that is only rounding, give the program's arithmetic as --precision")
        return "\n".join(text)

    def unjudged(self) -> str | None:
        """What a check could not show, in words."""
        if not self._judge:
            return None
        if found := self._judge.unjudged():
            return (
                f"from round {found[0]:,}, a fault that moves {found[1]} in a round could not be "
                "told from rounding"
            )
        if self._judge.counts["doubtful"]:
            return "rounding has left its estimate too uncertain to judge its x"
        return None

    def receive(self, k: int, inbox: Inbox) -> None:
        reported = self._report(lines.receive_line(self.node, k, inbox, self._targets))
        self.estimate_age = 0 if "estimate" in reported else self.estimate_age + 1
        if self.hides_estimate:
            self.estimate = self.estimate * math.nan
        if self._compares or self.hosts:
            (self._judge or self._outermost).receive(k, inbox)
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
