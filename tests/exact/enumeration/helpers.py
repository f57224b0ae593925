"""Instances beyond brute force, and forms of the answers that can be compared."""

from flowcert.models.capacity import Capacity
from flowcert.models.components import Commodity, Edge, Node
from flowcert.models.network import Network
from tests import strategies

BILLION = 10**9


def rows(batches):
    """Sorted, with repeats kept, so that a repeat fails the comparison."""
    return sorted(tuple(row) for batch in batches for row in batch.tolist())


def routes(flows):
    return sorted(sorted((r.commodity, r.path, r.units) for r in flow) for flow in flows)


def minimal(vectors):
    vectors = set(vectors)
    return sorted(
        v for v in vectors if not any(u != v and all(map(int.__le__, u, v)) for u in vectors)
    )


def medium_network(rng, gaps, most_edges=11):
    """Up to 7 nodes with many cycles, and commodities that amount to one."""
    names = [f"v{i}" for i in range(rng.randint(4, 7))]
    pairs = [(rng.choice(names[:i]), names[i]) for i in range(1, len(names))]
    pairs += [rng.sample(names, 2) for _ in range(rng.randint(7, most_edges) - len(pairs))]

    def capacity():
        if gaps and rng.random() < 0.5:
            return strategies.capacity(rng)
        return Capacity.binomial(rng.randint(1, 3), "0.9")

    edges = [
        Edge(f"e{i}", *pair, capacity(), directed=rng.random() < 0.2, cost=rng.randint(0, 3))
        for i, pair in enumerate(pairs)
    ]
    nodes = [
        Node(
            name,
            strategies.capacity(rng),
            cost=rng.randint(0, 2),
            weight=rng.choice([1, 1, 0.5, 0]),
        )
        for name in rng.sample(names, rng.randint(0, 3))
    ]
    a, b, *_, y, z = rng.sample(names, len(names))
    one, two = rng.randint(1, 2), rng.randint(0, 2)
    commodities = rng.choice(
        [
            [Commodity("c", a, z, one + two)],
            [Commodity("c", a, demand={y: one, z: two})],
            [Commodity("c", demand={y: one, z: two}, supply={a: 2, b: rng.randint(1, 4)})],
            [Commodity("c", a, y, one), Commodity("d", a, z, two)],
            [Commodity("c", a, z, one), Commodity("d", b, z, two)],
        ]
    )
    budget = rng.randint(3, 20) if rng.random() < 0.4 else None
    return Network(edges, commodities, directed=False, nodes=nodes, budget=budget)


def wide_pipes(commodities, **options):
    """Three parallel edges with capacities of hundreds of millions."""
    levels = {0: 0.1, BILLION // 2: 0.2, BILLION: 0.7}
    edges = [Edge(f"e{cost}", "s", "t", levels, cost=cost) for cost in (1, 2, 3)]
    return Network(edges, commodities, directed=True, **options)
