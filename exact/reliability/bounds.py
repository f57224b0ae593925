"""What an engine knows of a reliability: its value, or bounds on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from flowcert.exact.runtime.margins import (
    DIAGRAM_ROUNDINGS,
    FINAL_ROUNDINGS,
    INVISIBLE_GAP,
    ROUNDOFF,
    UNDERFLOW,
)


@dataclass(frozen=True)
class Bounds:
    """Bounds on reliability and on unreliability, each pair equal when `exact`.

    `reason` says why the value is 0, or why the computation ended with bounds.
    """

    exact: bool
    lower: float
    upper: float
    unreliability_lower: float
    unreliability_upper: float
    engine: str
    reason: str | None = None

    @classmethod
    def known(
        cls, reliability: float, unreliability: float, engine: str, reason: str | None = None
    ) -> "Bounds":
        """An exact result, from two sums that were each taken directly."""
        works, fails = min(1.0, float(reliability)), min(1.0, float(unreliability))
        # The smaller sum has the smaller rounding error, so it decides the larger one.
        works, fails = (1.0 - fails, fails) if fails < works else (works, 1.0 - works)
        return cls(True, works, works, fails, fails, engine, reason)

    @classmethod
    def unknown(cls, engine: str, reason: str | None = None) -> "Bounds":
        return cls(False, 0.0, 1.0, 0.0, 1.0, engine, reason)

    @classmethod
    def from_masses(
        cls, works: float, fails: float, undecided: float, doubt: float, roundings: int, engine: str
    ) -> "Bounds":
        """The result of sorting all probability into three sums of positive terms.

        Up to `doubt` of `works` and `undecided` may fail unseen. No term went through more than
        `roundings`. A gap too small to show in either figure's last bit is no gap.
        """
        if undecided + doubt <= min(works, fails) * INVISIBLE_GAP:
            return cls.known(works, fails, engine)
        return _rounded_outwards(works, fails, undecided, doubt, roundings, engine)

    @classmethod
    def mean(cls, shares: Sequence[float], parts: Sequence["Bounds"]) -> "Bounds":
        """A weighted mean, without an engine. Each share is rounded once; all sum to 1."""
        exact = all(part.exact for part in parts)
        parts = parts if exact else [part.widened(DIAGRAM_ROUNDINGS) for part in parts]
        rows = [(x.lower, x.upper, x.unreliability_lower, x.unreliability_upper) for x in parts]
        lower, upper, least, most = (
            math.fsum(share * end for share, end in zip(shares, ends, strict=True))
            for ends in zip(*rows, strict=True)
        )
        if exact:
            return cls.known(lower, least, "")
        slack = FINAL_ROUNDINGS * ROUNDOFF
        lower, least = (max(0.0, end * (1 - slack) - UNDERFLOW) for end in (lower, least))
        upper, most = (min(1.0, end * (1 + slack) + UNDERFLOW) for end in (upper, most))
        return cls(False, lower, upper, least, most, "")

    @property
    def gap(self) -> float:
        return min(self.upper - self.lower, self.unreliability_upper - self.unreliability_lower)

    @property
    def relative_gap(self) -> float:
        """The gap as a share of the smaller of reliability and unreliability."""
        return self.gap / max(min(self.upper, self.unreliability_upper), UNDERFLOW)

    def meet(self, other: "Bounds") -> "Bounds":
        """All that two results for one network say, credited to the narrower."""
        if self.exact or other.exact:
            return self if self.exact else other
        return replace(
            other if other.gap < self.gap else self,
            lower=max(self.lower, other.lower),
            upper=min(self.upper, other.upper),
            unreliability_lower=max(self.unreliability_lower, other.unreliability_lower),
            unreliability_upper=min(self.unreliability_upper, other.unreliability_upper),
        )

    def widened(self, roundings: int) -> "Bounds":
        """Bounds that hold in spite of rounding, also if this is exact."""
        if not self.exact:
            return self
        return _rounded_outwards(self.lower, self.unreliability_lower, 0, 0, roundings, self.engine)

    def upper_only(self) -> "Bounds":
        """What these bounds say of a network that works no more often."""
        return replace(self, exact=False, lower=0.0, unreliability_upper=1.0)

    def lower_only(self) -> "Bounds":
        """What these bounds say of a network that works at least as often."""
        return replace(self, exact=False, upper=1.0, unreliability_lower=0.0)


def _rounded_outwards(
    works: float, fails: float, undecided: float, doubt: float, roundings: int, engine: str
) -> Bounds:
    slack = (roundings + FINAL_ROUNDINGS) * ROUNDOFF
    down, up = 1.0 - slack, 1.0 + slack
    lower, upper = works * down - doubt * up - UNDERFLOW, (works + undecided) * up + UNDERFLOW
    least, most = fails * down - UNDERFLOW, (fails + undecided + doubt) * up + UNDERFLOW
    return Bounds(
        False,
        max(0.0, lower, math.nextafter(1.0 - most, -1.0)),
        min(1.0, upper, math.nextafter(1.0 - least, 2.0)),
        max(0.0, least, math.nextafter(1.0 - upper, -1.0)),
        min(1.0, most, math.nextafter(1.0 - lower, 2.0)),
        engine,
    )
