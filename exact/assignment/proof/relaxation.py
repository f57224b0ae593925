"""Bounding and shrinking one region with a linear program that gains rows as it is solved.

The program's goal runs from 0 at the unreliability `_bottom` to 1 just above the cutoff, in
proportion to the logarithm. Small numbers that are not named margins only steer.
"""

import math
from collections.abc import Sequence

import numpy as np

from flowcert.exact.assignment.proof import simplex
from flowcert.exact.assignment.proof.flows import Flows
from flowcert.exact.assignment.proof.jensen import LogBound, log_bound
from flowcert.exact.assignment.proof.mccormick import (
    Plane,
    hazard_caps,
    hazard_slopes,
    place_of,
    plane_at,
    plane_under,
)
from flowcert.exact.assignment.proof.model import CountModel
from flowcert.exact.assignment.proof.program import (
    ADDED_ROWS,
    fill_row_of_counts,
    new_program,
    read_solution,
    share_bounds,
)
from flowcert.exact.assignment.proof.region import AFFORDABLE, OVER_BUDGET, Closed, Region, narrow
from flowcert.exact.assignment.proof.simplex import GOAL
from flowcert.exact.assignment.proof.spending import Spending
from flowcert.exact.diagrams.binary import unreliability
from flowcert.exact.runtime.margins import DIAGRAM_SAFETY, LACKING_HAZARD, ROOM_PAD, SUM_PAD
from flowcert.exact.runtime.watch import Watch

FIRST_CUTS, CUTS, CUTS_AFTER_PROBING = 40, 8, 3
# Rows are added until they are within this share of the gap of their best, and this near in log U.
NEAR_SHARE, NEAR_LOG = 0.06, 0.015
# A cut is aimed this far from the centre toward the program's solution.
STEP = 0.4
PROBING_ROUNDS, PROBED_HAZARDS, STEPS_PER_PROBE = 6, 12, 36
# Probing ends with a round that leaves this share of the gap.
STALLED = 0.9
# The same two under a limit or near a target, where ranges go on shrinking for longer.
LONG_PROBING = 10, 0.96
# The log rows gain little from the tops of ranges: few are probed, if an atom is this far up.
PROBED_TOPS, USED_TOP = 6, 0.6
# With this share of the multipliers, the log rows make the bound, and not the planes.
MOSTLY_LOGS = 0.9
FLOWS_PER_SOLVE = 4
# A solution may exceed a limit by this share before it gets another row.
OVERSPENT = 3e-4


class Relaxation:
    """It changes `region` in place. Any method raises Closed once nothing in it beats the cutoff.

    `allowed` marks the flows that some design may afford, and `tests` is their diagram. `counts` is
    the program's solution. `work` grows by about 1 in a tenth of a millisecond.
    """

    def __init__(
        self,
        model: CountModel,
        flows: Flows,
        ordered: list[tuple[int, int]],
        region: Region,
        cutoff: float,
        watch: Watch,
        spending: Sequence[Spending] = (),
    ) -> None:
        self.spending, self.limited = spending, bool(spending)
        self.model, self.flows, self.region, self.watch = model, flows, region, watch
        self.limits, self.cutoff, self.hazards = region.limits, cutoff, model.sums.first_cost
        self.box = self.limits.low[: self.hazards], self.limits.high[: self.hazards]
        self.work, self._ordered = 5.0, ordered

    def tighten(self) -> None:
        """Raise the bound, and cut off the parts of the region that are above the cutoff."""
        self.bound()
        long = self.limited or self.region.near_target
        rounds, stalled = LONG_PROBING if long else (PROBING_ROUNDS, STALLED)
        for _ in range(rounds):
            gap = 1 - self._goal
            self._probe()
            self._optimise(CUTS_AFTER_PROBING, NEAR_SHARE)
            if 1 - self._goal > stalled * gap:
                break
        self._recentre()
        self._share()
        self.narrow()

    def bound(self) -> None:
        """The first part of `tighten`, which does the most for the bound."""
        hinted = self.region.centre.any()
        self.narrow()
        low, high = self.box
        high[:] = hazard_caps(plane_under(self.tests, low, high, low), low, high, self.cutoff)
        self.narrow()
        self._start()
        self._optimise(*((CUTS, NEAR_SHARE) if hinted else (FIRST_CUTS, 0.001)))

    def narrow(self) -> None:
        """Draw the direct consequences of the limits, and bound by the best corner of the box."""
        verdicts, low, high = self.region.verdicts, self.limits.low, self.limits.high
        for first, second in self._ordered:
            low[second], high[first] = max(low[first], low[second]), min(high[first], high[second])
        if not narrow(self.model.sums, self.limits):
            raise Closed
        self.allowed = verdicts != OVER_BUDGET
        if len(verdicts):
            self.allowed &= self.flows.units @ low[self.hazards :] <= self.flows.limit
            if not self.allowed[verdicts == AFFORDABLE].all():
                raise Closed
        self.tests = self.flows.tests(self.allowed, self.watch)
        self.corner = unreliability(self.tests, low[: self.hazards]) * DIAGRAM_SAFETY
        self.raise_bound(self.corner)

    def raise_bound(self, bound: float) -> None:
        self.region.bound = max(self.region.bound, float(bound))
        if self.region.bound >= self.cutoff:
            raise Closed

    def bound_at(self, counts: np.ndarray) -> tuple[np.ndarray, LogBound | None]:
        """The nearest counts within the limits, and the log bound that is made for them."""
        self.watch.check()
        tests = self.flows.for_logs(self.tests)
        self.work += 1 + (len(tests) + self.model.sums.value.size / 5) / 1000
        counts = np.minimum(np.maximum(counts, self.limits.least), self.limits.most)
        return counts, log_bound(tests, self.model.sums, self.limits, counts)

    def _start(self) -> None:
        known = max(self.corner, min(self.region.bound, self.cutoff / 2))
        self._bottom = max(known, 1e-30 * self.cutoff, 1e-300)
        self._unit = max(math.log(self.cutoff / self._bottom), 1e-4) * (1 + ROOM_PAD)
        self.lp, self._frame = new_program(
            self.model.sums, self.region, self._needs_costs(), self.watch
        )
        self._first_count = len(self.limits.low) + 1
        self._judged = np.flatnonzero(self.region.verdicts)
        self._share()
        centre = self.region.centre
        self._sums, self.counts = np.zeros(len(self.limits.low)), np.zeros(centre.shape)
        # For each log row: the column of its total, and the counts that it was made for.
        self._totals, self._centres = list[int](), np.empty((ADDED_ROWS, centre.size))
        if centre.any():
            self._remember(centre)
        row, least, _ = self._log_row(centre)
        self._add_row(row, least, self._unit)
        simplex.aim(self.lp)
        for account in self.spending:
            self._add_limit(account, centre, -math.inf)
        for first, second in self._ordered[: ADDED_ROWS // 4]:
            factors = np.zeros(self.hazards)
            factors[[first, second]] = -1.0, 1.0
            self._add_sums(0, factors, 0.0)
        # The verdicts that were nearly tight in the parent are likely to be needed.
        self._add_flows(self.model.sums.at(self.region.centre), -0.02)

    def _needs_costs(self) -> bool:
        return bool(self.region.verdicts.any())

    def _share(self) -> None:
        if not share_bounds(self.lp, self._frame, self.limits):
            raise Closed

    def _deduce(self, lp: simplex.SimplexState, position: int) -> bool:
        return simplex.deduce(lp, position)

    def _add_row(self, row: np.ndarray, least: float, divisor: float) -> None:
        """The row is the inequality that was last made, over `divisor`."""
        simplex.add_row(self.lp, row, least)

    def _plane(self, places: np.ndarray) -> Plane:
        return hazard_slopes(plane_at(self.tests, *self.box, places), *self.box)

    def _added(self) -> int:
        rows, _, _, sparse = self.lp.size.item()
        return int(rows - sparse)

    def _has_room(self) -> bool:
        return self._added() < ADDED_ROWS - 1

    def _multipliers(self) -> np.ndarray:
        """Those of the log rows."""
        return np.asarray(self.lp.price.take(self._totals))

    def _remember(self, centre: np.ndarray) -> None:
        """The next row is a log row that was made for these counts."""
        self._centres[len(self._totals)] = centre.ravel()
        self._totals.append(int(self.lp.size["columns"]))

    def _recentre(self) -> None:
        """Move to the mean of the log rows' centres, weighted by their multipliers.

        One row made there does about as well as all of them together, so the children start from
        nearly the bound at which their parent ended.
        """
        weights = np.maximum(self._multipliers(), 0.0)
        if 1e-6 < (total := float(weights.sum())) < math.inf:
            centre = self.region.centre
            np.dot(weights / total, self._centres[: len(weights)], out=centre.reshape(-1))
            # The other multipliers are the planes', which are aimed at the solution.
            if total < MOSTLY_LOGS:
                centre += (1 - total) * (self.counts - centre)

    def _solve(self) -> None:
        lp, size, status = self.lp, self.lp.size, simplex.UNFINISHED
        rows, columns, first, _ = size.item()
        self._effort = effort = (rows**2 / 40 + columns) / 25_000
        while status == simplex.UNFINISHED and size["steps"] < first + 200 + 20 * rows:
            self.watch.check()
            status = simplex.solve(lp, 10 + int(300 / effort), self._deduce)
            if status == simplex.EMPTY:
                raise Closed
            # At 0 the goal says nothing, as the bottom need not be a bound.
            if lp.low[GOAL] > 0:
                self.raise_bound(
                    self._bottom * math.exp(self._unit * lp.low[GOAL]) * DIAGRAM_SAFETY
                )
        self.work += 1 + effort * (int(size["steps"]) - first)
        self._goal = float(lp.value[GOAL])
        if not read_solution(lp, self._frame, self._sums, self.counts.ravel()):
            self._sums, self.counts = self.limits.low.copy(), self.region.centre.copy()
            self._goal = 0.0

    def _optimise(self, cuts: int, share: float) -> None:
        """Add rows until the program is within a share of the gap of the best that they can do."""
        centre, planes = self.region.centre, True
        self._solve()
        if not centre.any():
            centre[:] = self.counts
        for k in range(cuts):
            rows, gap = self._added(), 1 - self._goal
            near = min(share * gap, NEAR_LOG / self._unit)
            flows = self._add_flows(self._sums, 1e-6)
            for account in self.spending:
                flows |= account.curved and self._add_limit(account, self.counts, OVERSPENT)
            # Cuts near the centre converge faster than cuts at the program's own solution.
            self._recentre()
            centre += STEP * (self.counts - centre)
            height, added = self._add_log_row(centre, near / 10)
            if not added:
                centre[:] = self.counts
                height, added = self._add_log_row(centre, near / 10)
            done = not added or (k > 0 and abs(height - self._goal) < near)
            planes = planes and self._add_plane()
            if self._added() == rows:
                return
            self._solve()
            if done and added and not flows:
                return

    def _log_row(self, centre: np.ndarray) -> tuple[np.ndarray, float, float]:
        """A row and its least total, and the goal that it asks for at the centre."""
        centre, bound = self.bound_at(centre)
        self._last_bound = bound
        row = np.zeros(self._first_count + len(self._frame.pairs))
        row[GOAL] = 1.0
        if bound is None:
            return row, 0.0, 0.0
        prices, least = bound.prices.ravel(), self.limits.least
        level = (bound.constant - math.log(self._bottom)) / self._unit
        height = level + float(prices @ (centre - least).ravel()) / self._unit
        if not math.isfinite(height):
            return row, 0.0, 0.0
        level += fill_row_of_counts(self._frame, least.ravel(), prices, 1 / self._unit, row)
        return row, level, height

    def _add_log_row(self, centre: np.ndarray, depth: float) -> tuple[float, bool]:
        row, least, height = self._log_row(centre)
        if useful := self._missing(row, least) > depth and self._has_room():
            self._remember(centre)
            self._add_row(row, least, self._unit)
        return height, useful

    def _missing(self, row: np.ndarray, least: float) -> float:
        """By how much the present solution misses a row."""
        return least - float(row @ self.lp.value[: len(row)])

    def _add_limit(self, account: Spending, counts: np.ndarray, depth: float) -> bool:
        """Add a limit's row that is tight at these counts, if the solution misses it so far."""
        factors, most = account.row(counts)
        row = np.zeros(self._first_count + len(self._frame.pairs))
        row[self._first_count :] = -factors.ravel()[self._frame.pairs]
        least = float(factors.ravel() @ self._frame.fixed) - most
        if useful := self._missing(row, least) > depth and self._has_room():
            simplex.add_row(self.lp, row, least)
        return useful

    def _add_plane(self) -> bool:
        """A logarithm is above its chord, so the goal is at least the plane's share of the way.

        False if the plane is so far below the solution that the next will hardly cut it off.
        """
        low, high = self.box
        near = np.minimum(np.maximum(self._sums[: self.hazards], low), high)
        level, slopes = self._plane(place_of(low, high, near))
        way = self._bottom * math.expm1(self._unit)
        least = level - slopes @ low - self._bottom
        pad = SUM_PAD * (np.abs(slopes) @ low + self._bottom)
        row, least = self._row_of_sums(0, -slopes, least - pad)
        row[GOAL] = way
        row, least, gap = row / way, least / way, 1 - self._goal
        if (missing := self._missing(row, least)) > 0.02 * gap and self._has_room():
            self._add_row(row, least, way)
        return missing > -gap

    def _row_of_sums(
        self, first: int, factors: np.ndarray, least: float
    ) -> tuple[np.ndarray, float]:
        """The row for `factors @ sums[first:] >= least`."""
        part = slice(first, first + len(factors))
        base, scale = self._frame.base[part], self._frame.scale[part]
        row = np.zeros(self._first_count)
        row[1:][part] = factors * scale
        # A sum without a column counts at the end of its range that asks least.
        ends = np.where(factors > 0, self.limits.high[part], self.limits.low[part])
        base = np.where(scale > 0, base, ends)
        return row, least - factors @ base - SUM_PAD * (
            abs(least) + np.abs(factors) @ (base + scale)
        )

    def _add_sums(self, first: int, factors: np.ndarray, least: float) -> None:
        row, least = self._row_of_sums(first, factors, least)
        if (norm := np.abs(row).max()) > 1e-200 and self._has_room():
            self._add_row(row / norm, least / norm, norm)
        elif not norm and least > 0:
            raise Closed

    def _add_flows(self, sums: np.ndarray, share: float) -> bool:
        """Add the verdicts that these sums break by more than a share of the budget."""
        flows, judged = self.flows, self._judged
        if not len(judged):
            return False
        signs = -self.region.verdicts[judged]
        beyond, costs = flows.beyond[judged], flows.units[judged] @ sums[self.hazards :]
        least = np.where(signs > 0, beyond, -flows.limit[judged])
        missing = (least - signs * costs) / beyond
        order = np.argsort(-missing, kind="stable")[:FLOWS_PER_SOLVE]
        worst = [k for k in order if missing[k] > share]
        for k in worst:
            self._add_sums(self.hazards, signs[k] * flows.units[judged[k]], least[k])
        if worst:
            self._judged = np.delete(judged, worst)
        return bool(worst)

    def _tops(self, bound: LogBound, hazards: np.ndarray) -> np.ndarray:
        """Those of these hazards whose upper ends are worth probing."""
        if self._multipliers().sum() < MOSTLY_LOGS:
            return hazards
        facts, atoms = bound.spread
        top = atoms["hazard"][hazards, facts["count"][hazards] - 1]
        used = top >= USED_TOP * np.minimum(self.limits.high[hazards], LACKING_HAZARD)
        return np.asarray(hazards[used][:PROBED_TOPS])

    def _probe(self) -> None:
        """Shrink the ranges of the hazards that cost the bound most."""
        if (bound := self._last_bound) is not None:
            worst = np.argsort(-bound.losses, kind="stable")[:PROBED_HAZARDS]
            worst = worst[bound.losses[worst] > 0.01 * bound.losses.max()]
            ends = [(f + 1, False) for f in worst.tolist()]
            ends += [(f + 1, True) for f in self._tops(bound, worst).tolist()]
            self.work += self._effort * STEPS_PER_PROBE * len(ends) / 2
            if not simplex.probe(self.lp, ends, STEPS_PER_PROBE, self._deduce, self.watch):
                raise Closed
        self._share()
        self.narrow()
        self._share()
