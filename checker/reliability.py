"""The exact chance that the capacities carry at least one of a list of loads."""

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from .capacity import Capacity
from .flows import distinct
from .limits import MAX_EXACT_ENTRIES, Work, room_for, within
from .reading import Array


class Union:
    """A decision diagram with one layer for each set of members that have the same loads.

    A node has a child for each load of its layer, taken if that is the greatest load which the
    capacities reach. In every layer, node 0 stands for no flow, and node 1 for the least loads.
    """

    def __init__(self, loads: Array, order: Sequence[int], work: Work) -> None:
        self._work, self._entries, self._root = work, 0, 0
        work.spend(100 + 30 * len(order) + loads.size / 10)
        alike: dict[bytes, list[int]] = {}
        for m in order:
            if loads[:, m].any():
                alike.setdefault(loads[:, m].tobytes(), []).append(m)
        self._members = list(alike.values())
        ranked = [np.unique(loads[:, ms[0]], return_inverse=True) for ms in self._members]
        self._loads = [values.tolist() for values, _ in ranked]
        self._nodes = [[(0,) * len(values), (1,) * len(values)] for values in self._loads]
        self._numbers = [{node: i for i, node in enumerate(nodes)} for nodes in self._nodes]
        self._joined: list[dict[tuple[int, int], int]] = [{} for _ in ranked]
        if len(loads):
            self._root = self._build(np.array([x for _, x in ranked], np.int32).T) if ranked else 1
        del self._numbers, self._joined

    def chance(self, capacities: Sequence[Capacity]) -> Fraction:
        """Passes whole odds down from the root."""
        odds, total = {self._root: 1}, 1
        for members, loads, nodes in zip(self._members, self._loads, self._nodes, strict=True):
            factor = math.prod(capacities[m].total for m in members)
            total *= factor
            self._work.multiply(len(loads) * (len(odds) + 3 * len(members)), total.bit_length())
            tails = [math.prod(capacities[m].reaching(load) for m in members) for load in loads]
            shares = [a - b for a, b in pairwise([*tails, 0])]
            above, odds = odds, Counter[int]()
            for node, weight in above.items():
                for child, share in zip(nodes[node], shares, strict=True):
                    if child and share:
                        odds[child] += weight * share
        return Fraction(odds.get(1, 0), total)

    def _build(self, ranks: Array) -> int:
        """From the last layer up: a node for each run of rows that agree in the layers above."""
        ranks = ranks[distinct(ranks)]
        first_change = np.concatenate([[-1], (ranks[1:] != ranks[:-1]).argmax(axis=1)])
        below = np.ones(len(ranks), np.int64)
        for layer in reversed(range(len(self._loads))):
            rows = first_change <= layer
            run = np.cumsum(first_change[rows] < layer) - 1
            shape = int(run[-1]) + 1, len(self._loads[layer])
            room_for(math.prod(shape), "the exact reliability", 32)
            table = np.zeros(shape, np.int64)
            table[run, ranks[rows, layer]] = below
            self._work.spend(table.size / 2)
            runs = list(map(tuple, table.tolist()))
            nodes = {children: self._any_reached(layer, children) for children in set(runs)}
            below = np.array([nodes[children] for children in runs])
        return int(below[0])

    def _any_reached(self, layer: int, by_load: tuple[int, ...]) -> int:
        """A capacity that reaches one load reaches all lesser ones."""
        children = [0]
        for child in by_load:
            children.append(self._either(layer + 1, children[-1], child))
        return self._node(layer, tuple(children[1:]))

    def _either(self, layer: int, a: int, b: int) -> int:
        if a > b:
            a, b = b, a
        if a < 2 or a == b:
            return a or b
        if (node := self._joined[layer].get((a, b))) is None:
            children = []
            for x, y in zip(self._nodes[layer][a], self._nodes[layer][b], strict=True):
                children.append(self._either(layer + 1, x, y))
            node = self._joined[layer][a, b] = self._node(layer, tuple(children))
        return node

    def _node(self, layer: int, children: tuple[int, ...]) -> int:
        self._entries += 4 + len(children)
        within(self._entries, MAX_EXACT_ENTRIES, "entries in the diagram of an exact reliability")
        self._work.spend(2 + len(children) / 2)
        nodes = self._nodes[layer]
        if (node := self._numbers[layer].setdefault(children, len(nodes))) == len(nodes):
            nodes.append(children)
        return node
