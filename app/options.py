"""Every option of the commands, with its description: see `models/keywords.py`.

None always means "as it is". An option without a placeholder is a switch, or has no flag.
"""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Annotated, Any, TypedDict

from flowcert.models.keywords import LIMITS, F, FlowLimits, spelt_out
from flowcert.models.values import CapacitySpec, Id, Number

FilePath = str | PathLike[str]


class Changes(FlowLimits, total=False):
    demand: Annotated[
        int | str | Sequence[int] | None,
        "The demand of every commodity, or one for each sink in order.",
        "N[,N...]",
    ]
    kind: Annotated[str | None, "Pose another kind of problem, or 'none'.", "KIND"]
    target: Annotated[Number | None, "The reliability to reach at the least total or price.", "R"]
    price_limit: Annotated[Number | None, "The most that a design may cost, or 'none'.", "PRICE"]
    limits: Annotated[
        Mapping[str, Number] | Sequence[str] | None,
        "The most that a design may use, as mass=170 or mass=none.",
        "NAME=MOST",
    ]
    max_units: Annotated[int | None, "Capacity problem: the most units on an edge.", "N"]
    count: Annotated[int | None, "Plans problem: the most flows.", "N"]
    at_most: Annotated[bool | None, "Allocation problem: let demand go unmet."]


class Reading(TypedDict, total=False):
    normalize: Annotated[bool | None, "Rescale rounded probabilities that miss 1."]
    encoding: Annotated[str | None, "For text that is not UTF-8, such as cp1252.", "NAME"]
    decimal: Annotated[str | None, "The decimal mark of tables: '.' or ','.", "MARK"]
    sheet: Annotated[str | None, "The sheet of a workbook that has several tables.", "NAME"]
    ignore: Annotated[Sequence[str] | None, "Columns or attributes to leave out.", "COLUMN"]
    column: Annotated[
        Mapping[str, str | int] | Sequence[str] | None,
        "Which column or attribute holds from, to, capacity and so on, as capacity=Rating.",
        "NAME=HEADING",
    ]
    unit: Annotated[Number | None, "Divide capacities, not demands, by this, rounding down.", "N"]
    availability: Annotated[Number | None, "The chance of being up, for edges without one.", "P"]
    merge_two_way: Annotated[bool | None, "Read an edge listed in both directions as one."]
    source: Annotated[Id | None, "For a topology: the source, by its id or name.", "NODE"]
    sink: Annotated[Id | None, "For a topology: the sink, by its id or name.", "NODE"]
    capacity: Annotated[CapacitySpec | None, "For a topology: the default capacity.", "P0,P1,..."]
    directed: Annotated[bool | None, "For a topology: whether edges are one-way."]


class Loading(Changes, Reading, total=False):
    pass


class Reporting(Loading, total=False):
    progress: Annotated[Callable[[str], None] | None, "Called with a line of text now and then."]


class Common(Reporting, total=False):
    time_limit: Annotated[float | None, "Seconds; then the best so far, with bounds.", "SECONDS"]
    memory_limit: Annotated[int | str | None, "Such as 2GB. Default: half the free RAM.", "SIZE"]


class Seeded(Common, total=False):
    seed: Annotated[int | None, "The seed of all random choices. Default: 0.", "N"]


class Estimating(Seeded, total=False):
    samples: Annotated[int | None, "The samples for an estimate. Default: as time allows.", "N"]


class Searching(Seeded, total=False):
    gap: Annotated[float | None, "Stop at this relative gap, such as 0.01.", "SHARE"]
    checkpoint: Annotated[FilePath | None, "Save progress in this file; resume from it.", "FILE"]
    checkpoint_interval: Annotated[float | None, "Seconds between saves. Default: 10.", "SECONDS"]
    workers: Annotated[int | None, "The local processes to use. Default: 1.", "N"]
    scheduler: Annotated[str | None, "The address of a Dask cluster to use.", "ADDRESS"]
    executor: Annotated[Any, "A concurrent.futures.Executor, or a Dask client, to use."]


class Tuning(Searching, total=False):
    population: Annotated[int | None, "GA: the size of a generation.", "N"]
    generations: Annotated[int | None, "GA: the most generations.", "N"]
    crossover: Annotated[float | None, "GA: the crossover rate.", "RATE"]
    mutation: Annotated[float | None, "GA: the mutation rate.", "RATE"]
    stall: Annotated[int | None, "GA: stop after so many generations without gain; 0: never.", "N"]
    steps: Annotated[int | None, "Search: the effort.", "N"]
    remove: Annotated[int | None, "Currents: the chains to remove.", "N"]


class Sweeping(Tuning, Estimating, total=False):
    pass


# What a design problem asks for, which is nothing to a command that only evaluates.
OF_PROBLEMS = ("target", "price_limit", "limits", "max_units", "count", "at_most")
SWEPT = ("demand", *LIMITS, "target", "price_limit")

# The commands' own arguments, in the same form. "command.name" is for one command alone.
_OWN: dict[str, tuple[Any, ...]] = {
    "instance": (str, "A file, or the name of a shipped instance.", "INSTANCE"),
    "design": (str, "Evaluate the network under this design, given as a claim.", "CLAIM"),
    "method": (str, "exact, ga or search; exhaustive (assignment); currents (routing).", "NAME"),
    "baseline.method": (str, "rsdp or inclusion-exclusion."),
    "engine": (str, "auto, points, sweep, boxes or sample.", "NAME"),
    "enumerate.engine": (str, "auto, milp or native.", "NAME"),
    "what": (str, "paths, flows, points (d-MPs) or upper-points (d-MCs).", "LIST"),
    "limit": (int, "Stop after so many items.", "N"),
    "count_only": (bool, "Only count the items."),
    "stream": (Callable, "Called with each batch of items, which are then not kept."),
    "claim": (str, "A file with a design, or with a table of many.", "CLAIM"),
    "claims": (str, "A file with a table of designs, or any iterable of claims."),
    "tradeoff.claims": (str, "A table of designs, to hold against the front.", "CLAIMS"),
    "cross_check": (bool, "Also recompute the reliability by MILP pool and fractions."),
    "proof": (str, "Write a proof file, which verify checks on its own.", "FILE"),
    "runs": (int, "Runs of each heuristic.", "N"),
    "methods": (str, "The heuristics to run. Default: all.", "NAME,..."),
    "over": (str, f"What to vary: {', '.join(SWEPT)} or limits:NAME.", "NAME"),
    "values": (str, "Such as 1,2,5 or 1:5 or 100:200:25, ends included.", "LIST"),
    "file": (str, "A .lp or .mps file to write.", "FILE"),
    "verify.file": (str, "A proof file, as solve and certify write it.", "FILE"),
    "verify.instance": (str, "Also check that the statement is about this instance.", "INSTANCE"),
    "name": (str, "The shipped instance to write out.", "NAME"),
    "path": (str, "A table of components."),
    "remove": (int, "The most chains to remove."),
}


def own_options(command: str) -> dict[str, tuple[Any, ...]]:
    return {key.removeprefix(f"{command}."): entry for key, entry in _OWN.items()}


def documented(function: F) -> F:
    """Let `help` show all of a public function's options."""
    own = {name: entry[1] for name, entry in own_options(function.__name__).items()}
    own["instance"] += " Or a Network, or a dict in the file format."
    own["claim"] += ' Or a result, a dict with a "design", or a bare design.'
    return spelt_out(function, own)
