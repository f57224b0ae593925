"""An estimate of a reliability, and what the user asked of it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from flowcert.exact.reliability.bounds import Bounds

# The share of all intervals that may miss the true value, half of them on each side.
MISS = 0.01


class Sampling(NamedTuple):
    """`samples` is None where the engine is to choose. `shown`: someone reads the progress.

    `effort` is the share of the usual samples and work to spend where nothing else limits them.
    """

    seed: int = 0
    samples: int | None = None
    shown: bool = False
    effort: float = 1.0


@dataclass(frozen=True)
class Estimate:
    """Unlike the `bounds`, the confidence `interval` may miss the true value."""

    reliability: float
    unreliability: float
    interval: Bounds
    bounds: Bounds
    samples: int

    @classmethod
    def known(cls, bounds: Bounds) -> "Estimate":
        """For an exact value, which takes no samples."""
        return cls(bounds.lower, bounds.unreliability_lower, bounds, bounds, 0)

    def within(self, bounds: Bounds) -> "Estimate":
        """Cut down to proved bounds. An interval that lies outside them gives way to them."""
        bounds = self.bounds.meet(bounds)
        ends = bounds.meet(self.interval)
        if ends.lower > ends.upper or ends.unreliability_lower > ends.unreliability_upper:
            ends = bounds
        works = min(max(self.reliability, ends.lower), ends.upper)
        fails = min(max(self.unreliability, ends.unreliability_lower), ends.unreliability_upper)
        return replace(self, reliability=works, unreliability=fails, interval=ends, bounds=bounds)

    def __str__(self) -> str:
        least, most = self.interval.unreliability_lower, self.interval.unreliability_upper
        return f"estimate {self.unreliability:.5g} (99%: {least:.5g} to {most:.5g})"
