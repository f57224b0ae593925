"""Importance measures, from the derivatives of one diagram for each demand.

Reliability is linear in each component's tails. So the derivative by the tail at a level is the
gain from raising the component to that level from the one below, and every measure is a sum of
such gains. No two nearly equal numbers are subtracted.
"""

import math
from bisect import bisect_left

from flowcert.exact.diagrams.mdd import Diagram
from flowcert.exact.reliability.compile import compile_diagram
from flowcert.exact.reliability.levels import alike_steps
from flowcert.exact.runtime.watch import Watch
from flowcert.models.capacity import Capacity
from flowcert.models.network import Network
from flowcert.models.results import Importance
from flowcert.models.values import FrozenDict


def measure_importance(network: Network, watch: Watch) -> tuple[float, float, list[Importance]]:
    """Reliability, unreliability, and each component's importance. May raise Stopped."""
    capacities = [part.distribution for part in network.components]
    means = [dict.fromkeys(capacity.levels[1:], 0.0) for capacity in capacities]
    works, fails = [], []
    # The gains are linear in the reliability, so those of a demand curve are its steps' means.
    for share, step in alike_steps(network):
        watch.check()
        diagram = compile_diagram(step, watch)
        reliability, unreliability = diagram.evaluate(capacities)
        works.append(share * reliability)
        fails.append(share * unreliability)
        for mean, gains in zip(means, _gains(diagram, capacities), strict=True):
            for level, gain in gains.items():
                mean[level] += share * gain
    reliability, unreliability = min(1.0, math.fsum(works)), min(1.0, math.fsum(fails))
    rows = zip(network.index, capacities, means, strict=True)
    return reliability, unreliability, [measures_of(*row, unreliability) for row in rows]


def _gains(diagram: Diagram, capacities: list[Capacity]) -> list[dict[int, float]]:
    """For each component, the gain in reliability from each step up to one of its levels."""
    gains = [dict.fromkeys(capacity.levels[1:], 0.0) for capacity in capacities]
    slopes = iter(diagram.slopes(capacities).tolist())
    for members, thresholds in diagram.variables:
        for load in thresholds:
            slope = max(0.0, next(slopes))
            tails = [capacities[member].tail(load) for member in members]
            for place, member in enumerate(members):
                levels = capacities[member].levels
                step = bisect_left(levels, load)
                if 0 < step < len(levels):
                    others = math.prod(tails[:place]) * math.prod(tails[place + 1 :])
                    gains[member][levels[step]] += slope * others
    return gains


def measures_of(
    name: str, capacity: Capacity, gains: dict[int, float], unreliability: float
) -> Importance:
    """All measures, from the gain of each step up to a level."""
    improvement = math.fsum(gain * capacity.shortfall(level) for level, gain in gains.items())
    loss = math.fsum(gain * capacity.tail(level) for level, gain in gains.items())
    return Importance(
        id=name,
        birnbaum=math.fsum(gains.values()),
        improvement=improvement,
        criticality=min(1.0, improvement / unreliability) if unreliability else None,
        achievement_worth=1 + loss / unreliability if unreliability else None,
        by_level=FrozenDict(gains),
    )
