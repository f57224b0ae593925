"""Our own heuristic for assignment: rounds of simulated annealing, short ones first."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from flowcert.exact.assignment.evaluator import Engine, engine_for
from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.assignment.goal import Goal, Rank
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.runtime.incumbent import Incumbent
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.watch import STOPS, uncounted
from flowcert.heuristics.loop import run_rounds
from flowcert.heuristics.search import annealers
from flowcert.heuristics.search.charges import Charges
from flowcert.heuristics.search.descent import descend, suits_descent
from flowcert.heuristics.search.refit import Refitter
from flowcert.heuristics.settings import Settings
from flowcert.models.network import Network

# Effort is counted in scans: as many proposals as there are different swaps.
CHEAP_STEPS = 30_000  # Small problems have short scans, and can afford many more.
CHEAP_GENERAL_STEPS = 20_000  # These cost more, and pay only if the designs are very many.
FIRST_SCANS, GROWTH, LONGEST_SCANS = 2, 4, 64
# By default no round starts that would take the work past this: some tens of seconds.
MOST_WORK = 4 * 10**9
START_EFFORT, FRONT_EFFORT = 0.25, 0.1
BOUND_SHARE = 0.2

STAGES = 20
# The first temperature and softness of each round in turn, and whether it starts from the best.
ROUNDS = (
    (0.02, 0.3, False),
    (0.1, 0.1, False),
    (0.02, 0.0, True),
    (0.04, 0.3, False),
    (0.3, 0.01, False),
    (0.01, 0.0, True),
)
# A budget that refuses this share of the good swaps, in the first rounds, makes the energy rugged.
RUGGED_SHARE, TRIAL_ROUNDS = 0.4, 2
# Such a search freezes early. So a round cools only by this factor, until its last stages quench.
RUGGED_COOLING, QUENCH = 6, 0.15
# The temperatures are for up to RUGGED_SLOTS slots. Among more, a swap matters less.
RUGGED_ROUNDS = ((0.15, 0.1, False), (0.04, 0.0, True), (0.08, 0.3, False), (0.07, 0.1, True))
RUGGED_SLOTS, RUGGED_SCANS = 12, 32
# Among more slots, a round's design is refitted until so many tries in a row gain nothing.
TRIES, TRIES_FOR_BEST, LEAST_GAIN = 4, 8, 1e-4


def assignment_search(network: Network, job: Job, settings: Settings) -> Outcome:
    """The best design found, with a bound on all designs."""
    with uncounted():
        from flowcert.exact.assignment.proof import root_bound
    bound, goal = 0.0, Goal.of(Slots(network))
    if goal.target is not None:
        return replace(anneal(network, job, settings), least_total=goal.least_price())
    # The bound comes first, since a time limit may end the search.
    with suppress(*STOPS):
        engine_for(network, job.watch)
        bound = root_bound(network, job.watch.within(BOUND_SHARE * job.watch.remaining()))
    return replace(anneal(network, job, settings), least_unreliability=bound)


def quick_design(network: Network, job: Job) -> dict[str, str] | None:
    """A good design for the proof to start from."""
    with suppress(*STOPS):
        engine = engine_for(network, job.watch)
        free = not Goal.of(engine.slots).accounts
        if free and suits_descent(engine) and (picks := descend(engine, job)) is not None:
            return engine.slots.design(picks)
    return anneal(network, job, Settings(), START_EFFORT).design  # type: ignore[return-value]


def improved(
    network: Network, goal: Goal, job: Job, start: np.ndarray | None
) -> dict[str, str] | None:
    """The same for one of the many goals of a front, in less time, from a design that meets it."""
    run = Annealing(network, job, None, FRONT_EFFORT, goal)
    run.cheap_steps = 0
    if start is not None:
        run.first = start
    return run.outcome(f"assignment-search seed={job.seed}").design  # type: ignore[return-value]


def anneal(network: Network, job: Job, settings: Settings, effort: float = 1.0) -> Outcome:
    """The best design found, with no bound. `effort` scales the default number of steps."""
    section = f"assignment-search seed={job.seed} steps={settings.steps} effort={effort}"
    return Annealing(network, job, settings.steps, effort).outcome(section)


def _proof_ignores_budget(engine: Engine) -> bool:
    """Then its bound soon stands still, and its time is better spent on the design."""
    with uncounted():
        from flowcert.exact.assignment.proof.choice import only_the_budget_is_hard
    return isinstance(engine, FastEvaluator) and only_the_budget_is_hard(engine)


class Annealing:
    """The state between two stages. `length` is the round's number of steps.

    While `tries` are left, `order` is refitted before the next round begins.
    """

    _SAVED: Sequence[str] = ("order", "round", "stage", "length", "steps", "work", "evaluations")
    _SAVED = (*_SAVED, "priced", "refused", "to_match", "confirmed", "rates")
    _SAVED = (*_SAVED, "tries", "refits", "refit_work")

    def __init__(
        self, network: Network, job: Job, steps: int | None, effort: float, goal: Goal | None = None
    ) -> None:
        self.goal, self.rates = goal or Goal.of(Slots(network)), list[float]()
        self.first: np.ndarray | None = None
        self.cheap_steps = CHEAP_STEPS
        self.network, self.job, self.given_steps, self.effort = network, job, steps, effort
        self.best, self.order = Incumbent[list[int]](job), list[int]()
        self.round = self.stage = self.length = self.steps = self.work = self.evaluations = 0
        self.priced = self.refused = self.tries = self.refits = self.refit_work = 0
        self.to_match, self.confirmed = 0.0, False

    @property
    def rugged(self) -> bool:
        return self.round >= TRIAL_ROUNDS and self.refused > RUGGED_SHARE * self.priced

    @property
    def perfect(self) -> bool:
        return self.best.value == 0 and self.goal.target is None

    def outcome(self, section: str) -> Outcome:
        """Run to the end, from where this section of the checkpoint left off."""
        reason, order = run_rounds(self, section, self.job), self.best.design
        design = None if order is None else Slots(self.network).design(np.array(order))
        details = {"rounds": self.round, "steps": self.steps, "evaluations": self.evaluations}
        return Outcome(design, reason=reason, history=self.best.history, details=details)

    def saved(self) -> dict[str, Any] | None:
        best, state = self.best, {name: getattr(self, name) for name in self._SAVED}
        state.update(best=best.design, rank=best.rank, seconds=best.seconds, history=best.history)
        return state if best.design or self.steps else None

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update((name, state[name]) for name in self._SAVED if name in state)
        if state["best"]:
            self.best.offer(state["best"], state["rank"][0], state["rank"])
        self.best.resume(state["history"], state["seconds"])

    def rounds(self) -> Iterator[None]:
        return self.rounds_on(engine_for(self.network, self.job.watch))

    def first_design(self, engine: Engine, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(engine.slots.random(1, rng)[0])

    def rounds_on(self, engine: Engine) -> Iterator[None]:
        """It yields after each stage. One that is stopped can be done again."""
        watch = self.job.watch
        annealer: annealers.FastAnnealer | annealers.GeneralAnnealer
        if isinstance(engine, FastEvaluator):
            annealer = annealers.FastAnnealer(engine)
            least = min(self.cheap_steps, 4 * engine.slots.count())
        else:
            annealer = annealers.GeneralAnnealer(engine)
            least = min(self.cheap_steps, CHEAP_GENERAL_STEPS, engine.slots.count() // 10**6)
        scan = annealer.moves.scan
        self.offer_plain_designs(engine)
        while True:
            if (self.tries or self.refits) and _proof_ignores_budget(engine):
                self.effort = 1.0
            if self.tries and isinstance(annealer, annealers.FastAnnealer):
                yield from self._refit(Refitter(annealer, watch))
            rng = np.random.default_rng([self.job.seed, self.round, self.stage])
            plan = RUGGED_ROUNDS if self.rugged else ROUNDS
            hottest, softness, from_best = plan[self.round % len(plan)]
            hottest *= annealer.heat
            if self.rugged:
                hottest *= min(1.0, RUGGED_SLOTS / len(annealer.moves.active))
            if self.stage == 0:
                order = annealers.order_of(engine.slots, self.first_design(engine, rng))
                self.offer(engine, order)
                self.order = (from_best and self.best.design) or order.tolist()
                self.to_match = 0.0 if from_best else self.best.value
                scans = annealer.scans * (1.0 if self.rugged else self.effort)
                self.length = self._length(scan, self.given_steps or max(least, int(scans * scan)))
            if not self.length or self.perfect:
                return
            stages = max(1, min(STAGES, self.length // 50))
            cooled = self.stage / (stages - 1) if stages > 1 else 1.0
            stage = annealers.Stage(
                temperature=self._temperature(hottest, annealer.coldest, cooled),
                softness=softness * max(0.0, 1 - 2 * cooled) ** 2,
                steps=(self.length + self.stage) // stages,
            )
            state = annealers.StageState.at(self.order, int(rng.integers(2**62)))
            charges = Charges.of(self.goal, self.rates, min(scan, stage.steps))
            annealer.run(state, stage, watch, charges)
            self.offer(engine, state.best)
            if self.stage == stages - 1 and self.length == LONGEST_SCANS * scan:
                rank = self._rank(engine, state.best)
                value = math.nan if rank is None else self.goal.value(rank)
                self.confirmed = math.isclose(value, self.to_match, rel_tol=1e-12)
            self.rates = charges.rates.tolist() if charges else []
            self.order, self.steps = state.order.tolist(), self.steps + stage.steps
            self.work += int(state.tally["work"])
            self.evaluations += int(state.tally["evaluations"])
            if self.round < TRIAL_ROUNDS:
                self.priced += int(state.tally["priced"])
                self.refused += int(state.tally["refused"])
            if self.stage == stages - 1 and self._needs_refits(annealer.moves):
                self.tries = TRIES
            self.round, self.stage = divmod(self.round * stages + self.stage + 1, stages)
            watch.report(f"round {self.round + 1}: best {self.goal.quantity} {self.best.value:.6g}")
            yield

    def _needs_refits(self, moves: annealers.Moves) -> bool:
        """A few slots do without, and a refit knows nothing of limits and targets."""
        whole = self.length == RUGGED_SCANS * moves.scan
        return self.rugged and whole and len(moves.active) > RUGGED_SLOTS and not self.goal.accounts

    def _refit(self, refitter: Refitter) -> Iterator[None]:
        """Refits have an allowance of their own, so that they take no rounds away."""
        engine, watch = refitter.annealer.engine, self.job.watch
        most = math.inf if self.given_steps else min(1.0, 2 * self.effort) * MOST_WORK
        while self.tries and self.refit_work < most and not self.perfect:
            rng = np.random.default_rng([self.job.seed, self.round, STAGES, self.refits])
            order, tries = np.array(self.order), 0
            if state := refitter.refit(order, rng):
                both = np.array([order, state.best])[:, : engine.slots.width]
                before, after = engine.evaluate(both, watch)[:, 1]
                tries = self.tries - 1
                if after < before * (1 - LEAST_GAIN):
                    tries = TRIES_FOR_BEST if after < self.best.value else TRIES
                self.offer(engine, state.best)
                self.order = (state.best if after <= before else order).tolist()
                self.refit_work += int(state.tally["work"])
                self.evaluations += int(state.tally["evaluations"])
            self.tries, self.refits = tries, self.refits + 1
            watch.report(f"round {self.round}: best {self.goal.quantity} {self.best.value:.6g}")
            yield
        self.tries = 0

    def _temperature(self, hottest: float, coldest: float, cooled: float) -> float:
        if not self.rugged:
            return float(hottest * (coldest / hottest) ** cooled**1.5)
        logs = np.log([hottest, hottest / RUGGED_COOLING, coldest])
        return float(np.exp(np.interp(cooled, [0, 1 - QUENCH, 1], logs)))

    def _length(self, scan: int, most_steps: int) -> int:
        """The steps of the round that starts now; 0 if the effort is spent.

        A proof's start is good enough once a long round, begun afresh, has found it again.
        """
        if self.confirmed and self.effort < 1:
            return 0
        scans = min(
            RUGGED_SCANS if self.rugged else LONGEST_SCANS, FIRST_SCANS * GROWTH**self.round
        )
        length = min(scans * scan, most_steps - self.steps)
        if self.work and not self.given_steps:
            affordable = (int(self.effort * MOST_WORK) - self.work) * self.steps // self.work
            length = min(length, affordable) if affordable >= scan else 0
        return length

    def offer_plain_designs(self, engine: Engine) -> None:
        """A tight limit may leave few designs but those that take the least."""
        for picks in [*self.goal.thrifty(), *([] if self.first is None else [self.first])]:
            self.offer(engine, annealers.order_of(engine.slots, picks))

    def offer(self, engine: Engine, order: np.ndarray) -> bool:
        """By its true value: a stage's energies may have been softened."""
        if (rank := self._rank(engine, order)) is None:
            return False
        value = self.goal.value(rank)
        key = list(rank[1:]) if self.goal.target is None else [value, *rank]
        return self.best.offer(order.tolist(), value, key)

    def _rank(self, engine: Engine, order: np.ndarray) -> Rank | None:
        found = self.goal.best(engine, order[None, : engine.slots.width], self.job.watch)
        return found[1] if found else None
