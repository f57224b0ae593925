import tracemalloc

import pytest
from hypothesis import given, settings

from flowcert.exact.reliability.auto import compute_reliability
from flowcert.exact.reliability.shrink import shrunk
from flowcert.models.components import Commodity, Edge, Node
from flowcert.models.network import Network, changed
from tests import brute
from tests.exact.reliability.support import limited_network, watch
from tests.strategies import capacity, generators


def with_chains(rng, network):
    """Some edges get a twin, or a second half, that is like them or nearly so."""
    edges, nodes = list(network.edges), list(network.nodes)
    for i in rng.sample(range(len(edges)), 2):
        edge, other = edges[i], rng.choice([edges[i], edges[i], edges[i - 1]])
        new = changed(edge, id=f"new{i}", capacity=capacity(rng), cost=other.cost)
        new = changed(new, weight=other.weight, directed=rng.choice([edge, edges[0]]).directed)
        if rng.random() < 0.6:
            edges[i], new = changed(edge, end=f"mid{i}"), changed(new, start=f"mid{i}")
            if rng.random() < 0.3:
                nodes.append(Node(f"mid{i}", capacity(rng), cost=1, lead_time=0.5))
        edges.append(changed(new, start=new.end, end=new.start) if rng.random() < 0.3 else new)
    return network.replace(edges=edges, nodes=nodes)


@settings(max_examples=200)
@given(generators)
def test_shrinking_keeps_the_reliability(rng):
    network = with_chains(rng, limited_network(rng, vertices=4, edges=5, states=12))
    assert brute.reliability(shrunk(network, watch()).network) == brute.reliability(network)


def test_what_goes_and_what_is_joined():
    half = [0.5, 0.5]
    edges = [Edge("a", "s", "m", half, cost=1), Edge("b", "m", "t", half, cost=2)]
    edges += [Edge("twin", "s", "t", half, cost=3), Edge("cheap", "s", "t", half, cost=2)]
    edges += [Edge("dear", "s", "t", half, cost=9), Edge("spur", "m", "x", half)]
    network = Network(edges, [Commodity("c", "s", "t", 2)], directed=False, budget=6)
    left = shrunk(network, watch()).network.edges
    assert {edge.cost_of("c"): edge.capacity.odds for edge in left} == {2: (1, 1), 3: (3, 4, 1)}
    assert sorted(map(sorted, shrunk(network, watch(), reusable=True).members)) == [
        [0, 1],
        [2],
        [3],
    ]


def test_a_long_chain_takes_memory_in_proportion():
    edges = [Edge(f"e{i}", i + 1, i, 1, cost=1) for i in range(1500)]
    network = Network(edges, [Commodity("c", 1500, 0, 1)], directed=True, budget=1500)
    tracemalloc.start()
    try:
        (members,) = shrunk(network, watch(), reusable=True).members
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sorted(members) == list(range(1500))
    assert peak < 3000 * len(edges)


@pytest.mark.parametrize("engine", ["auto", "sweep", "boxes"])
def test_what_is_left_may_have_no_flow(engine):
    two = [0.2, 0.3, 0.5]
    edges = [Edge("a", "s", "m", two, cost=1), Edge("b", "s", "m", [0.5, 0, 0.5], cost=2)]
    edges += [Edge("free", "m", "t", [0.5, 0.5]), Edge("dear", "m", "t", two, cost=3)]
    nodes = [Node("s", two), Node("m", two, cost=1)]
    network = Network(edges, [Commodity("c", "s", "t", 2)], directed=True, nodes=nodes, budget=6)
    bounds = compute_reliability(network, watch(), engine)
    assert bounds.exact
    assert bounds.upper == brute.reliability(network) == 0
