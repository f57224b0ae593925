"""Generated assignment problems that are too large for the fraction oracle but can be listed."""

from fractions import Fraction
from itertools import permutations, product

import numpy as np

from flowcert.exact.assignment.evaluator import engine_for
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.runtime.watch import Watch
from flowcert.models.capacity import UNLIMITED, Capacity
from flowcert.models.components import Commodity, Component, Edge, Node
from flowcert.models.network import Network, changed
from flowcert.models.problems import AssignmentProblem

SHAPES = (
    ("sa", "at", "ab", "sb", "bt"),
    ("sa", "ab", "bt", "sc", "ct"),
    ("sa", "ab", "bc", "ct", "st"),
    ("sa", "sa", "ab", "bt", "at", "st"),
    ("st", "st", "sa", "at", "ab"),
    ("sa", "at", "sb", "bt", "sc", "ct"),
)


def _capacity(rng, style, size):
    roll = rng.random()
    if style == "wild" and roll < 0.15:
        return UNLIMITED if roll < 0.05 else Capacity.of(rng.randint(0, 4))
    if style == "wild":
        levels = sorted(rng.sample(range(5), rng.randint(2, 4)))
        return Capacity.from_odds({k: rng.choice([1, 2, 7, 100, 10**6]) for k in levels})
    if style == "close":
        return Capacity.binomial(3, f"0.9{rng.randint(0, 99):07}", size)
    choices = {
        "usual": ["0.8", "0.85", "0.9", "0.93", "0.97", "0.99"],
        "sure": ["0.999", "0.9999", "0.99999", "0.9999999"],
        "poor": ["0.01", "0.05", "0.2", "0.5"],
    }
    return Capacity.binomial(rng.choice([1, 2, 3, 3]), rng.choice(choices[style]), size)


def random_case(rng, shapes=SHAPES):
    """With ties, long chains, tight budgets, and components that do not dominate each other."""
    pairs = rng.choice(shapes)
    style = rng.choice(["usual", "usual", "wild", "wild", "sure", "poor", "close"])
    names = ["x", "y"] if rng.random() < 0.2 else ["x"]
    weighted, split_costs = rng.random() < 0.2, rng.random() < 0.5

    def catalog(prefix, count, size):
        parts = []
        for i in range(count):
            cost = {name: rng.randint(0, 9) for name in names} if split_costs else rng.randint(0, 9)
            weight = rng.choice([0.5, 1, 1, 1.5]) if weighted else 1
            part = Component(f"{prefix}{i}", _capacity(rng, style, size), cost=cost, weight=weight)
            if parts and rng.random() < 0.25:
                twin = rng.choice(parts)
                part = changed(twin, id=part.id, cost=rng.choice([twin.cost, part.cost]))
            parts.append(part)
        return parts

    inner = sorted({vertex for pair in pairs for vertex in pair} - {"s", "t"})
    listed = rng.sample(inner, rng.randint(0, 2))
    hubs = catalog("h", len(listed) + 1, 2) if listed and rng.random() < 0.7 else None
    nodes = [Node(v, None if hubs else _capacity(rng, style, 2), cost=1) for v in listed]
    commodities = [Commodity(name, "s", "t", rng.randint(1, 4 // len(names))) for name in names]
    units = sum(commodity.total for commodity in commodities)
    return Network(
        [Edge(f"e{i}", *pair) for i, pair in enumerate(pairs)],
        commodities,
        directed=rng.random() < 0.2,
        nodes=nodes,
        budget=units * rng.randint(4, 22) if rng.random() < 0.6 else None,
        problem=AssignmentProblem(catalog("l", 7 if hubs else len(pairs) + 2, 1), hubs),
    )


def long_chain_case(rng):
    """A chain of four or five slots, whose hazards are sums of many unlike terms."""
    return random_case(rng, (("sa", "ab", "bc", "ct", "st"), ("sa", "ab", "bc", "cd", "dt", "st")))


def random_timed_case(rng):
    """The same under a deadline, with edges only and few components, as it is slower to list."""
    while len((network := random_case(rng)).edges) > 5:
        pass
    lines = network.problem.edge_components[:6]
    lines = [changed(line, lead_time=Fraction(rng.randint(0, 3), 2)) for line in lines]
    return network.replace(nodes=(), deadline=rng.randint(3, 6), problem=AssignmentProblem(lines))


def all_designs(network):
    """Every design as picks, and its unreliability."""
    slots = Slots(network)
    parts = [permutations(part.entries, len(part.slots)) for part in slots.parts]
    picks = np.array([sum(rows, ()) + tuple(slots.fixed) for rows in product(*parts)], np.int64)
    return picks, engine_for(network, Watch()).evaluate(picks, Watch())[:, 1]
