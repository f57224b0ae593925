"""Selections in claims: their slots' cells, and the long form with a row for each element."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from flowcert.models.errors import InputError, located, shown, unknown
from flowcert.models.files import limits
from flowcert.models.files.choices import spelt_elements
from flowcert.models.files.documents import parse_json
from flowcert.models.files.grid import PREAMBLE, SPACES, Grid, Row
from flowcert.models.files.headings import simplified
from flowcert.models.files.numerals import Numerals, spelt_id
from flowcert.models.files.options import ReadOptions, listed, note
from flowcert.models.files.vectors import Claim, label_of, spelt_figure
from flowcert.models.values import visible, whole

_NAMES = {
    "slot": "slot slot_id edge edge_id link link_id node node_id",
    "component": "component components component_id element elements choice",
    "count": "count copies quantity qty number units",
    "label": "design name label solution run",
    "reliability": "reliability",
    "end": "from to",
}
_MEANINGS = {name: key for key, names in _NAMES.items() for name in names.split()}
# Commas inside brackets belong to one slot.
_BETWEEN_SLOTS = re.compile(r"[,;](?![^\[(]*[\])])")


def long_heading(cell: str) -> str:
    return _MEANINGS.get(simplified(cell), "")


def with_lists(design: Any, known: Collection[str]) -> Any:
    """A design in which each slot's text, such as "a + b", has become a list of ids."""
    if isinstance(design, str):
        design = _vector(design)
    if isinstance(design, Mapping):
        return {slot: _listed(x, known, f"slot {shown(slot)}") for slot, x in design.items()}
    if isinstance(design, list | tuple):
        return [_listed(x, known, f"entry {number}") for number, x in enumerate(design, 1)]
    return design


def _listed(choice: Any, known: Collection[str], place: str) -> Any:
    with located(place):
        return spelt_elements(choice, known) if isinstance(choice, str) else choice


def _vector(text: str) -> Any:
    """A whole design in one text: JSON, or "(a + b, none, c)"."""
    text = visible(text)
    if text.startswith("{"):
        return parse_json(text)
    limits.check(len(text), limits.MAX_SELECTION_TEXT, "characters in a design")
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    entries = _BETWEEN_SLOTS.split(text)
    if len(entries) == 1:
        entries = re.split(r"(?<![+*\s])\s+(?![+*\s])", text)
    return [entry.strip() for entry in entries]


def read_long(
    grid: Grid, slots: Sequence[str], known: Collection[str], options: ReadOptions
) -> list[Claim] | None:
    """The designs of a table with the columns slot and component; None if it has not both.

    An empty slot or name continues the one above. A slot that has no row is empty.
    """
    for at, header in enumerate(grid.rows[:PREAMBLE]):
        if {"slot", "component"} <= {long_heading(x) for x in header.cells if x not in slots}:
            rows = [row for row in grid.rows[at + 1 :] if row.cells != header.cells]
            break
    else:
        return None
    with located(grid.place(header)):
        columns = _columns(grid, header, options)
    claims: dict[str, Claim] = {}
    name = slot = ""
    for row in grid.without_remarks(rows, len(header.filled)):
        with located(grid.place(row)):
            cells = _cells(grid, header, row, columns)
            if cells["label"] not in ("", name):
                name, slot = cells["label"], ""
            if name not in claims:
                limits.check((len(claims) + 1) * len(slots), limits.MAX_CELLS, "cells")
                claims[name] = Claim({x: [] for x in slots}, None, label_of(grid, row, name))
            claim, slot = claims[name], cells["slot"] or slot
            slot = slot if slot in claim.design else spelt_id(slot)
            if slot not in claim.design:
                raise InputError(unknown("slot", slot, slots) if slot else "names no slot")
            with located(f"column {shown(header.cells[columns['component']])}"):
                elements = spelt_elements(cells["component"], known)
            count = 1
            if elements and "count" in columns:
                with located(f"column {shown(header.cells[columns['count']])}"):
                    count = whole(Numerals().read(cells["count"]))
            total = len(claim.design[slot]) + count * len(elements)
            limits.check(total, limits.MAX_ELEMENTS, "elements in a slot")
            claim.design[slot] += elements * count
            percent = "reliability" in columns and "%" in header.cells[columns["reliability"]]
            if (figure := spelt_figure(cells["reliability"], percent)) is not None:
                if claim.reliability not in (None, figure):
                    raise InputError("the reliability differs from that in the design's first row")
                claims[name] = replace(claim, reliability=figure)
    return list(claims.values())


def _columns(grid: Grid, header: Row, options: ReadOptions) -> dict[str, int]:
    columns, others = dict[str, int](), []
    for at, heading in enumerate(header.cells):
        if not heading or options.ignores(heading) or (key := long_heading(heading)) == "end":
            continue
        if not key:
            others.append(shown(heading))
        elif columns.setdefault(key, at) != at:
            first = header.cells[columns[key]]
            raise InputError(f"the columns {shown(first)} and {shown(heading)} mean the same")
    if not {"slot", "component"} <= columns.keys():
        raise InputError("needs the columns 'slot' and 'component'")
    if others:
        note(grid.file, f"ignored the columns {listed(others)}")
    return columns


def _cells(grid: Grid, header: Row, row: Row, columns: dict[str, int]) -> dict[str, str]:
    width = len(header.cells)
    if any(row.cells[width:]) or (grid.delimiter == SPACES and len(row.cells) != width):
        raise InputError(f"has {len(row.cells)} cells for {width} columns")
    cells = row.cells + [""] * width
    for at, heading in enumerate(header.cells[1:], 1):
        if cells[at] and not heading:
            raise InputError(f"{shown(cells[at])} is in column {at + 1}, which has no heading")
    return dict.fromkeys(_NAMES, "") | {key: cells[at] for key, at in columns.items()}
