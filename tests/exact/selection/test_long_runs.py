"""Stopping, resuming and sharing out the proof and the front."""

import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.exact.selection.front import trace
from flowcert.exact.selection.model import rules_for
from flowcert.exact.selection.proof import prove
from flowcert.models.files.checkpoint import Checkpoint
from flowcert.models.problems import SelectionProblem
from tests import brute
from tests.exact.selection import cases
from tests.exact.watches import Countdown, in_instalments

TARGETS = [None, 0.77]


@pytest.fixture(autouse=True)
def _slowly(monkeypatch):
    cases.without_shortcuts(monkeypatch, 3000, 100)


def network_for(target=None):
    return cases.mesh(random.Random(5), target=target, pairs=cases.MESH)


def front_of(network, job):
    found = Front(job)
    with suppress(Stopped):
        trace(network, job, found)
    return found


@pytest.mark.parametrize("target", TARGETS)
def test_a_stopped_proof_has_a_valid_bound(target):
    network, whole = network_for(target), Countdown()
    price, reliability, _ = brute.best_priced(cases.priced_meshes(network), target)
    per_thread.results.clear()
    prove(network, Job(whole))
    for looks in range(0, whole.used - 1, whole.used // 12):
        per_thread.results.clear()
        outcome = prove(network, Job(Countdown(looks)))
        assert outcome.proved or outcome.reason == "the time limit was reached"
        if target:
            assert (outcome.least_total or 0) <= price
        else:
            assert (outcome.least_unreliability or 0) <= 1 - reliability


def test_a_stopped_front_has_valid_bounds():
    network, whole = network_for(), Countdown()
    rows = cases.priced_meshes(network)
    front_of(network, Job(whole))
    for looks in range(0, whole.used, whole.used // 6):
        cases.check_points(front_of(network, Job(Countdown(looks))), rows)


@pytest.mark.parametrize("target", TARGETS)
def test_a_proof_is_resumed(target, tmp_path):
    network = network_for(target)
    whole, resumed = in_instalments(lambda job: prove(network, job), tmp_path / "run", 0.4)
    assert resumed.proved
    assert (resumed.design, resumed.least_total) == (whole.design, whole.least_total)


def test_what_a_gap_dropped_is_not_forgotten_when_the_price_falls(tmp_path):
    network = cases.mesh(random.Random(31), target=0.53, pairs=cases.MESH)
    rows = [row for row in cases.priced_meshes(network) if row[1] >= 0.53]
    price, reliability, _ = brute.best_priced(rows, 0.53)
    # The gap is a whole grain of the first price, and less than one of the second.
    for paid in (price + 1, price):
        start = min((row for row in rows if row[0] == paid), key=lambda row: row[1])[2]
        job = Job(gap=1.01 / (price + 1), checkpoint=Checkpoint(tmp_path / "run"))
        outcome = prove(network, job, start)
    assert outcome.least_total == price
    assert outcome.least_unreliability <= 1 - reliability


def test_a_proof_is_resumed_with_the_limits_in_another_order(tmp_path, monkeypatch):
    cases.without_shortcuts(monkeypatch, 10**8, 1000)
    mesh, limits = (
        cases.mesh(random.Random(0), limits=2, pairs=cases.MESH),
        {"mass": 30, "room": 18},
    )
    for order in (limits, dict(reversed(limits.items()))):
        network = mesh.replace(problem=SelectionProblem(mesh.problem.components, limits=order))
        per_thread.results.clear()
        outcome = prove(network, Job(checkpoint=Checkpoint(tmp_path / "run")))
        assert [x.name for x in rules_for(network, Watch()).resources] == [None, *limits]
        assert outcome.least_unreliability <= 1 - brute.best_priced(cases.priced_meshes(network))[1]


def test_a_front_is_resumed(tmp_path):
    network = network_for()
    whole, resumed = in_instalments(lambda job: front_of(network, job), tmp_path / "run", 0.4)
    assert all(map(resumed.settled, resumed.steps()))
    assert [x[:2] for x in resumed.points] == [(x[0], cases.close(x[1])) for x in whole.points]


def test_a_front_loses_nothing_wherever_it_is_stopped(tmp_path):
    network, whole = network_for(), Countdown()
    front_of(network, Job())
    prices = [point.price for point in front_of(network, Job(whole)).points]
    for looks in range(whole.used // 3, whole.used, whole.used // 9):
        front_of(network, Job(Countdown(looks), checkpoint=Checkpoint(tmp_path / str(looks))))
        resumed = front_of(network, Job(checkpoint=Checkpoint(tmp_path / str(looks))))
        assert [point.price for point in resumed.points] == prices


@pytest.mark.parametrize("target", TARGETS)
def test_workers_change_nothing(target):
    network = network_for(target)
    with ThreadPoolExecutor(2) as workers:
        shared, alone = prove(network, Job(executor=workers)), prove(network, Job())
        assert (shared.design, shared.details) == (alone.design, alone.details)
        if target is None:
            assert (
                front_of(network, Job(executor=workers)).points == front_of(network, Job()).points
            )
