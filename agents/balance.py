"""Algorithm 1 of Lee, Michelusi and Scutari (arXiv:1809.06440): one-bit weight balancing.

    n_i  = 1 if b_i ≥ d_i·γ(k), else 0
    a_ij ← a_ij + γ(k)·n_j
    b_i  ← b_i + γ(k)·(Σ_j n_j − d_i·n_i)

With `balance_bits` B above 1, n_i = floor(b_i / (d_i·γ)), clipped to 0 … 2^B − 1.
"""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

from agents.protocol import Inbox, Protocol
from agents.step_sizes import gamma
from channels.frame import Frame, Layout

#: More would leave too few of float64's 53 bits for the weights to stay exact.
MOST_BITS = 16

#: All nodes use one layout, and so one cache of its frames.
shared_layout = cache(Layout)


@dataclass(frozen=True)
class BalanceParameters:
    hold: int = 1
    balance_bits: int = 1

    def __post_init__(self) -> None:
        if not 1 <= self.hold <= 2**40:
            raise ValueError("hold must be a whole number of rounds, from 1 to 2^40")
        if not 1 <= self.balance_bits <= MOST_BITS:
            raise ValueError(f"balance_bits must be from 1 to {MOST_BITS}")


class Balance(Protocol):
    Parameters: ClassVar[type[BalanceParameters]] = BalanceParameters
    state: ClassVar[tuple[str, ...]] = ("balance", "weights")

    @classmethod
    def layout(cls, parameters: BalanceParameters) -> Layout:
        return shared_layout(n=parameters.balance_bits)

    def start(self) -> None:
        self.out_degree = self.node.out_degree
        self.weights = dict.fromkeys(self.node.in_neighbours, 1.0)
        self.balance = float(len(self.weights) - self.out_degree)
        self.hold: int = self.parameters.hold
        self.largest_n: int = (1 << self.parameters.balance_bits) - 1
        self.gamma = 1.0
        self.n = 0

    def choose_n(self, k: int) -> int:
        self.gamma = step = gamma(k, self.hold)
        share = self.out_degree * step
        self.n = min(int(self.balance // share), self.largest_n) if self.balance >= share > 0 else 0
        return self.n

    def send(self, k: int) -> Frame:
        return self.frame.pack(self.choose_n(k))

    def receive(self, k: int, inbox: Inbox) -> None:
        gained = 0
        for source, frame in inbox.items():
            if frame.n:
                self.weights[source] += self.gamma * frame.n
                gained += frame.n
        self.balance += self.gamma * (gained - self.out_degree * self.n)
