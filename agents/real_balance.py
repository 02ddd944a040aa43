"""Weight balancing with real numbers, after Rikos, Charalambous and Hadjicostis (2014).

A node gives all its d out-links one weight w, which starts at 1. In each round it first moves w
halfway to the weight that would balance it, and then broadcasts the new w:

    w ← w + ½·(Σ_j w_j / d − w)

Each w_j is the last weight heard on an in-link, or 1 if none has been heard yet.
"""

from typing import Any

from agents.fast_protocol import FastProtocol
from agents.traits import Traits
from channels.frame import Layout


@Traits(only_balances=True, tolerates=("loss", "delay", "wake"))
class RealBalance(FastProtocol):
    """Balances the weights by broadcasting a real number. A lost frame only slows it."""

    frame = Layout(w=float)
    state = ("out_weight", "weights")
    link_state = {"weight": 1.0}
    hears_newest_only = True

    def start(self) -> None:
        self.out_weight, self.in_flow = 1.0, float(self.node.in_degree)

    def send(self, k: int) -> float:
        if self.node.out_degree:
            self.out_weight += 0.5 * (self.in_flow / self.node.out_degree - self.out_weight)
        self.in_flow = 0.0
        return self.out_weight

    def hear(self, link: Any, frame: Any) -> None:
        link.weight = frame.w

    def tally(self, link: Any) -> None:
        self.in_flow += link.weight
