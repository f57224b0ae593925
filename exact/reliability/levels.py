"""Reliability against demand, for one commodity with one sink."""

import copy
import math
from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.reliability.auto import compute_reliability
from flowcert.exact.reliability.bisection import (
    ALWAYS,
    NEVER,
    Bisection,
    Row,
    is_level,
    tightened,
)
from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import Watch
from flowcert.models.capacity import Capacity
from flowcert.models.components import Commodity, Component, set_fields
from flowcert.models.errors import InputError
from flowcert.models.network import Network, changed
from flowcert.models.values import MAX_WHOLE
from flowcert.models.variations import vary

# With more demands than this, only those after which the reliability falls are listed.
MOST_LEVELS = 10_000
# So many demands, evenly spread, are evaluated before any bisection.
FIRST_PROBES = 16
MOST_ADDITIONS = 2_000_000
# The expected capacity must fit in a float.
LARGEST_FLOW = 1e300


class DemandCurve(NamedTuple):
    """Each row holds from above the row before up to its own demand, a multiple of `unit`."""

    unit: int
    rows: list[Row]
    unlimited: bool = False
    reason: str | None = None


def demand_levels(network: Network, watch: Watch) -> DemandCurve:
    """The whole curve; where time or memory runs out, with bounds on it."""
    if sum(len(commodity.demand) for commodity in network.commodities) > 1:
        raise InputError("demand levels need one commodity with one sink; use sweep instead")
    network = vary(network, kind="none").steps[-1][1]  # Its own demands play no part.
    for part in network.components:
        if part.rating == "unknown":
            raise InputError(
                "demand levels need its 'capacity', not only an availability", part.label
            )
    support.LEVELS.require(network)
    if _is_unlimited(network):
        return DemandCurve(1, [(MAX_WHOLE, ALWAYS)], unlimited=True)
    unit, greatest = _unit(network), _greatest_demand(network)
    multiples = range(unit, min(greatest, MAX_WHOLE) + 1, unit)
    count = bisect_left(multiples, True, key=partial(_is_ruled_out, network))
    multiples = multiples[:count]
    rows, reason = _Levels(network, _candidates(network, multiples), watch).curve()
    if count > MOST_LEVELS:
        rows = _merged(rows)
    elif rows:
        ends = [demand for demand, _ in rows]
        rows = [(d, rows[bisect_left(ends, d)][1]) for d in range(unit, ends[-1] + 1, unit)]
    top, last = rows[-1] if rows else (0, ALWAYS)
    if top + unit > MAX_WHOLE and top < greatest and not _is_ruled_out(network, top + unit):
        if greatest > LARGEST_FLOW:
            raise InputError(f"flows above {LARGEST_FLOW:.0e} may be possible; use sweep instead")
        rows.append((greatest, last.upper_only()))
        reason = reason or f"demands above {MAX_WHOLE:.0e} cannot be evaluated"
    return DemandCurve(unit, rows, reason=reason)


def _is_ruled_out(network: Network, demand: int) -> bool:
    """By the quick tests, which also take a demand above what a commodity may be given."""
    commodity = copy.copy(network.commodities[0])
    set_fields(commodity, demand=dict.fromkeys(commodity.demand, demand))
    return obstacle(network.replace(commodities=[commodity])) is not None


def _most_units(part: Component, commodity: str) -> list[int]:
    """The units, or the rate, that it carries at each level; nothing if it sets no limit."""
    weight = part.weight_of(commodity)
    return [level // weight for level in part.distribution.levels] if weight else []


def _is_unlimited(network: Network) -> bool:
    """Whether some path takes any demand. Nothing on it can fail, so it always does."""
    support.FREE_PATH.require(network)
    (commodity,) = network.commodities

    def is_free(part: Component) -> bool:
        priced = network.budget is not None and part.cost_of(commodity.id) > 0
        return not priced and not _most_units(part, commodity.id)

    closed = {"capacity": Capacity.of(0), "weight": Fraction(1)}
    free = network.with_components(
        part if is_free(part) else changed(part, **closed) for part in network.components
    )
    supply = {node: None if units is None else 0 for node, units in commodity.supply.items()}
    one_unit = Commodity(commodity.id, demand=dict.fromkeys(commodity.demand, 1), supply=supply)
    return obstacle(free.replace(commodities=[one_unit], budget=None)) is None


def _greatest_demand(network: Network) -> int:
    """No demand above this is met: each unit takes up some supply, capacity or budget."""
    (commodity,) = network.commodities
    room = sum(max(_most_units(part, commodity.id), default=0) for part in network.components)
    greatest = math.floor(room * (network.deadline or 1))
    costs = [cost for part in network.components if (cost := part.cost_of(commodity.id))]
    if network.budget is not None and costs:
        greatest += network.budget // min(costs)
    return greatest + sum(units or 0 for units in commodity.supply.values())


def _unit(network: Network) -> int:
    """Without weights or limits, a maximum flow is a multiple of the levels' common factor."""
    (commodity,) = network.commodities
    weighted = any(part.weight_of(commodity.id) != 1 for part in network.components)
    if weighted or not support.MAX_FLOW.covers(network):
        return 1
    amounts = [level for part in network.components for level in part.distribution.levels]
    return math.gcd(*amounts, *(units or 0 for units in commodity.supply.values())) or 1


def _candidates(network: Network, multiples: range) -> Sequence[int]:
    """The demands after which the curve may fall: a maximum flow is the capacity of a cut."""
    if len(multiples) <= FIRST_PROBES or not support.MAX_FLOW.covers(network):
        return multiples
    (commodity,) = network.commodities
    choices = [_most_units(part, commodity.id) for part in network.components]
    choices += [[units] for units in commodity.supply.values() if units]
    top, sums, additions = multiples[-1], {0}, 0
    for amounts in choices:
        additions += len(sums) * len(amounts)
        if additions > MOST_ADDITIONS:
            return multiples
        sums |= {total + more for total in sums for more in amounts if total + more < top}
    return [*sorted(sums - {0}), top]


def alike_steps(network: Network) -> list[tuple[Fraction, Network]]:
    """The steps of a demand curve, with those joined that the same capacity vectors carry."""
    if not network.demand_curve:
        return list(network.steps)
    top = network.steps[-1][1]
    unit = _unit(top)
    candidates = _candidates(top, range(unit, top.total_demand + unit, unit))
    groups: dict[int, tuple[Fraction, Network]] = {}
    for share, step in network.steps:
        key = bisect_left(candidates, step.total_demand) if step.total_demand else -1
        groups[key] = share + groups.get(key, (0,))[0], step
    return list(groups.values())


class _Levels(Bisection):
    def __init__(self, network: Network, demands: Sequence[int], watch: Watch) -> None:
        super().__init__(demands, FIRST_PROBES, watch)
        self.network = network

    def evaluate(self, place: int) -> Bounds:
        # Half of what is left: low demands are cheap, and a hard one must not starve the others.
        seconds = self.watch.remaining() / min(2, len(self.demands) + 2 - len(self.known))
        demand = self.demands[place]
        share = self.watch.within(seconds, f"demand {demand} of at most {self.demands[-1]}")
        share.report("starting")
        return compute_reliability(vary(self.network, demand=demand), share, "auto")

    def width(self, low: int, high: int) -> float:
        return self.demands[high - 1] - self.demands[low]

    def curve(self) -> tuple[list[Row], str | None]:
        """The rows, and why some of them are only bounds."""
        self.run()
        rows = self.rows()
        while rows and is_level(rows[-1][1], NEVER):
            rows.pop()
        rows = tightened(rows, 0)
        return rows, None if all(bounds.exact for _, bounds in rows) else self.reason


def _merged(rows: list[Row]) -> list[Row]:
    """One row for each run of demands with the same reliability, or the same bounds."""
    steps: list[Row] = []
    for demand, bounds in rows:
        last = steps[-1][1] if steps else Bounds.unknown("")
        ends = [(x.exact, x.lower, x.upper) for x in (last, bounds)]
        if steps and (is_level(last, bounds) or (not last.exact and ends[0] == ends[1])):
            steps[-1] = demand, last
        else:
            steps.append((demand, bounds))
    return steps
