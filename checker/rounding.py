"""What is assumed of floating point.

An IEEE operation errs by at most EPS / 2 of its result, and exp, expm1, log and log1p by 4 EPS. A sum of n terms, in
any order, errs by under n EPS / 2 of the sum of their sizes. The allowances count these to first order, and are at
least a tenth larger, which covers the higher orders and their own rounding. Underflow loses under 1e-323 in an
operation, and TINY covers all of that.
"""

import math
from fractions import Fraction

import numpy as np

from .reading import Array, require

EPS, TINY = 2.0**-52, 1e-280


def sum_down(*parts: Array | list[float]) -> float:
    """A lower bound on a sum, each of whose terms may have been rounded four times."""
    terms = np.concatenate(parts)
    size = float(abs(terms).sum())
    require(size < 1e300, "the numbers are too large")  # NaN fails here too.
    return math.fsum(terms.tolist()) - 4 * EPS * size - TINY


def float_up(value: Fraction | int) -> float:
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def hazard(passing: int, total: int) -> float:
    """At most -log(passing / total), and within 4e-15 of it unless cut off at 40 or 1e-100."""
    if passing * 10**18 <= total:
        return 40.0  # log(1e18) is above 41. If the total is 0, any value would do.
    # The quotient errs by EPS / 2, which either logarithm magnifies by less than 1.5.
    value = -math.log1p(-(total - passing) / total) if 2 * passing > total else -math.log(passing / total)
    return 0.0 if value < 1e-100 else min(40.0, value * (1 - 8 * EPS))
