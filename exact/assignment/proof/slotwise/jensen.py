"""The Jensen bound, which counts the scarcity of good components.

A test is open if a slot's candidates differ in their chance x of failing it. Unreliability is what
it would be if no open test failed, plus an excess: a sum of positive products of the x and 1 - x.
By Jensen's inequality the excess is at least its value at a centre c, times the product of
(x / c)**a * ((1 - x) / (1 - c))**b, where a and b are the shares of the excess that have these
factors. The logarithm of that is linear in the assignment, so a matching minimises it. A greater x
never lowers unreliability, so one beyond the factor's peak counts as the peak.
"""

import numpy as np

from flowcert.exact.assignment.proof.slotwise.bounds import (
    Listed,
    Node,
    Relaxation,
    Tests,
    fill_values,
    raise_lowest,
)
from flowcert.exact.assignment.proof.slotwise.domains import Region
from flowcert.exact.assignment.proof.slotwise.matching import least_total
from flowcert.exact.assignment.proof.slotwise.purse import Purse, least_charged
from flowcert.exact.diagrams.mdd import FAILS, WORKS
from flowcert.exact.runtime.kernels import lean_inline, lean_kernel, routine
from flowcert.exact.runtime.margins import LEAST_CHANCE, MATCHING_PAD

# The centre moves this far towards the first matching, and ever less towards the later ones.
STEP, SLOWING = 0.6, 0.2
# The centre stays below this chance of failing an open test.
MOST_CHANCE = 0.9


@routine
def _find_ranges(tests: Tests, region: Region, own: np.ndarray) -> None:
    first_member, first_branch = region.ideal.first_member, region.ideal.first_branch
    for chain in range(len(first_member) - 1):
        for slot in range(first_member[chain], first_member[chain + 1]):
            for k in range(1, first_branch[chain + 1] - first_branch[chain]):
                chances, least, most = tests.chances[first_branch[chain] + k], 1.0, 0.0
                for t in range(len(chances)):
                    if region.domains[slot, t]:
                        least, most = min(least, chances[t]), max(most, chances[t])
                own[slot, k].least, own[slot, k].most, own[slot, k].spread = least, most, 0.0


@routine
def _weigh_centre(region: Region, relaxed: Relaxation) -> None:
    """Bring the centre within the ranges, and set the chains' chances. One that may be 0 is 0.

    `masses` gets those of the design in which no open test fails.
    """
    first_member, first_branch = region.ideal.first_member, region.ideal.first_branch
    for chain in range(len(first_member) - 1):
        low, tail = first_branch[chain], 1.0
        for k in range(1, first_branch[chain + 1] - low):
            fails, passes, settled = 0.0, 1.0, 1.0
            for slot in range(first_member[chain], first_member[chain + 1]):
                test = relaxed.own[slot, k]
                test.chance = test.least
                if 0 < test.least < test.most:
                    chance, settled = min(np.exp(relaxed.centre[slot, k]), test.most), 0.0
                    test.chance = min(max(chance, test.least), MOST_CHANCE)
                if test.chance > 0:
                    relaxed.centre[slot, k] = np.log(test.chance)
                fails, passes = fails + passes * test.chance, passes * (1 - test.chance)
            whole = relaxed.shared[low + k]
            whole.chance, whole.other, whole.settled = fails, passes, settled
            whole.fails = whole.passes = 0.0
            relaxed.masses[low + k - 1] = tail * fails * settled
            tail *= passes if settled else 1.0
        relaxed.masses[first_branch[chain + 1] - 1] = tail


@lean_inline
def _fill_terms(listed: Listed, row: np.uint32, low: int, width: int, shared: np.ndarray) -> float:
    """A node's excess. Each test's `term` and `rest` get the excess after it fails, and passes."""
    nodes, _, values, excess, _ = listed
    top = np.uint32(nodes[row, np.uint64(width)])
    sure, rest = values[top], excess[top]
    for k in range(width - 1, 0, -1):
        child, test = np.uint32(nodes[row, np.uint64(k)]), shared[np.uint64(low + k)]
        if child != top:
            test.term, test.rest = excess[child], rest
            if test.settled:
                sure = test.chance * values[child] + test.other * sure
            else:
                test.term += max(values[child] - sure, 0.0)
            rest = test.chance * test.term + test.other * rest
    return rest


@routine
def _weigh_tests(listed: Listed, count: int, first_branch: np.ndarray, shared: np.ndarray) -> float:
    """The excess at the centre, and its parts in which each chain's test fails and passes.

    `values` must be those for no failure of an open test. A node makes no more tests once all its
    later children are the same.
    """
    nodes, order, _, excess, reach = listed
    excess[FAILS] = excess[WORKS] = 0.0
    for at in range(count - 1, -1, -1):
        row = np.uint32(order[at])
        low, high = (
            first_branch[np.uint32(nodes[row, 0])],
            first_branch[np.uint32(nodes[row, 0] + 1)],
        )
        excess[row], reach[row] = _fill_terms(listed, row, low, high - low, shared), 0.0
    reach[order[0]] = 1.0
    for at in range(count):
        row = np.uint32(order[at])
        low, here = first_branch[np.uint32(nodes[row, 0])], reach[row]
        width = first_branch[np.uint32(nodes[row, 0] + 1)] - low
        top = np.uint32(nodes[row, np.uint64(width)])
        _fill_terms(listed, row, low, width, shared)
        for k in range(1, width):
            child, test = np.uint32(nodes[row, np.uint64(k)]), shared[np.uint64(low + k)]
            if child == top:
                break
            reach[child] += here * test.chance
            test.fails += here * test.chance * test.term
            here *= test.other
            test.passes += here * test.rest
        reach[top] += here
    return excess[order[0]]


@routine
def _add_costs(node: Node, value: float, share: float) -> None:
    """Move the matching's costs by a share towards those of the bound at the centre."""
    tests, region, relaxed, costs = node.tests, node.region, node.relaxed, node.matching.costs
    first_member, first_branch = region.ideal.first_member, region.ideal.first_branch
    for chain in range(len(first_member) - 1):
        for slot in range(first_member[chain], first_member[chain + 1]):
            for t in range(costs.shape[1]):
                costs[slot, t] = costs[slot, t] * (1 - share) if share < 1 else 0.0
            for k in range(1, first_branch[chain + 1] - first_branch[chain]):
                branch = first_branch[chain] + k
                test, whole = relaxed.own[slot, k], relaxed.shared[branch]
                # The members are tested in turn, and this one has its part of the failures left.
                fails = whole.fails * test.chance / whole.chance if whole.chance > 0 else 0.0
                test.fails, whole.fails = fails / value, whole.fails * (1 - test.chance)
                later = 0.0
                for other in range(first_member[chain + 1] - 1, slot, -1):
                    later += (1 - later) * relaxed.own[other, k].chance
                if whole.chance > 0:
                    test.passes = (whole.passes + whole.fails * later / whole.chance) / value
                if test.fails > LEAST_CHANCE and test.least < test.most:
                    a, b = share * test.fails, share * test.passes
                    peak, base = a / (a + b), a * np.log(test.chance) + b * np.log1p(-test.chance)
                    top = a * np.log(peak) + (b * np.log(b / (a + b)) if b > LEAST_CHANCE else 0.0)
                    for t in range(costs.shape[1]):
                        if region.domains[slot, t]:
                            height = top
                            if tests.chances[branch, t] < peak:
                                height = a * tests.log_fails[branch, t]
                                height += b * tests.log_passes[branch, t]
                            costs[slot, t] += height - base


@lean_kernel
def bound_by_matching(
    node: Node, listed: Listed, count: int, rounds: int, cutoff: float, purse: Purse | None
) -> float:
    """The Jensen bound. Unless it is infinite, the matching has a design.

    Each round moves the centre, as Frank and Wolfe's method does, and uses the mean of the bounds.
    """
    (_, tests, region, relaxed, matching), domains = node, node.region.domains
    first_member, first_branch = region.ideal.first_member, region.ideal.first_branch
    bound = level = sure = 0.0
    if purse is not None:
        matching = purse.matching
    _find_ranges(tests, region, relaxed.own)
    for turn in range(rounds):
        _weigh_centre(region, relaxed)
        if not turn:
            sure = fill_values(listed, count, first_branch, relaxed.masses)
        value = _weigh_tests(listed, count, first_branch, relaxed.shared)
        share = 2 / (turn + 2)
        _add_costs(node, max(value, LEAST_CHANCE), share)
        if purse is None:
            total, size = least_total(matching, domains)
        else:
            total, size = least_charged(purse, node.matching, domains, relaxed.centre, turn)
        if total < np.inf and value < LEAST_CHANCE:
            break
        level += share * (np.log(max(value, LEAST_CHANCE)) - level)
        total += level - MATCHING_PAD * (1 + size)
        bound = max(bound, (sure + np.exp(total)) * (1 - MATCHING_PAD))
        if bound >= cutoff:
            break
        for chain in range(len(first_member) - 1):
            for slot in range(first_member[chain], first_member[chain + 1]):
                own = total - matching.slot_duals[slot]
                for t in range(domains.shape[1] if region.sizes[slot] > 1 else 0):
                    if domains[slot, t]:
                        least = own + matching.costs[slot, t] - matching.type_duals[t]
                        least = (sure + np.exp(least)) * (1 - MATCHING_PAD)
                        raise_lowest(relaxed.lowest, domains, slot, t, least, cutoff)
                for k in range(1, first_branch[chain + 1] - first_branch[chain]):
                    goal = tests.log_fails[first_branch[chain] + k, matching.chosen[slot]]
                    test = relaxed.own[slot, k]
                    test.fails *= value / (sure + value)
                    if test.chance > 0:
                        step = goal - relaxed.centre[slot, k]
                        relaxed.centre[slot, k] += (
                            STEP / np.sqrt(rounds * (1 + SLOWING * turn)) * step
                        )
                        test.spread += step * step / rounds
    return bound
