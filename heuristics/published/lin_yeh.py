"""The genetic algorithm of Lin and Yeh (2011) for two-type component assignment."""

import math
from fractions import Fraction

import numpy as np

from flowcert.exact.assignment.evaluator import Engine, engine_for
from flowcert.exact.assignment.exactly import exact_value
from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.kernels import kernel
from flowcert.exact.runtime.target import reach
from flowcert.exact.runtime.watch import Watch
from flowcert.heuristics.published.genetic import Parameters, Scores, Species, evolve, roulette
from flowcert.heuristics.settings import Settings
from flowcert.models.network import Network

# The fitness of a design with no feasible flow, which the paper only calls very small.
PENALTY = 1e-12
# The paper waits longer for an improvement on its network of 125 slots than on those up to 53.
LARGE_SLOTS, LARGE_STALL = 100, 400
# The mutations that a chromosome over the limits tries: in the first population for each slot.
FIRST_REPAIRS, REPAIRS = 8, 12


def assignment_ga(
    network: Network, job: Job, settings: Settings, restricted: Engine | None = None
) -> Outcome:
    """The best design of any generation, by the `restricted` evaluator if there is one."""
    slots = Slots(network)
    if len(slots.ids) > LARGE_SLOTS:
        settings = settings.over(Settings(stall=LARGE_STALL))
    return evolve(LinYeh(slots, job.watch, restricted), job, settings)


@kernel
def cross(
    parents: np.ndarray, children: np.ndarray, cuts: np.ndarray, draws: np.ndarray, held: np.ndarray
) -> None:
    """Single-point crossover within one part, of rows 0 and 1, 2 and 3, and so on.

    A child takes its mate's genes from its pair's cut on. A gene before the cut that then occurs
    twice gives way to a random one that the mate has before the cut and the child lacks. There are
    always enough. `held` is all zeros, by entry.
    """
    length = parents.shape[1]
    spare = np.empty(length, np.int64)
    for child in range(len(parents)):
        mate, cut = child ^ 1, cuts[child // 2]
        for gene in range(length):
            children[child, gene] = parents[child if gene < cut else mate, gene]
            held[children[child, gene]] += 1
        count = 0
        for gene in range(cut):
            if not held[parents[mate, gene]]:
                spare[count] = parents[mate, gene]
                count += 1
        for gene in range(cut):
            if held[children[child, gene]] > 1:
                chosen = int(draws[child, gene] * count)
                count -= 1
                children[child, gene], spare[chosen] = spare[chosen], spare[count]
        for gene in range(length):
            held[parents[child, gene]] = held[parents[mate, gene]] = 0


def mutate(genes: np.ndarray, rows: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
    """Set one gene in each of these rows. A gene that held the new value gets the old one."""
    old, chosen = genes[rows, points], genes[rows]
    genes[rows] = np.where(chosen == values[:, None], old[:, None], chosen)
    genes[rows, points] = values


class LinYeh(Species):
    """A chromosome is a design's picks. Each operator acts on the edges, then on the nodes."""

    name = "assignment-ga"
    defaults = Parameters(population=50, generations=4500, crossover=0.7, mutation=0.1, stall=300)
    elitist = True
    worthless = 1.0

    def __init__(self, slots: Slots, watch: Watch, engine: Engine | None = None) -> None:
        self.slots, self.watch, self.engine, self.goal = slots, watch, engine, Goal.of(slots)
        self._exact: dict[bytes, Fraction] = {}
        if engine:  # Its values are bounds, which a checkpoint must keep apart.
            self.name += " restricted"
        if self.goal.target is not None:
            self.worthless = math.inf

    def populate(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._repaired(
            self.slots.random(size, rng), FIRST_REPAIRS * len(self.slots.ids), rng
        )

    def score(self, population: np.ndarray) -> Scores:
        engine = self.engine or engine_for(self.slots.network, self.watch)
        chances, goal = engine.evaluate(population, self.watch), self.goal
        (works, fails), kept = chances.T, goal.keeps(population)
        penalty = PENALTY * _least(works)
        fitness = np.where(works > 0, works, penalty)
        if not kept.all():
            fitness[~kept] = penalty / (1 + self._excess(population[~kept])) ** 2
        if goal.target is None:
            return Scores(fitness, np.where(kept, fails, np.inf), -works)

        def exactly(row: int) -> Fraction:
            if (key := population[row].tobytes()) not in self._exact:
                self._exact[key] = exact_value(engine, population[row], self.watch)
            return self._exact[key]

        met = kept & reach(goal.target, chances, exactly)
        prices = goal.price.floats(goal.price.totals(population))
        # Above every reliability, and the same for a price in every generation.
        bonus = 2 - prices / max(1e-300, goal.price.float_of(goal.price.greatest))
        return Scores(np.where(met, bonus, fitness), np.where(met, prices, np.inf), fails)

    def _excess(self, picks: np.ndarray) -> np.ndarray:
        """By row, the sum of the shares by which it exceeds the limits."""
        excess = np.zeros(len(picks))
        for account in self.goal.accounts:
            lengths, amounts, _ = account.shares
            excess += np.maximum(amounts[picks[:, : len(lengths)]] @ lengths - 1, 0)
        return excess

    def _repaired(self, genes: np.ndarray, tries: int, rng: np.random.Generator) -> np.ndarray:
        """A chromosome over the limits is mutated, and keeps the mutations that bring it nearer."""
        for _ in range(tries if self.goal.accounts else 0):
            if not len(over := np.flatnonzero(~self.goal.keeps(genes))):
                break
            self.watch.check()
            trial, points = genes[over], rng.integers(len(self.slots.ids), size=len(over))
            first, last = self.slots.parts[0], self.slots.parts[-1].entries
            edges = points < len(first.slots)
            values = rng.integers(
                np.where(edges, 0, last.start), np.where(edges, first.entries.stop, last.stop)
            )
            mutate(trial, np.arange(len(over)), points, values)
            nearer = self._excess(trial) <= self._excess(genes[over])
            genes[over[nearer]] = trial[nearer]
        return genes

    def breed(
        self,
        population: np.ndarray,
        fitness: np.ndarray,
        parameters: Parameters,
        rng: np.random.Generator,
    ) -> np.ndarray:
        pairs = (len(population) + 1) // 2
        children = population[roulette(fitness, 2 * pairs, rng)]
        crossed = rng.random(pairs) < parameters.crossover
        mutants = np.flatnonzero(rng.random(2 * pairs) < parameters.mutation)
        held = np.zeros(len(self.slots.entries), np.int64)
        for slots, entries in self.slots.parts:
            parents = children[:, slots.start : slots.stop].copy()
            genes, length = np.empty_like(parents), len(slots)
            cuts = np.where(crossed, rng.integers(min(1, length - 1), length, size=pairs), length)
            cross(parents, genes, cuts, rng.random(parents.shape), held)
            points = rng.integers(length, size=len(mutants))
            mutate(genes, mutants, points, rng.integers(entries.start, entries.stop, len(mutants)))
            children[:, slots.start : slots.stop] = genes
        return self._repaired(children[: len(population)], REPAIRS, rng)

    def design(self, genes: np.ndarray) -> dict[str, str]:
        return self.slots.design(genes)


def _least(works: np.ndarray) -> float:
    """The least reliability that is not 0, so that the penalty is small beside all of them."""
    return float(works.min(initial=1.0, where=works > 0))
