"""Our own heuristic for selections: heat-bath annealing, with a moving charge for each limit.

One pass up the MDD and one down give the unreliability of every choice of every layer in turn, and
each layer's choice is drawn anew by it. The energy is the log-odds of failure, plus the charges. A
charge rises while its limit is broken and falls while it is kept, so the walk stays near it.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.diagrams.mdd import FAILS
from flowcert.exact.diagrams.propagation import Propagator, step
from flowcert.exact.runtime.branch_and_bound import Found, Score
from flowcert.exact.runtime.front import Front
from flowcert.exact.runtime.incumbent import Incumbent
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.kernels import lean_kernel, routine
from flowcert.exact.runtime.watch import STOPS, reason_for
from flowcert.exact.selection.ceiling import most_unreliability
from flowcert.exact.selection.model import model_for, rules_for
from flowcert.exact.selection.space import Space, space_of
from flowcert.heuristics.loop import run_rounds
from flowcert.heuristics.settings import Settings
from flowcert.models.network import Network

# By default there are so many sweeps for each layer, or as many as this work pays for.
SWEEPS_PER_LAYER, MOST_WORK, FEWEST_SWEEPS = 2000, 3_000_000_000, 60
CHOICE_WORK, SLICE = 30, 20_000_000
# Each cooling takes so many sweeps at most, and passes these temperatures.
COOLING, HOT, COLD = 2000, 0.5, 0.003
# What a sweep multiplies or divides a charge by.
DRIFT = 1.1
SKETCHED_PRICES = 24


def selection_search(
    network: Network, job: Job, settings: Settings, effort: float = 1.0
) -> Outcome:
    """A feasible design, if one is found. `effort` scales the default number of sweeps."""
    try:
        rules = rules_for(network, job.watch)
        if reason := rules.shortage():
            return Outcome(None, reason=reason)
        space = space_of(model_for(network, job.watch), job.watch)
        annealing = _Annealing(space, space.limits, job, settings.steps, effort)
    except STOPS as stop:
        return Outcome(None, reason=reason_for(stop))
    section = f"selection search {space.fingerprint} seed={job.seed} sweeps={annealing.sweeps}"
    reason, best = run_rounds(annealing, section, job), annealing.best.design
    return Outcome(
        None if best is None else rules.design(best.design),
        reason=reason or (None if best else "no feasible design was found"),
        history=annealing.best.history,
        details={"steps": annealing.done},
    )


def sketch(network: Network, job: Job, front: Front, effort: float) -> None:
    """Offer the front a good design for each of some prices. May raise Stopped."""
    if (rules := rules_for(network, job.watch)).shortage():
        return
    space = space_of(model_for(network, job.watch), job.watch)
    shares = range(SKETCHED_PRICES, -1, -1)
    for top in dict.fromkeys(int(space.limits[0]) * share // SKETCHED_PRICES for share in shares):
        annealing = _Annealing(space, np.append(top, space.limits[1:]), job, None, effort)
        for _ in annealing.rounds():
            pass
        if found := annealing.best.design:
            design = {slot: list(ids) for slot, ids in rules.design(found.design).items()}
            price = rules.price.total(found.design) * rules.price.grain
            front.offer(price, found.score.unreliability, design)


class _Walk(NamedTuple):
    at: Propagator
    first: np.ndarray
    amounts: np.ndarray
    limits: np.ndarray
    chosen: np.ndarray
    charges: np.ndarray
    best: np.ndarray  # The choices of the best design, as far as floats can tell.
    score: np.ndarray  # Its price, or 0 without a target, and its unreliability.
    spent: np.ndarray
    given: np.ndarray  # The unreliability given each branch of one layer.
    weights: np.ndarray


class _Annealing:
    def __init__(
        self, space: Space, limits: np.ndarray, job: Job, sweeps: int | None, effort: float
    ) -> None:
        self.space, self.rules, self.watch = space, space.model.rules, job.watch
        self.rng, self.done, mdd = np.random.default_rng(job.seed), 0, space.mdd
        self.best = Incumbent[Found](job, "unreliability" if self.rules.target is None else "price")
        work = 2 * len(mdd.children) + CHOICE_WORK * len(space.amounts)
        default = min(SWEEPS_PER_LAYER * mdd.depth, MOST_WORK // work)
        self.sweeps = sweeps or FEWEST_SWEEPS + int(default * effort)
        self.at_once = min(COOLING // 4, 1 + SLICE // work)
        self.walk = _Walk(
            at=Propagator.on(mdd, space.propagator.masses),
            first=space.first,
            amounts=space.amounts,
            limits=limits,
            chosen=space.first[1:] - 1,
            charges=1 / (1.0 + np.maximum(limits, 0)),
            best=space.first[:-1].copy(),
            score=np.full(2, math.inf),
            spent=np.zeros(len(limits), np.int64),
            given=np.zeros(mdd.branches.max()),
            weights=np.zeros(len(space.amounts)),
        )

    def saved(self) -> Any:
        arrays = [x.tolist() for x in (self.walk.chosen, self.walk.charges, self.walk.score)]
        return self.best.design, arrays, self.done, self.rng.bit_generator.state

    def restore(self, state: Any) -> None:
        best, arrays, self.done, self.rng.bit_generator.state = state
        self.walk.chosen[:], self.walk.charges[:], self.walk.score[:] = arrays
        self.offer(best and Found(Score(*best[0]), tuple(best[1])))

    def offer(self, found: Found | None) -> None:
        if found is not None:
            price = float(min(found.score.total * self.rules.price.grain, 10**300))
            value = found.score.unreliability if self.rules.target is None else price
            self.best.offer(found, value, found.score)
            self.watch.report(f"{self.best.quantity}: best {self.best.value:.9g}")

    def rounds(self) -> Iterator[None]:
        walk, target = self.walk, self.rules.target
        ceiling = -1.0 if target is None else most_unreliability(target)
        length = self.sweeps / math.ceil(self.sweeps / COOLING)
        while self.done < self.sweeps:
            self.watch.check()
            numbers = np.arange(self.done, min(self.sweeps, self.done + self.at_once))
            heats, before = HOT * (COLD / HOT) ** (numbers % length / length), walk.score.copy()
            _sweep(walk, heats, self.rng.random((len(heats), len(walk.chosen))), ceiling)
            self.done += len(heats)
            if (walk.score != before).any():
                # The design is judged even at the last moment, so that a resumed run is the same.
                grace = self.watch.extended(self.watch.remaining() + 1)
                found = self.space.model.judged(self.space.row(walk.best), grace)
                walk.score[:] = walk.score if found else before
                self.offer(found)
            yield


@routine
def _fill_values(walk: _Walk) -> None:
    """Each node's unreliability under the chosen design."""
    mdd, values = walk.at.mdd, walk.at.values
    values[mdd.first_node[len(walk.chosen)] + FAILS] = 1.0
    for layer in range(len(walk.chosen) - 1, 0, -1):
        here, below = mdd.first_node[layer], mdd.first_node[layer + 1]
        for node in range(here, below):
            values[node] = 0.0
        for k in range(mdd.branches[layer]):
            mass = walk.at.masses[0, walk.chosen[layer], k]
            row = mdd.first_child[layer] + k * (below - here) - here
            for node in range(here, below if mass > 0 else here):
                child = np.uint64(below + mdd.children[np.uint64(row + node)])
                values[np.uint64(node)] += mass * values[child]


@routine
def _unreliability(walk: _Walk, layer: int, choice: int) -> float:
    total = 0.0
    for k in range(walk.at.mdd.branches[layer]):
        total += walk.at.masses[0, choice, k] * walk.given[k]
    return total


@routine
def _draw(walk: _Walk, layer: int, heat: float, draw: float, ceiling: float) -> None:
    """Weigh all choices of the layer, note the best feasible design, and draw one."""
    at, mdd, weights, least = walk.at, walk.at.mdd, walk.weights, math.inf
    here, below = mdd.first_node[layer], mdd.first_node[layer + 1]
    for k in range(mdd.branches[layer]):
        row, total = mdd.first_child[layer] + k * (below - here) - here, 0.0
        for i in range(here + layer, here + layer + at.counts[layer]):
            total += at.reach[at.listed[i]] * at.values[below + mdd.children[row + at.listed[i]]]
        walk.given[k] = total
    for choice in range(walk.first[layer], walk.first[layer + 1]):
        loss = _unreliability(walk, layer, choice)
        energy, fits = math.log((loss + 1e-300) / (abs(1 - loss) + 1e-13)), True
        for i in range(len(walk.limits)):
            energy += walk.charges[i] * walk.amounts[choice, i]
            fits &= walk.spent[i] + walk.amounts[choice, i] <= walk.limits[i]
        weights[choice], least = energy, min(least, energy)
        price = 0.0 if ceiling < 0 else float(walk.spent[0] + walk.amounts[choice, 0])
        better = price < walk.score[0] or (price == walk.score[0] and loss < walk.score[1])
        if fits and better and (ceiling < 0 or loss < ceiling):
            for i in range(len(walk.best)):
                walk.best[i] = walk.chosen[i]
            walk.best[layer], walk.score[0], walk.score[1] = choice, price, loss
    total = 0.0
    for choice in range(walk.first[layer], walk.first[layer + 1]):
        excess = (weights[choice] - least) / heat
        total = weights[choice] = total + (math.exp(-excess) if excess < 20 else 0.0)
    choice = walk.first[layer]
    while weights[choice] <= draw * total and choice + 1 < walk.first[layer + 1]:
        choice += 1
    walk.chosen[layer] = choice


@lean_kernel
def _sweep(walk: _Walk, heats: np.ndarray, draws: np.ndarray, ceiling: float) -> None:
    """One sweep at each temperature. Without a target, the `ceiling` is negative."""
    depth, spent = len(walk.chosen), walk.spent
    for i in range(len(spent)):
        spent[i] = 0
        for layer in range(depth):
            spent[i] += walk.amounts[walk.chosen[layer], i]
    for sweep in range(len(heats)):
        _fill_values(walk)
        for layer in range(depth):
            for i in range(len(spent)):
                spent[i] -= walk.amounts[walk.chosen[layer], i]
            _draw(walk, layer, heats[sweep], draws[sweep, layer], ceiling)
            for i in range(len(spent)):
                spent[i] += walk.amounts[walk.chosen[layer], i]
            step(walk.at, layer, walk.chosen[layer], 0)
        reached = walk.at.reach[walk.at.mdd.first_node[depth] + FAILS] < ceiling
        for i in range(len(spent)):
            rises = spent[i] > walk.limits[i] or (i == 0 and reached)
            charge = walk.charges[i] * (DRIFT if rises else 1 / DRIFT)
            walk.charges[i] = min(1e4, max(charge, 1e-3 / (2 + walk.limits[i])))
