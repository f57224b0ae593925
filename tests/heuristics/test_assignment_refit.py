from fractions import Fraction

import numpy as np
import pytest

from flowcert import instances
from flowcert.exact.assignment.evaluator import engine_for
from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import Watch
from flowcert.heuristics.search import assignment, refit
from flowcert.heuristics.search.annealers import FastAnnealer, Stage, StageState, order_of
from flowcert.heuristics.search.assignment import Annealing, anneal
from flowcert.heuristics.settings import Settings
from flowcert.models.components import Commodity
from flowcert.models.network import changed
from flowcert.models.problems import AssignmentProblem
from tests.exact.assignment.meshes import priced_mesh
from tests.exact.assignment.priced import for_money
from tests.exact.watches import assert_same_run, in_instalments


def quenched(network, scans):
    annealer = FastAnnealer(engine_for(network, Watch()))
    slots = annealer.engine.slots
    state = StageState.at(order_of(slots, slots.first()), 1)
    annealer.run(state, Stage(0.001, 0.0, scans * annealer.moves.scan), Watch())
    return annealer, state.best


def value_of(engine, order):
    return engine.evaluate(order[None, : engine.slots.width], Watch())[0, 1]


def test_the_fines_follow_the_costs_of_two_commodities():
    network = priced_mesh(2, 4, 16, 2, 80)
    lines = network.problem.edge_components
    lines = [changed(c, cost={"x": c.cost, "y": Fraction(k % 7)}) for k, c in enumerate(lines)]
    goods = [Commodity("x", "r0c0", "r1c3", 1), Commodity("y", "r1c0", "r0c3", 1)]
    network = network.replace(commodities=goods, budget=55, problem=AssignmentProblem(lines))
    annealer, order = quenched(network, 5)
    engine, refitter = annealer.engine, refit.Refitter(annealer, Watch())
    held = refitter._held(engine.chains_of(order, Watch()), np.random.default_rng(0))
    state = StageState.at(order, 2)
    annealer.run_held(state, Stage(0.3, 0.0, 20_000), Watch(), held)

    def excess(order):
        costs = engine.chains_of(order, Watch()).costs
        return np.tensordot(costs, held.units[:-1]) - engine.structure.tables.budget

    assert held.units.shape[1] == 2
    assert (excess(state.order) != excess(order)).any()
    assert (held.excess == excess(state.order)).all()
    assert (excess(state.best) <= 0).all()
    odds = np.exp(state.tally["least_energy"])
    assert value_of(engine, state.best) <= odds / (1 + odds) * (1 + 1e-9) < 1


def test_a_refit_gains_where_no_single_swap_does(monkeypatch):
    monkeypatch.setattr(refit, "SCANS", 5)
    annealer, order = quenched(instances.load("oct-assignment").replace(budget=1100), 20)
    state = refit.Refitter(annealer, Watch()).refit(order, np.random.default_rng(0))
    assert value_of(annealer.engine, state.best) < 0.95 * value_of(annealer.engine, order)


def test_a_design_that_affords_no_flow_is_left_alone():
    annealer, order = quenched(priced_mesh(2, 4, 16, 2, 60), 1)
    order = np.argsort(-annealer.engine.structure.tables.costs[:, 0], kind="stable")
    assert value_of(annealer.engine, order) == 1
    assert refit.Refitter(annealer, Watch()).refit(order, np.random.default_rng(0)) is None


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setattr(assignment, "RUGGED_SCANS", 2)
    monkeypatch.setattr(assignment, "RUGGED_SLOTS", 8)
    monkeypatch.setattr(refit, "SCANS", 2)


@pytest.mark.usefixtures("short_rounds")
def test_a_run_that_is_stopped_among_its_refits_resumes_exactly(tmp_path):
    network, runs = priced_mesh(2, 4, 16, 2, 70), []

    def method(job):
        runs.append(Annealing(network, job, 2500, 1.0))
        return runs[-1].outcome("search")

    whole, resumed = in_instalments(method, tmp_path / "run")
    assert_same_run(whole, resumed)
    assert runs[2].tries > 0
    assert runs[0].refits == runs[-1].refits > runs[2].refits


@pytest.mark.usefixtures("short_rounds")
def test_there_are_no_refits_under_a_price_limit(monkeypatch):
    monkeypatch.delattr(assignment, "Refitter")
    network = for_money(priced_mesh(2, 4, 16, 2, 70), price_limit=100)
    assert anneal(network, Job(), Settings(steps=2500)).design
