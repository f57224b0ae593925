"""The steps of one region. A limit changes only here, by a rule that the checker will repeat."""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.assignment.proof.mccormick import Plane, hazard_caps, hazard_slopes, plane_at
from flowcert.exact.assignment.proof.region import Closed, Limits, Sums, narrow
from flowcert.exact.certificate import kernels
from flowcert.exact.certificate.setup import Setup
from flowcert.exact.diagrams.binary import unreliability
from flowcert.exact.runtime.margins import CHECKER_PAD, UNDERFLOW

# A sum's new end is stated if it moves by this share of the range, and then to a tenth of that.
NOTABLE = 1e-3
# The checker allows 1e-280 for underflow in each step, so no step relies on an amount below this.
NEGLIGIBLE = 1e-250

Step = dict[str, Any]


class Row(NamedTuple):
    """`factors` times the counts, plus `constant`, is at most 0 for a counterexample.

    A combination names it by `key` and `number`. One that rests on the cutoff has a `step`.
    """

    factors: np.ndarray
    constant: float
    size: float
    key: str
    number: int
    step: Step | None = None


class Steps:
    """Any method raises Closed once the region is refuted.

    A counterexample has an unreliability below `cutoff`. Were that `bound`, or under a target the
    scaled price limit below `least_price`, the steps so far would refute the region.
    """

    def __init__(self, setup: Setup, limits: Limits, cutoff: float) -> None:
        self.setup, self.sums, self.limits, self.cutoff = setup, setup.sums, limits, cutoff
        self.hazards = setup.sums.first_cost
        self.box = limits.low[: self.hazards], limits.high[: self.hazards]
        self.bound, self.least_price = 0.0, 0
        self.price_limit: tuple[Row, int] | None = None
        self._steps: list[Step] = []
        self._rows = 0

    def written(self) -> bytes:
        """One member of a gzip file, without the rows that nothing used."""
        used = {pair[0] for step in self._steps for pair in step.get("rows", ())}
        return packed([x for x in self._steps if "id" not in x or x["id"] in used])

    def add(self, step: Step) -> None:
        self._steps.append(step)

    def refute(self, step: Step) -> None:
        self._steps += [step, {"rule": "close"}]
        raise Closed

    def narrow(self) -> None:
        after = _copy(self.limits)
        if not narrow(self.sums, after):
            self.refute({"rule": "narrow"})
        self._state({"rule": "narrow"}, after)

    def corner(self, tests: np.ndarray, capping: bool = False) -> float:
        (low, high), step = self.box, {"rule": "corner"}
        least = unreliability(tests, low) * (1 - CHECKER_PAD)
        if least >= self.cutoff:
            self.refute(step)
        after = _copy(self.limits)
        if capping:
            plane, roomy = plane_at(tests, low, high, 0 * low), self.cutoff * (1 + 10 * CHECKER_PAD)
            after.high[: self.hazards] = hazard_caps(plane, low, high, roomy)
        self._state(step, after, least > self.bound)
        self.bound = max(self.bound, least)
        return least

    def jensen(self, tests: np.ndarray, logits: np.ndarray, facts: np.ndarray) -> Row | None:
        """From the nodes' log odds, and the solver's choices for each hazard."""
        (low, high), sums = self.box, self.sums
        odds = np.rint(np.clip(logits, -40, 40) * kernels.PER_UNIT).astype(np.int64)
        odds = np.where(np.abs(logits) > 35, np.sign(odds) * kernels.CERTAIN, odds)
        spreads = (facts["count"] > 0) & (facts["chord"] == 0)
        shares = facts["share"][:, : sums.need.shape[1]] * spreads[:, None]
        spread = np.ceil(shares / np.maximum(shares.sum(axis=1), 1e-300)[:, None] * 4096)
        # A knot is a whole step of the way from low to high, in logarithms. Chords stay long.
        ends = np.maximum([facts["left"], facts["right"], high], 1e-200) / np.maximum(low, 1e-200)
        width = np.log(ends[2])
        places = np.rint(np.log(ends[:2]) / np.maximum(width, 1e-300) * kernels.KNOTS)
        places = np.where(spreads & (width > 0.01), places, [[0], [kernels.KNOTS]])
        places = np.clip(places, 0, kernels.KNOTS).T.astype(np.int64, order="C")
        factors = np.zeros(self.limits.least.shape)
        constant = kernels.jensen_row(tests, odds, spread, places, sums, self.limits, factors)
        if not math.isfinite(constant + factors.sum()):
            return None
        step = {"rule": "jensen", "odds": odds[2:], "spread": _Spread(spread, places, sums)}
        log = math.log(self.cutoff)
        return self._row(factors, constant - log, abs(constant) + abs(log), step)

    def plane(self, tests: np.ndarray, places: np.ndarray) -> tuple[Plane, Row | None]:
        """One that is high where each test's chance has this place in its range."""
        (low, high), near = self.box, np.rint(np.clip(places, 0, 1) * 1024).astype(np.int64)
        level, slopes = plane = hazard_slopes(plane_at(tests, low, high, near / 1024), low, high)
        if not slopes.any():
            return plane, None
        factors, constant = self.over_counts(0, slopes)
        size = abs(level) + np.abs(slopes) @ high + unreliability(tests, high) + self.cutoff
        constant += level - slopes @ low - self.cutoff
        return plane, self._row(factors, constant, size, {"rule": "plane", "near": near})

    def _row(self, factors: np.ndarray, constant: float, size: float, step: Step) -> Row:
        step["id"], self._rows = self._rows, self._rows + 1
        self.add(step)
        return Row(factors, constant, size, "rows", step["id"], step)

    def over_counts(self, first: int, factors: np.ndarray) -> tuple[np.ndarray, float]:
        """A weighted sum of the sums from `first` on, as factors of the counts and a constant."""
        sums, part = self.sums, slice(first, first + len(factors))
        by_chain = np.zeros((len(sums.need), len(factors)))
        by_chain[sums.chain[part], np.arange(len(factors))] = factors
        return by_chain @ sums.value[part], float(factors @ sums.offset[part])

    def combine(
        self, rows: Sequence[tuple[Row, float]], stock: np.ndarray, links: np.ndarray
    ) -> None:
        """Add up rows, the types' stock and the sums' links, with these multipliers."""
        sums, limits, step = self.sums, self.limits, dict[str, Any](rule="combine")
        stock, links = _short(stock), _short(links)
        rows = [(row, float(f"{times:.6g}")) for row, times in rows]
        factors, constant = self.over_counts(0, links)
        sizes, size = self.over_counts(0, np.abs(links))
        ends = np.where(links > 0, limits.high, limits.low)
        factors, sizes, scarce = factors + stock, sizes + stock, float(stock @ sums.stock)
        constant, size = constant - links @ ends - scarce, size + np.abs(links) @ ends + scarce
        for row, times in rows:
            factors += times * row.factors
            sizes += times * np.abs(row.factors)
            constant, size = constant + times * row.constant, size + times * row.size
            step.setdefault(row.key, []).append([row.number, times])
        counts, edges = np.empty_like(limits.least), np.empty((*sums.need.shape, 2))
        least = kernels.least_total(factors, sizes, sums, limits, counts, edges)
        if not math.isfinite(slack := CHECKER_PAD * (size + NEGLIGIBLE) - constant - least):
            return
        step |= {"stock": _Pairs(stock), "links": _Pairs(links)}
        if slack < 0:
            self.refute(step)
        after = _copy(limits)
        kernels.fix_counts(factors, slack, sums, counts, edges, after)
        for k in np.flatnonzero(links).tolist():
            reach = slack / abs(links[k]) * (1 + CHECKER_PAD) + NEGLIGIBLE
            if links[k] > 0:
                after.low[k] = max(after.low[k], limits.high[k] - reach)
            else:
                after.high[k] = min(after.high[k], limits.low[k] + reach)
        self._state(step, after, self._raise_bound(rows, slack))

    def _raise_bound(self, rows: Sequence[tuple[Row, float]], slack: float) -> bool:
        """Find the strictest statement under which this combination would have no slack left."""
        if self.price_limit is not None:
            limit, most = self.price_limit
            times = sum(times for row, times in rows if row is limit)
            least = math.ceil(most - slack / times * (1 + 1e-9)) if times * most > slack else 0
            raised, self.least_price = least > self.least_price, max(least, self.least_price)
            return raised
        logs = sum(times for row, times in rows if row.step and row.step["rule"] == "jensen")
        planes = self.cutoff * sum(y for row, y in rows if row.step and row.step["rule"] == "plane")

        def refutes(fall: float) -> bool:
            return logs * fall - planes * math.expm1(-fall) > slack * (1 + 1e-9)

        near, far = 0.0, math.log(self.cutoff / max(self.bound, 1e-30 * self.cutoff, UNDERFLOW))
        if far <= 0 or not refutes(far := far * (1 - NOTABLE)):
            return False
        for _ in range(20):
            middle = (near + far) / 2
            near, far = (near, middle) if refutes(middle) else (middle, far)
        self.bound = self.cutoff * math.exp(-far) * (1 - CHECKER_PAD)
        return True

    def _state(self, step: Step, after: Limits, wanted: bool = False) -> None:
        """Take what is notably tighter. The step is kept if there is any, or if it is `wanted`."""
        least, most, low, high = self.limits
        if (moved := (after.least != least) | (after.most != most)).any():
            least[:], most[:] = after.least, after.most
            step["counts"] = np.stack([self.setup.number[moved], least[moved], most[moved]], axis=1)
        grain = NOTABLE * np.minimum(after.high - after.low, after.low + 0 * after.high)
        span = NOTABLE * (after.high - after.low)
        rises = after.low - low > grain + 1e-12 * after.low
        falls = high - after.high > span + 1e-12 * after.high
        stated = []
        for k in np.flatnonzero(rises | falls).tolist():
            whole = k >= self.hazards
            if rises[k]:
                low[k] = max(low[k], _outward(after.low[k], -grain[k] / 10, whole))
            if falls[k]:
                high[k] = min(high[k], _outward(after.high[k], span[k] / 10, whole))
            stated.append([k, low[k], high[k]])
        if stated:
            step["sums"] = stated
        if wanted or stated or "counts" in step:
            self.add(step)


def _copy(limits: Limits) -> Limits:
    return Limits(*(array.copy() for array in limits))


def _outward(value: float, step: float, whole: bool) -> float:
    """A number with few digits, about `step` beyond the value. A whole sum is rounded inward."""
    if whole:
        return float(math.floor(value + 1e-6) if step >= 0 else math.ceil(value - 1e-6))
    if abs(step) < 1e-12 * value or not step:
        return value * (1 + math.copysign(1e-13, step))
    return round(float(value + step), 1 - math.floor(math.log10(abs(step))))


def _short(multipliers: np.ndarray) -> np.ndarray:
    short = np.zeros(len(multipliers))
    places = np.flatnonzero(multipliers)
    short[places] = [float(f"{times:.6g}") for times in multipliers[places].tolist()]
    return short


class _Pairs:
    """Most steps are dropped, so their lists are made only when they are written."""

    def __init__(self, vector: np.ndarray) -> None:
        self.vector = vector

    def tolist(self) -> list[Any]:
        places = np.flatnonzero(self.vector)
        return list(zip(places.tolist(), self.vector[places].tolist(), strict=True))


class _Spread:
    def __init__(self, weights: np.ndarray, knots: np.ndarray, sums: Sums) -> None:
        self.weights, self.knots, self.sums = weights, knots, sums

    def tolist(self) -> list[Any]:
        weights, groups = self.weights.astype(np.int64), self.sums.need[self.sums.chain] > 0
        return [
            [k, *self.knots[k].tolist(), *weights[k, groups[k]].tolist()]
            for k in np.flatnonzero(weights.any(axis=1)).tolist()
        ]


def packed(lines: Sequence[Mapping[str, Any]]) -> bytes:
    """JSON Lines as one member of a gzip file."""
    encoder = json.JSONEncoder(separators=(",", ":"), default=lambda x: x.tolist(), allow_nan=False)
    return zlib.compress("".join(f"{encoder.encode(x)}\n" for x in lines).encode(), 3, wbits=31)
