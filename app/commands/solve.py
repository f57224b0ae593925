"""The best design, by proof or by a heuristic."""

from dataclasses import replace
from typing import Any, Unpack

from flowcert.exact.job import Job
from flowcert.heuristics.settings import Settings
from flowcert.judging import Finding, prove
from flowcert.kinds import kind_of
from flowcert.kinds.base import Kind
from flowcert.loading import Instance
from flowcert.models.errors import InputError, unknown
from flowcert.models.results import SolveResult
from flowcert.options import Tuning
from flowcert.session import Session


def solve(instance: Instance, method: str = "exact", **options: Unpack[Tuning]) -> SolveResult:
    """Find the best design. Only an exact method says optimal or infeasible, and then it is proved.

    At a time limit or Ctrl-C it returns the best design so far and a valid bound.

    >>> result = solve("bridge-capacity", target=0.9)
    >>> print(result.status, result.objective)
    optimal 15
    """
    session = Session(instance, options, Tuning, method=method)
    with session.searching() as job:
        finding = find(kind_of(session.network), method, job, session.settings)
    return SolveResult(**finding.solved(method), **session.record())


def find(kind: Kind[Any], method: str, job: Job, settings: Settings) -> Finding:
    """Run one method by name."""
    if method == "exact":
        for name in settings.given():
            raise InputError("applies to heuristics, not to the exact method", name)
        return prove(kind, job, [])
    heuristics = kind.heuristics()
    methods = {**heuristics, **kind.other_methods()}
    if method not in methods:
        raise InputError(unknown("method", method, ["exact", *methods]))
    outcome = methods[method](job, settings)
    if method in heuristics:
        outcome = replace(outcome, proved=False)
    return Finding.of(kind, outcome, job.watch)
