"""A bound on the optimum that needs no list of all flows: the optimum of a contracted network.

Joining the nodes far from the terminals into one, and dropping the budget, can only help a flow.
Every design also fills the slots that remain, so none does better than the best way to fill those,
at any price.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from flowcert.exact.assignment.evaluator import engine_for
from flowcert.exact.assignment.loads import alone
from flowcert.exact.assignment.proof import prove
from flowcert.exact.graph.search import hops
from flowcert.exact.runtime.job import Job, tolerance
from flowcert.exact.runtime.watch import STOPS, Watch
from flowcert.models.network import Network, changed
from flowcert.models.problems import AssignmentProblem

MOST_FLOWS = 20_000
# Each contraction is searched to this gap, and two in a row that gain no more are the last.
GAP = 0.01
GROWTH = 1.5


def contractions(network: Network) -> Iterator[Network]:
    """Ever larger relaxations of the problem. The first keeps only the terminals apart."""
    around = defaultdict(list)
    for edge in network.edges:
        around[edge.start].append(edge.end)
        around[edge.end].append(edge.start)
    terminals = list(dict.fromkeys(node for c in network.commodities for node in c.terminals))
    order, size = list(hops(terminals, around.__getitem__)), len(terminals)
    hub = "+" * (1 + max(map(len, network.vertices)))
    while True:
        kept = set(order[:size])
        name = {node: node if node in kept else hub for node in network.vertices}
        edges = [
            changed(edge, start=name[edge.start], end=name[edge.end])
            for edge in network.edges
            if edge.start in kept or edge.end in kept
        ]
        if edges:
            nodes = [node for node in network.nodes if node.id in kept]
            yield network.replace(edges=edges, nodes=nodes, budget=None)
        if size >= len(order):
            return
        size = int(size * GROWTH) + 1


def contraction_bound(network: Network, watch: Watch) -> float:
    """No design's unreliability is below this. It is 0 if the watch leaves no time for more."""
    problem = network.problem
    assert isinstance(problem, AssignmentProblem)
    network = network.replace(
        problem=AssignmentProblem(problem.edge_components, problem.node_components)
    )
    problems = [network]
    if len(network.active) > 1:
        # Alone, a commodity needs no list of flows, and so gets much further.
        problems += [network.replace(commodities=alone(network, c)) for c in network.active]
    shares = (watch.within(watch.remaining() / left) for left in range(len(problems), 0, -1))
    return max(map(_best_bound, problems, shares))


def _best_bound(network: Network, watch: Watch) -> float:
    bounds = [0.0, 0.0]
    with suppress(*STOPS):
        for relaxed in contractions(network):
            watch.check()
            watch.report(f"bounding the optimum by {len(relaxed.edges)} edges")
            engine_for(relaxed, watch, MOST_FLOWS)
            least = prove(relaxed, Job(watch, gap=GAP), None).least_unreliability or 0.0
            bounds.append(max(bounds[-1], least - tolerance(least)))
            if 0 < bounds[-1] <= bounds[-3] * (1 + GAP):
                break
    return bounds[-1]
