"""Tables with one design in each row, such as the last population of a genetic algorithm."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from flowcert.models.errors import InputError, located, shown, unknown
from flowcert.models.files import limits
from flowcert.models.files.grid import PREAMBLE, SPACES, Grid, Row, read_grid
from flowcert.models.files.headings import simplified
from flowcert.models.files.numerals import is_number, spelt_id
from flowcert.models.files.options import ReadOptions, listed, note
from flowcert.models.files.selections import long_heading, read_long, with_lists
from flowcert.models.files.source import Source
from flowcert.models.files.vectors import (
    Claim,
    is_vector,
    label_of,
    named_vector,
    protected,
    read_headless,
    spelt_design,
    spelt_figure,
    spelt_ids,
)

_NAMES = {
    "design": "design vector solution chromosome assignment x m f corresponding_f",
    "reliability": "reliability system_reliability claimed_reliability r rel r_d r_s best_e",
    "fitness": "fitness objective",
    "label": "name label id no # run seed rank index individual",
}
_MEANINGS = {name: key for key, names in _NAMES.items() for name in names.split()}
_NUMBERED = re.compile(r"(\D*)([0-9]{1,6})\]?")
_OBJECTIVE = re.compile(
    r"(?:[fg]|cv|obj[a-z]*|constr[a-z]*|price|cost|unreliability)[ _\[]?[0-9]*\]?", re.IGNORECASE
)


@dataclass
class _Columns:
    """Positions in a row. The design is in the `slots` columns, the `vector` ones, or one cell."""

    slots: dict[str, int] = field(default_factory=dict)
    vector: list[int] = field(default_factory=list)
    named: dict[str, int] = field(default_factory=dict)


def read_population(source: Source, slots: Sequence[str], options: ReadOptions) -> list[Claim]:
    """With a selection's `options.catalog`, each slot of a design gets a list of ids."""
    known, catalog = set(slots), options.catalog

    def is_heading(cell: str) -> bool:
        if catalog is not None and long_heading(cell):
            return True
        return not is_number(cell) and (cell in known or _meaning(cell) is not None)

    source = replace(source, text=protected(source.text))
    grid = read_grid(source, options, is_heading)
    limits.check(len(grid.rows), limits.MAX_CLAIMS, "designs")
    entries = None if catalog is None else read_long(grid, slots, catalog, options)
    if entries is None and (at := _find_header(grid, slots)) is not None:
        entries = _headed(grid, at, slots, options)
    elif entries is None:
        entries = read_headless(grid, len(slots), spelt_design if catalog is None else str)
    if not entries:
        raise InputError("found no design; give one in each row")
    if catalog is not None and (bare := [x.label for x in entries if _is_empty(x.design)]):
        note(grid.file, f"read as a design in which every slot is empty: {listed(bare)}")
    return entries


def _is_empty(design: Any) -> bool:
    return not any(design.values() if isinstance(design, dict) else design)


def _meaning(heading: str) -> str | None:
    return _MEANINGS.get(simplified(heading))


def _headings(row: Row) -> list[str]:
    """The cells of a header, without the mark of a comment that numpy puts before it."""
    first, *rest = row.cells
    return [re.sub(r"^# ?(?=\w)", "", first), *rest]


def _find_header(grid: Grid, slots: Sequence[str]) -> int | None:
    for at, row in enumerate(grid.rows[:PREAMBLE]):
        cells = [cell for cell in _headings(row) if cell]
        if any(map(is_vector, cells)):
            break
        below = grid.rows[at + 1].filled if at + 1 < len(grid.rows) else []
        if _names_slots(grid, row, slots) or _names_vector(grid, row, below, len(slots)):
            return at
        if 2 * sum(map(is_number, cells)) > len(cells):
            break
    return None


def _names_slots(grid: Grid, row: Row, slots: Sequence[str]) -> bool:
    known = {slot.casefold() for slot in slots}
    cells = [spelt_id(cell) if is_number(cell) else cell for cell in _headings(row) if cell]
    words = [cell for cell in cells if not is_number(cell)]
    matched = {cell.casefold() for cell in cells} & known
    if words:
        named = any(word.casefold() in known or _meaning(word) for word in words)
        return named and 2 * len(matched) > len(slots)
    if not len(cells) == len(slots) == len(matched):
        return False
    if row.cells[0] and cells != list(slots):
        raise InputError(
            "may be a header or a design, since the slots' ids are numbers; "
            "add a 'name' column, or put each design in parentheses",
            grid.place(row),
        )
    if row.cells[0]:
        note(grid.file, grid.place(row), "is read as the header, not as a design")
    return True


def _names_vector(grid: Grid, row: Row, below: Sequence[str], count: int) -> bool:
    """Whether a row heads a whole design with one word, or its entries with x1, x2, ..."""
    cells = [cell for cell in _headings(row) if cell]
    meanings = [key for key in map(_meaning, cells) if key]
    if set(meanings) - {"label"} and 2 * sum(map(is_number, cells)) < len(cells):
        # Any title may have the word "design" among others.
        return (
            grid.delimiter != SPACES or 2 * len(meanings) >= len(cells) or len(cells) == len(below)
        )
    run = _run([cell for cell in cells if not _meaning(cell)])
    if len(run) < 2:
        # The ids in a design may count up too, but then stand beside no such word.
        worded = meanings or any(map(_OBJECTIVE.fullmatch, cells))
        return bool(worded and not any(map(is_number, cells)) and _among_others(cells, count)[1:])
    if is_number(run[0]):
        # 0, 1, 2 is a design as well, unless pandas has left its index without a heading.
        return bool(meanings) or not row.cells[0]
    return bool(meanings) or 2 * sum(map(is_number, below)) > len(below)


def _run(headings: Sequence[str]) -> Sequence[str]:
    """The headings if they count up from 0 or 1 under one name, as x1, x2, x3 do; else none."""
    parts = [part for heading in headings if (part := _NUMBERED.fullmatch(heading))]
    numbers = [int(part[2]) for part in parts]
    counted = numbers in (list(range(len(headings))), list(range(1, len(headings) + 1)))
    return headings if counted and len({part[1] for part in parts}) == 1 else []


def _among_others(headings: Sequence[str], count: int) -> Sequence[str]:
    """The one run with a heading for each slot, beside columns such as f1, f2 and price."""
    groups: dict[str, list[str]] = {}
    for part in filter(None, map(_NUMBERED.fullmatch, headings)):
        if part[1] and not _OBJECTIVE.fullmatch(part[0]):
            groups.setdefault(part[1], []).append(part[0])
    runs = [group for group in groups.values() if _run(group) and len(group) == count]
    return runs[0] if len(runs) == 1 else []


def _columns(grid: Grid, header: Row, slots: Sequence[str], options: ReadOptions) -> _Columns:
    columns, others = _Columns(), {}
    spellings = {slot.casefold(): slot for slot in slots} | {slot: slot for slot in slots}
    for at, heading in enumerate(header.cells):
        if options.ignores(heading):
            continue
        text = spelt_id(heading) if is_number(heading) else heading
        slot = spellings.get(heading) or spellings.get(text) or spellings.get(text.casefold())
        key = "label" if at == 0 and heading in ("", "Unnamed: 0") else _meaning(heading)
        if slot in columns.slots or (not slot and key != "label" and key in columns.named):
            raise InputError(f"the column {shown(heading)} is given twice")
        if slot:
            columns.slots[slot] = at
        elif key and (key not in columns.named or simplified(heading) in ("name", "label")):
            columns.named[key] = at
        elif heading and not key:
            others[at] = heading
    numbered = {at: heading for at, heading in others.items() if _NUMBERED.fullmatch(heading)}
    run = _run([*numbered.values()]) or _among_others([*numbered.values()], len(slots))
    if not columns.slots and "design" not in columns.named and run:
        numbered = {at: heading for at, heading in numbered.items() if heading in run}
        columns.vector = list(numbered)
        others = {at: heading for at, heading in others.items() if at not in numbered}
        if slots:
            note(
                grid.file, "the headings are not the slots' ids, so columns are read in slot order"
            )
    elif columns.slots or "design" not in columns.named:
        _check_slots(columns, list(others.values()), slots)
    for heading in others.values() if "reliability" not in columns.named else ():
        name = simplified(heading)
        alike = difflib.get_close_matches(name, ["reliability", "fitness"], 1, 0.7)
        if (alike or "reliab" in name) and "unreliab" not in name:
            raise InputError(
                f"unknown column {shown(heading)}; call it 'reliability', or give --ignore"
            )
    if others:
        note(grid.file, f"ignored the columns {listed([shown(h) for h in others.values()])}")
    return columns


def _check_slots(columns: _Columns, others: Sequence[str], slots: Sequence[str]) -> None:
    missing = [slot for slot in slots if slot not in columns.slots]
    if not slots:
        raise InputError("needs a column 'design', or one for each entry: x1, x2, ...")
    if missing:
        cause = f"no column for the slots {listed([shown(slot) for slot in missing])}"
        raise InputError(f"{cause}; {unknown('column', others[0], missing)}" if others else cause)


def _headed(grid: Grid, at: int, slots: Sequence[str], options: ReadOptions) -> list[Claim]:
    top = grid.rows[at]
    rows = [row for row in grid.rows[at + 1 :] if row.cells != top.cells or is_number(top.cells[0])]
    rows = grid.without_remarks(rows, len(top.filled))
    header = Row(top.number, _headings(top))
    if header.cells[0] == "#" and rows and len(rows[0].cells) == len(header.cells) - 1:
        del header.cells[0]
    with located(grid.place(top)):
        columns = _columns(grid, header, slots, options)
    figure = columns.named.get("reliability", columns.named.get("fitness"))
    percent = figure is not None and "%" in header.cells[figure]
    limits.check(len(rows) * len(header.cells), limits.MAX_CELLS, "cells")
    table = []
    for row in rows:
        with located(grid.place(row)):
            table.append(_fitted(grid, header, row, columns))
    if figure is not None and "reliability" not in columns.named:
        try:
            for cells in table:
                spelt_figure(cells[figure], percent)
        except InputError:
            note(grid.file, f"{shown(header.cells[figure])} is not a probability, so it is ignored")
            figure = None
    if options.catalog is not None and grid.delimiter:
        last = max([*columns.slots.values(), *columns.vector], default=0)
        if short := [str(row.number) for row in rows if len(row.cells) <= last]:
            note(
                grid.file,
                f"line {listed(short)}",
                "fewer cells than the header; the last are empty",
            )
    entries = []
    for row, cells in zip(rows, table, strict=True):
        name = cells[columns.named["label"]] if "label" in columns.named else ""
        with located(grid.place(row)):
            reliability = None if figure is None else spelt_figure(cells[figure], percent)
            if (catalog := options.catalog) is None:
                design = _design(cells, columns)
            else:
                design = with_lists(_cells_of_design(cells, columns), catalog)
            entries.append(Claim(design, reliability, label_of(grid, row, name)))
    return entries


def _fitted(grid: Grid, header: Row, row: Row, columns: _Columns) -> list[str]:
    """One cell for each heading. A plain vector may spread over many, under one heading."""
    cells = list(row.cells)
    while len(cells) > len(header.cells) and not cells[-1]:
        cells.pop()
    extra = len(cells) - len(header.cells)
    at = columns.named.get("design")
    if extra > 0 and at is not None and not columns.slots and not is_vector(cells[at]):
        cells[at : at + extra + 1] = [" ".join(spelt_ids(cells[at : at + extra + 1]))]
    elif extra > 0 or (extra < 0 and grid.delimiter == SPACES):
        raise InputError(f"has {len(cells)} cells for {len(header.cells)} columns")
    cells += [""] * (len(header.cells) - len(cells))
    if at is not None and not columns.slots:
        # In a sheet, the cells after the design's own have no heading.
        end = next((i for i in range(at + 1, len(cells)) if header.cells[i]), len(cells))
        if any(cells[at + 1 : end]):
            cells[at:end] = [" ".join(filter(None, cells[at:end]))] + [""] * (end - at - 1)
    for place, (heading, cell) in enumerate(zip(header.cells, cells, strict=True)):
        if cell and not heading and place:
            raise InputError(f"{shown(cell)} is in column {place + 1}, which has no heading")
    return cells


def _cells_of_design(cells: Sequence[str], columns: _Columns) -> Any:
    """The cells as they are: in a selection, an empty one is an empty slot."""
    if columns.slots:
        return {slot: cells[at] for slot, at in columns.slots.items()}
    return [cells[at] for at in columns.vector] or named_vector(cells[columns.named["design"]])[1]


def _design(cells: Sequence[str], columns: _Columns) -> Any:
    if columns.slots:
        for slot, at in columns.slots.items():
            if not cells[at]:
                raise InputError(f"the cell under {shown(slot)} is empty")
        return dict(
            zip(columns.slots, spelt_ids([cells[at] for at in columns.slots.values()]), strict=True)
        )
    if columns.vector:
        return spelt_ids([cells[at] for at in columns.vector])
    return spelt_design(named_vector(cells[columns.named["design"]])[1])
