"""The depth-first search for designs below a ceiling: a staircase of unreliability by price.

It makes one layer's choice after another. A prefix keeps the highest price at which its bound is
below the ceiling, its `top`, and is dropped when there is none.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.diagrams.propagation import Propagator, step
from flowcert.exact.diagrams.quasi_reduced import ROOT
from flowcert.exact.runtime.kernels import lean_kernel, routine, wide
from flowcert.exact.runtime.records import record
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.ceiling import Ceiling
from flowcert.exact.selection.relaxation import Relaxation

DONE, PAUSED, FOUND = range(3)
SLICE = 20_000_000
# What these cost, beside the arcs that they follow.
BOUND_WORK, CALL_WORK = 12, 20_000
# Above the layer `free`, choices are given. The ceiling has so many `steps`, and the table has
# `count` columns, of which those for the price are a `unit` wide.
_STATE = record(
    "depth", "start", "free", "work", "nodes", "steps", "low", "unit", "count",
    share=np.float64, slack=np.float64,
)  # fmt: skip

Prefix = tuple[int, ...]  # A top, and then the choices.


class Stack(NamedTuple):
    """Where a search stands."""

    state: Any
    at: Propagator
    table: np.ndarray
    first: np.ndarray
    amounts: np.ndarray
    grid: np.ndarray  # By resource: its limit, its unit and its stride.
    # By depth.
    chosen: np.ndarray
    spent: np.ndarray
    counts: np.ndarray  # The choices still waiting, or -1 before they are listed.
    waiting: np.ndarray  # Those of a depth are listed from its `first`.
    # By choice.
    lines: np.ndarray  # The column for all resources but the price.
    tops: np.ndarray
    bounds: np.ndarray
    keys: np.ndarray  # The bound at the parent's top. The least is tried first.


class Open(NamedTuple):
    """A part not yet searched. It has no design below `bound`, nor one of use below `price`."""

    price: int
    bound: float
    prefix: Prefix


class Search:
    """One search at a time, which can be paused and split. Prices are those of the space.

    If `folded`, they are the columns of the plan's surrogate.
    """

    def __init__(self, relaxation: Relaxation, folded: bool = False) -> None:
        self.space, self.plan = space, plan = relaxation.space, relaxation.plan
        depth, choices = space.mdd.depth, len(space.amounts)
        amounts, grid = space.amounts, np.column_stack([space.limits, plan.units, plan.strides])
        if folded:
            amounts = np.column_stack([plan.shifts(amounts), amounts[:, 1:]])
            grid[0, 1:], grid[1:, 2] = 1, 0
        self.stack = Stack(
            state=np.zeros(1, _STATE)[0],
            at=Propagator.on(space.mdd, space.propagator.masses),
            table=relaxation.table,
            first=space.first,
            amounts=amounts,
            grid=grid,
            chosen=np.zeros(depth, np.int64),
            spent=np.zeros((depth + 1, len(space.limits)), np.int64),
            counts=np.zeros(depth, np.int64),
            waiting=np.zeros(choices, np.int64),
            lines=np.zeros(choices, np.int64),
            tops=np.zeros(choices, np.int64),
            bounds=np.zeros(choices),
            keys=np.zeros(choices),
        )
        self.state = self.stack.state
        self._end = plan.shape[0] if folded else plan.units[0] * plan.counts[0]
        self.state["unit"], self.state["count"] = grid[0, 1], relaxation.count

    @property
    def work(self) -> int:
        """About the arcs followed so far."""
        return int(self.state["work"])

    @property
    def nodes(self) -> int:
        return int(self.state["nodes"])

    def aim(self, ceiling: Ceiling, share: float = 0.0, slack: float = 0.0, low: int = 0) -> None:
        """Seek designs below this ceiling, at prices from `low` up.

        It must end with 0, within the table's prices. With a `share`, a design is not handed out.
        It lowers the ceiling, from its column on, to that share of its own less the `slack`.
        """
        if ceiling.values[-1] or ceiling.top >= self._end:
            raise RuntimeError("the table does not reach these prices")
        spare = [0] * (self.plan.shape[0] if share else 0)
        self._prices = np.array([*ceiling.prices, *spare], np.int64)
        self._values = np.array([*ceiling.values, *spare], float)
        state = self.state
        state["steps"], state["low"] = len(ceiling.prices), low
        state["share"], state["slack"] = share, slack

    def ceiling(self) -> Ceiling:
        steps = self.state["steps"]
        return Ceiling(tuple(self._prices[:steps].tolist()), tuple(self._values[:steps].tolist()))

    def begin(self, prefix: Prefix, layer: int = 0, node: int = ROOT) -> None:
        """Turn to the designs that begin so, and to their failures from this node."""
        stack, at, first = self.stack, self.stack.at, self.space.mdd.first_node[layer]
        at.reach[at.listed[first + layer :][: at.counts[layer]]] = -1.0
        at.reach[first + node], at.listed[first + layer], at.counts[layer] = 1.0, first + node, 1
        self._top = min(prefix[0], self._prices.item(self.state["steps"] - 1) - 1)
        stack.chosen[: len(prefix) - 1], stack.spent[layer], stack.counts[layer] = prefix[1:], 0, -1
        self.state["depth"] = self.state["start"] = layer
        self.state["free"] = len(prefix) - 1

    def run(self, work: int, watch: Watch) -> int:
        """Go on to the next design below the ceiling, or until so much work is done in all."""
        while True:
            watch.check()
            self.state["work"] += CALL_WORK
            until = min(work, self.state["work"] + SLICE)
            status = _descend(self.stack, self._prices, self._values, self._top, until)
            if status != PAUSED or self.state["work"] >= work:
                return status

    def designs(self, prefix: Prefix, work: int, watch: Watch) -> Iterator[np.ndarray]:
        """Each design that begins so and is below the ceiling, until so much work is done."""
        self.begin(prefix)
        while self.run(work, watch) == FOUND:
            self.state["work"] += 4 * CALL_WORK
            yield self.space.row(self.stack.chosen)

    def unfinished(self) -> Iterator[Open]:
        """What is left of the designs that were last begun."""
        if self.state["depth"] < 0:
            return
        stack, prices = self.stack, np.zeros_like(self.stack.tops)
        _least_prices(stack, self._values[0], prices)
        for depth in range(self.state["depth"] + 1):
            chosen = stack.chosen[:depth].tolist()
            for choice in stack.waiting[stack.first[depth] :][: stack.counts[depth]].tolist():
                prefix = stack.tops.item(choice), *chosen, choice
                yield Open(prices.item(choice), stack.bounds.item(choice), prefix)


@routine
def _bound(stack: Stack, depth: int, choice: int, price: int) -> float:
    """The relaxation bound of the prefix and this choice, for designs up to this price."""
    at, mdd, state = stack.at, stack.at.mdd, stack.state
    here, below = mdd.first_node[depth], mdd.first_node[depth + 1]
    left = price - stack.spent[depth, 0] - stack.amounts[choice, 0]
    column = stack.lines[choice] + left // state["unit"] * stack.grid[0, 2]
    values = below * state["count"] + column * (mdd.first_node[depth + 2] - below)
    total, work = 0.0, BOUND_WORK
    for k in range(mdd.branches[depth]):
        mass, given = at.masses[0, choice, k], 0.0
        if mass > 0:
            row = mdd.first_child[depth] + k * (below - here) - here
            for i in range(here + depth, here + depth + at.counts[depth]):
                # Unsigned indices spare numba's check for negative ones.
                node = at.listed[np.uint64(i)]
                child = mdd.children[np.uint64(row + node)]
                given += at.reach[node] * stack.table[np.uint64(values + child)]
            total, work = total + mass * given, work + at.counts[depth]
    state["work"] += work
    return total


@routine
def _is_open(stack: Stack, prices: np.ndarray, values: np.ndarray, depth: int, choice: int) -> bool:
    """Lower the choice's top until its bound there is below the ceiling, if it ever is."""
    low = max(stack.state["low"], stack.spent[depth, 0] + stack.amounts[choice, 0])
    while True:
        # A bound holds for all lower prices too, so it closes every step that it reaches.
        first, end = 0, stack.state["steps"]
        while first < end:
            middle = (first + end) // 2
            if values[middle] > stack.bounds[choice]:
                first = middle + 1
            else:
                end = middle
        if first == stack.state["steps"] or prices[first] > stack.tops[choice]:
            return stack.tops[choice] >= low
        if prices[first] <= low:
            return False
        stack.tops[choice] = prices[first] - 1
        stack.bounds[choice] = _bound(stack, depth, choice, stack.tops[choice])


@routine
def _list(stack: Stack, prices: np.ndarray, values: np.ndarray, depth: int, top: int) -> None:
    """List the choices that keep the limits and are open."""
    first, end, count = stack.first[depth], stack.first[depth + 1], 0
    if depth < stack.state["free"]:
        first, end = stack.chosen[depth], stack.chosen[depth] + 1
    for choice in range(first, end):
        fits, line = stack.spent[depth, 0] + stack.amounts[choice, 0] <= top, 0
        for i in range(1, len(stack.grid)):
            left = stack.grid[i, 0] - stack.spent[depth, i] - stack.amounts[choice, i]
            fits, line = fits and left >= 0, line + left // stack.grid[i, 1] * stack.grid[i, 2]
        if fits:
            stack.lines[choice], stack.tops[choice] = line, top
            stack.keys[choice] = stack.bounds[choice] = _bound(stack, depth, choice, top)
            if _is_open(stack, prices, values, depth, choice):
                stack.waiting[stack.first[depth] + count] = choice
                count += 1
    stack.counts[depth] = count


@routine
def _lower(state: Any, prices: np.ndarray, values: np.ndarray, price: int, value: float) -> None:
    """Let the ceiling be at most this value from this price on, where it is now higher."""
    first = 0
    while first < state["steps"] and prices[first] < price:
        first += 1
    end = first
    while end < state["steps"] and values[end] >= value:
        end += 1
    if end == first:
        for i in range(state["steps"], first, -1):
            prices[i], values[i] = prices[i - 1], values[i - 1]
    else:
        for i in range(end, state["steps"]):
            prices[i - end + first + 1], values[i - end + first + 1] = prices[i], values[i]
    prices[first], values[first] = price, value
    state["work"] += state["steps"]
    state["steps"] += first + 1 - end


@lean_kernel
def _descend(stack: Stack, prices: np.ndarray, values: np.ndarray, top: int, work: int) -> int:
    state, depth, waiting = stack.state, wide(stack.state["depth"]), stack.waiting
    while depth >= state["start"]:
        state["depth"] = depth
        if stack.counts[depth] < 0:
            above = top if depth == state["start"] else stack.tops[stack.chosen[depth - 1]]
            _list(stack, prices, values, depth, above)
        if state["work"] >= work and depth >= state["free"]:
            return PAUSED
        if stack.counts[depth] == 0:
            depth -= 1
            continue
        stack.counts[depth] -= 1
        best = last = stack.first[depth] + stack.counts[depth]
        for i in range(stack.first[depth], last):
            if stack.keys[waiting[i]] <= stack.keys[waiting[best]]:
                best = i
        choice = stack.chosen[depth] = waiting[best]
        waiting[best] = waiting[last]
        state["work"] += stack.counts[depth]
        if not _is_open(stack, prices, values, depth, choice):
            continue
        state["nodes"] += 1
        for i in range(len(stack.grid)):
            stack.spent[depth + 1, i] = stack.spent[depth, i] + stack.amounts[choice, i]
        if depth + 1 < len(stack.chosen):
            state["work"] += step(stack.at, depth, choice, 0)
            depth += 1
            stack.counts[depth] = -1
        elif state["share"]:
            price = stack.spent[depth + 1, 0] // state["unit"] * state["unit"]
            value = max(0.0, stack.bounds[choice] * state["share"] - state["slack"])
            _lower(state, prices, values, price, value)
        else:
            return FOUND
    state["depth"] = -1
    return DONE


@lean_kernel
def _least_prices(stack: Stack, ceiling: float, prices: np.ndarray) -> None:
    """For each waiting choice, a price below which its bound reaches this ceiling."""
    for depth in range(stack.state["depth"] + 1):
        for i in range(stack.first[depth], stack.first[depth] + stack.counts[depth]):
            choice = stack.waiting[i]
            low, high = stack.spent[depth, 0] + stack.amounts[choice, 0], stack.tops[choice]
            while low < high:
                middle = (low + high) // 2
                if _bound(stack, depth, choice, middle) >= ceiling:
                    low = middle + 1
                else:
                    high = middle
            prices[choice] = low
