"""Options that no optimum needs, as another takes no more and is at least as reliable."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from operator import le

import numpy as np

from flowcert.exact.runtime.kernels import lean_kernel
from flowcert.exact.runtime.margins import DOMINANCE_FLOOR, DOMINANCE_MARGIN
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.options import Options
from flowcert.models.capacity import Capacity

# An option is compared with this many that were kept, those nearest in price.
_RIVALS, _AT_ONCE = 8192, 2048


def without_twins(options: Options, names: Sequence[str], watch: Watch) -> np.ndarray:
    """The options with no element for which one of equal capacity takes no more of anything."""
    takes = [[x.price, *(x.uses.get(name, Fraction(0)) for name in names)] for x in options.entries]
    kept, needed = defaultdict[Capacity, list[int]](list), np.ones(len(takes) + 1, bool)
    for i in sorted(range(len(takes)), key=takes.__getitem__):
        watch.check()
        twins = kept[options.entries[i].distribution]
        needed[i] = not any(all(map(le, takes[twin], takes[i])) for twin in twins)
        twins += [i] if needed[i] else []
    return np.flatnonzero(needed[options.elements].all(axis=1))


def undominated(masses: np.ndarray, amounts: Sequence[np.ndarray], watch: Watch) -> np.ndarray:
    """The options to keep, by rising first amount. Each has a row of `masses`, worst branch first.

    Where floats cannot tell which of two tails is greater, both options stay.
    """
    shortfalls, tails = masses.cumsum(axis=1)[:, :-1], masses[:, ::-1].cumsum(axis=1)[:, -2::-1]
    risks = np.log(np.maximum(shortfalls, DOMINANCE_FLOOR) / np.maximum(tails, DOMINANCE_FLOOR))
    ranks = [np.unique(column, return_inverse=True)[1] for column in amounts]
    order = np.lexsort([risks.sum(axis=1), *ranks[::-1]])
    risks[shortfalls == 0], risks[tails == 0] = -np.inf, np.inf
    rows = np.ascontiguousarray(np.column_stack([risks, *ranks[1:]])[order], float)
    margins = np.where(np.arange(rows.shape[1]) < risks.shape[1], DOMINANCE_MARGIN, 0.0)
    count = 0
    for first in range(0, len(rows), _AT_ONCE):
        watch.check()
        count = _sift(rows, margins, order, count, first, min(len(rows), first + _AT_ONCE))
    return order[:count]


@lean_kernel
def _sift(
    rows: np.ndarray, margins: np.ndarray, order: np.ndarray, count: int, first: int, end: int
) -> int:
    """Move the rows that none of the `count` at the front beats to the front, and count again."""
    for row in range(first, end):
        beaten, rival = False, count
        while not beaten and rival > max(0, count - _RIVALS):
            rival, column = rival - 1, 0
            while column < len(margins):
                if rows[rival, column] + margins[column] > rows[row, column]:
                    break
                column += 1
            beaten = column == len(margins)
        if not beaten:
            for column in range(len(margins)):
                rows[count, column] = rows[row, column]
            order[count] = order[row]
            count += 1
    return count
