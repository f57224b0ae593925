"""The design problems that can be posed on a network."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

from flowcert.models.capacity import MAX_BINOMIAL_UNITS
from flowcert.models.components import (
    OF_SLOTS,
    Component,
    amounts,
    changed,
    set_fields,
    with_capacity,
)
from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.values import Number, exact, probability, whole

if TYPE_CHECKING:
    from flowcert.models.network import Network


@dataclass(frozen=True)
class Problem:
    """A question about the best design. Each subclass is one `problem.kind`."""

    kind: ClassVar[str]

    @classmethod
    def required(cls) -> list[str]:
        """The constructor's arguments that have no default."""
        parameters = inspect.signature(cls).parameters.values()
        return [parameter.name for parameter in parameters if parameter.default is parameter.empty]

    def supplies(self, network: "Network") -> tuple[Component, ...]:
        """The components whose capacity comes from the design."""
        return ()

    def entries(self) -> tuple[Component, ...]:
        """All that its catalogs hold."""
        return ()

    def check(self, network: "Network") -> None:
        """Raise InputError if the problem cannot be posed on this network."""


@dataclass(frozen=True, init=False, kw_only=True)
class PricedProblem(Problem):
    """A problem whose designs are bought from catalogs.

    The prices may sum to `price_limit` at most, and what the entries use to `limits`, by name. The
    best design is the most reliable; with a `target`, the cheapest that is at least so reliable.
    """

    price_limit: Fraction | None = None
    limits: Mapping[str, Fraction] | None = None
    target: Fraction | None = None

    def _set_terms(self, price_limit: Any, limits: Any, target: Any) -> None:
        set_fields(
            self,
            price_limit=None if price_limit is None else exact(price_limit, "price_limit"),
            limits=None if limits is None else amounts(limits, "limits") or None,
            target=None if target is None else probability(target, "target"),
        )

    def check(self, network: "Network") -> None:
        used = dict.fromkeys(name for entry in self.entries() for name in entry.uses)
        for name in self.limits or ():
            if name not in used:
                hint = f": {unknown('name', name, used)}" if used else ""
                raise InputError(f"no component uses {shown(name)}{hint}", "limits")


def _check_catalog(catalog: Iterable[Component], key: str, network: "Network") -> None:
    seen: set[str] = set()
    for component in catalog:
        if component.id in seen:
            raise InputError(f"duplicate id {shown(component.id)}", key)
        seen.add(component.id)
        if component.capacity is None:
            raise InputError(f"{component.label} needs a capacity", key)
        for name in component.given(OF_SLOTS):
            cause = "belongs to an edge or node, not to an entry of a catalog"
            raise InputError(cause, f"{key}, {component.label}, {name}")
        network.check_rates(component)


def _assignable(component: Component) -> Component:
    """A stock of 1 is the default here, so that stating it makes no other instance."""
    return with_capacity(changed(component, stock=None) if component.stock == 1 else component)


@dataclass(frozen=True, init=False)
class AssignmentProblem(PricedProblem):
    """Give every edge, and with `node_components` every listed node, an entry of a catalog.

    An entry serves one slot, or as many as its `stock`. The prices may sum to `price_limit` at
    most, and the `uses` to `limits`. With a `target`, the cheapest design that reaches it is best.
    """

    kind = "assignment"
    edge_components: tuple[Component, ...]
    node_components: tuple[Component, ...] | None

    def __init__(
        self,
        edge_components: Iterable[Component],
        node_components: Iterable[Component] | None = None,
        *,
        price_limit: Number | None = None,
        limits: Mapping[str, Number] | None = None,
        target: Number | None = None,
    ) -> None:
        nodes = None if node_components is None else tuple(map(_assignable, node_components))
        edges = tuple(map(_assignable, edge_components))
        set_fields(self, edge_components=edges, node_components=nodes)
        self._set_terms(price_limit, limits, target)

    def entries(self) -> tuple[Component, ...]:
        return self.edge_components + (self.node_components or ())

    def supplies(self, network: "Network") -> tuple[Component, ...]:
        return network.edges if self.node_components is None else network.components

    def check(self, network: "Network") -> None:
        for key, catalog, slots in (
            ("edge_components", self.edge_components, network.edges),
            ("node_components", self.node_components, network.nodes),
        ):
            if catalog is None:
                continue
            if (count := sum(entry.in_stock(len(slots)) for entry in catalog)) < len(slots):
                raise InputError(f"too few components: {count} for {len(slots)} slots", key)
            _check_catalog(catalog, key, network)
        super().check(network)


@dataclass(frozen=True, init=False)
class SelectionProblem(PricedProblem):
    """Give every edge or listed node that has `candidates` some of them, in parallel.

    They are ids of `components`, which bring only capacity, price and uses. Without `mix`, a slot's
    elements are all alike. The prices may sum to `price_limit` at most, and the `uses` to `limits`.
    With a `target`, the cheapest design that reaches it is best.
    """

    kind = "selection"
    components: tuple[Component, ...]
    mix: bool

    def __init__(
        self,
        components: Iterable[Component],
        *,
        mix: bool | None = True,
        price_limit: Number | None = None,
        limits: Mapping[str, Number] | None = None,
        target: Number | None = None,
    ) -> None:
        if mix not in (None, True, False):
            raise InputError(f"expected true or false, got {shown(mix)}", "mix")
        catalog = tuple(map(with_capacity, components))
        set_fields(self, components=catalog, mix=mix is None or bool(mix))
        self._set_terms(price_limit, limits, target)

    def entries(self) -> tuple[Component, ...]:
        return self.components

    def supplies(self, network: "Network") -> tuple[Component, ...]:
        return tuple(part for part in network.components if part.candidates)

    def check(self, network: "Network") -> None:
        _check_catalog(self.components, "components", network)
        priced = any(entry.price for entry in self.components)
        for entry in self.components:
            if entry.stock not in (None, "unlimited"):
                cause = "the stock is unlimited in a selection problem"
                raise InputError(cause, f"components, {entry.label}, stock")
            if entry.cost != 0 and not priced:
                cause = "a slot keeps its own cost of flow; what is paid once is the 'price'"
                raise InputError(cause, f"components, {entry.label}, cost")
        if not (slots := self.supplies(network)):
            raise InputError("no edge or listed node has 'candidates'")
        known = {entry.id: entry for entry in self.components}
        for slot in slots:
            for name in slot.candidates:
                if name not in known:
                    raise InputError(unknown("component", name, known), f"{slot.label}, candidates")
        super().check(network)


@dataclass(frozen=True, init=False)
class CapacityProblem(Problem):
    """Find the least total of units whose reliability reaches `target`."""

    kind = "capacity"
    target: Fraction
    max_units: int | None

    def __init__(self, target: Number, max_units: int | None = None) -> None:
        most = None if max_units is None else whole(max_units, "max_units", least=1)
        set_fields(self, target=probability(target, "target"), max_units=most)

    def most_units(self, network: "Network") -> int:
        """The most units that one edge may get."""
        return self.max_units or network.total_demand

    def supplies(self, network: "Network") -> tuple[Component, ...]:
        return network.edges

    def check(self, network: "Network") -> None:
        for edge in network.edges:
            if edge.availability is None:
                raise InputError(f"{edge.label} needs an 'availability'")
        if self.most_units(network) > MAX_BINOMIAL_UNITS:
            raise InputError(
                f"an edge can have at most {MAX_BINOMIAL_UNITS} units; set or lower 'max_units'"
            )


@dataclass(frozen=True)
class AllocationProblem(Problem):
    """Find the flow that is most likely to be carried. `at_most` lets demand go unmet."""

    kind = "allocation"
    at_most: bool = False

    def check(self, network: "Network") -> None:
        if self.at_most and network.deadline is not None:
            raise InputError("'at_most' cannot be combined with a deadline")


@dataclass(frozen=True)
class RoutingProblem(Problem):
    """Find the routing, one path per commodity under a deadline, most likely to be carried."""

    kind = "routing"

    def check(self, network: "Network") -> None:
        if network.deadline is None:
            raise InputError("a routing problem needs a 'deadline'")


@dataclass(frozen=True)
class PlansProblem(Problem):
    """Find at most `count` flows, so that at least one is most likely to be carried."""

    kind = "plans"
    count: int

    def __post_init__(self) -> None:
        set_fields(self, count=whole(self.count, "count", least=1))


PROBLEMS: dict[str, type[Problem]] = {
    problem.kind: problem
    for problem in (
        AssignmentProblem,
        SelectionProblem,
        CapacityProblem,
        AllocationProblem,
        RoutingProblem,
        PlansProblem,
    )
}
