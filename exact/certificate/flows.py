"""The flows that some design may use, and the diagram of those that a region leaves."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.loads import TooManyFlows, alone, first_loads
from flowcert.exact.graph.paths import commodity_paths
from flowcert.exact.graph.scaling import common_denominator, units_within, whole_multiples
from flowcert.exact.runtime.watch import Watch
from flowcert.models.capacity import Capacity
from flowcert.models.components import Commodity, Component, changed
from flowcert.models.network import Network

MOST_FLOWS = 200_000
_UNLIMITED = 2**62


class FlowTable(NamedTuple):
    """`units` by flow, component and commodity; and the steps of the curve above each flow's."""

    units: np.ndarray
    steps_above: np.ndarray


def greatest_level(parts: Sequence[Component]) -> int:
    return max(part.distribution.highest(_UNLIMITED) for part in parts)


def list_flows(network: Network, parts: Sequence[Sequence[Component]], watch: Watch) -> FlowTable:
    """The minimal flows when each component has the best of all that may stand in its place."""
    tables, shape = [], (len(parts), len(network.commodities))
    for _, step in reversed(network.steps):
        units = np.zeros((1, *shape), np.int64)
        for k, commodity in enumerate(step.commodities):
            rows = _unit_rows(step, commodity, parts, watch)
            if len(rows) * len(units) > MOST_FLOWS:
                raise TooManyFlows
            before, units = len(units), np.repeat(units, len(rows), axis=0)
            units[:, :, k] = np.tile(rows, (before, 1))
        tables.append(units)
    return FlowTable(np.concatenate(tables), np.repeat(range(len(tables)), list(map(len, tables))))


def _unit_rows(
    network: Network, commodity: Commodity, parts: Sequence[Sequence[Component]], watch: Watch
) -> np.ndarray:
    name, total = commodity.id, commodity.total
    if not total:
        return np.zeros((1, len(parts)), np.int64)
    if network.deadline is not None:
        (supply,) = commodity.supply.values()
        paths = (
            commodity_paths(network, commodity, watch) if supply is None or supply >= total else []
        )
        rows = np.zeros((len(paths), len(parts)), np.int64)
        for row, path in zip(rows, paths, strict=True):
            row[list(path.components)] = total
        return rows
    relaxed = []
    for component, own in zip(network.components, parts, strict=True):
        room = units_within(greatest_level(own), min(x.weight_of(name) for x in own), total)
        cost = min(part.cost_of(name) for part in own)
        capacity = Capacity.from_odds({room: 1})
        relaxed.append(changed(component, capacity=capacity, cost=cost, weight=Fraction(1)))
    single = network.with_components(relaxed).replace(commodities=alone(network, commodity))
    return first_loads(single, MOST_FLOWS, watch)


def loads_of(
    units: np.ndarray,
    weights: Sequence[Sequence[Fraction]],
    lead_times: Sequence[Fraction],
    deadline: Fraction | None,
) -> np.ndarray:
    """By flow and chain, for `units` by flow, chain and commodity. A late flow overloads all."""
    scale = common_denominator(weight for row in weights for weight in row)
    whole = np.array([whole_multiples(row, scale) for row in weights], object)
    late, rates = np.zeros(len(units), bool), units.astype(object)
    if deadline is not None:
        ticks = common_denominator([deadline, *lead_times])
        times = np.array(whole_multiples(lead_times, ticks), object)
        spare = int(deadline * ticks) - ((units > 0) * times[:, None]).sum(axis=1)
        late = ((spare <= 0) & units.any(axis=1)).any(axis=1)
        rates = -(-rates * ticks // np.maximum(spare, 1)[:, None, :])
    loads = np.minimum(-(-(rates * whole).sum(axis=2) // scale), _UNLIMITED).astype(np.int64)
    loads[late] = _UNLIMITED + 1
    return loads
