"""The price of assignments, and the other amounts that they use, as whole numbers of any size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.slots import Slots
from flowcert.exact.graph.scaling import as_floats, grain_of
from flowcert.exact.runtime.margins import LARGEST_SHARE
from flowcert.models.errors import shown
from flowcert.models.purchases import spelt


class Shares(NamedTuple):
    """For bounds and heuristics: within the limit, lengths times amounts sum to 1 at most.

    They count what a design takes beyond the least amount of each catalog, in `room` units.
    """

    lengths: np.ndarray  # By slot, up to 1.
    amounts: np.ndarray  # By entry.
    room: int


@dataclass(frozen=True, eq=False)
class Account:
    """A design's total is the sum of each slot's length times its entry's amount, in `unit`s.

    `name` is None for the price. The design `thrifty` has the `least` total of all.
    """

    name: str | None
    unit: Fraction
    lengths: np.ndarray
    amounts: np.ndarray
    floors: np.ndarray  # By entry: the least amount in its catalog.
    thrifty: np.ndarray
    least: int
    greatest: int
    limit: int

    @classmethod
    def of(cls, slots: Slots, name: str | None, limit: Fraction | None = None) -> "Account":
        places = slots.network.components[: len(slots.ids)]
        lengths, step = _in_units([Fraction(1) if name else slot.length for slot in places])
        amounts, unit = _in_units(
            [e.uses.get(name, Fraction(0)) if name else e.price for e in slots.entries]
        )
        thrifty, floors, least, greatest = slots.first(), [0] * len(amounts), 0, 0
        for part in slots.parts:
            # By the rearrangement inequality, the longest slot takes the cheapest entry.
            rows = sorted(part.entries, key=amounts.__getitem__)
            floors[part.entries.start : part.entries.stop] = [amounts[rows[0]]] * len(rows)
            for k, slot in enumerate(sorted(part.slots, key=lambda slot: -lengths[slot])):
                thrifty[slot] = rows[k]
                least += lengths[slot] * amounts[rows[k]]
                greatest += lengths[slot] * amounts[rows[-1 - k]]
        kind = np.int64 if max(1, sum(lengths)) * max(1, *amounts) < 2**62 else object
        tables = (np.array(table, kind) for table in (lengths, amounts, floors))
        most = greatest if limit is None else min(greatest, limit // (step * unit))
        return cls(name, step * unit, *tables, thrifty, least, greatest, most)  # type: ignore[call-arg, arg-type]

    def at_most(self, limit: int) -> "Account":
        return self if limit >= self.limit else replace(self, limit=limit)

    def totals(self, picks: np.ndarray) -> np.ndarray:
        """For each row of picks, exactly."""
        return np.asarray(self.amounts[picks[:, : len(self.lengths)]] @ self.lengths)

    def floats(self, totals: np.ndarray) -> np.ndarray:
        """Totals in the user's own unit, correctly rounded."""
        return as_floats(totals, self.unit)

    def float_of(self, total: int) -> float:
        return float(min(total * self.unit, Fraction(10**308)))

    @cached_property
    def shares(self) -> Shares:
        lengths, longest = self.lengths.tolist(), max(1, int(self.lengths.max()))
        room = self.limit - int(self.floors[self.thrifty[: len(lengths)]] @ self.lengths)
        # Where there is no room, one unit is twice too much.
        halves = max(1, 2 * room)
        amounts = [
            min(2 * rise * longest, LARGEST_SHARE * halves) / halves
            for rise in (self.amounts - self.floors).tolist()
        ]
        return Shares(np.array([length / longest for length in lengths]), np.array(amounts), room)

    def refusal(self, limit: Fraction) -> str:
        """Why no design keeps a limit that is below the least total."""
        least, most = spelt(self.least * self.unit), spelt(limit)
        if self.name is None:
            return f"the cheapest design costs {least}, above the price limit of {most}"
        return f"every design uses {least} of {shown(self.name)} or more, above the limit of {most}"


def accounts_of(slots: Slots) -> tuple[Account, ...]:
    """Those that decide anything: first the price, under a target, and each limit that can bind."""
    problem, found = slots.problem, []
    for name, limit in ((None, problem.price_limit), *(problem.limits or {}).items()):
        minimised = name is None and problem.target is not None
        if minimised or limit is not None:
            account = Account.of(slots, name, limit)
            if minimised or account.limit < account.greatest:
                found.append(account)
    return tuple(found)


def idle_slots(slots: Slots, used: Sequence[int]) -> tuple[int, ...]:
    """The slots that no flow uses, if a search must fill them too because they cost something."""
    idle = sorted(set(range(len(slots.ids))).difference(used))
    return tuple(idle) if idle and accounts_of(slots) else ()


def _in_units(values: Sequence[Fraction]) -> tuple[list[int], Fraction]:
    """Whole numbers, and the largest unit that makes them so."""
    grain = grain_of(values)
    return [value // grain for value in values], grain
