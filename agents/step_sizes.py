"""The paper's two step sizes: γ for the weights and α for the estimates."""

from dataclasses import dataclass

_POWERS_OF_A_HALF = tuple(2.0**-n for n in range(64))


def gamma(k: int, hold: int = 1) -> float:
    """1, ½, ½, ¼, ¼, ¼, ¼, …: the value 2^−n lasts hold·2^n rounds (Assumption 1 for hold 1)."""
    return _POWERS_OF_A_HALF[(k // hold + 1).bit_length() - 1]


@dataclass(frozen=True)
class AlphaParameters:
    """α(k) = alpha_scale / (k + alpha_offset)^alpha_power, within the paper's assumption on α."""

    alpha_scale: float = 1.0
    alpha_offset: float = 1.0
    alpha_power: float = 1.0

    def __post_init__(self) -> None:
        for name in ("alpha_scale", "alpha_offset"):
            if not 1e-30 <= getattr(self, name) <= 1e30:
                raise ValueError(f"{name} must be positive (1e-30 to 1e30), so that α is positive")
        if not 0.5 < self.alpha_power <= 1:
            raise ValueError(
                "alpha_power must be above 0.5 and at most 1: "
                "the proof needs Σα to diverge and Σα² to converge"
            )

    def alpha(self, k: int) -> float:
        if self.alpha_power == 1:
            return self.alpha_scale / (k + self.alpha_offset)
        power: float = (k + self.alpha_offset) ** self.alpha_power
        return self.alpha_scale / power
