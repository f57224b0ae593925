"""Tables in each format."""

import csv
import io

import pytest

from flowcert.models.display.formats import Table, render


def written(form, *rows):
    return render([Table("title", ("name", "value"), rows)], form)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_csv_holds_no_formula(name):
    _, row = csv.reader(io.StringIO(written("csv", (name, -0.5))))
    assert row[0].startswith("'")
    assert row[1] == "-0.5"


def test_csv_cannot_be_split_into_a_formula_at_a_semicolon():
    assert written("csv", ("a;=1", 2)).splitlines()[1] == '"a;=1",2'


def test_csv_keeps_every_digit():
    assert float(written("csv", ("a", 1 / 3)).split(",")[-1]) == 1 / 3


def test_latex_escapes_names():
    row = written("latex", (r"[a_1] \input{x} 5% & $", 2)).splitlines()[4]
    assert row == r"{[}a\_1{]} \textbackslash{}input\{x\} 5\% \& \$ & 2 \\"


def test_markdown_escapes_names():
    assert written("markdown", ("a|<b>*\n", 2)).splitlines()[2] == r"| a\|\<b\>\*  | 2 |"


def test_text_passes_no_terminal_codes():
    assert "\x1b" not in written("text", ("\x1b[2J", 1))


@pytest.mark.parametrize("form", ["text", "html", "csv", "markdown", "latex"])
def test_an_empty_table_keeps_its_header(form):
    assert "value" in written(form)
