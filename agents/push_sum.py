"""Push-sum, after Kempe, Dobra and Gehrke (2003).

Each node holds two numbers, called masses. The mass s starts as the node's value, which may be a
vector. The mass z starts as 1. In each round, a node that has d out-links in that round does this:

    send      s ← s / (1 + d), z ← z / (1 + d), and broadcast both
    receive   s ← s + Σ s_j,   z ← z + Σ z_j, over the frames that arrive
              the estimate is s / z

The network's totals of s and z never change, so every node's ratio tends to the average. A delayed
frame's mass is only late. A lost frame takes its mass with it, and the result is then wrong.
"""

from typing import Any, ClassVar

from agents.fast_protocol import FastProtocol
from agents.invariants import conserved
from agents.protocol import shared_layout
from agents.traits import Traits
from channels.frame import Layout


@Traits(tolerates=("schedule", "link_up", "delay", "wake"))
class PushSum(FastProtocol):
    """Finds the average with real numbers, even if links come and go or hold frames back."""

    frame = shared_layout(s=float, z=float)
    state: ClassVar[tuple[str, ...]] = ("estimate", "s", "z")
    invariants = {f"the sum of {mass} is conserved": conserved(mass, carried=mass) for mass in "sz"}

    @classmethod
    def layout_for(cls, parameters: Any, size: int | None) -> Layout:
        if size is None:
            return shared_layout(s=float, z=float)
        return shared_layout(s=(float, size), z=float)

    def start(self) -> None:
        self.estimate = self.s = self.node.value
        self.z = 1.0

    def send(self, k: int) -> tuple[Any, float]:
        shares = 1 + self.node.out_degree
        self.s /= shares
        self.z /= shares
        return self.s, self.z

    def hear(self, link: Any, frame: Any) -> None:
        self.s += frame.s
        self.z += frame.z

    def update(self, k: int) -> None:
        if self.z > 0:
            self.estimate = self.s / self.z
