"""Reliability at many demands, from few evaluations.

It never rises with the demand. So where two demands have the same reliability, so have all between
them, and bisection finds each fall with a few evaluations, however many demands there are.
"""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.runtime.margins import SAME_PROBABILITY
from flowcert.exact.runtime.watch import Watch

BYTES_PER_DEMAND = 2000

ALWAYS, NEVER = Bounds.known(1.0, 0.0, ""), Bounds.known(0.0, 1.0, "")

Row = tuple[int, Bounds]


def is_level(easier: Bounds, harder: Bounds) -> bool:
    """Whether the curve is known not to fall between two demands."""
    return (
        easier.exact
        and harder.exact
        and easier.lower <= harder.lower * (1 + SAME_PROBABILITY)
        and harder.unreliability_lower <= easier.unreliability_lower * (1 + SAME_PROBABILITY)
    )


def tightened(rows: list[Row], roundings: int) -> list[Row]:
    """A demand is met no more often than a lower one, and no less often than a higher one."""
    curve = [bounds for _, bounds in rows]
    for i in range(1, len(rows)):
        curve[i] = curve[i].meet(curve[i - 1].widened(roundings).upper_only())
    for i in reversed(range(len(rows) - 1)):
        curve[i] = curve[i].meet(curve[i + 1].widened(roundings).lower_only())
    return [
        (demand, replace(bounds, upper=max(bounds.lower, bounds.upper)))
        for (demand, _), bounds in zip(rows, curve, strict=True)
    ]


class Bisection(ABC):
    """`known` has bounds by place in the rising `demands`, and one just beyond each end.

    So many `first_probes`, evenly spread, are evaluated before any bisection.
    """

    def __init__(self, demands: Sequence[int], first_probes: int, watch: Watch) -> None:
        self.demands, self.first_probes, self.watch = demands, first_probes, watch
        self.known = {-1: ALWAYS, len(demands): NEVER}
        self.reason: str | None = None

    @abstractmethod
    def evaluate(self, place: int) -> Bounds:
        """The reliability at one demand, in a fair share of the time."""

    @abstractmethod
    def width(self, low: int, high: int) -> float:
        """How much the demands strictly between two places count."""

    def worthwhile(self, easier: Bounds, harder: Bounds) -> bool:
        """Between two demands that were both out of reach, the others would be too."""
        return easier.exact or harder.exact

    def run(self) -> None:
        """Evaluate all probes, or say in `reason` why some demand may have only bounds."""
        for place in self.probes():
            if len(self.known) * BYTES_PER_DEMAND > self.watch.memory_limit:
                self.reason = "the memory limit was reached"
                break
            bounds = self.evaluate(place)
            self.known[place] = bounds.meet(self.known.get(place, bounds))
            self.reason = self.reason if bounds.exact else bounds.reason
            if self.watch.expired():
                late = "the time limit was reached"
                self.reason = "interrupted" if self.watch.interrupted else late
                break

    def probes(self) -> Iterator[int]:
        """The places to evaluate. The range that leaves the most open is next."""
        count, first = len(self.demands), min(len(self.demands), self.first_probes)
        for number in range(first):
            place = number * (count - 1) // max(1, first - 1)
            yield place
            if is_level(self.known[place], NEVER):
                break
        yield from self.middles()

    def middles(self) -> Iterator[int]:
        waiting: list[tuple[float, int, int]] = []
        ranges = list(pairwise(sorted(self.known)))
        while True:
            for low, high in ranges:
                easier, harder = self.known[low], self.known[high]
                falls = high - low > 1 and not is_level(easier, harder)
                if falls and self.worthwhile(easier, harder):
                    rank = self.width(low, high) * (harder.lower - easier.upper)
                    heapq.heappush(waiting, (rank, low, high))
            if not waiting:
                return
            _, low, high = heapq.heappop(waiting)
            middle = (low + high) // 2
            yield middle
            ranges = [(low, middle), (middle, high)]

    def rows(self) -> list[Row]:
        """Each holds from above the row before up to its own demand."""
        rows = []
        for low, high in pairwise(sorted(self.known)):
            easier, harder = self.known[low], self.known[high]
            if high - low > 1:
                between = harder if is_level(easier, harder) else Bounds.unknown("")
                rows.append((self.demands[high - 1], between))
            if high < len(self.demands):
                rows.append((self.demands[high], harder))
        return rows
