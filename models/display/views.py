"""Each result as the tables that people read. The first gives the facts; see also `main_table`."""

from collections.abc import Mapping, Sequence
from functools import singledispatch
from statistics import median
from typing import Any

from flowcert.models import results as r
from flowcert.models.designs import Design, Route
from flowcert.models.display import ends, estimates, fronts
from flowcert.models.display.formats import Cell, Facts, Rounded, Table, cell_text, percent

_BY_COMPONENT = ("loads", "currents")
_FOR_CHARTS = ("convergence", "convergence_upper", "history_upper")

_MEANINGS = {
    r.Status.OPTIMAL: "optimal (proved)",
    r.Status.FEASIBLE: "feasible (not proved optimal)",
    r.Status.INFEASIBLE: "infeasible (proved)",
    r.Status.UNKNOWN: "unknown (no feasible design was found)",
}


def _rounded(value: float | None) -> Rounded | None:
    return None if value is None else Rounded(value)


def _facts(result: r.Result, facts: Facts) -> Table:
    rows = [*facts, ("seconds", Rounded(result.seconds))]
    title = f"{result.command} {result.instance}".strip()
    return Table(title, (), [row for row in rows if row[1] is not None])


def _detail(value: Any) -> str:
    if isinstance(value, Mapping):
        brief = {k: f"{v:.4g}" if isinstance(v, float) else _detail(v) for k, v in value.items()}
        return ", ".join(f"{key}: {text}" for key, text in brief.items())
    if isinstance(value, tuple | list):
        nested = (
            f"({_detail(v)})" if isinstance(v, tuple | list | Mapping) else _detail(v)
            for v in value
        )
        return ", ".join(nested) or "none"
    return cell_text(value)


def _details(result: r.Judged, *messages: str | None) -> Facts:
    """The method's own facts, and the ends of the edges that they or the messages name."""
    facts: Facts = []
    listed: list[str] = []
    for key, value in result.details.items():
        if key in _BY_COMPONENT:
            value = {
                f"{part} ({ends.joined(result, part)})" if part in result.ends else part: amount
                for part, amount in value.items()
            }
        listed += value if key.endswith("_edges") else ()
        if value is not None and key not in _FOR_CHARTS:
            cell = Rounded(value) if "seconds" in key else _detail(value)
            facts.append((key.replace("_", " "), cell))
    named = ends.named_in(result, [*messages, result.details.get("no_flow")], listed)
    return [*facts, ("ends", named)] if named else facts


def _total(result: r.Judged) -> float | None:
    """The objective where it is a total, or else the price where the catalog has any."""
    return result.objective if result.minimises_total else result.price or None


def _between(result: r.Judged | r.ReliabilityResult) -> Facts:
    return [
        ("reliability at least", result.lower),
        ("reliability at most", result.upper),
        ("unreliability at least", result.unreliability_lower),
        ("unreliability at most", result.unreliability_upper),
    ]


def _ends(result: r.Judged) -> list[Cell]:
    """The bounds on a design's reliability, where they are all that is known."""
    return [result.lower, result.upper] if result.bounded else [None, None]


def _worth(result: r.Judged, settled: bool) -> Facts:
    facts: Facts = [
        ("total units" if result.total_name == "total" else "price", _total(result)),
        ("uses", _detail(result.uses) if result.uses else None),
        ("reliability", result.reliability),
        ("unreliability", result.unreliability),
        *(_between(result) if result.bounded else ()),
        ("note", result.note),
    ]
    if settled or result.unreliability_bound == 0:
        return facts
    whole = result.total_name if result.minimises_total else "unreliability"
    share = f" ({percent(result.relative_gap)} of the {whole})"
    gap = None if result.gap is None else cell_text(Rounded(result.gap)) + share
    return [*facts, ("bound", result.bound), ("gap at most" if result.bounded else "gap", gap)]


def item_text(item: tuple[Any, ...]) -> str:
    """A path, flow or point on one line."""
    if item and isinstance(item[0], Route):
        return "; ".join(f"{x.units} of {x.commodity} on {' '.join(x.path)}" for x in item)
    return " ".join(map(str, item))


def _design(result: r.Judged, title: str, design: Design | None) -> list[Table]:
    if design is None:
        return []
    if isinstance(design, Mapping):
        what = {"capacity": "units", "selection": "components"}.get(result.kind, "component")
        chosen = [(slot, fronts.choice_cell(choice)) for slot, choice in design.items()]
        return [ends.with_ends(result, Table(title, ("slot", what), chosen))]
    if not design:
        return [Table(title, (), [("flow", "nothing is sent")])]

    def row(x: Route) -> list[Cell]:
        return [x.commodity, x.units, " ".join(x.path), ends.nodes_on(result, x.path, x.commodity)]

    header = ("commodity", "units", "path", "nodes")
    routes: list[Any] = list(design)
    if all(isinstance(route, Route) for route in routes):
        return [Table(title, header, [row(x) for x in routes])]
    rows = [[number, *row(x)] for number, flow in enumerate(routes, 1) for x in flow]
    return [Table(title, ("plan", *header), rows)]


@singledispatch
def tables_of(result: r.Result) -> list[Table]:
    raise NotImplementedError(type(result).__name__)


def main_table(result: r.Result) -> Table:
    """The one table that a file of CSV, Markdown or LaTeX gets."""
    tables = tables_of(result)
    table = next((table for table in tables if table.header and not table.aside), tables[0])
    if isinstance(result, r.EnumerateResult) and result.components and result.items is not None:
        return ends.with_amounts(result, table, result.components, result.items)
    if isinstance(result, r.TradeoffResult) and result.points and not result.priced:
        designs = [point.design for point in result.points]
        return ends.with_amounts(result, table, list(designs[0]), [x.values() for x in designs])
    if isinstance(result, r.CompareResult):
        # Scripts read columns by place. `feasible` is third only where some run was not feasible.
        failing = any(x.feasible_rate not in (1, None) for x in result.heuristics.values())
        last = ("working",) if failing else ("feasible", "working")
        order = sorted(range(len(table.header)), key=lambda i: table.header[i] in last)
        return table.with_columns(order)
    return table


@tables_of.register
def _reliability(result: r.ReliabilityResult) -> list[Table]:
    facts: Facts = [("reliability", result.reliability), ("unreliability", result.unreliability)]
    if result.status is r.Precision.BOUNDS:
        facts = [*_between(result), *estimates.facts(result)]
    elif result.status is r.Precision.ESTIMATE:
        facts = [*estimates.facts(result), *_between(result)]
    cut = ends.named_in(result, [result.reason])
    how: Facts = [("reason", result.reason), ("ends", cut), ("engine", result.engine)]
    return [_facts(result, [("status", result.status), *facts, *how])]


@tables_of.register
def _enumerate(result: r.EnumerateResult) -> list[Table]:
    facts: Facts = [(result.what, result.count), ("complete", result.complete)]
    tables = [_facts(result, [*facts, ("reason", result.reason)])]
    if result.items is None:  # They were streamed, or only counted.
        return tables + ends.legend(result)
    if result.components is not None:
        return [*tables, Table(result.what, result.components, result.items), *ends.legend(result)]

    def nodes(item: tuple[Any, ...]) -> str:
        if result.what == "paths":
            return ends.nodes_on(result, item)
        return "; ".join(ends.nodes_on(result, x.path, x.commodity) for x in item)

    rows = [(number, item_text(item), nodes(item)) for number, item in enumerate(result.items, 1)]
    return [*tables, Table(result.what, ("number", result.what.removesuffix("s"), "nodes"), rows)]


@tables_of.register
def _levels(result: r.LevelsResult) -> list[Table]:
    exact = result.status is r.Precision.EXACT
    between = f"{cell_text(result.expected_lower)} to {cell_text(result.expected_upper)}"
    expected = "unlimited" if result.unlimited else result.expected_capacity if exact else between
    header = ("demand", "reliability", "unreliability", "lower", "upper")[: 3 if exact else 5]
    rows = [[getattr(level, name) for name in header] for level in result.levels]
    facts: Facts = [("status", result.status), ("expected capacity", expected)]
    if result.expected_estimate is not None:
        interval = result.expected_estimate_lower, result.expected_estimate_upper
        facts += estimates.fact("expected capacity", result.expected_estimate, *interval)
        header += estimates.COLUMNS
        rows = [[*row, *estimates.cells(x)] for row, x in zip(rows, result.levels, strict=True)]
    title = (
        "levels (each holds for all demands above the one before)" if result.in_steps else "levels"
    )
    return [_facts(result, [*facts, ("reason", result.reason)]), Table(title, header, rows)]


@tables_of.register
def _importance(result: r.ImportanceResult) -> list[Table]:
    facts: Facts = [("reliability", result.reliability), ("unreliability", result.unreliability)]
    measures = ("birnbaum", "improvement", "criticality", "achievement_worth")
    ranked = sorted(result.components, key=lambda part: -part.improvement)
    rows: list[list[Cell]] = [
        [part.id, *(_rounded(getattr(part, name)) for name in measures)] for part in ranked
    ]
    header = ("component", *(name.replace("_", " ") for name in measures))
    title = "importance"
    if result.status is r.Precision.ESTIMATE:
        facts, title = [("status", result.status), *estimates.facts(result)], "estimated importance"
        header += ("birnbaum, 99% interval", "improvement, 99% interval")
        for row, x in zip(rows, ranked, strict=True):
            row += [
                estimates.interval(*y) for y in (x.birnbaum_interval, x.improvement_interval) if y
            ]
    table = ends.with_ends(result, Table(title, header, rows))
    return [_facts(result, [*facts, ("reason", result.reason)]), table]


@tables_of.register
def _solve(result: r.SolveResult) -> list[Table]:
    facts: Facts = [
        ("status", _MEANINGS[result.status]),
        ("reason", result.reason),
        *_worth(result, result.status is r.Status.OPTIMAL),
        ("method", result.method),
        *_details(result, result.reason),
    ]
    return [_facts(result, facts), *_design(result, "design", result.design)]


def _cross_check(check: r.CrossCheck | None) -> str | None:
    if check is None:
        return None
    if check.agrees is None:
        return "not finished"
    return f"{'agrees' if check.agrees else 'DISAGREES'}: {cell_text(check.reliability)}"


@tables_of.register
def _certify(result: r.CertifyResult) -> list[Table]:
    holds = {True: "holds", False: "is wrong", None: "could not be checked"}[result.claim_holds]
    better = result.better_objective if result.minimises_total else result.better_price
    facts: Facts = [
        ("verdict", result.verdict),
        *(("violation", violation) for violation in result.violations),
        ("claimed reliability", result.claimed and f"{result.claimed} {holds}"),
        *_worth(result, result.verdict is r.Verdict.OPTIMAL),
        ("cross-check", _cross_check(result.cross_check)),
        (f"better {result.total_name}", better or None),
        ("better reliability", result.better_reliability),
        ("better reliability at least", None if result.better_reliability else result.better_lower),
        *_details(result, *result.violations),
    ]
    return [_facts(result, facts), *_design(result, "better design", result.better_design)]


def _without_empty_columns(title: str, header: Sequence[str], rows: list[list[Cell]]) -> Table:
    kept = [i for i in range(len(header)) if not rows or any(row[i] is not None for row in rows)]
    return Table(title, header, rows).with_columns(kept)


def _best_known(exact: r.SolveResult) -> Facts:
    return [
        ("exact search", _MEANINGS[exact.status]),
        ("reason", exact.reason),
        ("ends", ends.named_in(exact, [exact.reason])),
        *_worth(exact, exact.status is r.Status.OPTIMAL),
    ]


@tables_of.register
def _certify_table(result: r.CertifyTableResult) -> list[Table]:
    gap = "gap at most" if any(x.bounded for x in result.results) else "gap"
    header = [
        "design",
        "verdict",
        result.exact.total_name,
        "reliability",
        "at least",
        "at most",
        gap,
    ]
    header += ["claimed", "holds"]
    rows: list[list[Cell]] = [
        [
            *(x.label or str(number), x.verdict, _total(x), x.reliability, *_ends(x)),
            *(_rounded(x.gap), x.claimed, x.claim_holds, _cross_check(x.cross_check)),
            *("; ".join(x.violations) or None, ends.named_in(x, x.violations)),
        ]
        for number, x in enumerate(result.results, 1)
    ]
    refuted = sum(x.refuted for x in result.results)
    facts: Facts = [("designs", len(rows)), ("refuted", refuted), *_best_known(result.exact)]
    return [
        _facts(result, facts),
        _without_empty_columns("designs", (*header, "cross-check", "violations", "ends"), rows),
        *_design(result.exact, "best design", result.exact.design),
    ]


@tables_of.register
def _compare(result: r.CompareResult) -> list[Table]:
    exact = result.exact
    header = ["method", "runs", "feasible", "working", "hit rate", "best found"]
    header += ["best gap", "median gap", "worst gap", "median seconds"]
    header += ["best unreliability at most", "median unreliability at most"]
    rows: list[list[Cell]] = []
    notes = []
    for name, method in result.heuristics.items():
        found = [run.objective for run in method.runs if run.objective is not None]
        best = (min if exact.minimises_total else max)(found, default=None)
        rates = (method.feasible_rate, method.working_rate, method.hit_rate)
        spread = [method.best_gap, method.median_gap, method.worst_gap, method.median_seconds]
        most = [x.unreliability_upper for x in method.runs if x.unreliability_upper is not None]
        bounded = any(run.bounded for run in method.runs)
        uppers: list[Cell] = [min(most), median(most)] if bounded else [None, None]
        best = None if bounded else best
        rows.append([name, len(method.runs), *map(percent, rates), best, *map(_rounded, spread)])
        rows[-1] += uppers
        facts = _details(method.runs[0]) if len(method.runs) == 1 else []
        failing = 0 if rates[1] is None else (rates[0] or 0) - rates[1]
        if idle := round(failing * len(method.runs)):
            meaning = "ended with a design that keeps the rules, but never carries the demand"
            facts.insert(0, ("not working", f"{idle} of {len(method.runs)} runs {meaning}"))
        if facts:
            notes.append(Table(name, (), facts))
    against = "the optimum" if exact.status is r.Status.OPTIMAL else "the best design known"
    return [
        _facts(result, [*_best_known(exact), ("exact seconds", Rounded(exact.seconds))]),
        _without_empty_columns(f"heuristics, against {against}", header, rows),
        *notes,
        *_design(exact, "best design", exact.design),
    ]


@tables_of.register
def _tradeoff(result: r.TradeoffResult) -> list[Table]:
    if result.priced:
        parts = [_without_empty_columns(*part) for part in fronts.tables(result)]
        return [
            _facts(result, fronts.facts(result)),
            *parts,
            *(ends.legend(result) if parts else ()),
        ]
    header = ("total", "reliability", "unreliability", "proved", "bound", "units")
    rows: list[list[Cell]] = [
        [
            *(x.total, x.reliability, x.unreliability, x.proved, None if x.proved else x.bound),
            item_text(tuple(x.design.values())),
        ]
        for x in result.points
    ]
    facts = _facts(result, [("complete", result.complete)])
    table = _without_empty_columns("best reliability for each total", header, rows)
    return [facts, table, *ends.legend(result)]


@tables_of.register
def _sweep(result: r.SweepResult) -> list[Table]:
    rows: list[list[Cell]] = []
    for value, x in zip(result.values, result.results, strict=True):
        if isinstance(x, r.SolveResult):
            total = _total(x)
            bounds = [*_ends(x), None if x.status is r.Status.OPTIMAL else x.bound]
        else:
            total = None
            bounds = [None] * 3 if x.status is r.Precision.EXACT else [x.lower, x.upper, None]
        note = "tolerance is large beside it" if isinstance(x, r.Judged) and x.note else None
        rows.append([value, x.status, total, x.reliability, x.unreliability, *bounds, note])
        rows[-1] += estimates.cells(x) if isinstance(x, r.Estimated) else [None] * 3
    name = next((x.total_name for x in result.results if isinstance(x, r.Judged)), "total")
    header = (result.over, "status", name, "reliability", "unreliability", "lower", "upper")
    table = _without_empty_columns("results", (*header, "bound", "note", *estimates.COLUMNS), rows)
    return [_facts(result, []), table]


@tables_of.register
def _verify(result: r.VerifyResult) -> list[Table]:
    names = "verified", "optimal", "reason", "steps", "regions"
    return [_facts(result, [(name, getattr(result, name)) for name in names])]


@tables_of.register
def _export(result: r.ExportResult) -> list[Table]:
    return [_facts(result, [("written", result.file)])]


@tables_of.register
def _instances(result: r.InstancesResult) -> list[Table]:
    rows = [(x.name, x.kind, x.edges, x.nodes, x.description) for x in result.instances]
    return [Table("shipped instances", ("name", "problem", "edges", "nodes", "source"), rows)]
