"""Push-sum over two bits: each mass is tracked by adaptive delta modulation.

This is the project's own protocol. Its convergence is measured, not proved. It needs no range, but
its links must lose nothing.

A node has the masses s and z of `push-sum`, but cannot send a share in one bit. So for each mass it
keeps a copy c, which chases the share in steps. Each bit says whether the copy went up or down.
Each out-neighbour follows the same bits, and so holds an exact replica of the copy. A copy starts
at 0, and its step at 0.25. In each round, for each mass v, a node with d out-links does this:

1. It sends 1 if v / d ≥ c, and otherwise 0.
2. It adapts the step. If the bit differs from the last one, it multiplies the step by 0.6, down to
   a floor of 1e-300. If this is the third or later equal bit in a row, it multiplies it by 1.5.
3. It moves c by the step: up for a 1, and down for a 0. It moves its replicas c_j of its
   in-neighbours' copies in the same way, by the bits that it hears.
4. It updates the mass: v ← v + 0.2·(Σ c_j − d·c). The factor 0.2 is called the gain.

The estimate is s / z. While z ≤ 0, the node keeps its previous estimate.
"""

from typing import Any

from agents.fast_protocol import FastProtocol
from agents.invariants import conserved
from agents.traits import Traits, never_silent
from channels.frame import Layout

# These matter: a gain of 0.5, or factors of 2 and 0.5, fail on many graphs.
GAIN, GROW, SHRINK = 0.2, 1.5, 0.6
FIRST_STEP, SMALLEST_STEP = 0.25, 1e-300


class Coder:
    """Follows a number from one bit a round: bolder while the bits agree, finer when they turn."""

    __slots__ = ("copy", "previous", "repeats", "step")

    def __init__(self) -> None:
        self.copy, self.step = 0.0, FIRST_STEP
        self.previous = -1  # no bit yet
        self.repeats = 0

    def follow(self, bit: int) -> float:
        step = self.step
        if bit == self.previous:
            self.repeats += 1
            if self.repeats >= 2:
                self.step = step = GROW * step
        elif self.previous >= 0:
            step *= SHRINK
            if step < SMALLEST_STEP:
                step = SMALLEST_STEP
            self.step = step
            self.repeats = 0
        self.previous = bit
        self.copy += step if bit else -step
        return self.copy


@Traits(has_tuned_loop=True, tolerates=("fixed delay",))
class DeltaPushSum(FastProtocol):
    """Finds the average on any graph with two bits a frame, over links that lose nothing."""

    frame = Layout(s=1, z=1)
    state = ("estimate", "s", "z", "s_copy", "z_copy")
    invariants = {
        "the sum of s is conserved": conserved("s", beside="s_copy"),
        "the sum of z is conserved": conserved("z", beside="z_copy"),
    }
    link_state = {"s": Coder(), "z": Coder()}
    takes_vectors = shows_links = False
    hears_newest_only = True

    def start(self) -> None:
        self.estimate = self.s = self.node.value
        self.z = 1.0
        self.s_coder, self.z_coder = Coder(), Coder()
        self.s_copy = self.z_copy = self.s_in = self.z_in = 0.0

    @never_silent
    def send(self, k: int) -> tuple[int, int]:
        degree = max(self.node.out_degree, 1)
        s_bit, z_bit = int(self.s / degree >= self.s_copy), int(self.z / degree >= self.z_copy)
        self.s_copy, self.z_copy = self.s_coder.follow(s_bit), self.z_coder.follow(z_bit)
        self.s_in = self.z_in = 0.0
        return s_bit, z_bit

    def hear(self, link: Any, frame: Any) -> None:
        self.s_in += link.s.follow(frame.s)
        self.z_in += link.z.follow(frame.z)

    def update(self, k: int) -> None:
        degree = self.node.out_degree
        self.s += GAIN * (self.s_in - degree * self.s_copy)
        self.z += GAIN * (self.z_in - degree * self.z_copy)
        if self.z > 0:
            self.estimate = self.s / self.z

    def explain_send(self, k: int) -> list[str]:
        lines = []
        for name, mass, coder in (("s", self.s, self.s_coder), ("z", self.z, self.z_coder)):
            share = mass / max(self.node.out_degree, 1)
            relation = "at least" if coder.previous else "below"
            lines.append(
                f"{name} bit = {coder.previous}: {name}/d = {share:.6g} is {relation} its copy, "
                f"which moves by {coder.step:.6g} to {coder.copy:.6g}"
            )
        return lines
