"""A result's table as a file for a spreadsheet or a paper."""

import os

from flowcert.models.display.formats import render
from flowcert.models.display.views import main_table
from flowcert.models.files.atomic import write_text
from flowcert.models.results import Result
from flowcert.output.targets import TABLES, check_target


def write_table(result: Result, file: str | os.PathLike[str]) -> None:
    """Write the result's main table as CSV, Markdown or LaTeX, by the file's suffix."""
    form = check_target(file, TABLES)
    text = render([main_table(result)], form) + "\n"
    # Without a byte-order mark, Excel reads anything beyond ASCII in the local code page.
    write_text(file, "\ufeff" + text if form == "csv" and not text.isascii() else text)
