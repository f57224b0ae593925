"""The diagram of the flows that a region leaves."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from flowcert.exact.certificate.setup import Setup
from flowcert.exact.diagrams.binary import HAZARD, tests_of
from flowcert.exact.diagrams.shared import MddPool, layers_of
from flowcert.exact.runtime.watch import Watch

_MOST_KEPT = 2000


class Diagrams:
    """Flow i is within the budget if `units[i]` times the charges is at most `limit[i]`.

    Otherwise that is at least `beyond[i]`. All of these are whole numbers that floats hold.
    """

    def __init__(self, setup: Setup, watch: Watch) -> None:
        self.setup, network = setup, setup.network
        self._tested = [g for g, own in enumerate(setup.thresholds) if own]
        widths = np.array([len(setup.thresholds[g]) + 1 for g in self._tested], np.int64)
        self._pool, self._first_branch = MddPool(widths, watch), np.cumsum([0, *widths])
        self._names = [commodity.id for commodity in network.commodities]
        units, budget = np.zeros((*setup.units.shape[:2], len(setup.charges)), np.int64), 0
        for q, charge in enumerate(setup.charges):
            if charge.of == "cost":
                units[:, :, q] = setup.units[:, :, self._names.index(charge.name or "")]
                budget = charge.whole(network.budget or Fraction(0))
        self.budgeted = any(charge.of == "cost" for charge in setup.charges)
        units = units.reshape(len(units), len(setup.chains) * len(setup.charges))
        grain = np.maximum(np.gcd.reduce(units, axis=1), 1)
        self.units, self.limit = units.astype(float), (budget // grain * grain).astype(float)
        self.beyond = self.limit + grain
        self.lows = np.zeros(units.shape[1])
        self._branches: dict[Any, tuple[np.ndarray, np.ndarray]] = {}
        self._tests: dict[Any, np.ndarray] = {}

    def branches_at(self, charges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At these charges: how many tests each flow needs by chain, and which flows fit."""
        setup, table = self.setup, charges.reshape(len(self.setup.chains), -1)
        if (key := self._key(charges)) not in self._branches:
            weights, leads = [row.copy() for row in setup.least_weights], setup.least_leads.copy()
            for q, charge in enumerate(setup.charges):
                for g, chain in enumerate(setup.chains):
                    least = math.floor(table[g, q]) / charge.scale
                    if charge.of == "lead_time":
                        leads[g] = max(leads[g], least)
                    elif charge.of == "weight" and len(chain) == 1:
                        k = self._names.index(charge.name or "")
                        weights[g][k] = max(weights[g][k], least)
            loads, fitting = setup.loads(weights, leads)
            branches = np.zeros(loads.shape, np.int64)
            for g in self._tested:
                branches[:, g] = np.searchsorted(setup.thresholds[g], loads[:, g], side="right")
            _make_room(self._branches)
            self._branches[key] = branches, fitting
        return self._branches[key]

    def for_logs(self, tests: np.ndarray) -> np.ndarray:
        """The diagram for Jensen rows. A proof file has one order of tests, so it is the same."""
        return tests

    def _key(self, charges: np.ndarray) -> bytes:
        """The charges on which loads depend."""
        own = [charge.of in ("weight", "lead_time") for charge in self.setup.charges]
        return np.floor(charges.reshape(len(self.setup.chains), -1)[:, own]).tobytes()

    def tests(
        self, allowed: np.ndarray, watch: Watch, charges: np.ndarray | None = None
    ) -> np.ndarray:
        """The diagram of the marked flows that fit at these charges: by default, at `lows`."""
        charges = self.lows if charges is None else charges
        if (key := (np.packbits(allowed).tobytes(), self._key(charges))) not in self._tests:
            branches, fitting = self.branches_at(charges)
            rows = branches[allowed & fitting][:, self._tested]
            if len(rows) and self._tested:
                rows = np.ascontiguousarray(rows[np.lexsort(rows.T)])
                root = self._pool.union_of(rows, np.arange(len(rows)), watch)
                tests = _by_test(tests_of(layers_of(self._pool.mdd, root, self._first_branch)))
            else:
                tests = np.zeros((2, 3), np.int32)
                tests[0, 0] = bool(len(rows))
            _make_room(self._tests)
            self._tests[key] = tests
        return self._tests[key]


def _by_test(tests: np.ndarray) -> np.ndarray:
    """The same diagram by rising test, with equal nodes as one."""
    number, blocks, count = np.arange(len(tests)), [np.zeros((2, 3), np.int64)], 2
    for test in np.unique(tests[2:, HAZARD]):
        nodes = 2 + np.flatnonzero(tests[2:, HAZARD] == test)
        pairs, places = np.unique(number[tests[nodes, 1:]] @ [len(tests), 1], return_inverse=True)
        number[nodes], count = count + places, count + len(pairs)
        blocks.append(np.stack([0 * pairs + test, *divmod(pairs, len(tests))], axis=1))
    blocks[0][0, 0] = number[tests[0, 0]]
    return np.concatenate(blocks).astype(np.int32)


def _make_room(kept: dict[Any, Any]) -> None:
    if len(kept) >= _MOST_KEPT:
        kept.clear()
