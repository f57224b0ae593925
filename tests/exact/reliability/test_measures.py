"""Demand levels and importance measures against brute force."""

import json
import random
from collections import Counter
from itertools import pairwise, product
from unittest.mock import patch

import pytest
from hypothesis import assume, given
from pytest import approx

import flowcert
from flowcert import Commodity, Edge, Network
from flowcert.exact.reliability import bisection, levels
from flowcert.models.capacity import Capacity
from flowcert.models.network import changed
from flowcert.models.variations import vary
from tests import brute, strategies


def held_at(network, part, level):
    fixed = changed(part, capacity=Capacity.of(level))
    return brute.reliability(
        network.with_components(fixed if p is part else p for p in network.components)
    )


@given(strategies.networks(max_edges=4) | strategies.plain_networks(max_edges=5))
def test_importance_is_what_fixing_a_component_does(network):
    result, whole = flowcert.importance(network), brute.reliability(network)
    assert result.reliability == approx(float(whole))
    for part, measured in zip(network.components, result.components, strict=True):
        levels = part.capacity.levels
        held = [held_at(network, part, level) for level in levels] or [whole]
        steps = {levels[k]: float(held[k] - held[k - 1]) for k in range(1, len(levels))}
        assert dict(measured.by_level) == approx(steps, abs=1e-14)
        assert measured.birnbaum == approx(float(held[-1] - held[0]), abs=1e-14)
        if whole < 1:
            assert measured.criticality == approx(float((held[-1] - whole) / (1 - whole)), abs=1e-9)
            assert measured.achievement_worth == approx(float((1 - held[0]) / (1 - whole)))


@given(strategies.networks(max_edges=3) | strategies.plain_networks(max_edges=4))
def test_levels_cover_every_demand(network):
    assume(sum(len(commodity.demand) for commodity in network.commodities) == 1)
    assume(not any(e.capacity.unlimited or not e.weight for e in network.edges))
    result = flowcert.levels(network)
    top = result.levels[-1].demand if result.levels else 0
    assume(top <= 12)
    truths = [float(brute.reliability(vary(network, demand=d))) for d in range(1, top + 2)]
    ours = [next(x.reliability for x in result.levels if x.demand >= d) for d in range(1, top + 1)]
    assert [*ours, 0] == approx(truths)
    assert result.expected_capacity == approx(sum(truths))


def test_large_capacities_go_in_steps():
    network = flowcert.instances.grid(1, 2, capacity={0: 0.5, 10**9: 0.25, 2 * 10**9: 0.25})
    result = flowcert.levels(network)
    assert [level.demand for level in result.levels] == [10**9, 2 * 10**9]
    assert result.expected_capacity == approx(7.5e8)


def parallel(*capacities, **limits):
    edges = [
        Edge(f"e{i}", "s", "t", capacity, cost=i, lead_time=i)
        for i, capacity in enumerate(capacities, 1)
    ]
    return Network(edges, [Commodity("c", "s", "t", 1)], directed=True, **limits)


def steps_of(result):
    return {level.demand: level.reliability for level in result.levels}


@pytest.mark.parametrize(
    ("limits", "steps"),
    [
        ({}, {4999: 0.98, 12001: 0.9, 17000: 0.72}),
        ({"budget": 15001}, {4999: 0.98, 12001: 0.9, 13501: 0.72}),
        ({"deadline": 3.5}, {7498: 0.98, 30002: 0.9}),
    ],
)
def test_coprime_ratings_give_the_steps_of_the_curve(limits, steps):
    result = flowcert.levels(parallel({0: 0.1, 12001: 0.9}, {0: 0.2, 4999: 0.8}, **limits))
    assert (result.status, steps_of(result)) == ("exact", approx(steps))
    area = sum((end - start) * steps[end] for start, end in pairwise([0, *steps]))
    assert result.expected_capacity == approx(area)


@given(strategies.networks(max_edges=3) | strategies.plain_networks(max_edges=4))
def test_bisection_finds_every_step(network):
    assume(sum(len(commodity.demand) for commodity in network.commodities) == 1)
    with patch.multiple(levels, MOST_LEVELS=0, FIRST_PROBES=2):
        result = flowcert.levels(network)
    top = result.levels[-1].demand if result.levels else 0
    truths = [brute.reliability(vary(network, demand=d)) for d in range(1, min(top + 1, 14) + 1)]
    for demand, truth in enumerate(truths, 1):
        ours = next((x.reliability for x in result.levels if x.demand >= demand), 0)
        assert ours == approx(float(truth), rel=1e-12, abs=0)
    if top < 14:
        assert result.expected_capacity == approx(float(sum(truths)))
        assert all(truths[x.demand - 1] > truths[x.demand] for x in result.levels)


def rated_bridge(seed):
    """A bridge with huge ratings and some weights, and P(maximum flow) by trying every state."""
    rng = random.Random(seed)
    edges = [
        Edge(a + b, a, b, {0: 0.25, rng.randint(1, 10**12): 0.75}, weight=rng.choice([1, 1, 3]))
        for a, b in ("sa", "sb", "ab", "at", "bt")
    ]
    chances = Counter()
    for state in product((0, 1), repeat=len(edges)):
        room = {e: e.capacity.levels[up] // e.weight for e, up in zip(edges, state, strict=True)}
        flow = min(
            sum(units for e, units in room.items() if (e.start in side) != (e.end in side))
            for side in ("s", "sa", "sb", "sab")
        )
        chances[flow] += 3 ** sum(state) / 4 ** len(edges)
    return Network(edges, [Commodity("c", "s", "t", 1)], directed=False), chances


def at_least(chances, demand):
    return sum(chance for flow, chance in chances.items() if flow >= demand)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("additions", [0, levels.MOST_ADDITIONS])
def test_huge_ratings_against_every_state(monkeypatch, seed, additions):
    monkeypatch.setattr(levels, "MOST_ADDITIONS", additions)
    network, chances = rated_bridge(seed)
    result = flowcert.levels(network)
    assert steps_of(result) == approx({flow: at_least(chances, flow) for flow in chances if flow})
    assert result.expected_capacity == approx(sum(f * p for f, p in chances.items()), rel=1e-12)


@pytest.mark.parametrize("evaluations", [1, 5, 17, 19])
def test_a_curve_that_is_cut_short_has_valid_bounds(monkeypatch, evaluations):
    network, chances = rated_bridge(0)
    monkeypatch.setattr(levels, "MOST_ADDITIONS", 0)
    monkeypatch.setattr(bisection, "BYTES_PER_DEMAND", 2**30 // (evaluations + 1))
    result = flowcert.levels(network, memory_limit=2**30)
    assert (result.status, result.reason) == ("bounds", "the memory limit was reached")
    assert result.levels[-1].demand >= max(chances)
    for before, row in zip((0, *steps_of(result)), result.levels, strict=False):
        assert row.lower <= at_least(chances, row.demand) + 1e-15
        assert row.upper >= at_least(chances, before + 1) - 1e-15
    assert result.expected_lower < sum(f * p for f, p in chances.items()) < result.expected_upper


def test_an_unlimited_path_meets_every_demand():
    result = flowcert.levels(parallel("unlimited", [0.5, 0.5]))
    assert (result.status, result.unlimited, result.expected_capacity) == ("exact", True, None)
    assert steps_of(result) == {10**15: 1}
    assert json.loads(result.to_json())["expected_upper"] is None
    assert "expected capacity  unlimited" in result.summary()


def test_a_budget_or_deadline_limits_an_unlimited_edge():
    assert steps_of(flowcert.levels(parallel("unlimited", budget=10**9))) == {10**9: 1}
    late = parallel({0: 0.5, 10**6: 0.5}, "unlimited", deadline=2)
    assert steps_of(flowcert.levels(late)) == {10**6: 0.5}


def test_demands_too_large_to_evaluate_are_bounded():
    result = flowcert.levels(parallel(*[{0: 0.5, 10**15: 0.5}] * 2))
    assert (result.status, steps_of(result)) == ("bounds", {10**15: 0.75, 2 * 10**15: None})
    assert result.expected_lower <= 10**15 <= result.expected_upper
    in_series = flowcert.instances.grid(1, 3, capacity={0: 0.5, 10**15: 0.5})
    assert steps_of(flowcert.levels(in_series)) == {10**15: 0.25}


def test_levels_without_time_still_bound_the_expected_capacity():
    result = flowcert.levels("grid-4x4", time_limit=0)
    assert result.expected_lower <= flowcert.levels("grid-4x4").expected_capacity
    assert result.expected_upper >= flowcert.levels("grid-4x4").expected_capacity


def test_an_availability_alone_gives_no_expected_capacity():
    edges, commodities = [Edge("e", "s", "t", availability=0.9)], [Commodity("c", "s", "t", 1)]
    with pytest.raises(flowcert.InputError, match="need its 'capacity'"):
        flowcert.levels(Network(edges, commodities, directed=True))
