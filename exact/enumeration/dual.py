"""Between lower and upper boundary points: each list determines the other.

A vector works just if it exceeds every upper point somewhere, so the points are minimal hitting
sets. They are listed as by Murakami and Uno (2014), with ranks of levels in place of Booleans.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from flowcert.exact.enumeration.minimal import minimal_rows
from flowcert.exact.kernels import inline, kernel
from flowcert.exact.watch import Stopped, Watch
from flowcert.models.network import Network

BATCH_ENTRIES = 2**18
EFFORT_PER_SLICE = 20_000_000
ROWS_COMPARED = 1000
# At each depth: how many rows are not yet exceeded, the one to exceed next, and in which column.
OPEN, TARGET, COLUMN = range(3)


class _State(NamedTuple):
    """`rows` starts with the open rows. Each raised column's witnesses follow in their own stretch.

    A witness is exceeded in that column only, and by one rank. `witnesses[depth, j]` counts those
    left to the column raised at depth j. `highest[depth]` has the ranks still allowed.
    """

    rows: np.ndarray
    frames: np.ndarray
    witnesses: np.ndarray
    highest: np.ndarray
    vector: np.ndarray


def least_exceeding(failing: np.ndarray, tops: np.ndarray, watch: Watch) -> Iterator[np.ndarray]:
    """In batches, the minimal vectors from 0 to `tops` that exceed each row in some column."""
    count, width = failing.shape
    deepest = min(count, width) + 1
    if 8 * (failing.size + deepest * width) > watch.memory_limit:
        raise Stopped("the search does not fit in the memory limit")
    columns = np.ascontiguousarray(failing.T, np.int32)
    state = _State(
        np.arange(count, dtype=np.int32),
        np.zeros((deepest + 1, COLUMN + 1), np.int64),
        np.zeros((deepest + 1, deepest), np.int32),
        np.zeros((deepest + 1, width), np.int32),
        np.zeros(width, np.int32),
    )
    state.frames[0], state.highest[0] = (count, -1, 0), tops
    depth, total = 0, 0
    while depth >= 0:
        watch.check()
        out = np.empty((BATCH_ENTRIES // width + 1, width), np.int32)
        depth, filled = _search(columns, state, depth, out)
        total += filled
        watch.report(f"{total:,} boundary points")
        if filled:
            yield out[:filled]


def upper_from_points(network: Network, points: np.ndarray, watch: Watch) -> Iterator[np.ndarray]:
    """The maximal capacity vectors that lie above none of `points`: the same search, mirrored."""
    ladders = [np.array(part.distribution.levels or (0,)) for part in network.components]
    tops = np.array([len(levels) - 1 for levels in ladders])
    mirrored = np.empty(points.shape, np.int32)
    for i, levels in enumerate(ladders):
        mirrored[:, i] = tops[i] - np.searchsorted(levels, points[:, i])
    levels, highest = np.concatenate(ladders).astype(np.int64), np.cumsum(tops + 1) - 1
    for batch in least_exceeding(mirrored, tops, watch):
        yield levels[highest - batch]


def least_working(
    works: Callable[[np.ndarray], bool], failing: np.ndarray, tops: np.ndarray, watch: Watch
) -> Iterator[np.ndarray]:
    """The minimal vectors that pass a monotone test, given some that fail it.

    This is "dualize and advance" (Gunopulos et al. 1997). A vector that is minimal against the
    known failures is a point if it works, and otherwise leads to a new failure.
    """
    known: set[bytes] = set()
    while True:
        new = np.empty((len(failing) // 2 + 32, len(tops)), np.int32)
        count = 0
        for batch in least_exceeding(failing, tops, watch):
            found = []
            for vector in batch:
                watch.check()
                if vector.tobytes() in known or (new[:count] >= vector).all(axis=1).any():
                    continue
                if works(vector):
                    known.add(vector.tobytes())
                    found.append(vector)
                else:
                    new[count] = _grown(vector, tops, works, watch)
                    count += 1
                if count == len(new):
                    break
            if found:
                yield np.array(found)
            if len(known) * (120 + 4 * len(tops)) > watch.memory_limit:
                raise Stopped("the points do not fit in the memory limit")
            if count == len(new):
                break
        if not count:
            return
        failing = tops - minimal_rows(tops - np.concatenate([failing, new[:count]]), watch)


def _grown(
    vector: np.ndarray, tops: np.ndarray, works: Callable[[np.ndarray], bool], watch: Watch
) -> np.ndarray:
    """A maximal failing vector above one that fails."""
    vector = vector.copy()
    for i, top in enumerate(tops.tolist()):
        watch.check()
        fails, trial = int(vector[i]), top
        while fails < top:
            vector[i] = trial
            fails, top = (fails, trial - 1) if works(vector) else (trial, top)
            trial = (fails + top + 1) // 2
        vector[i] = fails
    return vector


@inline
def _to_front(
    columns: np.ndarray, column: int, rank: int, rows: np.ndarray, start: int, count: int
) -> int:
    """Within a stretch, move the rows that reach `rank` in `column` to its front. Counts them."""
    end = start
    for at in range(start, start + count):
        row = rows[np.uint64(at)]
        rows[np.uint64(at)], rows[np.uint64(end)] = rows[np.uint64(end)], row
        end += columns[column, np.uint32(row)] >= rank
    return end - start


@kernel
def _search(columns: np.ndarray, state: _State, depth: int, out: np.ndarray) -> tuple[int, int]:
    """Go on from `depth` for one slice. Returns the depth, -1 at the end, and the rows filled."""
    rows, frames, witnesses, highest, vector = state
    width = len(vector)
    filled = effort = 0
    while depth >= 0 and filled < len(out) and effort < EFFORT_PER_SLICE:
        count = frames[depth, OPEN]
        effort += width
        if count == 0:
            for i in range(width):
                out[filled, i] = vector[i]
            filled += 1
            depth -= 1
            continue
        if frames[depth, TARGET] < 0:
            fewest = 2**62
            for at in range(0, count, 1 + count // ROWS_COMPARED):
                ways = 0
                for i in range(width):
                    ways += max(0, highest[depth, i] - columns[i, rows[at]])
                effort += width
                if ways < fewest:
                    fewest, frames[depth, TARGET] = ways, rows[at]
        target, column = frames[depth, TARGET], frames[depth, COLUMN]
        while column < width and highest[depth, column] <= columns[column, target]:
            column += 1
        if column == width:
            depth -= 1
            continue
        frames[depth, COLUMN] = column
        rank = max(vector[column], columns[column, target]) + 1
        alive = rank <= highest[depth, column]
        for j in range(depth - 1, -1, -1):
            if alive:
                effort += witnesses[depth, j]
                left = _to_front(columns, column, rank, rows, frames[j + 1, OPEN], witnesses[depth, j])
                witnesses[depth + 1, j], alive = left, left > 0
        if not alive:
            # Higher ranks would take still more witnesses. Later columns get what this one leaves.
            vector[column], highest[depth, column] = 0, columns[column, target]
            continue
        vector[column] = rank
        effort += 2 * count
        near = _to_front(columns, column, rank - 1, rows, np.int64(0), count)
        left = _to_front(columns, column, rank, rows, np.int64(0), near)
        if near > left:
            witnesses[depth + 1, depth] = near - left
            for i in range(width):
                highest[depth + 1, i] = highest[depth, i]
            depth += 1
            highest[depth, column] = 0
            # No column may rise so far that it takes the last witness of another.
            for j in range(depth if left else 0):
                start, size = frames[j + 1, OPEN] if j + 1 < depth else left, witnesses[depth, j]
                if j + 1 == depth or size < witnesses[depth - 1, j]:
                    for i in range(width):
                        most, at = 0, start
                        while most < highest[depth, i] and at < start + size:
                            most = max(most, columns[i, rows[at]])
                            at += 1
                        highest[depth, i] = min(highest[depth, i], most)
                        effort += 1 + at - start
            frames[depth, OPEN], frames[depth, TARGET], frames[depth, COLUMN] = left, -1, 0
    return depth, filled
