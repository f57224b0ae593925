"""The cheapest assignment that reaches a target: the usual search, on ranges of prices in turn.

A range that holds no feasible design raises the bound on the price. Ranges far below the best price
are soon refuted, so they come first, and the bound rises at any time limit.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from flowcert.exact.assignment.goal import Goal
from flowcert.exact.assignment.proof.tree import AssignmentTree
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.runtime.branch_and_bound import Found, search_tree
from flowcert.exact.runtime.job import Job, Outcome

# A range leaves a part in so many of the gap, unless that is under a part in so many of the price.
LEFT, NEGLIGIBLE = 4, 300
_SECTION = "assignment target"


def prove_cheapest(
    slots: Slots, goal: Goal, tree: AssignmentTree, job: Job, best: Found | None
) -> Outcome:
    """No feasible design costs less than `least`, and the range in hand goes up to `most`."""
    least, most, nodes = goal.price.least, None, 0
    if saved := job.checkpoint.load(_SECTION):
        least, most, nodes = saved["least"], saved["most"], saved["nodes"]
        if earlier := Found.restored(saved["best"]):
            best = min(best or earlier, earlier)
    history: list[tuple[float, float]] = []
    while True:
        most = _top(goal, least, best) if most is None else most
        job.checkpoint.save(_SECTION, {"least": least, "most": most, "nodes": nodes, "best": best})
        part = job.checkpoint.part(f"prices {least} to {most}")
        result = search_tree(
            tree.aimed(goal.at_most(most), least),
            best,
            replace(job, checkpoint=part),
            shown=partial(_shown, goal, least),
        )
        best, nodes = result.best, nodes + result.nodes
        history += [step for step in result.history if not history or step[1] < history[-1][1]]
        total = best.score.total if best else math.inf
        if not result.closed or total == least or (best is None and most == goal.price.limit):
            break
        least, most = int(min(most + 1, total)), None
        part.clear()
    if best is None and result.closed:
        return Outcome(None, True, reason=goal.refusal(), details={"nodes": nodes})
    return Outcome(
        best and slots.design(np.array(best.design)),
        proved=result.closed,
        least_unreliability=max(0.0, result.bound.unreliability) if total == least else 0.0,
        least_total=goal.least_price(least),
        reason=result.stopped,
        history=tuple(history),
        details={"nodes": nodes},
    )


def _top(goal: Goal, least: int, best: Found | None) -> int:
    """Where the next range ends. Any end from `least` on is valid."""
    total = int(best.score.total) if best else goal.price.limit + 1
    left = (total - least) // LEFT
    return max(least, total - 1 - (left if left * NEGLIGIBLE > total else 0))


def _shown(goal: Goal, least: int, total: float) -> float:
    return goal.price.float_of(int(min(max(total, least), goal.price.greatest)))
