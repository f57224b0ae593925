import math
import random
from fractions import Fraction

import pytest

from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.job import Job
from flowcert.models.files.checkpoint import Checkpoint
from tests import brute


def catalog(seed, count):
    """(price, unreliability) of some designs, with ties in both."""
    rng = random.Random(seed)
    prices = [Fraction(rng.randint(0, 3 * count), 3) for _ in range(count)]
    return [(p, round(math.exp(-4 * p / count) * rng.uniform(0.8, 1), 3)) for p in prices]


def settle(designs, job):
    front, calls = Front(job), []

    def solve(ceiling, step):
        calls.append(ceiling)
        within = [(loss, -price) for price, loss in designs if price < ceiling]
        loss, negated = min(within, default=(math.inf, None))  # Of the best, the dearest.
        if within:
            front.offer(-negated, loss, None)
        front.bound(ceiling, loss * (1 - step.gap))

    front.settle_by(solve)
    return front, len(calls)


@pytest.mark.parametrize("seed", range(30))
def test_the_epsilon_constraint_method_finds_the_whole_front(seed):
    designs = catalog(seed, seed * 2)
    front, calls = settle(designs, Job())
    expected = brute.front([(price, -loss) for price, loss in designs])
    assert [(point.price, -point.unreliability) for point in front.points] == expected
    assert calls <= 4 * len(designs) + 4


def test_a_gap_saves_most_of_the_work_and_covers_every_design():
    designs = catalog(0, 3000)
    front, calls = settle(designs, Job(gap=0.2))
    assert calls < settle(designs, Job())[1] / 2
    for price, loss in designs:
        assert min(x.unreliability for x in front.points if x.price <= price) <= loss * 1.2 + 1e-9


def test_bounds_hold_below_their_ceiling_only():
    front = Front(Job())
    front.bound(Fraction(5), 0.3)
    front.bound(Fraction(9), 0.1)
    front.bound(Fraction(3), 0.2)
    assert [front.least(Fraction(x)) for x in (0, 3, 5, 6, 9, 10)] == [
        math.inf,
        0.3,
        0.3,
        0.1,
        0.1,
        0,
    ]
    assert [front.least(Fraction(x), inclusive=True) for x in (0, 5, 9)] == [0.3, 0.1, 0]
    front.bound(Fraction(9), 0.4)
    assert front.least(Fraction(1)) == 0.4


def test_a_front_and_the_search_in_hand_are_resumed(tmp_path):
    def job():
        return Job(checkpoint=Checkpoint(tmp_path / "run", "digest"))

    front, _ = settle(catalog(1, 20), job())
    front.save()
    again, calls = settle([], job())
    assert (again.points, calls) == (front.points, 0)
    job().checkpoint.part("a").save("tree", [1])
    assert job().checkpoint.part("a").load("tree") == [1]
    assert job().checkpoint.part("b").load("tree") is None
