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
