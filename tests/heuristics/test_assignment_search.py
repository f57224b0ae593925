import random
from fractions import Fraction

import pytest
from hypothesis import given

from flowcert import instances
from flowcert.exact.assignment.proof import prove
from flowcert.exact.diagrams import shared
from flowcert.exact.runtime.job import Job
from flowcert.heuristics.published.lin_yeh import assignment_ga
from flowcert.heuristics.search.assignment import anneal, assignment_search
from flowcert.heuristics.settings import Settings
from flowcert.models.files.checkpoint import Checkpoint
from flowcert.models.network import changed
from flowcert.models.problems import AssignmentProblem
from tests import brute, strategies
from tests.exact.assignment.meshes import priced_mesh
from tests.exact.assignment.priced import for_money, small_case
from tests.exact.watches import Countdown, assert_same_run, in_instalments


@given(strategies.assignments())
def test_it_finds_small_optima_and_its_bound_holds(network):
    outcome = assignment_search(network, Job(), Settings(steps=400))
    least = float(1 - brute.best_assignment(network))
    found = float(1 - brute.reliability(brute.assigned(network, outcome.design)))
    assert not outcome.proved
    assert found == pytest.approx(least, rel=1e-9, abs=0)
    assert outcome.least_unreliability <= least * (1 + 1e-9)


@pytest.mark.parametrize(
    ("name", "reliability"),
    [("bridge-assignment", 0.830915868879), ("oct-assignment", 0.998093961451)],
)
def test_it_reaches_the_best_known_values(name, reliability):
    outcome = anneal(instances.load(name), Job(), Settings(), effort=0.2)
    assert 1 - outcome.history[-1][1] >= reliability - 1e-12


def test_it_beats_the_ga_with_fewer_evaluations():
    network = instances.load("large-assignment")
    ours = anneal(network, Job(), Settings(steps=30_000))
    theirs = assignment_ga(network, Job(), Settings(generations=600))
    assert ours.details["evaluations"] < theirs.details["evaluations"]
    assert ours.history[-1][1] < theirs.history[-1][1]


def test_it_is_guided_where_nearly_all_designs_have_no_flow():
    network = instances.load("oct-assignment").replace(budget=450)
    outcome = anneal(network, Job(), Settings(steps=50_000))
    assert outcome.history[0][1] == 1
    assert outcome.history[-1][1] < 0.95


def test_it_crosses_the_jumps_that_a_deadline_makes():
    network, rng = instances.load("bridge-assignment"), random.Random(1)
    catalogs = [
        [changed(part, lead_time=Fraction(rng.randint(1, 5))) for part in catalog]
        for catalog in (network.problem.edge_components, network.problem.node_components)
    ]
    network = network.replace(deadline=9, budget=None, problem=AssignmentProblem(*catalogs))
    # The optimum is 5.04e-8, and a cold search is trapped at six times that.
    assert anneal(network, Job(), Settings(), effort=0.25).history[-1][1] < 6e-8


@pytest.mark.parametrize("seed", range(3))
def test_it_crosses_the_jumps_that_a_tight_budget_makes(seed):
    network = priced_mesh(3, 3, 20, 3, 135, seed=5)
    # Rounds that cool all the way are trapped at 6.7e-5 or above.
    assert anneal(network, Job(seed=seed), Settings(), effort=0.25).history[-1][1] < 6.3e-5


def test_only_a_start_ends_once_its_design_is_found_again():
    network, settings = priced_mesh(3, 3, 20, 3, None), Settings(steps=100_000)
    start, search = (anneal(network, Job(), settings, effort) for effort in (0.25, 1.0))
    assert start.details["steps"] < search.details["steps"] == 100_000
    assert start.history[-1][1] == pytest.approx(search.history[-1][1], rel=1e-12)


def test_a_stopped_run_resumes_exactly_whatever_the_shared_mdd_holds(tmp_path, monkeypatch):
    network, settings = instances.load("oct-assignment").replace(budget=900), Settings(steps=20_000)
    whole = anneal(network, Job(seed=3), settings)
    first = anneal(
        network, Job(Countdown(25), 3, checkpoint=Checkpoint(tmp_path / "run")), settings
    )
    assert 0 < first.details["steps"] < 20_000
    monkeypatch.setattr(shared, "_FIRST_BYTES", 1)
    monkeypatch.setattr(shared, "_ROOMY_BYTES", 1)
    job = Job(seed=3, checkpoint=Checkpoint(tmp_path / "run"))
    resumed = anneal(network.replace(), job, settings)
    assert (resumed.design, resumed.details) == (whole.design, whole.details)
    assert [v for _, v in resumed.history] == [v for _, v in whole.history]
    # The same seconds show that these improvements were read back, and not found again.
    assert resumed.history[: len(first.history)] == first.history != ()


@pytest.mark.parametrize("seed", range(25))
def test_it_finds_small_optima_under_limits_and_targets(seed):
    network, rows = small_case(seed)
    outcome = assignment_search(network, Job(), Settings(steps=1000))
    best = brute.best_priced(rows, network.problem.target)
    assert (outcome.design is None) == (best is None)
    if best:
        ((price, works, _),) = [row for row in rows if row[2] == outcome.design]
        if network.problem.target is None:
            assert float(works) == pytest.approx(float(best[1]), rel=1e-9, abs=0)
            assert outcome.least_unreliability <= (1 - works) * (1 + 1e-9)
        else:
            assert works >= network.problem.target
            assert outcome.least_total <= price == best[0]


@pytest.mark.parametrize("terms", [{"price_limit": 126}, {"target": 0.9999999}])
def test_it_reaches_the_optimum_of_a_priced_mesh_and_resumes(terms, tmp_path):
    network = for_money(priced_mesh(3, 3, 30, 2, None), **terms)
    whole, resumed = in_instalments(
        lambda job: anneal(network, job, Settings(steps=40_000)), tmp_path / "run"
    )
    assert_same_run(whole, resumed)
    best = prove(network, Job(), whole.design).history[-1][1]
    assert whole.history[-1][1] == pytest.approx(best, rel=0.02, abs=0)
