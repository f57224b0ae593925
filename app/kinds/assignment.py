"""Two-type component assignment (Lin and Yeh, 2011)."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from flowcert.exact.assignment.evaluator import (
    MOST_FLOWS,
    AssignmentEvaluator,
    Engine,
    engine_for,
    read_design,
    restricted_engine,
)
from flowcert.exact.assignment.exactly import exact_value
from flowcert.exact.assignment.exhaustive import exhaust
from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.assignment.goal import Goal, plainly_infeasible, without_search
from flowcert.exact.assignment.loads import TooManyFlows
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.reliability.auto import compute_reliability
from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.target import reach
from flowcert.exact.runtime.watch import STOPS, Stopped, Watch, reason_for, uncounted
from flowcert.heuristics.published.lin_yeh import assignment_ga
from flowcert.heuristics.search.assignment import assignment_search, quick_design
from flowcert.heuristics.search.restricted import restricted_search
from flowcert.heuristics.settings import Settings
from flowcert.kinds.assignment_front import assignment_front
from flowcert.kinds.base import Assessment, Kind, Method
from flowcert.kinds.unlisted import DESIGN_SECONDS, DESIGN_SHARE, Unlisted
from flowcert.models.errors import InputError
from flowcert.models.network import Network
from flowcert.models.purchases import Bill, spelt

# How long the second opinion on a design may take, where the solvers' evaluator is far quicker.
SECOND_OPINION_SECONDS = 3.0
# How long past the time limit an arbitrary design may be evaluated, if no search could begin.
LAST_RESORT_SECONDS = 1.0
LATE_START_SHARE = 1 / 3
LISTING_SHARE = 1 / 2
# Of the flows kept. The GA evaluates every design under the budget, which all would make too slow.
GA_SHARE = 1 / 3

Assignment = Mapping[str, str]


class AssignmentKind(Kind[Assignment]):
    slow_to_compile = True

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.slots = Slots(network)
        self._slow = self._prepared = False
        self._unlisted: Unlisted | None = None
        self._known: dict[bytes, tuple[float, float, str | None]] = {}

    @cached_property
    def goal(self) -> Goal:
        return Goal.of(self.slots)

    def read_design(self, raw: Any) -> Assignment:
        return read_design(self.slots, raw)

    def prepare(self, watch: Watch) -> None:
        if self._prepared:
            return
        self._prepared = True
        with suppress(*STOPS):
            if cause := self._why_unlisted(watch):
                share = watch.within(watch.remaining() * 2 / 3)
                self._unlisted = Unlisted(restricted_engine(self.network, share), cause)

    def _why_unlisted(self, watch: Watch) -> str | None:
        """Try to list the flows, unless this thread has failed to in about as much time."""
        failures: dict[float, str] = per_thread.kept("unlisted", self.network.digest, dict)
        share = watch.within(watch.remaining() * LISTING_SHARE)
        if failures and (seconds := max(failures)) >= share.remaining() / 2:
            return failures[seconds]
        seconds = share.remaining()
        try:
            engine_for(self.network, share, MOST_FLOWS)
        except STOPS as stop:
            watch.check()
            cause = "there was no time to list them all" if share.expired() else reason_for(stop)
            failures[math.inf if isinstance(stop, TooManyFlows) else seconds] = cause
            return cause
        return None

    def bound_all(
        self, designs: Sequence[Assignment], watch: Watch, grace: Watch
    ) -> list[Assessment] | None:
        if self._unlisted is None:
            return None
        share, worths = watch.within(min(DESIGN_SECONDS, DESIGN_SHARE * watch.remaining())), []
        with suppress(*STOPS):
            for done, design in enumerate(designs):
                grace.check()
                worth = self._bought(design)
                if (picks := self.slots.rows(design)) is not None:
                    seconds = share.remaining() / (len(designs) - done)
                    worth = self._bounded(worth, picks, grace, seconds)
                worths.append(worth)
        return worths

    def _bounded(
        self, worth: Assessment, picks: np.ndarray, watch: Watch, seconds: float
    ) -> Assessment:
        """A design that the bounds leave on both sides of the target is not assessed."""
        assert self._unlisted is not None
        found = self._unlisted.bounds(picks, watch, seconds)
        met = self._unlisted.reaches(picks, found, watch)
        if met is None:
            return worth
        if not met:
            worth = self._missed(worth, f"{'at most ' * (not found.exact)}{found.upper:.12g}")
        if found.exact:
            return replace(worth, reliability=found.lower, unreliability=found.unreliability_lower)
        return replace(worth, bounds=found)

    def _bought(self, design: Assignment) -> Assessment:
        """All that needs no reliability."""
        bill = Bill.of_design(self.network, design)
        violations = (*self.slots.violations(design), *bill.violations(self.slots.problem))
        total = bill.price if self.minimises_total else None
        return Assessment(None, None, violations, total, price=bill.price)

    def _missed(self, worth: Assessment, figure: str) -> Assessment:
        target = spelt(self.goal.target or Fraction(0))
        missed = f"its reliability of {figure} is below the target of {target}"
        return replace(worth, violations=(*worth.violations, missed))

    def assess(self, design: Assignment, watch: Watch) -> Assessment:
        """A design that only exceeds the stock or a limit still gets its reliability."""
        worth, picks = self._bought(design), self.slots.rows(design)
        if self.slots.chosen(design) is None:
            return worth
        known = None if picks is None else self._known.get(picks.tobytes())
        works, fails, reason = known or self._chances(self.built(design), picks, watch)
        details = {"no_flow": reason} if reason and not works else {}
        worth = replace(worth, reliability=works, unreliability=fails, details=details)

        def exactly(_: int) -> Fraction:
            if picks is None:
                return self.cross_check(design, watch)
            return exact_value(engine_for(self.network, watch), picks, watch)

        if (target := self.goal.target) and not reach(target, (works, fails), exactly)[0]:
            return self._missed(worth, f"{works:.12g}")
        return worth

    def _chances(
        self, built: Network, picks: np.ndarray | None, watch: Watch
    ) -> tuple[float, float, str | None]:
        """From the built network alone, unless that means listing very many flows."""
        if self.network.budget is not None and picks is not None:
            if not self._slow:
                bounds = compute_reliability(built, watch.within(SECOND_OPINION_SECONDS))
                if bounds.exact:
                    return bounds.lower, bounds.unreliability_lower, bounds.reason
            with suppress(*STOPS):
                share = watch.within(watch.remaining() / 2)
                works, fails = engine_for(self.network, share).evaluate(picks[None], share)[0]
                self._slow = True
                return float(works), float(fails), None
        bounds = compute_reliability(built, watch)
        if not bounds.exact:
            raise Stopped(bounds.reason or "the design could not be evaluated exactly")
        return bounds.lower, bounds.unreliability_lower, bounds.reason

    def cross_check(self, design: Assignment, watch: Watch) -> Fraction:
        with uncounted():
            from flowcert.exact.reliability.cross_check import cross_check
        return cross_check(self.built(design), watch)

    def start(self, job: Job) -> Assignment | None:
        if self._unlisted or plainly_infeasible(self.slots, self.goal):
            return None
        return quick_design(self.network, job)

    def prove(self, job: Job, start: Assignment | None) -> Outcome:
        with uncounted():
            from flowcert.exact.assignment.proof import prove
        watch = job.watch
        if self._unlisted:
            picks = None if start is None else self.slots.picks(start)
            quick = without_search(self.slots, self.goal, picks)  # It needs no flows.
            return quick or self._search(job, Settings())
        if outcome := plainly_infeasible(self.slots, self.goal):
            return outcome
        if start is None:
            try:
                engine_for(self.network, watch)
            except STOPS as stop:
                return self._last_resort(watch, reason_for(stop))
            # Compiling took more than the start's share of the time, but is now done.
            share = watch.within(watch.remaining() * LATE_START_SHARE)
            start = self.start(replace(job, watch=share))
        return prove(self.network, job, start)

    def front(self, job: Job, front: Front) -> None:
        self.prepare(job.watch)
        if self._unlisted is None or obstacle(self.network):
            assignment_front(self.network, job, front)
        elif self._unlisted.cause == str(TooManyFlows()):
            cause = "a front needs all the flows, and there are too many to list"
            raise InputError(f"{cause}; sweep the price limit instead")
        else:
            raise Stopped(f"a front needs all the flows, and {self._unlisted.cause}")

    def warm_up(self, job: Job) -> None:
        with uncounted():
            from flowcert.exact.assignment.proof.search import warm_up
        warm_up(self.network, job)

    def _last_resort(self, watch: Watch, reason: str) -> Outcome:
        """Any design will do, but not one whose evaluation would run far past the time limit."""
        picks, design = (self.goal.thrifty() or [self.slots.first()])[0], None
        if self.goal.target or not self.goal.keeps(picks[None])[0]:
            return Outcome(None, least_total=self.goal.least_price(), reason=reason)
        share = watch.extended(watch.remaining() / 2 + LAST_RESORT_SECONDS)
        found = compute_reliability(self.slots.built(picks), share)
        if found.exact:
            self._known[picks.tobytes()] = found.lower, found.unreliability_lower, found.reason
            design = self.slots.design(picks)
        return Outcome(design, least_unreliability=0.0, reason=reason)

    def heuristics(self) -> Mapping[str, Method]:
        return {"ga": self._ga, "search": self._search}

    def _ga(self, job: Job, settings: Settings) -> Outcome:
        if outcome := plainly_infeasible(self.slots, self.goal):
            return outcome
        self.prepare(job.watch)
        if self._unlisted is None:
            return assignment_ga(self.network, job, settings)

        def breed(job: Job, engine: Engine) -> Outcome:
            if isinstance(engine, FastEvaluator) and engine.structure.loads:
                engine = restricted_engine(self.network, job.watch, GA_SHARE)
            return assignment_ga(self.network, job, settings, engine)

        return self._unlisted.search(breed, job)

    def _search(self, job: Job, settings: Settings) -> Outcome:
        if outcome := plainly_infeasible(self.slots, self.goal):
            return outcome
        self.prepare(job.watch)
        if self._unlisted is None:
            return assignment_search(self.network, job, settings)
        return self._unlisted.search(
            lambda job, engine: restricted_search(engine, job, settings), job
        )

    def other_methods(self) -> Mapping[str, Method]:
        return {"exhaustive": lambda job, _: exhaust(self.network, job)}

    def built(self, design: Assignment) -> Network:
        chosen = self.slots.chosen(design)
        if chosen is None:
            raise InputError("every slot needs a component of its own type", "design")
        return self.slots.filled(chosen)

    def labels(self, design: Assignment) -> Mapping[str, str]:
        return dict(design)

    def evaluator(self) -> AssignmentEvaluator:
        return AssignmentEvaluator(self.network)


KIND = AssignmentKind
