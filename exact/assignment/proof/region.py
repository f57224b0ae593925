"""A set of designs, given by limits on counts and on sums, and what follows from the limits."""

import base64
import math
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowcert.exact.runtime.kernels import lean_inline, lean_kernel
from flowcert.exact.runtime.margins import SUM_PAD

AFFORDABLE, OPEN, OVER_BUDGET = 1, 0, -1
# The ratio of one target to the last, where they are set close together.
RUNG = 1.05


class Closed(Exception):
    """The region holds no design that beats the cutoff."""


class Sums(NamedTuple):
    """The linear side of the problem. Components that are alike in all respects are one *type*.

    Catalog c has the types from `first_type[c]`, with `stock[t]` of type t, and chain g takes
    `need[g, c]` of them. Sum f belongs to `chain[f]`: it is `offset[f]` plus `value[f, t]` for
    each component in that chain. `order[f]` sorts each catalog's types by that value. The sums
    from `first_cost` on are whole numbers.
    """

    first_type: np.ndarray
    catalog: np.ndarray
    stock: np.ndarray
    need: np.ndarray
    chain: np.ndarray
    offset: np.ndarray
    value: np.ndarray
    order: np.ndarray
    first_cost: int

    def at(self, counts: np.ndarray) -> np.ndarray:
        return np.asarray(self.offset + (self.value * counts[self.chain]).sum(axis=1))

    def limits(self) -> "Limits":
        """Those that every design meets."""
        most = np.minimum(self.need[:, self.catalog], self.stock).astype(np.int32, order="C")
        low, high = np.zeros(len(self.chain)), np.full(len(self.chain), np.inf)
        return Limits(np.zeros_like(most), most, low, high)


class Limits(NamedTuple):
    """Bounds on the counts by chain and type, and on the sums."""

    least: np.ndarray
    most: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass
class Region:
    """The designs within `limits` on whose flows `verdicts` hold, from `bound` to below `target`.

    Such designs below `bound` do not exist, or belong to another region. `centre` is only a hint:
    fractional counts near which the bound was weakest.
    """

    bound: float
    limits: Limits
    verdicts: np.ndarray
    centre: np.ndarray
    target: float = math.inf

    @property
    def near_target(self) -> bool:
        return self.target <= RUNG * self.bound

    def copy(self) -> "Region":
        limits = Limits(*(array.copy() for array in self.limits))
        return Region(self.bound, limits, self.verdicts.copy(), self.centre.copy(), self.target)

    def packed(self) -> str:
        """All but the bound and the target, compressed."""
        centre = np.where(self.centre > 1e-3, self.centre, 0.0).astype(np.float16)
        data = b"".join(array.tobytes() for array in (*self.limits, self.verdicts, centre))
        return base64.b64encode(zlib.compress(data, 1)).decode()

    def unpacked(self, text: str, bound: float, target: float = math.inf) -> "Region":
        """Another region of this one's shape."""
        data, arrays, at = zlib.decompress(base64.b64decode(text)), [], 0
        for like in (*self.limits, self.verdicts):
            arrays.append(np.frombuffer(data, like.dtype, like.size, at).reshape(like.shape).copy())
            at += like.nbytes
        centre = np.frombuffer(data[at:], np.float16).reshape(self.centre.shape)
        return Region(bound, Limits(*arrays[:-1]), arrays[-1], centre.astype(np.float64), target)


@lean_kernel
def _narrow_counts(sums: Sums, least: np.ndarray, most: np.ndarray) -> int:
    """Gives by how much it raised the least counts, or -1 if no design is left."""
    (chains, types), raised = least.shape, 0
    for t in range(types):
        spare = sums.stock[t]
        for g in range(chains):
            spare -= least[g, t]
        for g in range(chains):
            most[g, t] = min(most[g, t], least[g, t] + spare)
    for g in range(chains):
        for c in range(len(sums.first_type) - 1):
            vacant = surplus = 0
            for t in range(sums.first_type[c], sums.first_type[c + 1]):
                if most[g, t] < least[g, t]:
                    return -1
                vacant -= least[g, t]
                surplus += most[g, t]
            vacant, surplus = vacant + sums.need[g, c], surplus - sums.need[g, c]
            if vacant < 0 or surplus < 0:
                return -1
            for t in range(sums.first_type[c], sums.first_type[c + 1]):
                fewest = least[g, t]
                least[g, t] = max(fewest, most[g, t] - surplus)
                most[g, t] = min(most[g, t], fewest + vacant)
                raised += least[g, t] - fewest
    return raised


@lean_inline
def _extreme(sums: Sums, limits: Limits, f: int, way: int, ends: np.ndarray) -> float:
    """Sum f at its least (way 0) or greatest (way 1). `ends` gets each catalog's last value in."""
    g, total = sums.chain[f], sums.offset[f]
    for c in range(len(sums.first_type) - 1):
        vacant, start, stop = sums.need[g, c], sums.first_type[c], sums.first_type[c + 1]
        for t in range(start, stop):
            if limits.least[g, t]:
                vacant -= limits.least[g, t]
                total += limits.least[g, t] * sums.value[f, t]
        at = stop - 1 if way else start
        while vacant > 0 and start <= at < stop:
            t = sums.order[f, at]
            taken = min(vacant, limits.most[g, t] - limits.least[g, t])
            if taken > 0:
                vacant -= taken
                total += taken * sums.value[f, t]
                ends[way, c] = sums.value[f, t]
            at += 1 - 2 * way
    return total


@lean_kernel
def _narrow_sums(sums: Sums, limits: Limits, ends: np.ndarray) -> int:
    """Gives the number of counts that it fixed, or -1 if no design is left."""
    least, most, low, high = limits
    fixed = 0
    for f in range(len(low)):
        bottom = top = 0.0
        for way in range(2):
            bottom, top = top, _extreme(sums, limits, f, way, ends)
        low[f], high[f] = max(low[f], bottom * (1 - SUM_PAD)), min(high[f], top * (1 + SUM_PAD))
        if f >= sums.first_cost:
            low[f], high[f] = np.ceil(low[f]), np.floor(high[f])
        if low[f] > high[f]:
            return -1
        g, room, slack = (
            sums.chain[f],
            high[f] * (1 + SUM_PAD) - bottom,
            top * (1 + SUM_PAD) - low[f],
        )
        for t in range(len(sums.stock)):
            # One more of this type would take the place of the last value in.
            value, c = sums.value[f, t], sums.catalog[t]
            if most[g, t] > least[g, t] and (
                value - ends[0, c] > room or ends[1, c] - value > slack
            ):
                most[g, t], fixed = least[g, t], fixed + 1
    return fixed


def narrow(sums: Sums, limits: Limits) -> bool:
    """Tighten the counts and the sums by each other. False if no design is left."""
    while (raised := _narrow_counts(sums, limits.least, limits.most)) >= 0:
        if not raised and (fixed := _narrow_sums(sums, limits, np.zeros((2, 2)))) <= 0:
            return not fixed
    return False
