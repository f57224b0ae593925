"""Reliability by the engine that suits the network."""

from flowcert.exact.maxflow import obstacle
from flowcert.exact.reliability.compile import compile_diagram
from flowcert.exact.reliability.estimate import Estimate
from flowcert.exact.watch import Stopped, Watch
from flowcert.models.network import Network


def compute_reliability(network: Network, watch: Watch, engine: str = "auto") -> Estimate:
    """The exact value, or valid bounds if the watch's time or memory runs out."""
    capacities = [component.distribution for component in network.components]
    if reason := obstacle(network):
        return Estimate.known(0.0, 1.0, "points", reason)
    try:
        return Estimate.known(*compile_diagram(network, watch).evaluate(capacities), "points")
    except Stopped as stop:
        return Estimate.unknown("points", str(stop))
