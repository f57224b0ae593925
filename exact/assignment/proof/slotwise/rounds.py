"""One round of bounding and narrowing the region in hand."""

import numpy as np

from flowcert.exact.assignment.proof.slotwise.bounds import Listed, Node, bound_by_ideals
from flowcert.exact.assignment.proof.slotwise.domains import narrow
from flowcert.exact.assignment.proof.slotwise.jensen import bound_by_matching
from flowcert.exact.assignment.proof.slotwise.purse import Purse, keep_limits

# A bound that leaves this share of the candidates is not worth repeating.
SETTLED = 0.85


def bound_and_narrow(
    node: Node,
    listed: Listed,
    count: int,
    turns: int,
    before: int,
    cutoff: float,
    purse: Purse | None,
) -> tuple[float, int, int]:
    """The bound, the candidates left if another round is worthwhile or else 0, and the work.

    `before` counts the candidates now. It runs as Python, and compiled within `subtree.py`.
    """
    domains, work = node.region.domains, 4 * count
    if purse is not None:
        work += 10 * purse.shares.size
        if not keep_limits(purse, domains):
            return np.inf, 0, work
    bound = bound_by_ideals(node, listed, count, cutoff)
    if bound >= cutoff or before == len(domains):
        return bound, 0, work
    settled = domains.sum() >= SETTLED * before
    if settled:
        work += turns * (8 * count + 10 * domains.size)
        bound = max(bound, bound_by_matching(node, listed, count, turns, cutoff, purse))
        if bound >= cutoff:
            return bound, 0, work
    left = narrow(node.types, node.region)
    if settled and left >= SETTLED * before and left > len(domains):
        return bound, 0, work
    return bound if left else np.inf, left, work
