"""Our own heuristic for plans: improve one plan at a time, for the states that the others miss."""

import math
import random
from dataclasses import astuple

import numpy as np

from flowcert.exact.flows.union import MOST_STATES, Chances, Union
from flowcert.exact.job import Job, Outcome
from flowcert.exact.watch import Stopped, Watch
from flowcert.heuristics.flow_loading import Loading, Tables, Way
from flowcert.heuristics.flow_router import Risks, Router, own_risks
from flowcert.heuristics.flow_search import feasible_units, flow_of_json
from flowcert.heuristics.settings import Settings
from flowcert.models.network import Network

STEPS = 8000
ROUND = 200
# No plan is added to a set whose diagram has this many states: the next might be too large.
CROWDED = MOST_STATES // 8

Units = dict[Way, int]


def search_plans(network: Network, count: int, job: Job, settings: Settings) -> Outcome:
    """A reliable set of at most `count` flows. `settings.steps` is the number of reroutings."""
    steps = settings.steps or STEPS
    search = _Search(network, count, job.watch)
    section = f"plans search seed={job.seed} steps={steps}"
    done, reason = 0, None
    if saved := job.checkpoint.load(section):
        done = saved["steps"]
        search.restore(saved)
    # With many plans the rounds are shorter, so that each plan gets its turn.
    length = max(10, min(ROUND, steps // (2 * count)))
    try:
        while done < steps and search.value > 0:
            if not search.improve(min(length, steps - done), random.Random(f"{job.seed} {done}")):
                break
            done = min(steps, done + length)
            if job.checkpoint.due() or done == steps:
                job.checkpoint.save(section, {"steps": done, **search.saved()})
    except Stopped as stop:
        reason = str(stop)
    design = tuple(search.tables.flow(units) for units in search.best)
    history = tuple((seconds, value) for seconds, value in search.history)
    return Outcome(design or None, reason=reason, history=history, details={"steps": done})


class _Search:
    def __init__(self, network: Network, count: int, watch: Watch) -> None:
        self.tables, self.chances = Tables(network), Chances(network)
        self.count, self.watch = count, watch
        self.plans: list[Units] = []
        self.best: list[Units] = []
        self.value = math.inf
        self.stalled = 0
        self.history: list[tuple[float, float]] = []

    def saved(self) -> dict:
        sets = [
            [[astuple(route) for route in self.tables.flow(units)] for units in plans]
            for plans in (self.plans, self.best)
        ]
        return {"sets": sets, "facts": [self.value, self.stalled, list(self.history)]}

    def restore(self, state: dict) -> None:
        self.plans, self.best = (
            [self.tables.units(flow_of_json(flow)) for flow in plans] for plans in state["sets"]
        )
        self.value, self.stalled, self.history = state["facts"]

    def improve(self, steps: int, rng: random.Random) -> bool:
        """Add a plan, or replace the oldest by the best one met. False if there is no flow."""
        router = Router(self.tables, own_risks(self.tables), rng, self.watch)
        if not self.plans:
            if (first := feasible_units(router)) is None:
                return False
            self.plans = [first]
            self._record(self._union(self.plans).unreliability)
        # When no single plan can be bettered, half of them make way for a new attempt.
        if self.stalled > len(self.plans):
            self.plans, self.stalled = rng.sample(self.best, -(-len(self.best) // 2)), -1
        others, union = self.plans, self._union(self.plans)
        before = union.unreliability
        if len(others) >= self.count or union.size >= CROWDED:
            others = others[1:]
            union = self._union(others)
        if not union.unreliability:
            self.plans = others
            return True
        router = Router(self.tables, self._risks_if(union), rng, self.watch)
        router.loading = Loading(self.tables, dict(sorted(self.plans[0].items())))
        met: dict[tuple[int, ...], Units] = {}
        for _ in router.anneal(steps):
            met.setdefault(self._needs(router.loading), dict(router.loading.units))
        values = union.with_each(self.chances.table(list(met)), self.watch)
        at = self._pick(values, rng)
        gains = values[at] < union.unreliability * (1 - 1e-12) or not others
        self.plans = [*others, list(met.values())[at]] if gains else others
        self.stalled = 0 if values[at] < before * (1 - 1e-12) else self.stalled + 1
        self._record(float(values[at]))
        return True

    def _pick(self, values: np.ndarray, rng: random.Random) -> int:
        """The best plan; but after a restart a lesser one, or the old set would come back."""
        order = np.argsort(values, kind="stable")
        return int(order[rng.randrange(min(len(order), 20)) if self.stalled < 0 else 0])

    def _record(self, value: float) -> None:
        if value < self.value * (1 - 1e-12):
            self.best, self.value = list(self.plans), value
            self.history.append((self.watch.elapsed(), value))
            self.watch.report(f"search: unreliability {value:.9g}")

    def _needs(self, loading: Loading) -> tuple[int, ...]:
        return tuple(loading.need(part) for part in self.chances.parts)

    def _union(self, plans: list[Units]) -> Union:
        needs = [self._needs(Loading(self.tables, units)) for units in plans]
        return Union(self.chances, self.chances.table(needs), self.watch)

    def _risks_if(self, union: Union) -> Risks:
        """Each component's risks, given that all the plans of `union` have failed."""
        risks: list = [(0.0,)] * len(self.tables.levels)
        for part, masses in zip(self.chances.parts, union.masses_if_failed(), strict=True):
            tails = np.cumsum(masses[::-1])[::-1]
            shortfalls = np.concatenate([[0.0], np.cumsum(masses[:-1])])
            rare = -np.log1p(-np.minimum(shortfalls, 0.5))
            risks[part] = np.where(shortfalls < 0.5, rare, -np.log(tails + 1e-300)).tolist()
        return risks
