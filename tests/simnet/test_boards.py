"""Devices that reset, print banners or are slow, on pseudo-terminals and sockets."""

import contextlib
import os
import socket
import sys
import threading
import time

import pytest

import simnet
from agents.connections import ExchangeError, SerialConnection
from tests.support import write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
START = "start value=0.5"


class Board:
    """Says `early`, loses what comes for `deaf` seconds, says `banner`, and then answers."""

    def __init__(self, *, early=b"", deaf=0, banner=b"", slow=0, answers=True):
        self.early, self.deaf, self.banner, self.slow = early, deaf, banner, slow
        self.answers, self.starts = answers, 0

    def run(self, port):
        with contextlib.suppress(OSError), open(port, "rb", closefd=False) as lines:
            first = lines.readline()  # so the port is open
            os.write(port, self.early)
            wakes_at = time.monotonic() + self.deaf
            threading.Timer(self.deaf, os.write, (port, self.banner)).start()
            if not self.deaf:
                self.answer(port, first)
            for line in lines:
                if time.monotonic() >= wakes_at:
                    self.answer(port, line)

    def answer(self, port, line):
        if line.startswith(b"start"):
            self.starts += 1
            time.sleep(self.slow)
        if self.answers:
            os.write(port, b"00\r\n" if line.startswith(b"send") else b"estimate=0.5\r\n")


@contextlib.contextmanager
def connected(board, seconds=10):
    near, far = os.openpty()
    thread = threading.Thread(target=board.run, args=(near,), daemon=True)
    connection = SerialConnection(f"{os.ttyname(far)}@9600", seconds)
    thread.start()
    try:
        yield connection
    finally:
        connection.close()
        os.close(far)
        thread.join(10)
        os.close(near)


def converse(connection):
    answers = [connection.ask(line) for line in (START, "send 0 0.5", "receive 0 -", "send 1 0.5")]
    assert answers == ["estimate=0.5", "00", "estimate=0.5", "00"]


@pytest.mark.parametrize(
    "habits",
    [
        {"deaf": 1, "banner": b"\xff\x00Boot v1.2\r\n" * 20},
        {"deaf": 0.1, "banner": b"board=uno\nchannel=11\n"},
        {"deaf": 0.1, "banner": b"ready\n> "},
        {"early": b"booting\n", "deaf": 1},
        {"early": b"booting\n", "slow": 0.8},  # it answers each `start`, and late
    ],
)
def test_a_board_that_resets_is_asked_again(habits):
    with connected(Board(**habits)) as connection:
        converse(connection)


def test_a_board_that_resets_in_silence_is_asked_again_after_the_time_limit():
    with connected(Board(deaf=0.5), seconds=1.5) as connection:
        converse(connection)


@pytest.mark.parametrize("slow", [0, 2.5])
def test_a_sound_board_is_asked_once(slow):
    board = Board(slow=slow)
    with connected(board) as connection:
        converse(connection)
    assert board.starts == 1


@pytest.mark.parametrize(
    ("noise", "shown"), [(b"", "It sent nothing"), (b"\xf8\x1b\x80", r"began b'\xf8\x1b\x80'")]
)
def test_no_answer_shows_the_bytes_and_the_baud_rate(noise, shown):
    board = Board(early=noise, answers=False)
    with connected(board, 0.5) as connection, pytest.raises(ExchangeError) as caught:
        connection.ask(START)
    assert shown in str(caught.value)
    assert "9,600 baud" in str(caught.value)


def test_a_port_is_opened_by_its_url():
    def serve():
        with server.accept()[0] as client:
            Board(deaf=0.1, banner=b"hello\n").run(client.fileno())

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        assert simnet.run("paper", devices={3: url}, rounds=20).summary["rounds"] == 20
        thread.join(10)


def test_a_url_in_a_file_is_never_opened(refused):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        write("s.toml", f'graph = "ring:3"\n[devices]\n0 = "{url}"\n')
        assert "--device" in refused("run s.toml")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_an_unknown_kind_of_url_is_refused(refused):
    assert "check the port" in refused("run ring:3 --device 0=nonsense://")
