"""Quick proofs that no flow is feasible, each with its reason in words."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

from flowcert.exact.graph.arcs import SINK, SOURCE, ArcNetwork
from flowcert.exact.graph.maxflow import max_flow
from flowcert.exact.graph.scaling import most_units, units_within
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import Watch
from flowcert.models.components import Commodity, Component
from flowcert.models.errors import shown
from flowcert.models.network import Network
from flowcert.models.problems import AssignmentProblem, CapacityProblem, SelectionProblem

NAMES_SHOWN = 8


def obstacle(network: Network, watch: Watch | None = None) -> str | None:
    """Why no flow is feasible, or None if no quick test shows that.

    Where a problem supplies the components, the reason holds for every design. Without a
    problem, and if `support.MAX_FLOW` covers the network, None means that a flow is feasible.
    Under a demand curve, the reason holds for every step.
    """
    if not support.OBSTACLES.covers(network):
        return None
    if network.demand_curve:
        least = network.steps[0][1]
        reason = obstacle(least, watch)
        return reason and f"even at the least demand, {least.total_demand}, {reason}"
    tests = _Tests(network, watch or Watch())
    wanted = network.active
    for commodity in wanted:
        if reason := tests.supply(commodity) or tests.reach(commodity) or tests.carry(commodity):
            named = len(network.commodities) > 1
            return f"commodity {shown(commodity.id)}: {reason}" if named else reason
    if len(wanted) > 1 and network.deadline is None and (reason := tests.cut(wanted)):
        return f"for all commodities together, {reason}"
    return tests.budget(wanted)


def _number(value: Fraction | int) -> str:
    return f"{float(min(value, 10**300)):.15g}"


class _Tests:
    """Each test gives every component the best values that any design could give it."""

    def __init__(self, network: Network, watch: Watch) -> None:
        self.network, self.watch, self.graph = network, watch, ArcNetwork(network)

    def least(self, value: Callable[[Component], Fraction | int]) -> list[Fraction | int]:
        """For each component, the least `value` among whatever may take its place."""
        problem = self.network.problem
        catalogs: tuple[Sequence[Component] | None, ...] = (None, None)
        if isinstance(problem, AssignmentProblem):
            catalogs = problem.edge_components, problem.node_components
        values: list[Fraction | int] = []
        for slots, catalog in zip((self.network.edges, self.network.nodes), catalogs, strict=True):
            values += [min(map(value, catalog))] * len(slots) if catalog else map(value, slots)
        return values

    def units(self, commodities: Sequence[Commodity]) -> list[int]:
        """The most units of these commodities that each component can carry."""
        total, problem = sum(commodity.total for commodity in commodities), self.network.problem
        catalog = {entry.id: entry for entry in problem.entries()} if problem else {}

        def negated(part: Component) -> int:
            weight = min(part.weight_of(commodity.id) for commodity in commodities)
            if isinstance(problem, CapacityProblem) and part.id not in self.network.node_index:
                top = max(problem.most_units(self.network), self.network.total_demand)
                return -units_within(top, weight, total)
            if isinstance(problem, SelectionProblem) and part.candidates:
                load = math.ceil(weight * total)
                top = max(catalog[name].distribution.highest(load) for name in part.candidates)
                return -units_within(top * part.copies[1], weight, total)
            return -most_units(part, weight, total)

        return [-int(value) for value in self.least(negated)]

    def distances(
        self, commodity: Commodity, lengths: Sequence[Fraction | int | None]
    ) -> dict[str, Fraction | int]:
        """From the nearest source to each sink that one reaches. None bars a component."""
        graph = self.graph
        sources = [graph.number[node] for node, units in commodity.supply.items() if units != 0]
        own = {node: next((lengths[i] for i in graph.node_parts[node]), 0) for node in sources}
        starts = {node: length for node, length in own.items() if length is not None}
        found = graph.distances_after(starts, graph.lengths(lengths))
        return {n: found[graph.number[n]] for n in commodity.demand if graph.number[n] in found}

    def supply(self, commodity: Commodity) -> str | None:
        supply = sum(commodity.total if s is None else s for s in commodity.supply.values())
        if supply < commodity.total:
            return f"the demand of {commodity.total} is above the supply of {supply}"
        return None

    def reach(self, commodity: Commodity) -> str | None:
        reached = self.distances(commodity, [0] * len(self.network.components))
        for sink, units in commodity.demand.items():
            if units and sink not in reached:
                return f"the network is disconnected: no path leads from a source to {shown(sink)}"
        return None

    def carry(self, commodity: Commodity) -> str | None:
        deadline = self.network.deadline
        if deadline is None:
            return self.cut([commodity])
        (sink,) = commodity.demand
        leads = self.least(lambda part: part.lead_time)
        quickest = self.distances(commodity, leads)[sink]
        if quickest >= deadline:
            return (
                f"the quickest path takes {_number(quickest)}, which is not less than the "
                f"deadline of {_number(deadline)}"
            )
        rate = math.ceil(commodity.total / (deadline - quickest))
        units = self.units([Commodity(commodity.id, "source", "sink", min(rate, 10**15))])
        wide = [t if u >= min(rate, 10**15) else None for t, u in zip(leads, units, strict=True)]
        if self.distances(commodity, wide).get(sink, deadline) >= deadline:
            return f"no path that meets the deadline carries the rate of {rate} or more it needs"
        return None

    def cut(self, commodities: Sequence[Commodity]) -> str | None:
        """Let any source serve any sink, and look for a cut below the demand."""
        total, units = sum(commodity.total for commodity in commodities), self.units(commodities)
        graph, split = self.graph, self.graph.split()
        arcs = [(tail, head, units[i]) for tail, head, i in split]
        for commodity in commodities:
            for node, supply in commodity.supply.items():
                arcs.append(
                    (SOURCE, graph.inlet(node), commodity.total if supply is None else supply)
                )
            arcs += [(graph.outlet(node), SINK, need) for node, need in commodity.demand.items()]
        sent, side = max_flow(arcs, SOURCE, SINK, total, self.watch)
        if sent == total:
            return None
        cut = sorted({i for tail, head, i in split if tail in side and head not in side})
        passing = sum(units[i] for i in cut)
        if not cut:
            return f"the sources can get only {sent} of the {total} units to their sinks"
        return (
            f"the cut {{{', '.join(self.names(cut))}}} carries at most {passing} "
            f"of the {total - sent + passing} units that must cross it"
        )

    def names(self, indices: Sequence[int]) -> Iterator[str]:
        components = self.network.components
        yield from (shown(components[i].id) for i in indices[:NAMES_SHOWN])
        if len(indices) > NAMES_SHOWN:
            yield f"and {len(indices) - NAMES_SHOWN} more"

    def budget(self, commodities: Sequence[Commodity]) -> str | None:
        if self.network.budget is None:
            return None
        cost = sum(map(self.cheapest, commodities))
        if cost > self.network.budget:
            return (
                f"every flow costs at least {_number(cost)}, which is above the "
                f"budget of {_number(self.network.budget)}"
            )
        return None

    def cheapest(self, commodity: Commodity) -> Fraction | int:
        costs = self.distances(commodity, self.least(lambda part: part.cost_of(commodity.id)))
        return sum(units * costs[t] for t, units in commodity.demand.items() if units)
