"""Users' protocols which, between them, use all that can compile."""

import math
from dataclasses import dataclass

import numpy as np

import simnet

PULL = 0.3


def towards(own, other, gain=PULL):
    return own + gain * (other - own)


class Gossip(simnet.FastProtocol):
    """Silence, narrow and signed fields, parameters, data, a second stream, and `finish`."""

    frame = simnet.Layout(y=np.float32, mood=simnet.signed(5), count=3)
    state = ("estimate", "heard", "span")
    link_state = {"weight": 1, "missed": 0, "has_news": False}

    @dataclass(frozen=True)
    class Parameters:
        talk: float = 0.7
        patience: int = 25
        style: str = "bold"

    def start(self):
        self.estimate, self.heard, self.span = self.node.value, 0, (0, 0.0)
        self.mood, self.noise = 0, self.node.random.fork("mood")  # a real from round 0 on
        for source, link in self.in_links.items():
            link.missed = len(source)

    @property
    def is_bold(self):
        return self.parameters.style == "bold"

    def send(self, k):
        self.mood = 20 * self.noise.uniform(k) - 10
        if k > self.parameters.patience * self.node.data["delay"]:
            self.finish()
        if self.node.random.uniform(k) > self.parameters.talk:
            return None
        return self.estimate, math.floor(self.mood), (self.heard + self.node.out_degree) % 8

    def hear(self, link, frame):
        if abs(frame.y) < 1e6:
            self.estimate = towards(self.estimate, frame.y) + 1e-3 * frame.mood**3 / 7**link.index
        self.heard += frame.count
        link.weight += (0.1 + frame.count) ** 0.5 if self.is_bold else 0
        link.has_news = True

    def tally(self, link):
        link.missed += not link.has_news
        link.has_news = False
        self.span = max(self.span[0], link.sent_round), min(self.span[1], -link.missed)

    def update(self, k):
        self.estimate -= 1e-4 * self.span[1] / (1 + self.span[0])


class Tokens(simnet.FastProtocol):
    """Whole numbers, and a frame for each out-link."""

    frame = simnet.Layout(tokens=12)
    out_link_state = {"given": 0}

    def start(self):
        self.estimate, self.chosen = int(40 * self.node.value), 0

    def send(self, k):
        self.chosen = int(self.node.random.uniform(k) * self.node.out_degree)

    def send_to(self, link, k):
        if link.index != self.chosen and (k + link.given) % 3:
            return None
        gift = self.estimate // 3
        self.estimate -= gift
        link.given += gift
        return gift

    def hear(self, link, frame):
        self.estimate = min(self.estimate + frame.tokens, 4000)


class Tracking(simnet.FastProtocol):
    """Arrays in state, data and frames, and a vector of draws."""

    frame = simnet.Layout(x=(float, 2), signs=(simnet.signed(2), 2), rough=(np.float32, 2))
    state = ("estimate", "slope")
    link_state = {"last": np.zeros(2)}

    def start(self):
        self.estimate = self.slope = np.array([self.node.value, 1.0])
        self.spare, self.sums = np.ones(2), np.zeros(self.node.in_degree, int)

    def gradient(self):
        rows, total = self.node.data["rows"], np.zeros(2)
        for i in range(len(rows)):
            total += rows[i] * (self.estimate - i)
        return total

    def send(self, k):
        return self.estimate, np.floor(3 * self.node.random.uniform(k, size=2)) - 1, self.slope

    def hear(self, link, frame):
        self.estimate += 0.1 * (frame.x - self.estimate) + 0.01 * frame.signs * link.last
        link.last = frame.rough
        self.sums[link.index] += frame.signs[0]

    def update(self, k):
        old = self.slope
        self.slope = self.gradient()
        self.spare, self.slope = self.slope, self.spare
        self.estimate = self.estimate - 0.01 * (self.slope + old)


def data(rng, labels):
    return [{"delay": rng.random(), "rows": rng.random((rng.integers(1, 4), 2))} for _ in labels]
