"""The second line: types, chains and charges, which turn a design into counts and sums."""

import math
from fractions import Fraction
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from .instance import LEAD_TIME, PRICE, Choice, Key
from .limits import MAX_WHOLE, room_for, within
from .reading import Array, integers, listed, name, number, record, require, shown
from .rounding import EPS, hazard
from .statement import Statement, choice_key

MAX_CHARGE = 2**50


class Chain(NamedTuple):
    members: list[int]
    thresholds: list[int]


class Group(NamedTuple):
    chain: int
    catalog: int
    slots: list[int]


class Setup:
    """The checked setup, and its tables.

    Counts are kept in a table with a row for each group and a column for each type, padded with counts that are always
    0. A *line* has the terms that one group's types add to one sum. A sum is by definition its constant plus its terms
    times the counts, with these floats taken as exact.
    """

    def __init__(self, statement: Statement, step: dict[str, Any]) -> None:
        require(step.get("rule") == "setup", "the second line must be the setup")
        record(step, "the setup", "rule types chains charges")
        self.statement, self.network = statement, statement.network
        self.instance, self.work = statement.instance, statement.network.work
        self._read_charges(listed(step["charges"], "charges"))
        self._read_chains(listed(step["chains"], "chains"))
        catalogs = self.instance.catalogs
        pairs = product(enumerate(self.chains), enumerate(catalogs))
        self.groups = [Group(c, k, ms) for (c, x), (k, slots) in pairs if (ms := sorted({*x.members} & {*slots}))]
        for group in self.groups if PRICE in [*self._compared(), *dict(self.charges)] else ():
            lengths = {self.instance.members[m].length for m in group.slots}
            require(len(lengths) == 1, f"the slots of chain {group.chain} differ in length")
        given = listed(step["types"], "types", len(catalogs))
        self.types = [self._read_types(k, listed(x, "types")) for k, x in enumerate(given)]
        self._number_counts()
        self._number_sums()

    def charge_sum(self, chain: int, charge: int) -> int:
        return self.tests + chain * len(self.charges) + charge

    def by_sum(self, of_lines: Array) -> Array:
        return np.bincount(self.line_sum, of_lines, self.sums)

    def by_count(self, cells: Array, values: Array) -> Array:
        """The table of the values' totals, by their places in it."""
        return np.bincount(cells.ravel(), values.ravel(), self.type_of.size).reshape(self.type_of.shape)

    def _read_charges(self, given: list[Any]) -> None:
        scales: dict[Key, Fraction] = {}
        for item in given:
            record(item, "a charge", "of scale", "name")
            key = item["of"], None if item.get("name") is None else name(item["name"])
            require(key in self.instance.keys and key not in scales, "the charge {} is unknown or listed twice", key)
            scales[key] = number(item["scale"], "a scale")
            require(scales[key] and max(scales[key].as_integer_ratio()) < 2**2048, "a scale must be above 0, and short")
        require(len({scales[key] for key in self.instance.costs if key in scales}) < 2, "costs must share one scale")
        self.charges = list(scales.items())

    def _read_chains(self, given: list[Any]) -> None:
        unused = {member.id: m for m, member in enumerate(self.instance.members)}
        units = self.network.flows.units
        self.chains: list[Chain] = []
        for c, item in enumerate(given):
            ids = record(item, "a chain", "members thresholds")["members"]
            members = []
            for id in [None] if ids is None else map(name, listed(ids, "members")):
                require(id in unused, f"the member {shown(id)} is unknown or listed twice")
                members.append(unused.pop(id))
            alike = members and (units[:, :, members] == units[:, :, members[:1]]).all()
            require(alike, f"chain {c} is empty, or some flow has different units on its members")
            thresholds = integers(listed(item["thresholds"], "thresholds"), "loads", 1, MAX_WHOLE)
            require((np.diff(thresholds) > 0).all(), f"the thresholds of chain {c} must rise")
            self.chains.append(Chain(members, thresholds.tolist()))
        require(not unused, f"the chains leave out {shown(list(unused))}")
        self.tests = sum(len(chain.thresholds) for chain in self.chains)
        self.sums = self.tests + len(self.chains) * len(self.charges)
        within(self.sums, 5000, "sums")
        tests = [(c, t) for c, chain in enumerate(self.chains) for t in chain.thresholds[::-1]]
        self.test_chain, self.test_load = np.array(tests, np.int64).reshape(-1, 2).T

    def _compared(self) -> list[Key]:
        """The amounts on which it can depend whether a design is a counterexample."""
        instance = self.instance
        keys = [*instance.weights, *instance.limits]
        keys += instance.costs if instance.budget is not None else []
        keys += [LEAD_TIME] if instance.deadline is not None else []
        return keys + ([PRICE] if instance.target is not None else [])

    def _read_types(self, catalog: int, given: list[Any]) -> list[Choice]:
        """Each type's first choice, with the stock of all its choices."""
        slots = self.instance.catalogs[catalog]
        choices = self.instance.members[slots[0]].choices
        place, merits = {key: i for i, key in enumerate(choices)}, self._merits(catalog)
        unlisted, types, firsts = dict(choices), [], []
        for item in given:
            keys = [choice_key(self.instance, slots[0], x) for x in listed(item, "a type")]
            require(keys, "a type is empty")
            for key in keys:
                require(unlisted.pop(key, None), f"the choice {shown(key)} is listed twice")
                good = (merits[place[keys[0]]] >= merits[place[key]]).all()
                require(good, f"{shown(keys[0])} is not at least as good as {shown(key)}")
            stock = min(len(slots), sum(choices[key].stock for key in keys))
            types.append(choices[keys[0]]._replace(stock=stock))
            firsts.append(place[keys[0]])
        require(types, f"catalog {catalog} has no types")
        best, stocks = merits[firsts], np.array([x.stock for x in types])
        for key in unlisted:
            self.work.spend(10 + best.size / 200)
            n = stocks[(best >= merits[place[key]]).all(axis=1)].sum()
            require(n >= len(slots), f"{{}} is left out, with only {n} as good in stock for {len(slots)} slots", key)
        return types

    def _merits(self, catalog: int) -> Array:
        """Each choice's rank in every respect that is compared. Higher is better."""
        choices = self.instance.members[self.instance.catalogs[catalog][0]].choices.values()
        chains = [self.chains[group.chain] for group in self.groups if group.catalog == catalog]
        loads, keys = {t for chain in chains for t in chain.thresholds}, self._compared()
        room_for(len(choices) * (len(loads) + len(keys)), "comparing the choices")
        bits = max(x.capacity.total for x in choices).bit_length()
        self.work.multiply(30 * len(choices) * (len(loads) + len(keys)), bits)
        table = [_ranks([-x.amounts[key] for x in choices]) for key in keys]
        table += [_ranks([Fraction(x.capacity.reaching(t), x.capacity.total) for x in choices]) for t in loads]
        return np.array(table).T

    def _number_counts(self) -> None:
        widths = [len(types) for types in self.types]
        first, self.stock = np.cumsum([0, *widths]), np.zeros(sum(widths) + 1)
        self.stock[:-1] = [x.stock for types in self.types for x in types]  # Padding has none.
        room_for(len(self.groups) * max(widths), "the counts", 64)
        self.type_of = np.full((len(self.groups), max(widths)), sum(widths))
        for g, group in enumerate(self.groups):
            self.type_of[g, : widths[group.catalog]] = range(first[group.catalog], first[group.catalog + 1])
        self.cell_of_count = np.flatnonzero(self.type_of < sum(widths))
        self.slots = np.array([len(group.slots) for group in self.groups], float)

    def _number_sums(self) -> None:
        members, width = self.instance.members, self.type_of.shape[1]
        chain_of = [*self.test_chain, *(c for c in range(len(self.chains)) for _ in self.charges)]
        lines = [(k, g) for k, c in enumerate(chain_of) for g, group in enumerate(self.groups) if group.chain == c]
        room_for(len(lines) * width, "the terms of the sums", 64)
        self.line_sum, self.line_group = np.array(lines, np.int64).reshape(-1, 2).T
        self.first_line = np.searchsorted(self.line_sum, np.arange(self.sums + 1)).tolist()
        self.line_cells = self.line_group[:, None] * width + np.arange(width)
        steps = [pair for x in self.chains for pair in list(pairwise([0, *x.thresholds]))[::-1]]

        def term(k: int, m: int, choice: Choice) -> float:
            if k < self.tests:
                below, load = steps[k]
                self.work.spend(3 + choice.capacity.total.bit_length() / 1000)
                return hazard(choice.capacity.reaching(load), choice.capacity.reaching(below))
            self.work.spend(10)
            key, scale = self.charges[(k - self.tests) % len(self.charges)]
            amount = choice.amounts[key] * (members[m].length if key == PRICE else 1)
            return min(math.floor(amount * scale), MAX_CHARGE)

        self.terms, self.constant = np.zeros((len(lines), width)), np.zeros(self.sums)
        for line, (k, g) in enumerate(lines):
            types, slot = self.types[self.groups[g].catalog], self.groups[g].slots[0]
            self.terms[line, : len(types)] = [term(k, slot, x) for x in types]
        for k, c in enumerate(chain_of):
            fixed = [m for m in self.chains[c].members if None in members[m].choices]
            total = math.fsum(term(k, m, members[m].choices[None]) for m in fixed)
            self.constant[k] = math.nextafter(total, 0) if k < self.tests and fixed[1:] else total

        # Whole floats of this size add exactly.
        greatest = self.constant + self.by_sum(self.terms.max(axis=1) * self.slots[self.line_group])
        totals = greatest[self.tests :].reshape(len(self.chains), -1).sum(axis=0)
        require((totals < MAX_CHARGE).all(), "a charge can sum to 2^50 or more")
        # A hazard has at most one product and one addition for each member: none is negative.
        sizes = [len(self.chains[c].members) + 4 if k < self.tests else 0 for k, c in enumerate(chain_of)]
        self.sum_error = EPS * np.array(sizes)
        # For `narrow`: the lines and then their negatives, each in rising order.
        signed = np.concatenate([self.terms, -self.terms])
        self.rising_terms, self.rising_group = np.sort(signed, axis=1), np.tile(self.line_group, 2)
        self.rising_cells = self.rising_group[:, None] * width + signed.argsort(axis=1)


def _ranks(values: list[Fraction]) -> Array:
    """By sorting alone: a set would take quadratic time for numbers with equal hashes."""
    return np.unique(np.array(values, object), return_inverse=True)[1]
