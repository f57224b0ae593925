"""Judging other people's designs and figures."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Unpack, overload

import numpy as np

from flowcert.claims import figure_holds_between, is_many, open_claim, open_claims
from flowcert.commands.solve import searching_by
from flowcert.exact.runtime.watch import STOPS, Watch, uncounted
from flowcert.judging import Finding, assess_all, beats, is_feasible, prove, warn_of_tolerance
from flowcert.kinds.base import Assessment, Kind
from flowcert.loading import Instance
from flowcert.models.files.claims import Claim
from flowcert.models.results import (
    CertifyResult,
    CertifyTableResult,
    CrossCheck,
    Judged,
    SolveResult,
    Verdict,
    jsonable,
)
from flowcert.options import FilePath, Searching, documented
from flowcert.proofs import find_and_write
from flowcert.session import Session

AGREEMENT = 1e-10
_InMemory = Judged | Mapping[Any, Any] | list[Any] | tuple[Any, ...] | np.ndarray


@overload
def certify(
    instance: Instance,
    claim: _InMemory,
    *,
    cross_check: bool = ...,
    proof: FilePath | None = ...,
    **options: Unpack[Searching],
) -> CertifyResult: ...
@overload
def certify(
    instance: Instance,
    claim: object,
    *,
    cross_check: bool = ...,
    proof: FilePath | None = ...,
    **options: Unpack[Searching],
) -> CertifyResult | CertifyTableResult: ...
@documented
def certify(
    instance: Instance,
    claim: Any,
    *,
    cross_check: bool = False,
    proof: FilePath | None = None,
    **options: Unpack[Searching],
) -> CertifyResult | CertifyTableResult:
    """Check a design and its claimed reliability, and prove it optimal or find a better one.

    A file that holds a table of designs gives what `certify_table` gives.

    >>> print(certify("bridge-capacity", {"design": [5, 5, 1, 1, 5, 5]}).verdict)
    suboptimal
    """
    if is_many(claim):
        return certify_table(instance, claim, cross_check=cross_check, proof=proof, **options)
    result = _judge(
        instance, lambda *how: [open_claim(claim, *how)], cross_check, proof, options
    ).results[0]
    warn_of_tolerance([result])
    return result


@documented
def certify_table(
    instance: Instance,
    claims: FilePath | Iterable[Any],
    *,
    cross_check: bool = False,
    proof: FilePath | None = None,
    **options: Unpack[Searching],
) -> CertifyTableResult:
    """Certify many designs, such as a GA's last population, against one exact search."""
    result = _judge(instance, partial(open_claims, claims), cross_check, proof, options)
    warn_of_tolerance([result.exact, *result.results])
    return result


def _judge(
    instance: Instance,
    read: Callable[..., list[Claim]],
    cross_check: bool,
    proof: FilePath | None,
    options: Searching,
) -> CertifyTableResult:
    session = Session(
        instance, options, Searching, reads_claim=True, cross_check=cross_check, proof=proof
    )
    with searching_by(session, "exact") as job:
        kind = session.kind
        with uncounted():
            claims = read(kind, session.read_options)
        designs = [claim.design for claim in claims]
        kind.prepare(job.watch)
        assessed = list(zip(designs, assess_all(kind, designs, job.watch), strict=True))
        checking = job.watch.within(job.watch.remaining() / 2)
        checks = [_cross_check(kind, *pair, checking) if cross_check else None for pair in assessed]
        search = prove if proof is None else partial(find_and_write, path=proof)
        finding = search(kind, job, assessed)
        rows = zip(claims, (worth for _, worth in assessed), checks, strict=True)
        fields = [_fields(finding, *row) for row in rows]
    record = session.layout | session.record()
    results = tuple(CertifyResult(**row, **record) for row in fields)
    exact = SolveResult(**finding.solved("exact"), **record)
    return CertifyTableResult(results=results, exact=exact, **record)


def _cross_check(
    kind: Kind[Any], design: Any, worth: Assessment, watch: Watch
) -> CrossCheck | None:
    unfinished = CrossCheck(agrees=None, reliability=None, unreliability=None)
    if worth.reliability is None or worth.unreliability is None:
        return unfinished if worth.bounds else None
    try:
        exact = kind.cross_check(design, watch)
    except STOPS:
        return unfinished
    pairs = (float(exact), worth.reliability), (float(1 - exact), worth.unreliability)
    agrees = all(math.isclose(a, b, rel_tol=AGREEMENT, abs_tol=1e-300) for a, b in pairs)
    return CrossCheck(agrees=agrees, reliability=pairs[0][0], unreliability=pairs[1][0])


def _verdict(finding: Finding, worth: Assessment, check: CrossCheck | None) -> Verdict:
    if worth.violations:
        return Verdict.INFEASIBLE
    if not is_feasible(worth) or (check is not None and check.agrees is False):
        return Verdict.UNPROVEN
    if finding.proves(worth):
        return Verdict.OPTIMAL
    # A quarter of the tolerance is far above rounding, and leaves no proved case undecided.
    return Verdict.SUBOPTIMAL if beats(finding.worth, worth, 0.25) else Verdict.UNPROVEN


def _fields(
    finding: Finding, claim: Claim, worth: Assessment, check: CrossCheck | None
) -> dict[str, Any]:
    verdict = _verdict(finding, worth, check)
    offered = verdict in (Verdict.SUBOPTIMAL, Verdict.INFEASIBLE) and is_feasible(finding.worth)
    better = finding.judged(finding.outcome.design, finding.worth) if offered else {}
    disputed = check is not None and check.agrees is False
    claimed, fields, holds = claim.reliability, finding.judged(claim.design, worth), None
    if claimed is not None and worth.known and not disputed:
        holds = figure_holds_between(claimed, fields["lower"], fields["upper"])
    if disputed:
        fields |= {"gap": None, "relative_gap": None}
    return fields | {
        "verdict": verdict,
        "label": claim.label or None,
        "claimed": None if claimed is None else str(claimed),
        "claim_holds": holds,
        "violations": worth.violations,
        "better_design": better.get("design"),
        "better_objective": better.get("objective"),
        "better_reliability": better.get("reliability"),
        "better_price": better.get("price"),
        "better_lower": better.get("lower"),
        "cross_check": check,
        "details": jsonable(worth.details),
    }
