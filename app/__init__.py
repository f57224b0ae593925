"""Exact reliability and proved optimal designs for stochastic-flow networks.

The names in `__all__` are the public interface. They load on first use, so that starting is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flowcert.models.version import VERSION

if TYPE_CHECKING:
    from flowcert import instances as instances
    from flowcert.commands.certify import certify as certify
    from flowcert.commands.certify import certify_table as certify_table
    from flowcert.commands.compare import compare as compare
    from flowcert.commands.enumerate import enumerate as enumerate
    from flowcert.commands.export import export as export
    from flowcert.commands.importance import importance as importance
    from flowcert.commands.levels import levels as levels
    from flowcert.commands.reliability import reliability as reliability
    from flowcert.commands.solve import solve as solve
    from flowcert.commands.sweep import sweep as sweep
    from flowcert.commands.tradeoff import tradeoff as tradeoff
    from flowcert.loading import load as load
    from flowcert.loading import load_catalog as load_catalog
    from flowcert.loading import save as save
    from flowcert.models.capacity import Capacity as Capacity
    from flowcert.models.components import Commodity as Commodity
    from flowcert.models.components import Component as Component
    from flowcert.models.components import Edge as Edge
    from flowcert.models.components import Node as Node
    from flowcert.models.errors import InputError as InputError
    from flowcert.models.graphs import from_networkx as from_networkx
    from flowcert.models.graphs import to_networkx as to_networkx
    from flowcert.models.network import Network as Network
    from flowcert.models.problems import AllocationProblem as AllocationProblem
    from flowcert.models.problems import AssignmentProblem as AssignmentProblem
    from flowcert.models.problems import CapacityProblem as CapacityProblem
    from flowcert.models.problems import PlansProblem as PlansProblem
    from flowcert.models.problems import RoutingProblem as RoutingProblem
    from flowcert.output.figure import plot as plot
    from flowcert.output.page import report as report
    from flowcert.output.tables import write_table as write_table
    from flowcert.tools import baseline as baseline
    from flowcert.tools import evaluator as evaluator
    from flowcert.tools import reduce_by_currents as reduce_by_currents

__version__ = VERSION

_COMMANDS = "compare enumerate export importance levels reliability solve sweep tradeoff"
_MODULES = {f"commands.{name}": name for name in _COMMANDS.split()} | {
    "commands.certify": "certify certify_table",
    "loading": "load load_catalog save",
    "models.capacity": "Capacity",
    "models.components": "Commodity Component Edge Node",
    "models.errors": "InputError",
    "models.graphs": "from_networkx to_networkx",
    "models.network": "Network",
    "models.problems": "AllocationProblem AssignmentProblem CapacityProblem PlansProblem "
    "RoutingProblem",
    "output.figure": "plot",
    "output.page": "report",
    "output.tables": "write_table",
    "tools": "baseline evaluator reduce_by_currents",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

# `enumerate` is public too, but a star import must not hide the built-in of that name.
__all__ = sorted({*_HOMES, "instances"} - {"enumerate"})


def __dir__() -> list[str]:
    return [*__all__, "enumerate", "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "instances":
            return import_module("flowcert.instances")
        if name not in _HOMES:
            raise AttributeError(f"module 'flowcert' has no attribute {name!r}")
        return getattr(import_module(f"flowcert.{_HOMES[name]}"), name)
