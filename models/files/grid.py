"""Cutting a table's file into rows of cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from flowcert.models.errors import InputError, shown
from flowcert.models.files import limits
from flowcert.models.files.numerals import is_number
from flowcert.models.files.options import ReadOptions, listed, note
from flowcert.models.files.source import Source
from flowcert.models.values import visible

# How many rows may come before the header.
PREAMBLE = 50
SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",")
_WORD = re.compile(
    r'"([^"]*)"[,;]?(?!\S)|(\$[a-zA-Z\\][^$]{0,40}\$(?!\S)|\S+(?: ~ \S+| %| [\^\u2080-\u2089]\S*)?)'
)
_ONE_CELL = re.compile(r'(?:"(?:[^"]|"")*+")?')
_RULE = re.compile(r"[-=:+|_ \u2500]*|```\w*")
_COMMENT = re.compile(r"#(?: |$|#|[a-z]+ )|//|%", re.IGNORECASE)
_FOOTNOTE = re.compile(r"[*\u2020\u2021^]|(?:notes?|sources?) ?:|table [0-9ivx]+\b", re.IGNORECASE)

Recogniser = Callable[[str], bool]


class Row(NamedTuple):
    """A row that is not empty. Where spaces separate the cells, `text` is the line itself."""

    number: int
    cells: list[str]
    text: str = ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def start(self) -> str:
        return self.text.lstrip() or next(filter(None, self.cells))


@dataclass(frozen=True)
class Grid:
    """The rows of one table. The cells of a workbook's `sheet` have no `delimiter`.

    If it is `priced`, headings such as "price" help to find its header.
    """

    file: str
    rows: list[Row]
    delimiter: str
    sheet: str = ""
    priced: bool = False

    def place(self, row: Row) -> str:
        return (
            f"sheet {shown(self.sheet)}, row {row.number}" if self.sheet else f"line {row.number}"
        )

    def without_remarks(self, rows: Iterable[Row], width: int) -> list[Row]:
        """Leave out comments, footnotes, captions and a total. A full row has `width` cells."""
        kept = []
        for row in rows:
            if _COMMENT.match(row.start):
                if _like_data(row, width) or self._in_columns(row, width):
                    self.skip(row, "as a comment")
            elif not _FOOTNOTE.match(row.start) or _like_data(row, width):
                kept.append(row)
            elif self._in_columns(row, width):
                self.skip(row, "as a footnote")
        if kept and kept[-1].filled[0].rstrip(":").lower() in ("total", "sum"):
            self.skip(kept.pop(), "as a total")
        return kept

    def _in_columns(self, row: Row, width: int) -> bool:
        """Whether it may be data with some cells left empty."""
        full = len(row.cells) >= width or not self.delimiter
        return self.delimiter != SPACES and full and len(row.filled) > 1

    def skip(self, row: Row, why: str) -> None:
        """Say that a row which might be data is left out."""
        note(self.file, self.place(row), f"skipped {shown(' '.join(row.filled))} {why}")


def _like_data(row: Row, width: int) -> bool:
    cells = row.filled
    return len(cells) == width > 1 or 2 * sum(map(is_number, cells)) >= len(cells)


def read_grid(source: Source, options: ReadOptions, is_heading: Recogniser) -> Grid:
    """The table in a file. Its delimiter, or its sheet, is the one that shows a header."""
    options.used.update(["decimal", "sheet"] if source.format == "xlsx" else ["decimal"])
    if source.format != "xlsx":
        return split_text(source.name, source.text, is_heading)
    from flowcert.models.files.workbook import read_sheets

    grids = {
        name: _sheet_grid(source.name, name, rows, is_heading)
        for name, rows in read_sheets(source.data, options.sheet)
    }
    names = [name for name, grid in grids.items() if grid.rows]
    if not names:
        raise InputError("the sheet is empty")
    headed = [name for name in names if _headings(grids[name].rows, is_heading) > 1]
    if len(names) > 1 and len(headed) != 1:
        choices = listed([shown(name) for name in names])
        raise InputError(f"has several sheets ({choices}); give --sheet, or write FILE#SHEET")
    if len(names) > 1:
        note(source.name, f"read the sheet {shown(headed[0])}, the only one with a known header")
    return grids[(headed or names)[0]]


def split_text(file: str, text: str, is_heading: Recogniser) -> Grid:
    limits.check(text.count("\n"), limits.MAX_ROWS, "lines")
    limits.check(max(map(text.count, _DELIMITERS)), limits.MAX_CELLS, "cells")
    text = text.replace("\f", "")
    if declared := re.match(r'"?sep=([^\w\n"])"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        return Grid(file, list(_rows(text[declared.end() :], declared[1])), declared[1])
    start = "\n".join(islice(filter(str.strip, io.StringIO(text)), PREAMBLE))[:1_000_000]
    if re.fullmatch(r'(?:\s*+"(?:[^"\n]|"")*+")++\s*', start) and re.search("[,;\t]", start):
        # Excel quotes whole lines when it has opened them as a single column.
        lines = [line.strip() for line in text.split("\n")]
        vectors = all(line.endswith((')"', ']"')) for line in lines if line)
        if not vectors and all(map(_ONE_CELL.fullmatch, lines)):
            text = "\n".join(line[1:-1].replace('""', '"') for line in lines)
            start = text[:1_000_000]
    delimiter = _delimiter(start, is_heading)
    return Grid(file, list(_rows(text, delimiter)), delimiter)


def words(text: str) -> list[re.Match[str]]:
    """The cells of a line in which spaces separate them."""
    return list(_WORD.finditer(text))


def _sheet_grid(file: str, name: str, rows: list[Row], is_heading: Recogniser) -> Grid:
    rows = [row for row in rows if any(row.cells)]
    if rows and all(len(row.filled) == 1 for row in rows):
        # Text that was pasted into a single column.
        lines = [""] * rows[-1].number
        for row in rows:
            lines[row.number - 1] = row.filled[0].replace("\n", " ")
        pasted = split_text(file, "\n".join(lines), is_heading)
        if _headings(pasted.rows, is_heading) > 1:
            return Grid(file, pasted.rows, pasted.delimiter, name)
    return Grid(file, rows, "", name)


def _headings(rows: Iterable[Row], is_heading: Recogniser) -> int:
    """The most headings that one of the first rows has."""
    return max((sum(map(is_heading, row.filled)) for row in islice(rows, PREAMBLE)), default=0)


def _delimiter(start: str, is_heading: Recogniser) -> str:
    lines = [line for line in re.sub(r'"[^"\n]*"', "x", start).split("\n") if line.strip()]
    shares = {
        mark: sum(mark in line for line in lines) / max(len(lines), 1) for mark in _DELIMITERS
    }
    present = [mark for mark in _DELIMITERS if shares[mark]]
    scores = {mark: _headings(_rows(start, mark, strict=False), is_heading) for mark in present}
    best = max(present, key=scores.__getitem__, default=None)
    if best and scores[best] > 1 and shares[best] >= 0.3:
        return best
    usual = next((mark for mark in present if shares[mark] >= 0.5), None)
    if usual == "," and not any(" " in line.strip() for line in lines if "," in line):
        return usual
    spaced = list(islice(_rows(start, SPACES), PREAMBLE))
    # A title has words that are headings too, but the delimiter of the rows below it is missing.
    if usual in (None, ",") and _headings(spaced, is_heading) > max([1, *scores.values()]):
        return SPACES
    return usual or (best if best and scores[best] > 1 else SPACES)


def _rows(text: str, delimiter: str, strict: bool = True) -> Iterable[Row]:
    cells = 0
    for row in _spaced(text) if delimiter == SPACES else _delimited(text, delimiter, strict):
        cells += len(row.cells)
        limits.check(len(row.cells), limits.MAX_COLUMNS, "columns", f"line {row.number}")
        limits.check(cells, limits.MAX_CELLS, "cells")
        if not _RULE.fullmatch("".join(row.cells)):
            yield row


def _spaced(text: str) -> Iterable[Row]:
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > limits.MAX_LINE_LENGTH:
            raise InputError(
                f"too long: the limit is {limits.MAX_LINE_LENGTH:,} characters", f"line {number}"
            )
        line = line.expandtabs()
        line = " " * (len(line) - len(line.lstrip())) + visible(line)
        found = islice(_WORD.finditer(line), limits.MAX_COLUMNS + 1)
        yield Row(number, [word[2] or word[1].strip() for word in found], line)


def _delimited(text: str, delimiter: str, strict: bool) -> Iterable[Row]:
    text = re.sub(rf'" ++(?={re.escape(delimiter)}|\n|$)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    number = 1
    try:
        for cells in reader:
            yield Row(number, [_unwrapped(visible(cell)) for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            long = "limit" in str(error)
            cause = "a cell is too long, or its quote is not closed" if long else "unbalanced quote"
            raise InputError(cause, f"line {number}") from None


def _unwrapped(cell: str) -> str:
    """Exports write ="007" so that Excel keeps the zeros."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
