import random

import numpy as np
import pytest

from flowcert.exact.capacity.model import Model
from flowcert.exact.job import Job
from flowcert.exact.watch import Watch
from flowcert.heuristics.capacity.ga import Capacities, capacity_ga
from flowcert.heuristics.capacity.search import capacity_search
from flowcert.heuristics.settings import Settings
from flowcert.instances import load
from flowcert.models.files.checkpoint import Checkpoint
from tests.exact.capacity import cases

QUICK = Settings(generations=10, steps=40)


def check(network, table):
    best = cases.optimum(network, table)
    searched = capacity_search(network, Job(), QUICK)
    assert (searched.design is None) == (best is None)
    assert best is None or searched.least_total <= best[0]
    for outcome in searched, capacity_ga(network, Job(), QUICK):
        assert not outcome.proved
        if outcome.design is not None:
            assert table[tuple(outcome.design.values())] >= network.problem.target
            assert outcome.history[-1][1] == sum(outcome.design.values())


@pytest.mark.parametrize("seed", range(500, 530))
def test_designs_reach_the_target_and_bounds_hold(seed):
    network, table = cases.random_problem(random.Random(seed))
    for route in "one block", "staged":
        with pytest.MonkeyPatch.context() as patch:
            cases.take(route, patch)
            check(network, table)


def test_search_finds_the_optimum_of_the_eight_node_network():
    outcome = capacity_search(load("eight-node-capacity"), Job(), Settings())
    assert sum(outcome.design.values()) == 30


def test_the_penalty_is_too_small_to_keep_infeasible_designs_out():
    watch = Watch()
    species = Capacities(Model(load("bridge-capacity"), watch), watch)
    scores = species.score(np.array([[5, 5, 1, 1, 5, 5], [5, 5, 1, 1, 4, 5]]))
    assert scores.loss.tolist() == [22, np.inf]
    assert scores.fitness == pytest.approx([0, 1 - (5 * (0.999 - 0.99866)) ** 2], abs=1e-6)


@pytest.mark.parametrize("method", [capacity_ga, capacity_search])
def test_runs_repeat_resume_and_stop(method, tmp_path):
    network = load("bridge-capacity")
    first = method(network, Job(seed=3, checkpoint=Checkpoint(tmp_path / "run")), QUICK)
    again = method(network, Job(seed=3, checkpoint=Checkpoint(tmp_path / "run")), QUICK)
    assert first.design == again.design == method(network, Job(seed=3), QUICK).design
    assert "time limit" in method(network, Job(Watch(0)), QUICK).reason


@pytest.mark.parametrize("route", ["one block", "staged"])
def test_a_stopped_search_goes_on_where_it_was(route, monkeypatch, tmp_path):
    cases.take(route, monkeypatch)
    network = load("bridge-capacity")
    whole = capacity_search(network, Job(), QUICK)
    for looks in 40, 160, 640:
        path = tmp_path / str(looks)
        capacity_search(network, Job(cases.Countdown(looks), checkpoint=Checkpoint(path)), QUICK)
        resumed = capacity_search(network, Job(checkpoint=Checkpoint(path)), QUICK)
        assert (resumed.design, resumed.details) == (whole.design, whole.details)
