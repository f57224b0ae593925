"""Assignments and selections that cost money, through the commands."""

import csv
import json
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.indicators.hv import HV
from pytest import approx

import flowcert
from flowcert import Commodity, Component, Edge, InputError, Network, SelectionProblem
from flowcert.exact.runtime.job import Job
from flowcert.fronts import find_front
from flowcert.kinds import kind_of
from flowcert.models.variations import vary
from tests import brute, strategies
from tests.exact.watches import Countdown, in_instalments

priced = st.one_of(strategies.selections(), strategies.priced_assignments())


def carriers(**terms):
    """A bridge with one existing link, and a choice of carriers on the others."""
    catalog = [
        Component("thin", 1, availability=0.95, price=2, uses={"mass": 1}),
        Component("wide", 2, availability=0.9, price=3.5, uses={"mass": 3}),
    ]
    slots = [("s", "a", 2), ("s", "b", 3), ("a", "t", 5), ("b", "t", 1.5)]
    edges = [
        Edge(a + b, a, b, length=length, candidates=["thin", "wide"], copies=[0, 1 + (b == "t")])
        for a, b, length in slots
    ]
    edges.append(Edge("ab", "a", "b", 1, availability=0.8))
    flow = Commodity("flow", "s", "t", demand_curve={1: 3, 2: 1})
    return Network(edges, [flow], directed=False, problem=SelectionProblem(catalog, **terms))


@pytest.fixture(scope="module")
def rows():
    return brute.priced_designs(carriers())


def assert_is_front(result, rows):
    """Points that differ by less than the tolerance may stand for each other."""
    assert result.complete
    assert result.status == ("optimal" if rows else "infeasible")
    true = {float(price): float(1 - works) for price, works in brute.front(rows)}
    for point in result.points:
        assert point.proved
        assert point.unreliability == approx(true[point.price], rel=1e-6, abs=1e-15)
    for price, loss in true.items():
        found = min(x.unreliability for x in result.points if x.price <= price)
        assert found - loss <= min(1e-9, 1e-6 * found) + 1e-15


@settings(max_examples=60)
@given(priced)
def test_optima_and_fronts_agree_with_brute_force(network):
    rows, target = brute.priced_designs(network), network.problem.target
    best, result = brute.best_priced(rows, target), flowcert.solve(network)
    if best is None:
        assert result.status == "infeasible"
        assert result.reason
    else:
        assert result.status == "optimal"
        assert result.reliability == approx(float(best[1]), abs=1e-9)
        assert result.price == float(brute.price(network, result.design))
        assert result.objective == (result.reliability if target is None else float(best[0]))
    assert_is_front(flowcert.tradeoff(network), rows)


@settings(max_examples=25)
@given(strategies.selections())
def test_the_ga_and_the_evaluator_agree_with_brute_force(network):
    rows, fast = brute.priced_designs(network), flowcert.evaluator(network)
    for price, works, design in rows[::7]:
        assert fast.reliability(design) == approx(float(works), abs=1e-12)
        assert (fast.price(design), fast.design(fast.indices(design))) == (float(price), design)
    assert np.prod(fast.option_counts) == len(list(brute.selections(network)))
    best, found = (
        brute.best_priced(rows, network.problem.target),
        flowcert.solve(network, "ga", generations=30, mutation=0.3),
    )
    assert found.reliability == (best and approx(float(best[1]), abs=1e-9))


def test_the_ga_comes_near_fyffes_optimum_and_resumes(tmp_path):
    kind, settings = (
        kind_of(flowcert.load("fyffe")),
        flowcert.heuristics.settings.Settings(generations=150),
    )
    whole, resumed = in_instalments(
        lambda job: kind.heuristics()["ga"](job, settings), tmp_path / "ga"
    )
    assert (resumed.design, resumed.details) == (whole.design, whole.details)
    assert 0.97 < flowcert.evaluator("fyffe").reliability(whole.design) < 0.9868110159


def test_the_evaluator_refuses_what_is_not_a_design():
    fast = flowcert.evaluator(carriers())
    assert fast.uses({"sa": "wide", "at": ["thin", "wide"]}, "mass") == 7
    assert fast.price(fast.random(5)).shape == (5,)
    with pytest.raises(InputError, match="options 0 to 2, not 3"):
        fast.reliability([[3, 0, 0, 0]])
    with pytest.raises(InputError, match="has 2 elements"):
        fast.reliability({"sa": ["thin", "thin"]})
    with pytest.raises(InputError, match="mass"):
        fast.uses({}, "mas")


def test_a_front_with_a_gap_covers_every_design(rows):
    result = flowcert.tradeoff(carriers(), gap=0.5)
    assert result.complete
    assert result.relative_gap <= 0.5 + 1e-6
    true = {float(price) for price, _ in brute.front(rows)}
    assert {x.price for x in result.points if x.proved} <= true
    for price, works, _ in rows:
        found = min(x.unreliability for x in result.points if x.price <= price)
        assert found <= (1 + result.relative_gap) * float(1 - works) + 1e-9


def test_a_stopped_front_claims_only_what_is_true(rows):
    kind, watch = kind_of(carriers()), Countdown()
    find_front(kind, Job(watch), [])
    true, stopped = {float(price) for price, _ in brute.front(rows)}, 0
    for looks in np.linspace(0, watch.used, 12, dtype=int):
        fields = find_front(kind, Job(Countdown(looks)), [])
        stopped += not fields["complete"]
        assert fields["complete"] == (fields["status"] == "optimal")
        for point in fields["points"]:
            assert not point.proved or point.price in true
            assert not point.proved or point.bound <= point.reliability + 1.1e-9
            assert all(
                works <= point.bound + 1e-12 for price, works, _ in rows if price <= point.price
            )
    assert stopped


def test_designs_are_held_against_the_front(rows):
    network = carriers(limits={"mass": 12})
    allowed = [row for row in rows if brute.keeps_limits(network, row[2])]
    front = brute.front(allowed)
    picked = random.Random(1).sample(rows, 40) + [x for x in allowed if x[:2] in front[::3]]
    result = flowcert.tradeoff(network, [design for *_, design in picked])
    assert {x.verdict for x in result.claims} == {"optimal", "suboptimal", "infeasible"}
    for row, standing in zip(picked, result.claims, strict=True):
        verdict = "optimal" if row[:2] in front else "suboptimal"
        assert standing.verdict == (verdict if row in allowed else "infeasible")
        if better := standing.dominated_by:
            assert better.price <= row[0]
            assert better.reliability >= row[1] - 1e-12
        assert bool(better) == (standing.verdict == "suboptimal")
    area = result.hypervolume
    measure = HV(ref_point=np.array([area.reference_price, 0.0]))
    true, reached = (
        measure(np.array([(x[0], -x[1]) for x in some], float))
        for some in (front, [row for row in picked if row in allowed])
    )
    assert (area.front, area.claims) == approx((true, reached))
    assert area.share == area.share_lower == approx(reached / true)
    assert 0.5 < area.share < 1


def test_a_target_makes_the_price_the_objective(rows):
    price, works, design = brute.best_priced(rows, Fraction("0.9"))
    dearer = max(rows, key=lambda row: row[0])
    table = flowcert.certify_table(carriers(), [design, dearer[2], {}], target=0.9)
    assert [x.verdict for x in table.results] == ["optimal", "suboptimal", "infeasible"]
    assert (table.exact.objective, table.exact.bound, table.exact.gap) == (price, price, 0)
    assert (table.results[1].gap, table.results[1].better_price) == (dearer[0] - price, price)
    compared = flowcert.compare(carriers(target=0.9), runs=1, generations=100)
    assert [x.hit_rate for x in compared.heuristics.values()] == [1, 1]
    assert flowcert.solve(carriers(target=0.9), target="none").target is None
    assert flowcert.solve(carriers(), target=works + Fraction(1, 10**30)).price > price


def test_limits_are_swept_and_changed(rows):
    for over, limit in ("price_limit", "price_limit"), ("limits:mass", "limits"):
        swept = flowcert.sweep(carriers(), over, "6,13")
        for value, result in zip(swept.values, swept.results, strict=True):
            network = carriers(**{limit: {"mass": value} if limit == "limits" else value})
            best = max(works for _, works, design in rows if brute.keeps_limits(network, design))
            assert result.reliability == approx(float(best))
    limited = carriers(price_limit=9, limits={"mass": 4})
    assert vary(limited, price_limit="none", limits=["mass=none"]) == carriers()
    with pytest.raises(InputError, match="NAME=MOST"):
        vary(limited, limits=["4"])


def test_the_command_line_writes_a_front_and_reads_it_back(cli, tmp_path):
    instance, table, page = (
        str(tmp_path / name) for name in ("net.json", "front.csv", "page.html")
    )
    flowcert.save(carriers(), instance)
    assert cli("tradeoff", instance, "--price-limit", "30", "--table", table).status == 0
    with open(table, encoding="utf-8-sig") as file:
        prices = [float(row["price"]) for row in csv.DictReader(file)]
    assert prices == sorted(prices)
    assert max(prices) <= 30
    result = json.loads(cli("tradeoff", instance, table, "--json", "--report", page).out)
    assert [x["verdict"] for x in result["claims"]] == ["optimal"] * len(prices)
    assert result["hypervolume"]["share"] < 1
    assert "The Pareto front" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize("command", ["solve", "compare", "sweep"])
def test_results_under_a_target_are_drawn_by_price(command):
    network = carriers(target=0.9)
    how = {"solve": {"method": "ga", "generations": 50}, "compare": {"runs": 1, "generations": 50}}
    result = getattr(flowcert, command)(
        network, **how.get(command, {"over": "target", "values": [0.8, 0.9]})
    )
    assert "price" in [axes.get_ylabel() for axes in flowcert.plot(network, result).get_axes()]
    assert "price" in result.summary()
