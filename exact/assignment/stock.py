"""Filling slots from a catalog whose entries have a stock: the ways counted, drawn and listed.

A catalog is given as each entry's range of rows, with one row for each piece of its stock.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np


def _single(pieces: Sequence[range]) -> range | None:
    """All rows, if no entry has several."""
    return range(pieces[0].start, pieces[-1].stop) if max(map(len, pieces)) == 1 else None


def count_fillings(pieces: Sequence[range], slots: int) -> int:
    """Pieces of one entry are alike."""
    if rows := _single(pieces):
        return math.perm(len(rows), slots)
    stocks = Counter(map(len, pieces))
    plenty = stocks.pop(slots, 0)
    ways = [plenty**n for n in range(slots + 1)]
    for stock in stocks.elements():
        ways = [
            sum(math.comb(n, k) * ways[n - k] for k in range(min(n, stock) + 1))
            for n in range(slots + 1)
        ]
    return ways[slots]


def draw_fillings(
    pieces: Sequence[range], slots: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Every filling is as likely as any other, whatever the stocks."""
    drawn = np.empty((count, slots), np.int64)
    if rows := _single(pieces):
        for filling in drawn:
            filling[:] = rows.start + rng.choice(len(rows), slots, replace=False)
        return drawn
    # Taking k of an entry has the weight 1 / k!. `ways` sums the weights of the entries so far.
    weights = -np.cumsum(np.log(np.maximum(1, np.arange(slots + 1))))
    ways = [np.where(np.arange(slots + 1), -np.inf, 0.0)]

    def terms(entry: int) -> np.ndarray:
        """Log weights, by the slots to fill and by how many of them this entry takes."""
        rest = np.arange(slots + 1)[:, None] - np.arange(len(pieces[entry]) + 1)
        return np.where(rest < 0, -np.inf, ways[entry][rest] + weights[: rest.shape[1]])

    for entry in range(len(pieces)):
        ways.append(np.logaddexp.reduce(terms(entry), axis=1))
    left = np.full(count, slots)
    for entry in reversed(range(len(pieces))):
        logs = terms(entry)[left]
        taken = np.argmax(logs + rng.gumbel(size=logs.shape), axis=1)
        left -= taken
        for k in range(taken.max(initial=0)):
            drawn[taken > k, left[taken > k] + k] = pieces[entry][k]
    return rng.permuted(drawn, axis=1)


def fillings(pieces: Sequence[range], slots: int) -> Iterator[tuple[int, ...]]:
    """Each once, lazily: an entry's pieces are taken in order."""
    if rows := _single(pieces):
        yield from permutations(rows, slots)
        return
    taken, chosen, filling, entry = [0] * len(pieces), list[int](), list[int](), 0
    while chosen or entry < len(pieces):
        if entry == len(pieces) or len(chosen) == slots:
            if len(chosen) == slots:
                yield tuple(filling)
            filling.pop()
            taken[entry := chosen.pop()] -= 1
            entry += 1
        elif taken[entry] < len(pieces[entry]):
            chosen.append(entry)
            filling.append(pieces[entry][taken[entry]])
            taken[entry], entry = taken[entry] + 1, 0
        else:
            entry += 1
