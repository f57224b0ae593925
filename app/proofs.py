"""Writing a proof file. With one, a result says no more than the file proves."""

import logging
import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import Stopped, Watch, uncounted
from flowcert.judging import Finding, beats, is_feasible, prove
from flowcert.kinds import kind_of
from flowcert.kinds.base import Assessment, Kind
from flowcert.models.errors import InputError
from flowcert.models.files.atomic import replacing
from flowcert.models.files.writing import instance_to_data
from flowcert.models.network import Network
from flowcert.models.problems import CapacityProblem, PricedProblem
from flowcert.models.results import jsonable
from flowcert.models.version import FORMAT
from flowcert.options import FilePath

# Of a time limit, for the ordinary search. It finds the design; a slower one writes the steps.
SEARCH_SHARE = 1 / 4
_EXACTLY = Context(prec=2000)
_NO_CLAIM = dict.fromkeys(("design", "objective", "bound"))


def find_and_write(
    kind: Kind[Any], job: Job, known: list[tuple[Any, Assessment]], path: FilePath
) -> Finding:
    """As `prove`. The statement is about the first `known` design that is optimal, or the best."""
    network = kind.network
    with uncounted():
        from flowcert.exact.certificate.proof import certificate
    instance = jsonable(instance_to_data(network))
    _refuse_if_beyond(network, instance, job.watch)
    with replacing(path) as target, _scratch(job, target) as scratch:
        share = job.watch.within(job.watch.remaining() * SEARCH_SHARE)
        finding = prove(kind, replace(job, watch=share), known)
        best = _value(kind, finding.worth)
        admit = partial(_admit, target, instance, job.watch)
        found = certificate(network, best, partial(_worth, network), job, scratch, admit)
        found = found._replace(bound=max(found.bound, kind.lowest_total))
        finding = _as_proved(finding, found, job.watch)
        pairs = [pair for pair in known if finding.proves(pair[1])]
        design, worth = pairs[0] if pairs else (finding.outcome.design, finding.worth)
        _write(target, instance, _claim(kind, design, worth, found.bound), found.lines)
        # A float cannot tell whether an unreliability is 0, or merely too small for the steps.
        if found.closed and not found.bound and not kind.minimises_total and not _optimal(target):
            reason = "the unreliability is too small for a proof file to bound"
            return replace(finding, outcome=replace(finding.outcome, proved=False, reason=reason))
    return finding


def _write(file: Path, instance: Any, claim: Any, lines: Iterable[bytes]) -> None:
    from flowcert.exact.certificate.steps import packed

    with file.open("wb") as stream:
        stream.write(packed([{"format": FORMAT, "instance": instance, "claim": claim}]))
        stream.writelines(lines)


def _admit(file: Path, instance: Any, watch: Watch, setup: bytes) -> None:
    """Stop before a search whose steps the checker would not get to read."""
    from flowcert import checker

    _write(file, instance, _NO_CLAIM, [setup])
    try:
        checker.verify(file, lambda _: watch.check())
    except checker.Unreadable as error:
        raise Stopped(f"the proof's setup is too large: {error}") from None


def _optimal(file: Path) -> bool:
    from flowcert import checker

    try:
        return checker.verify(file).optimal
    except checker.Unreadable:
        return False


def _refuse_if_beyond(network: Network, instance: Any, watch: Watch) -> None:
    from flowcert import checker

    problem = network.problem
    if not isinstance(problem, CapacityProblem | PricedProblem):
        kinds = "assignment, capacity and selection"
        raise InputError(f"proof files are for the kinds {kinds}, and no other", "proof")
    if cause := checker.why_beyond(instance, watch.report):
        raise InputError(f"this instance is too large for a proof file: {cause}", "proof")


@contextmanager
def _scratch(job: Job, beside: Path) -> Iterator[BinaryIO]:
    """The file for the steps so far. A checkpoint keeps it by its side."""
    with ExitStack() as stack:
        if job.checkpoint.path is None:
            yield stack.enter_context(tempfile.TemporaryFile(dir=beside.parent))
        else:
            name = f"{job.checkpoint.path}.steps"
            yield stack.enter_context(open(name, "r+b" if os.path.exists(name) else "w+b"))


def _value(kind: Kind[Any], worth: Assessment) -> Fraction | float | None:
    if worth.unreliability is None or not is_feasible(worth):
        return None
    return Fraction(worth.total or 0) if kind.minimises_total else worth.unreliability


def _worth(network: Network, design: Any, watch: Watch) -> Fraction | float | None:
    kind = kind_of(network)
    worth = kind.assess(kind.read_design(design), watch)
    if worth.bounds and not worth.violations:
        raise Stopped("a design could not be evaluated exactly")
    return _value(kind, worth)


def _as_proved(finding: Finding, found: Any, watch: Watch) -> Finding:
    kind, outcome = finding.kind, finding.outcome
    details = {**outcome.details, "regions_in_proof": found.regions}
    if found.better is not None:
        outcome = replace(outcome, design=kind.read_design(found.better), proved=False)
    if found.closed:
        # The file says nothing of designs with equal totals, so there the other search must.
        proved = outcome.proved or not kind.minimises_total
        if outcome.design is None:  # A resumed search may have closed against an earlier design.
            proved = found.bound == math.inf
        # Why the ordinary search stopped is of no interest once this one has ended its work.
        reason = outcome.reason if outcome.proved or not proved else None
        if proved and outcome.design is None:
            reason = reason or "no design is feasible"
    else:
        reason, proved = found.stopped, False
        if outcome.proved:
            reason = f"the search ended, but its proof file did not: {reason or 'the gap was met'}"
    outcome = replace(outcome, proved=proved, reason=reason, details=details)
    if found.bound < math.inf and kind.minimises_total:
        outcome = replace(outcome, least_total=found.bound)
    elif found.bound < math.inf:
        outcome = replace(outcome, least_unreliability=float(found.bound))
    if found.better is None:
        return replace(finding, outcome=outcome)
    better = Finding.of(kind, outcome, watch)
    if finding.outcome.proved and beats(better.worth, finding.worth):
        logging.getLogger("flowcert").warning("a design beats the bound, which is withdrawn")
    return better


def _claim(kind: Kind[Any], design: Any, worth: Assessment, bound: Fraction | float) -> Any:
    claim = _NO_CLAIM.copy()
    if _value(kind, worth) is not None:
        total, reliability = Fraction(worth.total or 0), worth.reliability or 0.0
        figure = _decimal(total) if kind.minimises_total else _figure(reliability)
        claim |= {"design": jsonable(design), "objective": figure}
    if bound == math.inf:
        return claim
    if kind.minimises_total:
        text = _decimal(Fraction(bound))
        return claim | {"bound": text if Fraction(text) == bound else str(bound)}
    least = Context(prec=13, rounding=ROUND_FLOOR).create_decimal(float(bound))
    return claim | {"bound": f"{_EXACTLY.subtract(1, least).normalize(_EXACTLY):f}"}


def _decimal(number: Fraction) -> str:
    return f"{Context(prec=40).divide(number.numerator, number.denominator):f}"


def _figure(reliability: float) -> str:
    """Twelve decimals; or fewer, where the float's own error could tip the last one."""
    nearby = (Decimal(reliability + error) for error in (-5e-14, 5e-14))
    low, high = nearby
    digits = next(n for n in range(12, -1, -1) if round(low, n) == round(high, n))
    return f"{round(high, digits):f}"
