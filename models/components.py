"""What a network is made of: edges, listed nodes, catalog entries and commodities."""

from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Any, Literal, TypeVar

from flowcert.models.capacity import UNRATED, Capacity, Rating
from flowcert.models.errors import InputError, located, shown
from flowcert.models.values import (
    CapacitySpec,
    FrozenDict,
    Id,
    Number,
    RateSpec,
    exact,
    identifier,
    probability,
    whole,
)

Rate = Fraction | Mapping[str, Fraction]
C = TypeVar("C", bound="Component")

MAX_STEPS = 10_000
OF_ENTRIES, OF_SLOTS = ("price", "uses", "stock"), ("length", "candidates", "copies")


def set_fields(target: object, /, **values: object) -> None:
    """Fill a frozen dataclass from its own constructor."""
    for name, value in values.items():
        object.__setattr__(target, name, value)


def changed(component: C, **values: object) -> C:
    """A copy with some fields replaced. The values must already be in their exact types."""
    result = object.__new__(type(component))
    vars(result).update(vars(component), **values)
    return result


def with_capacity(component: C) -> C:
    """The component itself; but with only an availability, it carries one unit or none."""
    if component.capacity is not None or component.availability is None:
        return component
    return changed(component, capacity=UNRATED.when_up(component.availability))


def _by_id(values: Mapping[Any, Any], read: Any, place: str) -> FrozenDict[str, Any]:
    result = {identifier(k, place): read(v, f"{place} of {shown(k)}") for k, v in values.items()}
    if len(result) < len(values):
        raise InputError("names an id twice", place)
    return FrozenDict(result)


def _supply(value: Any, place: str) -> int | None:
    return None if value is None or value == "unlimited" else whole(value, place)


def _rate(value: Any, place: str) -> Rate:
    return _by_id(value, exact, place) if isinstance(value, Mapping) else exact(value, place)


def amounts(given: Any, place: str) -> FrozenDict[str, Fraction]:
    """Numbers by name, as in `uses` and `limits`."""
    if not isinstance(given, Mapping):
        raise InputError(
            f'expected amounts by name, as in {{"mass": 4}}, got {shown(given)}', place
        )
    # The digest ignores their order, so nothing that a checkpoint keeps may depend on it.
    return FrozenDict(sorted(_by_id(given, exact, place).items()))


def _items(given: Any, form: str, place: str) -> list[Any]:
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | Mapping | Set):
        raise InputError(f"expected {form}, got {shown(given)}", place)
    return list(given)


def read_candidates(given: Any, place: str = "") -> tuple[str, ...]:
    ids: dict[str, None] = {}
    for item in _items(given, "a list of ids", place):
        if (name := identifier(item, place)) in ids:
            raise InputError(f"names {shown(name)} twice", place)
        ids[name] = None
    return tuple(ids)


def read_copies(given: Any, place: str = "") -> tuple[int, int]:
    form = "the least and the most, as in [0, 2]"
    if len(pair := _items(given, form, place)) != 2:
        raise InputError(f"expected two numbers: {form}", place)
    least, most = (whole(count, place) for count in pair)
    if least > most:
        raise InputError(f"the least comes first, and {least} is more than {most}", place)
    return least, most


def read_demand_curve(given: Any) -> FrozenDict[int, Fraction]:
    """The steps that last at all, by rising demand."""
    place, steps = "demand_curve", dict[int, Fraction]()
    if not isinstance(given, Mapping):
        form = 'demands and their durations, as in {"100": 20, "40": 50}'
        raise InputError(f"expected {form}, got {shown(given)}", place)
    if len(given) > MAX_STEPS:
        raise InputError(f"more than {MAX_STEPS:,} steps, which is the limit", place)
    for key, duration in given.items():
        if (demand := whole(key, f"{place}, demand")) in steps:
            raise InputError(f"the demand {demand} is given twice", place)
        steps[demand] = exact(duration, f"{place}, duration of {demand}")
    if not any(steps.values()):
        raise InputError("needs a demand whose duration is above 0", place)
    return FrozenDict({demand: steps[demand] for demand in sorted(steps) if steps[demand]})


@dataclass(frozen=True, init=False)
class Component:
    """Anything with a random capacity. As it stands, an entry of a catalog.

    `capacity` takes any form of the file format, and is None where the problem supplies it.
    A whole number with an `availability` is that capacity with that probability, and otherwise 0.
    `cost` and `weight` are per unit of flow: a number, or a map by commodity. The weight is the
    capacity that a unit takes, and `lead_time` the time to pass, which counts under a deadline.

    An entry's `price`, and the amounts that it `uses` by name, are taken once each time it is
    chosen. `stock` is how often an assignment may choose it: by default once.

    A slot's `length` multiplies the price of what a design puts there. In a selection problem, an
    edge or node with `candidates` takes from `copies[0]` to `copies[1]` of them.
    """

    id: str
    capacity: Capacity | None
    cost: Rate
    weight: Rate
    lead_time: Fraction
    availability: Fraction | None
    _: KW_ONLY  # These are stored only where they are given: most large networks have none.
    price: Fraction = Fraction(0)
    uses: Mapping[str, Fraction] = FrozenDict()
    stock: int | Literal["unlimited"] | None = None
    length: Fraction = Fraction(1)
    candidates: tuple[str, ...] = ()
    copies: tuple[int, int] = (1, 1)

    def __init__(
        self,
        id: Id,
        capacity: CapacitySpec | None = None,
        *,
        cost: RateSpec = 0,
        weight: RateSpec = 1,
        lead_time: Number = 0,
        availability: Number | None = None,
        price: Number | None = None,
        uses: Mapping[str, Number] | None = None,
        stock: int | str | None = None,
        length: Number | None = None,
        candidates: Iterable[Id] | None = None,
        copies: Iterable[int] | None = None,
    ) -> None:
        set_fields(self, id=identifier(id, "id"))
        with located(self.label):
            with located("capacity"):
                set_fields(self, capacity=None if capacity is None else Capacity.of(capacity))
            if availability is not None:
                availability = probability(availability, "availability")
                set_fields(self, capacity=self.capacity and self.capacity.when_up(availability))
            set_fields(
                self,
                cost=_rate(cost, "cost"),
                weight=_rate(weight, "weight"),
                lead_time=exact(lead_time, "lead_time"),
                availability=availability,
            )
            if price is not None:
                set_fields(self, price=exact(price, "price"))
            if uses is not None:
                set_fields(self, uses=amounts(uses, "uses"))
            if stock is not None:
                count = _supply(stock, "stock")
                set_fields(self, stock="unlimited" if count is None else count)
            if length is not None:
                set_fields(self, length=exact(length, "length"))
            if candidates is not None:
                set_fields(self, candidates=read_candidates(candidates, "candidates"))
            if copies is not None:
                set_fields(self, copies=read_copies(copies, "copies"))

    def given(self, names: Iterable[str]) -> list[str]:
        """Those of OF_ENTRIES or OF_SLOTS that are not at their default."""
        own = vars(self)
        return [name for name in names if name in own and own[name] != getattr(Component, name)]

    @property
    def label(self) -> str:
        """How messages name it, such as "edge 'a1'"."""
        return f"{type(self).__name__.lower()} {shown(self.id)}"

    @property
    def distribution(self) -> Capacity:
        """The capacity, where it must be known."""
        if self.capacity is None:
            raise InputError("has no capacity until a design gives it one", self.label)
        return self.capacity

    @property
    def rating(self) -> Rating | None:
        """The single figure that, with the availability, gives the capacity; if there is one."""
        capacity, up = self.capacity, 1 if self.availability is None else self.availability
        return capacity.rating if capacity and capacity == capacity.when_up(up) else None

    def in_stock(self, most: int) -> int:
        """How often an assignment may use it, or `most` if that is less."""
        stock = 1 if self.stock is None else self.stock
        return most if stock == "unlimited" else min(most, stock)

    def cost_of(self, commodity: str) -> Fraction:
        cost = self.cost
        return cost if isinstance(cost, Fraction) else cost.get(commodity, Fraction(0))

    def weight_of(self, commodity: str) -> Fraction:
        weight = self.weight
        return weight if isinstance(weight, Fraction) else weight.get(commodity, Fraction(1))


@dataclass(frozen=True, init=False)
class Node(Component):
    """A node that limits flow or charges for it. Nodes that do neither need not be listed."""


@dataclass(frozen=True, init=False)
class Edge(Component):
    """A link from `start` to `end`. With `directed` None it follows the network's default.

    The other fields are those of `Component`.
    """

    start: str
    end: str
    directed: bool | None

    def __init__(
        self,
        id: Id,
        start: Id,
        end: Id,
        capacity: CapacitySpec | None = None,
        *,
        directed: bool | None = None,
        cost: RateSpec = 0,
        weight: RateSpec = 1,
        lead_time: Number = 0,
        availability: Number | None = None,
        length: Number | None = None,
        candidates: Iterable[Id] | None = None,
        copies: Iterable[int] | None = None,
        price: Number | None = None,
        uses: Mapping[str, Number] | None = None,
        stock: int | str | None = None,
    ) -> None:
        super().__init__(
            id,
            capacity,
            cost=cost,
            weight=weight,
            lead_time=lead_time,
            availability=availability,
            length=length,
            candidates=candidates,
            copies=copies,
            price=price,
            uses=uses,
            stock=stock,
        )
        with located(self.label):
            if directed not in (None, True, False):
                raise InputError(f"expected true or false, got {shown(directed)}", "directed")
            set_fields(
                self, start=identifier(start, "from"), end=identifier(end, "to"), directed=directed
            )


@dataclass(frozen=True, init=False)
class Commodity:
    """Units to send. Give `source` or `supply`, and `sink` with a number or `demand` as a map.

    Afterwards `supply` maps each source to its units (None: unlimited), and `demand` each sink to
    its units, which may be 0. No node is both.

    A `demand_curve`, with a `sink` and in place of `demand`, maps demands to their durations.
    Reliability is then the mean over them, and `demand` holds the greatest.
    """

    id: str
    supply: Mapping[str, int | None]
    demand: Mapping[str, int]
    demand_curve: Mapping[int, Fraction] | None = None

    def __init__(
        self,
        id: Id,
        source: Id | None = None,
        sink: Id | None = None,
        demand: int | Mapping[Any, int] | None = None,
        *,
        supply: Mapping[Any, int | str | None] | None = None,
        demand_curve: Mapping[Any, Number] | None = None,
    ) -> None:
        set_fields(self, id=identifier(id, "id"))
        with located(f"commodity {shown(self.id)}"):
            if (source is None) == (supply is None):
                raise InputError("give either 'source' or 'supply'")
            if demand_curve is not None:
                curve = read_demand_curve(demand_curve)
                if demand is None and sink is not None:
                    demand = max(curve)
                # A copy gives the demand in the form that it has afterwards.
                elif not isinstance(demand, Mapping) or list(demand.values()) != [max(curve)]:
                    raise InputError("give 'demand_curve' with a 'sink', in place of 'demand'")
                set_fields(self, demand_curve=curve if len(curve) > 1 else None)
            if demand is None or (sink is None) != isinstance(demand, Mapping):
                raise InputError("give 'sink' with a number as 'demand', or a map as 'demand'")
            if supply is None:
                supply = {identifier(source, "source"): None}
            if not isinstance(supply, Mapping):
                raise InputError("expected a map from node to units", "supply")
            sources = _by_id(supply, _supply, "supply")
            wanted = demand
            if not isinstance(wanted, Mapping):
                wanted = {identifier(sink, "sink"): whole(demand, "demand")}
            sinks = _by_id(wanted, whole, "demand")
            if not sources or not sinks:
                raise InputError("needs at least one source and one sink")
            for node in sources:
                if node in sinks:
                    raise InputError(f"node {shown(node)} is both a source and a sink")
            set_fields(self, supply=sources, demand=sinks)

    @property
    def total(self) -> int:
        """The units that all its sinks need."""
        return sum(self.demand.values())

    @property
    def terminals(self) -> tuple[str, ...]:
        return (*self.supply, *self.demand)

    def renamed(self, source: Callable[[str], str], sink: Callable[[str], str]) -> "Commodity":
        """The same commodity, with other names for its sources and sinks."""
        supply = {source(node): units for node, units in self.supply.items()}
        demand = {sink(node): units for node, units in self.demand.items()}
        if len(supply) + len(demand) < len(self.terminals):
            raise InputError("names a node twice", f"commodity {shown(self.id)}")
        return Commodity(self.id, supply=supply, demand=demand, demand_curve=self.demand_curve)
