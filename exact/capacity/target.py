"""Whether a design reaches the target: in floats where that is safe, else in whole numbers."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flowcert.exact.capacity.model import CapacityModel
from flowcert.exact.diagrams.propagation import Propagator, exact_chance
from flowcert.exact.diagrams.quasi_reduced import QuasiReducedMDD
from flowcert.exact.runtime.branch_and_bound import Found, Score
from flowcert.exact.runtime.target import reach
from flowcert.exact.runtime.watch import Watch
from flowcert.models.capacity import Capacity

Rows = np.ndarray | Sequence[Any]


def reaching(
    model: CapacityModel, mdd: QuasiReducedMDD | None, designs: Rows, chances: Rows, watch: Watch
) -> np.ndarray:
    """Which designs reach the target, given a row of reliability and unreliability for each.

    A close call is decided on `mdd`, or without one on an MDD compiled for that design.
    """

    def exactly(row: int) -> Fraction:
        return _exactly(model, mdd or model.mdd(designs[row], watch), designs[row], watch)

    return reach(model.rules.target, chances, exactly)


def judged(
    model: CapacityModel, mdd: QuasiReducedMDD, units: np.ndarray, targeted: bool, watch: Watch
) -> Found | None:
    """A design with its score, unless it must reach the target and does not."""
    propagator = model.kept("propagator", id(mdd), lambda: Propagator.on(mdd, model.masses))
    chances = propagator.chances(units[None], watch)
    if targeted and not reaching(model, mdd, units[None], chances, watch)[0]:
        return None
    return Found(Score(int(units.sum()), float(chances[0, 1])), tuple(units.tolist()))


def _exactly(
    model: CapacityModel, mdd: QuasiReducedMDD, units: np.ndarray, watch: Watch
) -> Fraction:
    """A design's reliability."""
    odds = {i: _odds(model, i, int(units[i])) for i in mdd.components.tolist()}
    return exact_chance(mdd, odds, watch)


def _odds(model: CapacityModel, component: int, units: int) -> list[int]:
    """The odds of a component's branches."""
    part, levels = model.network.components[component], model.levels[component]
    if component >= len(model.network.edges):
        return list(part.distribution.odds or (1,))
    capacity, shares = Capacity.binomial(units, part.availability or 0), [0] * len(levels)
    for level, share in zip(capacity.levels, capacity.odds, strict=True):
        shares[min(level, levels[-1])] += share
    return shares
