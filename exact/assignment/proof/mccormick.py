"""The McCormick relaxation: a plane that lies below unreliability over a whole box of hazards.

Write the probability that a test fails as `low + width * u`, with u from 0 to 1. A node's
unreliability is that of its passing child, plus this probability times the difference between the
children. With planes in place of the children that is a sum of products of two u, and McCormick's
(1976) inequalities make it a plane again.
"""

from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.binary import FAILED, HAZARD, PASSED
from flowcert.exact.diagrams.mdd import FAILS
from flowcert.exact.runtime.kernels import lean_kernel
from flowcert.exact.runtime.margins import CAP_PAD, ROOM_PAD, ROUNDING_PER_SLOPE, SUM_PAD

# Beyond this many numbers the planes cost more than they bring.
MOST_NUMBERS = 3_000_000


class Plane(NamedTuple):
    """Unreliability is at least `level + slopes @ u`."""

    level: float
    slopes: np.ndarray


def plane_under(tests: np.ndarray, low: np.ndarray, high: np.ndarray, near: np.ndarray) -> Plane:
    """For hazards from `low` to `high`, a plane that is high at the hazards `near`."""
    return plane_at(tests, low, high, place_of(low, high, near))


def plane_at(tests: np.ndarray, low: np.ndarray, high: np.ndarray, places: np.ndarray) -> Plane:
    """The same, for one that is high at these u."""
    count = len(low)
    if len(tests) * count > MOST_NUMBERS:
        return Plane(0.0, np.zeros(count))
    bottom, width = -np.expm1(-low), -np.exp(-low) * np.expm1(low - high)
    planes = np.zeros((len(tests), count + 2))
    _fill_planes(tests, bottom, width, places, planes)
    root = planes[tests[0, 0]]
    return Plane(root[count] - SUM_PAD * root[count + 1], root[:count])


def place_of(low: np.ndarray, high: np.ndarray, hazards: np.ndarray) -> np.ndarray:
    """The u of these hazards."""
    return np.asarray(np.expm1(low - hazards) / np.minimum(np.expm1(low - high), -1e-300))


def hazard_slopes(plane: Plane, low: np.ndarray, high: np.ndarray) -> Plane:
    """The plane with `hazards - low` in place of u.

    u is concave in the hazard: it lies above its chord, and by at most a quarter of the range.
    """
    span, falling = high - low, np.minimum(plane.slopes, 0)
    narrow = span <= 1e-10 * high + 1e-200
    level = plane.level + falling @ np.where(narrow, 1.0, np.minimum(span / 4, 1.0))
    return Plane(level, np.where(narrow, 0.0, plane.slopes / np.maximum(span, 1e-200)))


def hazard_caps(plane: Plane, low: np.ndarray, high: np.ndarray, cutoff: float) -> np.ndarray:
    """For each hazard, a value beyond which the plane is above the cutoff."""
    room = cutoff - plane.level - np.minimum(plane.slopes, 0).sum()
    gap = room * (1 + ROOM_PAD) + CAP_PAD * cutoff
    part = np.minimum(gap / np.maximum(plane.slopes, gap), 0.9) if gap > 0 else np.ones(len(low))
    top = (low - np.log1p(part * np.expm1(low - high))) * (1 + CAP_PAD)
    return np.where(part < 0.9, np.minimum(top, high), high)


@lean_kernel
def _fill_planes(
    tests: np.ndarray, low: np.ndarray, width: np.ndarray, near: np.ndarray, planes: np.ndarray
) -> None:
    """A row of `planes` has the slopes, the level, and the sum of their magnitudes."""
    count = len(low)
    planes[FAILS, count] = planes[FAILS, count + 1] = 1.0
    for node in range(2, len(tests)):
        i, under, over = tests[node, HAZARD], tests[node, FAILED], tests[node, PASSED]
        base, span, here = low[i], width[i], near[i]
        together = opposed = size = 0.0
        for j in range(i):
            # A rising product is at least 0 or u + v - 1; a falling one at least -u or -v.
            slope = planes[under, j] - planes[over, j]
            rising = (slope > 0) & (here + near[j] > 1)
            own = (slope < 0) & (here < near[j])
            other = rising | ((slope < 0) & (not own))
            planes[node, j] = planes[over, j] + slope * (base + span * other)
            together += slope * rising
            opposed += slope * own
            size += abs(planes[node, j])
        difference = planes[under, count] - planes[over, count]
        planes[node, i] = span * (difference + together + opposed)
        terms = planes[over, count + 1]
        terms += (base + span) * (planes[under, count + 1] + terms)
        level = planes[over, count] + base * difference - span * together
        planes[node, count] = level - terms * ROUNDING_PER_SLOPE * (count + 8)
        planes[node, count + 1] = size + abs(planes[node, i]) + abs(level)
