"""What an assignment must keep to, and which of those that do is the best. All of it is exact."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowcert.exact.assignment.accounts import Account, accounts_of
from flowcert.exact.assignment.evaluator import Engine
from flowcert.exact.assignment.exactly import exact_value
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.runtime.branch_and_bound import Found, Score
from flowcert.exact.runtime.job import Outcome
from flowcert.exact.runtime.target import reach
from flowcert.exact.runtime.watch import Watch
from flowcert.models.purchases import spelt


class Rank(NamedTuple):
    """Less is better. `total` is the price in its account's units under a target, and else 0."""

    total: int
    unreliability: float
    negated_reliability: float


@dataclass(frozen=True)
class Goal:
    """The most reliable design within the accounts' limits; with a target, the cheapest first."""

    accounts: tuple[Account, ...] = ()
    target: Fraction | None = None

    @classmethod
    def of(cls, slots: Slots) -> "Goal":
        return cls(accounts_of(slots), slots.problem.target)

    @property
    def price(self) -> Account:
        """Under a target, or a price limit that can bind."""
        assert self.accounts[0].name is None
        return self.accounts[0]

    def at_most(self, total: int) -> "Goal":
        """The same with a lower limit on the price, in its account's units."""
        return replace(self, accounts=(self.price.at_most(total), *self.accounts[1:]))

    def keeps(self, picks: np.ndarray) -> np.ndarray:
        """Which rows keep every limit."""
        kept = np.ones(len(picks), bool)
        for account in self.accounts:
            kept &= account.totals(picks) <= account.limit
        return kept

    def thrifty(self) -> list[np.ndarray]:
        """For each account, the design that takes the least of it."""
        return [account.thrifty for account in self.accounts]

    @property
    def quantity(self) -> str:
        return "unreliability" if self.target is None else "price"

    def least_price(self, total: int = 0) -> Fraction | None:
        """Under a target: a bound on the total as a price, and at least the cheapest design's."""
        return None if self.target is None else max(total, self.price.least) * self.price.unit

    def value(self, rank: Rank) -> float:
        """The objective, as a history shows it."""
        return rank.unreliability if self.target is None else self.price.float_of(rank.total)

    def best(
        self, engine: Engine, picks: np.ndarray, watch: Watch, finely: bool = False
    ) -> tuple[int, Rank] | None:
        """The best feasible row, if any. `finely` parts equal unreliabilities by reliability."""
        rows = np.flatnonzero(self.keeps(picks))
        if not len(rows):
            return None
        picks = picks[rows] if len(rows) < len(picks) else picks
        chances = engine.evaluate(picks, watch)
        works, fails = chances.T
        if self.target is None:
            k = np.lexsort((-works, fails))[0] if finely else np.argmin(fails)
            return int(rows[k]), Rank(0, float(fails[k]), -float(works[k]))
        # A close call is slow to decide, so it waits until all better rows have failed.
        hopeful = np.flatnonzero(reach(self.target, chances, lambda _: Fraction(1)))
        totals = self.price.totals(picks[hopeful]).tolist()
        ranks = map(Rank, totals, fails[hopeful].tolist(), (-works[hopeful]).tolist())
        for rank, k in sorted(zip(ranks, hopeful, strict=True)):
            if self.reaches(engine, picks[k], chances[k], watch):
                return int(rows[k]), rank
        return None

    def reaches(self, engine: Engine, picks: np.ndarray, chances: np.ndarray, watch: Watch) -> bool:
        """Whether one design, with this reliability and unreliability, reaches the target."""
        target = self.target or Fraction(0)
        return bool(reach(target, chances, lambda _: exact_value(engine, picks, watch))[0])

    def refusal(self) -> str:
        """What to say once a search has shown that no design is feasible."""
        if not self.target:
            return "no design keeps all the limits at once"
        within = " within the limits" * any(a.limit < a.greatest for a in self.accounts)
        return f"no design{within} reaches the target of {spelt(self.target)}"


def scored(goal: Goal, engine: Engine, picks: ArrayLike, watch: Watch) -> Found | None:
    """One design as the branch and bound takes it, unless it is infeasible."""
    row = np.array([picks])
    best = goal.best(engine, row, watch)
    return best and Found(Score(*best[1][:2]), tuple(row[0].tolist()))


def plainly_infeasible(slots: Slots, goal: Goal, watch: Watch | None = None) -> Outcome | None:
    """The proof, if one limit is too low by itself, or a target is set and no flow fits."""
    problem, limits = slots.problem, slots.problem.limits or {}
    for account in goal.accounts:
        if account.least > account.limit:
            limit = problem.price_limit if account.name is None else limits[account.name]
            return Outcome(None, True, reason=account.refusal(limit or Fraction(0)))
    if goal.target and (reason := obstacle(slots.network, watch)):
        return Outcome(None, True, reason=f"no design reaches the target, as {reason}")
    return None


def without_search(
    slots: Slots, goal: Goal, start: np.ndarray | None, watch: Watch | None = None
) -> Outcome | None:
    """The proof, if the problem is plainly infeasible, or all designs have reliability 0."""
    if outcome := plainly_infeasible(slots, goal, watch):
        return outcome
    if goal.target or not (reason := obstacle(slots.network, watch)):
        return None
    designs = [slots.first() if start is None else start, *goal.thrifty()]
    for picks in designs if goal.target is None else [goal.price.thrifty]:
        if goal.keeps(picks[None])[0]:
            return Outcome(slots.design(picks), True, 1.0, goal.least_price(), reason)
    return None
