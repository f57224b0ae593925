"""The points of a plain network, streamed, without paths and without comparing them.

Every flow under a point needs the top rung of each raised component, always in one direction. So
the search gives each component in turn a direction and a rung, and demands a flow above the rung
below. It keeps one such flow, and turns back when there is none or the demands close a cycle.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowcert.exact.enumeration.plain import RETURN, SOURCE, Ladders, Plain
from flowcert.exact.enumeration.residual import (
    BATCH_ENTRIES,
    COUNTERS,
    DISTANCE,
    EFFORT,
    EFFORT_PER_SLICE,
    IMPOSSIBLE,
    QUEUE,
    SEEN,
    STAMP,
    Arcs,
    reroute,
    scratch_for,
)
from flowcert.exact.kernels import inline, kernel
from flowcert.exact.watch import Stopped, Watch

# What the search remembers at each depth. A side is one of the component's two arcs, or LOWEST.
SIDE, SIDES_LEFT, START, RUNG, STRIDE, COST = range(6)
LOWEST = 2


class _State(NamedTuple):
    """`flows` has a row for each depth if there are prices; otherwise any flow will do."""

    order: np.ndarray
    frames: np.ndarray
    flows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    spare: np.ndarray
    scratch: np.ndarray
    row: np.ndarray


def plain_points(plain: Plain, watch: Watch) -> Iterator[np.ndarray]:
    """The minimal vectors of labels, in batches."""
    arcs, ladders, priced = plain.arcs, plain.ladders, plain.priced
    order, high = _order(plain), plain.tops()
    if priced and 8 * len(order) * len(high) > watch.memory_limit:
        raise Stopped("the search does not fit in the memory limit")
    state = _State(
        order,
        np.zeros((len(order) + 1, COST + 1), np.int64),
        np.zeros((len(order) + 1 if priced else 1, len(high)), np.int64),
        np.zeros_like(high),
        high,
        np.zeros((3, len(high)), np.int64),
        scratch_for(arcs),
        ladders.labels[ladders.first[: plain.width]],
    )
    state.low[RETURN] = plain.demand
    cost = reroute(arcs, state.low, high, state.flows[0], RETURN, priced, state.scratch)
    state.frames[0, COST], state.frames[0, SIDES_LEFT] = cost, -1
    depth = 0 if cost <= plain.budget else -1
    sure, total = acyclic_is_minimal(plain), 0
    while depth >= 0:
        watch.check()
        out = np.empty((BATCH_ENTRIES // plain.width + 1, plain.width), np.int64)
        depth, count = _search(arcs, ladders, state, depth, plain.budget, priced, sure, out)
        total += count
        watch.report(f"{total:,} points")
        if count:
            yield out if count == len(out) else out[:count].copy()


def _order(plain: Plain) -> np.ndarray:
    """The components that have a choice, node by node away from the source."""
    ladders = plain.ladders
    open_ = np.flatnonzero((np.diff(ladders.first) > 1) & (ladders.arcs[:, 0] >= 0))
    ends = plain.arcs.heads.reshape(-1, 2)[ladders.arcs[open_, 0]]
    return open_[np.lexsort((ends.max(axis=1), ends.min(axis=1)))].astype(np.int64)


def acyclic_is_minimal(plain: Plain) -> bool:
    """True if there is one source, and every edge has a rung for each number of units."""
    first, units, _, owned = plain.ladders
    if (plain.arcs.heads[1::2] == SOURCE).sum() > 1:
        return False
    coarse = (units[first[1:] - 1] >= np.diff(first)) & (owned[:, 0] >= 0)
    return not coarse[: plain.edges].any()


@inline
def _closes_cycle(arcs: Arcs, low: np.ndarray, arc: int, scratch: np.ndarray) -> bool:
    """Whether arcs that must carry flow lead from this arc's head back to its tail."""
    first, steps, heads, _ = arcs
    stamp = scratch[COUNTERS, STAMP] + 1
    scratch[COUNTERS, STAMP] = stamp
    scratch[QUEUE, 0], count = heads[2 * arc], 1
    while count:
        count -= 1
        node = scratch[QUEUE, count]
        for at in range(first[node], first[node + 1]):
            step = steps[at]
            if not step & 1 and low[step >> 1] > 0 and scratch[SEEN, heads[step]] != stamp:
                scratch[SEEN, heads[step]], scratch[QUEUE, count] = stamp, heads[step]
                count += 1
    return scratch[SEEN, heads[2 * arc + 1]] == stamp


@inline
def _can_be_cheaper(arcs: Arcs, high: np.ndarray, flow: np.ndarray, scratch: np.ndarray) -> bool:
    """Whether there is a cycle of negative cost, once no arc has to carry anything."""
    first, _, heads, prices = arcs
    for node in range(len(first)):
        scratch[DISTANCE, node] = 0
    for _ in range(len(first)):
        scratch[COUNTERS, EFFORT] += len(first)
        settled = True
        for step in range(2, len(heads)):
            if flow[step >> 1] > 0 if step & 1 else flow[step >> 1] < high[step >> 1]:
                distance = scratch[DISTANCE, heads[step ^ 1]] + prices[step]
                if distance < scratch[DISTANCE, heads[step]]:
                    if distance < -IMPOSSIBLE // 4:  # No simple path is as cheap as this.
                        return True
                    scratch[DISTANCE, heads[step]], settled = distance, False
        if settled:
            return False
    return True


@kernel
def _is_minimal(
    arcs: Arcs, ladders: Ladders, state: _State, flow: np.ndarray, slack: int, priced: bool
) -> bool:
    """Whether no component can go one rung down, given the cheapest flow that needs them all."""
    order, frames, scratch = state.order, state.frames, state.scratch
    low, high, trial = state.spare[0], state.spare[1], state.spare[2]
    for arc in range(len(flow)):
        high[arc], trial[arc] = state.high[arc], flow[arc]
    low[RETURN] = high[RETURN]
    for depth in range(len(order)):
        for side in range(2):
            arc = ladders.arcs[order[depth], side]
            if arc >= 0:
                high[arc] = ladders.units[frames[depth, RUNG]]
    if priced and _can_be_cheaper(arcs, high, flow, scratch):
        return False
    for depth in range(len(order) - 1, -1, -1):
        if frames[depth, SIDE] != LOWEST:
            arc, rung = ladders.arcs[order[depth], frames[depth, SIDE]], frames[depth, RUNG]
            high[arc] = ladders.units[rung - 1]
            if reroute(arcs, low, high, trial, arc, priced, scratch) <= slack:
                return False
            high[arc] = ladders.units[rung]
            for arc in range(len(flow) if priced else 0):
                trial[arc] = flow[arc]
    return True


@kernel
def _search(
    arcs: Arcs,
    ladders: Ladders,
    state: _State,
    depth: int,
    budget: int,
    priced: bool,
    sure: bool,
    out: np.ndarray,
) -> tuple[int, int]:
    """Go on from `depth` for one slice. Returns the depth, -1 at the end, and the rows filled.

    On each side the rungs that allow a flow are adjacent, so they are tried outwards from the
    present flow's: up until one fails, then down.
    """
    order, frames, flows, low, high, _, scratch, row = state
    first, units, labels, owned = ladders
    count = scratch[COUNTERS, EFFORT] = 0
    while depth >= 0 and count < len(out) and scratch[COUNTERS, EFFORT] < EFFORT_PER_SLICE:
        scratch[COUNTERS, EFFORT] += 1
        here = depth if priced else 0
        cost = frames[depth, COST]
        if depth == len(order):
            if sure or _is_minimal(arcs, ladders, state, flows[here], budget - cost, priced):
                for i in range(len(row)):
                    out[count, i] = row[i]
                count += 1
            depth -= 1
            continue
        part = order[depth]
        bottom, top = first[part], first[part + 1] - 1
        for side in range(2):
            if owned[part, side] >= 0:
                low[owned[part, side]], high[owned[part, side]] = 0, units[top]
        if frames[depth, SIDES_LEFT] < 0:
            side = 0
            while side < LOWEST and (
                owned[part, side] < 0 or flows[here, owned[part, side]] <= units[bottom]
            ):
                side += 1
            frames[depth, SIDE], frames[depth, SIDES_LEFT], frames[depth, STRIDE] = side - 1, 3, 0
        fresh = frames[depth, STRIDE] == 0
        if fresh:
            if frames[depth, SIDES_LEFT] == 0:
                depth -= 1
                continue
            frames[depth, SIDES_LEFT] -= 1
            frames[depth, SIDE] = (frames[depth, SIDE] + 1) % 3
        side = frames[depth, SIDE]
        arc, twin = owned[part, side & 1], owned[part, 1 - (side & 1)]
        if arc < 0 or (fresh and side != LOWEST and _closes_cycle(arcs, low, arc, scratch)):
            continue
        flow = flows[depth + 1 if priced else 0]
        for i in range(len(flow) if priced else 0):
            flow[i] = flows[depth, i]
        if twin >= 0:
            high[twin] = units[bottom] if side == LOWEST else 0
            if flow[twin] > high[twin]:
                cost += reroute(arcs, low, high, flow, twin, priced, scratch)
        if side == LOWEST:
            rung = bottom
        elif fresh:
            rung = bottom + 1
            while units[rung] < flow[arc]:
                rung += 1
            frames[depth, START], frames[depth, STRIDE] = rung, 1
        else:
            rung = frames[depth, RUNG] + frames[depth, STRIDE]
        frames[depth, RUNG] = rung
        if cost <= budget and rung <= top and (rung > bottom or side == LOWEST):
            low[arc], high[arc] = units[rung - 1] + 1 if rung > bottom else 0, units[rung]
            if not low[arc] <= flow[arc] <= high[arc]:
                cost += reroute(arcs, low, high, flow, arc, priced, scratch)
            if cost <= budget:
                row[part] = labels[rung]
                depth += 1
                frames[depth, COST], frames[depth, SIDES_LEFT] = cost, -1
                continue
        if frames[depth, STRIDE] > 0 and not fresh:
            frames[depth, RUNG], frames[depth, STRIDE] = frames[depth, START], -1
        else:
            frames[depth, STRIDE] = 0
    return depth, count
