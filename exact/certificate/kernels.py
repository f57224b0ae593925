"""The two rules of a proof file that are worth compiling. docs/proofs.md states them."""

from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.proof.region import Limits, Sums
from flowcert.exact.diagrams.binary import FAILED, HAZARD, PASSED
from flowcert.exact.diagrams.mdd import WORKS
from flowcert.exact.runtime.kernels import inline, kernel
from flowcert.exact.runtime.margins import CHECKER_PAD

# Odds are whole multiples of the first's inverse. From the second on, a share is 0 or 1.
PER_UNIT, CERTAIN = 4096, 160_000
# Knots divide a hazard's range into this many steps of equal ratio.
KNOTS = 64


class _Terms(NamedTuple):
    """By node: the weights that fail and pass, their entropy, and the hazard at which it peaks."""

    failing: np.ndarray
    passing: np.ndarray
    entropy: np.ndarray
    peak: np.ndarray


@inline
def _height(terms: _Terms, first: int, last: int, hazard: float) -> tuple[float, float]:
    """The function of one test, whose nodes are these, and its slope."""
    failing = passing = entropy = 0.0
    for node in range(first, last):
        rising = hazard < terms.peak[node]
        failing += terms.failing[node] * rising
        passing += terms.passing[node] * rising
        entropy += terms.entropy[node] * rising
    height = failing * np.log(-np.expm1(-hazard)) - passing * hazard + entropy
    return height, failing / np.expm1(hazard) - passing


@inline
def _pass_weights(tests: np.ndarray, odds: np.ndarray, terms: _Terms) -> bool:
    """False if some weight reaches WORKS. The odds of the nodes that none reaches become 0."""
    weight, reached = np.zeros(len(tests)), np.zeros(len(tests), np.bool_)
    weight[tests[0, 0]], reached[tests[0, 0]] = 1.0, True
    for node in range(len(tests) - 1, 1, -1):
        if not reached[node]:
            odds[node] = 0
            continue
        logit, own = odds[node] / PER_UNIT, weight[node]
        if odds[node] >= CERTAIN:
            terms.failing[node], terms.peak[node] = own, np.inf
        elif odds[node] > -CERTAIN:
            fails, passes = np.log1p(np.exp(-logit)), np.log1p(np.exp(logit))
            terms.failing[node], terms.passing[node] = own * np.exp(-fails), own * np.exp(-passes)
            terms.entropy[node] = terms.failing[node] * fails + terms.passing[node] * passes
            terms.peak[node] = passes
        weight[tests[node, FAILED]] += terms.failing[node]
        weight[tests[node, PASSED]] += terms.passing[node] if odds[node] > -CERTAIN else own
        reached[tests[node, FAILED]] |= odds[node] > -CERTAIN
        reached[tests[node, PASSED]] |= odds[node] < CERTAIN
    return not reached[WORKS]


@kernel
def jensen_row(
    tests: np.ndarray,
    odds: np.ndarray,
    spread: np.ndarray,
    knots: np.ndarray,
    sums: Sums,
    limits: Limits,
    row: np.ndarray,
) -> float:
    """Log U is at least the result plus `row` times the counts; NaN if the odds give no bound.

    `spread` has a weight by hazard and catalog, or zeros for the chord. `knots` has two by hazard.
    """
    size, (least, most, lows, highs) = len(tests), limits
    terms = _Terms(np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size))
    if not _pass_weights(tests, odds, terms):
        return np.nan
    constant, magnitude, last, origin = 0.0, 1.0, 2, np.zeros(spread.shape[1])
    while last < size:
        first, f, used = last, tests[last, HAZARD], False
        while last < size and tests[last, HAZARD] == f:
            used, last = used or terms.peak[last] > 0, last + 1
        if not used:
            continue
        g, low, high, value = sums.chain[f], lows[f], highs[f], sums.value[f]
        (start, rise), (end, fall) = (
            _height(terms, first, last, low),
            _height(terms, first, last, high),
        )
        slope = (end - start) / (high - low) if high - low > 1e-9 * high else 0.0
        magnitude += 1 + abs(start) + abs(slope) * high + rise * low
        base, parts = sums.offset[f], 0.0
        for c in range(spread.shape[1]):
            vacant, origin[c] = sums.need[g, c], np.inf
            for t in range(sums.first_type[c], sums.first_type[c + 1]):
                vacant, base = vacant - least[g, t], base + least[g, t] * value[t]
                origin[c] = min(origin[c], value[t]) if most[g, t] > least[g, t] else origin[c]
            base, parts = (
                base + (vacant * origin[c] if vacant else 0),
                parts + spread[f, c] * vacant,
            )
        if not parts:
            constant += start + slope * (sums.offset[f] - low)
            row[g] += slope * value
            continue
        left, right = low, high
        if knots[f, 0] > 0:
            left = low * (high / low) ** (knots[f, 0] / KNOTS)
            at_low, start = start, _height(terms, first, last, left)[0]
            rise = (start - at_low) / (left - low)
        if knots[f, 1] < KNOTS:
            right = low * (high / low) ** (knots[f, 1] / KNOTS)
            at_high, end = end, _height(terms, first, last, right)[0]
            fall = (at_high - end) / (high - right)
        for c in range(spread.shape[1]):
            types = range(sums.first_type[c], sums.first_type[c + 1])
            vacant = sums.need[g, c] - least[g, types.start : types.stop].sum()
            for t in types:
                if vacant and spread[f, c] and most[g, t] > least[g, t]:
                    part = spread[f, c] / parts
                    atom = base + (value[t] - origin[c]) / part
                    if atom <= left:
                        height = start + rise * (atom - left)
                    elif atom >= right:
                        height = end + fall * (atom - right)
                    else:
                        height = _height(terms, first, last, atom)[0]
                    row[g, t] += part * height
                    constant -= part * height * least[g, t]
    return constant - CHECKER_PAD * magnitude


@kernel
def least_total(
    row: np.ndarray,
    sizes: np.ndarray,
    sums: Sums,
    limits: Limits,
    counts: np.ndarray,
    ends: np.ndarray,
) -> float:
    """The least of `row` times the counts, less room for the rounding of terms of these `sizes`.

    `counts` gets the solution, and `ends` each group's last factor taken and first one left.
    """
    least, most, total = limits.least, limits.most, 0.0
    for g in range(len(least)):
        for c in range(sums.need.shape[1]):
            first, last = sums.first_type[c], sums.first_type[c + 1]
            vacant, size, ends[g, c, 0] = sums.need[g, c], 0.0, -np.inf
            for t in range(first, last):
                counts[g, t], vacant = least[g, t], vacant - least[g, t]
                size = max(size, sizes[g, t]) if most[g, t] else size
            while True:
                best, ends[g, c, 1] = -1, np.inf
                for t in range(first, last):
                    if counts[g, t] < most[g, t] and row[g, t] < ends[g, c, 1]:
                        best, ends[g, c, 1] = t, row[g, t]
                if vacant <= 0 or best < 0:
                    break
                taken = min(vacant, most[g, best] - counts[g, best])
                counts[g, best], vacant, ends[g, c, 0] = (
                    counts[g, best] + taken,
                    vacant - taken,
                    row[g, best],
                )
            for t in range(first, last):
                total += row[g, t] * counts[g, t] if counts[g, t] else 0.0
            total -= CHECKER_PAD * size * sums.need[g, c]
    return total


@kernel
def fix_counts(
    row: np.ndarray, slack: float, sums: Sums, counts: np.ndarray, ends: np.ndarray, limits: Limits
) -> None:
    """Limit each count by how far it can move from that solution within the slack."""
    for g in range(len(row)):
        for t in range(row.shape[1]):
            least, most, c = limits.least[g, t], limits.most[g, t], sums.catalog[t]
            if least < most:
                up, down = row[g, t] - ends[g, c, 0], ends[g, c, 1] - row[g, t]
                if up * (most - counts[g, t]) > slack:
                    limits.most[g, t] = min(most, counts[g, t] + int(slack / up * (1 + 1e-9)))
                if down * (counts[g, t] - least) > slack:
                    limits.least[g, t] = max(least, counts[g, t] - int(slack / down * (1 + 1e-9)))
