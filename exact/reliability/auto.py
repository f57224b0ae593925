"""Reliability by a named engine, or by whichever gets there first."""

from contextlib import closing
from dataclasses import replace
from functools import partial

from flowcert.exact.graph.merge import simplified
from flowcert.exact.graph.obstacles import obstacle
from flowcert.exact.reliability.bounding_networks import BoundingNetworks
from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.reliability.frontier.passes import NEAR_GAP, ExactPass, TruncatedPasses
from flowcert.exact.reliability.general import (
    boxes,
    general_reliability,
    modest,
    points,
    sweep_alone,
)
from flowcert.exact.reliability.mean import mean_reliability
from flowcert.exact.reliability.portfolio import SECOND, Contender, Portfolio
from flowcert.exact.reliability.reduce import reduced_graph
from flowcert.exact.reliability.reduced_graph import ReducedGraph
from flowcert.exact.reliability.shrink import shrunk
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import STOPS, Stopped, Watch, reason_for
from flowcert.models.errors import InputError, unknown
from flowcert.models.network import Network

ENGINES = ("auto", "points", "sweep", "boxes")

LONG_PASS, LONG_PASS_PER_LINK = 0.05 * SECOND, 0.001 * SECOND
BOXES_DELAY, BOXES_TRIAL, EXACT_TRIAL = 1.5 * SECOND, 0.1 * SECOND, 0.5 * SECOND


def compute_reliability(network: Network, watch: Watch, engine: str = "auto") -> Bounds:
    """The exact value, or valid bounds if time or memory runs out or the user interrupts.

    Under a demand curve it is the mean over the steps.
    Raises InputError if the named engine cannot handle the network.
    """
    if engine not in ENGINES:
        raise InputError(unknown("engine", engine, ENGINES))
    for component in network.components:
        component.distribution  # noqa: B018 (raises InputError if a design is missing)
    name = "sweep" if engine == "auto" else engine
    if not network.total_demand:
        return Bounds.known(1.0, 0.0, name)
    try:
        if network.demand_curve:
            network = network.replace(problem=None) if network.problem else network
            mean = mean_reliability(network, watch, partial(compute_reliability, engine=engine))
            return mean if mean.upper else replace(mean, reason=obstacle(network))
        if engine == "sweep":
            support.PARTIAL_FLOWS.require(network, "; use auto, points or boxes")
        network = _simplified(network, watch)
        # The reason may name edges, so it is sought before any are joined.
        if reason := obstacle(network, watch):
            return Bounds.known(0.0, 1.0, name, reason)
        if engine == "points":
            return points(network, watch)
        network = _shrunk(network, watch)
        if not support.MAX_FLOW.covers(network):
            run = {"auto": general_reliability, "sweep": sweep_alone, "boxes": _boxes_alone}
            return run[engine](network, watch)
        graph = reduced_graph(network, network.commodities[0], watch)
        if not graph.links:  # Shrinking may leave out what every flow would need.
            return Bounds.known(0.0, 1.0, name, "no flow is feasible")
        if engine == "boxes":
            alone = Contender(partial(boxes, graph, watch, watch.memory_limit))
            return Portfolio([alone], "boxes").run(watch)
        with closing(_MaxFlowPortfolio(graph, watch, engine == "auto")) as portfolio:
            return portfolio.run(watch)
    except STOPS as stop:
        return Bounds.unknown(name, reason_for(stop))


def reduced_network(network: Network, watch: Watch) -> Network:
    """What the engines, and the sampler, are given: a network of the same reliability."""
    return _shrunk(_simplified(network, watch), watch)


def _simplified(network: Network, watch: Watch) -> Network:
    return simplified(network.replace(problem=None) if network.problem else network, watch)


def _shrunk(network: Network, watch: Watch) -> Network:
    if support.MAX_FLOW.covers(network):
        return network  # It has stronger reductions of its own.
    smaller = shrunk(network, watch).network
    return network if smaller is network else simplified(smaller, watch)


def _boxes_alone(network: Network, watch: Watch) -> Bounds:
    try:
        engine = boxes(network, watch, watch.memory_limit)
    except Stopped as stop:
        watch.check()
        raise InputError(f"{stop}; use auto or points") from None
    return Portfolio([Contender(lambda: engine)], "boxes").run(watch)


class _MaxFlowPortfolio(Portfolio):
    """The exact pass leads. The others join if it looks long, and get what they seem worth."""

    def __init__(self, graph: ReducedGraph, watch: Watch, with_boxes: bool) -> None:
        self.watch, memory, time = watch, watch.memory_limit, watch.remaining() * SECOND
        self.long = min(LONG_PASS + LONG_PASS_PER_LINK * len(graph.links), time / 4)
        self.boxes_delay = min(BOXES_DELAY, time / 5)
        # Where capacities never fall to 0, few of them may matter, and that suits the boxes.
        self.sturdy = 2 * sum(pmf.levels[0] > 0 for pmf in graph.pmfs) > len(graph.pmfs)
        self.exact = ExactPass(graph, watch, memory * 11 // 16)
        self.passes = TruncatedPasses(graph, watch, memory // 8)
        self.leader = Contender(lambda: self.exact, self.exact_share)
        self.truncated = Contender(lambda: self.passes, self.passes_share)
        bounding = partial(BoundingNetworks, graph, watch, memory // 16)
        self.bounding = Contender(bounding, self.bounding_share, helper=True)
        decomposing = partial(boxes, graph, watch, modest(memory // 8, len(graph.links)))
        self.boxes = Contender(decomposing, self.boxes_share, helper=True)
        contenders = [self.leader, self.bounding, self.truncated, self.boxes]
        super().__init__(contenders if with_boxes else contenders[:-1], "sweep")

    def exact_share(self) -> float:
        if self.passes_are_near() and self.truncated in self.contenders:
            # The exact pass's guess is low, and the truncated ones' is fair by now.
            longer = self.passes.work_left < 4 * self.exact.work_left()
            if self.too_late() or (longer and self.leader.work > EXACT_TRIAL):
                return 0.02
        return 0.1 if self.too_late() else 1.0

    def passes_are_near(self) -> bool:
        return self.passes.known.relative_gap < NEAR_GAP

    def too_late(self) -> bool:
        return self.exact.work_left() > 2 * self.watch.remaining() * SECOND

    def bounds_share(self) -> float:
        """What the leading source of bounds gets."""
        if self.leader not in self.contenders:
            self.passes.memory = self.watch.memory_limit * 3 // 4
            return 1.0
        if self.truncated.engine is None and self.work + self.exact.work_left() < self.long:
            return 0.0
        if self.too_late():
            return 1.0
        return 0.04 if self.known.relative_gap < 0.01 else 0.25

    def passes_share(self) -> float:
        share = self.bounds_share()
        if share and self.passes.work_left < self.exact.work_left():
            return 1.0
        return max(share, 0.5) if self.passes_are_near() else share

    def bounding_share(self) -> float:
        return 0.0 if self.passes_are_close() else self.rival_share(self.bounding)

    def boxes_share(self) -> float:
        waiting = self.work < self.boxes_delay and len(self.contenders) > 1
        wanted = not waiting and not self.passes_are_close()
        if self.boxes.work < BOXES_TRIAL and (wanted or self.sturdy):
            return 1.0 if self.bounds_share() else 0.0
        return self.rival_share(self.boxes) if wanted else 0.0

    def passes_are_close(self) -> bool:
        return self.passes.known.relative_gap < 0.01

    def rival_share(self, rival: Contender) -> float:
        return self.bounds_share() * (1.0 if rival.gap <= 2 * self.known.gap else 0.1)
