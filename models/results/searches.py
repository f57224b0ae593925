"""The results of seeking and judging designs."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from flowcert.models.designs import Design
from flowcert.models.problems import CapacityProblem
from flowcert.models.results.base import Result
from flowcert.models.results.evaluations import ReliabilityResult


class Status(StrEnum):
    """What a search found. OPTIMAL and INFEASIBLE are proved; UNKNOWN found no design."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"


class Verdict(StrEnum):
    """A claimed design is proved best, is beaten, is neither (UNPROVEN), or breaks a rule."""

    OPTIMAL = "optimal"
    SUBOPTIMAL = "suboptimal"
    UNPROVEN = "unproven"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, kw_only=True)
class Judged(Result):
    """A design's worth beside the bound. Its two subclasses explain the fields."""

    kind: str
    design: Design | None
    objective: float | None
    reliability: float | None
    unreliability: float | None
    bound: float | None
    unreliability_bound: float | None
    gap: float | None
    relative_gap: float | None
    details: Mapping[str, Any]
    note: str | None = None
    lower: float | None = None
    upper: float | None = None
    unreliability_lower: float | None = None
    unreliability_upper: float | None = None
    target: float | None = None
    price: float | None = None
    uses: Mapping[str, float] | None = None

    @property
    def bounded(self) -> bool:
        """Whether only bounds on the design's reliability are known."""
        return self.reliability is None and self.lower is not None

    @property
    def minimises_total(self) -> bool:
        """Whether the objective is a total of units or of prices, not the reliability."""
        return self.kind == CapacityProblem.kind or self.target is not None

    @property
    def total_name(self) -> str:
        """What that total is called."""
        return "total" if self.kind == CapacityProblem.kind else "price"


@dataclass(frozen=True, kw_only=True)
class SolveResult(Judged):
    """The best `design` that `method` found for this `kind` of problem, and its `status`.

    An assignment or a selection has a `price`, and `uses` other amounts. `objective` is the
    `reliability`, or under a `target` the total: the price, or a capacity problem's units. No
    design beats `bound`, or has less than `unreliability_bound`. `gap` is |bound - objective|, and
    `relative_gap` the share of the `unreliability`, or of the total, that a better design could at
    most save. `reason` says why there is no design or no proof. `history` has (seconds,
    unreliability or total) for each improvement, and `details` the method's own facts. `note` warns
    where "optimal" says little, because the reliability is not much above the tolerance.

    The design's `lower` and `upper` bounds always hold. If only they are known, `reliability`,
    `unreliability` and `objective` are None, and the gaps are measured from the worse bound.
    """

    command = "solve"
    status: Status
    method: str
    reason: str | None
    history: tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class CrossCheck:
    """A second computation of a reliability, and whether it `agrees`. All None if out of time."""

    agrees: bool | None
    reliability: float | None
    unreliability: float | None


@dataclass(frozen=True, kw_only=True)
class CertifyResult(Judged):
    """The `verdict` on the claim `label`, with the worth of its design as in `SolveResult`.

    `claim_holds` says whether the true reliability rounds to the `claimed` one; None if either is
    unknown. `violations` are the rules that it breaks. `better_design`, with `better_objective`,
    `better_price` and `better_reliability`, is one that beats it. `better_lower` bounds that one's
    reliability, also where it is not known exactly. `cross_check` is there if it was asked for.
    """

    command = "certify"
    verdict: Verdict
    label: str | None
    claimed: str | None
    claim_holds: bool | None
    violations: tuple[str, ...]
    better_design: Design | None
    better_objective: float | None
    better_reliability: float | None
    cross_check: CrossCheck | None
    better_lower: float | None = None
    better_price: float | None = None

    @property
    def refuted(self) -> bool:
        """Whether the design breaks a rule or its claimed figure is wrong."""
        return self.verdict is Verdict.INFEASIBLE or self.claim_holds is False


@dataclass(frozen=True, kw_only=True)
class CertifyTableResult(Result):
    """The `results` of many claims, judged against one `exact` search."""

    command = "certify"
    results: tuple[CertifyResult, ...]
    exact: SolveResult

    @property
    def refuted(self) -> bool:
        return any(result.refuted for result in self.results)


@dataclass(frozen=True, kw_only=True)
class Performance:
    """How one heuristic did over its `runs`. Gaps are in the objective, where there is a design.

    `feasible_rate` is the share of runs whose design keeps the rules, `working_rate` of those whose
    design can also carry the demand, and `hit_rate` of those that equal the best design.
    Where designs have only bounds, the gaps are None, and so is a rate that those leave open.
    """

    runs: tuple[SolveResult, ...]
    feasible_rate: float | None
    hit_rate: float | None
    best_gap: float | None
    median_gap: float | None
    worst_gap: float | None
    median_seconds: float | None
    working_rate: float | None = None


@dataclass(frozen=True, kw_only=True)
class CompareResult(Result):
    """The `heuristics` by name, against `exact`: the optimum, or else the best design known."""

    command = "compare"
    exact: SolveResult
    heuristics: Mapping[str, Performance]


@dataclass(frozen=True, kw_only=True)
class SweepResult(Result):
    """One of `results` for each of the `values` of the quantity `over`."""

    command = "sweep"
    over: str
    values: tuple[float, ...]
    results: tuple[ReliabilityResult | SolveResult, ...]
