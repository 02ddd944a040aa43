"""Exchanging lines with a program or a serial device, without ever waiting for long."""

import contextlib
import io
import os
import queue
import signal
import subprocess
import threading
import weakref
from collections import deque
from collections.abc import Callable
from typing import IO, Any

from agents.commands import LINE_ENDS_ADVICE, has_windows_line_ends, why_not_started, words_of

_LONGEST_LINE = 1 << 22
_ERROR_LINES_KEPT = 1000
_SECONDS_TO_END = 1.0
#: The status with which `env` and the shells say that there is no such program.
_NOT_FOUND = 127
_BAUD = 115_200
#: A port's rate is a signed 32-bit number.
_HIGHEST_BAUD = 2**31 - 1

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

    Raises `ValueError`, with a remedy, if the port cannot be opened.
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
            device = serial.Serial(name, baud, exclusive=True)
            device.reset_input_buffer()
        except (OSError, ValueError) as error:
            raise ValueError(
                f"{error}; check the port and its baud rate, and that nothing else has it open"
            ) from None
        threads = [
            _in_background(_write_all, device.write, self._questions),
            _in_background(_read_all, _line_reader(device), self._answers),
        ]
        self.close = weakref.finalize(self, _hang_up, device, threads, self._questions)


def _line_reader(device: Any) -> Callable[[int], bytes]:
    def read(most: int) -> bytes:
        line: bytes = device.read_until(size=most)
        was_cancelled = len(line) < most and not line.endswith(b"\n")
        return b"" if was_cancelled else line

    return read


def _hang_up(device: Any, threads: list[threading.Thread], questions: Lines) -> None:
    questions.put(b"")
    device.cancel_read()
    device.cancel_write()
    _join(threads)
    device.close()
