"""The same table of tests in another order, for a tighter Jensen bound.

A chain's higher thresholds are missed far more often than its lowest. The bound gives away less on
a likely test if it is made last, where it is made only if it can still decide. The tests are
independent, so every order has the same unreliability.
"""

from collections.abc import Sequence

import numpy as np

from flowcert.exact.runtime.watch import Watch

# The first order stays if the other takes more steps to build, or is larger by this factor.
MOST_STEPS, MOST_GROWTH = 200_000, 4
MOST_HAZARDS = 300  # It is the depth of the recursion.


class _TooLarge(Exception):
    pass


def by_levels(tests: np.ndarray, branch: Sequence[int], watch: Watch) -> np.ndarray:
    """With every chain's lowest threshold first, then every second one, and so on.

    Children still come before their parents, but need not have lower hazards.
    """
    if len(branch) > MOST_HAZARDS or len(tests) > MOST_STEPS // 10:
        return tests
    order = sorted(range(len(branch)), key=lambda f: (branch[f], -f))
    place = {f: k for k, f in enumerate(order)}
    # A node is its test's place in the order, and its children. The first two are the terminals.
    nodes = [(len(order), 0, 0), (len(order), 1, 1)]
    known: dict[tuple[int, int, int], int] = {}

    def node_of(test: int, failed: int, passed: int) -> int:
        """The diagram of `failed` if this test fails, and else of `passed`. Neither makes it."""
        if failed == passed:
            return failed
        if (key := (test, failed, passed)) not in known:
            if len(known) > MOST_STEPS:
                raise _TooLarge
            first = min(nodes[failed][0], nodes[passed][0])
            if test < first:
                known[key] = len(nodes)
                nodes.append(key)
            else:
                a, b = (nodes[n][1:] if nodes[n][0] == first else (n, n) for n in (failed, passed))
                known[key] = node_of(first, node_of(test, a[0], b[0]), node_of(test, a[1], b[1]))
        return known[key]

    images = [0, 1]
    try:
        for f, failed, passed in tests[2:].tolist():
            watch.check()
            images.append(node_of(place[f], images[failed], images[passed]))
    except _TooLarge:
        return tests
    root = images[tests[0, 0]]
    reached = {0, 1, root}
    for node in range(root, 1, -1):
        reached.update(nodes[node][1:] if node in reached else ())
    if len(reached) > MOST_GROWTH * len(tests):
        return tests
    number = {node: k for k, node in enumerate(sorted(reached))}
    rows = [(order[k], number[a], number[b]) for k, a, b in (nodes[n] for n in number if n > 1)]
    return np.array([(number[root], 0, 0), (0, 0, 0), *rows], np.int32)
