"""Exact reliability and proved optimal designs for stochastic-flow networks.

Each command is a function of an instance: a file, a shipped name, a dict or a `Network`.

    reliability(instance), levels(instance), importance(instance)   evaluate a network
    enumerate(instance, what)   list its paths, flows, d-MPs or d-MCs
    solve(instance), tradeoff(instance), sweep(instance, over, values)   find the best designs
    certify(instance, claim), compare(instance)   judge claims and heuristics by the proof
    verify(file)   check a proof file

A star import leaves out `enumerate`, which would hide the built-in: see `help(flowcert.enumerate)`.
"""

import re
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from flowcert.models.version import VERSION

# The public interface. Each name loads on first use, so that starting is quick.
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
    from flowcert.commands.verify import verify as verify
    from flowcert.exact.assignment.evaluator import AssignmentEvaluator as AssignmentEvaluator
    from flowcert.exact.capacity.evaluator import CapacityEvaluator as CapacityEvaluator
    from flowcert.exact.runtime.evaluator import Evaluator as Evaluator
    from flowcert.exact.selection.evaluator import SelectionEvaluator as SelectionEvaluator
    from flowcert.heuristics.published.chou_lin import Reduction as Reduction
    from flowcert.loading import load as load
    from flowcert.loading import load_catalog as load_catalog
    from flowcert.loading import save as save
    from flowcert.models.capacity import Capacity as Capacity
    from flowcert.models.components import Commodity as Commodity
    from flowcert.models.components import Component as Component
    from flowcert.models.components import Edge as Edge
    from flowcert.models.components import Node as Node
    from flowcert.models.designs import Route as Route
    from flowcert.models.errors import InputError as InputError
    from flowcert.models.graphs import from_networkx as from_networkx
    from flowcert.models.graphs import to_networkx as to_networkx
    from flowcert.models.network import Network as Network
    from flowcert.models.problems import AllocationProblem as AllocationProblem
    from flowcert.models.problems import AssignmentProblem as AssignmentProblem
    from flowcert.models.problems import CapacityProblem as CapacityProblem
    from flowcert.models.problems import PlansProblem as PlansProblem
    from flowcert.models.problems import RoutingProblem as RoutingProblem
    from flowcert.models.problems import SelectionProblem as SelectionProblem
    from flowcert.models.results import CertifyResult as CertifyResult
    from flowcert.models.results import CertifyTableResult as CertifyTableResult
    from flowcert.models.results import CompareResult as CompareResult
    from flowcert.models.results import CrossCheck as CrossCheck
    from flowcert.models.results import CurvePoint as CurvePoint
    from flowcert.models.results import EnumerateResult as EnumerateResult
    from flowcert.models.results import ExportResult as ExportResult
    from flowcert.models.results import Hypervolume as Hypervolume
    from flowcert.models.results import Importance as Importance
    from flowcert.models.results import ImportanceResult as ImportanceResult
    from flowcert.models.results import InstancesResult as InstancesResult
    from flowcert.models.results import Level as Level
    from flowcert.models.results import LevelsResult as LevelsResult
    from flowcert.models.results import Performance as Performance
    from flowcert.models.results import Precision as Precision
    from flowcert.models.results import ReliabilityResult as ReliabilityResult
    from flowcert.models.results import Result as Result
    from flowcert.models.results import Shipped as Shipped
    from flowcert.models.results import SolveResult as SolveResult
    from flowcert.models.results import Standing as Standing
    from flowcert.models.results import Status as Status
    from flowcert.models.results import SweepResult as SweepResult
    from flowcert.models.results import TradeoffResult as TradeoffResult
    from flowcert.models.results import Verdict as Verdict
    from flowcert.models.results import VerifyResult as VerifyResult
    from flowcert.output.figure import plot as plot
    from flowcert.output.page import report as report
    from flowcert.output.tables import write_table as write_table
    from flowcert.tools import baseline as baseline
    from flowcert.tools import evaluator as evaluator
    from flowcert.tools import reduce_by_currents as reduce_by_currents

__version__ = VERSION

# Only static imports reach type checkers and editors, so the lazy ones are read from those.
_SOURCE = sys.modules[__name__].__loader__.get_source(__name__)  # type: ignore[union-attr]
_HOMES = {name: home for home, name in re.findall(r"from (\S+) import (\w+) as", _SOURCE)}
__all__ = sorted(_HOMES.keys() - {"enumerate"})


def __dir__() -> list[str]:
    return [*__all__, "enumerate", "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "instances":
            return import_module("flowcert.instances")
        if name not in _HOMES:
            raise AttributeError(f"module 'flowcert' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
