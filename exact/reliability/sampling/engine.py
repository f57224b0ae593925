"""The sample engine: choose where to sample, draw, and give the Clopper-Pearson interval."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import betaincinv

from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.reliability.decomposition.model import (
    BoxModel,
    model_of_graph,
    model_of_network,
)
from flowcert.exact.reliability.portfolio import SECOND
from flowcert.exact.reliability.reduce import reduced_graph
from flowcert.exact.reliability.sampling.boxes import open_boxes
from flowcert.exact.reliability.sampling.cover import covering_strata
from flowcert.exact.reliability.sampling.estimate import MISS, Estimate, Sampling
from flowcert.exact.reliability.sampling.rounding import rounded
from flowcert.exact.reliability.sampling.strata import Strata
from flowcert.exact.reliability.sampling.trials import Tally, Trials
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import STOPS, Stopped, Watch
from flowcert.models.network import Network

USUAL_SAMPLES, USUAL_WORK = 10**7, 10 * SECOND
FIRST_SAMPLES, PILOT_SAMPLES, PILOT_WORK = 8, 1000, 0.002 * SECOND
FIRST_WORK = 500_000
# No more samples are drawn than give this relative precision for certain.
PRECISION = 1e-5
# The cover is tried below this share of failures.
RARE = 0.05
# Strata that hold more than this are not worth the time that it takes to draw from them.
MOST_MASS = 0.8
# With fewer seconds than this for each component, the graph's reductions would take too many.
REDUCING = 4e-4
DIGITS = (10, 7, 5, 3, 2)


def clopper_pearson(least: Any, most: Any, samples: int, miss: Any) -> tuple[Any, Any]:
    """The exact interval for a probability, from `least` to `most` hits. These may be arrays."""
    lower = betaincinv(np.maximum(least, 1), samples - least + 1, miss / 2)
    upper = betaincinv(most + 1, np.maximum(samples - most, 1), 1 - miss / 2)
    return np.where(least > 0, lower, 0.0), np.where(most < samples, upper, 1.0)


class Sampler:
    """Samples of one model. `tally` is valid wherever a run is stopped."""

    def __init__(self, model: BoxModel, roundings: int, seed: int, watch: Watch) -> None:
        self.trials, self.roundings = Trials(model, watch), roundings
        self.seeds = np.random.SeedSequence(seed)
        self.tallies: list[Tally] = []

    @property
    def tally(self) -> Tally | None:
        return next((tally for tally in reversed(self.tallies) if tally.samples), None)

    def _begin(self, strata: Strata) -> Tally:
        """Each stage has a stream of its own, as no sample may choose the rule that counts it."""
        key = self.seeds.generate_state(len(self.tallies) + 1, np.uint64)[-1]
        self.tallies.append(Tally(strata, key))
        return self.tallies[-1]

    def _pilot(self, strata: Strata, watch: Watch) -> Tally:
        pilot = self._begin(strata)
        self.trials.extend(pilot, FIRST_SAMPLES, watch)
        samples = min(PILOT_SAMPLES, PILOT_WORK * pilot.samples // pilot.work)
        self.trials.extend(pilot, samples, watch)
        return pilot

    def plan(
        self, samples: int | None, watch: Watch, boxes: bool = True, effort: float = 1.0
    ) -> tuple[Tally, float]:
        """An empty tally, and the samples to draw for it. With `samples`, no clock plays a part."""
        self.tallies = []
        pilot = self._pilot(self.trials.whole, watch)
        seconds, choices = watch.remaining(), [pilot.strata]
        usual, usual_work = math.ceil(effort * USUAL_SAMPLES), effort * USUAL_WORK
        work = (samples or usual) * pilot.work / pilot.samples
        if samples is None:
            work = min(work, usual_work) if math.isinf(seconds) else seconds * SECOND
        limit = watch if samples else watch.within(seconds / 2)
        if self.trials.graph.is_max_flow and pilot.failed < RARE * pilot.samples:
            with suppress(*STOPS):
                cover = covering_strata(self.trials.graph, self.trials.model.masses, limit)
                choices += (
                    [cover._replace(roundings=cover.roundings + self.roundings)] if cover else []
                )
        if boxes and (found := open_boxes(self.trials, self.roundings, work, limit)):
            choices.append(found)
        strata = min(choices, key=lambda strata: min(strata.mass, MOST_MASS))
        goal = samples or _enough(strata)
        if samples is None and math.isinf(seconds):
            pilot = self._pilot(strata, watch)
            goal = min(goal, usual, usual_work * pilot.samples // pilot.work + 1)
        tally = self._begin(strata)
        tally.first_batch += FIRST_WORK * pilot.samples // pilot.work
        return tally, goal

    def estimate(self, miss: float) -> Estimate | None:
        if (tally := self.tally) is None:
            return None
        strata, failed, samples = tally.strata, tally.failed, tally.samples
        least, most = clopper_pearson(failed, failed + tally.undecided, samples, miss)
        share = (failed + tally.undecided / 2) / samples
        works, fails = strata.works + strata.mass * (1 - share), strata.fails + strata.mass * share
        interval = strata.bounds(float(least), float(most))
        return Estimate(works, fails, interval, strata.bounds(), samples)


def _enough(strata: Strata) -> float:
    """A 99% interval reaches at most 1.3 / sqrt(n) to either side."""
    decided = min(strata.works, strata.fails) * PRECISION
    if decided <= strata.mass * 1e-9:
        return math.inf if strata.mass else PILOT_SAMPLES
    return max(PILOT_SAMPLES, math.ceil((1.3 * strata.mass / decided) ** 2))


class Estimator:
    """Estimates of one network: from itself, or from an easier and a harder one that fit."""

    def __init__(self, network: Network, sampling: Sampling, watch: Watch) -> None:
        self.samples, self.effort = sampling.samples, sampling.effort
        hurried = not self.samples and watch.remaining() < REDUCING * len(network.components)
        models = _models(network, hurried, watch)
        self.samplers = [Sampler(*model, sampling.seed, watch) for model in models]

    def run(self, watch: Watch, each: Callable[[], None]) -> None:
        """Start afresh, and call `each` now and then. Raises Stopped if the watch ends the run."""
        plans = []
        for left, sampler in zip((len(self.samplers), 1), self.samplers, strict=False):
            share = watch if self.samples else watch.within(watch.remaining() / left)
            plans.append((sampler.trials, *sampler.plan(self.samples, share, effort=self.effort)))
        # Two samplers take turns, so that a stop finds both about as far on.
        most = PILOT_SAMPLES if len(plans) > 1 else math.inf
        while any(tally.samples < goal for _, tally, goal in plans):
            for trials, tally, goal in plans:
                trials.extend(tally, min(goal, most), watch, each)
            most += most // 2

    def estimate(self, miss: float = MISS) -> Estimate | None:
        easier, harder = (self.samplers[i].estimate(miss) for i in (0, -1))
        if easier is None or harder is None:
            return None
        estimate = Estimate(
            (easier.reliability + harder.reliability) / 2,
            (easier.unreliability + harder.unreliability) / 2,
            _between(easier.interval, harder.interval),
            _between(easier.bounds, harder.bounds),
            min(easier.samples, harder.samples),
        )
        return estimate.within(estimate.bounds)


def _between(easier: Bounds, harder: Bounds) -> Bounds:
    return replace(easier, lower=harder.lower, unreliability_upper=harder.unreliability_upper)


def _models(network: Network, hurried: bool, watch: Watch) -> list[tuple[BoxModel, int]]:
    """Each with the roundings that its masses have been through."""
    if support.MAX_FLOW.covers(network) and not hurried:
        graph = reduced_graph(network, network.commodities[0], watch)
        if graph.links:
            return [(model_of_graph(graph), graph.roundings)]
    with suppress(Stopped):
        return [(model_of_network(network, watch), 0)]
    for digits in DIGITS:
        watch.check()
        with suppress(Stopped):
            pair = (rounded(network, digits, harder, watch) for harder in (False, True))
            return [(model_of_network(one, watch), 0) for one in pair]
    watch.check()
    raise Stopped("the numbers, even when rounded, are too large for the sample engine")
