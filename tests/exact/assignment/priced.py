"""Assignments with prices, and what brute force says of them."""

import random
from functools import cache

from flowcert.exact.runtime.job import tolerance
from flowcert.models.network import changed
from flowcert.models.problems import AssignmentProblem
from tests import brute, strategies


def with_terms(network, **terms):
    problem = network.problem
    terms = {name: getattr(problem, name) for name in ("price_limit", "limits", "target")} | terms
    catalogs = problem.edge_components, problem.node_components
    return network.replace(problem=AssignmentProblem(*catalogs, **terms))


def for_money(network, stock=None, **terms):
    """The same with each line's cost as its price too."""
    lines = [changed(x, price=x.cost, stock=stock) for x in network.problem.edge_components]
    return network.replace(problem=AssignmentProblem(lines, **terms))


@cache
def small_case(seed):
    """A network and its `priced_designs`. A target is often some design's very reliability."""
    rng = random.Random(seed)
    network = strategies.random_priced_assignment(rng)
    rows = brute.priced_designs(network)
    if rows and rng.random() < 0.3:
        network = with_terms(network, target=rng.choice(rows)[1])
    return network, rows


def assert_best(network, rows, outcome):
    target = network.problem.target
    best = brute.best_priced(rows, target)
    assert outcome.proved
    if best is None:
        assert outcome.design is None
        assert outcome.reason
        return
    ((price, works, _),) = [row for row in rows if row[2] == outcome.design]
    loss = float(1 - works)
    assert loss - tolerance(loss) <= outcome.least_unreliability <= (1 - best[1]) * (1 + 1e-13)
    if target is not None:
        assert works >= target
        assert price == best[0] == outcome.least_total
