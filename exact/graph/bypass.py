"""A demand curve as one more random edge."""

import math
from itertools import count

from flowcert.exact.runtime import support
from flowcert.models.capacity import UNLIMITED, Capacity
from flowcert.models.components import Commodity, Edge
from flowcert.models.network import Network


def with_bypass(network: Network) -> Network:
    """A network with one demand, the curve's greatest, whose reliability is the curve's mean.

    A free edge from a new source to a new sink carries that demand less a random step's. So the
    rest of the network, whose components keep their ids, must carry the step's own.
    """
    support.BYPASS.require(network)
    (commodity,) = network.commodities
    taken = {*network.index, *network.vertices}
    names = (name for number in count() if (name := f"bypass {number}") not in taken)
    source, sink, top = next(names), next(names), commodity.total
    scale = math.lcm(*(share.denominator for share, _ in network.steps))
    spared = {top - step.total_demand: int(share * scale) for share, step in network.steps}
    links = [(source, sink, Capacity.from_odds(spared))]
    for node, units in commodity.supply.items():
        links.append((source, node, UNLIMITED if units is None else Capacity.of(units)))
    links += [(node, sink, UNLIMITED) for node in commodity.demand]
    return network.replace(
        edges=[*network.edges, *(Edge(next(names), *link, directed=True) for link in links)],
        commodities=[Commodity(commodity.id, source, sink, top)],
        problem=None,
    )
