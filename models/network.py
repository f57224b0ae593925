"""A network with its demands, its limits and, optionally, a design problem: an instance."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Self, Unpack

from flowcert.models.capacity import UNLIMITED, Capacity
from flowcert.models.components import (
    OF_ENTRIES,
    OF_SLOTS,
    C,
    Commodity,
    Component,
    Edge,
    Node,
    changed,
    set_fields,
    with_capacity,
)
from flowcert.models.errors import InputError, located, shown, unknown
from flowcert.models.keywords import FlowLimits
from flowcert.models.problems import PricedProblem, Problem, SelectionProblem
from flowcert.models.values import FrozenDict, Number, exact, identifier, point

__all__ = ["Network", "changed"]

# The fields of a network and its parts that every method honours, or that cannot affect it.
BASIC_FIELDS = frozenset(
    {"edges", "nodes", "commodities", "directed", "problem", "name", "description", "positions"}
    | {"id", "start", "end", "capacity", "cost", "weight", "lead_time", "availability"}
    | {"supply", "demand", "node_names"}
    | {"edge_components", "node_components", "target", "max_units", "at_most", "count"}
    # What a design is bought by. It says nothing of flows, and other kinds of problem refuse it.
    | {"price", "uses", "stock", "length", "candidates", "copies"}
    | {"components", "mix", "price_limit", "limits"}
)
_OF_PRICES = frozenset(OF_ENTRIES + OF_SLOTS)
_IN_EVERY_DIGEST = {"commodities", "budget", "deadline"}


class NetworkParts(FlowLimits, total=False):
    edges: Iterable[Edge]
    commodities: Iterable[Commodity]
    directed: bool
    nodes: Iterable[Node]
    problem: Problem | None
    name: str
    description: str
    positions: Mapping[Any, Any] | None
    node_names: Mapping[Any, str] | None


@dataclass(frozen=True, init=False, repr=False)
class Network:
    """A checked, immutable instance.

    Every edge has its own `directed`. A listed node without a capacity is unlimited, unless the
    problem supplies its capacity. `positions` says where to draw some or all nodes, as (x, y) with
    x to the east and y to the north, and `node_names` what to write beside their ids. These two
    take no part in equality or the digest. `budget` is the most that a flow may cost, and
    `deadline` the time by which it must arrive.
    """

    edges: tuple[Edge, ...]
    commodities: tuple[Commodity, ...]
    nodes: tuple[Node, ...]
    directed: bool
    budget: Fraction | None
    deadline: Fraction | None
    problem: Problem | None
    name: str
    description: str
    positions: Mapping[str, tuple[float, float]] = field(compare=False)
    node_names: Mapping[str, str] = field(compare=False)

    def __init__(
        self,
        edges: Iterable[Edge],
        commodities: Iterable[Commodity],
        *,
        directed: bool,
        nodes: Iterable[Node] = (),
        budget: Number | None = None,
        deadline: Number | None = None,
        problem: Problem | None = None,
        name: str = "",
        description: str = "",
        positions: Mapping[Any, Any] | None = None,
        node_names: Mapping[Any, str] | None = None,
    ) -> None:
        set_fields(
            self,
            edges=tuple(changed(e, directed=directed) if e.directed is None else e for e in edges),
            commodities=tuple(commodities),
            nodes=tuple(nodes),
            directed=directed,
            budget=None if budget is None else exact(budget, "budget"),
            deadline=None if deadline is None else exact(deadline, "deadline"),
            problem=problem,
            name=name,
            description=description,
        )
        supplied = {part.id for part in problem.supplies(self)} if problem else set()
        set_fields(
            self,
            edges=tuple(_settled(edge, edge.id in supplied) for edge in self.edges),
            nodes=tuple(_settled(node, node.id in supplied) for node in self.nodes),
            positions=self._by_node(positions, point, "positions"),
            node_names=self._by_node(node_names, str, "node_names"),
        )
        self._check_components(supplied)
        self._check_commodities()
        self._check_unrated([*self.components, *self._entries_in_use()])
        if problem is not None:
            with located("problem"):
                if not self.total_demand:
                    raise InputError("the demand is 0, so there is nothing to design")
                if self.demand_curve and not isinstance(problem, PricedProblem):
                    cause = "cannot take a 'demand_curve': give one demand"
                    raise InputError(f"the {problem.kind} problem {cause}")
                problem.check(self)

    def __repr__(self) -> str:
        kind = f", {self.problem.kind} problem" if self.problem else ""
        return f"<Network {self.name!r}: {len(self.edges)} edges, {len(self.vertices)} nodes{kind}>"

    @property
    def components(self) -> tuple[Component, ...]:
        """The edges, then the listed nodes. Every vector of loads or capacities has this order."""
        return self.edges + self.nodes

    @cached_property
    def index(self) -> Mapping[str, int]:
        """Each component's place in `components`, by id."""
        return {component.id: i for i, component in enumerate(self.components)}

    @cached_property
    def node_index(self) -> Mapping[str, int]:
        """Each listed node's place in `components`. An unlisted node may share an edge's id."""
        return {node.id: i for i, node in enumerate(self.nodes, len(self.edges))}

    @cached_property
    def vertices(self) -> tuple[str, ...]:
        """All nodes, listed or not, in order of first mention."""
        ends = [end for edge in self.edges for end in (edge.start, edge.end)]
        return tuple(dict.fromkeys(ends + [node.id for node in self.nodes]))

    @property
    def active(self) -> list[Commodity]:
        """The commodities that have some demand."""
        return [commodity for commodity in self.commodities if commodity.total]

    @cached_property
    def features(self) -> frozenset[str]:
        """What it has beyond one commodity's maximum flow: each method lists those it supports.

        They are "commodities", if there are several, and the name of every field that is set and
        is not among BASIC_FIELDS, so that a new field cannot be overlooked.
        """
        records: list[Any] = [self, *self.commodities, *self.components]
        records += [self.problem, *self.problem.entries()] if self.problem else []
        kinds = set(map(type, records))
        extra = {kind: {field.name for field in fields(kind)} - BASIC_FIELDS for kind in kinds}
        values = ((name, getattr(x, name)) for x in records for name in extra[type(x)])
        found = {name for name, value in values if value is not None and value is not False}
        return frozenset(found | ({"commodities"} if len(self.commodities) > 1 else set()))

    @property
    def total_demand(self) -> int:
        return sum(commodity.total for commodity in self.commodities)

    @property
    def demand_curve(self) -> Mapping[int, Fraction] | None:
        """The durations by demand, if its only commodity has them."""
        return self.commodities[0].demand_curve

    @property
    def steps(self) -> tuple[tuple[Fraction, "Network"], ...]:
        """Each demand of the curve, rising: its share of the time, and the network at that demand.

        A demand may be 0, even with a problem. Without a curve the network is its own one step.
        """
        return self._steps if self.demand_curve else ((Fraction(1), self),)

    @cached_property
    def _steps(self) -> tuple[tuple[Fraction, "Network"], ...]:
        first, curve = self.commodities[0], self.demand_curve or {}
        period, steps = sum(curve.values()), []
        for demand, duration in curve.items():
            step = object.__new__(type(self))  # What holds at the greatest demand needs no check.
            flow = Commodity(
                first.id, supply=first.supply, demand=dict.fromkeys(first.demand, demand)
            )
            set_fields(step, **{f.name: getattr(self, f.name) for f in fields(self)})
            set_fields(step, commodities=(flow,))
            steps.append((duration / period, step))
        return tuple(steps)

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of all that affects answers: not the name, description or file's spelling."""
        # Where the design gives the capacity, an availability does not act on the stated one.
        supplied = {part.id for part in self.problem.supplies(self)} if self.problem else ()
        edges, nodes = (
            [
                changed(p, capacity=p.capacity.when_up(1)) if p.capacity and p.id in supplied else p
                for p in parts
            ]
            for parts in (self.edges, self.nodes)
        )
        content: list[Any] = [edges, nodes, self.commodities, self.budget, self.deadline]
        # Any further field of the network takes part where it is set, so old digests stay valid.
        further = self.features & {field.name for field in fields(self)} - _IN_EVERY_DIGEST
        content += [{name: getattr(self, name)} for name in sorted(further)]
        problem = self.problem and [self.problem.kind, self.problem]
        text = json.dumps([content, problem], default=_canonical, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def replace(self, **changes: Unpack[NetworkParts]) -> Self:
        """A checked copy with some of the constructor's arguments replaced."""
        parts: dict[str, Any] = {f.name: getattr(self, f.name) for f in fields(self)}
        return type(self)(**{**parts, **changes})

    def with_components(self, components: Iterable[Component]) -> "Network":
        """The network to evaluate once a design has filled in `components`, in the same order."""
        parts, split = tuple[Any, ...](components), len(self.edges)
        return self.replace(edges=parts[:split], nodes=parts[split:], problem=None)

    def check_rates(self, component: Component) -> None:
        """Raise InputError if a cost or weight names a commodity that the network lacks."""
        for key, rate in (("cost", component.cost), ("weight", component.weight)):
            if not isinstance(rate, Fraction):
                known = [commodity.id for commodity in self.commodities]
                for name in rate.keys() - known:
                    raise InputError(unknown("commodity", name, known), f"{component.label}, {key}")

    def _by_node(self, given: Mapping[Any, Any] | None, read: Any, place: str) -> Mapping[str, Any]:
        """The values that are usable, and belong to a node of this network."""
        values = {identifier(node, place): read(x) for node, x in (given or {}).items()}
        nodes = self.vertices if values else ()
        return FrozenDict({node: x for node in nodes if (x := values.get(node))})

    def _check_components(self, supplied: set[str]) -> None:
        if not self.edges:
            raise InputError("a network needs at least one edge", "edges")
        seen: set[str] = set()
        for component in self.components:
            if component.id in seen:
                raise InputError("duplicate id among edges and listed nodes", component.label)
            seen.add(component.id)
            if component.capacity is None and component.id not in supplied:
                hint = ", or a selection problem" if component.candidates else ""
                hint = ", or 'candidates'" if isinstance(self.problem, SelectionProblem) else hint
                raise InputError(f"needs a 'capacity'{hint}", component.label)
            if not _OF_PRICES.isdisjoint(vars(component)):
                self._check_priced_keys(component, bool(supplied))
            self.check_rates(component)
        # A listed node that nothing touches is nearly always a misspelt id.
        touched = dict.fromkeys(end for edge in self.edges for end in (edge.start, edge.end))
        terminals = {n for c in self.commodities for n in c.terminals}
        for node in self.nodes:
            if node.id not in touched and node.id not in terminals:
                raise InputError(
                    f"no edge touches it: {unknown('node', node.id, touched)}", "nodes"
                )

    def _check_priced_keys(self, component: Component, designed: bool) -> None:
        for key in component.given(OF_ENTRIES):
            cause = "belongs to an entry of a catalog, not to an edge or node"
            raise InputError(cause, f"{component.label}, {key}")
        chooses = component.given(("candidates", "copies"))
        if chooses and designed and not isinstance(self.problem, SelectionProblem):
            cause = "only a selection problem has 'candidates' and 'copies'"
            raise InputError(cause, component.label)

    def _entries_in_use(self) -> list[Component]:
        """The catalogs' entries. Those of a selection are as they work in each slot."""
        problem = self.problem
        if not isinstance(problem, SelectionProblem):
            return list(problem.entries() if problem else ())
        unrated = {entry.id: entry for entry in problem.components if entry.rating == "unknown"}
        return [
            changed(unrated[name], weight=slot.weight, lead_time=slot.lead_time)
            for slot in problem.supplies(self)
            for name in slot.candidates
            if name in unrated
        ]

    def _check_unrated(self, parts: list[Component]) -> None:
        """An availability without a capacity says nothing of loads above 1."""
        unrated = [part for part in parts if part.capacity and part.capacity.rating == "unknown"]
        if not unrated:
            return
        # A rate is at most the demand if the time to spare is a whole number.
        times = [] if self.deadline is None else [self.deadline, *(p.lead_time for p in parts)]
        for part in unrated:
            if self.total_demand > 1:
                why = f"the demand is {self.total_demand}"
            elif any(c.total and part.weight_of(c.id) > 1 for c in self.commodities):
                why = "its weight is above 1 (if that is a length, give --ignore weight)"
            elif any(time.denominator > 1 for time in times):
                why = "the deadline may need a higher rate"
            else:
                continue
            raise InputError(
                f"needs a 'capacity' (a whole number, or \"unlimited\"): an availability alone is "
                f"enough only for a demand of 1, and {why}",
                part.label,
            )

    def _check_commodities(self) -> None:
        if not self.commodities:
            raise InputError("a network needs at least one commodity", "commodities")
        seen: set[str] = set()
        vertices = set(self.vertices)
        for commodity in self.commodities:
            place = f"commodity {shown(commodity.id)}"
            if commodity.id in seen:
                raise InputError("duplicate id", place)
            seen.add(commodity.id)
            if commodity.demand_curve and len(self.commodities) > 1:
                raise InputError("with a 'demand_curve' it must be the only commodity", place)
            for node in commodity.terminals:
                if node not in vertices:
                    raise InputError(unknown("node", node, self.vertices), place)
            if self.deadline is not None and len(commodity.supply) + len(commodity.demand) > 2:
                raise InputError("under a deadline it must have one source and one sink", place)


def _settled(part: C, supplied: bool) -> C:
    """The component with the capacity that it has when it states none."""
    if supplied:
        return changed(part, capacity=None) if part.rating == "unknown" else part
    if part.capacity is None and isinstance(part, Node) and part.availability in (None, 1):
        return changed(part, capacity=UNLIMITED)
    return with_capacity(part)


def _canonical(value: Any) -> Any:
    # Hexadecimal, because Python refuses to print very long integers in decimal.
    if isinstance(value, Fraction):
        return f"{value.numerator:x}/{value.denominator:x}"
    if isinstance(value, Capacity):
        return [value.levels, [f"{share:x}" for share in value.odds]]
    assert is_dataclass(value)
    # Fields at None, False or their default are left out, so a new one keeps old digests valid.
    return {
        f.name: item
        for f in fields(value)
        if (item := getattr(value, f.name)) is not None and item is not False
        if f.default is MISSING or item != f.default
    }
