"""The proof of the best assignment, and the outcome that it gives."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from flowcert.exact.assignment.evaluator import Engine, engine_for
from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.assignment.goal import Goal, scored, without_search
from flowcert.exact.assignment.proof import choice
from flowcert.exact.assignment.proof.cheapest import prove_cheapest
from flowcert.exact.assignment.proof.choice import search_for
from flowcert.exact.assignment.proof.tree import AssignmentTree, explore, lifted
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.assignment.structure import NO_BUDGET
from flowcert.exact.runtime.branch_and_bound import LEAST, WORST, Found, Score, cutoff, search_tree
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.margins import UNBUDGETED_LIFT
from flowcert.exact.runtime.watch import STOPS, Watch, reason_for
from flowcert.models.files.checkpoint import Checkpoint
from flowcert.models.network import Network

# The search without the budget also ends once the budget accounts for this share of the gap.
UNBUDGETED_TASKS, EXPLAINED = 120, 0.999
# Few regions are open on a rung of a ladder of targets, which a gap wider than this ratio gets.
# With more branches for each task, most tasks would work on higher rungs.
LADDER_BATCH, LADDER_GAP = 2, 1.63
_UNBUDGETED = "bound without the budget"
_SECTIONS = ("assignment slotwise-1 ", "assignment linear-1 ", "assignment plain-1")


def _search_without_budget(
    engine: Engine, goal: Goal, start: Found, job: Job
) -> tuple[Found, Score]:
    """Where a budget makes every region slow, a short search without it often bounds better.

    Gives the best design under the budget, among the start and those that it finds, and the bound.
    """
    if not isinstance(engine, FastEvaluator) or not choice.only_the_budget_is_hard(engine):
        return start, LEAST
    if (saved := job.checkpoint.load(_UNBUDGETED)) is not None:
        return start, Score(0, saved)
    bound, structure = Score(0, 0.0), engine.structure
    watch = job.watch.within(job.watch.remaining() / 2)
    with suppress(*STOPS):
        tables = structure.tables._replace(costs=0 * structure.tables.costs, budget=NO_BUDGET)
        free = FastEvaluator(replace(structure, tables=tables, loads=None), watch)
        search = choice.slotwise_search(free, watch)
        best = lifted((scored(goal, free, start.design, watch) or start).score, UNBUDGETED_LIFT)
        branches = [search.root()]
        for _ in range(UNBUDGETED_TASKS):
            best = min(best, start.score)
            branches, found, _, _ = explore(search, goal, branches, best, watch, UNBUDGETED_LIFT)
            best = lifted(found.score, UNBUDGETED_LIFT) if found else best
            bound = min([cutoff(best), *(branch.bound for branch in branches[:1])])
            if found:
                start = min(start, scored(goal, engine, found.design, watch) or start)
            gap, unexplained = start.score[1] - bound[1], start.score[1] - best[1]
            if bound >= cutoff(min(best, start.score)):
                break
            if EXPLAINED * gap <= unexplained or gap <= job.gap * start.score[1]:
                break
            watch.check()
        job.checkpoint.save(_UNBUDGETED, bound.unreliability)
    return start, bound


def _inherited(
    name: str, start: Found | None, checkpoint: Checkpoint
) -> tuple[Found | None, Score, int]:
    """The best design, bound and count of nodes that other searches have saved."""
    known, nodes = LEAST, 0
    for section, saved in checkpoint.load_all(_SECTIONS).items():
        if section != name and (found := Found.restored(saved["best"])):
            start = min(start or found, found)
            bounds = [cutoff(found.score), *(Score(*bound) for bound, _ in saved["open"])]
            known, nodes = max(known, min(bounds)), nodes + saved["nodes"]
    return start, known, nodes


def prove(
    network: Network, job: Job, start: Mapping[str, str] | None, goal: Goal | None = None
) -> Outcome:
    """The best design with its proof, or the best so far with a valid bound.

    A `goal` in place of the problem's own has the same accounts, and no higher limits.
    """
    slots, watch = Slots(network), job.watch
    goal, picks = goal or Goal.of(slots), None if start is None else slots.picks(start)
    designs = [slots.first() if picks is None else picks, *goal.thrifty()]
    try:
        if outcome := without_search(slots, goal, picks, watch):
            return outcome
        engine = engine_for(network, watch)
        best = min(filter(None, (scored(goal, engine, x, watch) for x in designs)), default=None)
        tree = AssignmentTree(network, watch).aimed(goal, gap=job.gap)
    except STOPS as stop:
        plain = (slots.design(x) for x in designs if not goal.target and goal.keeps(x[None])[0])
        return Outcome(next(plain, start), False, 0.0, goal.least_price(), reason_for(stop))
    if goal.target is not None:
        return prove_cheapest(slots, goal, tree, job, best)
    best, known, nodes = _inherited(tree.name, best, job.checkpoint)
    if best is not None:
        best, unbudgeted = _search_without_budget(engine, goal, best, job)
        known = max(known, unbudgeted)
        if tree.may_have_ladder and not goal.accounts:
            least = best.score.unreliability / LADDER_GAP
            if unbudgeted.unreliability < least and root_bound(network, watch) < least:
                tree.batch = LADDER_BATCH
    result = search_tree(tree, best, job, known)
    reason, least = result.stopped, result.bound.unreliability
    if result.bound == WORST:
        reason, least = goal.refusal(), 0.0
    elif result.closed and result.best and result.best.score.unreliability >= 1:
        within = " within the limits" * bool(goal.accounts)
        reason = f"no design{within} carries the demand with a probability above 1e-9"
    return Outcome(
        result.best and slots.design(np.array(result.best.design)),
        proved=result.closed,
        least_unreliability=min(max(0.0, least), 1.0),
        reason=reason,
        history=result.history,
        details={"nodes": nodes + result.nodes},
    )


def root_bound(network: Network, watch: Watch) -> float:
    """No design within the limits has less unreliability. It is 0 if the watch leaves no time."""
    try:
        search = search_for(network, network.digest, watch)
        search.aim(replace(Goal.of(Slots(network)), target=None))
        return search.bound(watch)
    except STOPS:
        return 0.0


def warm_up(network: Network, job: Job) -> None:
    """Compile the kernels for another process that has begun the proof: its last ones first."""
    with suppress(*STOPS):
        search = search_for(network, network.digest, job.watch)
        if hasattr(search, "compile_last"):
            search.compile_last()
    root_bound(network, job.watch)
    prove(network, job, None)
