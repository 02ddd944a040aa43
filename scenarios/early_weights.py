"""A protocol with a planted bug, for the scenario `planted-bug`."""

import simnet


class EarlyWeights(simnet.Consensus):
    """Algorithm 2, except that it updates its weights before its estimate."""

    def receive(self, k: int, inbox: simnet.Inbox) -> None:
        for source, frame in inbox.items():
            self.weights[source] += self.gamma * frame.n
        pull = sum(self.weights[source] * (frame.x - self.x) for source, frame in inbox.items())
        levels = pull + self.balance * self.x
        bracket = self.quantizer.spacing * levels + self.lowest_x * self.balance
        self.estimate += self.parameters.alpha(k) * bracket
        gained = sum(frame.n for frame in inbox.values())
        self.balance += self.gamma * (gained - self.out_degree * self.n)
