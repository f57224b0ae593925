"""Lead times, costs and weights as whole numbers, so that limits are compared exactly and quickly.

The numbers may be of any size. An engine that needs them to fit a machine word tests that itself.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.runtime.margins import DISTINCT_FLOATS
from flowcert.models.components import Commodity, Component


def common_denominator(values: Iterable[Fraction]) -> int:
    """The least factor that makes all the values whole."""
    return math.lcm(*(value.denominator for value in values))


def whole_multiples(values: Sequence[Fraction], scale: int = 0) -> list[int]:
    """The values times a common denominator: `scale`, or else the least."""
    scale = scale or common_denominator(values)
    return [value.numerator * (scale // value.denominator) for value in values]


def grain_of(values: Sequence[Fraction]) -> Fraction:
    """The greatest number of which all the values are whole multiples; 1 if all are 0."""
    return Fraction(math.gcd(*whole_multiples(values)) or 1, common_denominator(values))


def as_floats(totals: np.ndarray, grain: Fraction) -> np.ndarray:
    """Whole numbers of a grain as true amounts, correctly rounded."""
    top, bottom = grain.as_integer_ratio()
    if max(top * max(1, int(totals.max(initial=0))), bottom) < DISTINCT_FLOATS:
        return np.asarray(totals * top / bottom, float)
    return np.array([float(min(total * grain, 10**308)) for total in totals.tolist()], float)


def units_within(level: int, weight: Fraction, cap: int) -> int:
    """The units of this weight that a capacity carries, or `cap` if that is less."""
    return min(cap, level * weight.denominator // weight.numerator) if weight else cap


def most_units(part: Component, weight: Fraction, cap: int) -> int:
    """The same at a component's highest level. One that has no capacity yet sets no limit."""
    limited = part.capacity is not None and part.capacity.levels
    return units_within(limited[-1], weight, cap) if limited else cap


class Times(NamedTuple):
    """In `ticks` to the time step. Without a deadline, it and all lead times are 0."""

    ticks: int
    deadline: int
    lead_times: list[int]

    @classmethod
    def of(cls, parts: Sequence[Component], deadline: Fraction | None) -> "Times":
        if deadline is None:
            return cls(1, 0, [0] * len(parts))
        ticks, limit, *times = whole_multiples(
            [Fraction(1), deadline, *(p.lead_time for p in parts)]
        )
        return cls(ticks, limit, times)

    def rate(self, units: int, lead_time: Any) -> Any:
        """The rate at which `units` must go on a path with this lead time, or an array of them."""
        return -(-units * self.ticks // (self.deadline - lead_time))

    def latest(self, units: int, rate: int) -> int:
        """The longest lead time at which `rate` is enough for `units`."""
        return self.deadline + (-units * self.ticks // rate)


class Costs(NamedTuple):
    """The cost of a unit, by commodity and component. Without a budget, it and all costs are 0."""

    table: list[list[int]]
    budget: int

    @classmethod
    def of(
        cls, parts: Sequence[Component], commodities: Sequence[Commodity], budget: Fraction | None
    ) -> "Costs":
        if budget is None:
            return cls([[0] * len(parts) for _ in commodities], 0)
        rows = [[part.cost_of(commodity.id) for part in parts] for commodity in commodities]
        scale = common_denominator(cost for row in rows for cost in row)
        return cls([whole_multiples(row, scale) for row in rows], math.floor(budget * scale))


class Weights(NamedTuple):
    """The weight of a unit, by commodity and component, times that component's own scale."""

    table: list[list[int]]
    scales: list[int]

    @classmethod
    def of(cls, parts: Sequence[Component], commodities: Sequence[Commodity]) -> "Weights":
        columns = [[part.weight_of(commodity.id) for commodity in commodities] for part in parts]
        scales = list(map(common_denominator, columns))
        rows = zip(*map(whole_multiples, columns, scales), strict=True)
        return cls(list(map(list, rows)), scales)

    def proportions(self, part: int) -> tuple[Fraction, tuple[int, ...]]:
        """The largest unit that makes a component's weights whole, and those. All may be 0."""
        factor = math.gcd(*(row[part] for row in self.table))
        whole = tuple(row[part] // (factor or 1) for row in self.table)
        return Fraction(factor, self.scales[part]), whole
