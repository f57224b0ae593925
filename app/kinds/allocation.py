"""Allocation (Hassan, 2016): the one flow that is most likely to be carried."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from flowcert.exact.flows.check import may_fall_short
from flowcert.exact.job import Job, Outcome
from flowcert.exact.watch import Watch
from flowcert.heuristics.settings import Settings
from flowcert.kinds.base import Method
from flowcert.kinds.flows import OneFlow
from flowcert.models.designs import Flow
from flowcert.models.errors import InputError


class Allocation(OneFlow):
    """Where demand may go unmet, sending nothing is optimal, and outcomes say how much is unmet."""

    def prove(self, job: Job, start: Flow | None) -> Outcome:
        if not may_fall_short(self.network):
            return super().prove(job, start)
        history = ((job.watch.elapsed(), 0.0),)
        return self._with_unmet(Outcome((), True, least_unreliability=0.0, history=history))

    def heuristics(self) -> Mapping[str, Method]:
        methods = super().heuristics()
        if not may_fall_short(self.network):
            return methods
        return {name: partial(self._run, method) for name, method in methods.items()}

    def milp(self, watch: Watch) -> Any:
        if may_fall_short(self.network):
            raise InputError(
                "with 'at_most', sending nothing is optimal, so there is no MILP model"
            )
        return super().milp(watch)

    def _run(self, method: Method, job: Job, settings: Settings) -> Outcome:
        return self._with_unmet(method(job, settings))

    def _with_unmet(self, outcome: Outcome) -> Outcome:
        if outcome.design is None:
            return outcome
        unmet = self.check(outcome.design).unmet_demand  # type: ignore[arg-type]
        return replace(outcome, details={**outcome.details, "unmet_demand": unmet})


KIND = Allocation
