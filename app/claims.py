"""From whatever a user calls a claim to designs of one kind."""

import os
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

from flowcert.kinds.base import Kind
from flowcert.models.errors import InputError, located
from flowcert.models.files.claims import Claim, claim_from_data, is_table, read_claims
from flowcert.models.files.options import ReadOptions
from flowcert.models.files.purchases import prices_of
from flowcert.models.files.selections import with_lists
from flowcert.models.results import Judged, jsonable

# Two exact methods in floating point can differ by this share, so later digits are not judged.
ROUNDING_NOISE = Fraction(1, 10**13)


def is_many(claim: Any) -> bool:
    """Whether this is a file with a table of designs."""
    return isinstance(claim, str | os.PathLike) and is_table(Path(claim))


def _from_python(claim: Any, spelt: bool) -> Claim:
    if isinstance(claim, Claim):
        return claim
    if isinstance(claim, Judged):
        return claim_from_data(jsonable({"design": claim.design, "reliability": claim.reliability}))
    if isinstance(claim, Mapping) and "design" in claim:
        return claim_from_data({**claim, "design": jsonable(claim["design"])}, spelt=spelt)
    return claim_from_data({"design": jsonable(claim)}, spelt=spelt)


def open_claims(source: Any, kind: Kind[Any], options: ReadOptions) -> list[Claim]:
    """Read a file, or several claims from Python, into claims that hold real designs."""
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    problem = kind.network.problem
    options = replace(options, prices=prices_of(problem))
    catalog = options.catalog
    if file:
        slots = [slot.id for slot in problem.supplies(kind.network)] if problem else []
        claims = read_claims(Path(file), slots, options)
    else:
        with located(file="claim"):
            claims = [_from_python(claim, catalog is None) for claim in source]
    if not claims:
        raise InputError("there is no design to certify", file=file or "claim")
    opened = []
    for number, claim in enumerate(claims, 1):
        with located(f"design {number}" if len(claims) > 1 else "design", file or "claim"):
            design = claim.design if catalog is None else with_lists(claim.design, catalog)
            opened.append(replace(claim, design=kind.read_design(design)))
    return opened


def open_claim(claim: Any, kind: Kind[Any], options: ReadOptions) -> Claim:
    """Read one claim: a file, a result, a dict with a "design", or a bare design."""
    in_file = isinstance(claim, str | os.PathLike)
    claims = open_claims(claim if in_file else [claim], kind, options)
    if len(claims) > 1:
        raise InputError(f"expected one design, found {len(claims)}", file=os.fspath(claim))
    return claims[0]


def figure_holds_between(claimed: Decimal, lower: float, upper: float) -> bool | None:
    """Whether every figure within the bounds rounds to the claimed one, or none; else None."""
    ends = figure_holds(claimed, lower), figure_holds(claimed, upper)
    if all(ends):
        return True
    return None if any(ends) or lower <= Fraction(claimed) <= upper else False


def figure_holds(claimed: Decimal, true: float) -> bool:
    """Whether the true figure rounds to the claimed one at the digits given."""
    half_unit = Fraction(10) ** min(0, int(claimed.as_tuple().exponent)) / 2
    return abs(Fraction(true) - Fraction(claimed)) <= half_unit + Fraction(true) * ROUNDING_NOISE
