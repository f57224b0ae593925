"""Assignment with the limit on flows set so low that a small mesh has too many."""

import json
from dataclasses import replace
from decimal import Decimal
from functools import cache

import pytest
from matplotlib.figure import Figure

import flowcert
from flowcert.claims import figure_holds_between
from flowcert.exact.assignment import evaluator
from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.watch import Watch
from flowcert.kinds import assignment, unlisted
from flowcert.output import charts
from tests import brute
from tests.exact.assignment.meshes import VARIANTS, mesh
from tests.exact.assignment.priced import for_money


@cache
def optimum(variant):
    return flowcert.solve(mesh(variant), "exhaustive")


def true(network, design):
    return float(brute.reliability(brute.assigned(network, design)))


@pytest.fixture(autouse=True)
def few_flows(monkeypatch):
    monkeypatch.setattr(per_thread, "results", {})
    monkeypatch.setattr(assignment, "MOST_FLOWS", 2)
    monkeypatch.setattr(evaluator, "KEPT_FLOWS", 4)
    monkeypatch.setattr(evaluator, "KEPT_GENERAL_FLOWS", 2)


@pytest.fixture
def no_engines(monkeypatch):
    monkeypatch.setattr(unlisted, "compute_reliability", lambda *_: Bounds.unknown("points"))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    ("method", "effort"), [("exact", {}), ("search", {"steps": 300}), ("ga", {"generations": 5})]
)
def test_every_method_gives_a_design_with_valid_bounds(no_engines, variant, method, effort):
    network = mesh(variant)
    result = flowcert.solve(network, method, **effort)
    value, best = true(network, result.design), optimum(variant)
    assert (result.status, result.reliability, result.objective) == ("feasible", None, None)
    assert 0 < result.lower <= value <= result.upper
    assert result.unreliability_lower <= 1 - value <= result.unreliability_upper
    assert 0 < result.unreliability_bound <= best.unreliability
    assert result.gap >= best.reliability - value
    assert not result.history
    assert "convergence" not in result.details
    assert result.details["history_upper"][-1][1] >= 1 - value
    assert json.loads(result.to_json())["lower"] == result.lower
    for words in ("reliability at least", "gap at most", "only some flows"):
        assert words in result.summary()


def test_a_design_that_the_engines_finish_is_exact_but_not_optimal():
    network = mesh("budget")
    result = flowcert.solve(network)
    assert result.status == "feasible"
    assert result.lower == result.reliability == pytest.approx(true(network, result.design))


def test_a_better_claim_is_not_lost():
    best = optimum("budget")
    table = flowcert.certify_table(mesh("budget"), [best])
    assert table.exact.reliability == pytest.approx(best.reliability)
    assert (table.results[0].verdict, table.results[0].claim_holds) == ("unproven", True)


def test_no_verdict_rests_on_bounds_that_leave_it_open(no_engines):
    network, best = mesh("budget"), optimum("budget")
    claims = [best, {"design": best.design, "reliability": "0.99999"}]
    claims += [[f"c{i}" for i in range(7)], ["c0"] * 7]
    table = flowcert.certify_table(network, claims, cross_check=True)
    assert [x.verdict for x in table.results] == ["unproven"] * 3 + ["infeasible"]
    assert [x.claim_holds for x in table.results[:2]] == [None, False]
    assert table.results[0].cross_check.agrees is None
    last = table.results[-1]
    assert last.better_reliability is None
    assert 0 < last.better_lower <= true(network, last.better_design)
    assert "at least" in table.summary()


def test_bounds_that_lie_apart_decide(monkeypatch):
    exact = unlisted.compute_reliability
    monkeypatch.setattr(unlisted, "compute_reliability", lambda *a: exact(*a).widened(10**6))
    network = mesh("budget")
    fast = flowcert.evaluator(network)
    batch = fast.random(50)
    poor = fast.design(batch[fast.reliability(batch).argmin()])
    result = flowcert.certify(network, poor)
    assert (result.verdict, result.reliability) == ("suboptimal", None)
    assert result.upper < result.better_lower


@pytest.mark.parametrize(
    ("claimed", "holds"), [("0.9", True), ("0.91", None), ("0.915", None), ("0.93", False)]
)
def test_a_figure_is_judged_only_if_the_bounds_agree(claimed, holds):
    assert figure_holds_between(Decimal(claimed), 0.912, 0.918) is holds


def test_compare_says_what_is_a_bound(no_engines):
    result = flowcert.compare(mesh("budget"), runs=2, generations=3, steps=300)
    runs = {name: method.runs for name, method in result.heuristics.items()}
    for method in result.heuristics.values():
        assert (method.feasible_rate, method.working_rate, method.best_gap) == (1, 1, None)
        assert all(result.exact.lower >= run.lower for run in method.runs)
        same = all(run.design == result.exact.design for run in method.runs)
        assert method.hit_rate == (1 if same else None)
    assert "best unreliability at most" in " ".join(result.summary().split())
    for chart in (charts.convergence_chart, charts.generations_chart, charts.spread_chart):
        axes = Figure().add_subplot()
        chart(axes, runs, result.exact)
        assert axes.get_ylabel().startswith("upper bound")
        assert len(axes.lines) > 2


def test_a_search_resumes(no_engines, tmp_path):
    options = {"steps": 300, "checkpoint": tmp_path / "run.ckpt"}
    first, again = (flowcert.solve(mesh("budget"), "search", **options) for _ in range(2))
    assert replace(first, seconds=0, details={}) == replace(again, seconds=0, details={})


@pytest.mark.parametrize("variant", ["budget", "deadline"])
@pytest.mark.parametrize(("method", "effort"), [("exact", {}), ("ga", {"generations": 5})])
def test_limits_and_targets_are_kept(no_engines, variant, method, effort):
    limited = for_money(mesh(variant), stock=2, price_limit=36)
    result = flowcert.solve(limited, method, **effort)
    assert result.status == "feasible"
    assert result.price == brute.price(limited, result.design) <= 36
    assert result.lower <= true(limited, result.design) <= result.upper
    aimed = for_money(mesh(variant), stock=2, target=0.6)
    result = flowcert.solve(aimed, method, **effort)
    assert result.status == "feasible"
    assert true(aimed, result.design) >= result.lower >= 0.6
    assert result.bound <= result.objective == brute.price(aimed, result.design)


def test_a_target_that_the_bounds_leave_open_is_not_called_reached(no_engines):
    best = optimum("budget")
    kind = assignment.AssignmentKind(for_money(mesh("budget"), target=best.reliability - 1e-6))
    kind.prepare(Watch())
    (worth,) = kind.bound_all([best.design], Watch(), Watch())
    assert (worth.known, worth.violations) == (None, ())


def test_a_front_is_refused():
    with pytest.raises(flowcert.InputError, match="a front needs all the flows"):
        flowcert.tradeoff(for_money(mesh("budget")))
