"""The Pareto front: one search for all prices in a window, and the windows from the cheapest up."""

import math
from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.quasi_reduced import ROOT
from flowcert.exact.runtime.branch_and_bound import Score, cutoff
from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.margins import DIAGRAM_SAFETY
from flowcert.exact.runtime.tasks import Task
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.ceiling import ANY_DESIGN, Ceiling
from flowcert.exact.selection.depth_first import Prefix, Search
from flowcert.exact.selection.dolls import Aim, Tightening
from flowcert.exact.selection.model import model_for, rules_for
from flowcert.exact.selection.relaxation import Relaxation
from flowcert.exact.selection.space import Space, space_of
from flowcert.exact.selection.tree import TASK_WORK, Recipe
from flowcert.models.network import Network

WINDOWS, TASKS, BATCH = 16, 8, 256
ROOT_BOUNDS = 1000  # The most prices at which the table's bound is stated.


def trace(network: Network, job: Job, front: Front) -> None:
    """Offer designs and state bounds until the front is settled. May raise Stopped."""
    if rules_for(network, job.watch).shortage():
        front.bound(math.inf, math.inf)
    else:
        _FrontSearch(space_of(model_for(network, job.watch), job.watch), job, front).run()


class _Point(NamedTuple):
    price: int  # In grains.
    unreliability: float
    row: tuple[int, ...]


class _Explored(NamedTuple):
    open: list[Prefix]
    points: list[_Point]
    work: int


class _FrontSearch:
    """All prices of the space below `low` are done. `open` has what is left of the next window."""

    def __init__(self, space: Space, job: Job, front: Front) -> None:
        self.space, self.rules, self.job, self.front = space, space.model.rules, job, front
        self.end = max(0, int(space.limits[0])) + 1
        self.width = -(-self.end // WINDOWS)
        self.section = f"selection front {space.fingerprint} gap={job.gap}"
        self.bounds = Tightening(space, job, "selection front")
        self.flying: deque[tuple[list[Prefix], Task[_Explored]]] = deque()
        self.low, self.open, self.ceiling = 0, self._window(0), Ceiling()
        if saved := job.checkpoint.load(self.section):
            self.low, self.open = saved[0], list(map(tuple, saved[1]))
            self.ceiling = Ceiling(*map(tuple, saved[2]))
        for point in front.points:
            price = int(point.price / self.rules.price.grain)
            self.ceiling = self.ceiling.lowered(price, _needless(point.unreliability, job.gap))

    def _window(self, low: int) -> list[Prefix]:
        return [(min(low + self.width, self.end) - 1,)]

    def run(self) -> None:
        try:
            for relaxation, work in self.bounds.stages(
                lambda: Aim(self.ceiling.within(self.space))
            ):
                self._state_table(relaxation)
                self._search(Recipe.of(self.space, relaxation.plan), work or math.inf)
                if self.low >= self.end:
                    return
        finally:
            for _, task in self.flying:
                task.cancel()
            self._save()

    def _search(self, recipe: Recipe, work: float) -> None:
        """Tasks are read in the order sent, so workers do not change the result."""
        while self.low < self.end and (work > 0 or self.flying):
            while self.open and work > 0 and len(self.flying) < TASKS:
                count = max(1, min(BATCH, len(self.open) // TASKS))
                parts = self.open[: -count - 1 : -1]
                prices = range(self.low, self.low + self.width)
                ceiling = self.ceiling.between(
                    self._grains(prices.start), self._grains(prices.stop)
                )
                task = Task(self.job, _explore, recipe, parts, prices, ceiling, self.job.gap)
                self.flying.append((parts, task))
                del self.open[-count:]
            if self.flying:
                explored = self.flying[0][1].result()
                for point in sorted(explored.points):
                    self._offer(point)
                self.open += explored.open
                self.flying.popleft()
                work -= explored.work
            if not self.open and not self.flying:
                self._state_ceiling(self.low + self.width)
                self.low, self.open = self.low + self.width, self._window(self.low + self.width)
            share = min(1, self.low / self.end)
            self.job.watch.report(f"{len(self.front.points)} points, {share:.0%} of prices done")
            if self.job.checkpoint.due():
                self._save()

    def _offer(self, point: _Point) -> None:
        if (value := _needless(point.unreliability, self.job.gap)) < self.ceiling.at(point.price):
            design = {slot: list(ids) for slot, ids in self.rules.design(point.row).items()}
            self.front.offer(point.price * self.rules.price.grain, point.unreliability, design)
            self.ceiling = self.ceiling.lowered(point.price, value)

    def _grains(self, low: int) -> int:
        """All designs below this price are below `low` in the space."""
        return self.space.base + low * self.space.divisor

    def _price(self, low: int) -> Fraction | float:
        return math.inf if low >= self.end else self._grains(low) * self.rules.price.grain

    def _state_ceiling(self, low: int) -> None:
        """Below `low`, no design is under the ceiling."""
        done, grain = self._price(low), self.rules.price.grain
        ends: list[Fraction | float] = [
            *(price * grain for price in self.ceiling.prices[1:]),
            math.inf,
        ]
        for end, value in zip(ends, self.ceiling.values, strict=True):
            self.front.bound(min(end, done), math.inf if value == ANY_DESIGN else value)
            if end >= done:
                break

    def _state_table(self, relaxation: Relaxation) -> None:
        """What holds without a search, for the prices that it may not get to."""
        bounds, unit = relaxation.by_price(ROOT), relaxation.plan.units[0]
        self.front.bound(self._price(0), math.inf)
        edges = np.unique(np.linspace(0, len(bounds), ROOT_BOUNDS + 1).astype(int)).tolist()
        for _, end in pairwise(edges):
            self.front.bound(
                self._price(end * unit), min(1.0, bounds.item(end - 1)) * DIAGRAM_SAFETY
            )

    def _save(self) -> None:
        waiting = self.open + [part for parts, _ in self.flying for part in parts]
        self.front.save()  # First, as the ceiling rests on its points.
        self.job.checkpoint.save(self.section, (self.low, waiting, self.ceiling))
        self.bounds.save()


def _needless(unreliability: float, gap: float) -> float:
    """From here up, a point stands for dearer designs. A little of the gap is kept for rounding."""
    return min(cutoff(Score(0, unreliability))[1], unreliability / (1 + 0.999 * gap))


def _explore(
    recipe: Recipe,
    parts: Sequence[Prefix],
    prices: range,
    ceiling: Ceiling,
    gap: float,
    watch: Watch,
) -> _Explored:
    search = Search(recipe.relaxation(watch))
    space, model, points, unfinished = search.space, search.space.model, [], list[Prefix]()
    scaled = ceiling.within(space).lowered(prices.stop, 0.0)
    search.aim(scaled, low=prices.start)
    for part in parts:
        if search.work >= TASK_WORK:
            unfinished.append(part)
            continue
        for row in search.designs(part, TASK_WORK, watch):
            if not model.rules.allows(row):
                continue
            price, loss = model.rules.price.total(row), model.chances(row[None], watch).item(1)
            if loss < ceiling.at(price):
                points.append(_Point(price, loss, tuple(row.tolist())))
                ceiling = ceiling.lowered(price, value := _needless(loss, gap))
                scaled = scaled.lowered(-((space.base - price) // space.divisor), value)
                search.aim(scaled, low=prices.start)
        unfinished += [prefix for _, _, prefix in search.unfinished()]
    return _Explored(unfinished, points, search.work)
