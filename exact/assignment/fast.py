"""Evaluating designs on a Structure, in microseconds."""

from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment import budget
from flowcert.exact.assignment.budget import BudgetWalk, BudgetWalker, LoadGraph
from flowcert.exact.assignment.structure import NO_BUDGET, ChainTables, Structure
from flowcert.exact.diagrams.mdd import FAILS, WORKS, Layers, fill_slopes, fill_values
from flowcert.exact.diagrams.shared import FULL, SharedMdd, propagate
from flowcert.exact.runtime.kernels import lean_inline, lean_kernel, wide
from flowcert.exact.runtime.watch import Watch

# Work counts nodes visited, a few nanoseconds each. It does not depend on what is cached.
WORK_PER_SLICE = 5_000_000
_WORK_PER_WALKED_NODE = 50


class Chains(NamedTuple):
    """One design, as the diagram sees it, and room for its evaluation."""

    masses: np.ndarray  # By branch.
    costs: np.ndarray  # By chain and cost class.
    values: np.ndarray  # By node of the diagram.
    chances: np.ndarray  # Reliability and unreliability.


class Workspace(NamedTuple):
    """All that the kernels take to evaluate a design."""

    tables: ChainTables
    layers: Layers
    chains: Chains
    graph: LoadGraph
    walk: BudgetWalk
    mdd: SharedMdd


class Slopes(NamedTuple):
    """Derivatives of the reliability that ignores the budget, by tail."""

    by_branch: np.ndarray
    by_place: np.ndarray  # By component and level.
    reach: np.ndarray


@lean_inline
def weigh(tables: ChainTables, picks: np.ndarray, chain: int, chains: Chains) -> None:
    """Set one chain's masses and costs from its members' entries."""
    members, costs = tables.members, chains.costs
    start, stop = tables.first_member[chain], tables.first_member[chain + 1]
    for kind in range(costs.shape[1]):
        total = 0
        for at in range(start, stop):
            total += tables.costs[np.uint64(picks[np.uint64(members[np.uint64(at)])]), kind]
        costs[chain, kind] = total
    last = tables.first_branch[chain + 1] - 1
    tail_below, short_below = 1.0, 0.0
    for branch in range(tables.first_branch[chain], last):
        level = np.uint64(tables.branch_level[branch + 1])
        tail, short = 1.0, 0.0
        for at in range(start, stop):
            entry = np.uint64(picks[np.uint64(members[np.uint64(at)])])
            short += tail * tables.shortfalls[entry, level]
            tail *= tables.tails[entry, level]
        # Subtract on the side where the numbers are small, so that tiny masses keep digits.
        mass = short - short_below if short < tail_below and tail > 0.0 else tail_below - tail
        chains.masses[branch] = max(0.0, mass)
        tail_below, short_below = tail, short
    chains.masses[last] = tail_below


@lean_inline
def chances_free(layers: Layers, chains: Chains) -> int:
    """Set `chains.chances` as if there were no budget. Returns the work done."""
    outcome = wide(FAILS)
    chance = fill_values(layers, chains.masses, outcome, chains.values)
    # The larger of the two loses no digits as a complement.
    if chance > 0.5:
        outcome = wide(WORKS)
        chance = fill_values(layers, chains.masses, outcome, chains.values)
    chains.chances[outcome], chains.chances[1 - outcome] = 1.0 - chance, chance
    return len(chains.values)


@lean_inline
def fill_place_slopes(space: Workspace, picks: np.ndarray, slopes: Slopes) -> None:
    """From the values that `chances_free` has left, the slope of each slot's own tails."""
    tables, chains = space.tables, space.chains
    fill_slopes(space.layers, chains.masses, chains.values, slopes.reach, slopes.by_branch)
    sign = 1.0 - 2.0 * chains.values[WORKS]
    members, tails, by_place = tables.members, tables.tails, slopes.by_place
    for chain in range(len(chains.costs)):
        start, stop = tables.first_member[chain], tables.first_member[chain + 1]
        for branch in range(tables.first_branch[chain] + 1, tables.first_branch[chain + 1]):
            level = np.uint64(tables.branch_level[branch])
            before, after = sign * slopes.by_branch[branch], 1.0
            for at in range(start, stop):
                place = np.uint64(members[np.uint64(at)])
                by_place[place, level] = before
                before *= tails[np.uint64(picks[place]), level]
            for at in range(stop - 1, start - 1, -1):
                place = np.uint64(members[np.uint64(at)])
                by_place[place, level] *= after
                after *= tails[np.uint64(picks[place]), level]


@lean_kernel
def limit_to_budget(space: Workspace) -> tuple[int, int, bool]:
    """The work done or FULL, the least cost of a flow, and whether some flow is over the budget.

    Only then does it set `chains.chances`.
    """
    tables, layers, chains, graph, walk, mdd = space
    budget.price(graph, walk, layers.first_branch, chains.masses, chains.costs)
    least, work = walk.nodes[-1].least, len(graph.arcs)
    if walk.nodes[-1].greatest <= tables.budget:
        return work, least, False
    root, walked = budget.affordable(graph, walk, mdd, tables.budget)
    if root == FULL:
        return root, least, True
    mdd.counts.finished += 1
    work += _WORK_PER_WALKED_NODE * walked + 2 * propagate(mdd, root, chains.masses, chains.chances)
    return work, least, True


@lean_kernel
def _evaluate(space: Workspace, picks: np.ndarray, row: int, out: np.ndarray) -> tuple[int, bool]:
    """Evaluate a slice of rows from `row`. Returns the next row, and whether to make room."""
    tables, chains, work = space.tables, space.chains, 0
    while row < len(picks) and work < WORK_PER_SLICE:
        design, done, binding = picks[row], 0, False
        for chain in range(len(chains.costs)):
            weigh(tables, design, chain, chains)
        if tables.budget != NO_BUDGET:
            done, _, binding = limit_to_budget(space)
        if done == FULL:
            return row, True
        if not binding:
            done += chances_free(space.layers, chains)
        out[row, 0], out[row, 1] = chains.chances[0], chains.chances[1]
        row, work = row + 1, work + done + len(design)
    return row, False


class FastEvaluator:
    """The scratch space for one thread's evaluations. It trusts its input."""

    def __init__(self, structure: Structure, watch: Watch) -> None:
        self.structure, self.slots = structure, structure.slots
        tables, loads = structure.tables, structure.loads
        widths = np.diff(tables.first_branch)
        no_flows = np.empty((0, 0), np.int64), np.empty((0, 0, 1), np.int64)
        graph = loads.graph if loads else budget.graph_of(*no_flows, watch)
        self.walker = BudgetWalker(graph, widths if loads else widths[:0], watch)
        self.make_room = self.walker.make_room
        self._chains = Chains(
            masses=np.zeros(len(tables.branch_level)),
            costs=np.zeros((len(widths), tables.costs.shape[1]), np.int64),
            values=np.zeros(structure.diagram.size),
            chances=np.zeros(2),
        )

    def workspace(self, tables: ChainTables, watch: Watch) -> Workspace:
        """For the structure's tables, or others of their shape. Fetch it anew after `make_room`."""
        walker, layers = self.walker, self.structure.diagram.layers
        walker.prepare(watch)
        return Workspace(tables, layers, self._chains, walker.graph, walker.walk, walker.pool.mdd)

    def chains_of(self, picks: np.ndarray, watch: Watch) -> Chains:
        """One design as the diagram sees it. This stands until the next evaluation."""
        self.evaluate(picks[None, : self.slots.width], watch)
        return self._chains

    def evaluate(self, picks: np.ndarray, watch: Watch) -> np.ndarray:
        """Reliability and unreliability, for each row of picks. May raise Stopped."""
        picks, results = np.require(picks, np.int64, ["C", "W"]), np.empty((len(picks), 2))
        row = 0
        while True:
            row, full = _evaluate(self.workspace(self.structure.tables, watch), picks, row, results)
            if row == len(picks):
                return results
            watch.check()
            if full:
                self.make_room(watch)
