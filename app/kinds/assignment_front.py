"""The Pareto front of an assignment problem: the usual start and proof, below each ceiling."""

import math
from dataclasses import replace

import numpy as np

from flowcert.exact.assignment.evaluator import engine_for
from flowcert.exact.assignment.goal import Goal, plainly_infeasible
from flowcert.exact.assignment.slots import Slots
from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.runtime.front import Ceiling, Front
from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import Stopped, uncounted
from flowcert.heuristics.search.assignment import improved
from flowcert.models.network import Network
from flowcert.models.variations import vary

START_SHARE = 1 / 3
# Among so few designs the proof needs no start but the last point.
FEW_DESIGNS = 10**5


def assignment_front(network: Network, job: Job, front: Front) -> None:
    """All ceilings share one evaluator and one search. May raise Stopped."""
    with uncounted():
        from flowcert.exact.assignment.proof import prove
    slots = Slots(network)
    whole = Goal.of(slots)
    if not any(account.name is None for account in whole.accounts):
        # A target that all designs reach makes the price count in types, symmetries and idle slots.
        network = vary(network, target=0)
        slots = Slots(network)
        whole = Goal.of(slots)
    whole, hopeless = replace(whole, target=None), obstacle(network) is not None
    price = whole.price

    def offer(picks: np.ndarray) -> None:
        if whole.keeps(picks[None])[0]:
            loss = 1.0 if hopeless else engine.evaluate(picks[None], job.watch)[0, 1]
            total = int(price.totals(picks[None])[0])
            front.offer(total * price.unit, float(loss), slots.design(picks))

    def solve(ceiling: Ceiling, share: Job) -> None:
        goal = whole if ceiling == math.inf else whole.at_most(-(-ceiling // price.unit) - 1)  # type: ignore[arg-type]
        if goal.price.limit < price.least:
            return front.bound(ceiling, math.inf)
        start = next((x.design for x in reversed(front.points) if x.price < ceiling), None)
        if many and not hopeless:
            early = replace(share, watch=share.watch.within(START_SHARE * share.watch.remaining()))
            start = improved(network, goal, early, start and slots.picks(start)) or start
        outcome = prove(network, share, start, goal)
        for design in filter(None, (start, outcome.design)):
            offer(slots.picks(design))  # type: ignore[arg-type]
        none = outcome.proved and outcome.design is None
        front.bound(ceiling, math.inf if none else outcome.least_unreliability or 0.0)
        if outcome.reason and not outcome.proved and not share.watch.expired():
            raise Stopped(outcome.reason)  # Short of memory, the search would only fail again.
        return None

    if plainly_infeasible(slots, whole):
        return front.bound(math.inf, math.inf)
    many = slots.count() > FEW_DESIGNS
    if not hopeless:
        engine = engine_for(network, job.watch)
    front.bound(price.least * price.unit, math.inf)
    offer(price.thrifty)
    return front.settle_by(solve)
