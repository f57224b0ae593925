"""Designs written as plain vectors, as the papers print them, and tables of them with no header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from flowcert.models.errors import InputError, located
from flowcert.models.files.documents import parse_json
from flowcert.models.files.grid import PREAMBLE, Grid, Row
from flowcert.models.files.numerals import DASHES, Dated, Numerals, are_dotted, is_number, spelt_id
from flowcert.models.values import decimal, identifier, probability, visible

# A bracketed vector that no quotes protect from the delimiter, perhaps as "X = (1, 2, 3)".
_VECTOR = re.compile(
    r'"[^"]*+"|(?:(?<![^\s,;|])([^\s,;|"=]{1,40}+) ?= ?|(?<![^\s,;|]))'
    r'(\([^()"]*+\)|\[[^\[\]"]*+\])\.?(?![^\s,;|])'
)


@dataclass(frozen=True)
class Claim:
    """`design` is as the file has it, and `reliability` keeps its digits, trailing zeros too.

    From a table, a design is a mapping from slot id to text, or a list of texts in slot order.
    """

    design: Any
    reliability: Decimal | None = None
    label: str = ""


def spelt_design(text: str) -> Any:
    """A design from one piece of text: "(5, 5, 1)", "5 5 1", or JSON."""
    text = visible(text)
    if re.match(r"[\[\s]*\{", text):
        return parse_json(text)
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip().removesuffix(",")
    entries = [entry.strip("'\"") for entry in re.split(r"\s*[,;]\s*|\s+", text.strip())]
    return spelt_ids(entries)


def protected(text: str) -> str:
    """The text of a table, with quotes round each vector in brackets."""
    return _VECTOR.sub(_quoted, text)


def _quoted(match: re.Match[str]) -> str:
    if match[2] is None or not re.search(r"[\s,;]", match[2]):
        return match[0]
    # The name in "X1 = (...)" stays in the cell, where no delimiter can part it from its vector.
    return '"' + (f"{match[1]}=" if match[1] else "") + match[2] + '"'


def spelt_ids(cells: Sequence[str]) -> list[str]:
    if not all(cells):
        raise InputError("the design has an empty entry")
    dotted = are_dotted(cells)
    # numpy prints a whole number as "7.".
    return [
        spelt_id(re.sub(r"^([0-9]+)\.$", r"\1", c) if c[-1] == "." else c, dotted) for c in cells
    ]


def spelt_figure(cell: str, percent: bool = False) -> Decimal | None:
    return None if cell in DASHES else claimed_figure(cell, percent)


def claimed_figure(value: Any, percent: bool = False) -> Decimal | None:
    if value is None:
        return None
    with located("reliability"):
        if isinstance(value, str):
            value = Numerals().read(
                value if isinstance(value, Dated) else value.strip(), True, percent
            )
        probability(value)
        return decimal(value)


def label_of(grid: Grid, row: Row, name: str) -> str:
    if not name:
        return f"{'row' if grid.sheet else 'line'} {row.number}"
    return identifier(" ".join(name.split()), "name")


def named_vector(cell: str) -> tuple[str, str]:
    named = re.fullmatch(r"([^=(\[{]+?) ?= ?([(\[].*)", cell, re.DOTALL)
    return (named[1], named[2]) if named else ("", cell)


def is_vector(cell: str) -> bool:
    text = named_vector(cell)[1]
    if text[:1] + text[-1:] in ("()", "[]", "{}"):
        return True
    entries = text.replace(", ", " ").split()
    if len(entries) == 1 and text.count(",") > 1:
        entries = text.split(",")
    return len(entries) > 1 and all(map(is_number, entries))


def read_headless(grid: Grid, count: int, spelt: Callable[[str], Any]) -> list[Claim]:
    """Rows of plain vectors, each perhaps with a name before it and a reliability beside it.

    `spelt` reads a vector that is in one cell.
    """
    rows = grid.without_remarks(grid.rows, count)
    while rows and _is_title(rows[0], count):
        grid.skip(rows.pop(0), "as a title")
    entries = []
    for row in rows:
        with located(grid.place(row)):
            name, design, figure = _parts(row.cells, count, spelt)
            entries.append(Claim(design, spelt_figure(figure), label_of(grid, row, name)))
    return entries


def _is_title(row: Row, count: int) -> bool:
    cells = row.filled
    if any(map(is_vector, cells)) or (count and count <= len(cells) <= count + 2):
        return False
    words = " ".join(cells).split()
    return row.number < PREAMBLE and 2 * sum(map(is_number, words)) < len(words)


def _is_figure(cell: str) -> bool:
    """Whether a cell is written as a reliability is, and no id or count of units would be."""
    if not is_number(cell) or cell.isdigit():
        return False
    return _chance(cell) <= 1


def _chance(cell: str) -> Decimal | Fraction:
    return Numerals().read(cell, chance=True)


def _parts(row: Sequence[str], count: int, spelt: Callable[[str], Any]) -> tuple[str, Any, str]:
    """The name, the design and the reliability in a row without a header."""
    cells = list(row)
    while not cells[-1]:
        cells.pop()
    while not cells[0]:
        del cells[0]
    if vectors := [cell for cell in cells if is_vector(cell)]:
        name, text = named_vector(vectors[0])
        rest = [re.sub(r"^R\S* ?= ?", "", c) for c in cells if c and c is not vectors[0]]
        rest = [cell.strip(",;:") for cell in rest if cell.strip(",;:") not in ("", "=", "R")]
        figures = [cell for cell in rest if _is_figure(cell)]
        names = [cell for cell in rest if cell not in figures]
        after = cells[-1] is not vectors[0] and names and names[-1] == rest[-1]
        if len(vectors) > 1 or len(figures) > 1 or (after and is_number(names[-1])):
            raise InputError("cannot tell which cell is which; give the table a header")
        return " ".join([*names, name]).strip(), spelt(text), "".join(figures)
    name = figure = ""
    # Among numbers that are all written as 1.0, the last is no reliability unless one is spare.
    spare = len(cells) > count if count else not spelt_ids(cells[-1:])[0].isdigit()
    if spare and len(cells) > 1 and _is_figure(cells[-1]):
        figure = cells.pop()
    elif len(cells) > max(count, 2):
        # Papers also print it before the design, after any name.
        at = next((i for i in (0, 1) if _is_figure(cells[i]) and 0 < _chance(cells[i]) < 1), None)
        if at is not None:
            name, figure, cells = cells[0] * at, cells[at], cells[at + 1 :]
    # A first cell that is like the rest may be an entry too many, so it is no name.
    unlike = cells[0].endswith(":") or (not is_number(cells[0]) and all(map(is_number, cells[1:])))
    if len(cells) > max(count, 1) and unlike and not name:
        name = cells.pop(0).rstrip(":")
    if count and len(cells) != count:
        raise InputError(
            f"has {len(cells)} entries for {count} slots; a header can name any others"
        )
    return name, spelt_ids(cells), figure
