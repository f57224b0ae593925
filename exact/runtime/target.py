"""Whether designs reach a target: in floats where that is safe, and otherwise exactly."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from flowcert.exact.runtime.margins import TARGET_MARGIN, TARGET_UNDERFLOW


def reach(target: Fraction, chances: ArrayLike, exactly: Callable[[int], Fraction]) -> np.ndarray:
    """Which designs reach the target, given a row of reliability and unreliability for each.

    For a close call, `exactly` is asked for that row's reliability.
    """
    works, fails = np.reshape(chances, (-1, 2)).T
    if not target:
        return np.ones(len(works), bool)
    small = float(min(target, 1 - target))
    lead = works - small if 2 * target < 1 else small - fails
    met = lead > 0
    for row in np.flatnonzero(np.abs(lead) <= TARGET_MARGIN * small + TARGET_UNDERFLOW):
        met[row] = exactly(int(row)) >= target
    return met
