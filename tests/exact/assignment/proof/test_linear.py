"""No bound and no reduction may lose a design: checked node by node against all designs."""

import heapq
import random
from itertools import islice

import numpy as np
import pytest

from flowcert.exact.assignment.evaluator import engine_for
from flowcert.exact.assignment.proof import branching, linear
from flowcert.exact.assignment.proof.branching import split
from flowcert.exact.assignment.proof.jensen import log_bound
from flowcert.exact.assignment.proof.mccormick import hazard_slopes, plane_under
from flowcert.exact.assignment.proof.region import narrow
from flowcert.exact.diagrams.binary import unreliability
from flowcert.exact.runtime.branch_and_bound import WORST, Score, cutoff
from flowcert.exact.runtime.watch import Watch
from flowcert.instances import load
from tests.exact.assignment.meshes import priced_mesh
from tests.exact.assignment.proof.cases import all_designs, long_chain_case, random_case


class Listed:
    """A search that never lists, and all the designs that it keeps as counts, sums and values."""

    def __init__(self, network):
        self.search = search = linear.LinearSearch(engine_for(network, Watch()), Watch())
        search.listed = 1
        model, (picks, values) = search.model, all_designs(network)
        self.optimum = values.min()
        type_of = np.full(len(model.slots.entries), -1)
        for t, rows in enumerate(model.types):
            type_of[rows] = t
        types = type_of[picks[:, model.filled]]
        kept = np.flatnonzero((types >= 0).all(axis=1))
        sums = model.sums
        counts = np.zeros((len(kept), len(sums.need), len(sums.stock)), np.int64)
        for place, g in enumerate(np.repeat(np.arange(len(sums.need)), sums.need.sum(axis=1))):
            counts[np.arange(len(kept)), g, types[kept, place]] += 1
        first = list({row.tobytes(): i for i, row in enumerate(counts)}.values())
        self.counts, self.values = counts[first], values[kept][first]
        self.sums = sums.offset + (self.counts[:, sums.chain] * sums.value).sum(axis=2)
        for first, second in search.ordered:
            kept = self.sums[:, first] <= self.sums[:, second]
            self.counts, self.values, self.sums = (
                self.counts[kept],
                self.values[kept],
                self.sums[kept],
            )
        flows = search.flows
        affordable = self.sums[:, sums.first_cost :] @ flows.units.T <= flows.limit
        self.verdicts = np.where(affordable, 1, -1)

    def inside(self, region):
        least, most, low, high = region.limits
        counts = ((least <= self.counts) & (self.counts <= most)).all(axis=(1, 2))
        sums = ((low <= self.sums) & (self.sums <= high)).all(axis=1)
        verdicts = (self.verdicts * region.verdicts >= 0).all(axis=1)
        return counts & sums & verdicts & (self.values < region.target)


def check_every_node(rng, most_nodes=60):
    listed = Listed(random_case(rng))
    search = listed.search
    assert listed.values.min() == pytest.approx(listed.optimum, rel=1e-12, abs=0)
    value = rng.choice(
        [1.0, min(1.0, listed.optimum * 1.01), *np.quantile(listed.values, [0.02, 0.3])]
    )
    best, heap = Score(0, float(value)), [search.root()]
    for _ in range(most_nodes):
        if not heap or heap[0].bound >= cutoff(best):
            break
        branch = heapq.heappop(heap)
        children, found, _ = search.expand(branch, best, Watch())
        limit = cutoff(min(best, found.score) if found else best).unreliability
        lost = listed.inside(search.region(branch)) & (listed.values < limit)
        lost &= listed.values >= branch.bound.unreliability
        for child in children:
            inside = listed.inside(search.region(child))
            assert (listed.values[inside & lost] >= child.bound.unreliability).all()
            lost &= ~inside
            heapq.heappush(heap, child)
        assert not lost.any()


@pytest.mark.parametrize("seed", range(40))
def test_children_keep_every_better_design_above_their_bounds(seed):
    check_every_node(random.Random(seed), 25)


def test_a_target_loses_no_design_on_either_side(monkeypatch):
    monkeypatch.setattr(branching, "TIGHT_SHARE", 0)
    monkeypatch.setattr(branching, "TARGET_GAP", 0.5)
    targets = 0
    for seed in range(45, 60):
        listed = Listed(random_case(random.Random(seed)))
        search, values = listed.search, np.unique(listed.values)
        for start in values[[min(1, len(values) - 1), len(values) // 2]]:
            best, search.listed = Score(0, float(start)), 1
            heap, found, _ = search.expand(search.root(), best, Watch())
            if not heap or search.region(heap[0]).target == np.inf:
                continue
            best, search.listed, targets = min(best, found.score), 100, targets + 1
            below, above = map(search.region, heap)
            assert below.bound < below.target == above.bound < above.target
            while heap and heap[0].bound < cutoff(best):
                assert min(heap[0].bound, best).unreliability <= listed.optimum * (1 + 1e-9)
                children, found, _ = search.expand(heapq.heappop(heap), best, Watch())
                best, heap = min(best, found.score) if found else best, sorted(heap + children)
            assert best.unreliability == pytest.approx(listed.optimum, rel=1e-9, abs=0)
    assert targets >= 5


def test_a_ladder_of_targets_loses_no_design_on_any_rung(monkeypatch):
    monkeypatch.setattr(branching, "TIGHT_SHARE", 0)
    monkeypatch.setattr(branching, "LADDER_SLOTS", 0)
    ladders = 0
    for seed in range(4):
        listed = Listed(priced_mesh(2, 3, 7, 2, 52, seed=seed))
        search, values = listed.search, np.unique(listed.values)
        for start in values[[1, len(values) // 2]]:
            best, search.listed = Score(0, float(start)), 1
            with monkeypatch.context() as without:
                without.setattr(branching, "RUNGS", 0)
                plain = search.expand(search.root(), best, Watch())[0]
            heap, found, _ = search.expand(search.root(), best, Watch())
            best, search.listed = min(best, found.score) if found else best, 100
            rungs = list(map(search.region, heap))
            if len(rungs) > 2 and rungs[0].near_target:
                ladders += 1
                assert heap[0].bound == plain[0].bound
                assert [r.target for r in rungs] == [*(r.bound for r in rungs[1:]), np.inf]
            while heap and heap[0].bound < cutoff(best):
                assert min(heap[0].bound, best).unreliability <= listed.optimum * (1 + 1e-9)
                children, found, _ = search.expand(heapq.heappop(heap), best, Watch())
                best, heap = min(best, found.score) if found else best, sorted(heap + children)
            assert best.unreliability == pytest.approx(listed.optimum, rel=1e-9, abs=0)
    assert ladders >= 4


@pytest.mark.parametrize("seed", range(20))
def test_a_split_keeps_every_design_however_poor(monkeypatch, seed):
    listed = Listed(random_case(random.Random(seed)))

    def checked(relaxation, covers):
        parts = split(relaxation, covers)
        kept = np.any([listed.inside(part) for part in parts], axis=0)
        assert (kept == listed.inside(relaxation.region)).all()
        return parts

    monkeypatch.setattr(linear, "split", checked)
    waiting = [listed.search.root()]
    for branch in islice(waiting, 25):
        waiting += listed.search.expand(branch, WORST, Watch())[0]


def check_bounds_at_random_points(rng):
    listed, draw = Listed(random_case(rng).replace(budget=None)), np.random.default_rng(0)
    search, sums = listed.search, listed.search.model.sums
    tests = search.flows.tests(np.ones(0, bool), Watch())
    for _ in range(10):
        region, some = search.region(search.root()), draw.integers(len(listed.values), size=3)
        if rng.random() < 0.5:
            region.limits.low[:] = listed.sums[some].min(axis=0)
            region.limits.high[:] = listed.sums[some].max(axis=0)
        if rng.random() < 0.5:
            region.limits.least[:] = listed.counts[some].min(axis=0)
        inside = listed.inside(region)
        assert narrow(sums, region.limits)
        assert (listed.inside(region) == inside).all()
        least, _, low, high = region.limits
        values = listed.values[inside] * (1 + 1e-13) + 1e-300
        assert (unreliability(tests, low) * (1 - 1e-12) <= values).all()
        plane = plane_under(tests, low, high, listed.sums[some].mean(axis=0).clip(low, high))
        level, slopes = hazard_slopes(plane, low, high)
        assert (level + (listed.sums[inside] - low) @ slopes <= values).all()
        bound = log_bound(tests, sums, region.limits, listed.counts[some].mean(axis=0))
        if bound is not None:
            logs = bound.constant + ((listed.counts[inside] - least) * bound.prices).sum(
                axis=(1, 2)
            )
            assert (logs <= np.log(values)).all()


@pytest.mark.parametrize("seed", range(30))
def test_each_bound_holds_wherever_it_is_aimed(seed):
    check_bounds_at_random_points(random.Random(1000 + seed))


def test_chords_over_the_ends_of_a_range_stay_below_every_design():
    lefts = rights = 0
    for seed in range(30):
        listed = Listed(long_chain_case(random.Random(seed)).replace(budget=None))
        search, draw = listed.search, np.random.default_rng(seed)
        sums, tests = search.model.sums, search.flows.tests(np.ones(0, bool), Watch())
        for size in [2, 3, 4, 8] * 10:
            region, some = search.region(search.root()), draw.integers(len(listed.sums), size=size)
            least, _, low, high = region.limits
            low[:], high[:] = listed.sums[some].min(axis=0), listed.sums[some].max(axis=0)
            assert narrow(sums, region.limits)
            aim = np.average(listed.counts[some], axis=0, weights=draw.random(size) ** 4)
            if (bound := log_bound(tests, sums, region.limits, aim)) is None:
                continue
            inside, facts = listed.inside(region), bound.spread.facts
            rises = ((listed.counts[inside] - least) * bound.prices).sum(axis=(1, 2))
            assert (bound.constant + rises <= np.log(listed.values[inside]) + 1e-13).all()
            curved = (facts["count"] > 0) & (facts["chord"] == 0)
            lefts += (facts["left"] > low)[curved].any()
            rights += (facts["right"] < high)[curved].any()
    assert min(lefts, rights) >= 20


@pytest.mark.parametrize(("budget", "pairs"), [(None, 4), (200, 2)])
def test_the_symmetries_of_the_bridge_are_found(budget, pairs):
    network = load("bridge-assignment").replace(budget=budget)
    assert len(linear.LinearSearch(engine_for(network, Watch()), Watch()).ordered) == pairs
