"""The heuristics, run many times beside the proof."""

import statistics
from collections.abc import Sequence
from dataclasses import fields, replace
from fractions import Fraction
from typing import Any, NamedTuple, Unpack

from flowcert.commands.solve import begin_proof, find
from flowcert.exact.reliability.bounds import Bounds
from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.tasks import Task
from flowcert.exact.runtime.watch import STOPS, Watch
from flowcert.heuristics.settings import Settings
from flowcert.judging import BOUND_FIELDS, beats, is_feasible, prove, warn_of_tolerance
from flowcert.kinds import kind_of
from flowcert.kinds.base import Assessment, Kind
from flowcert.loading import Instance
from flowcert.models.errors import InputError, unknown
from flowcert.models.files.checkpoint import Checkpoint
from flowcert.models.network import Network
from flowcert.models.purchases import Bill
from flowcert.models.results import CompareResult, Performance, SolveResult, Status, jsonable
from flowcert.models.values import whole
from flowcert.options import Tuning, documented
from flowcert.session import Session
from flowcert.unused import BY_METHOD, PARALLEL, RESUMING
from flowcert.workers import compiling_ahead

# Of a time limit, the heuristics' runs get at most this, in equal parts. The proof gets the rest.
HEURISTICS_SHARE = 2 / 3
MOST_RUNS = 100_000


class _Trial(NamedTuple):
    method: str
    seed: int
    settings: Settings

    @property
    def section(self) -> str:
        return f"run {self.method} {self.seed} {self.settings.given()}"


@documented
def compare(
    instance: Instance,
    runs: int = 5,
    *,
    methods: Sequence[str] | None = None,
    **options: Unpack[Tuning],
) -> CompareResult:
    """Run each heuristic with `runs` seeds, counting up from `seed`, and then the exact method.

    >>> result = compare("bridge-capacity", runs=2)
    >>> result.exact.objective, sorted(result.heuristics)
    (21, ['ga', 'search'])
    """
    runs = whole(runs, "runs", least=1)
    if runs > MOST_RUNS:
        raise InputError(f"at most {MOST_RUNS} are allowed, got {runs}", "runs")
    session = Session(instance, options, Tuning, runs=runs, methods=methods)
    kind = session.kind
    names = _chosen(kind, methods)
    seeded = [name for name in names if "seed" in kind.options_of(name)]
    if not seeded:
        session.ignore(["runs"], f"{names[0]} gives the same design every time")
    used = PARALLEL.union(RESUMING, *map(kind.options_of, ("exact", *names)))
    user = f"the methods compared ({', '.join(names)}, exact)"
    with session.searching(used, user) as job, compiling_ahead(begin_proof, session.network):
        plan = [
            _Trial(name, job.seed + number, session.settings)
            for name in names
            for number in range(runs if name in seeded else 1)
        ]
        records = {name: _record(session, name) for name in names}
        kind.prepare(job.watch)
        finished = _run_all(kind, plan, job, records)
        before = job.watch.elapsed()
        finding = prove(kind, job, [(run.design, _worth(kind, run)) for run in finished])
    record = session.record()
    solved = finding.solved("exact")
    solved["history"] = [(seconds - before, value) for seconds, value in solved["history"]]
    exact = SolveResult(
        **solved, **_record(session, "exact") | {"seconds": record["seconds"] - before}
    )
    heuristics = {
        name: _performance(kind, [run for run in finished if run.method == name], exact)
        for name in names
    }
    warn_of_tolerance([exact])
    return CompareResult(exact=exact, heuristics=heuristics, **record)


def _record(session: Session, method: str) -> dict[str, Any]:
    return session.layout | session.record(without=BY_METHOD - session.kind.options_of(method))


def _chosen(kind: Kind[Any], methods: Sequence[str] | None) -> list[str]:
    known = list(kind.heuristics())
    names = methods.split(",") if isinstance(methods, str) else methods or known
    for name in names:
        if name not in known:
            raise InputError(unknown("heuristic", name, known))
    return list(dict.fromkeys(names))


def _run_one(
    network: Network, run: _Trial, seconds: float, checkpoint: Checkpoint, watch: Watch
) -> dict[str, Any]:
    """One run as plain data, which both a worker and a checkpoint can carry."""
    job = Job(
        watch.within(seconds, f"{run.method}, seed {run.seed}"), run.seed, checkpoint=checkpoint
    )
    finding = find(kind_of(network), run.method, job, run.settings)
    return jsonable(finding.solved(run.method)) | {"seconds": job.watch.elapsed(), "seed": run.seed}


def _run_all(
    kind: Kind[Any], plan: list[_Trial], job: Job, records: dict[str, dict[str, Any]]
) -> list[SolveResult]:
    seconds = job.watch.remaining() * HEURISTICS_SHARE / len(plan)
    # Only this process may write the checkpoint, so a worker's run is saved when it ends.
    own = job.checkpoint if job.executor is None else Checkpoint()
    done = {run: job.checkpoint.load(run.section) for run in plan}
    tasks = {
        run: Task(job, _run_one, kind.network, run, seconds, own) for run in plan if not done[run]
    }
    for number, (run, task) in enumerate(tasks.items(), 1):
        job.watch.report(f"run {number} of {len(tasks)}: {run.method}, seed {run.seed}")
        try:
            if job.executor is None:
                job.watch.check()
            done[run] = task.result()
        except STOPS:
            task.cancel()
        if done[run] and done[run]["seconds"] < seconds and not job.watch.expired():
            job.checkpoint.save(run.section, done[run])
    return [_restored(kind, records[run.method] | data) for run, data in done.items() if data]


def _restored(kind: Kind[Any], data: dict[str, Any]) -> SolveResult:
    design = None if data["design"] is None else kind.read_design(data["design"])
    known = {field.name: data[field.name] for field in fields(SolveResult) if field.name in data}
    if "lower" not in known:  # A checkpoint may hold the exact values alone.
        values = [known["reliability"]] * 2 + [known["unreliability"]] * 2
        known |= zip(BOUND_FIELDS, values, strict=True)
    return replace(SolveResult(**known), design=design, status=Status(data["status"]))


def _worth(kind: Kind[Any], result: SolveResult) -> Assessment:
    total: int | Fraction | None = None
    if kind.minimises_total:
        total = int(result.objective or 0)
        if result.price is not None:  # That one is rounded, and ties are judged exactly.
            total = Bill.of_design(kind.network, result.design).price
    ends = [getattr(result, name) for name in BOUND_FIELDS]
    bounds = Bounds(False, *ends, "") if result.bounded else None  # type: ignore[call-arg]
    return Assessment(result.reliability, result.unreliability, total=total, bounds=bounds)


def _performance(kind: Kind[Any], runs: list[SolveResult], exact: SolveResult) -> Performance:
    best = _worth(kind, exact)
    found = [worth for run in runs if is_feasible(worth := _worth(kind, run))]
    hits = sum(not beats(best, worth) for worth in found)
    working = sum(bool(run.lower) and not run.details.get("unmet_demand") for run in runs)
    # Bounds give no gap, and a rate only if they decide every run.
    bounded = exact.bounded or any(run.bounded for run in runs)
    gaps = [] if bounded else sorted(_gap(worth, best) for worth in found)
    sure_of_hits = not bounded or hits == sum(run.design == exact.design for run in runs)
    sure_of_work = all(run.lower or not run.upper for run in runs)
    return Performance(
        runs=tuple(runs),
        feasible_rate=len(found) / len(runs) if runs else None,
        working_rate=working / len(runs) if runs and sure_of_work else None,
        hit_rate=hits / len(runs) if runs and sure_of_hits else None,
        best_gap=min(gaps, default=None),
        median_gap=statistics.median(gaps) if gaps else None,
        worst_gap=max(gaps, default=None),
        median_seconds=statistics.median(run.seconds for run in runs) if runs else None,
    )


def _gap(worth: Assessment, best: Assessment) -> float:
    if worth.total is not None and best.total is not None:
        return jsonable(worth.total - best.total)
    return (worth.unreliability or 0) - (best.unreliability or 0) if beats(best, worth) else 0.0
