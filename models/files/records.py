"""Turning records into components: defaults, units, shared capacities and rounded probabilities."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

from flowcert.models.capacity import MAX_BINOMIAL_UNITS, MAX_LEVELS, SUM_TOLERANCE, Capacity
from flowcert.models.components import OF_SLOTS, Component, Edge, Node, changed
from flowcert.models.errors import InputError, located, shown
from flowcert.models.files import limits
from flowcert.models.files.choices import checked_candidates
from flowcert.models.files.columns import Role
from flowcert.models.files.headings import COPY_ENDS, SLOT_KEYS
from flowcert.models.files.numerals import spelt_capacity
from flowcert.models.files.options import ReadOptions, listed, note
from flowcert.models.files.tables import Record
from flowcert.models.values import decimal, exact, identifier, whole

# Coarse digits could explain more than this, but a slip is then the likelier cause.
_MOST_ROUNDING = Fraction(5, 100)
_SLOT_KEYS = frozenset(SLOT_KEYS)


class ComponentBuilder:
    """Builds the components of one instance, and holds them to the limits together."""

    def __init__(self, options: ReadOptions) -> None:
        self._normalize, self._used = options.normalize, options.used
        # A selection's catalog, once it is read.
        self.catalog = options.catalog
        self._unit = None if options.unit is None else exact(options.unit)
        self._rounded_down: list[str] = []
        # The components whose availability was called "reliability", and the nodes' coordinates.
        self.aliased: set[str] = set()
        self.positions: dict[str, Any] = {}
        self._count, self._of_slots = 0, False
        self._squared_units = 0
        self._binomials: dict[str, Capacity] = {}
        self._rescaled: list[str] = []

    def defaults(self, values: Mapping[str, Any], place: str, file: str) -> dict[str, Any]:
        """Check default attributes once, so that a fault is not blamed on their first user."""
        values = dict(values)
        with located(place):
            if values.get("capacity") is not None:
                values["capacity"] = self._capacity(values["capacity"], place)
                if self._unit not in (None, 1):
                    note(file, place, "the capacity is in the new unit, like the demand")
            self._check_candidates(values)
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
        for keys in (("capacity",), ("availability", "reliability")):
            owned = (any(own.get(key) is not None for key in keys) for _, own in edges)
            if keys[0] in values and edges and all(owned):
                self._used.add(("overruled", keys[0]))
                note(file, f"every edge has its own {keys[0]}, so the default is not used")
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
        if role != "component" and self._of_slots:
            self._settle_slots(built, records, defaults, file)
        if role == "edge":
            _note_lookalikes(built.values(), file)
        return tuple(built.values())

    def _settle_slots(
        self,
        built: dict[str, Component],
        records: list[Record],
        defaults: Mapping[str, Any],
        file: str,
    ) -> None:
        """Default copies are not meant for existing links. A forgotten length must be told."""
        rows = list(zip(built.values(), (values for _, values in records), strict=True))
        if slots := [row for row in rows if row[0].candidates]:
            for part, values in rows:
                if not part.candidates and values.keys().isdisjoint(("copies", *COPY_ENDS)):
                    built[part.id] = changed(part, copies=(1, 1))
        lacking = [shown(x.id) for x, values in slots or rows if values.get("length") is None]
        if 0 < len(lacking) < len(slots or rows) and defaults.get("length") is None:
            note(file, f"no length for {listed(lacking)}, so it counts as 1")

    def _check_candidates(self, values: Mapping[str, Any]) -> None:
        if self.catalog is not None and isinstance(values.get("candidates"), list | tuple):
            with located("candidates"):
                checked_candidates(values["candidates"], self.catalog)

    def _component(
        self, given: Mapping[str, Any], role: Role, defaults: Mapping[str, Any]
    ) -> Component:
        values = {**defaults, **given}
        if "reliability" in values:
            values["availability"] = values.pop("reliability")
            self.aliased.add(values["id"])
        if "x" in values or "y" in values:
            self.positions[values["id"]] = values.pop("x", None), values.pop("y", None)
        for key in ("capacity", "availability", "directed"):
            if key in defaults and values[key] is None:
                values[key] = defaults[key]
        if not _SLOT_KEYS.isdisjoint(values):
            self._of_slots = True
            values |= {
                key: defaults[key] for key in OF_SLOTS if key in defaults and values[key] is None
            }
            if "min_copies" in values or "max_copies" in values:
                usual = values.get("copies") or (1, 1)
                values["copies"] = list(map(values.pop, COPY_ENDS, usual))
        if (spec := given.get("capacity")) is not None:
            label = f"{role} {shown(identifier(values['id'], 'id'))}"
            with located(label):
                values["capacity"] = self._in_unit(spec, label)
        elif role == "component" and values.get("availability") is None:
            raise InputError("needs a capacity", f"{role} {shown(values['id'])}")
        if role == "edge":
            return Edge(start=values.pop("from"), end=values.pop("to"), **values)
        return Node(**values) if role == "node" else Component(**values)

    def _in_unit(self, spec: Any, label: str) -> Capacity:
        unit, single = self._unit, isinstance(spec, Real | Decimal | str)
        single = single and str(spec).strip().lower() not in ("unlimited", "inf", "infinity")
        if single and (number := exact(spec, "capacity")).denominator > 1 and unit is None:
            raise InputError(
                f"expected a whole number, got {shown(spec)}; --unit 1 rounds capacities down"
                + ("; if it is a probability, call it 'availability'" if number < 1 else ""),
                "capacity",
            )
        if unit is None:
            return self._capacity(spec, label)
        self._used.add("unit")
        if single:
            self._rounded_down += [label] if number % unit else []
            return self._capacity(number // unit, label)
        capacity = self._capacity(spec, label)
        if capacity.unlimited:
            return capacity
        self._rounded_down += [label] if any(level % unit for level in capacity.levels) else []
        odds = Counter[int]()
        for level, share in zip(capacity.levels, capacity.odds, strict=True):
            odds[whole(level // unit, "capacity")] += share
        if capacity.rating is not None:
            return Capacity.of(max(odds))
        return Capacity.from_odds(odds)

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
            elif isinstance(spec, Mapping) and len(spec) == 1 and total < 1:
                hint = "; if it is the chance of being up, call it 'availability' (see --column)"
            raise InputError(error.cause + hint)
        if not self._normalize:
            raise InputError(f"{error.cause}; if they are rounded, --normalize rescales them")
        self._rescaled.append(f"{label} (sum {float(total):.10g})")
        return capacity

    def _report(self, file: str) -> None:
        if self._rescaled:
            note(file, f"normalized the probabilities of {listed(self._rescaled, 1000)}")
            self._rescaled = []
        if self._rounded_down:
            note(file, f"the unit rounds down the capacity of {listed(self._rounded_down, 4)}")
            self._rounded_down = []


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
