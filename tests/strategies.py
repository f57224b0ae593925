"""Generated instances that are small enough for brute force."""

from fractions import Fraction

from hypothesis import strategies as st

from flowcert.models.capacity import UNLIMITED, Capacity
from flowcert.models.components import Commodity, Component, Edge, Node
from flowcert.models.network import Network, changed
from flowcert.models.problems import (
    AllocationProblem,
    AssignmentProblem,
    CapacityProblem,
    PlansProblem,
    RoutingProblem,
    SelectionProblem,
)

# A seeded generator spreads over the model far better than shrinkable draws, which favour
# networks so plain that their reliability is 0 or 1.
generators = st.randoms(use_true_random=True)


def capacity(rng, top=4, most_levels=3):
    """Mostly a few levels with gaps; sometimes certain, unlimited, or almost never low."""
    roll = rng.random()
    if roll < 0.06:
        return UNLIMITED
    if roll < 0.12:
        return Capacity.of(rng.randint(0, top))
    levels = sorted(rng.sample(range(top + 1), rng.randint(2, most_levels)))
    if rng.random() < 0.5:
        levels[-1] = top
    odds = {level: rng.randint(1, 4) for level in levels}
    odds[levels[-1]] *= rng.choice([1, 5, 5, 20, 10**7])
    return Capacity.from_odds(odds)


def _attributes(rng, names, weighted):
    def rate(choices):
        if len(names) > 1 and rng.random() < 0.4:
            return {name: rng.choice(choices) for name in names}
        return rng.choice(choices)

    return {
        "cost": rate([0, 0.1, 0.2, 0.3, 1]),
        "weight": rate([1, 1, 1, 1, 0.5, 1.5, 2, 0.1, 0]) if weighted else 1,
        "lead_time": rng.choice([0, 0.1, 0.5, 1, 1, 2]),
    }


def _commodity(rng, name, vertices, most, one_pair):
    ends = list(vertices) if rng.random() < 0.7 else rng.sample(vertices, len(vertices))
    demand = 0 if rng.random() < 0.03 else rng.randint(1, most)
    if one_pair or len(ends) < 3 or rng.random() < 0.6:
        if rng.random() < 0.1:
            return Commodity(name, None, ends[-1], demand, supply={ends[0]: rng.randint(1, most)})
        return Commodity(name, ends[0], ends[-1], demand)
    cut = rng.randint(1, 2)
    supply = {node: rng.randint(1, most) for node in ends[:cut]}
    sinks = ends[cut:][-2:]
    first = rng.randint(0, demand) if len(sinks) > 1 else demand
    return Commodity(
        name, demand=dict(zip(sinks, [first, demand - first], strict=False)), supply=supply
    )


def random_network(rng, *, max_edges=6, max_nodes=2, plain=False, deadline=None):
    """A network that mixes the model's features. `plain`: one commodity, no weights or limits."""
    count = rng.randint(max(1, max_edges - 3), max_edges)
    vertices = [f"v{i}" for i in range(rng.randint(2, min(5, count + 1)))]
    names = ["c1"] if plain or rng.random() < 0.6 else ["c1", "c2"]
    if deadline is None:
        deadline = not plain and rng.random() < 0.2
    weighted = not plain and rng.random() < 0.4
    # A tree first, so that most networks are connected.
    pairs = [(rng.choice(vertices[:i]), vertices[i]) for i in range(1, len(vertices))]
    while len(pairs) < count:
        loop = rng.random() < 0.03
        pairs.append([rng.choice(vertices)] * 2 if loop else rng.sample(vertices, 2))
    rng.shuffle(pairs)
    directed = rng.random() < 0.4
    edges = [
        Edge(
            f"e{i}",
            *pair,
            capacity(rng),
            directed=directed if rng.random() < 0.8 else not directed,
            **_attributes(rng, names, weighted),
        )
        for i, pair in enumerate(pairs)
    ]
    listed = rng.sample(vertices, rng.randint(0, min(max_nodes, len(vertices))))
    nodes = [Node(name, capacity(rng), **_attributes(rng, names, weighted)) for name in listed]
    most = 3 if len(names) == 1 else 2
    budgeted = not plain and rng.random() < 0.4
    return Network(
        edges,
        [_commodity(rng, name, vertices, most, deadline) for name in names],
        directed=directed,
        nodes=nodes,
        budget=rng.choice([0.3, 0.6, 1, 1.5, 2, 3, 5]) if budgeted else None,
        deadline=rng.choice([2, 2.5, 3, 4, 6]) if deadline else None,
    )


def _with_demand(rng, **options):
    while not (network := random_network(rng, **options)).total_demand:
        pass
    return network


def random_assignment(rng, *, max_edges=3, plain=False):
    network = _with_demand(rng, max_edges=max_edges, max_nodes=rng.randint(1, 2), plain=plain)
    names = [commodity.id for commodity in network.commodities]
    weighted = not plain and rng.random() < 0.25

    def catalog(prefix, slots):
        parts = []
        for i in range(slots + rng.randint(0, 1)):
            if parts and rng.random() < 0.2:
                parts.append(changed(rng.choice(parts), id=f"{prefix}{i}"))
            else:
                attributes = _attributes(rng, names, weighted)
                parts.append(Component(f"{prefix}{i}", capacity(rng), **attributes))
        return parts

    hubs = catalog("h", len(network.nodes)) if network.nodes and rng.random() < 0.7 else None
    return network.replace(problem=AssignmentProblem(catalog("l", len(network.edges)), hubs))


def with_demand_curve(rng, network):
    """The network with its first commodity alone, between one pair of nodes and on a curve."""
    first = network.commodities[0]
    curve = {d: rng.choice([1, 2, 5, 0.3]) for d in rng.sample(range(4), rng.randint(2, 3))}
    flow = Commodity(
        first.id, None, list(first.demand)[-1], supply=first.supply, demand_curve=curve
    )

    def alone(part):
        return changed(part, cost=part.cost_of(first.id), weight=part.weight_of(first.id))

    edges, nodes = list(map(alone, network.edges)), list(map(alone, network.nodes))
    return network.replace(edges=edges, nodes=nodes, commodities=[flow], problem=None)


def _for_sale(rng, part):
    uses = {"mass": Fraction(rng.choice([0, 1, 2, 3, "0.1"]))}
    return changed(part, price=Fraction(rng.choice([0, 1, 1, 2, 3, 5, "0.1", "0.2"])), uses=uses)


def _slots(rng, network, **fields):
    """The edges and the nodes, with lengths and the `fields` that each function draws."""

    def slot(part):
        length = Fraction(rng.choice([1, 1, 1, 2, 3, "0.1", "1.2345678901234567", 0]))
        return changed(part, length=length, **{name: draw() for name, draw in fields.items()})

    return {"edges": list(map(slot, network.edges)), "nodes": list(map(slot, network.nodes))}


def _terms(rng, slots):
    """Limits that mostly bind, and sometimes leave no design."""
    return {
        "price_limit": rng.randint(slots, 4 * slots) if rng.random() < 0.6 else None,
        "limits": {"mass": rng.randint(slots, 2 * slots)} if rng.random() < 0.35 else None,
        "target": rng.choice([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]) if rng.random() < 0.35 else None,
    }


def _to_design(rng, **options):
    network = _with_demand(rng, **options)
    return with_demand_curve(rng, network) if rng.random() < 0.3 else network


def random_priced_assignment(rng, *, max_edges=3, plain=False):
    network = _to_design(rng, max_edges=max_edges, max_nodes=1, plain=plain)
    names = [commodity.id for commodity in network.commodities]
    weighted = not plain and rng.random() < 0.25

    def catalog(prefix, slots):
        parts = []
        while len(parts) < 3 or sum(part.in_stock(slots) for part in parts) < slots:
            stock = rng.choice([None, None, None, 0, 2, "unlimited"])
            attributes = _attributes(rng, names, weighted)
            part = Component(f"{prefix}{len(parts)}", capacity(rng), stock=stock, **attributes)
            parts.append(_for_sale(rng, part))
        return parts

    hubs = catalog("h", len(network.nodes)) if network.nodes and rng.random() < 0.7 else None
    terms = _terms(rng, len(network.components))
    problem = AssignmentProblem(catalog("l", len(network.edges)), hubs, **terms)
    return network.replace(**_slots(rng, network), problem=problem)


def random_selection(rng, *, max_edges=4, max_slots=3, plain=False):
    network = _to_design(rng, max_edges=max_edges, max_nodes=1, plain=plain)
    catalog = [_for_sale(rng, Component(f"k{i}", capacity(rng, top=3))) for i in range(3)]
    parts = _slots(
        rng,
        network,
        candidates=lambda: tuple(part.id for part in rng.sample(catalog, rng.randint(1, 3))),
        copies=lambda: rng.choice([(1, 1), (0, 1), (0, 1), (1, 2), (0, 2), (2, 2)]),
    )
    slots = rng.sample(list(network.index), min(len(network.index), rng.randint(2, max_slots)))
    parts = {
        key: [changed(x, **{"capacity": None} if x.id in slots else {"candidates": ()}) for x in xs]
        for key, xs in parts.items()
    }
    problem = SelectionProblem(catalog, mix=rng.random() < 0.7, **_terms(rng, len(slots)))
    return network.replace(**parts, problem=problem)


def random_capacity_problem(rng, *, max_edges=4, plain=False):
    network = _with_demand(rng, max_edges=max_edges, max_nodes=1, plain=plain)
    choices = ["0.5", "0.8", "0.9", "0.9", "0.95", "0.99", "1"]
    edges = [
        changed(edge, capacity=None, availability=Fraction(rng.choice(choices)))
        for edge in network.edges
    ]
    target = rng.choice([0.1, 0.25, 0.5, 0.7, 0.81, 0.9, 0.99])
    most = rng.choice([None, None, 2, 3]) if network.total_demand <= 3 else 3
    return network.replace(edges=edges, problem=CapacityProblem(target, most))


def _strategy(make):
    return lambda **options: generators.map(lambda rng: make(rng, **options))


networks = _strategy(random_network)
plain_networks = _strategy(lambda rng, **options: random_network(rng, plain=True, **options))
assignments = _strategy(random_assignment)
priced_assignments = _strategy(random_priced_assignment)
selections = _strategy(random_selection)
capacity_problems = _strategy(random_capacity_problem)
allocations = _strategy(
    lambda rng, **options: _with_demand(rng, **options).replace(problem=AllocationProblem())
)
routings = _strategy(
    lambda rng, **options: _with_demand(rng, deadline=True, **options).replace(
        problem=RoutingProblem()
    )
)
plan_problems = _strategy(
    lambda rng, **options: _with_demand(rng, **options).replace(
        problem=PlansProblem(rng.randint(1, 3))
    )
)
