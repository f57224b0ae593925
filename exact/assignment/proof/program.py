"""The linear program of one region: an assignment problem with the chains' sums on the side.

Column 0 is the goal and column 1 + f is sum f. Then come the counts that are still free, and the
totals of the rows. A sum is `base + scale * column`, so that every column has a range of about 1.
"""

from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.proof.region import Limits, Region, Sums
from flowcert.exact.assignment.proof.simplex import GOAL, LANES, SIZE, SimplexState
from flowcert.exact.runtime.aligned import aligned
from flowcert.exact.runtime.kernels import lean_kernel
from flowcert.exact.runtime.margins import SUM_PAD
from flowcert.exact.runtime.watch import Stopped, Watch

ADDED_ROWS = 64
UNUSED = 0.05  # A count at the centre.
_WHOLE = 1e-6  # A count's bound this near a whole number is not rounded past it. 0 would be valid.


class Frame(NamedTuple):
    """How a program's columns stand for a region. A sum with `scale` 0 is left out."""

    base: np.ndarray
    scale: np.ndarray
    fixed: np.ndarray  # By chain and type, flattened: the count from which its column starts.
    pairs: np.ndarray  # By free count: its place in that table.
    scarce: np.ndarray  # The types whose stock has a row.


def new_program(
    sums: Sums, region: Region, costs: bool, watch: Watch
) -> tuple[SimplexState, Frame]:
    """The program with the totals of its rows as the basis. May raise Stopped.

    Leaving out a row only relaxes it. So a type that the centre hardly uses has no limit on its
    stock, and the sums of costs are there only with `costs`.
    """
    limits, used = region.limits, region.centre.sum(axis=0)
    least, room = limits.least, limits.most - limits.least
    g, t = np.nonzero(room)
    first = len(sums.chain) + 1
    columns, c = first + np.arange(len(g)), sums.catalog[t]
    vacant = (sums.need - np.add.reduceat(least, sums.first_type[:-1], axis=1)).ravel()
    spare = sums.stock - least.sum(axis=0)
    scarce = (room.sum(axis=0) > spare) & ((used > UNUSED) | (not used.any()))
    groups, types = np.count_nonzero(vacant), np.count_nonzero(scarce)
    # Values count from the least that each chain may take, which keeps the rows well scaled.
    free = (room > 0)[sums.chain]
    origin = np.minimum.reduceat(np.where(free, sums.value, 1e300), sums.first_type[:-1], axis=1)
    base = sums.offset + (sums.value * least[sums.chain]).sum(axis=1)
    base += (origin * vacant.reshape(sums.need.shape)[sums.chain]).sum(axis=1)
    scale = limits.high - base
    scale[scale <= 1e-11 * limits.high + 1e-200] = 0.0
    if not costs:
        scale[sums.first_cost :] = 0.0
    live = np.flatnonzero(scale)
    rises = (sums.value - origin[:, sums.catalog])[live] * free[live] / scale[live, None]
    k, kind = np.nonzero(rises)
    column_of = np.zeros(room.shape, np.int64)
    column_of[g, t] = columns
    m, end = groups + types + len(live), first + len(g)
    if (
        16 * (m + ADDED_ROWS) ** 2 + 1000 * end + 100 * len(k) + 8 * ADDED_ROWS * room.size
        > watch.memory_limit
    ):
        raise Stopped("the linear program does not fit in the memory limit")
    totals = np.concatenate([end + np.arange(groups + types), 1 + live])
    shared = scarce[t]
    rows = [
        np.cumsum(vacant > 0)[g * sums.need.shape[1] + c] - 1,
        groups + np.cumsum(scarce)[t[shared]] - 1,
        groups + types + k,
        np.arange(m),
    ]
    places = [columns, columns[shared], column_of[sums.chain[live[k]], kind], totals]
    entries = [np.ones(len(g) + np.count_nonzero(shared)), rises[k, kind], -np.ones(m)]
    n = int(end + groups + types)
    lp = _empty_program(np.hstack(rows), np.hstack(places), np.hstack(entries), totals, n)
    lp.high[GOAL], lp.high[1 + live] = 1.0, 2.0
    lp.high[first:end] = room[g, t]
    lp.low[end : end + groups] = lp.high[end : end + groups] = vacant[vacant > 0]
    lp.high[end + groups : n] = spare[scarce]
    return lp, Frame(base, scale, least.flatten(), g * room.shape[1] + t, np.flatnonzero(scarce))


def _empty_program(
    rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, basis: np.ndarray, n: int
) -> SimplexState:
    """A program with these entries, in which every variable is held at 0."""
    m, width = len(basis), _padded(n + ADDED_ROWS + 1)
    by_column, by_row = np.argsort(columns, kind="stable"), np.argsort(rows, kind="stable")
    inverse = _table(m + ADDED_ROWS, _padded(m + ADDED_ROWS))
    np.fill_diagonal(inverse[:m], -1.0)
    names = "low", "high", "value", "price", "alpha", "column", "pending", "work", "factors"
    lp = SimplexState(
        np.array([(m, n, 0, m)], SIZE)[0],
        partners=np.concatenate([rows[by_column], columns[by_row]]).astype(np.uint32),
        entries=np.concatenate([entries[by_column], entries[by_row]]),
        by_column=np.searchsorted(columns[by_column], np.arange(width)),
        by_row=np.searchsorted(rows[by_row], np.arange(m + 1)) + len(rows),
        added=_table(ADDED_ROWS, width),
        inverse=inverse,
        **{
            name: np.full(width, -1, np.int64)
            for name in ("basic", "position", "candidates", "used")
        },
        **dict(zip(names, _table(len(names), width), strict=True)),
        keys=np.zeros(width, np.int64),
        weight=np.ones(width),
    )
    lp.basic[:m], lp.position[basis] = basis, np.arange(m)
    return lp


def _padded(count: int) -> int:
    """An odd number of cache lines, so that a column of a table spreads over the cache's sets."""
    return -(-count // LANES) * LANES + 8


def _table(rows: int, width: int) -> np.ndarray:
    """A table that starts on a cache line."""
    return aligned(np.zeros, rows * width, np.float64).reshape(rows, width)


@lean_kernel
def share_bounds(lp: SimplexState, frame: Frame, limits: Limits) -> bool:
    """Give the region and its program the tighter of their bounds. False if some cross."""
    least, most, low, high = limits
    for f in range(len(low)):
        base, scale, j = frame.base[f], frame.scale[f], f + 1
        if scale > 0:
            pad = SUM_PAD * (base + scale)
            low[f] = max(low[f], base + scale * lp.low[j] - pad)
            high[f] = min(high[f], base + scale * lp.high[j] + pad)
            lp.low[j] = max(lp.low[j], (low[f] - pad - base) / scale)
            lp.high[j] = min(lp.high[j], (high[f] + pad - base) / scale)
            if low[f] > high[f] or lp.low[j] > lp.high[j]:
                return False
    for k in range(len(frame.pairs)):
        g, t = divmod(frame.pairs[k], least.shape[1])
        j, fixed = len(low) + 1 + k, frame.fixed[frame.pairs[k]]
        least[g, t] = max(least[g, t], fixed + int(np.ceil(lp.low[j] - _WHOLE)))
        most[g, t] = min(most[g, t], fixed + int(np.floor(lp.high[j] + _WHOLE)))
        if least[g, t] > most[g, t]:
            return False
        lp.low[j], lp.high[j] = least[g, t] - fixed, most[g, t] - fixed
    return True


@lean_kernel
def read_solution(lp: SimplexState, frame: Frame, sums: np.ndarray, counts: np.ndarray) -> bool:
    """The sums and the flattened counts at which the program stands. False unless all is finite."""
    first, total = len(sums) + 1, lp.value[GOAL]
    for f in range(len(sums)):
        sums[f] = frame.base[f] + frame.scale[f] * lp.value[f + 1]
    for pair in range(len(counts)):
        counts[pair] = frame.fixed[pair]
    for k in range(len(frame.pairs)):
        counts[np.uint64(frame.pairs[k])] += lp.value[first + k]
        total += lp.value[first + k]
    return abs(total) < np.inf


@lean_kernel
def fill_row_of_counts(
    frame: Frame, least: np.ndarray, prices: np.ndarray, scale: float, row: np.ndarray
) -> float:
    """Write `-scale * prices` to the counts' columns. Gives their total at the `least` counts."""
    first, total = len(frame.base) + 1, 0.0
    for k in range(len(frame.pairs)):
        pair = np.uint64(frame.pairs[k])
        row[first + k] = -scale * prices[pair]
        total += row[first + k] * (least[pair] - frame.fixed[pair])
    return total
