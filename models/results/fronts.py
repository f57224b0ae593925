"""The results of trading reliability against a total: of units, or of prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flowcert.models.results.base import Result
from flowcert.models.results.searches import Status, Verdict


@dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """The best `design` found with this `total`, `proved` or not. None such exceeds `bound`.

    The total counts units; on a Pareto front it is the `price`, and a proved point is also the
    cheapest of its reliability.
    """

    total: float
    reliability: float
    unreliability: float
    proved: bool
    bound: float
    design: Mapping[str, Any]
    price: float | None = None


@dataclass(frozen=True, kw_only=True)
class Standing:
    """Where the claim `label` stands, with its `design`, `price`, `reliability`, `unreliability`.

    The `verdict` is optimal if it lies on the front, suboptimal if a point `dominated_by` is no
    worse in either and better in one, and infeasible if it has `violations`.
    """

    label: str | None
    design: Mapping[str, Any]
    price: float
    reliability: float | None
    unreliability: float | None
    verdict: Verdict
    dominated_by: CurvePoint | None
    violations: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Hypervolume:
    """Areas of price by reliability, up to `reference_price` and down to reliability 0.

    `front` is what the points dominate, `claims` what the claimed designs do, and `share` their
    quotient. Of the true front's area, the claims reach between `share_lower` and `share`.
    """

    reference_price: float
    front: float
    claims: float
    share: float
    share_lower: float


@dataclass(frozen=True, kw_only=True)
class TradeoffResult(Result):
    """One of `points` for each total of units; or if it is `priced`, the Pareto front.

    It is `complete` if all are proved and none is missing, or if the gap asked for is reached. Its
    `status` is optimal in the first case only, and `reason` says why there is no design or proof.

    On a front, every design has a point at no higher price whose unreliability is greater by the
    share `relative_gap` at most; None if that is not known. Claimed designs have their standing in
    `claims`, and together a `hypervolume`.
    """

    command = "tradeoff"
    complete: bool
    points: tuple[CurvePoint, ...]
    status: Status = Status.UNKNOWN
    reason: str | None = None
    priced: bool = False
    relative_gap: float | None = None
    claims: tuple[Standing, ...] = ()
    hypervolume: Hypervolume | None = None
