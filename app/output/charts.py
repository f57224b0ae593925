"""The charts. Unreliability is on a log scale, where the differences that matter can be seen."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from flowcert.models.results import (
    Estimated,
    Judged,
    LevelsResult,
    SolveResult,
    Status,
    SweepResult,
    TradeoffResult,
    Verdict,
)

COLOURS = ("#1f5fa8", "#d1600f", "#2b8a4e", "#8250a8")
MOST_CURVES = 30

Runs = Mapping[str, Sequence[SolveResult]]


def _unreliability_axis(axes: Axes, values: Sequence[float]) -> None:
    positive = [value for value in values if value > 0]
    zeros = " (0 is not shown)" if positive and len(positive) < len(values) else ""
    axes.set_ylabel("unreliability" + zeros)
    if not positive:
        return
    axes.set_yscale("log", nonpositive="mask")
    low, high = min(positive), max(positive)
    if high < 1.001 * low:  # Equal but for rounding, which must not fill the axis.
        axes.set_ylim(low / 1.01, high * 1.01)
    # Over a narrow range there are too few powers of ten to read the axis by.
    if high < 100 * low:
        narrow = high < 4 * low
        axes.yaxis.set_major_locator(MaxNLocator(6) if narrow else LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:.6g}")
        axes.yaxis.set_minor_locator(NullLocator())


def _total_axis(axes: Axes, result: Judged) -> None:
    in_units = result.total_name == "total"
    axes.set_ylabel("total units" if in_units else "price")
    axes.yaxis.set_major_locator(MaxNLocator(integer=in_units))


def _curve(
    axes: Axes, name: str, xs: Sequence[float], lows: Sequence[float], highs: Sequence[float]
) -> None:
    """Unreliability against something. Where it is only bounded, a bar spans the bounds."""
    axes.plot(xs, highs, "o-", color=COLOURS[0], markersize=4 if len(xs) < 60 else 0)
    if unsure := [row for row in zip(xs, lows, highs, strict=True) if row[1] < row[2]]:
        floor = min([y for y in (*lows, *highs) if y > 0], default=1) / 3
        spots, bottoms, tops = zip(*unsure, strict=True)
        axes.vlines(spots, [max(y, floor) for y in bottoms], tops, COLOURS[1], label="bounds")
        axes.legend()
    axes.set_xlabel(name)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=all(x == int(x) for x in xs)))
    _unreliability_axis(axes, highs)


def _steps(axes: Axes, ends: Sequence[int], lows: Sequence[float], highs: Sequence[float]) -> None:
    """Unreliability that is constant up to each of `ends`. Where it is only bounded, a band."""
    xs, tops = [0.0, *map(float, ends)], [highs[0], *highs]
    axes.step(xs, tops, where="pre", color=COLOURS[0])
    axes.plot(xs[1:], highs, "o", color=COLOURS[0], markersize=4 if len(ends) < 60 else 0)
    if lows != highs:
        floor = min([y for y in (*lows, *highs) if y > 0], default=1) / 3
        bottoms = [min(max(y, floor), top) for y, top in zip((lows[0], *lows), tops, strict=True)]
        axes.fill_between(
            xs, bottoms, tops, step="pre", color=COLOURS[1], alpha=0.4, label="bounds"
        )
        axes.legend()
    axes.set_xlabel("demand")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    _unreliability_axis(axes, highs)


def _estimates(axes: Axes, rows: Iterable[tuple[float, object]]) -> None:
    """Add the unreliabilities that were sampled, with their intervals."""
    sampled = [(x, y) for x, y in rows if isinstance(y, Estimated) and y.samples]
    for number, (x, y) in enumerate(sampled):
        ends = [y.unreliability_estimate_lower or 0, y.unreliability_estimate_upper or 0]
        label = None if number else "estimate, 99% interval"
        axes.plot([x, x], ends, "_-", color=COLOURS[2])
        axes.plot(
            x, y.unreliability_estimate or 0, "D", color=COLOURS[2], markersize=4, label=label
        )
    if sampled:
        axes.legend()


def levels_chart(axes: Axes, result: LevelsResult, demands: Sequence[int]) -> None:
    rows = result.levels
    lows = [1 - x.upper if x.unreliability is None else x.unreliability for x in rows]
    highs = [1 - x.lower if x.unreliability is None else x.unreliability for x in rows]
    if result.in_steps:
        _steps(axes, [x.demand for x in rows], lows, highs)
    else:
        _curve(axes, "demand", [x.demand for x in rows], lows, highs)
    _estimates(axes, ((x.demand, x) for x in rows))
    if rows and demands[0] <= rows[-1].demand:
        if len(demands) == 1:
            axes.axvline(demands[0], color="grey", linestyle=":", label="this demand")
        else:
            ends = demands[0], demands[-1]
            axes.axvspan(*ends, color="grey", alpha=0.15, label="range of the demand curve")
        axes.legend()


def duration_chart(axes: Axes, curve: Mapping[int, Fraction]) -> None:
    """The load-duration curve: for what share of the time the demand is at least so high."""
    demands, period = sorted(curve, reverse=True), sum(curve.values())
    ends = [0.0, *accumulate(float(100 * curve[demand] / period) for demand in demands)]
    axes.stairs(demands, ends, fill=True, color=COLOURS[0], alpha=0.7)
    axes.set(xlabel="share of the time (%)", ylabel="demand", xlim=(0, 100))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def sweep_chart(axes: Axes, result: SweepResult) -> None:
    rows = []
    for value, x in zip(result.values, result.results, strict=True):
        if not isinstance(x, SolveResult):
            rows.append((value, x.unreliability_lower, x.unreliability_upper))
        elif x.bounded:
            rows.append((value, x.unreliability_bound or 0, _loss(x)))
        elif x.objective is not None and x.unreliability is not None:
            settled = x.status is Status.OPTIMAL or not x.unreliability_bound
            rows.append((value, _loss(x) if settled else x.unreliability_bound or 0, _loss(x)))
    xs, lows, highs = zip(*sorted(rows), strict=True) if rows else ((), (), ())
    if isinstance(first := result.results[0], SolveResult) and first.minimises_total:
        axes.plot(xs, highs, "o-", color=COLOURS[0])
        _total_axis(axes, first)
    else:
        _curve(axes, result.over, xs, lows, highs)
        _estimates(axes, zip(result.values, result.results, strict=True))
        _say_if_bounds(axes, (x for x in result.results if isinstance(x, Judged) and x.bounded))
    axes.set_xlabel(result.over, parse_math=False)


def tradeoff_chart(axes: Axes, result: TradeoffResult) -> None:
    points = result.points
    lows = [x.unreliability if x.proved else 1 - x.bound for x in points]
    _curve(axes, "total units", [x.total for x in points], lows, [x.unreliability for x in points])


def front_chart(axes: Axes, result: TradeoffResult) -> None:
    """The least unreliability within each price, with the bound beneath and any claimed designs."""
    prices, losses = [x.total for x in result.points], [x.unreliability for x in result.points]
    size = 4 if len(prices) < 60 else 1.5
    axes.step(prices, losses, "o-", where="post", color=COLOURS[0], markersize=size, label="front")
    if unsure := [(x.total, 1 - x.bound, x.unreliability) for x in result.points if not x.proved]:
        places, lows, highs = zip(*unsure, strict=True)
        floor = min([y for y in (*lows, *losses) if y > 0], default=1) / 3
        axes.vlines(places, [max(y, floor) for y in lows], highs, "grey", label="bounds", zorder=1)
    groups = {Verdict.OPTIMAL: "on it", Verdict.SUBOPTIMAL: "dominated", Verdict.UNPROVEN: "open"}
    for (verdict, word), colour in zip(groups.items(), (2, 1, 3), strict=True):
        spots = [(x.price, x.unreliability) for x in result.claims if x.verdict is verdict]
        if known := [(price, loss) for price, loss in spots if price is not None and loss]:
            xs, ys = zip(*known, strict=True)
            axes.plot(xs, ys, "x", color=COLOURS[colour], label=f"claimed, {word}")
            losses = [*losses, *ys]
    axes.set_xlabel("price")
    _unreliability_axis(axes, losses)
    axes.legend()


def _loss(result: Judged) -> float:
    """The objective to minimise, or else its upper bound."""
    exact = result.objective if result.minimises_total else result.unreliability
    return (result.unreliability_upper if result.bounded else exact) or 0


def history_of(run: SolveResult) -> Sequence[tuple[float, float]]:
    return run.history or run.details.get("history_upper", ())


def convergence_of(run: SolveResult) -> Any:
    return run.details.get("convergence") or run.details.get("convergence_upper")


def _say_if_bounds(axes: Axes, results: Iterable[Judged]) -> None:
    if any(x.bounded or "history_upper" in x.details for x in results):
        axes.set_ylabel(f"upper bound on {axes.get_ylabel()}")


def _against_bound(axes: Axes, exact: SolveResult, values: list[float]) -> None:
    """Add the optimum, or the best design and the bound, and set the axis."""
    bound = exact.bound if exact.minimises_total else exact.unreliability_bound
    lines = [("proved optimum", _loss(exact), "-")]
    if exact.status is not Status.OPTIMAL:
        best = "best known, at most" if exact.bounded else "best known"
        lines = [(best, _loss(exact), "-"), ("proved bound", bound or 0, "--")]
    for label, value, style in lines:
        if value > 0:
            axes.axhline(value, color="black", linestyle=style, linewidth=1, label=label, zorder=1)
            values = [*values, value]
    if exact.minimises_total:
        _total_axis(axes, exact)
    else:
        _unreliability_axis(axes, values)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def convergence_chart(axes: Axes, runs: Runs, exact: SolveResult) -> None:
    """Each run's best value over time."""
    axes.set(xlabel="seconds", xscale="log")
    _progress(
        axes, runs, exact, lambda x: ([(max(t, 1e-4), v) for t, v in history_of(x)], x.seconds)
    )


def generations_chart(axes: Axes, runs: Runs, exact: SolveResult) -> None:
    """Each GA run's best value by generation, which does not depend on the machine."""
    axes.set_xlabel("generation")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    _progress(axes, runs, exact, lambda x: (convergence_of(x), x.details.get("generations")))


def _progress(
    axes: Axes, runs: Runs, exact: SolveResult, course: Callable[[SolveResult], tuple[Any, Any]]
) -> None:
    """`course` gives a run's improvements as (when, value), if it has any, and when it ended."""
    values: list[float] = []
    for colour, (method, results) in zip(COLOURS, runs.items(), strict=False):
        drawn = [(steps, end) for steps, end in map(course, results) if steps][:MOST_CURVES]
        for number, (steps, end) in enumerate(drawn):
            xs, losses = zip(*steps, (max(end, steps[-1][0]), steps[-1][1]), strict=True)
            label = None if number else method
            axes.step(xs, losses, where="post", color=colour, alpha=0.6, label=label)
            axes.plot(xs[-1], losses[-1], ".", color=colour)
            values += losses
    _against_bound(axes, exact, values)
    _say_if_bounds(axes, (run for results in runs.values() for run in results))


def spread_chart(axes: Axes, groups: dict[str, Sequence[Judged]], exact: SolveResult) -> None:
    """Where each run ended. The height above the line is its gap."""
    values = []
    for place, (colour, results) in enumerate(zip(COLOURS, groups.values(), strict=False)):
        losses = sorted(_loss(x) for x in results if x.gap is not None)
        spots = [place + 0.6 * ((k + 0.5) / len(losses) - 0.5) for k in range(len(losses))]
        axes.plot(spots, losses, "o", color=colour, markersize=5)
        values += losses
    axes.set_xticks(range(len(groups)), list(groups))
    axes.set_xlim(-0.6, len(groups) - 0.4)
    _against_bound(axes, exact, values)
    _say_if_bounds(axes, (x for results in groups.values() for x in results))
