"""Selection problems for the tests, and how their answers are checked."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job, tolerance
from flowcert.exact.selection import dolls, front, tree
from flowcert.exact.selection.depth_first import CALL_WORK
from flowcert.exact.selection.proof import prove
from flowcert.models.capacity import Capacity
from flowcert.models.components import Commodity, Component, Edge
from flowcert.models.network import Network, changed
from flowcert.models.problems import SelectionProblem
from flowcert.models.variations import vary
from tests import brute

# No two edges at one end of this are in series or in parallel, so its layers stay apart.
MESH = ["sa", "sb", "ab", "ac", "bc", "bt", "ct"]
LADDER = ["sa", "ab", "bt", "sc", "sc", "ct", "bc"]  # Here some are.


def mesh(rng, *, target=None, limits=0, curve=False, long=False, pairs=None):
    """Some thousands of designs. Prices that are `long` do not fit in 64 bits as whole numbers."""
    names = ["mass", "room"][:limits]
    catalog = [
        Component(
            f"k{units}{number}",
            {"units": units, "availability": rng.choice([0.7, 0.8, 0.9, 0.95])},
            price=rng.randint(2 * units, 4 * units),
            uses={name: rng.randint(1, 9) for name in names},
        )
        for units, number in product((1, 2), range(2))
    ]
    edges = [
        Edge(
            f"e{i}",
            *ends,
            length=rng.randint(1, 5) + long * Fraction(rng.randint(0, 2), 10**22),
            candidates=[entry.id for entry in rng.sample(catalog, 2 + (i % 3 == 0))],
            copies=(0, 1),
        )
        for i, ends in enumerate(pairs or rng.choice([MESH, LADDER]))
    ]
    demand = {"demand_curve": {1: 3, 2: 1, 3: 1}} if curve else {"demand": rng.randint(1, 2)}
    problem = SelectionProblem(
        catalog,
        price_limit=rng.randint(50, 80) if target is None else None,
        limits={name: rng.randint(18, 26) for name in names},
        target=target,
    )
    return Network(edges, [Commodity("f", "s", "t", **demand)], directed=False, problem=problem)


def meshes(rng):
    return mesh(
        rng,
        target=rng.choice([None, None, 0.53, 0.77]),
        limits=rng.choice([0, 0, 1, 2]),
        curve=rng.random() < 0.3,
        long=rng.random() < 0.25,
    )


def series(catalogs, demand=1, copies=(1, 1), **terms):
    """A slot for each list of (capacity, availability, price)."""
    entries = [
        [Component(f"{i}-{k}", c, availability=a, price=p) for k, (c, a, p) in enumerate(catalog)]
        for i, catalog in enumerate(catalogs)
    ]
    edges = [
        Edge(f"s{i}", i, i + 1, candidates=[x.id for x in own], copies=copies)
        for i, own in enumerate(entries)
    ]
    problem = SelectionProblem([x for own in entries for x in own], **terms)
    return Network(edges, [Commodity("f", 0, len(edges), demand)], directed=True, problem=problem)


def priced_meshes(network):
    """As brute.priced_designs, but in floats, over a table of all states and all designs."""
    catalog = {entry.id: entry for entry in network.problem.components}
    full = network.with_components(changed(e, capacity=Capacity.of(2)) for e in network.edges)
    fails = 0
    for share, step in full.steps:
        works = np.zeros((3,) * len(full.edges), bool)
        for flow in brute.flows(step):
            works[tuple(slice(load, None) for load in brute.loads(step, flow))] = True
        fails = fails + float(share) * ~works
    options = [[(), *((name,) for name in edge.candidates)] for edge in network.edges]
    for own in options:
        pmfs = [(*catalog[x[0]].capacity.probabilities, 0)[:3] if x else (1, 0, 0) for x in own]
        fails = np.tensordot(fails, pmfs, (0, 1))

    def totals(amount):
        rows = [
            np.array([amount(edge, catalog[x[0]]) if x else 0 for x in own], object)
            for edge, own in zip(network.edges, options, strict=True)
        ]
        return sum(np.ix_(*rows))

    scale, problem = math.lcm(*(edge.length.denominator for edge in network.edges)), network.problem
    prices = totals(lambda edge, entry: int(edge.length * entry.price * scale))
    kept = prices <= int((problem.price_limit or 10**6) * scale)
    for name, limit in (problem.limits or {}).items():
        kept &= totals(lambda _, entry, name=name: int(entry.uses[name])) <= int(limit)
    designs = (dict(zip(network.index, x, strict=True)) for x in product(*options))
    rows = zip(kept.flat, prices.flat, fails.ravel().tolist(), designs, strict=True)
    return [(Fraction(p, scale) if scale > 1 else p, 1 - u, x) for ok, p, u, x in rows if ok]


def without_shortcuts(patch, table_work=10**9, task_work=300):
    """Every stage of the bounds is reached, and the last search is split into many tasks."""
    patch.setattr(dolls, "TABLE_WORK", (table_work // 10, table_work))
    patch.setattr(dolls, "TRIAL_WORK", (1, 1))
    patch.setattr(dolls, "TRIAL_SHARE", 0)
    patch.setattr(dolls, "SPAN", 2)
    for module in (tree, front):
        patch.setattr(module, "TASK_WORK", CALL_WORK + task_work)


def close(value):
    return pytest.approx(float(value), rel=1e-9, abs=1e-300)


def looked_up(rows):
    """A function from a design to its price and reliability. It fails for one that is illegal."""
    table = {tuple(design.values()): (price, chance) for price, chance, design in rows}
    return lambda design: table[tuple(map(tuple, design.values()))]


def check_proof(network, rows, gap=0.0):
    """Prove it from nothing and from the runner-up. `rows` are brute force's priced designs."""
    target, worth = network.problem.target, looked_up(rows)
    target = target if target is None or not rows else type(rows[0][1])(target)
    if (best := brute.best_priced(rows, target)) is None:
        outcome = prove(network, Job())
        assert (outcome.proved, outcome.design, bool(outcome.reason)) == (True, None, True)
        return
    loss = float(1 - best[1])
    worse = [x for x in rows if x[1] < best[1] - 1e-9 or (target is not None and x[0] != best[0])]
    runner_up = brute.best_priced(worse, target)
    for start in [None, runner_up[2]] if runner_up else [None]:
        outcome = prove(network, Job(gap=gap), start)
        price, reliability = worth(outcome.design)
        assert outcome.proved or gap
        if target is not None:
            assert reliability >= target
            assert price * (1 - Fraction(gap)) <= outcome.least_total <= best[0]
        if target is None or outcome.proved:
            own = float(1 - reliability)
            assert own * (1 - gap) - tolerance(own) <= outcome.least_unreliability
            assert outcome.least_unreliability <= loss * (1 + 1e-12)


def traced(network, job):
    front.trace(vary(network, target="none"), job, found := Front(job))
    return found


def check_front(network, rows, gap=0.0):
    found = traced(network, Job(gap=gap))
    assert all(map(found.settled, found.steps()))
    check_points(found, rows)
    for price, reliability in staircase(rows):
        loss = float(1 - reliability)
        best = min(point.unreliability for point in found.points if point.price <= price)
        assert best <= (loss + tolerance(loss)) * (1 + gap)
    return found


def check_points(found, rows):
    """The points are as stated, and no design beats the bounds."""
    worth = looked_up(rows)
    for point in found.points:
        price, reliability = worth(point.design)
        assert (point.price, point.unreliability) == (price, close(1 - reliability))
    for price, reliability in staircase(rows):
        assert found.least(price, inclusive=True) <= float(1 - reliability) * (1 + 1e-12)


def staircase(rows):
    best, steps = {}, []
    for price, reliability, _ in rows:
        best[price] = max(reliability, best.get(price, -1))
    for price, reliability in sorted(best.items()):
        if not steps or reliability > steps[-1][1]:
            steps.append((price, reliability))
    return steps
