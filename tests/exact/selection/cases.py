"""Selection problems for the tests, and how their answers are checked."""

import pytest

from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job, tolerance
from flowcert.exact.selection.front import trace
from flowcert.exact.selection.proof import prove
from flowcert.models.variations import vary
from tests import brute


def close(value):
    return pytest.approx(float(value), rel=1e-9, abs=1e-300)


def check_proof(network, rows, job=None):
    """Prove it from nothing and from the runner-up. `rows` are brute force's priced designs."""
    target = network.problem.target
    best = brute.best_priced(rows, target)
    worse = [
        x for x in rows if best and (x[1] != best[1] or (target is not None and x[0] != best[0]))
    ]
    runner_up = brute.best_priced(worse, target)
    for start in [None, runner_up[2]] if runner_up else [None]:
        outcome = prove(network, job or Job(), start)
        assert outcome.proved
        if best is None:
            assert outcome.design is None
            assert outcome.reason
            continue
        price, reliability = next(x[:2] for x in rows if same(x[2], outcome.design))
        loss = float(1 - best[1])
        assert float(1 - reliability) <= loss + tolerance(loss)
        assert loss - tolerance(loss) <= outcome.least_unreliability <= loss * (1 + 1e-12)
        if target is not None:
            assert reliability >= target
            assert price == best[0] == outcome.least_total


def same(a, b):
    return all(sorted(a[slot]) == sorted(b[slot]) for slot in a)


def check_front(network, rows, gap=0.0):
    job = Job(gap=gap)
    trace(vary(network, target="none"), job, front := Front(job))
    assert all(map(front.settled, front.steps()))
    for point in front.points:
        price, reliability = next(x[:2] for x in rows if same(x[2], point.design))
        assert (point.price, point.unreliability) == (price, close(1 - reliability))
    for price, reliability in staircase(rows):
        loss = float(1 - reliability)
        best = min(point.unreliability for point in front.points if point.price <= price)
        assert best <= (loss + tolerance(loss)) * (1 + gap)
        assert front.least(price, inclusive=True) <= loss * (1 + 1e-12)
    return front


def staircase(rows):
    steps = []
    for price, reliability, _ in sorted(rows, key=lambda row: (row[0], -row[1])):
        if not steps or reliability > steps[-1][1]:
            steps.append((price, reliability))
    return steps
