"""Our own heuristic for capacities: a tabu search that swings round the least feasible total.

One pass over the diagram prices every design that is one unit away. The search adds the best units
until it is a little above the best total so far, then removes the cheapest until it is a little
below. An edge that has just changed may not change back at once.
"""

import math
from collections.abc import Callable

import numpy as np

from flowcert.exact.capacity.blocks import Blocks, blocks_of
from flowcert.exact.capacity.cuts import disjoint_cuts, least_design
from flowcert.exact.capacity.floors import Floors
from flowcert.exact.capacity.ladder import Ladder, in_sequence
from flowcert.exact.capacity.model import Model, model_for
from flowcert.exact.capacity.target import ceiling
from flowcert.exact.capacity.walk import Walker
from flowcert.exact.job import Job, Outcome
from flowcert.exact.tree import Found, Score
from flowcert.exact.watch import Stopped
from flowcert.heuristics.settings import Settings
from flowcert.models.network import Network

FEWEST_STEPS, STEPS_PER_EDGE = 20, 100
# By default, a large diagram gets no more steps than this many of its arcs pay for.
MOST_WORK = 3_000_000_000
SWING = 4
# Where ladders are compiled in stages, the edges that are allowed one more unit for their gain.
PROMISING = 6


def capacity_search(network: Network, job: Job, settings: Settings, effort: float = 1.0) -> Outcome:
    """A design that reaches the target, if one is found, and a bound on the total.

    `effort` scales the default number of steps.
    """
    search, reason = _Search(network, job, settings.steps, effort), None
    try:
        search.run()
    except Stopped as stop:
        reason = str(stop)
    search.save()
    if search.model is None:
        return Outcome(None, reason=reason)
    rules, best = search.model.rules, search.best
    return Outcome(
        None if best is None else rules.design(best.design),
        least_total=search.bound,
        reason=reason or (None if best else "no design reached the target"),
        history=tuple(search.history),
        details={"critical_edges": list(rules.critical), "steps": search.taken},
    )


class _Search:
    def __init__(self, network: Network, job: Job, steps: int | None, effort: float) -> None:
        self.effort = effort
        self.network, self.job, self.watch, self.steps = network, job, job.watch, steps
        self.rng = np.random.default_rng(job.seed)
        self.model: Model | None = None
        self.best: Found | None = None
        self.bound: int | None = None
        self.taken = 0
        self.history: list[tuple[float, float]] = []
        self.section = f"capacity search seed={job.seed} steps={steps} effort={effort}"
        if saved := job.checkpoint.load(self.section):
            self.offer(Found(Score(*saved[0]), tuple(saved[1])))

    def save(self) -> None:
        if self.best is not None:
            self.job.checkpoint.save(self.section, self.best)

    def offer(self, found: Found) -> None:
        if self.best is None or found.score < self.best.score:
            self.best = found
            self.history.append((self.watch.elapsed(), found.score.total))
            self.watch.report(f"total: best {found.score.total}, bound {self.bound}")
            if self.job.checkpoint.due():
                self.save()

    def run(self) -> None:
        model = self.model = model_for(self.network, self.watch)
        rules = model.rules
        units = least_design(rules, disjoint_cuts(rules, self.watch))
        if units is None:
            return
        self.bound = int(units.sum())
        blocks = blocks_of(model, self.watch)
        allowed = Floors(blocks, self.watch).together() < ceiling(rules.target)
        if not allowed.any():
            return
        self.bound = max(self.bound, rules.least_total + int(allowed.argmax()))
        if blocks.staged:
            self.in_stages(blocks, units)
        else:
            self.improve(model, units, rules.highs)

    def in_stages(self, blocks: Blocks, units: np.ndarray) -> None:
        """Let the blocks suggest a design, then compile the network for those near it only."""
        model, rules = blocks.model, blocks.model.rules
        chain, limit = in_sequence(blocks.ladders), ceiling(rules.target)
        rough = self.swing(model, chain, units, rules.highs, lambda _, risk: risk < limit)
        units = rules.highs if rough is None else np.array(rough.design)
        walker, caps = Walker(chain, model.masses), units
        for widening in range(rules.most + 1):
            gains = np.where(caps < rules.highs, walker.neighbours(caps)[2], np.inf)
            more = (caps > rules.lows) | (widening > 1)
            more[np.argsort(gains, kind="stable")[:PROMISING]] = True
            caps = np.minimum(caps + more, rules.highs)
            if self.improve(model, units, caps) or (caps == rules.highs).all():
                return

    def improve(self, model: Model, units: np.ndarray, caps: np.ndarray) -> bool:
        """Search within `caps`, and say whether any design there reaches the target."""
        ladder, limit = model.ladder(caps, self.watch), ceiling(model.rules.target)
        walker = Walker(ladder, model.masses)

        def feasible(design: np.ndarray, risk: float) -> bool:
            if risk >= limit:
                return False
            chances = walker.chances(design[None], self.watch)[0]
            if met := model.reaches(design, chances, lambda: ladder, self.watch):
                self.offer(Found(Score(int(design.sum()), chances[1]), tuple(design.tolist())))
            return met

        return feasible(caps, 0.0) and bool(self.swing(model, ladder, units, caps, feasible))

    def swing(
        self,
        model: Model,
        ladder: Ladder,
        units: np.ndarray,
        caps: np.ndarray,
        feasible: Callable[[np.ndarray, float], bool],
    ) -> Found | None:
        """The best design met. Steps count from the first feasible one."""
        walker, lows, rng = Walker(ladder, model.masses), model.rules.lows, self.rng
        units, best, change, turn = units.copy(), None, 1, math.inf
        default = min(STEPS_PER_EDGE * len(units), MOST_WORK // len(ladder.children))
        left = self.steps or FEWEST_STEPS + int(default * self.effort)
        # The step from which each edge may again lose a unit (row 0) or gain one (row 1).
        free = np.zeros((2, len(units)), np.int64)
        while left:
            self.watch.check()
            risks, total = walker.neighbours(units), int(units.sum())
            score = Score(total, float(risks[1, 0]))
            if (best is None or score < best.score) and feasible(units, score.unreliability):
                best = Found(score, tuple(units.tolist()))
                change, turn = -1, total - int(rng.integers(1, SWING))
            movable = units < caps if change > 0 else units > lows
            if best is not None and ((total - turn) * change >= 0 or not movable.any()):
                change = -change
                turn = best.score.total + change * int(rng.integers(change < 0, SWING))
                movable = units < caps if change > 0 else units > lows
            if not movable.any():
                break
            allowed = movable & (free[int(change > 0)] <= self.taken)
            choices = np.flatnonzero(allowed if allowed.any() else movable)
            edge = self.choose(choices, risks[1 + change], score.unreliability, change)
            units[edge] += change
            self.taken += 1
            free[int(change < 0), edge] = self.taken + rng.integers(2 * SWING)
            left -= best is not None
        return best

    def choose(self, edges: np.ndarray, risks: np.ndarray, risk: float, change: int) -> int:
        """About the best change. Noise breaks ties and cycles."""
        effects = np.abs(risks[edges] - risk) + 1e-12 * risk + 1e-300
        return int(edges[np.argmax(change * effects * self.rng.uniform(0.7, 1.0, len(edges)))])
