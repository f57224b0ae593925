"""The branch and bound whose every step goes into a proof file."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from heapq import heappop, heappush
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.assignment.proof.branching import split
from flowcert.exact.assignment.proof.budget_branching import Covers
from flowcert.exact.assignment.proof.region import AFFORDABLE, Closed, Region
from flowcert.exact.certificate.branching import by_loads
from flowcert.exact.certificate.diagrams import Diagrams
from flowcert.exact.certificate.journal import Entry
from flowcert.exact.certificate.relaxation import CheckedRelaxation
from flowcert.exact.certificate.setup import Setup
from flowcert.exact.certificate.steps import NEGLIGIBLE, Step, Steps, packed
from flowcert.exact.runtime.branch_and_bound import Branch, Explored, Found, Score, cutoff
from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.margins import CHECKER_PAD, LARGEST_CHARGE
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.models.network import Network

# In units of roughly a tenth of a millisecond.
WORK_PER_TASK = 1000

# A design's total, or without a target its unreliability, by exact means. None if it is infeasible.
Worth = Callable[[Any, Watch], Fraction | float | None]


class _Place(NamedTuple):
    """A branch's data: the way to it, the flows split on, its diagram's checksum, its region."""

    name: str
    splits: list[int]
    diagram: int
    region: str
    unreliability: float


class Certifier:
    """Under a target a score is a total, in whole grains of price; otherwise, unreliability."""

    def __init__(self, network: Network, watch: Watch) -> None:
        self.setup = setup = Setup(network, watch)
        self.diagrams = flows = Diagrams(setup, watch)
        self.target: Fraction | None = getattr(network.problem, "target", None)
        model: Any = setup
        budgeted = flows.budgeted and setup.sums.first_cost and len(flows.limit)
        self._covers = Covers(model, flows.branches_at(flows.lows)[0]) if budgeted else None
        limits, verdicts = setup.limits(), np.zeros(len(flows.limit), np.int8)
        self._whole = Region(0.0, limits, verdicts, np.zeros(limits.least.shape))

    def root(self) -> Branch:
        return Branch(Score(0, 0.0), tuple(_Place("", [], -1, self._whole.packed(), 0.0)))

    def score(self, worth: Fraction | float) -> Score:
        if self.target is None:
            return _unreliability(float(worth))
        return Score(int(worth / self.setup.price_grain), 0.0)

    def bound(self, score: Score) -> Fraction | float:
        """The same the other way round. It is infinite if no design is feasible."""
        if math.isinf(score.total):
            return math.inf
        return score.unreliability if self.target is None else score.total * self.setup.price_grain

    def _assumed(self, best: Score) -> tuple[float, dict[int, int]]:
        """What a design must keep to beat the best: a cutoff, and scaled limits by charge."""
        limits, bound = {}, self.bound(cutoff(best))
        for q, charge in enumerate(self.setup.charges):
            mosts = [] if charge.limit is None else [charge.whole(charge.limit)]
            if charge.of == "price" and self.target is not None and bound < math.inf:
                mosts.append(math.ceil(bound * charge.scale) - 1)
            if mosts and min(mosts) < LARGEST_CHARGE:
                limits[q] = min(mosts)
        if self.target is None:
            return min(max(float(bound), NEGLIGIBLE), 2.0), limits
        return float(1 - self.target) * (1 + CHECKER_PAD) + NEGLIGIBLE, limits

    def expand(
        self, branch: Branch, best: Score, worth: Worth, watch: Watch
    ) -> tuple[list[Branch], Found | None, list[Entry], float]:
        """The region's parts, or its one design if that is feasible; its steps; and the work."""
        place, (limit, limits) = _Place(*branch.data), self._assumed(best)
        region, found = self._whole.unpacked(place.region, place.unreliability), None
        steps = Steps(self.setup, region.limits, limit)
        relaxation = CheckedRelaxation(
            self.diagrams, region, steps, place.splits, limits, place.diagram, watch
        )
        least, most = region.limits[:2]
        try:
            relaxation.narrow()
            if (least < most).any():
                relaxation.tighten()
            if (least == most).all():
                if (value := worth(self.setup.design(least), watch)) is not None:
                    found = Found(self.score(value), tuple(least.ravel().tolist()))
                steps.refute({"rule": "exact"})
            parts = by_loads(relaxation) or split(relaxation, self._covers)
        except Closed:
            return [], found, [Entry(place.name, False, steps.written())], relaxation.work
        bound = max(branch.bound, self._bound_of(steps))
        children, entries, name, splits = [], list[Entry](), place.name, list(place.splits)
        for first, second in pairwise(parts):
            step, flow = self._split_step(region, first, second)
            steps.add(step)
            entries.append(Entry(name, True, packed([step]) if entries else steps.written()))
            splits += flow
            children.append((name + "0", splits.copy(), first))
            name += "1"
        places = (
            _Place(way, flows, relaxation.diagram, part.packed(), region.bound)
            for way, flows, part in (*children, (name, splits, parts[-1]))
        )
        return [Branch(bound, tuple(x)) for x in places], None, entries, relaxation.work

    def _bound_of(self, steps: Steps) -> Score:
        if self.target is None:
            return _unreliability(min(steps.bound, 1.0))
        scale = next(charge.scale for charge in self.setup.charges if charge.of == "price")
        return Score(math.floor(steps.least_price / scale / self.setup.price_grain), 0.0)

    def _split_step(self, whole: Region, first: Region, second: Region) -> tuple[Step, list[int]]:
        """What parts the first from the regions after it, and the flow if it is one."""
        hazards, step = self.setup.sums.first_cost, {"rule": "split"}
        for flow in np.flatnonzero((first.verdicts == AFFORDABLE) & (whole.verdicts == 0)).tolist():
            units = self.diagrams.units[flow]
            pairs = [[hazards + k, int(units[k])] for k in np.flatnonzero(units).tolist()]
            return step | {"flow": pairs}, [flow]
        for g, t in np.argwhere(first.limits.most < whole.limits.most).tolist():
            return step | {"count": self.setup.number[g, t], "at": first.limits.most[g, t]}, []
        moved = (first.limits.high != whole.limits.high) | (second.limits.low != whole.limits.low)
        k = int(np.argmax(moved))
        return step | {"sum": k, "high": first.limits.high[k], "low": second.limits.low[k]}, []


def _unreliability(value: float) -> Score:
    return Score(0, 0.0 if value < NEGLIGIBLE else value)


def certifier_for(network: Network, watch: Watch) -> Certifier:
    return per_thread.kept("certifier", network.digest, lambda: Certifier(network, watch))


class CertifierTree:
    """Only the network and `worth` travel to a worker, which makes the certifier for itself."""

    batch = 16

    def __init__(self, network: Network, worth: Worth, name: str, root: Branch) -> None:
        self.network, self.worth, self.name, self._root = network, worth, name, root

    def root(self) -> Branch:
        return self._root

    def explore(self, branches: Sequence[Branch], best: Score, watch: Watch) -> Explored:
        heap, found, entries, work = sorted(branches), None, list[Entry](), 0.0
        try:
            certifier = certifier_for(self.network, watch)
            while heap and heap[0].bound < cutoff(best) and work < WORK_PER_TASK:
                watch.check()
                children, better, steps, done = certifier.expand(heap[0], best, self.worth, watch)
                heappop(heap)
                for child in children:
                    heappush(heap, child)
                if better is not None and better.score < best:
                    found, best = better, better.score
                entries, work = entries + steps, work + done
        except Stopped:
            if not watch.expired():
                raise
        return Explored(sorted(heap), found, len(entries), entries)
