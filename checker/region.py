"""Regions, how they are split, and how a step's stated results are confirmed.

A region stands for the counterexamples that satisfy the splits which led to it. All that it holds is a fact about each
of them. So to loosen a range only forgets something.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .counting import Setup
from .limits import MAX_WHOLE
from .reading import Array, columns, integers, reals, require
from .rounding import float_up

Step = dict[str, Any]


class Row(NamedTuple):
    """slopes . sums + cells . counts + constant <= 0, with these floats taken as exact."""

    slopes: Array
    constant: float
    cells: Array | None = None


class Region(NamedTuple):
    """Its arrays are shared with other regions, and never changed."""

    least: Array
    most: Array
    low: Array
    high: Array
    flows_left: Array  # Whether no flow split rules each flow out
    flow_rows: tuple[Row, ...] = ()
    diagram: Any = None  # A Diagram, once a step has given one

    def is_empty(self, setup: Setup) -> bool:
        misfit = (self.least.sum(axis=1) > setup.slots) | (self.most.sum(axis=1) < setup.slots)
        return bool(misfit.any() or (self.least > self.most).any() or (self.low > self.high).any())


def first_region(setup: Setup) -> Region:
    most = np.minimum(setup.stock[setup.type_of], setup.slots[:, None])
    low, left = np.zeros(setup.sums), np.ones(len(setup.network.flows.step), bool)
    return Region(np.zeros_like(most), most, low, low + math.inf, left)


def changed(array: Array, places: Any, values: Any) -> Array:
    result = array.copy()
    result.flat[places] = values
    return result


def split(setup: Setup, region: Region, step: Step) -> tuple[Region, Region]:
    """Two parts, in one of which each design lies."""
    if "count" in step:
        (j,) = integers([step["count"]], "count", 0, len(setup.cell_of_count) - 1)
        (at,), cell = integers([step.get("at")], "at", -1, MAX_WHOLE), setup.cell_of_count[j]
        most = changed(region.most, cell, min(region.most.flat[cell], at))
        least = changed(region.least, cell, max(region.least.flat[cell], at + 1))
        return region._replace(most=most), region._replace(least=least)
    if "sum" in step:
        (k,) = integers([step["sum"]], "sum", 0, setup.sums - 1)
        a, b = reals([step.get("high"), step.get("low")], "high and low").tolist()
        adjacent = k >= setup.tests and b <= math.floor(a) + 1
        adjacent = adjacent or (a == 0 and b <= _least_positive(setup, region, k))
        require(b <= a or adjacent, f"sum {k} might lie between {a} and {b}")
        high, low = changed(region.high, k, min(region.high[k], a)), changed(region.low, k, max(region.low[k], b))
        return region._replace(high=high), region._replace(low=low)
    return _split_on_flow(setup, region, step.get("flow"))


def _least_positive(setup: Setup, region: Region, k: int) -> float:
    lines = slice(setup.first_line[k], setup.first_line[k + 1])
    terms = setup.terms[lines][region.most[setup.line_group[lines]] > 0]
    return float(setup.constant[k] or terms[terms > 0].min(initial=math.inf))


def _split_on_flow(setup: Setup, region: Region, given: Any) -> tuple[Region, Region]:
    instance, flows = setup.instance, setup.network.flows
    require((budget := instance.budget) is not None, "the instance has no budget")
    first, second = columns(given, "flow", 2)
    sums = integers(first, "the sums of costs", setup.tests, setup.sums - 1).tolist()
    units = integers(second, "the units", 0, MAX_WHOLE).tolist()
    require(len(set(sums)) == len(sums) and any(units), "a flow needs units, once for each sum")
    covers, scale = np.ones(len(flows.step), bool), Fraction(1)
    setup.work.spend(len(sums) * (5 + len(covers) / 100))
    for k, count in zip(sums, units, strict=True):
        chain, charge = divmod(k - setup.tests, len(setup.charges))
        key, scale = setup.charges[charge]
        require(key in instance.costs, f"sum {k} is not of costs")
        covers &= flows.units[:, instance.costs.index(key), setup.chains[chain].members[0]] >= count
    divisor = math.gcd(*units)
    # No flow's charge comes near 2^200, so the first row stays true if the budget is cut to that.
    within = min((budget or 0) * scale // divisor * divisor, 2**200)
    slopes = changed(np.zeros(setup.sums), sums, units)
    cheap, dear = Row(slopes, -float_up(within)), Row(-slopes, -float_up(-within - divisor))
    over = region._replace(flow_rows=(*region.flow_rows, dear), flows_left=region.flows_left & ~covers)
    return region._replace(flow_rows=(*region.flow_rows, cheap)), over


class Results:
    """The ranges that a step states."""

    def __init__(self, setup: Setup, step: Step) -> None:
        self._setup = setup
        j, least, most = columns(step.get("counts", []), "counts", 3)
        self.counts = integers(j, "the counts' numbers", 0, len(setup.cell_of_count) - 1)
        self.cells = setup.cell_of_count[self.counts]
        self.least, self.most = integers(least, "least", 0, MAX_WHOLE), integers(most, "most", -1, MAX_WHOLE)
        k, low, high = columns(step.get("sums", []), "sums", 3)
        self.sums = integers(k, "the sums' numbers", 0, setup.sums - 1)
        self.low, self.high = np.maximum(reals(low, "lows"), 0), reals(high, "highs")

    def unproved(self, known: Region) -> str | None:
        """The first result that does not follow from what is known. A NaN proves nothing."""
        for what, numbers, low, high, known_low, known_high, places in (
            ("count", self.counts, self.least, self.most, known.least, known.most, self.cells),
            ("sum", self.sums, self.low, self.high, known.low, known.high, self.sums),
        ):
            lows, highs = known_low.ravel()[places], known_high.ravel()[places]
            if not (holds := (low <= lows) & (high >= highs)).all():
                i = holds.argmin()
                return f"{what} {numbers[i]} is said to be {low[i]} to {high[i]}; it may be {lows[i]} to {highs[i]}"
        return None

    def taken(self, region: Region, known: Region) -> Region | None:
        """The region with these results, given the tighter ranges `known`. None if refuted."""
        if known.is_empty(self._setup):
            return None
        require(not (cause := self.unproved(known)), str(cause))
        most = np.minimum(self.most, self._setup.slots[self.cells // region.most.shape[1]])
        least, most = changed(region.least, self.cells, self.least), changed(region.most, self.cells, most)
        low, high = changed(region.low, self.sums, self.low), changed(region.high, self.sums, self.high)
        return region._replace(least=least, most=most, low=low, high=high)
