"""The proof and the front, against brute force."""

import random
from fractions import Fraction

import pytest
from hypothesis import given

from flowcert.exact.runtime.job import Job
from flowcert.exact.selection import dolls, proof
from flowcert.exact.selection.proof import prove
from flowcert.models.capacity import UNLIMITED
from flowcert.models.components import Commodity, Component, Edge
from flowcert.models.network import Network
from flowcert.models.problems import SelectionProblem
from tests import brute, strategies
from tests.exact.selection import cases
from tests.exact.selection.cases import check_front, check_proof, series


def check(network):
    rows = brute.priced_designs(network)
    check_proof(network, rows)
    check_front(network, rows)


@given(strategies.selections())
def test_small_networks_with_every_feature(network):
    check(network)


@pytest.mark.parametrize("seed", range(24))
def test_meshes_through_every_stage(seed, monkeypatch):
    network = cases.meshes(random.Random(seed))
    rows, gap = cases.priced_meshes(network), 0.2 * (seed % 4 == 3)
    cases.without_shortcuts(monkeypatch, 30_000 if seed % 2 else 10**7, 3000)
    check_proof(network, rows, gap)
    check_front(network, rows, gap)


def test_the_meshes_reach_the_dolls_the_surrogate_and_the_driver(monkeypatch):
    cases.without_shortcuts(monkeypatch, 30_000)
    plans, search_tree = [], proof.search_tree

    def spy(tree, *arguments):
        plans.append(tree.recipe.plan)
        return search_tree(tree, *arguments)

    monkeypatch.setattr(proof, "search_tree", spy)
    network = cases.mesh(random.Random(1), limits=2, pairs=cases.MESH)
    prove(network, Job(), dict.fromkeys(network.index, ()))
    assert plans[-1].floors
    assert plans[-1].weights


def test_dolls_that_take_too_long_leave_no_floor(monkeypatch):
    cases.without_shortcuts(monkeypatch, task_work=3000)
    monkeypatch.setattr(dolls, "DOLL_WORK", 1)
    network = cases.mesh(random.Random(2), pairs=cases.MESH)
    check_proof(network, cases.priced_meshes(network))


@pytest.mark.parametrize(
    ("target", "price"), [("0.81", 2), ("0.8100000000000000000001", 3), ("0.9801", 4)]
)
def test_a_target_is_decided_exactly(target, price):
    network = series([[(1, 0.9, 1)]] * 2, copies=(1, 2), target=Fraction(target))
    assert prove(network, Job()).least_total == price


def test_an_option_that_floats_cannot_tell_from_a_cheaper_one_is_kept():
    better = Fraction("0.9000000000000000000001")
    outcome = prove(series([[(1, 0.9, 1), (1, better, 2)]], target=better), Job())
    assert outcome.design == {"s0": ("0-1",)}


@pytest.mark.parametrize("excess", [0, 1])
def test_a_limit_is_kept_to_the_last_digit(excess):
    tiny = Fraction(1, 10**30)
    catalogs = [[(1, 0.5, 0), (1, 0.9 - i / 100, 1 + (i + 1) * tiny)] for i in range(3)]
    check(series(catalogs, price_limit=2 + (3 - excess) * tiny))


def test_prices_may_all_be_0():
    check(series([[(1, 0.5, 0), (2, 0.4, 0)]] * 2, 2, (0, 2), target=0.1))


@pytest.mark.parametrize("deadline", [None, 2.5, Fraction("2.00000000000000000001")])
@pytest.mark.parametrize("supply", [None, 2])
def test_a_demand_curve_with_unlimited_elements(deadline, supply):
    catalog = [Component("a", 2, availability=0.9, price=1), Component("b", UNLIMITED, price=3)]
    slot = {"candidates": ["a", "b"], "copies": (0, 2), "lead_time": 0.5}
    edges = [Edge(1, "s", "a", **slot), Edge(2, "a", "t", **slot), Edge(3, "s", "t", [0.5, 0.5])]
    flow = Commodity("f", None, "t", supply={"s": supply}, demand_curve={0: 1, 2: 1, 3: 2})
    problem = SelectionProblem(catalog, price_limit=5)
    check(Network(edges, [flow], directed=True, deadline=deadline, problem=problem))


def test_an_impossible_problem_says_why():
    def reason(**terms):
        outcome = prove(series([[(1, 0.9, 20)]] * 2, copies=(1, 2), **terms), Job())
        assert (outcome.proved, outcome.design) == (True, None)
        return outcome.reason

    assert reason(price_limit=30) == "the cheapest design costs 40, above the price limit of 30"
    assert reason(target=0.99).startswith("no design reaches the target of 0.99: the reliability")
    assert "at most 0.891" in reason(target=0.9, price_limit=60)
    assert "carries at most 2" in reason(target=0.5, demand=3)


def test_limits_that_each_leave_a_design_may_leave_none_together():
    catalog = [Component(x, 1, price=p, uses={"mass": 3 - p}) for x, p in (("a", 1), ("b", 2))]
    edges = [Edge(i, i, i + 1, candidates=["a", "b"]) for i in range(3)]
    problem = SelectionProblem(catalog, price_limit=4, limits={"mass": 4})
    network = Network(edges, [Commodity("f", 0, 3, 1)], directed=True, problem=problem)
    check(network)
    assert prove(network, Job()).reason == "no design keeps all the limits at once"


def test_prices_far_apart_beside_an_existing_link():
    network = series([[(1, 0.5, "1e-30"), (1, 0.9, "1e30")]] * 2, price_limit="1.5e30")
    links = [*network.edges, Edge("old", 0, 2, 1, availability=0.5)]
    check(network.replace(edges=links))
