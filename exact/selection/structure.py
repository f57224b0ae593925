"""One MDD for all designs and all demands, and the exact reliability of one design."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from flowcert.exact.diagrams.mdd import Diagram
from flowcert.exact.diagrams.propagation import exact_chance
from flowcert.exact.diagrams.quasi_reduced import QuasiReducedMDD, lowered, quasi_reduced
from flowcert.exact.graph.bypass import with_bypass
from flowcert.exact.graph.scaling import common_denominator, whole_multiples
from flowcert.exact.reliability.compile import compile_diagram
from flowcert.exact.reliability.mean import exact_mean
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import Watch, uncounted
from flowcert.models.capacity import Capacity
from flowcert.models.components import Component, Edge
from flowcert.models.network import Network


def greatest_load(network: Network, part: Component) -> int:
    """No flow puts more on the component, and it is at least 1."""
    load = Fraction(sum(part.weight_of(c.id) * c.total for c in network.commodities))
    if network.deadline is not None:
        # The time to spare is a whole number of the finest unit in which times are given.
        times = network.deadline, *(other.lead_time for other in network.components)
        load *= common_denominator(times)
    return max(1, math.ceil(load))


def layered(
    network: Network, always: Sequence[str], watch: Watch
) -> tuple[QuasiReducedMDD, list[Component], Mapping[int, Sequence[int]]]:
    """The MDD, the components that its numbers stand for, and each layer's thresholds.

    The components `always` have a layer even if they do not matter. A demand curve is one more
    component. It is tested last, so that no bound can fit a design to the demand.
    """
    if not network.demand_curve:
        diagram, whole = compile_diagram(network, watch), network
    elif support.BYPASS.covers(network):
        whole = with_bypass(network)
        diagram = compile_diagram(whole, watch)
    else:
        diagram, whole = _by_steps(network, watch)
    thresholds = {whole.index[name]: (0,) for name in always} | _thresholds(diagram)
    mdd = quasi_reduced(diagram, thresholds, watch)
    if network.demand_curve and len(network.edges) in thresholds:
        mdd = lowered(mdd, len(network.edges), watch)
    return mdd, list(whole.components), thresholds


def _by_steps(network: Network, watch: Watch) -> tuple[Diagram, Network]:
    """Where no bypass serves, a flow for a lower step needs more of a made-up, last edge."""
    with uncounted():
        from flowcert.exact.diagrams.bdd import diagram_of_loads
        from flowcert.exact.enumeration.native import minimal_loads
    steps, place = network.steps[::-1], len(network.edges)
    loads = [np.insert(minimal_loads(x, watch), place, i, axis=1) for i, (_, x) in enumerate(steps)]
    chances = Capacity.from_odds(dict(enumerate(whole_multiples([share for share, _ in steps]))))
    name = next(x for i in range(len(network.index) + 1) if (x := str(i)) not in network.index)
    demand = Edge(name, network.edges[0].start, network.edges[0].end, chances)
    whole = network.replace(edges=[*network.edges, demand])
    limited = [i for i, part in enumerate(whole.components) if not part.distribution.unlimited]
    members = [(i,) for i in limited]
    return diagram_of_loads(np.vstack(loads)[:, limited], members, watch, whole), whole


def _thresholds(diagram: Diagram) -> dict[int, tuple[int, ...]]:
    return {member: x.thresholds for x in diagram.variables for member in x.members}


def branch_chances(capacity: Capacity, thresholds: Sequence[int]) -> list[Fraction]:
    """The probability of a capacity from each threshold up to the next."""
    tails = [capacity.exact_tail(load) for load in thresholds]
    return [tail - above for tail, above in pairwise([*tails, Fraction(0)])]


def exact_value(network: Network, watch: Watch) -> Fraction:
    """The reliability of a built network, for a close call. May raise Stopped."""

    def at(step: Network) -> Fraction:
        mdd, parts, thresholds = layered(step, [step.edges[0].id], watch)
        odds = {
            i: whole_multiples(branch_chances(parts[i].distribution, levels))
            for i, levels in thresholds.items()
        }
        return exact_chance(mdd, odds, watch)

    return exact_mean(network, at)
