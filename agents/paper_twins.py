"""Algorithms 1 and 2 as the fast engine runs them where its tuned loop does not apply.

`Balance` and `Consensus` are public, and users extend their `send` and `receive`, so they cannot be
of the kind that compiles. These twins do the same arithmetic in the same order.
"""

from typing import Any

import numpy as np

from agents.balance import Balance
from agents.consensus import Consensus
from agents.fast_protocol import FastProtocol
from agents.protocol import Protocol
from agents.quantizer import Quantizer
from channels.frame import Layout


class BalanceTwin(FastProtocol):
    link_state = {"weight": 1.0}
    hears_newest_only = True

    @classmethod
    def layout(cls, parameters: Any) -> Layout:
        return Balance.layout(parameters)

    def start(self) -> None:
        # Whole numbers are kept as reals where they meet one, since converting is slow.
        self.out_degree = float(self.node.out_degree)
        self.balance = self.node.in_degree - self.out_degree
        self.largest_n = 2.0**self.parameters.balance_bits - 1
        self.gamma, self.next_halving = 1.0, self.parameters.hold
        self.n = self.gained = 0.0

    def choose_n(self, k: int) -> float:
        if k >= self.next_halving:
            self.gamma /= 2
            self.next_halving += self.next_halving + self.parameters.hold
        threshold, self.n = self.out_degree * self.gamma, 0.0
        if 0 < threshold <= self.balance:
            self.n = np.floor(min(self.balance / threshold, self.largest_n))
        self.gained = -self.out_degree * self.n
        return self.n

    def gain(self, link: Any, n: int) -> None:
        link.weight += self.gamma * n
        self.gained += n

    def send(self, k: int) -> Any:
        return self.choose_n(k)

    def hear(self, link: Any, frame: Any) -> None:
        self.gain(link, frame.n)

    def update(self, k: int) -> None:
        self.balance += self.gamma * self.gained


class ConsensusTwin(BalanceTwin):
    @classmethod
    def layout(cls, parameters: Any) -> Layout:
        return Consensus.layout(parameters)

    def start(self) -> None:
        super().start()
        self.estimate = self.node.value
        self.quantizer = Quantizer(*self.node.range, self.parameters.value_bits)
        self.top = float(self.quantizer.top)
        self.lowest_x = self.parameters.lowest_x(*self.node.range)
        self.x = self.levels = 0.0

    def send(self, k: int) -> Any:
        quantizer, draw = self.quantizer, self.node.random.uniform(k)
        level = np.floor((self.estimate - quantizer.low) * quantizer.levels_per_unit + draw)
        self.x = min(max(level, 0.0), self.top)
        self.levels = self.balance * self.x
        return self.choose_n(k), self.x

    def hear(self, link: Any, frame: Any) -> None:
        if frame.x != self.x:
            self.levels += link.weight * (frame.x - self.x)
        self.gain(link, frame.n)

    def update(self, k: int) -> None:
        bracket = self.quantizer.spacing * self.levels + self.lowest_x * self.balance
        self.estimate += self.parameters.alpha(k) * bracket
        self.balance += self.gamma * self.gained


TWINS: dict[type[Protocol], type[FastProtocol]] = {Balance: BalanceTwin, Consensus: ConsensusTwin}
