"""What every method of solving a design problem is given, and what it gives back."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from flowcert.exact.runtime.watch import Watch
from flowcert.models.designs import Design
from flowcert.models.files.checkpoint import Checkpoint


def tolerance(unreliability: float) -> float:
    """By how much another design may beat one that is called optimal."""
    return min(1e-9, 1e-6 * unreliability)


@dataclass(frozen=True)
class Job:
    """The means and limits of one run.

    A proof may stop once (best - bound) / best is at most `gap`, measured in unreliability, or in
    the total where one is minimised: the units of a capacity problem, or the price under a target.
    """

    watch: Watch = field(default_factory=Watch)
    seed: int = 0
    gap: float = 0.0
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    executor: Executor | None = None


@dataclass(frozen=True)
class Outcome:
    """What a method found. The commands assess its design again before they report it.

    `proved` with a design means optimal, and without one infeasible, for the given `reason`.
    No design has an unreliability below `least_unreliability`. Where a total is minimised, no
    feasible design has one below `least_total`, and the former is only about designs with that
    total. `history` has (seconds, value) for each improvement of the unreliability, or the total.
    `details` holds the method's own facts as JSON values.
    """

    design: Design | None
    proved: bool = False
    least_unreliability: float | None = None
    least_total: int | Fraction | None = None
    reason: str | None = None
    history: tuple[tuple[float, float], ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
