"""The limits in the slotwise search: a matching for each, and their Lagrange multipliers."""

from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.proof.slotwise.matching import Matching, least_total
from flowcert.exact.runtime.kernels import lean_kernel, routine
from flowcert.exact.runtime.margins import MATCHING_PAD, SHARE_PAD

# A multiplier's logarithm moves by a step that grows until it overshoots, and then shrinks.
FIRST_STEP, GROWTH, SHRINKAGE, LEAST_STEP = 0.25, 1.5, 0.5, 0.03
LEAST_LOG, MOST_LOG = -6.0, 12.0


class Purse(NamedTuple):
    """A feasible design's `shares`, by account, slot and type, sum to 1 at most in each account."""

    shares: np.ndarray
    steps: np.ndarray  # By account: the last move of its multiplier.
    matching: Matching

    @classmethod
    def of(cls, goal: Goal, members: np.ndarray, heads: list[int], stock: np.ndarray) -> "Purse":
        """`members` are the slots, or fixed nodes, and `heads` has one entry of each type."""
        shares = []
        for account in goal.accounts:
            lengths, amounts, _ = account.shares
            own = np.append(lengths, 0.0)[np.minimum(members, len(lengths))]
            shares.append(np.minimum(np.outer(own, amounts[heads]), 2.0) * (1 - SHARE_PAD))
        return cls(np.array(shares), np.zeros(len(shares)), Matching.of(len(members), stock))


@lean_kernel
def keep_limits(purse: Purse, domains: np.ndarray) -> bool:
    """Strike out the candidates that no design within a limit has. False if there is none."""
    matching = purse.matching
    for k in range(len(purse.shares)):
        for slot in range(len(domains)):
            for t in range(domains.shape[1]):
                matching.costs[slot, t] = purse.shares[k, slot, t]
        total, size = least_total(matching, domains)
        spare = 1 + MATCHING_PAD * (1 + size) - total
        if spare < 0:
            return False
        for slot in range(len(domains)):
            for t in range(domains.shape[1]):
                extra = matching.costs[slot, t] - matching.slot_duals[slot] - matching.type_duals[t]
                if extra > spare:
                    domains[slot, t] = 0
    return True


@routine
def least_charged(
    purse: Purse, free: Matching, domains: np.ndarray, centre: np.ndarray, turn: int
) -> tuple[float, float]:
    """`least_total` for the designs within the limits, in the purse's own matching.

    Each account adds its multiplier times the shares less 1, which is not positive for any of them.
    The centre's last rows hold the multipliers' logarithms. `free` gets a design to try.
    """
    matching, (accounts, slots, types), rates = purse.matching, purse.shares.shape, 0.0
    for slot in range(slots):
        for t in range(types):
            matching.costs[slot, t] = free.costs[slot, t]
    for k in range(accounts):
        rate = np.exp(centre[slots + k, 0])
        rates += rate
        for slot in range(slots):
            for t in range(types):
                matching.costs[slot, t] += rate * purse.shares[k, slot, t]
    (total, size), kept = least_total(matching, domains), True
    for k in range(accounts):
        spent, step = 0.0, purse.steps[k]
        for slot in range(slots):
            spent += purse.shares[k, slot, matching.chosen[slot]]
        way, kept = 1.0 if spent > 1 else -1.0, kept and spent <= 1
        step = abs(step) * (GROWTH if way * step > 0 else SHRINKAGE) if turn else FIRST_STEP
        purse.steps[k] = way * max(step, LEAST_STEP)
        centre[slots + k, 0] = min(max(centre[slots + k, 0] + purse.steps[k], LEAST_LOG), MOST_LOG)
    for slot in range(slots if kept or not turn else 0):
        free.chosen[slot] = matching.chosen[slot]
    return total - rates, size + 4 * slots * rates
