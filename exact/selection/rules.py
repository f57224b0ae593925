"""What a legal selection is, what it costs, and the network that it builds."""

from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.graph.scaling import as_floats, grain_of
from flowcert.exact.runtime import support
from flowcert.exact.runtime.evaluator import read_entries
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.options import Options, count_options
from flowcert.exact.selection.structure import greatest_load
from flowcert.models.capacity import Capacity
from flowcert.models.components import Component
from flowcert.models.designs import Selection
from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.network import Network, changed
from flowcert.models.problems import SelectionProblem
from flowcert.models.purchases import spelt
from flowcert.models.values import MAX_WHOLE, identifier

# Sums below this are held in 64 bits, and others as Python's whole numbers.
LARGEST_SUM = 2**62


def problem_of(network: Network) -> SelectionProblem:
    if not isinstance(network.problem, SelectionProblem):
        raise InputError("it has no selection problem")
    support.SELECTION.require(network)
    return network.problem


def read_design(network: Network, raw: Any) -> Selection:
    """A claim's design, with every slot. Raises InputError for a wrong shape or an unknown id."""
    problem = problem_of(network)
    design = dict.fromkeys((slot.id for slot in problem.supplies(network)), tuple[str, ...]())
    catalog = dict.fromkeys(entry.id for entry in problem.components)
    for slot, given in read_entries(raw, list(design), "slot", "selections").items():
        if slot not in design:
            raise InputError(unknown("slot", slot, design))
        place = f"slot {shown(slot)}"
        if given is None or (isinstance(given, str) and not given.strip()):
            given = ()
        listed = given if isinstance(given, list | tuple | np.ndarray) else [given]
        design[slot] = tuple(identifier(name, place) for name in listed)
        for name in design[slot]:
            if name not in catalog:
                raise InputError(unknown("component", name, catalog), place)
    return design


def violations(network: Network, design: Selection) -> list[str]:
    """The slots' own rules that a design breaks. The limits are those of its `Bill`."""
    problem, found = problem_of(network), []
    for slot in problem.supplies(network):
        chosen, (least, most) = design.get(slot.id, ()), slot.copies
        for name in dict.fromkeys(chosen):
            if name not in slot.candidates:
                found.append(f"{shown(name)} is not a candidate for {slot.label}")
        if not least <= len(chosen) <= most:
            count = f"{len(chosen)} element{'s' * (len(chosen) != 1)}"
            allowed = least if least == most else f"from {least} to {most}"
            found.append(f"{slot.label} has {count}, but takes {allowed}")
        if not problem.mix and len(set(chosen)) > 1:
            found.append(f"{slot.label} mixes different elements, which is not allowed")
    return found


def built(
    network: Network, design: Selection, watch: Watch | None = None, capped: bool = False
) -> Network:
    """The network in which each slot has the sum of its elements' capacities. May raise Stopped.

    If `capped`, sums end at the greatest load. They then stay short, but serve no higher demand.
    """
    catalog = {entry.id: entry.distribution for entry in problem_of(network).components}

    def filled(slot: Component) -> Component:
        total, top = Capacity.of(0), greatest_load(network, slot) if capped else MAX_WHOLE
        for name in sorted(design.get(slot.id, ())):
            if watch is not None:
                watch.check()
            total = _in_parallel(total, catalog[name], top)
        return changed(slot, capacity=total, availability=None, candidates=(), copies=(1, 1))

    return network.with_components(filled(x) if x.candidates else x for x in network.components)


@lru_cache(maxsize=1024)  # The designs of a front have many slots in common.
def _in_parallel(first: Capacity, second: Capacity, top: int) -> Capacity:
    both, odds = first.plus(second), Counter[int]()
    if both.unlimited or both.levels[-1] <= top:
        return both
    for level, share in zip(both.levels, both.odds, strict=True):
        odds[min(level, top)] += share
    return Capacity.from_odds(odds)


class Resource(NamedTuple):
    """The price (`name` None) or something used, in whole numbers of a `grain`.

    `amounts[slot][option]` is what an option takes, and `limit` the most that a design may.
    """

    name: str | None
    grain: Fraction
    amounts: list[np.ndarray]
    limit: int | None

    @property
    def least(self) -> int:
        return sum(int(amounts.min()) for amounts in self.amounts)

    @property
    def most(self) -> int:
        return sum(int(amounts.max()) for amounts in self.amounts)

    @property
    def binds(self) -> bool:
        return self.limit is not None and self.limit < self.most

    def totals(self, rows: np.ndarray) -> np.ndarray:
        """What each design takes, in grains."""
        return np.sum([amounts[rows[:, i]] for i, amounts in enumerate(self.amounts)], axis=0)

    def floats(self, rows: np.ndarray) -> np.ndarray:
        """The same as true amounts, rounded."""
        return as_floats(self.totals(rows), self.grain)

    def float_of(self, total: float) -> float:
        return float(min(total * self.grain, 10**300))

    def total(self, row: Iterable[int]) -> int:
        return sum(int(amounts[i]) for amounts, i in zip(self.amounts, row, strict=True))


class Rules:
    """The `slots` with their `options`. A design is a row with one option's number for each slot.

    `resources` has the `price` first, and then all that is limited. Raises InputError if a slot has
    too many options, and may raise Stopped.
    """

    def __init__(self, network: Network, watch: Watch) -> None:
        self.network, self.problem = network, (problem := problem_of(network))
        self.slots, self.target = problem.supplies(network), problem.target
        for slot in self.slots:
            count_options(slot, problem.mix)
        catalog, lists = {entry.id: entry for entry in problem.components}, dict[Any, Options]()
        for slot in self.slots:
            if (key := (slot.candidates, slot.copies)) not in lists:
                entries = [catalog[name] for name in slot.candidates]
                lists[key] = Options(slot, entries, problem.mix, watch)
        self.options = [lists[slot.candidates, slot.copies] for slot in self.slots]
        # The digest ignores the order of the limits, so the axes that a checkpoint keeps must too.
        self.resources = [self.resource(x, watch) for x in (None, *(problem.limits or ()))]
        self.price = self.resources[0]

    def resource(self, name: str | None, watch: Watch) -> Resource:
        """The price, or what is used by this name, whether or not it is limited."""
        exact = [
            [slot.length * x.price if name is None else x.uses.get(name, 0) for x in own.entries]
            for slot, own in zip(self.slots, self.options, strict=True)
        ]
        grain = grain_of([Fraction(amount) for row in exact for amount in row])
        wholes = [[amount // grain for amount in row] for row in exact]
        most = sum(max(row) * (1 + x.copies[1]) for row, x in zip(wholes, self.slots, strict=True))
        amounts = []
        for options, row in zip(self.options, wholes, strict=True):
            watch.check()
            amounts.append(options.sums(row, np.int64 if most < LARGEST_SUM else object))
        limit = self.problem.price_limit if name is None else (self.problem.limits or {}).get(name)
        return Resource(name, grain, amounts, None if limit is None else limit // grain)

    def design(self, row: Sequence[int] | np.ndarray) -> Selection:
        pairs = zip(self.slots, self.options, row, strict=True)
        return {slot.id: options.ids(option) for slot, options, option in pairs}

    def row(self, design: Selection) -> np.ndarray:
        """The options of a design that has no `violations`."""
        pairs = zip(self.slots, self.options, strict=True)
        return np.array([options.index(design.get(x.id, ())) for x, options in pairs], np.int64)

    def allows(self, row: Sequence[int] | np.ndarray) -> bool:
        """Whether one design keeps all limits."""
        return all(x.limit is None or x.total(row) <= x.limit for x in self.resources)

    def within(self, rows: np.ndarray) -> np.ndarray:
        """Which designs keep all limits."""
        kept = np.ones(len(rows), bool)
        for resource in self.resources:
            if resource.limit is not None:
                kept &= resource.totals(rows) <= resource.limit
        return kept

    def shortage(self) -> str | None:
        """Why no design keeps the limits, if one limit alone shows it."""
        for resource in self.resources:
            if resource.limit is not None and resource.least > resource.limit:
                least, name = spelt(resource.least * resource.grain), resource.name
                if name is None:
                    limit = spelt(self.problem.price_limit or Fraction(0))
                    return f"the cheapest design costs {least}, above the price limit of {limit}"
                limit = spelt((self.problem.limits or {})[name])
                return (
                    f"every design uses at least {least} of {shown(name)}, above the limit of "
                    f"{limit}"
                )
        return None
