"""Our own heuristic for selections: annealing on the whole network, or on growing parts of it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numpy as np

from flowcert.exact.diagrams.propagation import Propagator
from flowcert.exact.runtime.branch_and_bound import WORST, Found
from flowcert.exact.runtime.incumbent import Incumbent
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.watch import STOPS, Watch, reason_for
from flowcert.exact.selection.ceiling import most_unreliability
from flowcert.exact.selection.dolls import Tightening, aim_below
from flowcert.exact.selection.model import SelectionModel, model_for, rules_for
from flowcert.exact.selection.parts import Part, subnetworks
from flowcert.exact.selection.rules import Rules
from flowcert.exact.selection.space import Space, space_of
from flowcert.exact.selection.tree import SelectionTree
from flowcert.heuristics.loop import run_rounds
from flowcert.heuristics.search.heat_bath import Walk, sweep
from flowcert.heuristics.settings import Settings
from flowcert.models.designs import Selection
from flowcert.models.network import Network

# By default there are so many sweeps for each layer, or as many as this work pays for.
SWEEPS_PER_LAYER, MOST_WORK, FEWEST_SWEEPS = 2000, 3_000_000_000, 60
CHOICE_WORK, SLICE = 30, 20_000_000
# Each cooling takes so many sweeps at most. Its last temperature is shared among the layers.
COOLING, HOT, COLD = 2000, 0.5, 0.01
SKETCHED_PRICES = 24
# On an MDD with more nodes than this, subnetworks often give the better design.
LARGE_MDD, PART_MEMORY = 2000, 100_000_000
QUICK_EFFORT, PART_EFFORT, SKETCH_EFFORT = 0.05, 0.2, 0.005
NONE_FOUND = "no feasible design was found"


def selection_search(
    network: Network, job: Job, settings: Settings, quick: bool = False
) -> Outcome:
    """A feasible design, if one is found. A `quick` run is the start of a proof."""
    try:
        rules = rules_for(network, job.watch)
        if reason := rules.shortage():
            return Outcome(None, reason=reason)
        space = space_of(model_for(network, job.watch), job.watch)
        annealing = _Annealing(space, job, settings.steps, QUICK_EFFORT if quick else 1.0)
    except STOPS as stop:
        return Outcome(None, reason=reason_for(stop))
    reason, best = annealing.run(job), annealing.best
    try:
        if space.mdd.size > LARGE_MDD and (design := part_search(network, job, settings).design):
            annealing.offer(space.model.judged(rules.row(cast(Selection, design)), job.watch))
        if not quick:
            annealing.offer(_dive(space, best.design, job.watch))
    except STOPS as stop:
        reason = reason_for(stop)
    return Outcome(
        None if best.design is None else rules.design(best.design.design),
        reason=reason or (None if best.design else NONE_FOUND),
        history=best.history,
        details={"steps": annealing.done},
    )


def _dive(space: Space, best: Found | None, watch: Watch) -> Found | None:
    """A better design, if the proof's first short search meets one. It fills limits to the brim."""
    score = best.score if best else WORST
    stages = Tightening(space, Job(watch)).stages(partial(aim_below, space, best))
    relaxation, work = next(stages)
    tree = SelectionTree(relaxation, score, 0.0, work or 0)
    return tree.explore([tree.root()], score, watch).best


def part_search(network: Network, job: Job, settings: Settings) -> Outcome:
    """The same on subnetworks, which never overrate a design, while their MDDs stay small."""
    best, reason = Incumbent[Selection](job), None
    try:
        for part, space in _parts(network, job):
            annealing = _Annealing(space, job, settings.steps, PART_EFFORT)
            reason, rules = annealing.run(job), space.model.rules
            if found := annealing.best.design:
                price = (
                    0
                    if rules.target is None
                    else found.score.total * rules.price.grain + part.price
                )
                design = _whole(network, part, rules.design(found.design))
                best.offer(design, annealing.best.value, (price, found.score.unreliability))
    except STOPS as stop:
        reason = reason_for(stop)
    return Outcome(best.design, reason=reason or (None if best.design else NONE_FOUND))


def sketch(network: Network, job: Job, whole: bool) -> Iterator[Selection]:
    """Good designs for evenly spread prices; unless `whole`, of subnetworks. May raise Stopped."""
    if rules_for(network, job.watch).shortage():
        return
    if whole:
        yield from _sketch(space_of(model_for(network, job.watch), job.watch), job)
    for part, space in () if whole else _parts(network, job):
        yield from (_whole(network, part, design) for design in _sketch(space, job))


def _sketch(space: Space, job: Job) -> Iterator[Selection]:
    shares = range(SKETCHED_PRICES, -1, -1)
    for top in dict.fromkeys(int(space.limits[0]) * share // SKETCHED_PRICES for share in shares):
        annealing = _Annealing(space, job, None, SKETCH_EFFORT, top)
        for _ in annealing.rounds():
            pass
        if found := annealing.best.design:
            yield space.model.rules.design(found.design)


def _parts(network: Network, job: Job) -> Iterator[tuple[Part, Space]]:
    watch = job.watch.part(min(PART_MEMORY, job.watch.memory_limit), job.watch.report)
    with suppress(*STOPS):
        for part in subnetworks(rules_for(network, job.watch), watch):
            yield part, Space(SelectionModel(Rules(part.network, watch), watch), watch)
    job.watch.check()


def _whole(network: Network, part: Part, design: Selection) -> Selection:
    both = {**part.rest, **design}
    return {slot.id: both[slot.id] for slot in network.components if slot.candidates}


class _Annealing:
    """It keeps to the price `top` of the space, if that is given."""

    def __init__(
        self, space: Space, job: Job, sweeps: int | None, effort: float, top: int | None = None
    ) -> None:
        limits = space.limits if top is None else np.append(top, space.limits[1:])
        self.space, self.rules, self.watch = space, space.model.rules, job.watch
        self.rng, self.done, mdd = np.random.default_rng(job.seed), 0, space.mdd
        self.best = Incumbent[Found](job, "unreliability" if self.rules.target is None else "price")
        work = 2 * len(mdd.children) + CHOICE_WORK * len(space.amounts)
        default = min(SWEEPS_PER_LAYER * mdd.depth, MOST_WORK // work)
        self.sweeps = sweeps or FEWEST_SWEEPS + int(default * effort)
        self.at_once = min(COOLING // 4, 1 + SLICE // work)
        self.walk = Walk(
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

    def run(self, job: Job) -> str | None:
        section = f"selection search {self.space.fingerprint} seed={job.seed} sweeps={self.sweeps}"
        return run_rounds(self, section, job)

    def saved(self) -> Any:
        arrays = [x.tolist() for x in (self.walk.chosen, self.walk.charges, self.walk.score)]
        return self.best.design, arrays, self.done, self.rng.bit_generator.state

    def restore(self, state: Any) -> None:
        best, arrays, self.done, self.rng.bit_generator.state = state
        self.walk.chosen[:], self.walk.charges[:], self.walk.score[:] = arrays
        self.offer(Found.restored(best))

    def offer(self, found: Found | None) -> None:
        if found is not None:
            price = self.rules.price.float_of(found.score.total)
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
            heats = HOT * (COLD / HOT / len(walk.chosen)) ** (numbers % length / length)
            before = walk.score.copy()
            sweep(walk, heats, self.rng.random((len(heats), len(walk.chosen))), ceiling)
            self.done += len(heats)
            if (walk.score != before).any():
                # The design is judged even at the last moment, so that a resumed run is the same.
                grace = self.watch.extended(self.watch.remaining() + 1)
                found = self.space.model.judged(self.space.row(walk.best), grace)
                walk.score[:] = walk.score if found else before
                self.offer(found)
            yield
