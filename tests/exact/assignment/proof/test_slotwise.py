"""Every bound and rule of the slotwise search, against all designs of generated problems."""

import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import count

import numpy as np
import pytest

from flowcert.exact.assignment.evaluator import engine_for
from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.proof import choice, prove, search
from flowcert.exact.assignment.proof.slotwise import search as slotwise_search
from flowcert.exact.assignment.proof.slotwise.search import SlotwiseSearch
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.diagrams import shared
from flowcert.exact.runtime.branch_and_bound import Found, Score
from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.job import Job, tolerance
from flowcert.exact.runtime.watch import Watch
from flowcert.instances import load
from flowcert.models.components import Commodity, Component, Edge, Node
from flowcert.models.files.checkpoint import Checkpoint
from flowcert.models.network import Network
from flowcert.models.problems import AssignmentProblem
from tests.exact.assignment.meshes import priced_mesh
from tests.exact.assignment.proof.cases import all_designs, random_case, random_timed_case

SHAPES = [
    ("sa", "sb", "ab", "at", "bt"),
    ("sa", "at", "sb", "bt", "sc", "ct"),
    ("sa", "ab", "bt", "sc", "cd", "dt"),
    ("sa", "sb", "ac", "bc", "ct", "ab"),
]


@pytest.fixture(autouse=True)
def slotwise(monkeypatch):
    monkeypatch.setattr(choice, "FEW_SLOTS", 1000)
    per_thread.results.clear()
    yield
    per_thread.results.clear()


def symmetric_case(rng):
    """Better components cost more. Some are alike, some never fail, and some lack a level."""
    edges, catalog = [Edge(pair, *pair) for pair in rng.choice(SHAPES)], []
    scale, limit = (
        rng.choice([30, 1000]),
        rng.choice(["budget", "budget", "deadline", "weights", ""]),
    )
    while len(catalog) < 7:
        down, half = rng.randint(0, 9), rng.randint(0, 9)
        shares = [down, half, scale - down - half] if rng.random() < 0.9 else [down, scale - down]
        figures = {"cost": rng.randint(1, 3) + (9 - down) // 2, "lead_time": rng.randint(1, 3)}
        if limit == "weights":
            figures["weight"] = {"x": rng.choice([1, 1, 2]), "y": rng.choice(["0.5", 1])}
        for _ in range(min(rng.choice([1, 1, 2]), 7 - len(catalog))):
            capacity = [Fraction(share, scale) for share in shares]
            catalog.append(Component(f"c{len(catalog)}", capacity, **figures))
    goods = [Commodity("x", "s", "t", rng.randint(1, 3))]
    if limit == "weights":
        goods = [Commodity("x", "s", "t", 1), Commodity("y", *rng.choice(["st", "ab"]), 1)]
    middle = [v for v in "abc" if any(v in edge.id for edge in edges)]
    nodes = [Node(v, {0: "0.1", rng.choice([1, 3]): "0.9"}) for v in middle if rng.random() < 0.5]
    limits = {"budget": rng.randint(7, 13) * goods[0].total, "deadline": rng.randint(5, 9)}
    return Network(
        edges,
        goods,
        directed=False,
        nodes=nodes if rng.random() < 0.5 else [],
        problem=AssignmentProblem(catalog),
        **{name: value for name, value in limits.items() if name == limit},
    )


CASES = [(symmetric_case, seed) for seed in range(60)]
CASES += [(make, seed) for make in (random_case, random_timed_case) for seed in range(100, 110)]


def runner_up(network):
    picks, values = all_designs(network)
    worse = np.where(values > values.min() + 2 * tolerance(values.min()), values, np.inf)
    return Slots(network).design(picks[worse.argmin()]), values.min()


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_paths_through_unequal_nodes_are_not_exchanged(order):
    edges = [Edge(pair, *pair) for pair in SHAPES[1][:4]]
    nodes = [Node(order[0], {0: "0.01", 1: "0.99"}), Node(order[1], {0: "0.3", 1: "0.7"})]
    catalog = [Component(f"c{i}", [Fraction(i, 20), Fraction(20 - i, 20)]) for i in range(1, 5)]
    goods, problem = [Commodity("x", "s", "t", 1)], AssignmentProblem(catalog)
    network = Network(edges, goods, directed=False, nodes=nodes, problem=problem)
    start, optimum = runner_up(network)
    assert prove(network, Job(), start).least_unreliability <= optimum


@pytest.mark.parametrize(("make", "seed"), CASES)
def test_the_optimum_is_found_from_the_runner_up(make, seed, monkeypatch):
    monkeypatch.setattr("flowcert.exact.assignment.proof.slotwise.search.TRIED", 10**9)
    network = make(random.Random(seed))
    start, optimum = runner_up(network)
    outcome = prove(network, Job(), start)
    assert outcome.proved
    assert optimum - tolerance(optimum) <= outcome.least_unreliability <= optimum * (1 + 1e-13)


@pytest.mark.parametrize("work", [1, 20_000, 10**9])
def test_subtrees_in_the_kernel_find_the_optimum_from_the_runner_up(work, monkeypatch):
    monkeypatch.setattr(slotwise_search, "FEW_SLOTS", 0)
    monkeypatch.setattr(slotwise_search, "TRIED", 10**9)
    monkeypatch.setattr(slotwise_search, "WORK_PER_SUBTREE", work)
    networks = [make(random.Random(seed)) for make, seed in CASES]
    networks += [uneven_case(random.Random(seed)) for seed in range(10)]
    branched = 0
    for network in [network for network in networks if network.budget is not None]:
        start, optimum = runner_up(network)
        outcome = prove(network, Job(), start)
        assert outcome.proved
        assert optimum - tolerance(optimum) <= outcome.least_unreliability <= optimum * (1 + 1e-13)
        tree = choice.search_for(network, network.digest, Watch())
        in_kernel = getattr(tree, "_subtree", None) is not None
        branched += in_kernel and outcome.details.get("nodes", 0) > 2
    assert branched > 10


def test_subtrees_of_nine_slots_reach_every_design_below_the_cutoff(monkeypatch):
    """The catalog has no spare part, so the rules drop only designs that equal others."""
    monkeypatch.setattr(slotwise_search, "TRIED", 10**9)
    network = priced_mesh(2, 3, 9, 2, 66, extra=[("r0c0", "r1c1"), ("r0c1", "r1c2")])
    values, tree = np.sort(all_designs(network)[1]), choice.search_for(network, "", Watch())
    assert tree._subtree is not None
    best, branches, met = Score(0, values[1000]), [tree.root()], []
    while branches:
        children, found, _ = tree.expand(branches.pop(), best, Watch())
        branches += children
        met += [found.score.unreliability] if found else []
    better = values[values < best.unreliability - tolerance(best.unreliability)]
    assert len(better) > 900
    assert np.isclose(better[:, None], met, rtol=1e-12, atol=0).any(axis=1).all()


@pytest.mark.parametrize(("make", "seed"), CASES[::2])
def test_no_region_is_bounded_above_a_design_in_it(make, seed):
    """With no cutoff, the tree's leaves are the designs that the rules keep."""
    network, rng = make(random.Random(seed)), random.Random(seed)
    tree = choice.search_for(network, network.digest, Watch())
    for _ in range(8):
        branches = [tree.root()]
        while branches:
            branch = rng.choice(branches)
            branches, found, _ = tree.expand(branch, Score(0, 3.0), Watch())
        if found:
            assert branch.bound.unreliability <= found.score.unreliability


def uneven_case(rng):
    """Components of one price differ in their top level."""
    edges, catalog, demand = [Edge(pair, *pair) for pair in SHAPES[0]], [], rng.randint(2, 4)
    for i in range(6):
        down = Fraction(rng.randint(1, 30), 100)
        catalog.append(Component(f"c{i}", {0: down, 1 + i % 3: 1 - down}, cost=rng.randint(1, 2)))
    goods, problem = [Commodity("x", "s", "t", demand)], AssignmentProblem(catalog)
    return Network(edges, goods, directed=False, budget=4 * demand, problem=problem)


@pytest.mark.parametrize("seed", range(4))
def test_a_region_does_not_get_the_diagram_of_one_with_lower_top_levels(seed):
    network = uneven_case(random.Random(seed))
    tree = choice.search_for(network, network.digest, Watch())
    type_of = {entry: t for t, entries in enumerate(tree._entries) for entry in entries}
    one_hot, bounded = np.eye(len(tree._entries), dtype=np.uint8), 0
    for picks, value in zip(*all_designs(network), strict=True):
        types = [type_of.get(entry) for entry in picks[tree._members]]
        if None not in types:
            bound = tree.tighten(tree._branch(0.0, one_hot[types]), 2.0, Watch())
            assert bound == np.inf or bound == pytest.approx(value, rel=1e-11)
            bounded += bound < 1
    assert bounded


def test_the_optimum_is_found_where_equal_prices_have_unequal_top_levels():
    rows = [(1, "1e-4", 5), (1, "13e-7", 1), (3, "15e-5", 5), (1, "29e-5", 5), (2, "3e-4", 1)]
    catalog = [
        Component(f"c{i}", {0: Fraction(down), top: 1 - Fraction(down)}, cost=cost)
        for i, (top, down, cost) in enumerate(rows)
    ]
    edges = [Edge(pair, *pair) for pair in ("sa", "at", "sb", "bt", "st")]
    goods, problem = [Commodity("x", "s", "t", 2)], AssignmentProblem(catalog)
    network = Network(edges, goods, directed=False, budget=8, problem=problem)
    outcome = prove(network, Job(), {"sa": "c2", "at": "c3", "sb": "c1", "bt": "c4", "st": "c0"})
    assert outcome.proved
    assert outcome.least_unreliability <= all_designs(network)[1].min()


def test_the_cases_reach_every_structure_and_rule():
    networks = [symmetric_case(random.Random(seed)) for seed in range(60)]
    trees = [choice.search_for(network, network.digest, Watch()) for network in networks]
    trees = [tree for tree in trees if isinstance(tree, SlotwiseSearch)]
    assert {type(t.structures).__name__ for t in trees} == {"Fixed", "WithinBudget", "ByLoads"}
    assert sum(len(tree.node.types.pairs) > 2 for tree in trees) > 20
    assert sum(tree.node.types.better.any() for tree in trees) > 20


@pytest.mark.parametrize(
    ("limits", "few_slots"),
    [({"budget": 200}, 8), ({"budget": 200}, 0), ({"budget": None, "deadline": 2}, 8)],
)
def test_neither_workers_nor_a_full_pool_change_the_search(limits, few_slots, monkeypatch):
    monkeypatch.setattr(slotwise_search, "FEW_SLOTS", few_slots)
    network = load("bridge-assignment").replace(**limits)
    alone = prove(network, Job(), None)
    per_thread.results.clear()
    monkeypatch.setattr(shared, "_FIRST_BYTES", 1)
    with ThreadPoolExecutor(2) as executor:
        other = prove(network, Job(executor=executor), None)
    assert alone.proved
    assert (other.design, other.details) == (alone.design, alone.details)


def test_a_region_whose_diagrams_overflow_the_pool_together_is_not_retried_forever(monkeypatch):
    monkeypatch.setattr(shared, "_FIRST_BYTES", 1)
    network = priced_mesh(2, 3, 9, 3, 78, extra=[("r0c0", "r1c1"), ("r0c1", "r1c2")])
    tree = choice.search_for(network, network.digest, Watch())
    pool, calls = tree.structures.pool, count()
    pool._limit, make_room = 8000, pool.make_room

    def counted(watch):
        assert next(calls) < 1000
        return make_room(watch)

    monkeypatch.setattr(pool, "make_room", counted)
    outcome = prove(network, Job(), None)
    assert outcome.proved or "memory limit" in outcome.reason


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_without_the_budget_holds(seed, monkeypatch):
    monkeypatch.setattr(choice, "MANY_FLOWS", 0)
    network = symmetric_case(random.Random(seed))
    network = network.replace(deadline=None, budget=10 * network.total_demand)
    start, optimum = runner_up(network)
    outcome = prove(network, Job(), start)
    assert outcome.proved
    assert optimum - tolerance(optimum) <= outcome.least_unreliability <= optimum * (1 + 1e-13)


@pytest.mark.parametrize("budget", [70, 80])
def test_the_search_without_the_budget_ends_just_below_its_optimum(budget, monkeypatch):
    monkeypatch.setattr(choice, "MANY_FLOWS", 0)
    monkeypatch.setattr(search, "EXPLAINED", 2.0)
    network = priced_mesh(2, 3, 7, 2, budget)
    picks, values = all_designs(network)
    free = all_designs(network.replace(budget=None))[1].min()
    start = Found(Score(0, values.max()), tuple(picks[values.argmax()].tolist()))
    best, bound = search._search_without_budget(engine_for(network, Watch()), Goal(), start, Job())
    assert free - tolerance(free) / 10 < bound.unreliability < free < values.min()
    assert best.score.unreliability == values[(picks == best.design).all(axis=1)].item()
    assert best.score < start.score


def test_the_bound_without_the_budget_is_kept_in_the_checkpoint(monkeypatch, tmp_path):
    monkeypatch.setattr(choice, "MANY_FLOWS", 0)
    network, path = load("bridge-assignment").replace(budget=200), tmp_path / "run"
    assert choice.only_the_budget_is_hard(engine_for(network, Watch()))
    first = prove(network, Job(gap=1, checkpoint=Checkpoint(path)), None)
    monkeypatch.delattr(search, "UNBUDGETED_TASKS")
    again = prove(network, Job(gap=1, checkpoint=Checkpoint(path)), None)
    assert 0 < first.least_unreliability == again.least_unreliability <= 1 - 0.998325606799
