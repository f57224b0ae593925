"""What every command does around its computation: loading, limits, workers and the record."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Number
from typing import Any

from flowcert.exact.job import Job
from flowcert.exact.watch import Watch, uncounted
from flowcert.heuristics.settings import Settings
from flowcert.kinds import kind_of
from flowcert.loading import Instance, check_names, claim_options, given, load, origin
from flowcert.models.errors import InputError, located, shown
from flowcert.models.files.checkpoint import DEFAULT_INTERVAL, Checkpoint
from flowcert.models.network import Network
from flowcert.models.results import to_plain
from flowcert.models.values import exact, probability, whole
from flowcert.options import Loading
from flowcert.workers import executor_for

_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
_LEAST_MEMORY = 2**20


def _bytes(size: int | str | None) -> int | None:
    if size is None:
        return None
    match = re.fullmatch(r"(\d{1,18}(?:\.\d+)?) *([kmgt]?)(?:i?b)?", str(size).strip().lower())
    count = int(float(match[1]) * _UNITS[match[2]]) if match else 0
    if count < _LEAST_MEMORY:
        cause = f"expected a size of 1MB or more, such as 500MB or 2GB, got {shown(size)}"
        raise InputError(cause, "memory_limit")
    return count


def _seconds(value: Any, place: str) -> float | None:
    if value is None or value == math.inf:
        return None
    return float(min(exact(value, place), exact(10**12)))


def _recordable(value: Any) -> Any:
    """An option as JSON, which has no infinity."""
    is_infinite = isinstance(value, Number) and value == math.inf
    return str(value) if is_infinite else to_plain(value)


def with_any_demand(options: Mapping[str, Any]) -> Mapping[str, Any]:
    """For a command that varies the demand itself: a topology then need not be given one."""
    topology = options.get("source") is not None and options.get("demand") is None
    return {**options, "demand": 1} if topology else options


class Session:
    """One call of a command. `group` is the TypedDict of the options that it accepts."""

    def __init__(self, instance: Instance, options: Mapping[str, Any], group: Any, **own: Any):
        check_names(options, group)
        self.options = given(options, group)
        self.origin = origin(instance)
        time_limit = _seconds(options.get("time_limit"), "time_limit")
        memory_limit = _bytes(options.get("memory_limit"))
        self.seed = (
            whole(self.options.get("seed", 0), "seed") if "seed" in group.__annotations__ else None
        )
        self.settings = Settings(**given(options, Settings))
        self.network = load(instance, **given(options, Loading))
        self.read_options = claim_options(options)
        self._recorded = {
            name: _recordable(value)
            for name, value in (own | self.options).items()
            if value is not None and name not in ("progress", "executor", "seed")
        }
        self.watch = Watch(time_limit, memory_limit, options.get("progress"))

    @contextmanager
    def running(self) -> Iterator[Watch]:
        """Catch Ctrl-C, and name the instance in errors."""
        with self.watch.catching_interrupt(), located(file=self.origin):
            yield self.watch

    @contextmanager
    def searching(self) -> Iterator[Job]:
        """As `running`, with the checkpoint open and the workers started."""
        options = self.options
        gap = float(probability(options.get("gap", 0), "gap"))
        interval = _seconds(options.get("checkpoint_interval"), "checkpoint_interval")
        with uncounted():
            checkpoint = Checkpoint(
                options.get("checkpoint"),
                self.network.digest,
                DEFAULT_INTERVAL if interval is None else interval,
            )
        job = Job(self.watch, self.seed or 0, gap, checkpoint)
        sources = options.get("workers"), options.get("scheduler"), options.get("executor")
        with executor_for(*sources) as executor, self.running():
            yield replace(job, executor=executor)

    def evaluated(self, design: Any) -> Network:
        """The network with all capacities known, under `design` (a claim) if there is one."""
        network, problem = self.network, self.network.problem
        if design is not None:
            from flowcert.claims import open_claim

            kind = kind_of(network)
            return kind.built(open_claim(design, kind, self.read_options).design)
        if problem is not None and problem.supplies(network):
            raise InputError(
                f"the {problem.kind} problem chooses the capacities: use solve, or give a design"
            )
        return network

    def record(self) -> dict[str, Any]:
        """The fields that every result has."""
        seconds = self.watch.elapsed()
        return {
            "instance": self.network.name or self.origin,
            "digest": self.network.digest,
            "options": self._recorded,
            "seed": self.seed,
            "seconds": seconds,
        }
