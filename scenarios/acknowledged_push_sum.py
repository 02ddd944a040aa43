"""Let push-sum keep each share that was not acknowledged, so that loss cannot bias it

A node splits s and z equally between itself and its out-neighbours, and estimates s / z. It takes
back the shares that were lost, so both sums are conserved. Acknowledgements must never be lost.
"""

import simnet


class AcknowledgedPushSum(simnet.Protocol):
    frame = simnet.Layout(s=float, z=float)

    def start(self) -> None:
        self.estimate = self.s = self.node.value
        self.z = 1.0

    def send(self, k: int) -> simnet.Frame:
        shares = 1 + self.node.out_degree
        self.s, self.z = self.s / shares, self.z / shares
        return self.frame(s=self.s, z=self.z)

    def receive(self, k: int, inbox: simnet.Inbox) -> None:
        kept = 1 + self.node.out_degree - len(inbox.acknowledged)
        self.s = kept * self.s + sum(frame.s for frame in inbox.values())
        self.z = kept * self.z + sum(frame.z for frame in inbox.values())
        self.estimate = self.s / self.z


def main() -> None:
    plain = simnet.run("grid:3,3", protocol="push-sum", loss=0.3, rounds=100)
    mended = simnet.run(plain.scenario, protocol=AcknowledgedPushSum, acknowledge=True)
    figure = plain.plot(xscale="linear")
    mended.plot(ax=figure.axes[0], xscale="linear")
    figure.savefig("acknowledged_push_sum.png")
    print("Wrote acknowledged_push_sum.png")


if __name__ == "__main__":
    main()
