"""Splitting a region where its bound gives away most. Any split covers it: numbers only steer."""

import math

import numpy as np

from flowcert.exact.assignment.proof.budget_branching import Covers
from flowcert.exact.assignment.proof.jensen import LogBound
from flowcert.exact.assignment.proof.mccormick import place_of, plane_under
from flowcert.exact.assignment.proof.region import AFFORDABLE, OPEN, OVER_BUDGET, RUNG, Region
from flowcert.exact.assignment.proof.relaxation import Relaxation
from flowcert.exact.diagrams.binary import unreliability
from flowcert.exact.runtime.margins import DIAGRAM_SAFETY, LACKING_HAZARD

MOST_FLOWS, TRIED_HAZARDS = 32, 8
# Shares of the largest hazard: above the first one is likely, below the second all weigh alike.
LIKELY, RARE = 0.2, 0.01
# How far a split lies from a hazard's mean toward the geometric mean of its spread. A plane is
# exact at the split, while the log bound needs the spread parted.
LEAN_FOR_PLANES, LEAN_FOR_LOGS = 0.3, 1.0
# A split on a hazard also settles flows, so it goes first unless the budget matters far more.
# Near a target, probing closes its parts so soon that it goes first more often still.
BUDGET_WEIGHT, BUDGET_WEIGHT_NEAR_TARGET = 0.1, 0.04
# A loss below this share of the gap is not worth a split.
LEAST_SHARE = 0.1
# With this share of the flows over the budget, a target leaves that share of the gap in log U.
TIGHT_SHARE, TARGET_GAP = 2 / 3, 1 / 7
# With more slots than this, and a gap wider than so many rungs, those lead up to that target.
LADDER_SLOTS, RUNGS = 12, 10
# Under a limit, targets leave these shares of a gap in log U that is at least so wide.
PRICED_GAPS, WIDE_GAP = (0.4, TARGET_GAP), 0.2
# A limit favours cheap components that lack a level. This count of them at the centre is split off.
LACKING_COUNT = 1e-3


def split(relaxation: Relaxation, covers: Covers | None) -> list[Region]:
    """The parts of a region that holds more than one design. Losses are compared as logarithms."""
    region, limits = relaxation.region, relaxation.limits
    counts, bound = relaxation.bound_at(region.centre)
    sums = np.clip(relaxation.model.sums.at(counts), limits.low, limits.high)
    hazards = sums[: relaxation.hazards]
    value = unreliability(relaxation.tests, hazards)
    least = LEAST_SHARE * log_ratio(relaxation.cutoff, region.bound)
    if bound is None:
        curved = log_ratio(value, region.bound)
        losses = hazards * (limits.low == 0)[: len(hazards)]
    else:
        curved, losses = bound.losses.sum(), bound.losses
    if covers is not None:
        # By how much each flow without a verdict is over the budget, and 0 for the rest.
        # The centre may break the verdicts, so the costs are those of the program's solution.
        flows, allowed = relaxation.flows, relaxation.allowed
        solved = np.clip(relaxation.model.sums.at(relaxation.counts), limits.low, limits.high)
        costs = solved[len(hazards) :]
        excess = (flows.units @ costs - flows.limit * (1 + 1e-6)) * (region.verdicts == OPEN)
        tests = flows.tests(allowed & (excess <= 0), relaxation.watch)
        true = unreliability(tests, hazards)
        weight = BUDGET_WEIGHT_NEAR_TARGET if region.near_target else BUDGET_WEIGHT
        if log_ratio(true, value) > (curved / weight if curved > least else least):
            wanted = min(relaxation.cutoff - region.bound, true - value)
            return _by_flows(region, covers.choose(hazards, excess, allowed, wanted)[:MOST_FLOWS])
    if min(curved, _plane_loss(relaxation.tests, hazards, *relaxation.box)) > least:
        losses = losses * (limits.low < limits.high * (1 - 1e-9))[: len(hazards)]
        if losses.any():
            if _planes_suffice(relaxation, hazards, losses):
                f, lean = _best_for_planes(relaxation, hazards, losses), LEAN_FOR_PLANES
            else:
                # A chain's hazards rise and fall together, so a split narrows the others too.
                chain = relaxation.model.sums.chain[: len(losses)]
                by_chain = np.bincount(chain, losses / losses.max())[chain]
                f, lean = int(np.argmax(losses * by_chain)), LEAN_FOR_LOGS
            return _by_hazard(relaxation, bound, f, hazards[f], lean)
    return _by_count(region, relaxation.counts, bound)


def by_target(relaxation: Relaxation, gap: float = 0.0) -> list[Region]:
    """The designs between rising targets, under a limit or a tight budget. Else nothing.

    Such a proof may well not end. Probing against a target cuts off more than against the cutoff,
    so the bound gets there sooner, for some work that is done twice if the proof does end.
    """
    region, flows, cutoff = relaxation.region, relaxation.flows, relaxation.cutoff
    if not 0 < region.bound < cutoff < 1:
        return []
    costs = relaxation.model.sums.at(relaxation.counts)[relaxation.hazards :]
    shares: tuple[float, ...] = ()
    rungs = [region.bound]
    if len(flows.limit) and np.mean(flows.units @ costs > flows.limit) >= TIGHT_SHARE:
        shares = (TARGET_GAP,)
        wide = cutoff > RUNG**RUNGS * region.bound
        for _ in range(RUNGS if wide and len(relaxation.model.filled) > LADDER_SLOTS else 0):
            rungs.append(RUNG * rungs[-1])
    elif relaxation.limited and log_ratio(cutoff, region.bound) > WIDE_GAP:
        shares = PRICED_GAPS
    targets = [cutoff * (region.bound / cutoff) ** share for share in shares]
    targets = [rung for rung in rungs[1:] if RUNG * rung < targets[0]] + targets
    if relaxation.limited and gap:
        targets = [cutoff * (1 - 0.999 * gap)]
    parts = [region.copy()]
    for target in targets:
        if parts[-1].bound < target < cutoff:
            parts.append(region.copy())
            parts[-2].target = parts[-1].bound = target
    return parts if parts[1:] else []


def _planes_suffice(relaxation: Relaxation, hazards: np.ndarray, losses: np.ndarray) -> bool:
    """Whether a plane would lose far less than now, once the likely hazards are known.

    Then those multiply rare hazards that seldom multiply each other, and so need no splits.
    """
    tests, (low, high) = relaxation.tests, relaxation.box
    likely = _sizes(hazards) >= LIKELY
    left = _plane_loss(tests, hazards, *np.where(likely, hazards, (low, high)))
    now = _plane_loss(tests, hazards, low, high)
    return bool(2 * left < losses[~likely].sum() and 1.5 * left < now)


def _best_for_planes(relaxation: Relaxation, hazards: np.ndarray, losses: np.ndarray) -> int:
    """Of the hazards with large losses, the one that lifts the plane most when it is held fixed."""
    order = np.argsort(-losses * np.maximum(_sizes(hazards), RARE), kind="stable")[:TRIED_HAZARDS]

    def left(f: int) -> float:
        box = np.where(np.arange(len(hazards)) == f, hazards, relaxation.box)
        return _plane_loss(relaxation.tests, hazards, *box)

    return int(min(order[losses[order] > 0], key=left, default=np.argmax(losses)))


def _plane_loss(tests: np.ndarray, at: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    level, slopes = plane_under(tests, low, high, at)
    return log_ratio(unreliability(tests, at), level + slopes @ place_of(low, high, at))


def _sizes(hazards: np.ndarray) -> np.ndarray:
    """As shares of the largest, which counts up to 0.3."""
    return np.asarray(np.minimum(hazards / np.clip(hazards.max(), 1e-300, 0.3), 1.0))


def log_ratio(value: float, base: float) -> float:
    return math.log(max(value, 1e-300) / max(base, 1e-20 * value, 1e-300))


def _by_flows(region: Region, flows: np.ndarray) -> list[Region]:
    """By the first of these flows that a design can afford, if any."""
    parts, rest = [], region.copy()
    for flow in flows:
        parts.append(rest.copy())
        parts[-1].verdicts[flow], rest.verdicts[flow] = AFFORDABLE, OVER_BUDGET
    return [*parts, rest]


def _by_hazard(
    relaxation: Relaxation, bound: LogBound | None, f: int, mean: float, lean: float
) -> list[Region]:
    """Between the hazard's mean and the geometric mean of its spread, and clear of both ends."""
    below, above = relaxation.region.copy(), relaxation.region.copy()
    low, high = relaxation.limits.low[f], relaxation.limits.high[f]
    if low == 0:
        values = relaxation.model.sums.value[f]
        below.limits.high[f] = 0.0
        above.limits.low[f] = values[values > 0].min(initial=high) * DIAGRAM_SAFETY
        return [below, above]
    sums, lacking = relaxation.model.sums, LACKING_HAZARD - 0.5
    count = relaxation.region.centre[sums.chain[f]] @ (sums.value[f] > lacking)
    if relaxation.limited and low < lacking - 0.5 and high > lacking and count > LACKING_COUNT:
        below.limits.high[f] = above.limits.low[f] = lacking
        return [below, above]
    at = min(mean, 2.0) if low < 1.5 else mean
    if bound is not None and (size := bound.spread.facts["count"][f]):
        atoms = bound.spread.atoms[f, :size]
        typical = np.average(np.log(np.minimum(atoms["hazard"], 3.0)), weights=atoms["weight"])
        at = at ** (1 - lean) * math.exp(lean * typical)
    top = min(high, max(3.0, 2 * low))
    at = min(max(at, low**0.95 * top**0.05), low**0.05 * top**0.95)
    below.limits.high[f] = above.limits.low[f] = at
    return [below, above]


def _by_count(region: Region, counts: np.ndarray, bound: LogBound | None) -> list[Region]:
    """On the most fractional count, by the weight of its chain; failing that, on one in use."""
    least, most = region.limits.least, region.limits.most
    free, counts = most > least, np.clip(counts, least, most)
    prices = np.zeros(free.shape) if bound is None else bound.prices
    top = np.where(free, prices, -np.inf).max(axis=1)
    weight = np.maximum(top - np.where(free, prices, np.inf).min(axis=1), 1e-300)
    doubt = np.abs(counts - np.rint(counts)) + 1e-6 * (counts > least) + 1e-9
    score = doubt * free * (weight / weight.max() + 1e-9)[:, None]
    pair = np.unravel_index(np.argmax(score), score.shape)
    at = min(int(counts[pair] + 1e-6), most[pair] - 1)
    below, above = region.copy(), region.copy()
    below.limits.most[pair], above.limits.least[pair] = at, at + 1
    return [below, above]
