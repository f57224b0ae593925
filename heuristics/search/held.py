"""A fixed set of flows in the budget's place: all count as usable, and each is fined if too dear.

A swap then makes the energy slope where the budget would make it jump, and needs no new diagram.
A fine's rate rises while its flow is over the budget, and otherwise falls.
"""

from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.mdd import Layers
from flowcert.exact.runtime.kernels import lean_inline

# A rate is the energy for an excess of one whole budget. Rates move once in PERIOD steps.
FIRST_RATE, LEAST_RATE, MOST_RATE = 1.0, 0.05, 1000.0
PERIOD, RISE, FALL = 512, 1.1, 0.97


class Held(NamedTuple):
    """The last index is the flow. Only the evaluator decides what a design can really afford."""

    layers: Layers
    units: np.ndarray  # By chain and cost class. The last row is 0, for places in no chain.
    excess: np.ndarray  # The present design's cost, less the budget.
    rates: np.ndarray
    change: np.ndarray  # What the proposed swap adds to the excess.
    budget: float

    @classmethod
    def of(cls, layers: Layers, units: np.ndarray, costs: np.ndarray, budget: int) -> "Held":
        """From the units by flow, chain and cost class, and the design's costs by the last two."""
        table = np.zeros((len(costs) + 1, costs.shape[1], len(units)))
        table[:-1] = units.transpose(1, 2, 0)
        excess = (np.tensordot(units, costs) - budget).astype(float)
        rates, change = np.full(len(units), FIRST_RATE), np.zeros(len(units))
        return cls(layers, table, excess, rates, change, float(max(1, budget)))


@lean_inline
def adjust_rates(held: Held) -> None:
    for flow in range(len(held.rates)):
        rate = held.rates[flow] * (RISE if held.excess[flow] > 0 else FALL)
        held.rates[flow] = min(max(rate, LEAST_RATE), MOST_RATE)


@lean_inline
def fine(held: Held, costs: np.ndarray, first: int, second: int, old: int, new: int) -> float:
    """What the fines gain if the first chain trades its entry `old` for the second one's `new`."""
    units, excess, change, total = held.units, held.excess, held.change, 0.0
    for flow in range(len(change)):
        change[flow] = 0.0
    for kind in range(costs.shape[1]):
        rise = float(costs[new, kind] - costs[old, kind])
        for flow in range(len(change)):
            change[flow] += rise * (units[first, kind, flow] - units[second, kind, flow])
    for flow in range(len(change)):
        total += held.rates[flow] * (max(excess[flow] + change[flow], 0.0) - max(excess[flow], 0.0))
    return total / held.budget


@lean_inline
def settle(held: Held, swapped: bool) -> bool:
    """Take in the proposed swap, if it was made. Says whether all the flows are affordable."""
    affordable = True
    for flow in range(len(held.excess)):
        held.excess[flow] += held.change[flow] if swapped else 0.0
        affordable &= held.excess[flow] <= 0
    return affordable
