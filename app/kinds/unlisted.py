"""Assignment where the flows cannot all be listed: search on some of them, and report bounds."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowcert.exact.assignment.evaluator import Engine
from flowcert.exact.assignment.goal import Goal
from flowcert.exact.reliability.auto import compute_reliability
from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.job import Job, Outcome, tolerance
from flowcert.exact.runtime.margins import DIAGRAM_ROUNDINGS
from flowcert.exact.runtime.target import reach
from flowcert.exact.runtime.watch import STOPS, Watch, uncounted

# The bound on the optimum and those on a design each get a share of the time left, up to a limit.
OPTIMUM_SHARE, DESIGN_SHARE = 0.15, 0.25
OPTIMUM_SECONDS, DESIGN_SECONDS = 10.0, 15.0
# The engines may pass their limit by a slice of work.
_SPARE = 0.9


class Unlisted:
    """`engine` knows only some flows, so it never overrates a design. `cause` says why."""

    def __init__(self, engine: Engine, cause: str) -> None:
        self.engine, self.slots, self.cause = engine, engine.slots, cause
        self._known: dict[bytes, Bounds] = {}
        self.goal = Goal.of(self.slots)

    def bounds(self, picks: np.ndarray, watch: Watch, seconds: float) -> Bounds:
        """On one design, which the reliability engines get `seconds` for. May raise Stopped."""
        if (key := picks.tobytes()) not in self._known:
            share = watch.within(seconds)
            works, fails = self.engine.evaluate(picks[None], watch)[0]
            found = Bounds.known(works, fails, "points").widened(DIAGRAM_ROUNDINGS).lower_only()
            if not share.expired():
                found = compute_reliability(self.slots.built(picks), share).meet(found)
            self._known[key] = found
        return self._known[key]

    def reaches(self, picks: np.ndarray, bounds: Bounds, watch: Watch) -> bool | None:
        """Whether a design with these bounds reaches the target. None if they leave it open."""
        if not (target := self.goal.target):
            return True
        if not reach(target, (bounds.upper, bounds.unreliability_lower), lambda _: Fraction(1))[0]:
            return False
        if reach(target, (bounds.lower, bounds.unreliability_upper), lambda _: Fraction(0))[0]:
            return True
        return self.goal.best(self.engine, picks[None], watch) is not None or None

    def search(self, method: Callable[[Job, Engine], Outcome], job: Job) -> Outcome:
        """Run a heuristic, between bounding the optimum and bounding the design that it finds."""
        watch = job.watch
        least = self._least(watch.within(min(OPTIMUM_SECONDS, OPTIMUM_SHARE * watch.remaining())))
        if (target := self.goal.target) and least > float(1 - target) + tolerance(least):
            return Outcome(None, True, reason=self.goal.refusal())
        kept = min(DESIGN_SECONDS, DESIGN_SHARE * watch.remaining())
        before, share = watch.elapsed(), watch.within(watch.remaining() - kept)
        found = method(replace(job, watch=share), self.engine)
        if found.design is not None:
            with suppress(*STOPS):
                seconds = min(DESIGN_SECONDS, _SPARE * watch.remaining())
                self.bounds(self.slots.picks(found.design), watch, seconds)  # type: ignore[arg-type]
        # What the heuristic saw on its way were bounds too, and so they go by other names.
        details = {
            "convergence_upper" if name == "convergence" else name: value
            for name, value in found.details.items()
        }
        details["history_upper"] = [(before + at, value) for at, value in found.history]
        reason = f"only some flows were searched, as {self.cause}"
        reason += f"; {found.reason}" if found.reason else ""
        return Outcome(found.design, False, least, self.goal.least_price(), reason, details=details)

    def _least(self, watch: Watch) -> float:
        """The bound on the optimum. Runs share it, unless one has far more time for it."""
        with uncounted():
            from flowcert.exact.assignment.contraction import contraction_bound
        network = self.slots.network
        tried: dict[float, float] = per_thread.kept("contraction", network.digest, dict)
        if (seconds := watch.remaining()) > 2 * max(tried, default=0.0):
            tried[seconds] = contraction_bound(network, watch)
        return max(tried.values(), default=0.0)
