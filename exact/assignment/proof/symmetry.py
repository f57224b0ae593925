"""Symmetry breaking: permutations of the chains that change no design's reliability.

If such permutations can take a chain to several others while earlier chains stay put, some optimal
design has the least hazard, or the earliest type, among them all in that chain. Missing a
permutation costs only time, so the search for them has a fixed effort.
"""

import random
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.proof.flows import Flows
from flowcert.exact.assignment.proof.region import Sums
from flowcert.exact.diagrams.mdd import FAILS
from flowcert.exact.runtime.margins import DISTINCT_FLOATS, FINGERPRINT_PRIME
from flowcert.exact.runtime.watch import Watch

EFFORT = 1_000_000


class Shape(NamedTuple):
    """What a symmetry must keep: the flows or, if none are listed, the diagram's table of tests."""

    branches: np.ndarray  # By flow and chain.
    units: np.ndarray  # By flow, and then by chain and commodity or cost class.
    tests: np.ndarray


def ordered_hazards(
    sums: Sums, flows: Flows, marks: Sequence[object], watch: Watch
) -> list[tuple[int, int]]:
    """Pairs of hazards: some optimal design has the first at most the second in all of them.

    Only chains with equal `marks` are exchanged.
    """
    # Fixed nodes of different costs must not look alike.
    if sums.offset.max(initial=0) >= DISTINCT_FLOATS:
        return []
    own = [np.flatnonzero(sums.chain == g) for g in range(len(sums.need))]
    by_chain, pairs = [rows[rows < sums.first_cost].tolist() for rows in own], []
    kinds = [
        (
            sums.need[g].tobytes() + sums.offset[rows].tobytes() + sums.value[rows].tobytes(),
            marks[g],
        )
        for g, rows in enumerate(own)
    ]
    tests = flows.tests(np.ones(len(flows.limit), bool), watch)
    shape = Shape(flows.branches, flows.whole_units, tests)
    symmetries = Symmetries(kinds, list(map(len, by_chain)), shape, watch)
    for g, hazards in enumerate(by_chain):
        values = sums.value[hazards][:, sums.need[g, sums.catalog] > 0]
        variety = [len(np.unique(row)) for row in values]
        if max(variety, default=0) > 1:
            k = max(range(len(hazards)), key=lambda k: (variety[k], k))
            pairs += [(hazards[k], by_chain[h][k]) for h in symmetries.images(g)]
    return pairs


class Symmetries:
    """It compares fingerprints: the structure as a polynomial, at random values by chain.

    Only chains of equal `kinds` are exchanged. `counts` has the number of each chain's tests.
    """

    def __init__(
        self, kinds: Sequence[object], counts: Sequence[int], shape: Shape, watch: Watch
    ) -> None:
        self._kinds, self._counts, self._shape = kinds, counts, shape
        self._watch, self._effort = watch, EFFORT
        count, most, rng = len(kinds), max(counts, default=0), random.Random(0)
        self._numbers = [
            [rng.randrange(FINGERPRINT_PRIME) for _ in range(most + 1)] for _ in range(count + 1)
        ]
        self._fingerprint = cache(self._new_fingerprint)
        self._cost = 100 + (shape.branches.size // 30 if len(shape.branches) else len(shape.tests))

    def images(self, chain: int) -> list[int]:
        """The later chains to which a symmetry takes this one, while the earlier ones stay put."""
        return [h for h in range(chain + 1, len(self._kinds)) if self._extends([*range(chain), h])]

    def _extends(self, images: list[int]) -> bool:
        """Whether a symmetry was found that takes the first chains to these."""
        stack, count = [images], len(self._kinds)
        while stack and self._effort > 2 * self._cost:
            images, self._effort = stack.pop(), self._effort - 3
            if self._kinds[len(images) - 1] != self._kinds[images[-1]]:
                continue
            if self._fingerprint(*images) == self._fingerprint(*range(len(images))):
                if len(images) == count and self._keeps_flows(images):
                    return True
                stack += [[*images, h] for h in range(count) if h not in images]
        return False

    def _new_fingerprint(self, *marked: int) -> int:
        """The marked chains get numbers by their place in the list, and the rest share theirs."""
        self._watch.check()
        numbers = [self._numbers[-1]] * len(self._kinds)
        for place, g in enumerate(marked):
            numbers[g] = self._numbers[place]
        self._effort -= self._cost
        return self._of_flows(numbers) if len(self._shape.branches) else self._of_diagram(numbers)

    def _of_diagram(self, numbers: list[list[int]]) -> int:
        """Unreliability as a polynomial in the tests' chances of failing, modulo the prime."""
        fails = [n for own, count in zip(numbers, self._counts, strict=True) for n in own[:count]]
        tests, values = self._shape.tests.tolist(), [0, 0]
        values[FAILS] = 1
        for f, failed, passed in tests[2:]:
            value = values[passed] + fails[f] * (values[failed] - values[passed])
            values.append(value % FINGERPRINT_PRIME)
        return values[tests[0][0]]

    def _of_flows(self, numbers: list[list[int]]) -> int:
        table = np.array([[n % 2**64 for n in own] for own in numbers], np.uint64)
        sums = table[np.arange(len(table)), self._shape.branches].sum(axis=1)
        return int(((sums ^ (sums >> np.uint64(29))) * sums).sum())

    def _keeps_flows(self, images: list[int]) -> bool:
        branches = self._shape.branches
        if not len(branches):
            return True
        self._effort -= 5 * len(branches)
        rows = np.dstack([branches, self._shape.units.reshape(*branches.shape, -1)])
        return {row.tobytes() for row in rows} == {row.tobytes() for row in rows[:, images]}
