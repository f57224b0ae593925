"""The loop that the published genetic algorithms share. Each supplies its operators as a Species.

The best feasible design is kept apart from the population, since a paper's fitness may prefer an
infeasible chromosome, and its population may lose the best one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from flowcert.exact.runtime.incumbent import Incumbent
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.watch import STOPS
from flowcert.heuristics.loop import run_rounds
from flowcert.heuristics.settings import Settings
from flowcert.models.designs import Design
from flowcert.models.errors import InputError

_BYTES_PER_GENE = 64  # Parents, children and the operators' scratch arrays.


class Scores(NamedTuple):
    """One entry per chromosome.

    `fitness` drives selection; more is better. `loss` is the true objective, as `history` reports
    it: less is better, and infinity marks an infeasible chromosome. `tiebreak` orders equal losses.
    """

    fitness: np.ndarray
    loss: np.ndarray
    tiebreak: np.ndarray | None = None


class Champion(NamedTuple):
    """A feasible design as integer genes, of any shape. The lower `rank` is the better."""

    rank: tuple[float, ...]
    genes: np.ndarray


class Parameters(NamedTuple):
    """A GA's settings, with none left open."""

    population: int
    generations: int
    crossover: float
    mutation: float
    stall: int = 0


class Species(ABC):
    """The operators of one GA. A population is an int64 array with one chromosome per row.

    Take all randomness from `rng` and keep no state that affects results, so that a run resumes
    exactly. Any method may raise Stopped.
    """

    name: str
    defaults: ClassVar[Parameters]
    # Whether each generation's least fit chromosome gives way to the fittest of the one before.
    elitist: ClassVar[bool] = False
    # The stall rule waits while the best design has this loss, as there is nothing to improve on.
    worthless: float = math.inf

    @abstractmethod
    def populate(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """The first population. It may be empty if no chromosome can be found."""

    @abstractmethod
    def score(self, population: np.ndarray) -> Scores:
        """Evaluate every chromosome."""

    @abstractmethod
    def breed(
        self,
        population: np.ndarray,
        fitness: np.ndarray,
        parameters: Parameters,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The next population, as a new array: selection, crossover, mutation and repair."""

    @abstractmethod
    def design(self, genes: np.ndarray) -> Design:
        """The design that a champion's genes stand for."""

    def champion(self, population: np.ndarray, scores: Scores) -> Champion | None:
        """A generation's best feasible design. Override it where that takes several rows."""
        ties = np.zeros(len(population)) if scores.tiebreak is None else scores.tiebreak
        row = np.lexsort((ties, scores.loss))[0]
        rank = (float(scores.loss[row]), float(ties[row]))
        return Champion(rank, population[row].copy()) if math.isfinite(rank[0]) else None


def roulette(fitness: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw rows in proportion to their fitness, or evenly if all of it is 0."""
    wheel = np.cumsum(fitness)
    if not wheel[-1] > 0:
        return rng.integers(len(fitness), size=count)
    return np.searchsorted(wheel / wheel[-1], rng.random(count), side="right")


def fitness_uniform(fitness: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a value evenly from the range of fitness, and take the nearest row (Hutter and Legg).

    Among rows of equal fitness the choice is even.
    """
    order = np.argsort(fitness, kind="stable")
    values, first, repeats = np.unique(fitness[order], return_index=True, return_counts=True)
    wanted = rng.uniform(values[0], values[-1], count)
    nearest = np.searchsorted((values[:-1] + values[1:]) / 2, wanted)
    return order[first[nearest] + rng.integers(repeats[nearest])]


def one_point_crossover(parents: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Children of rows 0 and 1, 2 and 3, and so on: at this rate, a pair swaps all after a cut."""
    pairs, length = len(parents) // 2, parents.shape[1]
    cuts = rng.integers(1, max(2, length), size=pairs)
    swapped = (np.arange(length) >= cuts[:, None]) & (rng.random(pairs) < rate)[:, None]
    first, second = parents[0 : 2 * pairs : 2], parents[1 : 2 * pairs : 2]
    children = parents.copy()
    children[0 : 2 * pairs : 2] = np.where(swapped, second, first)
    children[1 : 2 * pairs : 2] = np.where(swapped, first, second)
    return children


def evolve(species: Species, job: Job, settings: Settings) -> Outcome:
    """Run a GA until its last generation, its stall rule or the watch ends it."""
    given = {k: v for k, v in settings.given().items() if k in Parameters._fields}
    parameters = species.defaults._replace(**given)  # type: ignore[arg-type]
    run = _Evolution(species, parameters, job)
    reason = run_rounds(run, f"{species.name} seed={job.seed} {tuple(parameters)}", job)
    details = {
        "generations": run.generation,
        "evaluations": run.evaluations,
        "best_generation": run.improved_at,
        "convergence": [list(step) for step in run.convergence],
        "stopped_by": reason or run.ending() or "no first population",
        "parameters": parameters._asdict(),
    }
    design = None if run.best.design is None else species.design(run.best.design)
    return Outcome(design, reason=reason, history=run.best.history, details=details)


class _Evolution:
    """The state between two generations. Generation 0 is the first population."""

    def __init__(self, species: Species, parameters: Parameters, job: Job) -> None:
        self.species, self.parameters, self.watch = species, parameters, job.watch
        self.rng, self.best = np.random.default_rng(job.seed), Incumbent[np.ndarray](job)
        self.population: np.ndarray = np.empty((0, 0), np.int64)
        self.fitness: np.ndarray = np.empty(0)
        self.generation = self.improved_at = self.evaluations = 0
        # The improvements as (generation, value), which is how the papers plot them.
        self.convergence: list[tuple[int, float]] = []

    def saved(self) -> dict[str, Any] | None:
        best = self.best
        if not len(self.population):
            return None
        return {
            "rng": self.rng.bit_generator.state,
            "population": self.population.tolist(),
            "fitness": self.fitness.tolist(),
            "best": None if best.design is None else [best.rank, best.design.tolist()],
            "counts": [self.generation, self.improved_at, self.evaluations],
            "seconds": best.seconds,
            "history": best.history,
            "convergence": list(self.convergence),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state = state["rng"]
        self.population = np.array(state["population"], np.int64)
        self.fitness = np.array(state["fitness"], np.float64)
        self.generation, self.improved_at, self.evaluations = state["counts"]
        if state["best"]:
            rank, genes = state["best"]
            self.best.offer(np.array(genes, np.int64), rank[0], tuple(rank))
            # A checkpoint without the list still has the generation of its last improvement.
            self.convergence = list(state.get("convergence", [(self.improved_at, rank[0])]))
        self.best.resume(state["history"], state["seconds"])

    def ending(self) -> str | None:
        """The rule that ends the run here, if any."""
        if self.generation >= self.parameters.generations:
            return "generations"
        if self.best.design is not None and self.best.value >= self.species.worthless:
            return None
        return "stall" if 0 < self.parameters.stall <= self.generation - self.improved_at else None

    def rounds(self) -> Iterator[None]:
        if not len(self.population):
            self.begin(self.parameters.population)
        while len(self.population) and not self.ending():
            self.watch.check()
            before = self.rng.bit_generator.state
            try:
                young = self.species.breed(self.population, self.fitness, self.parameters, self.rng)
                self.accept(young, self.generation + 1)
            except STOPS:
                self.rng.bit_generator.state = before  # The generation is bred again on resuming.
                raise
            best = (
                f"lowest so far {self.best.value:.6g}"
                if self.best.rank
                else "no feasible design yet"
            )
            self.watch.report(f"generation {self.generation}: {best}")
            yield

    def begin(self, size: int) -> None:
        # A small sample shows a chromosome's length before a huge population is allocated.
        if size > 1000:
            length = self.species.populate(2, np.random.default_rng(0)).shape[-1]
            if size * max(1, length) * _BYTES_PER_GENE > self.watch.memory_limit:
                raise InputError(f"{size} chromosomes do not fit in memory", "population")
        if len(population := self.species.populate(size, self.rng)):
            self.accept(population, 0)

    def accept(self, population: np.ndarray, generation: int) -> None:
        scores = self.species.score(population)
        champion = self.species.champion(population, scores)
        fitness = np.array(scores.fitness, np.float64)
        if self.species.elitist and generation:
            worst, fittest = np.argmin(fitness), np.argmax(self.fitness)
            population[worst], fitness[worst] = self.population[fittest], self.fitness[fittest]
        self.population, self.fitness, self.generation = population, fitness, generation
        self.evaluations += len(population)
        if champion is not None and self.best.offer(
            champion.genes, champion.rank[0], champion.rank
        ):
            self.improved_at = generation
            self.convergence.append((generation, champion.rank[0]))
