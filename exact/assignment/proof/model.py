"""The assignment problem as counts of components in chains, and sums that are linear in them."""

import itertools

import numpy as np

from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.proof.region import Sums
from flowcert.exact.assignment.proof.types import (
    completed,
    further_flaws,
    lengths_of,
    marks_of,
    useful_types,
)
from flowcert.exact.assignment.structure import ChainTables, Structure
from flowcert.exact.runtime.margins import LACKING_HAZARD
from flowcert.exact.runtime.watch import Stopped, Watch


class CountModel:
    """The first sums are hazards, one for each threshold of each chain; the rest are costs.

    A hazard is minus the logarithm of the probability of reaching a threshold, given the one below
    it. So a chain's hazards, like its costs, are sums over its members. Hazard f guards the
    branch `branch[f]` of its chain; a chain's highest comes first. `filled` lists the slots that
    flows use, in `groups` by chain and catalog, the longest first. Where lengths differ, the types
    ascend by price.
    """

    def __init__(self, structure: Structure, watch: Watch) -> None:
        self.slots, tables = structure.slots, structure.tables
        chains, parts = [v.members for v in structure.diagram.variables], self.slots.parts
        groups = [[m for m in chain if m in part.slots] for chain in chains for part in parts]
        goal = Goal.of(self.slots)
        further, lengths = further_flaws(self.slots, goal, watch), lengths_of(self.slots, goal)
        self.groups = groups = [sorted(group, key=lambda m: -lengths[m]) for group in groups]
        marks, self._uneven = marks_of(self.slots, goal), any(lengths)
        # Under a target, two thresholds differ even if all their hazards are equal as floats.
        self.marks = [
            (sorted(marks[member] for member in members), thresholds if goal.target else ())
            for members, thresholds in structure.diagram.variables
        ]
        self.filled = [slot for group in groups for slot in group]
        need = np.array([len(group) for group in groups], np.int64).reshape(-1, len(parts))
        owner = np.repeat(np.arange(len(chains)), np.diff(tables.first_branch) - 1)
        self.branch = tables.first_branch[owner + 1] - owner - 1 - np.arange(len(owner))
        upper = tables.branch_level[tables.first_branch[owner] + self.branch]
        lower = tables.branch_level[tables.first_branch[owner] + self.branch - 1]
        logs = _minus_log_tails(tables)
        costs = tables.costs.T[: 0 if structure.loads is None else None]
        self.types: list[list[int]] = []
        first_type = [0]
        for c, (_, rows) in enumerate(parts):
            used = logs[np.unique(upper[need[owner, c] > 0])]
            flaws = [flaw[rows.start : rows.stop] for flaw in (*used, *costs, *further)]
            own = useful_types(flaws, rows, max(1, need[:, c].sum()), watch)
            self.types += sorted(own, key=lambda same: further[0][same[0]]) if any(lengths) else own
            first_type.append(len(self.types))
        if 200 * (len(owner) + need.size * len(costs)) * len(self.types) > watch.memory_limit:
            raise Stopped("the bounds do not fit in the memory limit")
        hazards = np.maximum(logs[upper] - logs[lower], 0)
        hazards[logs[upper] >= LACKING_HAZARD] = LACKING_HAZARD
        by_entry = np.vstack([hazards, np.tile(costs, (len(chains), 1))])
        chain = np.concatenate([owner, np.repeat(np.arange(len(chains)), len(costs))])
        first = self.slots.first()
        fixed = [[first[m] for m in members if m >= len(self.slots.ids)] for members in chains]
        value = np.ascontiguousarray(by_entry[:, [rows[0] for rows in self.types]])
        catalog = np.repeat(np.arange(len(parts)), np.diff(first_type))
        self.sums = Sums(
            first_type=np.array(first_type, np.int64),
            catalog=catalog,
            stock=np.array([len(rows) for rows in self.types], np.int64),
            need=need,
            chain=chain,
            offset=np.array([by_entry[f, fixed[g]].sum() for f, g in enumerate(chain)], float),
            value=value,
            order=np.lexsort((value, np.broadcast_to(catalog, value.shape)), axis=1).copy(),
            first_cost=len(owner),
        )

    def rounded(self, wishes: np.ndarray) -> np.ndarray:
        """The types, by `filled`, of a legal design near fractional counts."""
        sums, chosen = self.sums, list[int]()
        stock, need, catalog = sums.stock.tolist(), sums.need.tolist(), sums.catalog.tolist()
        order = np.argsort(-wishes.ravel(), kind="stable")
        wished = np.ceil(wishes.ravel()[order] - 1e-3).astype(np.int64)
        # First as many as are wished for, then any that are left.
        first = zip(order.tolist(), wished[wished > 0].tolist(), strict=False)
        rest = zip(order.tolist(), itertools.repeat(len(self.filled)))
        for pair, most in itertools.chain(first, rest):
            if len(chosen) == len(self.filled):
                break
            g, t = divmod(pair, len(stock))
            if not (stock[t] and need[g][catalog[t]]):
                continue
            count = min(most, stock[t], need[g][catalog[t]])
            stock[t], need[g][catalog[t]] = stock[t] - count, need[g][catalog[t]] - count
            chosen += [pair] * count
        return np.sort(np.array(chosen, np.int64)) % len(stock)

    def arranged(self, types: np.ndarray) -> np.ndarray:
        """The same rows of types at the least price: a group's longest slot gets its cheapest."""
        if not self._uneven:
            return types
        group = np.repeat(np.arange(len(self.groups)), self.sums.need.ravel()) * len(self.types)
        return np.asarray(np.sort(types + group, axis=1) - group)

    def representatives(self, types: np.ndarray) -> np.ndarray:
        """For rows of types, picks that are as reliable as the designs but may repeat entries."""
        picks = np.tile(self.slots.first(), (len(types), 1))
        picks[:, self.filled] = np.array([rows[0] for rows in self.types], np.int64)[types]
        return picks

    def picks(self, types: np.ndarray) -> np.ndarray:
        """The design with these types."""
        left = [iter(rows) for rows in self.types]
        pairs = zip(self.filled, types, strict=True)
        return completed(self.slots, {slot: next(left[t]) for slot, t in pairs})


def _minus_log_tails(tables: ChainTables) -> np.ndarray:
    """By level and entry, each from the side on which it keeps its digits."""
    small = -np.log1p(-np.minimum(tables.shortfalls, 0.5))
    large = -np.log(np.maximum(tables.tails, 1e-300))
    return np.minimum(np.where(tables.shortfalls < 0.5, small, large), LACKING_HAZARD).T
