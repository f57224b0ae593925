"""A region as a domain of types for each slot, and the constraint propagation that narrows it.

Slots are counted in the order of `ChainTables.members`, and types catalog by catalog.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.fast import Chains, weigh
from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.proof.symmetry import Shape, Symmetries
from flowcert.exact.assignment.proof.types import further_flaws, lengths_of, marks_of, useful_types
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.assignment.structure import ChainTables
from flowcert.exact.graph.series import alike
from flowcert.exact.runtime.kernels import lean_kernel, routine
from flowcert.exact.runtime.watch import Stopped, Watch


class Types(NamedTuple):
    """The types of component, and the rules that some optimal design keeps.

    If it uses type t, it uses the whole stock of every type s with `better[t, s]`. For each row
    (i, j) of `pairs`, slot i has no later type than slot j.
    """

    tails: np.ndarray  # By type and level.
    shortfalls: np.ndarray
    prices: np.ndarray  # By type and column: costs, lead times or weights. Less is better.
    stock: np.ndarray
    first_type: np.ndarray  # By catalog. A node that is no slot has a catalog of its own.
    wanted: np.ndarray  # By catalog: its slots.
    better: np.ndarray
    pairs: np.ndarray


class Region(NamedTuple):
    """`domains[slot, type]` marks the candidates. The other arrays follow from it, in `narrow`."""

    domains: np.ndarray
    sizes: np.ndarray
    taken: np.ndarray  # By type: the slots that have no other candidate,
    needed: np.ndarray  # and as many as a design must use.
    ideal: ChainTables  # Its entry i has the best tails and prices of slot i's candidates.
    chains: Chains  # The masses and prices of the ideal design.

    @classmethod
    def of(cls, tables: ChainTables, domains: np.ndarray) -> "Region":
        (slots, types), levels, columns = (
            domains.shape,
            tables.tails.shape[1],
            tables.costs.shape[1],
        )
        ideal = tables._replace(
            members=np.arange(slots),
            tails=np.zeros((slots, levels)),
            shortfalls=np.zeros((slots, levels)),
            costs=np.zeros((slots, columns), np.int64),
        )
        costs = np.zeros((len(tables.first_member) - 1, columns), np.int64)
        chains = Chains(np.zeros(len(tables.branch_level)), costs, np.zeros(0), np.zeros(2))
        taken, needed = np.zeros((2, types), np.int64)
        return cls(domains, np.zeros(slots, np.int64), taken, needed, ideal, chains)


def types_of(
    slots: Slots, tables: ChainTables, shape: Shape, watch: Watch
) -> tuple[Types, list[list[int]], np.ndarray]:
    """The types, the entries of each, and each slot's domain."""
    catalogs = [slots.choices(member) for member in tables.members.tolist()]
    entries: list[list[int]] = []
    first_type, domains = [0], []
    # Tails and shortfalls each keep the digits that the other loses.
    goal = Goal.of(slots)
    further, lengths = further_flaws(slots, goal, watch), lengths_of(slots, goal)
    flaws = np.column_stack([tables.shortfalls, -tables.tails, *further])
    for rows in dict.fromkeys(catalogs):
        columns = [c[rows.start : rows.stop] for c in (*flaws.T, *tables.costs.T)]
        own = useful_types(columns, rows, catalogs.count(rows), watch)
        # The order of slots prunes soonest if it follows what is branched on first: the prices.
        own.sort(key=lambda same: (*tables.costs[same[0]], tables.shortfalls[same[0]].sum()))
        if any(lengths):
            own.sort(key=lambda same: further[0][same[0]])
        entries += own
        domains += [[catalog == rows for catalog in catalogs]] * len(own)
        first_type.append(len(entries))
    if 16 * len(entries) ** 2 > watch.memory_limit:
        raise Stopped("the types of component do not fit in the memory limit")
    heads, marks = [same[0] for same in entries], np.array(domains, np.int64)
    better = (marks @ marks.T > 0) & ~np.eye(len(heads), dtype=bool)
    for column in (*flaws[heads].T, *tables.costs[heads].T):
        better &= column <= column[:, None]
    pairs = _ordered_slots(catalogs, tables, shape, lengths, marks_of(slots, goal), watch)
    types = Types(
        tails=np.ascontiguousarray(tables.tails[heads]),
        shortfalls=np.ascontiguousarray(tables.shortfalls[heads]),
        prices=np.ascontiguousarray(tables.costs[heads]),
        stock=np.array(list(map(len, entries)), np.int64),
        first_type=np.array(first_type, np.int64),
        wanted=marks[first_type[:-1]].sum(axis=1),
        better=better,
        pairs=np.array(pairs, np.int64).reshape(-1, 2),
    )
    return types, entries, np.ascontiguousarray(marks.T, np.uint8)


def _ordered_slots(
    catalogs: list[range],
    tables: ChainTables,
    shape: Shape,
    lengths: list[int],
    marks: list[int],
    watch: Watch,
) -> list[tuple[int, int]]:
    """Pairs of slots that a symmetry exchanges. The least image of a design keeps them in order.

    Where lengths differ the types ascend by price, so a chain's longer slot takes the earlier one.
    """
    members = tables.members.tolist()
    pairs, leaders, kinds = list[tuple[int, int]](), {}, []
    levels = np.split(tables.branch_level, tables.first_branch[1:-1])
    for chain, (start, stop) in enumerate(pairwise(tables.first_member.tolist())):
        free = [slot for slot in range(start, stop) if len(catalogs[slot]) > 1]
        free.sort(key=lambda slot: -lengths[members[slot]])
        groups = alike((slot, catalogs[slot]) for slot in free)
        pairs += [pair for group in groups for pair in pairwise(group)]
        if free:
            leaders[chain] = min(free, key=lambda slot: catalogs[slot].start)
        rows = [catalogs[slot].start for slot in range(start, stop) if slot not in free]
        figures = tables.tails, tables.shortfalls, tables.costs
        fixed = sorted(b"".join(table[row].tobytes() for table in figures) for row in rows)
        starts = sorted(catalogs[slot].start for slot in free)
        kinds.append(
            (starts, fixed, levels[chain].tolist(), sorted(marks[m] for m in members[start:stop]))
        )
    symmetries = Symmetries(kinds, (np.diff(tables.first_branch) - 1).tolist(), shape, watch)
    return pairs + [(leaders[g], leaders[h]) for g in leaders for h in symmetries.images(g)]


@routine
def _keep_order(types: Types, domains: np.ndarray) -> None:
    for pair in range(len(types.pairs)):
        early, late = domains[types.pairs[pair, 0]], domains[types.pairs[pair, 1]]
        t = 0
        while t < len(early) and not early[t]:
            late[t], t = 0, t + 1
        t = len(late) - 1
        while t >= 0 and not late[t]:
            early[t], t = 0, t - 1


@routine
def _count(region: Region) -> int:
    """Fill `sizes` and `taken`. Gives the number of candidates, or 0 if a slot has none."""
    domains, total = region.domains, 0
    for t in range(len(region.taken)):
        region.taken[t] = 0
    for slot in range(len(domains)):
        size = last = 0
        for t in range(domains.shape[1]):
            size += domains[slot, t]
            last += t * domains[slot, t]
        if not size:
            return 0
        if size == 1:
            region.taken[last] += 1
        region.sizes[slot], total = size, total + size
    return total


@routine
def _keep_stock(types: Types, region: Region, catalog: int) -> bool:
    """Drop the types that are used up, or that need more better ones than there are open slots."""
    taken, needed, stock = region.taken, region.needed, types.stock
    first, last = types.first_type[catalog], types.first_type[catalog + 1]
    spare = types.wanted[catalog]
    for t in range(first, last):
        needed[t] = taken[t]
    for t in range(first, last):
        if taken[t] > stock[t]:
            return False
        for s in range(first, last if taken[t] else first):
            needed[s] = stock[s] if types.better[t, s] else needed[s]
    for t in range(first, last):
        spare -= needed[t]
    for t in range(first, last):
        more = 0
        if needed[t] == taken[t]:
            more = 1
            for s in range(first, last):
                more += types.better[t, s] * (stock[s] - needed[s])
        if taken[t] == stock[t] or more > spare:
            for slot in range(len(region.sizes)):
                if region.sizes[slot] > 1:
                    region.domains[slot, t] = 0
    return spare >= 0


@lean_kernel
def narrow(types: Types, region: Region) -> int:
    """Propagate the rules, and make the ideal design. Gives the candidates left, or 0."""
    domains, ideal, before, total = region.domains, region.ideal, -1, _count(region)
    while total != before:
        for catalog in range(len(types.wanted)):
            if not total or not _keep_stock(types, region, catalog):
                return 0
        _keep_order(types, domains)
        before, total = total, _count(region)
    for slot in range(len(domains)):
        fresh = True
        for t in range(domains.shape[1]):
            if domains[slot, t]:
                for k in range(types.tails.shape[1]):
                    if fresh or types.shortfalls[t, k] < ideal.shortfalls[slot, k]:
                        ideal.shortfalls[slot, k] = types.shortfalls[t, k]
                    if fresh or types.tails[t, k] > ideal.tails[slot, k]:
                        ideal.tails[slot, k] = types.tails[t, k]
                for column in range(types.prices.shape[1]):
                    if fresh or types.prices[t, column] < ideal.costs[slot, column]:
                        ideal.costs[slot, column] = types.prices[t, column]
                fresh = False
    for chain in range(len(region.chains.costs)):
        weigh(ideal, ideal.members, chain, region.chains)
    return total
