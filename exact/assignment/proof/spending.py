"""A limit as rows of the linear program: inequalities in the counts by chain and type.

The k slots of one chain and catalog have lengths l[1] >= ... >= l[k], and the cheapest way to fill
them gives the longest slot the cheapest component. With S[i] the sum of the i cheapest prices, that
costs l[k] S[k] plus the sum of (l[i] - l[i + 1]) S[i]. For any threshold h,

    S[i] >= the sum over all k components of min(price, h), less (k - i) h,

which is linear in the counts, and exact if h lies between the i-th price and the next.
"""

from itertools import pairwise

import numpy as np

from flowcert.exact.assignment.accounts import Account
from flowcert.exact.assignment.proof.model import CountModel
from flowcert.exact.runtime.margins import SHARE_PAD

# A lower amount only relaxes the limit, and keeps the rows in scale.
_MOST_AMOUNT = 1e6


class Spending:
    """One account's rows. If lengths differ, the types of each catalog ascend by its amounts."""

    def __init__(self, model: CountModel, account: Account) -> None:
        sums, (lengths, amounts, _) = model.sums, account.shares
        self._amounts = np.minimum(amounts[[rows[0] for rows in model.types]], _MOST_AMOUNT)
        shortest, steps = np.zeros(sums.need.size), []
        for group, slots in enumerate(model.groups):
            own = lengths[slots].tolist()
            shortest[group] = min(own, default=0.0)
            for i, (longer, shorter) in enumerate(pairwise(own), 1):
                if longer > shorter:
                    steps.append(
                        (*divmod(group, sums.need.shape[1]), i, len(own) - i, longer - shorter)
                    )
        self._base = shortest.reshape(sums.need.shape)[:, sums.catalog] * self._amounts
        table = np.array(steps).reshape(-1, 5).T
        self._chain, catalog, self._place, self._rest = table[:4].astype(np.int64)
        self._drop, self._own = table[4], sums.catalog == catalog[:, None]
        self._last = sums.first_type[catalog + 1] - 1
        self.curved = bool(steps)

    def row(self, counts: np.ndarray) -> tuple[np.ndarray, float]:
        """Factors by chain and type, and the most that they sum to. It is tight at `counts`."""
        factors, most = self._base, 1.0
        if self.curved:
            filled = np.cumsum(counts[self._chain] * self._own, axis=1)
            ends = ((filled < (self._place + way)[:, None]).sum(axis=1) for way in (-1e-3, 1e-3))
            threshold = sum(self._amounts[np.minimum(end, self._last)] for end in ends) / 2
            capped = np.minimum(self._amounts, np.reshape(threshold, (-1, 1))) * self._own
            factors = factors.copy()
            np.add.at(factors, self._chain, self._drop[:, None] * capped)
            most += float(self._drop @ (self._rest * threshold))
        return np.minimum(factors, 2 * most), most * (1 + SHARE_PAD)
