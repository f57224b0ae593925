"""A network's reusable diagram."""

from flowcert.exact.bdd import diagram_of_loads
from flowcert.exact.diagram import Diagram
from flowcert.exact.enumeration.native import minimal_loads
from flowcert.exact.watch import Watch
from flowcert.models.network import Network


def compile_diagram(network: Network, watch: Watch) -> Diagram:
    """Valid for any distributions whose levels are among the network's own, or 0."""
    members = [(i,) for i in range(len(network.components))]
    return diagram_of_loads(minimal_loads(network, watch), members, watch)
