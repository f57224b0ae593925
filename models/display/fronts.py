"""How a Pareto front is shown, and the designs that were held against it."""

from collections.abc import Sequence
from typing import Any

from flowcert.models.display.formats import Cell, Facts, percent
from flowcert.models.results import Status, TradeoffResult, Verdict

_MEANINGS = {Status.FEASIBLE: "not all of it is proved", Status.UNKNOWN: "no design was found"}
_STANDINGS = {
    Verdict.OPTIMAL: "on the front",
    Verdict.SUBOPTIMAL: "dominated",
    Verdict.UNPROVEN: "unproven",
    Verdict.INFEASIBLE: "infeasible",
}


def choice_cell(choice: Any) -> Cell:
    """What a design puts in one slot, as a table of designs gives it."""
    return " + ".join(choice) if isinstance(choice, tuple) else choice


def facts(result: TradeoffResult) -> Facts:
    exact = result.status in (Status.OPTIMAL, Status.INFEASIBLE)
    found: Facts = [
        ("status", f"{result.status} ({_MEANINGS.get(result.status, 'proved')})"),
        ("complete", result.complete),
        ("reason", result.reason),
        ("points", len(result.points)),
        ("gap at most", None if exact else percent(result.relative_gap)),
    ]
    for verdict, word in _STANDINGS.items():
        count = sum(claim.verdict is verdict for claim in result.claims)
        found += [(f"designs {word}", count)] if count else []
    if area := result.hypervolume:
        ends = dict.fromkeys(f"{share:.3%}" for share in (area.share_lower, area.share))
        found += [("hypervolume reached", " to ".join(ends)), ("up to price", area.reference_price)]
    return found


def tables(result: TradeoffResult) -> list[tuple[str, Sequence[str], list[list[Cell]]]]:
    """Title, header and rows. The front has a column for each slot, so it reads back as claims."""
    claims: list[list[Cell]] = []
    for number, x in enumerate(result.claims, 1):
        claims.append([x.label or str(number), _STANDINGS[x.verdict], x.price, x.reliability])
        claims[-1] += (
            [x.dominated_by.price, x.dominated_by.reliability] if x.dominated_by else [None] * 2
        )
        claims[-1].append("; ".join(x.violations) or None)
    points: list[list[Cell]] = [
        [
            *(x.price, x.reliability, x.unreliability, x.proved, None if x.proved else x.bound),
            *map(choice_cell, x.design.values()),
        ]
        for x in result.points
    ]
    slots = list(result.points[0].design) if points else []
    of_claims = "design", "standing", "price", "reliability", "better price", "better reliability"
    of_points = "price", "reliability", "unreliability", "proved", "bound"
    designs = ("designs", (*of_claims, "violations"), claims)
    return [x for x in (designs, ("the Pareto front", (*of_points, *slots), points)) if x[2]]
