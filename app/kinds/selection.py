"""The selection problem: which elements to buy for each slot, and how many."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from flowcert.exact.reliability.auto import compute_reliability
from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.target import reach
from flowcert.exact.runtime.watch import STOPS, Stopped, Watch, reason_for, uncounted
from flowcert.exact.selection.evaluator import SelectionEvaluator
from flowcert.exact.selection.front import trace
from flowcert.exact.selection.model import model_for, rules_for
from flowcert.exact.selection.parts import relaxed_bound
from flowcert.exact.selection.proof import prove
from flowcert.exact.selection.rules import built, problem_of, read_design, violations
from flowcert.exact.selection.space import space_of
from flowcert.exact.selection.structure import exact_value
from flowcert.heuristics.published.coit_smith import selection_ga
from flowcert.heuristics.search.selection import part_search, selection_search, sketch
from flowcert.heuristics.settings import Settings
from flowcert.kinds.base import Assessment, Kind, Method
from flowcert.models.designs import Selection
from flowcert.models.errors import InputError
from flowcert.models.network import Network
from flowcert.models.purchases import Bill, spelt
from flowcert.models.results import jsonable

SKETCH_SHARE = 1 / 3  # Of a front's time, at most, for its first designs.
# The MDD for all designs gets this share of the time. Without it, the bound on the optimum and
# those on the designs get so long.
COMPILING_SHARE, BOUND_SECONDS, DESIGN_SECONDS, LEAST_SECONDS = 0.4, 10.0, 15.0, 2.0
# A slot with too many elements is still evaluated, up to this many.
MOST_ELEMENTS = 100


class SelectionKind(Kind[Selection]):
    _prepared = False
    _too_large: str | None = None  # Why there is no MDD for all designs, if there is none.

    def read_design(self, raw: Any) -> Selection:
        return read_design(self.network, raw)

    def prepare(self, watch: Watch) -> None:
        if not self._prepared:
            self._prepared, share = True, watch.within(watch.remaining() * COMPILING_SHARE)
            with suppress(InputError, *STOPS):  # The methods meet these again, and say so.
                if not rules_for(self.network, watch).shortage():
                    try:
                        space_of(model_for(self.network, share), share)
                    except STOPS as stop:
                        watch.check()
                        late = "there was no time to compile it"
                        self._too_large = late if share.expired() else reason_for(stop)

    def assess(self, design: Selection, watch: Watch) -> Assessment:
        worth = self._assess(design, watch, watch)
        if worth.reliability is None and (worth.bounds or not worth.violations):
            watch.check()
            raise Stopped("the reliability is known only within bounds")
        return worth

    def bound_all(
        self, designs: Sequence[Selection], watch: Watch, grace: Watch
    ) -> list[Assessment] | None:
        if self._too_large is None:
            return None
        seconds = min(DESIGN_SECONDS, max(LEAST_SECONDS, watch.remaining() / 4))
        worths, share = list[Assessment](), grace.within(seconds)
        with suppress(*STOPS):
            for done, design in enumerate(designs):
                grace.check()
                own = grace.within(
                    max(LEAST_SECONDS / 4, share.remaining() / (len(designs) - done))
                )
                worths.append(self._assess(design, own, grace))
        return worths

    def _assess(self, design: Selection, engines: Watch, watch: Watch) -> Assessment:
        """If the `engines` run out of time it has bounds, unless those straddle the target."""
        network, problem = self.network, problem_of(self.network)
        bill, target = Bill.of_design(network, design), problem.target
        broken = (*violations(network, design), *bill.violations(problem))
        total = None if target is None else bill.price
        worth, slots = (
            Assessment(None, None, broken, total, price=bill.price),
            problem.supplies(network),
        )
        if any(len(design.get(x.id, ())) > max(x.copies[1], MOST_ELEMENTS) for x in slots):
            return worth
        chosen, target = built(network, design, watch, capped=True), target or Fraction(0)
        known = compute_reliability(chosen, engines)
        works, fails = known.upper, known.unreliability_lower
        if known.exact:
            worth = replace(worth, reliability=works, unreliability=fails)
            met = reach(target, (works, fails), lambda _: exact_value(chosen, watch))[0]
        else:
            met = reach(target, (works, fails), lambda _: Fraction(1))[0]
            sure = reach(target, (known.lower, known.unreliability_upper), lambda _: Fraction(0))[0]
            worth = replace(worth, bounds=known) if sure or not met else worth
        figure = f"{'at most ' * (not known.exact)}{works:.12g}"
        missed = f"its reliability of {figure} is below the target of {spelt(target)}"
        return worth if met else replace(worth, violations=(*broken, missed))

    def cross_check(self, design: Selection, watch: Watch) -> Fraction:
        with uncounted():
            from flowcert.exact.reliability.cross_check import cross_check
        return cross_check(built(self.network, design, watch), watch)

    def start(self, job: Job) -> Any:
        if self._too_large:
            return part_search(self.network, job, Settings()).design
        return selection_search(self.network, job, Settings(), quick=True).design

    def prove(self, job: Job, start: Selection | None) -> Outcome:
        if self._too_large is None:
            return prove(self.network, job, start)
        share = job.watch.within(min(BOUND_SECONDS, job.watch.remaining() / 2))
        bound = relaxed_bound(rules_for(self.network, job.watch), share)
        return bound if bound.proved else replace(bound, design=start, reason=self._partly())

    def _partly(self) -> str:
        return f"only parts of the network were searched, for want of its MDD: {self._too_large}"

    def front(self, job: Job, front: Front) -> None:
        self.prepare(job.watch)
        whole, watch = self._too_large is None, job.watch
        if not whole or job.checkpoint.load("selection sketch") is None:
            share = watch.within(watch.remaining() * (SKETCH_SHARE if whole else 1))
            with suppress(Stopped):
                for design in sketch(self.network, replace(job, watch=share), whole):
                    worth = self._assess(design, share.within(DESIGN_SECONDS), share)
                    if worth.unreliability is not None and worth.price is not None:
                        front.offer(worth.price, worth.unreliability, jsonable(design))
            front.save()
            job.checkpoint.save("selection sketch", True)
        if not whole:
            raise Stopped(self._partly())
        trace(self.network, job, front)

    def heuristics(self) -> Mapping[str, Method]:
        return {"ga": partial(selection_ga, self.network), "search": self._search}

    def _search(self, job: Job, settings: Settings) -> Outcome:
        self.prepare(job.watch)
        if self._too_large is None:
            return selection_search(self.network, job, settings)
        found = part_search(self.network, job, settings)
        return replace(found, reason=found.reason or self._partly())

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
