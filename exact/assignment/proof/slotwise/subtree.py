"""A best-first search of the regions below one branch, all in one kernel.

Under a budget the regions are many and quickly bounded, so that calls from Python would take most
of the time. The rules are those of `SlotwiseSearch.expand`.
"""

from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.assignment.fast import Workspace
from flowcert.exact.assignment.proof.slotwise.bounds import Listed, Node
from flowcert.exact.assignment.proof.slotwise.branching import split
from flowcert.exact.assignment.proof.slotwise.domains import narrow
from flowcert.exact.assignment.proof.slotwise.purse import Purse
from flowcert.exact.assignment.proof.slotwise.rounds import bound_and_narrow
from flowcert.exact.assignment.proof.slotwise.structures import root_within_budget
from flowcert.exact.diagrams.shared import FULL, list_nodes
from flowcert.exact.runtime.kernels import lean_kernel, routine
from flowcert.exact.runtime.records import record

# Why the kernel returned, if not FULL: nothing is open, the work is done, or a design is in hand.
CLOSED, PAUSED, LEAF = range(3)
MOST_REGIONS = 128
_TALLY = record("open", "visited", "work")

_bound_and_narrow = routine(bound_and_narrow)


class Subtree(NamedTuple):
    """The first `tally.open` rows are the open regions."""

    bounds: np.ndarray
    domains: np.ndarray
    centres: np.ndarray
    tally: Any

    @classmethod
    def of(cls, node: Node) -> "Subtree":
        rows = MOST_REGIONS + 2
        domains = np.zeros((rows, *node.region.domains.shape), np.uint8)
        centres = np.zeros((rows, *node.relaxed.centre.shape))
        return cls(np.zeros(rows), domains, centres, np.zeros(1, _TALLY)[0])


class Effort(NamedTuple):
    """The turns of each Jensen bound, the work of one diagram, and the most work in all."""

    turns: int
    diagram: int
    most: int


@routine
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@lean_kernel
def explore(
    node: Node,
    space: Workspace,
    listed: Listed,
    subtree: Subtree,
    worth: np.ndarray,
    share: float,
    effort: Effort,
    cutoff: float,
    purse: Purse | None,
) -> int:
    """After FULL, make room and call it again: the region in hand is still open and uncounted."""
    (bounds, domains, centres, tally), region, relaxed = subtree, node.region, node.relaxed
    while tally.open:
        if tally.visited >= MOST_REGIONS or tally.work >= effort.most:
            return PAUSED
        at = last = tally.open - 1
        for row in range(last):
            at = row if bounds[row] < bounds[at] else at
        _copy(domains[at], region.domains)
        _copy(centres[at], relaxed.centre)
        for slot in range(len(region.domains)):
            for t in range(region.domains.shape[1]):
                relaxed.lowest[slot, t] = bounds[at]
        left, work = narrow(node.types, region), 0
        bound, finished = bounds[at] if left else np.inf, space.mdd.counts.finished
        while left:
            root = root_within_budget(space)
            if root == FULL:
                # The region starts again, so the pool must not take its diagrams for progress.
                space.mdd.counts.finished = finished
                return root
            count = list_nodes(space.mdd, root)
            own, left, done = _bound_and_narrow(
                node, listed, count, effort.turns, left, cutoff, purse
            )
            bound, work = max(bound, own), work + effort.diagram + done
        bounds[at] = bounds[last]
        _copy(domains[last], domains[at])
        _copy(centres[last], centres[at])
        tally.open, tally.visited, tally.work = last, tally.visited + 1, tally.work + work
        if bound >= cutoff:
            continue
        largest = 1
        for size in region.sizes:
            largest = max(largest, size)
        if largest == 1:
            return LEAF
        owns = split(node, worth, domains[last : last + 2], share)
        for part in range(2):
            if owns[part] < cutoff:
                bounds[tally.open] = max(bound, owns[part])
                _copy(domains[last + part], domains[tally.open])
                _copy(relaxed.centre, centres[tally.open])
                tally.open += 1
    return CLOSED
