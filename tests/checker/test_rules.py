"""Whatever a rule accepts, with any hints, holds for every design of the region."""

import math
import random
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from flowcert.checker.diagram import Diagram, corner, diagram
from flowcert.checker.limits import Rejected
from flowcert.checker.linear import combine, narrow
from flowcert.checker.region import Results, first_region, split
from flowcert.checker.rounding import hazard
from flowcert.checker.rows import Phi, jensen, plane
from flowcert.checker.statement import bill, broken_limit
from tests.checker import prover

LONG = Context(60)
seeds = pytest.mark.parametrize("seed", range(16))


@pytest.fixture(autouse=True)
def _as_in_verify():
    with np.errstate(all="ignore"):
        yield


def log(x):
    return Fraction(LONG.ln(LONG.divide(x.numerator, x.denominator)))


@cache
def case(seed):
    """A setup whose ceiling is the unreliability of a middling design, and all its designs."""
    rng = random.Random(seed)
    while True:
        network = prover.network_of(prover.random_case(rng, 130)[1])
        setup = prover.setup_of(network, prover.plain_setup(network, rng))
        designs = prover.designs_of(setup)
        if values := sorted(x.unreliability for x in designs if 0 < x.unreliability < 1):
            setup.statement.ceiling = values[len(values) // 2]
            return setup, designs


def around(setup, designs):
    """The least region that holds these designs, with a diagram."""
    counts, sums = np.array([x.counts for x in designs]), np.array([x.sums for x in designs], float)
    room = np.where(np.arange(setup.sums) < setup.tests, 1e-15, 0)
    ranges = counts.min(0), counts.max(0), sums.min(0) * (1 - room), sums.max(0) * (1 + room)
    region = first_region(setup)._replace(
        **dict(zip(("least", "most", "low", "high"), ranges, strict=True))
    )
    kept, loads = setup.network.loads(setup.network.flows, setup.network.least)
    return diagram(setup, region, prover.diagram_step(setup, loads[kept]))


def regions(seed, count):
    (setup, designs), rng = case(seed), random.Random(seed)
    for _ in range(count):
        region = around(setup, rng.sample(designs, min(len(designs), rng.choice([1, 2, 3, 8]))))
        yield rng, setup, region, [x for x in designs if x.inside(region)]


def jensen_step(rng, setup, region):
    """Shares near the best ones at the lows, where the row is tightest."""
    values, odds, noise = [1.0, 0.0], [], rng.choice([0, 0, 3000])
    for k, (down, up) in zip(region.diagram.test[2:], region.diagram.children[2:], strict=True):
        a, b = -math.expm1(-region.low[k]) * values[down], math.exp(-region.low[k]) * values[up]
        values.append(a + b)
        best = round(4096 * math.log(a / b) + rng.gauss(0, noise)) if a and b else 0
        odds.append(-160_000 if not a else 160_000 if not b else best)
    spread = [
        [
            k,
            *rng.choices([0, 0, 9, 40, 64, 64], k=2),
            *(rng.choice([0, 1, 5, 9]) for _ in np.flatnonzero(setup.line_sum == k)),
        ]
        for k in range(setup.tests)
        if rng.random() < 0.5
    ]
    return {"odds": odds, "spread": spread}, values[region.diagram.root]


def plane_step(rng, setup):
    return {"near": [rng.randint(0, 1024) for _ in range(setup.tests)]}


@seeds
def test_rows_are_below_the_unreliability(seed):
    for rng, setup, region, inside in regions(seed, 6):
        ceiling = setup.statement.ceiling
        step, at_lows = jensen_step(rng, setup, region)
        row = plane(setup, region, plane_step(rng, setup))
        assert all(x.value(row) <= x.unreliability - ceiling for x in inside)
        if (region.least == region.most).all():
            assert inside[0].value(row) > at_lows - ceiling - 1e-12
        if at_lows:
            row = jensen(setup, region, step)
            assert all(x.value(row) <= log(x.unreliability / ceiling) for x in inside)
        else:
            with pytest.raises(Rejected):
                jensen(setup, region, step)


@pytest.fixture
def known(monkeypatch):
    """Makes a rule return all that it can conclude."""

    def taken(self, region, known):
        return None if known.is_empty(self._setup) else known

    monkeypatch.setattr(Results, "taken", taken)


@seeds
def test_narrow_keeps_every_design(seed, known):
    for rng, setup, region, _ in regions(seed, 5):
        whole = first_region(setup)
        low = np.array([rng.choice([0, 0, 0, x]) for x in region.low])
        high = np.array([rng.choice([math.inf, math.inf, x]) for x in region.high])
        region = whole._replace(low=low, high=high, least=rng.choice([whole, region]).least)
        after = narrow(setup, region, {})
        assert all(x.inside(after) for x in case(seed)[1] if x.inside(region))


@seeds
def test_combine_keeps_every_counterexample(seed, known):
    for rng, setup, region, inside in regions(seed, 4):
        instance = setup.instance
        step, at_lows = jensen_step(rng, setup, region)
        rows = {0: plane(setup, region, plane_step(rng, setup))}
        rows |= {5: jensen(setup, region, step)} if at_lows else {}
        inside = [x for x in inside if x.unreliability <= setup.statement.ceiling]
        inside = [x for x in inside if not broken_limit(instance, x.choices)]

        def some(numbers, share, least=0, rng=rng):
            chosen = [n for n in numbers if rng.random() < share]
            return [[n, rng.uniform(least, 1) * rng.choice([1, 0.01])] for n in chosen]

        for _ in range(8):
            step = {
                "rows": some(rows, 0.7),
                "limits": some(
                    [i for i, x in enumerate(setup.charges) if x[0] in instance.limits], 0.5
                ),
                "stock": some(range(len(setup.stock) - 1), 0.1),
                "links": some(range(setup.sums), 0.05, -1),
                "counts": [[0, 0, 99]],
            }
            after = combine(setup, region, step, rows)
            assert all(after and x.inside(after) for x in inside)


@seeds
def test_corner_keeps_every_counterexample(seed):
    for rng, setup, region, inside in regions(seed, 4):
        inside = [x for x in inside if x.unreliability <= setup.statement.ceiling]
        for k in rng.choices(region.diagram.test[2:].tolist() or [0], k=4):
            high = rng.uniform(region.low[k], region.high[k])
            try:
                after = corner(setup, region, {"sums": [[k, region.low[k].item(), high.item()]]})
            except Rejected:
                continue
            assert all(after and x.inside(after) for x in inside)


@seeds
def test_splits_lose_no_design_and_a_diagram_loses_no_flow(seed):
    for rng, setup, region, inside in regions(seed, 4):
        flows, instance = setup.network.flows, setup.instance
        if instance.budget is not None and (units := rng.choice(flows.units)).any():
            flow = [
                [setup.charge_sum(c, instance.keys.index(key)), int(units[i, chain.members[0]])]
                for c, chain in enumerate(setup.chains)
                for i, key in enumerate(instance.costs)
            ]
            cheap, region = split(setup, region, {"rule": "split", "flow": flow})
            dear = [x for x in inside if x.value(region.flow_rows[0]) <= 0]
            assert [x for x in inside if x.value(cheap.flow_rows[0]) > 0] == dear
            inside = dear
        k = rng.randrange(setup.sums)
        a = rng.choice([0, 1, 0.5])
        try:
            parts = split(setup, region, {"rule": "split", "sum": k, "high": a, "low": a + 1})
            assert all(x.inside(parts[0]) or x.inside(parts[1]) for x in inside)
        except Rejected:
            pass
        loads = setup.network.loads(flows, setup.network.least)[1]
        step = prover.diagram_step(setup, [x for x in loads if rng.random() < 0.6])
        try:
            fewer = diagram(setup, region, step).diagram
        except Rejected:
            continue
        for x in inside:
            value = fewer.unreliability(np.array(x.sums[: setup.tests], float)[:, None])[0]
            assert value <= x.unreliability


def test_a_diagram_is_accepted_just_if_it_is_monotone():
    rng, setup = random.Random(0), case(0)[0]
    for _ in range(150):
        tests, nodes = [-1, -1], []
        for k in sorted(rng.choices(range(3), k=rng.randint(1, 4))):
            nodes.append([k, *sorted(rng.choices([i for i, t in enumerate(tests) if t < k], k=2))])
            tests.append(k)
        tables = [[False] * 8, [True] * 8]
        for k, down, up in nodes:
            tables.append([tables[up if state >> k & 1 else down][state] for state in range(8)])
        monotone = all(t[s] <= t[s | 1 << k] for t in tables for s in range(8) for k in range(3))
        try:
            Diagram(setup, {"root": len(tests) - 1, "nodes": [x for node in nodes for x in node]})
        except Rejected:
            assert not monotone
        else:
            assert monotone


def test_weight_that_underflows_still_reaches_node_1():
    commodities = [{"id": "f", "source": "s", "sink": "t", "demand": 1}]
    edges = [{"id": "e", "from": "s", "to": "t", "availability": 0.5}]
    problem = {"kind": "capacity", "target": 0.5}
    data = {"directed": True, "commodities": commodities, "edges": edges, "problem": problem}
    network, chains = prover.network_of(data), [{"members": ["e"], "thresholds": [*range(1, 31)]}]
    setup = prover.setup_of(network, prover.plain_setup(network) | {"chains": chains})
    series = Diagram(setup, {"root": 31, "nodes": [x for k in range(30) for x in (k, 0, k + 1)]})
    region = first_region(setup)._replace(diagram=series)
    with pytest.raises(Rejected, match="reaches node 1"):
        jensen(setup, region, {"odds": [159_999] * 30})


def test_the_price_limit_of_a_target_excludes_the_bound_itself():
    setup, designs = next(x for x in map(case, range(16)) if x[0].instance.kind == "capacity")
    cheapest = min(bill(setup.instance, x.choices, ("price", None)) for x in designs)
    step = prover.plain_setup(setup.network)
    for bound, refuted in ((cheapest, True), (cheapest + Fraction(1, 1000), False)):
        other = prover.setup_of(setup.network, step, str(bound))
        assert (combine(other, first_region(other), {"limits": [[0, 1]]}, {}) is None) == refuted


def test_hazards_are_rounded_down_and_close():
    rng = random.Random(0)
    for _ in range(300):
        total = 10 ** rng.choice([2, 9, 17])
        passing = rng.choice([rng.randint(1, total), total - rng.randint(1, 99), rng.randint(1, 9)])
        true = -LONG.ln(LONG.divide(passing, total))
        assert true * (1 - Decimal("4e-15")) <= Decimal(hazard(passing, total)) <= true
    assert [hazard(0, 0), hazard(0, 1), hazard(1, 1), hazard(10**200 - 1, 10**200)] == [
        40,
        40,
        0,
        0,
    ]


def ranged(low, high):
    """A region in which every hazard has this range, and no weight need reach node 1."""
    setup = case(0)[0]
    both = Diagram(setup, {"root": 3, "nodes": [0, 0, 1, 1, 2, 2]})
    region = first_region(setup)
    return setup, region._replace(low=region.low + low, high=region.low + high, diagram=both)


@pytest.mark.parametrize("odds", [-9000, -2000, 0, 7000, 159_999, 160_000])
def test_phi_and_its_tangents_are_rounded_down_and_close(odds):
    setup, region = ranged(0.125, 0.5)
    phi = Phi(setup, region, np.array([160_000, odds]))
    with localcontext(LONG):
        s = 1 / (1 + (Decimal(-odds) / 4096).exp()) if odds < 160_000 else Decimal(1)
        for h in map(Decimal, (0.0625, 0.125, 0.25, 0.5, 3)):
            inside = min(max(h, Decimal("0.125")), Decimal("0.5"))
            f = min(1 - (-inside).exp(), s)
            value = s * (f / s).ln() + ((1 - s) * ((1 - f) / (1 - s)).ln() if s < 1 else 0)
            true = value + (s - f) / f * (h - inside)
            (found,) = phi.extended(
                np.array([1]), np.array([float(h)]), np.tile([[0], [64]], setup.tests)
            )
            assert true - Decimal("1e-13") < Decimal(found) <= true


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("width", [1e-12, 0.01, 1, 3, 30])
def test_a_plane_allows_for_the_bend_of_the_chance(sign, width, monkeypatch):
    setup, region = ranged(0.5, 0.5 + width)
    coefficients = sign * (np.arange(setup.tests) == 0.0)
    monkeypatch.setattr("flowcert.checker.rows._root_plane", lambda *_: (coefficients, 0.0, 0.0))
    row = plane(setup, region, {"near": [0] * setup.tests})
    for h in np.linspace(0.5, region.high[0], 30):
        u = math.expm1(0.5 - h) / math.expm1(0.5 - region.high[0])
        assert row.slopes[0] * h + row.constant <= sign * u - setup.statement.ceiling + 1e-13
