"""The rules `jensen` and `plane`, which get a linear inequality from a diagram."""

import math

import numpy as np

from .counting import Setup
from .diagram import Diagram, diagram_of
from .limits import MAX_WHOLE, Rejected
from .reading import Array, integers, listed, require
from .region import Region, Row, Step
from .rounding import EPS, TINY, float_up, sum_down

SURE, ENDS = 160_000, np.array([[0], [64]])


def _weights(diagram: Diagram, shares: Array) -> Array:
    """The weight on each node. One that gets any has at least 1e-300, so underflow hides none."""
    weights, floors = np.zeros(diagram.size), np.where(shares > 0, 1e-300, 0)
    weights[diagram.root] = 1
    for _, nodes in reversed(diagram.levels):
        own = weights[nodes, None]
        passed = np.maximum(own * shares[nodes], np.minimum(own, floors[nodes]))
        np.add.at(weights, diagram.children[nodes].ravel(), passed.ravel())
    return weights


class Phi:
    """The function phi of each test, on the region's range.

    A node with the shares s and r = 1 - s, at the chance f = 1 - exp(-h), adds its weight times -KL(s, f) = s log f - r
    h + entropy if s > f, and otherwise nothing. As -KL is never above 0, counting a node too many only lowers the
    value.
    """

    def __init__(self, setup: Setup, region: Region, odds: Array) -> None:
        diagram, tests = diagram_of(region), setup.tests
        odds = np.concatenate([[0, 0], np.clip(odds, -SURE, SURE)])
        against = np.exp(odds[:, None] / [-4096, 4096])
        shares = 1 / (1 + against)
        entropy = (shares * np.log1p(against)).sum(axis=1)
        shares[odds == SURE], shares[odds == -SURE], entropy[abs(odds) == SURE] = (1, 0), (0, 1), 0
        weights = _weights(diagram, shares)
        require(weights[1] == 0, "some weight reaches node 1")

        # The nodes that count, by test and then by falling share.
        nodes = 2 + np.flatnonzero((weights[2:] > 0) & (odds[2:] > -SURE))
        keys = diagram.test[nodes] * 4 * SURE - odds[nodes]
        nodes, self._keys = nodes[keys.argsort()], np.sort(keys)
        self._test, self._weight, self._shares = diagram.test[nodes], weights[nodes], shares[nodes]
        self._first = np.searchsorted(self._test, np.arange(tests + 1))
        self.used = np.diff(self._first) > 0
        table = np.zeros((3, tests, diagram.width + 1))
        places = 1 + np.arange(len(nodes)) - self._first[self._test]
        table[:, self._test, places] = np.vstack([self._shares.T, entropy[nodes]]) * self._weight
        self._totals = table.cumsum(axis=2)

        self.low, self.high = np.where(self.used, [region.low[:tests], region.high[:tests]], 1)
        for k in np.flatnonzero(~((self.low >= 1e-150) & (self.high < math.inf))):
            raise Rejected(f"test {k} has weight, and needs a low above 0 and a finite high")
        # A weight errs by 5 EPS for each share on its way, and EPS / 2 for each operation. This
        # scales terms that all have one sign, so it is a share of the value itself.
        self._weight_error = (7 * len(diagram.levels) + diagram.additions) * EPS
        # A node's own terms err by under 20 EPS of their sizes, and then they are added up.
        self._term_error = (24 + diagram.width) * EPS

    def at(self, tests: Array, hazards: Array) -> tuple[Array, Array]:
        """Values, and how far each may be above the truth."""
        log_chance = np.log(-np.expm1(-hazards))
        # s > f where the odds are above 4096 (h + log f). Within +-SURE that errs by under 1e-8.
        least_odds = np.ceil(np.clip(4096 * (hazards + log_chance) - 1e-7, -SURE, SURE))
        ends = np.searchsorted(self._keys, tests * 4 * SURE - least_odds.astype(np.int64), "right")
        failing, passing, entropy = self._totals[:, tests, ends - self._first[tests]]
        value = failing * log_chance - passing * hazards + entropy
        size = failing * (1 - log_chance) + passing * hazards + entropy
        # The last term is for underflow, and for the floor under the weights.
        return value, self._weight_error * abs(value) + self._term_error * size + 1e-100

    def _slopes(self, hazards: Array) -> tuple[Array, Array]:
        """Each test's derivative at its hazard, and the most by which that may err."""
        rise, fall = self._shares[:, 0] / np.expm1(hazards)[self._test], self._shares[:, 1]
        slopes = np.bincount(self._test, self._weight * np.maximum(rise - fall, 0), len(hazards))
        sizes = np.bincount(self._test, self._weight * (rise + fall) * (2 * rise > fall), len(hazards))
        return slopes, self._weight_error * slopes + self._term_error * sizes

    def extended(self, tests: Array, hazards: Array, knots: Array) -> Array:
        """Lower bounds on the least of phi, continued by its tangents at the knots, and of the chords from there to
        the range's ends. The least of concave, rising functions is one too, and this is at most phi in the range."""
        ends = np.array([self.low, self.high])
        left, right = np.where(knots == ENDS, ends, np.clip(self.low * (self.high / self.low) ** (knots / 64), *ends))
        inside = np.clip(hazards, left[tests], (right := np.maximum(left, right))[tests])
        value, error = self.at(tests, inside)
        steep, gentle = np.add(*self._slopes(left)), np.subtract(*self._slopes(right))
        beyond = np.where(hazards < inside, steep[tests], gentle[tests]) * (hazards - inside)
        least = value + beyond - error - 4 * EPS * (abs(value) + abs(beyond))
        for a, b in (self.low, left), (right, self.high):
            at_a, at_b = (np.subtract(*self.at(np.arange(len(a)), x)) for x in (a, b))
            rise = (np.maximum(at_b - at_a, 0) / (b - a))[tests] * (hazards - a[tests])
            line = at_a[tests] + rise - 6 * EPS * (abs(at_a[tests]) + abs(rise))
            least = np.where((a < b)[tests], np.minimum(least, line), least)
        return least


def jensen(setup: Setup, region: Region, step: Step) -> Row:
    diagram = diagram_of(region)
    setup.work.spend(400 + 10 * len(diagram.levels) + diagram.size + diagram.width * setup.tests / 50)
    odds = integers(listed(step.get("odds"), "odds", diagram.size - 2), "odds", -MAX_WHOLE, MAX_WHOLE)
    phi, spread = Phi(setup, region, odds), _read_spread(setup, step)
    spread = {k: weights for k, weights in spread.items() if phi.used[k]}

    # A line that is below a concave function at both ends is below it in between.
    tests = np.array([k for k in np.flatnonzero(phi.used).tolist() if k not in spread], np.int64)
    low, high = phi.low[tests], phi.high[tests]
    values, errors = phi.at(np.tile(tests, 2), np.concatenate([low, high]))
    at_low, at_high = values.reshape(2, -1)
    slopes = np.zeros(setup.sums)
    slopes[tests] = np.where(high - low <= 1e-9 * high, 0, (at_high - at_low) / (high - low))
    errors = errors.reshape(2, -1).max(axis=0) + 2 * EPS * abs(at_high - at_low)
    log_ceiling = math.log(max(float_up(setup.statement.ceiling), 1e-300))
    constants = [at_low, -slopes[tests] * low, -errors, [-log_ceiling * (1 - 5 * EPS)]]
    cells, more = _over_slots(setup, region, phi, spread) if spread else (None, [])
    return Row(slopes, sum_down(*constants, *more), cells)


def _read_spread(setup: Setup, step: Step) -> dict[int, list[int]]:
    items = [listed(item, "each item of spread") for item in listed(step.get("spread", []), "spread")]
    integers([x for item in items for x in item], "the numbers in spread", 0, 10**12)
    spread = {item[0]: item[1:] for item in items if item and item[0] < setup.tests}
    require(len(spread) == len(items), "each item of spread must begin with another test")
    for k, weights in spread.items():
        listed(weights, "a spread's knots and weights", 2 + setup.first_line[k + 1] - setup.first_line[k])
    return spread


def _over_slots(setup: Setup, region: Region, phi: Phi, spread: dict[int, list[int]]) -> tuple[Array, list[Array]]:
    """The coefficients of the counts, and the terms of the constant, for the tests in `spread`."""
    first = setup.first_line
    lines = np.array([i for k in spread for i in range(first[k], first[k + 1])], np.int64)
    weights, knots = np.array([w for ws in spread.values() for w in ws[2:]], float), np.tile(ENDS, setup.tests)
    knots[:, list(spread)] = np.transpose([ws[:2] for ws in spread.values()]).clip(max=64)
    tests, groups, terms = setup.line_sum[lines], setup.line_group[lines], setup.terms[lines]
    setup.work.spend(200 + terms.size / 10)
    vacant = (setup.slots - region.least.sum(axis=1))[groups]
    free = (region.most > region.least)[groups] & (vacant > 0)[:, None]
    origin = np.where(vacant > 0, np.where(free, terms, math.inf).min(axis=1), 0)
    settled = (terms * region.least[groups]).sum(axis=1) + vacant * origin
    base = setup.constant + np.bincount(tests, settled, setup.sums)
    total = np.bincount(tests, weights * vacant, setup.sums)  # Whole, and so exact

    i, j = np.nonzero(free & (weights > 0)[:, None])
    part = weights[i] / total[tests[i]]
    # Where no slot has a part, the hazard is at least the base, and phi rises.
    partless = np.array([k for k in spread if not total[k]], np.int64)
    at = np.concatenate([tests[i], partless])
    points = np.concatenate([base[tests[i]] + (terms[i, j] - origin[i]) / part, base[partless]])
    values = phi.extended(at, points * (1 - setup.sum_error[at] - 4 * EPS), knots)
    # These multiply count - least, which is never negative, so they may be lowered.
    added = part * values[: len(i)]
    added -= (len(spread) + 4) * EPS * abs(added)
    cells = setup.by_count(setup.line_cells[lines[i], j], added)
    return cells, [values[len(i) :], -(cells * region.least)[region.least > 0]]


def plane(setup: Setup, region: Region, step: Step) -> Row:
    diagram, tests = diagram_of(region), setup.tests
    setup.work.spend(100 + 40 * len(diagram.levels) + diagram.size * tests / 30)
    near = integers(listed(step.get("near"), "near", tests), "near", 0, 1024)
    low, high = region.low[:tests], region.high[:tests]
    width = high - low
    # Both are rounded down, so a + d u is at most the true chance, and U rises with that.
    a = np.maximum(-np.expm1(-low) * (1 - 6 * EPS) - TINY, 0)
    d = np.maximum(np.exp(-low) * -np.expm1(-width) * (1 - 12 * EPS) - TINY, 0)
    coefficients, constant, error = _root_plane(diagram, a, d, near)

    wide = width > 1e-10 * high + 1e-200  # Not so if the high is infinite
    slopes = np.zeros(setup.sums)
    slopes[:tests] = np.where(wide, coefficients / width, 0)
    # The densities of u and of its chord differ by factors within exp(width) of each other, so u
    # is above the chord by at most tanh(width / 4).
    excess = np.minimum(coefficients, 0) * np.where(wide, np.minimum(1, width / 4), 1)
    # A slope errs by EPS of itself, or by underflow, over a range of this width.
    error += 2 * EPS * abs(coefficients).sum() + TINY * width[wide].sum()
    constants = [constant, -error, -float_up(setup.statement.ceiling)]
    return Row(slopes, sum_down(constants, excess, -slopes[:tests] * low))


def _root_plane(diagram: Diagram, a: Array, d: Array, near: Array) -> tuple[Array, float, float]:
    """Coefficients, a constant and an error: U >= coefficients . u + constant - error."""
    planes = np.zeros((diagram.size, 1 + len(a)))  # The constant is first.
    planes[0, 0], errors = 1, np.zeros(diagram.size)
    both_high, own_is_less = near[:, None] + near > 1024, near[:, None] < near
    for k, nodes in diagram.levels:
        down, up = diagram.children[nodes].T
        passing = planes[up, : k + 1]
        gap = planes[down, : k + 1] - passing
        # The products c u v that become c (u + v - 1), c u and c v.
        gains, losses = np.maximum(gap[:, 1:], 0) * both_high[k, :k], np.minimum(gap[:, 1:], 0)
        on_own, gained = losses * own_is_less[k, :k], gains.sum(axis=1)
        new = passing + a[k] * gap
        new[:, 0] -= d[k] * gained
        new[:, 1:] += d[k] * (gains + (losses - on_own))
        planes[nodes, : k + 1] = new
        planes[nodes, k + 1] = d[k] * (gap[:, 0] + gained + on_own.sum(axis=1))
        # The children's errors mix as their values do. The node's own comes from two additions to
        # `passing`, and from two sums over `gap`, scaled by a chance.
        chance, more = a[k] + d[k], errors[down] - errors[up]
        own = 2 * abs(passing).sum(axis=1) + (2 * k + 12) * chance * abs(gap).sum(axis=1)
        errors[nodes] = errors[up] + np.maximum(a[k] * more, chance * more) + EPS * own
    return planes[diagram.root, 1:], planes[diagram.root, 0], errors[diagram.root]
