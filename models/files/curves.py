"""A demand curve as a table: a demand in each row, and perhaps its duration."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

from flowcert.models.errors import InputError, located, shown
from flowcert.models.files.grid import PREAMBLE, SPACES, Grid, Row, read_grid
from flowcert.models.files.headings import OF_CURVES, is_same, simplified
from flowcert.models.files.layout import headings_of, key_of
from flowcert.models.files.numerals import DASHES, Numerals, is_number
from flowcert.models.files.options import ReadOptions, listed, note
from flowcert.models.files.source import Source
from flowcert.models.values import exact, whole

# "hour" and "time" are not here: they more often say when than for how long.
_NAMES = {
    "demand": "demand demands load loads",
    "duration": "duration durations hours days weeks share probability prob frequency count",
}
_MEANINGS = {name: key for key, names in _NAMES.items() for name in names.split()}


def read_curve(source: Source, options: ReadOptions) -> dict[int, Fraction]:
    """Durations by demand. Rows of one demand add up; without durations, all last as long."""
    wanted = {key: options.column[key] for key in OF_CURVES if key in options.column}
    meaning = partial(_meaning, wanted)
    grid = read_grid(source, options, lambda cell: bool(meaning(cell)))
    header, rows = _header(grid, meaning, list(wanted.values()), options)
    with located(grid.place(header)):
        columns = _columns(grid, header, meaning, options)
    options.used.update(("column", key) for key in wanted.keys() & columns.keys())
    if "duration" in wanted and "duration" not in columns:
        options.check_columns()
    table = list(_fitted(grid, header, rows))
    cells = (row.cells[at] for row in table for at in columns.values())
    numerals = Numerals(cells, options.decimal, "." if grid.delimiter == "," else "", grid.file)

    def number(row: Row, key: str, read: Callable[[Any], Any]) -> Any:
        cell, heading = row.cells[columns[key]], header.cells[columns[key]]
        with located(f"{grid.place(row)}, column {shown(heading)}"):
            if cell in DASHES:
                raise InputError("the cell is empty")
            return read(numerals.read(cell))

    curve = defaultdict[int, Fraction](Fraction)
    for row in table:
        duration = number(row, "duration", exact) if "duration" in columns else 1
        curve[number(row, "demand", whole)] += duration
    if "duration" not in columns:
        note(
            grid.file, f"no column holds a duration, so each of the {len(table):,} rows counts once"
        )
    elif len({"%" in row.cells[columns["duration"]] for row in table}) > 1:
        note(grid.file, "only some durations are percentages, and 50% counts as 0.5")
    if options.unit is not None and exact(options.unit) != 1:
        note(grid.file, "the demands are in the new unit: they are not divided")
    return dict(curve)


def _meaning(wanted: dict[str, str], heading: str) -> str:
    for key, name in wanted.items():
        if is_same(heading, name):
            return key
    key = _MEANINGS.get(simplified(heading), "")
    return "" if key in wanted else key


def _header(
    grid: Grid, meaning: Callable[[str], str], wanted: list[str], options: ReadOptions
) -> tuple[Row, list[Row]]:
    """The last row before the numbers that names the demand: a title may do so too."""
    found = None
    for at, row in enumerate(grid.rows[:PREAMBLE]):
        header = headings_of(grid, at, wanted)
        if "demand" in map(meaning, header.cells):
            found = at, header
        elif found and any(map(is_number, row.cells)):
            break
        options.met.update(dict.fromkeys(header.filled) if found or not at else {})
    if found is None:
        raise InputError(
            "found no header; a demand curve needs the headings demand and duration, or "
            "--column demand=HEADING --column duration=HEADING"
        )
    at, header = found
    for row in grid.rows[:at]:
        if all(map(is_number, row.filled)):
            grid.skip(row, "above the header")
    rows = [row for row in grid.rows[at + 1 :] if row.cells != grid.rows[at].cells]
    if not (rows := grid.without_remarks(rows, len(header.filled))):
        raise InputError("the table has a header but no rows", grid.place(header))
    return header, rows


def _columns(
    grid: Grid, header: Row, meaning: Callable[[str], str], options: ReadOptions
) -> dict[str, int]:
    options.used.add("column")
    columns, left = dict[str, int](), []
    for at, heading in enumerate(header.cells):
        if not heading or heading.startswith("_"):
            continue
        if options.ignores(heading) or options.ignores(simplified(heading)):
            continue
        if key := meaning(heading):
            if columns.setdefault(key, at) != at:
                first = header.cells[columns[key]]
                raise InputError(f"the columns {shown(first)} and {shown(heading)} mean the same")
        elif key_of(heading) not in ("id", "name", "remark") or simplified(heading) in (
            "sum",
            "total",
            "number",
        ):
            left.append(shown(heading))
    if "demand" not in columns:
        raise InputError("a demand curve needs the column 'demand'")
    # Beside a duration another column is harmless. Without one, it may be the duration.
    if left and "duration" not in columns and "duration" not in options.column:
        cure = "give --column duration=HEADING if it says how long, and --ignore if it says when"
        raise InputError(f"unknown column {left[0]}; {cure}")
    if left:
        note(grid.file, f"left out {listed(left)}")
    return columns


def _fitted(grid: Grid, header: Row, rows: list[Row]) -> Iterator[Row]:
    """The rows, with a cell for each heading."""
    width = len(header.cells)
    for row in rows:
        if grid.delimiter == SPACES and len(row.cells) != width:
            raise InputError(f"has {len(row.cells)} cells for {width} columns", grid.place(row))
        for at, cell in enumerate(row.cells[1:], 1):
            if cell and (at >= width or not header.cells[at]):
                cause = f"{shown(cell)} is in column {at + 1}, which has no heading"
                raise InputError(cause, grid.place(row))
        yield Row(row.number, row.cells + [""] * (width - len(row.cells)))
