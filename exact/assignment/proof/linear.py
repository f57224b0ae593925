"""The search for problems with one diagram for all designs: regions bounded by linear programs."""

import hashlib
from contextlib import suppress

import numpy as np

from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.proof.branching import LADDER_SLOTS, by_target, split
from flowcert.exact.assignment.proof.budget_branching import Covers
from flowcert.exact.assignment.proof.flows import Flows
from flowcert.exact.assignment.proof.listing import list_designs
from flowcert.exact.assignment.proof.model import CountModel
from flowcert.exact.assignment.proof.region import Closed, Region
from flowcert.exact.assignment.proof.relaxation import Relaxation
from flowcert.exact.assignment.proof.spending import Spending
from flowcert.exact.assignment.proof.symmetry import ordered_hazards
from flowcert.exact.runtime.branch_and_bound import Branch, Found, Score, cutoff
from flowcert.exact.runtime.margins import DIAGRAM_SAFETY
from flowcert.exact.runtime.watch import Stopped, Watch

LISTING_EFFORT = 4_000_000
# Listing a whole problem also spares loading the kernels of the bounds.
ROOT_FACTOR = 10


class LinearSearch:
    """A branch's data is its region, compressed into one string, and its target if any."""

    visited = 1

    def __init__(self, engine: FastEvaluator, watch: Watch) -> None:
        self.engine = engine
        self.model, self.flows = CountModel(engine.structure, watch), Flows(engine.structure, watch)
        self.ordered = ordered_hazards(self.model.sums, self.flows, self.model.marks, watch)
        self.aim(Goal.of(engine.slots))
        if self._spending:
            self.flows.reorder(self.model.branch.tolist(), watch)
        budgeted = len(self.flows.limit) and self.model.sums.first_cost
        self._covers = Covers(self.model, self.flows.branches) if budgeted else None
        limits, verdicts = self.model.sums.limits(), np.zeros(len(self.flows.limit), np.int8)
        self._whole = Region(0.0, limits, verdicts, np.zeros(limits.least.shape))
        meaning = engine.structure.diagram.variables, self.model.types, self.ordered
        digest = hashlib.sha256(repr(meaning).encode())
        digest.update(self.flows.branches.tobytes() + self.flows.units.tobytes())
        self.layout = f"linear-1 {digest.hexdigest()[:16]}"
        self._root = self.branch(self._whole)
        # About as many designs as can be evaluated in the time that a few regions take.
        size = engine.structure.diagram.size * (10 if budgeted else 1)
        self.listed = max(1, int(LISTING_EFFORT // (300 + size)))
        self.may_have_ladder = bool(budgeted) and len(self.model.filled) > LADDER_SLOTS

    def aim(self, goal: Goal, gap: float = 0.0) -> None:
        self.goal, self._gap = goal, gap
        self._spending = [Spending(self.model, account) for account in goal.accounts]

    def root(self) -> Branch:
        return self._root

    def bound(self, watch: Watch) -> float:
        """A bound on all designs, without branching. An expired watch makes it weaker."""
        region = self._whole.copy()
        with suppress(Closed, Stopped):
            if (designs := list_designs(self.model, region.limits, self.listed)) is not None:
                found = self._best_of(designs, watch)
                return found.score.unreliability * DIAGRAM_SAFETY if found else 1.0
            self._relaxation(region, 1.0, watch).bound()
        return region.bound

    def expand(
        self, branch: Branch, best: Score, watch: Watch
    ) -> tuple[list[Branch], Found | None, int]:
        region, found, parts = self.region(branch), None, []
        limit = _cutoff(best, region)
        relaxation = self._relaxation(region, limit, watch)
        most = self.listed * (ROOT_FACTOR if branch.data == self._root.data else 1)
        try:
            designs = list_designs(self.model, region.limits, most)
            if designs is None:
                relaxation.tighten()
                designs = list_designs(self.model, region.limits, most)
            if designs is None:
                found = self._best_of(self.model.rounded(relaxation.counts)[None], watch)
                relaxation.cutoff = _cutoff(min(best, found.score) if found else best, region)
                relaxation.raise_bound(region.bound)
                # A search for a cheaper design reports no bound on unreliability.
                if branch == self._root and self.goal.target is None:
                    parts = by_target(relaxation, self._gap)
                parts = parts or split(relaxation, self._covers)
            elif len(designs):
                found = self._best_of(designs, watch)
                relaxation.work += 30 * len(designs) / self.listed
        except Closed:
            pass
        except Stopped:
            if not watch.expired():
                raise
            parts = [region]
        return [self.branch(part) for part in parts], found, int(relaxation.work)

    def _relaxation(self, region: Region, limit: float, watch: Watch) -> Relaxation:
        return Relaxation(
            self.model, self.flows, self.ordered, region, limit, watch, self._spending
        )

    def _best_of(self, designs: np.ndarray, watch: Watch) -> Found | None:
        designs = self.model.arranged(designs)
        if not (best := self.goal.best(self.engine, self.model.representatives(designs), watch)):
            return None
        return Found(Score(*best[1][:2]), tuple(self.model.picks(designs[best[0]]).tolist()))

    def branch(self, region: Region) -> Branch:
        target = (region.target,) if region.target < np.inf else ()
        return Branch(Score(0, region.bound), (region.packed(), *target))

    def region(self, branch: Branch) -> Region:
        text, *target = branch.data
        return self._whole.unpacked(text, branch.bound.unreliability, *target)


def _cutoff(best: Score, region: Region) -> float:
    return min(cutoff(best).unreliability, region.target, 2.0)
