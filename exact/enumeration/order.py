"""The order in which to take components, so that few cases have to be told apart."""

from flowcert.exact.assignment.order import narrow_order
from flowcert.exact.enumeration.paths import series_groups
from flowcert.exact.watch import Watch
from flowcert.models.network import Network

# Choosing an order takes time quadratic in the number of chains.
MOST_CHAINS = 1000


def component_order(network: Network, watch: Watch) -> list[int]:
    """All components, chain by chain, along a narrow frontier."""
    chains = series_groups(network)
    if len(chains) <= MOST_CHAINS:
        chains = tuple(chains[number] for number in narrow_order(network, chains, watch))
    return [component for chain in chains for component in chain]
