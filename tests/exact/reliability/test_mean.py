"""Networks with a demand curve, against brute force."""

import math
from fractions import Fraction

import pytest
from hypothesis import given, settings

import flowcert
from flowcert.exact.graph.bypass import with_bypass
from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.reliability.auto import ENGINES, compute_reliability
from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.reliability.cross_check import cross_check
from flowcert.exact.reliability.importance import measure_importance
from flowcert.exact.reliability.mean import exact_mean, mean_reliability
from flowcert.exact.reliability.sampling import steps
from flowcert.exact.reliability.sampling.estimate import MISS, Sampling
from flowcert.exact.reliability.sampling.fallback import estimated_reliability
from flowcert.exact.reliability.sampling.pivots import estimate_importance
from flowcert.exact.runtime import watch as watches
from flowcert.models.capacity import Capacity
from flowcert.models.components import Commodity, Edge, changed
from flowcert.models.errors import InputError
from flowcert.models.network import Network
from tests import brute
from tests.exact.reliability.support import assert_exact, assert_valid, watch
from tests.strategies import generators, random_network, with_demand_curve

curved = generators.map(lambda rng: with_demand_curve(rng, random_network(rng, max_edges=5)))


def bridge(curve, **changes):
    network = flowcert.load("bridge", **changes)
    flow = Commodity("flow", *network.commodities[0].terminals, demand_curve=curve)
    return network.replace(commodities=[flow])


def link(curve, levels=(0, 250, 600, 1000), **limits):
    edge = Edge("a", "s", "t", Capacity.from_odds(dict.fromkeys(levels, 1)))
    return Network([edge], [Commodity("f", "s", "t", demand_curve=curve)], directed=True, **limits)


def of_link(network):
    (edge,), time = network.edges, network.deadline or 1
    levels = edge.capacity.levels
    return sum(
        share * Fraction(sum(level * time >= step.total_demand for level in levels), len(levels))
        for share, step in network.steps
    )


@settings(max_examples=20)
@given(curved)
def test_every_engine_gives_the_mean(network):
    value = brute.reliability(network)
    for engine in ENGINES:
        assert_exact(compute_reliability(network, watch(), engine), value)
    assert flowcert.baseline(network) == pytest.approx(float(value))
    assert not (obstacle(network) and value)
    if network.deadline is None:
        assert_exact(compute_reliability(with_bypass(network), watch()), value)


@settings(max_examples=4)
@given(curved)
def test_the_cross_check_gives_its_fraction(network):
    assert cross_check(network, watch()) == brute.reliability(network)


def test_a_reason_needs_every_step_to_fail():
    assert obstacle(bridge({4: 1, 9: 1})) is None
    bounds = compute_reliability(bridge({5: 1, 9: 1}), watch())
    assert bounds.upper == 0
    assert bounds.reason.startswith("even at the least demand, 5, the cut")


def test_a_small_unreliability_keeps_its_digits():
    sturdy = Edge("a", "s", "t", Capacity.from_odds({0: 1, 1: 2, 2: 10**30}))
    network = link({1: 1, 2: 2}).replace(edges=[sturdy])
    assert_exact(compute_reliability(network, watch()), brute.reliability(network))


def test_many_steps_take_few_evaluations():
    network, asked = link({demand: 1 + demand % 7 for demand in range(1200)}), []

    def evaluate(step, share):
        asked.append(step)
        return compute_reliability(step, share)

    assert_exact(mean_reliability(network, watch(), evaluate), of_link(network))
    assert len(asked) < 45
    assert exact_mean(network, of_link) == of_link(network)


@given(generators)
def test_bounds_on_some_steps_give_valid_bounds(rng):
    curve = {demand: rng.randint(1, 9) for demand in rng.sample(range(1100), rng.randint(2, 30))}
    network = link(curve, [0, *rng.sample(range(1, 1100), 6)])

    def evaluate(step, _):
        known = Bounds.known(of_link(step), 1 - of_link(step), "sweep")
        loose = known.widened(0)
        return rng.choice([known, known, loose, loose.upper_only(), loose.lower_only()])

    assert_valid(mean_reliability(network, watch(), evaluate), of_link(network))


@pytest.mark.parametrize(("needs", "exact"), [(6, True), (99, False)])
def test_a_hard_step_gets_the_time_that_the_others_leave(monkeypatch, needs, exact):
    now, network = [0.0], link({100: 1, 300: 1, 700: 1, 900: 1})
    monkeypatch.setattr(watches, "clock", lambda: now[0])

    def evaluate(step, share):
        wanted, left = needs if step.total_demand == 300 else 0.1, share.remaining()
        now[0] += min(wanted, left + 1e-9)
        known = Bounds.known(of_link(step), 1 - of_link(step), "sweep")
        return known if wanted < left else Bounds.unknown("sweep", "the time limit was reached")

    bounds = mean_reliability(network, watches.Watch(10), evaluate)
    assert_valid(bounds, of_link(network))
    assert bounds.exact == exact
    assert bool(bounds.reason) != exact
    assert bounds.gap < 0.126  # The neighbours put the hard step between 1/4 and 3/4.


@settings(max_examples=15)
@given(curved)
def test_importance_is_that_of_the_mean(network):
    works, _, parts = measure_importance(network, watch())
    assert works == pytest.approx(float(value := brute.reliability(network)))
    first, *others = network.components
    if levels := first.capacity.levels:
        perfect = network.with_components(
            [changed(first, capacity=Capacity.of(levels[-1])), *others]
        )
        assert parts[0].improvement == pytest.approx(float(brute.reliability(perfect) - value))


@pytest.mark.parametrize("limits", [{}, {"deadline": 2}])
def test_importance_joins_only_steps_that_are_alike(limits):
    network = link(
        dict.fromkeys([0, 1, 249, 250, 251, 500, 501, 600, 601, 1000, 1001], 1), **limits
    )
    assert measure_importance(network, watch())[0] == pytest.approx(float(of_link(network)))


@settings(max_examples=15)
@given(curved)
def test_an_estimate_is_of_the_mean(network):
    bounds, estimate = estimated_reliability(network, watch(), "sample", Sampling(1, 2000))
    assert_valid(bounds, value := brute.reliability(network))
    assert estimate.reliability == pytest.approx(float(value), abs=0.05)
    assert estimate.interval.gap < 0.08


def test_steps_under_a_deadline_share_the_risk_and_bound_the_others(monkeypatch):
    network, misses = link(dict.fromkeys(range(0, 2200, 20), 1), deadline=2), set()
    estimate_of = steps.Estimator.estimate
    monkeypatch.setattr(steps, "MOST_SAMPLED", 10)
    first, again = (
        estimated_reliability(network, watch(), "sample", Sampling(3, 500)) for _ in "ab"
    )
    assert first == again
    assert_valid(first[1].interval, of_link(network))
    assert first[1].interval.gap < 0.2
    estimator = steps.StepEstimator(network, Sampling(3, 10), watch())
    estimator.run(watch(), lambda: None)
    monkeypatch.setattr(
        steps.Estimator, "estimate", lambda x, m: misses.add(m) or estimate_of(x, m)
    )
    estimator.estimate()
    assert misses == {MISS / 10}


def test_sampled_importance_is_of_the_networks_own_components():
    network = bridge({1: 2, 3: 1})
    _, sampled = estimate_importance(network, watch(), Sampling(0, 20_000))
    for part, true in zip(sampled, measure_importance(network, watch())[2], strict=True):
        assert part.id == true.id
        assert part.improvement == pytest.approx(true.improvement, abs=0.01)


def test_commands_take_the_curve_or_say_what_to_do(tmp_path):
    network, plain = bridge({1: 1, 3: 3}), flowcert.load("bridge")
    result = flowcert.reliability(network)
    assert result.reliability == pytest.approx((0.98892 + 3 * 0.611415) / 4)
    assert flowcert.sweep(network, "budget", [99]).results[0].reliability == result.reliability
    assert flowcert.reliability(network, demand=3).reliability == pytest.approx(0.611415)
    assert flowcert.sweep(network, "demand", [1]).results[0].reliability == pytest.approx(0.98892)
    assert flowcert.levels(network).levels == flowcert.levels(plain).levels
    assert flowcert.enumerate(network, "paths").items == flowcert.enumerate(plain, "paths").items
    refused = [(flowcert.export, tmp_path / "a.lp"), (flowcert.reduce_by_currents, 1)]
    refused += [(flowcert.enumerate, what) for what in ("flows", "points", "upper-points")]
    for command, argument in refused:
        with pytest.raises(InputError, match="demand curve; give one demand, with --demand N"):
            command(network, argument)
    (_, *charts) = (axes for axes in flowcert.plot(network, result).axes if axes.get_title())
    assert charts[-1].get_title() == "The demand curve"
    assert math.isclose(charts[-1].patches[0].get_data().edges[1], 75)


def test_the_bypass_keeps_a_supply():
    flow = Commodity("f", None, "t", supply={"s": 300}, demand_curve={200: 1, 500: 1})
    network = with_bypass(link({1: 1}).replace(commodities=[flow]))
    assert_exact(compute_reliability(network, watch()), Fraction(3, 8))
