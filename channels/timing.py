"""How long a frame takes to cross a link."""

from dataclasses import dataclass

from channels.keyed import Stream


@dataclass(frozen=True, slots=True)
class Timing:
    """A frame takes bits / rate + latency seconds, and up to `jitter` more, uniformly."""

    rate: float | None
    latency: float
    jitter: float = 0.0
    random: Stream | None = None

    def seconds(self, bit_count: int, k: int) -> float:
        sending = bit_count / self.rate if self.rate else 0.0
        seconds = self.latency + sending
        if self.random:
            seconds += self.jitter * self.random.uniform(k)
        return seconds


@dataclass(frozen=True, slots=True)
class Delay:
    """A frame arrives from `least` to `most` rounds after it is sent, each as likely."""

    least: int
    most: int
    random: Stream

    def rounds(self, k: int) -> int:
        if self.least == self.most:
            return self.least
        return self.least + int(self.random.uniform(k) * (self.most - self.least + 1))
