"""The relaxation (wait-and-see) bound, by dynamic programming over what is left to spend.

Each node may make its own choice, knowing the capacities above it, which no single design beats.
"""

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.mdd import FAILS
from flowcert.exact.runtime.kernels import lean_kernel
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.exact.selection.space import Space

NO_DESIGN = 2.0  # The bound where no choices keep the limits.
MOST_CELLS = 2**25
COLUMN_WORK = 3000  # Charged for each column, so that a tiny problem gets no huge table.
_SLICE = 200_000_000  # Products between two looks at the watch.


class Floor(NamedTuple):
    """From each of the first axis's `columns` up to the next, a node fails at least so often."""

    layer: int
    node: int
    columns: tuple[int, ...]
    values: tuple[float, ...]


class Plan(NamedTuple):
    """What a table is made from. Each resource has so many `counts` of so many `units`.

    There is a column for every combination of counts. With `weights`, there is one only for each
    weighted sum of them: the limits are folded into a surrogate.
    """

    units: tuple[int, ...]
    counts: tuple[int, ...]
    weights: tuple[int, ...] = ()
    floors: tuple[Floor, ...] = ()

    @classmethod
    def grid(cls, spans: Sequence[int], priced: bool, columns: float) -> "Plan":
        """The finest with these columns, for amounts below `spans`. One price unless `priced`."""
        wanted, units = [spans[0] if priced else 1, *spans[1:]], [1] * len(spans)
        for done, i in enumerate(sorted(range(len(spans)), key=wanted.__getitem__)):
            share = max(1, min(wanted[i], int(columns ** (1 / (len(spans) - done)))))
            units[i] = -(-spans[i] // share)
            columns /= -(-spans[i] // units[i])
        return cls._of(spans, units)

    @classmethod
    def folded(cls, spans: Sequence[int], shares: np.ndarray, columns: float) -> "Plan":
        """The plan in which the resources take about these shares of the columns."""
        # An amount takes a whole number of columns, or a column a whole number of amounts.
        wanted = np.outer(np.linspace(1, 0.5, 200), np.maximum(columns * shares, 1e-3) / spans)
        weights, units = np.maximum(1, wanted.round()), np.clip((1 / wanted).round(), 1, spans)
        best = (np.abs(np.log(weights / units / wanted)) @ shares).argmin()
        plan = cls._of(spans, list(map(int, units[best])))
        return plan._replace(weights=tuple(map(int, weights[best])))

    @classmethod
    def _of(cls, spans: Sequence[int], units: Sequence[int]) -> "Plan":
        return cls(tuple(units), tuple(-(-a // b) for a, b in zip(spans, units, strict=True)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The columns along each axis. The first changes from one column to the next."""
        last = sum(map(mul, self.weights, (count - 1 for count in self.counts)))
        return (last + 1,) if self.weights else self.counts

    @property
    def strides(self) -> np.ndarray:
        """By how many columns a unit of each resource moves."""
        return np.array(self.weights or np.cumprod([1, *self.counts[:-1]]), np.int64)

    def shifts(self, amounts: np.ndarray) -> np.ndarray:
        """For rows of amounts, the columns that they take along each axis."""
        counts = np.minimum(amounts // self.units, self.counts)
        return counts @ self.strides[:, None] if self.weights else counts


def most_columns(space: Space, work: int, watch: Watch) -> float:
    """As many as this work and the memory pay for."""
    each = COLUMN_WORK + int(np.diff(space.mdd.first_child) @ np.diff(space.first))
    return max(1.0, min(min(MOST_CELLS, watch.memory_limit // 32) / space.mdd.size, work / each))


class Relaxation:
    """`block(layer)[column, node]` bounds the node's unreliability under any later choices.

    That is, any whose totals, rounded down to whole units of the plan, fit the column.
    """

    def __init__(self, space: Space, plan: Plan, watch: Watch) -> None:
        self.space, self.plan, self.count = space, plan, math.prod(plan.shape)
        if 16 * self.count * space.mdd.size > watch.memory_limit:
            raise Stopped("the memory limit was reached")
        self.table = np.zeros(self.count * space.mdd.size)
        self.block(space.mdd.depth)[:, FAILS] = 1.0
        self._filled = space.mdd.depth

    def block(self, layer: int) -> np.ndarray:
        first, end = self.count * self.space.mdd.first_node[layer : layer + 2]
        return self.table[first:end].reshape(self.count, -1)

    def by_price(self, node: int) -> np.ndarray:
        """A top node's bound for each count of the price, with all of the other resources."""
        counts, strides = np.array(self.plan.counts), self.plan.strides
        return self.block(0)[
            (counts[1:] - 1) @ strides[1:] + np.arange(counts[0]) * strides[0], node
        ]

    def follow(self, plan: Plan, top: int, watch: Watch) -> None:
        """Be right for a plan with the same columns, from the `top` layer down."""
        if plan.floors != self.plan.floors:
            changed = {floor.layer for floor in {*plan.floors} ^ {*self.plan.floors}}
            self.plan, self._filled = plan, max(self._filled, 1 + max(changed, default=-1))
        below = None
        for layer in range(self._filled - 1, top - 1, -1):
            below = self._layer(
                layer, self.block(layer + 1).T.copy() if below is None else below, watch
            )
            self.block(layer)[:] = below.T
            self._filled = layer

    def _layer(self, layer: int, below: np.ndarray, watch: Watch) -> np.ndarray:
        space, plan, table = self.space, self.plan, self.space.mdd.table(layer)
        choices = slice(*space.first[layer : layer + 2])
        masses = space.propagator.masses[0, choices].copy()
        shifts, shape = plan.shifts(space.amounts[choices]), plan.shape
        # The columns of one line differ only along the first axis.
        strides = np.cumprod([1, *shape[:-1]], dtype=np.int64)
        lines = np.arange(0, self.count, shape[0])[:, None] // strides % shape
        here, sums = np.full((table.shape[1], self.count), NO_DESIGN), np.empty(shape[0])
        count = 1 + _SLICE // (len(table) * len(masses) * (self.count + 8))
        for first in range(0, len(here), count):
            watch.check()
            rows = here[first : first + count]
            _fill(table, first, masses, shifts, lines, strides, below, sums, rows)
        for floor in plan.floors:
            if floor.layer == layer:
                values = np.repeat(floor.values, np.diff([*floor.columns, shape[0]]))
                row = here[floor.node].reshape(len(lines), -1)
                np.maximum(row, values, out=row)
        return here


def relaxation_of(space: Space, plan: Plan, watch: Watch, top: int = 0) -> Relaxation:
    """The table that one thread's tasks share, right from the `top` layer down."""
    found = space.model.kept("relaxation", plan[:3], lambda: Relaxation(space, plan, watch))
    found.follow(plan, top, watch)
    return found


@lean_kernel
def _fill(
    table: np.ndarray,
    first: int,
    masses: np.ndarray,
    shifts: np.ndarray,
    lines: np.ndarray,
    strides: np.ndarray,
    below: np.ndarray,
    sums: np.ndarray,
    rows: np.ndarray,
) -> None:
    for node in range(first, first + len(rows)):
        for choice in range(len(masses)):
            length, shift = len(sums) - shifts[choice, 0], 0
            for i in range(len(strides) if length > 0 else 0):
                shift += shifts[choice, i] * strides[i]
            for line in range(len(lines) if length > 0 else 0):
                fits = True
                for i in range(1, len(strides)):
                    fits &= shifts[choice, i] <= lines[line, i]
                if not fits:
                    continue
                start, mass = line * len(sums) + shifts[choice, 0], 0.0
                for t in range(length):
                    sums[t] = 0.0
                for k in range(len(table)):
                    mass += masses[choice, k]
                    if mass > 0 and (k + 1 == len(table) or table[k + 1, node] != table[k, node]):
                        source = below[table[k, node], start - shift :]
                        for t in range(length):
                            sums[t] += mass * source[t]
                        mass = 0.0
                row = rows[node - first, start:]
                for t in range(length):
                    row[t] = sums[t] if sums[t] < row[t] else row[t]
            if shift == 0 and length > 0 and table[0, node] == table[-1, node]:
                break  # The layer does not matter here, and this choice takes nothing.
