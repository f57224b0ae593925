"""The same question for a range of demands, limits or targets."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

from flowcert.commands.reliability import reported
from flowcert.commands.solve import find, searching_by
from flowcert.exact.reliability.sampling.fallback import estimated_reliability
from flowcert.judging import warn_of_tolerance
from flowcert.kinds import kind_of
from flowcert.loading import Instance
from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.results import ReliabilityResult, SolveResult, SweepResult, jsonable
from flowcert.models.values import Number, exact
from flowcert.models.variations import vary
from flowcert.options import SWEPT, Sweeping, documented
from flowcert.session import Session

MOST_VALUES = 10_000


@documented
def sweep(
    instance: Instance,
    over: str,
    values: str | Iterable[Number],
    *,
    method: str = "exact",
    design: Any = None,
    **options: Unpack[Sweeping],
) -> SweepResult:
    """Solve the problem at each value; without a problem, or with a `design`, evaluate instead.

    A time limit is shared evenly among the values that are left.

    >>> [round(result.reliability, 5) for result in sweep("bridge", "demand", "4:5").results]
    [0.20412, 0.0]
    """
    over = "price_limit" if over == "price-limit" else over
    limited = over.removeprefix("limits:") if str(over).startswith("limits:") else None
    if over not in SWEPT and not limited:
        raise InputError(unknown("quantity to sweep", over, [*SWEPT, "limits:NAME"]))
    if options.get("checkpoint") is not None:
        raise InputError("belongs to one instance, so a sweep cannot use it", "checkpoint")
    numbers = _numbers(values)
    session = Session(
        instance, options, Sweeping, any_demand=over == "demand", method=method, design=design
    )
    session.ignore([over], f"the sweep sets the {over} to each of --values")
    if design is None and session.network.problem is not None:
        session.ignore(["samples"], "a design is judged by bounds, never by an estimate")
        searching = searching_by(session, method)
    else:
        user = "a sweep that evaluates a network, with no problem to solve"
        session.ignore(["method"], f"not used by {user}")
        searching = session.searching({"seed"}, user)
    results: list[ReliabilityResult | SolveResult] = []
    with searching as job:
        base = session.network if design is None else session.evaluated(design)
        if design is not None:
            base = vary(base, kind="none")
        changes = [{"limits": {limited: x}} if limited else {over: x} for x in numbers]
        for network in [vary(base, **change) for change in changes]:
            seconds = job.watch.remaining() / (len(numbers) - len(results))
            watch = job.watch.within(seconds, f"{over} {len(results) + 1} of {len(numbers)}")
            watch.report("starting")
            if network.problem is None:
                shape: Any = ReliabilityResult
                fields = reported(*estimated_reliability(network, watch, "auto", session.sampling))
            else:
                shape = SolveResult
                step = replace(job, watch=watch)
                fields = find(kind_of(network), method, step, session.settings).solved(method)
                fields |= session.layout
            record = session.record() | {"seconds": watch.elapsed(), "digest": network.digest}
            results.append(shape(**fields, **record))
    warn_of_tolerance(results)
    plain = tuple(jsonable(numbers))
    return SweepResult(over=over, values=plain, results=tuple(results), **session.record())


def _numbers(values: str | Iterable[Number]) -> list[Fraction]:
    numbers: list[Fraction] = []
    for part in values.split(",") if isinstance(values, str) else values:
        pieces = part.split(":") if isinstance(part, str) else [part]
        ends = [exact(piece, "values") for piece in pieces]
        first, last = ends[0], ends[:2][-1]
        step = ends[2] if len(ends) > 2 else Fraction(1)
        if len(ends) > 3 or not step or last < first:
            raise InputError(f"expected FIRST:LAST or FIRST:LAST:STEP, got {shown(part)}", "values")
        count = (last - first) // step + 1
        if len(numbers) + count > MOST_VALUES:
            raise InputError(f"at most {MOST_VALUES} are allowed", "values")
        numbers += [first + k * step for k in range(count)]
    if not numbers:
        raise InputError("give at least one", "values")
    return numbers
