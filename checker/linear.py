"""The rules that reason about counts and sums alone: `narrow` and `combine`."""

import math

import numpy as np

from .counting import MAX_CHARGE, Setup
from .instance import PRICE
from .limits import MAX_WHOLE
from .reading import Array, columns, integers, reals, require
from .region import Region, Results, Row, Step, changed
from .rounding import EPS, TINY, sum_down


def _fill(room: Array, vacant: Array) -> Array:
    """How many each place takes, if each row's vacant slots go to its first places with room."""
    return np.minimum(np.maximum(vacant[:, None] - (room.cumsum(axis=1) - room), 0), room)


def _with_sums(setup: Setup, region: Region, low: Array, high: Array) -> Region:
    low, high = np.maximum(region.low, low), np.minimum(region.high, high)
    low[setup.tests :], high[setup.tests :] = np.ceil(low[setup.tests :]), np.floor(high[setup.tests :])  # Charges
    return region._replace(low=low, high=high)


def narrow(setup: Setup, region: Region, step: Step) -> Region | None:
    """Stops once the results follow. With none, it goes on as long as a count changes."""
    results, known = Results(setup, step), region
    for _ in range(200):
        setup.work.spend(150 + setup.terms.size / 30)
        before, known = known, narrow_counts(setup, known)
        if known.is_empty(setup) or (known := _narrow_sums(setup, known)).is_empty(setup):
            return None
        settled = (known.least == before.least).all() and (known.most == before.most).all()
        if settled or (len(results.counts) + len(results.sums) and not results.unproved(known)):
            break
    return results.taken(region, known)


def narrow_counts(setup: Setup, region: Region) -> Region:
    """By the stock, and by the sizes of the groups."""
    least, slots = region.least, setup.slots[:, None]
    spare = setup.stock - np.bincount(setup.type_of.ravel(), least.ravel(), len(setup.stock))
    vacant = slots - least.sum(axis=1, keepdims=True)
    most = np.minimum(region.most, least + np.minimum(spare[setup.type_of], vacant))
    surplus = most.sum(axis=1, keepdims=True) - slots
    return region._replace(least=np.maximum(least, most - surplus), most=most)


def _narrow_sums(setup: Setup, region: Region) -> Region:
    """The second half of each table is for the negated sums, whose least is minus the greatest."""
    terms, cells, lines = setup.rising_terms, setup.rising_cells, len(setup.terms)
    least, room = region.least.ravel()[cells], (region.most - region.least).ravel()[cells]
    taken = _fill(room, (setup.slots - region.least.sum(axis=1))[setup.rising_group])
    totals = np.einsum("ij,ij->i", terms, least + taken)
    low = (setup.constant + setup.by_sum(totals[:lines])) * (1 - setup.sum_error)
    high = (setup.constant - setup.by_sum(totals[lines:])) * (1 + setup.sum_error)
    # Each side of the comparison is one subtraction, and rounding never reverses an order.
    gaps = np.concatenate([(region.high - low)[setup.line_sum], (high - region.low)[setup.line_sum]])
    last = np.where(taken > 0, terms, -math.inf).max(axis=1, keepdims=True)
    stuck = cells[(terms - last > gaps[:, None]) & (room > 0)]
    most = changed(region.most, stuck, region.least.ravel()[stuck])
    return _with_sums(setup, region._replace(most=most), low, high)


def _multipliers(step: Step, key: str, count: int, least: float = 0) -> tuple[Array, Array]:
    numbers, values = columns(step.get(key, []), key, 2)
    return integers(numbers, f"numbers in {key}", 0, count - 1), reals(values, f"multipliers in {key}", least)


def _limit_row(setup: Setup, charge: int) -> Row:
    """A charge is whole, and at most the scaled amount."""
    key, scale = setup.charges[charge]
    limits = [math.floor(setup.instance.limits[key] * scale)] if key in setup.instance.limits else []
    if key == PRICE and setup.statement.price_bound is not None:
        limits.append(math.ceil(setup.statement.price_bound * scale) - 1)
    require(limits, f"charge {charge} has no limit")
    slopes = np.zeros(setup.sums)
    slopes[setup.charge_sum(0, charge) :: len(setup.charges)] = 1
    return Row(slopes, -min(*limits, MAX_CHARGE))


def _added(setup: Setup, rows: list[Row], weights: Array, stock: Array, links: Array) -> tuple[Array, list[Array]]:
    """The coefficients of the counts, and the terms of the constant, in a sum of inequalities.

    Counts, sums and terms are never negative, so a lower coefficient keeps the inequality true. A coefficient is made
    by one product and one addition for each row, and for each sum.
    """
    error = (len(rows) + setup.sums + 8) * EPS
    slopes = np.array([row.slopes for row in rows]).reshape(len(rows), setup.sums)
    slopes = weights @ slopes + links - error * (weights @ abs(slopes) + abs(links))
    cells = (stock * (1 - error))[setup.type_of]
    for row, weight in zip(rows, weights, strict=True):
        if row.cells is not None:
            cells += weight * (row.cells - error * abs(row.cells))
    cells += setup.by_count(setup.line_cells, slopes[setup.line_sum, None] * setup.terms)
    require(abs(cells).max() < 1e300, "the numbers are too large")
    constants = weights * np.array([row.constant for row in rows], float)
    return cells, [constants, slopes * setup.constant, -stock * setup.stock]


def combine(setup: Setup, region: Region, step: Step, known_rows: dict[int, Row]) -> Region | None:
    results = Results(setup, step)
    ids, of_rows = _multipliers(step, "rows", MAX_WHOLE)
    charges, of_limits = _multipliers(step, "limits", len(setup.charges))
    splits, of_flows = _multipliers(step, "flows", len(region.flow_rows))
    for numbers in (ids, charges, splits):
        require(len(set(numbers.tolist())) == len(numbers), "an inequality is listed twice")
    require(known_rows.keys() >= set(ids.tolist()), "the rows of this region are only {}", list(known_rows))
    rows = [known_rows[id] for id in ids.tolist()] + [_limit_row(setup, charge) for charge in charges.tolist()]
    rows += [region.flow_rows[i] for i in splits.tolist()]
    setup.work.spend(200 + (setup.terms.size + (10 + len(rows)) * region.least.size) / 200)
    # Whatever these totals round to is a multiplier too.
    stock = np.bincount(*_multipliers(step, "stock", len(setup.stock) - 1), len(setup.stock)).astype(float)
    links = np.bincount(*_multipliers(step, "links", setup.sums, -1e150), setup.sums).astype(float)
    cells, constants = _added(setup, rows, np.concatenate([of_rows, of_limits, of_flows]), stock, links)

    # The least value: each group takes its least coefficients, and each linked sum its best end.
    linked = np.flatnonzero(links)
    ends = np.where(links > 0, region.high, region.low)[linked]
    if np.isinf(ends).any():
        return results.taken(region, region)
    order = cells.argsort(axis=1) + np.arange(0, cells.size, cells.shape[1])[:, None]
    vacant, best = setup.slots - region.least.sum(axis=1), region.least.copy()
    best.ravel()[order] += _fill((region.most - region.least).ravel()[order], vacant)
    slack = -sum_down(*constants, (cells * best)[best > 0], -links[linked] * ends)
    if slack < 0:
        return None

    # The slack is enlarged to cover the rounding of a difference and of a quotient.
    slack = slack * (1 + 4 * EPS) + TINY
    known = _counts_within(region, cells, best, slack) if len(results.counts) else region
    reach = slack / abs(links) + TINY  # Infinite where there is no link
    low = np.where(links > 0, np.nextafter(region.high - reach, -math.inf), 0)
    high = np.where(links < 0, np.nextafter(region.low + reach, math.inf), math.inf)
    return results.taken(region, _with_sums(setup, known, low, high))


def _counts_within(region: Region, cells: Array, best: Array, slack: float) -> Region:
    """Let p be a group's greatest coefficient taken, or its least with room left. Leaving
    `best` adds the sum of (coefficient - p) x (count - best), and no such term is negative."""
    taken = np.where(best > region.least, cells, -math.inf).max(axis=1, keepdims=True)
    left = np.where(best < region.most, cells, math.inf).min(axis=1, keepdims=True)
    rise = np.where(cells > taken, np.floor(slack / (cells - taken)), math.inf)
    fall = np.where(cells < left, np.floor(slack / (left - cells)), math.inf)
    return region._replace(least=np.maximum(region.least, best - fall), most=np.minimum(region.most, best + rise))
