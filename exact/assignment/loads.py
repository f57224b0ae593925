"""The flows that some design may use, listed once for all designs."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate

import numpy as np

from flowcert.exact.assignment.accounts import idle_slots
from flowcert.exact.assignment.routes import Step, spread_paths
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.diagrams.minimal import gathered
from flowcert.exact.enumeration.mincost.choice import minimal_vectors
from flowcert.exact.enumeration.mincost.form import min_cost_form
from flowcert.exact.enumeration.native import TINY_EDGES, minimal_loads
from flowcert.exact.graph.merge import simplified
from flowcert.exact.graph.order import chains_of_flows
from flowcert.exact.graph.paths import all_paths
from flowcert.exact.graph.scaling import most_units
from flowcert.exact.graph.series import Chain
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.models.capacity import Capacity
from flowcert.models.components import Commodity
from flowcert.models.network import Network, changed

_SUMS_PER_SLICE = 1 << 20
# Of the limit on flows: a path takes far longer to list, and many sums are over some capacity.
_PATHS_SHARE, _SUMS_FACTOR = 0.2, 20
# The MDD of paths that spread over a network doubles with every few of them.
_KEPT_PATHS = 16


class TooManyFlows(Stopped):
    """More time would not help."""

    def __init__(self) -> None:
        super().__init__("there are too many to list")


def unit_rows(slots: Slots, commodity: Commodity, watch: Watch) -> np.ndarray:
    """The minimal vectors of units by component that carry one commodity, under some design.

    Every slot is given the most room and the least cost of its catalog. A flow that
    is not minimal is never needed, since a smaller one costs no more and loads nothing more.
    """
    return _by_steps(_unit_rows, slots, commodity, watch)


def path_rows(slots: Slots, commodity: Commodity, watch: Watch) -> np.ndarray:
    """Under a deadline: the whole demand on each path in turn."""
    return _by_steps(_path_rows, slots, commodity, watch)


def _by_steps(
    rows_of: Callable[[Slots, Network, Commodity, Watch], np.ndarray],
    slots: Slots,
    commodity: Commodity,
    watch: Watch,
) -> np.ndarray:
    """The rows of every step of a demand curve, each with the relief that it needs.

    Whoever can carry a demand can carry less, so a row serves all moments with that much relief.
    """
    network, blocks, count = slots.network, [], 0
    if slots.relief is None:
        return rows_of(slots, network, commodity, watch)
    for _, step in network.steps:
        watch.check()
        rows = np.zeros((1, slots.relief), np.int64)
        if step.total_demand:
            rows = rows_of(slots, step, step.commodities[0], watch)
        relief = np.full(len(rows), network.total_demand - step.total_demand)
        blocks.append(np.column_stack([rows, relief]))
        if (count := count + len(rows)) > slots.most_flows and not slots.restricted:
            raise TooManyFlows
        if 32 * count * slots.width > watch.memory_limit:
            raise Stopped("the flows do not fit in the memory limit")
    return np.concatenate(blocks)


def chains_of_rows(
    slots: Slots, rows: np.ndarray, kinds: Sequence[Hashable], watch: Watch
) -> list[Chain]:
    """The chains of these flows, the last to test first. Then come the relief and idle slots."""
    chains = chains_of_flows(slots.network, rows[:, : slots.relief], kinds, watch)
    idle = idle_slots(slots, [member for chain in chains for member in chain])
    relief = () if slots.relief is None else (slots.relief,)
    return [*chains, *filter(None, (relief, idle))]


def _unit_rows(slots: Slots, network: Network, commodity: Commodity, watch: Watch) -> np.ndarray:
    name = commodity.id
    best: dict[range, tuple[int, Fraction]] = {}
    components = []
    for index, component in enumerate(network.components):
        rows = slots.choices(index)
        if rows not in best:
            entries = slots.entries[rows.start : rows.stop]
            best[rows] = (
                max(most_units(e, e.weight_of(name), commodity.total) for e in entries),
                min(e.cost_of(name) for e in entries),
            )
        room, cost = best[rows]
        capacity = Capacity.from_odds({room: 1})
        components.append(changed(component, capacity=capacity, cost=cost, weight=Fraction(1)))
    relaxed = network.with_components(components).replace(commodities=alone(network, commodity))
    if slots.restricted:
        return _widest(relaxed, spread_paths(network, commodity, watch), _share(slots), watch)
    loads = first_loads(relaxed, slots.most_flows, watch)
    if len(loads) > slots.most_flows:
        raise TooManyFlows
    return loads


def _path_rows(slots: Slots, network: Network, commodity: Commodity, watch: Watch) -> np.ndarray:
    ((source, supply),) = commodity.supply.items()
    support.ALL_PATHS.require(network)
    paths: list[Sequence[int]] = []
    if supply is not None and supply < commodity.total:
        pass
    elif slots.restricted:
        most = min(_share(slots), max(2, _KEPT_PATHS // len(network.active)))
        for steps in spread_paths(network, commodity, watch)[:most]:
            edges = [network.edges[edge] for edge, _ in steps]
            nodes = {source, *(end for edge in edges for end in (edge.start, edge.end))}
            listed = [network.node_index[node] for node in nodes & network.node_index.keys()]
            paths.append([edge for edge, _ in steps] + listed)
    else:
        # The others keep their ids, which costs may name, but bring no paths of their own.
        demand, supplies = commodity.demand, commodity.supply
        alike = [Commodity(c.id, demand=demand, supply=supplies) for c in network.commodities]
        for path in all_paths(network.replace(commodities=alike), watch):
            paths.append(path.components)
            if len(paths) > _PATHS_SHARE * slots.most_flows:
                raise TooManyFlows
            if 64 * len(paths) * len(network.components) > watch.memory_limit:
                raise Stopped("the paths do not fit in the memory limit")
    rows = np.zeros((len(paths), len(network.components)), np.int64)
    for row, components in zip(rows, paths, strict=True):
        row[list(components)] = commodity.total
    return rows


def alone(network: Network, commodity: Commodity) -> list[Commodity]:
    """The commodities, with no demand but this one's."""
    return [
        c if c is commodity else Commodity(c.id, demand=dict.fromkeys(c.demand, 0), supply=c.supply)
        for c in network.commodities
    ]


def check_sums(slots: Slots, blocks: Sequence[np.ndarray]) -> None:
    """Raise TooManyFlows if the commodities' flows combine in too many ways."""
    if math.prod(map(len, blocks)) > _SUMS_FACTOR * slots.most_flows:
        raise TooManyFlows


def _share(slots: Slots) -> int:
    """The flows that each commodity may keep, since they multiply. A curve's steps add up."""
    network = slots.network
    return max(1, int(slots.most_flows ** (1 / len(network.active)) / len(network.steps)))


def first_loads(network: Network, most: float, watch: Watch) -> np.ndarray:
    """The minimal loads, or else more than `most` of them."""

    def first(batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        count = 0
        for batch in batches:
            yield batch
            if (count := count + len(batch)) > most:
                return

    if len(network.edges) > TINY_EDGES:
        merged = simplified(network, watch)
        if form := min_cost_form(merged, "loads", watch):
            batches = first(minimal_vectors(merged, form, watch))
            return gathered(batches, len(network.components), watch)
    return np.asarray(minimal_loads(network, watch), np.int64).reshape(-1, len(network.components))


def _widest(
    network: Network, paths: Sequence[Sequence[Step]], most: int, watch: Watch
) -> np.ndarray:
    """The loads on the arcs of as many of the first paths as give at most `most`, by bisection."""
    unions = accumulate((frozenset(path) for path in paths), lambda a, b: a | b)
    stages = list(dict.fromkeys(unions))
    fitting = beyond = np.empty((0, len(network.components)), np.int64)
    low, high = 0, len(stages)
    while low < high:
        middle = (low + high) // 2
        rows = first_loads(_on_arcs(network, stages[middle]), most, watch)
        if len(rows) > most:
            beyond, high = rows, middle
        else:
            fitting, low = rows, middle + 1
    # With a large demand, the first arcs that carry it may already do so in too many ways.
    return fitting if len(fitting) else beyond[:most]


def _on_arcs(network: Network, arcs: frozenset[Step]) -> Network:
    edges, closed = [], Capacity.from_odds({0: 1})
    for index, edge in enumerate(network.edges):
        forward, backward = (index, True) in arcs, (index, False) in arcs
        if forward != backward:
            start, end = (edge.start, edge.end) if forward else (edge.end, edge.start)
            edges.append(changed(edge, start=start, end=end, directed=True))
        else:
            edges.append(edge if forward else changed(edge, capacity=closed))
    return network.replace(edges=edges)


def sums_within(blocks: Sequence[np.ndarray], limits: np.ndarray, watch: Watch) -> np.ndarray:
    """Every sum of one row from each block that stays within the limits."""
    sums = blocks[0][(blocks[0] <= limits).all(axis=1)]
    for block in blocks[1:]:
        kept, count = [sums[:0]], 0
        step = max(1, _SUMS_PER_SLICE // max(1, block.size))
        for start in range(0, len(sums), step):
            watch.check()
            part = (sums[start : start + step, None] + block).reshape(-1, len(limits))
            kept.append(part[(part <= limits).all(axis=1)])
            count += len(kept[-1])
            if 64 * count * len(limits) > watch.memory_limit:
                raise Stopped("the flows do not fit in the memory limit")
        sums = np.concatenate(kept)
    return sums
