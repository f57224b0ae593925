"""Ever better bounds: a finer table, and then Russian doll search from the bottom layers up.

A doll is one node's own problem: its least unreliability at each price, over the layers below it.
Its solution is a floor under the table, in which later choices no longer follow the capacities.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.diagrams.quasi_reduced import ROOT
from flowcert.exact.runtime.branch_and_bound import WORST, Found
from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.tasks import Task
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.ceiling import Ceiling, below
from flowcert.exact.selection.depth_first import DONE, Search
from flowcert.exact.selection.relaxation import Floor, Plan, Relaxation, most_columns, relaxation_of
from flowcert.exact.selection.space import Space
from flowcert.exact.selection.surrogate import multipliers
from flowcert.exact.selection.tree import Recipe

# The products that the first table and the second may take, and the search that each is worth.
TABLE_WORK, TRIAL_WORK = (200_000_000, 4_000_000_000), (60_000_000, 200_000_000)
TRIAL_SHARE = 1.5  # The search after a layer's dolls gets so many times their work.
TRIES = 2  # A stage's search starts afresh when it is resumed, so short runs must get past it.
# A doll is solved up to this multiple of the ceiling, within a share of its own value and a slack
# that is a share of the ceiling.
REACH, SHARE, SLACK = 5.0, 0.95, 0.03
DOLL_WORK, LAYER_WORK = 400_000_000, 10_000_000_000
MOST_DOLLS, SPAN, WINDOWS = 300, 3, 8


class Aim(NamedTuple):
    """The ceiling over the designs sought; and if one price matters most, a good design.

    Unless `priced`, the price is neither limited nor minimised.
    """

    ceiling: Ceiling
    guide: Sequence[int] | None = None
    priced: bool = True


def aim_below(space: Space, best: Found | None) -> Aim:
    """For one design that beats this."""
    rules = space.model.rules
    ceiling = below(best.score if best else WORST, rules.target).within(space)
    return Aim(ceiling, best and best.design, rules.target is not None or rules.price.binds)


class Tightening:
    """The stages of the bounds, and how far they have got."""

    def __init__(self, space: Space, job: Job, name: str = "") -> None:
        self.space, self.job, self.section = space, job, f"{name} bounds {space.fingerprint}"
        self.layers = _doll_layers(space)
        # The stages after this one, the work of its search, and how many runs may yet try that.
        self.left, self.work, self.tries = len(TABLE_WORK) + len(self.layers), 0, 0
        self.plan = Plan((), ())
        # The dolls of the next stage that have been tried, their work, and their floors.
        self.done, self.spent, self.floors = 0, 0, list[Floor]()
        if saved := job.checkpoint.load(self.section):
            self.left, self.work, self.tries, self.done, self.spent, *axes, old, new = saved
            units, counts, weights = map(tuple, axes)
            self.plan, self.floors = Plan(units, counts, weights, _read(old)), [*_read(new)]

    @property
    def stage(self) -> int:
        return len(TABLE_WORK) + len(self.layers) - self.left - 1

    def save(self) -> None:
        tries = max(0, self.tries - self.job.watch.expired())
        counts = self.left, self.work, tries, self.done, self.spent
        self.job.checkpoint.save(self.section, (*counts, *self.plan, tuple(self.floors)))

    def stages(self, aim: Callable[[], Aim]) -> Iterator[tuple[Relaxation, int | None]]:
        """Each table, with the work that a search should try on it; None for the last."""
        while True:
            # After dolls that were quick, the next layer costs less than filling the table above.
            if not self.left or (self.tries and self.work >= min(TRIAL_WORK)):
                relaxation = relaxation_of(self.space, self.plan, self.job.watch)
                yield relaxation, self.work if self.left else None
            self.tries = 0
            if (stage := self.stage + 1) < len(TABLE_WORK):
                self._advance(self._plan(TABLE_WORK[stage], *aim()), TRIAL_WORK[stage])
            else:
                self._solve_layer(self.layers[stage - len(TABLE_WORK)], aim().ceiling)

    def _advance(self, plan: Plan, work: int) -> None:
        left = 0 if self.spent > LAYER_WORK else self.left - 1
        self.plan, self.left, self.work, self.tries = plan, left, work, TRIES
        self.done, self.spent, self.floors = 0, 0, []

    def _plan(self, work: int, ceiling: Ceiling, guide: Sequence[int] | None, priced: bool) -> Plan:
        """A grid, unless it would round several resources, and so give each few columns."""
        space, watch = self.space, self.job.watch
        spans = [max(0, limit) + 1 for limit in (ceiling.top, *space.limits[1:].tolist())]
        plan = Plan.grid(spans, priced, columns := most_columns(space, work, watch))
        units = plan.units[not priced :]
        if guide is None or len(units) < 2 or max(units) == 1:
            return plan
        return Plan.folded(spans, multipliers(space, guide, ceiling.top, watch), columns)

    def _solve_layer(self, layer: int, ceiling: Ceiling) -> None:
        recipe, job = Recipe.of(self.space, self.plan), self.job
        nodes = range(ROOT, self.space.mdd.table(layer).shape[1])
        tasks = [Task(job, _solve, recipe, layer, node, ceiling) for node in nodes[self.done :]]
        try:
            for task in tasks:
                if self.spent > LAYER_WORK:
                    break
                job.watch.report(f"raising the bounds: layer {layer}, {self.done} of {len(nodes)}")
                floor, work = task.result()
                self.floors.append(floor)
                self.done, self.spent = self.done + 1, self.spent + work
                if job.checkpoint.due():
                    self.save()
        finally:
            for task in tasks:
                task.cancel()
        plan = self.plan._replace(floors=(*self.plan.floors, *self.floors))
        self._advance(plan, 1 + int(TRIAL_SHARE * self.spent))


def _read(floors: Any) -> tuple[Floor, ...]:
    return tuple(Floor(layer, node, tuple(at), tuple(values)) for layer, node, at, values in floors)


def _doll_layers(space: Space) -> list[int]:
    """Narrow layers, a few apart, from the bottom up."""
    widths, layers = np.diff(space.mdd.first_node), [space.mdd.depth]
    while (end := layers[-1] - SPAN + 1) > 1:
        narrow = [i for i in range(end - 1, 0, -1) if widths[i] <= MOST_DOLLS]
        if not narrow:
            break
        layers.append(min((i for i in narrow if i > narrow[0] - SPAN), key=widths.__getitem__))
    return layers[1:]


def _solve(
    recipe: Recipe, layer: int, node: int, ceiling: Ceiling, watch: Watch
) -> tuple[Floor, int]:
    """The doll's floor, up to the price to which it was solved, and the work that it took."""
    plan, folded = recipe.plan, bool(recipe.plan.weights)
    search = Search(recipe.relaxation(watch, layer + 1), folded)
    slack = SLACK * min(filter(None, ceiling.values), default=0.0)
    unit = 1 if folded else plan.units[0]
    # A step begins with a column, so that one value holds for all of it.
    columns, values = Ceiling(values=ceiling.values[:1]) if folded else ceiling.scaled(0, unit)
    found = Ceiling(tuple(x * unit for x in columns), tuple(min(1.0, REACH * x) for x in values))
    found = found.lowered(plan.shape[0] * unit, 0.0)
    width = unit * -(-(found.top + 1) // (unit * WINDOWS)) or 1
    # What is found at low prices lowers the ceiling for the others, so they go first.
    for low in range(0, found.top + 1, width):
        search.aim(found, SHARE, slack, low)
        search.begin((low + width - 1,), layer, node)
        if search.run(DOLL_WORK, watch) != DONE:
            found = found.lowered(low, 0.0)
            break
        found = search.ceiling()
    return Floor(layer, node, tuple(x // unit for x in found.prices), found.values), search.work
