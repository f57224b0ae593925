"""Top-down propagation of probability in a quasi-reduced MDD, through the nodes that it reaches.

`masses[component, units, branch]` is the probability of a branch. A design is a vector of units for
all components, with 0 for listed nodes.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.mdd import FAILS, WORKS
from flowcert.exact.diagrams.quasi_reduced import ROOT, QuasiReducedMDD
from flowcert.exact.runtime.kernels import lean_inline, lean_kernel
from flowcert.exact.runtime.watch import Watch

_SLICE = 50_000_000  # Arcs between two looks at the watch.
_NODES_AT_ONCE = 2000
_CHANGES = np.array([[-1], [0], [1]])


class Propagator(NamedTuple):
    """Evaluates designs on one MDD. Use it in one thread.

    Each layer lists `counts[layer]` nodes in `listed`. `reach` is negative for all others.
    """

    mdd: QuasiReducedMDD
    masses: np.ndarray
    reach: np.ndarray  # The probability of coming to each node.
    listed: np.ndarray  # uint32; layer i's list starts at first_node[i] + i, and has a spare place
    counts: np.ndarray
    values: np.ndarray  # The probability of failing from each node.

    @classmethod
    def on(cls, mdd: QuasiReducedMDD, masses: np.ndarray) -> "Propagator":
        reach, values = np.full(mdd.size, -1.0), np.zeros(mdd.size)
        listed = np.zeros(mdd.size + mdd.depth + 1, np.uint32)
        counts = np.zeros(mdd.depth + 1, np.int64)
        reach[ROOT], listed[0], counts[0] = 1.0, ROOT, 1
        return cls(mdd, masses, reach=reach, listed=listed, counts=counts, values=values)

    def chances(self, designs: np.ndarray, watch: Watch) -> np.ndarray:
        """A row of reliability and unreliability for each row of `designs`."""
        designs, chances = np.ascontiguousarray(designs, np.int64), np.empty((len(designs), 2))
        count = 1 + _SLICE // (len(self.mdd.children) + 20 * self.mdd.depth)
        for first in range(0, len(designs), count):
            watch.check()
            rows = slice(first, first + count)
            _fill_chances(self, designs[rows], chances[rows])
        return chances

    def neighbours(self, design: np.ndarray) -> np.ndarray:
        """Three rows: the unreliability with one unit less, as it is, and with one more.

        Column c is for a change to component c alone. It means nothing past the MDD's levels.
        """
        count, options, levels = self.masses.shape
        given = np.zeros((count, levels))
        _fill_conditionals(self, design, given)
        units = np.minimum(np.abs(design + _CHANGES), options - 1)
        return (self.masses[np.arange(count), units] * given).sum(axis=2)


def exact_chance(mdd: QuasiReducedMDD, odds: Mapping[int, Sequence[int]], watch: Watch) -> Fraction:
    """The reliability in whole numbers, given the odds of each component's branches."""
    weights, total = {ROOT: 1}, 1
    for layer, component in enumerate(mdd.components.tolist()):
        shares, below = odds[component], dict[int, int]()
        total *= sum(shares)
        for share, children in zip(shares, mdd.table(layer), strict=False):
            for i, (node, weight) in enumerate(weights.items() if share else ()):
                if i % _NODES_AT_ONCE == 0:
                    watch.check()
                child = children.item(node)
                below[child] = below.get(child, 0) + weight * share
        weights = below
    return Fraction(weights.get(WORKS, 0), total)


@lean_inline
def step(state: Propagator, layer: int, units: int, ahead: int) -> int:
    """Fill the next layer, and count the arcs. Also list where `ahead` branches would lead."""
    mdd, reach, listed, children = state.mdd, state.reach, state.listed, state.mdd.children
    here, below = mdd.first_node[layer], mdd.first_node[layer + 1]
    component, first, start = mdd.components[layer], here + layer, below + layer + 1
    for i in range(start, start + state.counts[layer + 1]):
        reach[listed[np.uint64(i)]] = -1.0
    end, arcs = start, 0
    for k in range(mdd.branches[layer]):
        mass = state.masses[component, units, k]
        if mass > 0 or k < ahead:
            row = mdd.first_child[layer] + k * (below - here) - here
            arcs += state.counts[layer]
            for i in range(first, first + state.counts[layer]):
                # Unsigned indices spare numba's check for negative ones.
                node = listed[np.uint64(i)]
                if mass > 0 or reach[node] > 0:
                    child = np.uint32(below + children[np.uint64(row + node)])
                    old = reach[child]
                    listed[np.uint64(end)] = child
                    end += old < 0
                    reach[child] = max(old, 0.0) + mass * reach[node]
    state.counts[layer + 1] = end - start
    return arcs


@lean_kernel
def _fill_chances(state: Propagator, designs: np.ndarray, chances: np.ndarray) -> None:
    """Each design's reliability and unreliability."""
    mdd, depth = state.mdd, len(state.mdd.components)
    last = mdd.first_node[depth]
    for row in range(len(designs)):
        for layer in range(depth):
            step(state, layer, designs[row, mdd.components[layer]], 0)
        chances[row, 0] = min(1.0, max(0.0, state.reach[last + WORKS]))
        chances[row, 1] = min(1.0, max(0.0, state.reach[last + FAILS]))


@lean_kernel
def _fill_conditionals(state: Propagator, design: np.ndarray, given: np.ndarray) -> None:
    """The unreliability `given` each branch of each component, up to those of one more unit."""
    mdd, values, depth = state.mdd, state.values, len(state.mdd.components)
    for layer in range(depth):
        units = design[mdd.components[layer]]
        step(state, layer, units, units + 2)
    values[mdd.first_node[depth] + FAILS] = 1.0
    values[mdd.first_node[depth] + WORKS] = 0.0
    for layer in range(depth - 1, -1, -1):
        here, below = mdd.first_node[layer], mdd.first_node[layer + 1]
        component, first = mdd.components[layer], here + layer
        for i in range(first, first + state.counts[layer]):
            values[state.listed[i]] = 0.0
        for k in range(mdd.branches[layer]):
            mass, total = state.masses[component, design[component], k], 0.0
            if mass > 0 or k < design[component] + 2:
                row = mdd.first_child[layer] + k * (below - here) - here
                for i in range(first, first + state.counts[layer]):
                    node = state.listed[np.uint64(i)]
                    # An unlisted child's value is stale, but then both its factors are 0.
                    value = values[np.uint32(below + mdd.children[np.uint64(row + node)])]
                    values[node] += mass * value
                    total += state.reach[node] * value
            given[component, k] = total
