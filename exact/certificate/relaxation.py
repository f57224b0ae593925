"""The linear search's relaxation, with every conclusion drawn again as a step of the proof file.

The program only proposes rows and multipliers. Whatever it finds that no step confirms is lost.
"""

import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.assignment.proof import simplex
from flowcert.exact.assignment.proof.jensen import LogBound
from flowcert.exact.assignment.proof.mccormick import Plane
from flowcert.exact.assignment.proof.program import fill_row_of_counts, share_bounds
from flowcert.exact.assignment.proof.region import AFFORDABLE, OVER_BUDGET, Limits, Region
from flowcert.exact.assignment.proof.relaxation import (
    CUTS,
    FIRST_CUTS,
    FLOWS_PER_SOLVE,
    NEAR_SHARE,
    Relaxation,
)
from flowcert.exact.certificate.diagrams import Diagrams
from flowcert.exact.certificate.steps import Row, Steps
from flowcert.exact.runtime.watch import Watch


class _Condition(NamedTuple):
    """`factors` times the sums of charges is at most `most`."""

    factors: np.ndarray
    most: float
    row: Row


class CheckedRelaxation(Relaxation):
    """`splits` are the flows on which the way here has split, and `limits` are by charge, scaled.

    `diagram` is a checksum of the last one that a step has given.
    """

    flows: Any

    def __init__(
        self,
        diagrams: Diagrams,
        region: Region,
        steps: Steps,
        splits: list[int],
        limits: dict[int, int],
        diagram: int,
        watch: Watch,
    ) -> None:
        model: Any = diagrams.setup
        super().__init__(model, diagrams, [], region, steps.cutoff, watch)  # type: ignore[arg-type]
        self.steps, self.diagram = steps, diagram
        self.limited = bool(limits) and model.shared  # Longer probing gains nothing on options.
        self._conditions: list[_Condition] = []
        self._latest: Row | None = None
        self._cutting = False
        self._rows: list[tuple[Row | None, float]] = []
        for number, flow in enumerate(splits):
            within = region.verdicts[flow] == AFFORDABLE
            sign, most = (1, diagrams.limit[flow]) if within else (-1, -diagrams.beyond[flow])
            self._add_condition(sign * diagrams.units[flow], most, "flows", number)
        self._limits = len(self._conditions)
        for q, most in limits.items():
            own = np.tile(np.arange(len(model.charges)) == q, len(model.chains))
            self._add_condition(own.astype(float), most, "limits", q)
            if model.charges[q].of == "price" and model.network.problem.target is not None:
                steps.price_limit = self._conditions[-1].row, most

    def _add_condition(self, factors: np.ndarray, most: float, key: str, number: int) -> None:
        by_count, constant = self.steps.over_counts(self.hazards, factors)
        row = Row(by_count, constant - most, abs(constant) + abs(most), key, number)
        self._conditions.append(_Condition(factors, most, row))

    def bound(self) -> None:
        hinted = self.region.centre.any()
        self.narrow()
        for condition in self._conditions[self._limits :]:
            self._combine_alone(condition.row, 0 * condition.factors)
        self.steps.corner(self.tests, capping=True)
        self.narrow()
        self._waiting = self._conditions.copy()
        self._start()
        self._optimise(*((CUTS, NEAR_SHARE) if hinted else (FIRST_CUTS, 0.001)))

    def _combine_alone(self, row: Row, links: np.ndarray) -> None:
        stock = np.zeros(len(self.model.sums.stock))
        self.steps.combine([(row, 1.0)], stock, np.append(np.zeros(self.hazards), links))

    def narrow(self) -> None:
        self.steps.narrow()
        flows, lows = self.flows, self.limits.low[self.hazards :]
        for factors, most, row in self._conditions:
            if factors.min() >= 0 and factors @ lows > most:
                self._combine_alone(row, -factors)
        flows.lows = lows
        self.allowed = (self.region.verdicts != OVER_BUDGET) & (flows.units @ lows <= flows.limit)
        self.tests = tests = flows.tests(self.allowed, self.watch)
        if (diagram := zlib.crc32(tests.tobytes())) != self.diagram:
            self.steps.add({"rule": "diagram", "root": tests[0, 0], "nodes": tests[2:].ravel()})
            self.diagram = diagram
        self.corner = self.steps.corner(tests)
        self.region.bound = max(self.region.bound, self.steps.bound)

    def bound_at(self, counts: np.ndarray) -> tuple[np.ndarray, LogBound | None]:
        counts, bound = super().bound_at(counts)
        bound = bound if self.hazards else None  # No flow needs a test, so there is no row to make.
        row = self._latest = bound and self.steps.jensen(self.tests, bound.odds, bound.spread.facts)
        if bound is None or row is None:
            return counts, None
        constant = row.constant + math.log(self.cutoff) + (row.factors * self.limits.least).sum()
        return counts, bound._replace(constant=constant, prices=row.factors)

    def _plane(self, places: np.ndarray) -> Plane:
        plane, self._latest = self.steps.plane(self.tests, places)
        return plane

    def _needs_costs(self) -> bool:
        return bool(self.flows.setup.loads_vary)

    def _add_row(self, row: np.ndarray, least: float, divisor: float) -> None:
        self._rows.append((self._latest, divisor))
        super()._add_row(row, least, divisor)

    def _add_flows(self, sums: np.ndarray, share: float) -> bool:
        def missing(condition: _Condition) -> float:
            total = condition.factors @ sums[self.hazards :]
            return float(total - condition.most) / max(abs(condition.most), 1.0)

        self._waiting.sort(key=missing, reverse=True)
        worst = [x for x in self._waiting[:FLOWS_PER_SOLVE] if missing(x) > share]
        del self._waiting[: len(worst)]
        least_counts, frame = self.limits.least, self._frame
        for *_, self._latest in worst:
            factors, constant = self._latest[:2]
            row = np.zeros(self._first_count + len(frame.pairs))
            least = constant + (factors * least_counts).sum()
            least += fill_row_of_counts(frame, least_counts.ravel(), factors.ravel(), 1.0, row)
            if (norm := np.abs(row).max()) and self._has_room():
                self._add_row(row / norm, least / norm, norm)
        return bool(worst)

    def _share(self) -> None:
        share_bounds(self.lp, self._frame, Limits(*(array.copy() for array in self.limits)))

    def _optimise(self, cuts: int, share: float) -> None:
        """Only the last solution gives a step, so the rows that it does not need stay unwritten."""
        self._cutting = True
        super()._optimise(cuts, share)
        self._cutting = False
        self._deduce(self.lp, self.lp.position[simplex.GOAL])

    def _deduce(self, lp: simplex.SimplexState, position: int) -> bool:
        (rows, columns, _, sparse), frame = lp.size.item(), self._frame
        low, high = lp.low[:columns].copy(), lp.high[:columns].copy()
        possible = simplex.deduce(lp, position)
        last = self._first_count + len(frame.pairs)
        idle = (lp.low[:last] == low[:last]).all() and (lp.high[:last] == high[:last]).all()
        lp.low[:columns], lp.high[:columns] = low, high
        if possible and (self._cutting or (idle and position != lp.position[simplex.GOAL])):
            return True
        # The equation is two inequalities, and the one with less slack is the one that tells.
        alpha = lp.alpha[:columns]
        if position == lp.position[simplex.GOAL] or alpha @ (low + high) < 0:
            alpha = -alpha
        alpha = alpha / (np.abs(alpha).max() or 1.0)
        alpha[np.abs(alpha) < 1e-11] = 0.0
        added = zip(self._rows, alpha[columns - (rows - sparse) :].tolist(), strict=True)
        used = [(row, times / divisor) for (row, divisor), times in added if row and times > 0]
        stock = np.zeros(len(self.model.sums.stock))
        first = columns - (rows - sparse) - len(frame.scarce)
        stock[frame.scarce] = np.maximum(-alpha[first : first + len(frame.scarce)], 0.0)
        links = -alpha[1 : self._first_count] / np.where(frame.scale > 0, frame.scale, np.inf)
        if np.isfinite(alpha).all():
            self.steps.combine(used, stock * self.flows.setup.shared, links)
        self.region.bound = max(self.region.bound, self.steps.bound)
        self._share()
        return True
