"""Picking the minimal vectors of a set."""

from collections.abc import Iterable

import numpy as np

from flowcert.exact.kernels import kernel
from flowcert.exact.watch import Stopped, Watch

STEPS_PER_SLICE = 5_000_000
VALUE, CHILD, SIBLING = 0, 1, 2


@kernel
def _sift(
    rows: np.ndarray, order: np.ndarray, at: int, trie: np.ndarray, used: int, keep: np.ndarray
) -> tuple[int, int]:
    """Keep each row that no row in the trie lies under, and add it. Stops when the trie is full."""
    width = rows.shape[1]
    trail = np.empty(width, np.int32)
    steps = 0
    while at < len(order) and used + width <= len(trie) and steps < STEPS_PER_SLICE:
        row = order[at]
        at += 1
        depth, node = 0, trie[0, CHILD]
        while 0 <= depth < width:
            steps += 1
            if node == 0:
                depth -= 1
                node = trie[trail[depth], SIBLING] if depth >= 0 else node
            elif trie[node, VALUE] <= rows[row, depth]:
                trail[depth] = node
                node = trie[node, CHILD]
                depth += 1
            else:
                node = trie[node, SIBLING]
        if depth < 0:
            keep[row] = True
            parent = 0
            for column in range(width):
                child = np.int64(trie[parent, CHILD])
                while child and trie[child, VALUE] != rows[row, column]:
                    child = np.int64(trie[child, SIBLING])
                if child == 0:
                    child = used
                    used += 1
                    trie[child, VALUE] = rows[row, column]
                    trie[child, CHILD] = 0
                    trie[child, SIBLING] = trie[parent, CHILD]
                    trie[parent, CHILD] = child
                parent = child
    return at, used


def minimal_mask(rows: np.ndarray, watch: Watch) -> np.ndarray:
    """Which rows have no other at or under them in every column. Of equal rows, the first."""
    keep = np.zeros(len(rows), np.bool_)
    if len(rows) > 1:
        rows = rows[:, rows.min(axis=0) < rows.max(axis=0)]
    if len(rows) < 2 or not rows.shape[1]:
        keep[:1] = True
        return keep
    if rows.max() >= 2**31:
        rows = np.stack([np.unique(column, return_inverse=True)[1] for column in rows.T], axis=1)
    rows = np.ascontiguousarray(rows, np.int32)
    # Only a row with a smaller sum can lie under another.
    order = np.argsort(rows.sum(axis=1, dtype=np.int64), kind="stable")
    trie = np.zeros((1024 + rows.shape[1], 3), np.int32)
    at, used = 0, 1
    while at < len(rows):
        watch.check()
        if used + rows.shape[1] > len(trie):
            if 6 * trie.nbytes > watch.memory_limit or len(trie) >= 2**30:
                raise Stopped("the vectors do not fit in the memory limit")
            trie = np.concatenate([trie, np.empty_like(trie)])
        at, used = _sift(rows, order, at, trie, used, keep)
    return keep


def minimal_rows(rows: np.ndarray, watch: Watch) -> np.ndarray:
    """The minimal rows of an array of non-negative integers, each once, in their first order."""
    return rows[minimal_mask(rows, watch)]


class MinimalSet:
    """Gathers batches of rows, and drops dominated ones whenever that is likely to pay."""

    def __init__(self, width: int, dtype: np.dtype | type, watch: Watch) -> None:
        self._watch = watch
        self._rows = [np.empty((0, width), dtype)]
        self._tags = [np.empty(0, np.int32)]
        self._count = 0
        self._crowded = 4_000_000 // (width + 1) + 1
        # The batches, their concatenation, and the filter's own copies.
        self._row_bytes = (width + 4) * (3 * np.dtype(dtype).itemsize + 8)

    def add(self, rows: np.ndarray, tag: int = 0) -> None:
        self._rows.append(rows)
        self._tags.append(np.full(len(rows), tag, np.int32))
        self._count += len(rows)
        room = self._watch.memory_limit // (2 * self._row_bytes)
        if self._count > min(room, self._crowded):
            self.result()
            if self._count > 0.7 * room:
                raise Stopped("the vectors do not fit in the memory limit")
            self._crowded = max(self._crowded, 3 * self._count)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """The minimal rows in the order they came, and the tag with which each first came."""
        rows, tags = np.concatenate(self._rows), np.concatenate(self._tags)
        keep = minimal_mask(rows, self._watch)
        self._rows, self._tags, self._count = [rows[keep]], [tags[keep]], int(keep.sum())
        return self._rows[0], self._tags[0]


def gathered(batches: Iterable[np.ndarray], width: int, watch: Watch) -> np.ndarray:
    """All batches as one array. Raises Stopped rather than outgrow the memory limit."""
    kept, size = [np.empty((0, width), np.int64)], 0
    for batch in batches:
        kept.append(batch)
        size += batch.nbytes + 200
        if 2 * size > watch.memory_limit:
            raise Stopped("the vectors do not fit in the memory limit")
    return np.concatenate(kept)
