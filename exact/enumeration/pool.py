"""Solution pools: every flow, or every point, by repeated solves in Pyomo and HiGHS.

HiGHS has no pool that lists all solutions. Each one found splits a box of variable bounds, so the
model never grows. Solutions are rechecked exactly, and only a proof of infeasibility closes a box.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

import numpy as np

from flowcert.exact.enumeration.path_program import PathProgram
from flowcert.exact.enumeration.paths import all_paths
from flowcert.exact.enumeration.splitting import boxes_not_above, split_points
from flowcert.exact.flows.check import check_flow
from flowcert.exact.maxflow import obstacle
from flowcert.exact.milp.flow_model import FlowProgram
from flowcert.exact.milp.program import Program
from flowcert.exact.milp.solver import Solver, Status, pyo
from flowcert.exact.watch import Stopped, Watch
from flowcert.models.designs import Flow
from flowcert.models.network import Network

FEW_PATHS = 2000
REJECTED = "the MILP solver gave a solution that fails the exact check"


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


def pool_points(network: Network, watch: Watch) -> Iterator[np.ndarray]:
    """The points, in batches."""
    if obstacle(network, watch):
        return
    # Over arcs, cycles can fake a load, so that far fewer boxes are seen to be empty.
    few = next(islice(all_paths(network, watch), FEW_PATHS, None), None) is None
    flows = PathProgram(network, watch) if few else FlowProgram(network, watch)
    limited = [i for i, part in enumerate(network.components) if part.distribution.levels]
    places, classes = _load_variables(network, flows, limited)
    pool = _Pool(flows.program, places, True, watch)

    def find(least: np.ndarray, most: np.ndarray) -> tuple[int, ...] | None:
        low, high = np.zeros_like(pool.upper), pool.upper.copy()
        np.maximum.at(low, classes, least[limited])
        np.minimum.at(high, classes, most[limited])
        if (values := pool.solve(low, high)) is None:
            return None
        loads = _checked_loads(network, flows.flow(values.tolist()))
        if any(loads[i] > most[i] for i in limited):
            raise Stopped(REJECTED)
        return loads

    yield from split_points(network, find, watch)


def _load_variables(
    network: Network, flows: PathProgram | FlowProgram, limited: list[int]
) -> tuple[list[int], np.ndarray]:
    """Variables equal to the loads, and which one each component has. Those in series share one."""
    program, places, classes = flows.program, list[int](), []
    known: dict[frozenset[tuple[int, Fraction]], int] = {}
    for i in limited:
        usage = flows.usage[i]
        classes.append(known.setdefault(frozenset(usage.items()), len(known)))
        if len(places) < len(known):
            highest = network.components[i].distribution.highest(math.ceil(flows.heaviest[i]))
            places.append(load := program.variable("loads", highest))
            grain = Fraction(1, math.lcm(*(share.denominator for share in usage.values())))
            program.at_most("carried", {**usage, load: -1}, 0)
            program.at_most("needed", {j: -a for j, a in usage.items()} | {load: 1}, 1 - grain)
    return places, np.array(classes, np.int64)


def _checked_loads(network: Network, flow: Flow | None) -> tuple[int, ...]:
    if flow is None or (checked := check_flow(network, flow)).violations:
        raise Stopped(REJECTED)
    return checked.loads


def pool_flows(network: Network, watch: Watch) -> Iterator[Flow]:
    """Every feasible flow."""
    if obstacle(network, watch):
        return
    flows = PathProgram(network, watch)
    for part, usage in zip(network.components, flows.usage, strict=True):
        watch.check()
        if part.distribution.levels:
            flows.program.at_most("capacity", usage, part.distribution.levels[-1])
    count = len(flows.routes)
    pool = _Pool(flows.program, list(range(count)), False, watch)
    stack = [iter([(np.zeros_like(pool.upper), pool.upper)])]
    while stack:
        watch.check()
        if (box := next(stack[-1], None)) is None:
            stack.pop()
        elif (values := pool.solve(*box)) is not None:
            picks, flow = values[:count], flows.flow(values.tolist())
            _checked_loads(network, flow)
            if ((picks < box[0]) | (picks > box[1])).any():
                raise Stopped(REJECTED)
            yield flow
            if 32 * len(stack) * count > watch.memory_limit:
                raise Stopped("the search does not fit in the memory limit")
            # Demands are exact, so every other flow has less on some path of this one.
            stack.append(boxes_not_above(*box, picks))
