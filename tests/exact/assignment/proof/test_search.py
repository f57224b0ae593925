import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

from flowcert.exact.assignment.evaluator import AssignmentEvaluator
from flowcert.exact.assignment.proof import choice, linear, prove, root_bound, tree
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.runtime.branch_and_bound import WORST
from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.job import Job, tolerance
from flowcert.exact.runtime.watch import Watch
from flowcert.instances import load
from flowcert.models.capacity import Capacity
from flowcert.models.components import Commodity, Component, Edge, Node
from flowcert.models.files.checkpoint import Checkpoint
from flowcert.models.network import Network
from flowcert.models.problems import AssignmentProblem
from tests import brute
from tests.exact.assignment.proof.cases import (
    all_designs,
    long_chain_case,
    random_case,
    random_timed_case,
)
from tests.strategies import random_assignment

OCT_OPTIMUM = 1 - 0.998093961451


@pytest.fixture
def by_programs(monkeypatch):
    """The linear search, wherever it applies."""
    monkeypatch.setattr(choice, "FEW_SLOTS", 0)
    monkeypatch.setattr(choice, "SLOTS_PER_CHAIN", 0)
    per_thread.results.clear()
    yield
    per_thread.results.clear()


@pytest.fixture(params=["linear", "slotwise"])
def no_listing(request, monkeypatch, by_programs):
    """Small problems then need the bounds too."""
    monkeypatch.setattr(linear, "LISTING_EFFORT", 0)
    monkeypatch.setattr(linear, "ROOT_FACTOR", 1)
    if request.param == "slotwise":
        monkeypatch.setattr(choice, "FEW_SLOTS", 1000)


def check_optimum(network, start, optimum):
    outcome = prove(network, Job(), start)
    assert outcome.proved
    value = AssignmentEvaluator(network).unreliability(outcome.design)
    assert value - tolerance(value) <= outcome.least_unreliability <= optimum * (1 + 1e-13)
    assert root_bound(network, Watch()) <= optimum * (1 + 1e-13)
    return outcome


def check_against_fractions(rng):
    network = random_assignment(rng)
    optimum = brute.best_assignment(network)
    outcome = check_optimum(network, None, float(1 - optimum))
    assert optimum or outcome.reason


def check_against_listing(rng, make=random_case):
    network = make(rng)
    picks, values = all_designs(network)
    start = rng.choice([None, Slots(network).design(picks[values.argmax()])])
    check_optimum(network, start, values.min())


@pytest.mark.parametrize("seed", range(60))
def test_every_variant_of_the_model_agrees_with_brute_force(seed):
    check_against_fractions(random.Random(seed))


@pytest.mark.parametrize("seed", range(60, 100))
def test_the_bounds_alone_agree_with_brute_force(seed, no_listing):
    check_against_fractions(random.Random(seed))


@pytest.mark.parametrize("seed", range(25))
def test_the_bounds_alone_prove_the_optimum_from_a_bad_start(seed, no_listing):
    check_against_listing(random.Random(seed))


@pytest.mark.parametrize("seed", range(25, 40))
def test_listing_small_regions_proves_it_too(seed, by_programs):
    check_against_listing(random.Random(seed))


@pytest.mark.parametrize("seed", range(12))
def test_the_slotwise_search_proves_the_optimum_under_a_deadline(seed):
    check_against_listing(random.Random(seed), random_timed_case)


def check_from_the_runner_up(network):
    """A start that is nearly the best makes every bound decide, where a poor one lets it pass."""
    picks, values = all_designs(network)
    worse = np.where(values > values.min() + 2 * tolerance(values.min()), values, np.inf)
    check_optimum(network, Slots(network).design(picks[worse.argmin()]), values.min())


@pytest.mark.parametrize("make", [random_case, random_timed_case])
@pytest.mark.parametrize("seed", range(40, 60))
def test_no_bound_hides_the_optimum_from_the_runner_up(seed, make, no_listing):
    check_from_the_runner_up(make(random.Random(seed)))


@pytest.mark.parametrize("no_listing", ["linear"], indirect=True)
@pytest.mark.parametrize("seed", range(12))
def test_no_chord_hides_the_optimum_of_a_long_chain(seed, no_listing):
    check_from_the_runner_up(long_chain_case(random.Random(seed)))


@pytest.mark.parametrize(
    ("budget", "reliability"),
    [(100, 0.830915868879), (200, 0.955292447553), (None, 0.998325606799)],
)
def test_the_bridge(budget, reliability):
    network = load("bridge-assignment").replace(budget=budget)
    outcome = prove(network, Job(), None)
    assert outcome.proved
    assert AssignmentEvaluator(network).reliability(outcome.design) == pytest.approx(
        reliability, abs=1e-9
    )


def test_a_budget_that_no_design_meets_is_an_optimum_of_zero():
    outcome = prove(load("bridge-assignment").replace(budget=45), Job(), None)
    assert outcome.proved
    assert outcome.design
    assert outcome.reason
    assert outcome.least_unreliability == pytest.approx(1, abs=1e-9)


def test_the_root_bound_of_oct_is_over_half_its_optimum():
    assert OCT_OPTIMUM / 2 < root_bound(load("oct-assignment"), Watch()) < OCT_OPTIMUM


def test_an_expired_watch_leaves_a_design_and_a_valid_bound():
    network = load("oct-assignment")
    outcome = prove(network, Job(Watch(0)), None)
    assert not outcome.proved
    assert not Slots(network).violations(outcome.design)
    assert 0 <= outcome.least_unreliability <= OCT_OPTIMUM
    assert 0 <= root_bound(network, Watch(0)) <= OCT_OPTIMUM


def test_workers_change_nothing():
    network = load("bridge-assignment").replace(budget=250)
    alone = prove(network, Job(), None)
    with ThreadPoolExecutor(2) as executor:
        shared = prove(network, Job(executor=executor), None)
    assert (shared.design, shared.details) == (alone.design, alone.details)


def test_a_checkpoint_resumes_the_proof(tmp_path, monkeypatch):
    monkeypatch.setattr(tree, "WORK_PER_TASK", 100)
    network, path = load("bridge-assignment").replace(budget=200), tmp_path / "run"
    early = prove(network, Job(gap=0.5, checkpoint=Checkpoint(path)), None)
    again = prove(network, Job(gap=1, checkpoint=Checkpoint(path)), None)
    assert (again.details, again.least_unreliability) == (early.details, early.least_unreliability)
    late = prove(network, Job(checkpoint=Checkpoint(path)), None)
    assert (early.proved, late.proved) == (False, True)
    assert early.details["nodes"] < late.details["nodes"]
    assert early.least_unreliability < late.least_unreliability
    assert late.least_unreliability == pytest.approx(1 - 0.955292447553, abs=1e-9)


@pytest.mark.parametrize("costlier", ["a", "b"])
def test_fixed_costs_that_are_equal_as_floats_make_no_symmetry(costlier, no_listing):
    """One route is a cent costlier, and only the other can afford the best lines."""
    base = 2**55
    lines = [("0.9", 3), ("0.4", 1), ("0.4", 1), ("0.4", 3), ("0.8", 1)]
    network = Network(
        [Edge(pair, *pair) for pair in ("sa", "at", "sb", "bt")],
        [Commodity("x", "s", "t", 1)],
        directed=True,
        nodes=[Node(v, 1, cost=Fraction(base + (v == costlier), 100)) for v in "ab"],
        budget=Fraction(base + 4, 100),
        problem=AssignmentProblem(
            [
                Component(f"l{i}", Capacity.binomial(1, chance), cost=Fraction(cost, 100))
                for i, (chance, cost) in enumerate(lines)
            ]
        ),
    )
    check_optimum(network, None, float(1 - brute.best_assignment(network)))


def test_a_task_with_an_expired_watch_expands_nothing():
    whole = tree.AssignmentTree(load("oct-assignment"), Watch())
    assert whole.explore([whole.root()], WORST, Watch(0)) == ([whole.root()], None, 0, None)
