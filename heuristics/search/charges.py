"""Annealing an assignment under limits or a target, by strategic oscillation.

The energy gains a charge for each account: a rate times the design's share of the limit. A rate
rises while its limit is broken and falls while it is kept, so the search stays near the limit and
crosses it again and again. Under a target, the price's rate also rises while the target is reached.
The functions run as Python, and compiled within `annealers.py`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.goal import Goal

FIRST_RATE, LEAST_RATE, MOST_RATE = 3.0, 0.01, 1e6
# The logarithm of a rate moves this far in a scan, or in a stage if that is shorter.
PACE = 0.5
# Floats cannot tell a unit in more than the inverse of this, so there the search stays inside.
_BLUR = 1e-11


class Charges(NamedTuple):
    """All by account. Only the exact check of a stage's best design decides if it is feasible."""

    lengths: np.ndarray  # And by place of an order; 0 for the unused entries.
    amounts: np.ndarray  # And by entry.
    rates: np.ndarray
    spent: np.ndarray  # The shares of the present design,
    spent_by_best: np.ndarray  # of the best one,
    most: np.ndarray  # and the most that keeps the limit.
    aim: float  # The energy of the target; minus infinity without one.
    factor: float

    @classmethod
    def of(cls, goal: Goal, rates: Sequence[float], steps: int) -> "Charges | None":
        """For a stage, in which the rates take so many steps to move by PACE."""
        if not goal.accounts:
            return None
        shares = [account.shares for account in goal.accounts]
        amounts = np.array([own.amounts for own in shares])
        lengths = np.zeros(amounts.shape)
        lengths[:, : len(shares[0].lengths)] = [own.lengths for own in shares]
        most = [1 + 0.5 / max(1, own.room) if own.room < 1 / _BLUR else 1 - _BLUR for own in shares]
        aim = -math.inf
        if (target := goal.target) is not None:
            odds = math.log(float(1 - target) + 1e-300) - math.log(float(target) + 1e-300)
            aim = odds + 1e-12 if target else math.inf
        spent, first = np.full((2, len(shares)), np.inf), rates or [FIRST_RATE] * len(shares)
        factor = math.exp(PACE / max(1, steps))
        return cls(
            lengths, amounts, np.array(first), spent[0], spent[1], np.array(most), aim, factor
        )


def adjust(charges: Charges, energy: float) -> None:
    rates = charges.rates
    for k in range(len(rates)):
        if charges.spent[k] > charges.most[k] or (k == 0 and energy <= charges.aim):
            rates[k] = min(rates[k] * charges.factor, MOST_RATE)
        else:
            rates[k] = max(rates[k] / charges.factor, LEAST_RATE)


def charge(charges: Charges, order: np.ndarray, here: int, there: int) -> float:
    """What swapping two places adds to the energy."""
    lengths, amounts, total = charges.lengths, charges.amounts, 0.0
    for k in range(len(charges.rates)):
        rise = amounts[k, order[there]] - amounts[k, order[here]]
        total += charges.rates[k] * rise * (lengths[k, here] - lengths[k, there])
    return total


def is_best(charges: Charges, order: np.ndarray, energy: float, least_energy: float) -> bool:
    """Make this the present design, and say whether it is the stage's best feasible one."""
    spent, best, kept = charges.spent, charges.spent_by_best, True
    for k in range(len(spent)):
        total = 0.0
        for place in range(len(order)):
            total += charges.lengths[k, place] * charges.amounts[k, order[place]]
        spent[k], kept = total, kept and total <= charges.most[k]
    better = energy < least_energy
    if charges.aim > -np.inf:
        cheaper, tied = spent[0] < best[0] * (1 - _BLUR), spent[0] <= best[0] * (1 + _BLUR)
        better = energy <= charges.aim and (cheaper or (tied and better))
    if kept and better:
        best[0] = spent[0]
    return kept and better
