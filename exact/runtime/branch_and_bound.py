"""The driver that every branch and bound shares: limits, gaps, checkpoints and workers.

A problem supplies a `Tree`, which explores some branches for a fixed amount of work and hands back
the ones still open. The driver keeps a set number of such tasks in flight and reads their
results in the order it sent them, so the search is the same with any number of workers.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from flowcert.exact.runtime.incumbent import Incumbent
from flowcert.exact.runtime.job import Job, tolerance
from flowcert.exact.runtime.tasks import Task
from flowcert.exact.runtime.watch import STOPS, Watch, reason_for

# Few tasks at first, so that a better design soon prunes them; more as a search proves long.
FEWEST_TASKS, MOST_TASKS = 8, 256
# Past this many open branches the deepest go first, which finishes subtrees and frees memory.
CROWDED = 200_000


class Score(NamedTuple):
    """Less is better, and `total` counts first. It is 0 unless a total is minimised."""

    total: float
    unreliability: float


WORST, LEAST = Score(math.inf, math.inf), Score(-math.inf, -math.inf)


class Branch(NamedTuple):
    """An open part of the search: no design in it scores below `bound`. `data` is plain numbers."""

    bound: Score
    data: tuple[Any, ...]


class Found(NamedTuple):
    """A feasible design, in the tree's own coding, with its true score."""

    score: Score
    design: tuple[int, ...]

    @classmethod
    def restored(cls, saved: Any) -> "Found | None":
        """One that a checkpoint has kept, if any."""
        return None if saved is None else cls(Score(*saved[0]), tuple(saved[1]))


class Explored(NamedTuple):
    """One task's result: the branches left open, its best new design, and the nodes it visited."""

    open: list[Branch]
    best: Found | None
    nodes: int
    notes: Any = None  # For a journal.


class Journal(Protocol):
    """What keeps the tasks' notes, in step with the checkpoint."""

    def keep(self, notes: Any) -> None: ...

    def mark(self) -> Any:
        """JSON values that say how far it has got."""
        ...

    def rewind(self, mark: Any) -> bool:
        """Go back to a mark. If that fails it is empty, and the search starts anew."""
        ...


class Tree(Protocol):
    """One problem's search. It must pickle, and `explore` must keep no state that alters results.

    `name` keys its checkpoints: change it whenever the meaning of a branch's data changes.
    `batch` is the most branches that one task is given.
    """

    name: str
    batch: int

    def root(self) -> Branch: ...

    def explore(self, branches: Sequence[Branch], best: Score, watch: Watch) -> Explored:
        """Work for a fixed count of nodes, well under a second, or until the watch expires.

        It may drop only designs that score at least `cutoff` of the best score known to it, and
        designs for which another, at least as good, stays in the whole tree.
        """
        ...


def cutoff(best: Score) -> Score:
    """A branch whose bound reaches this is closed. Half the tolerance is kept for rounding."""
    if best == WORST:
        return best
    return Score(best.total, best.unreliability - tolerance(best.unreliability) / 2)


@dataclass(frozen=True)
class Searched:
    """No design scores below `bound`. If `closed`, `best` is optimal, or None: there is none."""

    best: Found | None
    bound: Score
    closed: bool
    nodes: int
    history: tuple[tuple[float, float], ...]
    stopped: str | None = None


def search_tree(
    tree: Tree,
    start: Found | None,
    job: Job,
    known: Score = LEAST,
    shown: Callable[[float], float] | None = None,
    journal: Journal | None = None,
) -> Searched:
    """Search until the tree closes, the gap is small enough, or the watch expires.

    `known` is a bound on all designs, from elsewhere. It does not change the order of the search.
    `shown` turns a total into the figure for the history and the gap, if it is in other units.
    """
    search, stopped = _Driver(tree, start, job, known, shown, journal), None
    try:
        search.run()
    except STOPS as stop:
        stopped = reason_for(stop)
    finally:
        for _, task in search.flying:
            task.cancel()
    with suppress(MemoryError):
        search.save()
    bound = search.bound()
    closed = bound >= cutoff(search.score)
    best, history = search.best.design, search.best.history
    return Searched(best, bound, closed, search.nodes, history, None if closed else stopped)


class _Driver:
    """Memory may run out at any step, so a branch enters its next place before it leaves one."""

    def __init__(
        self,
        tree: Tree,
        start: Found | None,
        job: Job,
        known: Score,
        shown: Callable[[float], float] | None,
        journal: Journal | None,
    ) -> None:
        self.journal = journal
        self.tree, self.job, self.known, self.shown = tree, job, known, shown
        self.by_total = bool(shown or tree.root().bound.total or (start and start.score.total))
        self.best = Incumbent[Found](job, "total" if self.by_total else "unreliability")
        self.flying: deque[tuple[list[Branch], Task[Explored]]] = deque()
        self.stack: list[Branch] = []
        self.taken: list[Branch] = []
        self.finished = 0
        saved = job.checkpoint.load(tree.name)
        if saved is None or (journal and not journal.rewind(saved["journal"])):
            self.nodes, self.heap = 0, [tree.root()]
        else:
            self.nodes = saved["nodes"]
            self.heap = sorted(Branch(Score(*bound), tuple(data)) for bound, data in saved["open"])
            self.offer(Found.restored(saved["best"]))
        self.offer(start)

    @property
    def score(self) -> Score:
        return self.best.rank or WORST

    def headline(self, score: Score) -> float:
        if self.shown:
            return self.shown(score.total)
        return score.total if self.by_total else score.unreliability

    def offer(self, found: Found | None) -> None:
        if found is not None:
            self.best.offer(found, self.headline(found.score), found.score)

    def unfinished(self) -> list[Branch]:
        """The open branches outside the heap."""
        sent = [branch for branches, _ in self.flying for branch in branches]
        return self.stack + self.taken + sent

    def bound(self) -> Score:
        bounds = [branch.bound for branch in self.heap[:1] + self.unfinished()]
        return min(cutoff(self.score), max(self.known, min(bounds, default=WORST)))

    def run(self) -> None:
        while True:
            self.job.watch.check()
            self.send()
            if not self.flying or self.known >= cutoff(self.score) or self.near_enough():
                return
            explored = self.flying[0][1].result()
            if self.journal:
                self.journal.keep(explored.notes)
            self.finished += 1
            self.nodes += explored.nodes
            self.offer(explored.best)
            limit = cutoff(self.score)
            for branch in sorted(explored.open, reverse=True):
                if branch.bound < limit:
                    if len(self.heap) < CROWDED:
                        heapq.heappush(self.heap, branch)
                    else:
                        self.stack.append(branch)
            self.flying.popleft()
            if self.job.checkpoint.due():
                self.save()

    def send(self) -> None:
        limit = cutoff(self.score)
        width = min(MOST_TASKS, FEWEST_TASKS + self.finished // 32)
        while len(self.flying) < width and (self.heap or self.stack):
            waiting = len(self.heap) + len(self.stack)
            count = max(1, min(self.tree.batch, waiting // width))
            for _ in range(count):
                self.taken.append(self.stack[-1] if self.stack else self.heap[0])
                self.stack.pop() if self.stack else heapq.heappop(self.heap)
            if branches := [branch for branch in self.taken if branch.bound < limit]:
                task = Task(self.job, self.tree.explore, branches, self.score)
                self.flying.append((branches, task))
            self.taken.clear()

    def near_enough(self) -> bool:
        return self.best.near_enough(self.headline(self.bound()), f", {self.nodes:,} nodes")

    def save(self) -> None:
        if self.job.checkpoint.path is not None:
            waiting = self.heap + self.unfinished()
            state = {"best": self.best.design, "nodes": self.nodes, "open": waiting}
            state |= {"journal": self.journal.mark()} if self.journal else {}
            self.job.checkpoint.save(self.tree.name, state)
