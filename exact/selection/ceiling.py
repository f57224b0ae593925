"""Which designs are still of use: those whose unreliability is below a staircase by price."""

import math
from bisect import bisect_left, bisect_right
from fractions import Fraction
from typing import NamedTuple

from flowcert.exact.runtime.branch_and_bound import WORST, Score, cutoff
from flowcert.exact.runtime.margins import TARGET_MARGIN, TARGET_UNDERFLOW
from flowcert.exact.selection.space import Space

ANY_DESIGN = 1.5  # Above every unreliability, and below the bound that says there is no design.


class Ceiling(NamedTuple):
    """From each of the rising `prices` up to the next, one of the falling `values` holds."""

    prices: tuple[int, ...] = (0,)
    values: tuple[float, ...] = (ANY_DESIGN,)

    def at(self, price: int) -> float:
        return self.values[bisect_right(self.prices, price) - 1]

    @property
    def top(self) -> int:
        """The highest price of use, if the last value is 0."""
        return self.prices[-1] - 1

    def lowered(self, price: int, value: float) -> "Ceiling":
        """The same, but at most this value from this price on."""
        if value >= self.at(price := max(0, price)):
            return self
        first = end = bisect_left(self.prices, price)
        while end < len(self.values) and self.values[end] >= value:
            end += 1
        return Ceiling(
            (*self.prices[:first], price, *self.prices[end:]),
            (*self.values[:first], value, *self.values[end:]),
        )

    def between(self, low: int, high: int) -> "Ceiling":
        """With fewer steps: it is lower only below `low`, and higher only from `high` up."""
        first, end = bisect_right(self.prices, low), bisect_left(self.prices, high)
        return Ceiling((0, *self.prices[first:end]), self.values[first - 1 : end])

    def scaled(self, base: int, divisor: int) -> "Ceiling":
        """For prices that count from `base`, and are divided and rounded down."""
        prices = (max(0, -((base - price) // divisor)) for price in self.prices)
        steps = dict(zip(prices, self.values, strict=True))
        return Ceiling(tuple(steps), tuple(steps.values()))

    def within(self, space: Space) -> "Ceiling":
        """From prices in grains to those of the space, up to its limit."""
        return self.scaled(space.base, space.divisor).lowered(int(space.limits[0]) + 1, 0.0)


def most_unreliability(target: Fraction) -> float:
    """A design whose unreliability comes out at this or more surely misses the target."""
    return float(1 - target) * (1 + TARGET_MARGIN) + TARGET_UNDERFLOW


def goal(best: Score, gap: float, target: Fraction | None) -> Score:
    """The bound that a search must show, for the best design to be within the gap.

    It never rises as the best improves, or what was dropped earlier would be needed again. So with
    any gap on the price, designs of equal price are left out.
    """
    if best == WORST:
        return best
    if target is None:
        return min(cutoff(best), Score(0, best.unreliability * (1 - gap)))
    return Score(math.ceil(int(best.total) * (1 - Fraction(gap))), 0.0) if gap else cutoff(best)


def below(score: Score, target: Fraction | None) -> Ceiling:
    """The ceiling over all feasible designs with a lower score, for prices in grains."""
    if target is None:
        return Ceiling().lowered(0, max(0.0, score.unreliability))
    ceiling = Ceiling().lowered(0, most_unreliability(target))
    if score == WORST:
        return ceiling
    return ceiling.lowered(int(score.total), score.unreliability).lowered(int(score.total) + 1, 0.0)
