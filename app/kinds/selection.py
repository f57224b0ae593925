"""The selection problem: which elements to buy for each slot, and how many."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from flowcert.exact.reliability.auto import compute_reliability
from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.target import reach
from flowcert.exact.runtime.watch import Stopped, Watch, uncounted
from flowcert.exact.selection.evaluator import SelectionEvaluator
from flowcert.exact.selection.front import trace
from flowcert.exact.selection.proof import prove
from flowcert.exact.selection.rules import built, problem_of, read_design, violations
from flowcert.exact.selection.structure import exact_value
from flowcert.heuristics.published.coit_smith import selection_ga
from flowcert.heuristics.search.selection import selection_search, sketch
from flowcert.heuristics.settings import Settings
from flowcert.kinds.base import Assessment, Kind, Method
from flowcert.models.designs import Selection
from flowcert.models.network import Network
from flowcert.models.purchases import Bill, spelt

# The proof finds better designs by itself, so its start need not be the best.
START_EFFORT, SKETCH_EFFORT, SKETCH_SHARE = 0.05, 0.005, 1 / 3
# A slot with too many elements is still evaluated, up to this many.
MOST_ELEMENTS = 100


class SelectionKind(Kind[Selection]):
    def read_design(self, raw: Any) -> Selection:
        return read_design(self.network, raw)

    def assess(self, design: Selection, watch: Watch) -> Assessment:
        network, problem = self.network, problem_of(self.network)
        bill, target = Bill.of_design(network, design), problem.target
        broken = violations(network, design) + bill.violations(problem)
        worth = Assessment(
            None, None, total=None if target is None else bill.price, price=bill.price
        )
        slots = problem.supplies(network)
        if any(len(design.get(x.id, ())) > max(x.copies[1], MOST_ELEMENTS) for x in slots):
            return replace(worth, violations=tuple(broken))
        chosen = self.built(design)
        bounds = compute_reliability(chosen, watch)
        if not bounds.exact:
            raise Stopped(bounds.reason or "the reliability is known only within bounds")
        works, fails = bounds.lower, bounds.unreliability_lower
        if target and not reach(target, (works, fails), lambda _: exact_value(chosen, watch))[0]:
            broken.append(f"its reliability of {works:.12g} is below the target of {spelt(target)}")
        return replace(worth, reliability=works, unreliability=fails, violations=tuple(broken))

    def cross_check(self, design: Selection, watch: Watch) -> Fraction:
        with uncounted():
            from flowcert.exact.reliability.cross_check import cross_check
        return cross_check(self.built(design), watch)

    def start(self, job: Job) -> Any:
        return selection_search(self.network, job, Settings(), START_EFFORT).design

    def prove(self, job: Job, start: Selection | None) -> Outcome:
        return prove(self.network, job, start)

    def front(self, job: Job, front: Front) -> None:
        if job.checkpoint.load("selection sketch") is None:
            share = job.watch.within(job.watch.remaining() * SKETCH_SHARE)
            with suppress(Stopped):
                sketch(self.network, replace(job, watch=share), front, SKETCH_EFFORT)
            front.save()
            job.checkpoint.save("selection sketch", True)
        trace(self.network, job, front)

    def heuristics(self) -> Mapping[str, Method]:
        methods = {"ga": selection_ga, "search": selection_search}
        return {name: partial(method, self.network) for name, method in methods.items()}

    def built(self, design: Selection) -> Network:
        return built(self.network, design)

    def labels(self, design: Selection) -> Mapping[str, str]:
        def label(ids: tuple[str, ...]) -> str:
            parts = (name if n == 1 else f"{n} x {name}" for name, n in Counter(ids).items())
            return " + ".join(parts) or "none"

        return {slot: label(ids) for slot, ids in design.items()}

    def evaluator(self) -> SelectionEvaluator:
        return SelectionEvaluator(self.network)


KIND = SelectionKind
