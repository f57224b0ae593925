"""The region in hand, and its ideal bound: each slot has its candidates' best in every respect.

A bound also strikes out the candidates that cannot beat the cutoff.
"""

from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.proof.slotwise.domains import Region, Types
from flowcert.exact.assignment.proof.slotwise.matching import Matching
from flowcert.exact.diagrams.mdd import FAILS, WORKS
from flowcert.exact.runtime.kernels import lean_kernel, routine
from flowcert.exact.runtime.margins import DIAGRAM_SAFETY, LEAST_CHANCE
from flowcert.exact.runtime.records import record

# A slot's test: the range of its chance, the chance at the centre, the weights of failing and of
# passing it, and the mean square of the matchings' distance from the centre.
_TEST = record(
    **dict.fromkeys(["least", "most", "chance", "fails", "passes", "spread"], np.float64)
)
# A chain's test: its chance and the complement, whether no member's is open, and the weights.
_SHARED = record(
    **dict.fromkeys(["chance", "other", "settled", "fails", "passes", "term", "rest"], np.float64)
)


class Listed(NamedTuple):
    """An MDD as rows of `nodes`: a layer, then children. `order` has its root, then the others."""

    nodes: np.ndarray
    order: np.ndarray
    values: np.ndarray  # By node: its unreliability,
    excess: np.ndarray  # what the open tests add to that, in the Jensen bound,
    reach: np.ndarray  # and the probability of reaching it.


class Tests(NamedTuple):
    """By branch and type: the chance of missing the branch's threshold, having met the last."""

    chances: np.ndarray
    log_fails: np.ndarray
    log_passes: np.ndarray


class Relaxation(NamedTuple):
    """What the bounds of one region write."""

    lowest: np.ndarray  # By slot and type: no design with that choice is below this.
    centre: np.ndarray  # By slot and branch of its chain: the logarithm of a test's chance.
    own: np.ndarray  # The same: _TEST, with the weights of failing and passing it.
    shared: np.ndarray  # By branch: _SHARED for the whole chain.
    masses: np.ndarray
    slopes: np.ndarray


class Node(NamedTuple):
    """The region in hand, with all that the kernels take to bound it."""

    types: Types
    tests: Tests
    region: Region
    relaxed: Relaxation
    matching: Matching

    @classmethod
    def of(cls, types: Types, region: Region, accounts: int = 0) -> "Node":
        """The centre has a further row for each account, which starts with its log multiplier."""
        first_branch, slots = region.ideal.first_branch, len(region.domains)
        shape, branches = (slots, np.diff(first_branch).max()), first_branch[-1]
        own = (
            np.zeros((slots + accounts, shape[1])),
            np.zeros(shape, _TEST),
            np.zeros(branches, _SHARED),
        )
        relaxed = Relaxation(np.zeros(region.domains.shape), *own, *np.zeros((2, branches)))
        tests = _tests_of(types, region.ideal.branch_level)
        return cls(types, tests, region, relaxed, Matching.of(slots, types.stock))


def _tests_of(types: Types, branch_level: np.ndarray) -> Tests:
    tails, short = types.tails.T[branch_level], types.shortfalls.T[branch_level]
    below, short_below = np.roll(tails, 1, axis=0), np.roll(short, 1, axis=0)
    # Subtract on the side where the numbers are small, so that tiny masses keep digits.
    masses = np.where(short < below, short - short_below, below - tails)
    chances = np.where(tails > 0, np.clip(masses / np.maximum(below, 1e-300), 0, 1), 1.0)
    chances[chances < LEAST_CHANCE] = 0.0
    with np.errstate(divide="ignore"):
        return Tests(*map(np.ascontiguousarray, (chances, np.log(chances), np.log1p(-chances))))


@routine
def fill_values(listed: Listed, count: int, first_branch: np.ndarray, masses: np.ndarray) -> float:
    """The unreliability, with `count` inner nodes. It also sets `reach` for the root alone."""
    nodes, order, values, _, reach = listed
    values[FAILS], values[WORKS] = 1.0, 0.0
    for at in range(count - 1, -1, -1):
        node = np.uint32(order[at])
        low, total = first_branch[np.uint32(nodes[node, 0])], 0.0
        for k in range(first_branch[np.uint32(nodes[node, 0] + 1)] - low):
            total += masses[np.uint64(low + k)] * values[np.uint32(nodes[node, np.uint64(k + 1)])]
        values[node], reach[node] = total, 0.0
    reach[order[0]] = 1.0
    return values[order[0]]


@routine
def _ideal_bound(
    listed: Listed, count: int, first_branch: np.ndarray, masses: np.ndarray, slopes: np.ndarray
) -> float:
    """The ideal design's unreliability. `slopes` gets its derivative by each branch's shortfall."""
    nodes, order, values, _, reach = listed
    value = fill_values(listed, count, first_branch, masses)
    for at in range(len(slopes)):
        slopes[at] = 0.0
    for at in range(count):
        row = np.uint32(order[at])
        low, here = first_branch[np.uint32(nodes[row, 0])], reach[row]
        below = values[np.uint32(nodes[row, 1])]
        for k in range(first_branch[np.uint32(nodes[row, 0] + 1)] - low):
            child, branch = np.uint32(nodes[row, np.uint64(k + 1)]), np.uint64(low + k)
            reach[child] += here * masses[branch]
            slopes[branch] += here * (below - values[child])
            below = values[child]
    return value


@routine
def raise_lowest(
    lowest: np.ndarray, domains: np.ndarray, slot: int, t: int, bound: float, cutoff: float
) -> None:
    lowest[slot, t] = max(lowest[slot, t], bound * DIAGRAM_SAFETY)
    if lowest[slot, t] >= cutoff:
        domains[slot, t] = 0


@lean_kernel
def bound_by_ideals(node: Node, listed: Listed, count: int, cutoff: float) -> float:
    """The ideal bound. It also judges each candidate of a slot among ideal others.

    Unreliability is linear in that slot's tails, so the slopes give this exactly.
    """
    region, ideal, slopes = node.region, node.region.ideal, node.relaxed.slopes
    shortfalls, lowest = node.types.shortfalls, node.relaxed.lowest
    value = _ideal_bound(listed, count, ideal.first_branch, region.chains.masses, slopes)
    for chain in range(len(ideal.first_member) - 1):
        start, stop = ideal.first_member[chain], ideal.first_member[chain + 1]
        for slot in range(start, stop):
            for t in range(len(shortfalls) if region.sizes[slot] > 1 else 0):
                if region.domains[slot, t]:
                    total = value
                    for b in range(ideal.first_branch[chain] + 1, ideal.first_branch[chain + 1]):
                        level = ideal.branch_level[b]
                        rise = slopes[b] * (shortfalls[t, level] - ideal.shortfalls[slot, level])
                        for other in range(start, stop):
                            rise *= ideal.tails[other, level] if other != slot else 1.0
                        total += rise
                    raise_lowest(lowest, region.domains, slot, t, total, cutoff)
    return value * DIAGRAM_SAFETY
