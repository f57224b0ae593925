"""All that the designs of one assignment problem have in common, as arrays.

Components that always carry the same units form a chain, which is one variable of the diagram.
The diagram is written over units of flow, not capacities, and a component's weight is folded into
its tails. That needs the components that may stand in one place to weigh the commodities in the
same proportions, and no deadline. Other problems have no Structure.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.accounts import idle_slots
from flowcert.exact.assignment.budget import BudgetWalker, LoadGraph, graph_of, unique_rows
from flowcert.exact.assignment.loads import chains_of_rows, check_sums, sums_within, unit_rows
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.diagrams.mdd import FAILS, Diagram, Variable
from flowcert.exact.graph.merge import simplified
from flowcert.exact.graph.scaling import Costs, Weights, most_units, units_within
from flowcert.exact.graph.series import series_chains
from flowcert.exact.runtime import support
from flowcert.exact.runtime.margins import MOST_FLOW_COST
from flowcert.exact.runtime.watch import Stopped, Watch, uncounted
from flowcert.models.capacity import UNLIMITED, Capacity
from flowcert.models.components import Commodity, Component, Edge
from flowcert.models.network import Network, changed

NO_BUDGET = -1
# The table of flows is copied several times on its way into a graph and into the proof.
_BYTES_PER_UNIT = 48

Mix = tuple[int, ...]


class ChainTables(NamedTuple):
    """The arrays that kernels read. Chain i is the diagram's variable i."""

    first_member: np.ndarray  # By chain, into `members`.
    members: np.ndarray  # Components of the network. Those that no flow needs are idle, or absent.
    first_branch: np.ndarray  # By chain, into `branch_level` and vectors of masses.
    branch_level: np.ndarray  # Each branch's threshold, as a column of `tails`.
    tails: np.ndarray  # By entry and level: the probability of carrying that many units.
    shortfalls: np.ndarray  # The complements, with their own digits.
    costs: np.ndarray  # By entry and cost class, scaled to whole numbers.
    budget: int  # On the same scale; NO_BUDGET if no design could exceed it.


class Loads(NamedTuple):
    """The flows. Commodities that cost the same everywhere form one cost class."""

    branches: np.ndarray  # By flow and chain: the least branch that carries it.
    units: np.ndarray  # By flow, chain and cost class.
    graph: LoadGraph


@dataclass(frozen=True, eq=False)
class Structure:
    """`diagram` ignores the budget. `loads` is None if the budget never matters.

    An entry's factor is the capacity that a unit of a threshold takes of it.
    """

    slots: Slots
    diagram: Diagram
    tables: ChainTables
    loads: Loads | None
    factors: Sequence[Fraction]


class _Mixes(NamedTuple):
    """An entry's weights are its factor times the mix of the place where it stands."""

    mixes: list[Mix]
    factors: list[Fraction]


def compile_structure(slots: Slots, watch: Watch) -> Structure | None:
    """The structure, or None where the problem has none. May raise Stopped."""
    network = slots.network
    if not support.ONE_DIAGRAM.covers(network):
        return None
    active = network.active
    weights = _weights(slots, active)
    priced = _prices(slots, active)
    if weights is None or priced is None:
        return None
    costs, classes, budget = priced
    watch.report("compiling the diagram")
    loads = None
    even = all(set(mix) == {1} for mix in weights.mixes)
    if budget == NO_BUDGET and even and not slots.restricted:
        diagram = _diagram_of_all_levels(slots, weights, watch)
    else:
        diagram, loads = _diagram_of_flows(slots, active, weights, classes, watch)
    if budget == NO_BUDGET or loads is None:
        budget, loads, diagram = NO_BUDGET, None, _with_idle_slots(slots, diagram)
    variables = diagram.variables
    levels = sorted({0, *(level for variable in variables for level in variable.thresholds)})
    tails, shortfalls = _chances(slots.entries, weights.factors, levels, watch)
    tables = ChainTables(
        first_member=np.cumsum([0, *(len(v.members) for v in variables)], dtype=np.int64),
        members=np.array([member for v in variables for member in v.members], np.int64),
        first_branch=diagram.layers.first_branch,
        branch_level=np.searchsorted(levels, [t for v in variables for t in v.thresholds]),
        tails=tails,
        shortfalls=shortfalls,
        costs=costs,
        budget=budget,
    )
    return Structure(slots, diagram, tables, loads, weights.factors)


def _with_idle_slots(slots: Slots, diagram: Diagram) -> Diagram:
    """They are one more chain, which no node tests."""
    if not (idle := idle_slots(slots, [m for v in diagram.variables for m in v.members])):
        return diagram
    nodes, branches = diagram.layers.first_node, diagram.layers.first_branch
    layers = diagram.layers._replace(
        first_node=np.append(nodes, nodes[-1]), first_branch=np.append(branches, branches[-1] + 1)
    )
    return Diagram((*diagram.variables, Variable(idle, (0,))), layers)


def _weights(slots: Slots, active: Sequence[Commodity]) -> _Mixes | None:
    weights, factors, own = Weights.of(slots.entries, active), [], []
    for row, entry in enumerate(slots.entries):
        factor, shares = weights.proportions(row)
        factors.append(factor)
        own.append(shares if factor and not entry.distribution.unlimited else None)
    places = [slots.choices(index) for index in range(slots.width)]
    mix_of = {}
    for rows in set(places):
        found = {mix for row in rows if (mix := own[row])} or {(1,) * len(active)}
        mix_of[rows] = found.pop()
        if found or max(mix_of[rows]) * slots.network.total_demand > MOST_FLOW_COST:
            return None
    return _Mixes([mix_of[rows] for rows in places], factors)


def _prices(slots: Slots, active: Sequence[Commodity]) -> tuple[np.ndarray, list[int], int] | None:
    """The costs by entry and class, each commodity's class, and the budget; None if too large."""
    free = np.zeros((len(slots.entries), 1), np.int64), [0] * len(active), NO_BUDGET
    table, budget = Costs.of(slots.entries, active, slots.network.budget)
    columns = list(map(tuple, table))
    # No path has more edges, or more nodes, than the network has nodes.
    longest = len(slots.network.vertices)
    places = [(min(longest, len(part.slots)), part.entries) for part in slots.parts]
    places += [(1, range(row, row + 1)) for row in slots.fixed]
    greatest = sum(
        commodity.total * size * max(column[rows.start : rows.stop])
        for commodity, column in zip(active, columns, strict=True)
        for size, rows in places
    )
    if greatest <= budget:
        return free
    if greatest > MOST_FLOW_COST:
        return None
    classes = list(dict.fromkeys(columns))
    return np.array(classes, np.int64).T.copy(), list(map(classes.index, columns)), budget


def _diagram_of_all_levels(slots: Slots, weights: _Mixes, watch: Watch) -> Diagram:
    """The diagram of a network in which one member has every level that its chain may have."""
    with uncounted():
        from flowcert.exact.reliability.compile import compile_diagram
    network = slots.network.steps[-1][1]
    chains = series_chains(network)
    steps = _chain_steps(slots, weights, chains, [network.total_demand] * len(chains))
    chain_of: dict[int, tuple[int, ...]] = {chain[0]: chain for chain in chains}
    capacities = [UNLIMITED] * len(network.components)
    for chain, levels in zip(chains, steps, strict=True):
        capacities[chain[0]] = Capacity.from_odds(dict.fromkeys(levels.tolist(), 1))
    widest = network.with_components(
        changed(component, capacity=capacity, weight=Fraction(1), cost=Fraction(0))
        for component, capacity in zip(network.components, capacities, strict=True)
    )
    widest = widest.replace(budget=None)
    if slots.relief is not None:
        widest, edges = _relieved(widest, slots.entries[-1].distribution), len(network.edges)
        chain_of = {head + 2 * (head >= edges): chain for head, chain in chain_of.items()}
        chain_of[edges] = (slots.relief,)
    elif slots.most_flows < math.inf and not support.MAX_FLOW.covers(simplified(widest, watch)):
        # With very many flows, the diagram is too large to evaluate for design after design.
        check_sums(slots, [unit_rows(slots, c, watch) for c in network.active])
    diagram = compile_diagram(widest, watch)
    variables = (
        Variable(tuple(m for head in heads for m in chain_of.get(head, ())), thresholds)
        for heads, thresholds in diagram.variables
    )
    return Diagram(tuple(variables), diagram.layers)


def _relieved(network: Network, relief: Capacity) -> Network:
    """A new sink has an edge from the old one, and the relief from a source of its own."""
    (commodity,), taken = network.commodities, {*network.vertices, *network.index}
    names = (name for n in count() if (name := f"relief {n}") not in taken)
    (old,), source, sink = commodity.demand, next(names), next(names)
    edges = (
        Edge(next(names), source, sink, relief, directed=True),
        Edge(next(names), old, sink, UNLIMITED, directed=True),
    )
    supply = {**commodity.supply, source: None}
    flow = Commodity(commodity.id, supply=supply, demand={sink: commodity.total})
    return network.replace(edges=[*network.edges, *edges], commodities=[flow])


def _diagram_of_flows(
    slots: Slots, active: Sequence[Commodity], weights: _Mixes, classes: list[int], watch: Watch
) -> tuple[Diagram, Loads | None]:
    nothing = Diagram.from_tables([], [], FAILS), None
    blocks = [unit_rows(slots, commodity, watch) for commodity in active]
    if not all(len(block) for block in blocks):
        return nothing
    check_sums(slots, blocks)
    chains = chains_of_rows(slots, np.concatenate(blocks), weights.mixes, watch)
    heads = [chain[0] for chain in chains]
    mixes = np.array([weights.mixes[head] for head in heads], np.int64)
    steps = _chain_steps(slots, weights, chains, (mixes @ [c.total for c in active]).tolist())
    # For each chain: its usage, which is the units weighed by the mix, then units by cost class.
    depth = 2 + max(classes)
    if _BYTES_PER_UNIT * sum(map(len, blocks)) * len(chains) * depth > watch.memory_limit:
        raise Stopped("the flows do not fit in the memory limit")
    for k, block in enumerate(blocks):
        wide = np.zeros((len(block), len(chains), depth), np.int64)
        wide[:, :, 0], wide[:, :, 1 + classes[k]] = block[:, heads] * mixes[:, k], block[:, heads]
        blocks[k] = wide.reshape(len(block), -1)
    limits = np.array([[step[-1]] + [MOST_FLOW_COST] * (depth - 1) for step in steps]).ravel()
    flows = sums_within(blocks[:1], limits, watch)
    for block in blocks[1:]:
        flows = unique_rows(sums_within([flows, block], limits, watch))[0]
    if not len(flows):
        return nothing
    flows = flows.reshape(len(flows), len(chains), depth)
    variables, branches = [], np.empty(flows.shape[:2], np.int64)
    for i, chain in enumerate(chains):
        # A usage is raised to the next step, as no component tells the two apart.
        usage = flows[:, i, 0]
        raised = np.where(usage > 0, steps[i][np.searchsorted(steps[i], usage)], 0)
        thresholds = np.union1d(raised, [0])
        branches[:, i] = np.searchsorted(thresholds, raised)
        variables.append(Variable(chain, tuple(thresholds.tolist())))
    units = flows[:, :, 1:].copy()
    loads = Loads(branches, units, graph_of(branches, units, watch))
    widths = np.array([len(variable.thresholds) for variable in variables], np.int64)
    return Diagram.from_tables(variables, *BudgetWalker(loads.graph, widths, watch).whole()), loads


def _chain_steps(
    slots: Slots, weights: _Mixes, chains: Sequence[Sequence[int]], caps: Sequence[int]
) -> list[np.ndarray]:
    """The usages at which each chain may run out. The last is the most that it can carry."""

    @cache
    def steps_of(rows: range, cap: int) -> set[int]:
        steps = set()
        for row in rows:
            entry, factor = slots.entries[row], weights.factors[row]
            steps.add(most_units(entry, factor, cap))
            steps |= {units_within(level, factor, cap) for level in entry.distribution.levels}
        return steps

    result = []
    for chain, cap in zip(chains, caps, strict=True):
        own = [steps_of(rows, cap) for rows in set(map(slots.choices, chain))]
        most = min(map(max, own))
        result.append(np.array(sorted({step for steps in own for step in steps if step <= most})))
    return result


def _chances(
    entries: Sequence[Component], factors: Sequence[Fraction], levels: Sequence[int], watch: Watch
) -> tuple[np.ndarray, np.ndarray]:
    if 16 * len(entries) * len(levels) > watch.memory_limit:
        raise Stopped("the catalogs' tails do not fit in the memory limit")
    tails, shortfalls = np.empty((2, len(entries), len(levels)))
    for row, (entry, factor) in enumerate(zip(entries, factors, strict=True)):
        watch.check()
        if row and entry is entries[row - 1]:
            tails[row], shortfalls[row] = tails[row - 1], shortfalls[row - 1]
            continue
        loads = [-(-level * factor.numerator // factor.denominator) for level in levels]
        tails[row] = [entry.distribution.tail(load) for load in loads]
        shortfalls[row] = [entry.distribution.shortfall(load) for load in loads]
    return tails, shortfalls
