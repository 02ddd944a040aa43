"""Exchanging lines with a program or a serial device, without ever waiting for long."""

import contextlib
import io
import os
import queue
import signal
import subprocess
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from typing import IO, Any

from agents.commands import LINE_ENDS_ADVICE, has_windows_line_ends, why_not_started, words_of
from channels.wording import counted

_LONGEST_LINE = 1 << 22
_ERROR_LINES_KEPT = 1000
_SECONDS_TO_END = 1.0
#: The status with which `env` and the shells say that there is no such program.
_NOT_FOUND = 127
_BAUD = 115_200
#: A port's rate is a signed 32-bit number.
_HIGHEST_BAUD = 2**31 - 1
#: A read returns this often, since only some kinds of port can cancel one.
_SECONDS_TO_POLL = 0.1
#: How long a board has to finish its banner, and then to answer, before `start` is sent again.
_SECONDS_FOR_BANNER, _SECONDS_TO_REPEAT = 0.5, 2.0
_BYTES_SHOWN = 120

#: Lines on their way to or from a thread. An empty one is the last.
Lines = queue.SimpleQueue[bytes]


class ExchangeError(Exception):
    """A program or a device did not give one line in answer."""


class Connection:
    """Writes a line, and waits for the answer. Threads do the I/O, so a stall can be timed.

    A file is closed only by the thread that uses it, or after that thread has ended. Otherwise the
    thread could go on to use the file's number, which by then may belong to the next connection.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        #: The last lines of the program's standard error.
        self.errors: deque[str] = deque(maxlen=_ERROR_LINES_KEPT)
        self._questions: Lines = queue.SimpleQueue()
        self._answers: Lines = queue.SimpleQueue()
        #: Ends the connection. It is also called if this object is dropped, or Python exits.
        self.close: Callable[[], Any]

    def ask(self, line: str) -> str:
        """The answer to this line, without the white space around it."""
        if not self._answers.empty() and (extra := self._answers.get()):
            raise ExchangeError(
                f"it also wrote {_shown(extra)!r}, unasked. Answer each line with exactly one, "
                "and write anything else to standard error"
            )
        self._questions.put(f"{line}\n".encode())
        try:
            answer = self._answers.get(timeout=self._seconds)
        except queue.Empty:
            raise ExchangeError(
                f"no answer came in {self._seconds:g} s. End each answer with a newline and flush "
                "the output; if it is only slow, raise --program-timeout"
            ) from None
        if not answer:
            raise ExchangeError(self._why_ended())
        if len(answer) >= _LONGEST_LINE:
            raise ExchangeError(f"it wrote {_LONGEST_LINE:,} bytes with no newline")
        return answer.decode(errors="replace").strip()

    def end_input(self) -> None:
        """Tells a program that the run is over, without waiting for it."""
        self._questions.put(b"")

    def _why_ended(self) -> str:
        return "the device has gone"


def _shown(line: bytes) -> str:
    return line[:60].decode(errors="replace").strip()


def _in_background(work: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _write_all(write: Callable[[bytes], Any], questions: Lines) -> None:
    with contextlib.suppress(OSError):  # it has ended, which the reader will report
        for question in iter(questions.get, b""):
            write(question)


def _read_all(read: Callable[[int], bytes], answers: Lines) -> None:
    """Stops at the end of the output, or at a flood, so that memory stays bounded."""
    with contextlib.suppress(OSError):  # a device was unplugged
        while answers.qsize() < 3 and (line := read(_LONGEST_LINE)):
            answers.put(line)
    # Twice, since `ask` first looks for a line that was not asked for.
    answers.put(b"")
    answers.put(b"")


class ProcessConnection(Connection):
    """Runs a command, with no shell. Raises `ValueError`, with a remedy, if it cannot be run."""

    def __init__(self, command: str, seconds: float) -> None:
        super().__init__(seconds)
        self._words = words_of(command)
        try:
            # In a session of its own, it gets no Ctrl-C, and can be killed with all it started.
            self._process = process = subprocess.Popen(
                self._words,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
            )
        except OSError as error:
            raise ValueError(why_not_started(command, error)) from None
        threads = [
            _in_background(_feed, process.stdin, self._questions),
            _in_background(_drain, process.stdout, self._answers),
            _in_background(_keep_errors, process.stderr, self.errors),
        ]
        self.close = weakref.finalize(self, _end, process, threads, self._questions)

    def _why_ended(self) -> str:
        self.close()
        status = self._process.returncode
        if status < 0:
            names = {each.value: each.name for each in signal.Signals}
            return f"it was ended by the signal {names.get(-status, -status)}"
        if status == _NOT_FOUND and has_windows_line_ends(self._words[0]):
            return f"it exited with status {status}. {LINE_ENDS_ADVICE}"
        return f"it exited with status {status}"


def _feed(pipe: io.BufferedWriter, questions: Lines) -> None:
    def write(line: bytes) -> None:
        while line:
            line = line[pipe.raw.write(line) :]

    with pipe:
        _write_all(write, questions)


def _drain(pipe: IO[bytes], answers: Lines) -> None:
    with pipe:
        _read_all(pipe.readline, answers)


def _keep_errors(pipe: IO[bytes], lines: deque[str]) -> None:
    with pipe:
        for line in iter(lambda: pipe.readline(1000), b""):
            lines.append(line.decode(errors="replace").rstrip())


def _end(process: Any, threads: list[threading.Thread], questions: Lines) -> None:
    """Closes its input, gives it a moment to exit, and then kills whatever is left of it."""
    questions.put(b"")
    try:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_SECONDS_TO_END)
    finally:
        with contextlib.suppress(OSError):
            if os.name == "posix":
                os.killpg(process.pid, signal.SIGKILL)
            else:
                process.kill()
        process.wait()
        _join(threads)


def _join(threads: list[threading.Thread]) -> None:
    for thread in threads:
        if thread is not threading.current_thread():  # any thread may collect a dropped connection
            thread.join(_SECONDS_TO_END)


class SerialConnection(Connection):
    """Opens "PORT" or "PORT@BAUD", with 8 data bits, no parity and one stop bit.

    PORT may be one of pyserial's URLs. Raises `ValueError`, with a remedy, if it cannot be opened.
    """

    def __init__(self, port: str, seconds: float) -> None:
        import serial

        super().__init__(seconds)
        name, _, rate = port.partition("@")
        try:
            baud = int(rate or _BAUD)
        except ValueError:
            baud = 0
        if not 0 < baud <= _HIGHEST_BAUD:
            raise ValueError(f"{rate} is no baud rate; give the device's own, as in {name}@9600")
        try:
            device = serial.serial_for_url(name, baud, exclusive=True, timeout=_SECONDS_TO_POLL)
            device.reset_input_buffer()
        except (OSError, ValueError) as error:
            raise ValueError(
                f"{error}; check the port and its baud rate, and that nothing else has it open"
            ) from None
        self._device, self._has_started, self._closing = device, False, threading.Event()
        self._threads = [_in_background(_write_all, device.write, self._questions)]
        self.close = weakref.finalize(
            self, _hang_up, device, self._threads, self._questions, self._closing
        )

    def ask(self, line: str) -> str:
        if self._has_started:
            return super().ask(line)
        try:
            answer, repeats = self._start(f"{line}\n".encode())
        except OSError:
            raise ExchangeError(self._why_ended()) from None
        self._has_started = True
        read = _line_reader(self._device, self._closing, repeats)
        self._threads.append(_in_background(_read_all, read, self._answers))
        return answer.decode().strip()

    def _start(self, question: bytes) -> tuple[bytes, int]:
        """The answer to `start`, and how many times that had to be repeated.

        A board may reset as its port opens, miss the line, and print a banner. So an answer counts
        only if it is the first line since the question. A silent board may just be slow, so it is
        given the whole time limit before it is asked again.
        """
        heard, asked_at, repeats = bytearray(), 0, 0
        repeat_at = time.monotonic() + self._seconds
        give_up_at = repeat_at + self._seconds
        self._questions.put(question)
        while time.monotonic() < give_up_at:
            piece = self._device.read_until(size=_LONGEST_LINE)
            heard += piece
            now = time.monotonic()
            if piece.endswith(b"\n"):
                line = bytes(heard[asked_at:])
                if line.count(b"\n") == 1 and _is_state(line):
                    return line, repeats
                repeat_at = min(repeat_at, now + _SECONDS_FOR_BANNER)
            if now >= repeat_at:
                self._questions.put(question)
                asked_at, repeats = heard.rfind(b"\n") + 1, repeats + 1
                repeat_at = now + _SECONDS_TO_REPEAT
                give_up_at = min(give_up_at, now + self._seconds)
        came = "It sent nothing"
        if heard:
            came = f"Its {counted(len(heard), 'byte')} began {bytes(heard[:_BYTES_SHOWN])!r}"
        raise ExchangeError(
            f"no answer came in {self._seconds:g} s, though `start` was sent again. {came}. Check "
            f"that it runs at {self._device.baudrate:,} baud, or give its rate as in PORT@9600, "
            "and that it answers with one line; if it is only slow, raise --program-timeout"
        )


def _is_state(line: bytes) -> bool:
    """Whether it could answer `start`: it is `ok`, or numbers by name."""
    words = line.split()
    if words == [b"ok"]:
        return True
    try:
        for word in words:
            _, numbers = word.decode().split("=")
            for number in filter(None, numbers.split(",")):
                float(number)
    except ValueError:
        return False
    return bool(words)


def _line_reader(device: Any, closing: threading.Event, repeats: int) -> Callable[[int], bytes]:
    """Skips late answers to a repeated `start`. The next true answer is a frame, not a state."""

    def read(most: int) -> bytes:
        nonlocal repeats
        line = b""
        while not closing.is_set():
            line += device.read_until(size=most - len(line))
            if len(line) < most and not line.endswith(b"\n"):
                continue
            if not (repeats and _is_state(line)):
                repeats = 0
                return bytes(line)
            line, repeats = b"", repeats - 1
        return b""

    return read


def _hang_up(
    device: Any, threads: list[threading.Thread], questions: Lines, closing: threading.Event
) -> None:
    questions.put(b"")
    closing.set()
    if hasattr(device, "cancel_read"):
        device.cancel_read()
        device.cancel_write()
    _join(threads)
    device.close()
