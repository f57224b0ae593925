"""The flows of an instance, their loads, and the exact chance that capacities carry one of them.

A flow that has at most another's units of each commodity on each member is as good in every respect. So the list needs
only to hold such a flow for each that some design could carry.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .instance import ENDLESS, LEAD_TIME, Capacity, Commodity, Instance, Key
from .limits import MAX_FLOWS, Work, room_for, within
from .reading import Array

Amounts = dict[Key, list[Fraction]]  # By member


class Flows(NamedTuple):
    units: Array  # By flow, commodity and member
    sent: Array  # By flow and commodity
    step: Array  # By flow: the number of steps of the demand curve above its own

    def only(self, chosen: Array) -> "Flows":
        return Flows(self.units[chosen], self.sent[chosen], self.step[chosen])


class Network:
    """An instance with its flows. The edges of a capacity problem get their choices here."""

    def __init__(self, instance: Instance, work: Work) -> None:
        self.instance, self.work = instance, work
        work.task = "listing the flows"
        self._arcs: dict[str, list[tuple[str, int, int]]] = defaultdict(list)
        for m, (start, end, directed) in enumerate(instance.edges):
            self._arcs[start].append((end, m, 1))
            if not directed:
                self._arcs[end].append((start, m, -1))
        self._survey()
        self.flows = self._all_flows()
        if instance.kind == "capacity":
            critical = np.logical_and.reduce(self.flows.units.sum(axis=1) > 0) & (len(self.flows.step) > 0)
            most, fixed = instance.most_units, min(instance.most_units, instance.demand)
            for m in range(len(instance.edges)):
                instance.give_units(m, range(fixed, fixed + 1) if critical[m] else range(1, most + 1))
            self._survey()
            self.flows = self._possible(self.flows)

    def loads(self, flows: Flows, amounts: Amounts) -> tuple[Array, Array]:
        """Which flows keep the budget and deadline and overload no member's best; and the loads."""
        instance, rates = self.instance, flows.units
        self.work.spend(100 + 3 * len(instance.members) * len(instance.weights) + rates.size / 100)
        kept = np.ones(len(rates), bool)
        if instance.budget is not None:
            costs = [x for key in instance.costs for x in amounts[key]]
            table, _ = self._scaled([instance.budget, *costs], instance.demand, rates.size)
            kept &= rates.reshape(len(rates), len(costs)) @ table[1:] <= table[0]
        if instance.deadline is not None:
            table, scale = self._scaled([instance.deadline, *amounts[LEAD_TIME]], instance.demand, rates.size)
            spare = table[0] - (rates > 0) @ table[1:]
            kept &= ((spare > 0) | (flows.sent == 0)).all(axis=1)
            rate = -(-flows.sent.astype(table.dtype) * scale // np.maximum(spare, 1))
            rates = (rates > 0) * rate[:, :, None]
        weights = [x for key in instance.weights for x in amounts[key]]
        table, scale = self._scaled(weights, int(rates.max(initial=1)), rates.size)
        loads = -(-(rates * table.reshape(rates.shape[1:])).sum(axis=1) // scale)
        loads = np.minimum(loads, ENDLESS).astype(np.int64)
        if instance.curve:
            loads[:, -1] = flows.step
        return kept & (loads <= self.tops).all(axis=1), loads

    def sweep(self) -> list[int]:
        """The members by their distance from a source, which keeps decision diagrams small."""
        found = [next(iter(self.instance.commodities[0].supply))]
        order = [len(self.tops) - 1] if self.instance.curve else []
        for node in found:
            order += [self.instance.nodes[node]] if node in self.instance.nodes else []
            for end, edge, _ in self._arcs[node]:
                order.append(edge)
                found += [] if end in found else [end]
        return list(dict.fromkeys([*order, *range(len(self.tops))]))

    def _survey(self) -> None:
        """Over each member's choices: the highest capacity, whether all are unlimited, and the least amounts."""
        choices = [member.choices.values() for member in self.instance.members]
        keys = [LEAD_TIME, *self.instance.costs, *self.instance.weights]
        self.work.spend(sum(map(len, choices)) * len(keys))
        self.tops = np.array([max(x.capacity.top for x in xs) for xs in choices])
        self.endless = np.array([all(x.capacity.levels == [ENDLESS] for x in xs) for xs in choices])
        self.least = {key: [min(x.amounts[key] for x in xs) for xs in choices] for key in keys}

    def _scaled(self, values: Sequence[Fraction], factor: int, cells: int) -> tuple[Array, int]:
        """Numerators over a common scale, of a type in which `factor` times their sum is exact."""
        scale = math.lcm(*{x.denominator for x in values})
        numerators = [x.numerator * (scale // x.denominator) for x in values]
        bits = ((sum(numerators) + scale) * factor).bit_length()
        if bits < 63:
            return np.array(numerators, np.int64), scale
        room_for(cells, "the flows' long numbers", 40 + bits // 8)
        self.work.multiply(cells + 10 * len(values), bits)
        return np.array(numerators, object), scale

    def _possible(self, flows: Flows) -> Flows:
        return flows.only(self.loads(flows, self.least)[0])

    def _check_size(self, count: int) -> None:
        within(count, MAX_FLOWS, "flows")
        room_for(count * len(self.instance.commodities) * len(self.tops), "the flows")

    def _all_flows(self) -> Flows:
        commodities = self.instance.commodities
        if self.instance.curve:
            steps: list[Flows] = []
            for n, demand in enumerate(sorted(self.instance.curve, reverse=True)):
                flows = self._flows_of(0, commodities[0]._replace(demand=dict.fromkeys(commodities[0].demand, demand)))
                steps.append(flows._replace(step=flows.step + n))
                self.work.spend(n / 10)
                self._check_size(sum(len(x.step) for x in steps))
            return Flows(*map(np.concatenate, zip(*steps, strict=True)))
        flows = self._flows_of(0, commodities[0])
        for c in range(1, len(commodities)):
            more = self._flows_of(c, commodities[c])
            self._check_size(len(flows.step) * len(more.step))
            i, j = np.indices((len(flows.step), len(more.step))).reshape(2, -1)
            flows = self._possible(Flows(*map(np.add, flows.only(i), more.only(j))))
        return flows

    def _flows_of(self, c: int, commodity: Commodity) -> Flows:
        """The flows of one commodity alone, built up path by path.

        A row has the units on each member, signed by direction, and then those from each source. Paths that oppose each
        other on an edge are never joined: cancelling all cycles leaves a flow that is as good, and whose paths are
        simple and agree in direction.
        """
        members, total = len(self.tops), sum(commodity.demand.values())
        supply = np.array([total if x is None else x for x in commodity.supply.values()])
        rows = np.zeros((1, members + len(supply)), np.min_scalar_type(-total - 1))

        def as_flows(rows: Array) -> Flows:
            self._check_size(len(rows))
            units = np.zeros((len(rows), len(self.instance.commodities), members), np.int64)
            sent = np.zeros(units.shape[:2], np.int64)
            units[:, c], sent[:, c] = abs(rows[:, :members]), rows[:, members:].sum(axis=1)
            return Flows(units, sent, np.zeros(len(rows), np.int64))

        for sink, demand in commodity.demand.items():
            paths = self._paths(commodity, sink, rows) if demand else []
            at_once = self.instance.deadline is not None or len(paths) < 2
            last = np.zeros(len(rows), np.int64)
            for _ in range(min(demand, 1) if at_once else demand):
                rows, last = self._extended(rows, last, paths, demand if at_once else 1)
                kept = (rows[:, members:] <= supply).all(axis=1) & self.loads(as_flows(rows), self.least)[0]
                rows, last = rows[kept], last[kept]
                if not len(rows):
                    break
        return as_flows(rows)

    def _extended(self, rows: Array, last: Array, paths: list[Array], units: int) -> tuple[Array, Array]:
        """Each row with one more path, and that path's number. Paths are added in rising order."""
        found, count = [rows[:0]], 0
        for p, path in enumerate(paths):
            self.work.spend(20 + rows.size / 500)
            earlier, on = rows[last <= p], np.flatnonzero(path)
            found.append(earlier[(earlier[:, on] * path[on] >= 0).all(axis=1)] + path * units)
            count += len(found[-1])
            within(count, 4 * MAX_FLOWS, "partial flows")
            room_for(count * rows.shape[1], "the flows", 2 * rows.itemsize)
        self.work.spend(count)
        first = distinct(rows := np.concatenate(found))
        return rows[first], np.repeat(np.arange(-1, len(paths)), list(map(len, found)))[first]

    def _paths(self, commodity: Commodity, sink: str, like: Array) -> list[Array]:
        """Every simple path from a source to the sink, as a row for one unit."""
        row, nodes, seen = np.zeros(like.shape[1], like.dtype), self.instance.nodes, set[str]()

        def walk(node: str) -> Iterator[Array]:
            self.work.spend(2 + len(self._arcs[node]) / 4)
            seen.add(node)
            if node == sink:
                path = row.copy()
                path[[nodes[x] for x in seen if x in nodes]] = 1
                yield path
            for end, edge, sign in self._arcs[node]:
                if node != sink and end not in seen:
                    row[edge] = sign
                    yield from walk(end)
                    row[edge] = 0
            seen.remove(node)

        paths = []
        for column, source in enumerate(commodity.supply, len(self.tops)):
            for path in walk(source):
                path[column] = 1
                paths.append(path)
                within(len(paths), 20_000, "paths to a sink")
        return paths


def distinct(rows: Array) -> Array:
    """Where each distinct row first occurs. Rows that begin alike come out together."""
    rows = np.ascontiguousarray(rows)
    return np.unique(rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel(), return_index=True)[1]


class Union:
    """A decision diagram with one layer for each set of members that have the same loads.

    A node has a child for each load of its layer, taken if that is the greatest load which the capacities reach. In
    every layer, node 0 stands for no flow, and node 1 for the least loads.
    """

    def __init__(self, loads: Array, order: Sequence[int], work: Work) -> None:
        self._work, self._entries, self._root = work, 0, int(len(loads) > 0)
        work.spend(100 + 30 * len(order) + loads.size / 10)
        alike: dict[bytes, list[int]] = {}
        for m in order:
            if loads[:, m].any():
                alike.setdefault(loads[:, m].tobytes(), []).append(m)
        self._members = list(alike.values())
        ranked = [np.unique(loads[:, ms[0]], return_inverse=True) for ms in self._members]
        self._loads = [values.tolist() for values, _ in ranked]
        self._nodes = [[(0,) * len(values), (1,) * len(values)] for values in self._loads]
        self._numbers = [{node: i for i, node in enumerate(nodes)} for nodes in self._nodes]
        self._joined: list[dict[tuple[int, int], int]] = [{} for _ in ranked]
        if ranked:
            self._root = self._build(np.array([x for _, x in ranked], np.int32).T)
        del self._numbers, self._joined

    def chance(self, capacities: Sequence[Capacity]) -> Fraction:
        """Passes whole odds down from the root."""
        odds, total = {self._root: 1}, 1
        for members, loads, nodes in zip(self._members, self._loads, self._nodes, strict=True):
            factor = math.prod(capacities[m].total for m in members)
            total *= factor
            self._work.multiply(len(loads) * (len(odds) + 3 * len(members)), total.bit_length())
            tails = [math.prod(capacities[m].reaching(load) for m in members) for load in loads]
            shares = [a - b for a, b in pairwise([*tails, 0])]
            above, odds = odds, Counter[int]()
            for node, weight in above.items():
                for child, share in zip(nodes[node], shares, strict=True):
                    if child and share:
                        odds[child] += weight * share
        return Fraction(odds.get(1, 0), total)

    def _build(self, ranks: Array) -> int:
        """From the last layer up: a node for each run of rows that agree in the layers above."""
        ranks = ranks[distinct(ranks)]
        first_change = np.concatenate([[-1], (ranks[1:] != ranks[:-1]).argmax(axis=1)])
        below = np.ones(len(ranks), np.int64)
        for layer in reversed(range(len(self._loads))):
            rows = first_change <= layer
            run = np.cumsum(first_change[rows] < layer) - 1
            shape = int(run[-1]) + 1, len(self._loads[layer])
            room_for(math.prod(shape), "the exact reliability", 32)
            table = np.zeros(shape, np.int64)
            table[run, ranks[rows, layer]] = below
            self._work.spend(table.size / 2)
            runs = list(map(tuple, table.tolist()))
            nodes = {children: self._any_reached(layer, children) for children in set(runs)}
            below = np.array([nodes[children] for children in runs])
        return int(below[0])

    def _any_reached(self, layer: int, by_load: tuple[int, ...]) -> int:
        """A capacity that reaches one load reaches all lesser ones."""
        children = [0]
        for child in by_load:
            children.append(self._either(layer + 1, children[-1], child))
        return self._node(layer, tuple(children[1:]))

    def _either(self, layer: int, a: int, b: int) -> int:
        a, b = (a, b) if a < b else (b, a)
        if a < 2 or a == b:
            return a or b
        if (node := self._joined[layer].get((a, b))) is None:
            children = []
            for x, y in zip(self._nodes[layer][a], self._nodes[layer][b], strict=True):
                children.append(self._either(layer + 1, x, y))
            node = self._joined[layer][a, b] = self._node(layer, tuple(children))
        return node

    def _node(self, layer: int, children: tuple[int, ...]) -> int:
        self._entries += 4 + len(children)
        within(self._entries, 8_000_000, "entries in the diagram of an exact reliability")
        self._work.spend(2 + len(children) / 2)
        nodes = self._nodes[layer]
        if (node := self._numbers[layer].setdefault(children, len(nodes))) == len(nodes):
            nodes.append(children)
        return node
