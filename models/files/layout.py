"""Finding the header of a table, and laying its rows out under it.

This undoes what printing does to a table: titles, footnotes, a header of two rows or on every
page, halves set side by side, and columns continued below.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from flowcert.models.errors import InputError
from flowcert.models.files import limits
from flowcert.models.files.grid import PREAMBLE, SPACES, Grid, Row, words
from flowcert.models.files.headings import is_same, meaning, priced_meaning
from flowcert.models.files.options import listed, note

# Headings of several words, where spaces also separate the columns.
_HEADING = re.compile(
    r'"[^"]*"|(?:lead time|unit cost|m(?:in|ax) copies|'
    r"(?:from|to) node|no\. (?:<i>)?[a-z](?:</i>)?(?!\S)|\S+)"
    r"(?: ?\([^()]*\)| ?\[[^\[\]]*\])?",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def key_of(heading: str, priced: bool = False) -> str:
    column = meaning(heading) or (priced_meaning(heading) if priced else None)
    return column.key if column else ""


def is_heading(cell: str) -> bool:
    """Whether a cell names a column. A number may head one, but is more often data."""
    return not cell[:1].isdigit() and key_of(cell) != ""


def is_heading_or_level(cell: str) -> bool:
    return key_of(cell) != ""


def headings_of(grid: Grid, at: int, wanted: Sequence[str]) -> Row:
    """A row cut up as a header. `wanted` are headings that the user has named."""
    row, below = grid.rows[at], grid.rows[at + 1 : at + 2]
    if grid.delimiter != SPACES:
        return row
    wide = re.split(" {2,}", row.text.strip())
    if wanted and below and len(wide) == len(below[0].cells):
        return Row(row.number, [cell.strip('"') for cell in wide], row.text)
    text = row.text
    for heading in wanted:
        text = re.sub(re.escape(heading), lambda x: x[0].replace(" ", "_"), text, flags=re.I)
    return _spaced_header(Row(row.number, row.cells, text), below)


def find_named_header(grid: Grid, wanted: Sequence[str]) -> int | None:
    """The row with the most of the `wanted` headings, and then of known ones; if any has one."""
    scores = []
    for at in range(min(len(grid.rows), PREAMBLE) if wanted else 0):
        cells = headings_of(grid, at, wanted).filled
        found = sum(any(is_same(cell, heading) for cell in cells) for heading in wanted)
        scores.append((found, sum(map(is_heading, cells)), -at))
    best = max(scores, default=(0, 0, 0))
    return -best[2] if best[0] else None


def lay_out(grid: Grid, wanted: Sequence[str] = ()) -> tuple[Row, list[Row]]:
    """The header, and the rows of data with one cell for each of its own."""
    at = find_named_header(grid, wanted)
    at = _find_header(grid) if at is None else at
    top, rows = grid.rows[at], grid.rows[at + 1 :]
    header = headings_of(grid, at, wanted)
    repeats = [top.filled]
    if rows and (joined := _with_levels(header, rows, grid.delimiter == SPACES)):
        repeats.append(rows[0].filled)
        header, rows = joined, rows[1:]
    for row in grid.rows[:at]:
        if len(row.filled) == len(header.filled) > 1:
            grid.skip(row, "above the header")
    rows = _data(grid, header, rows, repeats)
    header, rows = _continued(header, rows)
    width = max(len(row.cells) for row in (header, *rows))
    limits.check(width * len(rows), limits.MAX_CELLS, "cells")
    if grid.delimiter == SPACES:
        rows = _aligned(grid, header, rows)
    else:
        _check_widths(grid, header, rows)
        for row in (header, *rows):
            row.cells.extend([""] * (width - len(row.cells)))
    return _stacked(header, rows)


def _score(grid: Grid, row: Row) -> tuple[bool, int, float]:
    """Whether a row heads ids or ends, how many columns it names, and the share that is known."""
    cells = _spaced_header(row, []).filled if grid.delimiter == SPACES else row.filled
    keys = [key_of(cell, grid.priced) for cell in cells]
    anchored = "id" in keys or "name" in keys or {"from", "to"} <= set(keys)
    named = sum(bool(key) and not cell[:1].isdigit() for cell, key in zip(cells, keys, strict=True))
    return anchored, named, sum(map(bool, keys)) / max(len(keys), 1)


def _is_header(grid: Grid, row: Row) -> bool:
    anchored, named, share = _score(grid, row)
    return anchored and share >= 0.7 and (named > 1 or len(row.filled) > 2)


def _find_header(grid: Grid) -> int:
    for at, row in enumerate(grid.rows[:PREAMBLE]):
        if _is_header(grid, row):
            return at
    # The likeliest row, so that the message is about its unknown columns.
    scores = [_score(grid, row) for row in grid.rows[:PREAMBLE]]
    best = max(scores, default=(False, 0, 0.0))
    if not best[1]:
        # Hassan's tables, and pandas, leave the ids without a heading.
        for at, row in enumerate(grid.rows[:PREAMBLE]):
            if len(row.cells) > 2 and _ascending(row.cells[1:]) and not key_of(row.cells[0]):
                return at
        raise InputError(
            "found no header; a table needs a row of headings, such as id, from, to, cost, 0, 1, 2"
            "; --column NAME=HEADING says what your own headings mean"
        )
    return scores.index(best)


def _spaced_header(row: Row, below: Sequence[Row]) -> Row:
    cells = [cell.strip('"') for cell in _HEADING.findall(row.text)]
    if len(cells) > 1 and cells[0] == "#" and below and len(below[0].cells) == len(cells) - 1:
        # The mark of a comment, as numpy writes a header, and not the heading of the ids.
        return Row(row.number, cells[1:], row.text.replace("#", " ", 1))
    return Row(row.number, cells, row.text)


def _level(cell: str) -> int | None:
    column = meaning(cell)
    return column.of if column and isinstance(column.of, int) else None


def _ascending(cells: Sequence[str]) -> bool:
    levels = []
    for cell in cells:
        if (level := _level(cell)) is None:
            return False
        levels.append(level)
    return all(a < b for a, b in pairwise(levels))


def _with_levels(header: Row, rows: Sequence[Row], spaced: bool) -> Row | None:
    """One header from two rows, if the second has the levels under a wide "Capacity"."""
    spans = [
        i for i, cell in enumerate(header.cells) if key_of(cell) in ("capacity", "probability")
    ]
    if not spans:
        return None
    lower = rows[0].cells
    if spaced:
        size, odd = divmod(len(lower), len(spans))
        runs = [lower[i * size : (i + 1) * size] for i in range(len(spans))]
        if odd or size < 2 or not all(map(_ascending, runs)):
            return None
        cells = list(header.cells)
        for at, run in reversed(list(zip(spans, runs, strict=True))):
            cells[at : at + 1] = _as_levels(run, cells[at])
        return Row(header.number, cells) if rows[1:] and len(rows[1].cells) == len(cells) else None
    cells = header.cells + [""] * (len(lower) - len(header.cells))
    lower = [*lower, *[""] * (len(cells) - len(lower))]
    lower = ["" if cell == above else cell for cell, above in zip(lower, cells, strict=True)]
    for at in spans:
        end = next((i for i in range(at + 1, len(cells)) if cells[i] or not lower[i]), len(cells))
        if end - at < 2 or not _ascending(lower[at:end]):
            return None
        cells[at:end], lower[at:end] = _as_levels(lower[at:end], cells[at]), [""] * (end - at)
    return None if any(lower) else Row(header.number, cells)


def _as_levels(cells: Sequence[str], above: str) -> list[str]:
    return [f"{cell} (%)" if "%" in above else cell for cell in cells]


def _data(grid: Grid, header: Row, rows: Sequence[Row], repeats: list[list[str]]) -> list[Row]:
    """The rows without remarks, and without the header again on each page."""
    kept, after_header = [], False
    top = [cell.casefold() for cell in repeats[0]]
    if {key_of(cell) for cell in top} == {"from", "to"}:
        top = [""]  # Under "u, v", the row "u, v" is an edge.
    for row in rows:
        filled = row.filled
        again = filled[0].casefold() == top[0] and [cell.casefold() for cell in filled] == top
        if not again and not (after_header and filled in repeats):
            if filled[0].startswith("#") and _is_header(grid, row):
                raise InputError("a second table starts; keep one in a file", grid.place(row))
            kept.append(row)
        after_header = again
    return grid.without_remarks(kept, len(header.filled))


def _continued(header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    """Join on further levels that are printed below, with as many rows again and no ids."""
    if not header.filled or _level(header.filled[-1]) is None:
        return header, rows
    last = header.filled[-1]
    whole = (i for i, row in enumerate(rows) if "".join(row.cells).isdigit())
    starts = [i for i in whole if _ascending([last, *rows[i].filled])]
    if not starts or starts != list(range(starts[0], len(rows), starts[0] + 1)):
        return header, rows
    count = starts[0]
    if not count or len(rows) != starts[-1] + count + 1:
        return header, rows
    joined = [Row(row.number, list(row.cells)) for row in (header, *rows[:count])]
    for start in starts:
        block = rows[start : start + count + 1]
        if any(len({len(row.cells) for row in part}) > 1 for part in (block, joined)):
            return header, rows
        for row, more in zip(joined, block, strict=True):
            row.cells.extend(more.cells)
    return joined[0], joined[1:]


def _check_widths(grid: Grid, header: Row, rows: Sequence[Row]) -> None:
    """Some programs leave out the empty cells that end a row, but so does a cut-off file."""
    keys = [key_of(cell, grid.priced) for cell in header.cells]
    optional = ("", "level", "remark", "name")
    needed = max((i + 1 for i, key in enumerate(keys) if key not in optional), default=0)
    short = [str(row.number) for row in rows if len(row.cells) < needed and row.cells[0]]
    if short and grid.delimiter:
        note(grid.file, f"line {listed(short)}", "fewer cells than the header; the last are empty")


def _aligned(grid: Grid, header: Row, rows: Sequence[Row]) -> list[Row]:
    """Where spaces separate cells, an empty one leaves no trace: place the others if it is safe."""
    keys, width = [key_of(cell) for cell in header.cells], len(header.cells)
    pair = [i for i, key in enumerate(keys) if key in ("capacity", "probability")]
    half = _block_width(header)
    spans = [heading.span() for heading in _HEADING.finditer(header.text)]
    ruled = len(spans) == width and "  " in header.text.strip() + "".join(r.text for r in rows[:9])
    result = []
    for row in rows:
        cells = row.cells
        if len(cells) == len(pair) == 2 < width:
            cells = [cells[pair.index(i)] if i in pair else "" for i in range(width)]
        elif half < width and len(cells) < width and len(cells) % half == 0:
            cells = cells + [""] * (width - len(cells))
        elif len(cells) != width:
            wide = re.split(" {2,}", row.text.strip())
            cells = wide if len(wide) == width else _under(spans, row) if ruled else []
            if not cells:
                raise InputError(
                    f"has {len(row.cells)} cells for {width} columns, and spaces do not show which "
                    "is which; write - in empty cells, and quote a name of several words",
                    grid.place(row),
                )
        result.append(Row(row.number, cells))
    return result


def _under(spans: Sequence[tuple[int, int]], row: Row) -> list[str]:
    """The cells by the headings that they are flush with; nothing unless every one is."""
    cells = [""] * len(spans)
    pieces = [piece.span() for piece in re.finditer(r"\S+(?: \S+)*", row.text)]
    if len(pieces) < 2 or len(row.cells) < len(spans):
        pieces = [word.span() for word in words(row.text)]
    for start, end in pieces:
        over = [i for i, (left, right) in enumerate(spans) if left < end and start < right]
        if len(over) != 1 or cells[over[0]]:
            return []
        left, right = spans[over[0]]
        if start != left and end != right:
            return []
        cells[over[0]] = row.text[start:end].strip('"')
    return cells


def _block_width(header: Row) -> int:
    """The width after which the columns start again, as in a table printed in two halves."""
    columns = [meaning(cell) or cell for cell in header.cells]
    ids = [i for i, cell in enumerate(header.cells) if key_of(cell) == "id"]
    if len(ids) < 2 or ids[0] or ids[1] < 2:
        return len(columns)
    columns += [""] * (-len(columns) % ids[1])
    return ids[1] if columns == columns[: ids[1]] * len(ids) else len(header.cells)


def _stacked(header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    width = _block_width(header)
    if width == len(header.cells):
        return header, rows
    parts = (
        Row(row.number, (row.cells[start : start + width] + [""] * width)[:width])
        for start in range(0, len(header.cells), width)
        for row in rows
    )
    return Row(header.number, header.cells[:width]), [part for part in parts if any(part.cells)]
