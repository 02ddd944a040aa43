"""Weight balancing with integers, after Rikos, Charalambous and Hadjicostis (2014).

Every weight starts at 1. A node whose in-flow exceeds its out-flow splits the in-flow over its
out-links as evenly as integers allow. Any remainder goes to the first links, one unit to each. It
sends each link its new weight. Any other node is silent.
"""

from agents.protocol import Inbox, Outgoing, Protocol
from agents.traits import Traits, takes_a_dictionary
from channels.frame import Layout


@Traits(only_balances=True, tolerates=("fixed delay",))
class IntegerBalance(Protocol):
    """Balances the weights exactly, by sending each link its weight as a 32-bit integer."""

    frame = Layout(w=32)
    state = ("balance", "weights")

    def start(self) -> None:
        self.weights = dict.fromkeys(self.node.in_neighbours, 1)
        self.out_flow = self.node.out_degree
        self.balance = len(self.weights) - self.out_flow

    def send(self, k: int) -> Outgoing:
        if self.balance <= 0 or not self.node.out_degree:
            return None
        self.out_flow += self.balance
        share, extra = divmod(self.out_flow, self.node.out_degree)
        return {
            target: self.frame.pack(share + 1 if place < extra else share)
            for place, target in enumerate(self.node.out_neighbours)
        }

    @takes_a_dictionary
    def receive(self, k: int, inbox: Inbox) -> None:
        for source, frame in inbox.items():
            self.weights[source] = frame.w
        self.balance = sum(self.weights.values()) - self.out_flow
