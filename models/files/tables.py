"""Tables of edges, nodes and catalog entries, read into the records of the file format."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any, NamedTuple

from flowcert.models.components import OF_ENTRIES
from flowcert.models.errors import InputError, located, shown
from flowcert.models.files import limits
from flowcert.models.files.choices import spelt_candidates, spelt_copies
from flowcert.models.files.columns import Role, find_columns, fits
from flowcert.models.files.edge_lists import with_header
from flowcert.models.files.grid import PREAMBLE, Grid, Row, read_grid
from flowcert.models.files.headings import (
    AXES,
    CHANCES,
    COPY_ENDS,
    SLOT_KEYS,
    Column,
    is_same,
    named,
)
from flowcert.models.files.layout import is_heading, is_heading_or_level, key_of, lay_out
from flowcert.models.files.numerals import (
    DASHES,
    Numerals,
    are_dotted,
    is_number,
    spelt_capacity,
    spelt_flag,
    spelt_id,
    without_currency,
)
from flowcert.models.files.options import ReadOptions, listed, note
from flowcert.models.files.source import Source
from flowcert.models.values import exact, whole

_TEXT_KEYS = ("id", "from", "to", "directed", "candidates", "copies", *AXES)
_UNLIMITED = ("unlimited", "inf", "infinity", "\u221e")
_PRICED_KEYS = frozenset((*OF_ENTRIES, *SLOT_KEYS))
_WITH_DEFAULTS = ("cost", "weight", "lead_time", "price", "stock")
_LONG_FORM = re.compile(r"\b(?:p|pr|prob\w*)\b", re.IGNORECASE)
_RANGE = re.compile(r"(\D{0,50})([0-9]{1,9}) ?(?:~|\u223c|\\sim) ?(?:\1)?([0-9]{1,9})")


class Record(NamedTuple):
    """One component, with the keys of the file format, and where it was found."""

    place: str
    values: dict[str, Any]


def read_table(
    source: Source, role: Role, options: ReadOptions, commodities: Sequence[str] = ()
) -> list[Record]:
    """A record for each component. `commodities` are the ids that headings may name."""
    _check_length(source.text)
    # The columns that are named for other kinds of table say nothing of this one's header.
    own = {name: x for name, x in options.column.items() if fits(named(name, "").key, role)}
    wanted = [heading for heading in own.values() if not heading.isdecimal()]
    # Edges need no header, and the numbers in names such as "Bus 1" must not pass for levels.
    worded = role == "edge" and re.search(r"^[^#%\n]*?[^\W\de]", source.text[:20_000], re.M)
    known = is_heading if worded else is_heading_or_level
    priced = options.prices is not None

    def heads(cell: str) -> bool:
        if priced and not key_of(cell) and key_of(cell, priced):
            return True
        return known(cell) or any(is_same(cell, heading) for heading in wanted)

    grid = replace(read_grid(source, options, heads), priced=priced)
    bare = with_header(grid, replace(options, column=own), wanted) if role == "edge" else None
    header, rows = bare or lay_out(grid, wanted)
    if not rows:
        raise InputError("the table has a header but no rows", grid.place(header))
    columns = find_columns(grid, header, rows, role, options, commodities)
    return _Table(grid, header, rows, columns, options).records(role)


def _check_length(text: str) -> None:
    """Refuse too many rows before cutting them up, unless they may be the long form's."""
    if text.count("\n") > limits.MAX_COMPONENTS and not _LONG_FORM.search(text, 0, 20_000):
        rows = sum(1 for _ in re.finditer(r"\w[^\n]*", text))
        limits.check(rows - PREAMBLE, limits.MAX_COMPONENTS, "components")


class _Table:
    """Turns the cells under known columns into values."""

    def __init__(
        self,
        grid: Grid,
        header: Row,
        rows: list[Row],
        columns: dict[int, Column],
        options: ReadOptions,
    ) -> None:
        self.grid, self.header, self.rows, self.columns = grid, header, rows, columns
        self.at = {column.key: at for at, column in columns.items()}
        self.long = "probability" in self.at
        self.catalog, self.currency = options.catalog, ""
        numeric = [at for at, column in columns.items() if column.key not in _TEXT_KEYS]
        cells = ((row.cells[at], at == self.at.get("price")) for row in rows for at in numeric)
        self.numerals = Numerals(
            (without_currency(cell)[0] if money else cell for cell, money in cells),
            options.decimal,
            "." if grid.delimiter == "," else "",
            grid.file,
        )
        ends = are_dotted(self._cells("from", "to"))
        self.dotted = {"id": are_dotted(self._cells("id")), "from": ends, "to": ends}

    def records(self, role: Role) -> list[Record]:
        groups = self._groups()
        limits.check(len(groups), limits.MAX_COMPONENTS, "components")
        records = []
        for number, group in enumerate(groups, 1):
            values = self._long(group) if self.long else self._wide(group[0])
            place = self.grid.place(group[0])
            if "id" not in self.at:
                values["id"] = f"e{number}"
            for key in ("id", "from", "to"):
                if key in self.at and key not in values:
                    raise InputError(f"the cell under {shown(key)} is empty", place)
            for name in [values["id"]] if role == "edge" else _expanded(values["id"], place):
                records.append(Record(place, {**values, "id": name}))
            limits.check(len(records), limits.MAX_COMPONENTS, "components")
        self._check_blanks(records, role)
        if role == "edge":
            ends = {self.header.cells[self.at[key]] for key in ("from", "to")}
            if ends <= set(self._cells("from", "to")) and self.header.number:
                cause = (
                    "read as the header; if it is an edge, put the headings from and to above it"
                )
                note(self.grid.file, self.grid.place(self.header), cause)
        return records

    def _check_blanks(self, records: list[Record], role: Role) -> None:
        """A cell that was forgotten must not make a component free or perfect in silence."""
        keys: list[str] = [key for key in _WITH_DEFAULTS if key in self.at]
        if role == "node" and self.at.keys() & {"level", "capacity", "units"}:
            keys.append("capacity")
        for key in keys:
            if blank := [shown(values["id"]) for _, values in records if key not in values]:
                note(self.grid.file, f"no {key} for {listed(blank)}, so the default holds")
        if role == "component" and "availability" in self.at:
            rated = (x for _, x in records if isinstance(x.get("capacity"), Number))
            if blank := [shown(x["id"]) for x in rated if "availability" not in x]:
                cause = "so without a default they never fail"
                note(self.grid.file, f"no availability for {listed(blank)}, {cause}")
        for name in (column.of for column in self.columns.values() if column.key == "uses"):
            if blank := [shown(x["id"]) for _, x in records if name not in x.get("uses", ())]:
                note(self.grid.file, f"no {name} for {listed(blank)}, so it counts as 0")

    def _cells(self, *keys: str) -> Iterator[str]:
        return (row.cells[self.at[key]] for key in keys if key in self.at for row in self.rows)

    def _groups(self) -> list[list[Row]]:
        """The rows of each component. In the long form, an empty or repeated id continues one."""
        if not self.long:
            return [[row] for row in self.rows]
        naming = [self.at[key] for key in (("id",) if "id" in self.at else ("from", "to"))]
        groups: dict[tuple[str, ...], list[Row]] = {}
        name: tuple[str, ...] = ()
        for row in self.rows:
            cells = tuple(row.cells[at] for at in naming)
            name = cells if any(cells) or not name else name
            groups.setdefault(name, []).append(row)
        return list(groups.values())

    def _long(self, group: list[Row]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        chances = {}
        for row in group:
            found = self._values(row)
            with located(self.grid.place(row)):
                level, chance = found.pop("capacity", None), found.pop("probability", None)
                if chance is None and len(group) == 1:
                    return found if level is None else {**found, "capacity": level}
                if level is None or chance is None:
                    raise InputError("needs both a capacity and its probability")
                if (level := whole(level, "capacity")) in chances:
                    raise InputError(f"level {level} is given twice; is an id missing?")
                chances[level] = chance
                for key, value in found.items():
                    if values.setdefault(key, value) != value:
                        raise InputError(f"{key} differs from that in the component's first row")
        if "units" in values:
            raise InputError("gives its capacity twice", self.grid.place(group[0]))
        return {**values, "capacity": chances}

    def _wide(self, row: Row) -> dict[str, Any]:
        values = self._values(row)
        if ("level" in values) + ("capacity" in values) + ("units" in values) > 1:
            raise InputError("gives its capacity twice", self.grid.place(row))
        if "level" in values:
            values["capacity"] = values.pop("level")
        if "units" in values:
            keys = ("units", "availability", "size")
            values["capacity"] = {key: values.pop(key) for key in keys if key in values}
        if "size" in values:
            raise InputError("has a size but no units", self.grid.place(row))
        return values

    def _values(self, row: Row) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for at, column in self.columns.items():
            if (cell := row.cells[at]) in DASHES:
                continue
            try:
                value = self._value(cell, column)
            except InputError as error:
                place = f"{self.grid.place(row)}, column {shown(self.header.cells[at])}"
                raise InputError(error.cause, place) from None
            if column.of is None:
                values[column.key] = value
            else:
                values.setdefault(column.key, {})[column.of] = value
        return values

    def _value(self, cell: str, column: Column) -> Any:
        key = column.key
        if key in self.dotted:
            return spelt_id(cell, self.dotted[key])
        if key in AXES:
            return cell.replace(",", ".")
        if key == "directed":
            return spelt_flag(cell)
        if key == "capacity" and not is_number(cell):
            return spelt_capacity(cell)
        if key in _PRICED_KEYS:
            return self._priced(cell, key)
        return self.numerals.read(cell, key in CHANCES, column.percent)

    def _priced(self, cell: str, key: str) -> Any:
        """These are checked here, where a fault still has its column."""
        if key == "candidates":
            return spelt_candidates(cell, self.catalog)
        if key == "copies":
            return spelt_copies(cell)
        if key == "stock" and not is_number(cell):
            if cell.lower() not in _UNLIMITED:
                raise InputError(f"expected a whole number or unlimited, got {shown(cell)}")
            return "unlimited"
        if key == "price":
            cell, currency = without_currency(cell)
            if currency and self.currency not in ("", currency):
                raise InputError(f"is in {currency}, but a price above is in {self.currency}")
            self.currency = self.currency or currency
        return (whole if key in ("stock", *COPY_ENDS) else exact)(self.numerals.read(cell))


def _expanded(name: str, place: str) -> list[str]:
    """The ids that one stands for: a9 ~ a12 is four."""
    span = _RANGE.fullmatch(re.sub(r"[${}]", "", name))
    if not span or int(span[2]) >= int(span[3]):
        return [name]
    numbers = range(int(span[2]), int(span[3]) + 1)
    limits.check(len(numbers), limits.MAX_COMPONENTS, "components", place)
    return [f"{span[1]}{number:0{len(span[2])}}" for number in numbers]
