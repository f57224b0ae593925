"""A bounded dual simplex, for programs that change and are solved thousands of times a second.

A program is `A z = 0` with finite bounds on every variable, and minimises the variable GOAL.
Nothing rests on the simplex being right: it only proposes multipliers for the rows. Bounds change
in `deduce` alone, which is valid for any multipliers and allows for its own rounding.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.runtime.kernels import lean_inline, lean_kernel, routine
from flowcert.exact.runtime.margins import ROUNDING_PER_COLUMN, SUM_PAD
from flowcert.exact.runtime.watch import Watch

GOAL = 0
OPTIMAL, UNFINISHED, EMPTY = -1, -2, -3

# These, and the other small numbers outside `deduce`, only steer.
FEASIBLE, LEAST_PIVOT = 1e-9, 1e-8
# Arrays are padded with zeros to a multiple of this, so that loops end on a whole SIMD turn.
LANES = 32
# Every STRIDE steps, a probe must be on its way to lift GOAL to its limit within PACE steps.
STRIDE, PACE = 6, 50
_NO_KEY, _COLUMN_BITS = 2**63 - 1, 2**26 - 1
SIZE = np.dtype([(name, np.int64) for name in ("rows", "columns", "steps", "sparse")])


class SimplexState(NamedTuple):
    """The first rows are sparse, and are listed twice in `partners` and `entries`.

    Column j starts at `by_column[j]` and row i at `by_row[i]`. Later rows are dense, in `added`,
    and have the last columns as their totals.
    """

    size: Any  # One SIZE.
    partners: np.ndarray  # uint32
    entries: np.ndarray
    by_column: np.ndarray
    by_row: np.ndarray
    added: np.ndarray
    inverse: np.ndarray  # Of the basis, transposed.
    basic: np.ndarray  # The variable at each position of the basis,
    position: np.ndarray  # and each variable's position, or -1.
    candidates: np.ndarray
    keys: np.ndarray  # Of the ratio test: a ratio, with its column in the last bits.
    low: np.ndarray
    high: np.ndarray
    value: np.ndarray
    price: np.ndarray  # Reduced costs.
    weight: np.ndarray  # By position: the squared length of its row of the inverse.
    alpha: np.ndarray  # A row of the tableau,
    column: np.ndarray  # and a column.
    pending: np.ndarray  # By row: a sum of columns, and otherwise 0.
    work: np.ndarray
    used: np.ndarray  # The rows that `alpha` sums,
    factors: np.ndarray  # and their multipliers.


Deduce = Callable[[SimplexState, int], bool]


@lean_inline
def _lanes(count: int) -> int:
    return (count + LANES - 1) & -LANES


@lean_inline
def _gather(lp: SimplexState, j: int, times: float) -> None:
    """Add a multiple of column j to `pending`."""
    sparse = lp.size.sparse
    for at in range(np.uint64(lp.by_column[j]), np.uint64(lp.by_column[j + 1])):
        lp.pending[lp.partners[at]] += times * lp.entries[at]
    for k in range(lp.size.rows - sparse):
        lp.pending[np.uint64(sparse + k)] += times * lp.added[k, j]


@routine
def _fill_column(lp: SimplexState) -> None:
    """What is pending, in terms of the basis. It is pending no more."""
    m = lp.size.rows
    for i in range(_lanes(m)):
        lp.column[i] = 0.0
    for row in range(m):
        entry = lp.pending[row]
        if entry != 0:
            lp.pending[row] = 0.0
            for i in range(_lanes(m)):
                lp.column[i] += lp.inverse[row, i] * entry


@lean_inline
def _fill_row(lp: SimplexState, r: int) -> int:
    """The sum of rows at position r. Gives the number of rows, which it lists in `used`."""
    n, sparse, alpha, added = _lanes(lp.size.columns), lp.size.sparse, lp.alpha, lp.added
    used, factors, count, dense = lp.used, lp.factors, 0, 0
    for row in range(lp.size.rows):
        factor = lp.inverse[row, np.uint64(r)]
        used[np.uint64(count)], factors[np.uint64(count)] = row, factor
        count += abs(factor) > 1e-14
        dense = count if row < sparse else dense
    for j in range(n):
        alpha[j] = 0.0
    # Three rows at a time, as the stores take longest.
    for k in range(count, count + 2):
        used[k], factors[k] = used[max(count - 1, 0)], 0.0
    for k in range(dense, count, 3):
        a, b, c = used[k] - sparse, used[k + 1] - sparse, used[k + 2] - sparse
        x, y, z = factors[k], factors[k + 1], factors[k + 2]
        for j in range(n):
            alpha[j] += x * added[a, j] + y * added[b, j] + z * added[c, j]
    for k in range(dense):
        row, factor = used[k], factors[k]
        for at in range(np.uint64(lp.by_row[row]), np.uint64(lp.by_row[row + 1])):
            alpha[lp.partners[at]] += factor * lp.entries[at]
    return count


@lean_inline
def _fill_sizes(lp: SimplexState, count: int) -> None:
    """`work` gets the magnitudes of the terms that `_fill_row` has summed."""
    n, sparse = _lanes(lp.size.columns), lp.size.sparse
    for j in range(n):
        lp.work[j] = 0.0
    for k in range(count):
        row, factor = lp.used[k], lp.factors[k]
        if row < sparse:
            for at in range(np.uint64(lp.by_row[row]), np.uint64(lp.by_row[row + 1])):
                lp.work[lp.partners[at]] += abs(factor * lp.entries[at])
        else:
            for j in range(n):
                lp.work[j] += abs(factor * lp.added[row - sparse, j])


@lean_inline
def _set(lp: SimplexState, j: int, value: float) -> None:
    """Set a variable outside the basis. The basic ones must `_follow`."""
    _gather(lp, j, value - lp.value[j])
    lp.value[j] = value


@lean_inline
def _follow(lp: SimplexState, times: float) -> None:
    _fill_column(lp)
    for i in range(lp.size.rows):
        lp.value[np.uint64(lp.basic[i])] -= times * lp.column[i]


@lean_inline
def _exchange(lp: SimplexState, r: int, j: int, count: int) -> None:
    """Column j, which must be in `column`, enters the basis at position r.

    `used` must list the `count` rows of that position. The weights stay exact: dual steepest edge.
    """
    m, inverse, column, overlap = lp.size.rows, lp.inverse, lp.column, lp.work
    scale, own = 1.0 / column[r], 0.0
    for i in range(_lanes(m)):
        overlap[i] = 0.0
    for k in range(count):
        row = np.uint64(lp.used[k])
        factor = lp.factors[k] * scale
        own += factor * factor
        for i in range(_lanes(m)):
            overlap[i] += factor * inverse[row, i]
            inverse[row, i] -= factor * column[i]
        inverse[row, np.uint64(r)] = factor
    for i in range(_lanes(m)):
        lp.weight[i] = max(lp.weight[i] + column[i] * (column[i] * own - 2 * overlap[i]), 1e-6)
    lp.weight[r] = own
    lp.position[lp.basic[r]] = -1
    lp.basic[r], lp.position[j] = j, r


@lean_inline
def _most_infeasible(lp: SimplexState) -> int:
    best, chosen = 0.0, OPTIMAL
    for i in range(lp.size.rows):
        j = np.uint64(lp.basic[i])
        excess = max(lp.low[j] - lp.value[j], lp.value[j] - lp.high[j])
        if excess > FEASIBLE and j != GOAL and excess * excess > best * lp.weight[i]:
            best, chosen = excess * excess / lp.weight[i], i
    return chosen


@lean_inline
def _ratio_test(lp: SimplexState, excess: float, sign: float) -> int:
    """The number of columns that it lists in `candidates`, or 0 if the row cannot be met.

    The row is `sign * alpha`. The last column enters; the others reach their other bound first.
    """
    n, keys = _lanes(lp.size.columns), lp.keys
    for j in range(n):
        alpha, high = sign * lp.alpha[j], lp.high[j]
        side = 1.0 if lp.value[j] < high else -1.0
        usable = (lp.position[j] < 0) & (lp.low[j] < high) & (alpha * side > LEAST_PIVOT)
        # The small term prefers large pivots among ties.
        ratio = np.float32(max(lp.price[j] * side, 0.0) + 1e-13) / np.float32(abs(alpha))
        # Positive floats sort as their bits do, and the least of whole numbers is found by SIMD.
        key = np.float64(ratio).view(np.int64) & (_NO_KEY - _COLUMN_BITS) | j
        keys[j] = key if usable else _NO_KEY
    for count in range(n):
        least = _NO_KEY
        for j in range(n):
            least = min(least, keys[j])
        if least == _NO_KEY:
            break
        j = least & _COLUMN_BITS
        lp.candidates[count], keys[j] = j, _NO_KEY
        excess -= abs(lp.alpha[j]) * (lp.high[j] - lp.low[j])
        if excess <= FEASIBLE:
            return count + 1
    return 0


@lean_kernel
def iterate(lp: SimplexState, steps: int) -> int:
    """Gives OPTIMAL, UNFINISHED, or the position of a variable that cannot meet its bounds."""
    for _ in range(steps):
        if lp.value[GOAL] > lp.high[GOAL] + 1e-6:
            return lp.position[GOAL]
        r = _most_infeasible(lp)
        if r == OPTIMAL:
            return r
        lp.size.steps += 1
        leaving = lp.basic[r]
        above = lp.value[leaving] > lp.high[leaving]
        target = lp.high[leaving] if above else lp.low[leaving]
        used = _fill_row(lp, r)
        sign = 1.0 if above else -1.0
        count = _ratio_test(lp, abs(lp.value[leaving] - target), sign)
        if not count:
            return r
        entering = lp.candidates[count - 1]
        for k in range(count - 1):
            j = lp.candidates[k]
            _set(lp, j, lp.high[j] if lp.value[j] < lp.high[j] else lp.low[j])
        if count > 1:
            _follow(lp, 1.0)
        change = sign * abs(lp.value[leaving] - target) / lp.alpha[entering]
        lp.value[entering] += change
        _gather(lp, entering, 1.0)
        _follow(lp, change)
        length = max(sign * lp.price[entering] / lp.alpha[entering], 0.0)
        for j in range(_lanes(lp.size.columns)):
            lp.price[j] -= sign * length * lp.alpha[j]
        lp.price[entering], lp.value[leaving] = 0.0, target
        lp.price[leaving] = -length if above else length
        _exchange(lp, r, entering, used)
    return UNFINISHED


@lean_kernel
def deduce(lp: SimplexState, r: int) -> bool:
    """Tighten all bounds by the sum of rows at position r. False if no point can meet it."""
    _fill_sizes(lp, _fill_row(lp, r))
    n = lp.size.columns
    least = most = magnitude = 0.0
    for j in range(n):
        low, high, alpha = lp.low[j], lp.high[j], lp.alpha[j]
        least += min(alpha * low, alpha * high)
        most += max(alpha * low, alpha * high)
        magnitude += lp.work[j] * max(abs(low), abs(high))
    margin = magnitude * (SUM_PAD + ROUNDING_PER_COLUMN * n)
    if not margin < np.inf:
        return True
    up, down = margin - least, margin + most
    if up < 0 or down < 0:
        return False
    for j in range(n):
        low, high, size = lp.low[j], lp.high[j], abs(lp.alpha[j])
        rise, fall = (up, down) if lp.alpha[j] > 0 else (down, up)
        if rise < size * (high - low):
            lp.high[j] = low + rise / size
        if fall < size * (high - low):
            lp.low[j] = min(high - fall / size, lp.high[j])
    return True


@lean_kernel
def settle(lp: SimplexState) -> None:
    """Put each variable outside the basis at the bound that its price asks for."""
    for j in range(lp.size.columns):
        if lp.position[j] < 0:
            price, value = lp.price[j], lp.value[j]
            upper = price < -1e-12 or (price <= 1e-12 and value >= lp.high[j])
            bound = lp.high[j] if upper else lp.low[j]
            if value != bound:
                _set(lp, j, bound)
    _follow(lp, 1.0)


@lean_kernel
def add_row(lp: SimplexState, factors: np.ndarray, least: float) -> None:
    """Ask that a sum of the first columns be at least `least`. A new column holds the sum."""
    m, n, inverse = lp.size.rows, lp.size.columns, lp.inverse
    for k in range(m + 1):
        inverse[m, k] = inverse[k, m] = 0.0
    total = most = 0.0
    for j in range(len(factors)):
        lp.added[m - lp.size.sparse, j], r = factors[j], lp.position[j]
        total += factors[j] * lp.value[j]
        most += abs(factors[j]) * max(abs(lp.low[j]), abs(lp.high[j]))
        if r >= 0 and factors[j] != 0:
            for row in range(m):
                inverse[row, m] += factors[j] * inverse[row, r]
    lp.added[m - lp.size.sparse, n] = inverse[m, m] = -1.0
    lp.position[n], lp.basic[m] = m, n
    lp.low[n], lp.high[n] = least, 2 * most + abs(least) + 1
    lp.value[n], lp.price[n], lp.weight[m] = total, 0.0, 0.0
    for row in range(m + 1):
        lp.weight[m] += inverse[row, m] ** 2
    lp.size.rows, lp.size.columns = m + 1, n + 1


def aim(lp: SimplexState) -> None:
    """Make GOAL basic in the only added row. It must have factor 1, and basic columns factor 0."""
    r, slack = lp.size["rows"] - 1, lp.size["columns"] - 1
    lp.inverse[r, r] = 1.0
    lp.basic[r], lp.position[[GOAL, slack]] = GOAL, (r, -1)
    lp.value[GOAL] -= lp.value[slack]
    lp.value[slack] = 0.0
    # A trace of noise keeps ties from stalling the iterations.
    lp.price[:] = 1e-9 * (1 + np.arange(lp.added.shape[1]) * 0.6180339887 % 1) - lp.added[0]


def solve(lp: SimplexState, steps: int, deduce: Deduce) -> int:
    """Iterate, then raise GOAL's lower bound. EMPTY is proved: no point meets the bounds."""
    settle(lp)
    status, goal = iterate(lp, steps), lp.position[GOAL]
    if status >= 0 and status != goal and not deduce(lp, status):
        return EMPTY
    return status if deduce(lp, goal) else EMPTY


@lean_kernel
def push(lp: SimplexState, j: int, up: bool, steps: int) -> int:
    """Hold variable j as far up, or down, as the others allow, GOAL among them.

    Gives the position of the row that stops it, or -1. It gives up early if GOAL rises too slowly.
    """
    near, far, sign = (lp.low, lp.high, 1.0) if up else (lp.high, lp.low, -1.0)
    home, stopper, goal, first = near[j], -1, lp.value[GOAL], lp.size.steps
    value = far[j] - sign * 1e-7
    if lp.position[j] < 0:
        lp.price[j] = sign * max(sign * lp.price[j], 0.0)
    for _ in range(steps):
        near[j] = value
        if lp.position[j] < 0 and lp.value[j] != value:
            _set(lp, j, value)
            _follow(lp, 1.0)
        r = iterate(lp, min(STRIDE, first + steps - lp.size.steps))
        if r < 0:
            done = lp.size.steps - first
            on_pace = (lp.value[GOAL] - goal) * PACE >= (lp.high[GOAL] - goal) * done
            if r == UNFINISHED and done < steps and (on_pace or stopper >= 0):
                continue
            break
        stopper, basic, value = r, lp.basic[r], lp.value[j]
        if basic != j:
            if lp.position[j] >= 0:
                break
            allowed = min(max(lp.value[basic], lp.low[basic]), lp.high[basic])
            _gather(lp, j, 1.0)
            _fill_column(lp)
            value += (lp.value[basic] - allowed) / lp.column[r]
        if not sign * home < sign * value < sign * near[j]:
            break
    near[j] = home
    return stopper


def probe(
    lp: SimplexState, ends: list[tuple[int, bool]], steps: int, deduce: Deduce, watch: Watch
) -> bool:
    """Tighten each column's bound, upper if marked, from an optimal basis. False if all is cut."""
    m = lp.size["rows"]
    basis = lp.inverse[:m], lp.basic[:m], lp.position, lp.value, lp.price, lp.weight[:m]
    saved = [(array, array.copy()) for array in basis]
    for j, up in ends:
        if abs((lp.high if up else lp.low)[j] - lp.value[j]) > 1e-3:
            watch.check()
            r = push(lp, j, up, steps)
            if r >= 0 and not deduce(lp, r):
                return False
            for array, copy in saved:
                array[:] = copy
    return True
