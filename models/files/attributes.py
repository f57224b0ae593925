"""Which attributes of a graph's edges or nodes count, and what to say of the others."""

import difflib
import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

from flowcert.models.components import OF_ENTRIES
from flowcert.models.errors import InputError, located, shown
from flowcert.models.files.choices import spelt_candidates, spelt_copies
from flowcert.models.files.columns import WEIGHT_NOTE, length_advice
from flowcert.models.files.documents import parse_json
from flowcert.models.files.headings import (
    AXES,
    CHANCES,
    SLOT_KEYS,
    Column,
    advice,
    in_percent,
    is_same,
    named,
    simplified,
)
from flowcert.models.files.numerals import Numerals, is_number, spelt_capacity
from flowcert.models.files.options import ReadOptions
from flowcert.models.files.schema import ATTRIBUTES
from flowcert.models.values import exact, point

_OTHERS = {"edge": ("id", "directed"), "node": ("name", *AXES)}
_MEASURES = ("dist", "len", "time", "width", "grade", "km", "delay", "latency")

Attributes = Mapping[Any, Any]


class AttributeReader:
    """Reads the attributes of all edges, or of all nodes. Graphs carry many that are left alone."""

    def __init__(self, items: Collection[Attributes], role: str, options: ReadOptions) -> None:
        self._role, self._options = role, options
        # Many graphs have a length, which is no part of an instance without prices.
        self._keys = ATTRIBUTES + (SLOT_KEYS if options.prices else ())
        self._given: dict[Any, list[Any]] = {}
        for item in items:
            for name, value in item.items():
                self._given.setdefault(name, []).extend(() if _is_missing(value) else [value])
        options.used.add("column")
        options.met.update(dict.fromkeys(map(str, self._given)))
        self._chosen: dict[Any, Column] = {}
        for key, wanted in options.column.items():
            if named(key, wanted).key not in (*ATTRIBUTES, *SLOT_KEYS, *_OTHERS[role]):
                continue
            found = [name for name in self._given if str(name) == wanted]
            for name in found or [name for name in self._given if is_same(str(name), wanted)]:
                self._chosen[name] = named(key, str(name))
                options.used.add(("column", key))
        self._source = {column.key: name for name, column in self._chosen.items()}
        self._columns = {name: x for name, x in self._chosen.items() if x.key not in _OTHERS[role]}
        self._plain = {name: _plain(name) for name in self._given if name not in self._chosen}
        self._plain = {x: key for x, key in self._plain.items() if not options.ignores(str(x))}
        for name, key in self._plain.items():
            if key in self._keys and key not in self._source:
                self._columns[name] = Column(key, None, key in CHANCES and in_percent(str(name)))
        if all(column.key != "availability" for column in self._columns.values()):
            for name, key in self._plain.items():
                if key == "reliability" and all(map(_is_numeric, self._given[name])):
                    self._columns[name] = Column(key, None, in_percent(str(name)))

    def values(self, attributes: Attributes) -> dict[str, Any]:
        """Values of the file format, and perhaps a "reliability", which stands for availability."""
        values: dict[str, Any] = {}
        for name, (key, of, percent) in self._columns.items():
            if _is_missing(value := attributes.get(name)):
                continue
            if key in values and of is None:
                raise InputError(f"{shown(key)} is given twice")
            with located(str(name) if name in self._chosen else key):
                if key == "candidates":
                    value = spelt_candidates(value, self._options.catalog)
                elif key == "copies":
                    value = spelt_copies(value)
                elif isinstance(value, str):
                    value = _from_text(key, value, percent)
                elif percent:
                    value = exact(value) / 100
            if of is None:
                values[key] = value
            elif isinstance(values.setdefault(key, {}), dict):
                values[key] = {**values[key], of: value}
        return values

    def get(self, attributes: Attributes, key: str) -> Any:
        return attributes.get(self._source.get(key, key))

    def name(self, attributes: Attributes) -> Any:
        keys = (self._source.get("name", "name"), "label", "Name", "Label")
        return next((attributes[key] for key in keys if key in attributes), "")

    def position(self, attributes: Attributes) -> tuple[float, float] | None:
        own = {
            self._plain[name]: value for name, value in attributes.items() if name in self._plain
        }
        x, y = (
            attributes.get(self._source[axis])
            if axis in self._source
            else next((own[name] for name in names if name in own), None)
            for axis, names in AXES.items()
        )
        places = [(x, y), *(own.get(key) for key in ("pos", "position", "coordinates"))]
        # Where some nodes are on a map, the drawn places of the others are on another scale.
        if not self._mapped:
            places.append(own.get("graphics"))
        pairs = ((at.get("x"), at.get("y")) if isinstance(at, Mapping) else at for at in places)
        return next(filter(None, map(point, pairs)), None)

    @cached_property
    def _mapped(self) -> bool:
        return any(key in AXES["y"] for key in self._plain.values())

    def remarks(self) -> list[str]:
        """Where a likely misreading would change the answer."""
        remarks = []
        for name, key in self._plain.items():
            values = self._given[name]
            if name in self._columns:
                remarks += [WEIGHT_NOTE] if key == "weight" else []
            elif key in (*self._keys, "reliability") or (
                self._options.prices and key in OF_ENTRIES
            ):
                remarks += [f"the attribute {shown(name)} is unused"] if values else []
            elif near := difflib.get_close_matches(key[:100], self._keys, n=1, cutoff=0.85):
                remarks.append(f"the attribute {shown(name)} is ignored; is it {shown(near[0])}?")
            elif any(map(_has_digits, values[:100])):
                chances = self._role == "edge" and not any(word in key for word in _MEASURES)
                like = "availability" if chances and _are_chances(values) else ""
                far = (
                    ""
                    if "length" in self._plain.values()
                    else length_advice(str(name), self._options)
                )
                remarks += filter(None, [far or advice(str(name), like)])
        return remarks[:10]


def _plain(name: Any) -> str:
    """A unit after the name is dropped only where it can be nothing but a percentage."""
    key = simplified(str(name))
    return key if key in CHANCES else re.sub("[ -]", "_", str(name).strip().lower())


def _is_missing(value: Any) -> bool:
    """igraph and pandas write NaN for a number that is not there."""
    if isinstance(value, str):
        return value.strip().lower() in ("", "nan")
    return value is None or (isinstance(value, Real | Decimal) and value != value)


def _is_numeric(value: Any) -> bool:
    if isinstance(value, str):
        return is_number(value.strip())
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _has_digits(value: Any) -> bool:
    if isinstance(value, str):
        return any(map(str.isdigit, value[:100]))
    return isinstance(value, list | tuple) or _is_numeric(value)


def _are_chances(values: list[Any]) -> bool:
    try:
        numbers = [float(value) for value in values]
    except (TypeError, ValueError, OverflowError):
        return False
    return min(numbers) >= 0 and max(numbers) <= 1 and any(0 < x < 1 for x in numbers)


def _from_text(key: str, text: str, percent: bool) -> Any:
    if key == "capacity":
        return spelt_capacity(text)
    if text.lstrip().startswith("{"):
        return parse_json(text)
    return Numerals(usual=".").read(text.strip(), key in CHANCES, percent)
