"""The things that are timed. Each returns its seconds and a short account of its answer."""

import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import flowcert

GRID_CAPACITY = [0.05, 0.1, 0.25, 0.6]


def reliability(instance, **options):
    result = flowcert.reliability(instance, **options)
    if result.reliability is None:
        return result.seconds, f"{result.lower:.6f} to {result.upper:.6f} ({result.engine})"
    if result.unreliability < 1e-6:
        return result.seconds, f"unreliability {result.unreliability:.10g} ({result.engine})"
    return result.seconds, f"{result.reliability:.12g} ({result.engine})"


def grid(rows, columns):
    return reliability(flowcert.instances.grid(rows, columns))


def two_state_grid(size, up):
    return reliability(flowcert.instances.grid(size, size, 1, [1 - up, up]), time_limit=60)


def backbone(name, source, sink, demand):
    """An SNDlib topology (Orlowski et al. 2010) with the grids' capacities."""
    import topohub

    data = topohub.get(f"sndlib/{name}")
    return reliability(data, source=source, sink=sink, demand=demand, capacity=GRID_CAPACITY)


def points(instance, engine):
    result = flowcert.enumerate(instance, "points", engine)
    return result.seconds, f"{result.count:,} points"


def _account(result):
    if result.unreliability_upper is not None and result.unreliability is None:
        least, most = 1 - result.bound, result.unreliability_upper
        return f"{result.status}, unreliability at most {most:.3g}, and none below {least:.3g}"
    text = f"{result.status}, {result.objective:.12g}" if result.design else str(result.status)
    if result.design and result.minimises_total:
        text += " units" * (result.kind == "capacity") + f", reliability {result.reliability:.9g}"
    if result.status == "feasible" and result.method != "ga":
        text += f", bound {result.bound:.12g}, gap {100 * result.relative_gap:.3g}%"
    return text


def solve(instance, **options):
    result = flowcert.solve(instance, **options)
    generations = result.details.get("generations")
    return result.seconds, _account(result) + (
        f", {generations:,} generations" if generations else ""
    )


def proof_file(instance):
    """Seconds to solve, write and verify."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "proof.jsonl.gz")
        written, checked = flowcert.solve(instance, proof=file), flowcert.verify(file)
        size = file.stat().st_size / 1e6
    verdict = "verified optimal" if checked.optimal else checked.reason
    times = f"written in {written.seconds:.2g} s, checked in {checked.seconds:.2g} s"
    return written.seconds + checked.seconds, f"{verdict}; {size:.2g} MB, {times}"


def mesh(size, components, demand, **limits):
    """A square mesh of slots, and a seeded catalog in which the better components cost more."""
    rng, catalog = random.Random(size), []
    for number in range(components):
        flaw, lead_time = 10 ** rng.uniform(-3, -0.7), rng.randint(1, 4)
        cost = round(rng.uniform(0, 6) - 4 * math.log10(flaw))
        capacity = flowcert.Capacity.binomial(2, f"{1 - flaw:.4f}")
        catalog.append(flowcert.Component(f"c{number}", capacity, cost=cost, lead_time=lead_time))
    square = flowcert.load(flowcert.instances.grid(size, size), demand=demand)
    slots = [flowcert.Edge(edge.id, edge.start, edge.end) for edge in square.edges]
    problem = flowcert.AssignmentProblem(catalog)
    return solve(square.replace(edges=slots, problem=problem, **limits), time_limit=60)


def every_budget(instance, budgets):
    results = flowcert.sweep(instance, "budget", budgets).results
    proved = sum(result.status == "optimal" for result in results)
    return max(x.seconds for x in results), f"the slowest; {proved} of {len(results)} proved"


def search_seeds(instance, goal, seeds, seconds):
    runs = [flowcert.solve(instance, "search", seed=s, time_limit=seconds) for s in range(seeds)]
    hits = sum(round(run.reliability, 12) >= goal for run in runs)
    return max(run.seconds for run in runs), f"the slowest; {hits} of {seeds} reach {goal}"


def search_in_ga_time(instance, **options):
    seconds = flowcert.solve(instance, "ga", **options).seconds
    return solve(instance, method="search", time_limit=seconds, **options)


def batch(instance, designs):
    """Seconds for each design of a batch of random ones that the evaluator has not seen."""
    evaluator = flowcert.evaluator(instance)
    evaluator.reliability(evaluator.random(10, seed=1))
    fresh = evaluator.random(designs)
    start = time.perf_counter()
    evaluator.reliability(fresh)
    return (time.perf_counter() - start) / designs, f"for each of {designs:,} designs"


def two_workers(instance, **options):
    one, two = (flowcert.compare(instance, workers=count, **options).seconds for count in (1, 2))
    return two, f"{one / two:.2f} times as fast as one worker"


def load_catalog(rows):
    rng = random.Random(0)
    lines = ["id,cost,0,1,2,3"]
    for number in range(rows):
        low = [rng.randint(1, 99_999) for _ in range(3)]
        chances = ",".join(f"0.{share:06}" for share in (*low, 10**6 - sum(low)))
        lines.append(f"c{number},{rng.randint(1, 30)},{chances}")
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "catalog.csv")
        table.write_text("\n".join(lines))
        read = flowcert.load_catalog
        start = time.perf_counter()
        count = len(read(table))
        return time.perf_counter() - start, f"{count:,} components"


def command(*words, cold=False):
    """A whole process. `cold` gives it an empty cache of kernels, as after installing."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        times = []
        for _ in range(1 if cold else 5):
            start = time.perf_counter()
            line = [sys.executable, "-m", "flowcert", *words]
            subprocess.run(line, env=environment, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
    return statistics.median(times), "the whole process" + (", compiling" if cold else "")
