"""The best design, by proof or by a heuristic."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any, Unpack

from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import Watch
from flowcert.heuristics.settings import Settings
from flowcert.judging import Finding, attempt, prove, warn_of_tolerance
from flowcert.kinds import kind_of
from flowcert.kinds.base import Kind
from flowcert.loading import Instance
from flowcert.models.errors import InputError, unknown
from flowcert.models.network import Network
from flowcert.models.results import SolveResult
from flowcert.options import FilePath, Tuning, documented
from flowcert.proofs import find_and_write
from flowcert.session import Session
from flowcert.workers import compiling_ahead


@documented
def solve(
    instance: Instance,
    method: str = "exact",
    *,
    proof: FilePath | None = None,
    **options: Unpack[Tuning],
) -> SolveResult:
    """Find the best design. Only an exact method says optimal or infeasible, and then it is proved.

    At a time limit or Ctrl-C it returns the best design so far and a valid bound.

    >>> result = solve("bridge-capacity", target=0.9)
    >>> print(result.status, result.objective)
    optimal 15
    """
    session = Session(instance, options, Tuning, method=method, proof=proof)
    if proof is not None and method != "exact":
        raise InputError("only the exact method writes a proof file", "proof")
    with searching_by(session, method) as job:
        if proof is None:
            finding = find(session.kind, method, job, session.settings)
        else:
            finding = find_and_write(session.kind, job, [], proof)
    result = SolveResult(**finding.solved(method), **session.layout, **session.record())
    warn_of_tolerance([result])
    return result


@contextmanager
def searching_by(session: Session, method: str) -> Iterator[Job]:
    """The session's job, with the options that this one method uses."""
    kind, problem = session.kind, session.network.problem
    known = ["exact", *kind.heuristics(), *kind.other_methods()]
    if method not in known:
        raise InputError(unknown("method", method, known), file=session.origin)
    for name in session.settings.given() if method == "exact" else ():
        raise InputError("applies to heuristics, not to the exact method", name, session.origin)
    assert problem is not None
    user = f"the method '{method}' on this {problem.kind} problem"
    early = method == "exact" and kind.slow_to_compile
    ahead = compiling_ahead(begin_proof, session.network) if early else nullcontext()
    with session.searching(kind.options_of(method), user) as job, ahead:
        yield job


def begin_proof(network: Network) -> None:
    """What another process does to fill the kernels' cache."""
    kind_of(network).warm_up(Job(Watch(time_limit=1, memory_limit=2**28)))


def find(kind: Kind[Any], method: str, job: Job, settings: Settings) -> Finding:
    """Run one method by name."""
    if method == "exact":
        return prove(kind, job, [])
    heuristics = kind.heuristics()
    methods = {**heuristics, **kind.other_methods()}
    outcome = attempt(lambda: methods[method](job, settings))
    if method in heuristics:
        outcome = replace(outcome, proved=False)
    return Finding.of(kind, outcome, job.watch)
