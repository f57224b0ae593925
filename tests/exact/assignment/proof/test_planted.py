"""Problems far too large to list: a planted design that beats the cutoff must never be lost."""

import random

import numpy as np
import pytest

from flowcert.exact.assignment.evaluator import engine_for
from flowcert.exact.assignment.proof import simplex
from flowcert.exact.assignment.proof.branching import split
from flowcert.exact.assignment.proof.budget_branching import Covers
from flowcert.exact.assignment.proof.linear import LinearSearch
from flowcert.exact.assignment.proof.relaxation import Relaxation
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.instances import load
from flowcert.models.capacity import Capacity
from flowcert.models.components import Commodity, Component, Edge
from flowcert.models.network import Network
from flowcert.models.problems import AssignmentProblem

STYLES = {
    "binomial": lambda rng: Capacity.binomial(rng.randint(2, 4), f"0.{rng.randint(80, 99)}", 1),
    "sure": lambda rng: Capacity.binomial(3, "0." + "9" * rng.randint(6, 9) + "5", 1),
    "close": lambda rng: Capacity.binomial(3, f"0.9{rng.randint(0, 99):09}", 1),
    "gaps": lambda rng: Capacity.from_odds(
        {k: rng.choice([1, 7, 100]) * 10**k for k in (0, *sorted(rng.sample(range(1, 5), 2)))}
    ),
}


def long_bridge(style, budget):
    """A bridge of fifteen slots, with thirty components."""
    rng, edges = random.Random(0), []
    for name in ("sa", "at", "ab", "sb", "bt"):
        stops = name[0], f"{name}1", f"{name}2", name[1]
        edges += [Edge(f"{name}-{k}", *stops[k : k + 2]) for k in range(3)]
    lines = [Component(f"l{i}", STYLES[style](rng), cost=rng.randint(1, 9)) for i in range(30)]
    demand, problem = [Commodity("x", "s", "t", 3)], AssignmentProblem(lines)
    return Network(edges, demand, directed=False, budget=budget, problem=problem)


class Planted:
    """A design that is the better for more `steps`, with a cutoff just above it."""

    def __init__(self, network, steps):
        self.search = search = LinearSearch(engine_for(network, Watch()), Watch())
        model, rng = search.model, np.random.default_rng(steps)
        sums = model.sums
        chains = np.repeat(np.arange(len(sums.need)), sums.need.sum(axis=1))
        # The types of the slots, then those that are left over.
        order = model.rounded(rng.random(search.region(search.root()).centre.shape))
        left = sums.stock - np.bincount(order, minlength=len(sums.stock))
        order = np.concatenate([order, np.repeat(np.arange(len(left)), left)])
        for _ in range(steps):
            rows = np.tile(order, (200, 1))
            for row, (i, j) in zip(rows[1:], rng.integers(len(order), size=(199, 2)), strict=True):
                if sums.catalog[row[i]] == sums.catalog[row[j]]:
                    row[i], row[j] = row[j], row[i]
            order = rows[np.argmin(self.values(rows[:, : len(chains)]))]
        self.value = self.values(order[None, : len(chains)])[0]
        self.counts = np.zeros((len(sums.need), len(sums.stock)))
        np.add.at(self.counts, (chains, order[: len(chains)]), 1)
        self.sums, flows = model.sums.at(self.counts), search.flows
        self.verdicts = np.where(flows.units @ self.sums[sums.first_cost :] <= flows.limit, 1, -1)

    def values(self, types):
        return self.search.engine.evaluate(self.search.model.representatives(types), Watch())[:, 1]

    def relaxation(self, region, watch):
        search = self.search
        return Relaxation(search.model, search.flows, [], region, self.value * (1 + 1e-12), watch)

    def inside(self, region):
        least, most, low, high = region.limits
        return (
            ((least <= self.counts) & (self.counts <= most)).all()
            and ((low <= self.sums) & (self.sums <= high)).all()
            and (self.verdicts * region.verdicts >= 0).all()
        )

    def follow(self, depth):
        """Go down the tree through the regions that hold the design."""
        search = self.search
        covers = Covers(search.model, search.flows.branches) if len(self.verdicts) else None
        region = search.region(search.root())
        for _ in range(depth):
            relaxation = self.relaxation(region, Watch())
            relaxation.tighten()
            assert self.inside(region)
            assert region.bound <= self.value
            if (region.limits.least == region.limits.most).all():
                return
            parts = [part for part in split(relaxation, covers) if self.inside(part)]
            assert parts
            region = parts[0]


@pytest.mark.parametrize("steps", [3, 60])
@pytest.mark.parametrize("budget", [None, 90])
@pytest.mark.parametrize("style", STYLES)
def test_a_planted_design_is_kept(style, budget, steps):
    Planted(long_bridge(style, budget), steps).follow(30)


def test_a_planted_design_is_kept_at_full_size():
    Planted(load("oct-assignment"), 300).follow(30)


def test_a_ruined_simplex_loses_no_design(monkeypatch):
    rng, solve = np.random.default_rng(0), simplex.solve

    def ruined(lp, steps, deduce):
        m = lp.size["rows"]
        lp.inverse[:m, :m] *= rng.normal(1, rng.choice([1e-6, 0.01, 1]), (m, m))
        return solve(lp, steps, deduce)

    monkeypatch.setattr(simplex, "solve", ruined)
    Planted(long_bridge("binomial", None), 60).follow(20)


def test_probing_stops_with_the_watch():
    planted = Planted(long_bridge("binomial", None), 3)
    relaxation = planted.relaxation(planted.search.region(planted.search.root()), Watch())
    relaxation.bound()
    ends = [(1 + f, True) for f in range(relaxation.hazards)]
    with pytest.raises(Stopped):
        simplex.probe(relaxation.lp, ends, 20, simplex.deduce, Watch(0))
