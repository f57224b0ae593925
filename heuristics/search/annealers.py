"""Simulated annealing of an assignment at one temperature, by swapping components.

A state is an `order`: a design's picks, followed by the entries that it leaves unused. The energy
is the log odds of failure, which tells designs apart both near reliability 1 and near 0.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.assignment import fast
from flowcert.exact.assignment.fast import FastEvaluator, Slopes, Workspace
from flowcert.exact.assignment.general import GeneralEvaluator
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.assignment.structure import NO_BUDGET, ChainTables
from flowcert.exact.diagrams.shared import FULL
from flowcert.exact.runtime.kernels import lean_inline, lean_kernel
from flowcert.exact.runtime.margins import INFINITE_COST
from flowcert.exact.runtime.watch import Watch
from flowcert.heuristics.search.charges import Charges, adjust, charge, is_best
from flowcert.heuristics.search.held import PERIOD, Held, adjust_rates, fine, settle

# Energies of designs with reliability 0 start here, above all others.
HOPELESS = 800.0
_TINY = 1e-300
_WORK_PER_STEP = 25
_LEEWAY = 0.2
_REMEMBERED_BYTES = 1 << 25
_COUNTS = [
    (name, np.int64) for name in ("seed", "steps", "work", "evaluations", "priced", "refused")
]
_TALLY = np.dtype([*_COUNTS, ("energy", float), ("least_energy", float)])


class Stage(NamedTuple):
    """One stretch of annealing. It ends after `steps` proposals.

    A level that an entry lacks counts as `softness` times as likely as the level below it. So a
    chain gains with every member that has the level, and not only with the last one. A `toll` takes
    the budget's place: the energy gains that much times the flows' mean cost over the budget.
    """

    temperature: float
    softness: float
    steps: int
    toll: float = 0.0


class Moves(NamedTuple):
    """Which places of an order may trade entries."""

    active: np.ndarray  # The slots that matter.
    partners: np.ndarray  # All places, one part's after the other's.
    spans: np.ndarray  # By place: where its part starts in `partners`, and how many it has.
    chain: np.ndarray  # By place; -1 for one that matters to no flow.
    usage: np.ndarray  # By place and cost class: the flows' mean units, over the budget.

    @property
    def scan(self) -> int:
        """The number of different swaps."""
        return int(self.spans[self.active, 1].sum())


class StageState(NamedTuple):
    """Where a stage stands, and the best order that it has met. It can go on after any pause.

    The tally counts the swaps that were `priced`, as good enough without the budget, and those of
    them that the budget `refused`.
    """

    order: np.ndarray
    best: np.ndarray
    tally: Any  # One _TALLY.

    @classmethod
    def at(cls, order: Sequence[int], seed: int) -> "StageState":
        tally = np.array([(seed, 0, 0, 0, 0, 0, np.inf, np.inf)], _TALLY)[0]
        return cls(np.array(order), np.array(order), tally)


def order_of(slots: Slots, picks: np.ndarray) -> np.ndarray:
    return np.concatenate([picks, np.setdiff1d(np.arange(len(slots.entries)), picks)])


def _moves(slots: Slots, chain: np.ndarray, usage: np.ndarray) -> Moves:
    order = order_of(slots, slots.first())
    groups = [np.flatnonzero((order >= p.start) & (order < p.stop)) for _, p in slots.parts]
    spans, start = np.zeros((len(order), 2), np.int64), 0
    for places in groups:
        spans[places] = start, len(places)
        start += len(places)
    active = np.flatnonzero(chain[: len(slots.ids)] >= 0)
    return Moves(active, np.concatenate(groups), spans, chain, usage)


_adjust, _charge, _is_best = lean_inline(adjust), lean_inline(charge), lean_inline(is_best)


@lean_inline
def _mixed(counter: int) -> np.uint64:
    """Random bits from a counter (SplitMix64)."""
    bits = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@lean_inline
def _log_odds(works: float, fails: float) -> float:
    return math.log(fails + _TINY) - math.log(works) if works > 0.0 else 2 * HOPELESS


@lean_kernel
def _anneal(
    space: Workspace,
    moves: Moves,
    slopes: Slopes,
    state: StageState,
    stage: Stage,
    charges: Charges | None,
    held: Held | None,
) -> bool:
    """Do a slice of the stage. Returns whether the evaluator needs room.

    Numba compiles it apart for None, and then leaves out all that concerns that argument.
    """
    tables, chains, order, tally = space.tables, space.chains, state.order, state.tally
    tails, by_place = tables.tails, slopes.by_place
    pause = tally.work + fast.WORK_PER_SLICE
    # The first turn swaps nothing: it only brings the slopes, and at first the energy, up to date.
    fresh, here, there, threshold, works, fails = True, 0, 0, np.inf, 0.0, 1.0
    while fresh or (tally.steps < stage.steps and tally.work < pause):
        work = _WORK_PER_STEP
        if not fresh:
            bits = _mixed(tally.seed + tally.steps)
            here = moves.active[(np.int64(bits >> np.uint64(42)) * len(moves.active)) >> 22]
            draw = np.int64(bits >> np.uint64(20)) & 0x3FFFFF
            there = moves.partners[moves.spans[here, 0] + ((draw * moves.spans[here, 1]) >> 22)]
            chance = ((np.int64(bits) & 0xFFFFF) + 0.5) / 0x100000
            threshold = tally.energy - stage.temperature * math.log(chance)
            for kind in range(moves.usage.shape[1] if stage.toll else 0):
                rise = tables.costs[order[there], kind] - tables.costs[order[here], kind]
                threshold -= (
                    stage.toll * rise * (moves.usage[here, kind] - moves.usage[there, kind])
                )
            promising = moves.chain[here] != moves.chain[there]
            if charges is not None:
                _adjust(charges, tally.energy)
                extra = _charge(charges, order, here, there)
                threshold, promising = threshold - extra, promising or extra != 0
            if held is not None:
                if not tally.steps % PERIOD:
                    adjust_rates(held)
                first, second = moves.chain[here], moves.chain[there]
                threshold -= fine(held, tables.costs, first, second, order[here], order[there])
                work += len(held.rates) // 2
            if promising and threshold < HOPELESS / 2:
                gain = loss = 0.0
                for level in range(1, tails.shape[1]):
                    change = tails[order[there], level] - tails[order[here], level]
                    gain += by_place[here, level] * change
                    loss += by_place[there, level] * change
                odds = math.exp(threshold)
                room = odds / (1 + odds) - fails if odds < 1 else works - 1 / (1 + odds)
                # The two changes interact, which the slopes do not show: give some leeway.
                promising = gain - loss + _LEEWAY * min(abs(gain), abs(loss)) > -room
            if not promising:
                tally.steps += 1
                tally.work += work
                continue
        order[here], order[there] = order[there], order[here]
        for chain in range(len(chains.costs)):
            if fresh or chain == moves.chain[here] or chain == moves.chain[there]:
                fast.weigh(tables, order, chain, chains)
        work += fast.chances_free(space.layers, chains) + len(chains.masses)
        free_works, free_fails = chains.chances[0], chains.chances[1]
        energy, done = _log_odds(free_works, free_fails), 0
        if fresh and tally.energy < np.inf:
            energy = tally.energy
        elif tables.budget != NO_BUDGET and energy <= threshold:
            done, cheapest, _ = fast.limit_to_budget(space)
            energy = _log_odds(chains.chances[0], chains.chances[1])
            if tables.budget < cheapest < INFINITE_COST:
                energy = HOPELESS + 4.0 * math.log(cheapest)
            if done != FULL:
                tally.priced += 1
                tally.refused += energy > threshold
        if done != FULL and energy <= threshold:
            fast.fill_place_slopes(space, order, slopes)
            work += 2 * len(chains.values) + 4 * len(tables.members)
            tally.energy, works, fails = energy, free_works, free_fails
            better = energy < tally.least_energy
            if charges is not None:
                better = _is_best(charges, order, energy, tally.least_energy)
            if held is not None:
                better = settle(held, not fresh) and better
            if better:
                tally.least_energy = energy
                for place in range(len(order)):
                    state.best[place] = order[place]
        else:
            order[here], order[there] = order[there], order[here]
            for chain in (moves.chain[here], moves.chain[there]):
                if chain >= 0:
                    fast.weigh(tables, order, chain, chains)
        if done == FULL:
            return True
        if not fresh:
            tally.steps += 1
            tally.work += work + done
            tally.evaluations += 1
        fresh = False
    return False


class FastAnnealer:
    """Slopes reject most swaps unseen, and the diagram that ignores the budget most of the rest."""

    scans, heat, coldest = 600, 1.0, 1e-5

    def __init__(self, engine: FastEvaluator) -> None:
        self.engine = engine
        tables, places = engine.structure.tables, len(engine.slots.entries)
        chain = np.full(places, -1, np.int64)
        sizes = np.diff(tables.first_member)
        chain[tables.members] = np.repeat(np.arange(len(sizes)), sizes)
        usage = np.zeros((places, tables.costs.shape[1]))
        if loads := engine.structure.loads:
            usage[tables.members] = loads.units.mean(axis=0)[chain[tables.members]]
        self.moves = _moves(engine.slots, chain, usage / max(1, tables.budget))
        self._slopes = Slopes(
            np.zeros(len(tables.branch_level)),
            np.zeros((places, tables.tails.shape[1])),
            np.zeros(engine.structure.diagram.size),
        )

    def _softened(self, softness: float) -> ChainTables:
        tables = self.engine.structure.tables
        tails, lacking = tables.tails.copy(), tables.tails == 0
        for level in range(1, tails.shape[1]):
            tails[lacking[:, level], level] = softness * tails[lacking[:, level], level - 1]
        shortfalls = np.where(lacking, 1 - tails, tables.shortfalls)
        return tables._replace(tails=tails, shortfalls=shortfalls)

    def run(
        self, state: StageState, stage: Stage, watch: Watch, charges: Charges | None = None
    ) -> None:
        """One stage. May raise Stopped."""
        tables, engine = self._softened(stage.softness), self.engine
        tables = tables._replace(budget=NO_BUDGET) if stage.toll else tables
        while state.tally["steps"] < stage.steps:
            watch.check()
            space = engine.workspace(tables, watch)
            if _anneal(space, self.moves, self._slopes, state, stage, charges, None):
                engine.make_room(watch)

    def run_held(self, state: StageState, stage: Stage, watch: Watch, held: Held) -> None:
        """One stage with these flows in the budget's place. Its best affords them all."""
        tables, size = self.engine.structure.tables, held.layers.first_node[-1]
        space = self.engine.workspace(tables._replace(budget=NO_BUDGET), watch)
        chains = space.chains._replace(values=np.zeros(size))
        space = space._replace(layers=held.layers, chains=chains)
        slopes = self._slopes._replace(reach=np.zeros(size))
        while state.tally["steps"] < stage.steps:
            watch.check()
            _anneal(space, self.moves, slopes, state, stage, None, held)


class GeneralAnnealer:
    """The same moves for problems with no Structure. Every proposal is evaluated."""

    # Where a design changes the loads, the energy moves in jumps, which take more heat to cross.
    scans, heat, coldest = 60, 10.0, 1e-2

    def __init__(self, engine: GeneralEvaluator) -> None:
        self.engine = engine
        chain = np.full(len(engine.slots.entries), -1, np.int64)
        chain[engine.used] = engine.used
        self.moves = _moves(engine.slots, chain, np.empty((0, 0)))
        self._energies: dict[bytes, float] = {}

    def _energy(self, order: np.ndarray, watch: Watch) -> float:
        key = order[self.engine.used].tobytes()
        if key not in self._energies:
            watch.check()
            if len(self._energies) * (len(key) + 100) > _REMEMBERED_BYTES:
                self._energies.clear()
            works, fails = self.engine.evaluate(order[None], watch)[0]
            energy = math.log(fails + _TINY) - math.log(works) if works else HOPELESS
            self._energies[key] = energy if works else energy + self.engine.distance(order)
        return self._energies[key]

    def run(
        self, state: StageState, stage: Stage, watch: Watch, charges: Charges | None = None
    ) -> None:
        """One stage. May raise Stopped."""
        (order, best, tally), moves = state, self.moves
        rng = np.random.default_rng(tally["seed"])
        now = least = self._energy(order, watch)
        if charges and not is_best(charges, order, now, np.inf):
            least = np.inf
        for step in range(stage.steps):
            if not step % 1024:
                watch.check()
            here = moves.active[rng.integers(len(moves.active))]
            there = moves.partners[moves.spans[here, 0] + rng.integers(moves.spans[here, 1])]
            extra = 0.0
            if charges:
                adjust(charges, now)
                extra = charge(charges, order, here, there)
            order[here], order[there] = order[there], order[here]
            energy = self._energy(order, watch)
            if energy + extra > now + rng.exponential(stage.temperature):
                order[here], order[there] = order[there], order[here]
                continue
            now = energy
            if is_best(charges, order, energy, least) if charges else energy < least:
                best[:], least = order, energy
        tally["work"], tally["evaluations"] = stage.steps * self.engine.work, stage.steps
