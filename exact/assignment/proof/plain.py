"""The search for problems in which a design changes the loads: deadlines and free weights.

Slots are filled in turn. Reliability rises with every tail and falls with every cost, weight and
lead time, so a vacant slot is bounded by an ideal component: the best in each respect of those
that it may still get.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from math import lcm

import numpy as np

from flowcert.exact.assignment.general import GeneralEvaluator
from flowcert.exact.assignment.proof.model import useful_types
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.enumeration.paths import series_groups
from flowcert.exact.tree import WORST, Branch, Found, Score
from flowcert.exact.watch import Watch
from flowcert.models.capacity import Capacity
from flowcert.models.components import Component
from flowcert.models.network import Network

SAFETY = 1 - 1e-12


class PlainSearch:
    """A branch's data holds, for the first slots of `order`, each one's rank in its catalog."""

    layout = "plain-1"

    def __init__(self, slots: Slots, watch: Watch) -> None:
        self.slots, network = slots, slots.network
        self.types, self.ideal, extra = [], [], list[Component]()
        for part in slots.parts:
            flaws = _flaws(network, slots.entries[part.entries.start : part.entries.stop], watch)
            types = useful_types(flaws, part.entries, len(part.slots), watch)
            self.types.append(types)
            self.ideal.append(len(slots.entries) + len(extra))
            extra += _ideals(network, [slots.entries[rows[0]] for rows in types], watch)
        self.evaluator = GeneralEvaluator(slots, watch, extra)
        # Short chains lie at junctions, where a choice tells most. Idle ones come last.
        used = set(self.evaluator.used.tolist())
        chains = sorted(series_groups(network), key=lambda c: (used.isdisjoint(c), len(c)))
        self.order = [
            (slot, c, chain[0])
            for chain in chains
            for c, part in enumerate(slots.parts)
            for slot in chain
            if slot in part.slots
        ]

    def root(self) -> Branch:
        return Branch(Score(0, 0.0), ())

    def bound(self, watch: Watch) -> float:
        children, found, _ = self.expand(self.root(), WORST, watch)
        scores = [child.bound for child in children] + ([found.score] if found else [])
        return min(scores).unreliability * SAFETY

    def expand(
        self, branch: Branch, best: Score, watch: Watch
    ) -> tuple[list[Branch], Found | None, int]:
        """The children, the best design among them, and the work done."""
        ranks, depth = branch.data, len(branch.data)
        same_chain = depth and self.order[depth - 1][1:] == self.order[depth][1:]
        children, found = [], None
        choices = range(ranks[-1] if same_chain else 0, len(self.types[self.order[depth][1]]))
        for rank in choices:
            watch.check()
            if (picks := self._picks((*ranks, rank))) is None:
                continue
            value = float(self.evaluator.evaluate(picks[None], watch)[0, 1])
            if depth + 1 < len(self.order):
                children.append(Branch(Score(0, value * SAFETY), (*ranks, rank)))
            elif Score(0, value) < best:
                best = Score(0, value)
                found = Found(best, tuple(picks.tolist()))
        return children, found, 2 * len(choices) + 1

    def _picks(self, ranks: Sequence[int]) -> np.ndarray | None:
        """The design with ideals in its vacant slots, or None if the components run out."""
        picks = self.slots.first()
        used = [[0] * len(types) for types in self.types]
        for (slot, c, _), rank in zip(self.order, ranks, strict=False):
            if used[c][rank] == len(self.types[c][rank]):
                return None
            picks[slot] = self.types[c][rank][used[c][rank]]
            used[c][rank] += 1
        for slot, c, head in self.order[len(ranks) :]:
            start = ranks[-1] if (c, head) == self.order[len(ranks) - 1][1:] else 0
            types = self.types[c]
            left = (r for r in range(start, len(types)) if used[c][r] < len(types[r]))
            if (first := next(left, None)) is None:
                return None
            picks[slot] = self.ideal[c] + first
        return picks


def _flaws(network: Network, entries: Sequence[Component], watch: Watch) -> list[np.ndarray]:
    """Columns of exact numbers by entry, in each of which less is better."""
    names = [commodity.id for commodity in network.commodities if commodity.total]
    columns = [[entry.weight_of(name) for entry in entries] for name in names]
    if network.budget is not None:
        columns += [[entry.cost_of(name) for entry in entries] for name in names]
    if network.deadline is not None:
        columns.append([entry.lead_time for entry in entries])
    for level in sorted({level for entry in entries for level in entry.distribution.levels}):
        watch.check()
        columns.append([-entry.distribution.exact_tail(level + 1) for entry in entries])
    return [np.array(column, object) for column in columns]


def _ideals(network: Network, entries: Sequence[Component], watch: Watch) -> list[Component]:
    """For each entry, a component at least as good as it and all that follow."""
    names = [commodity.id for commodity in network.commodities]
    ideals = [entries[-1]]
    for entry in reversed(entries[:-1]):
        watch.check()
        pair = entry, ideals[-1]
        ideal = Component(
            "ideal",
            _better(entry.distribution, ideals[-1].distribution),
            cost={name: min(part.cost_of(name) for part in pair) for name in names},
            weight={name: min(part.weight_of(name) for part in pair) for name in names},
            lead_time=min(part.lead_time for part in pair),
        )
        ideals.append(ideal)
    return ideals[::-1]


def _better(first: Capacity, second: Capacity) -> Capacity:
    """The distribution with the greater of the two tails at every level."""
    if first.unlimited or second.unlimited:
        return first if first.unlimited else second
    levels = sorted({*first.levels, *second.levels})
    tails = [max(first.exact_tail(level), second.exact_tail(level)) for level in levels]
    masses = [tail - above for tail, above in pairwise([*tails, Fraction(0)])]
    scale = reduce(lcm, (mass.denominator for mass in masses))
    return Capacity.from_odds({k: int(m * scale) for k, m in zip(levels, masses, strict=True)})
