"""Print one table of time and peak memory. Run it on a quiet machine: `make bench`."""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import flowcert
from benchmarks import backbones, measures, prices, sampling
from benchmarks.cases import GROUPS

# A quick case runs again, in a new process each time. The first run may have compiled kernels.
QUICK_SECONDS, REPEATS = 5, 3


def _measured(case):
    seconds, answer = case()
    usage = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    peak = max(each.ru_maxrss for each in usage) * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak, answer


def _in_new_process(case):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, case).result()


def _median_run(case):
    start = time.perf_counter()
    first = _in_new_process(case)
    if first[0] > QUICK_SECONDS or time.perf_counter() - start > 10 * QUICK_SECONDS:
        return first
    if case.func in (backbones.summary, sampling.backbones):  # These are many cases already.
        return first
    if case.func in (measures.search_seeds, measures.every_budget, prices.fyffe):
        return _in_new_process(case)
    return sorted(_in_new_process(case) for _ in range(REPEATS))[REPEATS // 2]


def _time(seconds):
    scale, unit = (1, "s") if seconds >= 0.1 else (1e3, "ms") if seconds >= 1e-4 else (1e6, "µs")
    return f"{seconds * scale:.{3 if seconds < 1000 else 4}g} {unit}"


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"from {', '.join(GROUPS)}; default: all")
    parser.add_argument("--only", default="", metavar="TEXT", help="the rows whose name has this")
    parser.add_argument(
        "--networks", nargs="+", default=[], type=Path, help="more files to evaluate"
    )
    parser.add_argument(
        "--problems", nargs="+", default=[], type=Path, help="more files to solve, for 60 s each"
    )
    parser.add_argument(
        "--fronts", nargs="+", default=[], type=Path, help="more files whose front to find, to 1%%"
    )
    parser.add_argument("--fyffe", type=Path, help="a CSV of mass limit, optimum and a GA's figure")
    arguments = parser.parse_args()
    if strange := set(arguments.groups) - set(GROUPS):
        parser.error(f"unknown group {', '.join(strange)}")
    for file in arguments.networks:
        GROUPS["reliability"][file.stem] = partial(measures.reliability, file)
    for file in arguments.problems:
        selecting = flowcert.load(file).problem.kind == "selection"
        GROUPS["prices" if selecting else "assignments"][file.name] = partial(
            measures.solve, file, time_limit=60
        )
    for file in arguments.fronts:
        GROUPS["prices"][f"{file.stem}, front within 1%"] = partial(prices.front, file, gap=0.01)
    if arguments.fyffe:
        GROUPS["prices"]["fyffe, 33 mass limits"] = partial(prices.fyffe, arguments.fyffe)
    print("| group | case | time | peak memory | answer |\n|---|---|---:|---:|---|")
    for group in arguments.groups or GROUPS:
        for name, case in GROUPS[group].items():
            if arguments.only in name:
                seconds, peak, answer = _median_run(case)
                row = [group, name, _time(seconds), f"{peak / 2**20:,.0f} MB", answer]
                print(f"| {' | '.join(row)} |", flush=True)
