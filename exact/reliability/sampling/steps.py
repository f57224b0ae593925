"""Estimates under a demand curve."""

import math
from bisect import bisect_left
from collections.abc import Callable
from fractions import Fraction
from itertools import accumulate

import numpy as np

from flowcert.exact.graph.bypass import with_bypass
from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.reliability.auto import reduced_network
from flowcert.exact.reliability.bisection import ALWAYS, NEVER, tightened
from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.reliability.sampling.engine import Estimator
from flowcert.exact.reliability.sampling.estimate import MISS, Estimate, Sampling
from flowcert.exact.runtime import support
from flowcert.exact.runtime.margins import DIAGRAM_ROUNDINGS
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.models.network import Network

MOST_SAMPLED = 64
# Under a time limit, no more steps are sampled than can each have so many seconds.
LEAST_SECONDS = 0.02


def curve_estimator(
    network: Network, sampling: Sampling, watch: Watch
) -> "Estimator | StepEstimator":
    if support.BYPASS.covers(network):
        return Estimator(reduced_network(with_bypass(network), watch), sampling, watch)
    return StepEstimator(network, sampling, watch)


class StepEstimator:
    """Samples steps one by one. They share the risk of a miss, so all intervals hold at once.

    A step that is not sampled lies between its neighbours.
    """

    def __init__(self, network: Network, sampling: Sampling, watch: Watch) -> None:
        self.steps = steps = network.steps
        # With a given number of samples, no clock plays a part.
        room = math.inf if sampling.samples else watch.remaining() / LEAST_SECONDS
        count = int(max(3, min(MOST_SAMPLED, room)))
        self.places = list(range(len(steps)))
        if len(steps) > count:
            up_to = list(accumulate(share for share, _ in steps))
            marks = (Fraction(number, count - 1) for number in range(count))
            self.places = sorted({bisect_left(up_to, mark) for mark in marks})
        self.sampling = sampling._replace(effort=1 / len(self.places))
        self.estimators: dict[int, Estimator] = {}
        self.certain: dict[int, Bounds] = {}

    def run(self, watch: Watch, each: Callable[[], None]) -> None:
        for done, place in enumerate(self.places):
            watch.check()
            step, left = self.steps[place][1], len(self.places) - done
            if not step.total_demand or obstacle(step, watch):
                self.certain[place] = NEVER if step.total_demand else ALWAYS
                continue
            share = watch if self.sampling.samples else watch.within(watch.remaining() / left)
            try:
                if place not in self.estimators:
                    reduced = reduced_network(step, watch)
                    self.estimators[place] = Estimator(reduced, self.sampling, watch)
                self.estimators[place].run(share, each)
            except Stopped:
                if watch.expired() or not share.expired():
                    raise

    def estimate(self, miss: float = MISS) -> Estimate | None:
        drawn = {p: x.estimate(miss / len(self.places)) for p, x in self.estimators.items()}
        found = {place: estimate for place, estimate in drawn.items() if estimate}
        samples = sum(estimate.samples for estimate in found.values())
        found |= {place: Estimate.known(bounds) for place, bounds in self.certain.items()}
        if not samples and len(found) < len(self.places):
            return None
        found, shares = dict(sorted(found.items())), [float(share) for share, _ in self.steps]
        demands = np.array([step.total_demand for _, step in self.steps], float)

        def point(values: list[float]) -> float:
            return float(np.interp(demands, demands[list(found)], values) @ shares)

        def mean(known: list[Bounds]) -> Bounds:
            rows = dict.fromkeys(range(len(shares)), Bounds.unknown("sample"))
            rows |= zip(found, known, strict=True)
            return Bounds.mean(
                shares, [x for _, x in tightened([*rows.items()], DIAGRAM_ROUNDINGS)]
            )

        estimate = Estimate(
            point([x.reliability for x in found.values()]),
            point([x.unreliability for x in found.values()]),
            mean([x.interval for x in found.values()]),
            mean([x.bounds for x in found.values()]),
            samples,
        )
        return estimate.within(estimate.bounds)
