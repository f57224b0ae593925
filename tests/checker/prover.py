"""A naive prover, and small cases on which to try the rules."""

import gzip
import json
import math
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from flowcert.checker.counting import Setup
from flowcert.checker.flows import Network
from flowcert.checker.instance import Instance
from flowcert.checker.limits import Work
from flowcert.checker.statement import Statement, reliability
from flowcert.models.files.writing import instance_to_data
from tests import brute, strategies

MAKERS = [
    strategies.random_assignment,
    strategies.random_priced_assignment,
    strategies.random_selection,
    strategies.random_capacity_problem,
]
NO_CLAIM = {"design": None, "objective": None, "bound": None}


def network_of(data):
    work = Work()
    network = Network(Instance(data, work), work)
    work.allowed = math.inf
    return network


def random_case(rng, most=150):
    """A generated problem that has a flow and few designs, and its instance as data."""
    while True:
        problem = rng.choice(MAKERS)(rng)
        network = network_of(data := instance_to_data(problem))
        size = math.prod(len(member.choices) for member in network.instance.members)
        if 1 < size <= most and network.flows.units.any():
            return problem, data


def brute_designs(problem):
    """(price, reliability, design) for each design that keeps the limits."""
    if problem.problem.kind != "capacity":
        return brute.priced_designs(problem)
    return [
        (sum(x.values()), brute.reliability(brute.with_units(problem, x)), x)
        for x in brute.capacity_designs(problem)
    ]


def plain_setup(network, rng=None):
    """Each choice is a type. With `rng`, members that can share a chain mostly do."""
    instance, chains = network.instance, {}
    for m, member in enumerate(instance.members):
        shares = rng and member.id is not None and rng.random() < 0.8
        key = (network.flows.units[:, :, m].tobytes(), member.length) if shares else m
        chains.setdefault(key, []).append(member.id)
    choices = [instance.members[slots[0]].choices for slots in instance.catalogs]
    return {
        "rule": "setup",
        "types": [[[list(x) if type(x) is tuple else x] for x in keys] for keys in choices],
        "chains": [
            {"members": None if ids == [None] else ids, "thresholds": [1, 2, 3, 4, 5, 6]}
            for ids in chains.values()
        ],
        "charges": [{"of": of, "name": name, "scale": "10"} for of, name in instance.keys],
    }


def setup_of(network, step, bound=None):
    return Setup(Statement(network, NO_CLAIM | {"bound": bound}), step)


def exhaustive(setup):
    """Splits on counts until one design is left, and evaluates that."""
    width = setup.type_of.shape[1]
    number = {cell: j for j, cell in enumerate(setup.cell_of_count.tolist())}

    def steps(g, t, taken, vacant):
        if not vacant and g + 1 < len(setup.groups):
            yield from steps(g + 1, 0, 0, setup.slots[g + 1])
        elif not vacant:
            yield from ({"rule": "exact"}, {"rule": "close"})
        elif t == len(setup.types[setup.groups[g].catalog]):
            yield {"rule": "close"}
        else:
            yield {"rule": "split", "count": number[g * width + t], "at": taken}
            yield from steps(g, t + 1, 0, vacant)
            yield from steps(g, t, taken + 1, vacant - 1)

    return list(steps(0, 0, 0, setup.slots[0]))


def true_claim(rows, target):
    if (best := brute.best_priced(rows, target)) is None:
        return NO_CLAIM
    objective = Fraction(best[1] if target is None else best[0])
    figure = f"{round(objective * 10**12)}e-12"
    return {"design": best[2], "objective": figure, "bound": str(objective)}


def write(path, data, claim, steps):
    lines = [{"format": 1, "instance": data, "claim": claim}, *steps]
    path.write_bytes(gzip.compress("".join(f"{json.dumps(x)}\n" for x in lines).encode(), 1))
    return path


class Design:
    """A design as counts, with its exact sums and unreliability."""

    def __init__(self, setup, picks):
        self.counts = np.zeros(setup.type_of.shape)
        self.choices = [next(iter(m.choices.values())) for m in setup.instance.members]
        for g, (group, types) in enumerate(zip(setup.groups, picks, strict=True)):
            for m, t in zip(group.slots, types, strict=True):
                self.counts[g, t] += 1
                self.choices[m] = setup.types[group.catalog][t]
        self.sums = list(map(Fraction, setup.constant))
        for k, g, terms in zip(setup.line_sum, setup.line_group, setup.terms, strict=True):
            self.sums[k] += sum(Fraction(terms[t]) for t in picks[g])
        self.unreliability = 1 - reliability(setup.network, self.choices)

    def inside(self, region):
        ranges = zip(region.low.tolist(), self.sums, region.high.tolist(), strict=True)
        counts = (region.least <= self.counts) & (self.counts <= region.most)
        return counts.all() and all(low <= x <= high for low, x, high in ranges)

    def value(self, row):
        pairs = [*zip(row.slopes, self.sums, strict=True), (row.constant, 1)]
        if row.cells is not None:
            pairs += zip(row.cells.flat, map(int, self.counts.flat), strict=True)
        return sum(Fraction(a) * x for a, x in pairs if a)


def designs_of(setup):
    options = [
        combinations_with_replacement(range(len(setup.types[g.catalog])), len(g.slots))
        for g in setup.groups
    ]
    designs = [Design(setup, picks) for picks in product(*options)]
    types, stock = setup.type_of.ravel(), setup.stock
    return [x for x in designs if (np.bincount(types, x.counts.ravel(), len(stock)) <= stock).all()]


def diagram_step(setup, loads):
    """The diagram that works if the tests for one of these loads pass."""
    tests = list(enumerate(zip(setup.test_chain, setup.test_load, strict=True)))
    nodes = {}

    @cache
    def node(needs):
        if not needs or () in needs:
            return (-1, int(bool(needs)))
        k = max(need[-1] for need in needs)
        down = node(frozenset(x for x in needs if x[-1] != k))
        up = node(frozenset(x[:-1] if x[-1] == k else x for x in needs))
        return down if down == up else (k, nodes.setdefault((k, down, up), len(nodes)))

    least = [[min(row[chain.members]) for chain in setup.chains] for row in loads]
    root = node(frozenset(tuple(k for k, (c, t) in tests if t <= x[c]) for x in least))
    order = sorted(nodes)
    number = {(-1, 0): 0, (-1, 1): 1} | {(x[0], nodes[x]): i for i, x in enumerate(order, 2)}
    flat = [n for k, down, up in order for n in (k, number[down], number[up])]
    return {"rule": "diagram", "root": number[root], "nodes": flat}
