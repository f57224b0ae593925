"""Stock, prices, limits, targets and demand curves, below the proofs."""

import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

from flowcert.exact.assignment.accounts import Account
from flowcert.exact.assignment.evaluator import AssignmentEvaluator, new_engine
from flowcert.exact.assignment.exactly import exact_value
from flowcert.exact.assignment.exhaustive import exhaust
from flowcert.exact.assignment.general import GeneralEvaluator
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import Watch
from flowcert.heuristics.published.lin_yeh import assignment_ga
from flowcert.heuristics.settings import Settings
from flowcert.kinds.assignment import AssignmentKind
from flowcert.models.components import Commodity, Component, Edge
from flowcert.models.errors import InputError
from flowcert.models.network import Network
from flowcert.models.problems import AssignmentProblem
from tests import brute, strategies
from tests.exact.assignment.priced import assert_best, small_case


def series(stocks, slots=3, **terms):
    edges = [Edge(f"e{i}", i, i + 1, length=i + 1) for i in range(slots)]
    catalog = [
        Component(f"c{i}", 1, availability=0.9, stock=stock, price=10 * i + 5, uses={"kg": 3 - i})
        for i, stock in enumerate(stocks)
    ]
    problem = AssignmentProblem(catalog, **terms)
    return Network(edges, [Commodity("x", 0, slots, 1)], directed=True, problem=problem)


@given(strategies.priced_assignments())
def test_every_design_is_counted_and_listed_once(network):
    slots = Slots(network)
    listed = [tuple(slots.design(np.array(picks)).items()) for picks in slots.every()]
    assert sorted(listed) == sorted(tuple(x.items()) for x in brute.assignments(network))
    assert slots.count() == len(listed)
    account = Account.of(slots, None)
    prices = [brute.price(network, dict(design)) for design in listed]
    totals = account.totals(np.array(list(slots.every()))).tolist()
    assert [total * account.unit for total in totals] == prices
    assert (account.least, account.greatest) == (min(totals), max(totals))


@pytest.mark.parametrize("seed", range(80))
def test_both_evaluators_give_floats_and_fractions_that_agree_with_brute_force(seed):
    network, watch = strategies.random_priced_assignment(random.Random(seed), max_edges=4), Watch()
    slots = Slots(network)
    picks = slots.random(3, np.random.default_rng(0))
    true = [brute.reliability(brute.assigned(network, slots.design(row))) for row in picks]
    for engine in (new_engine(slots, watch), GeneralEvaluator(slots, watch)):
        expected = [(float(x), float(1 - x)) for x in true]
        np.testing.assert_allclose(engine.evaluate(picks, watch), expected, rtol=1e-9)
        assert [exact_value(engine, row, watch) for row in picks] == true


def test_random_designs_are_even_whatever_the_stock():
    evaluator = AssignmentEvaluator(series([0, 1, 2, "unlimited"]))
    counts = Counter(map(tuple, evaluator.random(19_000).tolist()))
    assert len(counts) == Slots(evaluator.network).count() == 19
    assert 880 < min(counts.values()) <= max(counts.values()) < 1120


def test_the_evaluator_keeps_the_stock_but_not_the_limits():
    evaluator = AssignmentEvaluator(series([0, 1, 2, "unlimited"], price_limit=1))
    batch = [[2, 2, 1], [3, 3, 3]]
    assert evaluator.price(batch).tolist() == [25 + 50 + 45, 35 * 6]
    assert evaluator.uses(batch, "kg").tolist() == [4, 0]
    assert evaluator.price(["c2", "c2", "c1"]) == 120
    assert evaluator.reliability(batch) == pytest.approx([0.729] * 2)
    assert evaluator.indices(evaluator.design(batch[0])).tolist() == batch[0]
    for row, message in [
        ([0, 3, 3], "'c0' is used but is out of stock: in 'e0'"),
        ([1, 1, 3], "'c1' is used more than once"),
        ([2, 2, 2], "'c2' is used more often than its stock of 2"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluator.reliability([row])


@pytest.mark.parametrize("seed", range(60))
def test_exhaustive_search_and_the_ga_keep_the_limits_and_the_target(seed):
    network, rows = small_case(seed)
    assert_best(network, rows, exhaust(network, Job()))
    outcome = assignment_ga(network, Job(), Settings(population=6, generations=4))
    if outcome.design is not None:
        ((price, works, _),) = [row for row in rows if row[2] == outcome.design]
        assert works >= (network.problem.target or 0)
        value = 1 - works if network.problem.target is None else price
        assert outcome.history[-1][1] == pytest.approx(float(value), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("terms", "names", "violation"),
    [
        ({"price_limit": 120, "target": 0.729}, "221", None),
        ({"price_limit": "119.99999999999999999"}, "221", "its price of 120 is above the limit"),
        ({"limits": {"kg": 3}}, "221", "it uses 4 of 'kg', above the limit of 3"),
        ({"target": "0.72900000000000000001"}, "221", "its reliability of 0.729 is below the"),
        ({"target": 0.729}, "023", "component 'c0' is used but is out of stock"),
    ],
)
def test_a_missed_limit_or_target_is_a_violation(terms, names, violation):
    network = series([0, 1, 2, "unlimited"], **terms)
    kind = AssignmentKind(network)
    design = kind.read_design([f"c{name}" for name in names])
    worth = kind.assess(design, Watch())
    assert [text.startswith(violation) for text in worth.violations] == [True] * bool(violation)
    assert worth.reliability == pytest.approx(0.729)
    assert worth.price == brute.price(network, design)
    assert worth.total == (worth.price if "target" in terms else None)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"price_limit": 30}, "the cheapest design costs 70, above the price limit of 30"),
        ({"limits": {"kg": 2}}, "every design uses 3 of 'kg' or more, above the limit of 2"),
        ({"price_limit": 70, "limits": {"kg": 3}}, "no design keeps all the limits at once"),
        ({"target": Fraction(73, 100)}, "no design reaches the target of 0.73"),
    ],
)
def test_an_impossible_problem_has_a_plain_reason(terms, reason):
    outcome = exhaust(series([1, 1, 1, 1], **terms), Job())
    assert (outcome.design, outcome.proved, outcome.reason) == (None, True, reason)
