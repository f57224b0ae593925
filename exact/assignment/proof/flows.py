"""The flows as the budget sees them: each has a cost that is linear in the chains' costs."""

import numpy as np

from flowcert.exact.assignment.proof.reordering import by_levels
from flowcert.exact.assignment.structure import Structure
from flowcert.exact.diagrams.binary import tests_of
from flowcert.exact.diagrams.shared import MddPool, layers_of
from flowcert.exact.runtime.margins import SUM_PAD
from flowcert.exact.runtime.watch import Watch

_CACHE_BYTES = 1 << 26


class Flows:
    """Flow i is affordable if `units[i] @ costs <= limit[i]`, else that is at least `beyond[i]`."""

    def __init__(self, structure: Structure, watch: Watch) -> None:
        self._first_branch, loads = structure.tables.first_branch, structure.loads
        self._pool = MddPool(np.diff(self._first_branch), watch)
        self._known: dict[bytes, np.ndarray] = {}
        self._bytes = 0
        self._all = self._reordered = tests_of(structure.diagram.layers)
        self.branches, units = np.zeros((2, 0, 0), np.int64)
        if loads is not None:
            order = np.lexsort(loads.branches.T)
            self.branches, units = loads.branches[order], loads.units[order].reshape(len(order), -1)
        # A flow's cost is a multiple of the common divisor of its units.
        grain = np.maximum(np.gcd.reduce(units, axis=1), 1)
        limit = structure.tables.budget // grain * grain
        self.whole_units, self.units = units, units.astype(np.float64)
        self.limit, self.beyond = limit * (1 + SUM_PAD), (limit + grain) * (1 - SUM_PAD)

    def reorder(self, branch: list[int], watch: Watch) -> None:
        """Prepare the diagram of all flows for the Jensen bound. `branch` is by hazard."""
        self._reordered = by_levels(self._all, branch, watch)

    def for_logs(self, tests: np.ndarray) -> np.ndarray:
        """The same diagram in the order that suits the Jensen bound, if that is at hand."""
        return self._reordered if tests is self._all else tests

    def tests(self, allowed: np.ndarray, watch: Watch) -> np.ndarray:
        """The diagram of the flows that are marked."""
        if allowed.all():
            return self._all
        key = np.packbits(allowed).tobytes()
        if key not in self._known:
            if self._bytes > _CACHE_BYTES:
                self._known, self._bytes = {}, 0
            root = self._pool.union_of(self.branches, np.flatnonzero(allowed), watch)
            tests = self._known[key] = tests_of(layers_of(self._pool.mdd, root, self._first_branch))
            self._bytes += tests.nbytes + len(key) + 1000
        return self._known[key]
