"""The dithered quantizer: a few random bits whose mean is a real number."""


class Quantizer:
    """Rounds at random, without bias, to 2^bits evenly spaced levels from `low` to `high`.

    Attributes:
        low: The value of level 0, which is the paper's q_min.
        top: The number of the highest level. With one bit it is 1, which stands for q_max.
        spacing: The distance between two levels.
        levels_per_unit: The inverse of `spacing`.
    """

    __slots__ = ("_ceiling", "levels_per_unit", "low", "spacing", "top")

    def __init__(self, low: float, high: float, bits: int = 1) -> None:
        self.low = low
        self.top = (1 << bits) - 1
        self._ceiling = float(self.top)  # comparing a float with an integer is slow
        self.spacing = (high - low) / self.top
        self.levels_per_unit = self.top / (high - low)

    def level(self, value: float, draw: float) -> int:
        """The level for `value` clipped to the range, given a draw that is uniform on [0, 1).

        With one bit this is 1 if p + draw ≥ 1, where p = (value − q_min) / (q_max − q_min).
        That has the probability p, clipped to 0 … 1, as step (S.2) of Algorithm 2 asks.
        """
        dithered = (value - self.low) * self.levels_per_unit + draw
        if dithered < 1.0:
            return 0
        if dithered >= self._ceiling:
            return self.top
        return int(dithered)
