"""Splitting the components into blocks, from the sources' side to the sinks'.

A block fails if no flow fits it even when all other components are at their best. Blocks share no
component, so they fail independently, and the network fails whenever one of them does.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from flowcert.exact.capacity.ladder import Ladder, restrict
from flowcert.exact.capacity.model import Model
from flowcert.exact.capacity.rules import built
from flowcert.exact.reliability.merge import is_plain, simplified
from flowcert.exact.watch import Watch
from flowcert.models.network import Network

Part = tuple[int, ...]

# With fewer components than this there is one block. Larger networks have at least two.
FEWEST_TO_SPLIT = 12
BLOCK_SIZE = 22
# The whole ladder has about as many nodes as two neighbouring blocks' ladders multiplied.
MOST_NODES = 300_000


def either(a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray | float:
    """The probability of one or both of two independent events."""
    return a + b * (1 - a)


def joined(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """From two independent parts' least unreliability by extra units, that of both together."""
    a, b = sorted((a, b), key=len)
    both = np.ones(len(a) + len(b) - 1)
    for extras, risk in enumerate(a.tolist()):
        span = both[extras : extras + len(b)]
        np.minimum(span, either(risk, b), out=span)
    return both


def shares_of(curves: Sequence[np.ndarray], extras: int) -> list[int]:
    """The extra units of each part with which all together fail least."""
    before = [np.zeros(1)]
    for curve in curves[:-1]:
        before.append(joined(before[-1], curve[: extras + 1])[: extras + 1])
    shares = []
    for curve, others in zip(curves[::-1], before[::-1], strict=True):
        own = np.arange(max(0, extras - len(others) + 1), min(extras + 1, len(curve)))
        shares.append(int(own[np.argmin(either(curve[own], others[extras - own]))]))
        extras -= shares[-1]
    return shares[::-1]


class Blocks:
    """The blocks and their ladders.

    If the whole ladder would be large, the problem is `staged`: each step then compiles a ladder
    for no more units than it needs.
    """

    def __init__(self, model: Model, watch: Watch) -> None:
        self.model, highs = model, model.rules.highs
        self.parts = _split(model.network)
        self.staged = False
        if len(self.parts) == 1:
            self.ladders = [model.ladder(highs, watch)]
        elif is_plain(
            simplified(built(model.network, model.rules.design(model.rules.lows)), watch)
        ):
            self.ladders = [model.compile(highs, part, watch) for part in self.parts]
            self.staged = any(a.size * b.size > MOST_NODES for a, b in pairwise(self.ladders))
        else:
            # These diagrams come from lists of flows, which unlimited edges only make longer.
            self.ladders = [restrict(model.ladder(highs, watch), set(p), watch) for p in self.parts]

    def covering(self, caps: np.ndarray, watch: Watch) -> Ladder:
        """A ladder of the whole network, right for all designs that nowhere exceed `caps`."""
        return self.model.ladder(caps if self.staged else self.model.rules.highs, watch)


def blocks_of(model: Model, watch: Watch) -> Blocks:
    return model.kept("blocks", None, lambda: Blocks(model, watch))


def distances(network: Network, origins: Iterable[str]) -> dict[str, int]:
    """The fewest edges from an origin to each node that has a way, whatever their directions."""
    neighbours = defaultdict(list)
    for edge in network.edges:
        neighbours[edge.start].append(edge.end)
        neighbours[edge.end].append(edge.start)
    found = dict.fromkeys(origins, 0)
    queue = list(found)
    for node in queue:
        for other in neighbours[node]:
            if other not in found:
                found[other] = found[node] + 1
                queue.append(other)
    return found


def _split(network: Network) -> list[Part]:
    """Parts of about equal size, which end where the way from source to sink takes a step."""
    size = len(network.components)
    if size < FEWEST_TO_SPLIT:
        return [tuple(range(size))]
    commodity = max(network.commodities, key=lambda c: c.total)
    near, far = distances(network, commodity.supply), distances(network, commodity.demand)
    way = {v: near.get(v, size) / (near.get(v, size) + far.get(v, size)) for v in network.vertices}
    places = [round(way[edge.start] + way[edge.end], 9) for edge in network.edges]
    places += [round(2 * way[node.id], 9) for node in network.nodes]
    order = sorted(range(size), key=places.__getitem__)
    steps = [i for i in range(1, size) if places[order[i]] != places[order[i - 1]]]
    count = max(2, math.ceil(size / BLOCK_SIZE))
    ends = [0]
    for even in (size * i // count for i in range(1, count)):
        close = [i for i in steps if abs(i - even) < size / count / 3]
        ends.append(min(close, key=lambda i: abs(i - even), default=even))
    return [tuple(sorted(order[a:b])) for a, b in pairwise([*ends, size])]
