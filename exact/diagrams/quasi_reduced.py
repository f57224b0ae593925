"""The quasi-reduced MDD: one layer per component, and every arc leads to the next layer.

In this form the units of one edge after another can be applied to the probabilities of reaching a
layer's nodes, so designs that begin alike share that work.
"""

from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.mdd import FAILS, WORKS, Diagram
from flowcert.exact.runtime.kernels import lean_kernel
from flowcert.exact.runtime.watch import Stopped, Watch

# Every layer begins with FAILS and WORKS. The first has one more node, and the last has no other.
ROOT = 2
_BYTES_PER_ARC = 40  # With the copies made on the way, and the search's arrays for each node.


class QuasiReducedMDD(NamedTuple):
    """Layer i, from the top, tests `components[i]` and has nodes from `first_node[i]`.

    Its table starts at `first_child[i]` of `children`: branch by branch, each node's child, counted
    from the start of the next layer.
    """

    components: np.ndarray  # int64
    branches: np.ndarray  # int64
    first_node: np.ndarray  # int64
    first_child: np.ndarray  # int64
    children: np.ndarray  # int32

    @property
    def depth(self) -> int:
        return len(self.components)

    @property
    def size(self) -> int:
        return int(self.first_node[-1])

    def table(self, layer: int) -> np.ndarray:
        """The layer's children, as branches by nodes."""
        flat = self.children[self.first_child[layer] : self.first_child[layer + 1]]
        return flat.reshape(self.branches[layer], -1)


def assemble(components: Sequence[int], tables: Sequence[np.ndarray]) -> QuasiReducedMDD:
    return QuasiReducedMDD(
        np.array(components, np.int64),
        np.array([len(table) for table in tables], np.int64),
        np.cumsum([0, *(table.shape[1] for table in tables), 2], dtype=np.int64),
        np.cumsum([0, *(table.size for table in tables)], dtype=np.int64),
        np.concatenate([table.ravel() for table in tables], dtype=np.int32),
    )


def _renumber(table: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes below `count` that the table names, and the table as places among them."""
    named = np.zeros(count, bool)
    named[table] = True
    nodes = np.flatnonzero(named)
    places = np.empty(count, np.int32)
    places[nodes] = np.arange(len(nodes))
    return nodes, places[table]


def quasi_reduced(
    diagram: Diagram, levels: Mapping[int, Sequence[int]], watch: Watch
) -> QuasiReducedMDD:
    """The same condition, with a layer for each key of `levels` and a branch for each level.

    Components that the diagram does not test come last, where only the terminals are left.
    """
    first_node, first_branch, children, root = diagram.layers
    first_child = np.cumsum([0, *(np.diff(first_node) * np.diff(first_branch))])
    tables: dict[int, np.ndarray] = {}
    front, start = _renumber(np.array([FAILS, WORKS, root]), diagram.size)
    arcs = 0
    for layer, (members, thresholds) in reversed(list(enumerate(diagram.variables))):
        watch.check()
        # Nodes ascend from the bottom, so this layer's own come last.
        passing, count = int(np.searchsorted(front, first_node[layer])), len(thresholds)
        if passing == len(front):
            continue
        most = max(count, *(len(levels[member]) for member in members))
        arcs += len(front) * most * (1 + count * (len(members) - 1))
        if arcs * _BYTES_PER_ARC > watch.memory_limit:
            raise Stopped("the memory limit was reached")
        own = children[first_child[layer] : first_child[layer + 1]].reshape(-1, count)
        table = np.empty((count, len(front)), np.int32)
        table[:, :passing] = front[:passing]
        table[:, passing:] = own[front[passing:] - first_node[layer]].T
        front, table = _renumber(table, first_node[layer])
        for member, part in zip(members, _in_series(table, len(members)), strict=True):
            tables[member] = part[[bisect_right(thresholds, level) - 1 for level in levels[member]]]
    for component in levels:
        tables.setdefault(component, np.tile([FAILS, WORKS], (len(levels[component]), 1)))
    top, *others = tables.values()
    return assemble(list(tables), [top[:, start], *others])


def _in_series(table: np.ndarray, members: int) -> list[np.ndarray]:
    """One table per member. The nodes in between remember the least branch so far."""
    if members == 1:
        return [table]
    count, width = table.shape
    terminals = np.tile([FAILS, WORKS], (count, 1))
    inner = np.arange(2, 2 + count * (width - 2)).reshape(count, -1)
    least = np.minimum.outer(np.arange(count), np.arange(count))
    middle, last = (rows[least].reshape(count, -1) for rows in (inner, table[:, 2:]))
    return [np.hstack([terminals, part]) for part in (inner, *[middle] * (members - 2), last)]


def restrict(mdd: QuasiReducedMDD, kept: Collection[int], watch: Watch) -> QuasiReducedMDD:
    """The condition on the `kept` components when all others take their last branch."""
    front, steps = np.arange(ROOT + 1), []
    for layer, component in enumerate(mdd.components.tolist()):
        watch.check()
        table = mdd.table(layer)
        table = table[:, front] if component in kept else table[-1:, front]
        width = mdd.first_node[layer + 2] - mdd.first_node[layer + 1]
        front, table = _renumber(table, width)
        steps.append((component, table))
    places = np.array([FAILS, WORKS], np.int32)
    components, tables = [], []
    for component, table in reversed(steps):
        watch.check()
        table = places[table]
        if component not in kept:
            places = table[0]
            continue
        distinct, places = distinct_columns(table)
        components.append(component)
        tables.append(table[:, distinct])
    tables[-1] = tables[-1][:, places]
    return assemble(components[::-1], tables[::-1])


def distinct_columns(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that equal none before them, and every column's place among those."""
    first = np.full(table.shape[1], -1, np.int32)
    slots = np.full(1 << (2 * len(first)).bit_length(), -1, np.int32)
    _first_equal(np.ascontiguousarray(table, np.int32), slots, first)
    return _renumber(first, len(first))


def lowered(mdd: QuasiReducedMDD, component: int, watch: Watch) -> QuasiReducedMDD:
    """The same condition, with this component's layer moved to the bottom."""
    components, tables = mdd.components.tolist(), [mdd.table(i) for i in range(mdd.depth)]
    for layer in range(components.index(component), mdd.depth - 1):
        watch.check()
        upper, lower = tables[layer : layer + 2]
        if upper.size * len(lower) * _BYTES_PER_ARC > watch.memory_limit:
            raise Stopped("the memory limit was reached")
        # A new node for each old one and branch below. Those of the terminals come first.
        between = lower[:, upper].transpose(1, 0, 2).reshape(len(upper), -1)
        distinct, places = distinct_columns(between)
        tables[layer : layer + 2] = places.reshape(len(lower), -1), between[:, distinct]
        components[layer : layer + 2] = components[layer + 1], component
    return assemble(components, tables)


def in_sequence(mdds: Sequence[QuasiReducedMDD]) -> QuasiReducedMDD:
    """The condition that all of these hold."""
    tables: list[np.ndarray] = []
    for mdd in mdds:
        if tables:
            tables[-1] = np.where(tables[-1] == WORKS, ROOT, FAILS)
        tables += [mdd.table(layer) for layer in range(mdd.depth)]
    return assemble([c for mdd in mdds for c in mdd.components], tables)


@lean_kernel
def _first_equal(table: np.ndarray, slots: np.ndarray, first: np.ndarray) -> None:
    """For each column, the first that equals it. Hashing is several times as fast as np.unique."""
    for node in range(table.shape[1]):
        slot = 0
        for k in range(len(table)):
            slot = (slot + table[k, node]) * 0x2545F4914F6CDD1D
            slot ^= slot >> 29
        while first[node] < 0:
            slot = (slot + 1) & (len(slots) - 1)
            if slots[slot] < 0:
                slots[slot] = node
            same = True
            for k in range(len(table)):
                same &= table[k, slots[slot]] == table[k, node]
            first[node] = slots[slot] if same else -1
