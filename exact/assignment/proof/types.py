"""Types of component: those that are alike count as one, and dominated ones are dropped."""

import math
from collections.abc import Hashable

import numpy as np

from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.runtime.watch import Watch


def useful_types(
    flaws: list[np.ndarray], entries: range, slots: int, watch: Watch
) -> list[list[int]]:
    """The entries, grouped by type, without those that `slots` others are at least as good as.

    In each column of `flaws` less is better. A design that uses one of the dropped entries
    leaves a better one unused, and loses nothing by the exchange.
    """
    # Ranks compare floats and whole numbers in one table, and exactly.
    ranks = []
    for column in flaws:
        watch.check()
        ranks.append(np.unique(column, return_inverse=True)[1])
    table = np.array([np.zeros(len(entries), np.int64), *ranks]).T
    kept = np.empty((len(entries), table.shape[1]), np.int64)
    types: dict[bytes, list[int]] = {}
    count = 0
    for row in np.argsort(table.sum(axis=1), kind="stable").tolist():
        watch.check()
        if np.count_nonzero((kept[:count] <= table[row]).all(axis=1)) < slots:
            kept[count], count = table[row], count + 1
            types.setdefault(table[row].tobytes(), []).append(entries[row])
    return list(types.values())


def further_flaws(slots: Slots, goal: Goal, watch: Watch) -> list[np.ndarray]:
    """By entry, what else a better one has no more of: the price, and each limited amount.

    A target is decided exactly, so it also needs the weights, and the tails without rounding.
    """
    flaws, network, entries = (
        [account.amounts for account in goal.accounts],
        slots.network,
        slots.entries,
    )
    if goal.target:
        weights = [[entry.weight_of(c.id) for entry in entries] for c in network.active]
        most = math.ceil(max(map(max, weights)) * network.total_demand)
        # A tail changes just above each level. Only a deadline can make a load exceed the demand.
        loads = {level + 1 for entry in entries for level in entry.distribution.levels}
        for load in sorted(loads):
            watch.check()
            if load <= most or network.deadline is not None:
                flaws.append(np.array([-e.distribution.exact_tail(load) for e in entries], object))
        flaws += [np.array(own, object) for own in weights]
    return [np.unique(flaw, return_inverse=True)[1] for flaw in flaws]


def lengths_of(slots: Slots, goal: Goal) -> list[int]:
    """By component: its length where that decides anything, and otherwise 0."""
    lengths = [int(x) for a in goal.accounts if a.name is None for x in a.lengths]
    lengths = lengths if len(set(lengths)) > 1 else []
    return lengths + [0] * (slots.width - len(lengths))


def marks_of(slots: Slots, goal: Goal) -> list[int]:
    """By component, a number that a symmetry must keep, beside all that the diagram sees.

    It stands for the length and the catalog, or under a target for a fixed node's exact figures.
    """
    numbers: dict[Hashable, int] = {}
    marks = []
    for component, length in enumerate(lengths_of(slots, goal)):
        rows = slots.choices(component)
        entry, key = slots.entries[rows.start], (length and rows, length)
        exact = (entry.capacity, entry.weight) if goal.target and len(rows) == 1 else None
        marks.append(numbers.setdefault((key, exact), len(numbers)))
    return marks


def completed(slots: Slots, chosen: dict[int, int]) -> np.ndarray:
    """Picks with these entries by slot. The other slots take what is left over."""
    picks, taken = slots.first(), set(chosen.values())
    for part in slots.parts:
        spare = (row for row in part.entries if row not in taken)
        for slot in part.slots:
            picks[slot] = chosen[slot] if slot in chosen else next(spare)
    return picks
