"""The one place where a method's findings become a status, a bound and a gap.

Every design is assessed again, apart from the method that found it, and is called optimal only if
that assessment meets the method's bound.
"""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.runtime.job import Job, Outcome, tolerance
from flowcert.exact.runtime.watch import STOPS, Watch, reason_for
from flowcert.kinds.base import Assessment, Kind
from flowcert.models.problems import PricedProblem
from flowcert.models.purchases import Bill
from flowcert.models.results import Judged, Result, Status, jsonable

# After a time limit or Ctrl-C, assessing the best design may take this long, or as long as the run.
GRACE_SECONDS = 10.0
START_SHARE = 1 / 3
# A tolerance above this share of the reliability deserves a note.
LARGE_TOLERANCE = 1e-4

NOT_ASSESSED = Assessment(None, None)
BOUND_FIELDS = ("lower", "upper", "unreliability_lower", "unreliability_upper")


def assess_all(kind: Kind[Any], designs: Sequence[Any], watch: Watch) -> list[Assessment]:
    """Assess designs even if the watch has just expired; NOT_ASSESSED once that takes too long."""
    grace = watch.extended(watch.remaining() + max(GRACE_SECONDS, watch.elapsed()))
    if (worths := kind.bound_all(designs, watch, grace)) is None:
        worths = []
        with suppress(*STOPS):
            for design in designs:
                grace.check()
                worths.append(kind.assess(design, grace))
    return worths + [NOT_ASSESSED] * (len(designs) - len(worths))


def assess(kind: Kind[Any], design: Any, watch: Watch) -> Assessment:
    return assess_all(kind, [design], watch)[0]


def is_feasible(worth: Assessment) -> bool:
    return worth.known is not None and not worth.violations


def rank(worth: Assessment) -> tuple[float | Fraction, float, float]:
    """A key that sorts better designs first. One with only bounds counts at its worst."""
    if worth.violations or (known := worth.known) is None:
        return math.inf, math.inf, math.inf
    return worth.total or 0, known.unreliability_upper, -known.lower


def beats(better: Assessment, other: Assessment, share: float = 1.0) -> bool:
    """Whether one design is better than another by more than this share of the tolerance."""
    (total, loss, _), (other_total, other_loss, _) = rank(better), rank(other)
    if total != other_total:
        return total < other_total
    other_loss = other.bounds.unreliability_lower if other.bounds else other_loss
    return other_loss - loss > share * tolerance(other_loss)


def most_reliability(least: float) -> float:
    """One minus a bound on unreliability. The nearest float may lie on the wrong side."""
    most = 1.0 - min(1.0, least)
    return most if 1.0 - most <= least else math.nextafter(most, 1.0)


def _contradicts(worth: Assessment, outcome: Outcome) -> bool:
    total, loss, _ = rank(worth)
    if worth.total is not None:
        return total < (outcome.least_total or 0)
    return loss + tolerance(loss) < (outcome.least_unreliability or 0)


@dataclass(frozen=True)
class Finding:
    """An outcome, with the true worth of its design."""

    kind: Kind[Any]
    outcome: Outcome
    worth: Assessment

    @classmethod
    def of(cls, kind: Kind[Any], outcome: Outcome, watch: Watch) -> "Finding":
        if outcome.design is None:
            return cls(kind, outcome, NOT_ASSESSED)
        worth = assess(kind, outcome.design, watch)
        if worth.violations:
            raise RuntimeError(f"a method returned an infeasible design: {worth.violations[0]}")
        if is_feasible(worth) and _contradicts(worth, outcome):
            # The design is still good, and may have taken hours, so only the proof is given up.
            logging.getLogger("flowcert").warning("a design beats the bound, which is withdrawn")
            outcome = replace(outcome, proved=False, least_unreliability=None, least_total=None)
        return cls(kind, outcome, worth)

    def proves(self, worth: Assessment) -> bool:
        """Whether the bound shows that a design of this worth is optimal."""
        least = self.outcome.least_unreliability
        if not self.outcome.proved or least is None or not is_feasible(worth) or worth.bounds:
            return False
        total, loss, _ = rank(worth)
        # A design well below the bound would show that the bound is wrong.
        return total == rank(self.worth)[0] and abs(loss - least) <= tolerance(loss)

    @property
    def status(self) -> Status:
        if self.outcome.design is None:
            return Status.INFEASIBLE if self.outcome.proved else Status.UNKNOWN
        if self.proves(self.worth):
            return Status.OPTIMAL
        return Status.FEASIBLE if is_feasible(self.worth) else Status.UNKNOWN

    def judged(self, design: Any, worth: Assessment) -> dict[str, Any]:
        """The fields of a `Judged` result for this design, beside the bound."""
        network = self.kind.network
        assert network.problem is not None
        fields: dict[str, Any] = dict.fromkeys(
            ("bound", "unreliability_bound", "gap", "relative_gap")
        )
        if self.status is not Status.INFEASIBLE:
            against = self._total_bound if self.kind.minimises_total else self._reliability_bound
            fields |= against(worth)
        bounded = worth.bounds and is_feasible(worth) and not self.kind.minimises_total
        if (known := worth.known) and bounded:
            # What holds for all designs holds for this one.
            least = max(known.unreliability_lower, fields["unreliability_bound"])
            known = replace(
                known, upper=min(known.upper, fields["bound"]), unreliability_lower=least
            )
        fields |= {name: known and getattr(known, name) for name in BOUND_FIELDS}
        if design is not None and isinstance(network.problem, PricedProblem):
            fields |= jsonable(Bill.of_design(network, design))
        return fields | {
            "kind": network.problem.kind,
            "design": design,
            "objective": jsonable(worth.total) if self.kind.minimises_total else worth.reliability,
            "target": jsonable(getattr(network.problem, "target", None)),
            "reliability": worth.reliability,
            "unreliability": worth.unreliability,
            "note": self._note(worth) if self.proves(worth) else None,
        }

    def _note(self, worth: Assessment) -> str | None:
        """What to say of an optimal design that could be beaten by much, in proportion."""
        _, loss, negated = rank(worth)
        if tolerance(loss) <= LARGE_TOLERANCE * -negated or self._hopeless:
            return None
        rivals = "design"
        if self.kind.minimises_total:
            rivals += " with this total" if worth.price is None else " at this price"
        note = (
            f'"optimal" means that no {rivals} is better by more than the tolerance of '
            f"{tolerance(loss):.3g}, which is large beside this reliability of {-negated:.3g}"
        )
        best = -rank(self.worth)[2]
        return note + (f"; the best one found has {best:.3g}" if best > -negated else "")

    @cached_property
    def _hopeless(self) -> bool:
        """Whether every design is known to have reliability 0, with no tolerance at all."""
        return not self.worth.reliability and obstacle(self.kind.network) is not None

    def solved(self, method: str) -> dict[str, Any]:
        """The fields of a SolveResult, without the record."""
        outcome = self.outcome
        return self.judged(outcome.design, self.worth) | {
            "status": self.status,
            "method": method,
            "reason": outcome.reason,
            "history": jsonable(outcome.history),
            "details": jsonable({**self.worth.details, **outcome.details}),
        }

    def _total_bound(self, worth: Assessment) -> dict[str, Any]:
        bound = self.outcome.least_total or self.kind.lowest_total
        if worth.total is None or not is_feasible(worth):
            return {"bound": jsonable(bound)}
        gap = worth.total - bound
        share = float(gap / worth.total) if gap else 0.0
        return jsonable({"bound": bound, "gap": gap, "relative_gap": share})

    def _reliability_bound(self, worth: Assessment) -> dict[str, Any]:
        known = [x for x in (self.worth, worth) if is_feasible(x)]
        least = min([float(self.outcome.least_unreliability or 0), *(rank(x)[1] for x in known)])
        least = max(0.0, least)
        fields = {
            "bound": max([most_reliability(least), *(-rank(x)[2] for x in known)]),
            "unreliability_bound": least,
        }
        if not is_feasible(worth):
            return fields
        loss = rank(worth)[1]
        gap = 0.0 if self.proves(worth) else loss - least
        return fields | {"gap": gap, "relative_gap": gap / loss if loss else 0.0}


def warn_of_tolerance(results: Iterable[Result]) -> None:
    """Log the first note of a command's results. Each result keeps its own."""
    notes = (result.note for result in results if isinstance(result, Judged) and result.note)
    if note := next(notes, None):
        logging.getLogger("flowcert").warning("%s", note)


def attempt(method: Callable[[], Outcome]) -> Outcome:
    """A method may run out of memory while it sets up, before it has anything to give."""
    try:
        return method()
    except STOPS as stop:
        return Outcome(None, reason=reason_for(stop))


def prove(kind: Kind[Any], job: Job, known: list[tuple[Any, Assessment]]) -> Finding:
    """Run the exact method from the best of our own start and the `known` designs."""
    watch = job.watch
    kind.prepare(watch)
    start = _start(kind, job)
    if known and start is not None:
        known = [(start, assess(kind, start, watch)), *known]
    if feasible := [pair for pair in known if is_feasible(pair[1])]:
        start = min(feasible, key=lambda pair: rank(pair[1]))[0]
    before = watch.elapsed()
    outcome = attempt(lambda: kind.prove(job, start))
    if outcome.design is None and start is not None:
        if outcome.proved:
            raise RuntimeError("a problem with a feasible design was called infeasible")
        outcome = replace(outcome, design=start)
    history = tuple((max(before, seconds), value) for seconds, value in outcome.history)
    finding = Finding.of(kind, replace(outcome, history=history), watch)
    # A search that sees only bounds need not end with the design that is known to be the best.
    for design, worth in feasible if not outcome.proved else ():
        if rank(worth) < rank(finding.worth) and (
            worth.bounds or finding.worth.bounds or beats(worth, finding.worth)
        ):
            finding = Finding(kind, replace(finding.outcome, design=design), worth)
    return finding


def _start(kind: Kind[Any], job: Job) -> Any:
    saved = job.checkpoint.load("start")
    if saved is not None:
        return kind.read_design(saved)
    share = job.watch.within(job.watch.remaining() * START_SHARE)
    start = attempt(lambda: Outcome(kind.start(replace(job, watch=share)))).design
    # A start that was cut short is worth resuming, so only a finished one is kept.
    if start is not None and not share.expired():
        job.checkpoint.save("start", jsonable(start))
    return start
