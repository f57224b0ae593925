"""The native enumerator of flows, minimal loads and points, for every variant of the model."""

from collections.abc import Iterator

import numpy as np

from flowcert.exact.enumeration.flow_search import search_flows
from flowcert.exact.enumeration.sums import minimal_sums
from flowcert.exact.watch import Watch
from flowcert.models.designs import Flow
from flowcert.models.network import Network


def flows(network: Network, watch: Watch) -> Iterator[Flow]:
    """Every feasible flow, once."""
    return search_flows(network, watch)


def minimal_loads(network: Network, watch: Watch) -> np.ndarray:
    """The minimal load vectors of the feasible flows, not raised to levels, one to a row."""
    return minimal_sums(network, False, watch)


def points(network: Network, watch: Watch) -> np.ndarray:
    """The lower boundary points (d-MPs), one to a row."""
    return minimal_sums(network, True, watch)
