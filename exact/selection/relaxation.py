"""The relaxation (wait-and-see) bound, by dynamic programming over what is left to spend.

Each node may make its own choice, knowing the capacities above it, which no single design beats.
"""

import math
from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.mdd import FAILS
from flowcert.exact.runtime.kernels import lean_kernel
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.exact.selection.space import Space

NO_DESIGN = 2.0  # The bound where no choices keep the limits.
MOST_CELLS = 2**25
_SLICE = 200_000_000  # Products between two looks at the watch.


class Floor(NamedTuple):
    """From each of the `columns` of price up to the next, a node fails at least so often."""

    layer: int
    node: int
    columns: tuple[int, ...]
    values: tuple[float, ...]


class Plan(NamedTuple):
    """What a table is made from. Each resource has so many `columns`, of so many `units` each."""

    units: tuple[int, ...]
    columns: tuple[int, ...]
    floors: tuple[Floor, ...] = ()

    @classmethod
    def within(cls, space: Space, top: int, priced: bool, work: int, watch: Watch) -> "Plan":
        """The finest that `work` pays for, up to the price `top`; one price unless `priced`."""
        cells = min(MOST_CELLS, watch.memory_limit // 32)
        room = max(1.0, min(cells / space.mdd.size, work / column_work(space)))
        spans = [max(0, limit) + 1 for limit in (top, *space.limits[1:].tolist())]
        wanted, units = [spans[0] if priced else 1, *spans[1:]], [1] * len(spans)
        for done, i in enumerate(sorted(range(len(spans)), key=wanted.__getitem__)):
            share = max(1, min(wanted[i], int(room ** (1 / (len(spans) - done)))))
            units[i] = -(-spans[i] // share)
            room /= -(-spans[i] // units[i])
        return cls(tuple(units), tuple(-(-a // b) for a, b in zip(spans, units, strict=True)))


def column_work(space: Space) -> int:
    return int(np.diff(space.mdd.first_child) @ np.diff(space.first))


class Relaxation:
    """`block(layer)[column, node]` bounds the node's unreliability under any later choices.

    That is, any whose sum of each resource, in whole units of the plan, is at most the column's.
    The price changes from one column to the next, and other resources by their `strides`.
    """

    def __init__(self, space: Space, plan: Plan, watch: Watch) -> None:
        self.space, self.plan, self.count = space, plan, math.prod(plan.columns)
        if 16 * self.count * space.mdd.size > watch.memory_limit:
            raise Stopped("the memory limit was reached")
        self.strides = np.cumprod([1, *plan.columns[:-1]], dtype=np.int64)
        self.table = np.zeros(self.count * space.mdd.size)
        self.block(space.mdd.depth)[:, FAILS] = 1.0
        self._filled = space.mdd.depth

    def block(self, layer: int) -> np.ndarray:
        first, end = self.count * self.space.mdd.first_node[layer : layer + 2]
        return self.table[first:end].reshape(self.count, -1)

    def by_price(self, node: int) -> np.ndarray:
        """A top node's bound for each column of price, with all of the other resources."""
        return self.block(0)[-self.plan.columns[0] :, node]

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
        shifts = space.amounts[choices] // plan.units
        # The columns of one line differ only in price.
        lines = np.arange(0, self.count, plan.columns[0])[:, None] // self.strides % plan.columns
        here, sums = np.full((table.shape[1], self.count), NO_DESIGN), np.empty(plan.columns[0])
        count = 1 + _SLICE // (len(table) * len(masses) * (self.count + 8))
        for first in range(0, len(here), count):
            watch.check()
            rows = here[first : first + count]
            _fill(table, first, masses, shifts, lines, self.strides, below, sums, rows)
        for floor in plan.floors:
            if floor.layer == layer:
                values = np.repeat(floor.values, np.diff([*floor.columns, plan.columns[0]]))
                row = here[floor.node].reshape(len(lines), -1)
                np.maximum(row, values, out=row)
        return here


def relaxation_of(space: Space, plan: Plan, watch: Watch, top: int = 0) -> Relaxation:
    """The table that one thread's tasks share, right from the `top` layer down."""
    found = space.model.kept("relaxation", plan[:2], lambda: Relaxation(space, plan, watch))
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
