"""Random capacities, held exactly."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate
from typing import Any

from .limits import MAX_WHOLE, Work, require, within
from .reading import number, probability, record, whole

# Above every level and threshold. All greater loads count as this, and only "unlimited" has it.
ENDLESS = MAX_WHOLE + 1
MAX_UNITS = 2000
MAX_LEVELS = 10_000
MAX_BITS = 160_000


class Capacity:
    """Each level is as likely as its share of the total odds."""

    def __init__(self, odds: Mapping[int, int]) -> None:
        self.odds = {level: odds[level] for level in sorted(odds) if odds[level]}
        self.levels = list(self.odds)
        self._tails = [*accumulate(reversed(self.odds.values()), initial=0)][::-1]
        self.total, self.top = self._tails[0], self.levels[-1]

    def reaching(self, load: int) -> int:
        """The odds of a capacity of at least `load`."""
        return self._tails[bisect_left(self.levels, load)]

    def plus(self, other: "Capacity", enough: int, work: Work) -> "Capacity":
        """The sum of two independent capacities, of which no more than `enough` is of use."""
        if ENDLESS in (self.top, other.top):
            return UNLIMITED
        bits = self.total.bit_length() + other.total.bit_length()
        work.multiply(2 * len(self.odds) * len(other.odds) + 20, bits)
        odds = Counter[int]()
        for level, share in self.odds.items():
            for more, other_share in other.odds.items():
                odds[min(level + more, enough)] += share * other_share
        within(len(odds), MAX_LEVELS, "levels of a capacity")
        return Capacity(odds)


NOTHING, UNLIMITED = Capacity({0: 1}), Capacity({ENDLESS: 1})


def binomial(units: int, availability: Fraction, size: int, work: Work) -> Capacity:
    up, total = availability.as_integer_ratio()
    if up in (0, total):
        return Capacity({up * units * size: 1})
    within(units * total.bit_length(), MAX_BITS, "bits in a probability")
    work.spend((units + 10) * (1 + units * total.bit_length() / 500))
    odds = [(total - up) ** units]
    for k in range(units):
        odds.append(odds[k] * ((units - k) * up) // ((k + 1) * (total - up)))
    return Capacity({k * size: share for k, share in enumerate(odds)})


def read_capacity(given: Any, availability: Fraction, work: Work) -> Capacity:
    """Any form of the instance format. The availability acts only on a single figure."""
    if isinstance(given, dict) and "units" in given:
        record(given, "a binomial", "units availability", "size")
        units = whole(given["units"], "units", most=MAX_UNITS)
        size = whole(given.get("size", 1), "size", 1, MAX_WHOLE // max(units, 1))
        return binomial(units, probability(given["availability"], "availability"), size, work)
    if isinstance(given, dict | list):
        return _by_level(given if isinstance(given, dict) else dict(enumerate(given)), work)
    if given == "unlimited" or (isinstance(given, float | Decimal) and given == math.inf):
        return UNLIMITED if availability == 1 else binomial(1, availability, MAX_WHOLE, work)
    rating = whole(given, "a capacity")
    return binomial(1, availability, rating, work) if rating else NOTHING


def _by_level(given: dict[Any, Any], work: Work) -> Capacity:
    within(len(given), MAX_LEVELS, "levels of a capacity")
    work.spend(15 * len(given))
    chances = {whole(key, "a level"): number(x, "a probability") for key, x in given.items()}
    require(len(chances) == len(given), "a level is given twice")
    scale = 1
    for chance in chances.values():
        scale = math.lcm(scale, chance.denominator)
        within(scale.bit_length(), MAX_BITS, "bits in a probability")
    work.multiply(len(chances), scale.bit_length())
    odds = {level: x.numerator * (scale // x.denominator) for level, x in chances.items()}
    require(abs(sum(odds.values()) - scale) * 10**6 <= scale, "probabilities must sum to 1")
    return Capacity(odds)
