"""The sweeps of the search for selections: heat-bath annealing, with a charge for each limit.

One pass up the MDD and one down give the unreliability of every choice of every layer in turn, and
each layer's choice is drawn anew by it. The energy is the log-odds of failure, plus the charges. A
charge rises while its limit is broken and falls while it is kept, so the walk stays near it.
"""

import math
from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.mdd import FAILS
from flowcert.exact.diagrams.propagation import Propagator, step
from flowcert.exact.runtime.kernels import lean_kernel, routine

# A sweep changes a charge by a share that is the temperature, within these ends.
LEAST_DRIFT, MOST_DRIFT = 0.01, 0.1


class Walk(NamedTuple):
    at: Propagator
    first: np.ndarray
    amounts: np.ndarray
    limits: np.ndarray
    chosen: np.ndarray
    charges: np.ndarray
    best: np.ndarray  # The choices of the best design, as far as floats can tell.
    score: np.ndarray  # Its price, or 0 without a target, and its unreliability.
    spent: np.ndarray
    given: np.ndarray  # The unreliability given each branch of one layer.
    weights: np.ndarray


@routine
def _fill_values(walk: Walk) -> None:
    """Each node's unreliability under the chosen design."""
    mdd, values = walk.at.mdd, walk.at.values
    values[mdd.first_node[len(walk.chosen)] + FAILS] = 1.0
    for layer in range(len(walk.chosen) - 1, 0, -1):
        here, below = mdd.first_node[layer], mdd.first_node[layer + 1]
        for node in range(here, below):
            values[node] = 0.0
        for k in range(mdd.branches[layer]):
            mass = walk.at.masses[0, walk.chosen[layer], k]
            row = mdd.first_child[layer] + k * (below - here) - here
            for node in range(here, below if mass > 0 else here):
                child = np.uint64(below + mdd.children[np.uint64(row + node)])
                values[np.uint64(node)] += mass * values[child]


@routine
def _unreliability(walk: Walk, layer: int, choice: int) -> float:
    total = 0.0
    for k in range(walk.at.mdd.branches[layer]):
        total += walk.at.masses[0, choice, k] * walk.given[k]
    return total


@routine
def _draw(walk: Walk, layer: int, heat: float, draw: float, ceiling: float) -> None:
    """Weigh all choices of the layer, note the best feasible design, and draw one."""
    at, mdd, weights, least = walk.at, walk.at.mdd, walk.weights, math.inf
    here, below = mdd.first_node[layer], mdd.first_node[layer + 1]
    for k in range(mdd.branches[layer]):
        row, total = mdd.first_child[layer] + k * (below - here) - here, 0.0
        for i in range(here + layer, here + layer + at.counts[layer]):
            total += at.reach[at.listed[i]] * at.values[below + mdd.children[row + at.listed[i]]]
        walk.given[k] = total
    for choice in range(walk.first[layer], walk.first[layer + 1]):
        loss = _unreliability(walk, layer, choice)
        energy, fits = math.log((loss + 1e-300) / (abs(1 - loss) + 1e-13)), True
        for i in range(len(walk.limits)):
            energy += walk.charges[i] * walk.amounts[choice, i]
            fits &= walk.spent[i] + walk.amounts[choice, i] <= walk.limits[i]
        weights[choice], least = energy, min(least, energy)
        price = 0.0 if ceiling < 0 else float(walk.spent[0] + walk.amounts[choice, 0])
        better = price < walk.score[0] or (price == walk.score[0] and loss < walk.score[1])
        if fits and better and (ceiling < 0 or loss < ceiling):
            for i in range(len(walk.best)):
                walk.best[i] = walk.chosen[i]
            walk.best[layer], walk.score[0], walk.score[1] = choice, price, loss
    total = 0.0
    for choice in range(walk.first[layer], walk.first[layer + 1]):
        excess = (weights[choice] - least) / heat
        total = weights[choice] = total + (math.exp(-excess) if excess < 20 else 0.0)
    choice = walk.first[layer]
    while weights[choice] <= draw * total and choice + 1 < walk.first[layer + 1]:
        choice += 1
    walk.chosen[layer] = choice


@lean_kernel
def sweep(walk: Walk, heats: np.ndarray, draws: np.ndarray, ceiling: float) -> None:
    """One sweep at each temperature. Without a target, the `ceiling` is negative."""
    depth, spent = len(walk.chosen), walk.spent
    for i in range(len(spent)):
        spent[i] = 0
        for layer in range(depth):
            spent[i] += walk.amounts[walk.chosen[layer], i]
    for number in range(len(heats)):
        _fill_values(walk)
        for layer in range(depth):
            for i in range(len(spent)):
                spent[i] -= walk.amounts[walk.chosen[layer], i]
            _draw(walk, layer, heats[number], draws[number, layer], ceiling)
            for i in range(len(spent)):
                spent[i] += walk.amounts[walk.chosen[layer], i]
            step(walk.at, layer, walk.chosen[layer], 0)
        drift = 1 + min(MOST_DRIFT, max(LEAST_DRIFT, heats[number]))
        reached = walk.at.reach[walk.at.mdd.first_node[depth] + FAILS] < ceiling
        for i in range(len(spent)):
            rises = spent[i] > walk.limits[i] or (i == 0 and reached)
            charge = walk.charges[i] * (drift if rises else 1 / drift)
            walk.charges[i] = min(1e4, max(charge, 1e-3 / (2 + walk.limits[i])))
