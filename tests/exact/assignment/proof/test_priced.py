"""Both proofs under limits and targets, and the fronts that they give."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import flowcert
from flowcert.exact.assignment import evaluator
from flowcert.exact.assignment.evaluator import engine_for
from flowcert.exact.assignment.exactly import exact_value
from flowcert.exact.assignment.exhaustive import exhaust
from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.proof import (
    branching,
    choice,
    linear,
    prove,
    relaxation,
    root_bound,
    tree,
)
from flowcert.exact.assignment.proof.reordering import by_levels
from flowcert.exact.assignment.proof.slotwise import search as slotwise
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.diagrams.binary import unreliability
from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job, tolerance
from flowcert.exact.runtime.watch import Watch
from flowcert.kinds import assignment_front
from flowcert.kinds.assignment import AssignmentKind
from flowcert.models.components import Commodity, Component, Edge, Node
from flowcert.models.network import Network, changed
from flowcert.models.problems import AssignmentProblem
from tests import brute, strategies
from tests.exact.assignment.meshes import priced_mesh
from tests.exact.assignment.priced import assert_best, for_money, small_case, with_terms
from tests.exact.assignment.proof.cases import random_case, random_timed_case
from tests.exact.watches import in_instalments

SEARCHES = ["linear", "slotwise"]
SMALL, LISTED = 60, 48


def use(search, monkeypatch):
    """Only this search, and by its bounds alone. Gives the calls that reached them, by search."""
    calls = Counter()

    def counted(owner, name, key):
        inner = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *x: calls.update([key]) or inner(*x))

    monkeypatch.setattr(choice, "FEW_SLOTS", 0 if search == "linear" else 1000)
    monkeypatch.setattr(choice, "SLOTS_PER_CHAIN", 0)
    monkeypatch.setattr(linear, "LISTING_EFFORT", 0)
    monkeypatch.setattr(linear, "ROOT_FACTOR", 1)
    counted(relaxation.Relaxation, "tighten", "linear")
    counted(slotwise.SlotwiseSearch, "tighten", "slotwise")
    return calls


@pytest.fixture(autouse=True)
def fresh_searches():
    per_thread.results.clear()
    yield
    per_thread.results.clear()


def for_sale(rng, network):
    """The case with prices that mostly follow quality, stock, lengths and perhaps a curve."""
    problem, huge = network.problem, rng.choice([0, 0, 0, 0, 10**30])
    lengths = rng.choice([[1], [1], [1, 2], [0, 1, 2, 3, 7], [1, Fraction("1.2345678901234567")]])

    def catalog(entries):
        for k, entry in enumerate(entries):
            worth = sum(entry.distribution.tail(load) for load in range(1, 4))
            price = rng.choice([0, rng.randint(1, 9), *[round(8 * worth) + rng.randint(0, 3)] * 3])
            stock = rng.choice([None, None, 2, "unlimited"]) if k < 2 else None
            uses = {"mass": rng.randint(0, 5)}
            yield changed(entry, price=Fraction(price + huge), uses=uses, stock=stock)

    lines, hubs = problem.edge_components[: len(network.edges)], problem.node_components
    if len(network.commodities) == 1 and rng.random() < 0.25:
        network = strategies.with_demand_curve(rng, network.replace(
            edges=[changed(e, capacity=lines[0].capacity) for e in network.edges],
            nodes=[changed(n, capacity=n.capacity or lines[0].capacity) for n in network.nodes],
        ))  # fmt: skip
    edges, nodes = (
        [changed(slot, length=Fraction(rng.choice(lengths))) for slot in slots]
        for slots in (network.edges, network.nodes)
    )
    problem = AssignmentProblem(catalog(lines), hubs and catalog(hubs[: len(nodes) + 1]))
    return network.replace(edges=edges, nodes=nodes, problem=problem)


@cache
def listed_case(seed, timed=False):
    """Its limits and target are those of some of its designs. With the optimum and a runner-up."""
    rng, watch = random.Random(seed), Watch()
    while Slots(
        network := for_sale(rng, (random_timed_case if timed else random_case)(rng))
    ).count() > (400 if timed else 20_000):
        pass
    slots, engine = Slots(network), engine_for(network, watch)
    picks = np.array(list(slots.every()))
    some = [picks[rng.randrange(len(picks))] for _ in range(3)]
    terms, style = {}, rng.choice(["price", "price", "both", "mass", "target", "target", "all"])
    if style in ("price", "both", "all"):
        terms["price_limit"] = min(brute.price(network, slots.design(x)) for x in some)
    if style in ("mass", "both", "all"):
        masses = [sum(e.uses.get("mass", 0) for e in np.array(slots.entries)[x]) for x in some]
        terms["limits"] = {"mass": sorted(masses)[style != "mass"]}
    if style in ("target", "all"):
        terms["target"] = max(exact_value(engine, x, watch) for x in some)
    network = with_terms(network, **terms)
    best, goal = exhaust(network, Job()), Goal.of(Slots(network))
    if best.design is None:
        return network, best, None
    # A start that is nearly the best makes every bound decide, where a poor one lets it pass.
    loss, engine = best.least_unreliability, engine_for(network, watch)
    worse = engine.evaluate(picks, watch)[:, 1] > loss + 2 * tolerance(loss)
    if goal.target is not None:
        worse |= goal.price.totals(picks) > best.least_total / goal.price.unit
    second = goal.best(engine, picks[worse], watch)
    return network, best, second and slots.design(picks[worse][second[0]])


def assert_same_optimum(network, best, outcome):
    assert outcome.proved
    assert (outcome.design is None) == (best.design is None)
    if best.design is not None:
        assert brute.keeps_limits(network, outcome.design)
        engine = engine_for(network, Watch())
        works = exact_value(engine, engine.slots.picks(outcome.design), Watch())
        loss = float(1 - works)
        assert loss - tolerance(loss) <= outcome.least_unreliability
        assert outcome.least_unreliability <= best.least_unreliability * (1 + 1e-13)
        assert outcome.least_total == best.least_total
        if network.problem.target is not None:
            assert works >= network.problem.target
            assert brute.price(network, outcome.design) == best.least_total


@pytest.mark.parametrize("search", [None, *SEARCHES])
def test_optima_agree_with_brute_force(search, monkeypatch):
    calls = search and use(search, monkeypatch)
    for seed in range(SMALL):
        network, rows = small_case(seed)
        assert_best(network, rows, prove(network, Job(), None))
    assert not search or calls[search] > 10


@pytest.mark.parametrize("search", SEARCHES)
def test_no_rule_hides_the_optimum_from_the_runner_up(search, monkeypatch):
    calls, reached = use(search, monkeypatch), 0
    for seed in range(LISTED):
        (network, best, second), before = listed_case(seed), calls[search]
        assert_same_optimum(network, best, prove(network, Job(), second))
        if best.design is not None and network.problem.target is None:
            assert root_bound(network, Watch()) <= best.least_unreliability * (1 + 1e-13)
        reached += calls[search] > before
    assert reached > LISTED / 2


def test_nor_under_a_deadline():
    for seed in range(LISTED // 6):
        network, best, second = listed_case(seed, timed=True)
        assert_same_optimum(network, best, prove(network, Job(), second))


@pytest.mark.parametrize("search", [None, *SEARCHES])
def test_whole_fronts_agree_with_brute_force(search, monkeypatch):
    if search:
        use(search, monkeypatch)
    else:
        monkeypatch.setattr(assignment_front, "FEW_DESIGNS", 20)
    close = planted(("sa", "at", "st"), GRADES)
    for network, rows in [
        (close, brute.priced_designs(close)),
        *map(small_case, range(SMALL // 2)),
    ]:
        front = Front(Job())
        AssignmentKind(network).front(Job(), front)
        assert all(map(front.settled, front.steps()))
        true = brute.front(rows)
        assert [point.price for point in front.points] == [price for price, _ in true]
        for point, (price, works) in zip(front.points, true, strict=True):
            assert (price, works, point.design) in rows
            assert point.unreliability == pytest.approx(float(1 - works), rel=1e-9, abs=0)


def test_the_kernel_for_subtrees_keeps_the_limits(monkeypatch):
    use("slotwise", monkeypatch)
    monkeypatch.setattr(slotwise, "FEW_SLOTS", 0)
    cases = [case for case in map(listed_case, range(LISTED)) if case[0].budget is not None]
    for network, best, second in cases:
        assert_same_optimum(network, best, prove(network, Job(), second))
    assert len(cases) > LISTED / 3


@pytest.mark.parametrize("gap", [0, 0.3])
def test_rising_targets_leave_no_design_out(gap, monkeypatch):
    use("linear", monkeypatch)
    monkeypatch.setattr(branching, "WIDE_GAP", 0)
    for network, best, _ in map(listed_case, range(12, LISTED)):
        if best.design is not None and network.problem.target is None:
            outcome = prove(network, Job(gap=gap), None)
            assert outcome.least_unreliability <= best.least_unreliability * (1 + 1e-13)
            if not gap:
                assert_same_optimum(network, best, outcome)


def test_the_reordered_diagram_has_the_same_unreliability():
    search = linear.LinearSearch(engine_for(flowcert.load("oct-assignment"), Watch()), Watch())
    tests, branch = search.flows.tests(np.ones(0, bool), Watch()), search.model.branch
    other = by_levels(tests, branch.tolist(), Watch())
    assert len(other) != len(tests)
    for hazards in np.random.default_rng(0).exponential(0.1, (5, len(branch))):
        assert unreliability(other, hazards) == pytest.approx(unreliability(tests, hazards), 1e-12)


def planted(pairs, lines, nodes=(), lengths=(), **terms):
    """One unit from s to t. A line is its availability, its price and its stock."""
    sizes = dict(enumerate(lengths))
    edges = [Edge(f"e{i}", *pair, length=sizes.get(i, 1)) for i, pair in enumerate(pairs)]
    catalog = [
        Component(f"l{i}", 1, availability=up, price=price, stock=stock)
        for i, (up, price, stock) in enumerate(lines)
    ]
    problem = AssignmentProblem(catalog, **terms)
    return Network(
        edges, [Commodity("x", "s", "t", 1)], directed=True, nodes=nodes, problem=problem
    )


HAIR = Fraction(1, 10**25)
NINE, HALF = Fraction(9, 10), Fraction(1, 2)
GRADES = [(0.5, 1, 2), (0.8, 2, 1), (0.9, 4, 1), (0.99, 7, 1)]
ROUTES = ("sa", "at", "sb", "bt")


def planted_cases(way):
    """Each is wrong under one careless rule, in one of the two `way`s of ordering it."""
    gates = [
        Node(v, 1, availability=NINE + HAIR * k) for v, k in zip("ab", (0, 1)[::way], strict=True)
    ]
    yield planted(("sa", "at", "st"), GRADES, lengths=[*(1, 5)[::way], 1], price_limit=19)
    yield planted(ROUTES, GRADES, lengths=(1, 1, 4, 4)[::way], price_limit=19)
    # Tails that are equal as floats, and fixed nodes that are.
    twins = [(NINE, 1, 1), (NINE + HAIR, 1, 1)][::way]
    yield planted(["st"], [*twins, (0.99, 2, 1)], target=NINE + HAIR)
    best = 1 - (1 - (NINE + HAIR) * NINE**2) * (1 - NINE * HALF**2)
    yield planted(ROUTES, [(HALF, 1, 4), (NINE, 2, 4)], gates, target=best)
    # A slot that no flow uses, and prices that floats cannot tell apart.
    yield planted(("sa", "at", "ts", "st")[::way], GRADES, price_limit=11)
    dear = [(up, 10**20 * 3**k + 1, 3) for k, up in enumerate((0.5, 0.8, 0.9))]
    yield planted(("sa", "at", "st"), dear, price_limit=10**20 * 7 + 2 + (way > 0))


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("way", [1, -1])
def test_rules_that_prices_or_exact_targets_would_break(search, way, monkeypatch):
    use(search, monkeypatch)
    for network in planted_cases(way):
        assert_best(network, brute.priced_designs(network), prove(network, Job(), None))


@pytest.mark.parametrize(
    ("terms", "price", "reason"),
    [
        ({"price_limit": 4}, 4, "carries at most"),
        ({"target": 0}, 4, "carries at most"),
        ({"target": 0.1}, None, "no design reaches the target, as the cut"),
        ({"price_limit": 3}, None, "the cheapest design costs 4, above the price limit of 3"),
    ],
)
def test_where_no_design_has_a_flow_the_terms_still_count(terms, price, reason):
    network = planted(("sa", "at", "st"), GRADES[::-1], **terms)
    network = network.replace(commodities=[Commodity("x", "s", "t", 3)])
    assert_best(network, brute.priced_designs(network), prove(network, Job(), None))
    result = flowcert.solve(network)
    assert (result.status, result.price) == ("optimal" if price else "infeasible", price)
    assert reason in result.reason


MESH_TERMS = [{"price_limit": 126}, {"target": 0.9999999}]


@pytest.mark.parametrize("terms", MESH_TERMS)
def test_checkpoints_and_workers_change_no_answer(terms, tmp_path, monkeypatch):
    monkeypatch.setattr(tree, "WORK_PER_TASK", 20)
    network = for_money(priced_mesh(3, 3, 18, 2, None), **terms)
    whole, resumed = in_instalments(lambda job: prove(network, job, None), tmp_path / "run", 0.4)
    assert_same_optimum(network, whole, resumed)
    with ThreadPoolExecutor(2) as executor:
        shared = prove(network, Job(executor=executor), None)
    assert (shared.design, shared.details) == (whole.design, whole.details)


def test_a_gap_under_a_target_is_one_of_price():
    network = for_money(priced_mesh(3, 3, 30, 2, None), **MESH_TERMS[1])
    best, early = flowcert.solve(network), flowcert.solve(network, gap=0.2)
    assert (best.status, early.status) == ("optimal", "feasible")
    assert 0.8 * early.price <= early.bound <= best.price <= early.price


def test_a_front_builds_one_diagram_and_holds_within_its_gap(monkeypatch):
    network, built = for_money(priced_mesh(2, 3, 10, 1, None)), []
    inner = evaluator.new_engine
    monkeypatch.setattr(evaluator, "new_engine", lambda *x: built.append(1) or inner(*x))
    exact, rough = Front(Job()), Front(job := Job(gap=0.5))
    AssignmentKind(network).front(Job(), exact)
    assert len(built) <= 2 < len(exact.points)
    AssignmentKind(network).front(job, rough)
    assert len(rough.points) < len(exact.points)
    for price, loss, _ in exact.points:
        assert any(x.price <= price and x.unreliability <= 1.5001 * loss for x in rough.points)


def test_a_front_ends_once_a_search_runs_out_of_memory():
    lines = [(Fraction(k, 1000), k, 1) for k in range(1, 400)]
    result = flowcert.tradeoff(planted(["st"], lines), memory_limit="1MB", time_limit=3)
    assert (result.status, result.complete) == ("feasible", False)
    assert "memory" in result.reason


def test_a_front_ends_though_two_designs_are_half_the_tolerance_apart():
    network = planted(["st"], [("0.8", 1, 1), ("0.8000000005", 2, 1)])
    assert flowcert.tradeoff(network, time_limit=3).complete
