"""What the searches choose from: the MDD's layers, each with its undominated options."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowcert.exact.diagrams.quasi_reduced import assemble, distinct_columns
from flowcert.exact.runtime.margins import LEAST_MASS
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.dominance import undominated, without_twins
from flowcert.exact.selection.model import SelectionModel, stacked

# Two layers are joined only if they have no more pairs of options, or arcs through both.
MOST_PAIRS, MOST_ARCS = 2500, 2_000_000
AMOUNT_BITS = 60


class Layer(NamedTuple):
    """Its choice i has `masses[i]`, takes `amounts[resource][i]`, and gives `slots` `picks[i]`."""

    table: np.ndarray
    masses: np.ndarray
    amounts: list[np.ndarray]
    slots: list[int]
    picks: np.ndarray

    def only(self, choices: np.ndarray) -> "Layer":
        amounts = [column[choices] for column in self.amounts]
        return Layer(self.table, self.masses[choices], amounts, self.slots, self.picks[choices])

    def pruned(self, watch: Watch) -> "Layer":
        return self.only(undominated(self.masses, self.amounts, watch))


class Space:
    """Layer i has the choices from `first[i]`, by rising price. Some optimum is made of them.

    `amounts[choice, resource]` counts from the layer's least, and `limits` from the sum of those;
    the price comes first, and counts from `base`. Amounts too long for 64 bits are divided, the
    price by `divisor`, and rounded down, so a design that keeps a limit also does so here.
    """

    def __init__(self, model: SelectionModel, watch: Watch) -> None:
        self.model, rules = model, model.rules
        self.resources = [rules.price, *(x for x in rules.resources[1:] if x.binds)]
        self.layers: list[Layer] = []
        for number in range(model.mdd.depth):
            layer = self._layer(number, watch)
            while self.layers and (both := _joined(self.layers[-1], layer, watch)):
                layer = both
                self.layers.pop()
            self.layers.append(layer)
        self.mdd = assemble(range(len(self.layers)), [layer.table for layer in self.layers])
        self.propagator, first = stacked(self.mdd, [x.masses for x in self.layers], watch)
        self.first = np.append(first, first[-1] + len(self.layers[-1].masses))
        scaled = [self._scaled(number) for number in range(len(self.resources))]
        self.base, self.divisor = scaled[0][:2]
        self.limits = np.array([limit for _, _, limit, _ in scaled], np.int64)
        self.amounts = np.column_stack([amounts for *_, amounts in scaled])
        # Checkpoints and workers name choices by their numbers.
        numbering = [
            (layer.slots, layer.picks.tolist(), layer.table.shape) for layer in self.layers
        ]
        digest = hashlib.sha256(repr(numbering).encode() + self.mdd.children.tobytes())
        self.fingerprint = digest.hexdigest()[:16]

    def _layer(self, number: int, watch: Watch) -> Layer:
        model, table = self.model, self.model.mdd.table(number)
        slot = int(model.mdd.components[number])
        masses = model.masses[slot]
        if slot >= len(model.rules.slots):
            free = [np.zeros(1, np.int64)] * len(self.resources)
            return Layer(table, masses, free, [], np.zeros((1, 0), np.int64))
        amounts = [resource.amounts[slot] for resource in self.resources]
        layer = Layer(table, masses, amounts, [slot], np.arange(len(masses))[:, None])
        names = [resource.name for resource in self.resources if resource.name is not None]
        return layer.only(without_twins(model.rules.options[slot], names, watch)).pruned(watch)

    def _scaled(self, number: int) -> tuple[int, int, int, np.ndarray]:
        """A resource's least total and its divisor, and what is left of its limit and amounts."""
        columns, limit = [x.amounts[number] for x in self.layers], self.resources[number].limit
        least, most = (sum(int(end(column)) for column in columns) for end in (np.min, np.max))
        divisor = 1 + ((most - least) >> AMOUNT_BITS)
        room = (most if limit is None else min(most, limit)) - least
        # One layer's amounts may fit in 64 bits while the divisor does not.
        rises = [(x - x.min()).astype(object if divisor > 1 else x.dtype) for x in columns]
        amounts = [(rise // divisor).astype(np.int64) for rise in rises]
        return least, divisor, max(-1, room // divisor), np.concatenate(amounts)

    def row(self, choices: Sequence[int] | np.ndarray) -> np.ndarray:
        """The design that one choice of each layer makes, as a row of the rules."""
        row = np.zeros(len(self.model.rules.slots), np.int64)
        for layer, place in zip(self.layers, choices - self.first[:-1], strict=True):
            row[layer.slots] = layer.picks[place]
        return row


def _joined(upper: Layer, lower: Layer, watch: Watch) -> Layer | None:
    """One layer for both, if they act as one capacity, as slots in series or in parallel do."""
    counts, branches = (len(upper.masses), len(lower.masses)), (len(upper.table), len(lower.table))
    if counts[0] * counts[1] > MOST_PAIRS or upper.table.size * branches[1] > MOST_ARCS:
        return None
    through = lower.table[:, upper.table].transpose(1, 0, 2).reshape(-1, upper.table.shape[1])
    distinct, places = distinct_columns(through.T)
    if len(distinct) > sum(branches) or (order := _chain(places.reshape(branches))) is None:
        return None
    above, below = np.divmod(np.arange(counts[0] * counts[1]), counts[1])
    masses, ranks = np.zeros((len(above), len(order))), np.argsort(order)[places].reshape(branches)
    seconds = lower.masses[below]
    for firsts, targets in zip(upper.masses[above].T, ranks, strict=True):
        watch.check()
        possible = (firsts[:, None] > 0) & (seconds > 0)
        np.add.at(
            masses.T, targets, (np.maximum(firsts[:, None] * seconds, LEAST_MASS) * possible).T
        )
    amounts = [a[above] + b[below] for a, b in zip(upper.amounts, lower.amounts, strict=True)]
    picks = np.hstack([upper.picks[above], lower.picks[below]])
    both = Layer(through[distinct[order]], masses, amounts, upper.slots + lower.slots, picks)
    both = both.pruned(watch)
    return both if len(both.masses) <= 2 * sum(counts) else None


def _chain(classes: np.ndarray) -> np.ndarray | None:
    """The classes of pairs of branches from worst to best, if each is a step up from the last."""
    count, heights = classes.max() + 1, np.indices(classes.shape).sum(axis=0)
    lowest, steps = np.full(count, classes.size), np.zeros((count, count), bool)
    np.minimum.at(lowest, classes, heights)
    steps[classes[:-1], classes[1:]] = steps[classes[:, :-1], classes[:, 1:]] = True
    order = np.argsort(lowest, kind="stable")
    return order if steps[order[:-1], order[1:]].all() else None


def space_of(model: SelectionModel, watch: Watch) -> Space:
    return model.kept("space", None, lambda: Space(model, watch))
