"""Brute force, straight from the definitions. It shares only the data classes with the product."""

import math
from fractions import Fraction
from itertools import combinations, combinations_with_replacement, product

from flowcert.models.capacity import UNLIMITED, Capacity
from flowcert.models.components import Commodity
from flowcert.models.designs import Route
from flowcert.models.network import changed


def paths(network, source, sink):
    """Every simple path, as a tuple of edge ids."""

    def extend(at, seen, path):
        if at == sink:
            yield path
            return
        for edge in network.edges:
            steps = [(edge.start, edge.end)] + ([] if edge.directed else [(edge.end, edge.start)])
            for start, end in steps:
                if start == at and end not in seen:
                    yield from extend(end, seen | {end}, (*path, edge.id))

    return list(extend(source, {source}, ()))


def _used(network, path):
    edges = [edge for edge in network.edges if edge.id in path]
    ends = {end for edge in edges for end in (edge.start, edge.end)}
    return edges + [node for node in network.nodes if node.id in ends]


def _lead_time(network, path):
    return sum(part.lead_time for part in _used(network, path))


def loads(network, flow):
    """The load of each component."""
    total = dict.fromkeys((part.id for part in network.components), Fraction(0))
    for route in flow:
        units = route.units
        if network.deadline is not None:
            units = math.ceil(units / (network.deadline - _lead_time(network, route.path)))
        for part in _used(network, route.path):
            total[part.id] += part.weight_of(route.commodity) * units
    return tuple(math.ceil(load) for load in total.values())


def cost(network, flow):
    return sum(
        part.cost_of(route.commodity) * route.units
        for route in flow
        for part in _used(network, route.path)
    )


def _shipments(network, commodity):
    """Every way to send one commodity, whatever the capacities and costs."""
    choices = []
    for sink, demand in commodity.demand.items():
        ways = [(s, path) for s in commodity.supply for path in paths(network, s, sink)]
        if network.deadline is not None and demand:
            in_time = [way for way in ways if _lead_time(network, way[1]) < network.deadline]
            choices.append([(way,) * demand for way in in_time])
        else:
            choices.append(list(combinations_with_replacement(ways, demand)))
    for choice in product(*choices):
        units = [way for ways in choice for way in ways]
        sent = [source for source, _ in units]
        if all(most is None or sent.count(s) <= most for s, most in commodity.supply.items()):
            yield tuple(Route(commodity.id, w[1], units.count(w)) for w in dict.fromkeys(units))


def _fits(network, flow):
    return (network.budget is None or cost(network, flow) <= network.budget) and all(
        part.capacity.unlimited or load <= part.capacity.levels[-1]
        for part, load in zip(network.components, loads(network, flow), strict=True)
    )


def flows(network):
    """Every feasible flow."""
    found = [()]
    for commodity in network.commodities:
        extended = (flow + more for more in _shipments(network, commodity) for flow in found)
        found = [flow for flow in extended if _fits(network, flow)]
    return found


def _below(a, b):
    return all(x <= y for x, y in zip(a, b, strict=True))


def _needs(network, some_flows):
    """The flows' distinct loads, with 0 for unlimited components."""
    limited = [not part.capacity.unlimited for part in network.components]
    return {
        tuple(load * counts for load, counts in zip(loads(network, flow), limited, strict=True))
        for flow in some_flows
    }


def _levels(network):
    return [part.capacity.levels or (0,) for part in network.components]


def _carrying(network, needs):
    """For every state of the capacities, whether it covers one of the needs."""
    return {s: any(_below(need, s) for need in needs) for s in product(*_levels(network))}


def _chance(network, needs):
    odds = [
        dict(zip(p.capacity.levels or (0,), p.capacity.odds or (1,), strict=True))
        for p in network.components
    ]
    good = sum(
        math.prod(table[level] for table, level in zip(odds, state, strict=True))
        for state, works in _carrying(network, needs).items()
        if works
    )
    return Fraction(good, math.prod(sum(table.values()) for table in odds))


def _boundary(network, outcome, step):
    """The states with this outcome, all of whose neighbours one step away have the other."""
    works, levels = _carrying(network, _needs(network, flows(network))), _levels(network)

    def neighbours(state):
        for i, level in enumerate(state):
            k = levels[i].index(level) + step
            if 0 <= k < len(levels[i]):
                yield (*state[:i], levels[i][k], *state[i + 1 :])

    return {
        state
        for state, result in works.items()
        if result == outcome and all(works[other] != outcome for other in neighbours(state))
    }


def points(network):
    """The set of minimal capacity vectors that carry a feasible flow."""
    return _boundary(network, True, -1)


def upper_points(network):
    """The set of maximal capacity vectors that carry none."""
    return _boundary(network, False, +1)


def reliability(network):
    (first, *_) = network.commodities
    if curve := first.demand_curve:
        (sink,) = first.demand
        steps = {d: Commodity(first.id, None, sink, d, supply=first.supply) for d in curve}
        means = (curve[d] * reliability(network.replace(commodities=[steps[d]])) for d in curve)
        return sum(means) / sum(curve.values())
    return _chance(network, _needs(network, flows(network)))


def union_reliability(network, some_flows):
    """The probability that the capacities carry at least one of these flows."""
    return _chance(network, _needs(network, some_flows))


def assigned(network, design):
    """The network under an assignment {slot id: component id}."""
    problem = network.problem

    def fill(slots, catalog):
        if catalog is None:
            return list(slots)
        parts = {part.id: part for part in catalog}
        names = ("capacity", "cost", "weight", "lead_time")
        return [changed(s, **{n: getattr(parts[design[s.id]], n) for n in names}) for s in slots]

    edges = fill(network.edges, problem.edge_components)
    return network.with_components(edges + fill(network.nodes, problem.node_components))


def _within_stock(catalog, count):
    def fits(choice):
        stocks = ((part, 1 if part.stock is None else part.stock) for part in choice)
        return all(n == "unlimited" or sum(x is part for x in choice) <= n for part, n in stocks)

    return list(filter(fits, product(catalog, repeat=count)))


def assignments(network):
    """Every assignment that the stock allows, whatever its price."""
    problem = network.problem
    nodes = () if problem.node_components is None else network.nodes
    slots = [slot.id for slot in network.edges + nodes]
    for lines, hubs in product(
        _within_stock(problem.edge_components, len(network.edges)),
        _within_stock(problem.node_components or (), len(nodes)),
    ):
        yield dict(zip(slots, (part.id for part in lines + hubs), strict=True))


def best_assignment(network):
    """The highest reliability of any assignment."""
    return max(reliability(assigned(network, design)) for design in assignments(network))


def selections(network):
    """Every selection, whatever its price."""
    slots = [part for part in network.components if part.candidates]
    options = [
        [
            elements
            for count in range(slot.copies[0], slot.copies[1] + 1)
            for elements in combinations_with_replacement(slot.candidates, count)
            if network.problem.mix or len(set(elements)) < 2
        ]
        for slot in slots
    ]
    for choice in product(*options):
        yield dict(zip((slot.id for slot in slots), choice, strict=True))


def selected(network, design):
    """The network under a selection {slot id: component ids}."""
    catalog = {part.id: part.capacity for part in network.problem.components}

    def in_parallel(capacities):
        if any(capacity.unlimited for capacity in capacities):
            return UNLIMITED
        odds = {}
        for state in product(*(zip(c.levels, c.odds, strict=True) for c in capacities)):
            level = sum(level for level, _ in state)
            odds[level] = odds.get(level, 0) + math.prod(share for _, share in state)
        return Capacity.from_odds(odds)

    return network.with_components(
        changed(x, capacity=in_parallel([catalog[name] for name in design[x.id]]))
        if x.candidates
        else x
        for x in network.components
    )


def _bought(network, design):
    problem = network.problem
    for slot in network.components:
        if problem.kind == "selection":
            catalog, names = problem.components, design.get(slot.id, ())
        else:
            catalog = problem.edge_components if slot in network.edges else problem.node_components
            names = [design[slot.id]] if catalog else []
        yield from ((slot, part) for name in names for part in catalog if part.id == name)


def price(network, design):
    return sum(slot.length * part.price for slot, part in _bought(network, design))


def keeps_limits(network, design):
    problem, parts = network.problem, [part for _, part in _bought(network, design)]
    return (problem.price_limit is None or price(network, design) <= problem.price_limit) and all(
        sum(part.uses.get(name, 0) for part in parts) <= limit
        for name, limit in (problem.limits or {}).items()
    )


def priced_designs(network):
    """(price, reliability, design) for every assignment or selection that keeps the limits."""
    selecting = network.problem.kind == "selection"
    designs, built = (selections, selected) if selecting else (assignments, assigned)
    return [
        (price(network, design), reliability(built(network, design)), design)
        for design in designs(network)
        if keeps_limits(network, design)
    ]


def best_priced(rows, target=None):
    """The best of `priced_designs`, or None."""
    if target is None:
        return max(rows, key=lambda row: row[1], default=None)
    return min((x for x in rows if x[1] >= target), key=lambda x: (x[0], -x[1]), default=None)


def front(rows):
    """The (price, reliability) pairs of `priced_designs` that no other dominates, by price."""
    pairs = {row[:2] for row in rows}
    return sorted(
        a for a in pairs if not any(b != a and b[0] <= a[0] and b[1] >= a[1] for b in pairs)
    )


def with_units(network, design):
    """The network under a capacity design {edge id: units}."""
    edges = [
        changed(edge, capacity=Capacity.binomial(design[edge.id], edge.availability))
        for edge in network.edges
    ]
    return network.with_components([*edges, *network.nodes])


def capacity_designs(network):
    """Every capacity design, with the critical edges held at the demand."""
    most = network.problem.max_units or network.total_demand
    possible = flows(with_units(network, {edge.id: most for edge in network.edges}))
    choices = [
        [min(most, network.total_demand)]
        if possible and all(any(edge.id in route.path for route in flow) for flow in possible)
        else range(1, most + 1)
        for edge in network.edges
    ]
    ids = [edge.id for edge in network.edges]
    return [dict(zip(ids, units, strict=True)) for units in product(*choices)]


def best_capacity(network):
    """The least total that reaches the target and its best reliability, or None."""
    designs = capacity_designs(network)
    for total in sorted({sum(design.values()) for design in designs}):
        best = max(reliability(with_units(network, d)) for d in designs if sum(d.values()) == total)
        if best >= network.problem.target:
            return total, best
    return None


def best_flow(network):
    """The highest probability that one flow is carried, or None if none is feasible."""
    chances = (_chance(network, [need]) for need in _needs(network, flows(network)))
    return max(chances, default=None)


def best_plans(network):
    """The highest probability of a union of at most `count` flows, or None if there is none."""
    needs = points(network)
    if not needs:
        return None
    size = min(network.problem.count, len(needs))
    return max(_chance(network, chosen) for chosen in combinations(needs, size))
