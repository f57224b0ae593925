"""Smaller problems that stand in for one whose MDD is too large: above it, and below it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

from flowcert.exact.graph.search import hops, nearest_first
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.proof import NO_WAY, prove
from flowcert.exact.selection.rules import Rules
from flowcert.models.capacity import UNLIMITED, Capacity
from flowcert.models.designs import Selection
from flowcert.models.network import Network, changed
from flowcert.models.problems import SelectionProblem

NEAR_TERMINALS = (6, 12, 24, 48)  # The edges that each relaxation keeps.
# So many paths make each subnetwork. One that reuses an edge counts it this many times as long.
PATHS, REUSE = (1, 2, 3, 4, 6, 9, 14), 4


class Part(NamedTuple):
    """The problem on some components. The other slots have the options `rest`, at a `price`."""

    network: Network
    rest: Selection
    price: Fraction


def part(rules: Rules, kept: Collection[str], relaxed: bool) -> Part | None:
    """Other components carry nothing, so no design is overrated; or if `relaxed`, anything.

    Their slots take the cheapest option, or if `relaxed` the least of each resource. None if that
    leaves no slot, or breaks a limit.
    """
    network, problem = rules.network, rules.problem
    others = [i for i, slot in enumerate(rules.slots) if slot.id not in kept]
    cheapest = {i: int(rules.price.amounts[i].argmin()) for i in others}
    taken, left = {}, {}
    for name, grain, amounts, limit in rules.resources:
        grains = sum(int(amounts[i].min() if relaxed else amounts[i][cheapest[i]]) for i in others)
        taken[name], left[name] = (
            grains * grain,
            None if limit is None else (limit - grains) * grain,
        )
    if len(others) == len(rules.slots) or any(x and x < 0 for x in left.values()):
        return None
    capacity = UNLIMITED if relaxed else Capacity.of(0)
    parts = [
        x
        if x.id in kept
        else changed(x, capacity=capacity, availability=None, candidates=(), copies=(1, 1))
        for x in network.components
    ]
    smaller = SelectionProblem(
        problem.components,
        mix=problem.mix,
        price_limit=left[None],
        limits={name: x for name, x in left.items() if name is not None and x is not None},
        target=problem.target,
    )
    split = len(network.edges)
    network = network.replace(edges=parts[:split], nodes=parts[split:], problem=smaller)  # type: ignore[arg-type]
    rest = {rules.slots[i].id: rules.options[i].ids(option) for i, option in cheapest.items()}
    return Part(network, rest, taken[None])


def relaxed_bound(rules: Rules, watch: Watch) -> Outcome:
    """What is proved when all but the components nearest to the terminals are unlimited."""
    network, neighbours = rules.network, defaultdict(list)
    for edge in network.edges:
        neighbours[edge.start].append(edge.end)
        neighbours[edge.end].append(edge.start)
    far = hops((x for c in network.active for x in c.terminals), neighbours.__getitem__)
    edges = sorted(
        (e for e in network.edges if e.start in far), key=lambda e: far[e.start] + far[e.end]
    )
    best = Outcome(None)
    for count in NEAR_TERMINALS:
        ends = {end for edge in edges[:count] for end in (edge.start, edge.end)}
        kept = {edge.id for edge in edges[:count]} | (ends & network.node_index.keys())
        if watch.expired() or (smaller := part(rules, kept, True)) is None:
            continue
        found = prove(smaller.network, Job(watch, gap=0.01))
        if found.proved and found.design is None:
            return Outcome(None, proved=True, reason=_NO_DESIGN[rules.target is not None])
        if rules.target is None:
            least = max(best.least_unreliability or 0.0, found.least_unreliability or 0.0)
            best = replace(best, least_unreliability=least)
        else:
            total = max(best.least_total or 0, smaller.price + (found.least_total or 0))
            best = replace(best, least_total=total)
    return best


_NO_DESIGN = (NO_WAY, "no design within the limits reaches the target")


def subnetworks(rules: Rules, watch: Watch) -> Iterator[Part]:
    """The problems on ever more short paths, which mostly avoid each other."""
    kept, size = set[str](), 0
    paths = _paths(rules, watch)
    for count, before in zip(PATHS, (0, *PATHS), strict=False):
        kept.update(*islice(paths, count - before))
        if len(kept) > size and (smaller := part(rules, kept, False)):
            yield smaller
        size = len(kept)


def _paths(rules: Rules, watch: Watch) -> Iterator[set[str]]:
    """Again and again, the components of a short path for every sink of every commodity."""
    network, used = rules.network, Counter[str]()
    number = {name: i for i, name in enumerate(network.vertices)}
    # What counts against each limit, with the price among them, counts alike.
    measures = [[x.length * bool(x.candidates) for x in network.edges]]
    if network.budget is not None:
        measures.append([max(x.cost_of(c.id) for c in network.active) for x in network.edges])
    if network.deadline is not None:
        measures.append([x.lead_time for x in network.edges])
    shares = [[float(x / total) for x in row] for row in measures if (total := sum(row))]
    ways = defaultdict(list)
    for i, edge in enumerate(network.edges):
        length, ends = 1e-9 + sum(row[i] for row in shares), (number[edge.start], number[edge.end])
        for start, end in (ends,) if edge.directed else (ends, ends[::-1]):
            ways[start].append((end, length, edge.id))

    def steps(node: int) -> Iterator[tuple[int, float, tuple[int, str]]]:
        return ((end, length * REUSE ** used[x], (node, x)) for end, length, x in ways[node])

    while True:
        found = set()
        for commodity in network.active:
            watch.check()
            origins = {number[source]: 0.0 for source in commodity.supply}
            last = {node: label for node, _, label in nearest_first(origins, steps)}
            for sink in commodity.demand:
                node, nodes = number[sink], {sink}
                while last.get(node):
                    node, edge_id = last[node]
                    found.add(edge_id)
                    nodes.add(network.vertices[node])
                found |= nodes & network.node_index.keys()
        used.update(found)
        yield found
