"""Going through a proof file, region by region."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import limits
from .counting import Setup
from .diagram import corner, diagram
from .flows import Network
from .instance import PRICE, Instance
from .limits import MAX_WHOLE, Progress, Rejected, Unreadable, Work, require, room_for, within
from .linear import combine, narrow, narrow_counts
from .reading import Lines, integers, record, shown, spelt
from .region import Region, Row, Step, first_region, split
from .reliability import Union
from .rows import jensen, plane
from .statement import Statement, bill, broken_limit, design_loads

# Each rule's required fields, and its optional ones.
FIELDS = {
    "split": ("rule", "count at sum high low flow"),
    "close": ("rule", ""),
    "narrow": ("rule", "counts sums"),
    "diagram": ("rule root nodes", ""),
    "corner": ("rule", "counts sums"),
    "jensen": ("rule id odds", "spread"),
    "plane": ("rule id near", ""),
    "combine": ("rule", "rows limits flows stock links counts sums"),
    "exact": ("rule", ""),
}


@dataclass(frozen=True)
class Report:
    """The verdict. `instance` and `claim` are those of the first line, with exact Decimals."""

    verified: bool
    optimal: bool
    reason: str
    instance: dict[str, Any]
    kind: str
    claim: dict[str, Any]
    steps: int
    regions: int


class Walk:
    """The present region and those that wait. A refuted region is None."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.finished, self.closed = setup, False, 0
        nothing_to_refute = setup.statement.strict and setup.statement.ceiling <= 0
        self.region = None if nothing_to_refute else self._unless_empty(first_region(setup))
        self.rows: dict[int, Row] = {}
        self._waiting: list[tuple[Region | None, int]] = []  # With the bytes held up to each
        self._in_a_row = 0
        self._union: tuple[bytes, Union] | None = None

    def take(self, step: Step) -> None:
        rule, setup, region = step.get("rule"), self.setup, self.region
        require(not self.finished, "the last region has been closed already")
        require(type(rule) is str and rule in FIELDS, "there is no such rule")
        record(step, "this step", *FIELDS[step["rule"]])
        self._in_a_row += 1
        within(self._in_a_row, limits.MAX_STEPS_IN_A_ROW, "steps without a split or close")
        if rule in ("split", "close"):
            self.rows, self._in_a_row = {}, 0
            return self._split(step) if rule == "split" else self._close()
        if region is None:
            return None
        if rule in ("jensen", "plane"):
            id = int(integers([step["id"]], "the id", 0, MAX_WHOLE - 1)[0])
            room_for((len(self.rows) + 1) * (region.least.size + setup.sums), "a region's rows")
            self.rows[id] = (jensen if rule == "jensen" else plane)(setup, region, step)
        elif rule == "combine":
            self.region = combine(setup, region, step, self.rows)
        elif rule == "exact":
            self._exact(region)
            self.region = None
        else:
            rules = {"narrow": narrow, "diagram": diagram, "corner": corner}
            self.region = rules[step["rule"]](setup, region, step)
        return None

    def _unless_empty(self, region: Region) -> Region | None:
        return None if region.is_empty(self.setup) else region

    def _split(self, step: Step) -> None:
        within(len(self._waiting) + 1, limits.MAX_DEPTH, "splits within each other")
        before, held = self._waiting[-1] if self._waiting else (None, 0)
        second = None
        if (region := self.region) is not None:
            self.setup.work.spend(50 + region.least.size / 100)
            self.region, second = map(self._unless_empty, split(self.setup, region, step))
            held += 2 * region.least.nbytes + 4 * region.low.nbytes + region.flows_left.nbytes
            held += 8 * len(region.flow_rows)
            if region.diagram and not (before and before.diagram is region.diagram):
                held += 24 * region.diagram.size + 200 * self.setup.tests
        within(held, limits.MAX_WAITING_BYTES, "bytes for the regions that wait")
        self._waiting.append((second, held))

    def _close(self) -> None:
        require(self.region is None, "the region has not been refuted")
        self.closed += 1
        self.finished = not self._waiting
        self.region = None if self.finished else self._waiting.pop()[0]

    def _exact(self, region: Region) -> None:
        setup, instance, statement = self.setup, self.setup.instance, self.setup.statement
        setup.work.spend(
            200 + 5 * len(instance.members) * len(instance.keys) + region.least.size / 20
        )
        # The second pass sees whether what the first has settled is beyond the stock.
        for _ in range(2):
            if (region := narrow_counts(setup, region)).is_empty(setup):
                return
        require((region.least == region.most).all(), "the region has more than one design")
        design = [next(iter(member.choices.values())) for member in instance.members]
        for group, counts in zip(setup.groups, region.least.astype(int), strict=True):
            for m, t in zip(group.slots, np.repeat(np.arange(len(counts)), counts), strict=True):
                design[m] = setup.types[group.catalog][t]
        price, bound = bill(instance, design, PRICE), statement.price_bound
        if broken_limit(instance, design) or (bound is not None and price >= bound):
            return
        loads = design_loads(setup.network, design)
        for members, thresholds in setup.chains:
            steps = np.array([0, *thresholds])
            loads[:, members] = steps[np.searchsorted(steps, loads[:, members], "right") - 1]
        if self._union is None or self._union[0] != loads.tobytes():
            self._union = loads.tobytes(), Union(loads, setup.network.sweep(), setup.work)
        chance = self._union[1].chance([x.capacity for x in design])
        if not statement.too_unreliable(1 - chance):
            raise Rejected(
                f"the region's design may be a counterexample: it keeps the limits, with price "
                f"{spelt(price)}, and has reliability {spelt(chance)} at the setup's thresholds"
            )


def verify(path: str | os.PathLike[str], progress: Progress | None = None) -> Report:
    """Checks a proof file. `progress` gets a line of text now and then, and may raise to stop.

    Raises Unreadable if the file cannot be read, or is beyond the checker's limits.
    """
    if not os.path.isfile(path):
        raise Unreadable("there is no such file")
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise Unreadable(f"the file cannot be opened: {error.strerror}") from None
    # Infinities are used on purpose, and every conclusion needs a comparison that NaN fails.
    with file, np.errstate(all="ignore"):
        lines = Lines(file)
        try:
            return _verify(lines, Work(progress), os.fstat(file.fileno()).st_size)
        except (Unreadable, Rejected) as error:
            raise Unreadable(f"line {lines.number}: {error}") from None


def _verify(lines: Lines, work: Work, size: int) -> Report:
    first = record(lines.read() or {}, "the first line", "format instance claim")
    require(type(first["format"]) is int and first["format"] == 1, "the format must be 1")
    statement = Statement(Network(Instance(first["instance"], work), work), first["claim"])
    walk, place, verified = None, "the claim", False
    free = int(work.spent) + limits.PROOF_WORK
    try:
        work.task, work.allowed = "evaluating the design", free
        optimal, reason = statement.check_design()
        while (step := lines.read()) is not None:
            work.allowed = free + limits.WORK_PER_BYTE * lines.packed
            work.task = f"checking line {lines.number:,} ({lines.packed / max(size, 1):.0%})"
            work.spend(20)
            place = f"rule {shown(step.get('rule'))}"
            if walk is None:
                walk = Walk(Setup(statement, step))
            else:
                walk.take(step)
        place = "the end of the file"
        require(walk and walk.finished, "some regions have not been closed")
        verified = True
    except Rejected as error:
        optimal, reason = False, f"Not proved: line {lines.number}, {place}: {error}."
    steps, regions = max(lines.number - 3, 0), walk.closed if walk else 0
    kind = statement.instance.kind
    return Report(
        verified, optimal, reason, first["instance"], kind, first["claim"], steps, regions
    )


def why_beyond(instance: dict[str, Any], progress: Progress | None = None) -> str | None:
    """Why no proof about this instance could be checked, or None."""
    work = Work(progress)
    try:
        Network(Instance(instance, work), work)
    except (Unreadable, Rejected) as error:
        return str(error)
    return None
