"""The one place where a search for a Pareto front becomes points, proofs and standings.

As in judging.py, every design is assessed again, apart from the method that found it.
"""

import logging
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

from flowcert.exact.runtime.front import Front, Point, Step
from flowcert.exact.runtime.job import Job, tolerance
from flowcert.exact.runtime.watch import STOPS, reason_for
from flowcert.judging import assess_all, attempt, most_reliability
from flowcert.kinds.base import Assessment, Kind
from flowcert.models.files.claims import Claim
from flowcert.models.purchases import Bill
from flowcert.models.results import CurvePoint, Hypervolume, Standing, Status, Verdict, jsonable
from flowcert.models.values import FrozenDict

# Two exact sums for equally reliable designs may differ by this share.
_NOISE = 1e-12
# The hypervolume reaches past the dearest point by this share of the front's width, so that point
# counts too.
_BEYOND = Fraction(1, 10)


def find_front(kind: Kind[Any], job: Job, claims: Sequence[Claim]) -> dict[str, Any]:
    """The fields of a TradeoffResult, without the record. The kind's problem has no target."""
    front, reason = Front(job), None
    kind.prepare(job.watch)
    worths = assess_all(kind, [claim.design for claim in claims], job.watch)
    prices = [Bill.of_design(kind.network, claim.design).price for claim in claims]
    for claim, price, worth in zip(claims, prices, worths, strict=True):
        if worth.unreliability is not None and not worth.violations:
            front.offer(price, worth.unreliability, jsonable(claim.design))
    try:
        kind.front(job, front)
    except STOPS as stop:
        reason = reason_for(stop)
    front.save()
    points = _assessed(kind, front, job)
    steps = front.steps()
    complete = all(map(front.settled, steps))
    if not points:
        status = Status.INFEASIBLE if complete else Status.UNKNOWN
        if complete:
            reason = attempt(lambda: kind.prove(job, None)).reason or "no design keeps the limits"
    else:
        exact = all(front.settled(step, 0.0) for step in steps) and all(x.proved for x in points)
        status = Status.OPTIMAL if exact else Status.FEASIBLE
    by_price = {found.price: point for found, point in zip(front.points, points, strict=True)}
    rows = zip(claims, prices, worths, strict=True)
    standings = tuple(_standing(front, by_price, *row) for row in rows)
    reached = [
        (price, x.reliability or 0.0)
        for price, x in zip(prices, standings, strict=True)
        if not x.violations
    ]
    return {
        "status": status,
        "reason": None if complete and points else reason,
        "complete": complete,
        "priced": True,
        "points": points,
        "relative_gap": 0.0 if status is Status.OPTIMAL else _worst_gap(front),
        "claims": standings,
        "hypervolume": _hypervolume(front, by_price, reached) if claims and points else None,
    }


def _assessed(kind: Kind[Any], front: Front, job: Job) -> tuple[CurvePoint, ...]:
    """The front's points, which from here on hold the figures of the second assessment."""
    designs = [kind.read_design(point.design) for point in front.points]
    worths = assess_all(kind, designs, job.watch)
    for number, (point, worth) in enumerate(zip(front.points, worths, strict=True)):
        if worth.violations or worth.price not in (None, point.price):
            raise RuntimeError(f"a point of the front is not as stated: {worth.violations}")
        if (loss := worth.unreliability) is not None:
            front.points[number] = point._replace(unreliability=loss)
            if loss + tolerance(loss) < front.least(point.price, inclusive=True):
                logging.getLogger("flowcert").warning(
                    "a design beats the bounds: all are withdrawn"
                )
                front.withdraw()
    return tuple(map(_point, [front] * len(designs), front.points, designs, worths))


def _point(front: Front, point: Point, design: Any, worth: Assessment) -> CurvePoint:
    loss, least = point.unreliability, front.least(point.price, inclusive=True)
    reliability = 1 - loss if worth.reliability is None else worth.reliability
    best = loss - least <= tolerance(loss) and front.least(point.price) > loss
    return CurvePoint(
        total=jsonable(point.price),
        price=jsonable(point.price),
        reliability=reliability,
        unreliability=loss,
        proved=best and worth.reliability is not None,
        bound=max(reliability, most_reliability(least)),
        design=FrozenDict(design),
    )


def _worst_gap(front: Front) -> float | None:
    """Measured from the bound, so that it is a share of any other design's unreliability."""

    def gap(step: Step) -> float:
        if front.settled(step, 0.0):
            return 0.0
        least = front.least(step.ceiling)
        return step.point.unreliability / least - 1 if step.point and least else math.inf

    worst = max(map(gap, front.steps()))
    return worst if math.isfinite(worst) else None


def _standing(
    front: Front,
    points: dict[Fraction, CurvePoint],
    claim: Claim,
    price: Fraction,
    worth: Assessment,
) -> Standing:
    verdict, better, loss = Verdict.UNPROVEN, None, worth.unreliability
    at = max((other for other in points if other <= price), default=None)
    if worth.violations:
        verdict = Verdict.INFEASIBLE
    elif loss is not None and at is not None:
        rival = points[at]
        lead = loss - rival.unreliability
        if at == price and rival.proved and loss - front.least(at, True) <= tolerance(loss):
            verdict = Verdict.OPTIMAL
        elif lead > tolerance(loss) / 4 or (at < price and lead >= -_NOISE * min(loss, 1 - loss)):
            verdict, better = Verdict.SUBOPTIMAL, rival
    return Standing(
        label=claim.label or None,
        design=FrozenDict(claim.design),
        price=jsonable(price),
        reliability=worth.reliability,
        unreliability=loss,
        verdict=verdict,
        dominated_by=better,
        violations=worth.violations,
    )


def _hypervolume(
    front: Front, points: dict[Fraction, CurvePoint], claimed: Iterable[tuple[Fraction, float]]
) -> Hypervolume:
    cheapest, dearest = min(points), max(points)
    reference = dearest + ((dearest - cheapest) * _BEYOND or 1)
    found = _area([(price, point.reliability) for price, point in points.items()], reference)
    tops = [
        (
            step.point.price if step.point else Fraction(0),
            most_reliability(front.least(step.ceiling)),
        )
        for step in front.steps()
        if not front.settled(step, 0.0)
    ]
    most = _area(
        [*tops, *((price, point.reliability) for price, point in points.items())], reference
    )
    claims = _area(claimed, reference)
    return Hypervolume(
        reference_price=jsonable(reference),
        front=found,
        claims=claims,
        share=min(1.0, claims / found) if found else 1.0,
        share_lower=min(1.0, claims / most) if most else 1.0,
    )


def _area(designs: Iterable[tuple[Fraction, float]], reference: Fraction) -> float:
    """What these pairs of price and reliability dominate."""
    area = best = 0.0
    corners = [*sorted(pair for pair in designs if pair[0] < reference), (reference, 0.0)]
    for (price, reliability), (following, _) in pairwise(corners):
        best = max(best, reliability)
        area += best * float(min(following - price, Fraction(10**300)))
    return area
