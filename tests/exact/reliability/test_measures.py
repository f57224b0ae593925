"""Demand levels and importance measures against brute force."""

import pytest
from hypothesis import assume, given
from pytest import approx

import flowcert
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


def test_an_unbounded_capacity_is_refused():
    with pytest.raises(flowcert.InputError, match="use sweep"):
        flowcert.levels(flowcert.instances.grid(1, 2, capacity="unlimited"))


def test_levels_without_time_still_bound_the_expected_capacity():
    result = flowcert.levels("grid-4x4", time_limit=0)
    assert result.expected_lower <= flowcert.levels("grid-4x4").expected_capacity
    assert result.expected_upper >= flowcert.levels("grid-4x4").expected_capacity
