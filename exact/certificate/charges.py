"""Charges: the amounts, other than capacity, by which one choice can be worse than another."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from flowcert.exact.graph.scaling import grain_of
from flowcert.exact.runtime.margins import LARGEST_CHARGE
from flowcert.models.components import Component
from flowcert.models.network import Network


class Charge(NamedTuple):
    """`name` is a commodity, or what is used. A sum of it over all chains may have a `limit`."""

    of: str
    name: str | None = None
    limit: Fraction | None = None
    scale: Fraction = Fraction(1)

    def amount(self, part: Component, length: Fraction = Fraction(1)) -> Fraction:
        match self.of, self.name:
            case "cost", str(name):
                return part.cost_of(name)
            case "weight", str(name):
                return part.weight_of(name)
            case "uses", str(name):
                return part.uses.get(name, Fraction(0))
        return part.price * length if self.of == "price" else part.lead_time

    def whole(self, amount: Fraction) -> int:
        return math.floor(amount * self.scale)

    def written(self) -> dict[str, Any]:
        named = {} if self.name is None else {"name": self.name}
        return {"of": self.of, **named, "scale": str(self.scale)}


def charges_of(network: Network) -> list[Charge]:
    """All that can matter in this instance."""
    problem, names = network.problem, [commodity.id for commodity in network.commodities]
    found = [Charge("cost", name) for name in names if network.budget is not None]
    found += [Charge("weight", name) for name in names]
    found += [] if network.deadline is None else [Charge("lead_time")]
    limit = getattr(problem, "price_limit", None)
    if limit is not None or getattr(problem, "target", None) is not None:
        found.append(Charge("price", None, limit))
    limits = getattr(problem, "limits", None) or {}
    return found + [Charge("uses", name, most) for name, most in limits.items()]


def scale_for(amounts: Sequence[Fraction], greatest: Fraction) -> Fraction:
    """One that makes the amounts whole; or if the greatest sum would not fit, a power of ten."""
    scale = 1 / grain_of(amounts)
    if greatest * scale < LARGEST_CHARGE:
        return scale
    room = LARGEST_CHARGE / greatest
    return Fraction(10) ** (len(str(room.numerator)) - len(str(room.denominator)) - 1)
