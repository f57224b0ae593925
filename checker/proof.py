"""Going through a proof file, region by region."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .counting import Setup
from .diagram import corner, diagram
from .flows import Network, Union
from .instance import PRICE, Instance
from .limits import MAX_WHOLE, Progress, Rejected, Unreadable, Work, room_for, within
from .linear import combine, narrow, narrow_counts
from .reading import Lines, integers, record, require, shown, spelt
from .region import Region, Row, Step, first_region, split
from .rows import jensen, plane
from .statement import Statement, bill, broken_limit, design_loads

TIGHTENING, ROWS = {"narrow": narrow, "diagram": diagram, "corner": corner}, {"jensen": jensen, "plane": plane}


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
        self.setup, self.finished, self.closed, self._in_a_row = setup, False, 0, 0
        self.region = None if setup.statement.trivial or (first := first_region(setup)).is_empty(setup) else first
        self.rows: dict[int, Row] = {}
        self._waiting: list[tuple[Region | None, int]] = []  # With the bytes held up to each
        self._union: tuple[bytes, Union] | None = None

    def take(self, step: Step) -> None:
        rule, setup, region = step.get("rule", ""), self.setup, self.region
        require(not self.finished, "the last region has been closed already")
        require(rule in ["split", "close", "combine", "exact", *TIGHTENING, *ROWS], "there is no such rule")
        self._in_a_row += 1
        within(self._in_a_row, 10_000, "steps without a split or close")
        if rule == "split":
            self._split(step)
        elif rule == "close":
            require(region is None, "the region has not been refuted")
            self.finished, self.closed = not self._waiting, self.closed + 1
            self.region = None if self.finished else self._waiting.pop()[0]
        elif region and rule in ROWS:
            id = int(integers([step.get("id")], "the id", 0, MAX_WHOLE - 1)[0])
            room_for((len(self.rows) + 1) * (region.least.size + setup.sums), "a region's rows")
            self.rows[id] = ROWS[rule](setup, region, step)
        elif region and rule == "exact":
            self._exact(region)
            self.region = None
        elif region:
            args = setup, region, step
            self.region = combine(*args, self.rows) if rule == "combine" else TIGHTENING[rule](*args)
        if rule in ("split", "close"):
            self.rows, self._in_a_row = {}, 0

    def _split(self, step: Step) -> None:
        within(len(self._waiting) + 1, 10_000, "splits within each other")
        before, held = self._waiting[-1] if self._waiting else (None, 0)
        region, second = self.region, None
        if region:
            self.setup.work.spend(50 + region.least.size / 100)
            self.region, second = (None if x.is_empty(self.setup) else x for x in split(self.setup, region, step))
            held += 16 * region.least.size + 32 * self.setup.sums + region.flows_left.size + 8 * len(region.flow_rows)
            if region.diagram and not (before and before.diagram is region.diagram):
                held += 24 * region.diagram.size + 200 * self.setup.tests
        within(held, 2**30, "bytes for the regions that wait")
        self._waiting.append((second, held))

    def _exact(self, region: Region) -> None:
        setup, instance, statement = self.setup, self.setup.instance, self.setup.statement
        setup.work.spend(200 + 5 * len(instance.members) * len(instance.keys) + region.least.size / 20)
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
        facts = f"price {spelt(price)}, and reliability {spelt(chance)} with its loads lowered"
        require(statement.too_unreliable(1 - chance), f"the region's design keeps the limits, with {facts}")


def verify(path: str | os.PathLike[str], progress: Progress | None = None) -> Report:
    """Checks a proof file, or raises Unreadable. `progress` gets a line of text now and then, and may raise."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        raise Unreadable("there is no such file, or it may not be read")
    # Infinities are used on purpose, and every conclusion needs a comparison that NaN fails.
    with open(path, "rb") as file, np.errstate(all="ignore"):
        lines = Lines(file)
        try:
            return _verify(lines, Work(progress), os.fstat(file.fileno()).st_size)
        except (Unreadable, Rejected) as error:
            raise Unreadable(f"line {lines.number}: {error}") from None


def _verify(lines: Lines, work: Work, size: int) -> Report:
    first = record(lines.read() or {}, "the first line", "format instance claim")
    require(type(first["format"]) is int and first["format"] == 1, "the format must be 1")
    statement = Statement(Network(Instance(first["instance"], work), work), first["claim"])
    walk, place, verified, free = None, "the claim", False, int(work.spent) + 3 * 10**7
    try:
        work.task, work.allowed = "evaluating the design", free
        optimal, reason = statement.check_design()
        while (step := lines.read()) is not None:
            work.allowed = free + 1000 * lines.packed
            work.task = f"checking line {lines.number:,} ({lines.packed / max(size, 1):.0%})"
            work.spend(20)
            place = f"rule {shown(step.get('rule'))}"
            if walk is None:
                walk = Walk(Setup(statement, step))
            else:
                walk.take(step)
        place = "the end of the file"
        require(walk.finished if walk else statement.trivial, "some regions have not been closed")
        verified = True
    except Rejected as error:
        optimal, reason = False, f"Not proved: line {lines.number}, {place}: {error}."
    counts = max(lines.number - 3, 0), walk.closed if walk else 0
    return Report(verified, optimal, reason, first["instance"], statement.instance.kind, first["claim"], *counts)


def why_beyond(instance: dict[str, Any], progress: Progress | None = None) -> str | None:
    """Why no proof about this instance could be checked, or None."""
    try:
        Network(Instance(instance, work := Work(progress)), work)
    except (Unreadable, Rejected) as error:
        return str(error)
    return None
