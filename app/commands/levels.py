"""Reliability at every demand, and the expected capacity."""

import math
from typing import Any, Unpack

from flowcert.exact.reliability.levels import demand_levels
from flowcert.loading import Instance
from flowcert.models.results import Level, LevelsResult, Precision
from flowcert.options import Common
from flowcert.session import Session, with_any_demand


def levels(instance: Instance, *, design: Any = None, **options: Unpack[Common]) -> LevelsResult:
    """For one commodity with one sink: the reliability at each demand that can be met at all.

    >>> [round(level.reliability, 7) for level in levels("bridge").levels]
    [0.98892, 0.8830725, 0.611415, 0.20412]
    """
    session = Session(instance, with_any_demand(options), Common, design=design)
    with session.running() as watch:
        step, estimates = demand_levels(session.evaluated(design), watch)
    rows = tuple(
        Level(
            demand=number * step,
            reliability=float(estimate.lower) if estimate.exact else None,
            unreliability=float(estimate.unreliability_lower) if estimate.exact else None,
            lower=float(estimate.lower),
            upper=float(estimate.upper),
        )
        for number, estimate in enumerate(estimates, 1)
    )
    exact = all(estimate.exact for estimate in estimates)
    lower = step * math.fsum(row.lower for row in rows)
    return LevelsResult(
        status=Precision.EXACT if exact else Precision.BOUNDS,
        levels=rows,
        expected_capacity=lower if exact else None,
        expected_lower=lower,
        expected_upper=step * math.fsum(row.upper for row in rows),
        **session.record(),
    )
