"""The random capacity of one component."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import accumulate
from numbers import Real
from typing import Any, Literal

from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.values import MAX_WHOLE, Number, probability, ratio, whole

SUM_TOLERANCE = Fraction(1, 10**6)
MAX_BINOMIAL_UNITS = 2000
MAX_LEVELS = 10_000
_MAX_ODDS_BITS = 80 * MAX_BINOMIAL_UNITS

Rating = int | Literal["unlimited", "unknown"]


@dataclass(frozen=True)
class Capacity:
    """A distribution over whole capacities, held exactly.

    `levels` ascend, and level i has probability `odds[i] / sum(odds)`, which is never 0.
    With no levels the capacity is unlimited. Build one with `Capacity.of`.
    One given as a single figure keeps it as its `rating`, to which an availability applies.
    """

    levels: tuple[int, ...]
    odds: tuple[int, ...]
    rating: Rating | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, spec: Any) -> "Capacity":
        """Read any form of the file format: a list, a map, a binomial, a number or "unlimited"."""
        if isinstance(spec, Capacity):
            return spec
        if isinstance(spec, str) and spec.strip().lower() == "unlimited":
            return UNLIMITED
        if isinstance(spec, Mapping):
            if any(isinstance(key, str) and key[:1].isalpha() for key in spec):
                return cls._of_binomial(spec)
            return cls._of_pairs(spec.items())
        if isinstance(spec, Iterable) and not isinstance(spec, str | bytes | Set):
            return cls._of_pairs(enumerate(spec))
        if isinstance(spec, Real | Decimal) and str(spec) in ("inf", "Infinity"):
            return UNLIMITED
        return _rated(whole(spec), 1, 1)

    @classmethod
    def binomial(cls, units: int, availability: Number, size: int = 1) -> "Capacity":
        """`units` independent parts, each giving `size` with probability `availability`."""
        units, size = whole(units, "units"), whole(size, "size", least=1)
        if units > MAX_BINOMIAL_UNITS:
            raise InputError(f"at most {MAX_BINOMIAL_UNITS} are allowed, got {units}", "units")
        whole(units * size, "units times size")
        up, total = probability(availability, "availability").as_integer_ratio()
        if up in (0, total):
            return cls((up * units * size,), (1,))
        if units * total.bit_length() > _MAX_ODDS_BITS:
            raise InputError(f"has too many digits for {units} units", "availability")
        down = total - up
        odds = [down**units]
        for k in range(units):
            odds.append(odds[-1] * ((units - k) * up) // ((k + 1) * down))
        return cls(tuple(range(0, units * size + 1, size)), tuple(odds))

    @classmethod
    def from_odds(cls, odds: Mapping[int, int]) -> "Capacity":
        """The distribution in which each level is as likely as its share of the odds."""
        levels = sorted(level for level, share in odds.items() if share)
        divisor = math.gcd(*odds.values())
        return cls(tuple(levels), tuple(odds[level] // divisor for level in levels))

    @classmethod
    def _of_binomial(cls, spec: Mapping[str, Any]) -> "Capacity":
        keys = ("units", "availability", "size")
        for key in spec:
            if key not in keys:
                raise InputError(unknown("key", key, keys))
        if "units" not in spec or "availability" not in spec:
            raise InputError("a binomial capacity needs 'units' and 'availability'")
        return cls.binomial(**spec)

    @classmethod
    def _of_pairs(cls, pairs: Iterable[tuple[Any, Any]]) -> "Capacity":
        chances: dict[int, tuple[int, int]] = {}
        scale = 1
        for key, value in pairs:
            level = whole(key, "level")
            if level in chances:
                raise InputError(f"level {shown(key)} is given twice")
            if len(chances) == MAX_LEVELS:
                raise InputError(f"more than {MAX_LEVELS:,} levels, which is the limit")
            chances[level] = ratio(value, f"probability of level {level}")
            scale = math.lcm(scale, chances[level][1])
            if scale.bit_length() > _MAX_ODDS_BITS:
                raise InputError("the probabilities have too many digits")
        odds = {level: top * (scale // bottom) for level, (top, bottom) in chances.items()}
        total = sum(odds.values())
        if abs(total - scale) * SUM_TOLERANCE.denominator > scale * SUM_TOLERANCE.numerator:
            raise InputError(
                f"probabilities sum to {min(total, scale * 10**300) / scale:.10g}, not 1"
            )
        return cls.from_odds(odds)

    def when_up(self, availability: Fraction | int) -> "Capacity":
        """The rating with this probability, and otherwise 0. A distribution stays as it is."""
        rating = self.rating
        if rating is None:
            return self
        if rating == "unlimited" and availability == 1:
            return UNLIMITED
        return _rated(rating, *availability.as_integer_ratio())

    def plus(self, other: "Capacity") -> "Capacity":
        """The sum of two independent capacities. One above MAX_WHOLE counts as that."""
        if self.unlimited or other.unlimited:
            return UNLIMITED
        odds = Counter[int]()
        for level, share in zip(self.levels, self.odds, strict=True):
            for more, other_share in zip(other.levels, other.odds, strict=True):
                odds[min(level + more, MAX_WHOLE)] += share * other_share
        return Capacity.from_odds(odds)

    @property
    def unlimited(self) -> bool:
        return not self.levels

    @cached_property
    def _odds_below(self) -> tuple[int, ...]:
        return (0, *accumulate(self.odds))

    @property
    def probabilities(self) -> tuple[float, ...]:
        """The probability of each of `levels`."""
        return tuple(share / self._odds_below[-1] for share in self.odds)

    def highest(self, cap: int) -> int:
        """The highest capacity, or `cap` if that is less."""
        return cap if self.unlimited else min(cap, self.levels[-1])

    def raised(self, load: int) -> int | None:
        """The least level that carries `load`: 0 if unlimited, None if no level does."""
        if self.unlimited:
            return 0
        index = bisect_left(self.levels, load)
        return self.levels[index] if index < len(self.levels) else None

    def exact_tail(self, load: int) -> Fraction:
        """P(capacity >= load), exactly."""
        if self.unlimited:
            return Fraction(1)
        return 1 - Fraction(self._odds_below[bisect_left(self.levels, load)], self._odds_below[-1])

    def tail(self, load: int) -> float:
        """P(capacity >= load), correctly rounded."""
        if self.unlimited:
            return 1.0
        total = self._odds_below[-1]
        return (total - self._odds_below[bisect_left(self.levels, load)]) / total

    def shortfall(self, load: int) -> float:
        """P(capacity < load), correctly rounded, so a tiny one keeps its digits."""
        if self.unlimited:
            return 0.0
        return self._odds_below[bisect_left(self.levels, load)] / self._odds_below[-1]


UNLIMITED = Capacity((), (), "unlimited")
# What stands in where only an availability is given. It is right as long as no load is above 1.
UNRATED = Capacity((1,), (1,), "unknown")


@lru_cache(maxsize=1024)  # The edges of a large topology have few different ratings.
def _rated(rating: Rating, up: int, total: int) -> Capacity:
    level = rating if isinstance(rating, int) else 1 if rating == "unknown" else MAX_WHOLE
    return replace(
        Capacity.from_odds({0: total - up, level: up} if level else {0: 1}), rating=rating
    )
