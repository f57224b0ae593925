"""The first line: what it claims of its design, and what a counterexample to it would be."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from .flows import Network, Union
from .instance import ONE, PRICE, ZERO, Choice, Instance, Key
from .reading import Array, listed, mapping, name, number, record, require, shown, spelt


def choice_key(instance: Instance, slot: int, given: Any) -> Any:
    """The key of one of the slot's choices, from the way in which a file writes it."""
    key: Any = given if type(given) is int else None
    if instance.kind == "selection":
        key = tuple(sorted(map(name, listed(given, "a choice"))))
    elif instance.kind == "assignment":
        key = name(given)
    require(key in instance.members[slot].choices, "{} is not a choice for {}", given, instance.members[slot].id)
    return key


def bill(instance: Instance, design: Sequence[Choice], key: Key) -> Fraction:
    """The price of a design, which has a choice for each member, or what it uses."""
    pairs = zip(instance.members, design, strict=True)
    return sum((x.amounts[key] * (m.length if key == PRICE else 1) for m, x in pairs), ZERO)


def broken_limit(instance: Instance, design: Sequence[Choice]) -> str | None:
    for key, limit in instance.limits.items():
        if (amount := bill(instance, design, key)) > limit:
            what = "price" if key == PRICE else f"use of {shown(key[1])}"
            return f"its {what} is {spelt(amount)}, above the limit of {spelt(limit)}"
    return None


def design_loads(network: Network, design: Sequence[Choice]) -> Array:
    """The loads of the flows that keep the budget and the deadline under a design."""
    kept, loads = network.loads(network.flows, {key: [x.amounts[key] for x in design] for key in network.least})
    return loads[kept]


def reliability(network: Network, design: Sequence[Choice]) -> Fraction:
    loads, capacities = design_loads(network, design), [x.capacity for x in design]
    loads = loads[(loads <= [capacity.top for capacity in capacities]).all(axis=1)]
    loads[:, np.array([len(capacity.levels) == 1 for capacity in capacities])] = 0  # Always carried
    return Union(loads, network.sweep(), network.work).chance(capacities)


class Statement:
    """A counterexample keeps the limits, is not `too_unreliable`, and costs less than any `price_bound`."""

    def __init__(self, network: Network, claim: Any) -> None:
        self.network, self.instance = network, network.instance
        record(claim, "the claim", "design objective bound")
        self._design, self._figure, bound = claim["design"], claim["objective"], claim["bound"]
        require(bound is None or type(bound) is str, "the bound must be in quotes")
        self.bound = None if bound is None else number(bound, "the bound")
        self._bound_text = str(bound) if len(str(bound)) < 60 else spelt(self.bound or ZERO, 50)
        require((self._design is None) == (self._figure is None), "a design and an objective go together")
        if self._design is not None:
            require(bound is not None, "a design needs a bound")
            require(type(self._figure) is str and "/" not in self._figure, "the objective must be a decimal in quotes")
            number(self._figure, "the objective")
        target = self.instance.target
        self.strict = target is None and self.bound is not None
        needed = self.bound if target is None else target
        self.ceiling = 2 * ONE if needed is None else 1 - needed
        self.price_bound = None if target is None else self.bound
        # No design has a reliability above 1, or costs less than each member's cheapest choice.
        least = sum(m.length * min(x.amounts[PRICE] for x in m.choices.values()) for m in self.instance.members)
        self.trivial = (self.strict and self.ceiling <= 0) if self.price_bound is None else self.price_bound <= least

    def too_unreliable(self, unreliability: Fraction) -> bool:
        return unreliability >= self.ceiling if self.strict else unreliability > self.ceiling

    def check_design(self) -> tuple[bool, str]:
        """Checks what is said of the design. Returns whether it would be optimal, and the statement in words."""
        instance, target, bound = self.instance, self.instance.target, self._bound_text
        measure = "total" if instance.kind == "capacity" else "price"
        rivals = "no feasible design" + ("" if target is None else f" that reaches the target {spelt(target)}")
        if self.bound is None:
            return False, f"Proved: the problem is infeasible. There is {rivals}."
        unbeaten = f"{rivals} has {'a reliability above' if target is None else f'a {measure} below'} {bound}"
        if self._design is None:
            return False, f"Proved, a bound only: {unbeaten}. No design is claimed."

        design = self._read_design()
        require(not (cause := broken_limit(instance, design)), f"the design is not feasible: {cause}")
        chance = reliability(self.network, design)
        facts = f"reliability {spelt(chance)}"
        if target is None:
            objective, beaten = chance, chance > self.bound
            optimal = self.bound - chance <= min(Fraction(1, 10**9), (1 - chance) / 10**6)
        else:
            require(chance >= target, f"the design has {facts}, below the target {spelt(target)}")
            objective = bill(instance, design, PRICE)
            beaten, facts = objective < self.bound, f"{measure} {spelt(objective)} and {facts}"
            # Every design's price is a multiple of this unit.
            unit = _divisor(m.length * _divisor(x.amounts[PRICE] for x in m.choices.values()) for m in instance.members)
            optimal = objective == self.bound or objective - unit < self.bound
        half = Fraction(10) ** int(Decimal(self._figure).as_tuple().exponent) / 2
        rounds = abs(objective - number(self._figure, "the objective")) <= half
        require(rounds, f"the design has {facts}, which does not round to {shown(self._figure)}")
        require(not beaten, f"the design itself has {facts}, which is better than the bound {bound}")
        verdict = "Proved optimal" if optimal else "Proved, a bound only and not optimality"
        ties = "" if target is None else f" Among designs of equal {measure}, nothing is claimed."
        return optimal, f"{verdict}: the design is feasible with {facts}, and {unbeaten}.{ties}"

    def _read_design(self) -> list[Choice]:
        members, given = self.instance.members, mapping(self._design, "the design")
        keys: list[Any] = [None] * len(members)
        slots = {members[m].id for catalog in self.instance.catalogs for m in catalog}
        require(given.keys() == slots, "the design must name every slot, and nothing else")
        for catalog in self.instance.catalogs:
            for m in catalog:
                keys[m] = choice_key(self.instance, m, given[members[m].id])
            for key, count in Counter(keys[m] for m in catalog).items():
                require(count <= members[catalog[0]].choices[key].stock, "the design uses {} beyond its stock", key)
        return [member.choices[key] for member, key in zip(members, keys, strict=True)]


def _divisor(values: Iterable[Fraction]) -> Fraction:
    tops, bottoms = zip(*(x.as_integer_ratio() for x in values), strict=True)
    return Fraction(math.gcd(*tops), math.lcm(*set(bottoms)))
