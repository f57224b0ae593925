"""Evaluating capacity designs, for the solvers and for users' own heuristics."""

import threading
from typing import Any, NamedTuple

import numpy as np

from flowcert.exact.capacity.model import Model
from flowcert.exact.capacity.rules import problem_of, read_design
from flowcert.exact.capacity.walk import Walker
from flowcert.exact.watch import Watch
from flowcert.models.errors import InputError, shown
from flowcert.models.network import Network


class Chances(NamedTuple):
    """Reliability and unreliability: numbers for one design, arrays for a batch."""

    reliability: Any
    unreliability: Any


class Evaluator:
    """Exact reliability for the designs of one capacity problem, compiled once.

    One design is a mapping from edge ids to units, or a vector of units in the order of `slots`. A
    batch is a 2-D integer array with one design per row. Slot i takes from `lows[i]` to `highs[i]`
    units; the two are equal for `critical_edges`.
    """

    def __init__(self, network: Network) -> None:
        self.target = float(problem_of(network).target)
        self.network = network
        self._model = Model(network, Watch())
        self._walker: Walker | None = None
        self._lock = threading.Lock()
        rules = self._model.rules
        self.slots: tuple[str, ...] = rules.edges
        self.critical_edges: tuple[str, ...] = rules.critical
        self.lows: tuple[int, ...] = tuple(rules.design(rules.lows).values())
        self.highs: tuple[int, ...] = tuple(rules.design(rules.highs).values())

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluator, (self.network,)

    def __repr__(self) -> str:
        return f"<Evaluator of {self.network.name!r}: {len(self.slots)} slots>"

    def evaluate(self, designs: Any) -> Chances:
        """Both probabilities of one design or a batch. An illegal design raises InputError."""
        _, chances = self._run(self._units(designs))
        if _is_batch(designs):
            return Chances(chances[:, 0].copy(), chances[:, 1].copy())
        return Chances(*chances[0].tolist())

    def reliability(self, designs: Any) -> Any:
        """A float for one design, an array for a batch."""
        return self.evaluate(designs).reliability

    def unreliability(self, designs: Any) -> Any:
        """The same for unreliability, which keeps its digits however small it is."""
        return self.evaluate(designs).unreliability

    def feasible(self, designs: Any) -> Any:
        """Whether the target is reached. A close call is decided exactly."""
        units = self._units(designs)
        walker, chances = self._run(units)
        met = self._model.all_reaching(units, chances, walker.ladder, Watch())
        return met if _is_batch(designs) else bool(met[0])

    def design(self, indices: Any) -> dict[str, int]:
        """One row of a batch as a mapping, which `certify` takes."""
        return self._model.rules.design(self._units([indices])[0])

    def indices(self, design: Any) -> np.ndarray:
        """One design as a row of a batch."""
        return self._units(read_design(self.network, design))[0, : len(self.slots)]

    def random(self, count: int, seed: int | np.random.Generator = 0) -> np.ndarray:
        """A batch of evenly drawn legal designs, which need not reach the target."""
        shape = count, len(self.slots)
        return np.random.default_rng(seed).integers(self.lows, self.highs, shape, endpoint=True)

    def _run(self, units: np.ndarray) -> tuple[Walker, np.ndarray]:
        with self._lock:
            model, watch = self._model, Watch()
            if self._walker is None:
                self._walker = Walker(model.ladder(model.rules.highs, watch), model.masses)
            return self._walker, self._walker.chances(units, watch)

    def _units(self, designs: Any) -> np.ndarray:
        rules, count = self._model.rules, len(self.slots)
        if not _is_batch(designs):
            design = read_design(self.network, designs)
            for violation in rules.violations(design):
                raise InputError(violation)
            return rules.units(design)[None]
        try:
            batch = np.asarray(designs)
        except ValueError:
            raise InputError(f"every design of a batch needs {count} entries") from None
        if batch.ndim != 2 or batch.shape[1] != count:
            raise InputError(f"expected a batch of shape (designs, {count}), got {batch.shape}")
        if batch.dtype.kind not in "iu":
            raise InputError(f"a batch holds whole numbers of units, not {shown(batch.dtype)}")
        outside = (batch < rules.lows[:count]) | (batch > rules.highs[:count])
        for row in np.flatnonzero(outside.any(axis=1))[:1]:
            raise InputError(rules.violations(rules.design(batch[row]))[0], f"design {row}")
        units = np.zeros((len(batch), len(rules.lows)), np.int64)
        units[:, :count] = batch
        return units


def _is_batch(designs: Any) -> bool:
    if isinstance(designs, np.ndarray):
        return designs.ndim > 1
    nested = list | tuple | np.ndarray
    return isinstance(designs, list | tuple) and bool(designs) and isinstance(designs[0], nested)
