"""The Pareto front of price against unreliability, as far as it is known."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from operator import itemgetter
from typing import Any, NamedTuple

from flowcert.exact.runtime.branch_and_bound import Score, cutoff
from flowcert.exact.runtime.job import Job, tolerance

# A price that designs stay strictly below. Infinity leaves only the problem's own limits.
Ceiling = Fraction | float

_PRICE = itemgetter(0)


class Point(NamedTuple):
    """A design that keeps the limits, in its JSON form."""

    price: Fraction
    unreliability: float
    design: Any


class Step(NamedTuple):
    """The prices at which `point` is the best known design; None, below the cheapest one."""

    point: Point | None
    ceiling: Ceiling


class Front:
    """Two staircases: the `points` found, by rising price, and proved bounds beneath them.

    A kind offers designs and states bounds. What that proves is decided here.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        saved = job.checkpoint.load("front") or {"points": [], "bounds": []}
        self.points = [Point(Fraction(price), *rest) for price, *rest in saved["points"]]
        self._bounds: list[tuple[Ceiling, float]] = [
            (math.inf if ceiling == "inf" else Fraction(ceiling), least)
            for ceiling, least in saved["bounds"]
        ]

    def offer(self, price: Fraction, unreliability: float, design: Any) -> bool:
        """Keep a design unless one that costs no more is as good, within half the tolerance."""
        points, point = self.points, Point(price, unreliability, design)
        if (cheaper := bisect_right(points, price, key=_PRICE)) and not _gains(
            point, points[cheaper - 1]
        ):
            return False
        first = last = bisect_left(points, price, key=_PRICE)
        while last < len(points) and not _gains(points[last], point):
            last += 1
        points[first:last] = [point]
        return True

    def bound(self, ceiling: Ceiling, least: float) -> None:
        """No design below this price has less unreliability. Infinity says that there is none."""
        if least > self.least(ceiling):
            first = last = bisect_right(self._bounds, ceiling, key=_PRICE)
            while first and self._bounds[first - 1][1] <= least:
                first -= 1
            self._bounds[first:last] = [(ceiling, least)]

    def least(self, ceiling: Ceiling, inclusive: bool = False) -> float:
        """The bound on all designs below this price, or also at it."""
        if not inclusive and ceiling <= 0:
            return math.inf
        at = (bisect_right if inclusive else bisect_left)(self._bounds, ceiling, key=_PRICE)
        return self._bounds[at][1] if at < len(self._bounds) else 0.0

    def steps(self) -> list[Step]:
        ceilings: list[Ceiling] = [*(point.price for point in self.points), math.inf]
        return list(map(Step, [None, *self.points], ceilings))

    def cutoff(self, unreliability: float) -> float:
        """A point makes needless all designs that cost no less and whose bound reaches this."""
        return cutoff(Score(0, unreliability / (1 + self.job.gap))).unreliability

    def withdraw(self) -> None:
        self._bounds = []

    def settled(self, step: Step, gap: float | None = None) -> bool:
        """Whether the point stands for all designs below the ceiling, by default within the gap."""
        least = self.least(step.ceiling)
        if step.point is None:
            return least == math.inf
        enough = step.point.unreliability / (1 + (self.job.gap if gap is None else gap))
        # `offer` and the search each take half the tolerance, and each rounds.
        return least >= enough - tolerance(enough) - 2 * math.ulp(enough)

    def save(self) -> None:
        if self.job.checkpoint.path is not None:
            points = [[str(price), *rest] for price, *rest in self.points]
            bounds = [[str(ceiling), least] for ceiling, least in self._bounds]
            self.job.checkpoint.save("front", {"points": points, "bounds": bounds})

    def settle_by(self, solve: Callable[[Ceiling, Job], None]) -> None:
        """The ε-constraint method. `solve` offers and bounds the best design below a price.

        Steps are halved, so the whole range is soon covered, and a gap saves most of the points.
        Under a time limit each round shares out half of what is left. May raise Stopped.
        """
        watch = self.job.watch
        while waiting := [step for step in self.steps() if not self.settled(step)]:
            seconds = watch.remaining() / (2 * len(waiting))
            for step in reversed(waiting):
                watch.check()
                if self.settled(step):
                    continue
                ceiling = self._probe(step)
                share = watch.within(max(seconds, min(1.0, watch.remaining())))
                share.report(f"{len(self.points)} points, {len(waiting)} steps open")
                part = self.job.checkpoint.part(f"below {ceiling}")
                # Half the gap is left for the next cheaper point, which this bound may settle too.
                gap = self.job.gap / (2 + self.job.gap)
                solve(ceiling, replace(self.job, watch=share, gap=gap, checkpoint=part))
                if not share.expired():
                    part.clear()
                if self.job.checkpoint.due():
                    self.save()

    def _probe(self, step: Step) -> Ceiling:
        """The middle of the prices not yet tried; or the top, if half the step gave nothing."""
        first = step.point.price if step.point else Fraction(0)
        tried = max([first, *(ceiling for ceiling, _ in self._bounds if ceiling < step.ceiling)])
        if step.ceiling == math.inf or tried - first >= step.ceiling - tried:
            return step.ceiling
        return (tried + step.ceiling) / 2


def _gains(point: Point, other: Point) -> bool:
    return point.unreliability < cutoff(Score(0, other.unreliability)).unreliability
