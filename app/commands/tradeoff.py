"""What more money, or each further unit of capacity, buys."""

from collections.abc import Iterable
from typing import Any, Unpack

from flowcert.claims import open_claims
from flowcert.exact.runtime.watch import uncounted
from flowcert.fronts import find_front
from flowcert.kinds import kind_of
from flowcert.loading import Instance
from flowcert.models.errors import InputError
from flowcert.models.problems import CapacityProblem, PricedProblem
from flowcert.models.results import Status, TradeoffResult
from flowcert.models.variations import vary
from flowcert.options import FilePath, Searching, documented
from flowcert.session import Session
from flowcert.unused import PARALLEL, RESUMING


@documented
def tradeoff(
    instance: Instance, claims: FilePath | Iterable[Any] | None = None, **options: Unpack[Searching]
) -> TradeoffResult:
    """The Pareto front of price against reliability, for an assignment or selection problem.

    With `claims`, it also says which of those designs lie on it. For a capacity problem, it gives
    the most reliable design with each total of units.

    >>> next(x.total for x in tradeoff("bridge-capacity").points if x.reliability >= 0.99)
    18
    """
    session = Session(instance, options, Searching, reads_claim=claims is not None)
    problem = session.network.problem
    if not isinstance(problem, CapacityProblem | PricedProblem):
        cause = "the trade-off curve is for capacity problems, assignments and selections"
        raise InputError(cause, file=session.origin)
    session.ignore(["target"], "the curve covers every target")
    if isinstance(problem, PricedProblem):
        fields = _front(session, claims)
    elif claims is None:
        fields = _curve(session)
    else:
        raise InputError("a capacity problem's designs are judged by certify", "claims")
    return TradeoffResult(**fields, **session.layout, **session.record())


def _front(session: Session, claims: Any) -> dict[str, Any]:
    with session.searching(session.kind.options_of("exact"), "the Pareto front") as job:
        kind = kind_of(vary(session.network, target="none"))
        with uncounted():
            opened = [] if claims is None else open_claims(claims, kind, session.read_options)
        return find_front(kind, job, opened)


def _curve(session: Session) -> dict[str, Any]:
    with uncounted():
        from flowcert.exact.capacity import curve
    with session.searching(RESUMING | PARALLEL, "the trade-off curve") as job:
        points = curve.tradeoff(session.network, job)
    complete = bool(points) and all(point.proved for point in points)
    status = Status.OPTIMAL if complete else Status.FEASIBLE if points else Status.UNKNOWN
    return {"complete": complete, "points": points, "status": status}
