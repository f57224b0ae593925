"""A reliability for a user to read: exact if possible, and else bounds with an estimate.

Proofs call `compute_reliability` instead, and so never see an estimate or pay for one.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.reliability import auto
from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.reliability.sampling.estimate import MISS, Estimate, Sampling
from flowcert.exact.runtime import support
from flowcert.exact.runtime.memory import left_by_ulimit
from flowcert.exact.runtime.watch import STOPS, Watch, clock, reason_for, uncounted
from flowcert.models.errors import InputError, unknown
from flowcert.models.network import Network

if TYPE_CHECKING:
    from flowcert.exact.reliability.sampling.engine import Estimator
    from flowcert.exact.reliability.sampling.steps import StepEstimator

ENGINES = (*auto.ENGINES, "sample")

# Sampling gets this share of a time limit, and the time to set up, up to half of it in all.
SHARE, MOST_SECONDS, SECONDS_PER_COMPONENT, MOST_SHARE = 0.05, 30.0, 2.5e-4, 0.5
# What it gets if the exact engines leave that much, and after Ctrl-C or an overrun.
USUAL_SECONDS, GRACE = 1.0, 0.25
# The first estimate for the progress line comes after so many seconds, and takes this share.
FIRST_PREVIEW, PREVIEW_SHARE, LEAST_PREVIEW = 3.0, 0.01, 0.1
REPORT_SECONDS = 0.2
# From so many components on, the quick tests of infeasibility take longer than the first samples.
LARGE = 1000
# The address space for SciPy, and for the stacks of some threads.
LIBRARY_BYTES = 2**28


def estimated_reliability(
    network: Network, watch: Watch, engine: str, sampling: Sampling
) -> tuple[Bounds, Estimate | None]:
    """As `compute_reliability`. The estimate is None if none was needed or there was no time."""
    if engine not in ENGINES:
        raise InputError(unknown("engine", engine, ENGINES))
    source = Estimates(network, sampling)
    if engine == "sample":
        support.SAMPLING.require(network)
        estimate = source.draw(watch)
        bounds = Bounds.unknown(engine) if estimate is None else estimate.bounds
        return replace(bounds, engine=engine, reason=source.reason), estimate
    if engine != "auto" or not support.SAMPLING.covers(network) or watch.expired():
        return auto.compute_reliability(network, watch, engine), None
    reserve, previews = Reserve(network, watch), _Previews(source, watch)
    bounds = auto.compute_reliability(network, reserve.before(previews.report), engine)
    if bounds.exact:
        return bounds, None
    estimate = previews.estimate
    if estimate is None or not sampling.samples or source.reason:
        with reserve.spent(bool(sampling.samples)) as last:
            drawn = filter(None, [source.draw(last), estimate])
        estimate = max(drawn, key=lambda x: x.samples, default=None)
    if estimate is None:
        return bounds, None
    estimate = estimate.within(bounds)
    return replace(estimate.bounds, engine=bounds.engine, reason=bounds.reason), estimate


def importing() -> AbstractContextManager[None]:
    """For the late import of the engine. Raises MemoryError where its libraries would not load."""
    if any(left < LIBRARY_BYTES for left in left_by_ulimit()):
        raise MemoryError
    return uncounted()


def _setting_up(network: Network) -> float:
    return SECONDS_PER_COMPONENT * len(network.components)


class Reserve:
    """The time that is kept back from the exact methods, for so many `estimates`."""

    def __init__(self, network: Network, watch: Watch, estimates: float = 1) -> None:
        self.watch, limit = watch, watch.remaining()
        self.setting_up, self.estimates = _setting_up(network), estimates
        wanted = estimates * (min(SHARE * limit, MOST_SECONDS) + self.setting_up)
        self.seconds = 0.0 if math.isinf(limit) else min(wanted, MOST_SHARE * limit)
        self.begun = limit > 0

    def before(self, report: Callable[[str], None] | None = None) -> Watch:
        watch = self.watch.within(self.watch.remaining() - self.seconds)
        return watch if report is None else watch.part(self.watch.memory_limit, report)

    @contextmanager
    def spent(self, all_of_it: bool) -> Iterator[Watch]:
        """The watch for sampling. `all_of_it`: it may take whatever time is left."""
        watch = self.watch
        if watch.interrupted and self.begun:
            from flowcert.exact.runtime.kernels import when_compiling

            with when_compiling(watch.check):  # After Ctrl-C nobody waits for the compiler.
                yield watch.extended(GRACE)
            return
        least = min(GRACE + self.setting_up / 4, self.seconds / 2)
        if watch.remaining() < least:  # An exact method has overrun its limit.
            watch = watch.extended(least)
        elif not all_of_it:
            usual = min(max(USUAL_SECONDS, SHARE * watch.elapsed()), MOST_SECONDS)
            watch = watch.within(max(self.seconds, self.estimates * (usual + self.setting_up)))
        yield watch


class Estimates:
    """Draws estimates of one network. `reason` says why the last is 0, or had too few samples."""

    def __init__(self, network: Network, sampling: Sampling) -> None:
        self.network, self.sampling = network, sampling
        self.estimator: Estimator | StepEstimator | None = None
        self.reason: str | None = None

    def draw(self, watch: Watch) -> Estimate | None:
        for component in self.network.components:
            component.distribution  # noqa: B018 (raises InputError if a design is missing)
        if not self.network.total_demand:
            return Estimate.known(Bounds.known(1.0, 0.0, "sample"))
        due, self.reason = clock(), None

        def report() -> None:
            nonlocal due
            if clock() > due and (estimate := self.latest()):
                due = clock() + REPORT_SECONDS
                watch.report(f"sample: unreliability {estimate}, {estimate.samples:,} samples")

        try:
            watch.check()
            if self.estimator is None:
                curved = self.network.demand_curve
                network = self.network if curved else auto.reduced_network(self.network, watch)
                if len(network.components) < LARGE and (reason := obstacle(network, watch)):
                    self.reason = reason
                    return Estimate.known(Bounds.known(0.0, 1.0, "sample"))
                with importing():
                    from flowcert.exact.reliability.sampling.engine import Estimator
                    from flowcert.exact.reliability.sampling.steps import curve_estimator
                make = curve_estimator if curved else Estimator
                self.estimator = make(network, self.sampling, watch)
            self.estimator.run(watch, report)
        except STOPS as stop:
            self.reason = reason_for(stop)
        return self.latest()

    def latest(self, miss: float = MISS) -> Estimate | None:
        return self.estimator.estimate(miss) if self.estimator else None


class _Previews:
    """Adds an estimate to the exact engines' progress, and renews it whenever their time doubles.

    Under a time limit a given number of samples is drawn at once, as the reserve may be too short.
    """

    def __init__(self, source: Estimates, watch: Watch) -> None:
        self.source, self.watch = source, watch
        self.estimate: Estimate | None = None
        self.due = FIRST_PREVIEW if source.sampling.shown else math.inf
        self.at_once = bool(source.sampling.samples) and math.isfinite(watch.remaining())
        if self.at_once:
            self.due = min(FIRST_PREVIEW, watch.remaining() / 3)

    def report(self, progress: str) -> None:
        source, watch = self.source, self.watch
        if watch.elapsed() >= self.due:
            seconds = max(LEAST_PREVIEW, PREVIEW_SHARE * watch.elapsed())
            seconds += 0 if source.estimator else _setting_up(source.network)
            turn = watch.within(watch.remaining() / 2 if self.at_once else seconds)
            self.estimate = source.draw(turn) or self.estimate
            self.due = math.inf if self.at_once else 2 * watch.elapsed()
        watch.report(progress if self.estimate is None else f"{progress}; {self.estimate}")
