"""Exhaustive search over all assignments: slow, and simple enough to check the other methods by."""

import math
from itertools import islice

import numpy as np

from flowcert.exact.assignment.evaluator import engine_for
from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.assignment.goal import Goal, plainly_infeasible
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.runtime.incumbent import Incumbent
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.exact.runtime.watch import STOPS, reason_for
from flowcert.models.errors import InputError
from flowcert.models.network import Network

MOST_DESIGNS = 10**8
MOST_GENERAL_DESIGNS = 10**6
_PICKS_PER_BATCH = 50_000


def exhaust(network: Network, job: Job) -> Outcome:
    """The proved best design, or the best so far if the watch expires."""
    slots, watch = Slots(network), job.watch
    total, tried, best, reason = slots.count(), 0, Incumbent[dict[str, str]](job), None
    goal = Goal.of(slots)
    if outcome := plainly_infeasible(slots, goal):
        return outcome
    _check_size(total, MOST_DESIGNS, job)
    try:
        engine = engine_for(network, watch)
        fast = isinstance(engine, FastEvaluator)
        _check_size(total, MOST_DESIGNS if fast else MOST_GENERAL_DESIGNS, job)
        designs = slots.every()
        size, most = 1, max(1, _PICKS_PER_BATCH // len(network.components))
        while batch := list(islice(designs, size)):
            watch.check()
            picks = np.array(batch, np.int64)
            if found := goal.best(engine, picks, watch, finely=True):
                best.offer(slots.design(picks[found[0]]), goal.value(found[1]), found[1])
            tried, size = tried + len(batch), min(most, 2 * size)
            watch.report(f"{tried:,} designs tried: best {goal.quantity} {best.value:.6g}")
    except STOPS as stop:
        reason = reason_for(stop)
    least, least_total = 0.0, goal.least_price()
    if tried == total and best.rank is None:
        reason = goal.refusal()
    elif tried == total:
        least, least_total = best.rank.unreliability, goal.least_price(best.rank.total)
    return Outcome(
        best.design,
        proved=tried == total,
        least_unreliability=least,
        least_total=least_total,
        reason=reason,
        history=best.history,
        details={"evaluations": tried},
    )


def _check_size(total: int, most: int, job: Job) -> None:
    if total > most and math.isinf(job.watch.remaining()):
        raise InputError(
            f"there are about 1e{round(math.log10(total))} designs, and at most {most:,} can all "
            "be tried; use the exact method, or set a time limit"
        )
