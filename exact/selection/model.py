"""One selection problem in arrays: an MDD for all designs, and the masses of every option."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from flowcert.exact.diagrams.propagation import Propagator
from flowcert.exact.diagrams.quasi_reduced import QuasiReducedMDD
from flowcert.exact.runtime.branch_and_bound import Found, Score
from flowcert.exact.runtime.cache import Cache, per_thread
from flowcert.exact.runtime.margins import DIAGRAM_SAFETY, LEAST_MASS, UNDERFLOW
from flowcert.exact.runtime.target import reach
from flowcert.exact.runtime.watch import Stopped, Watch
from flowcert.exact.selection.rules import Rules, built
from flowcert.exact.selection.structure import branch_chances, exact_value, greatest_load, layered
from flowcert.models.capacity import Capacity
from flowcert.models.network import Network, changed


class SelectionModel(Cache):
    """Evaluates any legal design, given as a row of `rules`. Use it in one thread.

    The MDD's components are the slots, in their order, and then the others that matter, which have
    one option each. `masses[component][option, branch]` is the probability of a branch.
    """

    def __init__(self, rules: Rules, watch: Watch) -> None:
        super().__init__()
        self.rules, self.network = rules, (network := rules.network)
        levels = cache(lambda options, load: tuple(options.levels(load, watch)))
        masses = cache(lambda x, load, cuts: x.masses(levels(x, load), load, cuts, watch))
        parts, loads = list(network.components), [greatest_load(network, x) for x in rules.slots]
        for slot, found in zip(rules.slots, map(levels, rules.options, loads), strict=True):
            capacity = Capacity(found, (1,) * len(found))
            parts[network.index[slot.id]] = changed(slot, capacity=capacity, availability=None)
        ids = [slot.id for slot in rules.slots]
        mdd, parts, thresholds = layered(network.with_components(parts), ids, watch)
        places = {part.id: i for i, part in enumerate(parts)}
        order = list(dict.fromkeys([*(places[name] for name in ids), *mdd.components.tolist()]))
        numbers = {place: number for number, place in enumerate(order)}
        self.mdd = mdd._replace(components=np.array([numbers[i] for i in mdd.components], np.int64))
        self.masses = list(map(masses, rules.options, loads, map(thresholds.get, order)))
        for i in order[len(ids) :]:
            chances = branch_chances(parts[i].distribution, thresholds[i])
            self.masses.append(
                np.array([[x and max(float(x), LEAST_MASS) for x in chances]], float)
            )
        self._propagator, self._first = stacked(self.mdd, self.masses, watch)

    def chances(self, rows: np.ndarray, watch: Watch) -> np.ndarray:
        """A row of reliability and unreliability for each design."""
        designs = np.tile(self._first, (len(rows), 1))
        designs[:, : len(self.rules.slots)] += np.asarray(rows, np.int64)
        return self._propagator.chances(designs, watch)

    def reaching(self, rows: np.ndarray, chances: np.ndarray, watch: Watch) -> np.ndarray:
        """Which designs reach the target, if there is one. A close call is decided exactly."""

        def exactly(number: int) -> Fraction:
            design = self.rules.design(rows[number])
            return exact_value(built(self.network, design, watch, capped=True), watch)

        return reach(self.rules.target or Fraction(0), chances, exactly)

    def judged(self, row: Sequence[int] | np.ndarray, watch: Watch) -> Found | None:
        """A design with its score, if it is feasible. Under a target the total is in grains."""
        rows, rules = np.array([row], np.int64), self.rules
        if not rules.allows(row):
            return None
        chances = self.chances(rows, watch)
        if not self.reaching(rows, chances, watch)[0]:
            return None
        total = 0 if rules.target is None else rules.price.total(row)
        return Found(Score(total, float(chances[0, 1])), tuple(rows[0].tolist()))

    def trimmed(self, row: Sequence[int], watch: Watch) -> list[int]:
        """The design without the elements that add nothing to its reliability."""
        row, rules = list(row), self.rules
        works, fails = self.chances(np.array([row]), watch)[0]
        for i, (slot, options) in enumerate(zip(rules.slots, rules.options, strict=True)):
            ids = list(options.ids(row[i]))
            for name in ids.copy():
                (fewer := ids.copy()).remove(name)
                if len(fewer) >= slot.copies[0]:
                    other = [*row[:i], options.index(fewer), *row[i + 1 :]]
                    now = self.chances(np.array([other]), watch)[0]
                    if now[0] >= works * DIAGRAM_SAFETY and now[1] * DIAGRAM_SAFETY <= fails:
                        row, ids = other, fewer
        return row


def stacked(
    mdd: QuasiReducedMDD, masses: Sequence[np.ndarray], watch: Watch
) -> tuple[Propagator, np.ndarray]:
    """A propagator whose "units" are rows of one table of all options; and each one's first row."""
    distinct = {id(table): table for table in masses}
    ends = np.cumsum([0, *map(len, distinct.values())], dtype=np.int64)
    shape = int(ends[-1]), int(mdd.branches.max())
    if 16 * shape[0] * shape[1] > watch.memory_limit:
        raise Stopped("the memory limit was reached")
    rows, first = np.zeros(shape), dict(zip(distinct, ends, strict=False))
    for key, table in distinct.items():
        rows[first[key] : first[key] + len(table), : table.shape[1]] = table
    rows[rows < UNDERFLOW] = 0.0  # These only stood for "not quite 0".
    # With two planes or more the view is never contiguous, so kernels are compiled once.
    view = np.broadcast_to(rows, (mdd.depth + 1, *shape))
    return Propagator.on(mdd, view), np.array([first[id(table)] for table in masses], np.int64)


def rules_for(network: Network, watch: Watch) -> Rules:
    """The rules that one thread's methods and tasks share. May raise Stopped."""
    return per_thread.kept("selection rules", network.digest, lambda: Rules(network, watch))


def model_for(network: Network, watch: Watch) -> SelectionModel:
    """The same for the model."""
    rules = rules_for(network, watch)
    return per_thread.kept("selection", network.digest, lambda: SelectionModel(rules, watch))
