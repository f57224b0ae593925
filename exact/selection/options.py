"""The options of a slot: every legal multiset of its candidates, with its capacity's pmf."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, combinations_with_replacement

import numpy as np

from flowcert.exact.runtime.kernels import lean_kernel
from flowcert.exact.runtime.margins import LEAST_MASS
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.models.components import Component
from flowcert.models.errors import InputError
from flowcert.models.values import MAX_WHOLE

MOST_OPTIONS = 500_000
_SLICE = 20_000_000  # Products between two looks at the watch.


def count_options(slot: Component, mix: bool) -> int:
    """How many options the slot has. Raises InputError if there are too many to list."""
    kinds, (least, most) = len(slot.candidates), slot.copies
    if not mix or kinds == 1:
        count = kinds * (most - least + 1) - (kinds - 1) * (least == 0)
    elif most >= MOST_OPTIONS:
        count = most + 1
    else:
        count = math.comb(kinds + most, kinds) - math.comb(kinds + least - 1, kinds)
    if count > MOST_OPTIONS:
        advice = ', or set "mix" to false' if mix and kinds > 1 else ""
        raise InputError(
            f"has more than {MOST_OPTIONS:,} options, which is the limit: allow fewer candidates "
            f"or copies{advice}",
            slot.label,
        )
    return count


class Options:
    """Row i of `elements` is option i: ascending places in `entries`, padded with their number.

    Options ascend by their number of elements, and then as words do.
    """

    def __init__(
        self, slot: Component, entries: Sequence[Component], mix: bool, watch: Watch
    ) -> None:
        self.entries, (least, most), self._mix = tuple(entries), slot.copies, mix
        count, kinds = count_options(slot, mix), len(entries)
        _afford(16 * count * most, watch)
        self.elements = np.full((count, most), kinds, np.int32)
        first = 0
        for size in range(least, most + 1):
            watch.check()
            if mix and size and kinds > 1:
                picks = chain.from_iterable(combinations_with_replacement(range(kinds), size))
                rows = np.fromiter(picks, np.int32).reshape(-1, size)
            else:
                rows = np.arange(kinds if size else 1, dtype=np.int32).reshape(-1, 1)
            self.elements[first : first + len(rows), :size] = rows
            first += len(rows)

    def __len__(self) -> int:
        return len(self.elements)

    def ids(self, option: int) -> tuple[str, ...]:
        """The option's elements, in the order of the candidates."""
        return tuple(self.entries[i].id for i in self._word(option)[1])

    def index(self, ids: Iterable[str]) -> int:
        """The option with these elements, which must be legal."""
        places = sorted(self._places[name] for name in ids)
        return bisect_left(range(len(self)), (len(places), places), key=self._word)

    def _word(self, option: int) -> tuple[int, list[int]]:
        places = [i for i in self.elements[option].tolist() if i < len(self.entries)]
        return len(places), places

    @cached_property
    def _places(self) -> dict[str, int]:
        return {entry.id: i for i, entry in enumerate(self.entries)}

    def sums(self, amounts: Sequence[int], dtype: type) -> np.ndarray:
        """For each option, the sum of its elements' amounts."""
        return np.array([*amounts, 0], dtype)[self.elements].sum(axis=1, dtype=dtype)

    def levels(self, load: int, watch: Watch) -> list[int]:
        """Every capacity that an option may have, and 0. Those above `load` count as that."""
        top, found = min(load, MAX_WHOLE), {0}
        each = [self._levels_of(entry, top) for entry in self.entries]
        for steps in [set(chain.from_iterable(each))] if self._mix else each:
            seen, latest = {0}, {0}
            for _ in range(self.elements.shape[1]):
                latest, before = set(), latest
                for step in steps if before else ():
                    watch.check()
                    latest.update(min(level + step, top) for level in before)
                    _afford(200 * (len(seen) + len(latest)), watch)
                latest -= seen
                seen |= latest
            found |= seen
        return [load if level == top else level for level in sorted(found)]

    def masses(
        self, levels: Sequence[int], load: int, thresholds: Sequence[int], watch: Watch
    ) -> np.ndarray:
        """For each option, the probability of a capacity from each threshold up to the next.

        A mass is 0 only if it truly is; any other is at least LEAST_MASS.
        """
        if len(thresholds) == 1:
            return np.ones((len(self), 1))
        top, most = min(load, MAX_WHOLE), self.elements.shape[1]
        _afford(8 * (4 * len(self) * len(thresholds) + (most + 1) * len(levels)), watch)
        each = [self._levels_of(entry, top) for entry in self.entries]
        first = np.cumsum([0, *map(len, each)], dtype=np.int64)
        steps = np.fromiter(chain.from_iterable(each), np.int64)
        chances = [entry.distribution.probabilities or (1.0,) for entry in self.entries]
        pmfs = first, steps, np.fromiter(chain.from_iterable(chances), float)
        sums = np.array([min(level, top) for level in levels], np.int64)
        branches = np.array([bisect_right(thresholds, level) - 1 for level in levels], np.int64)
        masses, stack = np.zeros((len(self), len(thresholds))), np.zeros((most + 1, len(levels)))
        held, done = np.full(most + 1, -1, np.int64), 0
        stack[0, 0] = 1.0
        while done < len(self):
            watch.check()
            rows = self.elements[done:]
            done += _convolve(rows, pmfs, sums, branches, stack, held, masses[done:])
        return masses

    @staticmethod
    def _levels_of(entry: Component, top: int) -> list[int]:
        return [min(level, top) for level in entry.distribution.levels or (top,)]


def _afford(size: int, watch: Watch) -> None:
    if size > watch.memory_limit:
        raise Stopped("the memory limit was reached")


@lean_kernel
def _convolve(
    elements: np.ndarray,
    pmfs: tuple[np.ndarray, np.ndarray, np.ndarray],
    sums: np.ndarray,
    branches: np.ndarray,
    stack: np.ndarray,
    held: np.ndarray,
    masses: np.ndarray,
) -> int:
    """Fill some rows, and count them. `stack[i]` is the pmf of the first i elements `held`."""
    (first, steps, chances), last, work = pmfs, len(sums) - 1, 0
    for row in range(len(elements)):
        size = 0
        while size < elements.shape[1] and elements[row, size] < len(first) - 1:
            entry = elements[row, size]
            if held[size] != entry:
                held[size], held[size + 1] = entry, -1
                for i in range(len(sums)):
                    stack[size + 1, i] = 0.0
                for k in range(first[entry], first[entry + 1]):
                    to, work = 0, work + len(sums)
                    for i in range(len(sums)):
                        if stack[size, i] > 0:
                            while to < last and sums[to] < sums[i] + steps[k]:
                                to += 1
                            stack[size + 1, to] += max(stack[size, i] * chances[k], LEAST_MASS)
            size += 1
        for i in range(len(sums)):
            masses[row, branches[i]] += stack[size, i]
        work += len(sums) + size
        if work > _SLICE:
            return row + 1
    return len(elements)
