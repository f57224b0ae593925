"""Networks from and to networkx."""

import random
from fractions import Fraction

import networkx as nx
import pytest

from flowcert.models.components import Component
from flowcert.models.errors import InputError
from flowcert.models.graphs import from_networkx, to_networkx
from flowcert.models.problems import AssignmentProblem
from tests import brute, strategies

ENDS = {"source": 0, "sink": 2, "demand": 1}


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_each_class_of_graph(kind):
    graph = kind([(0, 1), (1, 2), (1, 2)])
    graph.nodes[1]["capacity"] = [0.5, 0.5]
    network = from_networkx(graph, **ENDS, capacity=[0.1, 0.9])
    assert network.directed == graph.is_directed()
    second = Fraction("0.99" if graph.is_multigraph() else "0.9")
    assert brute.reliability(network) == Fraction("0.45") * second


def test_attributes_win_over_defaults():
    graph = nx.path_graph(3)
    graph.edges[0, 1].update(capacity=4, cost=0.1, weight=120, colour="red")
    first, second = from_networkx(graph, **ENDS, capacity=2, cost=3, ignore=["weight"]).edges
    assert (first.capacity.levels, first.cost, first.weight) == ((4,), Fraction(1, 10), 1)
    assert (second.capacity.levels, second.cost) == ((2,), 3)


def test_the_nodes_of_a_grid():
    network = from_networkx(
        nx.grid_2d_graph(2, 2), source=(0, 0), sink=(1, 1), demand=1, capacity=1
    )
    assert network.commodities[0].demand == {"(1, 1)": 1}


def test_a_problem_with_listed_nodes():
    catalog = [Component(i, 1) for i in range(2)]
    problem = AssignmentProblem(catalog, catalog)
    network = from_networkx(nx.path_graph(3), **ENDS, nodes=[1], problem=problem)
    assert [slot.id for slot in problem.supplies(network)] == ["e1", "e2", "1"]


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (nx.Graph([(0, 2), (0, "0")]), ENDS, "node '0': duplicate id"),
        (nx.path_graph(3), ENDS, "edge 'e1': needs a 'capacity'"),
        (nx.path_graph(2), ENDS, "sink: unknown node '2'"),
        (nx.path_graph(3), {"source": 0}, "give either"),
        ([(0, 2)], ENDS, "expected a networkx graph"),
    ],
)
def test_faults(graph, options, message):
    with pytest.raises(InputError, match=message):
        from_networkx(graph, **options)


def parts(network):
    def ends(edge):
        return (edge.start, edge.end) if edge.directed else {edge.start, edge.end}

    values = {c.id: (c.capacity, c.cost, c.weight, c.lead_time) for c in network.components}
    return values, {edge.id: ends(edge) for edge in network.edges}


def test_there_and_back():
    for seed in range(100):
        network = strategies.random_network(random.Random(seed))
        again = from_networkx(to_networkx(network), commodities=network.commodities)
        assert parts(again) == parts(network)
