"""Reliability under a demand curve: the mean over its steps, weighted by their durations."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, pairwise

from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.reliability.bisection import Bisection, tightened
from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.runtime.margins import DIAGRAM_ROUNDINGS
from flowcert.exact.runtime.watch import Watch
from flowcert.models.network import Network

# A step gets an even share of the time left, as if no more than so many were waiting.
SHARES = 8
# An engine starts afresh, so a second try must have this many times as long as the first.
RETRY = 1.5

Evaluate = Callable[[Network, Watch], Bounds]


def mean_reliability(network: Network, watch: Watch, evaluate: Evaluate) -> Bounds:
    """Exact if all steps are. A step that is not evaluated is bounded by its neighbours."""
    steps = _Steps(network, watch, evaluate)
    steps.run()
    rows = tightened(steps.rows(), DIAGRAM_ROUNDINGS)
    places = {demand: place for place, demand in enumerate(steps.demands)}
    ends = pairwise([0, *(places[demand] + 1 for demand, _ in rows)])
    shares = [float(steps.before[high] - steps.before[low]) for low, high in ends]
    mean = Bounds.mean(shares, [bounds for _, bounds in rows])
    # A step that a quick test decides says nothing of the engine.
    tried = [steps.known[place] for place in steps.seconds] or [Bounds.unknown("sweep")]
    engine = max(tried, key=lambda x: (x.gap, min(x.upper, x.unreliability_upper))).engine
    return replace(mean, engine=engine, reason=None if mean.exact else steps.reason)


def exact_mean(network: Network, evaluate: Callable[[Network], Fraction]) -> Fraction:
    """The same in fractions."""
    steps = network.steps
    known = {place: evaluate(steps[place][1]) for place in {0, len(steps) - 1}}
    ranges = [(0, len(steps) - 1)]
    while ranges:
        low, high = ranges.pop()
        if known[low] == known[high]:
            known |= dict.fromkeys(range(low, high), known[low])
        elif (middle := (low + high) // 2) > low:
            known[middle] = evaluate(steps[middle][1])
            ranges += [(low, middle), (middle, high)]
    return sum((share * known[place] for place, (share, _) in enumerate(steps)), Fraction(0))


class _Steps(Bisection):
    """`before` has the share of the period below each step, and `seconds` the time it was given."""

    def __init__(self, network: Network, watch: Watch, evaluate: Evaluate) -> None:
        self.steps, self.engine = network.steps, evaluate
        super().__init__([step.total_demand for _, step in self.steps], SHARES, watch)
        self.before = [Fraction(0), *accumulate(share for share, _ in self.steps)]
        self.seconds: dict[int, float] = {}
        self.waiting, self.feasible = 1, len(self.steps)
        if math.isfinite(watch.remaining()):  # No time is kept for what a quick test rules out.
            self.feasible = bisect_left(self.steps, True, key=lambda x: bool(obstacle(x[1], watch)))

    def width(self, low: int, high: int) -> float:
        return float(self.before[high] - self.before[low + 1])

    def worthwhile(self, easier: Bounds, harder: Bounds) -> bool:
        """Bounds at a demand between help too, if the fall is greater than their gaps."""
        fall = harder.unreliability_lower - easier.unreliability_upper
        fall = max(fall, easier.lower - harder.upper)
        return super().worthwhile(easier, harder) or fall > max(easier.gap, harder.gap)

    def evaluate(self, place: int) -> Bounds:
        seconds = self.seconds[place] = self.watch.remaining() / self.waiting
        share = self.watch.within(seconds, f"demand {self.demands[place]}")
        share.report("starting")
        bounds = self.engine(self.steps[place][1], share)
        if not share.expired():
            self.seconds[place] = math.inf  # More time would not help.
        return bounds

    def probes(self) -> Iterator[int]:
        """After the bisection, the steps that ran out of time share what the others left."""
        places = super().probes()
        while True:
            for place in places:
                done = sum(place < self.feasible for place in self.seconds)
                self.waiting = max(1, min(SHARES, self.feasible - done))
                yield place
            left = self.watch.remaining()
            late = [p for p, had in self.seconds.items() if had * RETRY < left]
            if not (late := [place for place in late if not self.known[place].exact]):
                return
            place = max(late, key=lambda place: self.steps[place][0] * self.known[place].gap)
            fitting = left / max(RETRY * self.seconds[place], left / SHARES)
            self.waiting = max(1, min(len(late), int(fitting)))
            yield place
            places = self.middles()
