"""One table, written in each format. Users' text stays text in all of them."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

Cell = str | int | float | bool | None
Facts = list[tuple[str, Cell]]

_WIDTH = 100
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    # After a row's \\, a bare [ or * would be read as its argument.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)


@dataclass(frozen=True)
class Table:
    """Rows under a title. Without a header it is a list of facts: a name and a value per row.

    An `aside` only explains another table.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    aside: bool = False

    def shortened(self, most: int) -> "Table":
        if len(self.rows) <= most:
            return self
        title = f"{self.title} (the first {most} of {len(self.rows):,})"
        return replace(self, title=title, rows=self.rows[:most])

    def with_columns(self, places: Sequence[int]) -> "Table":
        rows = [[row[i] for i in places] for row in self.rows]
        return replace(self, header=[self.header[i] for i in places], rows=rows)

    def numeric(self) -> list[bool]:
        """Which columns hold numbers only."""
        return [
            bool(self.header) and not any(isinstance(cell, str | bool) for cell in column)
            for column in zip(*self.rows, strict=True)
        ] or [False] * len(self.header)


class Rounded(float):
    """A number that people read to a few digits only, such as a time or a gap."""


def printable(text: str) -> str:
    """Text on one line, with nothing that a terminal would obey."""
    return _CONTROL.sub(" ", text)


def percent(share: float | None) -> str | None:
    return None if share is None else f"{share:,.0%}" if share >= 1 else f"{100 * share:.3g}%"


def cell_text(cell: Cell) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.3g}" if isinstance(cell, Rounded) and cell < 1000 else f"{cell:.12g}"
    return printable(str(cell))


def _cells(table: Table, escape: Callable[[str], str] = str) -> list[list[str]]:
    rows = [table.header, *table.rows] if table.header else table.rows
    return [[escape(cell_text(cell)) for cell in row] for row in rows]


def _text(table: Table) -> str:
    rows, numeric = _cells(table), table.numeric()
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [printable(table.title)]
    for row in rows:
        padded = [
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ]
        lead = "  " + "".join(cell + "  " for cell in padded[:-1])
        if len(lead + padded[-1].rstrip()) <= _WIDTH or len(lead) > _WIDTH - 30:
            lines.append((lead + padded[-1]).rstrip())
        else:
            indents = {"initial_indent": lead, "subsequent_indent": " " * len(lead)}
            wrapper = textwrap.TextWrapper(_WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]
            lines.append(wrapper.fill(row[-1]))
    return "\n".join(lines)


def _html(table: Table) -> str:
    lines = [
        f'<table><caption style="text-align:left">{html.escape(printable(table.title))}</caption>'
    ]
    sides = ["right" if right else "left" for right in table.numeric()]
    for number, row in enumerate(_cells(table, html.escape)):
        cells = []
        for column, cell in enumerate(row):
            tag = "th" if (number if table.header else column) == 0 else "td"
            cells.append(f'<{tag} style="text-align:{sides[column]}">{cell}</{tag}>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])


def _csv(table: Table) -> str:
    def safe(cell: Cell) -> Cell:
        if not isinstance(cell, str):
            return float(cell) if isinstance(cell, float) else cell
        # Spreadsheets run a cell that starts like a formula; an apostrophe keeps it text.
        text = printable(cell)
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text

    stream = io.StringIO()
    # Quoted, so that a spreadsheet that splits at semicolons cannot start a cell inside a name.
    risky = any(isinstance(c, str) and ";" in c for row in (table.header, *table.rows) for c in row)
    quoting = csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
    rows = [table.header or ("name", "value"), *table.rows]
    csv.writer(stream, lineterminator="\n", quoting=quoting).writerows(  # type: ignore[arg-type]
        [map(safe, row) for row in rows]
    )
    return stream.getvalue().removesuffix("\n")


def _markdown(table: Table) -> str:
    rows = _cells(table, lambda text: re.sub(r"([\\`*_\[\]<>|&~$!])", r"\\\1", text))
    if not table.header:
        rows.insert(0, ["name", "value"])
    rows.insert(1, ["---:" if right else "---" for right in table.numeric()])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _latex(table: Table) -> str:
    rows = [" & ".join(row) + r" \\" for row in _cells(table, lambda text: text.translate(_LATEX))]
    if table.header:
        rows.insert(1, r"\hline")
    columns = "".join("r" if right else "l" for right in table.numeric())
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *rows, r"\hline", r"\end{tabular}"]
    )


FORMATS = {"text": _text, "html": _html, "csv": _csv, "markdown": _markdown, "latex": _latex}


def render(tables: Sequence[Table], form: str) -> str:
    """The tables in one of FORMATS, with a blank line between them."""
    return "\n\n".join(FORMATS[form](table) for table in tables)
