"""Splitting a region whose designs differ in their loads, as the linear search's never do."""

import math

import numpy as np

from flowcert.exact.assignment.proof.branching import LEAST_SHARE, log_ratio
from flowcert.exact.assignment.proof.region import Region
from flowcert.exact.certificate.relaxation import CheckedRelaxation
from flowcert.exact.diagrams.binary import unreliability


def by_loads(relaxation: CheckedRelaxation) -> list[Region]:
    """If the bound owes much to weights or lead times that its solution lacks, split on one."""
    setup, region, (_, _, low, high) = relaxation.flows.setup, relaxation.region, relaxation.limits
    if not setup.loads_vary:
        return []
    hazards, sums = relaxation.hazards, np.clip(setup.sums.at(relaxation.counts), low, high)
    loading = np.tile([x.of in ("weight", "lead_time") for x in setup.charges], len(setup.chains))
    rising = hazards + np.flatnonzero(loading & (np.ceil(sums - 1e-6) > low)[hazards:])

    def value(raised: np.ndarray) -> float:
        charges = low.copy()
        charges[raised] = np.ceil(sums[raised] - 1e-6)
        tests = relaxation.flows.tests(relaxation.allowed, relaxation.watch, charges[hazards:])
        return unreliability(tests, sums[:hazards])

    least = LEAST_SHARE * log_ratio(relaxation.cutoff, region.bound)
    if not len(rising) or log_ratio(value(rising), value(rising[:0])) <= least:
        return []
    k = max(rising, key=lambda k: (-value(rising[rising != k]), value(np.array([k]))))
    at = (low[k] + math.ceil(sums[k] - 1e-6) - 1) // 2
    below, above = region.copy(), region.copy()
    below.limits.high[k], above.limits.low[k] = at, at + 1
    return [below, above]
