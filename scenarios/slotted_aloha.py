"""Share values by slotted ALOHA, check its formula, and plot the error against airtime

In each slot a node broadcasts its value with chance p. It averages the values that it knows. Each
of the n nodes can hear while it sends, so a frame gets through with chance (1 − p)^(n − 2).
"""

import simnet

CHANCE = 0.1


class Aloha(simnet.Protocol):
    frame = simnet.Layout(value=float)

    def start(self) -> None:
        self.estimate, self.known = self.node.value, {self.node.label: self.node.value}

    def send(self, k: int) -> simnet.Frame | None:
        if self.node.random.uniform(k) < CHANCE:
            return self.frame(value=self.node.value)
        return None

    def receive(self, k: int, inbox: simnet.Inbox) -> None:
        self.known.update({source: frame.value for source, frame in inbox.items()})
        self.estimate = sum(self.known.values()) / len(self.known)


def main() -> None:
    result = simnet.run(
        "complete:10", protocol=Aloha, medium="collisions", period=0.01, metrics=["broadcast-bits"]
    )
    share = 1 - result.summary["collided"] / result.summary["frames"]
    print(f"{share:.2f} of the frames got through; theory says {(1 - CHANCE) ** (10 - 2):.2f}")
    result.plot(x="broadcast-bits", yscale="linear").savefig("slotted_aloha.png")
    print("Wrote slotted_aloha.png")


if __name__ == "__main__":
    main()
