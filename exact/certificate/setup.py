"""A problem as a proof file counts it: types, chains, thresholds and sums. See docs/proofs.md."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from flowcert.exact.assignment.proof.jensen import LEAST_HAZARD
from flowcert.exact.assignment.proof.region import Limits, Sums
from flowcert.exact.certificate.catalogs import Choice, catalogs_of
from flowcert.exact.certificate.charges import Charge, charges_of, scale_for
from flowcert.exact.certificate.flows import greatest_level, list_flows, loads_of
from flowcert.exact.graph.order import chains_of_flows
from flowcert.exact.graph.scaling import grain_of
from flowcert.exact.graph.series import Chain, alike, series_chains
from flowcert.exact.runtime.margins import LACKING_HAZARD
from flowcert.exact.runtime.watch import Watch
from flowcert.models.capacity import Capacity
from flowcert.models.components import Component
from flowcert.models.network import Network
from flowcert.models.problems import AssignmentProblem, PricedProblem
from flowcert.models.values import MAX_WHOLE


class Setup:
    """Counts are tables by chain and type. Where each slot has its own catalog, they share columns.

    `parts` has all that may stand in each component's place; a demand curve's comes last. `units`
    has the flows by chain and commodity. `number` gives a count's number in the file, or -1.
    `branch` says which of its chain's thresholds a hazard guards, from 1.
    """

    def __init__(self, network: Network, watch: Watch) -> None:
        self.network, self.catalogs = network, catalogs_of(network, watch)
        self.shared = isinstance(network.problem, AssignmentProblem)
        self.catalog_of = {i: c for c, catalog in enumerate(self.catalogs) for i in catalog.slots}
        self.parts: list[list[Component]] = [[part] for part in network.components]
        for slots, choices in self.catalogs:
            for slot in slots:
                self.parts[slot] = [choice.part for choice in choices]
        relevant = charges_of(network)
        priced = isinstance(network.problem, PricedProblem) and "price" in [x.of for x in relevant]
        self.lengths = [x.length if priced else Fraction(1) for x in network.components]
        varying = [x for x in relevant if x.of in ("weight", "lead_time") and self._varies(x)]
        self.loads_vary = bool(varying)
        self._find_chains(watch)
        self.thresholds = self._thresholds()
        self.types = [self._types(c, relevant, watch) for c in range(len(self.catalogs))]
        self.charges = self._scaled([x for x in relevant if x in varying or self._binds(x)])
        self._fill_sums(watch)

    def _varies(self, charge: Charge) -> bool:
        return any(len({charge.amount(x.part) for x in c.choices}) > 1 for c in self.catalogs)

    def _find_chains(self, watch: Watch) -> None:
        network, names = self.network, [c.id for c in self.network.commodities]
        units, above = list_flows(network, self.parts, watch)
        series = {i: n for n, chain in enumerate(series_chains(network, watch)) for i in chain}
        kinds: list[Any] = []
        for i, parts in enumerate(self.parts):
            weights = {tuple(part.weight_of(name) for name in names) for part in parts}
            alone = len(weights) > 1 or (i in self.catalog_of and not self.shared)
            kinds.append(i if alone else (series[i], *weights, self.lengths[i]))
        self.chains: list[Chain] = chains_of_flows(network, units.sum(axis=2), kinds, watch)
        used = {member for chain in self.chains for member in chain}
        self.chains += alike((i, kind) for i, kind in enumerate(kinds) if i not in used)
        self.units = units[:, [chain[0] for chain in self.chains]]
        self.steps_above = above if len(network.steps) > 1 else None
        if self.steps_above is not None:
            shares = {n: share for n, (share, _) in enumerate(reversed(network.steps))}
            self.chains.append((len(self.parts),))
            self.parts.append([Component("demand", shares, weight=0)])
            self.lengths.append(Fraction(1))
            self.units = np.pad(self.units, ((0, 0), (0, 1), (0, 0)))
        self._tops = [min(greatest_level(self.parts[i]) for i in chain) for chain in self.chains]
        least = cache(lambda charge, i: min(map(charge.amount, self.parts[i])))
        self.least_weights = [
            [least(Charge("weight", name), chain[0]) for name in names] for chain in self.chains
        ]
        self.least_leads = [
            sum((least(Charge("lead_time"), i) for i in chain), Fraction(0))
            for chain in self.chains
        ]

    def loads(
        self, weights: Sequence[Sequence[Fraction]], lead_times: Sequence[Fraction]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The flows' loads by chain, and which flows some design can carry."""
        loads = loads_of(self.units, weights, lead_times, self.network.deadline)
        if self.steps_above is not None:
            loads[:, -1] = np.maximum(loads[:, -1], self.steps_above)
        return loads, np.asarray((loads <= self._tops).all(axis=1))

    def _thresholds(self) -> list[list[int]]:
        """For each load, the least that the same levels carry."""
        loads, fitting = self.loads(self.least_weights, self.least_leads)
        network, found, most = self.network, [], MAX_WHOLE
        if network.deadline is None:
            parts = [part for own in self.parts for part in own]
            heaviest = (
                c.total * max(x.weight_of(c.id) for x in parts) for c in network.commodities
            )
            most = min(most, math.ceil(sum(heaviest)))
        for g, chain in enumerate(self.chains):
            levels = sorted(
                {x for i in chain for p in self.parts[i] for x in p.distribution.levels}
            )
            needed = np.unique(loads[fitting, g]).tolist()
            if self.loads_vary and self.units[fitting, g].any():
                needed = [level + 1 for level in levels if level < min(self._tops[g], most)]
            places = {bisect_left(levels, load) for load in needed} - {0}
            found.append([levels[place - 1] + 1 for place in sorted(places)])
        return found

    def _types(self, c: int, charges: list[Charge], watch: Watch) -> list[list[Choice]]:
        """The choices, with equal ones together, less those that enough others are as good as."""
        slots, choices = self.catalogs[c]
        own = [g for g, chain in enumerate(self.chains) if set(chain) & set(slots)]
        flaws = [[charge.amount(choice.part) for choice in choices] for charge in charges]
        for threshold in {x for g in own for x in self.thresholds[g]}:
            watch.check()
            flaws.append([-choice.part.distribution.exact_tail(threshold) for choice in choices])
        ranks = np.array([_ranks(column) for column in flaws]).T
        types: dict[bytes, list[Choice]] = {}
        kept, stock = list[int](), list[int]()
        for row in np.argsort(ranks.sum(axis=1), kind="stable").tolist():
            watch.check()
            if (ranks[kept] <= ranks[row]).all(axis=1) @ np.array(stock, np.int64) < len(slots):
                types.setdefault(ranks[row].tobytes(), []).append(choices[row])
                kept.append(row)
                stock.append(choices[row].stock)
        return list(types.values())

    def _amounts(self, charge: Charge) -> list[list[Fraction]]:
        pairs = zip(self.parts, self.lengths, strict=True)
        return [[charge.amount(part, length) for part in parts] for parts, length in pairs]

    def _dearest_flow(self) -> Fraction:
        costs = [x for x in charges_of(self.network) if x.of == "cost"]
        tops = [list(map(max, self._amounts(charge))) for charge in costs]
        by_chain = [[sum(top[i] for i in chain) for top in tops] for chain in self.chains]
        totals = (self.units.astype(object) * np.array(by_chain, object)).sum(axis=(1, 2))
        return Fraction(max(totals, default=0))

    def _binds(self, charge: Charge) -> bool:
        if charge.of == "cost":
            return self._dearest_flow() > (self.network.budget or 0)
        return charge.of in ("price", "uses")

    def _scaled(self, charges: list[Charge]) -> list[Charge]:
        scaled = []
        for charge in charges:
            # The costs of all commodities are added up, so they share a scale.
            group = [x for x in charges if x == charge or x.of == charge.of == "cost"]
            rows = [row for x in group for row in self._amounts(x)]
            greatest = sum(map(max, rows), Fraction(0))
            greatest *= self.network.total_demand if charge.of == "cost" else 1
            amounts = list({amount for row in rows for amount in row})
            scaled.append(charge._replace(scale=scale_for(amounts, greatest)))
            if charge.of == "price":
                self.price_grain = grain_of(amounts)
        return scaled

    def _fill_sums(self, watch: Watch) -> None:
        counts = list(map(len, self.types))
        first_type = np.cumsum([0, *counts] if self.shared else [0, max(counts)])
        # Each sum's chain, and what a member adds to it.
        terms: list[tuple[int, Any]] = [
            (g, _hazard_at([0, *own][k], own[k]))
            for g, own in enumerate(self.thresholds)
            for k in reversed(range(len(own)))
        ]
        self.branch = np.array([k for own in self.thresholds for k in range(len(own), 0, -1)], int)
        hazards, width = len(terms), int(first_type[-1])
        for g in range(len(self.chains)):
            terms += [(g, _whole_of(charge)) for charge in self.charges]
        need = np.zeros((len(self.chains), len(first_type) - 1), np.int64)
        self.number = np.full((len(self.chains), width), -1)
        # By chain: each group's catalog, slots and columns.
        self.groups: list[list[tuple[int, list[int], slice]]] = [[] for _ in self.chains]
        for g, chain in enumerate(self.chains):
            for c in sorted({self.catalog_of[i] for i in chain if i in self.catalog_of}):
                slots, place = [i for i in chain if self.catalog_of.get(i) == c], c * self.shared
                columns = slice(first_type[place], first_type[place] + counts[c])
                need[g, place] = len(slots)
                self.number[g, columns] = self.number.max(initial=-1) + 1 + np.arange(counts[c])
                self.groups[g].append((c, slots, columns))
        value, offset = np.zeros((len(terms), width)), np.zeros(len(terms))
        for f, (g, term) in enumerate(terms):
            watch.check()
            fixed = [i for i in self.chains[g] if i not in self.catalog_of]
            offset[f] = sum(term(self.parts[i][0], self.lengths[i]) for i in fixed)
            for c, slots, columns in self.groups[g]:
                value[f, columns] = [term(x[0].part, self.lengths[slots[0]]) for x in self.types[c]]
        catalog = np.repeat(np.arange(need.shape[1]), np.diff(first_type))
        stock = [sum(choice.stock for choice in own) for types in self.types for own in types]
        self.sums = Sums(
            first_type=first_type.astype(np.int64),
            catalog=catalog,
            stock=np.array(stock if self.shared else [len(self.chains)] * width, np.int64),
            need=need,
            chain=np.array([g for g, _ in terms], np.int64),
            offset=offset,
            value=value,
            order=np.lexsort((value, np.broadcast_to(catalog, value.shape)), axis=1).copy(),
            first_cost=hazards,
        )

    def limits(self) -> Limits:
        """Those of the first region."""
        limits = self.sums.limits()
        limits.most[self.number < 0] = 0
        return limits

    def design(self, counts: np.ndarray) -> dict[str, Any]:
        """The design with these counts."""
        left = [[iter([x for x in own for _ in range(x.stock)]) for own in c] for c in self.types]
        chosen: dict[int, Any] = {}
        for own, groups in zip(counts, self.groups, strict=True):
            for c, slots, columns in groups:
                types = np.repeat(np.arange(len(left[c])), own[columns])
                chosen |= {
                    slot: next(left[c][t]).name for slot, t in zip(slots, types, strict=True)
                }
        return {self.network.components[slot].id: chosen[slot] for slot in sorted(chosen)}

    def written(self) -> dict[str, Any]:
        ids = [part.id for part in self.network.components]
        members = [[ids[i] for i in x] if x[0] < len(ids) else None for x in self.chains]
        return {
            "rule": "setup",
            "types": [[[choice.name for choice in own] for own in types] for types in self.types],
            "chains": [
                {"members": names, "thresholds": thresholds}
                for names, thresholds in zip(members, self.thresholds, strict=True)
            ],
            "charges": [charge.written() for charge in self.charges],
        }


def _ranks(column: list[Fraction]) -> list[int]:
    places = {value: place for place, value in enumerate(sorted(set(column)))}
    return [places[value] for value in column]


def _whole_of(charge: Charge) -> Any:
    return lambda part, length: charge.whole(charge.amount(part, length))


def _hazard_at(below: int, threshold: int) -> Any:
    return lambda part, _: _hazard(part.distribution, below, threshold)


def _hazard(capacity: Capacity, below: int, threshold: int) -> float:
    if not (tail := capacity.exact_tail(threshold)):
        return LACKING_HAZARD
    passing = tail / capacity.exact_tail(below)
    hazard = -math.log1p(passing - 1) if 2 * passing > 1 else -math.log(max(float(passing), 1e-300))
    return min(hazard, LACKING_HAZARD) if hazard >= LEAST_HAZARD else 0.0
