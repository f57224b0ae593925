"""Weights that fold several limits into one. Any are valid, and good ones give a high bound."""

from collections.abc import Sequence

import numpy as np

from flowcert.exact.diagrams.mdd import FAILS
from flowcert.exact.diagrams.quasi_reduced import ROOT
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.space import Space

ROUNDS, FIRST_STEP, LAST_STEP = 150, 1.0, 0.003


def multipliers(space: Space, row: Sequence[int], top: int, watch: Watch) -> np.ndarray:
    """Each limit's share in the surrogate, with `top` as the limit on the price.

    They are the Lagrange multipliers of the knapsack in which each layer's choice adds the hazard
    that it would give the design `row`. For a series system that is the problem itself.
    """
    hazards = -np.log1p(-np.minimum(_changes(space, row), 1 - 1e-12))
    usages = space.amounts / np.maximum(1, [top, *space.limits[1:]])
    layers = np.repeat(np.arange(space.mdd.depth), np.diff(space.first))
    charges = np.full(usages.shape[1], np.median(hazards) + 1e-100)
    for step in np.geomspace(FIRST_STEP, LAST_STEP, ROUNDS):
        watch.check()
        costs = hazards + usages @ charges
        least = np.flatnonzero(costs == np.minimum.reduceat(costs, space.first[:-1])[layers])
        taken = usages[least[np.unique(layers[least], return_index=True)[1]]].sum(axis=0)
        charges *= np.exp(step * np.clip(10 * (taken - 1), -1, 1))
    return charges / charges.sum()


def _changes(space: Space, row: Sequence[int]) -> np.ndarray:
    """For each choice, the unreliability if the design had it, roughly where layers were joined."""
    model, mdd = space.model, space.model.mdd
    options = [*row, *[0] * (mdd.depth - len(row))]
    masses = [model.masses[i][options[i]] for i in mdd.components]
    values = [(np.arange(2) == FAILS).astype(float)]
    for layer in reversed(range(mdd.depth)):
        values.append(masses[layer] @ values[-1][mdd.table(layer)])
    now, reach, changes = values.pop()[ROOT], (np.arange(ROOT + 1) == ROOT).astype(float), {}
    for layer, slot in enumerate(mdd.components.tolist()):
        table, below = mdd.table(layer), values.pop()
        changes[slot] = model.masses[slot] @ (below[table] @ reach) - now
        reach = np.bincount(table.ravel(), np.outer(masses[layer], reach).ravel(), len(below))
    sums = [
        sum((changes[slot][picks] for slot, picks in zip(x.slots, x.picks.T, strict=True)), now)
        * np.ones(len(x.picks))
        for x in space.layers
    ]
    return np.concatenate(sums)
