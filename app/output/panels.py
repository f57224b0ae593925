"""Which pictures a result gets, and the further computing that they need."""

import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from flowcert.claims import open_claim
from flowcert.commands.importance import importance
from flowcert.commands.levels import levels
from flowcert.kinds import kind_of
from flowcert.loading import Instance, claim_options, open_instance
from flowcert.models import results as r
from flowcert.models.errors import InputError
from flowcert.models.network import Network
from flowcert.output import charts
from flowcert.output.drawing import draw_network

# Importance and demand levels only illustrate the result, so each gets little time.
EXTRA_SECONDS = 10.0


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], None]


class Picture(NamedTuple):
    """The network's drawing, the charts, and the further results that they show."""

    network: Network
    drawing: Panel
    charts: list[Panel]
    extras: list[r.Result]


def picture_of(instance: Instance, result: r.Result, design: Any) -> Picture:
    # The command has given the notes on the instance and the design. Other threads keep theirs.
    logger, thread = logging.getLogger("flowcert"), threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        return record.levelno != logging.WARNING or threading.get_ident() != thread

    logger.addFilter(keep)
    try:
        return _picture(_network_of(instance, result), result, design)
    finally:
        logger.removeFilter(keep)


def _picture(network: Network, result: r.Result, design: Any) -> Picture:
    built, labels = _built(network, result, design)
    extras: list[r.Result] = []
    panels = _own_charts(result, network)
    ranking = result if isinstance(result, r.ImportanceResult) else None
    if built is not None and ranking is None:
        ranking = importance(built, time_limit=EXTRA_SECONDS)
        extras += [ranking] if ranking.components else []
    if built is not None and not isinstance(result, r.LevelsResult | r.SweepResult):
        with suppress(InputError):  # Several commodities or sinks have no single demand to vary.
            curve = levels(built, time_limit=EXTRA_SECONDS)
            if curve.levels and not curve.unlimited:
                extras.append(curve)
                panels += _own_charts(curve, network)
    replaced = isinstance(result, r.SweepResult) and result.over == "demand"
    if (durations := network.demand_curve) and not replaced:
        panels.append(Panel("The demand curve", partial(charts.duration_chart, curve=durations)))
    shares = {x.id: x.criticality or 0.0 for x in ranking.components} if ranking else {}
    title = "The network" + (" and its design" if labels else "")
    title += ", with estimated criticality" if ranking and ranking.estimate is not None else ""
    drawing = Panel(
        title, partial(draw_network, network=network, labels=labels, criticality=shares)
    )
    return Picture(network, drawing, panels, extras)


def _network_of(instance: Instance, result: r.Result) -> Network:
    if isinstance(instance, Network) and instance.digest == result.digest:
        return instance
    any_demand = isinstance(result, r.LevelsResult | r.SweepResult | r.EnumerateResult)
    network, _ = open_instance(instance, {**result.options, **result.ignored}, False, any_demand)
    if network.digest != result.digest:
        raise InputError("the result belongs to another instance")
    return network


def _built(
    network: Network, result: r.Result, claim: Any
) -> tuple[Network | None, Mapping[str, str]]:
    """The network under the design to show, if all its capacities are known, and the labels."""
    shown = result.exact if isinstance(result, r.CompareResult | r.CertifyTableResult) else result
    design = shown.design if isinstance(shown, r.Judged) else None
    if isinstance(shown, r.CertifyResult) and shown.reliability is None and not shown.bounded:
        design = None
    if claim is not None:
        design = open_claim(claim, kind_of(network), claim_options(result.options)).design
    if design is not None:
        kind = kind_of(network)
        return kind.built(design), kind.labels(design)
    return (None if network.problem and network.problem.supplies(network) else network), {}


def _own_charts(result: r.Result, network: Network) -> list[Panel]:
    def panel(title: str, chart: Callable[..., None], *arguments: Any) -> Panel:
        return Panel(title, lambda axes: chart(axes, *arguments))

    def by_generation(runs: charts.Runs, exact: r.SolveResult) -> list[Panel]:
        bred = any(charts.convergence_of(run) for group in runs.values() for run in group)
        title = "Convergence by generation"
        return [panel(title, charts.generations_chart, runs, exact)] if bred else []

    runs: charts.Runs
    match result:
        case r.LevelsResult():
            demands = [step.total_demand for _, step in network.steps]
            return [panel("Unreliability against demand", charts.levels_chart, result, demands)]
        case r.SweepResult():
            return [panel(f"Results by {result.over}", charts.sweep_chart, result)]
        case r.TradeoffResult() if result.priced:
            return [panel("The Pareto front", charts.front_chart, result)]
        case r.TradeoffResult():
            return [panel("The best design for each total", charts.tradeoff_chart, result)]
        case r.SolveResult():
            runs = {result.method: [result]}
            by_time = [panel("Convergence", charts.convergence_chart, runs, result)]
            return (by_time if len(charts.history_of(result)) > 1 else []) + by_generation(
                runs, result
            )
        case r.CompareResult() if result.exact.design is not None:
            runs = {name: method.runs for name, method in result.heuristics.items()}
            return [
                panel("Convergence", charts.convergence_chart, runs, result.exact),
                *by_generation(runs, result.exact),
                panel("Gaps: where each run ended", charts.spread_chart, runs, result.exact),
            ]
        case r.CertifyTableResult() if result.exact.design is not None:
            groups = {"claimed designs": result.results}
            return [panel("Gaps: each design", charts.spread_chart, groups, result.exact)]
    return []
