"""Annealing an assignment whose flows cannot all be listed, on an evaluator that keeps some.

Such a network is large, and a design that can afford only part of its flows is slow to evaluate. So
a budget is at first replaced by a toll on the flows' mean cost, as in Lagrangian relaxation.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from flowcert.exact.assignment.evaluator import Engine
from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.heuristics.search.annealers import FastAnnealer, Stage, StageState, order_of
from flowcert.heuristics.search.assignment import LONGEST_SCANS, MOST_WORK, Annealing
from flowcert.heuristics.search.charges import Charges
from flowcert.heuristics.settings import Settings

# The energy that a mean cost of one budget adds: first these, then the best so far times those.
FIRST_TOLLS, FACTORS = (8.0, 2.0, 32.0, 0.5), (2.0, 0.5, 1.4, 0.7, 1.2, 0.85, 1.0, 1.1, 0.9, 1.0)
TOLLED_SCANS, STAGES, HOTTEST, COLDEST, SOFTNESS = 12, 6, 0.03, 1e-4, 0.2
# Then the budget itself has its turn, in rounds that grow longer and hotter while the work allows.
# Little is allowed, because on a large network it takes far longer than it is counted.
FIRST_STEPS, BUDGET_SCANS, BUDGET_HOTTEST, BUDGET_WORK = 50, 400, 0.2, MOST_WORK // 40
QUICK_WORK = 10_000 * FIRST_STEPS


def restricted_search(engine: Engine, job: Job, settings: Settings) -> Outcome:
    """The best design by the engine's values, which `history` holds."""
    run = _RestrictedAnnealing(engine, job, settings.steps)
    return run.outcome(f"assignment-search restricted seed={job.seed} steps={settings.steps}")


class _RestrictedAnnealing(Annealing):
    _SAVED = (*Annealing._SAVED, "toll")

    def __init__(self, engine: Engine, job: Job, steps: int | None) -> None:
        super().__init__(engine.slots.network, job, steps, 1.0)
        self.engine, self.toll = engine, FIRST_TOLLS[0]

    def rounds(self) -> Iterator[None]:
        if isinstance(self.engine, FastEvaluator) and self.engine.structure.loads:
            return self._tolled_rounds(FastAnnealer(self.engine))
        return self.rounds_on(self.engine)

    def first_design(self, engine: Engine, rng: np.random.Generator) -> np.ndarray:
        """Of the quickest or cheapest components, since no slope leads to a feasible flow."""
        picks, network = super().first_design(engine, rng), self.network

        def burden(row: int) -> tuple[Fraction, Fraction]:
            entry = engine.slots.entries[row]
            cost = sum(c.total * entry.cost_of(c.id) for c in network.active)
            return (network.deadline is not None) * entry.lead_time, Fraction(cost)

        if (network.budget, network.deadline) != (None, None):
            for places, rows in engine.slots.parts:
                lightest = sorted(rows, key=burden)[: len(places)]
                picks[places.start : places.stop] = rng.permutation(lightest)
        return picks

    def _tolled_rounds(self, annealer: FastAnnealer) -> Iterator[None]:
        """Each round tries one toll, and goes on from the best design so far."""
        engine, watch = self.engine, self.job.watch
        if not self.steps:
            rng = np.random.default_rng(self.job.seed)
            self.order = order_of(engine.slots, self.first_design(engine, rng)).tolist()
            self.offer(engine, np.array(self.order))
            self.offer_plain_designs(engine)
        tolled, scan = len(FIRST_TOLLS) + len(FACTORS), annealer.moves.scan
        most = self.given_steps or scan * (tolled * TOLLED_SCANS + BUDGET_SCANS)
        while scan and self.steps < most and not self.perfect:
            rng = np.random.default_rng([self.job.seed, self.round])
            order, left, toll = self.best.design or self.order, most - self.steps, 0.0
            hottest, softness = HOTTEST, SOFTNESS
            if self.round < tolled:
                later = self.round - len(FIRST_TOLLS)
                toll = FIRST_TOLLS[self.round] if later < 0 else self.toll * FACTORS[later]
                steps = min(scan * TOLLED_SCANS, -(-left // (tolled - self.round)))
            elif self.given_steps or self.work < min(
                BUDGET_WORK, QUICK_WORK << (self.round - tolled)
            ):
                steps = min(left, FIRST_STEPS << (self.round - tolled), LONGEST_SCANS * scan)
                heat = BUDGET_HOTTEST * min(1.0, steps / (TOLLED_SCANS * scan))
                hottest, softness = max(COLDEST, heat), 0.0
            else:
                return
            states, rates = [], self.rates
            for k, heat in enumerate(np.geomspace(hottest, COLDEST, STAGES).tolist()):
                stage = Stage(heat, softness * (not k), (steps + k) // STAGES, toll)
                states.append(StageState.at(order, int(rng.integers(2**62))))
                charges = Charges.of(self.goal, rates, min(scan, stage.steps))
                annealer.run(states[-1], stage, watch, charges)
                order, rates = states[-1].order.tolist(), charges.rates.tolist() if charges else []
            # A stage may end beyond a limit, but its best design is within it.
            for state in states if rates else ():
                self.offer(engine, state.best)
            # Under a toll the energies of different designs cannot be compared.
            met = min(states, key=lambda state: state.tally["least_energy"]).best
            if self.offer(engine, states[-1].order if toll else met) and toll:
                self.toll = toll
            self.order, self.rates = order, rates
            self.round, self.steps = self.round + 1, self.steps + steps
            self.work += 0 if toll else sum(int(state.tally["work"]) for state in states)
            self.evaluations += sum(int(state.tally["evaluations"]) for state in states)
            watch.report(f"round {self.round}: best {self.goal.quantity} {self.best.value:.6g}")
            yield
