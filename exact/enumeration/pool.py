"""Solution pools: every flow, or every point, by repeated solves in Pyomo and HiGHS.

HiGHS has no pool that lists all solutions. Each one found splits a box of variable bounds, so the
model never grows. Solutions are rechecked exactly, and only a proof of infeasibility closes a box.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NoReturn

import numpy as np

from flowcert.exact.enumeration.paths import Path, commodity_paths
from flowcert.exact.enumeration.splitting import split_points
from flowcert.exact.flow_model import FlowProgram
from flowcert.exact.flows.check import check_flow, rate
from flowcert.exact.maxflow import obstacle
from flowcert.exact.milp import Solver, Status, pyo
from flowcert.exact.program import Program
from flowcert.exact.watch import Stopped, Watch
from flowcert.models.components import Commodity
from flowcert.models.designs import Flow, Route
from flowcert.models.network import Network


class _Pool:
    """One model, solved under changing bounds on the variables at `places`."""

    def __init__(self, program: Program, places: list[int], minimise: bool, watch: Watch) -> None:
        if not program.moderate:
            raise Stopped("the numbers are too large for the MILP solver; use the native engine")
        model, variables = program.model(watch)
        if minimise and places:
            model.total = pyo.Objective(expr=pyo.quicksum(variables[j] for j in places))
        # Any solution will do. The objective only steers towards those without waste.
        self.solver = Solver(model, variables, mip_rel_gap=1.0)
        self.places, self.watch = np.array(places, np.int64), watch
        self.upper = np.array([program.upper[j] for j in places], np.int64)

    def solve(self, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
        """Rounded values of all variables, or None if the solver proves that there are none."""
        high = np.minimum(high, self.upper)
        if (low > high).any():
            return None
        self.solver.set_bounds(self.places, low, high)
        solution = self.solver.solve(self.watch)
        if solution.status is Status.INFEASIBLE:
            return None
        if solution.values is None:
            self.watch.check()
            raise Stopped("the MILP solver stopped without an answer")
        return np.rint(solution.values).astype(np.int64)


def _reject() -> NoReturn:
    raise Stopped("the MILP solver gave a solution that fails the exact check")


def pool_points(network: Network, watch: Watch) -> Iterator[np.ndarray]:
    """The points, in batches, from a model over arcs that needs no paths."""
    if obstacle(network, watch):
        return
    flows = FlowProgram(network, watch)
    limited = [i for i, part in enumerate(network.components) if part.distribution.levels]
    pool = _Pool(flows.program, [_load_variable(flows, i) for i in limited], True, watch)

    def find(least: np.ndarray, most: np.ndarray) -> tuple[int, ...] | None:
        values = pool.solve(least[limited], most[limited])
        if values is None:
            return None
        flow = flows.flow(values.tolist())
        if flow is None:
            _reject()
        checked = check_flow(network, flow)
        if checked.violations or any(checked.loads[i] > most[i] for i in limited):
            _reject()
        return checked.loads

    yield from split_points(network, find, watch)


def _load_variable(flows: FlowProgram, part: int) -> int:
    """A variable equal to the load, so that bounding it from below excludes flows too."""
    usage = flows.usage[part]
    load = flows.program.variable("loads", flows.highest_load(part))
    least_share = Fraction(1, math.lcm(*(share.denominator for share in usage.values())))
    flows.program.at_most("carried", {**usage, load: -1}, 0)
    flows.program.at_most("needed", {j: -a for j, a in usage.items()} | {load: 1}, 1 - least_share)
    return load


def pool_flows(network: Network, watch: Watch) -> Iterator[Flow]:
    """Every feasible flow, from a model with one variable for each path."""
    if obstacle(network, watch):
        return
    program, routes = _path_program(network, watch)
    pool = _Pool(program, list(range(len(routes))), False, watch)
    stack = [iter([(np.zeros_like(pool.upper), pool.upper)])]
    while stack:
        watch.check()
        if (box := next(stack[-1], None)) is None:
            stack.pop()
        elif (values := pool.solve(*box)) is not None:
            picks = values[: len(routes)]
            flow = tuple(
                Route(route.commodity, route.path, route.units * count)
                for route, count in zip(routes, picks.tolist(), strict=True)
                if count
            )
            if ((picks < box[0]) | (picks > box[1])).any() or check_flow(network, flow).violations:
                _reject()
            yield flow
            if 32 * len(stack) * len(routes) > watch.memory_limit:
                raise Stopped("the search does not fit in the memory limit")
            stack.append(_others(*box, picks))


def _others(
    low: np.ndarray, high: np.ndarray, picks: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Boxes for all other flows. Demands are exact, so each has less on some path of this one."""
    for j in np.flatnonzero(picks > low):
        below = high.copy()
        below[j] = picks[j] - 1
        yield low, below
        low = low.copy()
        low[j] = picks[j]


def _path_program(network: Network, watch: Watch) -> tuple[Program, list[Route]]:
    """The model, and what one of each variable sends: a unit, or under a deadline all of them."""
    program, routes, parts = Program(), list[Route](), network.components
    usage: list[dict[int, Fraction]] = [{} for _ in parts]
    costs, size = {}, 0
    for commodity in (commodity for commodity in network.commodities if commodity.total):
        units = 1 if network.deadline is None else commodity.total
        ends: dict[str, dict[int, int]] = defaultdict(dict)
        for path in commodity_paths(network, commodity, watch):
            watch.check()
            if not commodity.demand[path.sink] or not (pace := _pace(network, commodity, path)):
                continue
            size += 1000 * len(path.components)
            if size > watch.memory_limit:
                raise Stopped("the model does not fit in the memory limit")
            j = program.variable("picks", commodity.demand[path.sink] // units)
            routes.append(Route(commodity.id, tuple(parts[i].id for i in path.edges), units))
            ends[path.source][j], ends[path.sink][j] = units, 1
            costs[j] = units * sum(parts[i].cost_of(commodity.id) for i in path.components)
            for i in path.components:
                usage[i][j] = pace * parts[i].weight_of(commodity.id)
        for sink, demand in commodity.demand.items():
            program.equal("demand", ends[sink], demand // units)
        for source, supply in commodity.supply.items():
            if supply is not None:
                program.at_most("supply", ends[source], supply)
    for part, terms in zip(parts, usage, strict=True):
        watch.check()
        if part.distribution.levels:
            program.at_most("capacity", terms, part.distribution.levels[-1])
    if network.budget is not None:
        program.at_most("budget", costs, network.budget)
    return program, routes


def _pace(network: Network, commodity: Commodity, path: Path) -> int:
    """What one pick of the path counts for in the loads; 0 if it misses the deadline."""
    if network.deadline is None:
        return 1
    parts = network.components
    lead_time = sum((parts[i].lead_time for i in path.components), Fraction(0))
    return rate(commodity.total, network.deadline, lead_time) if lead_time < network.deadline else 0
