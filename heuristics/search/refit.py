"""Refitting a design to the flows that it relies on, under a tight budget.

A good design has many flows that cost just the budget, so nearly every swap loses some. A refit
holds on to those flows, and anneals with fines in place of the budget. It can then trade several
components in turn, through designs that are a little too dear.
"""

import numpy as np

from flowcert.exact.assignment.fast import Chains
from flowcert.exact.diagrams.mdd import FAILS, Layers, fill_values
from flowcert.exact.diagrams.shared import MddPool, layers_of
from flowcert.exact.runtime.watch import Watch
from flowcert.heuristics.search.annealers import FastAnnealer, Stage, StageState
from flowcert.heuristics.search.held import Held

# Each refit draws one of each: the share of the budget by which a held flow may start above it,
# the share of the unreliability for which a flow is worth holding, and the first temperature.
REACHES, WORTHS, HOTTEST = (0.0, 0.02), (0.001, 0.005, 0.02), (0.015, 0.04)
STAGES, SCANS, COLDEST = 8, 25, 0.002
QUENCH_SCANS, QUENCH_HEAT = 3, 0.001
# Every step goes through all the held flows.
MOST_FLOWS, MOST_TRIED = 1000, 64
_WORK_PER_TRIED_NODE = 100


class Refitter:
    """For an annealer whose problem has a budget that can bind."""

    def __init__(self, annealer: FastAnnealer, watch: Watch) -> None:
        structure = annealer.engine.structure
        assert structure.loads is not None
        self.annealer, self.tables, self.watch = annealer, structure.tables, watch
        order = np.lexsort(structure.loads.branches.T)
        self._branches, self._units = structure.loads.branches[order], structure.loads.units[order]
        self._pool = MddPool(np.diff(self.tables.first_branch), watch)

    def refit(self, order: np.ndarray, rng: np.random.Generator) -> StageState | None:
        """A last stage under the budget itself, with the work of all. Its best may be worse.

        None if the design affords no flow, or too many. May raise Stopped.
        """
        annealer, scan = self.annealer, self.annealer.moves.scan
        if (held := self._held(annealer.engine.chains_of(order, self.watch), rng)) is None:
            return None
        states = []
        for heat in np.geomspace(rng.choice(HOTTEST), COLDEST, STAGES).tolist():
            states.append(StageState.at(order.tolist(), int(rng.integers(2**62))))
            annealer.run_held(states[-1], Stage(heat, 0.0, SCANS * scan), self.watch, held)
            order = states[-1].order
        # The warm stages would often give back the design that they began with.
        met = min(states[: STAGES // 2 - 1 : -1], key=lambda state: state.tally["least_energy"])
        last = StageState.at(met.best.tolist(), int(rng.integers(2**62)))
        annealer.run(last, Stage(QUENCH_HEAT, 0.0, QUENCH_SCANS * scan), self.watch)
        last.tally["work"] += _WORK_PER_TRIED_NODE * MOST_TRIED * held.layers.first_node[-1]
        for name in ("work", "evaluations"):
            last.tally[name] += sum(state.tally[name] for state in states)
        return last

    def _held(self, chains: Chains, rng: np.random.Generator) -> Held | None:
        """The flows within reach, but for those dear ones that the design hardly needs."""
        costs, budget = np.tensordot(self._units, chains.costs), self.tables.budget
        marks = costs <= budget * (1 + rng.choice(REACHES))
        flows = np.flatnonzero(marks)
        if not 0 < len(flows) <= MOST_FLOWS:
            return None
        dearest = flows[np.argsort(-costs[flows] * rng.uniform(1, 1.02, len(flows)), kind="stable")]
        worth, (layers, value) = rng.choice(WORTHS), self._diagram(marks, chains)
        for flow in dearest[: min(MOST_TRIED, len(flows) // 2)]:
            marks[flow] = False
            fewer, without = self._diagram(marks, chains)
            if without <= value * (1 + worth):
                layers, value = fewer, without
            else:
                marks[flow] = True
        return Held.of(layers, self._units[marks], chains.costs, budget)

    def _diagram(self, marks: np.ndarray, chains: Chains) -> tuple[Layers, float]:
        """That of the marked flows, and the design's unreliability with them."""
        self.watch.check()
        root = self._pool.union_of(self._branches, np.flatnonzero(marks), self.watch)
        layers = layers_of(self._pool.mdd, root, self.tables.first_branch)
        return layers, fill_values(layers, chains.masses, FAILS, np.zeros(layers.first_node[-1]))
