"""The Jensen (variational) bound on log unreliability: linear in the counts, over a whole region.

Where a test fails with probability f, and leads to unreliability V if it does and to W <= V if
not, any share s from 0 to 1 gives

    log(f V + (1 - f) W) >= s log V + (1 - s) log W - KL(s, min(f, s)).

Summed down the diagram this leaves one concave, rising function of each hazard. Toward each end
of the hazard's range a chord replaces it, and Jensen's inequality over the chain's vacant slots
makes the result linear in the counts. Every choice of shares and of chords is valid; they are
chosen to make the bound high at given fractional counts.
"""

from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.proof.region import Limits, Sums
from flowcert.exact.diagrams.binary import FAILED, HAZARD, PASSED
from flowcert.exact.diagrams.mdd import FAILS, WORKS
from flowcert.exact.runtime.kernels import lean_inline, lean_kernel, wide
from flowcert.exact.runtime.margins import JENSEN_PAD

BINS = 6
LOG_OF_ZERO = -1e30
LEAST_HAZARD = 1e-100

_RANGE = [(name, float) for name in ("base", "mean", "chance", "left", "right")]
_ODDS = [(name, float) for name in ("least_odds", "most_odds")]
_BY_CATALOG = [("share", float, 2), ("origin", float, 2)]
_FACTS = np.dtype([*_RANGE, *_ODDS, *_BY_CATALOG, ("chord", np.int64), ("count", np.int64)])
_ATOM = np.dtype([(name, float) for name in ("odds", "weight", "hazard")])
_BIN = np.dtype([(name, float) for name in ("failing", "passing", "entropy", "peak")])
_NODE = np.dtype([(name, float) for name in ("value", "odds", "ratio", "log_total", "weight")])


class Spread(NamedTuple):
    """For each hazard, the values that Jensen's inequality spreads it over.

    A component of value v in catalog c stands for the hazard `base + (v - origin[c]) / share[c]`,
    with weight `share[c]`. The hazard's function is kept from `left` to `right`, or with `chord`
    nowhere. `atoms` lists the `count` values that the given counts use, in ascending order, with
    those beyond the range pooled at its ends.
    """

    facts: np.ndarray
    atoms: np.ndarray


class LogBound(NamedTuple):
    """Log unreliability is at least `constant` plus `prices` times the counts above their least.

    `losses` estimates, by hazard, how much the bound gives away at the counts it was made for.
    """

    constant: float
    prices: np.ndarray
    losses: np.ndarray
    spread: Spread
    odds: np.ndarray  # By node: the log odds of its share.


def log_bound(tests: np.ndarray, sums: Sums, limits: Limits, counts: np.ndarray) -> LogBound | None:
    """A bound that is high at `counts`, or None if unreliability may be 0 for all that it knows."""
    hazards = sums.first_cost
    spread = Spread(np.zeros(hazards, _FACTS), np.empty((hazards, len(sums.stock) + 2), _ATOM))
    _fill_spread(sums, limits, counts, spread, np.empty(len(sums.stock), np.uint64))
    bins, losses = np.zeros((hazards, BINS), _BIN), np.zeros(hazards)
    if not _fill_bins(tests, spread, nodes := np.zeros(len(tests), _NODE), bins, losses):
        return None
    prices = np.zeros(counts.shape)
    constant = _fill_prices(sums, limits, counts, bins, spread.facts, prices, losses)
    return LogBound(constant, prices, losses, spread, nodes["odds"])


@lean_inline
def _add_atom(spread: Spread, f: int, hazard: float, weight: float) -> None:
    atoms, at = spread.atoms, spread.facts[f].count
    while at > 0 and atoms[f, at - 1].hazard > hazard:
        atoms[f, at] = atoms[f, at - 1]
        at -= 1
    atoms[f, at].weight, atoms[f, at].hazard = weight, hazard
    spread.facts[f].count += 1


@lean_inline
def _pool(spread: Spread, f: int, end: float, way: int) -> float:
    """Merge the atoms beyond one end of the range with the nearest others, to a mean of `end`.

    `way` is 1 at the low end and -1 at the high one. Gives the last atom that it drew on, which is
    where the best chord from that end stops, or an infinity if all the atoms do not suffice.
    """
    atoms, count = spread.atoms, spread.facts[f].count
    beyond, pooled, last = 0.0, 0.0, end
    for k in range(count):
        i = k if way > 0 else count - 1 - k
        inward, taken = way * (atoms[f, i].hazard - end), atoms[f, i].weight
        if inward > 0:
            if beyond <= 0:
                break
            taken, last = min(taken, beyond / inward), atoms[f, i].hazard
        beyond = 0.0 if taken < atoms[f, i].weight else beyond - taken * inward
        pooled += taken
        atoms[f, i].weight -= taken
    _add_atom(spread, f, end, pooled)
    return last if beyond <= 0 else way * np.inf


@lean_inline
def _split_hazard(
    sums: Sums, limits: Limits, counts: np.ndarray, used: np.ndarray, facts: np.ndarray, f: int
) -> None:
    """Set base, mean, origin and share. The shares of a chain's vacant slots add up to 1."""
    least, most, g = limits.least, limits.most, sums.chain[f]
    base, above, total = sums.offset[f], 0.0, 0.0
    for c in range(len(sums.first_type) - 1):
        vacant, wished = sums.need[g, c], 0.0
        for t in used:
            if sums.catalog[t] == c:
                vacant, base = vacant - least[g, t], base + least[g, t] * sums.value[f, t]
                wished += (counts[g, t] - least[g, t]) * sums.value[f, t]
        if not vacant:
            continue
        first, last = sums.first_type[c], sums.first_type[c + 1] - 1
        while first < last and most[g, sums.order[f, first]] == least[g, sums.order[f, first]]:
            first += 1
        while first < last and most[g, sums.order[f, last]] == least[g, sums.order[f, last]]:
            last -= 1
        origin = sums.value[f, sums.order[f, first]]
        base, rise = base + vacant * origin, max(wished - vacant * origin, 0.0)
        if sums.value[f, sums.order[f, last]] > origin:
            share = max(min(rise, 1.0), 0.02 * limits.low[f], LEAST_HAZARD)
            facts[f].share[c], facts[f].origin[c] = share / vacant, origin
            above, total = above + rise, total + share
    facts[f].base, facts[f].mean, facts[f].chance = base, base + above, -np.expm1(-base - above)
    for c in range(2 if total else 0):
        facts[f].share[c] /= total


@lean_inline
def _keep_within(spread: Spread, f: int, low: float, high: float) -> None:
    """Choose the chords, and move the atoms into the range without changing their mean."""
    (facts, atoms), spread_out = spread, spread.facts[f].count > 0
    facts[f].right = _pool(spread, f, high, wide(-1))
    facts[f].left = _pool(spread, f, low, wide(1))
    if not (spread_out and low <= facts[f].left <= facts[f].right <= high):
        part = min(max((facts[f].mean - low) / max(high - low, 1e-300), 0.0), 1.0)
        facts[f].chord, facts[f].count = 1, 2
        atoms[f, 0].hazard, atoms[f, 0].weight = low, 1 - part
        atoms[f, 1].hazard, atoms[f, 1].weight = high, part
    kept = 0
    for i in range(facts[f].count):
        if atoms[f, i].weight > 0:
            hazard = min(atoms[f, i].hazard, 40.0)
            atoms[f, kept].hazard, atoms[f, kept].weight = hazard, atoms[f, i].weight
            atoms[f, kept].odds, kept = np.log(np.expm1(hazard)), kept + 1
    facts[f].count = kept


@lean_kernel
def _fill_spread(
    sums: Sums, limits: Limits, counts: np.ndarray, spread: Spread, used: np.ndarray
) -> None:
    """A hazard that may be 0 gets no atoms, and is taken for 0. `used` lists a chain's types."""
    facts, least, size = spread.facts, limits.least, 0
    for f in range(sums.first_cost):
        g, low, high = sums.chain[f], limits.low[f], limits.high[f]
        if f == 0 or g != sums.chain[f - 1]:
            size = 0
            for kind in range(len(used)):
                used[size] = kind
                size += least[g, kind] > 0 or counts[g, kind] > 1e-4
        _split_hazard(sums, limits, counts, used[:size], facts, f)
        if low < LEAST_HAZARD:
            continue
        for t in used[:size]:
            count, c = counts[g, t] - least[g, t], sums.catalog[t]
            if count > 1e-4 and limits.most[g, t] > least[g, t] and facts[f].share[c] > 0:
                atom = facts[f].base + (sums.value[f, t] - facts[f].origin[c]) / facts[f].share[c]
                _add_atom(spread, f, atom, count * facts[f].share[c])
        _keep_within(spread, f, low, high)
        facts[f].least_odds = np.log(np.expm1(min(low, 3.0)))
        facts[f].most_odds = np.log(np.expm1(min(high, 3.0)))


@lean_inline
def _choose_shares(tests: np.ndarray, spread: Spread, nodes: np.ndarray) -> None:
    """Give each node the bound's value over the spread, and the log odds of the best share."""
    atoms = spread.atoms
    nodes[FAILS].value, nodes[WORKS].value = 0.0, LOG_OF_ZERO
    for node in range(2, len(tests)):
        failed, here = nodes[tests[node, FAILED]].value, nodes[tests[node, PASSED]].value
        f, best, gain = tests[node, HAZARD], LOG_OF_ZERO, failed - here
        if spread.facts[f].count and gain > 1e-14:
            # The best log odds exceed those of the atoms by `gain`, on average.
            weight = odds = hazard = 0.0
            for i in range(spread.facts[f].count):
                if weight * atoms[f, i].odds - odds >= gain:
                    break
                weight += atoms[f, i].weight
                odds += atoms[f, i].weight * atoms[f, i].odds
                hazard += atoms[f, i].weight * atoms[f, i].hazard
            best = (gain + odds) / weight
            if best > 35:
                here = failed + odds - hazard
            else:
                nodes[node].ratio = np.exp(best)
                nodes[node].log_total = np.log1p(nodes[node].ratio)
                here += weight * nodes[node].log_total - hazard
        nodes[node].value, nodes[node].odds = here, best


@lean_kernel
def _fill_bins(
    tests: np.ndarray, spread: Spread, nodes: np.ndarray, bins: np.ndarray, losses: np.ndarray
) -> bool:
    """Pass weight down by the shares, and sum it by hazard and size of share.

    False if some weight reaches WORKS, whose logarithm is minus infinity. `losses` gets a part of
    what the spread costs.
    """
    _choose_shares(tests, spread, nodes)
    facts = spread.facts
    nodes[tests[0, 0]].weight = 1.0
    for node in range(tests[0, 0], 1, -1):
        f, odds, weight = tests[node, HAZARD], nodes[node].odds, nodes[node].weight
        if weight == 0:
            continue
        failed, passed = nodes[tests[node, FAILED]].value, nodes[tests[node, PASSED]].value
        if failed > passed and facts[f].mean > 0 and weight > 1e-7:
            chance = facts[f].chance
            true = failed + np.log(chance + (1 - chance) * np.exp(passed - failed))
            losses[f] += 0.3 * weight * (true - nodes[node].value)
        failing, passing, entropy = weight, 0.0, 0.0
        if odds < -600:
            failing, passing = 0.0, weight
        elif odds <= 35:
            ratio = nodes[node].ratio
            failing, passing = weight * ratio / (1 + ratio), weight / (1 + ratio)
            entropy = weight * nodes[node].log_total - failing * odds
        if failing > 0:
            span = facts[f].most_odds - facts[f].least_odds + 1e-9
            b = int(min(max((odds - facts[f].least_odds) / span, 0.0), 1.0) * (BINS - 1))
            bins[f, b].failing += failing
            bins[f, b].passing += passing
            bins[f, b].entropy += entropy
        nodes[tests[node, FAILED]].weight += failing
        nodes[tests[node, PASSED]].weight += passing
    return nodes[WORKS].weight == 0


@lean_inline
def _height(bins: np.ndarray, f: int, hazard: float) -> tuple[float, float]:
    """One hazard's function and its slope. Each bin stays at its peak once it has reached it."""
    fails = -np.expm1(-hazard)
    log, odds_against, height, slope = np.log(fails), (1 - fails) / fails, 0.0, 0.0
    for b in range(BINS):
        failing, passing = bins[f, b].failing, bins[f, b].passing
        if failing * odds_against >= passing:
            height += failing * log - passing * hazard + bins[f, b].entropy
            slope += failing * odds_against - passing
        else:
            height += bins[f, b].peak
    return height, slope


@lean_inline
def _set_peaks(bins: np.ndarray, f: int) -> None:
    for b in range(BINS):
        failing, passing = bins[f, b].failing, bins[f, b].passing
        if failing > 0 and passing > 0:
            log = np.log(failing + passing)
            pooled = failing * (log - np.log(failing)) + passing * (log - np.log(passing))
            bins[f, b].peak = bins[f, b].entropy - pooled


@lean_kernel
def _fill_prices(
    sums: Sums,
    limits: Limits,
    counts: np.ndarray,
    bins: np.ndarray,
    facts: np.ndarray,
    prices: np.ndarray,
    losses: np.ndarray,
) -> float:
    """Make each hazard's function linear in the counts. Gives the constant."""
    least, most = limits.least, limits.most
    constant = magnitude = 0.0
    for f in range(sums.first_cost):
        if not facts[f].count:
            continue
        g, low, high, base = sums.chain[f], limits.low[f], limits.high[f], facts[f].base
        _set_peaks(bins, f)
        start, first_slope = _height(bins, f, low)
        end, last_slope = _height(bins, f, high)
        slope = max(end - start, 0.0) / (high - low) if high - low > 1e-11 * high else 0.0
        chord, left, right = facts[f].chord, facts[f].left, facts[f].right
        linear = start + slope * (base - low) if chord else 0.0
        size = 1 + abs(start) + slope * high + first_slope * low
        constant, magnitude = constant + linear, magnitude + size
        # Each chord runs on beyond the range, and is tilted so that rounding leaves no convex kink.
        if not chord and left > low:
            at_low, start = start, _height(bins, f, left)[0]
            first_slope = min(first_slope, (start - at_low + JENSEN_PAD * size) / (left - low))
        if not chord and right < high:
            at_high, end = end, _height(bins, f, right)[0]
            last_slope = max(last_slope, (at_high - end - JENSEN_PAD * size) / (high - right))
        for c in range(len(sums.first_type) - 1):
            share, origin = facts[f].share[c], facts[f].origin[c]
            if share == 0:
                continue
            for t in range(np.uint64(sums.first_type[c]), np.uint64(sums.first_type[c + 1])):
                if most[g, t] > least[g, t]:
                    rise = sums.value[f, t] - origin
                    atom = base + rise / share
                    if chord:
                        price = slope * rise
                    elif atom <= left:
                        price = share * (start + first_slope * (atom - left))
                    elif atom >= right:
                        price = share * (end + last_slope * (atom - right))
                    else:
                        price = share * _height(bins, f, atom)[0]
                    prices[g, t] += price
                    linear += price * (counts[g, t] - least[g, t])
        true = _height(bins, f, min(max(facts[f].mean, low), high))[0]
        losses[f] = max(losses[f], true - linear, 0.0)
    return constant - JENSEN_PAD * magnitude
