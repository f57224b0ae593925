"""Importance measures from sampled failures, by the components that could end each one alone.

If a failure ends once component i is raised to level t, and no sooner, then i is pivotal at t. That
happens with probability P(X_i < t) times the gain in reliability from the step up to t.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from flowcert.exact.graph.bypass import with_bypass
from flowcert.exact.graph.merge import simplified
from flowcert.exact.reliability.decomposition.kernels import EMPTY, HARD
from flowcert.exact.reliability.decomposition.model import HIGH, columns_of, model_of_network
from flowcert.exact.reliability.importance import measures_of
from flowcert.exact.reliability.sampling.engine import Sampler, clopper_pearson
from flowcert.exact.reliability.sampling.estimate import MISS, Estimate, Sampling
from flowcert.exact.reliability.sampling.strata import Strata
from flowcert.exact.reliability.sampling.trials import STATE_BYTES, Tally, Trials
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import STOPS, Stopped, Watch
from flowcert.models.network import Network
from flowcert.models.results import Importance

# The rest of the time is for working out the measures.
SAMPLING_SHARE = 0.9


def estimate_importance(
    network: Network, watch: Watch, sampling: Sampling
) -> tuple[Estimate, list[Importance]]:
    """Raises Stopped if there is no time for a sample, or the numbers do not fit the kernels."""
    if not support.SAMPLING.covers(network) or not network.total_demand:
        raise Stopped("there is nothing to sample")
    if network.demand_curve:
        if not support.BYPASS.covers(network):
            raise Stopped("importance is not sampled for a demand curve under a deadline")
        mean, parts = estimate_importance(with_bypass(network), watch, sampling)
        return mean, [part for part in parts if part.id in network.index]
    network = simplified(network.replace(problem=None), watch)
    sampler = Sampler(model_of_network(network, watch), 0, sampling.seed, watch)
    trials, columns = sampler.trials, columns_of(network)
    watch = watch.within(SAMPLING_SHARE * watch.remaining())
    # The boxes would leave out the failures that they decide.
    tally, goal = sampler.plan(sampling.samples, watch, boxes=False)

    def report() -> None:
        watch.report(f"sample: {tally.failed:,} failures studied")

    with suppress(*STOPS):
        trials.extend(tally, goal, watch, report, partial(_pivots, trials))
    if not tally.samples or (estimate := sampler.estimate(MISS)) is None:
        raise Stopped("there was no time for a sample")
    return estimate, _measures(network, columns, trials, tally, estimate.unreliability)


def _pivots(trials: Trials, failures: np.ndarray) -> tuple[np.ndarray, int]:
    """The pivotal levels, as places in the model's, and how many failures left some test undecided.

    Few parts are pivotal, so they are sought by group testing: if raising all parts of a range does
    not end a failure, none of them does.
    """
    states, top = failures[:, HIGH], trials.whole.boxes[0, HIGH]
    parts, unsure = np.arange(len(top)), np.zeros(len(states), bool)

    def works(
        rows: np.ndarray, starts: np.ndarray, ends: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        verdicts, size = np.full(len(rows), EMPTY), 1 + STATE_BYTES // (len(top) + 1)
        for some in (slice(i, i + size) for i in range(0, len(rows), size)):
            chosen = (starts[some, None] <= parts) & (parts < ends[some, None])
            raised = np.where(chosen, np.minimum(top, levels[some, None]), states[rows[some]])
            boxes = Strata(np.stack([raised, raised], axis=1).astype(np.uint16), np.zeros(0))
            verdicts[some] = trials.verdicts(boxes, np.uint64(0), 0, len(raised))
            if trials.halt[0]:
                return np.zeros(len(rows), bool)
        unsure[rows[verdicts == HARD]] = True
        return (verdicts != EMPTY) & ~unsure[rows]

    ranges = np.array([(row, 0, len(top)) for row in range(len(states) if len(top) else 0)], int)
    ranges, single = ranges.reshape(-1, 3), [np.zeros((0, 3), int)]
    while len(ranges):
        highest = np.full(len(ranges), top.max())
        ranges = ranges[works(ranges[:, 0], ranges[:, 1], ranges[:, 2], highest)]
        single.append(ranges[ranges[:, 2] - ranges[:, 1] == 1])
        ranges = np.repeat(ranges[ranges[:, 2] - ranges[:, 1] > 1], 2, axis=0)
        ranges[::2, 2] = ranges[1::2, 1] = (ranges[::2, 1] + ranges[::2, 2]) // 2
    rows, pivots, _ = np.concatenate(single).T
    failing, working = states[rows, pivots].astype(int), top[pivots].astype(int)
    while len(wide := np.flatnonzero(working - failing > 1)):
        middle = (failing[wide] + working[wide]) // 2
        enough = works(rows[wide], pivots[wide], pivots[wide] + 1, middle.astype(np.uint16))
        working[wide[enough]], failing[wide[~enough]] = middle[enough], middle[~enough]
    places = trials.model.first_level[pivots] + working
    return places[~unsure[rows]], int(unsure.sum())


def _measures(
    network: Network, columns: list[tuple[int, list[int]]], trials: Trials, tally: Tally,
    unreliability: float,
) -> list[Importance]:  # fmt: skip
    first, mass, samples = trials.model.first_level, tally.strata.mass, tally.samples
    places = np.concatenate([np.zeros(0, int), *(places for places, _ in tally.extras)])
    counts = np.bincount(places, minlength=first[-1])
    unsure = tally.undecided + sum(count for _, count in tally.extras)

    def interval(hits: np.ndarray, miss: float | np.ndarray) -> np.ndarray:
        return mass * np.array(clopper_pearson(hits, hits + unsure, samples, miss))

    # A part is never pivotal at its lowest level. Its other levels share the risk of a miss.
    below, steps = trials.graph.below, np.repeat(np.maximum(1, np.diff(first) - 1), np.diff(first))
    scale = np.divide(1, below, np.zeros(len(below)), where=below > 1e-300)
    sampled = np.minimum(1, mass * counts / samples * scale).tolist()
    birnbaum = np.add.reduceat(interval(counts, MISS / steps) * scale, first[:-1], axis=1)
    improvement = interval(np.add.reduceat(counts, first[:-1]), MISS)
    found = {
        i: (
            dict(zip(levels[1:], sampled[first[column] + 1 : first[column + 1]], strict=True)),
            tuple(np.minimum(1, birnbaum[:, column]).tolist()),
            tuple(improvement[:, column].tolist()),
        )
        for column, (i, levels) in enumerate(columns)
    }
    measures = []
    for i, part in enumerate(network.components):
        gains, *ends = found.get(i, ({}, (0.0, 0.0), (0.0, 0.0)))
        gains = dict.fromkeys(part.distribution.levels[1:], 0.0) | gains
        point = measures_of(part.id, part.distribution, gains, unreliability)
        measures.append(
            replace(
                point,
                birnbaum=min(1.0, point.birnbaum),
                birnbaum_interval=ends[0],
                improvement_interval=ends[1],
            )
        )
    return measures
