"""The branch and bound for one best design, and what its tasks are sent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.quasi_reduced import ROOT
from flowcert.exact.runtime.branch_and_bound import Branch, Explored, Found, Score
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.exact.selection.ceiling import below, goal
from flowcert.exact.selection.depth_first import Search
from flowcert.exact.selection.model import model_for
from flowcert.exact.selection.relaxation import Plan, Relaxation, relaxation_of
from flowcert.exact.selection.space import Space, space_of
from flowcert.models.network import Network

TASK_WORK = 60_000_000


class Recipe(NamedTuple):
    """All that a worker needs to make the same space and bounds."""

    network: Network
    fingerprint: str
    plan: Plan

    @classmethod
    def of(cls, space: Space, plan: Plan) -> "Recipe":
        return cls(space.model.network, space.fingerprint, plan)

    def relaxation(self, watch: Watch, top: int = 0) -> Relaxation:
        space = space_of(model_for(self.network, watch), watch)
        if space.fingerprint != self.fingerprint:
            raise RuntimeError("this worker numbers the options differently")
        return relaxation_of(space, self.plan, watch, top)


class SelectionTree:
    """Designs that beat the best by more than the `gap`. Closing it shows `goal`, and no more."""

    batch = 256

    def __init__(self, relaxation: Relaxation, best: Score, gap: float, work: int = 0) -> None:
        space = relaxation.space
        self.recipe, self.gap, self.work = Recipe.of(space, relaxation.plan), gap, work or TASK_WORK
        self.name = f"selection {space.fingerprint} gap={gap}"
        self._root = root_of(relaxation, best)

    def root(self) -> Branch:
        return self._root

    def explore(self, branches: Sequence[Branch], best: Score, watch: Watch) -> Explored:
        found: list[Found] = []
        try:
            unfinished, nodes = self._explore(branches, best, found, watch)
        except Stopped:
            if not watch.expired():  # Memory ran out, and would again.
                raise
            unfinished, nodes = list(branches), 0
        return Explored(unfinished, min(found, default=None), nodes)

    def _explore(
        self, branches: Sequence[Branch], best: Score, found: list[Found], watch: Watch
    ) -> tuple[list[Branch], int]:
        search, unfinished = Search(self.recipe.relaxation(watch)), []
        space, target = search.space, search.space.model.rules.target
        search.aim(below(goal(best, self.gap, target), target).within(space))
        for branch in branches:
            if search.work >= self.work:
                unfinished.append(branch)
                continue
            for row in search.designs(branch.data, self.work, watch):
                if (better := space.model.judged(row, watch)) and better.score < best:
                    found.append(better)
                    best = better.score
                    search.aim(below(goal(best, self.gap, target), target).within(space))
            for price, bound, prefix in search.unfinished():
                total = 0 if target is None else space.base + price * space.divisor
                unfinished.append(Branch(max(branch.bound, Score(total, bound)), prefix))
        return unfinished, search.nodes


def root_of(relaxation: Relaxation, best: Score) -> Branch:
    """All designs that score below `best`, with their bound."""
    space, unit = relaxation.space, relaxation.plan.units[0]
    target = space.model.rules.target
    ceiling = below(best, target).within(space)
    bounds = relaxation.by_price(ROOT)[: ceiling.top // unit + 1]
    columns = np.flatnonzero(bounds < ceiling.values[0])
    if not len(columns) or space.limits.min() < 0:
        return Branch(best, (-1,))
    total = 0 if target is None else space.base + int(columns[0]) * unit * space.divisor
    return Branch(Score(total, float(bounds[-1])), (ceiling.top,))
