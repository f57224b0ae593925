"""Evaluating designs of any problem: those with a deadline, free weights or huge costs too.

Here a design changes the loads themselves, so they are worked out anew each time, in whole numbers.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from flowcert.exact.assignment.loads import (
    chains_of_rows,
    check_sums,
    path_rows,
    sums_within,
    unit_rows,
)
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.diagrams.minimal import minimal_rows
from flowcert.exact.diagrams.shared import MddPool, propagate
from flowcert.exact.graph.scaling import Costs, Times, Weights
from flowcert.exact.runtime.margins import INFINITE_COST
from flowcert.exact.runtime.watch import Watch
from flowcert.models.components import Commodity, Component

_FEW_ROWS = 32


class GeneralEvaluator:
    """Every used component is a variable whose branches are the levels of its entry."""

    def __init__(self, slots: Slots, watch: Watch) -> None:
        self.slots = slots
        network, entries = slots.network, slots.entries
        active = network.active
        watch.report("listing the flows")
        if network.deadline is None:
            blocks = [unit_rows(slots, commodity, watch) for commodity in active]
        else:
            blocks = [path_rows(slots, commodity, watch) for commodity in active]
        check_sums(slots, blocks)
        units = np.concatenate(blocks)
        chains = chains_of_rows(slots, units, [None] * units.shape[1], watch)
        # The components that flows use, with those in series side by side, and the idle slots.
        self.used = np.array([member for chain in chains for member in chain], np.int64)
        self._demands = [commodity.total for commodity in active]
        self._relief = None if slots.relief is None else self.used.tolist().index(slots.relief)
        self._scale_numbers(entries, active)
        self.blocks = [block[:, self.used].astype(self.levels.dtype) for block in blocks]
        # About what one evaluation takes, in the units of the fast evaluator.
        self.work = 30_000 + 10 * len(self.used) * min(10**6, math.prod(map(len, blocks)))
        if slots.restricted:
            self.work *= 10  # Few flows on many components have a far larger MDD than is usual.
        width = self.levels.shape[1]
        self.masses = np.zeros((len(entries), width))
        for row, entry in enumerate(entries):
            chances = entry.distribution.probabilities or (1.0,)
            self.masses[row, : len(chances)] = chances
        self.pool = MddPool(np.full(len(self.used), width, np.int64), watch)

    def _scale_numbers(self, entries: Sequence[Component], active: Sequence[Commodity]) -> None:
        """Make weights, costs and times whole. Python's integers stand in where int64 is short."""
        network = self.slots.network
        table, scales = Weights.of(entries, active)
        scale = math.lcm(*scales)
        weights = [[w * (scale // s) for w, s in zip(row, scales, strict=True)] for row in table]
        costs, budget = Costs.of(entries, active, network.budget)
        self._clock = clock = Times.of(entries, network.deadline)
        # No sum of loads, costs or times reaches this, so it can stand for an unlimited one.
        largest = max(1, clock.deadline, *map(max, [*weights, *costs, clock.lead_times]))
        beyond = largest * network.total_demand * clock.ticks * (len(network.components) + 1)
        kind = np.int64 if beyond < INFINITE_COST else object
        # By entry: its weight for each commodity, then its cost for each, then its lead time.
        self.prices = np.array([*weights, *costs, clock.lead_times], kind).T
        self._budget = np.array([min(beyond, budget)], kind)
        levels = [
            [min(beyond, n * scale) for n in e.distribution.levels] or [beyond] for e in entries
        ]
        width = max(map(len, levels))
        self.levels = np.array([row + row[-1:] * (width - len(row)) for row in levels], kind)

    def _needs(self, prices: np.ndarray) -> list[np.ndarray]:
        """By commodity, each way to send it: the weighed load on each component, then the cost."""
        needs = []
        for k, units in enumerate(self.blocks):
            carried = units
            if self.slots.network.deadline is not None and self._relief is not None:
                units, carried = self._timely_steps(units, (units > 0) @ prices[:, -1])
            elif self.slots.network.deadline is not None:
                times = (units > 0) @ prices[:, -1]
                units, times = (rows[times < self._clock.deadline] for rows in (units, times))
                carried = (units > 0) * self._clock.rate(self._demands[k], times)[:, None]
            loads = carried * prices[:, k]
            needs.append(np.column_stack([loads, units @ prices[:, len(self.blocks) + k]]))
        return needs

    def _timely_steps(self, units: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A demand curve's rows that meet the deadline, and their rates. Relief has no rate."""
        sent: Any = self._demands[0] - units[:, self._relief]
        # Sending nothing meets even a deadline of 0.
        times = np.where(sent > 0, times, -1)
        units, sent, times = (rows[times < self._clock.deadline] for rows in (units, sent, times))
        carried = (units > 0) * self._clock.rate(sent, times)[:, None]
        carried[:, self._relief] = units[:, self._relief]
        return units, carried

    def evaluate(self, picks: np.ndarray, watch: Watch) -> np.ndarray:
        """Reliability and unreliability, for each row of picks. May raise Stopped."""
        results = np.empty((len(picks), 2))
        known: dict[bytes, int] = {}
        for row, used in enumerate(picks[:, self.used]):
            if row:
                watch.check()
            twin = known.setdefault(used.tobytes(), row)
            results[row] = results[twin] if twin < row else self._chances(used, watch)
        return results

    def _chances(self, picks: np.ndarray, watch: Watch) -> np.ndarray:
        root = self.root(self.prices[picks], self.levels[picks], self.pool, watch)
        chances = np.empty(2)
        propagate(self.pool.mdd, root, self.masses[picks].ravel(), chances)
        return chances

    def root(self, prices: np.ndarray, levels: np.ndarray, pool: MddPool, watch: Watch) -> int:
        """The MDD for these prices and levels, both by used component."""
        limits = np.concatenate([levels[:, -1], self._budget])
        loads = sums_within(self._needs(prices), limits, watch)[:, :-1]
        branches = np.zeros(loads.shape, np.int64)
        for level in levels.T[:-1]:
            branches += loads > level
        if len(branches) > _FEW_ROWS:
            branches = minimal_rows(branches, watch)
        return pool.union_of(branches, np.arange(len(branches)), watch)

    def distance(self, picks: np.ndarray) -> float:
        """A rough measure of how far a design is from carrying any flow: 0 if it seems to."""
        picks = picks[self.used]
        limits = np.concatenate([self.levels[picks, -1], self._budget])
        total, late = np.zeros_like(limits), 0.0
        for units, needs in zip(self.blocks, self._needs(self.prices[picks]), strict=True):
            if len(needs):
                total = total + needs[np.argmin(_excess(total + needs, limits))]
            elif len(units):
                quickest = int(((units > 0) @ self.prices[picks, -1]).min())
                late += len(limits) * (2 - self._clock.deadline / max(1, quickest))
        return late + float(_excess(total[None], limits)[0])


def _excess(needs: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """By row, the sum of the shares of its needs that lie beyond the limits."""
    return (np.maximum(needs - limits, 0) / np.maximum(needs, 1)).astype(float).sum(axis=1)
