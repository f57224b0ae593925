"""Designs that cost money: selections, assignments with prices, and Pareto fronts."""

import csv
import random
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import flowcert
from benchmarks.measures import solve


def fyffe(table=None):
    """`table` has a header, and then rows of mass limit, optimum and a GA's figure."""
    swept = flowcert.sweep("fyffe", "limits:mass", "159:191")
    found = dict(zip(swept.values, swept.results, strict=True))
    text = f"the slowest; {sum(x.status == 'optimal' for x in found.values())} of 33 proved"
    if table is not None:
        rows = list(csv.reader(table.read_text().splitlines()))[1:]
        equal = sum(abs(found[int(x)].reliability - float(best)) < 1e-10 for x, best, _ in rows)
        short = sum(Decimal(ga) < round(Decimal(found[int(x)].reliability), 5) for x, _, ga in rows)
        text += f", {equal} as listed; the GA falls short on {short}"
    return max(x.seconds for x in found.values()), text


def front(instance, **options):
    result = flowcert.tradeoff(instance, **{"time_limit": 120} | options)
    proved = sum(point.proved for point in result.points)
    state = "complete" if result.complete else "not complete"
    return result.seconds, f"{state}, {len(result.points)} points, {proved} proved"


def series(seed=0):
    """In the shape of Levitin's power systems: nine versions for each slot, and a load curve."""
    rng, catalog, edges = random.Random(seed), [], []
    for slot in range(5):
        for version, size in enumerate(rng.sample(range(15, 130), 9)):
            up = round(rng.uniform(0.95, 0.995), 3)
            price = round(size**0.8 * (1 - up) ** -0.25 * rng.uniform(0.008, 0.012), 3)
            name = f"{slot}-{version}"
            catalog.append(flowcert.Component(name, size, availability=up, price=price))
        names = [entry.id for entry in catalog[-9:]]
        edges.append(flowcert.Edge(f"s{slot}", slot, slot + 1, candidates=names, copies=[1, 8]))
    flow = flowcert.Commodity("flow", 0, 5, demand_curve={200: 4203, 160: 788, 100: 1228, 40: 2536})
    problem = flowcert.SelectionProblem(catalog, target=0.999)
    return solve(flowcert.Network(edges, [flow], directed=True, problem=problem), time_limit=60)


def _costs_as_prices(instance):
    network = flowcert.load(instance, budget="none")
    catalogs = network.problem.edge_components, network.problem.node_components
    priced = ([replace(x, price=x.cost, cost=0) for x in catalog] for catalog in catalogs)
    return network.replace(problem=flowcert.AssignmentProblem(*priced))


def oct_with_prices():
    network = _costs_as_prices("oct-assignment")
    limit = Fraction(4, 5) * flowcert.solve(network).price
    seconds, text = solve(network, price_limit=limit, time_limit=60)
    return seconds, f"price limit {float(limit):g}: {text}"


def bridge_front(**options):
    return front(_costs_as_prices("bridge-assignment"), **options)
