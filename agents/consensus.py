"""Algorithm 2 of Lee, Michelusi and Scutari (arXiv:1809.06440): two-bit average consensus.

Node i runs Algorithm 1 (see `balance.py`), and also keeps an estimate y_i of the average.

    Data    a_ij = 1, y_i = the node's value, and the range q_min < q_max
    (S.1)   stop if a termination criterion is met
    (S.2)   broadcast n_i = 1 if b_i ≥ d_i·γ(k), else 0
            and x_i = q_max with probability p_i, else q_min,
            where p_i = (ỹ_i − q_min) / (q_max − q_min), and ỹ_i is y_i clipped to the range
    (S.3)   a_ij ← a_ij + n_j·γ(k)
            y_i  ← y_i + α(k)·Σ_j a_ij·(x_j − x_i) + α(k)·b_i·x_i, with the old a_ij and b_i

The paper's box leaves out the update of b_i. It is needed, and is that of Algorithm 1.
(S.1) needs a view of the whole network, so the engine does it.
"""
# If you change the arithmetic, change the two compiled copies too. `paper_compiled.py` says why
# they exist. For (S.1), see `SimpyEngine.stop`.

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from agents import workings
from agents.balance import MOST_BITS, Balance, BalanceParameters
from agents.balance_rules import BALANCE_RULES
from agents.invariants import conserved
from agents.paper_compiled import CompiledConsensus
from agents.protocol import Inbox, shared_layout
from agents.quantizer import Quantizer
from agents.step_sizes import AlphaParameters
from agents.traits import Traits, never_silent, takes_a_dictionary
from channels.frame import Frame, Layout


@dataclass(frozen=True)
class ConsensusParameters(BalanceParameters, AlphaParameters):
    """Those of Algorithm 1 and of α, and two more. The defaults give the paper's algorithm.

    Attributes:
        origin: The point from which x is measured in the term b_i·x_i. "centre" is the middle
            of the range.
        value_bits: The width B of x, which then takes 2^B evenly spaced values.
    """

    origin: float | Literal["centre"] = 0.0
    value_bits: int = 1

    def __post_init__(self) -> None:
        BalanceParameters.__post_init__(self)
        AlphaParameters.__post_init__(self)
        if not 1 <= self.value_bits <= MOST_BITS:
            raise ValueError(f"value_bits must be from 1 to {MOST_BITS}")
        if self.origin != "centre" and not math.isfinite(self.origin):
            raise ValueError("origin must be a finite number, or centre")

    def lowest_x(self, low: float, high: float) -> float:
        """q_min as measured from the origin."""
        if self.origin == "centre":
            return low - (low + high) / 2
        return low - self.origin


@Traits(
    has_tuned_loop=True,
    runs_algorithm_1=True,
    runs_algorithm_2=True,
    is_tunable=True,
    compiled_form=CompiledConsensus,
)
class Consensus(Balance):
    """The paper's Algorithm 2, which finds the average of the values with two bits a frame.

    Run it as `protocol="consensus"`, or subclass it to try a variation:

        class Clipped(simnet.Consensus):
            def receive(self, k, inbox):
                super().receive(k, inbox)
                low, high = self.node.range
                self.estimate = min(max(self.estimate, low), high)

        simnet.run("paper", protocol=Clipped, rounds=100)

    A subclass runs only in SimPy. For large sweeps, write the rule as a `FastProtocol`.

    It has the attributes of `Balance`, and these.

    Attributes:
        estimate: y_i, the node's estimate of the average.
        x: x_i as sent in this round: 0 for q_min, and 1 for q_max. In general it stands for
            `lowest_x + x * quantizer.spacing`.
        quantizer: Rounds the estimate at random, with `level(estimate, draw)`.
        lowest_x: q_min, less the parameter `origin`, which is 0 in the paper.
    """

    Parameters: ClassVar[type[ConsensusParameters]] = ConsensusParameters
    state = ("estimate", "balance", "weights")
    invariants = {"the sum of the estimates is conserved": conserved("estimate"), **BALANCE_RULES}
    needs_range = True
    takes_vectors = False

    @classmethod
    def layout(cls, parameters: ConsensusParameters) -> Layout:  # type: ignore[override]
        """The frame has two fields, `n` and `x`."""
        return shared_layout(n=parameters.balance_bits, x=parameters.value_bits)

    def start(self) -> None:
        """Data: the weights start as in Algorithm 1, and y_i is the node's value."""
        super().start()
        self.estimate = self.node.value
        self.quantizer = Quantizer(*self.node.range, self.parameters.value_bits)
        self.lowest_x: float = self.parameters.lowest_x(*self.node.range)
        self.x = 0

    @never_silent
    def send(self, k: int) -> Frame:
        """(S.2) Broadcast n_i and x_i.

        This calls `choose_n` only when b_i ≥ d_i·γ or γ is due to halve. Otherwise n_i is 0.
        """
        # n_i = 1 if b_i ≥ d_i·γ(k), else 0
        if self.balance >= self.threshold or k >= self.next_halving:
            self.n = self.choose_n(k)
        else:
            self.n = 0
        # x_i = q_max with probability p_i, else q_min
        self.x = self.quantizer.level(self.estimate, self.node.random.uniform(k))
        return self.frame.pack(self.n, self.x)

    @takes_a_dictionary
    def receive(self, k: int, inbox: Inbox) -> None:
        """(S.3) Collect each n_j and x_j, and update the estimate, weights and balance."""
        a, b_i, x_i = self.weights, self.balance, self.x
        total, sum_of_n = b_i * x_i, 0
        for j, frame in inbox.items():
            if frame.x != x_i:
                # total = b_i·x_i + Σ_j a_ij·(x_j − x_i), with the old a_ij, and each x as 0 or 1
                total += a[j] * (frame.x - x_i)
            if frame.n:
                # a_ij ← a_ij + n_j·γ(k)
                a[j] += frame.n * self.gamma
                sum_of_n += frame.n
        # y_i ← y_i + α(k)·total
        self.estimate += self.parameters.alpha(k) * _rescaled(total, self)
        # b_i ← b_i − γ(k)·d_i·n_i + γ(k)·Σ_j n_j
        if sum_of_n or self.n:
            self.balance += self.gamma * (sum_of_n - self.out_degree * self.n)

    def explain_send(self, k: int) -> list[str]:
        """Why n and x are what they are, with this node's numbers."""
        return workings.why_n(self) + workings.why_x(self, k)

    def explain_receive(self, k: int, inbox: Inbox) -> list[str]:
        """The coming updates of (S.3), with this node's numbers."""
        return workings.estimate_update(self, k, inbox) + workings.balance_update(self, inbox)


def _rescaled(total: float, node: Consensus) -> Any:
    """Turn the sum of (S.3), taken with each x as 0 or 1, into the sum with q_min or q_max.

    The sum is taken over the bits because it is then exact in any order, so that every engine
    gets the same result. Putting q_min + (q_max − q_min)·x for each x gives this formula, since
    q_min cancels in x_j − x_i and remains only in b_i·x_i.
    """
    return node.quantizer.spacing * total + node.lowest_x * node.balance
