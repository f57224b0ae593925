"""Turning records into components: defaults, shared capacities and rounded probabilities."""

import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from flowcert.models.capacity import MAX_BINOMIAL_UNITS, MAX_LEVELS, SUM_TOLERANCE, Capacity
from flowcert.models.components import Component, Edge, Node
from flowcert.models.errors import InputError, located, shown
from flowcert.models.files import limits
from flowcert.models.files.numerals import spelt_capacity
from flowcert.models.files.options import ReadOptions, listed, note
from flowcert.models.files.tables import Record, Role
from flowcert.models.network import Network
from flowcert.models.values import decimal, exact, identifier, whole

# Coarse digits could explain more than this, but a slip is then the likelier cause.
_MOST_ROUNDING = Fraction(5, 100)


class Builder:
    """Builds the components of one instance, and holds them to the limits together."""

    def __init__(self, options: ReadOptions) -> None:
        self._normalize = options.normalize
        self._count = 0
        self._squared_units = 0
        self._binomials: dict[str, Capacity] = {}
        self._rescaled: list[str] = []

    def defaults(self, values: Mapping[str, Any], place: str, file: str) -> dict[str, Any]:
        """Check default attributes once, so that a fault is not blamed on their first user."""
        values = dict(values)
        with located(place):
            if values.get("capacity") is not None:
                values["capacity"] = self._capacity(values["capacity"], place)
            try:
                Component(place, **{k: v for k, v in values.items() if k != "directed"})
            except InputError as error:
                raise InputError(error.cause, error.place.partition(", ")[2]) from None
        self._report(file)
        return values

    def given_defaults(
        self, values: Mapping[str, Any], edges: list[Record], file: str
    ) -> dict[str, Any]:
        """Defaults that come as options, where None is no value and a capacity may be text."""
        values = {key: value for key, value in values.items() if value is not None}
        if "capacity" in values and edges and all("capacity" in own for _, own in edges):
            note(file, "every edge has its own capacity, so the default is not used")
        if isinstance(values.get("capacity"), str):
            with located("default, capacity"):
                values["capacity"] = spelt_capacity(values["capacity"])
        return self.defaults(values, "default", file)

    def components(
        self, records: list[Record], role: Role, defaults: Mapping[str, Any], file: str
    ) -> tuple[Any, ...]:
        self._count += len(records)
        limits.check(self._count, limits.MAX_COMPONENTS, "components")
        built: dict[str, Component] = {}
        for place, values in records:
            with located(place):
                component = self._component(values, role, defaults)
                if built.setdefault(component.id, component) is not component:
                    raise InputError("duplicate id", component.label)
        self._report(file)
        if role == "edge":
            _note_lookalikes(built.values(), file)
        return tuple(built.values())

    def _component(
        self, given: Mapping[str, Any], role: Role, defaults: Mapping[str, Any]
    ) -> Component:
        values = {**defaults, **given}
        for key in ("capacity", "availability", "directed"):
            if key in defaults and values[key] is None:
                values[key] = defaults[key]
        if values.get("capacity") is not None:
            label = f"{role} {shown(identifier(values['id'], 'id'))}"
            with located(label):
                values["capacity"] = self._capacity(values["capacity"], label)
        elif role == "component":
            raise InputError("needs a capacity", f"{role} {shown(values['id'])}")
        if role == "edge":
            return Edge(start=values.pop("from"), end=values.pop("to"), **values)
        return Node(**values) if role == "node" else Component(**values)

    def _capacity(self, spec: Any, label: str) -> Capacity:
        try:
            if isinstance(spec, Mapping) and "units" in spec:
                return self._binomial(spec)
            return Capacity.of(spec)
        except InputError as error:
            with located("capacity"):
                return self._rounded(spec, label, error)

    def _binomial(self, spec: Mapping[str, Any]) -> Capacity:
        key = repr(spec)
        if key not in self._binomials:
            self._squared_units += min(whole(spec["units"], "units"), MAX_BINOMIAL_UNITS) ** 2
            limits.check(self._squared_units, limits.MAX_SQUARED_UNITS, "squared binomial units")
            self._binomials[key] = Capacity.of(spec)
        return self._binomials[key]

    def _rounded(self, spec: Any, label: str, error: InputError) -> Capacity:
        """The capacity that `spec` was before rounding; or else `error`, with any hint."""
        if not isinstance(spec, Mapping | list | tuple) or not 0 < len(spec) <= MAX_LEVELS:
            raise error
        chances = dict(spec if isinstance(spec, Mapping) else enumerate(spec))
        try:
            total = sum(map(exact, chances.values()), Fraction(0))
            if not total or abs(total - 1) <= SUM_TOLERANCE:
                raise error
            capacity = Capacity.of({key: exact(p) / total for key, p in chances.items()})
        except InputError:
            raise error from None
        # Halves round up, so only an excess can take all the slack.
        slack = _slack(chances.values())
        if not (-slack < total - 1 <= slack and abs(total - 1) <= _MOST_ROUNDING):
            hint = ", and rounding cannot explain that" if self._normalize else ""
            if abs(total - 100) <= 1:
                hint = "; if they are percentages, a table can say so with %"
            raise InputError(error.cause + hint)
        if not self._normalize:
            raise InputError(f"{error.cause}; if they are rounded, --normalize rescales them")
        self._rescaled.append(f"{label} (sum {float(total):.10g})")
        return capacity

    def _report(self, file: str) -> None:
        if self._rescaled:
            note(file, f"normalized the probabilities of {listed(self._rescaled, 1000)}")
            self._rescaled = []


def _slack(values: Iterable[Any]) -> Fraction:
    """How far rounding can move a sum: half a unit in the last digit of each decimal."""
    total = Fraction(0)
    for value in values:
        if isinstance(value, Decimal | float) or (isinstance(value, str) and "/" not in value):
            exponent = int(decimal(value).as_tuple().exponent)
            if exponent < 0:
                total += Fraction(1, 2 * 10**-exponent)
    return total


def _note_lookalikes(edges: Iterable[Any], file: str) -> None:
    """Nodes need not be declared, so a slip of the keyboard makes a new one."""
    first: dict[str, str] = {}
    pairs = []
    for node in dict.fromkeys(end for edge in edges for end in (edge.start, edge.end)):
        plain = unicodedata.normalize("NFKC", node).casefold().rstrip(".,;")
        plain = plain.lstrip("0") if plain.isdigit() else "".join(plain.split())
        if first.setdefault(plain, node) != node:
            pairs.append(f"{shown(first[plain])} and {shown(node)}")
    if pairs:
        note(file, f"these look alike, but are read as different nodes: {listed(pairs, 4)}")


def note_unused_availability(network: Network, file: str) -> None:
    """A whole capacity beside an availability looks like a two-state component, but is certain."""
    supplied = {c.id for c in network.problem.supplies(network)} if network.problem else ()
    certain = [
        shown(c.id)
        for c in network.components
        if c.availability not in (None, 1) and c.id not in supplied
        if len(c.distribution.levels) < 2
    ]
    if certain:
        note(
            file,
            f"the capacity of {listed(certain)} is certain: 'availability' counts only in a "
            "capacity problem or with 'units'",
        )
