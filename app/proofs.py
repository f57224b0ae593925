"""Writing a proof file. With one, a result says no more than the file proves."""

import logging
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import Stopped, Watch, uncounted
from flowcert.judging import Finding, is_feasible, prove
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


def find_and_write(
    kind: Kind[Any], job: Job, known: list[tuple[Any, Assessment]], path: FilePath
) -> Finding:
    """As `prove`. The statement is about the first `known` design that is optimal, or the best."""
    network = kind.network
    with uncounted():
        from flowcert.exact.certificate.proof import certificate
        from flowcert.exact.certificate.steps import packed
    instance = jsonable(instance_to_data(network))
    _refuse_if_beyond(network, instance, job.watch)
    with replacing(path) as target, _scratch(job, target) as scratch:
        share = job.watch.within(job.watch.remaining() * SEARCH_SHARE)
        finding = prove(kind, replace(job, watch=share), known)
        best = _value(kind, finding.worth)
        found = certificate(network, best, partial(_worth, network), job, scratch)
        finding = _as_proved(finding, found, job.watch)
        pairs = [pair for pair in known if finding.proves(pair[1])]
        design, worth = pairs[0] if pairs else (finding.outcome.design, finding.worth)
        claim = _claim(kind, design, worth, found.bound)
        with target.open("wb") as stream:
            stream.write(packed([{"format": FORMAT, "instance": instance, "claim": claim}]))
            stream.writelines(found.lines)
    return finding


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
        if outcome.proved:
            logging.getLogger("flowcert").warning("a design beats the bound, which is withdrawn")
        outcome = replace(outcome, design=kind.read_design(found.better), proved=False)
    if found.closed:
        reason = outcome.reason if outcome.proved or outcome.design is not None else None
        reason = reason or (None if outcome.design is not None else "no design is feasible")
        # The file says nothing of designs with equal totals, so there the other search must.
        proved = outcome.proved or not kind.minimises_total or outcome.design is None
    else:
        reason, proved = found.stopped, False
        if outcome.proved:
            reason = f"the search ended, but its proof file did not: {reason or 'the gap was met'}"
    outcome = replace(outcome, proved=proved, reason=reason, details=details)
    if found.bound < math.inf and kind.minimises_total:
        outcome = replace(outcome, least_total=found.bound)
    elif found.bound < math.inf:
        outcome = replace(outcome, least_unreliability=float(found.bound))
    if found.better is not None:
        return Finding.of(kind, outcome, watch)
    return replace(finding, outcome=outcome)


def _claim(kind: Kind[Any], design: Any, worth: Assessment, bound: Fraction | float) -> Any:
    claim = dict.fromkeys(("design", "objective", "bound"))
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
