"""Reliability at every demand that one commodity with one sink can meet."""

import math
from bisect import bisect_left
from dataclasses import replace

from flowcert.exact.maxflow import obstacle
from flowcert.exact.reliability.auto import compute_reliability
from flowcert.exact.reliability.estimate import Estimate
from flowcert.exact.watch import Watch
from flowcert.models.errors import InputError
from flowcert.models.network import Network
from flowcert.models.values import MAX_WHOLE
from flowcert.models.variations import vary

MOST_LEVELS = 10_000


def demand_levels(network: Network, watch: Watch) -> tuple[int, list[Estimate]]:
    """A step, and the reliability at its multiples. Other demands count as the next multiple."""
    if sum(len(commodity.demand) for commodity in network.commodities) > 1:
        raise InputError("demand levels need one commodity with one sink; use sweep instead")
    network = vary(network, kind="none")
    step = _step(network)
    count = _most_steps(network, step)
    estimates: list[Estimate] = []
    for number in range(1, count + 1):
        # Half of what is left: low demands are cheap, and a hard one must not starve the others.
        seconds = watch.remaining() / min(2, count - number + 1)
        share = watch.within(seconds, f"demand {number * step} of at most {count * step}")
        share.report("starting")
        estimate = compute_reliability(vary(network, demand=number * step), share, "auto")
        if estimate.exact and estimate.upper == 0:
            break
        if estimates and not estimate.exact:
            estimate = _no_better_than(estimate, estimates[-1])
        estimates.append(estimate)
    return step, estimates


def _step(network: Network) -> int:
    """Without weights or limits, a maximum flow is a multiple of the levels' common factor."""
    (commodity,) = network.commodities
    weighted = any(part.weight_of(commodity.id) != 1 for part in network.components)
    if weighted or network.budget is not None or network.deadline is not None:
        return 1
    amounts = [level for part in network.components for level in part.distribution.levels]
    return math.gcd(*amounts, *(units or 0 for units in commodity.supply.values())) or 1


def _most_steps(network: Network, step: int) -> int:
    def impossible(number: int) -> bool:
        return (
            number * step > MAX_WHOLE or obstacle(vary(network, demand=number * step)) is not None
        )

    count = bisect_left(range(1, MOST_LEVELS + 2), True, key=impossible)
    if count > MOST_LEVELS:
        raise InputError(f"more than {MOST_LEVELS:,} demands can be met; use sweep instead")
    return count


def _no_better_than(estimate: Estimate, easier: Estimate) -> Estimate:
    return replace(
        estimate,
        upper=max(estimate.lower, min(estimate.upper, easier.upper)),
        unreliability_lower=min(
            estimate.unreliability_upper,
            max(estimate.unreliability_lower, easier.unreliability_lower),
        ),
    )
