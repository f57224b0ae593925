"""Evaluating selections, for users' own heuristics."""

from collections.abc import Sequence

import numpy as np

from flowcert.exact.runtime.evaluator import Evaluator, Matrix, OneDesign, Vector
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.model import SelectionModel
from flowcert.exact.selection.rules import Rules, read_design, violations
from flowcert.models.designs import Selection
from flowcert.models.errors import InputError, shown
from flowcert.models.network import Network


class SelectionEvaluator(Evaluator):
    """Exact reliability for the designs of one selection problem, compiled once.

    One design maps slots to lists of component ids. A batch is a 2-D integer array with one design
    per row, and in it the number of an option: slot i has `option_counts[i]` of them, from the
    fewest elements up. A design that only exceeds a limit, or misses the target, is legal here.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._rules = rules = Rules(network, Watch())
        self._model = SelectionModel(rules, Watch())
        self.slots = tuple(slot.id for slot in rules.slots)
        self.option_counts: tuple[int, ...] = tuple(map(len, rules.options))

    def design(self, indices: Sequence[int] | Vector) -> Selection:
        """One row of a batch as a mapping, which `certify` takes."""
        return self._rules.design(self._batch([indices])[0])

    def indices(self, design: OneDesign) -> Vector:
        """One design as a row of a batch."""
        return self._row_of(design)

    def random(self, count: int, seed: int | np.random.Generator = 0) -> Matrix:
        """A batch of evenly drawn legal designs, which need not keep the limits."""
        return np.random.default_rng(seed).integers(
            self.option_counts, size=(count, len(self.slots))
        )

    def _run(self, rows: np.ndarray) -> np.ndarray:
        return self._model.chances(rows, Watch())

    def _amounts(self, rows: np.ndarray, name: str | None) -> np.ndarray:
        with self._lock:
            resource = self._model.kept(
                f"uses {name!r}", None, lambda: self._rules.resource(name, Watch())
            )
        return resource.floats(rows)

    def _row_of(self, design: OneDesign) -> np.ndarray:
        chosen = read_design(self.network, design)
        for violation in violations(self.network, chosen):
            raise InputError(violation)
        return self._rules.row(chosen)

    def _rows_of(self, batch: np.ndarray) -> np.ndarray:
        for row, i in np.argwhere((batch < 0) | (batch >= self.option_counts))[:1]:
            cause = f"slot {shown(self.slots[i])} has options 0 to {self.option_counts[i] - 1}"
            raise InputError(f"{cause}, not {batch[row, i]}", f"design {row}")
        return batch.astype(np.int64)
