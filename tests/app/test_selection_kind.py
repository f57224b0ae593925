"""Selections through the commands."""

import random

import pytest

import flowcert
from flowcert import Capacity, InputError
from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.kinds import kind_of, selection
from tests import brute
from tests.exact.selection import cases

CATALOGS = [[(1, 0.9, 2), (1, 0.8, 1)], [(1, 0.7, 1)]]


def test_fyffe_has_its_published_optimum():
    result = flowcert.solve("fyffe")
    assert (result.status, result.price) == ("optimal", 130)
    assert result.reliability == pytest.approx(0.986811, abs=1e-6)


def test_the_forms_of_a_claim():
    kind = kind_of(cases.series(CATALOGS, copies=(0, 2)))
    design = {"s0": ("0-1",), "s1": ()}
    for claim in ({"s0": "0-1"}, {"s0": ["0-1"], "s1": []}, ["0-1", None], [["0-1"], ""]):
        assert kind.read_design(claim) == design
    for claim, cause in ({"s0": "0-7"}, "unknown component"), ({"s7": []}, "unknown slot"):
        with pytest.raises(InputError, match=cause):
            kind.read_design(claim)
    assert kind.labels({"s0": ("0-1", "0-0", "0-1"), "s1": ()}) == {
        "s0": "2 x 0-1 + 0-0",
        "s1": "none",
    }


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ([], "edge 's0' has 0 elements, but takes from 1 to 2"),
        (["0-1"] * 500, "edge 's0' has 500 elements, but takes from 1 to 2"),
        (["0-0", "0-1"], "edge 's0' mixes different elements, which is not allowed"),
        (["1-0"], "'1-0' is not a candidate for edge 's0'"),
        (["0-0", "0-0"], "its price of 5 is above the limit of 4"),
        (["0-1"], "its reliability of 0.56 is below the target of 0.63"),
    ],
)
def test_a_broken_rule_is_a_violation(first, cause):
    network = cases.series(CATALOGS, copies=(1, 2), mix=False, price_limit=4, target=0.63)
    result = flowcert.certify(network, {"s0": first, "s1": "1-0"})
    assert (result.verdict, result.violations[0]) == ("infeasible", cause)


def test_a_design_that_just_meets_the_target_is_feasible():
    network = cases.series(CATALOGS, target=0.63)
    assert flowcert.certify(network, ["0-0", "1-0"]).verdict == "optimal"


def test_the_front_begins_with_the_cheapest_design():
    network = cases.series(CATALOGS, copies=(0, 2), price_limit=5, target=0.9)
    result = flowcert.tradeoff(network)
    wanted = [(price, cases.close(x)) for price, x in brute.front(brute.priced_designs(network))]
    assert [(point.price, point.reliability) for point in result.points] == wanted
    assert (result.status, wanted[0]) == ("optimal", (0, 0))


def test_the_front_ends_with_a_design_that_never_fails():
    result = flowcert.tradeoff(cases.series([[(1, 0.9, 1), (1, 1, 7), (2, 1, 90)]] * 2))
    assert [point.price for point in result.points] == [2, 8, 14]
    assert result.status == "optimal"


def test_sums_of_many_levels_are_assessed_only_up_to_the_load():
    levels = Capacity.from_odds({0: 1} | {17**power: 1 for power in range(1, 10)})
    result = flowcert.solve(cases.series([[(levels, None, 1)]], demand=5, copies=(16, 16)))
    assert (result.status, result.unreliability) == ("optimal", cases.close(1e-16))


def test_adding_up_a_slot_stops_with_the_watch():
    kind = kind_of(cases.series([[(1, 0.9, 1)]], demand=5000, copies=(5000, 5000)))
    with pytest.raises(Stopped):
        kind.assess({"s0": ("0-0",) * 5000}, Watch(0.01))


def test_money_that_is_left_is_not_spent_on_nothing():
    network = cases.mesh(random.Random(0), pairs=["st", "sa", "ab", "bc"])
    start = {edge.id: edge.candidates[-1:] for edge in network.edges}
    design = kind_of(network).prove(Job(), start).design
    assert [len(design[edge.id]) for edge in network.edges] == [1, 0, 0, 0]


@pytest.mark.parametrize("target", [None, 0.77])
def test_without_the_whole_mdd_there_is_a_design_and_a_bound(target, monkeypatch):
    def too_large(*_):
        raise Stopped("the memory limit was reached")

    monkeypatch.setattr(selection, "model_for", too_large)
    monkeypatch.setattr("flowcert.exact.selection.parts.NEAR_TERMINALS", (4,))
    network = cases.mesh(random.Random(5), target=target, limits=1, pairs=cases.MESH)
    rows = cases.priced_meshes(network)
    price, reliability, _ = brute.best_priced(rows, target)
    result = flowcert.solve(network)
    assert result.status == "feasible"
    assert "only parts of the network were searched" in result.reason
    assert cases.looked_up(rows)(result.design) == (result.price, cases.close(result.reliability))
    assert 0 < result.bound <= price if target else reliability <= result.bound < 1
    if target is None:
        front = flowcert.tradeoff(network)
        assert (front.complete, len(front.points) > 3) == (False, True)
