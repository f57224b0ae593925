"""The assignment search as a tree for the shared driver."""

import heapq
import math
from collections.abc import Sequence
from copy import copy

from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.proof.choice import AssignmentSearch, search_for
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.runtime.branch_and_bound import Branch, Explored, Score, cutoff
from flowcert.exact.runtime.job import tolerance
from flowcert.exact.runtime.margins import TARGET_FLOOR
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.models.network import Network

# In units of roughly a tenth of a millisecond.
WORK_PER_TASK = 1500


def explore(
    search: AssignmentSearch,
    goal: Goal,
    branches: Sequence[Branch],
    best: Score,
    watch: Watch,
    lift: float = 0.0,
    least: int = 0,
    gap: float = 0.0,
) -> Explored:
    """One task's work, on the branches with the least bounds.

    Under a target, no feasible design has a total below `least`, and branches' totals are all 0.
    """
    heap, found, nodes, work = sorted(branches), None, 0, 0
    to_beat = _aim(search, goal, least, gap, best)
    try:
        while heap and heap[0].bound < cutoff(to_beat) and work < WORK_PER_TASK:
            watch.check()
            children, better, done = search.expand(heap[0], to_beat, watch)
            heapq.heappop(heap)
            for child in children:
                heapq.heappush(heap, child)
            if better is not None and lifted(better.score, lift) < best:
                found, best = better, lifted(better.score, lift)
                to_beat = _aim(search, goal, least, gap, best)
            nodes, work = nodes + search.visited, work + done
    except Stopped:
        # Short of memory, the task would only fail again.
        if not watch.expired():
            raise
    return Explored(sorted(x for x in heap if x.bound < cutoff(to_beat)), found, nodes)


def _aim(search: AssignmentSearch, goal: Goal, least: int, gap: float, best: Score) -> Score:
    """Give the search its limits, and return the unreliability that it must beat.

    Under a target it looks for cheaper designs; once there can be none, for more reliable ones.
    The limit and the cutoff only fall, so what was dropped earlier stays needless.
    """
    if goal.target is None:
        search.aim(goal, gap)
        return best
    if best.total <= least:
        search.aim(goal.at_most(least))
        return Score(0, best.unreliability)
    search.aim(goal if best.total == math.inf else goal.at_most(int(best.total) - 1))
    loss = float(1 - goal.target)
    return Score(0, loss + tolerance(loss) + TARGET_FLOOR)


class AssignmentTree:
    """Only the network travels to a worker, which compiles the search for itself."""

    batch = 16

    def __init__(self, network: Network, watch: Watch) -> None:
        self.network, self.digest = network, network.digest
        search = search_for(network, self.digest, watch)
        self.name, self.first = f"assignment {search.layout}", search.root()
        self.may_have_ladder: bool = getattr(search, "may_have_ladder", False)
        self.goal, self.least, self.gap = Goal.of(Slots(network)), 0, 0.0

    def aimed(self, goal: Goal, least: int = 0, gap: float = 0.0) -> "AssignmentTree":
        """The same tree for a lower limit on the price."""
        tree = copy(self)
        tree.goal, tree.least, tree.gap = goal, least, gap
        return tree

    def root(self) -> Branch:
        return self.first

    def explore(self, branches: Sequence[Branch], best: Score, watch: Watch) -> Explored:
        try:
            search = search_for(self.network, self.digest, watch)
        except Stopped:
            if not watch.expired():
                raise
            return Explored(list(branches), None, 0)
        if self.name != f"assignment {search.layout}":
            raise RuntimeError("this worker compiled another diagram for the problem")
        return explore(search, self.goal, branches, best, watch, least=self.least, gap=self.gap)


def lifted(score: Score, share: float) -> Score:
    """A score whose cutoff is nearer to this one, by a share of the tolerance."""
    return Score(score.total, score.unreliability + share * tolerance(score.unreliability))
