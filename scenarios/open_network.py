"""Gossip while nodes crash and come back at random, and watch the error in every round

In each round x_i ← x_i + Σ_j (x_j − x_i) / 10, over the neighbours that are up. A node that crashes
takes its x away, and comes back with its first value. So the error stays near a level that the
churn sets. It is measured against the average of the values of the nodes that are up.
"""

import simnet


class Gossip(simnet.Protocol):
    frame = simnet.Layout(x=float)

    def send(self, k: int) -> simnet.Frame:
        return self.frame(x=self.estimate)

    def receive(self, k: int, inbox: simnet.Inbox) -> None:
        self.estimate += sum(frame.x - self.estimate for frame in inbox.values()) / 10


def main() -> None:
    study = simnet.sweep(
        "grid:4,4",
        protocol=Gossip,
        vary={"crash": [0.002, 0.02]},
        recover=0.1,
        graphs=1,
        trials=10,
        rounds=150,
        sample_every=1,
        workers=1,
    )
    study.plot(xscale="linear").savefig("open_network.png")
    print("Wrote open_network.png")


if __name__ == "__main__":
    main()
