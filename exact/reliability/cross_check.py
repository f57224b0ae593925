"""Reliability as an exact fraction, by a route that uses neither dd nor the diagram's kernel."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction

from flowcert.exact.graph.order import component_order
from flowcert.exact.reliability.mean import exact_mean
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import Stopped, Watch, uncounted
from flowcert.models.designs import Flow
from flowcert.models.network import Network

Row = tuple[int, ...]


def cross_check(network: Network, watch: Watch) -> Fraction:
    """The reliability from the points of the MILP pool. Raises Stopped if it cannot finish."""
    with uncounted():
        from flowcert.exact.enumeration.pool import covering_vectors

    def at(step: Network) -> Fraction:
        return exact_reliability(step, covering_vectors(step, watch), watch)

    return exact_mean(network, at)


def cross_check_flows(network: Network, flows: Iterable[Flow], watch: Watch) -> Fraction:
    """The probability that at least one of these flows is carried, with its own count of loads."""
    support.CROSS_CHECK.require(network)
    return exact_reliability(network, [_loads(network, flow) for flow in flows], watch)


def _loads(network: Network, flow: Flow) -> list[int]:
    parts = network.components
    loads = [Fraction(0)] * len(parts)
    for route in flow:
        edges = [network.index[name] for name in route.path]
        ends = {end for i in edges for end in (network.edges[i].start, network.edges[i].end)}
        used = edges + [i for name, i in network.node_index.items() if name in ends]
        units = route.units
        if network.deadline is not None:
            units = math.ceil(units / (network.deadline - sum(parts[i].lead_time for i in used)))
        for i in used:
            loads[i] += units * parts[i].weight_of(route.commodity)
    return [math.ceil(load) for load in loads]


def exact_reliability(network: Network, loads: Iterable[Sequence[int]], watch: Watch) -> Fraction:
    """The probability that the capacities cover at least one row of `loads`.

    It conditions on one component after another. A state is the set of rows still possible, less
    those that ask at least as much as another of the components to come. Equal states merge.
    """
    capacities = [part.distribution for part in network.components]
    rows = set()
    for row in loads:
        watch.check()
        pairs = zip(capacities, row, strict=True)
        rows.add(tuple(bisect_left(c.levels, int(load)) for c, load in pairs))
    # The diagrams use the same order. As a mere key for sorting, it cannot change the value.
    places = {i: place for place, i in enumerate(component_order(network, watch))}
    limited = (i for i, capacity in enumerate(capacities) if not capacity.unlimited)
    order = sorted(limited, key=lambda i: places.get(i, 0))
    ends = _RowEnds([tuple(row[i] for i in order) for row in rows], watch)
    # Probabilities are whole numbers over one denominator. Sets of rows are bit masks.
    states = {ends.least(ends.everything): 1} if rows else {}
    for i in order:
        watch.report(f"exact fractions: {len(states):,} states")
        states = _condition(states, ends, capacities[i].odds, watch)
    return Fraction(sum(states.values()), math.prod(sum(capacities[i].odds) for i in order))


def _condition(
    states: dict[int, int], ends: "_RowEnds", odds: Sequence[int], watch: Watch
) -> dict[int, int]:
    heads = ends.advance()
    after: dict[int, int] = defaultdict(int)
    for state, share in states.items():
        watch.check()
        needs: dict[int, int] = defaultdict(int)
        for row in _bits(state):
            rank, end = heads[row]
            needs[rank] |= 1 << end
        possible = 0
        for rank, chance in enumerate(odds):
            if rank in needs:
                possible = ends.least(possible | needs[rank])
            if possible:
                after[possible] += share * chance
        if len(after) * (200 + len(heads) // 4 + share.bit_length() // 4) > watch.memory_limit / 2:
            raise Stopped("the states do not fit in the memory limit")
    return after


def _bits(mask: int) -> Iterable[int]:
    while mask:
        bit = mask.bit_length() - 1
        mask ^= 1 << bit
        yield bit


class _RowEnds:
    """The distinct remainders of the rows, numbered so that a lesser one has a higher bit."""

    def __init__(self, rows: list[Row], watch: Watch) -> None:
        self.watch = watch
        self._number(rows)

    def _number(self, rows: Iterable[Row]) -> None:
        self.rows = sorted(set(rows), reverse=True)
        self.everything = (1 << len(self.rows)) - 1
        self.not_above: dict[int, int] = {}
        self.reaching: dict[tuple[int, int], int] = {}

    def advance(self) -> list[tuple[int, int]]:
        """Drop the first column. Gives each old row's first entry and its remainder's number."""
        old = self.rows
        self._number(row[1:] for row in old)
        numbers = {row: number for number, row in enumerate(self.rows)}
        return [(row[0], numbers[row[1:]]) for row in old]

    def least(self, mask: int) -> int:
        """The rows of a set that lie above no other of it."""
        kept = 0
        while mask:
            number = mask.bit_length() - 1
            kept |= 1 << number
            if number not in self.not_above:
                self._compare(number)
            mask &= self.not_above[number]
        return kept

    def _compare(self, number: int) -> None:
        self.watch.check()
        if len(self.not_above) * len(self.rows) // 7 > self.watch.memory_limit / 2:
            raise Stopped("the points do not fit in the memory limit")
        above = (2 << number) - 1
        for column, rank in enumerate(self.rows[number]):
            if rank:
                if (column, rank) not in self.reaching:
                    self.watch.check()
                    digits = ["1" if row[column] >= rank else "0" for row in reversed(self.rows)]
                    self.reaching[column, rank] = int("".join(digits), 2)
                above &= self.reaching[column, rank]
        self.not_above[number] = ((2 << number) - 1) ^ above
