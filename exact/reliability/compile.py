"""A network's reusable MDD: from a recorded frontier-based pass, or else from its minimal loads."""

from contextlib import suppress
from functools import partial
from itertools import compress

import numpy as np

from flowcert.exact.diagrams.mdd import FAILS, WORKS, Diagram, Variable, reduced_diagram
from flowcert.exact.graph.merge import simplified
from flowcert.exact.graph.series import alike, series_chains
from flowcert.exact.reliability.frontier.engine import FrontierPass
from flowcert.exact.reliability.frontier.order import OrderSearch
from flowcert.exact.reliability.frontier.plan import FrontierPlan
from flowcert.exact.reliability.frontier.table import distinct_rows
from flowcert.exact.reliability.general import listed_sooner
from flowcert.exact.reliability.partial_flows.layers import TooMany
from flowcert.exact.reliability.portfolio import finish
from flowcert.exact.reliability.reduce import reduced_graph
from flowcert.exact.reliability.shrink import shrunk
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import Watch, uncounted
from flowcert.models.network import Network

# A diagram is evaluated many times, so further orders are tried while this much work is not spent.
SPARE_WORK = 30_000_000
MOST_ORDERS = 24


def compile_diagram(network: Network, watch: Watch) -> Diagram:
    """Valid for any distributions whose levels are among the network's own, or 0.

    Unlimited components stay so. Raises Stopped when time or memory runs out.
    """
    support.ONE_MDD.require(network)
    if not network.total_demand:
        return Diagram.from_tables([], [], WORKS)
    network = simplified(network, watch)
    if not support.MAX_FLOW.covers(network):
        if support.PARTIAL_FLOWS.covers(network) and not listed_sooner(network, watch):
            with suppress(TooMany):
                return _by_partial_flows(network, watch)
        return _by_loads(network, watch)
    graph = reduced_graph(network, network.commodities[0], watch, reusable=True)
    if not graph.links:
        return Diagram.from_tables([], [], FAILS)
    orders = finish(OrderSearch(graph, watch).find(8, 16), watch)
    diagrams, work = [], 0
    for order in orders[:MOST_ORDERS]:
        plan = FrontierPlan(graph, order.links, watch)
        recorded = FrontierPass(plan, watch.memory_limit, record=True)
        finish(recorded.run(), watch)
        pmfs = [*graph.gates, *(move.pmf for move in plan.moves)]
        variables = [Variable(tuple(sorted(pmf.members)), graph.thresholds(pmf)) for pmf in pmfs]
        # A gate is a step with one state, which fails or goes on to the next step's only state.
        recorded.tables[:0] = [np.array([[FAILS, 2]])] * len(graph.gates)
        merge, leaves = partial(_merged, watch), np.empty(0, np.int32)
        diagrams.append(reduced_diagram(variables, recorded.tables, leaves, watch, merge))
        if (work := work + recorded.work) > SPARE_WORK:
            break
    return min(diagrams, key=lambda diagram: len(diagram.layers.children))


def _by_partial_flows(network: Network, watch: Watch) -> Diagram:
    """Raises TooMany if the graph of flows is not soon built."""
    with uncounted():
        from flowcert.exact.reliability.partial_flows.builder import FlowGraphs
        from flowcert.exact.reliability.partial_flows.engine import FlowPass, flow_steps, thresholds
    smaller, members = shrunk(network, watch, reusable=True)
    graphs = FlowGraphs(smaller, watch, watch.memory_limit // 2)
    finish(graphs.build_if_small(), watch)
    graph = graphs.whole
    assert graph
    if not graph.reduced.layers[0].size:
        return Diagram.from_tables([], [], FAILS)
    recorded = FlowPass(flow_steps(graph), watch.memory_limit, record=True)
    finish(recorded.run(), watch)
    variables = list(
        map(Variable, (tuple(sorted(members[i])) for i in graph.order), thresholds(graph))
    )
    merge, leaves = partial(_merged, watch), np.array([WORKS], np.int32)
    return reduced_diagram(variables, recorded.tables, leaves, watch, merge)


def _by_loads(network: Network, watch: Watch) -> Diagram:
    with uncounted():
        from flowcert.exact.diagrams.bdd import diagram_of_loads
        from flowcert.exact.enumeration.native import minimal_loads
    parts, goods = network.components, network.commodities
    members = alike(
        (i, (chain[0], *(parts[i].weight_of(commodity.id) for commodity in goods)))
        for chain in series_chains(network)
        for i in chain
        if not parts[i].distribution.unlimited
    )
    loads = minimal_loads(network, watch)[:, [chain[0] for chain in members]]
    return diagram_of_loads(loads, members, watch, network)


def _merged(
    watch: Watch, variable: Variable, rows: np.ndarray
) -> tuple[Variable, np.ndarray, np.ndarray]:
    """A layer without thresholds that tell nothing, its distinct rows, and where each row is."""
    nodes, places = distinct_rows(rows, watch)
    telling = np.append(True, (nodes[:, 1:] != nodes[:, :-1]).any(axis=0))
    thresholds = tuple(compress(variable.thresholds, telling))
    return Variable(variable.members, thresholds), nodes[:, telling], places
