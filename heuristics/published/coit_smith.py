"""A genetic algorithm for selections, after Coit and Smith (1996), with an adaptive penalty."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.watch import STOPS, Watch, reason_for
from flowcert.exact.selection.model import SelectionModel, model_for
from flowcert.heuristics.published.genetic import Parameters, Scores, Species, evolve
from flowcert.heuristics.settings import Settings
from flowcert.models.designs import Selection
from flowcert.models.network import Network

# A design that is this share beyond a limit is penalised by all that infeasibility has gained.
NEAR_FEASIBLE = 0.05


class Selections(Species):
    """A slot has one gene for each element that it may take: a candidate's place, or none.

    None is the number of candidates, and each slot's genes are kept in ascending order.
    """

    name = "selection ga"
    defaults = Parameters(population=40, generations=1200, crossover=0.45, mutation=0.02)

    def __init__(self, model: SelectionModel, watch: Watch) -> None:
        self.model, self.rules, self.watch = model, (rules := model.rules), watch
        widths = [slot.copies[1] for slot in rules.slots]
        self.ends = np.cumsum([0, *widths]).tolist()
        self.slot = np.repeat(np.arange(len(widths)), widths)
        self.none = np.array([len(slot.candidates) for slot in rules.slots])[self.slot]
        self.place = np.arange(len(self.slot)) - np.array(self.ends)[self.slot]
        self.least, self.most = np.array([slot.copies for slot in rules.slots]).T
        self.worthless = 1.0 if rules.target is None else math.inf
        self.option = lru_cache(100_000)(self._option)

    def _option(self, slot: int, genes: tuple[int, ...]) -> int:
        names = self.rules.slots[slot].candidates
        return self.rules.options[slot].index(names[i] for i in genes if i < len(names))

    def rows(self, population: np.ndarray) -> np.ndarray:
        spans = list(enumerate(zip(self.ends, self.ends[1:], strict=False)))
        designs = population.tolist()
        return np.array([[self.option(i, tuple(x[a:b])) for i, (a, b) in spans] for x in designs])

    def repaired(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sorted, with elements added where there are too few, and all alike without `mix`."""
        offsets = self.slot * (self.none.max(initial=0) + 1)
        genes = np.sort(genes + offsets) - offsets
        lacking = (genes == self.none) & (self.place < self.least[self.slot])
        genes = np.where(lacking, rng.integers(self.none, size=genes.shape), genes)
        genes = np.sort(genes + offsets) - offsets
        if self.rules.problem.mix:
            return np.asarray(genes)
        present, first = genes < self.none, np.array(self.ends[:-1])
        counts = np.array(
            [present[:, a:b].sum(axis=1) for a, b in zip(first, self.ends[1:], strict=True)]
        ).T
        chosen = (first + rng.integers(np.maximum(counts, 1)))[:, self.slot]
        return np.where(present, np.take_along_axis(genes, chosen, axis=1), genes)

    def populate(self, size: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.integers(self.least, self.most, (size, len(self.most)), endpoint=True)
        genes = rng.integers(self.none, size=(size, len(self.slot)))
        return self.repaired(np.where(self.place < counts[:, self.slot], genes, self.none), rng)

    def score(self, population: np.ndarray) -> Scores:
        rules, rows = self.rules, self.rows(population)
        chances = self.model.chances(rows, self.watch)
        feasible = rules.within(rows) & self.model.reaching(rows, chances, self.watch)
        value = fails = chances[:, 1]
        limited = [
            (x.floats(rows), float(x.limit * x.grain))
            for x in rules.resources
            if x.limit is not None
        ]
        if rules.target is not None:
            value, limited = rules.price.floats(rows), [*limited, (fails, float(1 - rules.target))]
        excess = np.zeros(len(rows))
        for taken, limit in limited:
            share = np.maximum(taken - limit, 0) / (limit or taken.max() or 1)
            excess += (np.minimum(share, 1e100) / NEAR_FEASIBLE) ** 2
        penalised = excess
        if feasible.any():
            best = value[feasible].min()
            penalised = value + excess * max(best - value.min(), NEAR_FEASIBLE * best, 1e-100)
        return Scores(-penalised, np.where(feasible, value, np.inf), fails)

    def breed(
        self,
        population: np.ndarray,
        fitness: np.ndarray,
        parameters: Parameters,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The fitter half stays. Children and mutants of parents drawn by rank replace the rest.

        A mutant has at least one gene drawn again, however short the chromosome.
        """
        order, size = np.argsort(-fitness, kind="stable"), len(population)
        # Repeats go last, or the first good design would fill the population.
        repeats = np.append(False, fitness[order[1:]] == fitness[order[:-1]])
        young = population[order[np.argsort(repeats, kind="stable")]]
        shape = size // 2, young.shape[1]
        ranks = np.rint(rng.uniform(1, math.sqrt(size), (2, shape[0])) ** 2).astype(np.int64) - 1
        crossed = rng.random((shape[0], 1)) < parameters.crossover
        children = np.where(crossed & (rng.random(shape) < 0.5), *young[ranks])
        drawn = np.where(rng.random(shape) < 0.5, self.none, rng.integers(self.none, size=shape))
        rolls = rng.random(shape)
        least = rolls.min(axis=1, initial=1.0, keepdims=True) if parameters.mutation else -1
        mutated = ~crossed & ((rolls < parameters.mutation) | (rolls == least))
        young[size - shape[0] :] = np.where(mutated, drawn, children)
        return self.repaired(young, rng)

    def design(self, genes: np.ndarray) -> Selection:
        return self.rules.design(self.rows(genes[None])[0])


def selection_ga(network: Network, job: Job, settings: Settings) -> Outcome:
    """The best feasible design among all that the GA meets."""
    try:
        species = Selections(model_for(network, job.watch), job.watch)
    except STOPS as stop:
        return Outcome(None, reason=reason_for(stop))
    outcome = evolve(species, job, settings)
    reason = outcome.reason or (None if outcome.design else "no chromosome was feasible")
    return replace(outcome, reason=reason)
