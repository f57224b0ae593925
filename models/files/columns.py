"""Which column of a table holds what: by its heading, or as the user says."""

import re
from collections.abc import Sequence
from typing import Literal

from flowcert.models.components import OF_ENTRIES
from flowcert.models.errors import InputError, located, shown, unknown
from flowcert.models.files.grid import Grid, Row
from flowcert.models.files.headings import (
    COPY_ENDS,
    OF_CURVES,
    SLOT_KEYS,
    Column,
    advice,
    axis_of,
    is_same,
    meaning,
    named,
    priced_meaning,
    simplified,
)
from flowcert.models.files.options import ReadOptions, listed, note

Role = Literal["edge", "node", "component"]

_KEYS = ("id", "capacity", "probability", "cost", "weight", "lead_time", "availability")
_EDGE_KEYS = ("from", "to", "directed")
WEIGHT_NOTE = (
    "'weight' is read as the capacity that one unit of flow takes; if it is a length, give "
    "--ignore weight, and if it is the capacity, --column capacity=weight"
)


def find_columns(
    grid: Grid,
    header: Row,
    rows: Sequence[Row],
    role: Role,
    options: ReadOptions,
    commodities: Sequence[str],
) -> dict[int, Column]:
    """The columns to read, by position."""
    chosen = _chosen(header, role, options, commodities)
    taken = {column[:2] for column in chosen.values()}
    columns, spare, left = dict(chosen), list[int](), list[str]()
    for at, heading in enumerate(header.cells):
        if at in chosen or heading.startswith("_"):
            continue
        if heading and (options.ignores(heading) or options.ignores(simplified(heading))):
            continue
        column = _meaning(heading, role, commodities) or _priced(heading, role, options)
        if column and column.key == "remark":
            continue
        if column and column.key == "name":
            spare.insert(0, at)
        elif column and column[:2] not in taken:
            columns[at] = column
        elif at == 0 and heading.lower() in ("", "unnamed: 0", "index"):
            spare.append(at)
        elif heading and options.column:
            left.append(heading)
        elif heading:
            cause = _unknown(heading, role, options)
            cure = "--ignore leaves a column out, and --column NAME=HEADING says what it holds"
            raise InputError(f"{cause} ({cure})", grid.place(header))
        elif row := next((row for row in rows if row.cells[at]), None):
            hint = "; is a decimal comma splitting a number?" if grid.delimiter == "," else ""
            cause = f"{shown(row.cells[at])} is in column {at + 1}, which has no heading{hint}"
            raise InputError(cause, grid.place(row))
    spare = [at for at in spare if any(row.cells[at] for row in rows)]
    if spare and Column("id") not in columns.values():
        columns[spare[0]] = Column("id")
    with located(grid.place(header)):
        if role == "edge" and not {Column("from"), Column("to")} <= set(columns.values()):
            options.check_columns()  # A misspelt heading is the better thing to say.
        _check_columns(columns, header, role)
    if left:
        hints = [hint for heading in left[:20] if (hint := _advice(heading, role, options))]
        note(grid.file, "; ".join([f"left out {listed([shown(x) for x in left])}", *hints]))
    if role == "edge" and Column("weight") in (columns[at] for at in columns.keys() - chosen):
        note(grid.file, WEIGHT_NOTE)
    return columns


def _meaning(heading: str, role: Role, commodities: Sequence[str]) -> Column | None:
    column = meaning(heading, commodities)
    if column and column.key == "reliability":
        return None if role == "component" else column._replace(key="availability")
    if role == "node" and (axis := axis_of(heading)):
        return Column(axis)
    return column


def fits(key: str, role: Role) -> bool:
    """Whether a key of prices, selection or demand curves can be in such a table."""
    return key not in (*OF_CURVES, *(SLOT_KEYS if role == "component" else OF_ENTRIES))


def _priced(heading: str, role: Role, options: ReadOptions) -> Column | None:
    """`--column` leaves out unknown columns, and without prices these count among them."""
    if options.column and options.prices is None:
        return None
    column = priced_meaning(heading, options.prices.limited if options.prices else ())
    return column if column and fits(column.key, role) else None


def _unknown(heading: str, role: Role, options: ReadOptions) -> str:
    name = simplified(heading)
    if priced_meaning(heading):
        home = "a table of edges or nodes" if role == "component" else "a catalog"
        return f"the column {shown(heading)} belongs in {home}"
    if role == "component" and (name == "uses" or _is_limited(heading, options)):
        used = "NAME" if name == "uses" else name
        return f"unknown column {shown(heading)}; an amount that is used is headed uses:{used}"
    more = [key for key in (*OF_ENTRIES, *SLOT_KEYS) if options.prices and fits(key, role)]
    return unknown("column", name or heading, (*_KEYS, *_EDGE_KEYS, *more))


def _is_limited(heading: str, options: ReadOptions) -> bool:
    return any(
        is_same(heading, name) for name in (options.prices.limited if options.prices else ())
    )


def _advice(heading: str, role: Role, options: ReadOptions) -> str:
    if role != "component":
        return length_advice(heading, options) or advice(heading)
    column = priced_meaning(heading)
    if (
        column
        and column.key in ("price", "stock")
        and column.key not in map(simplified, options.column)
    ):
        return advice(heading, column.key)
    return advice(heading)


def length_advice(heading: str, options: ReadOptions) -> str:
    """Where prices are in use, a distance may be meant to multiply them."""
    far = re.search(r"(?:^|_)(?:dist\w*|len|length|km|miles?)(?:_|$)", simplified(heading))
    if far and options.prices and "length" not in map(simplified, options.column):
        return advice(heading, "length")
    return ""


def _chosen(
    header: Row, role: Role, options: ReadOptions, commodities: Sequence[str]
) -> dict[int, Column]:
    """The columns that the user names. A heading that is missing may be another table's."""
    options.used.add("column")
    options.met.update(dict.fromkeys(header.filled))
    cells, chosen = header.cells, dict[int, Column]()
    for name, wanted in options.column.items():
        key = named(name, "").key
        if (key in _EDGE_KEYS and role != "edge") or not fits(key, role):
            continue
        found = [at for at, cell in enumerate(cells) if cell == wanted]
        found = found or [at for at, cell in enumerate(cells) if is_same(cell, wanted)]
        if not found and role == "edge":
            found = [at for at in range(len(cells)) if str(at + 1) == wanted]
        if len(found) > 1:
            raise InputError(f"{shown(wanted)} fits several columns", f"--column {name}")
        for at in found:
            if at in chosen:
                raise InputError(f"{shown(wanted)} is named twice", f"--column {name}")
            chosen[at] = named(name, cells[at], commodities)
            if chosen[at].key in (("x", "y") if role != "node" else ()) + ("name", "remark"):
                raise InputError(f"a table of {role}s has no such column", f"--column {name}")
            options.used.add(("column", name))
    return chosen


def _check_columns(columns: dict[int, Column], header: Row, role: Role) -> None:
    seen: dict[tuple[str, object], str] = {}
    for at, (key, of, _) in columns.items():
        heading = shown(header.cells[at])
        if (key, of) in seen:
            raise InputError(f"the columns {seen[key, of]} and {heading} mean the same")
        if key in _EDGE_KEYS and role != "edge":
            raise InputError(f"the column {heading} belongs in a table of edges, not of {role}s")
        seen[key, of] = heading
    keys = {key for key, _ in seen}
    for key in ("from", "to") if role == "edge" else ("id",):
        if key not in keys:
            cause = f"a table of {role}s needs the column {shown(key)}"
            raise InputError(f"{cause}; --column {key}=HEADING says which it is")
    for key in ("cost", "weight"):
        if (key, None) in seen and sum(other == key for other, _ in seen) > 1:
            raise InputError(f"give {key} either in one column or by commodity")
    for key, other in (("probability", "capacity"), ("size", "units")):
        if key in keys and other not in keys:
            hint = f"; {advice(seen[key, None][1:-1], 'availability')}" * (key == "probability")
            raise InputError(f"the column {shown(key)} needs the column {shown(other)}{hint}")
    if "copies" in keys and keys & {*COPY_ENDS}:
        raise InputError("give copies either in one column or as min copies and max copies")
    if {"probability", "level"} <= keys:
        raise InputError("give probabilities either in one column or in a column for each level")
