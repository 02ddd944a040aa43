"""Devices written from the papers alone. They share no code with simnet."""

import random
import struct
import sys

import numpy as np

LINKS = [tuple(pair) for pair in "ab bc cd de ea ac bd ca ad".split()]
VALUES = dict(zip("abcde", (0.9, 0.1, 0.35, 0.6, 0.75), strict=True))
BUGS = ("wraps", "strict", "biased", "swapped")


class Device:
    def __init__(self, value, sources, degree, real, span, bug):
        self.real, self.bug, self.degree = real, bug, degree
        self.low, self.high = map(real, span)
        self.y, self.b = real(value), real(len(sources) - degree)
        self.a = dict.fromkeys(sources, real(1))

    def send(self, k, u):
        k = k % 256 if self.bug == "wraps" else k
        power = 0
        while k > 2 ** (power + 1) - 2:
            power += 1
        self.gamma, self.alpha = self.real(0.5**power), self.real(1) / self.real(k + 1)
        share = self.degree * self.gamma
        self.n = int(self.b > share if self.bug == "strict" else self.b >= share)
        p = (min(max(self.y, self.low), self.high) - self.low) / (self.high - self.low)
        self.x = int(u < p + (0.15 if self.bug == "biased" else 0))
        return f"{self.x}{self.n}" if self.bug == "swapped" else f"{self.n}{self.x}"

    def receive(self, heard):
        own, old = self.high if self.x else self.low, dict(self.a)
        pull = self.b * own
        for j, bits in heard.items():
            self.a[j] += self.gamma * int(bits[0])
            self.b += self.gamma * int(bits[0])
            weight = (self.a if self.bug == "early" else old)[j]
            pull += weight * ((self.high if bits[1] == "1" else self.low) - own)
        self.y += self.alpha * pull
        self.b -= self.gamma * self.degree * self.n


def captured(
    seed, rounds, *, real=float, loss=0, bugs=None, values=VALUES, span=(0, 1), links=LINKS
):
    """The rows of what was sent, the rows of what arrived, and the devices as they end."""
    rng, sent, arrived = random.Random(seed), [], []
    sources = {i: [j for j, target in links if target == i] for i in values}
    devices = {
        i: Device(value, sources[i], sum(j == i for j, _ in links), real, span, (bugs or {}).get(i))
        for i, value in values.items()
    }
    for k in range(rounds):
        bits = {i: device.send(k, rng.random()) for i, device in devices.items()}
        sent += [(k, i, "", frame) for i, frame in bits.items()]
        for i, device in devices.items():
            heard = {j: bits[j] for j in sources[i] if rng.random() >= loss}
            arrived += [(k, j, i, frame) for j, frame in heard.items()]
            device.receive(heard)
    return sent, arrived, devices


def sound_capture(seed, rounds):
    """Rows and their settings. The seed picks the values, range, arithmetic, loss and rows."""
    rng, span = random.Random(seed), [(0, 1), (-40, 85), (990, 1010)][seed % 3]
    values = {label: rng.uniform(*span) for label in VALUES}
    real, loss = (float, np.float32)[seed % 2], (0, 0.1)[seed // 2 % 2]
    sent, arrived, _ = captured(seed, rounds, real=real, loss=loss, values=values, span=span)
    rows = [sent + arrived, arrived, sent + arrived if loss else sent][seed // 4 % 3]
    rng.shuffle(rows)
    return rows, {"values": values, "range": span}


def save(rows, path="capture.csv", header="round,source,target,bits"):
    with open(path, "w", encoding="utf-8") as file:  # noqa: PTH123
        print(header, *(",".join(map(str, row)) for row in rows), sep="\n", file=file)
    return path


class Q16:
    """Fixed point with 16 bits after the point. It truncates, as a shift does."""

    def __init__(self, value, raw=None):
        self.raw = round(value * 65536) if raw is None else raw

    def __add__(self, other):
        return Q16(0, self.raw + other.raw)

    def __sub__(self, other):
        return Q16(0, self.raw - other.raw)

    def __mul__(self, other):
        return Q16(0, self.raw * other.raw >> 16)

    def __truediv__(self, other):
        return Q16(0, (self.raw << 16) // other.raw)

    def __float__(self):
        return self.raw / 65536


REALS = {"float64": float, "float32": np.float32, "q16": Q16}


class Summer:
    """A device that runs push-sum with running sums. From round `since` it leaks a share of s."""

    def __init__(self, value, in_degree, out_degree, real, leak=0, since=0):
        self.mass, self.total = [real(value), real(1)], [real(0), real(0)]
        self.heard = [[real(0), real(0)] for _ in range(in_degree)]
        self.real, self.shares, self.leak, self.since = real, real(out_degree + 1), leak, since

    def send(self, k):
        if self.leak and k >= self.since:
            self.mass[0] = self.mass[0] * self.real(1 - self.leak)
        self.mass = [mass / self.shares for mass in self.mass]
        self.total = [total + mass for total, mass in zip(self.total, self.mass, strict=True)]
        return struct.pack(">dd", *map(float, self.total))

    def receive(self, frames):
        for last, frame in zip(self.heard, frames, strict=True):
            for i, total in enumerate(map(self.real, struct.unpack(">dd", frame) if frame else ())):
                self.mass[i], last[i] = self.mass[i] + (total - last[i]), total


def summed(links, values, rounds, real, *, leaks=None, loss=0, seed=0):
    """The rows of a capture of `Summer`s. `leaks` has a share and a first round, by node."""
    rng, rows = random.Random(seed), []
    sources = {i: [j for j, target in links if target == i] for i in values}
    devices = {
        i: Summer(
            value, len(sources[i]), sum(j == i for j, _ in links), real, *(leaks or {}).get(i, ())
        )
        for i, value in values.items()
    }
    for k in range(rounds):
        sent = {i: device.send(k) for i, device in devices.items()}
        rows += [(k, i, "", "0x" + frame.hex()) for i, frame in sent.items()]
        for i, device in devices.items():
            heard = {j: sent[j] for j in sources[i] if rng.random() >= loss}
            if loss:
                rows += [(k, j, i, "0x" + frame.hex()) for j, frame in heard.items()]
            device.receive([heard.get(j) for j in sources[i]])
    return rows


def serve(real, leak="0", since="0"):
    """Be a `Summer` behind the line protocol."""
    for line in sys.stdin:
        kind, *words = line.split()
        if kind == "start":
            keys = dict(word.split("=") for word in words)
            sizes = float(keys["value"]), int(keys["in"]), int(keys["out"])
            device = Summer(*sizes, REALS[real], float(leak), int(since))
        elif kind == "receive":
            device.receive([bits != "-" and int(bits, 2).to_bytes(16) for bits in words[1:]])
        if kind == "send":
            print(f"{int.from_bytes(device.send(int(words[0]))):0128b}", flush=True)
        else:
            s, z = map(float, device.mass)
            print(f"estimate={s / z} s={s} z={z}", flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
