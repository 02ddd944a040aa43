"""Push-sum, after Kempe, Dobra and Gehrke (2003). A lost frame takes its mass with it.

v = (y, 1);  send v / (1 + d_i);  v ← v / (1 + d_i) + Σ received;  the estimate is the ratio.
"""

from agents.invariants import conserved
from agents.protocol import Inbox, Protocol
from channels.frame import Frame, Layout


class PushSum(Protocol):
    frame = Layout(s=float, z=float)
    state = ("estimate", "s", "z")
    invariants = {f"the sum of {mass} is conserved": conserved(mass) for mass in "sz"}

    def start(self) -> None:
        self.estimate = self.s = self.node.value
        self.z = 1.0

    def send(self, k: int) -> Frame:
        self.s /= 1 + self.node.out_degree
        self.z /= 1 + self.node.out_degree
        return self.frame.pack(self.s, self.z)

    def receive(self, k: int, inbox: Inbox) -> None:
        for frame in inbox.values():
            self.s += frame.s
            self.z += frame.z
        if self.z > 0:
            self.estimate = self.s / self.z
