"""The most reliable design within the limits, or the cheapest that reaches the target."""

import math
from dataclasses import replace

from flowcert.exact.diagrams.quasi_reduced import ROOT
from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.runtime.branch_and_bound import WORST, Found, Score, cutoff, search_tree
from flowcert.exact.runtime.incumbent import Incumbent
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.margins import DIAGRAM_SAFETY
from flowcert.exact.runtime.watch import STOPS, Stopped, reason_for
from flowcert.exact.selection.ceiling import goal
from flowcert.exact.selection.dolls import Tightening, aim_below
from flowcert.exact.selection.model import SelectionModel, model_for, rules_for
from flowcert.exact.selection.relaxation import Relaxation
from flowcert.exact.selection.rules import Rules
from flowcert.exact.selection.space import Space, space_of
from flowcert.exact.selection.tree import SelectionTree, root_of
from flowcert.models.designs import Selection
from flowcert.models.network import Network
from flowcert.models.purchases import spelt

# A hard problem is first solved within these gaps, so that a stopped run has a good bound. Under a
# target they are shares of the price, which differs much less between designs.
GAPS = (*(1 - 0.5**halvings for halvings in range(40, 0, -1)), 0.25, 0.09)
PRICE_GAPS = (0.5, 0.35, 0.25, 0.16, 0.09, 0.04)
NO_WAY = "no design keeps all the limits at once"


def prove(network: Network, job: Job, start: Selection | None = None) -> Outcome:
    """The optimum or why there is none; at a limit, the best design so far and a bound."""
    proof = None
    try:
        rules = rules_for(network, job.watch)
        if reason := rules.shortage() or (rules.target and obstacle(network, job.watch)):
            return Outcome(None, proved=True, reason=reason)
        proof = _SelectionProof(rules, job)
        return proof.outcome(proof.run(space_of(model_for(network, job.watch), job.watch), start))
    except STOPS as stop:
        return proof.outcome(reason_for(stop)) if proof else Outcome(None, reason=reason_for(stop))


class _SelectionProof:
    def __init__(self, rules: Rules, job: Job) -> None:
        self.rules, self.target, self.job, self.watch = rules, rules.target, job, job.watch
        self.best = Incumbent[Found](job, "unreliability" if self.target is None else "price")
        self.bound, self.nodes = Score(0 if self.target is None else rules.price.least, 0.0), 0
        # A little is kept back, so that the gap still holds when the design is assessed again.
        self.gap = job.gap * (1 - 1e-6)
        if saved := job.checkpoint.load("selection"):
            best, bound, self.nodes = saved
            self.bound = Score(*bound)
            self.offer(Found.restored(best))

    @property
    def score(self) -> Score:
        return self.best.rank or WORST

    def value(self, score: Score) -> float:
        """The objective, as users count it."""
        if self.target is None or score == WORST:
            return score.unreliability
        return self.rules.price.float_of(score.total)

    def offer(self, found: Found | None) -> None:
        if found is not None:
            self.best.offer(found, self.value(found.score), found.score)

    def relay(self, text: str) -> None:
        """The driver's progress. It counts prices in grains, so only its gap is shown of them."""
        self.watch.report(text if self.target is None else "price: " + text.split(", ", 2)[-1])

    def shown(self, gap: float) -> bool:
        """Whether the best design is within this gap of the bound."""
        self.best.near_enough(self.value(min(self.bound, self.score)), f", {self.nodes:,} nodes")
        return self.bound >= goal(self.score, gap, self.target)

    def run(self, space: Space, start: Selection | None) -> str | None:
        """Gives the reason if no design is feasible, or none works. May raise Stopped."""
        if start is not None:
            self.offer(space.model.judged(self.rules.row(start), self.watch))
        bounds = Tightening(space, self.job, "selection")
        try:
            for relaxation, work in bounds.stages(lambda: aim_below(space, self.best.design)):
                self.bound = max(self.bound, root_of(relaxation, self.score).bound)
                rough = (GAPS if self.target is None else PRICE_GAPS) if bounds.stage else ()
                for gap in [*(gap for gap in rough if gap > self.gap), self.gap]:
                    if not self.shown(gap) and not self.search(relaxation, gap, work):
                        break
                if self.shown(self.gap):
                    self.trim(space.model)
                    return self.reason(relaxation)
                if self.job.checkpoint.due():
                    self.save(bounds)
        finally:
            self.save(bounds)
        return None

    def search(self, relaxation: Relaxation, gap: float, work: int | None) -> bool:
        """Try to show the gap within this work, or without a limit by the shared driver."""
        tree = SelectionTree(relaxation, self.score, gap, work or 0)
        if work is not None:
            left, found, nodes, _ = tree.explore([tree.root()], self.score, self.watch)
            bound, stopped = min((branch.bound for branch in left), default=WORST), None
        else:
            watch = self.watch.part(self.watch.memory_limit, self.relay)
            job = replace(self.job, gap=0.0, watch=watch)
            searched = search_tree(tree, self.best.design, job, self.bound)
            found, bound, nodes = searched.best, searched.bound, searched.nodes
            stopped = searched.stopped
        self.offer(found)
        self.bound = max(self.bound, min(bound, goal(self.score, gap, self.target)))
        self.nodes += nodes
        if stopped:
            raise Stopped(stopped)
        return self.shown(gap)

    def trim(self, model: SelectionModel) -> None:
        """Among equally reliable designs, users want none that spends what is left on nothing."""
        if self.target is None and (best := self.best.design):
            self.best.design = best._replace(design=tuple(model.trimmed(best.design, self.watch)))

    def save(self, bounds: Tightening) -> None:
        self.job.checkpoint.save("selection", (self.best.design, self.bound, self.nodes))
        bounds.save()

    def reason(self, relaxation: Relaxation) -> str | None:
        if self.best.design is not None:
            return obstacle(self.rules.network) if self.score.unreliability > 0.5 else None
        least = relaxation.by_price(ROOT)[-1] * DIAGRAM_SAFETY
        if self.target is None or least > 1 or relaxation.space.limits.min() < 0:
            return NO_WAY
        limited = any(resource.binds for resource in self.rules.resources)
        reason = f"no design{' within the limits' * limited} reaches the target of "
        most = math.ceil((1 - least) * 1e9) / 1e9
        figure = f": the reliability is at most {most:.9g}" if most < float(self.target) else ""
        return reason + spelt(self.target) + figure

    def outcome(self, reason: str | None) -> Outcome:
        best, bound = self.best.design, min(self.bound, cutoff(self.score))
        proved, known = bound >= cutoff(self.score), bound != WORST
        settled = known and (self.target is None or bound.total == self.score.total)
        priced = known and self.target is not None
        return Outcome(
            design=None if best is None else self.rules.design(best.design),
            proved=proved,
            least_unreliability=bound.unreliability * DIAGRAM_SAFETY if settled else None,
            least_total=int(bound.total) * self.rules.price.grain if priced else None,
            reason=reason,
            history=self.best.history,
            details={"nodes": self.nodes},
        )
