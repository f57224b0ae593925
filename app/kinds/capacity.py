"""The capacity problem: the least total of units that reaches a reliability target."""

from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from typing import Any

from flowcert.exact.capacity.cut_milp import cut_milp
from flowcert.exact.capacity.evaluator import CapacityEvaluator
from flowcert.exact.capacity.model import model_for
from flowcert.exact.capacity.proof import prove
from flowcert.exact.capacity.rules import built, read_design
from flowcert.exact.capacity.target import reaching
from flowcert.exact.reliability.auto import compute_reliability
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.watch import Stopped, Watch, uncounted
from flowcert.heuristics.published.hamed import capacity_ga
from flowcert.heuristics.search.capacity import capacity_search
from flowcert.heuristics.settings import Settings
from flowcert.kinds.base import Assessment, Kind, Method
from flowcert.models.capacity import MAX_BINOMIAL_UNITS
from flowcert.models.errors import InputError
from flowcert.models.network import Network

Units = Mapping[str, int]

# The proof finds better designs by itself, so its start need not be the best.
START_EFFORT = 0.02


class CapacityKind(Kind[Units]):
    @property
    def lowest_total(self) -> int:
        return len(self.network.edges)

    def read_design(self, raw: Any) -> Units:
        return read_design(self.network, raw)

    def assess(self, design: Units, watch: Watch) -> Assessment:
        model = model_for(self.network, watch)
        rules, total = model.rules, sum(design.values())
        violations, details = rules.violations(design), {"critical_edges": list(rules.critical)}
        if len(design) < len(rules.edges) or max(design.values()) > MAX_BINOMIAL_UNITS:
            return Assessment(None, None, tuple(violations), total, details)
        bounds = compute_reliability(self.built(design), watch)
        if not bounds.exact:
            raise Stopped(bounds.reason or "the reliability is known only within bounds")
        chances = bounds.lower, bounds.unreliability_lower
        if not violations and not reaching(model, None, [rules.units(design)], [chances], watch)[0]:
            violations.append(
                f"its reliability of {chances[0]:.12g} is below the target of "
                f"{float(rules.target):.15g}"
            )
        return Assessment(*chances, tuple(violations), total, details)

    def cross_check(self, design: Units, watch: Watch) -> Fraction:
        with uncounted():
            from flowcert.exact.reliability.cross_check import cross_check
        return cross_check(self.built(design), watch)

    def start(self, job: Job) -> Any:
        return capacity_search(self.network, job, Settings(), START_EFFORT).design

    def prove(self, job: Job, start: Units | None) -> Outcome:
        return prove(self.network, job, start)

    def heuristics(self) -> Mapping[str, Method]:
        methods = {"ga": capacity_ga, "search": capacity_search}
        return {name: partial(method, self.network) for name, method in methods.items()}

    def built(self, design: Units) -> Network:
        for edge in self.network.edges:
            if edge.id not in design:
                raise InputError(f"{edge.label} is given no units", "design")
        return built(self.network, design)

    def labels(self, design: Units) -> Mapping[str, str]:
        return {edge: f"{units} unit{'s' * (units != 1)}" for edge, units in design.items()}

    def milp(self, watch: Watch) -> Any:
        return cut_milp(model_for(self.network, watch).rules, watch)

    def evaluator(self) -> CapacityEvaluator:
        return CapacityEvaluator(self.network)


KIND = CapacityKind
